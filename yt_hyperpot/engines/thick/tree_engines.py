"""Any thick sheet, by a tree over its cells: at those cells, at points, and in an evaluator."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ...core.thickness import RadialLaw
from ...runtime.costs import Cost
from ...runtime.threads import Pool
from ..curved.gauss_rules import gauss_points, torque_points
from ..numerics.cell_averages import Readings
from ..protocol import CellEngine, EvaluatorEngine, PointEngine, PreparedField
from .cell_tree import piece_counts
from .costs import cell_tree_cost, seconds_per_point, tree_cost
from .sheet import Sheet
from .tree_field import TreeField, fitted_field

_OPTIONS = frozenset({"thickness", "periodic", "shear"})
# The targets at which the size of a result, and so the accuracy that it needs, is estimated.
_SAMPLE = 48
# Building the tree costs as much as summing each of its cells at this many points.
_POINTS_OF_A_TREE = 20


def _spaced(count: int) -> np.ndarray:
    """Return a small part of the numbers below `count`, which follows no lattice."""
    size = min(_SAMPLE, 1 + count // 8)
    return np.unique((np.arange(size) * (np.sqrt(5) - 1) / 2 % 1 * count).astype(int))


def _cell_sample(is_mean: bool, is_gaussian: bool, thickest: float) -> Callable[..., Floats]:
    """Return a `sample` for `fitted_field`: some cells' centres, the densest cell's among them."""

    def sample(cells: Floats, densities: Floats) -> Floats:
        chosen = cells[np.append(_spaced(len(cells)), np.abs(densities).argmax())]
        targets = np.zeros((len(chosen), 5))
        targets[:, :2] = (chosen[:, 0:4:2] + chosen[:, 1:4:2]) / 2
        targets[:, 3], targets[:, 4] = chosen[:, 4] * is_mean, thickest**2 * (not is_gaussian)
        return targets

    return sample


def _field_on_mesh(
    problem: Problem,
    execution: Execution,
    density: np.ndarray,
    quantities: Sequence[Quantity],
    is_mean: bool = True,
) -> TreeField:
    sheet = Sheet(problem)
    thickest = max(execution.cell_owners.gather(sheet.cell_thickness().max(initial=0)))
    sample = _cell_sample(is_mean, sheet.thickness.is_gaussian, thickest)
    return fitted_field(problem, execution, density, quantities, sample)


def _is_direct(problem: Problem, count: int) -> bool:
    """Return whether so many points are quicker without a tree."""
    sheet, cells = Sheet(problem), problem.mesh.size
    if not problem.is_free_space or count > 30 * _POINTS_OF_A_TREE:
        return False
    pieces = piece_counts(sheet.cells()).sum() if sheet.is_polar else cells
    # A long cell costs a direct sum about as much as thirty of its pieces would the tree.
    return bool(count * (cells + pieces / 30) < _POINTS_OF_A_TREE * pieces)


def _at_points(
    sheet: Sheet, field: TreeField, targets: Floats, quantity: Quantity, pool: Pool
) -> Floats:
    """Return [component, target] along the sheet's own axes, which on a polar one turn."""
    values = field.in_tasks(lambda part: field.at(targets[part], quantity)[0], len(targets), pool).T
    if not sheet.is_polar:
        return values
    turned = sheet.geometry.components_from_cartesian(values, targets[:, sheet.columns])
    # Exchanging the azimuth and z is its own inverse.
    return sheet.along_geometry(turned, quantity)


