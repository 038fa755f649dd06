"""Sort a mesh's cells into blocks, and give every occupied box its interpolation nodes."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...._compiled.common import cell_lists
from ...._typing import Bools, Ints
from ....core.execution import Execution
from ....core.problem import Problem
from ....mesh.tuple_index import TupleIndex
from ... import error_budget
from ...error_budget import FINEST
from ...numerics.kronecker import Blocks
from ...rounding import require_few_images
from .boxes import AxisTree, Neighbourhood, Shear
from .groups import Groups
from .layering import Layering, kept_axes, node_count
from .storage import Storage

# The root of a shearing box lists each image that is its neighbour.
_MOST_IMAGES, _MOST_SHEARED_IMAGES = 1e9, 1e5


@dataclass(frozen=True)
class BlockSet:
    """Blocks of one kind at one depth: the cells of a layer, or the nodes of the boxes."""

    groups: Sequence[Groups]
    blocks: Blocks
    """Each block's place is its number in the `Storage`, until `Tree.own` looks that up."""
    box: Ints
    """Each block's box, among the occupied ones of its depth."""

    @property
    def depth(self) -> int:
        return self.groups[0].depth

    @property
    def holds_nodes(self) -> bool:
        return not self.groups[0].halves.any()

    def subset(self, chosen: Bools) -> "BlockSet":
        return replace(self, blocks=self.blocks.subset(chosen), box=self.box[chosen])


