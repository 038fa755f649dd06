"""Uniform Cartesian meshes: FFT convolution with the exact potential of one cell."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ...runtime.costs import Cost
from ..mean_density import inert_density
from ..numerics.cell_averages import Readings
from ..numerics.convolution import Spectra
from ..numerics.sheared_convolution import Shear
from ..numerics.vertical_means import EvenLayer
from ..protocol import CellEngine
from .uniform_layout import Derivatives, Layout
from .uniform_shear import ShearedSpectra, bytes_for_shear
from .uniform_spectra import GaussianSpectra
from .uniform_torques import UniformTorqueTerms

# About how many a kernel has on a long axis, and the time of one kernel's convolution.
_GAUSSIANS, _SECONDS_PER_CELL = 75, 3e-8


def slab_axis_for(problem: Problem) -> str:
    """Return the axis to divide among ranks: a long one, late in memory.

    A shear needs the whole of y on every rank, and so does any axis that is unfolded.
    """
    kept_whole = _periodic_mirrors(problem) | ({"y"} if problem.boundary.shear else set())
    axes = [axis for axis in problem.mesh.axes if axis.name not in kept_whole]
    return [axis.name for axis in axes if 2 * len(axis) >= max(map(len, axes))][-1]


def _periodic_mirrors(problem: Problem) -> set[str]:
    """Return the axes whose period is that of the mesh and its image, as 'equator' allows."""
    return problem.mirrors.keys() & problem.boundary.periodic


class UniformEngine(CellEngine):
    """FFT convolution. Each spectrum is multiplied out a plane at a time, and never stored."""

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR)
    options = frozenset({"periodic", "infinite", "shear", "mirror", "side_mirrors", "thickness"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._layout, self._layer = Layout(problem, execution), EvenLayer.of(problem)
        self._kept: dict[Quantity, tuple[Spectra, Shear | None]] = {}

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        if _periodic_mirrors(problem) or (problem.boundary.shear and execution.slab_axis == "y"):
            return False
        is_uniform = not problem.mesh.geometry.is_curved and execution.is_uniform(problem.mesh)
        return is_uniform and EvenLayer.describes(problem, execution)

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        engine, size = cls(problem, execution), problem.mesh.size
        layout, kernels = engine._layout, list(engine._convolved_rows(quantity).values())
        others = math.prod(quantity.shape_on_cells(problem.mesh)) - len(kernels) * size
        tables = len(kernels) * bytes_for_shear(layout, execution.pool.workers)
        # Each Gaussian's integrals along each axis, and their transforms.
        tables += 16.0 * _GAUSSIANS * sum(line.lags for line in layout.lines)
        peak = layout.convolution(kernels).bytes_needed + tables + 8.0 * others
        seconds = _SECONDS_PER_CELL * len(kernels) * size * execution.comm.size
        return Cost(peak, seconds, advice="More threads or MPI ranks would share the work.")

    @classmethod
    def torque_cost(cls, problem: Problem, execution: Execution) -> Cost:
        return UniformTorqueTerms.cost(problem)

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
        layout, execution, rows = self._layout, self.execution, self._convolved_rows(quantity)
        kernels, shape = list(rows.values()), quantity.shape_on_cells(self.problem.mesh)
        result = np.zeros(shape) if quantity == TIDAL_TENSOR else np.empty(shape)
        stack = result if quantity.derivatives else result[None]
        offset = inert_density(self.problem, execution, density)
        if kernels:
            spectra, shear = self._spectra(quantity, kernels)
            targets = [layout.arrange(stack[row]) for row in rows]
            layout.convolution(kernels, shear)(layout.arrange(density), offset, spectra, targets)
        if quantity == TIDAL_TENSOR and not self._layer.softening:
            self._complete_trace(result, density, offset)
        return result

    def _convolved_rows(self, quantity: Quantity) -> dict[int, Derivatives]:
        """Return the kernel of each row of a result, unless it is zero or comes from the trace."""
        mesh, derivatives = self.problem.mesh, self._layout.derivatives
        if quantity == ACCELERATION:
            return {row: derivatives([name]) for row, name in enumerate(mesh.names)}
        components = [[mesh.geometry.axes[axis] for axis in axes] for axes in quantity.indices]
        # A softened kernel obeys no Poisson's equation.
        last, is_softened = (self._trace_axis,) * 2, bool(self._layer.softening)
        return {
            row: derivatives(names)
            for row, names in enumerate(components)
            if (is_softened if quantity.indices[row] == last else set(names) <= set(mesh.names))
        }

    @property
    def _trace_axis(self) -> int:
        """The geometry's axis whose diagonal component of the tensor comes from the trace."""
        mesh = self.problem.mesh
        if self.problem.thin:
            return self.problem.thin_axis
        return mesh.geometry.axes.index(mesh.names[-1])

    def _complete_trace(self, tensor: Floats, density: np.ndarray, offset: float) -> None:
        """Fill in the last diagonal component by Poisson's equation, or Laplace's on a sheet."""
        diagonal = [tensor[TIDAL_TENSOR.indices.index((axis, axis))] for axis in range(3)]
        last = diagonal.pop(self._trace_axis)
        if not self.problem.thin:
            np.subtract(density, offset, out=last, dtype=float)
            # The rounding of a large mean may be large beside what is left.
            last -= inert_density(self.problem, self.execution, last)
            last *= -4 * np.pi
        elif self._layer.variance:
            np.multiply(density, self._layer.trace, out=last, dtype=float)
        for other in diagonal:
            last -= other

    def _spectra(
        self, quantity: Quantity, kernels: Sequence[Derivatives]
    ) -> tuple[Spectra, Shear | None]:
        if quantity not in self._kept:
            plain = GaussianSpectra(self.problem, self._layout, quantity, kernels)
            if self._layout.sheared_axis is None:
                self._kept[quantity] = plain, None
            else:
                sheared = ShearedSpectra(plain, self.problem.shear_offset)
                self._kept[quantity] = sheared, sheared.shear
        return self._kept[quantity]
