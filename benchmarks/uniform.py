"""Uniform meshes beside convolutions by ducc0 and SciPy, as arrays and through yt."""

from dataclasses import replace
from functools import cache

from . import catalogue, fft_peers, peers
from .cases import Grid
from .harness import in_fresh_process
from .measuring import Measurement, Reference, by_threads, our_solve, race, reference, solved
from .pages import Table
from .yt_reads import DENSITY, POTENTIAL, error_of, load, timed_read

_ISOLATED = {
    "ducc0, axis by axis": fft_peers.ducc_by_axes,
    "ducc0, a plane at a time": fft_peers.ducc_by_planes,
}
_PERIODIC = {"ducc0, a transform each way": fft_peers.ducc_periodic}


@cache
def beside_ducc(case: Grid) -> tuple[Measurement, dict[str, Measurement]]:
    """Our solve and each of ducc0's, in turns on one thread."""
    set_ups = _PERIODIC if case.options else _ISOLATED
    others = [peers.fft_solve(set_up, case, 1) for set_up in set_ups.values()]
    ours, *theirs = race(case, [our_solve(case, 1), *others], 20)
    return ours, dict(zip(set_ups, theirs, strict=True))


def one_thread(quick: bool) -> Table:
    table = Table(
        (
            *("mesh", "compared with", "peer's time (s)", "yt_hyperpot's time (s)", "speed-up"),
            *("peer's error", "yt_hyperpot's error"),
        )
    )
    cube, prime = catalogue.mesh("uniform", quick), catalogue.mesh("uniform", quick, 251)
    periodic = (replace(case, options={"boundary": "periodic"}) for case in (cube, prime))
    for case in (cube, *periodic):
        ours, theirs = beside_ducc(case)
        label = f"{catalogue.cubed(case)}, {case.options.get('boundary', 'isolated')}"
        for name, peer in theirs.items():
            times = f"{peer.repeat:.2f}", f"{ours.repeat:.2f}", f"{peer.repeat / ours.repeat:.2f}"
            table.add(label, name, *times, f"{peer.error:.0e}", f"{ours.error:.0e}")
    return table


def arrays(quick: bool) -> Table:
    case, large = catalogue.mesh("uniform", quick), catalogue.mesh("uniform", quick, 512)
    shape = catalogue.cubed(case)
    table = Table(("method", "first call (s)", "repeat (s)", "peak memory (GB)", "error"))
    for label, run in (
        (f"SciPy's padded `rfftn`, {shape}", peers.by_fft(fft_peers.padded_scipy, case)),
        *((f"{name}, {shape}", peers.by_fft(own, case)) for name, own in _ISOLATED.items()),
        (f"yt_hyperpot, {shape}", by_threads(case)[1]),
        (f"yt_hyperpot, {catalogue.cubed(large)}", solved(large)),
    ):
        figures = (f"{value:.2f}" for value in (run.first, run.repeat, run.peak_bytes / 1e9))
        table.add(label, *figures, f"{run.error:.0e}")
    return table


def _first_reads(case: Grid, grids: int, exact: Reference) -> tuple[float, float, float]:
    """The seconds of the density's read and of the potential's, and the potential's error."""
    density, seconds = case.density(), {DENSITY: [], POTENTIAL: []}
    for field in (DENSITY, POTENTIAL) * 2:
        ds = load(density, nprocs=grids)
        seconds[field].append(timed_read(ds, field))
    return min(seconds[DENSITY]), min(seconds[POTENTIAL]), error_of(ds, exact)


def through_yt(quick: bool) -> Table:
    case = catalogue.mesh("uniform", quick)
    solve = by_threads(case)[1].first
    table = Table(("grids", "solve (s)", "density read (s)", "first potential read (s)", "error"))
    for grids in (1, 8) if quick else (1, 64, 512, 4096):
        density, field, error = in_fresh_process(_first_reads, case, grids, reference(case))
        seconds = (f"{value:.2f}" for value in (solve, density, field))
        table.add(grids, *seconds, f"{error:.0e}")
    return table


TABLES = {"ducc0": one_thread, "uniform": arrays, "through-yt": through_yt}
