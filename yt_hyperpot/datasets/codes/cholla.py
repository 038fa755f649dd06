"""What Cholla records. Its source is cholla-hydro/cholla at 8478c9ed, under src."""

from pathlib import Path

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from .gas_record import GasRecord
from .parameters import Parameters
from .readings import less, on_disk, total
from .record import CODE_G, Code, Record, physical_constant
from .stored_gas import YTS_GAMMA, GasNames, StoredGas

_BUILT_IN_G = 4.49451e-18  # In kpc, solar masses and kyr (global/global.h:29).
_POTENTIAL = ("cholla", "grav_potential")
_VARIABLES = GasNames("density", momentum="momentum_{}", energy="Energy", labels="xyz")


def require_proper_cholla(parameters: Parameters) -> None:
    """Refuse a cosmological run, by Cholla's header (io/io.cpp:667-672)."""
    if "Current_a" in parameters or "Current_z" in parameters:
        raise ValueError(
            "This is a cosmological Cholla run, whose comoving lengths and densities yt gives as "
            "if they were proper, so its potential would be off by a power of the expansion "
            "factor. Call hp.potential on proper values."
        )


def _cholla(ds: Dataset, parameters: Parameters) -> Record:
    require_proper_cholla(parameters)
    record = Record(ds.quan(_BUILT_IN_G, CODE_G), gas=_gas(ds, parameters))
    has_units = all(f"{kind}_unit" in parameters for kind in ("length", "mass", "time"))
    is_rescaled = abs(float((record.G / physical_constant(ds)).to("")) - 1) > 0.01
    if _has_g_of_one(ds):
        record.G = ds.quan(1.0, CODE_G)
        record.G_doubt = (
            "The stored potential is far too deep for Cholla's built-in G, so G is taken to be 1 "
            "in code units, as in the set-up Spherical_Overdensity_3D."
        )
    elif not (has_units or ds.units_override):
        record.G_doubt = (
            "The file has no units, so yt labels its numbers as cm, g and s. G is taken to be "
            "Cholla's own, for kpc, solar masses and kyr; units_override can set those."
        )
    elif is_rescaled or _POTENTIAL not in ds.field_list:
        # The built-in G is 0.1% below the physical one, and holds only for Cholla's own units.
        record.G = None
    output = Path(ds.parameter_filename)
    # particles/io_particles.cpp:760.
    files = (f"{output.name.split('.')[0]}_particles.h5{end}" for end in ("", ".0"))
    record.leave_out(
        any(output.with_name(name).exists() for name in files),
        "the particles in the file beside it, which yt does not read",
    )
    return record


def _has_g_of_one(ds: Dataset) -> bool:
    """Return whether the run set G = 1 (gravity/grav3D.cpp:77), which its header does not show."""
    import h5py

    if _POTENTIAL not in ds.field_list:
        return False
    with h5py.File(ds.parameter_filename, "r") as file:
        line = (slice(None), *(count // 2 for count in file["density"].shape[1:]))
        depth, density = np.ptp(file["grav_potential"][line]), file["density"][line].max()
    # The depth is of the order of GρL², and the two values of G are 17 decades apart.
    return bool(depth > 1e-6 * density * float(ds.domain_width.d.max()) ** 2 > 0)


def _gas(ds: Dataset, parameters: Parameters) -> GasRecord:
    variables = StoredGas(ds, _VARIABLES)
    gas = variables.record()
    gas.default_gamma = None if "gamma" in parameters else YTS_GAMMA
    if len(on_disk(ds, "cholla", "magnetic_x", "magnetic_y", "magnetic_z")) == 3:
        places = (("index", axis) for axis in "xyz")
        magnetic = gas.readings["magnetic"] = variables.energy_reading(_magnetic_energy, *places)
        if heat := gas.readings.get("heat"):
            gas.readings["heat"] = less(heat, magnetic)
    if dual := on_disk(ds, "cholla", "GasEnergy"):
        gas.readings |= {"heat": total(dual, variables.energy_unit), "pressure": None}
    return gas


def _magnetic_energy(data: YTDataContainer) -> Floats:
    """Return B²/2 in a container's cells (utils/mhd_utilities.h:75), in code units.

    B is stored on the faces (io/io.cpp:1484-1489), in arrays whose shape yt cannot read.
    """
    import h5py

    ds, counts = data.ds, np.asarray(data.ds.domain_dimensions, int)
    cells = []
    for axis, name in enumerate("xyz"):
        fraction = (data["index", name] - ds.domain_left_edge[axis]) / ds.domain_width[axis]
        cells.append((fraction.to_value("") * counts[axis]).astype(int).clip(0, counts[axis] - 1))
    energy = np.zeros(cells[0].shape)
    with h5py.File(ds.parameter_filename, "r") as file:
        for axis, name in enumerate("xyz"):
            faces, upper = file[f"magnetic_{name}"][:].astype(float), list(cells)
            upper[axis] = cells[axis] + (faces.shape[axis] - counts[axis])
            energy += (faces[tuple(cells)] + faces[tuple(upper)]) ** 2 / 8
    return energy


CODES = [
    Code(
        "Cholla",
        ("ChollaDataset",),
        _cholla,
        (_POTENTIAL,),
        "code_length**2/code_time**2",
        "build with GRAVITY and OUTPUT_POTENTIAL",
        knows_periodicity=False,
    ),
]
