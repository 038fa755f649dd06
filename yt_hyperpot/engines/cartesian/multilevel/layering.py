"""Choose the depth of the tree at which each layer of cells is stored, and the counts of nodes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._compiled.common import cell_lists
from ...._typing import Floats, Ints
from ....core.problem import Problem
from ....mesh import Axis
from ....mesh.mesh import Layer
from ....mesh.tuple_index import TupleIndex
from ....runtime.communicator import Communicator
from ....runtime.threads import Pool
from ...error_budget import FINEST
from ...numerics.chebyshev import error_factor
from .groups import MOST_CELLS

# A solid is ragged if its blocks have more empty places than this, and more than they have cells.
_MOST_EMPTY = 1e6
# A layer of a ragged mesh whose blocks are less full than this takes blocks of 4³, which the
# sweeps still do at nearly their full speed.
_WELL_FILLED, _SMALL_GROUP = 0.7, 4
# With more nodes than this for each cell in the deepest boxes, direct sums are cheaper there.
_MOST_NODES_PER_CELL = 3.0


class _Count(NamedTuple):
    """Roughly how many blocks a layer has, and how many cells each has room for."""

    blocks: int
    volume: float


class Layering:
    """The layers of the whole mesh, each with a depth whose boxes hold a block of its cells."""

    def __init__(self, problem: Problem, comm: Communicator, pool: Pool) -> None:
        mesh, self._comm = problem.mesh, comm
        self.kept = kept = kept_axes(problem)
        self.axes = axes = [mesh.axes[number] for number in kept]
        self.extent = max(axis.extent for axis in axes)
        self.members = _members_by_layer(mesh.layers, comm)
        """This rank's cells in each layer."""
        cells = mesh.intervals()
        self.cells = cells = cells if len(kept) == len(cells) else cells[kept]
        is_used = np.zeros((len(self.members), len(axes), max(map(len, axes))), bool)
        flags = zip(self.members, is_used.view(np.uint8), strict=True)
        pool.run(lambda layer: cell_lists.mark(cells, *layer), flags)
        self.used = used = [list(map(np.flatnonzero, rows)) for rows in comm.sum(is_used)]
        """For each layer and axis, the intervals that any cell has."""
        typical = np.array(
            [
                [np.exp(np.log(a.widths[ids]).mean()) for a, ids in zip(axes, own, strict=True)]
                for own in used
            ]
        )
        # Flat or long cells of alternating sign cancel better, by their aspect ratio.
        aspect = (typical.max(axis=1) / typical.min(axis=1)).max()
        self.accuracy = max(problem.tolerance / max(aspect / 4, 1), FINEST)
        self.nodes = node_count(2, self.accuracy, self.accuracy, len(axes))
        """How many nodes a cubic box has along each axis."""
        side = max(0.75 * self.nodes, 6) * (1.4 if len(axes) == 2 else 1)
        self.depths = [_depth_for(axes, *layer, side) for layer in zip(used, typical, strict=True)]
        self.group_sizes = [MOST_CELLS] * len(used)
        """For each layer, the most cells that a block has along an axis."""
        self.is_ragged = False
        """Whether the mesh is a large solid whose blocks are mostly empty."""
        self.halved: list[tuple[Ints, float]] = []
        """This rank's cells in each layer that has smaller boxes, and the layer's widest cell."""
        self._blocks: list[_Count] = []
        self._boxes: list[int] = []
        if len(axes) == 3 and len(used) > 1:
            wholes, halves = zip(*map(self._count, range(len(used))), strict=True)
            self._blocks, self._boxes = list(wholes), [own.blocks for own in wholes]
            size, room = comm.total(mesh.size), sum(map(math.prod, wholes))
            self.is_ragged = room - size > max(size, _MOST_EMPTY)
            if self.is_ragged:
                self._suit_ragged(wholes, halves, are_cubes=aspect < 2 and self.are_even())

    def sizes(self) -> tuple[float, float]:
        """Return roughly how many blocks of cells and of nodes there are, and how many values."""
        counts = self._blocks or [self._count(layer)[0] for layer in range(len(self.used))]
        blocks = sum(own.blocks for own in counts)
        boxes = (sum(self._boxes) or blocks) / (1 - 0.5 ** len(self.axes))
        return blocks + boxes, sum(map(math.prod, counts)) + boxes * self.nodes ** len(self.axes)

    def are_even(self) -> bool:
        """Return whether the cells of each layer are of about one size."""
        widths = (a.widths[ids] for own in self.used for a, ids in zip(self.axes, own, strict=True))
        return all(own.max() < 16 * own.min() for own in widths)

    def _count(self, layer: int) -> tuple[_Count, _Count]:
        """Count a layer's blocks at its depth and at the next, as if all boxes were alike."""
        size = self.extent / 2 ** (self.depths[layer] + 1)
        maps = np.zeros((len(self.axes), max(map(len, self.axes))), np.intc)
        parents, volumes = [], np.ones(2)
        for row, axis, ids in zip(maps, self.axes, self.used[layer], strict=True):
            pieces = 2.0 ** np.maximum(np.rint(np.log2(axis.extent / size) - np.array([1, 0])), 0)
            middles = (axis.low[ids] / 2 + axis.high[ids] / 2 - axis.span[0]) * axis.step
            boxes, row[ids] = np.unique(middles * pieces[1] // axis.extent, return_inverse=True)
            parents.append(np.unique(boxes // 2, return_inverse=True)[1])
            volumes *= len(ids) / np.array([parents[-1][-1] + 1, len(boxes)])
        held = cell_lists.classify(self.cells, self.members[layer], maps)[0]
        halves = TupleIndex(np.hstack(self._comm.gather(held)))
        wholes = TupleIndex([own[row] for own, row in zip(parents, halves.columns, strict=True)])
        return _Count(len(wholes), volumes[0]), _Count(len(halves), volumes[1])

    def _suit_ragged(
        self, wholes: Sequence[_Count], halves: Sequence[_Count], are_cubes: bool
    ) -> None:
        """Change the depths and the groups, from each layer's blocks at its depth and the next."""
        first = list(self.depths)
        cells = [self._comm.total(len(own)) for own in self.members]
        for layer, (whole, half) in enumerate(zip(wholes, halves, strict=True)):
            finer = sum(
                own.blocks for at, own in zip(first, wholes, strict=True) if at > first[layer]
            )
            if self._is_cheaper_halved(layer, whole, half, finer):
                self.depths[layer] += 1
                self._blocks[layer], self._boxes[layer] = half, half.blocks
            if are_cubes and cells[layer] < _WELL_FILLED * math.prod(whole):
                self._blocks[layer], self.group_sizes[layer] = half, _SMALL_GROUP
        if are_cubes:
            self._drop_deepest_boxes(cells)
        self.halved = [
            (members, _widest(self.axes, used))
            for members, used, now, before in zip(
                self.members, self.used, self.depths, first, strict=True
            )
            if now > before
        ]

    def _is_cheaper_halved(self, layer: int, whole: _Count, half: _Count, finer: int) -> bool:
        """Return whether to store a layer one depth further down, above so many `finer` blocks.

        Each of those then meets an eighth as many of its cells, but more boxes need nodes.
        """
        # The work on a block, of nodes or of cells, grows as the fourth power of its side.
        of_nodes = max((self.nodes**3 / whole.volume) ** (4 / 3), 0.5)
        size = self.extent / 2 ** (self.depths[layer] + 1)
        fits = size > 3.99 * _widest(self.axes, self.used[layer])
        return fits and half.blocks * of_nodes < 2.2 * finer

    def _drop_deepest_boxes(self, cells: Sequence[int]) -> None:
        """Store the deepest layers one depth further up, if their nodes far outnumber their cells.

        Those boxes have no children to pass a field to, and small blocks keep direct sums sparse.
        """
        deepest = max(self.depths)
        layers = [layer for layer, depth in enumerate(self.depths) if depth == deepest]
        nodes = max(self._boxes[layer] for layer in layers) * self.nodes**3
        if (
            deepest - 1 in self.depths
            and all(self.group_sizes[layer] == _SMALL_GROUP for layer in layers)
            and nodes > _MOST_NODES_PER_CELL * sum(cells[layer] for layer in layers)
        ):
            for layer in layers:
                self.depths[layer], self._boxes[layer] = deepest - 1, 0


def node_count(room: float, accuracy: float, of_tree: float, dimensions: int) -> int:
    """Count the nodes along a box whose sources are `room` half-widths away.

    The error falls as the Bernstein parameter of that distance to the power of minus the count.
    Across a narrow box, the slope loses one power. `of_tree` is the accuracy of the other boxes.
    """
    scale = error_factor(of_tree) * (1 if dimensions == 3 else 10)
    scale *= max(room / 2, 1)
    return max(math.ceil(math.log(scale / accuracy) / math.asinh(room)), 4)


def kept_axes(problem: Problem) -> list[int]:
    """Return the mesh's axes, less any with one cell that repeats: that is an infinite axis."""
    varies = {
        axis.name: not (is_periodic and axis.widths.min() >= axis.extent * (1 - 1e-14))
        for axis, is_periodic in zip(problem.mesh.axes, problem.periodic, strict=True)
    }
    if problem.shear_offset and varies["y"]:
        varies["x"] = True
    return [number for number, is_kept in enumerate(varies.values()) if is_kept] or [0]


def _members_by_layer(layers: Sequence[Layer], comm: Communicator) -> list[Ints]:
    """Return this rank's cells in each layer of the whole mesh. Some may have none."""
    own = dict(layers)
    depths = sorted(set().union(*comm.gather(list(own))), key=lambda kind: (sum(kind), kind))
    return [own.get(kind, np.empty(0, np.intc)) for kind in depths]


def _depth_for(
    axes: Sequence[Axis], intervals: Sequence[Ints], typical: Floats, side: float
) -> int:
    """The greatest depth whose boxes hold `side` cells a side, and the layer's widest cell."""
    widest = _widest(axes, intervals)
    extent = max(axis.extent for axis in axes)
    depth = 0
    while (size := extent / 2 ** (depth + 1)) >= widest:
        counts = [min(size, axis.extent) / width for axis, width in zip(axes, typical, strict=True)]
        # An axis with few cells in all lets the others have a few more, but not without bound.
        if math.prod(max(count, side / 2) for count in counts) < 0.999 * side ** len(axes):
            break
        depth += 1
    return depth


def _widest(axes: Sequence[Axis], intervals: Sequence[Ints]) -> float:
    return float(max(axis.widths[own].max() for axis, own in zip(axes, intervals, strict=True)))
