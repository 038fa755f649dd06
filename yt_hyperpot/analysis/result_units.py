"""Give units to the answers about a dataset."""

from typing import NamedTuple

import astropy.units
from yt.data_objects.static_output import Dataset

from .._typing import Floats
from ..core.units import ENERGY_CGS, AnyQuantity
from ..datasets.space import Space


class ResultUnits(NamedTuple):
    """The units of a dataset's answers: unyt's in its unit system, or astropy's in cgs."""

    ds: Dataset
    settings: Space
    is_astropy: bool = False

    def quantity(self, values: Floats | float, cgs: str) -> AnyQuantity:
        """Return values that are in the unit `cgs` as a quantity."""
        if self.is_astropy:
            return astropy.units.Quantity(values, cgs)
        ds = self.ds
        given = ds.arr(values, cgs) if getattr(values, "ndim", 0) else ds.quan(float(values), cgs)
        # By name: a unit system's own units know none of this dataset's code units.
        return given.to(str(ds.unit_system[given.units.dimensions]))

    def energy(self, value: float) -> AnyQuantity:
        """Return an energy in erg, per centimetre of each infinite axis, as a quantity."""
        infinite_axes = self.settings.one_cell_problem.kernel.infinite
        return self.quantity(value, ENERGY_CGS[infinite_axes])
