"""Number a mesh's cells on the lattices of their levels, so that yt can reload it as a mesh."""

from pathlib import Path

import h5py
import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Ints
from ..datasets.saved_mesh import INDEX_FIELDS, LEVEL_FIELD
from ..datasets.selections import order_of_all_data
from ..datasets.whole_dataset import WholeDataset
from ..mesh import Axis


def add_mesh(dataset: WholeDataset, path: Path) -> None:
    """Add each cell's level and indices to a file that `ds.all_data()` was saved in."""
    ds, domain, mesh = dataset.ds, dataset.settings.domain, dataset.problem.mesh
    is_stretched = hasattr(getattr(ds.index, "grids", [None])[0], "cell_widths")
    rows, order = mesh.intervals(), order_of_all_data(dataset)
    if is_stretched:
        levels = dataset.cells.levels().ravel().astype(np.int64)
    else:
        # yt's own levels may be more than a factor of 2 apart.
        root = domain.cell_width(domain.axes[mesh.names[0]], 1)
        levels = np.rint(np.log2(root / mesh.axes[0].widths)).astype(np.int64)[rows[0]]
    indices = np.zeros((3, mesh.size), np.int64)
    for axis, number, row in zip(mesh.axes, domain.axes.values(), rows, strict=True):
        own = _indices(axis, row, levels, int(domain.root_cells[number]))
        if own is None or (levels.any() and number >= len(mesh.axes)):
            ytLogger.warning(
                "The mesh is not refined by powers of 2 along all its axes alike, so yt reloads it "
                "as a list of cells. Read the file with all_data(), and select by the coordinates."
            )
            return
        indices[number] = own
    with h5py.File(path, "r+") as file:
        for name, values in zip((LEVEL_FIELD, *INDEX_FIELDS), (levels, *indices), strict=True):
            values = values if order is None else values[order]
            column = file["grid"].create_dataset(
                name, data=values, compression="gzip", shuffle=True
            )
            column.attrs["units"] = ""
        file.attrs["yt_hyperpot_mesh_axes"] = ",".join(ds.coordinates.axis_order)
        file.attrs["yt_hyperpot_mesh_dimensionality"] = int(ds.dimensionality)
        file.attrs["yt_hyperpot_mesh_stretched"] = int(is_stretched)


def _indices(axis: Axis, row: Ints, levels: Ints, root_cells: int) -> Ints | None:
    """Return each cell's index along an axis, or None if halving root cells cannot give them."""
    finest, level_of = int(levels.max()), np.full(len(axis), -1)
    level_of[row] = levels
    if levels.min() < 0 or (level_of[row] != levels).any():
        return None
    # Each face's place in cells of the finest level follows from that of a face below it.
    places, starts = {float(axis.low.min()): 0}, np.zeros(len(axis), np.int64)
    for interval in np.argsort(axis.low).tolist():
        if level_of[interval] < 0:
            continue
        start, width = places.get(axis.low[interval]), 1 << (finest - int(level_of[interval]))
        if start is None or start % width:
            return None
        if places.setdefault(axis.high[interval], start + width) != start + width:
            return None
        starts[interval] = start // width
    return starts[row] if max(places.values()) == root_cells << finest else None
