"""Uniform Cartesian meshes: FFT convolution with the exact potential of one cell."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..._compiled import kronecker
from ..._typing import Floats
from ...core.problem import Problem
from ...runtime.memory import require_memory
from ..numerics.convolution import Convolution, Line, gain
from ..numerics.gaussian_sums import interval_means, nearest_for_means, own_cell_term, summed_kernel

# The kernel's errors add up over many cells, while a density of mixed signs cancels.
_POTENTIAL_MARGIN = 1e-4
# g is allowed ten times the tolerance.
_GRADIENT_MARGIN = 0.03
# The kernel of means is cut off short of the faces, which a checkerboard feels most.
_MEAN_MARGIN = 0.003


def cut_axis(problem: Problem) -> str:
    """Where ranks should divide a uniform mesh: a long axis, late in memory, with no mirror."""
    axes = [axis for axis in problem.mesh.axes if problem.mirror is None or axis.name != "z"]
    return [axis.name for axis in axes if 2 * len(axis) >= max(map(len, axes))][-1]


class Layout:
    """The mesh as the convolution sees it: three axes, in the order that suits its loops."""

    def __init__(self, problem: Problem) -> None:
        self._problem, mesh = problem, problem.mesh
        missing = 3 - len(mesh.axes)
        self._shape = mesh.shape + (1,) * missing
        counts = [axis.steps for axis in mesh.axes] + [1] * missing
        widths = [axis.step for axis in mesh.axes] + [0.0] * missing
        periods = problem.periods + [0.0] * missing
        # Threads divide the first axis and vectors the last, so a short one goes between them.
        shortest, middle, longest = sorted(range(3), key=counts.__getitem__)
        self._order = order = [0, 1, 2]
        if counts[shortest] < 16 and counts[shortest] < counts[1]:
            order[:] = min(middle, longest), shortest, max(middle, longest)
        self._shares = [slice(0, counts[order[2]])]
        if problem.cut is not None:
            place = order.index(mesh.names.index(problem.cut))
            order[place], order[2] = order[2], order[place]
            self._shares = problem.slab_shares
        self.widths = np.array([widths[axis] for axis in self._order])
        """Zero along a missing axis."""
        self.periods = [periods[axis] for axis in self._order]
        self.lines = [Line.plan(counts[axis], periods[axis] > 0) for axis in self._order]

    def convolution(self, kernels: int) -> Convolution:
        problem = self._problem
        return Convolution(self.lines, kernels, problem.pool, problem.comm, self._shares)

    def arrange(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self._shape).transpose(self._order)

    def restore(self, stack: Floats, shape: tuple[int, ...]) -> Floats:
        turned = stack.transpose(0, *1 + np.argsort(self._order))
        return np.ascontiguousarray(turned).reshape(len(stack), *shape)

    def by_mesh_axis(self, components: Floats, count: int) -> Floats:
        """A vector's components in the mesh's order."""
        if self._order == [0, 1, 2] and count == 3:
            return components
        return components[np.argsort(self._order)[:count]]

    def lags(self) -> list[Floats]:
        """The distances along each axis at which the kernel is needed."""
        return [w * np.arange(line.lags) for w, line in zip(self.widths, self.lines, strict=True)]


class UniformEngine:
    """No spectrum is stored: each is multiplied out a plane at a time, while that is in cache."""

    repeats_wedges = False

    def __init__(self, problem: Problem) -> None:
        self._problem, self._layout = problem, Layout(problem)
        self._even_spectrum = self._spectra(_POTENTIAL_MARGIN, is_mean=False).even

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        return Layout(problem).convolution(1).bytes_needed

    def potential(self, density: np.ndarray) -> Floats:
        return self._convolve(density, 1, self._even_spectrum)[0]

    def mean_potential(self, density: np.ndarray) -> Floats:
        return self._convolve(density, 1, self._spectra(_MEAN_MARGIN, is_mean=True).even)[0]

    def acceleration(self, density: np.ndarray) -> Floats:
        require_memory(
            self._layout.convolution(3).bytes_needed,
            f"The acceleration of {density.size:,} cells",
            self._problem.comm.on_node,
        )
        results = self._convolve(density, 3, self._odd_spectra)
        return self._layout.by_mesh_axis(results, density.ndim)

    def _convolve(
        self, density: np.ndarray, kernels: int, spectra: Callable[[slice], Floats]
    ) -> Floats:
        layout, offset = self._layout, self._problem.inert_density(density)
        results = layout.convolution(kernels)(layout.arrange(density), offset, spectra)
        return layout.restore(results, density.shape)

    @cached_property
    def _odd_spectra(self) -> Callable[[slice], Floats]:
        return self._spectra(_GRADIENT_MARGIN, is_mean=False).odd()

    def _spectra(self, margin: float, is_mean: bool) -> "_GaussianSpectra":
        tolerance = max(margin * self._problem.tolerance, 1e-13)
        return _GaussianSpectra(self._problem, self._layout, tolerance, is_mean)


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
