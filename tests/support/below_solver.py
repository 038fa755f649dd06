"""What a `Solver` does not offer its users, through the pipeline and the plans beneath it."""

from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import MEAN_POTENTIAL
from yt_hyperpot.engines.plans import Plan
from yt_hyperpot.pipeline import CellSource

ONE_THREAD = Execution()


def engine_of(solver):
    """The name of the cell engine that takes a solver's problem, without "Engine"."""
    return Plan(solver.problem, ONE_THREAD).engine_class.__name__.removesuffix("Engine")


def on_cells(solver, density, quantity, cache=None):
    """Any quantity at the cells, for G = 1."""
    return CellSource(solver.problem, ONE_THREAD, density, cache=cache).on_cells(quantity)


def mean_potential(solver, density):
    return on_cells(solver, density, MEAN_POTENTIAL)
