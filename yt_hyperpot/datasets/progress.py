"""Show yt's progress bar during a long solve."""

import time
from collections.abc import Callable

from yt.funcs import get_pbar

Progress = Callable[[float], None] | None
"""A function that is told each further fraction of a solve that is done, if anyone is watching."""


class ProgressBar:
    """yt's progress bar, which appears only once a solve has proved to be long."""

    DELAY_SECONDS = 2.0

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._done = 0.0
        self._shown: int | None = None
        self._bar = None

    def advance(self, fraction: float) -> None:
        """Add a fraction of the whole to what is done."""
        self._done += fraction
        if self._bar is None and time.monotonic() - self._start > self.DELAY_SECONDS:
            self._bar = get_pbar("Solving for self-gravity", 100)
        percent = min(round(100 * self._done), 100)
        # Until it first moves, the bar is drawn again at every update, which floods a job's log.
        if self._bar is not None and percent != self._shown:
            self._bar.update(percent)
            self._shown = percent

    def close(self) -> None:
        """Take the bar down, if it appeared."""
        if self._bar is not None:
            self._bar.finish()
