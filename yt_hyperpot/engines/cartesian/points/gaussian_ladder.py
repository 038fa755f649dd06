"""The kernel's Gaussians, and how accurately each must be summed for one density."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special

from ...._typing import Floats
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, TIDAL_TENSOR, Quantity
from ... import error_budget
from ...numerics.gaussian_sums import GaussianSum, summed_kernel, trapezoid_step
from .density_blocks import DensityBlocks

# The error over the accuracy, as fractions of the scale and of the field of |density|.
_OF_SCALE, _OF_BOUNDS = 0.5, 1e-3
# Rounding leaves nothing to gain below this relative error.
_LEAST_ERROR = 1e-15
# A Gaussian has fallen below that at this many of its widths.
_WIDTHS_REACHED = 6
_NODE_COUNTS = np.arange(3, 37)
_WAVES = np.linspace(0, math.pi, 65)
# In widths of a cell. The tidal tensor jumps at a face, and must hold this near to one.
_NEAREST_FOR_TIDES = 1e-7
# On a sheet g diverges at the cells' edges, so the kernel must hold this much nearer to them.
_NEARER_ON_SHEETS = 1e-3
# In widths of a cell. Positions have no more digits.
_NEAREST = 1e-13


class GaussianLadder:
    """The kernel's Gaussians, from the widest to the narrowest, and the error allowed to each.

    An argument called `scales` has a lower bound on the largest size of each of the `quantities`.
    Whatever is returned serves them all. The errors beside those scales may have a looser
    `tolerance` than the problem's, which then bounds only those beside the field of |density|.
    """

    def __init__(
        self,
        problem: Problem,
        sources: list[DensityBlocks],
        reach: float,
        quantities: Sequence[Quantity],
        may_cancel: bool,
        tolerance: float | None = None,
    ) -> None:
        mesh, self.quantities = problem.mesh, quantities
        self.tolerance = tolerance or problem.tolerance
        self._derivatives = np.array([[quantity.derivatives] for quantity in quantities])
        self._factors = np.array([quantity.tolerance_factor for quantity in quantities])
        self._dimensions, self._tolerance = (
            len(mesh.axes),
            error_budget.POINTS_EACH_STEP * problem.tolerance,
        )
        caution = error_budget.POINTS_CANCELLING if may_cancel else 1
        self.floor, self._cut_floor = (
            max(caution * floor * self._tolerance, _LEAST_ERROR)
            for floor in (error_budget.POINTS_FLOOR, error_budget.POINTS_CUT_FLOOR)
        )
        """The least error that any step need reach, relative to the field of |density|."""
        accuracy = max(caution * error_budget.POINTS_KERNEL * problem.tolerance, _LEAST_ERROR)
        self._narrowest = min(axis.widths.min() for axis in mesh.axes)
        fraction = min(accuracy, _NEAREST_FOR_TIDES) if TIDAL_TENSOR in quantities else accuracy
        # It is tiny, as a point may be on a face.
        fraction = max(fraction, _NEAREST)
        if problem.thin and ACCELERATION in quantities:
            # Whole steps add narrower Gaussians, and leave all the others as they are.
            step, nearer = trapezoid_step(accuracy), max(_NEARER_ON_SHEETS, _NEAREST / fraction)
            fraction *= math.exp(step * math.floor(math.log(nearer) / step))
        nearest = fraction * self._narrowest
        self.least_height = 0 if TIDAL_TENSOR in quantities else 1.5 * nearest
        """From this height above a sheet, the narrowest Gaussians see the jump of g across it."""
        self._periods = periods = [period for period in problem.periods if period]
        rates, weights = summed_kernel(nearest, reach, periods, problem.kernel.infinite, accuracy)
        order = np.argsort(rates)
        self.kernel = GaussianSum(rates[order], -weights[order])
        self._least_rate = 1e-3 * self.kernel.rates[1]

        peaks, masses = np.hstack([source.compiled.peaks_and_masses() for source in sources])
        self._peak = peaks.max()
        order = np.argsort(-peaks)[: np.count_nonzero(peaks)]
        self._volumes, self._masses = [
            np.append(0, np.cumsum(own)) for own in (masses[order] / peaks[order], masses[order])
        ]
        """Volumes, and the most |mass| that any region of each can hold."""

    def band(self, start: int, stop: int) -> GaussianSum:
        return GaussianSum(*(column[start:stop] for column in self.kernel))

    def radii(self, gaussians: GaussianSum, scales: Floats) -> Floats:
        """Return the radius at which each Gaussian may be cut off. It never grows with the rate."""
        # The cuts of all the Gaussians err the same way, and so each gets less.
        digits = -np.log(np.minimum(self._shares(gaussians, scales / 5, self._cut_floor), 0.01))
        # Each derivative lifts a Gaussian's tail.
        widths = np.sqrt(digits + self._derivatives**2).max(axis=0)
        radii = widths / np.maximum(gaussians.rates, self._least_rate)
        return np.maximum.accumulate(radii[::-1])[::-1]

    def node_count(self, stop: int, width: float, scales: Floats) -> int:
        """Count the nodes along a box that interpolate all the Gaussians before `stop`.

        The Chebyshev coefficient n of exp(−a²u²) is 2 exp(−a²/2) I_{n/2}(a²/2).
        """
        gaussians, counts = self.band(0, stop), _NODE_COUNTS[:, None, None]
        steepness = np.maximum(gaussians.rates * width / 2, 1e-9)
        errors = 2 * scipy.special.ive(counts / 2, steepness**2 / 2)
        errors = errors * (counts**2 / (2 * steepness)) ** self._derivatives
        errors /= self._shares(gaussians, scales, self.floor)
        is_enough = errors.sum(axis=2).max(axis=1) <= 1
        return int(_NODE_COUNTS[is_enough].min(initial=_NODE_COUNTS[-1]))

    def scales_at_peak(self) -> Floats:
        """Return `scales` from Gauss's law on the densest cell of a solid. They are 0 for ψ."""
        divergence = 4 * math.pi * self._peak / self._dimensions
        return np.array([0, divergence * self._narrowest / 2, divergence])[self._derivatives[:, 0]]

    def spline_stop(self, start: int, order: int, step: float, scales: Floats) -> int:
        """Return the end of the Gaussians from `start` that a B-spline of this `step` holds.

        A wave of θ radians a step has an alias at 2π − θ. The spline's is (θ/(2π − θ))^order times
        as large as the wave, and the cells' own is what the Gaussian leaves of it.
        """
        # One is always left for the points themselves.
        gaussians, waves = self.band(start, len(self.kernel.rates) - 1), _WAVES[:, None, None]
        steepness, aliases = gaussians.rates * step, 2 * math.pi - waves
        errors = np.exp(-((waves / (2 * steepness)) ** 2)) * (waves / aliases) ** order
        errors += np.exp(-((aliases / (2 * steepness)) ** 2)) * waves / aliases
        errors = (errors * (aliases / steepness) ** self._derivatives).max(axis=0)
        # A density that is no single wave may add up more of them.
        errors *= 2 * self._dimensions / self._shares(gaussians, scales, self.floor)
        return start + int(np.count_nonzero(np.cumsum(errors, axis=1).max(axis=0) <= 1))

    def narrow(self, start: int, scales: Floats) -> Floats:
        """Tabulate the Gaussians from `start` that matter, for `DensityLayer.add_narrow`."""
        gaussians = self.band(start, len(self.kernel.rates))
        bounds = self._bounds(gaussians)
        allowed = np.maximum(self._allowed(scales), self.floor / 10 * bounds[:, 0])
        matters = np.cumsum(bounds[:, ::-1], axis=1) > allowed[:, None] / 8
        count = max(int(matters.sum(axis=1).max()), 1)
        gaussians = self.band(start, start + count)
        rates = gaussians.rates
        weights = gaussians.weights * self._images(rates).prod(axis=0) / rates**self._dimensions
        tails = np.cumsum(weights[::-1])[::-1] * math.pi ** (self._dimensions / 2)
        return np.stack([rates, self.radii(gaussians, scales), weights, tails], axis=1)

    def worst_errors(self, scales: Floats, distance: float) -> Floats:
        """Bound the errors for a density that may cancel, at points `distance` from it or more.

        `scales` are the largest that were used.
        """
        if TIDAL_TENSOR in self.quantities:
            # Narrower Gaussians give a tide only beside a face, where it is as large as they are.
            distance = max(distance, self._narrowest)
        # The first Gaussian is a constant, and so exact.
        stop = int(np.count_nonzero(self.kernel.rates * distance < _WIDTHS_REACHED))
        uncancelled = self._tolerance * self._bounds(self.band(1, stop)).sum(axis=1)
        errors = _OF_SCALE * self._allowed(scales) + _OF_BOUNDS * uncancelled
        return errors / error_budget.POINTS_EACH_STEP

    def _images(self, rates: Floats) -> Floats:
        """Return what `interval_means` multiplies the sum over images by, per periodic axis."""
        return np.outer(self._periods, rates) / math.sqrt(math.pi)

    def _bounds(self, gaussians: GaussianSum) -> Floats:
        """Bound each Gaussian's term by its peak, times the densest mass within its width.

        The result has a row for each quantity.
        """
        rates, periods = gaussians.rates, self._periods
        peaks = np.maximum(self._images(rates), 1).prod(axis=0)
        widths = math.sqrt(math.pi) / np.maximum(rates, self._least_rate)
        volumes = math.prod(periods) * widths ** (self._dimensions - len(periods)) / peaks
        bounds = np.abs(gaussians.weights) * peaks * np.interp(volumes, self._volumes, self._masses)
        return bounds * rates**self._derivatives

    def _allowed(self, scales: Floats) -> Floats:
        return error_budget.POINTS_EACH_STEP * self.tolerance * scales * self._factors

    def _shares(self, gaussians: GaussianSum, scales: Floats, floor: float) -> Floats:
        """The error allowed to each Gaussian, over the most that it can give."""
        allowed = self._allowed(scales)[:, None]
        shares = allowed / np.maximum(self._bounds(gaussians), allowed + 1e-300)
        return np.maximum(shares, floor)
