"""Any curved mesh, by a tree over all of its axes or over its meridional plane."""

import warnings
from functools import cached_property

import numpy as np

from ...._typing import Bools, Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import Quantity
from ..engine import CurvedEngine
from ..gauss_rules import face_points, gauss_points, torque_points
from ..rings import Rings
from ..vectors import turn_to_azimuth
from .tree_sum import TARGETS_THAT_TAKE_MINUTES, CellTree, TreeSum, tree_bytes

# Padding rings to this many slots a cell is still quicker than a tree in three dimensions.
_MOST_SLOTS_PER_CELL = 16


class TreeEngine(CurvedEngine):
    """A tree over all of the mesh's axes."""

    options = frozenset({"periodic"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        if len(problem.mesh.axes) == 3 and problem.mesh.size > TARGETS_THAT_TAKE_MINUTES:
            warnings.warn(
                f"The azimuth of these {problem.mesh.size:,} cells is stretched, or refined deeply "
                "in a small patch, so the solve takes minutes for each million cells. A looser "
                "tolerance is several times quicker.",
                stacklevel=2,
            )
        super().__init__(problem, execution)
        self._cells = CellTree(problem, execution, problem.mesh)
        self._needed = None if execution.needed is None else execution.needed.ravel()
        self._sum = TreeSum(self._cells, self._cells.centres, 0, needed=self._needed)
        self._derivative_sums: dict[int, TreeSum] = {}

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.geometry.is_curved and not problem.mesh.is_shells

    @classmethod
    def bytes_needed(cls, problem: Problem, execution: Execution) -> float:
        return tree_bytes(problem, problem.mesh, 1)

    def _potential(self, density: np.ndarray) -> Floats:
        return -self._sum(density.reshape(-1, 1)).reshape(density.shape)

    def _derivatives(self, quantity: Quantity, density: np.ndarray, chosen: Bools | None) -> Floats:
        mesh, cells, azimuth = self._mesh, self._cells, str(self._mesh.geometry.azimuth)
        order, kept = quantity.derivatives, self._derivative_sums
        if chosen is not None:
            total = TreeSum(cells, cells.centres, order, needed=chosen)
        elif order in kept:
            total = kept[order]
        else:
            total = kept[order] = TreeSum(cells, cells.centres, order, needed=self._needed)
        values = total(density.reshape(-1, 1)).T.reshape(-1, *density.shape)
        if azimuth in mesh.names:
            turn_to_azimuth(values, mesh.per_cell(azimuth, mesh.axis(azimuth).centres))
        return values.reshape(len(values), -1)

    def _mean_potential(self, density: np.ndarray) -> Floats:
        return _weighted(*self._mean_sum, density)

    def _mean_torque(self, density: np.ndarray) -> Floats:
        return _weighted(*self._sum_at(*torque_points(self._mesh)), density)

    @cached_property
    def _mean_sum(self) -> tuple[TreeSum, Floats]:
        return self._sum_at(*gauss_points(self._mesh))

    def _sum_at(self, points: Floats, weights: Floats) -> tuple[TreeSum, Floats]:
        needed = None if self._needed is None else np.repeat(self._needed, weights.shape[1])
        targets = self._cells.targets_at(points.reshape(-1, 3))
        return TreeSum(self._cells, targets, 0, needed=needed), weights


def _weighted(total: TreeSum, weights: Floats, density: np.ndarray) -> Floats:
    """Add up ψ at each cell's points, with their weights."""
    values = total(density.reshape(-1, 1)).reshape(weights.shape)
    return -(weights * values).sum(axis=1).reshape(density.shape)


class AzimuthalTreeEngine(CurvedEngine):
    """An FFT in azimuth, and a tree in the meridional plane for all modes at once."""

    options = frozenset({"wedges", "periodic"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._rings = Rings(problem)
        self._cells = CellTree(problem, execution, self._rings.section)
        self._sum = TreeSum(self._cells, self._cells.centres, 0, self._rings.kernel())
        self._derivative_sums: dict[int, TreeSum] = {}

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        if not Rings.exist_in(problem.mesh):
            return False
        rings = Rings(problem)
        return rings.section.size * rings.slots <= _MOST_SLOTS_PER_CELL * problem.mesh.size

    @classmethod
    def bytes_needed(cls, problem: Problem, execution: Execution) -> float:
        rings = Rings(problem)
        return tree_bytes(problem, rings.section, 2 * rings.modes)

    def _potential(self, density: np.ndarray) -> Floats:
        return self._rings.from_modes(self._modes(self._sum, density)[0], self._pool, factor=-1)

    def _derivatives(self, quantity: Quantity, density: np.ndarray, chosen: Bools | None) -> Floats:
        rings, cells = self._rings, self._cells
        order, kept = quantity.derivatives, self._derivative_sums
        if chosen is not None:
            total = TreeSum(cells, cells.centres, order, rings.kernel(), rings.holding(chosen))
        elif order in kept:
            total = kept[order]
        else:
            total = kept[order] = TreeSum(cells, cells.centres, order, rings.kernel())
        values = np.empty((quantity.components, self._mesh.size))
        for component, part in zip(values, self._modes(total, density), strict=True):
            component[:] = rings.from_modes(part, self._pool).ravel()
        return values

    def _mean_potential(self, density: np.ndarray) -> Floats:
        total, weights = self._mean_sum
        modes = self._modes(total, density).reshape(*weights.shape, 2, -1)
        # The kernel has summed two points in azimuth.
        means = np.einsum("rp,rpcm->rcm", weights / -2, modes)
        return self._rings.from_modes(means, self._pool, is_mean=True)

    def _mean_torque(self, density: np.ndarray) -> Floats:
        rings, pool = Rings(self.problem, with_faces=True), self._pool
        points, weights = face_points(rings.section)
        targets = self._cells.targets_at(points.reshape(-1, 3))
        total = TreeSum(self._cells, targets, 0, rings.kernel())
        modes = total(rings.to_modes(density, pool).reshape(len(weights), -1))
        means = np.einsum("rp,rpcm->rcm", -weights, modes.reshape(*weights.shape, 2, -1))
        return rings.fall_across_cells(means, pool)

    def _modes(self, total: TreeSum, density: np.ndarray) -> Floats:
        """Return a sum's modes, as [component, target, real or imaginary, mode]."""
        modes = self._rings.to_modes(density, self._pool)
        sums = total(modes.reshape(len(modes), -1))
        return sums.reshape(*sums.shape[:2], 2, -1).swapaxes(0, 1)

    @cached_property
    def _mean_sum(self) -> tuple[TreeSum, Floats]:
        points, weights = gauss_points(self._rings.section)
        targets = self._cells.targets_at(points.reshape(-1, 3))
        return TreeSum(self._cells, targets, 0, self._rings.kernel(is_mean=True)), weights
