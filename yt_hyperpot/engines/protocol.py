"""What an engine must do, and how it says which problems and quantities it serves.

Engines work with G = 1, in the units of the mesh and the density. A density has the mesh's shape
and any real type, and is never written to.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Protocol

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import (
    ACCELERATION,
    MEAN_POTENTIAL,
    POTENTIAL,
    TIDAL_TENSOR,
    Method,
    Quantity,
)
from ..runtime.costs import Cost
from .numerics.cell_averages import Readings

# Every engine meets any tolerance, and the others go with the `method` that it declares.
_NOT_DECLARED = {"tolerance", "method", "derivative_axes"}


class UnsupportedError(NotImplementedError):
    """An engine was asked for a problem or a quantity that it does not serve."""


def options_in_use(problem: Problem) -> set[str]:
    """Return the names of a problem's options that an engine must implement to take it."""
    names = {name for part in problem.parts.values() for name in part.options_in_use()}
    return names - _NOT_DECLARED


class Engine(ABC):
    """An algorithm that is set up for one problem, and then applied to any number of densities.

    Raises
    ------
    UnsupportedError
        If it does not take the problem.
    """

    quantities: ClassVar[tuple[Quantity, ...]]
    """The quantities that it gives."""
    options: ClassVar[frozenset[str]] = frozenset()
    """The fields of a problem's kernel, boundary and accuracy that it implements. Any other must
    have its default, as mirrors, wedges and the order have once `plans` has dealt with them."""
    method: ClassVar[Method] = "exact"

    def __init__(self, problem: Problem, execution: Execution) -> None:
        if not self.takes(problem, execution):
            raise UnsupportedError(f"{type(self).__name__} does not take {described(problem)}.")
        self.problem, self.execution = problem, execution

    @classmethod
    @abstractmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        """Return whether the problem's mesh is of this engine's kind."""

    @classmethod
    def takes(cls, problem: Problem, execution: Execution) -> bool:
        """Return whether it implements the problem's method and options, and suits its mesh."""
        is_implemented = options_in_use(problem) <= cls.options
        return (
            is_implemented and problem.kernel.method == cls.method and cls.suits(problem, execution)
        )

    def _require(self, quantity: Quantity) -> None:
        if quantity not in self.quantities:
            raise UnsupportedError(f"{type(self).__name__} does not give the {quantity.name}.")


class CellEngine(Engine):
    """An engine that gives values at all the cells of its mesh.

    Its constructor does any costly set-up for ψ. What other quantities need waits for their use.
    """

    @classmethod
    @abstractmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        """Return a quick estimate of what the set-up and one solve take together."""

    @classmethod
    def bytes_needed(cls, problem: Problem, execution: Execution | None = None) -> float:
        """Return the peak of the potential's `cost`, under the name that version 0.1.0 gave it."""
        return cls.cost(problem, execution or Execution(), POTENTIAL).peak

    @classmethod
    def torque_cost(cls, problem: Problem, execution: Execution) -> Cost:
        """Return the same for `torque_terms`."""
        return cls.cost(problem, execution, MEAN_POTENTIAL)

    def solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        """Return a new array, of the quantity's `shape_on_cells`."""
        self._require(quantity)
        return self._solve(density, quantity)

    @abstractmethod
    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        """Do the work of `solve`, for one of this engine's `quantities`."""

    @classmethod
    def torque_terms(
        cls,
        problem: Problem,
        execution: Execution,
        density: np.ndarray,
        terms: Sequence[Readings | None],
    ) -> Iterator[Floats]:
        """Return the averages over each cell that `torques.Term` describes, one for each term."""
        raise UnsupportedError(f"{cls.__name__} does not give torques.")


class PointEngine(Engine):
    """An engine that gives values at any points in space."""

    @classmethod
    def is_worthwhile(cls, problem: Problem, count: int) -> bool:
        """Return False to leave so many points to a later engine of the registry."""
        return True

    @classmethod
    @abstractmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
        """Return a quick estimate of what a sum at `count` points takes."""

    def solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        """Return a new array, of the quantity's `shape_at_points`.

        `points` are rows of the geometry's three coordinates.
        """
        self._require(quantity)
        if not len(points):
            return np.empty(quantity.shape_at_points(0))
        return self._solve(density, points, quantity)

    @abstractmethod
    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        """Do the work of `solve`, for one of this engine's `quantities` and at least one point."""


class PreparedField(Protocol):
    """The field of one fixed mass, so prepared that a point costs only what is near it.

    It pickles, and any number of threads may call it at once.
    """

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        """Return a new array of ψ, g or the tidal tensor, as [position, Cartesian component].

        `positions` are finite, C-contiguous rows of x, y and z. It runs on the calling thread.
        """
        ...


def ready_for(field: PreparedField, count: float) -> PreparedField:
    """Return a field as calls with `count` points should take it. An orbit's count is infinite.

    A field that is prepared in stages has a method of this name. Few points then skip the later
    stages, and cost more each. Its values may depend on the count, but on no earlier call.
    """
    return field.ready_for(count) if hasattr(field, "ready_for") else field


class EvaluatorEngine(Engine):
    """An engine that prepares the far field of a density once, for points that come later."""

    quantities = (POTENTIAL, ACCELERATION, TIDAL_TENSOR)

    @classmethod
    @abstractmethod
    def cost(cls, problem: Problem, execution: Execution) -> Cost:
        """Return a quick estimate of what `prepare` takes."""

    @classmethod
    @abstractmethod
    def seconds_per_point(cls, problem: Problem) -> float:
        """Return roughly the time of ψ at one point of the prepared field, on one core."""

    @abstractmethod
    def prepare(self, density: np.ndarray) -> PreparedField:
        """Return the density's field throughout space. It keeps no view of the density."""


def described(problem: Problem) -> str:
    """Return a problem's kind in words, for an error."""
    mesh, options = problem.mesh, ", ".join(sorted(options_in_use(problem)))
    text = f"this {mesh.geometry.name} mesh in {', '.join(mesh.names)}"
    return f"{text} by the {problem.kernel.method} method" + f", with {options}" * bool(options)
