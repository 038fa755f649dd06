"""What the benchmarks share: timing, peak memory, and Markdown rows."""

import multiprocessing
import os
import resource
import sys
import time

THREADS = 2
# ∫ dV / d over a unit cube, at its centre.
CUBE_CENTRE = 2.3800773639795536
# Set before numba or a BLAS is loaded, so that peers get the same threads as we do.
for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = str(THREADS)


def timed(function, *arguments, **keywords):
    """(seconds, result) of one call."""
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - start, result


def best_of(count, function, *arguments, **keywords):
    """(seconds, result) of the fastest of several calls."""
    runs = (timed(function, *arguments, **keywords) for _ in range(count))
    return min(runs, key=lambda run: run[0])


def peak_bytes():
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def in_fresh_process(function, *arguments):
    """Run a function where it has the peak memory to itself."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, arguments)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
