"""The option `thickness` on a dataset."""

import numpy as np
from yt.data_objects.static_output import Dataset

from ..core.options import Options
from ..core.thickness import LengthUnit, Thickness
from ..mesh import Axis, Mesh
from .domain import Domain

# Along each axis, the most cells at which a function is tried before any is read.
_MOST_TRIED = 512


def read_thickness(ds: Dataset, options: Options, centimetres: float) -> Thickness | None:
    """Return the option in code units, whose size is `centimetres`."""
    if options.thickness is None:
        return None
    unit = LengthUnit(ds.quan(1.0, "code_length").units, centimetres)
    return Thickness.read(options.thickness, options.profile, unit)


def root_cells(ds: Dataset, domain: Domain) -> Mesh:
    """Return the domain's coarsest cells, or fewer that are larger, without reading any."""
    axes = []
    stretched = [grid for grid in getattr(ds.index, "grids", ()) if hasattr(grid, "cell_widths")]
    for name, number in domain.axes.items():
        edges = np.linspace(*domain.ends(number), domain.root_cells[number] + 1)
        if stretched:
            start = float(stretched[0].LeftEdge.to_value("code_length")[number])
            edges = start + np.append(0, np.cumsum(np.asarray(stretched[0].cell_widths[number])))
        chosen = np.unique(np.linspace(0, len(edges) - 2, _MOST_TRIED).astype(int))
        depths = np.zeros(len(chosen), np.intc)
        axes.append(Axis(name, edges[chosen], edges[chosen + 1], depths, (edges[0], edges[-1])))
    return Mesh(domain.geometry, tuple(axes))
