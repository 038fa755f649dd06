"""The direct sum of exact cell potentials, for few points."""

from collections.abc import Callable

import numpy as np

from ..._compiled.cartesian import box_integrals
from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import POTENTIAL, Quantity
from ...runtime.costs import Cost
from ...runtime.threads import Pool
from .. import error_budget
from ..error_budget import FINEST
from ..numerics.all_pairs import sum_over_cells
from ..protocol import PointEngine
from ..tightening import cannot_cancel, largest_size, within_tolerance

# The tolerance of a sum that only gives a scale.
_ROUGH = 0.1
# Up to either of these, the direct sum is quicker than the fast one.
_FEW_POINTS, _FEW_PAIRS = 64, 2e6


class DirectSumEngine(PointEngine):
    """ψ of Cartesian cells in free space, from every cell's exact kernel at every point."""

    quantities = (POTENTIAL,)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return not problem.mesh.geometry.is_curved

    @classmethod
    def is_worthwhile(cls, problem: Problem, count: int) -> bool:
        return count <= _FEW_POINTS or count * problem.mesh.size <= _FEW_PAIRS

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
        # Each thread describes a run of the cells at a time.
        described = 100.0 * min(problem.mesh.size, 2**15 * execution.pool.workers)
        return Cost(described + 24.0 * count, 1e-8 * count * problem.mesh.size)

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        problem, execution = self.problem, self.execution
        if cannot_cancel(problem, execution, density):
            return _sum(problem, execution.pool, density, points)
        rough, quiet = problem.changed(tolerance=_ROUGH), execution.reporting_to(None)
        uncancelled = largest_size(_sum(rough, quiet.pool, np.abs(density), points))

        def attempt(problem: Problem, execution: Execution) -> tuple[Floats, float]:
            error = error_budget.CELL_PAIR * problem.tolerance * uncancelled
            return _sum(problem, execution.pool, density, points), error

        return within_tolerance(attempt, problem, execution, quantity)


def _sum(problem: Problem, pool: Pool, density: np.ndarray, points: Floats) -> Floats:
    mesh, tolerance = problem.mesh, max(error_budget.CELL_PAIR * problem.tolerance, FINEST)

    def prepare(cells: slice) -> Callable[[Floats, Floats], None]:
        values = density.flat[cells].astype(float)
        widths = mesh.tabulate(lambda axis: axis.widths, cells)
        centres, halves = mesh.tabulate(lambda axis: axis.centres, cells), widths / 2
        return lambda at, out: box_integrals.add_sum(centres, halves, values, at, tolerance, out)

    return -sum_over_cells(pool, mesh.size, prepare, points, 2**20)
