"""Direct sums in boxes that hold hundreds of cells along one axis.

A box is no smaller than its longest cell, so along another axis it may hold any number, and a
matrix between all of those would grow as the square. But a narrow Gaussian reaches few of them, and
a wide one is smooth across many. So the Gaussians are taken in bands, each an octave of widths. A
band sees any run of cells across which it is smooth through the run's Chebyshev nodes.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...._typing import Floats, Ints
from ....core.quantities import Quantity
from ....mesh.tuple_index import TupleIndex
from ...numerics.chebyshev import node_fractions
from ...numerics.gaussian_sums import GaussianSum
from ...numerics.kronecker import Blocks, Detour, Factor, Kronecker, Pattern, Stage
from .boxes import Pairs
from .groups import DERIVATIVES, MOST_CELLS, Entries, Groups, Reading, polynomial_readings
from .links import Kernel, Link, Rule, gaussian_rule
from .tree import BlockSet

# With more pairs of groups than this between two boxes, bands take less memory than whole matrices.
_MOST_PAIRS = 24**2
_NODES = MOST_CELLS


def is_crowded(target: BlockSet, source: BlockSet) -> bool:
    """Return whether whole matrices between two layers would be too large along any axis."""
    if target.holds_nodes or source.holds_nodes:
        return False
    return any(
        np.bincount(first.box).max() * np.bincount(second.box).max() > _MOST_PAIRS
        for first, second in zip(target.groups, source.groups, strict=True)
    )


def banded_links(
    target: BlockSet,
    source: BlockSet,
    pairs: Sequence[Pairs],
    depth: int,
    kernel: Kernel,
    negligible: float,
    locate: Callable[[Ints], Ints],
) -> Iterator[Link]:
    """Yield links that together apply a kernel, and leave out a `negligible` part of each term."""
    if not (len(target.box) and len(source.box)):
        return
    # Across a width w, the Chebyshev term of degree n of exp(−t²x²) is at most 2 (tw/4)ⁿ / (n/2)!.
    smooth = 4 * (negligible / 2 * math.factorial(_NODES // 2)) ** (1 / _NODES)
    both = [*target.groups, *source.groups]
    width = max(float(along.box_widths.max()) for along in both)
    narrowest = min(float(np.diff(along.ends, axis=0).min()) for along in both)
    lowest = -1.0
    while lowest < math.inf:
        highest = smooth / width if width > narrowest / 2 else math.inf
        band = functools.partial(_band, kernel, lowest, highest)
        reach = math.sqrt(-math.log(negligible)) / lowest if lowest > 0 else math.inf
        ends = _Merged(target, width), _Merged(source, width)
        if link := _BandLink(*ends, pairs, depth, gaussian_rule(band, negligible), locate, reach):
            yield link
        lowest, width = highest, width / 2


def _band(kernel: Kernel, lowest: float, highest: float, quantity: Quantity) -> GaussianSum:
    """Return the Gaussians with rates in a range, or else one of no weight."""
    rates, weights = kernel(quantity)
    chosen = (rates > lowest) & (rates <= highest)
    if not chosen.any():
        return GaussianSum(np.array([max(lowest, 0)]), np.zeros(1))
    return GaussianSum(rates[chosen], weights[chosen])


class _Runs:
    """One axis's groups of cells, with nodes in the place of any run that fits within a width."""

    def __init__(self, cells: Groups, width: float) -> None:
        low, high = cells.ends
        starts, boxes = [0], cells.box.tolist()
        for group, box in enumerate(boxes):
            if group and (box != boxes[starts[-1]] or high[group] - low[starts[-1]] > width):
                starts.append(group)
        first, counts = np.array(starts), np.diff([*starts, len(boxes)])
        self.cells, self.has_nodes = cells, counts > 1
        self.run = np.repeat(np.arange(len(first)), counts)
        """The run that each group of cells is in."""
        self._low, self._widths = low[first, None], (high[first + counts - 1] - low[first])[:, None]
        self.groups = cells
        if self.has_nodes.any():
            padding = (0, 0), (0, _NODES - cells.offsets.shape[1])
            at_nodes = self._low + self._widths * node_fractions(_NODES), 0.0, 1.0
            offsets, halves, weights = (
                np.where(self.has_nodes[:, None], new, np.pad(old[first], padding))
                for new, old in zip(
                    at_nodes, (cells.offsets, cells.halves, cells.weights), strict=True
                )
            )
            sizes = np.where(self.has_nodes, _NODES, cells.sizes[first])
            boxed = cells.line, cells.depth, cells.box[first]
            self.groups = Groups(*boxed, sizes, offsets, halves, weights)

    def matrices(self, reading: Reading, is_mass: bool = False) -> Floats:
        """Return each group's share of its run, as [group, 1, cell, place in the run]."""
        cells, chosen = self.cells, self.has_nodes[self.run]
        shape = cells.offsets.shape[1], self.groups.offsets.shape[1]
        # A sweep reads every row that is not zero, so those of the padding must be.
        matrices = np.eye(*shape) * (cells.weights > 0)[..., None]
        if chosen.any():
            low, widths = self._low[self.run[chosen]], self._widths[self.run[chosen]]
            # Only padding lies outside.
            fractions = np.maximum(cells.offsets[chosen] - low, 0) / widths
            values = polynomial_readings(reading, fractions, cells.halves[chosen], widths, _NODES)
            matrices[chosen] = values * cells.weights[chosen, :, None] if is_mass else values
        return matrices[:, None]


