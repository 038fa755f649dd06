"""The operators of the multipole method, each from one set of blocks to another."""

from collections.abc import Callable, Sequence

import numpy as np

from ...._typing import Ints
from ...numerics.gaussian_sums import GaussianSum
from ...numerics.kronecker import Kronecker, Pattern
from . import groups
from .boxes import Pairs
from .groups import Entries, Reading
from .tree import BlockSet

Rule = Callable[[int, Reading], Entries]
"""A function that gives an operator's entries, from an axis and a way of reading the target."""


class Link:
    """The connection from a source's blocks to a target's, from which operators are made.

    It joins the blocks that descend from some `pairs` of boxes at `depth`, and `rule` gives the
    matrices. It is false if it joins none.
    """

    def __init__(
        self,
        target: BlockSet,
        source: BlockSet,
        pairs: Sequence[Pairs],
        depth: int,
        rule: Rule,
        locate: Callable[[Ints], Ints] = np.asarray,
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
                )
                for axis in range(len(pairs))
            ),
            strict=True,
        )
        self._pattern = Pattern(target.blocks, source.blocks, factors, locate)
        self._rule, self._is_empty = rule, self._pattern.is_empty

    @classmethod
    def nested(cls, target: BlockSet, source: BlockSet, rule: Rule) -> "Link":
        """Link the nodes of some boxes to the cells or smaller boxes within them."""
        outer = min(target, source, key=lambda stored: (stored.depth, not stored.holds_nodes))
        counts = [len(along.box) for along in outer.groups]
        same = [Pairs(np.arange(n), np.arange(n), np.zeros(n)) for n in counts]
        link = cls(target, source, same, outer.depth, rule)
        link.is_nested = True
        return link

    def __bool__(self) -> bool:
        return not self._is_empty

    def operator(self, reading: Reading = "centre", rule: Rule | None = None) -> Kronecker:
        """Make the operator of the link's own rule, or of another between the same blocks."""
        stages = [
            self._pattern.stage(axis, tabulate((rule or self._rule)(axis, reading)))
            for axis, tabulate in enumerate(self._tabulators)
        ]
        return Kronecker(self._pattern, stages)

    def mixed_operator(self, readings: Sequence[Reading]) -> Kronecker:
        """Make an operator that reads the target in a different way along each axis."""
        return self.operator(rule=lambda axis, _: self._rule(axis, readings[axis]))

    def slope(self, centred: Kronecker, axis: int) -> Kronecker:
        """Make the derivative along one axis of the operator that reads centres."""
        return centred.with_matrices(axis, self._tabulators[axis](self._rule(axis, "slope")))


def gaussian_rule(
    kernel: Callable[[Reading], GaussianSum], negligible: float, periods: Sequence[float] = ()
) -> Rule:
    """Return the rule of a kernel that is a sum of Gaussians. The first axis takes the weights."""

    def rule(axis: int, reading: Reading) -> Entries:
        rates, weights = kernel(reading)
        scales = np.ones_like(weights) if axis else weights
        return groups.gaussians(rates, scales, negligible, periods[axis] if periods else 0, reading)

    return rule


def upward_rule(axis: int, reading: Reading) -> Entries:
    """Carry mass to the nodes of the box round it."""
    return groups.to_nodes(is_probe=False)


def probe_rule(axis: int, reading: Reading) -> Entries:
    """Take the moments that the error estimate needs."""
    return groups.to_nodes(is_probe=True)


def downward_rule(axis: int, reading: Reading) -> Entries:
    """Interpolate the potential from a box's nodes."""
    return groups.from_nodes(reading)