class Tree:
    """The tree of boxes, with the blocks of cells and of nodes at each depth.

    It lists the blocks of all ranks. They share one flat array for mass, and one for potential.
    """

    def __init__(self, problem: Problem, execution: Execution) -> None:
        mesh, comm = problem.mesh, execution.comm
        self.kept = kept = kept_axes(problem)
        """The mesh's axis that each of `lines` stands for."""
        axes = [mesh.axes[number] for number in kept]
        most_images = _MOST_SHEARED_IMAGES if problem.shear_offset else _MOST_IMAGES
        require_few_images(axes, [problem.periods[number] for number in kept], most_images)
        self.infinite = problem.kernel.infinite + len(mesh.axes) - len(axes)
        self.comm, self.storage = comm, Storage(comm)

        layering = Layering(problem, comm, execution.pool)
        depths, used, extent = layering.depths, layering.used, layering.extent
        self.members, self.accuracy = layering.members, layering.accuracy
        self.is_ragged, self.halved = layering.is_ragged, layering.halved
        self.suits_single = layering.is_ragged and layering.are_even()
        """Whether single precision has the range for this mesh, and would save much time."""
        self._first_leaves = 0 if problem.is_free_space else min(depths)
        has_images = len(axes) == 3 and not problem.is_free_space
        self._node_share = error_budget.MULTILEVEL_PERIODIC_NODES if has_images else 1
        self.lines = [
            AxisTree(
                axis, problem.periodic[number], extent, list(zip(depths, intervals, strict=True))
            )
            for axis, number, *intervals in zip(axes, kept, *used, strict=True)
        ]
        self.shear: Shear | None = None
        self.top = 0
        """The first depth whose neighbours are listed image by image. Above it, in a shearing box
        that is long in y or z, they are whole planes of images."""
        names = [axis.name for axis in axes]
        if problem.shear_offset and {"x", "y"} <= set(names):
            self.shear = Shear(names.index("x"), names.index("y"), problem.shear_offset)
            self.top = _top_for(self.lines[self.shear.x], self.lines[self.shear.y], min(depths))
        self.neighbours: list[Neighbourhood] = []
        for depth in range(max(depths) + 1):
            shear = self.shear if depth >= self.top else None
            most_gap = self.neighbours[-1].gap if depth else math.inf
            self.neighbours.append(Neighbourhood.at(self.lines, depth, shear, most_gap))

        self.places = np.empty(mesh.size, np.int64)
        """Where each cell of the mesh is stored."""
        self.layers: list[BlockSet] = []
        self.layer_runs: list[slice] = []
        """Where this rank stores each layer."""
        self._is_target = np.empty(0, bool)
        """For each block, whether this rank needs a value in it or below it."""
        self._add_layers(layering, execution)
        self.cell_size = self.storage.size
        """How many values the cells take in the arrays. The nodes follow them."""
        self.nodes: list[BlockSet] = []
        self.parents: list[Ints] = []
        """For each depth, each occupied box's parent."""
        self._add_nodes()

    def own(self, stored: BlockSet) -> BlockSet:
        """Keep the blocks in which this rank has cells, with their places in its arrays."""
        places = self.storage.places(stored.blocks.places)
        return replace(stored, blocks=stored.blocks._replace(places=places)).subset(places >= 0)

    def targets(self, stored: BlockSet) -> BlockSet:
        """Keep those of this rank's `own` blocks that hold cells whose values are needed."""
        return self.own(stored.subset(self._is_target[stored.blocks.places]))

    def has_far_boxes(self, depth: int, but: Collection[int] = ()) -> bool:
        """Whether any boxes of a depth, or their images, are apart along any axis `but` some."""
        pairs = self.neighbours[depth].pairs
        return any(
            line.period or len(pairs[axis].target) < len(line.boxes[depth].low) ** 2
            for axis, line in enumerate(self.lines)
            if axis not in but
        )

    def interpolates(self, depth: int) -> bool:
        """Whether a depth's nodes may interact, with each other or with much coarser cells."""
        return self.has_far_boxes(depth) or any(own.depth < depth - 1 for own in self.layers)

    def fit_accuracy(self, depth: int) -> float:
        """The relative error of the Gaussians that stand for the kernel at a depth."""
        return max(error_budget.MULTILEVEL_GAUSSIANS * self._accuracy_at(depth), FINEST)

    @property
    def shear_bytes(self) -> float:
        """Roughly the memory of the matrices along y, of which each sheared image has its own."""
        if not self.shear:
            return 0
        pairs, nodes = self.neighbours[self.top].pairs, self.nodes[self.top].groups
        return 2e3 * len(pairs[self.shear.y].target) * float(nodes[self.shear.y].sizes[0]) ** 2

    @property
    def tidal_accuracy(self) -> float:
        """The relative error of the second derivatives of the Gaussians for the tidal tensor."""
        if len(self.lines) + self.infinite < 3:
            return max(error_budget.MULTILEVEL_TIDES_OF_SHEETS * self.accuracy, FINEST)
        return error_budget.MULTILEVEL_TIDES_OF_SOLIDS * self.accuracy

    def _accuracy_at(self, depth: int) -> float:
        """Return a depth's relative accuracy. Images cancel more in wider boxes, which are few."""
        return max(self.accuracy / 4 ** max(self._first_leaves - depth, 0), FINEST)

    def _node_accuracy(self, depth: int) -> float:
        share = error_budget.MULTILEVEL_ROOT_NODES if depth <= 1 else self._node_share
        return min(self._accuracy_at(depth), share * self.accuracy)

    def _allocate(
        self, groups: Sequence[Groups], table: TupleIndex, own: Ints, targets: Ints
    ) -> Blocks:
        blocks = Blocks(table.columns.copy(), own, [along.sizes for along in groups])
        numbers = self.storage.add(blocks.volumes(), np.bincount(own, minlength=len(table)) > 0)
        is_target = np.bincount(targets, minlength=len(table)) > 0
        self._is_target = np.append(self._is_target, is_target)
        return blocks._replace(places=numbers)

    def _add_layers(self, layering: Layering, execution: Execution) -> None:
        cells, depths, used = layering.cells, layering.depths, layering.used

        def sort(number: int) -> tuple[list[Groups], Ints, Ints, Ints]:
            """Return one layer's groups, its intervals' maps, its blocks, and each cell's block.

            The maps give each interval's group, that group's size, and its place in it.
            """
            groups, most = [], layering.group_sizes[number]
            maps = np.zeros((3, len(cells), max(len(line.axis) for line in self.lines)), np.intc)
            for axis, (line, intervals) in enumerate(zip(self.lines, used[number], strict=True)):
                made, group, place = Groups.of_cells(line, depths[number], intervals, most)
                maps[:, axis, intervals] = group, made.sizes[group], place
                groups.append(made)
            return groups, maps, *cell_lists.classify(cells, self.members[number], maps[0])

        placings, pool, needed = [], execution.pool, execution.needed
        for members, (groups, maps, held, labels) in zip(
            self.members, pool.map(sort, range(len(depths))), strict=True
        ):
            table = _in_sweep_order(np.hstack(self.comm.gather(held)))
            found = table.find(held)
            targets = found if needed is None else found[labels[needed.ravel()[members]]]
            start, blocks = self.storage.size, self._allocate(groups, table, found, targets)
            self.layer_runs.append(slice(start, self.storage.size))
            self.layers.append(BlockSet(groups, blocks, np.empty(len(table), np.intc)))
            starts = self.storage.places(blocks.places[found])
            placings.append((cells, members, maps[1], maps[2], labels, starts, self.places))
        pool.run(lambda arguments: cell_lists.place(*arguments), placings)

    def _add_nodes(self) -> None:
        from_below = np.empty((len(self.lines), 0), np.int64)
        for depth in reversed(range(len(self.neighbours))):
            own = [layer for layer in self.layers if layer.depth == depth]
            boxes = [
                np.array(
                    [g.box[row] for g, row in zip(layer.groups, layer.blocks.groups, strict=True)]
                )
                for layer in own
            ]
            table = _in_sweep_order(np.hstack([from_below, *boxes]))
            self.parents.insert(0, table.find(from_below))
            for layer, columns in zip(own, boxes, strict=True):
                layer.box[:] = table.find(columns)
            gap, accuracy = self.neighbours[depth].gap, self._node_accuracy(depth)
            rooms = (2 * gap / line.widest(depth) for line in self.lines)
            counts = (node_count(room, accuracy, self.accuracy, len(self.lines)) for room in rooms)
            groups = [
                Groups.of_nodes(line, depth, count)
                for line, count in zip(self.lines, counts, strict=True)
            ]
            held = (self._boxes_above(own, kept) for kept in (self.own, self.targets))
            blocks = self._allocate(groups, table, *held)
            self.nodes.insert(0, BlockSet(groups, blocks, np.arange(len(table))))
            from_below = np.array(
                [
                    line.boxes[depth].parent[row]
                    for line, row in zip(self.lines, table.columns, strict=True)
                ]
            )
        self.parents.insert(0, np.zeros(1, np.intc))

    def _boxes_above(self, layers: list[BlockSet], kept: Callable[[BlockSet], BlockSet]) -> Ints:
        """Return the boxes that hold the `kept` blocks of some layers, or of the latest nodes."""
        boxes = [kept(layer).box for layer in layers]
        return np.concatenate(boxes + [self.parents[0][kept(own).box] for own in self.nodes[:1]])


def _in_sweep_order(columns: Ints) -> TupleIndex:
    """Number the distinct blocks as the sweeps visit them, so that no operator need sort them."""
    distinct = TupleIndex(columns).columns
    return TupleIndex(distinct[:, np.lexsort(distinct[::-1])])


def _top_for(x: AxisTree, y: AxisTree, deepest: int) -> int:
    """Return the depth down to which a shearing box is summed by whole planes of images.

    With n boxes along y, a plane's matrices grow as n², and those of single images as Ly/(n Lx).
    """
    narrowest = min(x.axis.extent / y.axis.extent, 1) ** (1 / 3) * y.axis.extent
    is_wide = [x.is_whole(d) and y.widest(d) >= 0.99 * narrowest for d in range(deepest + 1)]
    return sum(is_wide) - 1
