"""Which of yt's MPI ranks work on a dataset together."""

import time
from collections.abc import Mapping

from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ...runtime.communicator import SERIAL, Communicator

_PATIENCE_SECONDS = 30


def communicator_for(options: Mapping[str, object]) -> Communicator:
    """Return the ranks that solve together: all of yt's, or in `piter` those with this output.

    A rank is alone with a source, which is often its own clump, or with nothing to precompute.
    """
    current, names = communication_system.communicators[-1], options.get("precompute")
    is_lazy = isinstance(names, list | tuple | set) and not names
    if current.size == 1 or is_lazy or options.get("source") is not None:
        return SERIAL
    from ...runtime.mpi import MpiCommunicator

    arrival, deadline = current.comm.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not arrival.Test():
        time.sleep(1e-4)
        if time.monotonic() > deadline:
            ytLogger.warning(
                "Still waiting for the other ranks to add their gravity fields. If they never "
                "will, pass precompute=() to solve on this rank alone."
            )
            arrival.Wait()
    return MpiCommunicator.of(current.comm)
