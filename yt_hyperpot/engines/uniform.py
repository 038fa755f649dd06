"""Uniform Cartesian meshes: FFT convolution with the exact potential of one cell."""

import math

import numpy as np

from .._compiled import boxes
from .._typing import Floats
from ..threads import slices
from .convolution import VALUES_PER_TASK, Convolution, Line, convolution_bytes, transform_kernel
from .gaussian_sums import interval_means, own_cell_term, summed_kernel
from .protocol import Problem

# The kernel's errors add up over many cells, while a density of mixed signs cancels.
_KERNEL_MARGIN = 1e-3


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

    def restore(self, values: Floats, shape: tuple[int, ...]) -> Floats:
        return np.ascontiguousarray(values.transpose(np.argsort(self._order))).reshape(shape)

    def lags(self) -> list[Floats]:
        """The distances along each axis at which the kernel is needed."""
        return [w * np.arange(line.lags) for w, line in zip(self.widths, self.lines, strict=True)]


class UniformEngine:
    def __init__(self, problem: Problem) -> None:
        self._layout = layout = Layout(problem)
        self._problem = problem
        self._convolve = Convolution(layout.lines, self._spectrum(problem), problem.pool)

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        return convolution_bytes(Layout(problem).lines, problem.pool.workers)

    def potential(self, density: np.ndarray) -> Floats:
        result = self._convolve(self._layout.arrange(density), self._problem.inert_density(density))
        return self._layout.restore(result, density.shape)

    def _spectrum(self, problem: Problem) -> Floats:
        build = _box_spectrum if problem.is_free_space else _summed_spectrum
        return build(problem, self._layout, _KERNEL_MARGIN * problem.tolerance)


def _box_spectrum(problem: Problem, layout: Layout, tolerance: float) -> Floats:
    """The spectrum of −∫ dV/d over one box, or of −∫ dA/d over one rectangle."""
    x, y, z = layout.lags()
    across = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    rows = np.empty((len(across), len(z)))

    def tabulate(part: slice) -> None:
        boxes.tabulate(across[part], z, layout.widths / 2, tolerance, rows[part])
        rows[part] *= -1

    problem.pool.run(tabulate, slices(len(rows), VALUES_PER_TASK // 4 // len(z)), 0.1)
    kernel = rows.reshape(len(x), len(y), len(z))
    transform_kernel(kernel, layout.lines, problem.pool)
    return kernel


def _summed_spectrum(problem: Problem, layout: Layout, tolerance: float) -> Floats:
    """The spectrum of a cell with all its images, which a sum of Gaussians gives axis by axis.

    Each factor is integrated over the cell before it is transformed, so aliases are included.
    """
    lags = layout.lags()
    nearest = layout.widths[layout.widths > 0].min() / 2
    reach = math.hypot(*(lag[-1] for lag in lags)) + layout.widths.max()
    periods = [period for period in layout.periods if period]
    rates, weights = summed_kernel(nearest, reach, periods, problem.infinite, tolerance)
    x, y, z = (
        line.spectrum((width or 1) * interval_means(lag, width / 2, rates, period), 1)
        for line, lag, width, period in zip(
            layout.lines, lags, layout.widths, layout.periods, strict=True
        )
    )
    own = own_cell_term(nearest, problem.thin, tolerance)
    spectrum = np.empty([len(lag) for lag in lags])

    def multiply_out(part: slice) -> None:
        pairs = np.einsum("g,gi,gj->ijg", -weights, x[:, part], y, order="C")
        np.einsum("ijg,gk->ijk", pairs, z, out=spectrum[part])
        spectrum[part] -= own

    problem.pool.run(multiply_out, slices(len(spectrum), VALUES_PER_TASK // spectrum[0].size), 0.3)
    return spectrum