class ThickTreeEngine(CellEngine):
    """A tree over all the cells, which each cell descends."""

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR)
    options = _OPTIONS

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.kernel.thickness is not None

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        return cell_tree_cost(problem, execution, quantity)

    @classmethod
    def torque_cost(cls, problem: Problem, execution: Execution) -> Cost:
        return cell_tree_cost(problem, execution, None)

    @classmethod
    def torque_terms(
        cls,
        problem: Problem,
        execution: Execution,
        density: np.ndarray,
        terms: Sequence[Readings | None],
    ) -> Iterator[Floats]:
        engine = cls(problem, execution)
        field = _field_on_mesh(problem, execution, density, [POTENTIAL, ACCELERATION])
        return (engine._averaged(field, readings, is_torque=True) for readings in terms)

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        mesh, sheet = self.problem.mesh, Sheet(self.problem)
        field = _field_on_mesh(self.problem, self.execution, density, [quantity])
        if quantity == MEAN_POTENTIAL:
            return self._averaged(field, ("mean", "mean"))
        targets = sheet.targets(mesh.tabulate(lambda axis: axis.centres), sheet.cell_thickness())

        def at_cells(cells: np.ndarray) -> Floats:
            return _at_points(sheet, field, targets[cells], quantity, self.execution.pool)

        return sheet.on_cells(self._shared(at_cells, quantity.components), quantity)

    def _averaged(
        self, field: TreeField, readings: Readings | None, is_torque: bool = False
    ) -> Floats:
        """Return an average of ψ over each cell. Polar cells take the rules of thin ones."""
        mesh, sheet, pool = self.problem.mesh, Sheet(self.problem), self.execution.pool
        thickness = sheet.cell_thickness()
        if sheet.is_polar:
            points, weights = (torque_points if is_torque else gauss_points)(mesh)

            def of_cells(cells: np.ndarray) -> Floats:
                own = np.repeat(thickness[cells], weights.shape[1])
                targets = sheet.targets(points[cells].reshape(-1, 3), own)
                values = _at_points(sheet, field, targets, POTENTIAL, pool)
                return (values.reshape(len(cells), -1) * weights[cells]).sum(axis=1)
        else:
            assert readings is not None
            in_order = sheet.in_order(readings)
            targets = sheet.targets(mesh.tabulate(lambda axis: axis.centres), thickness)
            spreads = mesh.tabulate(lambda axis: axis.widths / 2)[:, sheet.columns[:2]]

            def of_cells(cells: np.ndarray) -> Floats:
                def work(part: slice) -> Floats:
                    return field.over(targets[cells[part]], spreads[cells[part]], in_order)

                return field.in_tasks(work, len(cells), pool)

        return self._shared(of_cells, 1).reshape(mesh.shape)

    def _shared(self, of_cells: Callable[[np.ndarray], Floats], components: int) -> Floats:
        """Return [component, cell] for the needed cells. Ranks that all hold them take turns."""
        execution, size = self.execution, self.problem.mesh.size
        cells = np.arange(size) if execution.needed is None else np.flatnonzero(execution.needed)
        if not execution.is_divided:
            cells = cells[execution.comm.shares(len(cells))[execution.comm.rank]]
        result = np.zeros((components, size))
        if len(cells):
            result[:, cells] = of_cells(cells)
        return result if execution.is_divided else execution.comm.sum(result)


class ThickPointEngine(PointEngine):
    """The same tree at any points, or for a few of them the direct sum."""

    quantities = (POTENTIAL, ACCELERATION, TIDAL_TENSOR)
    options = _OPTIONS

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.kernel.thickness is not None

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
        if not _is_direct(problem, count):
            return tree_cost(problem, execution, quantity, count)
        # The cells' rows, as they are made, gathered and kept.
        return Cost(200.0 * problem.mesh.size, 1e-6 * count * problem.mesh.size)

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        problem, execution, sheet = self.problem, self.execution, Sheet(self.problem)
        targets, is_direct = sheet.targets(points), _is_direct(problem, len(points))
        sample = targets[_spaced(len(targets))]
        field = fitted_field(problem, execution, density, [quantity], lambda *_: sample, is_direct)
        values = _at_points(sheet, field, targets, quantity, execution.pool)
        return sheet.along_geometry(values, quantity).reshape(quantity.shape_at_points(len(points)))


class ThickEvaluatorEngine(EvaluatorEngine):
    """The same tree, kept. A position always has a height, and gets the value there."""

    options = _OPTIONS

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.kernel.thickness is not None

    @classmethod
    def cost(cls, problem: Problem, execution: Execution) -> Cost:
        return tree_cost(problem, execution, POTENTIAL, 0)

    @classmethod
    def seconds_per_point(cls, problem: Problem) -> float:
        return seconds_per_point(problem, POTENTIAL)

    def prepare(self, density: np.ndarray) -> PreparedField:
        problem, execution = self.problem.at_heights(), self.execution
        field = _field_on_mesh(problem, execution, density, self.quantities, is_mean=False)
        return _PreparedSheet(Sheet(problem), field)


class _PreparedSheet:
    """A thick sheet's field at Cartesian positions."""

    def __init__(self, sheet: Sheet, field: TreeField) -> None:
        self._sheet, self._field = sheet, field

    def __getstate__(self) -> dict[str, Any]:
        thickness = self._sheet.thickness
        law = thickness.law
        if not thickness.is_gaussian and isinstance(law, RadialLaw) and not law.pickled_function():
            raise TypeError(
                "This evaluator cannot be pickled, as the softened kernel needs the thickness at "
                "each point's radius, and its function does not pickle. Define that with def, at "
                "the top level of a module."
            )
        return vars(self)

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        sheet = self._sheet
        if not len(positions):
            return np.empty((0, quantity.components))
        targets = sheet.targets(sheet.geometry.from_cartesian(positions))
        values = self._field.at(targets, quantity)[0]
        if sheet.is_polar:
            return values
        return np.ascontiguousarray(sheet.along_geometry(values.T, quantity).T)
