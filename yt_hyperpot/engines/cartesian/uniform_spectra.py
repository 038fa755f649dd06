"""The spectra of one uniform cell's field, from a sum of Gaussians."""

import math
from collections.abc import Sequence

import numpy as np

from ..._compiled.cartesian import kronecker
from ..._typing import Floats
from ...core.problem import Problem
from ...core.quantities import MEAN_POTENTIAL, Quantity
from .. import error_budget
from ..numerics.convolution import gain
from ..numerics.gaussian_sums import interval_means, nearest_for_means
from ..numerics.vertical_means import EvenLayer
from .uniform_layout import Derivatives, Layout


def kernel_tolerance(problem: Problem, quantity: Quantity) -> float:
    """Return the relative error that a quantity's kernel may have at each wavenumber."""
    return max(error_budget.UNIFORM_KERNEL[quantity] * problem.tolerance, 1e-13)


class GaussianSpectra:
    """The spectra of a cell with all its images, which a sum of Gaussians gives axis by axis.

    Each factor is integrated over the cell before it is transformed, so aliases are included. For
    cell means it is averaged over the target's cell too. Call it for some planes of the spectra.

    Attributes
    ----------
    rates, weights : array
        The Gaussians, with the quantity's sign, and divided by the convolution's gain.
    own : float
        What the Gaussians that are narrower still add to every spectrum.
    factors : dict
        For an axis and a number of derivatives along it, the spectra as [Gaussian, frequency].
    """

    def __init__(
        self, problem: Problem, layout: Layout, quantity: Quantity, kernels: Sequence[Derivatives]
    ) -> None:
        self.layout, self.kernels, self._is_mean = layout, kernels, quantity == MEAN_POTENTIAL
        self.tolerance = tolerance = kernel_tolerance(problem, quantity)
        nearest = layout.widths[layout.widths > 0].min() / 2
        if self._is_mean:
            nearest = nearest_for_means(10 * nearest, problem.thin, tolerance)
        reach = math.hypot(*(lag[-1] for lag in layout.lags())) + layout.widths.max()
        periods = [period for period in layout.periods if period]
        layer = EvenLayer.of(problem)
        nearest, tolerance = layer.for_every_wave(nearest, tolerance)
        self.rates, weights = layer.summed_kernel(
            nearest, reach, periods, problem.kernel.infinite, tolerance
        )
        # A slope is taken by the target, whose offset from the source is minus the lag.
        self.weights = (1 if quantity.derivatives == 2 else -1) * weights / gain(layout.lines)
        # The narrower ones see a constant density, so their field has no derivatives.
        own = 0.0 if quantity.derivatives else layer.own_cell_term(nearest, problem.thin, tolerance)
        self.own = -own / gain(layout.lines)
        wanted = {pair for kernel in kernels for pair in enumerate(kernel)}
        self.factors = {pair: self._factor(*pair) for pair in wanted}

    def __call__(self, part: slice) -> Floats:
        terms = [
            (self.weights[:, None] * x[:, part], y, z)
            for x, y, z in ([self.factors[pair] for pair in enumerate(k)] for k in self.kernels)
        ]
        spectra = multiply_out(terms, self.layout.lines[2].frequencies)
        if self.own:
            spectra += self.own
        return spectra

    def integrals(
        self, axis: int, derivatives: int, lags: Floats, rates: Floats, period: float
    ) -> Floats:
        """Integrate Gaussians over a cell's width at some lags, along a new first axis."""
        half = self.layout.widths[axis] / 2
        means = interval_means(lags, half, rates, period, half * self._is_mean, derivatives)
        return (2 * half or 1) * means

    def _factor(self, axis: int, derivatives: int) -> Floats:
        layout = self.layout
        lags, period = layout.lags()[axis], layout.periods[axis]
        integrals = self.integrals(axis, derivatives, lags, self.rates, period)
        spectra = layout.lines[axis].spectra(integrals, derivatives == 1)
        return _in_whole_vectors(spectra) if axis == 2 else spectra


def multiply_out(kernels: Sequence[Sequence[Floats]], across: int) -> Floats:
    """Return Σ_g x[g, i] y[g, j] z[g, k] for each kernel's x, y and z, with k up to `across`."""
    planes, down = (factor.shape[1] for factor in kernels[0][:2])
    size = planes * down * across
    out = np.empty((len(kernels), size + kronecker.VECTOR))
    for (x, y, z), own in zip(kernels, out, strict=True):
        pairs = np.einsum("gi,gj->gij", x, y, order="C")
        kronecker.product(pairs.reshape(len(x), -1), _in_whole_vectors(z), across, own)
    return out[:, :size].reshape(len(kernels), planes, down, across)


def _in_whole_vectors(rows: Floats) -> Floats:
    """Return contiguous rows that are padded with zeros, without a copy if they are already."""
    if not (lacking := -rows.shape[1] % kronecker.VECTOR):
        return np.ascontiguousarray(rows)
    padded = np.zeros((len(rows), rows.shape[1] + lacking))
    padded[:, :-lacking] = rows
    return padded
