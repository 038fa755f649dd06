"""Restate a problem in a form that an engine takes, and carry values to and from that form."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._typing import Bools, Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import POTENTIAL, Quantity
from ..core.thickness import RadialLaw
from ..mesh import Mesh
from ..mesh.symmetry import reflected, repeated
from ..runtime.costs import Cost
from ..runtime.memory import require_memory
from .curved import ShiftEngine

# A list of cells becomes a tensor mesh if that at most multiplies their number by this.
_MOST_PADDING = 3
# The engine with two symmetries is so much faster that this many empty cells still pay.
_MOST_SHIFT_PADDING, _MOST_SHIFT_CELLS = 50, 2**26
# A uniform solve on this many cells takes as long as the multilevel engine's least set-up.
_CELLS_OF_A_SET_UP = 50_000
# A cell's intervals in a new list, and their copies on the way.
_BYTES_PER_COPY = 20.0


class Adapter(NamedTuple):
    """One restatement of a problem, on another mesh."""

    problem: Problem
    density: Callable[[np.ndarray], np.ndarray]
    """Carries a density from the mesh that was given to this problem's."""
    result: Callable[[Floats], Floats]
    """Carries one component of a result back."""
    needed: Bools | None = None
    """The cells of the new mesh that `result` reads, if not all."""


class AdaptedProblem:
    """A problem as it stands after some adapters, and the way to and from its new mesh."""

    def __init__(self, problem: Problem, execution: Execution) -> None:
        self.problem, self.execution = problem, execution
        self._original = problem.mesh
        self._adapters: list[Adapter] = []

    def through(self, *steps: Callable[[Problem, Execution], Adapter | None]) -> Self:
        """Take each of these steps for as long as it applies, in their order."""
        for step in steps:
            while adapter := step(self.problem, self.execution):
                self._adapters.append(adapter)
                self.problem = adapter.problem
                self.execution = replace(self.execution, needed=adapter.needed)
        return self

    def density(self, density: np.ndarray) -> np.ndarray:
        """Carry a density from the original mesh to the new one."""
        for adapter in self._adapters:
            density = adapter.density(density)
        return density

    def result(self, result: Floats, quantity: Quantity = POTENTIAL) -> Floats:
        """Carry a result back. A vector's component along an axis that was dropped is zero."""
        if not self._adapters:
            return result
        if not quantity.derivatives:
            return self._component(result)
        whole = np.zeros(quantity.shape_on_cells(self._original))
        places: Iterable[int] = range(len(result))
        if quantity.derivatives == 1:
            places = map(self._original.names.index, self.problem.mesh.names)
        for place, values in zip(places, result, strict=True):
            whole[place] = self._component(values)
        return whole

    def cost(self, inner: Cost, quantity: Quantity = POTENTIAL) -> Cost:
        """Add the copies of the density and of the result to the cost of the new problem."""
        if not self._adapters:
            return inner
        size, own = self.problem.mesh.size, self._original.size
        results = 8.0 * (quantity.components * (size + own) + size / 2)
        return inner._replace(peak=8.0 * size + max(inner.peak, inner.kept + results))

    def cost_at_points(self, inner: Cost) -> Cost:
        """Add the copy of the density alone, for results that are not carried back."""
        return inner._replace(peak=inner.peak + 8.0 * self.problem.mesh.size * bool(self._adapters))

    def _component(self, values: Floats) -> Floats:
        for adapter in reversed(self._adapters):
            values = adapter.result(values)
        return values


def unfolded(problem: Problem, execution: Execution) -> AdaptedProblem:
    """Return a problem with its mirror images and wedges as cells, for the sums at points."""
    return AdaptedProblem(problem, execution).through(
        drop_whole_azimuth, add_mirror_image, add_other_wedges
    )


