"""A whole domain that lists its cells as a file does, and not grid by grid."""

from functools import cached_property
from typing import Any

import numpy as np
from yt.data_objects.selection_objects.region import YTRegion

from .._typing import Ints
from . import yt_compat

ROW_FIELD = ("grid", "mesh_row")
"""Each cell's place in the file."""


def _listed(name: str) -> property:
    return property(lambda self: self._in_order(getattr(YTRegion, name).fget(self)))


class InListedOrder(yt_compat.UnlistedRegion):
    """All of a saved mesh, whose arrays line up with those of the output that it was saved from.

    yt evaluates fields and walks through chunks in its own order. Only what a caller is finally
    given is rearranged.
    """

    fcoords, fwidth, icoords, ires = map(_listed, ("fcoords", "fwidth", "icoords", "ires"))
    _is_reading = False

    def get_data(self, fields: Any = None) -> None:
        was_reading, self._is_reading = self._is_reading, True
        try:
            super().get_data(fields)
        finally:
            self._is_reading = was_reading

    def __getitem__(self, key: Any) -> Any:
        return self._in_order(super().__getitem__(key))

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(super().__getitem__(ROW_FIELD).d)

    def _in_order(self, values: Any) -> Any:
        if self._is_reading or yt_compat.chunk_style(self) not in (None, "all"):
            return values
        return values[self._order]
