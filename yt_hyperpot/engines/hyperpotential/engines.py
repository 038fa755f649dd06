"""The three steps of Huré (2013): a hyperkernel, its convolution H, and H's cross-derivative.

Each cell's mass sits at its coordinate midpoint. The derivative is the alternating sum of H over
the corners of a coordinate rectangle, over its area. The error is of second order in cell size.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..._typing import Floats
from ...core.problem import Problem
from ...hyperkernels.table import Hyperkernel
from ...mesh import Axis, Mesh
from ...mesh.tuple_index import TupleIndex
from ..cartesian.direct import sum_over_cells
from .tensor_sum import TensorSum

_MOST_KERNEL_VALUES = 1e10


def kernel_for(problem: Problem) -> Hyperkernel:
    """The hyperkernel that was asked for, or by default the cheapest that suits the cells."""
    if not problem.is_free_space:
        raise ValueError(
            "The hyperpotential is defined for isolated bodies of finite size only. Use "
            "method='exact' with a periodic boundary or an infinite axis."
        )
    mesh, geometry, axes = problem.mesh, problem.mesh.geometry, problem.derivative_axes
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
    """The typical length of a cell along the axis that the kernel does not integrate."""
    (axis,) = (axis for axis in mesh.axes if axis.name not in kernel.axes)
    radius = mesh.axis("r").centres.mean() if mesh.geometry.is_angle(axis.name) else 1
    return float(radius * axis.widths.mean())


def length_power(problem: Problem) -> int:
    """How many more powers of length the solution has than a potential."""
    return 2 if problem.method == "H" and kernel_for(problem).axes else 0


class HyperpotentialEngine:
    """ψ from H at the corners of each cell's mid-section."""

    differentiates = True
    repeats_wedges = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._kernel = kernel_for(problem)

    @classmethod
    def bytes_needed(cls, problem: Problem) -> float:
        mesh, size = problem.mesh, problem.mesh.size
        work, memory = float(size) ** 2, 400.0 * size
        if mesh.cells is None:
            work, memory = TensorSum(mesh, kernel_for(problem), cls.differentiates).cost(
                problem.pool
            )
        if work > _MOST_KERNEL_VALUES:
            raise ValueError(
                f"The hyperpotential method would take {work:.0e} values of its kernel on this "
                "mesh, since it is fast only along uniform axes. Use method='exact'."
            )
        return memory

    def potential(self, density: np.ndarray) -> Floats:
        problem, kernel, mesh = self._problem, self._kernel, self._problem.mesh
        axes = kernel.axes if self.differentiates else ()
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
            total = _corner_sum(problem, density, axes, low, high)
        else:
            total = -TensorSum(mesh, kernel, self.differentiates)(
                _masses(mesh, density), problem.pool
            )
            for name in axes:
                total = np.diff(total, axis=mesh.names.index(name))
        return total / kernel.area(low, high) if axes else total


class UndifferentiatedEngine(HyperpotentialEngine):
    """H itself, at the cell centres."""

    differentiates = False


def hyperpotential_at(problem: Problem, density: np.ndarray, points: Floats) -> Floats:
    kernel, mesh = kernel_for(problem), problem.mesh
    masses = _masses(mesh, density).ravel()

    def prepare(cells: slice) -> Callable[[Floats, Floats], None]:
        sources = mesh.tabulate(lambda axis: axis.centres, cells)

        def add(at: Floats, out: Floats) -> None:
            out -= np.einsum("ij,j->i", kernel.table(at, sources), masses[cells])

        return add

    return sum_over_cells(problem.pool, mesh.size, prepare, points, 2**15)


def potential_at(problem: Problem, density: np.ndarray, points: Floats) -> Floats:
    """ψ from a rectangle round each point, as wide as the nearest cell along each axis."""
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
    return _corner_sum(problem, density, kernel.axes, low, high) / area


def _masses(mesh: Mesh, density: np.ndarray) -> Floats:
    """Per radian under axial symmetry, and per steradian for shells."""
    return density * mesh.volumes()


def _local_widths(axis: Axis, at: Floats, is_azimuth: bool) -> Floats:
    if is_azimuth:
        at = axis.ends[0] + (at - axis.ends[0]) % math.tau
    order = np.argsort(axis.centres)
    centres = axis.centres[order]
    return axis.widths[order[np.searchsorted((centres[1:] + centres[:-1]) / 2, at)]]


def _corner_sum(
    problem: Problem,
    density: np.ndarray,
    axes: tuple[str, ...],
    low: dict[str, Floats],
    high: dict[str, Floats],
) -> Floats:
    """The alternating sum of H over each rectangle's corners, of which neighbours share most."""
    zero = np.zeros_like(next(iter(low.values())))
    corners = []
    for sides in itertools.product((low, high), repeat=len(axes)):
        corner = low | {name: side[name] for name, side in zip(axes, sides, strict=True)}
        corners.append([corner.get(name, zero) for name in problem.mesh.geometry.axes])
    distinct = TupleIndex(np.concatenate(corners, axis=1).view(np.int64))
    values = hyperpotential_at(
        problem, density, np.ascontiguousarray(distinct.columns.T).view(float)
    )
    total = values[distinct.labels].reshape(*[2] * len(axes), -1)
    for _ in axes:
        total = total[1] - total[0]
    return total
