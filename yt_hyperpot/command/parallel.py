"""Run a subcommand on all the ranks of an MPI job, of which only the first speaks."""

import io
import time
from collections.abc import Callable
from contextlib import ExitStack, redirect_stderr, redirect_stdout

import yt

from .messages import described, say
from .warnings import warnings_told

# How long a rank that has failed waits to see whether all have.
_PATIENCE_SECONDS = 10


def run_on_ranks(work: Callable[[], int]) -> int:
    """Return the exit status of some work. If it fails on only some ranks, end the whole job."""
    try:
        from mpi4py import MPI
    except ImportError as error:
        raise ValueError(
            "--parallel needs mpi4py, built for the MPI that started the ranks: pip install mpi4py"
        ) from error
    if not yt.enable_parallelism():
        say("warning", "There is only one rank. For more, start the command with mpiexec.")
        return work()
    # yt's own communicator may be left in the middle of a collective call.
    world, told = MPI.COMM_WORLD.Dup(), list[str]()

    def tell(warning: str) -> None:
        told.append(warning)
        say("warning", warning)

    try:
        with ExitStack() as stack:
            stack.enter_context(warnings_told(tell))
            for redirect in (redirect_stdout, redirect_stderr) if world.rank else ():
                stack.enter_context(redirect(io.StringIO()))
            status, fault = work(), ""
    except Exception as error:
        status, fault = 1, described(error)
    arrival, deadline = world.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not arrival.Test():
        if fault and time.monotonic() > deadline:
            say("error", f"On rank {world.rank}: {fault}")
            world.Abort(1)
        time.sleep(1e-3)
    statuses, faults, warnings = zip(*world.allgather((status, fault, told)), strict=True)
    if world.rank == 0:
        for warning in dict.fromkeys(text for own in warnings for text in own if text not in told):
            say("warning", warning)
        for text in dict.fromkeys(filter(None, faults)):
            say("error", text)
    # A launcher stops all ranks once one exits with an error, perhaps before the first has spoken.
    world.Barrier()
    return int(max(statuses))
