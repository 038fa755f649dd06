"""Allocation, and the refusal of a solve that the operating system would have to end."""

import ctypes
import functools
import math
import mmap
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.linalg

from .._typing import Floats

_OVERRIDE = "YT_HYPERPOT_IGNORE_MEMORY_LIMIT"
# (limits, usage, page cache within the usage) of a cgroup. The kernel reclaims active page cache
# as well as inactive, and throttles a job above memory.high. See Linux's
# Documentation/admin-guide/cgroup-v2.rst, "Memory Interface Files".
_CGROUP_V2 = ("memory.max", "memory.high"), "memory.current", ("inactive_file", "active_file")
# "total_" counts the groups below too. See memory.stat in admin-guide/cgroup-v1/memory.rst.
_CGROUP_V1 = (
    ("memory.limit_in_bytes",),
    "memory.usage_in_bytes",
    ("total_inactive_file", "total_active_file"),
)
_WAYS_OUT = "Free some memory, use a larger machine, or solve on fewer cells."
_ALWAYS_FITS = 2**24
# Address space that holds next to no memory, but counts under ulimit -v, as measured on Linux.
# numpy's and scipy's OpenBLAS each map 32 MiB at their first use, and end the process if they
# cannot. A thread has such a buffer too, a stack of 8 MiB, and a heap of 64 MiB from glibc.
_SPACE_OF_BLAS, _SPACE_OF_A_THREAD = 2**26, (32 + 8 + 64) * 2**20
_POPULATE_WRITE = 23


class NotEnoughMemoryError(MemoryError, ValueError):
    """The error for a solve that needs more memory than this process can get.

    It is raised before the memory is taken, and is both a MemoryError and a ValueError. The
    environment variable ``YT_HYPERPOT_IGNORE_MEMORY_LIMIT=1`` switches the check off.

    Examples
    --------
    >>> import numpy as np
    >>> import yt_hyperpot as hp
    >>> try:
    ...     hp.Solver({axis: np.arange(100_001) for axis in "xyz"})
    ... except MemoryError as error:
    ...     print(type(error).__name__)
    NotEnoughMemoryError
    """


def require_memory(needed: float, what: str, sharers: int = 1, new_threads: int = 0) -> None:
    """Refuse `what` if its `needed` bytes do not fit, unless the user has switched that off.

    `sharers` processes on this machine are about to take as much each, and this one is about to
    start `new_threads`.
    """
    if _is_overridden():
        return
    _map_buffers_of_blas()
    if needed <= _ALWAYS_FITS:
        return
    left_by_threads = max(_address_space_room(new_threads), 0)
    if needed > (available := min(available_bytes(sharers), left_by_threads)):
        rooms = _rooms(sharers, new_threads)
        tightest = min(rooms, key=rooms.__getitem__)
        shared = f" to each of the node's {sharers} ranks" if sharers > 1 else ""
        raise NotEnoughMemoryError(
            f"{what} needs about {needed / 1e9:,.2f} GB of memory, but only "
            f"{available / 1e9:,.2f} GB is available{shared} ({tightest}). "
            f"{_WAYS_OUT} To try all the same, set the environment variable {_OVERRIDE}=1."
        )


@contextmanager
def naming_shortage(what: str) -> Iterator[None]:
    """Raise the same error if work that has started is denied memory, as when others take it."""
    try:
        yield
    except NotEnoughMemoryError:
        raise
    except MemoryError as error:
        raise NotEnoughMemoryError(f"{what} ran out of memory on the way. {_WAYS_OUT}") from error


def available_bytes(sharers: int = 1) -> float:
    """Return the bytes free under the tightest limit: the machine's, the job's or the process's.

    `sharers` processes on this machine are about to take as much each.
    """
    return max(min(_rooms(sharers).values()), 0)


def threads_that_fit() -> float:
    """Return how many threads would take at most a quarter of the limit of ulimit -v."""
    return max(_address_space_limit() / 4 / _SPACE_OF_A_THREAD, 1)


