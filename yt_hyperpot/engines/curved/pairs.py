"""The pairs of boxes that interact, between a tree of targets and a tree of cells."""

from typing import NamedTuple

import numpy as np

from ..._compiled import curved
from ..._typing import Bools, Ints
from .allowances import Allowances
from .boxes import Boxes
from .clusters import Clusters

_PAIRS_AT_ONCE = 2**16


class Pairs(NamedTuple):
    far: Ints
    """Rows of a target, a source, the nodes per axis of each (0 for the target's own points), and
    whether single precision will do."""
    near: Ints
    """Rows of a target and a source, both leaves."""


class Accuracy(NamedTuple):
    digits: float
    """Boxes are interpolated to exp(-digits), unless an allowance lets them do with less."""
    most_nodes: int
    """Along one axis."""
    least_room: float
    """The gap, in half-widths, from which a box is interpolated."""


def find_pairs(
    targets: Clusters,
    sources: Clusters,
    shape: int,
    accuracy: Accuracy,
    allowances: Allowances,
    nodes_per_cell: float,
    needed: Bools | None,
) -> Pairs:
    """Descend from the roots until boxes can be interpolated, or are leaves.

    A near cell costs as much as `nodes_per_cell`. Only `needed` targets must get their sums.
    """
    is_needed = np.ones(len(targets.members), bool)
    if needed is not None:
        is_needed = (
            np.diff(np.append(0, np.cumsum(needed[targets.order]))[targets.members])[:, 0] > 0
        )
    boxes = [Boxes.within(b, sources.is_spherical).rows for b in (targets.targets, sources.sources)]
    judge = curved.Judge(
        shape,
        (targets, sources),
        boxes,
        accuracy,
        nodes_per_cell,
        allowances.per_far_pair,
        allowances.masses,
    )
    splits = (curved.Verdict.SPLIT_TARGET, targets), (curved.Verdict.SPLIT_SOURCE, sources)
    far, near, waiting = [], [], [np.zeros((1, 2), np.intc)]
    while waiting:
        pairs = waiting.pop()
        if needed is not None:
            pairs = pairs[is_needed[pairs[:, 0]]]
        if len(pairs) > _PAIRS_AT_ONCE:
            waiting += np.array_split(pairs, 2)
            continue
        rows, verdicts = np.empty((len(pairs), 9), np.intc), np.empty(len(pairs), np.uint8)
        rows[:, :2] = pairs
        judge.decide(rows, verdicts)
        far.append(rows.compress(verdicts == curved.Verdict.FAR_PAIR, axis=0))
        near.append(pairs.compress(verdicts == curved.Verdict.NEAR_PAIR, axis=0))
        halves = []
        for side, (verdict, tree) in enumerate(splits):
            split = pairs.compress(verdicts == verdict, axis=0).repeat(2, axis=0)
            split[:, side] = tree.first_child[split[:, side]]
            split[1::2, side] += 1
            halves.append(split)
        if any(map(len, halves)):
            waiting.append(np.concatenate(halves))
    return Pairs(*(_by_owner(np.concatenate(found), targets) for found in (far, near)))


def _by_owner(pairs: Ints, targets: Clusters) -> Ints:
    return pairs.take(np.argsort(targets.owners[pairs[:, 0]], kind="stable"), axis=0)
