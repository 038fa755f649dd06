"""The pairs of cells that share a face."""

from typing import NamedTuple

import numpy as np

from .._compiled.common.cell_lists import CellTable
from .._typing import Floats, Ints
from .axis import Axis
from .locating import Locator
from .mesh import Mesh, maps
from .tuple_index import TupleIndex, ranges

# Cells whose overlap is less than this fraction of the narrower one meet only by rounding.
_LEAST_OVERLAP = 1e-9


class Faces(NamedTuple):
    """Some faces across one axis. At a periodic face, `lower` is the cell at the upper end."""

    lower: Ints
    upper: Ints
    areas: Floats
    """The product, over the mesh's other axes, of the range of coordinate that the cells share."""

    def followed_by(self, others: "Faces") -> "Faces":
        """Return these faces and then some others."""
        return Faces(
            np.append(self.lower, others.lower),
            np.append(self.upper, others.upper),
            np.append(self.areas, others.areas),
        )


def line_faces(axis: Axis, wraps: bool) -> tuple[Ints, Ints]:
    """The lower and upper interval at each face of a tensor mesh's axis."""
    lower = np.arange(len(axis) - (not wraps))
    return lower, (lower + 1) % len(axis)


def cell_faces(
    locator: Locator, number: int, wraps: bool, shear_offset: float = 0.0
) -> tuple[Ints, Ints]:
    """The lower and upper cell, by flat index, at each face across one axis.

    Each face is found from the cell with the smaller side, so a coarse cell may have several. So
    may any cell on a sheared face; `shear_offset` is that of the problem.
    """
    mesh: Mesh = locator.mesh
    if shear_offset and mesh.names[number] == "x":
        return shared_faces(locator, number, wraps, shear_offset)[:2]
    axis, cells = mesh.axes[number], mesh.cells
    start, stop = axis.span
    above = np.where(wraps & (axis.high == stop), start, axis.high)
    below = np.nextafter(np.where(wraps & (axis.low == start), stop, axis.low), -np.inf)
    if cells is None:
        following = _holders(axis, above)[0]
        lines = np.arange(mesh.size, dtype=np.intc).reshape(mesh.shape)
        own = np.flatnonzero(following >= 0)
        return lines.take(own, number).ravel(), lines.take(following[own], number).ravel()

    sides = np.ones(mesh.size)
    for other, row in zip(mesh.axes, cells, strict=True):
        sides *= 1 if other is axis else (other.high - other.low)[row]
    table, jumps = CellTable(cells), _jumps(mesh, number)
    holders = [_holders(other, (other.low + other.high) / 2) for other in mesh.axes]

    def beyond(own: Ints, faces: Floats) -> Ints:
        """Return the cell beyond the middle of each face. One with a smaller side may be -1."""
        holders[number] = _holders(axis, faces)
        found, rest = np.full(len(own), -1, np.intc), np.arange(len(own))
        for jump in jumps:
            keys = map(_coarser_by, mesh.axes, holders, jump)
            found[rest] = cells_there = table.find(own[rest], maps(list(keys)))
            if not (rest := rest[cells_there < 0]).size:
                break
        return found

    lower = np.arange(mesh.size, dtype=np.intc)
    upper = beyond(lower, above)
    is_kept = (upper >= 0) & (sides[upper] >= sides)
    lower, upper = lower[is_kept], upper[is_kept]

    is_unmet = np.ones(mesh.size, bool)
    is_unmet[upper] = False
    fine = np.flatnonzero(is_unmet).astype(np.intc)
    coarse = beyond(fine, below)
    is_kept = (coarse >= 0) & (sides[coarse] > sides[fine])
    return np.append(lower, coarse[is_kept]), np.append(upper, fine[is_kept])


def _holders(axis: Axis, positions: Floats) -> Ints:
    """Return the interval of each depth that holds each position, or -1, as [depth, position]."""
    found = np.full((axis.depth.max() + 1, len(positions)), -1, np.intc)
    for depth, row in enumerate(found):
        start, stop = np.searchsorted(axis.depth, [depth, depth + 1])
        last = start + np.searchsorted(axis.low[start:stop], positions, side="right") - 1
        np.copyto(row, last, where=(last >= start) & (positions < axis.high[last]))
    return found


def _coarser_by(axis: Axis, holders: Ints, jump: int) -> Ints:
    """Return, of each interval's holders, the one that is `jump` less deep than itself, or -1."""
    depths = axis.depth - jump
    exists = (depths >= 0) & (depths < len(holders))
    return np.where(exists, holders[depths * exists, np.arange(len(axis))], -1)


