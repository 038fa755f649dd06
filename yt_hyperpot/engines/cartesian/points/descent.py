"""Halve boxes round the points. Each size of box takes the Gaussians that are smooth on it.

Those are summed at the box's nodes and handed down. Once the narrower ones reach few cells, each
point sums them for itself.
"""

import itertools
import math

import numpy as np

from ...._compiled.cartesian import points as compiled
from ...._typing import Bools, Floats, Ints
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ....mesh.tuple_index import ranges
from ....runtime.costs import Cost, for_tolerance
from ....runtime.threads import Pool, by_cost, slices
from ...protocol import PointEngine
from ...tightening import cannot_cancel, within_tolerance
from .box_fields import BoxField, BoxSeries, BoxSums, Cubes, root_cube
from .density_blocks import DensityBlocks, blocks_of, ends_of
from .gaussian_ladder import GaussianLadder
from .shear import Shear

# A box is halved if its points times the cells that they reach exceed this many for each node,
_PAIRS_PER_NODE = 1000
# or if those cells would not stay in cache; but never for so few that halving cannot help.
_MOST_CELLS, _FEW_CELLS_A_SIDE = 2**17, 8
# In a box of more cells than this a side, their differences of error functions would cancel.
_WIDEST = 1e4
_NODES_AT_ONCE = 2**24
_POINTS_PER_TASK = 2**13


class CartesianPointEngine(PointEngine):
    """The field of any Cartesian mesh at scattered points, in time linear in cells and points."""

    quantities = (POTENTIAL, ACCELERATION, TIDAL_TENSOR)
    options = frozenset({"periodic", "infinite", "shear"})

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return not problem.mesh.geometry.is_curved

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
        """Count the boxes as if cells and points were spread alike. Each level is checked again."""
        mesh, order = problem.mesh, quantity.derivatives
        # The nodes of a box, of which images that cancel need about twice as many.
        size = (8 - 0.9 * math.log(problem.tolerance) + 4 * order) ** len(mesh.axes)
        size *= 1 if problem.is_free_space else 2
        # A box reaches about ten times its own cells.
        boxes = min(math.sqrt(10 * mesh.size * count / (_PAIRS_PER_NODE * size)), count)
        fields = 8.0 * min(2 * boxes * size, 2 * _NODES_AT_ONCE)
        peak = 12.0 * mesh.size + fields + count * (56.0 + 32 * quantity.components)
        seconds = 4e-6 * (1 + order) * count * for_tolerance(problem.tolerance, 2)
        return Cost(peak, seconds * (1 if problem.is_free_space else 2) + 1e-7 * mesh.size)

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        return values_at(self.problem, self.execution, density, points, quantity)


