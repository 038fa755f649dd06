"""Move a uniform mesh's values between the ranks that read its blocks and those that solve."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..._typing import Floats, Ints
from ...core.execution import Execution
from ...mesh import Mesh
from ...mesh.tuple_index import ranges


class Slabs:
    """The exchange between the blocks that a rank reads and the slab that it solves on.

    `corners` and `shapes` have a row for every block, and a column for each axis of the mesh.
    """

    def __init__(
        self, mesh: Mesh, execution: Execution, corners: Ints, shapes: Ints, owners: Ints
    ) -> None:
        self._comm, self._shape = execution.comm, mesh.shape
        self._shapes, rank = shapes, execution.comm.rank
        axis, shares = mesh.names.index(str(execution.slab_axis)), execution.slab_shares(mesh)
        starts, stops = np.array([(share.start, share.stop) for share in shares]).T
        low, high = corners[:, axis], (corners + shapes)[:, axis]
        blocks, ranks = ranges(np.searchsorted(stops, low, "right"), np.searchsorted(starts, high))
        is_ours = (ranks == rank) | (owners[blocks] == rank)

        self._of_blocks: dict[int, list[tuple[int, tuple[slice, ...], tuple[slice, ...]]]] = {}
        """For each own block: a rank, and their overlap in the block and in that rank's slab."""
        self._foreign: list[tuple[int, tuple[slice, ...]]] = []
        """The rank that reads each other part of this slab."""
        for block, solver in zip(blocks[is_ours].tolist(), ranks[is_ours].tolist(), strict=True):
            start, stop = max(low[block], starts[solver]), min(high[block], stops[solver])
            in_block = (*[slice(None)] * axis, slice(start - low[block], stop - low[block]))
            in_slab = list(map(slice, corners[block], corners[block] + shapes[block]))
            in_slab[axis] = slice(start - starts[solver], stop - starts[solver])
            if owners[block] == rank:
                self._of_blocks.setdefault(block, []).append((solver, in_block, tuple(in_slab)))
            else:
                self._foreign.append((int(owners[block]), tuple(in_slab)))

    def join(self, blocks: Iterable[tuple[int, Floats]]) -> Floats:
        """Return this rank's slab, given its blocks in any order."""
        slab, outgoing = np.empty(self._shape), []
        for block, values in blocks:
            values = values.reshape(self._shapes[block])
            for rank, in_block, in_slab in self._of_blocks[block]:
                if rank == self._comm.rank:
                    slab[in_slab] = values[in_block]
                else:
                    outgoing.append((block, rank, values[in_block].copy()))
        outgoing.sort(key=lambda message: message[0])
        incoming = [(rank, np.empty(slab[place].shape)) for rank, place in self._foreign]
        self._comm.swap([(rank, part) for _, rank, part in outgoing], incoming)
        for (_, place), (_, part) in zip(self._foreign, incoming, strict=True):
            slab[place] = part
        return slab

    def split(self, slab: Floats, blocks: Mapping[int, Floats]) -> None:
        """Fill this rank's blocks from all the ranks' slabs."""
        incoming, targets = [], []
        for block, overlaps in self._of_blocks.items():
            values = blocks[block].reshape(self._shapes[block])
            for rank, in_block, in_slab in overlaps:
                if rank == self._comm.rank:
                    values[in_block] = slab[in_slab]
                else:
                    targets.append(values[in_block])
                    incoming.append((rank, np.empty(targets[-1].shape)))
        self._comm.swap([(rank, slab[place].copy()) for rank, place in self._foreign], incoming)
        for target, (_, part) in zip(targets, incoming, strict=True):
            target[...] = part
