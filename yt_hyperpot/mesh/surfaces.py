"""The faces that bound sets of cells, and values of second order on them.

Positions count each axis's steps, as a `Locator`'s do. A cell may stand at one of its periodic
images: its shift is the move from the cell to that image.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from .axis import Axis
from .locating import Locator
from .mesh import Mesh
from .tuple_index import TupleIndex

ValuesAt = Callable[[Ints, Floats], Floats]
"""Gives rows of values, from cells' flat indices and their shifts."""

# Lengths that differ by less than this fraction of a cell, or shifts of a period, are the same.
_ROUNDING = 1e-9


class Patches(NamedTuple):
    """Parts of cells' faces, each with one cell beyond it."""

    owners: Ints
    """The place of each one's cell in the list that was given."""
    beyond: Ints
    """The flat index of the cell on the other side, or −1 at the mesh's edge."""
    shifts: Floats
    """The shift of that cell which brings it beside the owner, where that is unshifted."""
    low: Floats
    high: Floats
    """The corners, which are alike along the normal."""

    def subset(self, chosen: Bools) -> "Patches":
        """Return some of the patches."""
        return Patches(*(values.compress(chosen, axis=-1) for values in self))


class Surfaces:
    """The search for the boundaries of sets of a mesh's cells, at a cost set by their size.

    Parameters
    ----------
    locator : Locator
        That of the whole mesh.
    wraps : sequence of bool
        Whether the two ends of each axis meet.
    shear_offset : callable
        Gives the length that `Problem.shear_offset` is. It is called only for a face at an end of
        x, since it may have to refuse.
    """

    def __init__(
        self, locator: Locator, wraps: Sequence[bool], shear_offset: Callable[[], float]
    ) -> None:
        self._locator, self._mesh = locator, locator.mesh
        self._wraps, self._shear_offset = wraps, shear_offset
        self._spans = np.array([axis.span for axis in self._mesh.axes], float)
        self._periods = np.ptp(self._spans, axis=1)
        self._lengths = [len(axis) for axis in self._mesh.axes]
        self._following = list(map(_following, self._mesh.axes))

    def boundary(
        self, sets: Ints, cells: Ints, shifts: Floats
    ) -> Iterator[tuple[int, int, Patches]]:
        """Yield an axis's number, a side (−1 or 1), and the boundary's patches that face that way.

        `sets` has the number of each cell's set. Two cells of a set share a face only if they still
        lie side by side once they are shifted.
        """
        rows = self._locator.rows(cells)
        keys, count = np.ravel_multi_index(rows, self._lengths), math.prod(self._lengths)
        fits = count * (int(sets.max(initial=0)) + 1) < 2**63

        def columns(sets: Ints, keys: Ints) -> list[Ints]:
            return [sets * count + keys] if fits else [sets, keys]

        index = TupleIndex(columns(sets, keys))
        for number, row in enumerate(rows):
            # Most faces are between equal cells of one set, and need no search of the mesh.
            jumps = self._following[number][row] - row
            upper = index.find(columns(sets, keys + jumps * math.prod(self._lengths[number + 1 :])))
            has_upper = (jumps != 0) & (upper >= 0)
            apart = np.abs(shifts[number][upper] - shifts[number])
            has_upper &= apart < _ROUNDING * self._periods[number]
            has_lower = np.zeros(len(cells), bool)
            has_lower[upper[has_upper]] = True
            for side, is_inner in ((-1, has_lower), (1, has_upper)):
                rest = np.flatnonzero(~is_inner)
                patches = self._patches(cells[rest], number, side)
                patches = patches._replace(owners=rest[patches.owners])
                others = np.maximum(patches.beyond, 0)
                if self._mesh.cells is not None:
                    others = np.ravel_multi_index(self._locator.rows(others), self._lengths)
                places = index.find(columns(sets[patches.owners], others))
                is_outer = (patches.beyond < 0) | (places < 0)
                held = np.flatnonzero(~is_outer)
                misfit = shifts[:, places[held]] - shifts[:, patches.owners[held]]
                misfit -= patches.shifts[:, held]
                is_outer[held] = (_ROUNDING * self._periods < np.abs(misfit).T).any(axis=1)
                yield number, side, patches.subset(is_outer)

    def on_patches(
        self, values_at: ValuesAt, cells: Ints, shifts: Floats, number: int, patches: Patches
    ) -> Floats:
        """Return values at the middle of patches across an axis, from their owners' side too.

        `cells` and `shifts` are the owners'. Each side's value is moved along the face by its
        cell's gradient, and the two are then interpolated. At the mesh's edge, the owner's is
        extrapolated. All of that is exact for values that are linear in the coordinates.
        """
        middles, is_edge = (patches.low + patches.high) / 2, patches.beyond < 0
        others = np.where(is_edge, cells, patches.beyond)
        near = middles - self._centres(cells)
        far = middles - self._centres(others) - patches.shifts
        shares = np.abs(near[number]) / (np.abs(near[number]) + np.abs(far[number])) * ~is_edge
        near[number] *= is_edge
        far[number] = 0
        inner = self._moved(values_at, cells, shifts, near)
        outer = self._moved(values_at, others, shifts + patches.shifts, far * ~is_edge)
        return inner + shares * (outer - inner)

    def _moved(self, values_at: ValuesAt, cells: Ints, shifts: Floats, offsets: Floats) -> Floats:
        """Return values at some offsets from cells' centres."""
        values, moved = values_at(cells, shifts), np.flatnonzero(offsets.any(axis=0))
        if moved.size:
            distinct = TupleIndex([cells[moved], *shifts.take(moved, axis=1).view(np.int64)])
            own = moved[distinct.examples()]
            slopes = self._gradients(values_at, cells[own], shifts[:, own], values[:, own])
            values[:, moved] += np.einsum("nak,an->kn", slopes[distinct.labels], offsets[:, moved])
        return values

    def _gradients(
        self, values_at: ValuesAt, cells: Ints, shifts: Floats, values: Floats
    ) -> Floats:
        """Return [cell, axis, row] slopes, by least squares on a neighbour beyond each face."""
        low, high = self._locator.bounds(cells)
        centres, widths, count = (low + high) / 2, high - low, len(low)
        matrices = np.zeros((len(cells), count, count))
        sums = np.zeros((len(cells), count, len(values)))
        for number in range(count):
            for side, faces in ((-1, low), (1, high)):
                points = centres.copy()
                points[number] = faces[number]
                probes, moves = self._probes(points, number, side)
                others = self._locator.find(probes)
                is_there = others >= 0
                others, moves = np.where(is_there, others, cells), moves * is_there
                arms = ((self._centres(others) + moves - centres) / widths).T
                weighted = arms / np.maximum((arms**2).sum(axis=1, keepdims=True), _ROUNDING)
                matrices += weighted[:, :, None] * arms[:, None]
                changes = (values_at(others, shifts + moves) - values).T
                sums += weighted[:, :, None] * changes[:, None]
        # Along an axis with no neighbours, the slope is 0.
        return np.linalg.solve(matrices + 1e-14 * np.eye(count), sums) / widths.T[:, :, None]

    def _patches(self, cells: Ints, number: int, side: int) -> Patches:
        """Cut one face of each cell wherever the cell beyond it changes."""
        low, high = self._locator.bounds(cells)
        low[number] = high[number] = (high if side > 0 else low)[number]
        corners, shifts = self._probes(low, number, side)
        owners, sizes = np.arange(len(cells)), high - low
        if self._mesh.cells is None and not np.delete(shifts, number, axis=0).any():
            rows, count = list(self._locator.rows(cells)), self._lengths[number]
            rows[number] = rows[number] + side
            is_there = self._wraps[number] | (rows[number] >= 0) & (rows[number] < count)
            beyond = np.where(is_there, np.ravel_multi_index(rows, self._lengths, "wrap"), -1)
            return Patches(owners, beyond, shifts, low, high)

        # Take the cell at its lower corner off each piece, and go on with those that are left.
        found, whole = [Patches(owners[:0], owners[:0], *[low[:, :0]] * 3)], sizes
        while owners.size:
            beyond = self._locator.find(corners)
            ends = self._locator.bounds(np.maximum(beyond, 0))[1]
            taken = np.where(beyond < 0, sizes, np.minimum(sizes, ends - corners))
            start = corners + shifts
            start[number], taken[number] = low[number, owners], 0
            found.append(Patches(owners, beyond, shifts, start, start + taken))
            pieces = []
            for axis, (first, last) in enumerate(self._spans):
                left = np.flatnonzero(sizes[axis] - taken[axis] > 1e-13 * whole[axis, owners])
                corner, size, shift = corners[:, left], sizes[:, left], shifts[:, left]
                is_round = ends[axis, left] >= last
                corner[axis] = np.where(is_round, first, ends[axis, left])
                shift[axis] += is_round * (last - first)
                size[:axis] = taken[:axis, left]
                size[axis] -= taken[axis, left]
                pieces.append((owners[left], corner, size, shift))
            owners, corners, sizes, shifts = _joined(pieces)
        return Patches(*_joined(found))

    def _probes(self, points: Floats, number: int, side: int) -> tuple[Floats, Floats]:
        """Return positions just beyond points on faces, and the shifts of the cells there."""
        probes, shifts = points.copy(), np.zeros(points.shape)
        near, far = self._spans[number][::-side]
        if self._wraps[number] and (at_end := np.flatnonzero(points[number] == near)).size:
            probes[number, at_end], shifts[number, at_end] = far, near - far
            if self._mesh.names[number] == "x" and (offset := self._shear_offset()):
                y, slides = self._mesh.names.index("y"), np.full(len(at_end), -side * offset)
                probes[y, at_end] = self._locator.slid(probes[:, at_end], slides)[y]
                slide, period = side * offset / self._mesh.axes[y].step, self._periods[y]
                turns = np.rint(((points - probes)[y, at_end] - slide) / period)
                shifts[y, at_end] = slide + turns * period
        if side < 0:
            probes[number] = np.nextafter(probes[number], -np.inf)
        return probes, shifts

    def _centres(self, cells: Ints) -> Floats:
        pairs = zip(self._mesh.axes, self._locator.rows(cells), strict=True)
        return np.array([((axis.low + axis.high) / 2)[row] for axis, row in pairs])


def near_domain_faces(mesh: Mesh, depth: int) -> Bools:
    """Mark, in C order, all cells that may lie within so many cells of a face of the domain."""
    is_near = np.zeros(mesh.size, bool)
    for axis, row in zip(mesh.axes, mesh.intervals(), strict=True):
        reach = (depth + 0.25) * (axis.high - axis.low).max()
        is_near |= ((axis.low < axis.span[0] + reach) | (axis.high > axis.span[1] - reach))[row]
    return is_near


def _following(axis: Axis) -> Ints:
    """Return the interval of the same depth that starts where each ends, or else that itself."""
    touches = (axis.low[1:] == axis.high[:-1]) & (axis.depth[1:] == axis.depth[:-1])
    return np.arange(len(axis)) + np.append(touches, False)


def _joined(parts: Sequence[Sequence[np.ndarray]]) -> Iterator[np.ndarray]:
    return (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
