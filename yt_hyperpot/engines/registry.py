"""The engines, in order of preference. A problem goes to the first that serves it."""

from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import Quantity
from .cartesian.direct import DirectSumEngine
from .cartesian.multilevel import MultilevelEngine
from .cartesian.points import CartesianEvaluatorEngine, CartesianPointEngine
from .cartesian.uniform import UniformEngine
from .curved import (
    AzimuthalTreeEngine,
    CurvedEvaluatorEngine,
    CurvedPointEngine,
    PeriodicCylinderEvaluatorEngine,
    ShellEngine,
    ShellEvaluatorEngine,
    ShellPointEngine,
    ShiftEngine,
    TreeEngine,
)
from .hyperpotential.engines import HyperpotentialEngine, HyperpotentialPointEngine
from .protocol import CellEngine, EvaluatorEngine, PointEngine, UnsupportedError, described
from .thick import (
    ThickEvaluatorEngine,
    ThickPointEngine,
    ThickRingEngine,
    ThickShiftEngine,
    ThickTreeEngine,
)

CELL_ENGINES: list[type[CellEngine]] = [
    UniformEngine,
    MultilevelEngine,
    ShellEngine,
    ShiftEngine,
    AzimuthalTreeEngine,
    TreeEngine,
    ThickShiftEngine,
    ThickRingEngine,
    ThickTreeEngine,
    HyperpotentialEngine,
]
POINT_ENGINES: list[type[PointEngine]] = [
    DirectSumEngine,
    CartesianPointEngine,
    ShellPointEngine,
    CurvedPointEngine,
    ThickPointEngine,
    HyperpotentialPointEngine,
]
EVALUATOR_ENGINES: list[type[EvaluatorEngine]] = [
    CartesianEvaluatorEngine,
    ShellEvaluatorEngine,
    CurvedEvaluatorEngine,
    ThickEvaluatorEngine,
    PeriodicCylinderEvaluatorEngine,
]


def is_served(problem: Problem, execution: Execution, quantity: Quantity) -> bool:
    """Return whether a cell engine serves a problem as it stands, with any mirrors folded."""
    return any(
        quantity in kind.quantities and kind.takes(problem, execution) for kind in CELL_ENGINES
    )


def cell_engine_for(problem: Problem, execution: Execution, quantity: Quantity) -> type[CellEngine]:
    """Return the first cell engine that serves a problem, or would with its wedges unfolded."""
    one_wedge = problem.changed(wedges=1)
    for kind in CELL_ENGINES:
        offered = problem if "wedges" in kind.options else one_wedge
        if quantity in kind.quantities and kind.takes(offered, execution):
            return kind
    raise UnsupportedError(f"No engine gives the {quantity.name} on {described(problem)}.")


def point_engine_for(
    problem: Problem, execution: Execution, quantity: Quantity, count: int
) -> type[PointEngine]:
    """Return the first point engine that serves a problem, and is worthwhile for `count` points."""
    for kind in POINT_ENGINES:
        is_able = quantity in kind.quantities and kind.takes(problem, execution)
        if is_able and kind.is_worthwhile(problem, count):
            return kind
    raise UnsupportedError(
        f"No engine gives the {quantity.name} at points of {described(problem)}."
    )


def evaluator_engine_for(problem: Problem, execution: Execution) -> type[EvaluatorEngine]:
    """Return the first evaluator engine that serves a problem."""
    for kind in EVALUATOR_ENGINES:
        if kind.takes(problem, execution):
            return kind
    raise UnsupportedError(f"No engine prepares the field of {described(problem)}.")
