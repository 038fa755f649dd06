"""Which of yt's MPI ranks work on a dataset together, and how they agree on its files."""

import time
from collections.abc import Mapping
from typing import Any

from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import Communicator as YtCommunicator
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ...runtime.communicator import SERIAL, Communicator

_PATIENCE_SECONDS = 30


def communicator_for(options: Mapping[str, Any]) -> Communicator:
    """All ranks after `yt.enable_parallelism`; within `piter`, those that have this output.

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


def select_files_alike(ds: Any) -> None:
    """Have each rank choose a container's RAMSES files alone, and all come to the same list.

    yt drops a file that misses the container only if the rank has read that file's octs. Our ranks
    read different files, so yt's reductions would share out different lists, and count some cells
    twice. After 4.4, yt intersects the ranks' lists instead. That hangs if one rank reads alone,
    and loses files if the ranks read different containers.
    """
    index = ds.index
    is_parallel = any(each.size > 1 for each in communication_system.communicators)
    files = [f for f in getattr(index, "domains", ()) if hasattr(f, "_oct_handler_initialized")]
    if not (is_parallel and files) or "_identify_base_chunk" in vars(index):
        return
    identify = index._identify_base_chunk

    def identify_alone(container: Any) -> None:
        already_read = [file for file in files if file._oct_handler_initialized]
        shared, index.comm = index.comm, YtCommunicator(None)
        for file in already_read:
            file._oct_handler_initialized = False
        try:
            identify(container)
        finally:
            index.comm = shared
            for file in already_read:
                file._oct_handler_initialized = True

    index._identify_base_chunk = identify_alone
