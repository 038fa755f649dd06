"""What the Parthenon codes record. Paths are in parthenon-hpc-lab/athenapk at 33a75d5.

AthenaPK has no self-gravity. Other codes on Parthenon name their own variables and parameters.
"""

from yt.data_objects.static_output import Dataset

from .. import yt_compat
from .guesses import follow_the_mesh
from .parameters import Parameters
from .record import Code, Record
from .stored_gas import GasNames, StoredGas, yts_gamma

# The new and old names in yt's frontends/parthenon/fields.py.
# The magnetic energy is B²/2: src/eos/adiabatic_glmmhd.hpp:114.
_NAMES = GasNames(
    "prim_density cons_density Density",
    "prim_velocity_{} Velocity{}",
    "cons_momentum_density_{} MomentumDensity{}",
    "prim_magnetic_field_{} cons_magnetic_field_{} MagneticField{}",
    "prim_pressure Pressure",
    "cons_total_energy_density TotalEnergyDensity",
)


def _parthenon(ds: Dataset, parameters: Parameters) -> Record:
    record = Record(particles=(), gas=StoredGas(ds, _NAMES).record())
    # src/hydro/hydro.cpp:489
    if "Hydro/AdiabaticIndex" not in parameters and "gamma" not in parameters:
        record.gas.default_gamma = yts_gamma(ds)
    # Each unit is written even if it was left at 1 (src/units.hpp:63-68), so one other value
    # shows that the run has them all.
    units = [parameters.number(f"Hydro/code_{kind}_cgs", 1) for kind in ("length", "mass", "time")]
    record.has_units = set(units) != {1}
    info = Parameters(yt_compat.hdf5_attributes(ds, "Info"))
    faces = info.words("BoundaryConditions")[: 2 * ds.dimensionality]
    follow_the_mesh(ds, record, ds.periodicity, "reflecting" in faces)
    return record


CODES = [Code("Parthenon", ("ParthenonDataset",), _parthenon, is_scale_free=True)]
