"""Give each box the shortest series that holds its own field to the tolerance.

The ladder's count of nodes suffices for any density. Most boxes need far fewer, as the last terms
of their series show, and both the work and the memory go as the cube of that count.
"""

from typing import NamedTuple

import numpy as np

from ...._compiled.cartesian import series as compiled
from ...._typing import Bools, Floats, Ints
from ....runtime.memory import require_memory
from ... import error_budget
from .box_fields import BoxField, BoxSeries, BoxSums, Cubes
from .density_blocks import SPARE

_TERMS_AT_ONCE = 2**22
# Boxes are first summed with one more term than would have served this part of the boxes before
# them, and if need be with this many more.
_PART_SERVED, _MORE_TERMS = 0.9, 4
# Where the field is weaker than this part of the strongest, it keeps no more digits.
_WEAKEST = 0.05
# So few nodes could miss a whole wave.
_FEWEST_TERMS = 10
# The widest boxes hold several waves, which no one term shows. So their ψ is sampled too.
_FEW_BOXES, _SAMPLES = 8, np.linspace(-1, 1, 11)


class _Batch(NamedTuple):
    """The whole series of some boxes, end to end."""

    numbers: Ints
    series: Floats
    terms: int


class _Needs(NamedTuple):
    """What each box's series says of its field."""

    kept: Ints
    """The terms along a side that matter."""
    summed: Ints
    """The terms along a side that must be summed, to show that no later one matters."""
    scales: Floats
    """Lower bounds on the largest size of each quantity."""