class _Merged:
    """Some blocks of cells, and those that their `_Runs` make, in an array of their own."""

    def __init__(self, cells: BlockSet, width: float) -> None:
        self.cells, self.runs = cells, [_Runs(along, width) for along in cells.groups]
        rows = zip(self.runs, cells.blocks.groups, strict=True)
        table, groups = (
            TupleIndex([own.run[row] for own, row in rows]),
            [r.groups for r in self.runs],
        )
        blocks = Blocks(table.columns, table.labels, [along.sizes for along in groups])
        volumes = blocks.volumes()
        self.size = int(volumes.sum())
        blocks = blocks._replace(places=np.cumsum(volumes) - volumes)
        self.stored = BlockSet(groups, blocks, cells.box[table.examples()])


class _BandLink(Link):
    """The link between two layers for one band, by way of their merged blocks."""

    def __init__(
        self,
        target: _Merged,
        source: _Merged,
        pairs: Sequence[Pairs],
        depth: int,
        rule: Rule,
        locate: Callable[[Ints], Ints],
        reach: float,
    ) -> None:
        reached = np.zeros(len(source.stored.box), bool)

        def note(places: Ints) -> Ints:
            reached[np.searchsorted(source.stored.blocks.places, places)] = True
            return places

        mixed = _with_nodes(rule, target.runs)
        super().__init__(target.stored, source.stored, pairs, depth, mixed, note, reach)
        self.target = id(target.cells.groups)
        if not self:
            return
        self._runs, self._sizes = target.runs, (source.size, target.size)
        factors = [Factor(own.run, *[np.arange(len(own.run))] * 2) for own in source.runs]
        inward = Pattern(source.stored.blocks.subset(reached), source.cells.blocks, factors, locate)
        means = [own.matrices("mean", is_mass=True) for own in source.runs]
        self._inward = Kronecker(inward, [inward.stage(*own) for own in enumerate(means)])
        numbers = [np.arange(len(own.run)) for own in target.runs]
        factors = [Factor(n, own.run, n) for n, own in zip(numbers, target.runs, strict=True)]
        self._outward = Pattern(target.cells.blocks, target.stored.blocks, factors)

    def operators(
        self, quantity: Quantity, readings: Sequence[Sequence[Reading]], rule: Rule | None = None
    ) -> list[Kronecker]:
        @functools.cache
        def stage(axis: int, reading: Reading) -> Stage:
            return self._outward.stage(axis, self._runs[axis].matrices(reading).swapaxes(2, 3))

        made = super().operators(quantity, readings, rule)
        for operator, own in zip(made, readings, strict=True):
            # The nodes have taken any derivative at a centre already.
            after = ["centre" if one in DERIVATIVES else one for one in own[: len(self._runs)]]
            outward = Kronecker(self._outward, [stage(*one) for one in enumerate(after)])
            operator.detour = Detour(self._inward, *self._sizes, outward)
        return made


def _with_nodes(rule: Rule, runs: Sequence[_Runs]) -> Rule:
    """Let nodes take plain values, where cells take an average that is read from those later."""

    def mixed(axis: int, reading: Reading, quantity: Quantity) -> Entries:
        if reading in (*DERIVATIVES, "mean") or not runs[axis].has_nodes.any():
            return rule(axis, reading, quantity)

        def entries(targets: Groups, t: Ints, sources: Groups, s: Ints, distance: Floats) -> Floats:
            matrices = rule(axis, reading, quantity)(targets, t, sources, s, distance)
            if (chosen := runs[axis].has_nodes[t]).any():
                at_nodes = targets, t[chosen], sources, s[chosen], distance[chosen]
                matrices[chosen] = rule(axis, "centre", quantity)(*at_nodes)
            return matrices

        return entries

    return mixed
