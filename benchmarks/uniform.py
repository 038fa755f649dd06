"""An isolated uniform mesh, beside a hand-written zero-padded FFT, as arrays and through yt."""

from . import catalogue, peers
from .cases import Grid
from .harness import in_fresh_process
from .measuring import Reference, by_threads, reference, solved
from .pages import Table, ratio
from .yt_reads import DENSITY, POTENTIAL, error_of, load, timed_read


def arrays(quick: bool) -> Table:
    case, large = catalogue.mesh("uniform", quick), catalogue.mesh("uniform", quick, 512)
    peer, (one, two), shape = peers.padded_fft(case), by_threads(case), catalogue.cubed(case)
    table = Table(("method", "first call (s)", "repeat (s)", "peak memory (GB)", "error"))
    for label, run in (
        (f"padded `rfftn`, {shape}", peer),
        (f"yt_hyperpot, {shape}", two),
        (f"yt_hyperpot, {shape}, one thread", one),
        (f"yt_hyperpot, {catalogue.cubed(large)}", solved(large)),
    ):
        figures = (f"{value:.2f}" for value in (run.first, run.repeat, run.peak_bytes / 1e9))
        table.add(label, *figures, f"{run.error:.0e}")
    gains = peer.first / two.first, peer.repeat / two.repeat, peer.peak_bytes / two.peak_bytes
    table.add(f"ratio at {shape}", *map(ratio, gains), "")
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
    table = Table(
        (
            "grids",
            "solve (s)",
            "density read (s)",
            "first potential read (s)",
            "allowed (s)",
            "error",
        )
    )
    for grids in (1, 8) if quick else (1, 64, 512, 4096):
        density, field, error = in_fresh_process(_first_reads, case, grids, reference(case))
        seconds = (f"{value:.2f}" for value in (solve, density, field, 2 * solve + density))
        table.add(grids, *seconds, f"{error:.0e}")
    return table


TABLES = {"uniform": arrays, "through-yt": through_yt}
