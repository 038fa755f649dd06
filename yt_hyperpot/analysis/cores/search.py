"""Search a dataset for the wells of its potential, or for the peaks of a field."""

import numbers
from typing import NamedTuple

import numpy as np
from unyt import Unit
from yt.utilities.logger import ytLogger

from ..._typing import Floats
from ...core.inputs import require_finite
from ...core.quantities import POTENTIAL
from ...core.units import G_CGS, Measured
from ...datasets._types import FieldName
from ...datasets.density_field import cell_field
from ...datasets.results import ResultStore
from ...datasets.whole_dataset import WholeDataset
from ...runtime.memory import require_memory
from .wells import ROUNDING, Wells, faces_of, find_wells

# The faces, the basins and the sorting of the cores' cells, if every cell is in one.
_BYTES_PER_CELL = 100


class Search(NamedTuple):
    """The cores that one search found."""

    dataset: WholeDataset
    wells: Wells
    levels: Floats
    """The value in each of the wells' cells: ψ, or minus the field."""
    field: FieldName | None
    units: Unit | str
    min_cells: int


def search(results: ResultStore, min_cells: int, field: FieldName | str | None) -> Search:
    """Return the wells of ψ, or else the peaks of a field."""
    if isinstance(min_cells, bool) or not isinstance(min_cells, numbers.Integral):
        raise TypeError(f"min_cells must be a whole number, such as 27, not {min_cells!r}.")
    if min_cells < 1:
        raise ValueError(f"min_cells must be at least 1, not {min_cells}.")
    dataset = results.dataset
    name, units = None, "erg/g"
    if field is not None:
        name, units = cell_field(dataset.ds, field, "field", "dens")
    mesh = dataset.problem.mesh
    require_memory(_BYTES_PER_CELL * mesh.size, f"Finding the cores of {mesh.size:,} cells")
    if name is None:
        values = results.on_leaves(POTENTIAL)[0]
        largest = float(np.abs(values).max())
        noise = ROUNDING * max(largest, _cancelled_potential(results))
    else:
        values = np.asarray(dataset.cells.read(dataset.ds, name, units), float)
        require_finite(Measured(values, None, None, f"The field {name}"), mesh)
        values, noise = -values.ravel(), 0.0
    wells = find_wells(values, faces_of(dataset.problem, dataset.locator), int(min_cells), noise)
    if name is None:
        _warn_of_shallow_wells(dataset, wells.barriers / largest)
    return Search(dataset, wells, values[wells.cells], name, units, int(min_cells))


def _cancelled_potential(results: ResultStore) -> float:
    """Return the size in erg/g of the ψ that a periodic box loses with its mean density, or 0.

    Its rounding stays, and is all of the ψ of a uniform box.
    """
    problem, settings = results.dataset.problem, results.settings
    if results.source is not None or not all(problem.periodic):
        return 0.0
    mesh, density = problem.mesh, np.abs(results.dataset.body().density)
    mean = np.average(density, weights=np.broadcast_to(mesh.volumes(), mesh.shape))
    area = max(problem.periods) ** (2 - problem.thin) * settings.centimetres**2
    return float(settings.G.value.to(G_CGS)) * float(mean) * settings.per_volume * area


def _warn_of_shallow_wells(dataset: WholeDataset, relative_depths: Floats) -> None:
    tolerance = dataset.problem.tolerance
    if count := np.count_nonzero(relative_depths < tolerance):
        ytLogger.warning(
            "%s: %d of the %d cores are shallower than the error that tolerance=%g allows in the "
            "potential, and may not be real. A smaller tolerance would tell.",
            *(dataset.ds, count, len(relative_depths), tolerance),
        )