def values_at(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Return ψ at rows of x, y and z, or a row for each component of g or of the tidal tensor."""
    mesh, sources = problem.mesh, blocks_of(problem, execution, density)
    columns = [mesh.geometry.axes.index(name) for name in mesh.names]
    if problem.thin and points[:, problem.thin_axis].any():
        columns.append(problem.thin_axis)
    at = np.take(points, columns, axis=1)
    for own, axis in zip(at.T, mesh.axes, strict=False):
        own -= axis.origin
    if shear := Shear.of(problem):
        shear.wrap(at)
    for own, axis, period in zip(at.T, mesh.axes, problem.periods, strict=False):
        if period:
            own -= period * np.floor((own - axis.step * axis.span[0]) / period)
    may_cancel = not cannot_cancel(problem, execution, density)

    def attempt(tightened: Problem, execution: Execution) -> tuple[Floats, float]:
        # A descent sorts its points in place.
        own = at.copy() if may_cancel else at
        descent = _Descent(tightened, execution.pool, sources, own, quantity, may_cancel)
        values = _along_all_axes(descent.run(), columns, quantity)
        if problem.thin and quantity == TIDAL_TENSOR:
            _complete_on_sheet(values, problem.thin_axis, points[:, problem.thin_axis] == 0)
        return values, descent.worst_error() if may_cancel else 0

    return within_tolerance(attempt, problem, execution, quantity)


def _along_all_axes(derivatives: Floats, columns: list[int], quantity: Quantity) -> Floats:
    """Return a quantity, from ψ's derivatives along the geometry's axes of these numbers."""
    if not quantity.derivatives:
        return derivatives[:, 0]
    result, indices = np.zeros(quantity.shape_at_points(len(derivatives))), quantity.indices
    given = itertools.combinations_with_replacement(columns, quantity.derivatives)
    result[[indices.index(tuple(sorted(index))) for index in given]] = -derivatives.T
    return result


def _complete_on_sheet(tensor: Floats, normal: int, is_in_plane: Bools) -> None:
    """Set the components of a sheet's tidal tensor that symmetry and Laplace's equation give.

    That equation holds right up to the sheet, where the Gaussians' own terms would cancel.
    """
    rows = dict(zip(TIDAL_TENSOR.indices, tensor, strict=True))
    rows[normal, normal][:] = 0
    for axis in {0, 1, 2} - {normal}:
        rows[normal, normal] -= rows[axis, axis]
        rows[min(axis, normal), max(axis, normal)][is_in_plane] = 0


class _Descent:
    """One sum at the points, from the root box down to boxes that are cheap to finish.

    Each box has a run of the sorted points.
    """

    def __init__(
        self,
        problem: Problem,
        pool: Pool,
        sources: list[DensityBlocks],
        points: Floats,
        quantity: Quantity,
        may_cancel: bool,
    ) -> None:
        self._pool, self._sources, self._quantity = pool, sources, quantity
        self._points, self._labels = points, np.arange(len(points))
        columns = math.comb(points.shape[1] + quantity.derivatives - 1, quantity.derivatives)
        self._sums = np.zeros((len(points), columns))
        self._dimensions = len(problem.mesh.axes)
        ends = ends_of(problem, points.shape[1])
        self._extent = max(axis.extent for axis in problem.mesh.axes)
        least, most = np.transpose([(own.min(), own.max()) for own in points.T])
        low, high = np.minimum(ends[0], least), np.maximum(ends[1], most)
        self._ladder = GaussianLadder(
            problem, sources, math.hypot(*(high - low)), [quantity], may_cancel
        )
        self._form = BoxSeries if quantity == TIDAL_TENSOR else BoxField
        self._box_sums = BoxSums(self._ladder, sources, Shear.of(problem), pool)
        self._distance = float(np.max([least - ends[1], ends[0] - most], initial=0))
        self._largest_scale = np.zeros(1)
        if points.shape[1] > self._dimensions:
            heights = points[:, -1]
            heights[:] = np.sign(heights) * np.maximum(np.abs(heights), self._ladder.least_height)
        self._root = root_cube(sources, 8, ends[0], low, high)

    def run(self) -> Floats:
        """Return ψ, or its derivatives, with a row for each point."""
        waiting: list[tuple[Cubes, Ints, BoxField | None, Floats]] = [
            (self._root, np.array([[0, len(self._points)]]), None, np.zeros(1))
        ]
        while waiting:
            boxes, runs, parent, scale = waiting.pop()
            stop, count = self._box_sums.plan(boxes.width, scale)
            field = self._form(boxes, count, stop)
            self._box_sums.fill(field, parent, scale)
            del parent
            scales = field.scales(self._quantity, self._pool)
            # Distant points keep their own digits, which costs little as their boxes are few.
            scales *= boxes.width < 2 * self._extent
            self._largest_scale = np.maximum(self._largest_scale, scales.max())
            is_halved = self._finish_where_cheap(field, runs, scales.max(keepdims=True))
            if is_halved.any():
                children, runs = self._children(boxes.subset(is_halved), runs[is_halved])
                scale = scales[is_halved].max(keepdims=True)
                for part in slices(len(runs), _NODES_AT_ONCE // field.size):
                    waiting.append((children.subset(part), runs[part], field, scale))
        result = np.empty_like(self._sums)
        result[self._labels] = self._sums
        return result

    def worst_error(self) -> float:
        """Return an upper estimate of the error, once the descent has run."""
        return float(self._ladder.worst_errors(self._largest_scale, self._distance)[0])

    def _finish_where_cheap(self, field: BoxField, runs: Ints, scale: Floats) -> Bools:
        """Complete the points of the boxes that are not worth halving, and mark the others."""
        counts, gaussians = np.diff(runs)[:, 0], self._ladder.narrow(field.stop, scale)
        surroundings = self._box_sums.surroundings(field.boxes, gaussians[0, 1])
        sources = [self._sources[near.layer] for near in surroundings]
        cells = np.array([near.cells for near in surroundings])
        is_halved = counts * cells.sum(axis=0) > _PAIRS_PER_NODE * field.size
        is_halved &= cells.max(axis=0) > _FEW_CELLS_A_SIDE**self._dimensions
        is_halved |= cells.max(axis=0) > _MOST_CELLS
        is_tiny = [field.boxes.width > _WIDEST * source.cell_size for source in sources]
        is_halved |= cells[is_tiny].any(axis=0)

        def finish(task: tuple[Ints, Ints]) -> None:
            own, runs = task
            field.add_at(own, runs, self._points, self._quantity, self._sums)
            common = self._points, self._quantity.derivatives, self._sums
            for source, near in zip(sources, surroundings, strict=True):
                if (reached := near.cells[own] > 0).any():
                    windows = near.windows[own[reached]]
                    source.compiled.add_narrow(
                        windows, runs[reached], gaussians, near.shift, *common
                    )

        if (done := np.flatnonzero(~is_halved)).size:
            tasks = _tasks(done, runs[done])
            self._pool.run(finish, tasks, counts[done].sum() / len(self._points))
        return is_halved

    def _children(self, boxes: Cubes, runs: Ints) -> tuple[Cubes, Ints]:
        """Halve some boxes, sort their points, and keep the children that have any."""
        counts = np.zeros((len(runs), 2 ** boxes.corners.shape[1]), np.int64)
        middles = boxes.corners + boxes.width / 2

        def split(part: slice) -> None:
            compiled.split(self._points, self._labels, runs[part], middles[part], counts[part])

        self._pool.run(split, by_cost(np.diff(runs)[:, 0], 8 * _POINTS_PER_TASK))
        stops = runs[:, :1] + np.cumsum(counts, axis=1)
        own_runs = np.stack([stops - counts, stops], axis=2)
        return boxes.halved().subset(counts.ravel() > 0), own_runs[counts > 0]


def _tasks(boxes: Ints, runs: Ints) -> list[tuple[Ints, Ints]]:
    """Cut boxes and their runs of points into short tasks. A crowded box goes to several."""
    own, piece = ranges(0 * boxes, -(-np.diff(runs)[:, 0] // _POINTS_PER_TASK))
    starts = runs[own, 0] + _POINTS_PER_TASK * piece
    pieces = np.stack([starts, np.minimum(starts + _POINTS_PER_TASK, runs[own, 1])], axis=1)
    parts = by_cost(np.diff(pieces)[:, 0] + 4, _POINTS_PER_TASK)
    return [(boxes[own[part]], pieces[part]) for part in parts]
