"""Make a table of cell values behave as a yt field in every container."""

from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch
from yt.data_objects.index_subobjects.octree_subset import OctreeSubset
from yt.fields.derived_field import FieldValidator
from yt.fields.field_detector import FieldDetector
from yt.fields.field_exceptions import NeedsOriginalGrid

from .. import yt_compat
from ..containers import is_plain_selection


class NativeCells(FieldValidator):
    """A validator that makes yt evaluate a field on the dataset's own cells, then resample."""

    def __call__(self, data: YTDataContainer) -> bool:
        if isinstance(data, FieldDetector | OctreeSubset | AMRGridPatch) or is_plain_selection(
            data
        ):
            return True
        yt_compat.note_resampling(data)
        raise NeedsOriginalGrid()