def room_for_threads() -> float:
    """Return how many more threads would take at most half of what ulimit -v leaves."""
    return math.inf if _is_overridden() else max(_address_space_room(0), 0) / 2 / _SPACE_OF_A_THREAD


def cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of all above it, whose limits apply too."""
    for membership in kernel_text("/proc/self/cgroup").splitlines():
        _, controllers, group = membership.split(":", 2)
        # Version 2 has one tree, with no list. Version 1 may mount several controllers together.
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for mount in {controllers, controllers and controller}:
                yield from (Path("/sys/fs/cgroup", mount, part) for part in (own, *own.parents))


def kernel_text(path: str | Path) -> str:
    """Return the text of a file under /proc or /sys, or "" if the system has no such file."""
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def number_after(text: str, label: str = "", default: float = math.inf) -> float:
    """Return the number after `label` at the start of a line, or the default, as for "max"."""
    found = re.search(rf"^{re.escape(label)}[ \t]*(\d+)", text, re.MULTILINE)
    return float(found[1]) if found else default


def _is_overridden() -> bool:
    return os.environ.get(_OVERRIDE, "").strip().lower() not in ("", "0", "false", "no", "off")


@functools.cache
def _map_buffers_of_blas() -> None:
    """Under ulimit -v, let OpenBLAS take its buffers now, as it would end the process later."""
    room, needed = _address_space_room(0), _SPACE_OF_BLAS + _ALWAYS_FITS
    if room < needed:
        raise NotEnoughMemoryError(
            f"Any solve needs about {needed / 1e9:.2f} GB of address space, "
            f"but the limit of ulimit -v leaves {max(room, 0) / 1e9:.2f} GB. Raise that limit."
        )
    if math.isfinite(room):
        # Much smaller matrices would need no buffer.
        matrix = np.ones((256, 256))
        scipy.linalg.qr(matrix @ matrix, mode="r")


def _rooms(sharers: int, new_threads: int = 0) -> dict[str, float]:
    """Return the bytes left under each limit, by the limit's name."""
    shared = {"the machine's free memory": _machine_room(), **dict(_cgroup_rooms())}
    rooms = {name: room / sharers for name, room in shared.items()}
    threads = f", less the space of {new_threads} more threads" if new_threads else ""
    return rooms | {f"the limit of ulimit -v{threads}": _address_space_room(new_threads)}


def _machine_room() -> float:
    room = 1024 * number_after(kernel_text("/proc/meminfo"), "MemAvailable:")
    if math.isinf(room) and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return room


def _address_space_limit() -> float:
    return number_after(kernel_text("/proc/self/limits"), "Max address space")


def _address_space_room(new_threads: int) -> float:
    limit = _address_space_limit() - _SPACE_OF_A_THREAD * new_threads
    return limit - 1024 * number_after(kernel_text("/proc/self/status"), "VmSize:", 0)


def _cgroup_rooms() -> Iterator[tuple[str, float]]:
    for folder in cgroup_folders("memory"):
        for limits, usage, caches in (_CGROUP_V2, _CGROUP_V1):
            if used := kernel_text(folder / usage):
                statistics = kernel_text(folder / "memory.stat")
                held = number_after(used, default=0) - sum(
                    number_after(statistics, c, 0) for c in caches
                )
                for limit in (folder / name for name in limits):
                    yield f"the limit in {limit}", number_after(kernel_text(limit)) - max(held, 0)


def populate(values: np.ndarray) -> None:
    """Ask Linux for all of an array's pages at once, which beats a fault for each small one."""
    if sys.platform == "linux":
        start = values.ctypes.data // mmap.PAGESIZE * mmap.PAGESIZE
        length = values.ctypes.data + values.nbytes - start
        # An older kernel refuses, and nothing is lost.
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(length), _POPULATE_WRITE)


def aligned(*shape: int) -> Floats:
    """Return an empty array of doubles that starts on a cache line."""
    size = math.prod(shape)
    padded = np.empty(size + 8)
    start = -padded.ctypes.data % 64 // 8
    return padded[start : start + size].reshape(shape)
