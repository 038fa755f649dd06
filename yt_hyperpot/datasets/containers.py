"""Tell the kinds of yt's data containers apart, and fill them with values."""

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.selection_objects.boolean_operations import YTBooleanContainer
from yt.data_objects.selection_objects.cut_region import YTCutRegion
from yt.data_objects.selection_objects.disk import YTDisk
from yt.data_objects.selection_objects.region import YTRegion
from yt.data_objects.selection_objects.slices import YTSlice
from yt.data_objects.selection_objects.spheroids import YTEllipsoid, YTMinimalSphere, YTSphere
from yt.geometry.grid_geometry_handler import GridIndex

from .._typing import Floats
from . import yt_compat
from ._types import Lookup

_ROUND = {YTSphere: "sphere", YTMinimalSphere: "sphere", YTDisk: "disk", YTEllipsoid: "ellipsoid"}


def is_round(container: YTDataContainer) -> bool:
    """Return whether a container is a sphere, a disc or an ellipsoid."""
    return isinstance(container, tuple(_ROUND))


def shape_name(container: YTDataContainer) -> str:
    """Return yt's word for a round container."""
    return next(name for kind, name in _ROUND.items() if isinstance(container, kind))


def is_box(container: YTDataContainer) -> bool:
    """Return whether a container is a rectangular region."""
    return isinstance(container, YTRegion)


def is_cut_region(container: YTDataContainer | None) -> bool:
    """Return whether a container selects its cells by conditions on fields."""
    return isinstance(container, YTCutRegion)


def selects_by_position(container: YTDataContainer) -> bool:
    """Return whether a container is a plain shape, or is made of such, with no cut on fields."""
    if is_cut_region(container) or yt_compat.has_data_source(container):
        return False
    return all(map(selects_by_position, operands_of(container)))


def operands_of(container: YTDataContainer) -> list[YTDataContainer]:
    """Return the containers that a union, an intersection or a boolean operation combines."""
    if isinstance(container, YTBooleanContainer):
        return [part for part in (container.dobj1, container.dobj2) if part is not None]
    return list(getattr(container, "data_objects", ()))


def uncut(container: YTDataContainer) -> YTDataContainer:
    """Return a cut region's base object, or any other container itself."""
    return getattr(container, "base_object", container)


def is_plain_selection(data: YTDataContainer) -> bool:
    """Return whether yt is asking for a flat list of cells, and not for one block of them."""
    is_simple = isinstance(data, (*_ROUND, YTRegion, YTBooleanContainer, YTSlice))
    return is_simple and yt_compat.chunk_style(data) in ("all", "io")


def limits_levels(container: YTDataContainer) -> bool:
    """Return whether a container may give covered cells in place of leaves."""
    return yt_compat.has_max_level(container) or yt_compat.has_max_level(uncut(container))


def values_on(data: YTDataContainer, lookup: Lookup) -> Floats:
    """Return a lookup's values on a block of cells or on a plain selection.

    The array is new, as yt converts its units in place.
    """
    if not (is_plain_selection(data) and isinstance(data.index, GridIndex)):
        return lookup(data).copy()
    grids, selector = yt_compat.grids_in_chunk(data), data.selector
    values, start = np.empty(sum(grid.count(selector) for grid in grids)), 0
    for grid in grids:
        start += grid.select(selector, lookup(grid), values, start)
    return values
