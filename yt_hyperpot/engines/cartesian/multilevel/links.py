"""The operators of the multipole method, each from one set of blocks to another."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ...._typing import Ints
from ....core.quantities import POTENTIAL, Quantity
from ....mesh.tuple_index import matches
from ...numerics.gaussian_sums import GaussianSum
from ...numerics.kronecker import Blocks, Factor, Kronecker, Pattern, Stage
from ...numerics.sheared_images import ShearedImages
from . import groups
from .boxes import Pairs, Shear
from .groups import Entries, Reading
from .tree import BlockSet

Rule = Callable[[int, Reading, Quantity], Entries]
"""A function that gives an operator's entries, from an axis, a way of reading the target along it,
and the quantity that the operator is for."""
Kernel = Callable[[Quantity], GaussianSum]
"""A function that gives the Gaussians which stand for the kernel of each quantity."""


class Link:
    """The connection from a source's blocks to a target's, from which operators are made.

    It joins the blocks that descend from some `pairs` of boxes at `depth`, and are within `reach`
    along each axis. `rule` gives the matrices. It is false if it joins none.
    """

    def __init__(
        self,
        target: BlockSet,
        source: BlockSet,
        pairs: Sequence[Pairs],
        depth: int,
        rule: Rule,
        locate: Callable[[Ints], Ints] = np.asarray,
        reach: float = math.inf,
    ) -> None:
        self.target, self.is_nested = id(target.groups), False
        self._is_empty = not (len(target.box) and len(source.box))
        if self._is_empty:
            return
        factors, self._tabulators = zip(
            *(
                groups.factor(
                    target.groups[axis],
                    target.blocks.groups[axis],
                    source.groups[axis],
                    source.blocks.groups[axis],
                    pairs[axis],
                    depth,
                    reach,
                )
                for axis in range(len(pairs))
            ),
            strict=True,
        )
        sources = _in_each_image(source.blocks, pairs, factors)
        self._pattern = Pattern(target.blocks, sources, factors, locate)
        self._rule, self._is_empty = rule, self._pattern.is_empty
        self._groups = target.groups[0], source.groups[0]
        self._entries = [
            (int(own.matrix.max(initial=0)) + 1) * math.prod(g.offsets.shape[1] for g in pair)
            for own, *pair in zip(factors, target.groups, source.groups, strict=True)
        ]

    @classmethod
    def nested(cls, target: BlockSet, source: BlockSet, rule: Rule) -> "Link":
        """Link the nodes of some boxes to the cells or smaller boxes within them."""
        outer = min(target, source, key=lambda stored: (stored.depth, not stored.holds_nodes))
        same = [Pairs.of_themselves(len(along.box)) for along in outer.groups]
        link = cls(target, source, same, outer.depth, rule)
        link.is_nested = True
        return link

    def __bool__(self) -> bool:
        return not self._is_empty

    def matrix_bytes(self, quantity: Quantity) -> list[float]:
        """Return roughly the memory of one operator's matrices along each axis."""
        (targets, sources), first = self._groups, np.zeros(1, np.intp)
        one = self._rule(0, "centre", quantity)(targets, first, sources, first, np.zeros(1))
        return [9.0 * one.shape[1] * entries for entries in self._entries]

    def operator(
        self,
        quantity: Quantity = POTENTIAL,
        readings: Sequence[Reading] = ("centre",) * 3,
        rule: Rule | None = None,
    ) -> Kronecker:
        """Make the operator of the link's own rule, or of another between the same blocks."""
        return self.operators(quantity, [readings], rule)[0]

    def operators(
        self, quantity: Quantity, readings: Sequence[Sequence[Reading]], rule: Rule | None = None
    ) -> list[Kronecker]:
        """Make an operator for each set of readings along the axes. They share their matrices."""

        @functools.cache
        def stage(axis: int, reading: Reading) -> Stage:
            entries = (rule or self._rule)(axis, reading, quantity)
            return self._pattern.stage(axis, self._tabulators[axis](entries))

        axes = range(len(self._tabulators))
        return [Kronecker(self._pattern, [stage(a, own[a]) for a in axes]) for own in readings]

    def slope(self, centred: Kronecker, axis: int) -> Kronecker:
        """Make the derivative along one axis of the operator that reads centres."""
        entries = self._rule(axis, "slope", POTENTIAL)
        return centred.with_matrices(axis, self._tabulators[axis](entries))


def _in_each_image(blocks: Blocks, pairs: Sequence[Pairs], factors: Sequence[Factor]) -> Blocks:
    """List a block again for each sheared image in which it is a source.

    Its groups along both x and y take that image's numbers. So the sweep along one of them keeps
    the images apart, and the sweep along the other adds them up.
    """
    images = {axis: own.image for axis, own in enumerate(pairs) if own.image is not None}
    if not images:
        return blocks
    # Along x, only the groups near a face are sources in more than one image.
    leading = min(images, key=lambda axis: len(pairs[axis].target))
    image, group = np.divmod(np.unique(factors[leading].source), len(blocks.sizes[leading]))
    block, found = matches(blocks.groups[leading], group)
    groups, sizes = blocks.groups[:, block], list(blocks.sizes)
    count = 1 + max(numbers.max() for numbers in images.values())
    for axis in images:
        groups[axis] += len(sizes[axis]) * image[found]
        sizes[axis] = np.tile(sizes[axis], count)
    return Blocks(groups, blocks.places[block], sizes)


def gaussian_rule(kernel: Kernel, negligible: float, periods: Sequence[float] = ()) -> Rule:
    """Return the rule of a kernel that is a sum of Gaussians. The first axis takes the weights."""

    def rule(axis: int, reading: Reading, quantity: Quantity) -> Entries:
        rates, weights = kernel(quantity)
        scales = np.ones_like(weights) if axis else weights
        return groups.gaussians(rates, scales, negligible, periods[axis] if periods else 0, reading)

    return rule


def images_rule(kernel: GaussianSum, periods: Sequence[float], shear: Shear | None) -> Rule:
    """Return the rule, between nodes, of Gaussians with all their images along some `periods`."""
    if not shear:
        return gaussian_rule(lambda quantity: kernel, 1e-18, periods)
    terms = ShearedImages(kernel.rates, (periods[shear.x], periods[shear.y]), shear.offset)
    each = GaussianSum(*(values[terms.gaussian] for values in kernel))
    unsheared = images_rule(each, periods, None)

    def rule(axis: int, reading: Reading, quantity: Quantity) -> Entries:
        if axis not in (shear.x, shear.y):
            return unsheared(axis, reading, quantity)
        along = terms.along_x if axis == shear.x else terms.along_y
        factors = functools.partial(along, derivatives=groups.DERIVATIVES.index(reading))
        return groups.between_nodes(factors, np.ones_like(each.weights) if axis else each.weights)

    return rule


def upward_rule(axis: int, reading: Reading, quantity: Quantity) -> Entries:
    """Carry mass to the nodes of the box round it."""
    return groups.to_nodes(is_probe=False)


def probe_rule(axis: int, reading: Reading, quantity: Quantity) -> Entries:
    """Take the moments that the error estimate needs."""
    return groups.to_nodes(is_probe=True)


def downward_rule(axis: int, reading: Reading, quantity: Quantity) -> Entries:
    """Interpolate the field from a box's nodes."""
    return groups.from_nodes(reading)
