"""The direct sum of exact cell potentials, for few points."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..._compiled import boxes
from ..._typing import Floats
from ...core.problem import Problem
from ...runtime.threads import Pool, slices
from ..tightening import FINEST, cannot_cancel, largest_size, unreported, within_tolerance

# Each pair's error is bounded loosely, and the errors of many pairs mostly cancel.
PAIR_MARGIN = 0.1
# The tolerance of a sum that only gives a scale.
_ROUGH = 0.1
_CELLS_PER_TASK, _POINTS_PER_TASK = 2**15, 256
_TASKS_AT_ONCE = 512


def is_cheap(problem: Problem, points: int) -> bool:
    """Whether this sum serves a Cartesian mesh, and is quicker there than the fast one."""
    return problem.is_free_space and (points <= 64 or points * problem.mesh.size <= 2e6)


def potential_at(problem: Problem, density: np.ndarray, points: Floats) -> Floats:
    """ψ of boxes in free space, at rows of x, y and z."""
    if cannot_cancel(problem, density):
        return _sum(problem, density, points)
    uncancelled = largest_size(_sum(unreported(problem, _ROUGH), np.abs(density), points))

    def attempt(tightened: Problem) -> tuple[Floats, float]:
        return _sum(tightened, density, points), PAIR_MARGIN * tightened.tolerance * uncancelled

    return within_tolerance(attempt, problem, "potential")


def _sum(problem: Problem, density: np.ndarray, points: Floats) -> Floats:
    mesh, tolerance = problem.mesh, max(PAIR_MARGIN * problem.tolerance, FINEST)

    def prepare(cells: slice) -> Callable[[Floats, Floats], None]:
        values = density.flat[cells].astype(float)
        widths = mesh.tabulate(lambda axis: axis.widths, cells)
        centres, halves = mesh.tabulate(lambda axis: axis.centres, cells), widths / 2
        return lambda at, out: boxes.add_sum(centres, halves, values, at, tolerance, out)

    return -sum_over_cells(problem.pool, mesh.size, prepare, points, 2**20)


def sum_over_cells(
    pool: Pool,
    count: int,
    prepare: Callable[[slice], Callable[[Floats, Floats], None]],
    points: Floats,
    pairs_per_task: int,
    components: tuple[int, ...] = (),
) -> Floats:
    """Share an all-pairs sum among threads. `prepare(cells)(points, out)` adds those cells' part.

    Each point's sum has the shape `components`. The order of the additions ignores the threads.
    """
    parts = slices(len(points), _POINTS_PER_TASK)
    chunks = slices(count, min(pairs_per_task // parts[0].stop, _CELLS_PER_TASK))
    # Several chunks of cells run at once, each into a row of its own.
    rows = min(len(chunks), math.ceil(_TASKS_AT_ONCE / len(parts)))
    totals = np.zeros((rows, len(points), *components))

    def run(task: tuple[tuple[slice, Floats], slice]) -> None:
        (cells, total), part = task
        prepare(cells)(points[part], total[part])

    for batch in slices(len(chunks), rows):
        tasks = itertools.product(zip(chunks[batch], totals, strict=False), parts)
        pool.run(run, tasks, len(chunks[batch]) / len(chunks))
    return totals.sum(axis=0)
