"""The pairs of boxes that interact, between a tree of targets and a tree of cells."""

from typing import NamedTuple

import numpy as np

from ...._compiled.curved.acceptance import AcceptanceCriterion
from ...._compiled.curved.pair_search import PairSearch
from ...._typing import Bools, Ints
from ....runtime.threads import Pool, slices
from .boxes import CurvedBoxes
from .clusters import Clusters
from .error_limits import ErrorLimits

_FEWEST_TARGETS_PER_TASK, _MOST_TARGETS_PER_TASK = 2**9, 2**14


class Pairs(NamedTuple):
    """The pairs of boxes that interact. Pairs whose targets have one owner are adjacent."""

    far: Ints
    """Rows of a target, a source, the nodes per axis of each (0 for the target's own points), and
    whether single precision will do."""
    near: Ints
    """Rows of a target and a source, both leaves."""


class Interpolation(NamedTuple):
    """How accurately the far field is interpolated, and at what cost."""

    digits: float
    """Boxes are interpolated to exp(-digits), unless an allowance lets them do with less."""
    most_nodes: int
    """The most nodes along one axis of a box."""
    least_room: float
    """The gap, in half-widths, from which a box is interpolated."""
    distant: float
    """The gap, as a length, beyond which a pair takes more digits."""


def find_pairs(
    targets: Clusters,
    sources: Clusters,
    shape: int,
    accuracy: Interpolation,
    limits: ErrorLimits,
    nodes_per_cell: float,
    needed: Bools | None,
    pool: Pool,
) -> Pairs:
    """Descend from the roots until boxes can be interpolated, or are leaves.

    A near cell costs as much as `nodes_per_cell`. Only `needed` targets must get their sums.
    """
    is_needed = np.ones(len(targets.members), bool)
    if needed is not None:
        is_needed = (
            np.diff(np.append(0, np.cumsum(needed[targets.order]))[targets.members])[:, 0] > 0
        )
    criterion = AcceptanceCriterion(
        shape=shape,
        targets=targets.compiled,
        sources=sources.compiled,
        target_boxes=CurvedBoxes.within(targets.centre_bounds, targets.geometry).rows,
        source_boxes=CurvedBoxes.within(sources.cell_bounds, sources.geometry).rows,
        digits=accuracy.digits,
        most_nodes=accuracy.most_nodes,
        least_room=accuracy.least_room,
        nodes_per_cell=nodes_per_cell,
        allowances=limits.per_far_pair,
        masses=limits.masses,
        distant=accuracy.distant,
    )
    count = len(targets.order)
    parts = slices(count, min(max(count // 32, _FEWEST_TARGETS_PER_TASK), _MOST_TARGETS_PER_TASK))

    def search(part: slice) -> tuple[Ints, Ints]:
        return PairSearch(
            criterion, targets.compiled, sources.compiled, is_needed, part.start, part.stop
        ).run()

    return Pairs(*map(np.concatenate, zip(*pool.map(search, parts), strict=True)))
