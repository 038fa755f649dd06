"""The three steps of Huré (2013): a hyperkernel, its convolution H, and H's cross-derivative.

Each cell's mass sits at its coordinate midpoint. The derivative is the alternating sum of H over
the corners of a coordinate rectangle, over its area. The error is of second order in cell size.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import HYPERPOTENTIAL, POTENTIAL, Quantity
from ...hyperkernels.table import Hyperkernel
from ...mesh import Axis, Mesh
from ...mesh.tuple_index import TupleIndex
from ...runtime.costs import Cost
from ...runtime.threads import Pool
from ..numerics.all_pairs import sum_over_cells
from ..protocol import CellEngine, PointEngine
from .tensor_sum import TensorSum

_MOST_KERNEL_VALUES = 1e10
_ADVICE = (
    "The hyperpotential method is fast only along uniform axes. For ψ itself, method='exact' is "
    "far quicker."
)


def _seconds_per_value(mesh: Mesh) -> float:
    """Return the time of one value of the kernel. Curved ones have elliptic integrals."""
    return 5e-7 if mesh.geometry.is_curved else 7e-8


def kernel_for(problem: Problem) -> Hyperkernel:
    """Return the hyperkernel that was asked for, or else the cheapest that suits the cells."""
    mesh, geometry, axes = problem.mesh, problem.mesh.geometry, problem.kernel.derivative_axes
    order = 2
    if geometry.is_curved and geometry.azimuth not in mesh.names:
        order = 0 if geometry.colatitude and geometry.colatitude not in mesh.names else 1
    suitable = [
        kernel
        for kernel in Hyperkernel.all_of(geometry)
        if len(kernel.axes) == order and set(kernel.axes) <= set(mesh.names)
    ]
    # The sum along the third axis is a midpoint rule, which fails if cells are long that way.
    if len(suitable) > 1:
        spans = [_span_across(mesh, kernel) for kernel in suitable]
        suitable.insert(0, suitable.pop([span < 2 * min(spans) for span in spans].index(True)))
    kernel = suitable[0] if axes is None else Hyperkernel.named(geometry, axes)
    if kernel not in suitable:
        raise ValueError(
            f"axes={axes!r} does not suit a {geometry.name} mesh with the axes "
            f"{', '.join(mesh.names)}; pass {' or '.join(repr(k.axes) for k in suitable)}."
        )
    return kernel


def _span_across(mesh: Mesh, kernel: Hyperkernel) -> float:
    """Return the typical length of a cell along the axis that the kernel does not integrate."""
    (axis,) = (axis for axis in mesh.axes if axis.name not in kernel.axes)
    radius = mesh.axis("r").centres.mean() if mesh.geometry.is_angle(axis.name) else 1
    return float(radius * axis.widths.mean())


class HyperpotentialEngine(CellEngine):
    """H at the cell centres, or ψ from H at the corners of each cell's mid-section."""

    quantities = (POTENTIAL, HYPERPOTENTIAL)
    method = "hyperpotential"

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return True

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        mesh, size = problem.mesh, problem.mesh.size
        # A list's corners are tabulated, stacked and sorted.
        work, memory = float(size) ** 2, 600.0 * size
        if mesh.cells is None:
            work, memory = TensorSum(mesh, kernel_for(problem), True).cost(execution.pool)
            # The masses, the sums, their differences and the areas.
            memory += 40.0 * size
        if work > _MOST_KERNEL_VALUES:
            raise ValueError(
                f"The hyperpotential method would take {work:.0e} values of its kernel on this "
                "mesh, since it is fast only along uniform axes. Use method='exact'."
            )
        return Cost(memory, work * _seconds_per_value(mesh), advice=_ADVICE)

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        problem, mesh, pool = self.problem, self.problem.mesh, self.execution.pool
        kernel, differentiates = kernel_for(problem), quantity == POTENTIAL
        axes = kernel.axes if differentiates else ()
        low, high = (
            {
                axis.name: mesh.per_cell(
                    axis.name, end(axis) if axis.name in axes else axis.centres
                )
                for axis in mesh.axes
            }
            for end in (lambda axis: axis.lower, lambda axis: axis.upper)
        )
        if mesh.cells is not None:
            total = _corner_sum(problem, pool, density, axes, low, high)
        else:
            total = -TensorSum(mesh, kernel, differentiates)(_masses(mesh, density), pool)
            for name in axes:
                total = np.diff(total, axis=mesh.names.index(name))
        return total / kernel.area(low, high) if axes else total


