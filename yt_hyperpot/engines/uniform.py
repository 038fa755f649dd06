"""Uniform Cartesian meshes: FFT convolution with the exact potential of one cell."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .._compiled import boxes, kronecker
from .._typing import Floats
from ..memory import require_memory
from ..threads import slices
from .convolution import VALUES_PER_TASK, Line, convolution_bytes, convolve, gain, transform_kernel
from .gaussian_sums import interval_means, nearest_for_means, own_cell_term, summed_kernel
from .protocol import Problem

# The kernel's errors add up over many cells, while a density of mixed signs cancels.
_KERNEL_MARGIN = 1e-3
# g and the cell means multiply their Gaussians out for every density, so those take fewer.
_TRANSIENT_MARGIN = 0.03


class Layout:
    """The mesh as the convolution sees it: three axes, in the order that suits its loops."""

    def __init__(self, problem: Problem) -> None:
        missing = 3 - len(problem.mesh.axes)
        self._shape = problem.mesh.shape + (1,) * missing
        widths = [axis.step for axis in problem.mesh.axes] + [0.0] * missing
        periods = problem.periods + [0.0] * missing
        # Threads divide the first axis and vectors the last, so a short one goes between them.
        shortest, middle, longest = sorted(range(3), key=self._shape.__getitem__)
        self._order = (0, 1, 2)
        if self._shape[shortest] < 16 and self._shape[shortest] < self._shape[1]:
            first, last = sorted((middle, longest))
            self._order = (first, shortest, last)
        self.widths = np.array([widths[axis] for axis in self._order])
        """Zero along a missing axis."""
        self.periods = [periods[axis] for axis in self._order]
        self.lines = [Line.plan(self._shape[axis], periods[axis] > 0) for axis in self._order]

    def arrange(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self._shape).transpose(self._order)

    def restore(self, stack: Floats, shape: tuple[int, ...]) -> Floats:
        turned = stack.transpose(0, *1 + np.argsort(self._order))
        return np.ascontiguousarray(turned).reshape(len(stack), *shape)

    def by_mesh_axis(self, components: Floats, count: int) -> Floats:
        """A vector's components in the mesh's order."""
        if self._order == (0, 1, 2) and count == 3:
            return components
        return components[np.argsort(self._order)[:count]]

    def lags(self) -> list[Floats]:
        """The distances along each axis at which the kernel is needed."""
        return [w * np.arange(line.lags) for w, line in zip(self.widths, self.lines, strict=True)]


class UniformEngine:
    """It keeps the spectrum for ψ. The others are multiplied out a plane at a time, as needed."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._layout = problem, Layout(problem)
        self._tolerance = _KERNEL_MARGIN * problem.tolerance
        self._spectrum = self._potential_spectrum()

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        return convolution_bytes(Layout(problem).lines, problem.pool.workers)

    def potential(self, density: np.ndarray) -> Floats:
        spectrum = self._spectrum[None]
        results = self._convolve(density, 1, lambda part: spectrum[:, part])
        return self._layout.restore(results, density.shape)[0]

    def mean_potential(self, density: np.ndarray) -> Floats:
        spectra = self._transient(is_mean=True)
        return self._layout.restore(self._convolve(density, 1, spectra.even), density.shape)[0]

    def acceleration(self, density: np.ndarray) -> Floats:
        layout, workers = self._layout, self._problem.pool.workers
        require_memory(
            convolution_bytes(layout.lines, workers, 3),
            f"The acceleration of {density.size:,} cells",
        )
        results = layout.restore(self._convolve(density, 3, self._odd_spectra), density.shape)
        return layout.by_mesh_axis(results, density.ndim)

    def _convolve(
        self, density: np.ndarray, kernels: int, spectra: Callable[[slice], Floats]
    ) -> Floats:
        problem, layout = self._problem, self._layout
        offset = problem.inert_density(density)
        return convolve(
            layout.arrange(density), offset, layout.lines, kernels, spectra, problem.pool
        )

    @cached_property
    def _odd_spectra(self) -> Callable[[slice], Floats]:
        return self._transient(is_mean=False).odd()

    def _transient(self, is_mean: bool) -> "_GaussianSpectra":
        tolerance = _TRANSIENT_MARGIN * self._problem.tolerance
        return _GaussianSpectra(self._problem, self._layout, tolerance, is_mean)

    def _potential_spectrum(self) -> Floats:
        if self._problem.is_free_space:
            return _box_spectrum(self._problem, self._layout, self._tolerance)
        spectrum = np.empty([line.lags for line in self._layout.lines])
        even = _GaussianSpectra(self._problem, self._layout, self._tolerance, False).even

        def multiply_out(part: slice) -> None:
            spectrum[part] = even(part)[0]

        planes = slices(len(spectrum), VALUES_PER_TASK // spectrum[0].size)
        self._problem.pool.run(multiply_out, planes, 0.3)
        return spectrum


def _box_spectrum(problem: Problem, layout: Layout, tolerance: float) -> Floats:
    """The spectrum of −∫ dV/d over one box, or of −∫ dA/d over one rectangle."""
    x, y, z = layout.lags()
    across = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    rows = np.empty((len(across), len(z)))

    def tabulate(part: slice) -> None:
        boxes.tabulate(across[part], z, layout.widths / 2, tolerance, rows[part])
        rows[part] *= -1 / gain(layout.lines)

    problem.pool.run(tabulate, slices(len(rows), VALUES_PER_TASK // 4 // len(z)), 0.1)
    kernel = rows.reshape(len(x), len(y), len(z))
    transform_kernel(kernel, layout.lines, problem.pool)
    return kernel


class _GaussianSpectra:
    """The spectra of a cell with all its images, which a sum of Gaussians gives axis by axis.

    Each factor is integrated over the cell before it is transformed, so aliases are included.
    With `is_mean`, it is averaged over the target's cell too.
    """

    def __init__(self, problem: Problem, layout: Layout, tolerance: float, is_mean: bool) -> None:
        self._layout, self._is_mean = layout, is_mean
        nearest = layout.widths[layout.widths > 0].min() / 2
        if is_mean:
            nearest = nearest_for_means(10 * nearest, problem.thin, tolerance)
        reach = math.hypot(*(lag[-1] for lag in layout.lags())) + layout.widths.max()
        periods = [period for period in layout.periods if period]
        self._rates, weights = summed_kernel(nearest, reach, periods, problem.infinite, tolerance)
        self._weights = -weights[:, None] / gain(layout.lines)
        self._own = -own_cell_term(nearest, problem.thin, tolerance) / gain(layout.lines)
        self._even = [self._factor(axis, False) for axis in range(3)]

    def even(self, part: slice) -> Floats:
        """Some planes of ψ's spectrum."""
        spectra = self._multiply_out([self._even], part)
        spectra += self._own
        return spectra

    def odd(self) -> Callable[[slice], Floats]:
        """What gives some planes of the spectra of g's three components."""
        even = self._even
        factors = [[*even[:axis], self._factor(axis, True), *even[axis + 1 :]] for axis in range(3)]
        return partial(self._multiply_out, factors)

    def _factor(self, axis: int, slope: bool) -> Floats:
        layout = self._layout
        line, half = layout.lines[axis], layout.widths[axis] / 2
        means = (2 * half or 1) * interval_means(
            layout.lags()[axis],
            half,
            self._rates,
            layout.periods[axis],
            half * self._is_mean,
            slope,
        )
        spectrum = line.odd_spectrum(means) if slope else line.spectrum(means, 1)
        return np.pad(spectrum, [(0, 0), (0, -line.lags % kronecker.VECTOR if axis == 2 else 0)])

    def _multiply_out(self, kernels: list[list[Floats]], part: slice) -> Floats:
        _, down, across = (line.lags for line in self._layout.lines)
        size = (part.stop - part.start) * down * across
        out = np.empty((len(kernels), size + kronecker.VECTOR))
        for (x, y, z), own in zip(kernels, out, strict=True):
            pairs = np.einsum("gi,gj->gij", self._weights * x[:, part], y, order="C")
            kronecker.product(pairs.reshape(len(x), -1), z, across, own)
        return out[:, :size].reshape(len(kernels), -1, down, across)
