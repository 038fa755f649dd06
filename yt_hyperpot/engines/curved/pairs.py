"""The pairs of boxes that interact, between a tree of targets and a tree of cells."""

from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from .boxes import Boxes, gap
from .clusters import Clusters

_PAIRS_AT_ONCE = 2**16
_HOPELESS = 1000


class Pairs(NamedTuple):
    far: Ints
    """Rows of a target, a source, and the nodes per axis of each; 0 for the target's own points."""
    near: Ints
    """Rows of a target and a source, both leaves."""


class Accuracy(NamedTuple):
    digits: float
    """Boxes are interpolated to exp(-digits)."""
    most_nodes: int
    """Along one axis."""
    is_gradient: bool


def find_pairs(
    targets: Clusters,
    sources: Clusters,
    accuracy: Accuracy,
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
    sides = [Boxes.within(b, sources.is_spherical) for b in (targets.targets, sources.sources)]
    far, near, waiting = [], [], [np.zeros((1, 2), np.intc)]
    while waiting:
        boxes = waiting.pop()
        boxes = boxes[is_needed[boxes[:, 0]]]
        if len(boxes) > _PAIRS_AT_ONCE:
            waiting += np.array_split(boxes, 2)
            continue
        target, source = boxes.T
        pair = sides[0].take(target), sides[1].take(source)
        nodes = _nodes_needed(*pair, sources.is_spherical, accuracy)
        children = np.stack([targets.first_child[target], sources.first_child[source]], axis=1)
        are_leaves = (children < 0).all(axis=1)
        need, sizes = nodes.max(axis=2), nodes.prod(axis=2)
        is_too_many = need > accuracy.most_nodes
        has_no_nodes = targets.slots[target] < 0
        is_too_many[:, 0] |= has_no_nodes
        # A leaf's points stand in for its nodes where they are fewer, or those would not do.
        at_points = (children[:, 0] < 0) & (
            is_too_many[:, 0] | (sizes[:, 0] > targets.counts[target])
        )
        nodes[at_points, 0] = 0
        is_far = ~is_too_many[:, 1] & (at_points | ~is_too_many[:, 0])
        is_far &= ~are_leaves | (sizes[:, 1] < nodes_per_cell * sources.counts[source])
        far.append(np.hstack([boxes[is_far], nodes[is_far].reshape(-1, 6)]).astype(np.intc))
        near.append(boxes[~is_far & are_leaves])

        rest = ~is_far & ~are_leaves
        lengths = np.stack([side.lengths.max(axis=1) for side in pair], axis=1)
        need = np.where(need.max(axis=1, keepdims=True) < _HOPELESS, need, lengths)
        need[has_no_nodes, 0] = np.inf
        which = np.where(children >= 0, need, -1)[rest].argmax(axis=1)
        rows = np.arange(len(which))
        halves = np.stack([boxes[rest]] * 2)
        halves[:, rows, which] = children[rest][rows, which] + [[0], [1]]
        if len(which):
            waiting.append(halves.reshape(-1, 2))
    return Pairs(*(_by_target(np.concatenate(found)) for found in (far, near)))


def _by_target(pairs: Ints) -> Ints:
    return pairs[np.argsort(pairs[:, 0], kind="stable")]


def _nodes_needed(target: Boxes, source: Boxes, is_spherical: bool, accuracy: Accuracy) -> Floats:
    """[pair, target or source, axis], from how far the kernel is analytic in each coordinate."""
    room = np.repeat(gap(target, source, is_spherical)[:, None], 3, axis=1)
    angles = slice(1 if is_spherical else 2, None)
    # Points on the axis have no scale in angle.
    radii = np.sqrt(target.scales * source.scales)[:, angles] + 1e-30 * room[:, :1] + 1e-300
    room[:, angles] = 2 * np.arcsinh(room[:, angles] / (2 * radii))
    if accuracy.is_gradient:
        # Its direction turns with an angle, however distant the boxes.
        room[:, angles] = np.minimum(room[:, angles], 2)
    halves, digits = np.stack([target.halves, source.halves], axis=1), accuracy.digits
    rates = np.arcsinh(room[:, None] / np.where(halves > 0, halves, 1))
    return np.where(halves > 0, np.ceil(digits / np.maximum(rates, digits / _HOPELESS)), 1)
