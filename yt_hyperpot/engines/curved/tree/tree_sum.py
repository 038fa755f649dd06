"""The sum over a tree of curved cells: an interpolated far field, and exact cells nearby."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._compiled.curved.integral_cache import IntegralCache
from ...._compiled.curved.interactions import Interactions
from ...._compiled.curved.near_solids import NearSolids
from ...._compiled.curved.ring_kernel import RingKernel
from ...._typing import Bools, Floats, Ints
from ....core.execution import Execution
from ....core.problem import Problem
from ....mesh import Mesh
from ....runtime.communicator import Communicator
from ....runtime.memory import require_memory
from ....runtime.threads import by_cost, slices
from ... import error_budget
from ...numerics.chebyshev import error_factor
from ..periodic.image_rule import sum_tolerance
from ..periodic.images import ImageCells
from ..vectors import kernel_shape
from .clusters import ROWS_PER_TASK, Clusters
from .error_limits import ErrorLimits
from .expansions import Expansions
from .kept_kernels import KeptKernels
from .pairs import Interpolation, find_pairs

_LEAST_ROOM = 2.0
# Where a solid's sum is planned for its density, its terms cost little beside the set-up of a pair.
_LEAST_ROOM_IN_SOLIDS = 1.2
# From this tolerance up, single precision has the digits for all of its far pairs.
_LEAST_TOLERANCE_ALL_SINGLE = 1e-6
# So much less is the work of its far and its near pairs.
_FAR_SPEED_IN_SOLIDS, _NEAR_SPEED_IN_SOLIDS = 40, 4000
# The estimates of error hold only where they are small.
_LOOSEST_OF_TENSORS = 1e-3
_RUNS_PER_RANK = 8
# Their integrals take about 4 kB a cell. This is 256² cells and their mirror image.
_MOST_CELLS_WITH_KERNELS = 2**17
# In pairs of nodes. A kept cell is paid for once, and far nodes for each density. That matters
# only on a mesh with enough cells to have a far field.
_COST_OF_KEPT_CELL, _FEW_CELLS = 4, 2000
_NODE_PAIRS_PER_TASK = 2e7
_FEWEST_TASKS, _TASKS_PER_THREAD_IN_SOLIDS = 64, 8


def keeps_kernels(problem: Problem) -> bool:
    """Whether a mesh is axisymmetric, and small enough for its near integrals to be kept."""
    mesh = problem.mesh
    is_axisymmetric = len(mesh.axes) == 2 and mesh.geometry.azimuth not in mesh.names
    return is_axisymmetric and mesh.size <= _MOST_CELLS_WITH_KERNELS


def _tuning(problem: Problem, section: Mesh) -> tuple[int, int]:
    """Return the most cells in a leaf, and how many pairs of nodes cost one pair of cells."""
    if len(section.axes) == 1:
        return 12, 4
    if len(section.axes) == 3:
        return 80, 40
    if len(problem.mesh.axes) == 2:
        return 30, 24
    # The nodes of closed rings need no transform.
    return (32, 24) if any(problem.wraps) else (40, 4)


def _accuracy(problem: Problem, share: float = 1, derivatives: int = 0) -> Interpolation:
    has_azimuth = problem.mesh.geometry.azimuth in problem.mesh.names
    share *= error_budget.TREE_FAR_FIELD if has_azimuth else error_budget.TREE_FAR_FIELD_OF_RINGS
    tolerance = sum_tolerance(problem)
    digits = math.log(error_factor(tolerance) / (share * tolerance))
    most_nodes = max(math.ceil(digits / math.asinh(_LEAST_ROOM)), 3)
    do_images_cancel = problem.boundary.periodic and not derivatives
    distant = problem.mesh.axis("r").ends[1] if do_images_cancel else math.inf
    return Interpolation(digits, most_nodes, _LEAST_ROOM, distant)


def leaf_and_nodes(problem: Problem, section: Mesh) -> tuple[int, int]:
    """Return the most cells in a leaf of a tree, and the most nodes in a box."""
    return _tuning(problem, section)[0], _accuracy(problem).most_nodes ** len(section.axes)


class CellTree:
    """A tree of the cells of `section`, which is the problem's mesh or its rings.

    With a periodic z, it holds the cells that stand for the images too. Those serve targets in the
    mesh's own period, out to its edge or to `radius`.
    """

    def __init__(
        self, problem: Problem, execution: Execution, section: Mesh, radius: float = 0
    ) -> None:
        self.problem, self.execution, self.section = problem, execution, section
        self._leaf_size, self.cell_cost = _tuning(problem, section)
        self._images = ImageCells(problem, section, radius) if problem.boundary.periodic else None
        self.clusters = self._clusters_of(self._images.mesh if self._images else section)
        """The tree of the sources."""

    @cached_property
    def centres(self) -> Clusters:
        """The tree whose targets are the centres of the section's cells."""
        return self._clusters_of(self.section) if self._images else self.clusters

    def sorted_density(self, density: np.ndarray) -> Floats:
        """Carry a density of [cell, channel] to the sorted sources."""
        values = self._images.densities(density) if self._images else density
        return np.ascontiguousarray(values[self.clusters.order], float)

    def _clusters_of(self, mesh: Mesh) -> Clusters:
        lows, widths, pool = np.empty((mesh.size, 3)), np.empty((mesh.size, 3)), self.execution.pool

        def describe(part: slice) -> None:
            lows[part] = mesh.tabulate(lambda axis: axis.lower, part)
            widths[part] = mesh.tabulate(lambda axis: axis.widths, part)

        pool.run(describe, slices(mesh.size, ROWS_PER_TASK))
        return Clusters(lows, widths, mesh.geometry, self._leaf_size, pool)

    def targets_at(self, points: Floats) -> Clusters:
        """Build a tree of points, whose azimuths lie within half a turn of the mesh's middle."""
        # Where points outnumber cells, small leaves would have no fewer near cells.
        leaf_size = round(self._leaf_size * np.clip(len(points) / self.section.size, 1, 4))
        cells, pool = self.clusters, self.execution.pool
        return Clusters(points, np.zeros(points.shape), cells.geometry, leaf_size, pool, cells)


