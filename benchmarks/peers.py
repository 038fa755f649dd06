"""Other tools on our cases. Particle codes get one point mass a cell.

On cubes, each cell's own term is added to their potentials, outside the timing.
"""

from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec

import numpy as np

from . import catalogue, fft_peers
from .cases import CUBE_CENTRE, DirectSum, Grid, Leaves, MeshCase, Solve
from .harness import THREADS, best_within, in_fresh_process, timed
from .measuring import Contender, Measurement, race, reference

# pytreegrav's own.
DEFAULT_ANGLE = 0.7
# `Default::theta` in src/inc/public/default.h, of GalacticDynamics-Oxford/pyfalcon.
FALCON_ANGLE = 0.6


def fft_solve(set_up: Callable[[int, int], Solve], case: Grid, threads: int) -> Contender:
    return partial(set_up, case.shape[0], threads), threads


@cache
def by_fft(set_up: Callable[[int, int], Solve], case: Grid) -> Measurement:
    return race(case, [fft_solve(set_up, case, THREADS)], 8)[0]


@cache
def pytreegrav(case: MeshCase, angle: float) -> Measurement:
    """In this process, so that it is compiled only once; the compilation is left out."""
    from pytreegrav import Potential

    positions, masses = case.point_masses()
    potential = partial(Potential, theta=angle, parallel=True)
    # It chooses a brute-force sum for few particles, so warm up with enough for the tree.
    potential(positions[:30_000], masses[:30_000])
    seconds, result = best_within(8 if angle == DEFAULT_ANGLE else 0, potential, positions, masses)
    if isinstance(case, Leaves):
        result += _own_terms(case)
    return Measurement(seconds, seconds, reference(case).error(result))


def usual(case: MeshCase) -> Measurement:
    """What people would run: an FFT on a uniform cube, and otherwise a tree at its defaults."""
    if isinstance(case, Grid) and case.geometry == "cartesian":
        return by_fft(fft_peers.padded_scipy, case)
    return pytreegrav(case, DEFAULT_ANGLE)


def has_falcon() -> bool:
    """The package named pyfalcon on PyPI is another, so falcON is never installed for a run."""
    return find_spec("pyfalcon") is not None


def _own_terms(case: Leaves) -> np.ndarray:
    return -CUBE_CENTRE * case.density() * case.widths**2


def _run_falcon(case: Leaves, angle: float) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    import pyfalcon

    return best_within(4, pyfalcon.gravity, *case.point_masses(), 0.0, theta=angle)


@cache
def falcon(case: Leaves, angle: float) -> tuple[Measurement, Measurement]:
    """ψ with each cell's own term, and g. One call gives both, on one thread."""
    seconds, (g, psi) = in_fresh_process(_run_falcon, case, angle)
    return (
        Measurement(seconds, seconds, reference(case).error(psi + _own_terms(case))),
        Measurement(seconds, seconds, reference(catalogue.acceleration(case)).error(g.T)),
    )


def _run_fmm3d(case: Leaves) -> tuple[float, np.ndarray]:
    import fmm3dpy

    positions, masses = case.point_masses()
    seconds, result = timed(fmm3dpy.lfmm3d, eps=1e-6, sources=positions.T, charges=masses, pg=1)
    return seconds, -4 * np.pi * result.pot


@cache
def fmm3d(case: Leaves) -> Measurement:
    """With each cell's own term added."""
    seconds, result = in_fresh_process(_run_fmm3d, case)
    return Measurement(seconds, seconds, reference(case).error(result + _own_terms(case)))


@cache
def harmonica(case: DirectSum) -> Measurement:
    """Each of its pairs costs the same, so a tenth of the points is timed, and scaled up."""
    from choclo.constants import GRAVITATIONAL_CONST
    from harmonica import prism_gravity

    density, exact = case.density(), reference(case)
    low = np.indices(density.shape).reshape(3, -1).T / len(density)
    prisms = np.stack([low, low + 1 / len(density)], axis=2).reshape(-1, 6)

    def potential(count: int) -> np.ndarray:
        points = tuple(case.positions(np.arange(count)).values())
        return prism_gravity(points, prisms, density.ravel(), "potential") / -GRAVITATIONAL_CONST

    potential(THREADS)
    count = max(case.count // 10, len(exact.indices))
    seconds, result = best_within(2, potential, count)
    seconds *= case.count / count
    return Measurement(seconds, seconds, exact.error(result))
