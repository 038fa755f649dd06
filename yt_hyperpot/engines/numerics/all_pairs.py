"""Share a sum over all pairs of cells and points among threads."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..._typing import Floats
from ...runtime.threads import Pool, slices

_CELLS_PER_TASK, _POINTS_PER_TASK = 2**15, 256
_TASKS_AT_ONCE = 512


def sum_over_cells(
    pool: Pool,
    count: int,
    prepare: Callable[[slice], Callable[[Floats, Floats], None]],
    points: Floats,
    pairs_per_task: int,
    components: tuple[int, ...] = (),
) -> Floats:
    """Return the sums at the points. `prepare(cells)(points, out)` adds those cells' part.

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
