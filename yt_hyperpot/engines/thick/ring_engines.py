"""Thick polar and radial sheets whose azimuth, if they have one, is a lattice."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ...runtime.costs import Cost
from ..curved.cancellation import until_converged
from ..curved.rings import Rings
from ..numerics.cell_averages import Readings
from ..protocol import CellEngine
from .costs import ring_cost
from .ring_sums import RingTree, ShiftSum
from .ring_tables import RingTables

# Padding rings to this many slots a cell is still quicker than the tree over all cells. Beyond so
# many slots in all, it must not take much more memory either.
_QUICKER_PADDING, _MANY_SLOTS, _SMALLER_PADDING = 200, 2**24, 16
# A transform spreads the rounding of its largest value. Over a wider range of radii, that would
# swamp the small g at one end.
_WIDEST_SHIFT = 1e6


class ThickRingEngine(CellEngine):
    """A transform in azimuth, and a tree in r."""

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR)
    options = frozenset({"thickness", "wedges"})
    _sum_class: ClassVar[type[RingTree | ShiftSum]] = RingTree

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._sums: dict[tuple[Quantity, float], RingTree | ShiftSum] = {}

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        mesh = problem.mesh
        if problem.kernel.thickness is None or not mesh.geometry.is_curved:
            return False
        if not Rings.exist_in(mesh):
            return mesh.names == ("r",)
        rings = Rings(problem)
        slots = rings.section.size * rings.slots
        return slots <= (_QUICKER_PADDING if slots < _MANY_SLOTS else _SMALLER_PADDING) * mesh.size

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        return ring_cost(problem, quantity, is_tree=cls._sum_class is RingTree)

    @classmethod
    def torque_cost(cls, problem: Problem, execution: Execution) -> Cost:
        return ring_cost(problem, None, is_tree=cls._sum_class is RingTree)

    @classmethod
    def torque_terms(
        cls,
        problem: Problem,
        execution: Execution,
        density: np.ndarray,
        terms: Sequence[Readings | None],
    ) -> Iterator[Floats]:
        total = cls._sum_class(RingTables(problem, "faces"), execution)
        return iter([_applied(total, density, execution).reshape(density.shape)])

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        def one_sum(problem: Problem, execution: Execution) -> Floats:
            if (key := (quantity, problem.tolerance)) not in self._sums:
                self._sums[key] = self._sum_class(RingTables(problem, quantity), execution)
            total = self._sums[key]
            return total.tables.sheet.on_cells(_applied(total, density, execution), quantity)

        return until_converged(
            one_sum, self.problem, self.execution, density, quantity, at_cells=True
        )


class ThickShiftEngine(ThickRingEngine):
    """One convolution in azimuth and ln r, for a logarithmic mesh on which H ∝ r."""

    _sum_class = ShiftSum

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        mesh, thickness = problem.mesh, problem.kernel.thickness
        if thickness is None or mesh.cells is not None or not super().suits(problem, execution):
            return False
        radii = mesh.axis("r")
        is_narrow = radii.is_geometric and radii.upper[-1] < _WIDEST_SHIFT * radii.lower[0]
        return is_narrow and thickness.aspect_ratio_on(mesh) is not None


def _applied(total: RingTree | ShiftSum, density: np.ndarray, execution: Execution) -> Floats:
    tables, pool = total.tables, execution.pool
    return tables.from_modes(total(tables.to_modes(density, pool)), pool)
