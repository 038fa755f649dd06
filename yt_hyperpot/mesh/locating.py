"""Find the cells that hold points, and share particles' mass among cells."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.threads import slices
from .mesh import Mesh
from .tuple_index import TupleIndex

_PARTICLES_AT_ONCE = 2**16


class Locator:
    """Finds the cells of a mesh that hold given positions.

    Positions have a row for each of the mesh's axes, and count that axis's steps.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._table = None if mesh.cells is None else TupleIndex(mesh.cells)
        self._depths = [(0,) * len(mesh.axes)]
        if mesh.cells is not None:
            by_size = sorted(mesh.layers, key=lambda layer: -len(layer.members))
            self._depths = [layer.depths for layer in by_size]

    def in_steps(self, coordinates: Sequence[Floats]) -> Floats:
        """Convert coordinates to positions."""
        pairs = zip(self.mesh.axes, coordinates, strict=True)
        return np.array([(values - axis.origin) / axis.step for axis, values in pairs])

    def wrapped(
        self, positions: Floats, wraps: Sequence[bool], shear_offset: float = 0.0
    ) -> Floats:
        """Bring positions into the span of the axes that `wraps` marks.

        `shear_offset` is that of the problem: a length, and not a number of steps.
        """
        start, stop = np.array([axis.span for axis in self.mesh.axes], float).T[..., None]
        if shear_offset:
            x = self.mesh.names.index("x")
            turns = (positions[x] - start[x]) // (stop[x] - start[x])
            positions = self.slid(positions, -turns * shear_offset)
        inside = np.minimum(start + (positions - start) % (stop - start), np.nextafter(stop, start))
        return np.where(np.array(wraps)[:, None], inside, positions)

    def slid(self, positions: Floats, lengths: Floats) -> Floats:
        """Move positions by some lengths along a periodic y. Those that move stay in its span."""
        y, axis, moves = self.mesh.names.index("y"), self.mesh.axis("y"), lengths != 0
        (start, stop), positions = axis.span, np.array(positions, float)
        beyond = (positions[y, moves] + lengths[moves] / axis.step - start) % (stop - start)
        positions[y, moves] = np.minimum(start + beyond, np.nextafter(stop, start))
        return positions

    def find(self, positions: Floats) -> Ints:
        """Return the flat index of each position's cell, or -1. A face is the upper cell's."""
        found, rest = np.full(positions.shape[1], -1), np.arange(positions.shape[1])
        for depths in self._depths:
            rows, is_inside = [], np.ones(len(rest), bool)
            for axis, depth, values in zip(self.mesh.axes, depths, positions[:, rest], strict=True):
                start, stop = np.searchsorted(axis.depth, [depth, depth + 1])
                row = start + np.searchsorted(axis.low[start:stop], values, side="right") - 1
                is_inside &= (row >= start) & (values < axis.high[row])
                rows.append(row)
            inside = [row[is_inside] for row in rows]
            if self._table is None:
                found[rest[is_inside]] = np.ravel_multi_index(inside, self.mesh.shape)
            else:
                found[rest[is_inside]] = self._table.find(inside)
            rest = rest[found[rest] < 0]
        return found

    def rows(self, cells: Ints) -> tuple[Ints, ...]:
        """Return some cells' intervals along each axis."""
        mesh = self.mesh
        if mesh.cells is None:
            return np.unravel_index(cells, mesh.shape)
        return tuple(mesh.cells.take(cells, axis=1))

    def bounds(self, cells: Ints) -> tuple[Floats, Floats]:
        """Return the lower and upper positions of some cells."""
        pairs = list(zip(self.mesh.axes, self.rows(cells), strict=True))
        return np.array([a.low[row] for a, row in pairs]), np.array(
            [a.high[row] for a, row in pairs]
        )

    def take(self, values: np.ndarray, cells: Ints) -> Floats:
        """Return some cells' values, of those given on the mesh. Where there is no cell it is 0."""
        return np.where(cells >= 0, values.flat[np.maximum(cells, 0)], 0).astype(float)

    def lowest(self, values: Floats) -> int:
        """Return the cell that has the least of some values."""
        return int(values.argmin())


