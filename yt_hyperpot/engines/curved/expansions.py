"""Carry mass up a tree of curved cells to each box's nodes, and potential back down."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Floats, Ints
from ...threads import Pool, slices
from ..chebyshev import lagrange, node_fractions
from .clusters import Clusters

_VALUES_PER_TASK = 2**19


class Expansions:
    """Arrays of nodes are [box, node, channel]; those of cells are [sorted cell, channel]."""

    def __init__(self, tree: Clusters, orders: list[int], pool: Pool) -> None:
        self._tree = tree
        self._orders, self._pool = orders, pool
        self._size = math.prod(orders)
        self._most, self._boxes = tree.largest_leaf, int(tree.slots.max()) + 1
        self.values = self._boxes * self._size + 2 * len(tree.order)
        """How many numbers a channel takes, at the nodes and twice at the cells."""

    def upward(self, density: Floats) -> Floats:
        tree = self._tree
        moments = np.empty((len(tree.members), self._size, density.shape[1]))

        def from_cells(leaves: Ints) -> None:
            cells, is_real = self._padded_members(leaves)
            first, second, third = (self._masses(leaves, cells, axis) for axis in range(3))
            # The last axis goes with the density, so that no cell has a number for every node.
            masses = _outer(third, density[cells] * is_real[..., None])
            sums = _outer(first, second).swapaxes(1, 2) @ masses
            moments[leaves] = sums.reshape(len(leaves), self._size, -1)

        def from_children(parents: Ints) -> None:
            children = (tree.first_child[parents, None] + [0, 1]).ravel()
            matrices = [m.swapaxes(1, 2) for m in self._child_matrices(tree.sources, children)]
            moved = self._apply(matrices, moments[children])
            moments[parents] = moved[::2] + moved[1::2]

        self._run(
            from_cells, tree.last_with_nodes, self._most // self._orders[2] + density.shape[1]
        )
        for level in reversed(tree.levels[1:]):
            self._run(from_children, tree.parent[level[::2]], 2 * density.shape[1])
        return moments

    def zeros(self, channels: int) -> Floats:
        return np.zeros((self._boxes, self._size, channels))

    def downward(self, expansions: Floats, out: Floats) -> None:
        """Add to `out`; `expansions` is overwritten."""
        tree, slots = self._tree, self._tree.slots

        def to_children(boxes: Ints) -> None:
            matrices = self._child_matrices(tree.targets, boxes)
            expansions[slots[boxes]] += self._apply(matrices, expansions[slots[tree.parent[boxes]]])

        def to_points(leaves: Ints) -> None:
            points, is_real = self._padded_members(leaves)
            at = tree.centres[points]
            first, second, third = (
                self._basis(tree.targets[leaves], axis, at[..., axis]) for axis in range(3)
            )
            basis = _outer(_outer(first, second), third)
            out[points[is_real]] += (basis @ expansions[slots[leaves]])[is_real]

        for level in tree.levels[1:]:
            self._run(to_children, level[slots[level] >= 0], out.shape[1])
        self._run(to_points, tree.last_with_nodes, self._most + out.shape[1])

    def _run(self, work: Callable[[Ints], None], boxes: Ints, values_per_node: int) -> None:
        parts = slices(len(boxes), _VALUES_PER_TASK // (self._size * values_per_node))
        self._pool.run(work, [boxes[part] for part in parts])

    def _padded_members(self, leaves: Ints) -> tuple[Ints, np.ndarray]:
        start, stop = self._tree.members[leaves].T[..., None]
        cells = start + np.arange((stop - start).max())
        return np.minimum(cells, stop - 1), cells < stop

    def _basis(self, boxes: Floats, axis: int, at: Floats) -> Floats:
        """The boxes' Lagrange polynomials at coordinates with a row for each box."""
        if self._orders[axis] == 1:
            return np.ones((*at.shape, 1))
        low, high = boxes[:, :, axis].T.reshape(2, -1, *[1] * (at.ndim - 1))
        # Where a box has no width, its values are constant and any fraction will do.
        return lagrange((at - low) / np.where(high > low, high - low, np.inf), self._orders[axis])

    def _masses(self, leaves: Ints, cells: Ints, axis: int) -> Floats:
        """One axis's factor of the integral of each polynomial over each cell."""
        if self._orders[axis] == 1:
            return np.ones((*cells.shape, 1))
        # A sine is no polynomial, and takes a few more points.
        has_sine = axis == 1 and self._tree.is_spherical
        points, weights = legendre.leggauss(self._orders[axis] // 2 + (6 if has_sine else 2))
        halves = self._tree.widths[cells, axis, None] / 2
        at = self._tree.lows[cells, axis, None] + halves * (1 + points)
        element = np.sin(at) if has_sine else at ** (axis == 0 and 1 + self._tree.is_spherical)
        basis = self._basis(self._tree.sources[leaves], axis, at)
        return np.einsum("bcq,bcqn->bcn", halves * weights * element, basis)

    def _child_matrices(self, bounds: Floats, children: Ints) -> list[Floats]:
        """For each axis, [child, its node, its parent's polynomial]."""
        own, parents = bounds[children], bounds[self._tree.parent[children]]
        matrices = []
        for axis, order in enumerate(self._orders):
            low, high = own[:, :, axis].T[..., None]
            matrices.append(self._basis(parents, axis, low + (high - low) * node_fractions(order)))
        return matrices

    def _apply(self, matrices: list[Floats], values: Floats) -> Floats:
        shape, before = values.shape, 1
        for matrix, order in zip(matrices, self._orders, strict=True):
            if order > 1:
                values = matrix[:, None] @ values.reshape(len(values), before, order, -1)
            before *= order
        return values.reshape(shape)


def _outer(first: Floats, second: Floats) -> Floats:
    """Every product along the last axis."""
    return (first[..., :, None] * second[..., None, :]).reshape(*first.shape[:-1], -1)
