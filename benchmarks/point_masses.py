"""Point masses in a Plummer sphere, beside pytreegrav, FMM3D and, where it is installed, falcON."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

import yt_hyperpot as hp

from .harness import THREADS, best_within, in_fresh_process, peak_bytes, timed
from .pages import Table, ratio
from .peers import has_falcon

_SAMPLES = 500
# Seconds, and ψ and g at the sampled masses. A tool that was not asked for one gives None.
Result = tuple[float, np.ndarray | None, np.ndarray | None]


def _plummer(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Equal masses in a random order, so that the first few are a fair sample."""
    rng = np.random.default_rng(0)
    positions = rng.normal(size=(count, 3))
    radii = (rng.random(count) ** (-2 / 3) - 1) ** -0.5
    positions *= (radii / np.sqrt(np.einsum("na,na->n", positions, positions)))[:, None]
    return positions, np.full(count, 1 / count)


@cache
def _exact(count: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
    positions, masses = _plummer(count)
    columns, psi, g = positions.T.copy(), np.empty(samples), np.empty((samples, 3))
    for i in range(samples):
        offsets = columns - columns[:, [i]]
        squares = np.einsum("an,an->n", offsets, offsets)
        squares[i] = np.inf
        terms = masses / np.sqrt(squares)
        psi[i], g[i] = -terms.sum(), offsets @ (terms / squares)
    return psi, g


def _errors(result: Result, count: int, samples: int = _SAMPLES) -> tuple[str, str]:
    """The RMS relative errors of ψ and g."""

    def error(found: np.ndarray | None, exact: np.ndarray) -> str:
        if found is None:
            return ""
        found, exact = found[:samples].reshape(samples, -1), exact.reshape(samples, -1)
        return f"{np.sqrt(np.mean(((found - exact) ** 2).sum(1) / (exact**2).sum(1))):.0e}"

    psi, g = _exact(count, samples)
    return error(result[1], psi), error(result[2], g)


def _best(call: Callable[[], np.ndarray], is_g: bool) -> Result:
    seconds, values = best_within(8, call)
    return (seconds, None, values[:_SAMPLES]) if is_g else (seconds, values[:_SAMPLES], None)


def _ours(count: int, tolerance: float, is_g: bool, workers: int = THREADS) -> Result:
    positions, masses = _plummer(count)

    def solve() -> np.ndarray:
        stars = hp.PointMasses(positions, masses, tolerance=tolerance, workers=workers)
        return stars.acceleration() if is_g else stars.potential()

    return _best(solve, is_g)


def _pytreegrav(count: int, is_g: bool) -> Result:
    import pytreegrav

    positions, masses = _plummer(count)
    solve = partial(
        pytreegrav.Accel if is_g else pytreegrav.Potential, parallel=True, method="tree"
    )
    solve(positions[:2000], masses[:2000])  # leaves its compilation out
    return _best(partial(solve, positions, masses), is_g)


def _fmm3d(count: int, eps: float) -> Result:
    import fmm3dpy

    positions, masses = _plummer(count)
    seconds, found = timed(fmm3dpy.lfmm3d, eps=eps, sources=positions.T, charges=masses, pg=2)
    return seconds, -4 * np.pi * found.pot[:_SAMPLES], 4 * np.pi * found.grad.T[:_SAMPLES]


def _falcon(count: int, angle: float) -> Result:
    import pyfalcon

    seconds, (g, psi) = best_within(8, pyfalcon.gravity, *_plummer(count), 0.0, theta=angle)
    return seconds, psi[:_SAMPLES], g[:_SAMPLES]


def beside_peers(quick: bool) -> Table:
    count = 5000 if quick else 10**6
    table = Table(
        ("tool", "gives", "time (s)", "speed-up on pytreegrav", "error of ψ", "error of g")
    )
    usual = {}

    def add(name: str, result: Result) -> None:
        gives = " and ".join(n for n, v in zip("ψg", result[1:], strict=True) if v is not None)
        speed_up = ratio(usual[result[2] is not None][0] / result[0])
        table.add(name, gives, f"{result[0]:.2f}", speed_up, *_errors(result, count))

    for is_g in (True, False):
        usual[is_g] = _pytreegrav(count, is_g)
        add("pytreegrav, default", usual[is_g])
        for digits in (2, 3, 6, 10):
            add(f"yt_hyperpot, 1e-{digits}", _ours(count, 10.0**-digits, is_g))
    add("FMM3D, 1e-4", in_fresh_process(_fmm3d, count, 1e-4))
    if has_falcon():
        for angle in (0.6, 0.3):
            add(f"falcON, θ = {angle}, one thread", in_fresh_process(_falcon, count, angle))
        for is_g in (True, False):
            add("yt_hyperpot, 1e-2, one thread", _ours(count, 1e-2, is_g, workers=1))
    return table


def _time_and_memory(count: int, tolerance: float) -> tuple[Result, int]:
    positions, masses = _plummer(count)
    # All that the process holds counts, but for its libraries and the caller's two arrays.
    before = _LOADED + positions.nbytes + masses.nbytes
    options = {"tolerance": tolerance, "workers": THREADS}
    seconds, g = timed(lambda: hp.PointMasses(positions, masses, **options).acceleration())
    return (seconds, None, g[:_SAMPLES]), peak_bytes() - before


def scaling(quick: bool) -> Table:
    table = Table(("masses", "tolerance", "time (s)", "µs each", "bytes each", "error of g"))
    for digits in (3, 6):
        for count in (3000, 10_000) if quick else (10**5, 10**6, 10**7):
            result, held = in_fresh_process(_time_and_memory, count, 10.0**-digits)
            table.add(
                f"{count:,}",
                f"1e-{digits}",
                f"{result[0]:.2f}",
                f"{result[0] / count * 1e6:.1f}",
                round(held / count),
                _errors(result, count, samples=40)[1],
            )
    return table


_LOADED = peak_bytes()
TABLES = {"point_masses": beside_peers, "point_mass_scaling": scaling}
