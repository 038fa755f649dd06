"""Threads over GIL-free loops, with progress and a prompt answer to Ctrl-C."""

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ._typing import Floats, Ints

Task = TypeVar("Task")


def slices(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into runs of `size` items, and at least one."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def by_cost(costs: Floats | Ints, limit: float) -> list[slice]:
    """Cut items into runs that each cost about `limit`."""
    run = np.floor_divide(np.cumsum(costs) - costs, limit)
    bounds = [0, *(np.flatnonzero(np.diff(run)) + 1).tolist(), len(costs)]
    return [slice(start, stop) for start, stop in itertools.pairwise(bounds)]


@dataclass(frozen=True)
class Pool:
    """Runs tasks, and tells `on_progress` each further fraction of the solve that is done."""

    workers: int
    on_progress: Callable[[float], None] | None = None

    def run(self, work: Callable[[Task], object], tasks: Iterable[Task], share: float = 0) -> None:
        """Call `work` on each task; together they are `share` of the solve.

        An interrupt waits only for the tasks under way, so keep each well under a second.
        """
        tasks = list(tasks)
        threaded = self.workers > 1 and len(tasks) > 1
        executor = ThreadPoolExecutor(self.workers, "yt_hyperpot")
        try:
            for _ in executor.map(work, tasks) if threaded else map(work, tasks):
                if self.on_progress is not None:
                    self.on_progress(share / len(tasks))
        finally:
            executor.shutdown(cancel_futures=True)
