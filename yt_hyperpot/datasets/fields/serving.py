"""Make a table of cell values behave as a yt field in every container."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch
from yt.data_objects.index_subobjects.octree_subset import OctreeSubset
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.fields.derived_field import FieldValidator
from yt.fields.field_detector import FieldDetector
from yt.fields.field_exceptions import NeedsOriginalGrid
from yt.geometry.grid_geometry_handler import GridIndex
from yt.utilities.exceptions import GenerationInProgress

from ..._typing import Floats


class NativeCells(FieldValidator):
    """Has yt evaluate a field on the dataset's own cells, and resample from those."""

    def __call__(self, data: Any) -> bool:
        if isinstance(data, FieldDetector | OctreeSubset | AMRGridPatch) or is_plain_selection(
            data
        ):
            return True
        raise NeedsOriginalGrid()


def values_on(data: Any, block_of: Callable[[Any], Floats]) -> Floats:
    """A field on anything that `NativeCells` admits; a new array, as yt converts it in place."""
    if not (is_plain_selection(data) and isinstance(data.index, GridIndex)):
        return block_of(data).copy()
    grids, selector = data._current_chunk.objs, data.selector
    values, start = np.empty(sum(grid.count(selector) for grid in grids)), 0
    for grid in grids:
        start += grid.select(selector, block_of(grid), values, start)
    return values


def serve_cut_region(region: Any, is_direct: Callable[[Any], bool]) -> None:
    """Evaluate some fields on a cut region itself. yt would do so on all of its base object."""
    read = region.get_data

    def get_data(fields: Any = None) -> None:
        names = region._determine_fields([] if fields is None else fields)
        is_whole = getattr(region._current_chunk, "chunk_type", "all") == "all"
        infos = [region.ds.field_info[name] for name in names if is_whole]
        direct = {info.name: info for info in infos if is_direct(info)}
        for name, info in direct.items():
            region.field_data[name] = info._function(info, region).to(info.units)
        if not direct or len(names) > len(direct):
            read([name for name in names if name not in direct])

    region.get_data = get_data


@contextmanager
def containers_restored_on_error() -> Iterator[None]:
    """Undo what yt leaves behind when a field raises, on Ctrl-C for example.

    The containers that were asking stay locked, or go on to serve one chunk as if it were all.
    """
    try:
        yield
    except GenerationInProgress:  # yt's own way to fetch a field that another needs
        raise
    except BaseException:
        frame = inspect.currentframe()
        while frame is not None:
            caller = frame.f_locals.get("self") if "self" in frame.f_code.co_varnames else None
            if isinstance(caller, YTSelectionContainer):
                caller._locked = False
                if getattr(caller._current_chunk, "chunk_type", "all") != "all":
                    caller._current_chunk = None
                    caller.field_data.clear()
            frame = frame.f_back
        raise


def is_plain_selection(data: Any) -> bool:
    """Whether `data` is a flat list of cells, quicker to fill than to ask for in blocks."""
    kinds = ("region", "sphere", "disk", "ellipsoid", "bool", "slice")
    return getattr(data, "_type_name", "") in kinds and getattr(
        data._current_chunk, "chunk_type", ""
    ) in ("all", "io")
