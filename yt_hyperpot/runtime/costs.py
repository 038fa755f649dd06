"""The memory and the time that some work will take, and the one place that acts on them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from .communicator import Communicator
from .memory import naming_shortage, require_memory
from .threads import Pool
from .warnings import warn_at_once

LOOSER = "A looser tolerance, such as 1e-3, is several times quicker."
# Work that takes this long is announced.
_LONG_SECONDS = 60.0
# Whether the work under way has been announced, so that its parts need not be.
_IS_TOLD = ContextVar("is_told", default=False)


class Cost(NamedTuple):
    """What some work takes on one rank, estimated before it starts."""

    peak: float
    """The most bytes that it needs at once, its result included."""
    seconds: float
    """Roughly its time on one core of the machine of the benchmarks."""
    kept: float = 0.0
    """The part of `peak` that an engine keeps, and so does not need again."""
    spare: float = 0.0
    """Further bytes that it takes to be quicker, but only if they are free."""
    set_up_seconds: float = 0.0
    """The part of `seconds` that an engine's constructor takes."""
    advice: str = LOOSER
    """What would make it quicker."""


def for_tolerance(tolerance: float, power: float) -> float:
    """Return what multiplies a time at the default tolerance, if it goes as digits**power."""
    return (max(-math.log10(tolerance), 2) / 6) ** power


def is_long(seconds: float, cores: int) -> bool:
    """Return whether work of so many seconds is worth announcing, when some cores share it."""
    return seconds >= _LONG_SECONDS * cores


def announce(seconds: float, what: str, advice: str, cores: int) -> None:
    """Warn if `what` will take minutes, as some cores share its `seconds`."""
    if is_long(seconds, cores):
        on = f"{cores} cores" if cores > 1 else "one core"
        warn_at_once(f"{what} will take roughly {_duration(seconds / cores)} on {on}. {advice}")


@contextmanager
def admitted(cost: Cost, what: str, pool: Pool, comm: Communicator) -> Iterator[None]:
    """Refuse work that would not fit, announce it if it is long, and then let it run."""
    require_memory(cost.peak, what, comm.on_node, pool.new_threads)
    cores, was_told = pool.workers * comm.size, _IS_TOLD.get()
    if comm.rank == 0 and not was_told:
        announce(cost.seconds, what, cost.advice, cores)
    _IS_TOLD.set(was_told or is_long(cost.seconds, cores))
    try:
        with naming_shortage(what):
            yield
    finally:
        _IS_TOLD.set(was_told)


def _duration(seconds: float) -> str:
    """Return a time in words, to the one digit that an estimate has."""
    count, unit = (seconds / 60, "minute") if seconds < 5400 else (seconds / 3600, "hour")
    rounded = max(round(float(f"{count:.1g}")), 1)
    return f"{rounded:,} {unit}{'s' * (rounded > 1)}"
