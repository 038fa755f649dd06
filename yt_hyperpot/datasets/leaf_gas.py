"""The gas's state by flat index in the whole mesh, with each field read once."""

import threading
from typing import Literal, overload

import numpy as np
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer

from .._typing import Bools, Floats, Ints
from .readers.gas import Gas
from .regions import Region
from .selections import order_of_all_data
from .whole_dataset import WholeDataset

# A box that is a larger part of the domain takes longer to place in the mesh than all of it does.
_LARGEST_BOX = 1 / 8
# A box is wider than its cells by so many of their widths, for the neighbours of their neighbours.
_MARGIN = 2.25


class LeafGas:
    """The terms of `Gas` in cgs, as flat arrays over all the leaves that must not be written to.

    With `near`, it reads only a box round those leaves, and the arrays are 0 beyond it. `at` widens
    the box if it has to. Threads take turns to read.
    """

    def __init__(self, dataset: WholeDataset, near: Ints | None = None) -> None:
        self.dataset, self._gas = dataset, Gas(dataset.ds, dataset.settings)
        self._lock = threading.Lock()
        self._data: YTSelectionContainer | None = None
        self._places: Ints | None = None
        self._is_read: Bools | None = None
        self._values: dict[str, Floats | None] = {}
        domain = dataset.settings.domain
        self._left, self._right = domain.left.copy(), domain.right.copy()
        if near is not None:
            axes = list(domain.axes.values())
            self._left[axes], self._right[axes] = np.inf, -np.inf
            self._widen(near if near.size else np.zeros(1, int))

    @property
    def density(self) -> Floats:
        """The gas's own density, whatever density attracts."""
        return self._required("density")

    @property
    def velocity(self) -> Floats:
        """The velocity, with a row for each of the geometry's axes."""
        return self._required("velocity")

    @property
    def heat(self) -> Floats | None:
        """The thermal energy per volume, if the dataset has it."""
        return self.values("heat")

    @property
    def pressure(self) -> Floats | None:
        """The pressure, if the dataset has it."""
        return self.values("pressure")

    @property
    def magnetic(self) -> Floats | None:
        """The magnetic energy per volume, if the dataset has it."""
        return self.values("magnetic")

    @property
    def has_velocity(self) -> bool:
        """Whether there is a component along each axis of the mesh."""
        return self._gas.has_velocity

    def values(self, term: str) -> Floats | None:
        """Return `Gas.read` of a term."""
        if term not in self._values:
            data, size = self._container(), self.dataset.problem.mesh.size
            values = self._gas.read(term, data)
            if values is not None and self._places is not None:
                read, values = values, np.zeros((*values.shape[:-1], size))
                values[..., self._places] = read
            self._values[term] = values
        return self._values[term]

    @overload
    def at(self, term: Literal["attracting", "density", "velocity"], leaves: Ints) -> Floats: ...

    @overload
    def at(self, term: str, leaves: Ints) -> Floats | None: ...

    def at(self, term: str, leaves: Ints) -> Floats | None:
        """Return a new array of some leaves' `values`."""
        with self._lock:
            if not self._values:
                self._container()
            if self._is_read is not None and not (is_read := self._is_read[leaves]).all():
                self._widen(leaves[~is_read])
            values = self.values(term)
        return None if values is None else values.take(leaves, axis=-1)

    def _required(self, term: str) -> Floats:
        values = self.values(term)
        assert values is not None
        return values

    def _widen(self, leaves: Ints) -> None:
        mesh, domain = self.dataset.problem.mesh, self.dataset.settings.domain
        self._data, self._values = None, {}
        if len(leaves) > _LARGEST_BOX * mesh.size:
            self._left, self._right = domain.left, domain.right
            return
        bounds = self.dataset.locator.bounds(leaves)
        for number, axis, low, high in zip(domain.axes.values(), mesh.axes, *bounds, strict=True):
            margin = _MARGIN * (high - low).max()
            left, right = axis.origin + axis.step * np.array(
                [low.min() - margin, high.max() + margin]
            )
            self._left[number] = max(domain.left[number], min(self._left[number], left))
            self._right[number] = min(domain.right[number], max(self._right[number], right))

    def _container(self) -> YTSelectionContainer:
        if self._data is None:
            dataset, domain = self.dataset, self.dataset.settings.domain
            if np.prod((self._right - self._left) / (domain.right - domain.left)) > _LARGEST_BOX:
                self._data, self._is_read = dataset.ds.all_data(), None
                self._places = order_of_all_data(dataset)
            else:
                corners = self._left.copy(), self._right.copy()
                self._data = dataset.ds.region(np.mean(corners, axis=0), *corners)
                self._places = Region(dataset, self._data, (), has_point_masses=False).places
                self._is_read = np.zeros(dataset.problem.mesh.size, bool)
                self._is_read[self._places] = True
        return self._data
