"""Uniform Cartesian meshes: FFT convolution with the exact potential of one cell."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from ..._compiled.cartesian import kronecker
from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, Quantity
from ...runtime.memory import require_memory
from .. import error_budget
from ..mean_density import inert_density
from ..numerics.cell_averages import Readings
from ..numerics.convolution import AxisFFT, Convolution, gain
from ..numerics.gaussian_sums import interval_means, nearest_for_means, own_cell_term, summed_kernel
from ..protocol import CellEngine
from .uniform_torques import UniformTorqueTerms


def slab_axis_for(problem: Problem) -> str:
    """Return the axis to divide among ranks: a long one, late in memory, with no mirror."""
    axes = [axis for axis in problem.mesh.axes if axis.name not in problem.mirrors]
    return [axis.name for axis in axes if 2 * len(axis) >= max(map(len, axes))][-1]


class Layout:
    """The mesh as the convolution sees it: three axes, in the order that suits its loops."""

    def __init__(self, problem: Problem, execution: Execution) -> None:
        self._execution, mesh = execution, problem.mesh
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
        if execution.slab_axis is not None:
            place = order.index(mesh.names.index(execution.slab_axis))
            order[place], order[2] = order[2], order[place]
            self._shares = execution.slab_shares(problem.mesh)
        self.widths = np.array([widths[axis] for axis in self._order])
        """The cell's width along each axis, or zero along a missing one."""
        self.periods = [periods[axis] for axis in self._order]
        self.lines = [AxisFFT.plan(counts[axis], periods[axis] > 0) for axis in self._order]

    def convolution(self, kernels: int) -> Convolution:
        execution = self._execution
        return Convolution(self.lines, kernels, execution.pool, execution.comm, self._shares)

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """View a density with its axes in the convolution's order."""
        return values.reshape(self._shape).transpose(self._order)

    def restore(self, stack: Floats, shape: tuple[int, ...]) -> Floats:
        """Put a stack of results back in the mesh's order of axes, and its `shape`."""
        turned = stack.transpose(0, *1 + np.argsort(self._order))
        return np.ascontiguousarray(turned).reshape(len(stack), *shape)

    def by_mesh_axis(self, components: Floats, count: int) -> Floats:
        """Put a vector's components in the mesh's order."""
        if self._order == [0, 1, 2] and count == 3:
            return components
        return components[np.argsort(self._order)[:count]]

    def lags(self) -> list[Floats]:
        """Return the distances along each axis at which the kernel is needed."""
        return [w * np.arange(line.lags) for w, line in zip(self.widths, self.lines, strict=True)]


class UniformEngine(CellEngine):
    """FFT convolution. Each spectrum is multiplied out a plane at a time, and never stored."""

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION)
    options = frozenset({"periodic", "infinite"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._layout = Layout(problem, execution)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return not problem.mesh.geometry.is_curved and execution.is_uniform(problem.mesh)

    @classmethod
    def bytes_needed(cls, problem: Problem, execution: Execution) -> float:
        return Layout(problem, execution).convolution(1).bytes_needed

    @classmethod
    def torque_terms(
        cls,
        problem: Problem,
        execution: Execution,
        density: np.ndarray,
        terms: Sequence[Readings | None],
    ) -> Iterator[Floats]:
        return map(UniformTorqueTerms(problem, execution, density), filter(None, terms))

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        if quantity == ACCELERATION:
            return self._acceleration(density)
        spectrum = self._even_spectrum if quantity == POTENTIAL else self._spectra(quantity).even
        return self._convolve(density, 1, spectrum)[0]

    def _acceleration(self, density: np.ndarray) -> Floats:
        require_memory(
            self._layout.convolution(3).bytes_needed,
            f"The acceleration of {density.size:,} cells",
            self.execution.comm.on_node,
        )
        results = self._convolve(density, 3, self._odd_spectra)
        return self._layout.by_mesh_axis(results, density.ndim)

    def _convolve(
        self, density: np.ndarray, kernels: int, spectra: Callable[[slice], Floats]
    ) -> Floats:
        layout, offset = self._layout, inert_density(self.problem, self.execution, density)
        results = layout.convolution(kernels)(layout.arrange(density), offset, spectra)
        return layout.restore(results, density.shape)

    @cached_property
    def _even_spectrum(self) -> Callable[[slice], Floats]:
        return self._spectra(POTENTIAL).even

    @cached_property
    def _odd_spectra(self) -> Callable[[slice], Floats]:
        return self._spectra(ACCELERATION).odd()

    def _spectra(self, quantity: Quantity) -> "_GaussianSpectra":
        tolerance = max(error_budget.UNIFORM_KERNEL[quantity] * self.problem.tolerance, 1e-13)
        return _GaussianSpectra(self.problem, self._layout, tolerance, quantity == MEAN_POTENTIAL)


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
        self._rates, weights = summed_kernel(
            nearest, reach, periods, problem.kernel.infinite, tolerance
        )
        self._weights = -weights[:, None] / gain(layout.lines)
        self._own = -own_cell_term(nearest, problem.thin, tolerance) / gain(layout.lines)
        self._even = [self._factor(axis, False) for axis in range(3)]

    def even(self, part: slice) -> Floats:
        """Return some planes of the spectrum of ψ's kernel."""
        spectra = self._multiply_out([self._even], part)
        spectra += self._own
        return spectra

    def odd(self) -> Callable[[slice], Floats]:
        """Return a function that gives some planes of the spectra of g's three kernels."""
        even = self._even
        factors = [[*even[:axis], self._factor(axis, True), *even[axis + 1 :]] for axis in range(3)]
        return partial(self._multiply_out, factors)

    def _factor(self, axis: int, slope: bool) -> Floats:
        """Return the spectrum of each Gaussian's factor along one axis, or of its slope."""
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
