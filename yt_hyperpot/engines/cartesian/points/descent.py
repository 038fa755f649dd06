"""Halve boxes round the points. Each size of box takes the Gaussians that are smooth on it.

Those are summed at the box's nodes and handed down. Once the narrower ones reach few cells, each
point sums them for itself.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._compiled.cartesian import points as compiled
from ...._typing import Bools, Floats, Ints
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, POTENTIAL, Quantity
from ....mesh.tuple_index import ranges
from ....runtime.threads import Pool, by_cost, slices
from ...numerics.chebyshev import lagrange, node_fractions
from ...numerics.gaussian_sums import GaussianSum
from ...numerics.kronecker import Blocks, Factor, Kronecker, Pattern
from ...protocol import PointEngine
from ...rounding import require_few_images
from ...tightening import cannot_cancel, within_tolerance
from .density_blocks import DensityBlocks, blocks_of
from .gaussian_ladder import GaussianLadder

# The highest rate that a box takes, times its width.
_STEEPEST = 4.0
# A box is halved if its points times the cells that they reach exceed this many for each node,
_PAIRS_PER_NODE = 1000
# or if those cells would not stay in cache; but never for so few that halving cannot help.
_MOST_CELLS, _FEW_CELLS_A_SIDE = 2**17, 8
# In a box of more cells than this a side, their differences of error functions would cancel.
_WIDEST = 1e4
# Slots are counted through all the images of a period, in 64 bits.
_MOST_IMAGES = 1e9
_NODES_AT_ONCE, _NODES_PER_TASK = 2**24, 2**19
_POINTS_PER_TASK = 2**13


class _Cubes(NamedTuple):
    """Cubes of one width, each with a run of the sorted points."""

    width: float
    corners: Floats
    runs: Ints

    def subset(self, chosen: Bools | Ints | slice) -> "_Cubes":
        return _Cubes(self.width, self.corners[chosen], self.runs[chosen])


class _NodeValues:
    """The sum of the Gaussians before `stop`, at `count` nodes along each side of some boxes."""

    def __init__(self, boxes: _Cubes, count: int, stop: int) -> None:
        self.boxes, self.count, self.stop = boxes, count, stop
        self.lines, groups = zip(
            *(np.unique(own, return_inverse=True) for own in boxes.corners.T), strict=True
        )
        """The distinct corners along each axis."""
        size = count ** len(self.lines)
        sizes = [np.full(len(line), count) for line in self.lines]
        self.blocks = Blocks(np.array(groups, np.intc), size * np.arange(len(boxes.runs)), sizes)
        # The compiled loops read whole vectors.
        self.values = np.zeros(size * len(boxes.runs) + 8)

    def scales(self, gradient: bool, pool: Pool) -> Floats:
        """Return each box's lower bound on the largest |ψ| or |g|, as its ψ is a smoothed one."""
        rows = self.values[:-8].reshape(len(self.boxes.runs), -1)
        low, high = np.empty((2, len(rows)))

        def bound(part: slice) -> None:
            low[part], high[part] = rows[part].min(axis=1), rows[part].max(axis=1)

        pool.run(bound, slices(len(rows), _NODES_PER_TASK // rows.shape[1]))
        diagonal = self.boxes.width * math.sqrt(len(self.lines))
        return (high - low) / diagonal if gradient else np.maximum(high, -low)


class CartesianPointEngine(PointEngine):
    """The field of any Cartesian mesh at scattered points, in time linear in cells and points."""

    quantities = (POTENTIAL, ACCELERATION)
    options = frozenset({"periodic", "infinite"})

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return not problem.mesh.geometry.is_curved

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        return values_at(self.problem, self.execution, density, points, quantity)


def values_at(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Return ψ at rows of x, y and z, or a row of g for each of those axes."""
    mesh, gradient = problem.mesh, quantity == ACCELERATION
    require_few_images(mesh.axes, problem.periods, _MOST_IMAGES)
    columns = [mesh.geometry.axes.index(name) for name in mesh.names]
    if problem.thin and points[:, problem.thin_axis].any():
        columns.append(problem.thin_axis)
    at = np.take(points, columns, axis=1)
    for own, axis, period in zip(at.T, mesh.axes, problem.periods, strict=False):
        own -= axis.origin
        if period:
            own -= period * np.floor((own - axis.step * axis.span[0]) / period)
    sources = blocks_of(problem, execution, density)
    may_cancel = not cannot_cancel(problem, execution, density)

    def attempt(tightened: Problem, execution: Execution) -> tuple[Floats, float]:
        # A descent sorts its points in place.
        own = at.copy() if may_cancel else at
        descent = _Descent(tightened, execution.pool, sources, own, gradient, may_cancel)
        return descent.run(), descent.worst_error() if may_cancel else 0

    values = within_tolerance(attempt, problem, execution, quantity)
    if not gradient:
        return values[:, 0]
    result = np.zeros((3, len(points)))
    result[columns] = -values.T
    return result


class _Descent:
    """One sum at the points, from the root box down to boxes that are cheap to finish."""

    def __init__(
        self,
        problem: Problem,
        pool: Pool,
        sources: list[DensityBlocks],
        points: Floats,
        gradient: bool,
        may_cancel: bool,
    ) -> None:
        self._pool, self._sources, self._gradient = pool, sources, gradient
        self._points, self._labels = points, np.arange(len(points))
        self._sums = np.zeros(points.shape if gradient else (len(points), 1))
        self._dimensions = len(problem.mesh.axes)
        ends = np.zeros((2, points.shape[1]))
        ends[:, : self._dimensions] = np.transpose(
            [np.multiply(a.step, a.span) for a in problem.mesh.axes]
        )
        self._extent = max(axis.extent for axis in problem.mesh.axes)
        least, most = np.transpose([(own.min(), own.max()) for own in points.T])
        low, high = np.minimum(ends[0], least), np.maximum(ends[1], most)
        self._ladder = GaussianLadder(
            problem, sources, math.hypot(*(high - low)), gradient, may_cancel
        )
        self._distance = float(np.max([least - ends[1], ends[0] - most], initial=0))
        self._largest_scale = 0.0
        if points.shape[1] > self._dimensions:
            # The narrowest Gaussians must still see the jump of g across a sheet.
            heights = points[:, -1]
            heights[:] = np.sign(heights) * np.maximum(np.abs(heights), 1.5 * self._ladder.nearest)

        # Boxes that are whole numbers of cells repeat their matrices.
        unit = 8 * max(sources, key=lambda source: source.values.size).slots[0].typical_width
        corner = ends[0] - unit * np.ceil((ends[0] - low) / unit)
        width = unit * 2.0 ** math.ceil(math.log2((high - corner).max() / unit) - 1e-12)
        self._root = _Cubes(width, corner[None], np.array([[0, len(points)]]))

    def run(self) -> Floats:
        """Return ψ, or its gradient, with a row for each point."""
        waiting: list[tuple[_Cubes, _NodeValues | None, float]] = [(self._root, None, 0.0)]
        while waiting:
            field = self._node_values(*waiting.pop())
            # Distant points keep their own digits, which costs little as their boxes are few.
            scales = field.scales(self._gradient, self._pool) * (
                field.boxes.width < 2 * self._extent
            )
            self._largest_scale = max(self._largest_scale, float(scales.max()))
            is_halved = self._finish_where_cheap(field, float(scales.max()))
            if is_halved.any():
                children = self._children(field.boxes.subset(is_halved))
                at_once = _NODES_AT_ONCE // field.count ** len(field.lines)
                for part in slices(len(children.runs), at_once):
                    waiting.append((children.subset(part), field, float(scales[is_halved].max())))
        result = np.empty_like(self._sums)
        result[self._labels] = self._sums
        return result

    def worst_error(self) -> float:
        """Return an upper estimate of the error, once the descent has run."""
        return self._ladder.worst_error(self._largest_scale, self._distance)

    def _node_values(self, boxes: _Cubes, parent: _NodeValues | None, scale: float) -> _NodeValues:
        """Sum at some boxes' nodes: their parent's values, and the Gaussians new at this size."""
        ladder = self._ladder
        # One is always left for the points themselves.
        stop = int(np.searchsorted(ladder.kernel.rates[:-1], _STEEPEST / boxes.width))
        field = _NodeValues(boxes, ladder.node_count(stop, boxes.width, scale), stop)
        steps: list[tuple[Callable[[], Kronecker | None], Floats]] = []
        if parent is not None:
            steps.append((partial(self._from_parent, field, parent), parent.values))
        band = ladder.band(parent.stop if parent else 0, stop)
        if len(band.rates):
            from_source = partial(self._from_source, field, band, ladder.radii(band, scale))
            steps += [(partial(from_source, source), source.values) for source in self._sources]
        operators = self._pool.map(lambda step: step[0](), steps)
        for operator, (_, values) in zip(operators, steps, strict=True):
            if operator is not None:
                operator.add(values, field.values, self._pool)
        return field

    def _from_parent(self, field: _NodeValues, parent: _NodeValues) -> Kronecker | None:
        halves = np.add.outer([0, 1], node_fractions(field.count)) / 2
        matrices = lagrange(halves, parent.count).swapaxes(1, 2)[:, None]
        factors = []
        for own, above in zip(field.lines, parent.lines, strict=True):
            holder = np.searchsorted(above, own + field.boxes.width / 2) - 1
            half = (own > above[holder]).astype(np.intc)
            factors.append((Factor(np.arange(len(own)), holder, half), matrices))
        return _operator(field.blocks, parent.blocks, factors)

    def _from_source(
        self, field: _NodeValues, band: GaussianSum, radii: Floats, source: DensityBlocks
    ) -> Kronecker | None:
        rates, width = band.rates, field.boxes.width
        if not source.compiled.occupied(source.windows(field.boxes.corners, width, radii[0])).any():
            return None
        factors = [
            along.to_nodes(line, width, field.count, rates, radii)
            for along, line in zip(source.slots, field.lines, strict=False)
        ]
        factors[0][1][...] *= band.weights[:, None, None]
        for line in field.lines[self._dimensions :]:
            heights = np.add.outer(line, width * node_fractions(field.count))[:, None, None]
            own = np.arange(len(line))
            factors.append(
                (Factor(own, 0 * own, own), np.exp(-((rates[:, None, None] * heights) ** 2)))
            )
        return _operator(field.blocks, source.blocks, factors)

    def _finish_where_cheap(self, field: _NodeValues, scale: float) -> Bools:
        """Complete the points of the boxes that are not worth halving, and mark the others."""
        boxes, counts = field.boxes, np.diff(field.boxes.runs)[:, 0]
        gaussians = self._ladder.narrow(field.stop, scale)
        radius, heights = gaussians[0, 1], boxes.corners[:, self._dimensions :]
        is_low = (np.abs(heights + boxes.width / 2) < radius + boxes.width / 2).all(axis=1)

        def within_reach(source: DensityBlocks) -> tuple[Ints, Floats]:
            window = source.windows(boxes.corners, boxes.width, radius)
            slots = np.diff(window, axis=1)[:, 0].prod(axis=1, dtype=float)
            return window, slots * source.compiled.occupied(window)

        windows, sizes = zip(*self._pool.map(within_reach, self._sources), strict=True)
        cells = np.array(sizes) * is_low
        is_halved = counts * cells.sum(axis=0) > _PAIRS_PER_NODE * field.count ** len(field.lines)
        is_halved &= cells.max(axis=0) > _FEW_CELLS_A_SIDE**self._dimensions
        is_halved |= cells.max(axis=0) > _MOST_CELLS
        is_tiny = [boxes.width > _WIDEST * source.cell_size for source in self._sources]
        is_halved |= cells[is_tiny].any(axis=0)

        def finish(task: tuple[Ints, Ints]) -> None:
            own, runs = task
            common = self._points, self._gradient, self._sums
            places, corners = field.blocks.places[own], boxes.corners[own]
            compiled.interpolate(
                field.values, places, field.count, corners, boxes.width, runs, *common
            )
            for source, window, reached in zip(
                self._sources, windows, cells[:, own] > 0, strict=True
            ):
                if reached.any():
                    source.compiled.add_narrow(
                        window[own[reached]], runs[reached], gaussians, *common
                    )

        if (done := np.flatnonzero(~is_halved)).size:
            tasks = _tasks(done, boxes.runs[done])
            self._pool.run(finish, tasks, counts[done].sum() / len(self._points))
        return is_halved

    def _children(self, boxes: _Cubes) -> _Cubes:
        """Halve some boxes, sort their points, and keep the children that have any."""
        half, dimensions = boxes.width / 2, boxes.corners.shape[1]
        counts, middles = np.zeros((len(boxes.runs), 2**dimensions), np.int64), boxes.corners + half

        def split(part: slice) -> None:
            compiled.split(
                self._points, self._labels, boxes.runs[part], middles[part], counts[part]
            )

        self._pool.run(split, by_cost(np.diff(boxes.runs)[:, 0], 8 * _POINTS_PER_TASK))
        stops = boxes.runs[:, :1] + np.cumsum(counts, axis=1)
        shifts = half * np.array(list(itertools.product((0, 1), repeat=dimensions)))
        runs = np.stack([stops - counts, stops], axis=2)
        return _Cubes(half, (boxes.corners[:, None] + shifts)[counts > 0], runs[counts > 0])


def _operator(
    targets: Blocks, sources: Blocks, factors: list[tuple[Factor, Floats]]
) -> Kronecker | None:
    pattern = Pattern(targets, sources, [factor for factor, _ in factors])
    if pattern.is_empty:
        return None
    return Kronecker(pattern, [pattern.stage(axis, own) for axis, (_, own) in enumerate(factors)])


def _tasks(boxes: Ints, runs: Ints) -> list[tuple[Ints, Ints]]:
    """Cut boxes and their runs of points into short tasks. A crowded box goes to several."""
    own, piece = ranges(0 * boxes, -(-np.diff(runs)[:, 0] // _POINTS_PER_TASK))
    starts = runs[own, 0] + _POINTS_PER_TASK * piece
    pieces = np.stack([starts, np.minimum(starts + _POINTS_PER_TASK, runs[own, 1])], axis=1)
    parts = by_cost(np.diff(pieces)[:, 0] + 4, _POINTS_PER_TASK)
    return [(boxes[own[part]], pieces[part]) for part in parts]