class Directory:
    """A `Locator` for a mesh that is divided among MPI ranks. All its calls are collective.

    Its cells are numbered through all the ranks. It takes the mesh's `locator` if there is one.
    """

    def __init__(self, mesh: Mesh, comm: Communicator, locator: Locator | None = None) -> None:
        self.locator, self.comm = locator or Locator(mesh), comm
        self._starts = np.cumsum([0, *comm.gather(mesh.size)])
        self._boxes = np.array(comm.gather(mesh.bounds()) if comm.size > 1 else [])

    def find(self, positions: Floats) -> tuple[Ints, Floats, Floats]:
        """The cell round each position, or -1, and its lower and upper bounds."""
        if self.comm.size == 1:
            return self._find_here(positions)
        least = positions.min(axis=1, initial=np.inf)
        most = positions.max(axis=1, initial=-np.inf)
        asked, rows_at = [np.empty(0, int)] * self.comm.size, positions.T
        lows, highs = self._boxes[..., 0], self._boxes[..., 1]
        for rank in np.flatnonzero(((lows <= most) & (highs > least)).all(axis=1)):
            is_inside = (rows_at >= lows[rank]) & (rows_at < highs[rank])
            asked[rank] = np.flatnonzero(is_inside.all(axis=1))
        rows = np.full((positions.shape[1], 1 + 2 * len(positions)), -1.0)
        answers = [
            np.vstack(self._find_here(question.T)).T if len(question) else rows[:0]
            for question in self.comm.deliver([rows_at[chosen] for chosen in asked])
        ]
        for chosen, answer in zip(asked, self.comm.deliver(answers), strict=True):
            rows[chosen[answer[:, 0] >= 0]] = answer[answer[:, 0] >= 0]
        low, high = np.split(rows.T[1:], 2)
        return rows[:, 0].astype(int), low, high

    def bounds(self, cells: Ints) -> tuple[Floats, Floats]:
        """The lower and upper bounds of some cells."""
        if self.comm.size == 1:
            return self.locator.bounds(cells)
        order, parcels = self._by_holder(cells, cells[:, None])
        own = (parcel[:, 0] - self._starts[self.comm.rank] for parcel in self.comm.deliver(parcels))
        answers = self.comm.deliver([np.vstack(self.locator.bounds(asked)).T for asked in own])
        low, high = np.split(np.vstack(answers)[np.argsort(order)].T, 2)
        return low, high

    def add(self, totals: Floats, cells: Ints, amounts: Floats) -> None:
        """Add amounts to the `totals` of whichever rank has each cell."""
        if self.comm.size == 1:
            np.add.at(totals, cells, amounts)
            return
        _, parcels = self._by_holder(cells, np.column_stack([cells, amounts]))
        for parcel in self.comm.deliver(parcels):
            np.add.at(totals, parcel[:, 0].astype(int) - self._starts[self.comm.rank], parcel[:, 1])

    def _by_holder(self, cells: Ints, rows: np.ndarray) -> tuple[Ints, list[np.ndarray]]:
        """Sort cells by the rank that has them. Return that order, and each rank's rows."""
        ranks = np.searchsorted(self._starts, cells, "right") - 1
        order = np.argsort(ranks, kind="stable")
        return order, np.split(rows[order], np.searchsorted(ranks[order], range(1, self.comm.size)))

    def _find_here(self, positions: Floats) -> tuple[Ints, Floats, Floats]:
        cells = self.locator.find(positions)
        low, high = self.locator.bounds(np.maximum(cells, 0))
        return np.where(cells < 0, -1, cells + self._starts[self.comm.rank]), low, high


class Pieces(NamedTuple):
    """The parts into which cells cut some particles' clouds."""

    particles: Ints
    cells: Ints
    masses: Floats
    outside: int
    """How many of the particles lie in no cell, and so have no cloud."""


