"""A yt container for any set of a dataset's leaves."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer

from .._typing import Bools, Floats, Ints
from ..mesh import Mesh
from ..mesh.locating import Locator
from . import yt_compat
from .domain import code_values
from .particle_types import particle_positions
from .picked_regions import PickedRegion
from .whole_dataset import WholeDataset


class LeafContainer(PickedRegion):
    """A cut region that holds some of a dataset's leaves, and the particles inside them.

    It adds no field to the dataset, and yt reads only the boxes round its cells.

    Parameters
    ----------
    dataset : WholeDataset
        The dataset and its mesh.
    leaves : array of int
        Flat indices in the whole mesh, in any order.
    center : array of 3 floats, optional
        The centre for fields that need one, in yt's axis order and code units. By default it is
        that of the box round the cells, or round their largest piece.

    Attributes
    ----------
    dataset : WholeDataset
        As given.
    leaves : array of int
        The indices, sorted and distinct. yt lists the cells in an order of its own.
    """

    def __init__(
        self, dataset: WholeDataset, leaves: ArrayLike, center: Floats | None = None
    ) -> None:
        ds, mesh = dataset.ds, dataset.problem.mesh
        self.dataset, self.leaves = dataset, _checked(leaves, mesh.size)
        self._holds = CellMembership(part_of(mesh, self.leaves))
        boxes = _boxes_round(dataset, self._holds.mesh)
        base = boxes[0] if len(boxes) == 1 else yt_compat.union_of(ds, boxes)
        base.center = boxes[0].center if center is None else ds.arr(center, "code_length")
        base.set_field_parameter("center", base.center)
        # A further cut inherits the base object's parameters, but not this cut's `locals`. And yt
        # tells two cuts apart by their text alone.
        key = "leaves_" + hashlib.blake2b(self.leaves.tobytes(), digest_size=12).hexdigest()
        base.set_field_parameter(key, self._holds)
        # yt combines containers only if they hold the same proxy of the dataset.
        super().__init__(base, [f"obj.get_field_parameter({key!r})(obj)"], ds=base.ds)
        # Fields are evaluated on the base object, which must see a new centre or bulk velocity.
        self.field_parameters = base.field_parameters

    def holds_cells(self, data: YTDataContainer) -> Bools:
        return self._holds(data)

    def holds_particles(self, data: YTDataContainer, kind: str) -> Bools:
        return self._holds.at(list(particle_positions(data, kind, self.dataset.settings.domain)))

    def __repr__(self) -> str:
        return f"<{len(self.leaves):,} cells of {self.ds}>"


class LeafContainers(Sequence[LeafContainer]):
    """A list of `LeafContainer`, each made when it is first asked for.

    Container n holds ``leaves[starts[n]:starts[n + 1]]``, and has the centre ``centers[n]``.
    """

    def __init__(
        self, dataset: WholeDataset, leaves: Ints, starts: Ints, centers: Floats | None = None
    ) -> None:
        self.dataset, self.leaves, self.starts, self._centers = dataset, leaves, starts, centers
        self._made: dict[int, LeafContainer] = {}

    def leaves_of(self, number: int) -> Ints:
        """Return one container's leaves, in any order, without making it."""
        return self.leaves[self.starts[number] : self.starts[number + 1]]

    def __len__(self) -> int:
        return len(self.starts) - 1

    @overload
    def __getitem__(self, number: int) -> LeafContainer: ...

    @overload
    def __getitem__(self, number: slice) -> list[LeafContainer]: ...

    def __getitem__(self, number: int | slice) -> LeafContainer | list[LeafContainer]:
        if isinstance(number, slice):
            return [self[n] for n in range(len(self))[number]]
        if not -len(self) <= number < len(self):
            raise IndexError(f"There is no region {number}: the list has {len(self)}.")
        number = range(len(self))[number]
        if number not in self._made:
            center = None if self._centers is None else self._centers[number]
            self._made[number] = LeafContainer(self.dataset, self.leaves_of(number), center)
        return self._made[number]

    def __repr__(self) -> str:
        return f"<{len(self):,} regions of {self.dataset.ds}>"


class CellMembership:
    """The test of whether cells or points lie in a mesh that has only some of the leaves."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh)

    def at(self, coordinates: Sequence[Floats]) -> Bools:
        return self._locator.find(self._locator.in_steps(coordinates)) >= 0

    def __call__(self, data: YTDataContainer) -> Bools:
        centres = [code_values(data["index", name], "code_length") for name in self.mesh.names]
        return self.at([values.ravel() for values in centres]).reshape(centres[0].shape)


def part_of(mesh: Mesh, leaves: Ints) -> Mesh:
    """Return the mesh of some cells, given by flat index. It keeps the whole mesh's axes."""
    rows = np.unravel_index(leaves, mesh.shape) if mesh.cells is None else mesh.cells[:, leaves]
    return Mesh(mesh.geometry, mesh.axes, np.ascontiguousarray(rows, np.intc))


def _checked(leaves: ArrayLike, count: int) -> Ints:
    leaves = np.asarray(leaves)
    if leaves.size and (leaves.dtype.kind not in "iu" or leaves.min() < 0 or leaves.max() >= count):
        raise ValueError(f"leaves must be integers from 0 to {count - 1}, but are {leaves!r}.")
    ordered = np.sort(leaves.astype(np.int64), axis=None)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _boxes_round(dataset: WholeDataset, mesh: Mesh) -> list[YTSelectionContainer]:
    """Return a box round each piece of some cells, the piece with most cells first."""
    domain, boxes = dataset.settings.domain, []
    # Where there are no cells, any small box will do.
    cells = (mesh if mesh.size else part_of(dataset.problem.mesh, np.zeros(1, int))).intervals()
    for piece in sorted(_pieces(mesh, cells), key=lambda piece: -piece.shape[1]):
        left, right = domain.left.copy(), domain.right.copy()
        for number, axis, row in zip(domain.axes.values(), mesh.axes, piece, strict=True):
            # The margin is for the rounding of a file's edges.
            margin = axis.widths[row].min() / 4
            left[number] = max(left[number], axis.lower[row].min() - margin)
            right[number] = min(right[number], axis.upper[row].max() + margin)
        boxes.append(dataset.ds.region((left + right) / 2, left, right))
    return boxes


def _pieces(mesh: Mesh, cells: Ints) -> Iterator[Ints]:
    """Part cells at any gap of over a quarter of the domain, such as a periodic face leaves."""
    for axis, row in zip(mesh.axes, cells, strict=True):
        used = np.flatnonzero(np.bincount(row))
        used = used[np.argsort(axis.low[used])]
        starts = axis.low[used][1:]
        gaps = starts - np.maximum.accumulate(axis.high[used])[:-1]
        if gaps.max(initial=0) > (axis.span[1] - axis.span[0]) / 4:
            is_beyond = axis.low[row] >= starts[gaps.argmax()]
            yield from _pieces(mesh, cells[:, ~is_beyond])
            yield from _pieces(mesh, cells[:, is_beyond])
            return
    yield cells
