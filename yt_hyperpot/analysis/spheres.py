"""The mass of a mesh's cells within spheres."""

import itertools

import numpy as np

from .._typing import Floats, Ints
from ..core.problem import Problem
from ..engines.masses_on_meshes.cells import Cells
from ..engines.masses_on_meshes.images import mirror_planes, nearest_offsets, periods_of
from ..runtime.threads import slices

# A cell that a sphere cuts is halved until it reaches this fraction of its distance, or less.
# With two axes to halve along, far smaller pieces cost no more.
_FINEST = {1: 1 / 256, 2: 1 / 256, 3: 1 / 48}
_CELLS_AT_ONCE = 2**16


def mass_in_spheres(problem: Problem, masses: Floats, centre: Floats, radii: Floats) -> Floats:
    """Return the mass within each radius of a Cartesian centre, mirror and wedge images included.

    `masses` has a row for each kind of mass, and in it a value for each cell in C order. The result
    has the same rows. On a curved mesh the centre must lie on the axis.
    """
    centres = [centre]
    for column, plane in mirror_planes(problem).items():
        centres += [np.where(np.arange(3) == column, 2 * plane - own, own) for own in centres]
    total = np.zeros((len(masses), len(radii)))
    for middle, part in itertools.product(centres, slices(problem.mesh.size, _CELLS_AT_ONCE)):
        total += _in_spheres(Cells.of(problem, part), masses[:, part], middle, radii)
    return total * problem.boundary.wedges


def spread_within(
    radii: Floats, low: Floats, high: Floats, amounts: Floats
) -> tuple[Floats, Floats]:
    """Return the sum inside each radius of amounts spread from `low` to `high`, and its slope."""
    order = np.argsort(radii)
    first, last = (np.searchsorted(radii[order], ends) for ends in (low, high))

    def summed_from(start: Ints, weights: Floats) -> np.ndarray:
        return np.cumsum(np.bincount(start, weights, len(radii) + 1))[np.argsort(order)]

    slopes = np.where(first < last, amounts / (high - low), 0)
    slope = summed_from(first, slopes) - summed_from(last, slopes)
    offset = summed_from(first, slopes * low) - summed_from(last, slopes * low)
    return summed_from(last, amounts) + slope * radii - offset, slope


def _in_spheres(cells: Cells, masses: Floats, centre: Floats, radii: Floats) -> Floats:
    geometry = cells.problem.mesh.geometry
    if geometry.is_spherical:
        low, high = (cells.centres[:, 0] + side * cells.widths[:, 0] / 2 for side in (-1, 1))
        return np.array([spread_within(radii**3, low**3, high**3, row)[0] for row in masses])

    # The azimuth does not change the distance from a point on the axis.
    columns = [column for column in cells.columns if not (geometry.is_curved and column == 2)]
    middle = np.array([0, centre[2], 0]) if geometry.is_curved else centre
    periods = periods_of(cells.problem)
    own_periods = (0.0, periods[2], 0.0) if geometry.is_curved else periods
    offsets = nearest_offsets(cells.centres - middle, own_periods)[:, columns]
    across = 0.0
    if cells.problem.thin:
        across = float(middle[cells.problem.thin_axis])
    ends, finest = np.append(np.sort(radii[radii > 0]), np.inf), _FINEST[len(columns)]
    corners = np.array(list(itertools.product((-0.25, 0.25), repeat=len(columns))))
    total, waiting = (
        np.zeros((len(masses), len(radii))),
        [(offsets, cells.widths[:, columns], masses)],
    )
    while waiting:
        offsets, widths, masses = waiting.pop()
        distance = np.sqrt((offsets**2).sum(axis=1) + across**2)
        reach = np.linalg.norm(widths, axis=1) / 2
        first_cut = ends[np.searchsorted(ends, distance - reach)]
        is_split = (first_cut < distance + reach) & (reach > finest * first_cut)

        # A range of this middle and length has the mean and the variance of the cell's distances.
        kept, away = ~is_split, np.maximum(distance, reach)[~is_split]
        length = np.linalg.norm(widths[kept] * offsets[kept], axis=1) / away
        mean = distance[kept] + (4 * reach[kept] ** 2 - length**2) / (24 * away)
        if geometry.is_curved:
            mean += widths[kept, 0] ** 2 / (12 * away)
        half = np.maximum(length, 1e-6 * away) / 2
        low = np.maximum(mean - half, 0)
        total += [spread_within(radii, low, mean + half, row)[0] for row in masses[:, kept]]

        pieces = offsets[is_split, None] + corners * widths[is_split, None]
        weights = pieces[..., 0] if geometry.is_curved else np.ones(pieces.shape[:2])
        masses = masses[:, is_split, None] * (weights / weights.sum(axis=1, keepdims=True))
        masses, offsets = masses.reshape(len(total), -1), pieces.reshape(-1, len(columns))
        widths = np.repeat(widths[is_split] / 2, len(corners), axis=0)
        waiting += [
            (offsets[p], widths[p], masses[:, p]) for p in slices(len(offsets), _CELLS_AT_ONCE)
        ]
    return total
