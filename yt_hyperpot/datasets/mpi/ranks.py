"""Which of yt's MPI ranks work on a dataset together."""

import threading
import time
from collections.abc import Mapping

import numpy as np
from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ...runtime.communicator import SERIAL, Communicator
from ...runtime.meeting import Meetings

# How long a rank waits before it says so.
_PATIENCE_SECONDS = 30
_MEETINGS = Meetings(seconds=5)


def communicator_for(options: Mapping[str, object]) -> Communicator:
    """Return the ranks that solve together: all of yt's, or in `piter` those with this output."""
    if is_for_one_rank(options):
        return SERIAL
    return _all_ranks("add their gravity fields", "precompute=()")


def is_for_one_rank(options: Mapping[str, object]) -> bool:
    """Return whether options name a source, often the rank's own clump, or no precomputing."""
    names = options.get("precompute")
    is_lazy = isinstance(names, list | tuple | set) and not names
    return is_lazy or options.get("source") is not None


def ranks_in_call(collective: object, purpose: str, is_likely: bool = True) -> Communicator:
    """Return the ranks that share a call which a script may also make on only some of them.

    Parameters
    ----------
    collective : bool or None
        The caller's word on whether all ranks make the call. With None, they find out.
    purpose : str
        What the call does, as in "the ranks compare DD0001".
    is_likely : bool
        False if it is not worth waiting to find out.
    """
    if not (collective is None or isinstance(collective, bool | np.bool_)):
        raise TypeError(f"collective must be True, False or None, not {collective!r}.")
    if collective:
        return _all_ranks(purpose, "collective=False")
    current = communication_system.communicators[-1]
    is_main = threading.current_thread() is threading.main_thread()
    if collective is not None or not (is_likely and is_main and _has_other_ranks()):
        return SERIAL
    from ...runtime.mpi import MpiCommunicator, ranks_within

    # yt's outermost communicator is its own, unlike MPI's world, and is never freed.
    channel, members = next(
        (outer.comm, members)
        for outer in communication_system.communicators
        if outer.comm is not None and (members := ranks_within(current.comm, outer.comm))
    )
    if _MEETINGS.meet(channel, members, purpose):
        return MpiCommunicator.of(current.comm)
    if _MEETINGS.failures == 1:
        ytLogger.warning(
            "Not all ranks came to %s, so this one works alone. Pass collective=True where "
            "all ranks make a call, and collective=False to skip the wait.",
            purpose,
        )
    return SERIAL


def _has_other_ranks() -> bool:
    if communication_system.communicators[-1].size == 1:
        return False
    from ...runtime.mpi import is_running

    return is_running()


def _all_ranks(purpose: str, way_out: str) -> Communicator:
    if not _has_other_ranks():
        return SERIAL
    from ...runtime.mpi import MpiCommunicator

    current = communication_system.communicators[-1].comm
    arrival, deadline = current.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not arrival.Test():
        time.sleep(1e-4)
        if time.monotonic() > deadline:
            ytLogger.warning(
                "Still waiting for the other ranks to %s. If they never will, pass %s to work on "
                "this rank alone.",
                purpose,
                way_out,
            )
            arrival.Wait()
    return MpiCommunicator.of(current)
