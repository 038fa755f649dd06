"""Turn a boolean mask or a covering grid into the container of the leaves that it stands for."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from yt.data_objects.construction_data_containers import YTArbitraryGrid, YTCoveringGrid
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset
from yt.geometry.grid_geometry_handler import GridIndex

from .._typing import Ints
from . import yt_compat
from .containers import values_on
from .leaf_containers import LeafContainer
from .options import FieldOptions, require_own, selection_of
from .settings import Settings
from .snapshots.settings import is_snapshot
from .whole_dataset import WholeDataset


def order_of_all_data(dataset: WholeDataset) -> Ints | None:
    """Return the flat index in the mesh of each cell of `ds.all_data()`, or None if they agree."""
    ds, mesh = dataset.ds, dataset.problem.mesh
    if not isinstance(ds.index, GridIndex) or len(ds.index.grids) == 1:
        return None
    everything = ds.all_data()
    everything.get_data()
    numbers = np.arange(mesh.size, dtype=float).reshape(mesh.shape)
    return values_on(everything, dataset.cells.lookup(numbers)).astype(np.int64)


class Masks:
    """The reader of boolean masks over one dataset's cells."""

    def __init__(self, dataset: WholeDataset) -> None:
        self._dataset, self._mesh = dataset, dataset.problem.mesh
        self.shapes = [(self._mesh.size,)]
        """The shapes that a mask may have. On a single level, yt's has the dummy axes too."""
        if self._mesh.cells is None:
            padded = np.ones(3, int)
            padded[list(dataset.settings.domain.axes.values())] = self._mesh.shape
            self.shapes = list(dict.fromkeys([*self.shapes, self._mesh.shape, (*padded.tolist(),)]))

    def leaves(self, mask: np.ndarray, what: str) -> Ints:
        """Return the flat indices of the leaves that the argument `what` selects."""
        if mask.dtype != bool:
            raise TypeError(
                f"{what} is an array of {mask.dtype}, which could mean indices, labels or weights. "
                "Pass a boolean mask, such as labels == 1."
            )
        if mask.shape not in self.shapes:
            advice = (
                f", or else the mesh's shape, {self._mesh.shape}"
                if self._mesh.cells is None
                else ""
            )
            raise ValueError(
                f"{what} is a mask of shape {mask.shape}, but must have one value for each cell of "
                f"ds.all_data(), {self.shapes[0]}{advice}. For a part of another container, use "
                "its cut_region or include_above."
            )
        chosen = np.flatnonzero(np.ma.filled(mask, False))
        return chosen if mask.ndim > 1 or self._order is None else self._order[chosen]

    @cached_property
    def _order(self) -> Ints | None:
        return order_of_all_data(self._dataset)


def as_container(dataset: WholeDataset, given: object, what: str) -> YTSelectionContainer:
    """Return the container for the argument `what`, which may be any kind of region of a mesh."""
    ds = dataset.ds
    _refuse_narrowed_grid(given, what)
    if isinstance(given, np.ndarray):
        leaves = Masks(dataset).leaves(given, what)
    elif isinstance(given, YTCoveringGrid) and _is_by_index(dataset, given):
        leaves = _block_of(dataset, given)
    else:
        return as_shape(ds, given, what)
    is_all = len(leaves) == dataset.problem.mesh.size
    return ds.all_data() if is_all else LeafContainer(dataset, leaves)


def as_shape(ds: Dataset, given: object, what: str) -> YTSelectionContainer:
    """Return the container for a region that needs no mesh. A covering grid gives its box."""
    if isinstance(given, np.ndarray):
        raise TypeError(
            f"{what} is an array, but a mask selects cells, and {ds} has no mesh. Pass a "
            "container, such as a sphere or a cut region."
        )
    _refuse_narrowed_grid(given, what)
    container = given if isinstance(given, YTCoveringGrid) else selection_of(given, what)
    require_own(ds, container, what)
    return _box_of(ds, container) if isinstance(container, YTCoveringGrid) else container


def with_source_container(ds: Dataset, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of a solve, with a container for any mask or grid that is the source."""
    if not isinstance(source := keywords.get("source"), np.ndarray | YTCoveringGrid):
        return dict(keywords)
    if is_snapshot(ds):
        return {**keywords, "source": as_shape(ds, source, "source")}
    # With a source, an output that yt has loaded only in part is not refused.
    options = FieldOptions.from_keywords({**keywords, "source": ds.all_data()})
    dataset = WholeDataset(ds, Settings(ds, options, is_provisional=True))
    return {**keywords, "source": as_container(dataset, source, "source")}


def _refuse_narrowed_grid(given: object, what: str) -> None:
    if isinstance(given, YTCoveringGrid) and yt_compat.is_narrowed_grid(given):
        raise ValueError(
            f"{what} is a covering grid with a data_source. For the cells that both have, pass "
            "ds.box(grid.left_edge, grid.right_edge, data_source=...) instead."
        )


def _is_by_index(dataset: WholeDataset, grid: YTCoveringGrid) -> bool:
    """Return whether a grid is a block of a stretched mesh's cells, whose edges yt has wrong."""
    grids = getattr(dataset.ds.index, "grids", [None])
    is_stretched = grid.ds.index is dataset.ds.index and hasattr(grids[0], "cell_widths")
    return is_stretched and grid.level == 0 and dataset.problem.mesh.cells is None


def _block_of(dataset: WholeDataset, grid: YTCoveringGrid) -> Ints:
    mesh, lines = dataset.problem.mesh, []
    first = np.asarray(grid.get_global_startindex() - grid.ds.domain_offset, np.int64)
    for axis, count in zip(dataset.settings.domain.axes.values(), mesh.shape, strict=True):
        line = first[axis] + np.arange(grid.ActiveDimensions[axis])
        is_kept = dataset.ds.periodicity[axis] | (line >= 0) & (line < count)
        lines.append(np.unique(line[is_kept] % count))
    return np.ravel_multi_index(np.ix_(*lines), mesh.shape).ravel()


def _box_of(ds: Dataset, grid: YTCoveringGrid) -> YTSelectionContainer:
    """Return the box that a grid covers, at most once round the domain."""
    start, stop, left, widths = (
        np.array(lengths.to_value("code_length"), float)
        for lengths in (ds.domain_left_edge, ds.domain_right_edge, grid.left_edge, grid.dds)
    )
    if not isinstance(grid, YTArbitraryGrid):
        # yt fills the grid from the nearest cells of its level. Its `dds` is the domain's width
        # along an axis with one cell.
        counts = ds.domain_dimensions * ds.relative_refinement(0, grid.level)
        widths = np.where(ds.domain_dimensions > 1, (stop - start) / counts, widths)
        left = start + widths * np.rint((left - start) / widths)
    right = left + widths * grid.ActiveDimensions
    is_whole = right - left > (1 - 1e-12) * (stop - start)
    wraps = np.array(ds.periodicity)
    left = np.where(wraps, np.where(is_whole, start, left), np.maximum(left, start))
    right = np.where(wraps, np.where(is_whole, stop, right), np.minimum(right, stop))
    right = np.where(np.abs(right - stop) < 1e-12 * (stop - start), stop, right)
    return ds.region((left + right) / 2, left, right)