def fill_gaps(problem: Problem, execution: Execution) -> Adapter | None:
    """Restate a list of unrefined cells as a tensor mesh."""
    mesh = problem.mesh
    if mesh.cells is None or execution.is_divided:
        return None
    # No engine gains by a box of cells whose thickness varies, and a gap may have none.
    thickness = problem.kernel.thickness
    if thickness and isinstance(thickness.law, RadialLaw) and not mesh.geometry.is_curved:
        return None
    most = _MOST_PADDING * mesh.size + (0 if mesh.geometry.is_curved else _CELLS_OF_A_SET_UP)
    may_shift = mesh.geometry.is_curved and problem.kernel.method == "exact"
    for_shifts = min(_MOST_SHIFT_PADDING * mesh.size, _MOST_SHIFT_CELLS) if may_shift else 0
    if (filled := mesh.as_tensor(max(most, for_shifts))) is None:
        return None
    tensor, places = filled
    if tensor.size > most and not ShiftEngine.suits(problem.changed(tensor), execution):
        return None

    def scatter(density: np.ndarray) -> Floats:
        whole = np.zeros(tensor.size)
        whole[places] = density
        return whole.reshape(tensor.shape)

    return Adapter(problem.changed(tensor), scatter, lambda whole: whole.ravel()[places])


def drop_whole_azimuth(problem: Problem, execution: Execution) -> Adapter | None:
    """Restate one cell that goes right round, by itself or with its copies, as axial symmetry."""
    mesh, name = problem.mesh, problem.mesh.geometry.azimuth
    if name not in mesh.names or len(axis := mesh.axis(name)) > 1:
        return None
    if axis.widths[0] * problem.boundary.wedges < math.tau - 1e-12:
        return None
    if problem.kernel.derivative_axes is not None:
        raise ValueError(
            f"One cell round the whole azimuth is axial symmetry. Leave {name} out of the mesh, "
            "and pass one axis as axes=."
        )
    number = mesh.names.index(name)
    cells = None if mesh.cells is None else np.delete(mesh.cells, number, axis=0)
    rings = Mesh(mesh.geometry, mesh.axes[:number] + mesh.axes[number + 1 :], cells)
    return Adapter(
        problem.changed(rings, wedges=1),
        lambda density: density.reshape(rings.shape),
        lambda result: result.reshape(mesh.shape),
    )


def add_mirror_image(problem: Problem, execution: Execution) -> Adapter | None:
    """Join the mesh to its image in one of its mirrors."""
    if not (mirrors := problem.mirrors):
        return None
    mesh, (name, plane) = problem.mesh, mirrors.popitem()
    if mesh.cells is not None:
        require_memory(_BYTES_PER_COPY * 2 * mesh.size, f"The mirror image of {mesh.size:,} cells")
    whole, own = reflected(mesh, name, plane)
    unfolded = problem.changed(whole).with_mirrors(mirrors)
    if mesh.cells is not None:
        return _first_of_copies(unfolded, execution, mesh, 2, 0)
    axis = mesh.names.index(name)

    def join(density: np.ndarray) -> np.ndarray:
        halves = [density, np.flip(density, axis)]
        return np.concatenate(halves[::-1] if own else halves, axis)

    first = np.ones(mesh.shape, bool) if execution.needed is None else execution.needed
    needed = np.concatenate([first & (side == own) for side in (0, 1)], axis)
    return Adapter(unfolded, join, lambda result: np.split(result, 2, axis)[own].copy(), needed)


def add_other_wedges(problem: Problem, execution: Execution) -> Adapter | None:
    """Repeat a wedge round the whole circle."""
    mesh, count = problem.mesh, problem.boundary.wedges
    if count == 1:
        return None
    require_memory(_BYTES_PER_COPY * count * mesh.size, f"{count} wedges of {mesh.size:,} cells")
    axis = mesh.names.index(str(mesh.geometry.azimuth)) if mesh.cells is None else 0
    return _first_of_copies(
        problem.changed(repeated(mesh, count), wedges=1), execution, mesh, count, axis
    )


def _first_of_copies(
    problem: Problem, execution: Execution, part: Mesh, count: int, axis: int
) -> Adapter:
    first = np.ones(part.shape, bool) if execution.needed is None else execution.needed
    return Adapter(
        problem,
        lambda density: np.concatenate([density] * count, axis),
        lambda result: np.split(result, count, axis)[0].copy(),
        np.concatenate([first, *[np.zeros_like(first)] * (count - 1)], axis),
    )
