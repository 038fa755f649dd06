"""Other tools on our cases. Particle codes get one point mass a cell, as people give them."""

from functools import cache, partial

import numpy as np
import scipy.fft

from .cases import DirectSum, Grid, Leaves, MeshCase, Solve
from .harness import THREADS, best_within, in_fresh_process, timed
from .measuring import Measurement, race, reference

# ∫ dV / d over a unit cube, at its centre.
_CUBE_CENTRE = 2.3800773639795536
# pytreegrav's own.
DEFAULT_ANGLE = 0.7


def _set_up_padded_fft(size: int) -> Solve:
    """What users write by hand: point masses, with the cell's own term at lag zero."""
    lag, padded = np.arange(2 * size), (2 * size,) * 3
    squares = np.minimum(lag, 2 * size - lag) ** 2.0
    kernel = squares[:, None, None] + squares[:, None] + squares
    kernel[0, 0, 0] = _CUBE_CENTRE**-2
    np.sqrt(kernel, out=kernel)
    np.divide(-1 / size**2, kernel, out=kernel)
    spectrum = scipy.fft.rfftn(kernel, workers=THREADS)

    def potential(density: np.ndarray) -> np.ndarray:
        product = scipy.fft.rfftn(density, padded, workers=THREADS)
        product *= spectrum
        result = scipy.fft.irfftn(product, padded, workers=THREADS, overwrite_x=True)
        return result[:size, :size, :size].copy()

    return potential


@cache
def padded_fft(case: Grid) -> Measurement:
    return race(case, [(partial(_set_up_padded_fft, case.shape[0]), THREADS)], 12)[0]


@cache
def pytreegrav(case: MeshCase, angle: float) -> Measurement:
    """In this process, so that it is compiled only once; the compilation is left out."""
    from pytreegrav import Potential

    positions, masses = case.point_masses()
    potential = partial(Potential, theta=angle, parallel=True)
    # It chooses a brute-force sum for few particles, so warm up with enough for the tree.
    potential(positions[:30_000], masses[:30_000])
    seconds, result = best_within(8 if angle == DEFAULT_ANGLE else 0, potential, positions, masses)
    return Measurement(seconds, seconds, reference(case).error(result))


def usual(case: MeshCase) -> Measurement:
    """What people would run: an FFT on a uniform cube, and otherwise a tree at its defaults."""
    if isinstance(case, Grid) and case.geometry == "cartesian":
        return padded_fft(case)
    return pytreegrav(case, DEFAULT_ANGLE)


def _run_fmm3d(case: Leaves) -> tuple[float, np.ndarray]:
    import fmm3dpy

    positions, masses = case.point_masses()
    seconds, result = timed(fmm3dpy.lfmm3d, eps=1e-6, sources=positions.T, charges=masses, pg=1)
    return seconds, -4 * np.pi * result.pot


@cache
def fmm3d(case: Leaves) -> tuple[Measurement, Measurement]:
    """As it is, and with each cell's own term added."""
    seconds, result = in_fresh_process(_run_fmm3d, case)
    own = _CUBE_CENTRE * case.density() * case.widths**2
    plain, mended = (reference(case).error(values) for values in (result, result - own))
    return Measurement(seconds, seconds, plain), Measurement(seconds, seconds, mended)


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