def _jumps(mesh: Mesh, number: int) -> Ints:
    """Return rows of how much less deep a neighbour across an axis may be, the likeliest first.

    Those that would give it a smaller side are left out.
    """
    depths = np.array([layer.depths for layer in mesh.layers], int).reshape(-1, len(mesh.axes))
    jumps = TupleIndex((depths[:, None] - depths).reshape(-1, len(mesh.axes)).T).columns.T
    along_face = np.delete(jumps, number, axis=1)
    jumps = jumps[(along_face > 0).any(axis=1) | ~along_face.any(axis=1)]
    return jumps[np.argsort(np.abs(jumps).sum(axis=1), kind="stable")]


def shared_faces(locator: Locator, number: int, wraps: bool, shear_offset: float = 0.0) -> Faces:
    """Return the pairs of `cell_faces` with their areas. Those across a sheared face come last."""
    mesh = locator.mesh
    is_sheared = bool(shear_offset) and mesh.names[number] == "x"
    lower, upper = cell_faces(locator, number, wraps and not is_sheared)
    areas = np.ones(len(lower))
    for axis, row in zip(mesh.axes, mesh.intervals(), strict=True):
        if axis is not mesh.axes[number]:
            areas *= np.minimum(axis.widths[row[lower]], axis.widths[row[upper]])
    if not is_sheared:
        return Faces(lower, upper, areas)
    return Faces(lower, upper, areas).followed_by(sheared_faces(mesh, shear_offset)[0])


def sheared_faces(mesh: Mesh, shear_offset: float) -> tuple[Faces, Floats]:
    """Return the faces between the cells at the upper end of x and the next image's first cells.

    With them comes the distance along y from each lower cell's centre to that of the upper cell's
    image. A pair is listed twice if its cells meet at both of their ends, round a very short y.
    """
    x, y, cells = mesh.axis("x"), mesh.axis("y"), mesh.intervals()
    number, period = mesh.names.index("x"), y.span[1] - y.span[0]
    others, rows = [axis for axis in mesh.axes if axis is not x], np.delete(cells, number, axis=0)
    last = np.flatnonzero((x.high == x.span[1])[cells[number]]).astype(np.intc)
    first = np.flatnonzero((x.low == x.span[0])[cells[number]]).astype(np.intc)

    # The last cells' sides as the first cells see them, each also one period lower in y.
    lower, along = np.tile(last, 2), others.index(y)
    low = np.array([axis.low[row[lower]] for axis, row in zip(others, rows, strict=True)])
    high = np.array([axis.high[row[lower]] for axis, row in zip(others, rows, strict=True)])
    shift = (-shear_offset / y.step) % period - period * np.repeat([0, 1], len(last))
    low[along] += shift
    high[along] += shift

    found = [(last[:0], first[:0], np.empty(0), np.empty(0))]
    layers = TupleIndex([axis.depth[row[first]] for axis, row in zip(others, rows, strict=True)])
    for layer in range(len(layers)):
        members = first[layers.labels == layer]
        side, met = _overlapping(others, rows[:, members], low, high)
        upper, areas, is_real = members[met], np.ones(len(met)), np.ones(len(met), bool)
        for axis, row, start, stop in zip(others, rows, low[:, side], high[:, side], strict=True):
            own_start, own_stop = axis.low[row[upper]], axis.high[row[upper]]
            overlap = np.minimum(stop, own_stop) - np.maximum(start, own_start)
            is_real &= overlap > _LEAST_OVERLAP * np.minimum(stop - start, own_stop - own_start)
            areas *= overlap * axis.step
        apart = ((y.low + y.high)[rows[along, upper]] - (low + high)[along, side]) * y.step / 2
        found.append((lower[side][is_real], upper[is_real], areas[is_real], apart[is_real]))
    lower, upper, areas, apart = map(np.concatenate, zip(*found, strict=True))
    return Faces(lower, upper, areas), apart


def _overlapping(axes: list[Axis], rows: Ints, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """List each pair of a box and a cell that overlap. The cells are those of one layer."""
    box, intervals = np.arange(low.shape[1]), list[Ints]()
    for axis, row, start, stop in zip(axes, rows, low, high, strict=True):
        used = np.unique(row)
        owner, place = ranges(
            np.searchsorted(axis.high[used], start[box], side="right"),
            np.searchsorted(axis.low[used], stop[box]),
        )
        box, intervals = box[owner], [*(earlier[owner] for earlier in intervals), used[place]]
    cells = TupleIndex(rows).find(intervals)
    return box[cells >= 0], cells[cells >= 0]
