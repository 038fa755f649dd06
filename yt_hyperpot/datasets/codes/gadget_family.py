"""What Gadget and its descendants, Arepo and GIZMO, have in common: header, units and G.

Lengths are comoving, and lengths and masses carry 1/h. A stored velocity is the peculiar one over
√a (Gadget-2.0.7, io.c:241; GIZMO, io.c:246). A stored potential is a sum over comoving distances,
and so a times the proper one (Gadget-4, src/io/snap_io.cc:161; Arepo, src/io/io_fields.c:535).
"""

import math
from typing import NamedTuple

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.frontends.gadget.definitions import gadget_ptype_specs

from ..._typing import Floats
from .guesses import caution
from .parameters import Parameters
from .readings import in_cgs
from .snapshot_record import SnapshotRecord, from_stored, numbered_types, scale_factor

# yt's velocity unit if it is given none, in cm/s (frontends/gadget/data_structures.py,
# `_set_code_unit_attributes`). Its length is then 1 kpc, and its mass 1e10 Msun.
_YTS_VELOCITY = 1e5
# The codes and yt differ in the last digits of the parsec and of the solar mass.
_SAME_UNIT = 1e-3
# The potential of a unit mass in a unit cube from its own images (Gadget-2.0.7, potential.c:253).
_LATTICE_CONSTANT = 2.8372975


class RunUnits(NamedTuple):
    """A run's units in cgs, with h put in. The length is comoving."""

    length: float
    mass: float
    velocity: float


def start_record(ds: Dataset, name: str) -> SnapshotRecord:
    """Return a record with what the header says: the box and the numbers of particles."""
    record, header = SnapshotRecord(code_name=name), ds.parameters
    if box := float(np.ravel(header["BoxSize"])[0]):
        record.periods = [box] * 3
    else:
        record.periodic, record.boundary_reason = [False] * 3, "the snapshot has no box"
    numbers, names = numbered_types(ds), ("NumPart_Total", "NumPart_Total_HighWord")
    if "Nall" in header:  # yt's names for a binary file's (frontends/gadget/definitions.py)
        numbers = {kind: n for n, kind in enumerate(gadget_ptype_specs["default"])}
        names = "Nall", "NallHW"
    if names[0] in header:
        low = np.ravel(header[names[0]]).tolist()
        high = np.ravel(header.get(names[1], [0] * len(low))).tolist()
        record.counts = {kind: int(low[n]) + (int(high[n]) << 32) for kind, n in numbers.items()}
    return record


def expansion_factor(ds: Dataset, parameters: Parameters) -> float:
    """Return the run's own a. yt takes a run for comoving only if it has a Λ."""
    if "ComovingIntegrationOn" not in parameters:
        return scale_factor(ds)
    return parameters.number("Time") if parameters.number("ComovingIntegrationOn") else 1.0


def units_in_parameters(ds: Dataset, parameters: Parameters) -> RunUnits | None:
    """Return the units that Gadget-4 and Arepo copy from the parameter file, if they are there."""
    names = ("UnitLength_in_cm", "UnitMass_in_g", "UnitVelocity_in_cm_per_s")
    if not all(name in parameters for name in names):
        return None
    length, mass, velocity = map(parameters.number, names)
    has_h = ds.cosmological_simulation or parameters.number("ComovingIntegrationOn", 0)
    h = (parameters.number("HubbleParam", 1) or 1) if has_h else 1
    return RunUnits(length / h, mass / h, velocity)


def g_in_parameters(parameters: Parameters, units: RunUnits | None, cgs: float) -> float | None:
    """Return G in the run's units: the one that it was given, or else the code's constant `cgs`."""
    if fixed := parameters.number("GravityConstantInternal", 0):
        return fixed
    return None if units is None else cgs * units.mass / (units.length * units.velocity**2)


def settle_units(
    ds: Dataset, record: SnapshotRecord, a: float, units: RunUnits | None, g: float | None
) -> None:
    """Note G, and the units of the stored velocities, heat and potential.

    `g` is in the run's units. It is converted with yt's length and mass, right or wrong, so that
    the potential of yt's masses at yt's positions is the run's.
    """
    velocity = _velocity_unit(ds, a, units)
    record.set_g(ds, g, in_cgs(ds, "code_length") * velocity**2 / (in_cgs(ds, "code_mass") * a))
    record.particle_velocity_unit = velocity * math.sqrt(a)
    record.native_unit = velocity**2 / a
    # yt's unit for the heat is (km/s)², whatever its velocity unit is.
    for gas in ("PartType0", "Gas"):
        if (heat := (gas, "InternalEnergy")) in ds.field_list:
            record.specific_heat = from_stored([heat], lambda stored: stored * velocity**2)
    if units is not None:
        _check_units(ds, a, units)
    elif g is None and _has_default_units(ds):
        record.G_doubt = (
            "The snapshot records neither G nor its units, so G is the physical constant in yt's "
            "default units of kpc, 1e10 Msun and km/s. If the run had others, give them to yt.load "
            "as unit_base."
        )


def lattice_term(masses: Floats, softenings: Floats, mean_density: float) -> Floats:
    """Return what Gadget-2 and GIZMO add in a comoving, periodic run.

    See Gadget-2.0.7, potential.c:251-254, and GIZMO, gravity/gravtree.c:503.
    """
    return -_LATTICE_CONSTANT * np.cbrt(masses**2 * mean_density)


def remark_on_background(record: SnapshotRecord, is_comoving: bool, has_lambda: bool) -> None:
    """Note the terms in r² that the codes add in open space (Gadget-2.0.7, potential.c:306-332)."""
    is_open = record.periodic is not None and not any(record.periodic)
    record.remark(is_open and is_comoving, "it has a term in r² for the mean density")
    record.remark(is_open and has_lambda and not is_comoving, "it has a term in r² for Λ")


def _velocity_unit(ds: Dataset, a: float, units: RunUnits | None) -> float:
    """Return the file's velocity unit in cm/s, unless the user has given yt another."""
    stored = in_cgs(ds, "code_velocity")
    plain = stored / math.sqrt(scale_factor(ds))
    if units is not None and any(math.isclose(plain, v) for v in (_YTS_VELOCITY, units.velocity)):
        return units.velocity
    return stored / math.sqrt(a)


def _check_units(ds: Dataset, a: float, units: RunUnits) -> None:
    true = (units.length * a, units.mass, units.velocity * math.sqrt(a))
    taken = (in_cgs(ds, f"code_{kind}") for kind in RunUnits._fields)
    if all(math.isclose(*pair, rel_tol=_SAME_UNIT) for pair in zip(true, taken, strict=True)):
        return
    yts_a, yts_h = scale_factor(ds), ds.hubble_constant if ds.cosmological_simulation else 1
    caution(
        ds,
        "yt does not have the units that the snapshot records, so its lengths, masses or "
        "velocities are not the physical ones, and nor are accelerations and energies. Load it "
        f"with unit_base={{'UnitLength_in_cm': {true[0] * yts_h / yts_a:.7g}, 'UnitMass_in_g': "
        f"{true[1] * yts_h:.7g}, 'UnitVelocity_in_cm_per_s': {true[2] / math.sqrt(yts_a):.7g}}}.",
    )


def _has_default_units(ds: Dataset) -> bool:
    length, mass = ("kpccm/h", "Msun/h") if ds.cosmological_simulation else ("kpc", "Msun")
    return math.isclose(in_cgs(ds, "code_length"), in_cgs(ds, length)) and math.isclose(
        in_cgs(ds, "code_mass"), 1e10 * in_cgs(ds, mass)
    )
