"""Gradients, from the compiled loops' Cartesian components to those along a geometry's axes."""

import numpy as np

from ..._compiled.curved.coordinates import Shape
from ..._typing import Floats
from ...mesh import Mesh
from ...mesh.geometry import rotated
from ...runtime.threads import Pool, slices

_CELLS_PER_TASK = 2**17


def kernel_shape(mesh: Mesh, is_gradient: bool) -> int:
    """Return the `Shape` flags that tell the compiled loops the kind of cell and of result."""
    _, second, azimuth = mesh.geometry.axes
    return (
        Shape.SPHERICAL * mesh.geometry.is_spherical
        + Shape.RING * (azimuth not in mesh.names)
        + Shape.FLAT * (second not in mesh.names)
        + Shape.GRADIENT * is_gradient
    )


def along_mesh_axes(mesh: Mesh, xyz: Floats, pool: Pool) -> Floats:
    """Turn x, y and z, in the frame that puts each cell at azimuth 0, to the mesh's axes.

    A sheet may leave out z.
    """
    radial, second, azimuth = mesh.geometry.axes
    result = np.empty((len(mesh.axes), *mesh.shape))
    colatitudes = mesh.geometry.colatitude and mesh.per_cell(second, mesh.axis(second).centres)

    def fill(part: slice) -> None:
        x, y, z = xyz[0][part], xyz[1][part], xyz[-1][part]
        parts = {radial: x, azimuth: y, second: z}
        if isinstance(colatitudes, np.ndarray):
            own = colatitudes if len(colatitudes) == 1 else colatitudes[part]
            parts[radial], parts[second] = rotated(z, x, own)
        for component, name in zip(result, mesh.names, strict=True):
            component[part] = parts[name]

    pool.run(fill, slices(mesh.shape[0], _CELLS_PER_TASK * mesh.shape[0] // mesh.size))
    return result
