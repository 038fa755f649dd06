"""Allocation, and the refusal of a solve that the operating system would have to end."""

import ctypes
import math
import mmap
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ._typing import Floats

# (mount point, limit, usage, reclaimable part of the usage) in cgroups v2 and v1
_CGROUP_V2 = ("/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file")
_CGROUP_V1 = (
    "/sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    "total_inactive_file",
)
_ALWAYS_FITS = 2**24
_POPULATE_WRITE = 23


class NotEnoughMemoryError(MemoryError, ValueError):
    """The solve needs more memory than this process can get."""


def require_memory(needed: float, what: str, sharers: int = 1) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_bytes(sharers)):
        raise NotEnoughMemoryError(
            f"{what} needs about {needed / 1e9:,.2f} GB of memory, but only "
            f"{max(available, 0) / 1e9:,.2f} GB is available. Free some memory, use a larger "
            "machine, or solve on fewer cells."
        )


def available_bytes(sharers: int = 1) -> float:
    """The tightest of the machine's, the batch job's and the process's limits.

    `sharers` processes on this machine are about to take as much each.
    """
    return min(min([_machine_room(), *_cgroup_room()]) / sharers, _address_space_room())


def _number_after(path: str | Path, label: str = "") -> float:
    """The number that follows `label` in a file of the kernel's; infinity if there is none."""
    try:
        for line in Path(path).read_text().splitlines():
            if line.startswith(label):
                return float(line.removeprefix(label).split()[0])
    except (OSError, ValueError):
        pass
    return math.inf


def _machine_room() -> float:
    room = 1024 * _number_after("/proc/meminfo", "MemAvailable:")
    if math.isinf(room) and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return room


def _address_space_room() -> float:
    limit = _number_after("/proc/self/limits", "Max address space")
    used = 1024 * _number_after("/proc/self/status", "VmSize:")
    return limit - used if math.isfinite(used) else limit


def _cgroup_room() -> Iterator[float]:
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        mount, limit, usage, reclaimable = _CGROUP_V1 if controllers else _CGROUP_V2
        own = Path(group.lstrip("/"))
        for folder in (Path(mount, part) for part in (own, *own.parents)):
            used = _number_after(folder / usage)
            cached = _number_after(folder / "memory.stat", reclaimable)
            if math.isfinite(used + cached):
                yield _number_after(folder / limit) - used + cached


def populate(values: np.ndarray) -> None:
    """Ask Linux for all of an array's pages at once, which beats a fault for each small one."""
    if sys.platform == "linux":
        start = values.ctypes.data // mmap.PAGESIZE * mmap.PAGESIZE
        length = values.ctypes.data + values.nbytes - start
        # An older kernel refuses, and nothing is lost.
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(length), _POPULATE_WRITE)


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line."""
    size = math.prod(shape)
    padded = np.empty(size + 8)
    start = -padded.ctypes.data % 64 // 8
    return padded[start : start + size].reshape(shape)
