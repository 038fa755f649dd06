"""The prepared field of curved cells: trees of boxes that each point walks."""

import math
from typing import Any

import numpy as np

from ...._compiled.curved.field_walk import TreeWalker
from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import Quantity
from ....runtime.costs import Cost, for_tolerance
from ... import error_budget
from ...protocol import EvaluatorEngine, PreparedField
from ...tightening import largest_size
from ..points import with_shared_edges
from ..vectors import kernel_shape
from .intervals import BYTES_PER_INTERVAL, Intervals
from .mass_boxes import Layout, MassBoxes
from .shells import ShellField
from .zones import in_zones

# The estimates of error hold only where they are small.
_LOOSEST = 1e-2
# Where a probe lies in its cell. At the centre, a checkerboard's g would vanish.
_OFF_CENTRE = np.array([0.31, 0.64, 0.38])


class TreeField:
    """The `PreparedField` of curved cells.

    Parameters
    ----------
    arrays : dict
        The arguments of `TreeWalker`.
    unit : float
        Their unit of length.
    factors : list of float
        What turns their sums into ψ, g and the tidal tensor.
    probes : array
        Some positions, at which the field's largest value is bounded from below.
    """

    def __init__(
        self, arrays: dict[str, Any], unit: float, factors: list[float], probes: Floats
    ) -> None:
        self._arguments = arrays, unit, factors, probes
        self._walker, self._unit, self._factors = TreeWalker(**arrays), unit, factors
        self._largest = [self._largest_at(probes, derivatives) for derivatives in range(3)]

    def __reduce__(self) -> tuple[type["TreeField"], tuple[Any, ...]]:
        return TreeField, self._arguments

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        order = quantity.derivatives
        return self._walker.evaluate(
            positions, order, self._largest[order], self._unit, self._factors[order]
        )

    def _largest_at(self, probes: Floats, derivatives: int) -> float:
        """Return the largest sum at the probes, once their errors are small beside it."""
        largest = math.inf
        while True:
            before = largest
            largest = np.abs(self._walker.evaluate(probes, derivatives, before, 1, 1)).max()
            if not largest < before / 2:
                return float(largest)


class CurvedEvaluatorEngine(EvaluatorEngine):
    """Gathers the mass of every box of a tree at its nodes, and notes what those miss."""

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.geometry.is_curved and not problem.mesh.is_shells

    @classmethod
    def cost(cls, problem: Problem, execution: Execution) -> Cost:
        mesh = problem.mesh
        intervals = BYTES_PER_INTERVAL * sum(map(len, mesh.axes))
        return Cost(Layout.of(problem).bytes_per_cell * mesh.size + intervals, 5e-7 * mesh.size)

    @classmethod
    def seconds_per_point(cls, problem: Problem) -> float:
        return (3e-4 if len(problem.mesh.axes) == 3 else 4e-5) * for_tolerance(problem.tolerance, 2)

    def prepare(self, density: np.ndarray, probes: Floats | None = None) -> PreparedField:
        """Return the density's field throughout space.

        Errors are set against its largest value at the Cartesian `probes`: by default, in a few
        cells where it is likely to be large.
        """
        problem, mesh, layout = self.problem, self.problem.mesh, Layout.of(self.problem)
        # Powers of two bring the lengths and the density to the order of 1, without rounding.
        lengths = [axis for axis in mesh.axes if not mesh.geometry.is_angle(axis.name)]
        unit = _power_of_two(max(abs(end) for axis in lengths for end in axis.ends))
        densest = _power_of_two(largest_size(density))
        values = np.divide(density, densest, dtype=float).ravel()
        if not values.any():
            return ShellField(np.zeros((1, 5)))

        intervals = Intervals(with_shared_edges(mesh) if problem.thin else mesh, unit)
        cells = intervals.cells()
        if not values.all():
            cells = cells[values[cells[:, 3]] != 0]
        cells, counts, zones = in_zones(problem, values, cells, unit)
        is_spherical = mesh.geometry.is_spherical
        trees = MassBoxes.build(
            intervals, cells, counts, values, layout, is_spherical, self.execution.pool
        )
        azimuth = str(mesh.geometry.azimuth)
        allowed = [error_budget.allowed_error(problem, quantity) for quantity in self.quantities]
        part = error_budget.WALK_ON_SHEETS if problem.thin else 1
        if values.min() < 0 < values.max():
            part *= error_budget.WALK_CANCELLING
        arrays = {
            **trees._asdict(),
            **zones._asdict(),
            "shape": int(kernel_shape(mesh, 0)),
            "counts": layout.counts,
            "intervals": intervals.table,
            "rules": intervals.rules(),
            "middle": np.mean(mesh.axis(azimuth).ends) if azimuth in mesh.names else 0,
            # The cut-off at a sheet's edges is a fraction of the radius, which must not vanish.
            "least_radius": problem.thin * 1e-14 * mesh.axis("r").widths.min() / unit,
            "tolerances": np.minimum(allowed, _LOOSEST),
            "shares": part * np.array([error_budget.WALK_EACH_BOX, error_budget.WALK_EACH_CELL]),
            "totals": part * np.array([error_budget.WALK_ALL_BOXES, error_budget.WALK_ALL_CELLS]),
        }
        if probes is None:
            sides = intervals.table[cells[trees.telling_cells(is_spherical), :3]]
            probes = mesh.geometry.to_cartesian(sides[..., 0] + _OFF_CENTRE * sides[..., 2])
        else:
            probes = np.divide(probes, unit, order="C")
        factors = [densest * unit ** (2 - problem.thin - order) for order in range(3)]
        return TreeField(arrays, unit, [-factors[0], *factors[1:]], probes)


def _power_of_two(value: float) -> float:
    """Return the greatest power of two that is at most a positive value."""
    return math.ldexp(0.5, math.frexp(value)[1])
