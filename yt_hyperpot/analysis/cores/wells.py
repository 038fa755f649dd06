"""The wells of a field on any mesh: the leaves of its dendrogram."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._compiled.common import wells as loops
from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...mesh.faces import cell_faces
from ...mesh.locating import Locator
from ...mesh.tuple_index import TupleIndex

ROUNDING = 1e-12
"""A well that is shallower than this fraction of the field's size is taken for rounding."""

Faces = Sequence[tuple[Ints, Ints]]
"""Lists of the pairs of cells that share a face."""


class Wells(NamedTuple):
    """Some wells, that with the lowest bottom first. Cells are known by their flat index."""

    cells: Ints
    """The cells of all wells. Well n's lie from `starts[n]` to the next start."""
    starts: Ints
    bottoms: Ints
    """The lowest cell of each."""
    depths: Floats
    """The range of the field in each."""
    barriers: Floats
    """The rise from each one's bottom to its saddle, or to its top if it was never closed."""

    @property
    def owners(self) -> Ints:
        """The well of each of `cells`."""
        return np.repeat(np.arange(len(self.bottoms)), np.diff(self.starts))

    def ids(self, size: int) -> Ints:
        """Return the well of each of a mesh's cells, or -1."""
        ids = np.full(size, -1, np.intc)
        ids[self.cells] = self.owners
        return ids


def faces_of(problem: Problem, locator: Locator) -> Faces:
    """Return the faces across each axis, with those at periodic and sheared ends."""
    return [
        cell_faces(locator, number, wraps, problem.shear_offset)
        for number, wraps in enumerate(problem.wraps)
    ]


def find_wells(values: Floats, faces: Faces, min_cells: int, noise: float = 0.0) -> Wells:
    """Return the wells of some finite values, each out to its largest closed contour.

    As the level rises, groups of cells below it meet. Those of fewer than `min_cells` cells, or
    no deeper than `noise` and rounding, are absorbed. If two or more remain, each that is still a
    single well is closed. A single well that is left at the end is one too. Cells of one value
    are taken together, so that the order of the cells does not matter.
    """
    values, min_cells = np.ascontiguousarray(values, float), min(min_cells, len(values) + 1)
    downhill = np.arange(len(values), dtype=np.intc)
    for lower, upper in faces:
        loops.drain(values, lower, upper, downhill)
    basins, count = loops.number_basins(downhill)
    del downhill

    counted = np.minimum(np.bincount(basins), min_cells)
    lowest = loops.lowest_values(values, basins, _starts(counted))
    order = np.argsort(lowest)
    wells, edges = loops.join_basins(
        *_saddles(values, basins, faces),
        lowest[order],
        np.repeat(np.arange(count, dtype=np.intc), counted)[order],
        count,
        min_cells,
        noise,
        ROUNDING,
    )
    cells = np.flatnonzero(values < np.where(wells < 0, -np.inf, edges[wells])[basins])
    found = _grouped(values, cells, wells[basins[cells]], edges)
    # The loop has not judged the groups that never met another.
    is_closed = np.isfinite(edges[wells[basins[found.bottoms]]])
    is_deep = found.depths > noise + ROUNDING * np.abs(values[found.bottoms])
    is_kept = is_closed | (is_deep & (np.diff(found.starts) >= min_cells))
    if is_kept.all():
        return found
    cells = found.cells[is_kept[found.owners]]
    return _grouped(values, cells, wells[basins[cells]], edges)


def _saddles(values: Floats, basins: Ints, faces: Faces) -> tuple[Floats, Ints]:
    """Return the levels at which basins first meet, in rising order, and rows of those pairs."""
    levels, pairs = [], []
    for lower, upper in faces:
        between = loops.crossings(basins, lower, upper)
        cells = lower[between], upper[between]
        levels.append(np.maximum(values[cells[0]], values[cells[1]]))
        sides = basins[cells[0]], basins[cells[1]]
        pairs.append([np.minimum(*sides), np.maximum(*sides)])
    distinct = TupleIndex(np.hstack(pairs))
    saddles = np.full(len(distinct), np.inf)
    np.minimum.at(saddles, distinct.labels, np.concatenate(levels))
    order = np.argsort(saddles)
    return saddles[order], distinct.columns.T[order].astype(np.intc, order="C")


def _grouped(values: Floats, cells: Ints, labels: Ints, edges: Floats) -> Wells:
    """Return the wells that some labelled cells make, which are in rising order of index."""
    least = np.full(labels.max(initial=-1) + 1, np.inf)
    own, bottoms = values[cells], np.full(len(least), len(values))
    np.minimum.at(least, labels, own)
    is_lowest = own == least[labels]
    np.minimum.at(bottoms, labels[is_lowest], cells[is_lowest])
    used = np.lexsort((bottoms, least))[: np.isfinite(least).sum()]
    # numpy sorts small integers in linear time.
    rows = np.zeros(len(least), np.min_scalar_type(len(used)))
    rows[used] = np.arange(len(used))
    order = np.argsort(rows[labels], kind="stable")
    starts = _starts(np.bincount(labels)[used])
    depths = np.maximum.reduceat(own[order], starts[:-1]) - least[used]
    barriers = np.where(np.isfinite(edges[used]), edges[used] - least[used], depths)
    return Wells(cells[order], starts, bottoms[used], depths, barriers)


def _starts(counts: Ints) -> Ints:
    return np.append(0, np.cumsum(counts)).astype(np.int64)
