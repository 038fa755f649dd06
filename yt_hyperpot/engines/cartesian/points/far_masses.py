"""Point masses at Chebyshev nodes, which stand for a whole mesh when it is seen from afar.

They have its moments along each open axis. Far from the mesh its periodic images blend, so along a
periodic axis they have only its mean.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...._typing import Floats
from ....core.problem import Problem
from ....runtime.threads import Pool
from ... import error_budget
from ...numerics.chebyshev import node_fractions
from ...numerics.kronecker import Blocks
from .box_fields import operator_between
from .density_blocks import SPARE, DensityBlocks, ends_of

# In lengths of the longest open axis. Nearer points would need more masses, and further ones more
# boxes.
_DISTANCE = 1.5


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

    Their field has this relative accuracy, from the `least_distance` on.
    """
    starts, stops = ends_of(problem, len(problem.periods))
    widths, distance = stops - starts, least_distance(problem)
    counts = [
        1 if period else _node_count(problem, 2 * distance / width, accuracy, derivatives)
        for width, period in zip(widths, problem.periods, strict=True)
    ]
    size = math.prod(counts)
    whole = Blocks(
        np.zeros((len(counts), 1), np.intc), np.zeros(1, np.int64), [np.array([n]) for n in counts]
    )
    masses = np.zeros(size + SPARE)
    for source in sources:
        factors = [
            along.to_masses(*own)
            for along, *own in zip(source.slots, starts, widths, counts, strict=True)
        ]
        if operator := operator_between(whole, source.blocks, factors):
            operator.add(source.values, masses, pool)
    lines = [width * (node_fractions(n) - 0.5) for width, n in zip(widths, counts, strict=True)]
    table = np.zeros((4, size + -size % SPARE))
    table[: len(lines), :size] = np.reshape(np.meshgrid(*lines, indexing="ij"), (-1, size))
    table[3, :size] = masses[:size] / math.prod(period or 1 for period in problem.periods)
    return table


def _node_count(problem: Problem, distance: float, accuracy: float, derivatives: int) -> int:
    """Count the nodes of an interval, for points that are so many of its half-widths from it."""
    if problem.endless_axes == 2:
        # The potential of a plane is linear.
        return 2
    count = 2
    while 2 * count**derivatives * math.exp(-count * math.asinh(distance)) > accuracy:
        count += 1
    return count
