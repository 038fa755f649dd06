"""Keep the last whole mesh's set-up, for its other quantities and for the next output."""

import threading
import weakref

from yt.data_objects.static_output import Dataset
from yt.geometry.geometry_handler import Index

from ..cache import problem_key
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import Quantity
from ..engines.plans import Plan, PreparedEngine
from ..runtime.communicator import Communicator


class _LastSetUp:
    """The engine of the last whole mesh that was solved on.

    It is freed with its dataset, unless an earlier dataset had the same mesh. Then this is a time
    series, and it stays until another mesh takes its place.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._key: tuple[bytes, int, Communicator] | None = None
        self._engine: PreparedEngine | None = None
        self._owner: weakref.ref[Index] | None = None
        self._caller = threading.local()

    def __call__(
        self, ds: Dataset, problem: Problem, execution: Execution, quantity: Quantity
    ) -> PreparedEngine:
        index = ds.index  # yt often hands out proxies of the dataset itself
        key = problem_key(problem, execution.pool), execution.pool.workers, execution.comm
        self._caller.on_progress = execution.pool.on_progress
        with self._lock:
            if key != self._key:
                self._key, self._engine, self._owner = key, None, weakref.ref(index, self._free)
            elif self._owner is not None and self._owner() is not index:
                self._owner = None
            engine = self._engine
            # Ranks free their datasets at different times, but must set up together.
            if not execution.comm.all(engine) or engine is None:
                engine = self._engine = None
                # An engine outlives the progress bar of its first solve.
                relayed = execution.reporting_to(self._advance)
                engine = self._engine = Plan(problem, relayed, quantity).set_up()
            return engine

    def _advance(self, fraction: float) -> None:
        if on_progress := getattr(self._caller, "on_progress", None):
            on_progress(fraction)

    def _free(self, owner: "weakref.ref[Index]") -> None:
        if owner is self._owner:
            self._engine = None


shared_set_up = _LastSetUp()
