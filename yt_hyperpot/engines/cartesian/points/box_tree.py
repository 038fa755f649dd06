"""Boxes that fill the space round a mesh, halved until every point has few cells within reach."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._compiled.cartesian import prepared as compiled
from ...._typing import Bools, Floats, Ints
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import Quantity
from ....mesh.tuple_index import TupleIndex
from ....runtime.threads import Pool, slices
from .box_fields import BoxSums, Cubes, root_cube
from .density_blocks import DensityBlocks, blocks_of, ends_of
from .gaussian_ladder import GaussianLadder
from .shear import Shear
from .short_series import ShortSeries
from .splines import Spline, SplinePlan
from .stand_ins import coarse_cells, coarse_mesh, far_masses, least_distance

# The cells along a side of the smallest boxes of a uniform mesh.
_SIDE = 16
# Below this accuracy, the series of steeper Gaussians would grow too long.
_STEEPER_FROM = 1e-11
# A point may cost about this many nanoseconds, at six digits. More digits widen the Gaussians'
# reach and lengthen the series, so that smaller boxes would not pay.
_MOST_COST = 28_000
# A spline is so much quicker to make than boxes that its points may cost this many times more.
_MOST_BESIDE_A_SPLINE = 1.5
# Wide boxes miss the field of single cells, so a spline's errors are set against this part of it.
_PART_OF_PEAK = 0.1
# Where cells are far from cubes, boxes would outnumber them. Then points cost more instead: there
# is at most one box for this many cells, and this many more of each width.
_CELLS_PER_BOX, _SPARE_BOXES = 100, 256
# A call with few points takes only the wider boxes: at most this many, and this many more for each
# point. A box costs as much to make as some tens of points in its parent.
_FEW_BOXES, _BOXES_PER_POINT = 400, 2
# Nor does it take more once all its points cost less than this.
_TRIFLING_COST = 300_000
_POINTS_PER_TASK = 2048


class Level(NamedTuple):
    """The boxes of one width. Every array is flat."""

    width: float
    batches: list[Floats]
    corners: Floats
    places: Ints
    """Each box's series: its batch, where it starts in that, and its terms along a side."""
    gaussians: Floats
    """The table of those that the series leave to the points."""
    children: Ints
    """Each box's children in the next level, or −1 for a part that the box serves itself."""
    layers_met: Bools
    """For each box and layer, whether those Gaussians reach from one to the other."""


class Cells(NamedTuple):
    """One density, in the forms that all its trees share."""

    sources: list[DensityBlocks]
    near: compiled.NearCells
    """The cells as each point sums them for itself."""
    coarse: DensityBlocks | None

    @classmethod
    def of(cls, problem: Problem, execution: Execution, density: np.ndarray) -> "Cells":
        sources, shear = blocks_of(problem, execution, density), Shear.of(problem)
        near = compiled.NearCells(
            [source.arrays for source in sources],
            ends_of(problem, len(problem.periods))[0],
            problem.periods,
            shear and (shear.x, shear.y, shear.offset),
        )
        return cls(sources, near, coarse_mesh(problem, sources, execution.pool))


