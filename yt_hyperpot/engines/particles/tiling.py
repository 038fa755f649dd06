"""Extend a tree of masses upwards with its own periodic images, until the whole is roughly a cube.

A lattice sum is quick only if the periods are alike, and at least as long as the masses' extent
along any open axis. So a shorter period is doubled until they are. The cells that this adds hold
no masses of their own: each is two copies of a smaller one, or two such cells side by side. Their
number grows only as the logarithm of the ratio of lengths.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from .periods import Periods
from .tree import CELL, ORDINARY, TILED, Tree

_UNCOUNTED = 2**60
"""The count of a cell of copies, which must never be summed mass by mass."""


class TiledTree(NamedTuple):
    """The cells of a tree and of its copies, with levels whose children all come later."""

    cells: np.ndarray
    levels: list[slice]
    root: int


def doublings_for(periods: Floats, length: float) -> Ints:
    """Return how often to double each period to come within √2 of `length`. Open axes get 0."""
    ratios = np.divide(length, periods, out=np.ones(3), where=periods > 0)
    if ratios.max() > 1e15:
        raise ValueError(
            f"A period is {ratios.max():.1e} times shorter than another period, a softening or the "
            "distance along an open axis. Double precision cannot count so many images."
        )
    return np.round(np.log2(ratios)).astype(np.int64)


def doubling_offsets(periods: Periods, doublings: int) -> Floats:
    """Return how far along y each doubling along x puts its second half."""
    return periods.displacements(periods.steps_along_x(2.0 ** np.arange(doublings)))[:, 1]


def tile(tree: Tree, periods: Periods, doublings: Ints) -> TiledTree:
    """Return the tree of 2**doublings copies along each axis, from the original upwards."""
    if not doublings.any():
        return TiledTree(tree.cells, tree.levels, 0)
    added, levels, total = [], [], len(tree.cells)
    originals, exponents = np.zeros(1, np.int64), doublings[None]
    while len(originals):
        level = _copies(tree, originals, exponents, periods)
        levels.append(slice(total, total := total + len(level)))

        # Halve the copies if they are longer than the cell, and otherwise the cell.
        lengths = np.where(exponents > 0, periods.lengths * 2.0**exponents, 0)
        axes, children = lengths.argmax(axis=1), tree.cells["child"][originals]
        halves_copies = (children < 0) | (lengths.max(axis=1) >= tree.sides[originals].max(axis=1))
        exponents = exponents - (halves_copies[:, None] & (axes[:, None] == np.arange(3)))
        level["kind"] = np.where(halves_copies, TILED + axes, ORDINARY)
        level["step"] = 2.0 ** exponents[np.arange(len(axes)), axes]

        new_cells = np.where(halves_copies, exponents.any(axis=1), 2)
        first_new = np.cumsum(new_cells) - new_cells
        level["child"] = np.where(new_cells > 0, total + first_new, originals)
        added.append(level)
        originals = np.repeat(np.where(halves_copies, originals, children) - first_new, new_cells)
        originals += np.arange(len(originals))
        exponents = np.repeat(exponents, new_cells, axis=0)
    return TiledTree(np.concatenate([tree.cells, *added]), levels + tree.levels, len(tree.cells))


def _copies(tree: Tree, originals: Ints, exponents: Ints, periods: Periods) -> np.ndarray:
    """Return the geometry and weight of each block of 2**exponents copies of an original cell."""
    cells, reach = tree.cells[originals], (2.0**exponents - 1) * periods.lengths / 2
    level = np.zeros(len(cells), CELL)
    level["centre"] = cells["centre"] + reach
    if periods.shear_offset:
        halves = np.r_[0, doubling_offsets(periods, exponents[:, 0].max())] / 2
        level["centre"][:, 1] += np.cumsum(halves)[exponents[:, 0]]
        reach[:, 1] += np.cumsum(np.abs(halves))[exponents[:, 0]]
    level["radius"] = np.linalg.norm(tree.sides[originals] / 2 + reach, axis=1)
    level["weight"] = cells["weight"] * 2.0 ** exponents.sum(axis=1)
    level["softening"], level["count"] = cells["softening"], _UNCOUNTED
    return level
