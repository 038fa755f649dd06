"""How many threads this process may run without crowding its node."""

import math
import os
import re
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import TYPE_CHECKING

from .memory import cgroup_folders, kernel_text, number_after, threads_that_fit

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

# What the launchers of MPICH and Intel MPI, Open MPI, MVAPICH, Cray and Slurm tell each rank.
_RANKS_ON_NODE = (
    "MPI_LOCALNRANKS",
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)
_THREADS_ASKED_FOR = (
    # A list, with the outermost level first. See the OpenMP 5.1 specification, section 6.2.
    "OMP_NUM_THREADS",
    # Set only if the job gives --cpus-per-task. See the output variables in Slurm's sbatch(1).
    "SLURM_CPUS_PER_TASK",
)


def allowed_cores() -> int:
    """Return how many cores this process may use: no more than it was granted or asked for."""
    own, ranks = _cores_of(0), _ranks_on_node()
    limits = [len(own), _quota() / ranks, threads_that_fit()]
    if ranks > 1:
        limits.append(len(own | _cores_of(_launcher())) / ranks)
    for name in _THREADS_ASKED_FOR:
        limits.append(number_after(os.environ.get(name, "")) or math.inf)
    return max(int(min(limits)), 1)


def quiet_blas() -> AbstractContextManager[object]:
    """Return a context that keeps BLAS to one thread, if the cores are shared or limited.

    Our matrices are small, and BLAS's idle threads spin on others' cores or use up a quota.
    """
    is_limited = _ranks_on_node() > 1 or allowed_cores() < len(_cores_of(0))
    controller = _blas_controller() if is_limited else None
    return nullcontext() if controller is None else controller.limit(limits=1, user_api="blas")


@cache
def _blas_controller() -> "ThreadpoolController | None":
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


def _quota() -> float:
    """Return the cores' worth of time, rounded up, that this process's tightest cgroup allows."""
    cores = math.inf
    for folder in cgroup_folders("cpu"):
        # The quota, or "max", and the period: Linux's Documentation/admin-guide/cgroup-v2.rst.
        words = kernel_text(folder / "cpu.max").split()
        # Version 1 has a file for each, and -1 for none: Documentation/scheduler/sched-bwc.rst.
        if not words and (quota := kernel_text(folder / "cpu.cfs_quota_us").strip()).isdigit():
            words = [quota, kernel_text(folder / "cpu.cfs_period_us").strip()]
        if len(words) == 2 and all(word.isdigit() for word in words):
            cores = min(cores, math.ceil(int(words[0]) / int(words[1])))
    return cores


def _launcher() -> int:
    """Return the id of the process that launched the ranks, looking past any wrapper scripts.

    A wrapper would have this rank's own binding to cores. It was started with the launcher's
    variable, and the launcher itself was not.
    """
    name, process = next(filter(os.environ.get, _RANKS_ON_NODE), None), os.getppid()
    while name and f"\0{name}=" in "\0" + kernel_text(f"/proc/{process}/environ"):
        if not (parent := int(number_after(kernel_text(f"/proc/{process}/status"), "PPid:", 0))):
            break
        process = parent
    return process


def _ranks_on_node() -> int:
    """Return the number of MPI ranks on this node.

    It makes no collective call, since the ranks may be at work on different outputs.
    """
    for name in _RANKS_ON_NODE:
        # Slurm writes "4(x2),3" for three nodes.
        if counts := re.findall(r"(?:^|,)(\d+)", os.environ.get(name, "")):
            return max(1, *map(int, counts))
    mpi = sys.modules.get("mpi4py.MPI")
    is_running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD.size if mpi is not None and is_running else 1
