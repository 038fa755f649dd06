"""Tasks that return something."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..threads import Pool

Task = TypeVar("Task")
Result = TypeVar("Result")


def results_of(
    pool: Pool, work: Callable[[Task], Result], tasks: Sequence[Task], share: float = 0
) -> list[Result]:
    """As `Pool.run`, with the results in the order of the tasks."""
    results: dict[int, Result] = {}

    def run(number: int) -> None:
        results[number] = work(tasks[number])

    pool.run(run, range(len(tasks)), share)
    return [results[number] for number in range(len(tasks))]