def deposit(
    mesh: Mesh,
    wraps: Sequence[bool],
    coordinates: Sequence[Floats],
    masses: Floats,
    comm: Communicator = SERIAL,
    shear_offset: float = 0.0,
) -> tuple[Floats, int]:
    """Deposit particles by cloud-in-cell. Return each cell's mass, and how many lie in no cell.

    The MPI ranks each have some of the cells, and any of the particles.
    """
    directory, total, outside = Directory(mesh, comm), np.zeros(mesh.size), 0
    for pieces in cloud_pieces(directory, wraps, coordinates, masses, shear_offset):
        directory.add(total, pieces.cells, pieces.masses)
        outside += pieces.outside
    return total.reshape(mesh.shape), comm.total(outside)


def cloud_pieces(
    directory: Directory,
    wraps: Sequence[bool],
    coordinates: Sequence[Floats] | Floats,
    masses: Floats,
    shear_offset: float = 0.0,
) -> Iterator[Pieces]:
    """The pieces of the particles' clouds, in as many batches on every rank.

    A cloud has the size of its particle's cell, and gives every cell the part that it overlaps.
    It wraps round the axes that `wraps` marks, and is pushed back within the others' ends. The
    part beyond a sheared face is shifted along y, as `Locator.wrapped` shifts a point.
    """
    locator, comm, mesh = directory.locator, directory.comm, directory.locator.mesh
    start, stop = np.array([axis.span for axis in mesh.axes], float).T[..., None]
    is_wrapped = np.array(wraps)[:, None]
    for part in slices(max(comm.gather(len(masses))), _PARTICLES_AT_ONCE):
        at = locator.in_steps([values[part] for values in coordinates])
        at = locator.wrapped(at, wraps, shear_offset)
        # A particle on the mesh's outer face, to within rounding, belongs to it.
        nearest = np.clip(at, start, np.nextafter(stop, start))
        is_close = np.abs(nearest - at) < 1e-7 * (stop - start)
        host, low, high = directory.find(np.where(is_close, nearest, at))
        size = (high - low)[:, host >= 0]
        corner: Floats = nearest[:, host >= 0] - size / 2
        corner = np.where(is_wrapped, corner, np.maximum(np.minimum(corner, stop - size), start))
        if shear_offset:
            corner = locator.slid(corner, shear_offset * (corner < start)[mesh.names.index("x")])
        corner = np.where(corner < start, corner + (stop - start), corner)
        cloud, cell, overlap = _overlaps(directory, corner, size, is_wrapped, shear_offset)
        # A cloud may hang over a gap, and must keep its mass.
        shares = overlap / np.bincount(cloud, overlap)[cloud]
        inside = part.start + np.flatnonzero(host >= 0)
        yield Pieces(inside[cloud], cell, masses[inside][cloud] * shares, len(host) - len(inside))


def _overlaps(
    directory: Directory, corner: Floats, size: Floats, is_wrapped: np.ndarray, shear_offset: float
) -> tuple[Ints, Ints, Floats]:
    """Cut the cell at its lower corner off each box, and go on with the pieces that are left."""
    locator, names = directory.locator, directory.locator.mesh.names
    start, stop = np.array([axis.span for axis in locator.mesh.axes], float).T[..., None]
    box, whole = np.arange(size.shape[1]), size
    parts = [(box[:0], box[:0], np.empty(0))]
    while directory.comm.total(len(box)):
        if shear_offset:
            corner = locator.slid(corner, -shear_offset * (corner >= stop)[names.index("x")])
        corner = np.where(is_wrapped & (corner >= stop), start, corner)
        cell, _, high = directory.find(corner)
        # A gap has no face to stop at, and is crossed in quarters of the cloud.
        face = np.where(cell >= 0, high, corner + whole[:, box] / 4)
        taken = np.minimum(size, face - corner)
        parts.append((box[cell >= 0], cell[cell >= 0], taken.prod(axis=0)[cell >= 0]))
        pieces = []
        for axis in range(len(size)):
            is_left = size[axis] - taken[axis] > 1e-13 * whole[axis, box]
            own_corner, own_size = corner[:, is_left], size[:, is_left]
            own_corner[axis] = face[axis, is_left]
            own_size[:axis] = taken[:axis, is_left]
            own_size[axis] -= taken[axis, is_left]
            pieces.append((box[is_left], own_corner, own_size))
        box, corner, size = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
    boxes, cells, overlaps = map(np.concatenate, zip(*parts, strict=True))
    return boxes, cells, overlaps