class ShortSeries:
    """Sums one size of boxes after another, each from some of those before.

    Boxes from `widest` up keep every term, so that distant points keep their own digits.

    Attributes
    ----------
    scales : array
        For each quantity, a lower bound on its largest size in the boxes last handed down.
    """

    def __init__(self, sums: BoxSums, widest: float) -> None:
        self._sums, self._widest = sums, widest
        self._parents: tuple[Cubes, int, list[_Batch]] | None = None
        # The expected counts of boxes that are clear of the cells, and of those near them.
        self._counts = np.full(2, np.inf)
        self.scales = np.zeros(len(sums.ladder.quantities))

    def sum_in(self, boxes: Cubes, has_children: Bools) -> tuple[list[Floats], Ints]:
        """Sum the series of some boxes, and keep those that are to be handed down.

        Returns batches of series, and each box's batch, its start in that, and its count of terms.
        """
        stop, most = self._sums.plan(boxes.width, self.scales)
        total, dimensions = boxes.corners.shape
        parent, self._parents = self._parents and _joined(*self._parents), None
        beside = self._sums.surroundings(boxes, boxes.width / 2)
        is_near = np.any([layer.cells for layer in beside], axis=0)
        counts = np.minimum(self._counts, most).astype(np.int64)[is_near.astype(int)]
        require_memory(8.0 * (counts**dimensions).sum(), f"A prepared field of {total:,} boxes")
        batches: list[Floats] = []
        parents: list[_Batch] = []
        places, summed = np.zeros((total, 3), np.int64), np.zeros(total, int)
        scales = np.zeros((total, len(self.scales)))
        # Neighbours share their partial sums.
        waiting = np.lexsort(boxes.corners.T[::-1])
        while waiting.size:
            count = int(counts[waiting].min())
            own = waiting[counts[waiting] == count][: max(_TERMS_AT_ONCE // count**dimensions, 1)]
            field = BoxSeries(boxes.subset(own), count, stop)
            self._sums.fill(field, parent, self.scales)
            kept, summed[own], scales[own] = self._needs(field)
            done = np.flatnonzero((summed[own] <= count) | (count == most))
            series, starts = _copied(field, done, kept[done])
            places[own[done]] = np.c_[np.full(len(done), len(batches)), starts, kept[done]]
            batches.append(series)
            if (halved := done[has_children[own[done]]]).size:
                series, _ = _copied(field, halved, np.full(len(halved), count))
                parents.append(_Batch(own[halved], series, count))
            later = counts[counts > count].min(initial=most)
            counts[own] = later if later <= count + 2 * _MORE_TERMS else count + _MORE_TERMS
            waiting = waiting[places[waiting, 2] == 0]
        if parents:
            self._parents = boxes, stop, parents
            self.scales = scales[has_children].max(axis=0)
        for kind, is_alike in enumerate([~is_near, is_near & has_children]):
            if boxes.width < self._widest and is_alike.any():
                self._counts[kind] = (
                    np.quantile(summed[is_alike], _PART_SERVED, method="higher") + 1
                )
        return batches, places

    def _needs(self, field: BoxField) -> _Needs:
        (total, dimensions), width = field.boxes.corners.shape, field.boxes.width
        quantities, counts = self._sums.ladder.quantities, np.full(total, field.count)
        if width >= self._widest:
            return _Needs(counts, counts, np.zeros((total, len(quantities))))
        scales = np.transpose([field.scales(own, self._sums.pool) for own in quantities])
        if total <= _FEW_BOXES and not quantities[0].derivatives:
            scales[:, 0] = np.maximum(scales[:, 0], _largest_values(field))
        sizes, slopes = np.zeros((total, field.count)), 2 * np.arange(field.count) ** 2 / width
        compiled.sizes_by_degree(field.values, dimensions, sizes)
        # The most that the terms from each degree on can give, over the error allowed.
        errors = np.zeros_like(sizes)
        for quantity, own, largest in zip(quantities, scales.T, self.scales, strict=True):
            allowed = self._sums.ladder.tolerance * quantity.tolerance_factor
            allowed *= np.maximum(own, _WEAKEST * largest)[:, None]
            tails = np.cumsum((sizes * slopes**quantity.derivatives)[:, ::-1], axis=1)
            errors = np.maximum(errors, tails / np.maximum(allowed, 1e-30 * tails + 1e-300))
        kept = (errors > error_budget.POINTS_DROPPED_TERMS).sum(axis=1)
        # Symmetry can cancel every other term, so the last two are judged together.
        summed = (errors > error_budget.POINTS_LAST_TERMS).sum(axis=1) + 2
        return _Needs(np.maximum(kept, 3), np.maximum(summed, _FEWEST_TERMS), scales)


def _largest_values(field: BoxField) -> Floats:
    """Return the largest size of each box's series, on a coarse lattice."""
    values = field.values[:-SPARE].reshape(-1, *[field.count] * len(field.lines))
    terms = np.polynomial.chebyshev.chebvander(_SAMPLES, field.count - 1).T
    for _ in field.lines:
        values = np.moveaxis(values @ terms, -1, 1)
    return np.abs(values).reshape(len(values), -1).max(axis=1)


def _copied(field: BoxField, chosen: Ints, counts: Ints) -> tuple[Floats, Ints]:
    """Return some boxes' series, cut to these counts and laid end to end, and where each starts."""
    dimensions = len(field.lines)
    sizes = counts.astype(np.int64) ** dimensions
    series, starts = np.zeros(sizes.sum() + SPARE), np.cumsum(sizes) - sizes
    copies = np.c_[field.blocks.places[chosen], starts, counts]
    compiled.copy_terms(field.values, field.count, dimensions, copies, series)
    return series, starts


def _joined(boxes: Cubes, stop: int, batches: list[_Batch]) -> BoxField:
    """Return the field of some batches of the boxes, with the shorter series padded."""
    numbers, dimensions = np.concatenate([own.numbers for own in batches]), boxes.corners.shape[1]
    field, done = BoxSeries(boxes.subset(numbers), max(own.terms for own in batches), stop), 0
    for own, series, count in batches:
        order = np.arange(len(own), dtype=np.int64)
        starts = field.blocks.places[done + order]
        copies = np.c_[order * count**dimensions, starts, np.full(len(own), field.count)]
        compiled.copy_terms(series, count, dimensions, copies, field.values)
        done += len(own)
    return field
