"""Meshes that are one part of a symmetric body: a half, or a wedge."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._typing import Floats, Ints
from .axis import Axis
from .geometry import ANGLE_ROUNDING, TYPED_ROUNDING
from .mesh import Mesh


def vertical_name(mesh: Mesh) -> str:
    """Return the name of the axis that crosses the midplane."""
    return mesh.geometry.colatitude or "z"


def equator_side(mesh: Mesh) -> int | None:
    """Return 0 or 1 if the mesh's lower or upper face is the midplane, and otherwise None."""
    if vertical_name(mesh) not in mesh.names:
        return None
    axis = mesh.axis(vertical_name(mesh))
    plane, slack = (
        (math.pi / 2, TYPED_ROUNDING) if mesh.geometry.colatitude else (0, 1e-6 * axis.extent)
    )
    offsets = np.abs(np.subtract(axis.ends, plane))
    return int(offsets.argmin()) if offsets.min() <= min(slack, 1e-2 * axis.extent) else None


def up_to_equator(mesh: Mesh, side: int | None) -> tuple[Mesh, float]:
    """Return the mesh with the rounding of π/2 undone, and the coordinate of its mirror.

    A `side` names the face that is the mirror, even if it is not at z = 0.
    """
    name, side = vertical_name(mesh), equator_side(mesh) if side is None else side
    if side is None:
        plane = "theta = π/2" if mesh.geometry.colatitude else "z = 0"
        found = (
            "runs from {:.7g} to {:.7g}".format(*mesh.axis(name).ends)
            if name in mesh.names
            else "is missing"
        )
        raise ValueError(
            f"mirror='equator' needs a mesh that ends at the midplane, {plane}, but its axis "
            f"{name} {found}. Leave the option out, or shift the mesh."
        )
    ends = list(mesh.axis(name).ends)
    if mesh.geometry.colatitude:
        ends[side] = math.pi / 2
        mesh = mesh.with_axis(mesh.axis(name).moved_to(*ends))
    return mesh, ends[side]


def wedge_count(mesh: Mesh) -> int:
    """Return n if the azimuth spans 2π/n, and otherwise 0."""
    if mesh.geometry.azimuth not in mesh.names:
        return 0
    extent = mesh.axis(mesh.geometry.azimuth).extent
    count = round(math.tau / extent)
    # Narrow wedges lie so close together that four decimals would match almost any extent.
    to_next_wedge = extent / (count + 1)
    slack = max(min(TYPED_ROUNDING, to_next_wedge / 20), min(ANGLE_ROUNDING, 1e-4 * extent))
    return count if abs(extent - math.tau / count) <= slack else 0


def as_wedge(mesh: Mesh) -> tuple[Mesh, int]:
    """Return the mesh with its azimuth made exactly 2π/n, and n."""
    axis, count = mesh.axis(str(mesh.geometry.azimuth)), wedge_count(mesh)
    if not count:
        raise ValueError(
            f"A periodic azimuth must span 2π/n for a whole number n, but {axis.name} spans "
            f"2π/{math.tau / axis.extent:.7g}. Pass boundary='isolated', or correct the edges."
        )
    return mesh.with_axis(axis.moved_to(axis.ends[0], axis.ends[0] + math.tau / count)), count


def mirror_side(axis: Axis, plane: float) -> int:
    """Return which of an axis's ends lies in a plane of symmetry: 0 or 1."""
    return int(abs(axis.ends[1] - plane) < abs(axis.ends[0] - plane))


def reflected(mesh: Mesh, name: str, plane: float) -> tuple[Mesh, int]:
    """Join a mesh to its image in one face, and say which of the halves is the original."""
    axis = mesh.axis(name)
    side = mirror_side(axis, plane)
    face, far = axis.span[side], axis.span[1 - side]
    copies = [(axis.low, axis.high), (2 * face - axis.high, 2 * face - axis.low)]
    span = min(far, 2 * face - far), max(far, 2 * face - far)
    return _joined(mesh, axis, copies, span), 1 - side


def repeated(mesh: Mesh, count: int) -> Mesh:
    """Join a wedge to its copies round the circle."""
    axis = mesh.axis(str(mesh.geometry.azimuth))
    start, stop = axis.span
    # A face at the seam is computed in one way for both of its cells, so that they touch.
    copies = [
        tuple(
            np.where(faces == stop, start + (n + 1) * (stop - start), faces + n * (stop - start))
            for faces in (axis.low, axis.high)
        )
        for n in range(count)
    ]
    margins = axis.low.min() - start, stop - axis.high.max()
    span = copies[0][0].min() - max(margins), copies[-1][1].max() + max(margins)
    return _joined(mesh, axis, copies, span)


def _joined(
    mesh: Mesh, axis: Axis, copies: Sequence[tuple[Floats, ...]], span: tuple[float, float]
) -> Mesh:
    """Make a mesh from copies of one axis. In a list of cells, each copy follows the last."""
    low, high = map(np.concatenate, zip(*copies, strict=True))
    depth = np.tile(axis.depth, len(copies))
    order = np.lexsort((low, depth))
    joined = mesh.with_axis(
        replace(axis, low=low[order], high=high[order], depth=depth[order], span=span)
    )
    if mesh.cells is None:
        return joined
    cells: Ints = np.tile(mesh.cells, len(copies))
    number = mesh.names.index(axis.name)
    rank = np.argsort(order).reshape(len(copies), -1)
    cells[number] = rank[:, mesh.cells[number]].ravel()
    return replace(joined, cells=cells)


def missing_angle(mesh: Mesh) -> float:
    """Return the factor that turns `Mesh.volumes` into those of whole rings or shells."""
    sizes = {mesh.geometry.azimuth: math.tau, mesh.geometry.colatitude: 2}
    return math.prod(size for name, size in sizes.items() if name not in (None, *mesh.names))
