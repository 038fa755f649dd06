"""The limits on memory and cores that a batch job sets, on mocked files of the kernel's."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.runtime import memory, processors, threads

GIB = 2**30
V2 = "0::/job/step\n"
V1 = "5:cpuset:/other\n4:memory:/job/step\n2:cpu,cpuacct:/job/step\n0::/\n"


@pytest.fixture
def system(monkeypatch):
    """Gives the process 64 cores, 256 GiB and these files, named from /sys/fs/cgroup."""
    read_text = Path.read_text

    def mock(memberships="", files=(), **variables):
        texts = {"/proc/self/cgroup": memberships, "/proc/meminfo": f"MemAvailable: {2**28} kB\n"}
        texts |= dict(files)
        texts = {Path("/sys/fs/cgroup", name): f"{text}\n" for name, text in texts.items() if text}

        def read(path, *arguments, **keywords):
            if path.parts[1:2] not in (("proc",), ("sys",)):
                return read_text(path, *arguments, **keywords)
            if path not in texts:
                raise FileNotFoundError(path)
            return texts[path].replace("\n\n", "\n")

        monkeypatch.setattr(Path, "read_text", read)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
        monkeypatch.setattr(os, "environ", variables)

    return mock


def group_v2(folder, most="max", high="max", held=1, active=0, inactive=0):
    """Sizes are in GiB."""
    most, high = (size if size == "max" else size * GIB for size in (most, high))
    return {
        f"{folder}/memory.max": most,
        f"{folder}/memory.high": high,
        f"{folder}/memory.current": (held + active + inactive) * GIB,
        f"{folder}/memory.stat": f"file {99 * GIB}\ninactive_file {inactive * GIB}\n"
        f"active_file {active * GIB}",
    }


GROUP_V1 = {
    "memory/job/memory.limit_in_bytes": 16 * GIB,
    "memory/job/memory.usage_in_bytes": 15 * GIB,
    "memory/job/memory.stat": "inactive_file 0\nactive_file 0\n"
    f"total_inactive_file {2 * GIB}\ntotal_active_file {12 * GIB}",
}


@pytest.mark.parametrize(
    ("memberships", "files", "expected"),
    [
        ("", {}, 256),
        (V2, group_v2("job/step"), 256),
        (V2, group_v2("job/step", most=16, active=12, inactive=2), 15),
        (V2, group_v2("job/step", most=16, high=8, active=3), 7),
        (V2, group_v2("job/step", high=8, held=9), 0),
        (V2, group_v2("job/step", most=16) | group_v2("job", high=12, held=5), 7),
        (V2, group_v2(".", most=4), 3),
        (V2, group_v2("job", most=4) | {"job/memory.stat": ""}, 3),
        (V1, GROUP_V1, 15),
    ],
)
def test_memory_is_the_room_under_the_tightest_limit(system, memberships, files, expected):
    system(memberships, files)
    assert memory.available_bytes() == expected * GIB
    assert memory.available_bytes(4) == expected * GIB / 4


def test_the_default_threads_leave_most_of_a_limit_on_addresses(system):
    system(files={"/proc/self/limits": f"Max address space  {4 * GIB}  {4 * GIB}  bytes"})
    assert processors.allowed_cores() == 9
    memory.require_memory(3 * GIB, "This", new_threads=8)
    with pytest.raises(memory.NotEnoughMemoryError, match="the space of 63 more threads"):
        memory.require_memory(GIB, "This", new_threads=63)


def test_no_thread_starts_without_the_address_space_for_it(system, monkeypatch):
    monkeypatch.setattr(threads, "_TEAM_SIZES", {1})
    for limit, most in ((GIB // 8, 1), (GIB // 2, 3), (8 * GIB, 6)):
        system(files={"/proc/self/limits": f"Max address space  {limit}  {limit}  bytes"})
        assert threads.Pool(6).map(abs, range(-9, 0)) == list(range(9, 0, -1))
        assert threads.Pool(6).new_threads == 6 - most


def test_the_refusal_names_the_limit_and_its_override_works(system, monkeypatch):
    system(V2, group_v2("job", most=16, high=1), YT_HYPERPOT_IGNORE_MEMORY_LIMIT="0")
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    density, edges = np.ones((4, 4, 4)), dict.fromkeys("xyz", np.linspace(0, 1, 5))
    with pytest.raises(MemoryError, match=r"job.memory\.high.*YT_HYPERPOT_IGNORE_MEMORY_LIMIT=1"):
        hp.potential(density, edges)
    monkeypatch.setenv("YT_HYPERPOT_IGNORE_MEMORY_LIMIT", "1")
    assert hp.potential(density, edges).max() < 0
    # Engines that can trade speed for memory must go on doing so.
    assert memory.available_bytes() == 0


def quota_v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 50_000}


@pytest.mark.parametrize(
    ("memberships", "files", "variables", "expected"),
    [
        (V2, {"job/step/cpu.max": "max 100000"}, {}, 64),
        (V2, {"job/step/cpu.max": "250000 100000"}, {}, 3),
        (V2, {"job/step/cpu.max": "10000 100000"}, {}, 1),
        (V2, {"job/step/cpu.max": "800000 100000", "job/cpu.max": "100000 25000"}, {}, 4),
        (V2, {"cpu.max": "1200000 100000"}, {"MPI_LOCALNRANKS": "4"}, 3),
        (V1, quota_v1("cpu/job/step", -1), {}, 64),
        (V1, quota_v1("cpu/job/step", -1) | quota_v1("cpu/job", 300_000), {}, 6),
        (V1, quota_v1("cpu,cpuacct/job/step", 100_000), {}, 2),
        ("", {}, {"SLURM_CPUS_PER_TASK": "8"}, 8),
        ("", {}, {"SLURM_CPUS_PER_TASK": "8", "SLURM_STEP_TASKS_PER_NODE": "4"}, 8),
        ("", {}, {"SLURM_CPUS_PER_TASK": "8", "OMP_NUM_THREADS": "4,2"}, 4),
        ("", {}, {"OMP_NUM_THREADS": "500"}, 64),
        *(("", {}, {"OMP_NUM_THREADS": text}, 64) for text in ("", "0", "-2", "many")),
    ],
)
def test_threads_keep_to_quotas_and_requests(system, memberships, files, variables, expected):
    system(memberships, files, **variables)
    assert processors.allowed_cores() == expected


@pytest.mark.parametrize("wrappers", [0, 1, 2])
@pytest.mark.parametrize(
    ("variable", "value", "own", "launcher", "expected"),
    [
        ("NO_LAUNCHER", "4", 6, 64, 6),
        ("MPI_LOCALNRANKS", "4", 64, 64, 16),
        ("MPI_LOCALNRANKS", "3", 2, 2, 1),
        ("MPI_LOCALNRANKS", "8", 16, 16, 2),
        ("OMPI_COMM_WORLD_LOCAL_SIZE", "8", 4, 64, 4),
        ("OMPI_COMM_WORLD_LOCAL_SIZE", "8", 16, 128, 16),
        ("OMPI_COMM_WORLD_LOCAL_SIZE", "16", 32, 64, 4),
        ("SLURM_STEP_TASKS_PER_NODE", "4(x20),3", 32, 32, 8),
    ],
)
def test_threads_leave_room_for_the_nodes_other_ranks(
    system, monkeypatch, variable, value, own, launcher, expected, wrappers
):
    # The wrappers, then the launcher, then a shell that may use the whole host.
    ancestors = range(os.getppid(), os.getppid() + wrappers + 2)
    files = {f"/proc/{process}/status": f"PPid:\t{process + 1}" for process in ancestors}
    files |= {f"/proc/{p}/environ": f"HOME=/\0{variable}={value}\0" for p in ancestors[:wrappers]}
    system(files=files, **{variable: value})
    counts = {ancestors[-2]: launcher, ancestors[-1]: 512}
    monkeypatch.setattr(
        os, "sched_getaffinity", lambda process: set(range(counts.get(process, own)))
    )
    assert processors.allowed_cores() == expected


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc")
def test_the_launcher_is_found_behind_a_real_wrapper():
    code = """
import os
from yt_hyperpot.runtime.processors import allowed_cores
asked, original = [], os.sched_getaffinity
os.sched_getaffinity = lambda process: asked.append(process) or original(process)
allowed_cores()
print(*set(asked) - {0})
"""
    wrapper = ["sh", "-c", '"$@"; true', "sh", sys.executable, "-c", code]
    found = subprocess.check_output(wrapper, env=os.environ | {"MPI_LOCALNRANKS": "2"})
    assert int(found) == os.getpid()
