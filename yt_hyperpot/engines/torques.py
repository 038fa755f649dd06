"""The torque on each cell, from the mean of x × g over the cell and not from its centre.

Only the means obey Newton's third law, so that the torques of a body on itself add up to zero.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._typing import Floats
from ..core.problem import Problem
from ..mesh import Mesh
from ..runtime.memory import require_memory
from ..runtime.threads import slices
from .cartesian.multilevel.passes import TorquePasses
from .curved.engine import CurvedEngine
from .numerics.cell_averages import CellReading, Readings, interval_readings
from .numerics.gaussian_sums import nearest_for_means, summed_kernel
from .plans import Plan

_VALUES_PER_TASK = 2**18


class Term(NamedTuple):
    """The torque per unit mass on a cell is the sum of `factor` times a reading of ψ."""

    readings: Readings | None
    """One for each axis of a Cartesian mesh. None stands for the mean of −∂ψ/∂φ on a curved one."""
    factor: Floats | float
    """For each cell in C order, in the mesh's lengths."""


def cartesian_terms(mesh: Mesh, arms: Floats, normal: Floats) -> list[Term]:
    """About an axis along `normal`. `arms` has a row of x, y and z from it to each cell's centre.

    With ξ measured from that centre, the mean of (arm + ξ) × g has a mean slope of ψ for each
    component of g, and a first moment of such a slope for each component of ξ across it.
    """
    columns = ["xyz".index(name) for name in mesh.names]

    def readings(slope: int, moment: int | None = None) -> Readings:
        return tuple(
            "mean_slope" if axis == slope else "moment" if axis == moment else "mean"
            for axis in columns
        )

    # The velocity of a unit turn is normal × x, and row a is that of a unit step along a.
    turn = np.cross(normal, np.eye(3))
    terms = [Term(readings(b), -arms @ turn[:, b]) for b in columns if turn[:, b].any()]
    pairs = itertools.permutations(columns, 2)
    return terms + [Term(readings(b, a), -turn[a, b]) for a, b in pairs if turn[a, b]]


def read_terms(problem: Problem, density: np.ndarray, terms: Sequence[Term]) -> Iterator[Floats]:
    """Each term's reading of the ψ of homogeneous cells, for G = 1."""
    plan = Plan(replace(problem, method="exact", derivative_axes=None, order=2))
    restated = plan.restated
    problem, density = restated.problem, restated.density(density)
    readings = [term.readings for term in terms if term.readings is not None]
    if problem.mesh.geometry.is_curved:
        engine = plan.kind(problem)
        assert isinstance(engine, CurvedEngine)
        results = iter([engine.mean_torque(density)])
    elif problem.is_uniform:
        results = map(_UniformReadings(problem, density), readings)
    else:
        results = TorquePasses(problem).read(density, readings)
    return map(restated.result, results)


class _UniformReadings:
    """FFT convolution, with kernels that may be odd along two axes."""

    def __init__(self, problem: Problem, density: np.ndarray) -> None:
        self._problem, axes = problem, problem.mesh.axes
        require_memory(64.0 * density.size, f"The torques on {density.size:,} cells")
        self._lengths = [
            len(axis) if period else scipy.fft.next_fast_len(2 * len(axis) - 1, real=True)
            for axis, period in zip(axes, problem.periods, strict=True)
        ]
        tolerance = problem.tolerance / 10
        # A slope feels one power of the distance more of what the kernel's core lacks.
        nearest = nearest_for_means(min(a.step for a in axes) / 2, problem.thin + 1, tolerance)
        reach, periods = math.hypot(*(a.extent for a in axes)), list(filter(None, problem.periods))
        self._kernel = summed_kernel(nearest, reach, periods, problem.infinite, tolerance)
        # The first axis is transformed whole, and then each of its wavenumbers by itself.
        values = density - problem.inert_density(density)
        self._planes = scipy.fft.rfft(values, self._lengths[0], 0, workers=problem.pool.workers)

    def __call__(self, readings: Readings) -> Floats:
        shape, lengths, pool = self._problem.mesh.shape, self._lengths, self._problem.pool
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
        """[Gaussian, wavenumber] along one axis: the real part if even, or else the imaginary."""
        axis, length = self._problem.mesh.axes[number], self._lengths[number]
        lags, half = scipy.fft.fftfreq(length, 1 / length), axis.step / 2
        period, rates = self._problem.periods[number], self._kernel.rates
        factors = axis.step * interval_readings(
            reading, -axis.step * lags, half, half, rates, period
        )
        spectra = scipy.fft.fft(factors)
        return np.ascontiguousarray(spectra.real if reading == "mean" else spectra.imag)
