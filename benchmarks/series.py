"""A hundred outputs on one mesh, and a hit in the cache beside reading the density."""

import gc
import tempfile

import numpy as np

from . import catalogue
from .cases import Grid
from .harness import in_fresh_process, peak_bytes
from .measuring import Reference, reference
from .pages import Table
from .yt_reads import DENSITY, POTENTIAL, error_of, load, timed_read

_CYLINDER = {"r": (0.5, 2), "z": (-0.3, 0.4), "theta": (0, 2 * np.pi)}


def _read_outputs(case: Grid, count: int, exact: Reference) -> tuple[list[float], float]:
    seconds, peaks, box = [], [], np.array(list(_CYLINDER.values()))
    for remaining in reversed(range(count)):
        # The last has the case's own density, whose exact potential is known.
        random = np.random.default_rng(remaining)
        density = random.lognormal(0, 1, case.shape) if remaining else case.density()
        ds = load(density, bbox=box, geometry="cylindrical")
        seconds.append(timed_read(ds, POTENTIAL))
        gc.collect()  # yt's datasets hold cycles
        peaks.append(peak_bytes() / 1e9)
    return [seconds[0], np.median(seconds[2:]), peaks[9], peaks[-1]], error_of(ds, exact)


def outputs(quick: bool) -> Table:
    shape, count = ((8, 4, 16), 10) if quick else ((96, 32, 128), 100)
    axes = zip(_CYLINDER.items(), shape, strict=True)
    case = Grid("cylindrical", {name: np.linspace(*ends, n + 1) for (name, ends), n in axes})
    figures, error = in_fresh_process(_read_outputs, case, count, reference(case))
    table = Table(
        ("first output (s)", "later ones (s)", "peak after ten (GB)", "after all (GB)", "error")
    )
    table.add(*(f"{value:.2f}" for value in figures), f"{error:.0e}")
    return table


def _read_through_cache(case: Grid, exact: Reference) -> tuple[list[float], float]:
    density, seconds = case.density(), []
    with tempfile.TemporaryDirectory() as folder:
        for field in (DENSITY, DENSITY, POTENTIAL, POTENTIAL, POTENTIAL):
            ds = load(density, nprocs=64)
            seconds.append(timed_read(ds, field, cache=folder))
        return [min(seconds[:2]), seconds[2], min(seconds[3:])], error_of(ds, exact)


def cache(quick: bool) -> Table:
    case = catalogue.mesh("uniform", quick)
    seconds, error = in_fresh_process(_read_through_cache, case, reference(case))
    table = Table(
        ("density alone (s)", "ψ, solved and written (s)", "ψ from the cache (s)", "error")
    )
    table.add(*(f"{value:.2f}" for value in seconds), f"{error:.0e}")
    return table


TABLES = {"series": outputs, "cache": cache}
