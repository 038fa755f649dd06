"""Keep g's local digits near the origin of a mesh that spans many decades of radius.

In a core or a shallow cusp, the pulls of the outer cells nearly cancel, and their errors swamp the
small g that is left. There the radii are cut into zones. Each zone takes the cells near it from
the engine, and those far outside it from a series that is exact to rounding.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...mesh import Axis, Mesh
from ..protocol import Problem
from . import harmonics

# A mesh is wide from this ratio of radii. Below it, the tolerance itself leaves enough digits.
_WIDE = 2e3
# A zone spans this ratio of radii, and its series takes the cells from as far beyond it again.
_ZONE = 8.0
# A zone is summed again if the cells outside it pull so many times harder than its largest g.
_MOST_CANCELLATION = 30
# In half-widths from the origin. Longer cells would need too many nodes, and stay with the engine.
_LEAST_ROOM = 0.5


def is_wide(mesh: Mesh) -> bool:
    """Whether a curved mesh resolves radii from the origin that differ by several decades."""
    nearest, farthest = _reach(mesh)
    return farthest > _WIDE * nearest


def distances(mesh: Mesh, points: Floats) -> Floats:
    """From the origin, of rows of coordinates."""
    return (
        points[..., 0] if mesh.geometry.is_spherical else np.hypot(points[..., 0], points[..., 1])
    )


def with_local_digits(
    problem: Problem,
    density: np.ndarray,
    pull: Callable[[np.ndarray, Bools | None], Floats],
    points: Floats | None = None,
) -> Floats:
    """g as [x y or z, target] at the points, or at the cell centres in C order.

    `pull(density, chosen)` gives that, but must be right only at any targets that are `chosen`.
    """
    mesh, result = problem.mesh, pull(density, None)
    if not is_wide(mesh):
        return result
    is_needed = True if points is not None or problem.needed is None else problem.needed.ravel()
    points = mesh.rows(lambda axis: axis.centres) if points is None else points
    nearest = _reach(mesh)[0]
    zones = np.where(is_needed, np.maximum(_zone_at(distances(mesh, points) / nearest), 0), -1)
    gaps, rooms = _gaps_and_rooms(mesh)
    # The outermost zone whose series takes each cell, or less than 0 for none.
    last_zones = np.where(rooms >= _LEAST_ROOM, _zone_at(gaps / nearest) - 2, -1)
    masses = np.abs(density * mesh.volumes()).ravel()
    masses *= problem.wedges if mesh.geometry.azimuth in mesh.names else math.tau
    pulls = masses / np.maximum(gaps, nearest) ** 2
    sizes = np.hypot.reduce(np.abs(result))

    degree = 2 + math.ceil(-math.log(problem.tolerance, _ZONE))
    series, is_in_series = np.zeros((1, 1)), np.zeros(mesh.size, bool)
    scale = nearest
    for zone in range(last_zones.max(), -1, -1):
        chosen, is_outer = zones == zone, last_zones >= zone
        if not chosen.any() or pulls[is_outer].sum() <= _MOST_CANCELLATION * sizes[chosen].max():
            continue
        before, scale = scale, nearest * _ZONE ** (zone + 2)
        series = harmonics.rescaled(series, scale / before)
        if (new := np.flatnonzero(is_outer & ~is_in_series & (masses > 0))).size:
            room = min(float(rooms[new].min()), 1e3)
            series = series + harmonics.coefficients(problem, density, new, scale, degree, room)
        is_in_series = is_outer
        inner = pull(np.where(is_outer.reshape(density.shape), 0, density), chosen)
        outer = harmonics.pull(mesh, series, scale, points[chosen])
        result[:, chosen] = inner[:, chosen] + outer[: len(result)]
    return result


def _zone_at(ratios: Floats) -> Ints:
    return np.floor(np.log(np.maximum(ratios, 1 / _ZONE)) / math.log(_ZONE)).astype(np.intc)


def _lengths(mesh: Mesh) -> list[Axis]:
    """The axes that a distance from the origin is made of: r, and any z."""
    return [axis for axis in mesh.axes if not mesh.geometry.is_angle(axis.name)]


def _reach(mesh: Mesh) -> tuple[float, float]:
    """The least and the greatest distance from the origin of a cell's farthest corner."""
    ends = [np.maximum(np.abs(axis.lower), np.abs(axis.upper)) for axis in _lengths(mesh)]
    return math.hypot(*map(np.min, ends)), math.hypot(*map(np.max, ends))


def _gaps_and_rooms(mesh: Mesh) -> tuple[Floats, Floats]:
    """Each cell's least distance from the origin, and that over half its longest side in r and z,
    or in r and the colatitude."""
    gaps, widths = np.zeros(()), np.zeros(())
    for axis in _lengths(mesh):
        gaps = np.hypot(gaps, mesh.per_cell(axis.name, np.clip(0, axis.lower, axis.upper)))
        widths = np.maximum(widths, mesh.per_cell(axis.name, axis.widths))
    rooms = 2 * gaps / widths
    if name := mesh.geometry.colatitude:
        rooms = np.minimum(rooms, 2 / mesh.per_cell(name, mesh.axis(name).widths))
    return np.broadcast_to(gaps, mesh.shape).ravel(), np.broadcast_to(rooms, mesh.shape).ravel()
