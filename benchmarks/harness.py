"""Clocks, and the threads and memory of the benchmarks' processes."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

THREADS = 2
ADDRESS_SPACE = 20 * 10**9

Result = TypeVar("Result")


def limit_threads(count: int) -> None:
    """Give peers and the BLAS as many threads as we have. Call it before they are loaded."""
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = str(count)


def limit_address_space() -> None:
    """As `ulimit -v` would, so that a greedy peer fails alone. A tighter limit stays."""
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    # macOS does not enforce this limit, and may refuse it.
    if sys.platform != "darwin" and (soft == resource.RLIM_INFINITY or soft > ADDRESS_SPACE):
        resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, hard))


def timed(call: Callable[..., Result], *arguments: Any, **keywords: Any) -> tuple[float, Result]:
    """(seconds, result) of one call."""
    start = time.perf_counter()
    result = call(*arguments, **keywords)
    return time.perf_counter() - start, result


def best_within(
    seconds: float, call: Callable[..., Result], *arguments: Any, **keywords: Any
) -> tuple[float, Result]:
    """(seconds, result) of the fastest of up to three calls; none starts after `seconds`."""
    first, result = timed(call, *arguments, **keywords)
    times = [first]
    while len(times) < 3 and sum(times) < seconds:
        times.append(timed(call, *arguments, **keywords)[0])
    return min(times), result


def peak_bytes() -> int:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def in_fresh_process(
    call: Callable[..., Result], *arguments: Any, threads: int = THREADS
) -> Result:
    """Run a function where it has the peak memory to itself, and no earlier call's caches."""
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, limit_threads, (threads,)) as pool:
        return pool.submit(call, *arguments).result()