class Gathered(NamedTuple):
    """A density after the upward pass: its sorted values, and each box's moments."""

    density: Floats
    """The values, as [sorted cell, channel]."""
    moments: Floats


class TreeSum:
    """Σ density × ∫ dV/d, or its first or second `derivatives`, for several channels.

    Only `needed` targets must get their sums. The far field gets only `share` of its budget.
    With `limits`, the sum serves only the density that they were made for. The MPI ranks
    each sum some of the targets, and all get the whole result. A sum reports so much `progress`.
    One that `keeps_kernels` has no ring and no limits, and is quicker for further densities.
    """

    def __init__(
        self,
        cells: CellTree,
        targets: Clusters,
        derivatives: int,
        ring: RingKernel | None = None,
        needed: Bools | None = None,
        share: float = 1,
        limits: ErrorLimits | None = None,
        progress: float = 1,
        keeps_kernels: bool = False,
    ) -> None:
        problem, sources, dimensions = cells.problem, cells.clusters, len(cells.section.axes)
        # Points have no widths.
        if derivatives == 2 and targets.widths.any() and not problem.thin:
            loosened = min(
                error_budget.TREE_TENSOR_IN_SOLIDS * problem.tolerance, _LOOSEST_OF_TENSORS
            )
            problem = problem.changed(tolerance=max(loosened, problem.tolerance))
        execution = cells.execution
        self._pool, self._has_rings = execution.pool, ring is not None
        self._cells, self._target_order = cells, targets.order
        self._components = (1, 3, 6)[derivatives]
        self._kernel = (
            kernel_shape(problem.mesh, derivatives),
            error_budget.CELL_PAIR * sum_tolerance(problem),
        )
        accuracy = _accuracy(problem, share, derivatives)
        most = accuracy.most_nodes
        source_orders, target_orders = (
            [most if high > low else 1 for low, high in root.T]
            for root in (sources.cell_bounds[0], targets.centre_bounds[0])
        )
        self._up = Expansions(sources, source_orders, execution.pool)
        self._down = Expansions(targets, target_orders, execution.pool)
        channels = 1 if ring is None else 2 * ring.modes
        require_memory(
            8.0 * channels * (self._up.values + self._components * self._down.values),
            f"A sum of {len(sources.order):,} cells at {len(targets.order):,} points",
            execution.comm.on_node,
        )
        self._comm = execution.comm
        if self._comm.size > 1:
            needed = self._is_own = _own_targets(targets, needed, self._comm)
        has_grids = limits is not None and dimensions == 3
        limits = limits or ErrorLimits.none(targets, sources)
        self._is_solid = limits.closest > 0
        if self._is_solid:
            accuracy = accuracy._replace(least_room=_LEAST_ROOM_IN_SOLIDS)
        is_for_repeats = keeps_kernels and not derivatives and len(sources.order) > _FEW_CELLS
        far, near = find_pairs(
            targets,
            sources,
            self._kernel[0],
            accuracy,
            limits,
            _COST_OF_KEPT_CELL if is_for_repeats else cells.cell_cost,
            needed,
            self._pool,
        )
        if self._is_solid and problem.tolerance >= _LEAST_TOLERANCE_ALL_SINGLE:
            far[:, 8] = True
        self._interactions = Interactions(
            *self._kernel,
            ring,
            sources.compiled,
            source_orders,
            targets.compiled,
            target_orders,
            has_grids,
        )
        self._trees = sources.compiled, targets.compiled
        self._near_limits = (
            limits.per_near_source(near, sources, self._comm)
            if self._is_solid
            else limits.per_near_cell(near, sources)
        )
        weight = (
            4.0 * (1 if ring is None else ring.modes * problem.boundary.wedges) * (1 + derivatives)
        )
        # However few its targets, a pair has to gather its source's nodes.
        counts = np.maximum(targets.counts, 8)
        far_targets = np.where(far[:, 2], far[:, 2] * far[:, 3] * far[:, 4], counts[far[:, 0]])
        far_work = weight * far_targets * (far[:, 5] * far[:, 6] * far[:, 7])
        # The nearest pairs are far dearer than most, the more so in three dimensions.
        dearness = (accuracy.digits / 8) ** dimensions * (4 if dimensions == 3 else 1)
        near_work = weight * cells.cell_cost * max(dearness, 1) * counts[near[:, 0]]
        near_work *= sources.counts[near[:, 1]]
        near_tasks = _FEWEST_TASKS
        if self._is_solid:
            # A cell makes its rules once in each task that it is near.
            near_tasks = _TASKS_PER_THREAD_IN_SOLIDS * self._pool.workers
            far_work, near_work = far_work / _FAR_SPEED_IN_SOLIDS, near_work / _NEAR_SPEED_IN_SOLIDS
        self._kept = None
        if keeps_kernels:
            # Forces are mostly wanted once, so their memory waits for a second density.
            self._kept = KeptKernels(near, targets, sources, self._components, min(derivatives, 1))
            near = self._kept.pairs
        self._far = _rounds(far, targets.owners[far[:, 0]], far_work, _FEWEST_TASKS)
        self._near = _rounds(near, targets.owners[near[:, 0]], near_work, near_tasks)
        far_share = far_work.sum() / max(far_work.sum() + near_work.sum(), 1)
        self._progress = progress * far_share, progress * (1 - far_share)

    def __call__(self, density: Floats) -> Floats:
        """Sum a density of [cell, channel], to [target, component, channel]."""
        return self.of(self.gather(self._cells.sorted_density(density)))

    def gather(self, density: Floats) -> Gathered:
        """Run the upward pass of a `sorted_density`. It serves every sum with the same share."""
        return Gathered(density, self._up.upward(density))

    def of(self, gathered: Gathered) -> Floats:
        """Finish the sum of a gathered density, as [target, component, channel]."""
        sums = self._far_field(gathered.moments, gathered.density.shape[1], self._progress[0])
        add_near = self._add_near_solids if self._is_solid else self._add_near
        add_near(gathered.density, sums)
        return self._unsorted(sums).reshape(len(sums), self._components, -1)

    def of_each(self, densities: Floats) -> Floats:
        """Sum the rings' [sorted cell, density, channel], to [target, density, component, channel].

        The densities share the near kernels.
        """
        cells, count, channels = densities.shape
        sums = np.empty((len(self._target_order), count, self._components * channels))
        for number in range(count):
            sums[:, number] = self._far_field(
                self._up.upward(np.ascontiguousarray(densities[:, number])),
                channels,
                self._progress[0] / count,
            )
        self._add_near(densities.reshape(cells, -1), sums.reshape(len(sums), -1))
        return self._unsorted(sums).reshape(len(sums), count, self._components, channels)

    def _far_field(self, moments: Floats, channels: int, progress: float) -> Floats:
        outputs = self._components * channels
        expansions, sums = self._down.zeros(outputs), np.zeros((len(self._target_order), outputs))

        def add_far(pairs: Ints) -> None:
            self._interactions.add_far(pairs, moments, expansions, sums)

        self._run(add_far, self._far, progress)
        self._down.downward(expansions, sums)
        return sums

    def _add_near(self, density: Floats, sums: Floats) -> None:
        interactions, kept = self._interactions, self._kept
        kernels = kept.values(self._comm.on_node) if kept else None
        caches: dict[int, IntegralCache] = {}

        def add_near(pairs: Ints) -> None:
            if self._has_rings:
                interactions.add_near_rings(pairs, density, sums)
                return
            if (thread := threading.get_ident()) not in caches:
                caches[thread] = IntegralCache(self._kernel[0])
            cache = caches[thread]
            if kept:
                interactions.add_kept_cells(pairs, density, sums, cache, kernels, kept.is_known)
            else:
                interactions.add_near_cells(pairs, density, sums, cache, self._near_limits)

        self._run(add_near, self._near, self._progress[1])
        if kept and kernels is not None:
            kept.is_known |= density[:, 0] != 0

    def _add_near_solids(self, density: Floats, sums: Floats) -> None:
        places, solids = self._interactions.places, dict[int, NearSolids]()

        def add_near(pairs: Ints) -> None:
            if (thread := threading.get_ident()) not in solids:
                solids[thread] = NearSolids(*self._kernel, *self._trees, places, self._near_limits)
            solids[thread].add(pairs[np.argsort(pairs[:, 1], kind="stable")], density, sums)

        self._run(add_near, self._near, self._progress[1])

    def _run(self, add: Callable[[Ints], None], rounds: list[list[Ints]], progress: float) -> None:
        for tasks in rounds:
            self._pool.run(add, tasks, progress * len(tasks) / sum(map(len, rounds)))

    def _unsorted(self, sums: Floats) -> Floats:
        """Return all ranks' sums, in the targets' own order."""
        result = np.empty_like(sums)
        result[self._target_order] = sums
        if self._comm.size > 1:
            result[~self._is_own] = 0
            self._comm.sum(result)
        return result