class BoxTree:
    """Some quantities of one density throughout space. Its levels are made as they are needed.

    The tree may be cut below any level, as every box can serve all its points. They only cost more.
    The `problem` may have a smaller tolerance than the result's `tolerance`, if its terms cancel.

    Attributes
    ----------
    ladder : GaussianLadder
        The kernel, and the errors allowed to its terms.
    scales : array
        A lower bound on the largest size of each quantity.
    """

    def __init__(
        self,
        problem: Problem,
        cells: Cells,
        quantities: Sequence[Quantity],
        may_cancel: bool,
        tolerance: float,
        pool: Pool,
    ) -> None:
        mesh, sources = problem.mesh, cells.sources
        ends = ends_of(problem, len(mesh.axes) + problem.thin)
        is_open = np.append(np.logical_not(problem.periodic), [True] * problem.thin).astype(bool)
        low, high = ends + np.outer([-1, 1], least_distance(problem) * is_open)
        low[len(mesh.axes) :] = 0
        root = root_cube(sources, _SIDE, ends[0], low, high)
        reach = math.hypot(*np.where(is_open, root.width, high - low))
        self.ladder = ladder = GaussianLadder(
            problem, sources, reach, quantities, may_cancel, tolerance
        )
        accuracy = ladder.floor, max(quantity.derivatives for quantity in quantities)
        coarse = coarse_cells(cells.coarse, *accuracy) if cells.coarse else None
        widest = 2 * max(axis.extent for axis in mesh.axes)
        steeper_below = widest / 2 * (ladder.floor > _STEEPER_FROM)
        sums = BoxSums(ladder, sources, Shear.of(problem), pool, coarse, steeper_below)
        stops = np.where(is_open, np.inf, ends[1])
        series = ShortSeries(sums, widest)
        self._halving: _Halving | None = _Halving(problem, sums, series, cells.near, stops, root)
        self._levels: list[Level] = []
        self._stages: list[_Stage] = []
        self.scales = np.zeros(len(quantities))

        axes = [mesh.geometry.axes.index(name) for name in mesh.names]
        axes += [problem.thin_axis] if problem.thin else []
        origins = [*(axis.origin for axis in mesh.axes), 0.0]
        masses: Floats = np.zeros((4, 0))
        if is_open.any():
            masses = far_masses(problem, [coarse.source] if coarse else sources, *accuracy, pool)
        self._cells = cells.near
        self._frame = axes, origins, ladder.least_height, masses, ends.mean(axis=0)

    @property
    def is_complete(self) -> bool:
        return self._halving is None

    def find_scales(self) -> None:
        """Make the few widest levels, until they give some `scales`."""
        while self._halving and not self.scales.any() and not self._is_enough(self._stages, 1):
            self._add_stage(self._halving)

    def ready_for(self, count: float) -> compiled.BoxTree:
        """Return the levels that calls with so many points should take, whatever came before."""
        depth = 0
        while not self._is_enough(self._stages[:depth], count):
            depth += 1
            if self._halving and depth > len(self._stages):
                self._add_stage(self._halving)
        return self._stages[depth - 1].tree

    @staticmethod
    def _is_enough(stages: list["_Stage"], count: float) -> bool:
        if not stages:
            return False
        _, boxes, cost = stages[-1]
        is_dear = boxes > _FEW_BOXES + _BOXES_PER_POINT * count and cost < math.inf
        return not cost or is_dear or cost * count < _TRIFLING_COST

    def _add_stage(self, halving: "_Halving") -> None:
        levels, spline, cost = self._levels, None, 0.0
        if halving.spline_plan:
            spline, gaussians = halving.spline()
            levels[-1] = levels[-1]._replace(gaussians=gaussians.ravel())
        else:
            level, cost = halving.next_level()
            levels.append(level)
        last = levels[-1]._replace(children=np.full_like(levels[-1].children, -1))
        tree = compiled.BoxTree(self._cells, [*levels[:-1], last], spline, *self._frame)
        boxes = 1 + sum(int(level.children.max()) + 1 for level in levels)
        self._stages.append(_Stage(tree, boxes, cost))
        self.scales = np.maximum(self.scales, halving.series.scales)
        if not cost:
            self._halving = None


class _Stage(NamedTuple):
    """The tree as far as some level, or with the spline that ends it."""

    tree: compiled.BoxTree
    boxes: int
    """How many boxes the next stage has in all."""
    cost: float
    """The most that a point costs, or 0 in the last stage."""


