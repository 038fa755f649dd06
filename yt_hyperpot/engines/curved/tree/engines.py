"""Any curved mesh, by a tree over all of its axes or over its meridional plane."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...._typing import Bools, Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ....runtime.costs import Cost
from ..engine import CurvedEngine
from ..fft.engine import ShiftEngine
from ..gauss_rules import face_points, gauss_points, torque_points
from ..local_digits import is_wide
from ..rings import Rings
from ..vectors import turn_to_azimuth
from .cell_sums import CellSums
from .coarse_mesh import CoarseMesh
from .costs import cell_tree_cost, ring_tree_cost
from .equator import MirroredSum, is_own_image
from .tree_sum import CellTree, TreeSum

# Padding rings to this many slots a cell is still quicker than a tree in three dimensions.
_MOST_SLOTS_PER_CELL = 16
# Unless that tree is planned for its density, and can do with single precision.
_MOST_SLOTS_BESIDE_PLANNED, _LEAST_SINGLE_TOLERANCE = 6, 1e-7
# A smaller mesh takes a second or two with every digit, and its sums then stay exactly linear.
_FEWEST_CELLS_OF_LARGE = 10_000

RingSum = TreeSum | MirroredSum


def _is_large_solid(problem: Problem) -> bool:
    """Whether a problem is worth planning for each density, and splitting at its patches."""
    mesh = problem.mesh
    return len(mesh.axes) == 3 and mesh.size >= _FEWEST_CELLS_OF_LARGE and problem.is_free_space


def _is_planned(problem: Problem, quantity: Quantity) -> bool:
    """Whether each pair takes only the digits that the density needs."""
    # The tensor's nearest terms are as large as the result, and a wide mesh's g needs digits of its
    # own at every radius.
    keeps_digits = quantity == TIDAL_TENSOR or (quantity == ACCELERATION and is_wide(problem.mesh))
    return _is_large_solid(problem) and not keeps_digits


def _slots_per_cell(problem: Problem) -> float:
    if not Rings.exist_in(problem.mesh):
        return math.inf
    rings = Rings(problem)
    return rings.section.size * rings.slots / problem.mesh.size


def _has_sparse_rings(problem: Problem) -> bool:
    """Whether rings are the quicker only for the sums that keep every digit: tides and torques."""
    return (
        _is_planned(problem, ACCELERATION)
        and problem.boundary.wedges == 1
        and problem.tolerance >= _LEAST_SINGLE_TOLERANCE
        and _MOST_SLOTS_BESIDE_PLANNED < _slots_per_cell(problem) <= _MOST_SLOTS_PER_CELL
    )


def _coarse_mesh(problem: Problem) -> CoarseMesh | None:
    # The zones of a wide mesh's g ask for sums at chosen cells, which cut across the patches.
    is_split = _is_large_solid(problem) and not is_wide(problem.mesh)
    return CoarseMesh.beneath(problem.mesh) if is_split else None


def _lattice_engine(problem: Problem, execution: Execution) -> type[CurvedEngine]:
    return ShiftEngine if ShiftEngine.suits(problem, execution) else AzimuthalTreeEngine


class TreeEngine(CurvedEngine):
    """A tree over all of the mesh's axes.

    If the mesh is refined only in patches, its coarse cells act on each other through an engine
    for their lattice, and the trees take just the pairs that have a refined cell.
    """

    options = frozenset({"periodic"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        mesh, coarse = problem.mesh, _coarse_mesh(problem)
        super().__init__(problem, execution)
        self._cells, self._coarse = CellTree(problem, execution, mesh), coarse
        self._needed = needed = None if execution.needed is None else execution.needed.ravel()
        if coarse is None:
            self._from_all = CellSums(self._cells, self._cells, needed)
            if not _is_large_solid(problem):
                self._from_all.for_any_density(POTENTIAL)
            return
        is_fine, needed = ~coarse.is_coarse, np.ones(mesh.size, bool) if needed is None else needed
        fine = CellTree(problem, execution, replace(mesh, cells=mesh.intervals()[:, is_fine]))
        self._from_all = CellSums(self._cells, fine, needed[is_fine], progress=0.8)
        self._from_fine = CellSums(fine, self._cells, needed & coarse.is_coarse, progress=0.2)
        lattice = problem.changed(coarse.mesh)
        quiet = replace(execution.reporting_to(None), needed=None)
        self._lattice = _lattice_engine(lattice, quiet)(lattice, quiet)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.geometry.is_curved and not problem.mesh.is_shells

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        if quantity == TIDAL_TENSOR and _has_sparse_rings(problem):
            return ring_tree_cost(problem, quantity)
        own = cell_tree_cost(problem, execution, quantity, _is_planned(problem, quantity))
        if coarse := _coarse_mesh(problem):
            lattice = problem.changed(coarse.mesh)
            below = _lattice_engine(lattice, execution).cost(lattice, execution, quantity)
            seconds = own.seconds * (1 - len(coarse.places) / problem.mesh.size) + below.seconds
            return own._replace(peak=own.peak + below.peak, seconds=seconds, spare=below.spare)
        return own

    @classmethod
    def torque_cost(cls, problem: Problem, execution: Execution) -> Cost:
        if _has_sparse_rings(problem):
            return ring_tree_cost(problem, None)
        return cell_tree_cost(problem, execution, None, is_planned=False)

    def _potential(self, density: np.ndarray) -> Floats:
        return self._field(POTENTIAL, density).reshape(density.shape)

    def _derivatives(self, quantity: Quantity, density: np.ndarray, chosen: Bools | None) -> Floats:
        if quantity == TIDAL_TENSOR and self._by_rings:
            return self._by_rings._derivatives(quantity, density, chosen)
        return self._field(quantity, density, chosen)

    def _mean_potential(self, density: np.ndarray) -> Floats:
        return self._field(MEAN_POTENTIAL, density).reshape(density.shape)

    def _mean_torque(self, density: np.ndarray) -> Floats:
        if self._by_rings:
            return self._by_rings._mean_torque(density)
        points, weights = torque_points(self._mesh)
        needed = None if self._needed is None else np.repeat(self._needed, weights.shape[1])
        targets = self._cells.targets_at(points.reshape(-1, 3))
        values = TreeSum(self._cells, targets, 0, needed=needed)(density.reshape(-1, 1))
        return -(weights * values.reshape(weights.shape)).sum(axis=1).reshape(density.shape)

    @cached_property
    def _by_rings(self) -> CurvedEngine | None:
        is_quicker = _has_sparse_rings(self.problem)
        return _SparseRings(self.problem, self.execution) if is_quicker else None

    def _field(
        self, quantity: Quantity, density: np.ndarray, chosen: Bools | None = None
    ) -> Floats:
        """Return a quantity as [component, cell in C order], with each cell at azimuth 0."""
        mesh, coarse, azimuth = self._mesh, self._coarse, str(self._mesh.geometry.azimuth)
        is_planned = _is_planned(self.problem, quantity)
        size = self._from_all.field_size(quantity, density) if is_planned else None
        values = self._from_all(quantity, density, size, chosen)
        if coarse:
            at_fine, is_fine = values, ~coarse.is_coarse
            values = self._from_fine(quantity, density[is_fine], size, None)
            values[:, is_fine] = at_fine
        if not quantity.derivatives:
            values = -values
        elif azimuth in mesh.names:
            azimuths = mesh.per_cell(azimuth, mesh.axis(azimuth).centres)
            turn_to_azimuth(values, np.broadcast_to(azimuths, mesh.shape).ravel())
        if coarse:
            among_coarse = self._lattice.summed_once(quantity, coarse.density(density))
            values[:, coarse.is_coarse] += among_coarse[:, coarse.places]
        return values


class AzimuthalTreeEngine(CurvedEngine):
    """An FFT in azimuth, and a tree in the meridional plane for all modes at once."""

    options = frozenset({"wedges", "periodic"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._rings = Rings(problem)
        self._cells = CellTree(problem, execution, self._rings.section)
        self._sums: dict[int, RingSum] = {}
        self._sum_at_centres(0)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return _slots_per_cell(problem) <= _MOST_SLOTS_PER_CELL and not _has_sparse_rings(problem)

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        return ring_tree_cost(problem, quantity)

    @classmethod
    def torque_cost(cls, problem: Problem, execution: Execution) -> Cost:
        return ring_tree_cost(problem, None)

    def _potential(self, density: np.ndarray) -> Floats:
        modes = self._modes(self._sum_at_centres(0), density)
        return self._rings.from_modes(modes[0], self._pool, factor=-1)

    def _derivatives(self, quantity: Quantity, density: np.ndarray, chosen: Bools | None) -> Floats:
        rings, cells, order = self._rings, self._cells, quantity.derivatives
        if chosen is None:
            total = self._sum_at_centres(order)
        else:
            total = TreeSum(cells, cells.centres, order, rings.kernel(), rings.holding(chosen))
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

    def _sum_at_centres(self, derivatives: int) -> RingSum:
        if derivatives not in self._sums:
            cells, ring = self._cells, self._rings.kernel()
            if derivatives < 2 and is_own_image(self.problem, cells.section):
                self._sums[derivatives] = MirroredSum(cells, derivatives, ring)
            else:
                self._sums[derivatives] = TreeSum(cells, cells.centres, derivatives, ring)
        return self._sums[derivatives]

    def _modes(self, total: RingSum, density: np.ndarray) -> Floats:
        """Return a sum's modes, as [component, target, real or imaginary, mode]."""
        modes = self._rings.to_modes(density, self._pool)
        sums = total(modes.reshape(len(modes), -1))
        return sums.reshape(*sums.shape[:2], 2, -1).swapaxes(0, 1)

    @cached_property
    def _mean_sum(self) -> tuple[TreeSum, Floats]:
        points, weights = gauss_points(self._rings.section)
        targets = self._cells.targets_at(points.reshape(-1, 3))
        return TreeSum(self._cells, targets, 0, self._rings.kernel(is_mean=True)), weights


class _SparseRings(AzimuthalTreeEngine):
    """The rings of a mesh whose ψ and g are left to `TreeEngine`."""

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return _has_sparse_rings(problem)
