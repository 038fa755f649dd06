"""Run a subcommand on all the ranks of an MPI job, of which only the first speaks."""

import io
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from functools import partial
from typing import Any

import yt

from .messages import described, say
from .warnings import warnings_told

# How long a rank that has failed waits to see whether all have.
_PATIENCE_SECONDS = 10


OnFault = Callable[[str], None]
"""What work calls with the text of an error, before it goes on in spite of it."""


def run_on_ranks(work: Callable[[OnFault], int]) -> int:
    """Return the exit status of some work. If it fails on only some ranks, end the whole job."""
    try:
        from mpi4py import MPI
    except ImportError as error:
        raise ValueError(
            "--parallel needs mpi4py, built for the MPI that started the ranks: pip install mpi4py"
        ) from error
    if not yt.enable_parallelism():
        say("warning", "There is only one rank. For more, start the command with mpiexec.")
        return work(alone)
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
            status, fault = work(partial(_meet, MPI.COMM_WORLD.Dup())), ""
    except Exception as error:
        status, fault = 1, described(error)
    _meet(world, fault)
    statuses, faults, warnings = zip(*world.allgather((status, fault, told)), strict=True)
    if world.rank == 0:
        for warning in dict.fromkeys(text for own in warnings for text in own if text not in told):
            say("warning", warning)
        for text in dict.fromkeys(filter(None, faults)):
            say("error", text)
    # A launcher stops all ranks once one exits with an error, perhaps before the first has spoken.
    world.Barrier()
    return int(max(statuses))


def alone(fault: str) -> None:
    """Do nothing about a fault, as no other rank waits for this one."""


def _meet(world: Any, fault: str) -> None:
    """Wait for all ranks. After a fault, end the job if they do not come, as they wait for us."""
    arrival, deadline = world.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not arrival.Test():
        if fault and time.monotonic() > deadline:
            with redirect_stderr(sys.__stderr__):
                say("error", f"On rank {world.rank}: {fault}")
            world.Abort(1)
        time.sleep(1e-3)