class _Halving:
    """Makes the levels of a tree. No box starts beyond the `stops`, where the periods end."""

    def __init__(
        self,
        problem: Problem,
        sums: BoxSums,
        series: ShortSeries,
        cells: compiled.NearCells,
        stops: Floats,
        root: Cubes,
    ) -> None:
        self._sums, self.series, self._cells, self._stops = sums, series, cells, stops
        self._problem = problem
        self.spline_plan: tuple[SplinePlan, Floats] | None = None
        """What is to follow the last level, and the Gaussians that it leaves to the points."""
        self._boxes, self._boxes_left = root, problem.mesh.size // _CELLS_PER_BOX
        self._most_cost: float = _MOST_COST * max(-math.log10(problem.tolerance) / 6, 1) ** 2

    def next_level(self) -> tuple[Level, float]:
        """Make a level. Returns it, and the most that a point costs there if more is to follow."""
        boxes, series = self._boxes, self.series
        stop, _ = self._sums.plan(boxes.width, series.scales)
        gaussians = self._sums.ladder.narrow(stop, series.scales)
        layers_met, is_made, cost = self._choose_children(boxes, gaussians)
        has_children = np.asarray(is_made.reshape(len(layers_met), -1).any(axis=1))
        batches, places = series.sum_in(boxes, has_children)
        if not is_made.any():
            cost = 0
        elif plan := self._plan_spline(stop):
            self.spline_plan, is_made[:] = plan, False
        children = np.where(is_made, np.cumsum(is_made, dtype=np.int64) - 1, -1)
        self._boxes = boxes.halved().subset(is_made)
        own = boxes.width, batches, boxes.corners.ravel(), places.ravel()
        return Level(*own, gaussians.ravel(), children, layers_met.ravel()), cost

    def spline(self) -> tuple[Spline, Floats]:
        """Carry out the `spline_plan`."""
        assert self.spline_plan
        plan, gaussians = self.spline_plan
        return plan.summed(self._sums.sources[0], self._sums.pool), gaussians

    def _plan_spline(self, start: int) -> tuple[SplinePlan, Floats] | None:
        ladder = self._sums.ladder
        scales = np.maximum(self.series.scales, _PART_OF_PEAK * ladder.scales_at_peak())
        if not (plan := SplinePlan.of(self._problem, ladder, start, scales)):
            return None
        # Cells that are far from cubes would leave too many to each point.
        gaussians = ladder.narrow(plan.stop, scales)
        middle = ends_of(self._problem, len(plan.counts)).mean(axis=0, keepdims=True)
        cost = self._cells.costs(middle, np.ones((1, 1), bool), gaussians)[0]
        return (plan, gaussians) if cost < _MOST_BESIDE_A_SPLINE * self._most_cost else None

    def _choose_children(self, boxes: Cubes, gaussians: Floats) -> tuple[Bools, Bools, float]:
        """Mark the layers that each box meets and its children worth making; find the most cost."""
        cells = np.zeros((len(boxes.corners), len(self._sums.sources)))
        for near in self._sums.surroundings(boxes, gaussians[0, 1]):
            cells[:, near.layer] += near.cells
        layers_met, children = cells > 0, 2 ** boxes.corners.shape[1]
        is_needed = (boxes.halved().corners < self._stops).all(axis=1)
        if np.isinf(cells).any():
            return layers_met, is_needed & np.repeat(layers_met.any(axis=1), children), math.inf
        costs = self._costs(boxes, layers_met, gaussians) * is_needed
        most = _SPARE_BOXES + self._boxes_left
        if most < len(costs):
            self._most_cost = max(self._most_cost, np.sort(costs)[-most - 1])
        is_made = costs > self._most_cost
        self._boxes_left -= max(int(is_made.sum()) - _SPARE_BOXES, 0)
        return layers_met, is_made, float(costs.max())

    def _costs(self, boxes: Cubes, layers_met: Bools, gaussians: Floats) -> Floats:
        """Return the most that a corner of each child would cost, if its parent served it."""
        dimensions, half = boxes.corners.shape[1], boxes.width / 2
        steps = half * np.array(list(itertools.product(range(3), repeat=dimensions)))
        points = (boxes.corners[:, None] + steps).reshape(-1, dimensions)
        # Neighbours share most of them.
        distinct = TupleIndex((np.rint((points - points[0]) / half) + 0.0).T.view(np.int64))
        examples = distinct.examples()

        def of_some(part: slice) -> Floats:
            own = examples[part]
            return self._cells.costs(points[own], layers_met[own // len(steps)], gaussians)

        parts = self._sums.pool.map(of_some, slices(len(examples), _POINTS_PER_TASK))
        costs = np.concatenate(parts)[distinct.labels].reshape(-1, *[3] * dimensions)
        for axis in range(1, dimensions + 1):
            costs = np.maximum(costs.take([0, 1], axis), costs.take([1, 2], axis))
        return costs.ravel()
