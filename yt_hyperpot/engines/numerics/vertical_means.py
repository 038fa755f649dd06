"""What a thick sheet does to each Gaussian of the kernel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from . import gaussian_fits, gaussian_sums
from .gaussian_sums import GaussianSum

_ROOT_PI = math.sqrt(math.pi)
# Beyond so many standard deviations lies 1e-15 of a normal distribution.
_DEVIATIONS = 8.0
# exp(−x) is far below rounding from here on.
_NEGLIGIBLE = 60.0


def vertical_means(
    rates: Floats,
    variance: Floats | float,
    height: Floats | float = 0.0,
    softening: Floats | float = 0.0,
    derivatives: int = 0,
) -> Floats:
    """Average exp(−t²(ζ² + ε²)) over a normal distribution of heights ζ. The arguments broadcast.

    With the mean z, the variance s² and τ² = t²/(1 + 2t²s²), that is exp(−τ²(z² + ε²)) τ/t, if s
    or the squared `softening` ε² is zero. It is differentiated by z up to twice.
    """
    shrink = 1 / (1 + 2 * rates**2 * variance)
    narrowness = rates**2 * shrink
    means = np.sqrt(shrink) * np.exp(-narrowness * (height**2 + softening))
    if derivatives == 0:
        return means
    slope = -2 * narrowness * height
    return means * (slope if derivatives == 1 else slope**2 - 2 * narrowness)


class EvenLayer(NamedTuple):
    """A thickness that is the same in all cells, and so only reweights the kernel's Gaussians.

    Its methods are the functions of those names in `gaussian_sums` and `gaussian_fits`, which they
    equal if there is no thickness.
    """

    variance: float = 0.0
    """That of the difference in height between a source and a target."""
    softening: float = 0.0
    """The square of a softening length."""

    @staticmethod
    def describes(problem: Problem, execution: Execution) -> bool:
        """Return whether a problem's thickness, if it has one, is known to be even on all ranks."""
        if (thickness := problem.kernel.thickness) is None or isinstance(thickness.law, float):
            return True
        return not execution.is_divided and thickness.constant_on(problem.mesh) is not None

    @classmethod
    def of(cls, problem: Problem) -> "EvenLayer":
        """Return the layer of a problem that this class `describes`."""
        if (thickness := problem.kernel.thickness) is None:
            return cls()
        square = float(thickness.on_cells(problem.mesh).flat[0]) ** 2
        return cls(variance=2 * square) if thickness.is_gaussian else cls(softening=square)

    @property
    def trace(self) -> float:
        """The trace of a Gaussian layer's mean tidal tensor, for a unit surface density."""
        return -4 * math.pi / math.sqrt(math.tau * self.variance)

    def for_every_wave(self, nearest: float, tolerance: float) -> tuple[float, float]:
        """Return the arguments for Gaussians whose error is relative at each wavenumber.

        A softened wave falls as exp(−kH), and comes from an ever narrower range of them.
        """
        if not self.softening:
            return nearest, tolerance
        return min(nearest, math.sqrt(self.softening)), tolerance**2

    def summed_kernel(
        self,
        nearest: float,
        reach: float,
        periods: Sequence[float],
        infinite: int,
        tolerance: float,
    ) -> GaussianSum:
        whole = gaussian_sums.summed_kernel(
            nearest, self._across(reach), periods, infinite, tolerance
        )
        return self._averaged(whole)

    def fitted_kernel(
        self, nearest: float, reach: float, infinite: int, tolerance: float, for_tides: bool
    ) -> GaussianSum:
        fit = gaussian_fits.fitted_kernel(
            nearest, self._across(reach), infinite, tolerance, for_tides
        )
        return self._averaged(fit)

    def own_cell_term(self, nearest: float, thin: int, tolerance: float) -> float:
        if not any(self):
            return gaussian_sums.own_cell_term(nearest, thin, tolerance)
        step = gaussian_sums.trapezoid_step(tolerance)
        rates = gaussian_sums.highest_rate(nearest, tolerance) * np.exp(np.arange(step, 37, step))
        return float(self._averaged(GaussianSum(rates, 2 * step * _ROOT_PI / rates)).weights.sum())

    def core_correction(
        self, fit: GaussianSum, radius: float, dimensions: int, infinite: int
    ) -> float:
        correction = gaussian_fits.core_correction(fit, radius, dimensions, infinite)
        if any(self):
            # That is measured from the thin kernel, and so is the exact thick one.
            exact = self.summed_kernel(1e-15 * radius, radius, (), infinite, 1e-15)
            correction -= gaussian_fits.core_correction(exact, radius, dimensions, infinite)
        return correction

    def _across(self, reach: float) -> float:
        """Return the greatest distance in space, between gas that is so far apart in the plane."""
        return math.hypot(reach, math.sqrt(_DEVIATIONS**2 * self.variance + 16 * self.softening))

    def _averaged(self, kernel: GaussianSum) -> GaussianSum:
        if not any(self):
            return kernel
        weights = kernel.weights * vertical_means(kernel.rates, self.variance, 0.0, self.softening)
        # Softening would leave the narrowest as denormal numbers, which are slow.
        return GaussianSum(kernel.rates, weights * (kernel.rates**2 * self.softening < _NEGLIGIBLE))
