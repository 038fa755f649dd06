"""The terms of the torque on uniform cells, by FFT with kernels that may be odd along two axes."""

import math

import numpy as np
import scipy.fft

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...runtime.costs import Cost
from ...runtime.threads import slices
from .. import error_budget
from ..mean_density import inert_density
from ..numerics.cell_averages import CellReading, Readings, interval_readings
from ..numerics.gaussian_sums import nearest_for_means
from ..numerics.vertical_means import EvenLayer
from ..protocol import UnsupportedError

_VALUES_PER_TASK = 2**18
# The factors of some 75 Gaussians, and their complex transforms.
_BYTES_PER_LAG = 2500.0


def _lengths(problem: Problem) -> list[int]:
    """Return the length of the transform along each axis."""
    return [
        len(axis) if period else scipy.fft.next_fast_len(2 * len(axis) - 1, real=True)
        for axis, period in zip(problem.mesh.axes, problem.periods, strict=True)
    ]


class UniformTorqueTerms:
    """One density's spectrum. Call it with a term's readings, for that term in every cell."""

    def __init__(self, problem: Problem, execution: Execution, density: np.ndarray) -> None:
        if problem.shear_offset or problem.mirrors:
            raise UnsupportedError("The torques of a uniform mesh take no shear and no mirror.")
        self._problem, self._execution, axes = problem, execution, problem.mesh.axes
        self._lengths = _lengths(problem)
        tolerance = error_budget.TORQUE_KERNEL * problem.tolerance
        # A slope feels one power of the distance more of what the kernel's core lacks.
        nearest = nearest_for_means(min(a.step for a in axes) / 2, problem.thin + 1, tolerance)
        reach, periods = math.hypot(*(a.extent for a in axes)), list(filter(None, problem.periods))
        self._kernel = EvenLayer.of(problem).summed_kernel(
            nearest, reach, periods, problem.kernel.infinite, tolerance
        )
        # The first axis is transformed whole, and then each of its wavenumbers by itself.
        values = density - inert_density(problem, execution, density)
        self._planes = scipy.fft.rfft(values, self._lengths[0], 0, workers=execution.pool.workers)

    @staticmethod
    def cost(problem: Problem) -> Cost:
        """Count two spectra and two results, padded along the first axis, and the density."""
        mesh, lengths = problem.mesh, _lengths(problem)
        arrays = 1 + 4 * lengths[0] / mesh.shape[0]
        return Cost(8.0 * arrays * mesh.size + _BYTES_PER_LAG * sum(lengths), 3e-7 * mesh.size)

    def __call__(self, readings: Readings) -> Floats:
        shape, lengths, pool = self._problem.mesh.shape, self._lengths, self._execution.pool
        first, *middle, last = (self._spectra(*pair) for pair in enumerate(readings))
        # Each odd factor's spectrum is imaginary.
        phase = -(1j ** sum(reading != "mean" for reading in readings))
        planes = np.empty_like(self._planes)

        def convolve(part: slice) -> None:
            weights = self._kernel.weights * first[:, part].T
            for factor in middle:
                weights = weights[:, None, :] * factor.T
            values = self._planes[part]
            for axis in range(1, len(shape)):
                values = scipy.fft.fft(values, lengths[axis], axis)
            values *= weights @ last
            for axis in reversed(range(1, len(shape))):
                values = scipy.fft.ifft(values, axis=axis, overwrite_x=True)
                values = values[(slice(None),) * axis + (slice(shape[axis]),)]
            planes[part] = phase * values

        pool.run(convolve, slices(len(planes), _VALUES_PER_TASK // math.prod(lengths[1:])))
        return scipy.fft.irfft(planes, lengths[0], 0, workers=pool.workers)[: shape[0]]

    def _spectra(self, number: int, reading: CellReading) -> Floats:
        """Return one axis's spectra as [Gaussian, wavenumber]: real parts, or imaginary if odd."""
        axis, length = self._problem.mesh.axes[number], self._lengths[number]
        lags, half = scipy.fft.fftfreq(length, 1 / length), axis.step / 2
        period, rates = self._problem.periods[number], self._kernel.rates
        factors = axis.step * interval_readings(
            reading, -axis.step * lags, half, half, rates, period
        )
        spectra = scipy.fft.fft(factors)
        return np.ascontiguousarray(spectra.real if reading == "mean" else spectra.imag)
