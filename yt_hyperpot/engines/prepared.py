"""The field of a mesh's density, prepared once for points that come later."""

import copy

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import Quantity
from .adapters import unfolded
from .fourth_order.correction import FourthOrder, PointRipples
from .magnitudes import of_ordinary_size
from .protocol import PreparedField, ready_for
from .registry import evaluator_engine_for


def prepare_field(problem: Problem, execution: Execution, density: np.ndarray) -> PreparedField:
    """Return the field for G = 1 of a density and all its images, at the problem's order."""
    if not density.any():
        return _NoField()
    adapted = unfolded(problem.changed(method="exact", derivative_axes=None), execution)
    density, exponent = of_ordinary_size(adapted.density(density), execution.cell_owners)
    problem, ripples = adapted.problem, None
    if problem.accuracy.order == 4:
        fourth_order = FourthOrder(problem, execution.pool)
        ripples, density = fourth_order.ripples_of(density), fourth_order.density(density)
    homogeneous = problem.changed(order=2)
    engine = evaluator_engine_for(homogeneous, adapted.execution)(homogeneous, adapted.execution)
    field = engine.prepare(density)
    return _Corrected(field, problem, ripples, exponent) if ripples or exponent else field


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
