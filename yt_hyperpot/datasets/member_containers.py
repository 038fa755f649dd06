"""A yt container whose cells and particles are chosen one by one, and apart from each other."""

import uuid
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer

from .._typing import Bools, Floats, Ints
from ..mesh.tuple_index import TupleIndex
from . import yt_compat
from .caveats import warn_once
from .containers import uncut
from .picked_regions import PickedRegion


class Membership(NamedTuple):
    """The tests of what belongs to a `MemberContainer`."""

    particles: Callable[[YTDataContainer, str], Bools]
    """Takes a container, and a type, union or filter."""
    cells: Callable[[YTDataContainer], Bools] | None
    """None on a snapshot, whose gas is particles."""
    table: object
    """The table of a mesh's point masses, or that of a snapshot's particles."""
    rows: Ints
    """The rows of that table that belong."""
    positions: Floats
    """The Cartesian rows of all the members that are not cells, by which other tables know them."""

    def rows_in(self, table: object, positions: Floats) -> Ints:
        """Return the rows that belong of any table, whose masses have these positions."""
        if table is self.table:
            return self.rows
        own, theirs = ((rows + 0.0).view(np.int64).T for rows in (self.positions, positions))
        return np.flatnonzero(TupleIndex(own).find(theirs) >= 0)


class MemberContainer(PickedRegion):
    """Some of another container's cells and particles. It adds no field or filter to the dataset.

    Attributes
    ----------
    membership : Membership
        What it holds.
    """

    def __init__(self, whole: YTSelectionContainer, membership: Membership, text: str) -> None:
        self.membership, self._text = membership, text
        # The caller's container keeps its own values and parameters.
        base = yt_compat.unread_copy(uncut(whole))
        base.field_parameters = dict(base.field_parameters)
        base.ds.objects.append(weakref.proxy(base))
        # A further cut inherits the base object's parameters, and yt tells cuts apart by text.
        key, gas = f"members_{uuid.uuid4().hex}", str(yt_compat.sph_type(base.ds))
        self._holds_gas = membership.cells or (lambda data: membership.particles(data, gas))
        base.set_field_parameter(key, self._holds_gas)
        super().__init__(base, [f"obj.get_field_parameter({key!r})(obj)"], ds=base.ds)
        self.field_parameters = base.field_parameters

    @property
    def selector(self) -> object:
        """What yt narrows other containers by. Its selectors cannot pick single particles."""
        if self.membership.cells is not None:
            return super().selector
        warn_once(
            self.ds,
            "As a data_source, a halo's region stands for the whole container that was unbound, "
            "since yt selects particles by shapes alone. To draw just the bound ones, use "
            "yt.ParticlePhasePlot(halo.region, ...), or the type that halo.add_filter makes.",
        )
        return self.base_object.selector

    def holds_cells(self, data: YTDataContainer) -> Bools:
        return self._holds_gas(data)

    def holds_particles(self, data: YTDataContainer, kind: str) -> Bools:
        return self.membership.particles(data, kind)

    def __repr__(self) -> str:
        return f"<{self._text} of {self.ds}>"
