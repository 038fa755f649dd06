"""Keep g accurate beside its own size (its local digits) over many decades of radius.

In a core or a shallow cusp, the pulls of the outer cells nearly cancel, and their errors swamp the
small g that is left. There the radii are cut into zones. Each zone takes the cells near it from
the engine, and those far outside it from a series that is exact to rounding.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...core.problem import Problem
from ...mesh import Mesh
from . import solid_harmonics

# A mesh is wide from this ratio of radii. Below it, the tolerance itself leaves enough digits.
_WIDE = 2e3
# A zone's series takes the cells that lie a whole zone beyond it.
OCTAVES_OF_A_ZONE = 3
# A zone is summed again if those cells, in all, pull so many times harder than the g in it.
_MOST_CANCELLATION = 200
# In half-widths from the origin. Longer cells would need too many nodes, and stay with the engine.
_LEAST_ROOM = 0.5


def is_wide(mesh: Mesh) -> bool:
    """Whether the outer radii of a curved mesh's cells differ by several decades."""
    radii = mesh.axis("r").upper
    return bool(radii.max() > _WIDE * radii.min())


def with_local_digits(
    problem: Problem,
    density: np.ndarray,
    pull: Callable[[np.ndarray, Bools | None], Floats],
    points: Floats | None = None,
    needed: Bools | None = None,
) -> Floats:
    """Return g as [x y or z, target] at the points, or at the cell centres in C order.

    `pull(density, chosen)` sums that, but must be right only at any targets that are `chosen`. It
    is called again for each zone in which its errors swamp g.
    """
    mesh, result = problem.mesh, pull(density, None)
    # The series is that of open space.
    if not (is_wide(mesh) and problem.is_free_space):
        return result
    points = mesh.tabulate(lambda axis: axis.centres) if points is None else points
    nearest = float(mesh.axis("r").upper.min())
    octaves = np.maximum(_octave(mesh.geometry.distance_from_origin(points) / nearest), 0)
    if needed is not None:
        octaves[~needed.ravel()] = -1
    last_zones, gaps, rooms = series_zones(mesh)
    masses = np.abs(density * mesh.volumes()).ravel()
    masses *= problem.boundary.wedges if mesh.geometry.azimuth in mesh.names else math.tau
    pulls = np.bincount(last_zones + 1, masses / np.maximum(gaps, nearest) ** 2)[1:]

    degree = 2 + math.ceil(-math.log2(problem.tolerance) / OCTAVES_OF_A_ZONE)
    series, scale, is_in_series = np.zeros((1, 1)), nearest, np.zeros(mesh.size, bool)
    for zone in _swamped_zones(pulls, octaves, result):
        chosen, is_outer = octaves // OCTAVES_OF_A_ZONE == zone, last_zones >= zone
        before, scale = scale, nearest * 2.0 ** (OCTAVES_OF_A_ZONE * (zone + 2))
        series = solid_harmonics.rescaled(series, scale / before)
        if (new := np.flatnonzero(is_outer & ~is_in_series & (masses > 0))).size:
            room = float(rooms[new].min())
            series = series + solid_harmonics.coefficients(
                problem, density, new, scale, degree, room
            )
        is_in_series = is_outer
        inner = pull(np.where(is_outer.reshape(density.shape), 0, density), chosen)
        outer = solid_harmonics.pull(mesh, series, scale, points[chosen])
        result[:, chosen] = inner[:, chosen] + outer[: len(result)]
    return result


def series_zones(mesh: Mesh) -> tuple[Ints, Floats, Floats]:
    """Return the outermost zone whose series takes each cell, or −1, and its gap and its room."""
    gaps, rooms = _gaps_and_rooms(mesh)
    octaves = _octave(gaps / mesh.axis("r").upper.min())
    last_zones = np.maximum(octaves // OCTAVES_OF_A_ZONE - 2, -1)
    last_zones[rooms < _LEAST_ROOM] = -1
    return last_zones, gaps, rooms


def _swamped_zones(pulls: np.ndarray, octaves: Ints, result: Floats) -> list[int]:
    """List, from the outside in, the zones with an octave of radii in which g is swamped.

    `pulls` is Σ |m| / d² of the cells that have each zone as their last.
    """
    counts = np.bincount(octaves + 1)[1:]
    totals = np.bincount(octaves + 1, np.hypot.reduce(np.abs(result)))[1:]
    outer_pulls = np.append(np.cumsum(pulls[::-1])[::-1], 0)
    zones = np.minimum(np.arange(len(counts)) // OCTAVES_OF_A_ZONE, len(pulls))
    is_swamped = counts * outer_pulls[zones] > _MOST_CANCELLATION * totals
    return np.unique(zones[is_swamped])[::-1].tolist()


def _octave(ratios: Floats) -> Ints:
    """Return the whole part of log₂, or −1 for 0."""
    return np.frexp(ratios)[1] - 1


def _gaps_and_rooms(mesh: Mesh) -> tuple[Floats, Floats]:
    """Return each cell's least distance from the origin, as a length and in its half-widths.

    The half-width is that of its longest side in r and z, or in r and the colatitude.
    """
    gaps, widths = np.zeros(()), np.zeros(())
    for axis in (axis for axis in mesh.axes if not mesh.geometry.is_angle(axis.name)):
        gaps = np.hypot(gaps, mesh.per_cell(axis.name, np.clip(0, axis.lower, axis.upper)))
        widths = np.maximum(widths, mesh.per_cell(axis.name, axis.widths))
    rooms = 2 * gaps / widths
    if name := mesh.geometry.colatitude:
        rooms = np.minimum(rooms, 2 / mesh.per_cell(name, mesh.axis(name).widths))
    return np.broadcast_to(gaps, mesh.shape).ravel(), np.broadcast_to(rooms, mesh.shape).ravel()