class HyperpotentialPointEngine(PointEngine):
    """H at any points, or ψ from H at the corners of a small rectangle round each."""

    quantities = (POTENTIAL, HYPERPOTENTIAL)
    method = "hyperpotential"

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return True

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
        mesh = problem.mesh
        corners = count * (2 ** len(kernel_for(problem).axes) if quantity == POTENTIAL else 1)
        # The masses, and the corners as they are tabulated, stacked and sorted.
        peak = 16.0 * mesh.size + 150.0 * corners
        return Cost(peak, corners * mesh.size * _seconds_per_value(mesh), advice=_ADVICE)

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        at = _potential_at if quantity == POTENTIAL else _hyperpotential_at
        return at(self.problem, self.execution.pool, density, points)


def _hyperpotential_at(problem: Problem, pool: Pool, density: np.ndarray, points: Floats) -> Floats:
    kernel, mesh = kernel_for(problem), problem.mesh
    masses = _masses(mesh, density).ravel()

    def prepare(cells: slice) -> Callable[[Floats, Floats], None]:
        sources = mesh.tabulate(lambda axis: axis.centres, cells)

        def add(at: Floats, out: Floats) -> None:
            out -= np.einsum("ij,j->i", kernel.table(at, sources), masses[cells])

        return add

    return sum_over_cells(pool, mesh.size, prepare, points, 2**15)


def _potential_at(problem: Problem, pool: Pool, density: np.ndarray, points: Floats) -> Floats:
    """Return ψ from a rectangle round each point, as wide as the nearest cell along each axis."""
    kernel, mesh = kernel_for(problem), problem.mesh
    low = dict(zip(mesh.geometry.axes, points.T, strict=True))
    high = dict(low)
    for name in kernel.axes:
        half = _local_widths(mesh.axis(name), low[name], name == mesh.geometry.azimuth) / 2
        low[name], high[name] = (mesh.geometry.clipped(name, low[name] + s * half) for s in (-1, 1))
    area = kernel.area(low, high)
    if np.any(area <= 1e-14 * np.max(area)):
        raise ValueError(
            f"The cross-derivative along {kernel.axes} has no area at a point on the axis or at "
            "the origin. Pass other axes=, or use method='exact'."
        )
    return _corner_sum(problem, pool, density, kernel.axes, low, high) / area


def _masses(mesh: Mesh, density: np.ndarray) -> Floats:
    """Return the cells' masses: per radian under axial symmetry, and per steradian for shells."""
    return density * mesh.volumes()


def _local_widths(axis: Axis, at: Floats, is_azimuth: bool) -> Floats:
    if is_azimuth:
        at = axis.ends[0] + (at - axis.ends[0]) % math.tau
    order = np.argsort(axis.centres)
    centres = axis.centres[order]
    return axis.widths[order[np.searchsorted((centres[1:] + centres[:-1]) / 2, at)]]


def _corner_sum(
    problem: Problem,
    pool: Pool,
    density: np.ndarray,
    axes: tuple[str, ...],
    low: dict[str, Floats],
    high: dict[str, Floats],
) -> Floats:
    """Return the alternating sum of H over each rectangle's corners, which neighbours share."""
    zero = np.zeros_like(next(iter(low.values())))
    corners = []
    for sides in itertools.product((low, high), repeat=len(axes)):
        corner = low | {name: side[name] for name, side in zip(axes, sides, strict=True)}
        corners.append([corner.get(name, zero) for name in problem.mesh.geometry.axes])
    distinct = TupleIndex(np.concatenate(corners, axis=1).view(np.int64))
    values = _hyperpotential_at(
        problem, pool, density, np.ascontiguousarray(distinct.columns.T).view(float)
    )
    total = values[distinct.labels].reshape(*[2] * len(axes), -1)
    for _ in axes:
        total = total[1] - total[0]
    return total
