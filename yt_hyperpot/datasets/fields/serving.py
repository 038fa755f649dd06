"""Make a table of cell values behave as a yt field in every container."""

from collections.abc import Callable
from typing import Any

import numpy as np
from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch
from yt.data_objects.index_subobjects.octree_subset import OctreeSubset
from yt.fields.derived_field import FieldValidator
from yt.fields.field_detector import FieldDetector
from yt.fields.field_exceptions import NeedsOriginalGrid
from yt.geometry.grid_geometry_handler import GridIndex

from ..._typing import Floats
from .. import yt_compat
from ..containers import is_plain_selection


class NativeCells(FieldValidator):
    """Has yt evaluate a field on the dataset's own cells, and resample from those."""

    def __call__(self, data: Any) -> bool:
        if isinstance(data, FieldDetector | OctreeSubset | AMRGridPatch) or is_plain_selection(
            data
        ):
            return True
        yt_compat.note_resampling(data)
        raise NeedsOriginalGrid()


def values_on(data: Any, block_of: Callable[[Any], Floats]) -> Floats:
    """A field on anything that `NativeCells` admits; a new array, as yt converts it in place."""
    if not (is_plain_selection(data) and isinstance(data.index, GridIndex)):
        return block_of(data).copy()
    grids, selector = yt_compat.grids_in_chunk(data), data.selector
    values, start = np.empty(sum(grid.count(selector) for grid in grids)), 0
    for grid in grids:
        start += grid.select(selector, block_of(grid), values, start)
    return values
