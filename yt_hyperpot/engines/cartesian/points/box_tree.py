"""Boxes that fill the space round a mesh, halved until every point has few cells within reach."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._compiled.cartesian import prepared as compiled
from ...._typing import Bools, Floats, Ints
from ....core.problem import Problem
from ....core.quantities import Quantity
from ....runtime.threads import Pool, slices
from .box_fields import BoxField, BoxSeries, BoxSums, Cubes, root_cube
from .density_blocks import DensityBlocks, ends_of
from .far_masses import far_masses, least_distance
from .gaussian_ladder import GaussianLadder
from .shear import Shear

# The cells along a side of the smallest boxes of a uniform mesh.
_SIDE = 12
# A point may cost as much as this many cells, at six digits. More digits widen the Gaussians' reach
# and lengthen the series, so that smaller boxes would not pay.
_MOST_COST = 16_000
# Where cells are far from cubes, boxes would outnumber them. Then points cost more instead: there
# are at most this many terms for each cell, and this many more boxes of each width.
_TERMS_PER_CELL, _SPARE_BOXES = 40, 256
_BOXES_PER_TASK = 256


class Level(NamedTuple):
    """The boxes of one width. Every array is flat."""

    width: float
    terms: int
    """The length of the series along each side."""
    corners: Floats
    series: Floats
    gaussians: Floats
    """The table of those that the series leave to the points."""
    children: Ints
    """Each box's children in the next level, or −1 for a part that the box serves itself."""
    layers_met: Ints
    """For each box and layer, whether those Gaussians reach from one to the other."""


class BoxTree:
    """Some quantities of one density throughout space.

    Attributes
    ----------
    scales : array
        A lower bound on the largest size of each quantity.
    errors : array
        An upper estimate of the error of each, if the density may cancel.
    """

    def __init__(
        self,
        problem: Problem,
        sources: list[DensityBlocks],
        quantities: Sequence[Quantity],
        may_cancel: bool,
        pool: Pool,
    ) -> None:
        mesh = problem.mesh
        ends = ends_of(problem, len(mesh.axes) + problem.thin)
        is_open = np.append(np.logical_not(problem.periodic), [True] * problem.thin).astype(bool)
        low, high = ends + np.outer([-1, 1], least_distance(problem) * is_open)
        low[len(mesh.axes) :] = 0
        root = root_cube(sources, _SIDE, ends[0], low, high)
        reach = math.hypot(*np.where(is_open, root.width, high - low))
        ladder = GaussianLadder(problem, sources, reach, quantities, may_cancel)
        shear = Shear.of(problem)
        self._cells = (
            [source.arrays for source in sources],
            ends[0],
            problem.periods,
            shear and (shear.x, shear.y, shear.offset),
        )
        cells = compiled.NearCells(*self._cells)
        sums = BoxSums(ladder, sources, shear, pool, BoxSeries)
        halving = _Halving(problem, sums, cells, np.where(is_open, np.inf, ends[1]))
        levels = halving.levels_from(root)
        self.scales, self.errors = halving.scales, ladder.worst_errors(halving.scales, 0)

        axes = [mesh.geometry.axes.index(name) for name in mesh.names]
        axes += [problem.thin_axis] if problem.thin else []
        origins = [*(axis.origin for axis in mesh.axes), 0.0]
        derivatives = max(quantity.derivatives for quantity in quantities)
        masses = np.zeros((4, 0))
        if is_open.any():
            masses = far_masses(problem, sources, ladder.floor, derivatives, pool)
        # The narrowest Gaussians must still see the jump of g across a sheet.
        self._boxes = levels, axes, origins, 1.5 * ladder.nearest, masses, ends.mean(axis=0)
        self.compiled = compiled.BoxTree(cells, *self._boxes)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "compiled"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.compiled = compiled.BoxTree(compiled.NearCells(*self._cells), *self._boxes)


class _Halving:
    """Makes the levels of a tree. No box starts beyond the `stops`, where the periods end."""

    def __init__(
        self, problem: Problem, sums: BoxSums, cells: compiled.NearCells, stops: Floats
    ) -> None:
        self._sums, self._cells, self._stops = sums, cells, stops
        self._extent = max(axis.extent for axis in problem.mesh.axes)
        self._terms_left = _TERMS_PER_CELL * problem.mesh.size
        self._most_cost: float = _MOST_COST * max(-math.log10(problem.tolerance) / 6, 1) ** 2
        self.scales = np.zeros(len(sums.ladder.quantities))

    def levels_from(self, boxes: Cubes) -> list[Level]:
        ladder, pool = self._sums.ladder, self._sums.pool
        levels: list[Level] = []
        field, scales = None, 0 * self.scales
        while True:
            field = self._sums.field_in(boxes, field, scales)
            gaussians = ladder.narrow(field.stop, scales)
            layers_met, is_made = self._choose_children(field, gaussians)
            children = np.where(is_made, np.cumsum(is_made, dtype=np.int64) - 1, -1)
            arrays = boxes.corners.ravel(), field.values, gaussians.ravel(), children
            levels.append(Level(boxes.width, field.count, *arrays, layers_met.ravel()))
            if not is_made.any():
                return levels
            # Distant points keep their own digits, which costs little as their boxes are few.
            if boxes.width < 2 * self._extent:
                halved = np.flatnonzero(is_made.reshape(len(layers_met), -1).any(axis=1))
                scales = np.array([field.scales(q, halved, pool).max() for q in ladder.quantities])
                self.scales = np.maximum(self.scales, scales)
            boxes = boxes.halved().subset(is_made)

    def _choose_children(self, field: BoxField, gaussians: Floats) -> tuple[Ints, Bools]:
        """Mark the layers that each box meets, and those of its children that are worth making."""
        boxes = field.boxes
        cells = np.zeros((len(boxes.corners), len(self._sums.sources)))
        for near in self._sums.surroundings(boxes, gaussians[0, 1]):
            cells[:, near.layer] += near.cells
        layers_met, children = (cells > 0).view(np.uint8), 2 ** len(field.lines)
        is_needed = (boxes.halved().corners < self._stops).all(axis=1)
        if np.isinf(cells).any():
            return layers_met, is_needed & np.repeat(layers_met.any(axis=1), children)
        costs = self._costs(boxes, layers_met, gaussians) * is_needed
        most = _SPARE_BOXES + max(self._terms_left, 0) // field.size
        if most < len(costs):
            self._most_cost = max(self._most_cost, np.sort(costs)[-most - 1])
        is_made = costs > self._most_cost
        self._terms_left -= field.size * max(int(is_made.sum()) - _SPARE_BOXES, 0)
        return layers_met, is_made

    def _costs(self, boxes: Cubes, layers_met: Ints, gaussians: Floats) -> Floats:
        """Return the most that a corner of each child would cost, if its parent served it."""
        dimensions = boxes.corners.shape[1]
        steps = boxes.width * np.array(list(itertools.product((0, 0.5, 1), repeat=dimensions)))

        def of_some(part: slice) -> Floats:
            points = boxes.corners[part, None] + steps
            return self._cells.costs(points, layers_met[part], gaussians)

        parts = self._sums.pool.map(of_some, slices(len(layers_met), _BOXES_PER_TASK))
        costs = np.concatenate(parts).reshape(-1, *[3] * dimensions)
        for axis in range(1, dimensions + 1):
            costs = np.maximum(costs.take([0, 1], axis), costs.take([1, 2], axis))
        return costs.ravel()
