"""The field of a mesh's density, prepared once for points that come later."""

import copy

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import ACCELERATION, Quantity
from .adapters import unfolded
from .fourth_order.correction import FourthOrder, PointRipples
from .fourth_order.costs import at_order
from .magnitudes import of_ordinary_size
from .plans import admit
from .protocol import PreparedField, ready_for
from .registry import evaluator_engine_for


def prepare_field(problem: Problem, execution: Execution, density: np.ndarray) -> PreparedField:
    """Return the field for G = 1 of a density and all its images, at the problem's order."""
    if not density.any():
        return _NoField()
    what = f"The prepared field of {problem.mesh.size:,} cells"
    adapted = unfolded(problem.changed(method="exact", derivative_axes=None), execution)
    problem, ripples = adapted.problem, None
    homogeneous = problem.changed(order=2)
    engine = evaluator_engine_for(homogeneous, adapted.execution)(homogeneous, adapted.execution)
    cost = at_order(problem, ACCELERATION, engine.cost(homogeneous, adapted.execution))
    with admit(adapted.cost_at_points(cost), what, execution):
        density, exponent = of_ordinary_size(adapted.density(density), execution.cell_owners)
        if problem.accuracy.order == 4:
            fourth_order = FourthOrder(problem, execution.pool)
            ripples, density = fourth_order.ripples_of(density), fourth_order.density(density)
        field = engine.prepare(density)
    return _Corrected(field, problem, ripples, exponent) if ripples or exponent else field


def seconds_per_point(problem: Problem, execution: Execution) -> float:
    """Return roughly the time of ψ at one point of a problem's prepared field, on one core."""
    # The mesh's images change neither the engine nor, much, its time.
    plain = problem.changed(method="exact", derivative_axes=None, order=2, wedges=1)
    plain = plain.with_mirrors({})
    return evaluator_engine_for(plain, execution).seconds_per_point(plain)


class _NoField:
    """The field of no mass."""

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        return np.zeros((len(positions), quantity.components))


class _Corrected:
    """An engine's field less the ripple of order 4, times the power of two that it lacks."""

    def __init__(
        self, field: PreparedField, problem: Problem, ripples: PointRipples | None, exponent: int
    ) -> None:
        self._field, self._geometry = field, problem.mesh.geometry
        self._ripples, self._exponent = ripples, exponent

    def ready_for(self, count: float) -> "_Corrected":
        ready = copy.copy(self)
        ready._field = ready_for(self._field, count)
        return ready

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        values = self._field.evaluate(positions, quantity)
        if self._ripples:
            points = self._geometry.from_cartesian(positions)
            ripples = self._ripples.at(points, quantity)
            values -= self._geometry.components_to_cartesian(ripples, points).T
        return np.ldexp(values, self._exponent)
