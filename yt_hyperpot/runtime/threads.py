"""Threads over GIL-free loops, with progress and a prompt answer to Ctrl-C."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._typing import Floats, Ints
from .memory import room_for_threads

Task = TypeVar("Task")
Result = TypeVar("Result")

# The numbers of threads that have worked together. Later ones take over their memory.
_TEAM_SIZES = {1}


def slices(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into slices of `size` items, or of one if `size` is less."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def by_cost(costs: Floats | Ints, limit: float) -> list[slice]:
    """Cut items into runs that each cost about `limit`."""
    run = np.floor_divide(np.cumsum(costs) - costs, limit)
    bounds = [0, *(np.flatnonzero(np.diff(run)) + 1).tolist(), len(costs)]
    return [slice(start, stop) for start, stop in itertools.pairwise(bounds)]


def _team_size(wanted: int) -> int:
    """Return how many threads to use: fewer than wanted, if new ones would exceed ulimit -v."""
    earlier = max(_TEAM_SIZES)
    return wanted if wanted <= earlier else int(min(wanted, earlier + room_for_threads()))


@dataclass(frozen=True)
class Pool:
    """Threads that run tasks, and tell `on_progress` each further fraction of the solve done."""

    workers: int
    on_progress: Callable[[float], None] | None = None

    @property
    def new_threads(self) -> int:
        """How many more threads it may start than this process has had at once."""
        return max(self.workers - max(_TEAM_SIZES), 0)

    def run(self, work: Callable[[Task], object], tasks: Iterable[Task], share: float = 0) -> None:
        """Call `work` on each task; together they are `share` of the solve.

        An interrupt waits only for the tasks under way, so keep each well under a second.
        """
        waiting, errors = deque(tasks), []
        count = reported = len(waiting)

        def report() -> None:
            nonlocal reported
            if self.on_progress is not None and (left := len(waiting)) < reported:
                self.on_progress(share * (reported - left) / count)
                reported = left

        def drain(after_each: Callable[[], None]) -> None:
            try:
                while True:
                    try:
                        task = waiting.popleft()
                    except IndexError:
                        return
                    work(task)
                    after_each()
            except BaseException as error:
                waiting.clear()
                errors.append(error)

        # The caller works too: waking it for every result would take a core from the others.
        helpers = []
        try:
            for _ in range(_team_size(min(self.workers, count)) - 1):
                helper = threading.Thread(None, drain, "yt_hyperpot", (lambda: None,))
                try:
                    helper.start()
                except RuntimeError:
                    # A limit on threads or on their stacks is reached. The others do the work.
                    break
                helpers.append(helper)
            _TEAM_SIZES.add(1 + len(helpers))
            drain(report)
        finally:
            waiting.clear()
            for helper in helpers:
                helper.join()
        if errors:
            raise errors.pop(0)
        report()

    def map(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        """Return the result of `work` on each task, in the tasks' order."""
        results: dict[int, Result] = {}
        self.run(lambda task: results.__setitem__(task[0], work(task[1])), enumerate(tasks))
        return [results[number] for number in range(len(results))]


ONE_THREAD = Pool(1)