def _own_targets(targets: Clusters, needed: Bools | None, comm: Communicator) -> Bools:
    """Mark this rank's targets: runs of neighbours, which share boxes.

    Each rank takes several runs, since their costs differ.
    """
    order = targets.order if needed is None else targets.order[needed[targets.order]]
    is_own = np.zeros(len(targets.order), bool)
    for run in np.array_split(order, _RUNS_PER_RANK * comm.size)[comm.rank :: comm.size]:
        is_own[run] = True
    return is_own


def _rounds(pairs: Ints, owners: Ints, work: Floats, fewest: int) -> list[list[Ints]]:
    """Cut pairs, grouped by owner, into short tasks. No two in one round share an owner."""
    limit = min(_NODE_PAIRS_PER_TASK, max(work.sum() / fewest, 1e6))
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    if not len(starts):
        return []
    bounds, costs = np.append(starts, len(pairs)), np.add.reduceat(work, starts)
    rounds: defaultdict[int, list[Ints]] = defaultdict(list)
    for group in by_cost(costs, limit):
        own = slice(bounds[group.start], bounds[group.stop])
        # An owner with far more than a task's work spills into later rounds.
        is_long = costs[group].sum() > 4 * limit
        for turn, part in enumerate(by_cost(work[own], 4 * limit) if is_long else [slice(None)]):
            rounds[turn].append(pairs[own][part])
    return list(rounds.values())
