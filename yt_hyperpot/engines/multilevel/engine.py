"""A fast multipole method in which every step is a sparse sum of Kronecker products.

Two cells interact through the nodes of their boxes at the depth where those first cease to be
neighbours, and directly if they never do. Both kernels are sums of Gaussians.
"""

from collections.abc import Sequence

import numpy as np

from ..._typing import Bools, Floats
from ...memory import require_memory
from ..gaussian_fits import core_correction, fitted_kernel
from ..gaussian_sums import GaussianSum, summed_kernel
from ..protocol import Problem
from . import groups
from .boxes import Pairs
from .kronecker import Blocks, Kronecker
from .tree import Store, Tree

# The share of the tolerance that the Gaussians take; interpolation takes the rest.
_FIT_MARGIN = 0.1


class MultilevelEngine:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._tree = tree = Tree(problem)
        require_memory(20.0 * tree.size, f"A solve on {problem.mesh.size:,} scattered cells")
        self._accuracy = _FIT_MARGIN * tree.tolerance
        self._upward: list[Kronecker] = []
        self._across: list[Kronecker] = []
        self._downward: list[Kronecker] = []
        self._own_terms: list[float] = []

        occupancy = np.zeros(tree.size)
        if len(tree.layers) > 1:
            occupancy[tree.places] = 1
        for layer in tree.layers:
            self._nest(layer, tree.nodes[layer.depth])
            self._add_near(layer, occupancy)
        for depth in reversed(range(1, len(tree.nodes))):
            self._nest(tree.nodes[depth], tree.nodes[depth - 1])
            self._add_far(depth)
        if any(line.period for line in tree.lines):
            self._add_images()

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        return 130.0 * problem.mesh.size

    def potential(self, density: np.ndarray) -> Floats:
        tree, pool = self._tree, self._problem.pool
        values = np.subtract(self._problem.inert_density(density), density, dtype=float).ravel()
        masses, potentials = np.zeros(tree.size), np.zeros(tree.size)
        masses[tree.places] = values
        steps = [(step, masses, masses) for step in self._upward]
        steps += [(step, masses, potentials) for step in self._across]
        steps += [(step, potentials, potentials) for step in reversed(self._downward)]
        work = sum(step.work for step, _, _ in steps)
        for step, source, target in steps:
            step.add(source, target, pool, step.work / work)
        del masses, steps, source
        for layer, own in zip(self._problem.mesh.layers, self._own_terms, strict=True):
            values[layer.members] *= own
        values += potentials[tree.places]
        return values.reshape(density.shape)

    def _nest(self, inner: Store, nodes: Store) -> None:
        """Pass mass up to the nodes of the enclosing boxes, and their potential back down."""
        counts = [len(along.box) for along in nodes.groups]
        same = [Pairs(np.arange(n), np.arange(n), np.zeros(n)) for n in counts]
        for steps, target, source, entries in (
            (self._upward, nodes, inner, groups.to_nodes),
            (self._downward, inner, nodes, groups.from_nodes),
        ):
            steps.append(_link(target, source, same, nodes.depth, [entries] * len(same)))

    def _interact(self, target: Store, source: Store, depth: int, kernel: GaussianSum) -> None:
        """Apply a kernel between all that descends from neighbours at `depth`."""
        if len(target.box) and len(source.box):
            entries = _gaussian_entries(kernel, 1e-3 * self._accuracy, [0] * len(target.groups))
            self._across.append(
                _link(target, source, self._tree.neighbours[depth].pairs, depth, entries)
            )

    def _kernel(self, nearest: float, depth: int) -> GaussianSum:
        reach = self._tree.neighbours[depth].reach
        return fitted_kernel(nearest, reach, self._tree.infinite, self._accuracy)

    def _add_far(self, depth: int) -> None:
        """The children of a parent's neighbours, less one's own neighbours."""
        tree = self._tree
        nodes, own = tree.nodes[depth], tree.neighbours[depth]
        if not any(line.period for line in tree.lines) and all(
            len(pairs.target) == len(along.box) ** 2
            for pairs, along in zip(own.pairs, nodes.groups, strict=True)
        ):
            return
        kernel = self._kernel(own.gap, depth - 1)
        self._interact(nodes, nodes, depth - 1, kernel)
        self._interact(nodes, nodes, depth, GaussianSum(kernel.rates, -kernel.weights))

    def _add_images(self) -> None:
        """All periodic images of the root box, less those that are its neighbours."""
        tree, accuracy = self._tree, 0.1 * self._accuracy
        root, (_, gap, reach) = tree.nodes[0], tree.neighbours[0]
        periods = [line.period * line.axis.step for line in tree.lines]
        everything = summed_kernel(gap, reach, list(filter(None, periods)), tree.infinite, accuracy)
        itself = [Pairs(np.zeros(1, int), np.zeros(1, int), np.zeros(1))] * len(periods)
        self._across.append(
            _link(root, root, itself, 0, _gaussian_entries(everything, 1e-18, periods))
        )
        near = summed_kernel(gap, reach, [], tree.infinite, accuracy)
        self._interact(root, root, 0, GaussianSum(near.rates, -near.weights))

    def _add_near(self, layer: Store, occupancy: Floats) -> None:
        """A layer with itself, and both ways with all that is finer, within its neighbours."""
        tree, depth = self._tree, layer.depth

        def directly(target: Store, source: Store) -> None:
            self._interact(target, source, depth, self._kernel(_clearance(target), depth))

        for other in tree.layers:
            if other.depth == depth:
                directly(layer, other)
        own = self._kernel(_clearance(layer), depth)
        self._own_terms.append(
            core_correction(own, _clearance(layer), len(tree.lines), tree.infinite)
        )

        # A finer box that is clear of this layer's cells stands for all its descendants. So a
        # cell meets only a few layers, however many there are.
        is_close = np.ones(len(tree.nodes[depth].box), bool)
        for finer in range(depth + 1, len(tree.nodes)):
            is_close = is_close[tree.parents[finer]]
            if finer > depth + 1:
                is_clear = self._clear_boxes(layer, finer, is_close, occupancy)
                is_close &= ~is_clear
                if is_clear.any():
                    clear = tree.nodes[finer].subset(is_clear)
                    kernel = self._kernel(tree.neighbours[finer].gap, depth)
                    self._interact(clear, layer, depth, kernel)
                    self._interact(layer, clear, depth, kernel)
            if not is_close.any():
                break
            for other in tree.layers:
                if other.depth == finer and is_close[other.box].any():
                    close = other.subset(is_close[other.box])
                    directly(close, layer)
                    directly(layer, close)

    def _clear_boxes(self, layer: Store, depth: int, candidates: Bools, occupancy: Floats) -> Bools:
        """Which candidates are as far from all of a layer's cells as interpolation needs."""
        tree = self._tree
        nodes = tree.nodes[depth]
        whole = [groups.Groups.of_boxes(line, depth) for line in tree.lines]
        blocks = Blocks(nodes.blocks.groups, nodes.box, [along.sizes for along in whole])
        entries = [groups.closeness(tree.neighbours[depth].gap)] * len(whole)
        boxes = Store(whole, blocks, nodes.box).subset(candidates)
        counts = np.zeros(len(nodes.box))
        _link(boxes, layer, tree.neighbours[layer.depth].pairs, layer.depth, entries).add(
            occupancy, counts, self._problem.pool
        )
        return candidates & (counts == 0)


def _clearance(layer: Store) -> float:
    """No face is closer than this to the centre of any of a layer's cells."""
    return min(float(along.halves[along.halves > 0].min()) for along in layer.groups)


def _gaussian_entries(
    kernel: GaussianSum, negligible: float, periods: Sequence[float]
) -> list[groups.Entries]:
    """Entries for each axis; the first carries the weights."""
    scales = [kernel.weights, *[np.ones_like(kernel.weights)] * (len(periods) - 1)]
    return [
        groups.gaussians(kernel.rates, scale, negligible, period)
        for scale, period in zip(scales, periods, strict=True)
    ]


def _link(
    target: Store,
    source: Store,
    pairs: Sequence[Pairs],
    depth: int,
    entries: Sequence[groups.Entries],
) -> Kronecker:
    factors = [
        groups.factor(
            target.groups[axis],
            target.blocks.groups[axis],
            source.groups[axis],
            source.blocks.groups[axis],
            pairs[axis],
            depth,
            entries[axis],
        )
        for axis in range(len(pairs))
    ]
    return Kronecker(target.blocks, source.blocks, factors)
