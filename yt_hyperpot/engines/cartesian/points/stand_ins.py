"""Fewer sources that stand for a whole mesh, as they have the same moments along each axis.

Coarse cells serve the Gaussians that are smooth across the mesh. Point masses serve distant points.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special

from ...._typing import Floats
from ....core.problem import Problem
from ....mesh import Axis
from ....runtime.threads import Pool
from ... import error_budget
from ...numerics.chebyshev import coefficients, node_fractions
from ...numerics.kronecker import Blocks, Factor
from .box_fields import CoarseCells, operator_between
from .density_blocks import SPARE, DensityBlocks, Slots, ends_of

# In lengths of the longest open axis. Nearer points would need more masses, and further ones more
# boxes.
_DISTANCE = 1.5
# The coarse cells along each axis, and how many times their signs may raise an error.
_COARSE_CELLS, _GROWTH = 48, 10
# They pay if the mesh has this many slots for each.
_FEWEST_SLOTS = 2


def coarse_mesh(
    problem: Problem, sources: Sequence[DensityBlocks], pool: Pool
) -> DensityBlocks | None:
    """Return a coarse mesh for the wide Gaussians, or None if it would save nothing.

    Its cells narrow towards the ends as Chebyshev nodes do, so their densities stay moderate.
    """
    mesh, count = problem.mesh, _COARSE_CELLS
    if sum(source.values.size for source in sources) < _FEWEST_SLOTS * count ** len(mesh.axes):
        return None
    starts, stops = ends_of(problem, len(mesh.axes))
    fractions = (1 - np.cos(np.linspace(0, math.pi, count + 1))) / 2
    slots, from_moments = [], []
    for name, start, stop, periodic in zip(
        mesh.names, starts, stops, problem.periodic, strict=True
    ):
        axis = Axis.stretched(name, start * (1 - fractions) + stop * fractions)
        slots.append(Slots(axis, np.arange(count), periodic, count))
        from_moments.append(np.linalg.inv(slots[-1].moments(start, stop - start, count)[0]))
    values = _from_moments(problem, sources, from_moments, pool)
    return DensityBlocks(slots, np.zeros(1, np.int64), values)


def coarse_cells(source: DensityBlocks, accuracy: float, derivatives: int) -> CoarseCells:
    """Return a `coarse_mesh`, with the highest rate that it serves to this accuracy."""
    count, extent = _COARSE_CELLS, max(np.ptp(along.faces) for along in source.slots)
    # The first Chebyshev coefficient that they miss, of Gaussians of every steepness.
    steepness = np.linspace(0.1, 8, 80)
    errors = 2 * scipy.special.ive(count / 2, steepness**2 / 2) * (count / steepness) ** derivatives
    return CoarseCells(source, 2 * steepness[_GROWTH * errors < accuracy].max() / extent)


def least_distance(problem: Problem) -> float:
    """Return how far from the mesh, along some open axis, the masses begin to stand for it."""
    open_axes = [axis for axis in problem.mesh.axes if axis.name not in problem.boundary.periodic]
    # The longest wave along a periodic axis falls as exp(−2π distance / period).
    periods = -math.log(error_budget.POINTS_FAR_WAVES * min(problem.tolerance, 1)) / math.tau
    return max(periods * max(problem.periods), *(_DISTANCE * axis.extent for axis in open_axes), 0)


def far_masses(
    problem: Problem,
    sources: Sequence[DensityBlocks],
    accuracy: float,
    derivatives: int,
    pool: Pool,
) -> Floats:
    """Return three rows of coordinates from the mesh's middle, and one of masses over the periods.

    They lie at Chebyshev nodes, and their field has this relative accuracy from the
    `least_distance` on. There the periodic images blend, so one node serves a periodic axis.
    """
    starts, stops = ends_of(problem, len(problem.periods))
    widths, distance = stops - starts, least_distance(problem)
    counts = [
        1 if period else _node_count(problem, 2 * distance / width, accuracy, derivatives)
        for width, period in zip(widths, problem.periods, strict=True)
    ]
    size = math.prod(counts)
    masses = _from_moments(problem, sources, list(map(coefficients, counts)), pool)
    lines = [width * (node_fractions(n) - 0.5) for width, n in zip(widths, counts, strict=True)]
    table = np.zeros((4, size + -size % SPARE))
    table[: len(lines), :size] = np.reshape(np.meshgrid(*lines, indexing="ij"), (-1, size))
    table[3, :size] = masses[:size] / math.prod(period or 1 for period in problem.periods)
    return table


def _from_moments(
    problem: Problem, sources: Sequence[DensityBlocks], matrices: Sequence[Floats], pool: Pool
) -> Floats:
    """Return the density's Chebyshev moments over the mesh, times one matrix along each axis."""
    starts, stops = ends_of(problem, len(matrices))
    sizes = [np.array([len(matrix)]) for matrix in matrices]
    whole = Blocks(np.zeros((len(sizes), 1), np.intc), np.zeros(1, np.int64), sizes)
    values = np.zeros(math.prod(map(len, matrices)) + SPARE)
    for source in sources:
        factors = []
        for along, start, stop, matrix in zip(source.slots, starts, stops, matrices, strict=True):
            groups = np.arange(along.groups)
            moments = along.moments(start, stop - start, len(matrix))
            factors.append((Factor(0 * groups, groups, groups), (moments @ matrix)[:, None]))
        if operator := operator_between(whole, source.blocks, factors):
            operator.add(source.values, values, pool)
    return values


def _node_count(problem: Problem, distance: float, accuracy: float, derivatives: int) -> int:
    """Count the nodes of an interval, for points that are so many of its half-widths from it."""
    if problem.endless_axes == 2:
        # The potential of a plane is linear.
        return 2
    count = 2
    while 2 * count**derivatives * math.exp(-count * math.asinh(distance)) > accuracy:
        count += 1
    return count
