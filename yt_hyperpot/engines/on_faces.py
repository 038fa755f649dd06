"""Give g a meaning on the cell edges of a razor-thin sheet.

Where the surface density steps, the pull across the step diverges as a logarithm. Its mean across
one cell is finite, and is what a smooth sheet would have.
"""

import itertools
from collections.abc import Callable

import numpy as np

from .._typing import Floats, Ints
from ..core.problem import Problem
from ..mesh.locating import Locator

# In widths of the cell. Edges in single precision are about this far from their round values.
_ON_EDGE = 1e-4


def average_across_edges(
    problem: Problem,
    density: np.ndarray,
    points: Floats,
    acceleration: Floats,
    potential_at: Callable[[Ints, Floats], Floats],
) -> int:
    """Replace the components of `acceleration` that cross a step, and count them.

    `points` are rows of the geometry's three coordinates. `potential_at(numbers, places)` is ψ
    at other places, as the points of those numbers feel it, in g's units times the mesh's length.
    """
    mesh, geometry = problem.mesh, problem.mesh.geometry
    if not problem.thin:
        return 0
    is_on_sheet = points[:, problem.thin_axis] == 0
    chosen = np.flatnonzero(is_on_sheet & ((points[:, 0] > 0) | (not geometry.is_curved)))
    columns = [geometry.axes.index(name) for name in mesh.names]
    widths = _widths_at_steps(problem, density, points[chosen][:, columns].T)
    along, found = np.nonzero(widths)
    if not found.size:
        return 0
    numbers, components, steps = chosen[found], np.array(columns)[along], widths[along, found]
    lengths = steps
    if geometry.is_curved:
        radii = points[numbers, 0]
        steps = np.where(components == 0, np.minimum(steps, 2 * radii), steps)
        lengths = steps * np.where(components == 0, 1, radii)
    halves = np.eye(3)[components] * steps[:, None] / 2
    places = np.vstack([points[numbers] - halves, points[numbers] + halves])
    lower, upper = potential_at(np.tile(numbers, 2), places).reshape(2, -1)
    acceleration[components, numbers] = (lower - upper) / lengths
    return len(numbers)


def _widths_at_steps(problem: Problem, density: np.ndarray, coordinates: Floats) -> Floats:
    """Return, by axis and point, the lesser width of the cells at a step there, or 0 if none."""
    mesh, locator = problem.mesh, Locator(problem.mesh)
    at = locator.wrapped(locator.in_steps(list(coordinates)), problem.wraps)
    start, stop = np.array([axis.span for axis in mesh.axes], float).T[..., None]
    hosts = locator.find(np.clip(at, start, np.nextafter(stop, start)))
    low, high = locator.bounds(np.maximum(hosts, 0))
    finest = np.array([[(axis.high - axis.low).min()] for axis in mesh.axes])
    reach = _ON_EDGE * np.where(hosts >= 0, high - low, finest)
    is_near = (np.minimum(at - low, high - at) < reach).any(axis=0) | (hosts < 0)
    at, reach = at[:, is_near], reach[:, is_near]

    # The cells that hold the corners of a small box round each point.
    sides = np.array(list(itertools.product((-1, 1), repeat=len(mesh.axes))))[..., None]
    cells = np.array([locator.find(locator.wrapped(at + s * reach, problem.wraps)) for s in sides])
    values = np.where(cells >= 0, density.flat[np.maximum(cells, 0)], 0).astype(float)
    values = values.reshape(*[2] * len(mesh.axes), at.shape[1])
    low, high = locator.bounds(np.maximum(cells, 0))
    least = np.where(cells >= 0, high - low, np.inf).min(axis=1)
    widths = np.zeros_like(coordinates)
    for number, axis in enumerate(mesh.axes):
        jumps = np.abs(np.diff(values, axis=number)) > 1e-12 * np.abs(values).max(
            axis=number, keepdims=True
        )
        is_step = jumps.any(axis=tuple(range(len(mesh.axes))))
        widths[number, is_near] = np.where(is_step, axis.step * least[number], 0)
    return widths
