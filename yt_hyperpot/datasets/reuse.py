"""Keep the last whole mesh's set-up, for its other quantities and for the next output."""

import threading
import weakref
from dataclasses import replace
from typing import Any

from ..cache import problem_key
from ..core.problem import Problem
from ..engines.plans import Plan, Solve
from ..runtime.communicator import Communicator
from ..runtime.threads import Pool


class _LastSetUp:
    """It is freed with its dataset, unless an earlier dataset had the same mesh: then this is a
    time series, and it stays until another mesh takes its place."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._key: tuple[bytes, int, Communicator] | None = None
        self._solve: Solve | None = None
        self._owner: weakref.ref[Any] | None = None
        self._caller = threading.local()

    def __call__(self, ds: Any, problem: Problem) -> Solve:
        index = ds.index  # yt often hands out proxies of the dataset itself
        key = problem_key(problem), problem.pool.workers, problem.comm
        self._caller.on_progress = problem.pool.on_progress
        with self._lock:
            if key != self._key:
                self._key, self._solve, self._owner = key, None, weakref.ref(index, self._free)
            elif self._owner is not None and self._owner() is not index:
                self._owner = None
            solve = self._solve
            # Ranks free their datasets at different times, but must set up together.
            if not problem.comm.all(solve) or solve is None:
                solve = self._solve = None
                solve = self._solve = Plan(self._relayed(problem)).set_up()
            return solve

    def _relayed(self, problem: Problem) -> Problem:
        """An engine outlives the progress bar of its first solve."""
        return replace(problem, pool=Pool(problem.pool.workers, self._advance))

    def _advance(self, fraction: float) -> None:
        if on_progress := getattr(self._caller, "on_progress", None):
            on_progress(fraction)

    def _free(self, owner: "weakref.ref[Any]") -> None:
        if owner is self._owner:
            self._solve = None


shared_set_up = _LastSetUp()
