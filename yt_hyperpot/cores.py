"""How many threads this process may run without crowding its node."""

import os
import re
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

# What the launchers of MPICH and Intel MPI, Open MPI, MVAPICH, Cray and Slurm tell each rank.
_RANKS_ON_NODE = (
    "MPI_LOCALNRANKS",
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)


def allowed_cores() -> int:
    """The cores that this process may use, but no more than its share of the launcher's."""
    own = _cores_of(0)
    if (ranks := _ranks_on_node()) == 1:
        return len(own)
    return max(min(len(own), len(own | _cores_of(os.getppid())) // ranks), 1)


def quiet_blas() -> AbstractContextManager[Any]:
    """Our matrices are small, and a BLAS's idle threads spin on the other ranks' cores."""
    controller = _blas_controller() if _ranks_on_node() > 1 else None
    return nullcontext() if controller is None else controller.limit(limits=1, user_api="blas")


@cache
def _blas_controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # it comes with the extra "mpi"
        return None
    return ThreadpoolController()


def _cores_of(process: int) -> set[int]:
    if not hasattr(os, "sched_getaffinity"):
        return set(range(os.cpu_count() or 1))
    try:
        return os.sched_getaffinity(process)
    except OSError:
        return set()


def _ranks_on_node() -> int:
    """Found with no collective call, since ranks may be at work on different outputs."""
    for name in _RANKS_ON_NODE:
        # Slurm writes "4(x2),3" for three nodes.
        if counts := re.findall(r"(?:^|,)(\d+)", os.environ.get(name, "")):
            return max(1, *map(int, counts))
    mpi = sys.modules.get("mpi4py.MPI")
    is_running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD.size if mpi is not None and is_running else 1
