"""Derivatives, from the compiled loops' Cartesian components to those along a geometry's axes.

The loops give a vector as x, y and z, and a tensor as xx, xy, xz, yy, yz and zz, in the frame that
puts the target at azimuth 0.
"""

from collections.abc import Iterable

import numpy as np

from ..._compiled.curved.coordinates import Shape
from ..._typing import Floats
from ...core.quantities import ACCELERATION, Quantity
from ...mesh import Mesh
from ...mesh.geometry import Geometry, rotated
from ...runtime.threads import Pool, slices

_CELLS_PER_TASK = 2**17
_X, _Y, _Z = range(3)
# The row of a tensor's component along each two axes.
_ROWS = [[0, 1, 2], [1, 3, 4], [2, 4, 5]]


def kernel_shape(mesh: Mesh, derivatives: int) -> int:
    """Return the `Shape` flags that tell the compiled loops the kind of cell and of result."""
    _, second, azimuth = mesh.geometry.axes
    return (
        Shape.SPHERICAL * mesh.geometry.is_spherical
        + Shape.RING * (azimuth not in mesh.names)
        + Shape.FLAT * (second not in mesh.names)
        + (0, Shape.GRADIENT, Shape.TENSOR)[derivatives]
    )


def is_odd_in_azimuth(component: int) -> bool:
    """Whether a component is y, xy or yz, whose kernel's azimuthal modes are imaginary."""
    return component % 3 == 1


def turn_to_azimuth(values: Floats, azimuths: Floats) -> None:
    """Turn the world's components, in place, to the frame that puts each target at azimuth 0."""
    rows = list(values)
    for row, turned in zip(rows, _turned(rows, _X, _Y, azimuths), strict=True):
        if turned is not row:
            row[...] = turned


def along_axes(geometry: Geometry, values: Iterable[Floats], colatitudes: Floats) -> list[Floats]:
    """Return the components along a geometry's three axes. Only spheres read `colatitudes`."""
    rows, order = list(values), [_X, _Z, _Y]
    if geometry.is_spherical:
        rows, order = _turned(rows, _Z, _X, colatitudes), [_Z, _X, _Y]
    if len(rows) == 3:
        return [rows[axis] for axis in order]
    return [rows[_ROWS[a][b]] for number, a in enumerate(order) for b in order[number:]]


def along_mesh_axes(mesh: Mesh, values: Floats, quantity: Quantity, pool: Pool) -> Floats:
    """Return g or the tidal tensor at the cells, in the quantity's `shape_on_cells`.

    A sheet may leave out z of a vector, and yz and zz of a tensor.
    """
    geometry, result = mesh.geometry, np.empty(quantity.shape_on_cells(mesh))
    name = geometry.colatitude
    colatitudes = mesh.per_cell(name, mesh.axis(name).centres) if name else np.zeros(1)
    kept = list(map(geometry.axes.index, mesh.names)) if quantity == ACCELERATION else range(6)

    def fill(part: slice) -> None:
        own = colatitudes if len(colatitudes) == 1 else colatitudes[part]
        rows = along_axes(geometry, _completed(values[:, part]), own)
        for component, number in zip(result, kept, strict=True):
            component[part] = rows[number]

    pool.run(fill, slices(mesh.shape[0], _CELLS_PER_TASK * mesh.shape[0] // mesh.size))
    return result


def _completed(values: Floats) -> list[Floats]:
    """Add the components that a sheet left out. In its plane, the tensor has no trace."""
    if len(values) in (3, 6):
        return list(values)
    zeros = np.broadcast_to(0.0, values.shape[1:])
    return [*values, zeros] if len(values) == 2 else [*values, zeros, -values[0] - values[3]]


def _turned(rows: list[Floats], a: int, b: int, angle: Floats) -> list[Floats]:
    """Return the components along axes that are turned by `angle`, from axis a towards axis b."""
    rows = rows.copy()
    if len(rows) == 3:
        rows[a], rows[b] = rotated(rows[a], rows[b], angle)
        return rows
    fixed = _ROWS[3 - a - b]
    aa, ab, bb = _ROWS[a][a], _ROWS[a][b], _ROWS[b][b]
    rows[fixed[a]], rows[fixed[b]] = rotated(rows[fixed[a]], rows[fixed[b]], angle)
    mean = (rows[aa] + rows[bb]) / 2
    half, rows[ab] = rotated(rows[aa] - mean, rows[ab], 2 * angle)
    rows[aa], rows[bb] = mean + half, mean - half
    return rows
