"""What the snapshots of Gadget-2, Gadget-4 and Arepo say.

Gadget-4 and Arepo repeat their parameters in the group Parameters, and their compile-time switches
in Config. Gadget-2 writes only a header (io.c:1005-1108), and so does any binary snapshot. yt's
class does not tell the codes apart, as it reads Arepo without the switch VORONOI as Gadget.

The sources read were Gadget-2.0.7, Gadget-4 of March 2024 and the public Arepo of January 2020.
Gadget-3 is not public, and is taken to be like Gadget-2.
"""

import math
from typing import NamedTuple

import numpy as np
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from . import gadget_family as family
from .gas_record import Reading
from .guesses import caution
from .parameters import Parameters
from .readings import in_cgs
from .record import Code
from .snapshot_record import (
    PLUMMER_TO_SUPPORT,
    SnapshotRecord,
    attributes,
    from_stored,
    numbered_types,
    spline_centre,
)

# In cgs: Gadget-4, src/data/constants.h:118; Arepo, src/main/allvars.h:419.
_G = 6.6738e-8
# Gadget-2.0.7, allvars.h:61.
_GADGET_2_G = 6.672e-8
# Gadget-4, src/data/constants.h:329; Arepo, src/main/allvars.h:92.
_GAS_SOFTENING_STEPS = 64
_GAS = "PartType0"


class _Run(NamedTuple):
    """A snapshot that has its parameters and switches."""

    ds: Dataset
    parameters: Parameters
    switches: Parameters
    is_arepo: bool


def _gadget(ds: Dataset, parameters: Parameters) -> SnapshotRecord:
    is_arepo = "SofteningTypeOfPartType0" in parameters or "Arepo" in ds.__class__.__name__
    is_gadget_4 = "SofteningClassOfPartType0" in parameters
    record = family.start_record(ds, "Arepo" if is_arepo else "Gadget" + "-4" * is_gadget_4)
    a, units = family.expansion_factor(ds, parameters), family.units_in_parameters(ds, parameters)
    g = family.g_in_parameters(parameters, units, _G if is_arepo or is_gadget_4 else _GADGET_2_G)
    family.settle_units(ds, record, a, units, g)
    is_comoving = bool(parameters.number("ComovingIntegrationOn", ds.cosmological_simulation))
    if units is not None and "ComovingIntegrationOn" in parameters:
        record.hubble_rate = _hubble_rate(ds, parameters, units, a) if is_comoving else 0.0
    if "PeriodicBoundariesOn" in parameters:
        record.periodic = [bool(parameters.number("PeriodicBoundariesOn"))] * 3
    if is_arepo or is_gadget_4:
        switches = attributes(ds, "Config")
        run = _Run(ds, parameters, Parameters(switches or {}, " in Config"), is_arepo)
        if switches is not None:
            _read_box(run, record)
            _read_physics(run, record)
        _read_softenings(run, record, a if is_comoving else None)
    elif is_comoving:
        record.own_term = family.lattice_term
    if is_arepo:
        record.own_term = spline_centre  # src/gravity/accel.c:279
    family.remark_on_background(record, is_comoving, bool(parameters.number("OmegaLambda", 0)))
    return record


def _hubble_rate(
    ds: Dataset, parameters: Parameters, units: family.RunUnits, a: float
) -> float | None:
    """Return H in 1/s. Gadget-4 records H₀ in its own units, and may then have h = 1."""
    if not all(name in parameters for name in ("Omega0", "OmegaLambda", "HubbleParam")):
        return None
    today = parameters.number("Hubble", 0) * units.velocity / units.length
    today = today or 100 * parameters.number("HubbleParam") * in_cgs(ds, "km/s/Mpc")
    matter, dark = parameters.number("Omega0"), parameters.number("OmegaLambda")
    return today * (matter / a**3 + (1 - matter - dark) / a**2 + dark) ** 0.5


def _read_box(run: _Run, record: SnapshotRecord) -> None:
    switches = run.switches
    if run.is_arepo:
        # src/io/parameters.c:753-763 and src/init/begrun.c:168
        periodic = ["GRAVITY_NOT_PERIODIC" not in switches] * 3
        stretches = [_switch(run, f"LONG_{axis}", 1) for axis in "XYZ"]
    else:
        # src/data/dtypes.h:389-447 and Template-Config.sh:15-18
        open_axis = _switch(run, "GRAVITY_TALLBOX", -1)
        periodic = ["PERIODIC" in switches and axis != open_axis for axis in range(3)]
        stretches = [2 ** -_switch(run, f"LONG_{axis}_BITS", 0) for axis in "XYZ"]
    record.periodic, record.boundary_reason = periodic, ""
    if record.periods is not None:
        record.periods = np.multiply(record.periods, stretches).tolist()


def _switch(run: _Run, name: str, default: float) -> float:
    """Return a switch's value, which may be written as a quotient in brackets."""
    if name not in run.switches:
        return default
    top, _, bottom = "".join(run.switches.words(name)).strip("()").partition("/")
    parts = (Parameters({name: part}, " in Config").number(name) for part in (top, bottom or 1))
    return next(parts) / next(parts)


def _read_physics(run: _Run, record: SnapshotRecord) -> None:
    """Read the switches of each code's Template-Config.sh that bear on gravity or the heat."""
    switches = run.switches
    record.remark("SELFGRAVITY" not in switches, "the run had no self-gravity")
    record.remark("NO_GAS_SELFGRAVITY" in switches, "the gas did not attract")
    # Arepo adds it to the stored potential (src/gravity/grav_external.c:100); Gadget-4 does not.
    external = ("EXTERNALGRAVITY", "STATICNFW", "STATICISO", "STATICHQ")
    if any(name in switches for name in external):
        record.left_out.append("the run's external potential")
        record.remark(run.is_arepo, "it includes an external potential")
    record.gas.gamma = 1 if "ISOTHERM_EQS" in switches else _switch(run, "GAMMA", 5 / 3)
    if "CELL_CENTER_GRAVITY" in switches and _GAS in run.ds.particle_types_raw:
        # src/gravity/forcetree.c:398
        if (_GAS, "CenterOfMass") in run.ds.field_list:
            record.centres[_GAS] = _GAS, "CenterOfMass"
        else:
            caution(
                run.ds,
                "Arepo put each cell's mass at its centre of mass, which this snapshot lacks "
                "(OUTPUT_CENTER_OF_MASS writes it). The mass is put at the cell's Coordinates.",
            )


def _read_softenings(run: _Run, record: SnapshotRecord, a: float | None) -> None:
    """Follow `set_softenings`, with `a` None unless the run is comoving.

    See Gadget-4, src/gravtree/gravtree_build.cc:590-617, and Arepo,
    src/gravity/grav_softening.c:55-96.
    """
    word, parameters = "Type" if run.is_arepo else "Class", run.parameters
    by_mass = run.switches.word("INDIVIDUAL_GRAVITY_SOFTENING").strip("()").split("+")
    mask = sum(int(float(term)) for term in by_mass if term)
    for kind, number in numbered_types(run.ds).items():
        if run.is_arepo and (stored := (kind, "Softenings")) in run.ds.field_list:
            # These are support radii already (src/io/io_fields.c:134).
            record.support_radii[kind] = from_stored([stored], lambda radii: radii)
        elif kind == _GAS and "AdaptiveHydroSofteningSpacing" in parameters:
            # It is read only with ADAPTIVE_HYDRO_SOFTENING (Gadget-4, src/data/allvars.cc:142).
            if (reading := _adaptive_radii(run)) is not None:
                record.support_radii[kind] = reading
            else:
                record.softening_gaps[kind] = "it follows sizes that the snapshot does not give"
        elif mask >> number & 1:
            record.softening_gaps[kind] = "the run chose it by each particle's initial mass"
        elif (entry := f"Softening{word}OfPartType{number}") in parameters:
            row = int(parameters.number(entry))
            length = parameters.number(f"SofteningComoving{word}{row}")
            if a is not None:
                length = min(length, parameters.number(f"SofteningMaxPhys{word}{row}") / a)
            record.support_radii[kind] = PLUMMER_TO_SUPPORT * length


def _adaptive_radii(run: _Run) -> Reading | None:
    """Return the gas's softening: a multiple of its size, rounded to a geometric series.

    See Gadget-4, src/data/simparticles.h:419-430, and Arepo, src/gravity/grav_softening.c:106-117.
    """
    factor = run.parameters.number("GasSoftFactor")
    least = PLUMMER_TO_SUPPORT * run.parameters.number("MinimumComovingHydroSoftening")
    spacing = run.parameters.number("AdaptiveHydroSofteningSpacing")

    def rounded(sizes: Floats) -> Floats:
        steps = np.log(np.maximum(factor * sizes / least, 1)) / math.log(spacing)
        return least * spacing ** np.minimum(np.floor(steps + 0.5), _GAS_SOFTENING_STEPS - 1)

    def of_cells(masses: Floats, densities: Floats) -> Floats:
        return rounded(np.cbrt(3 * masses / (4 * math.pi * densities)))

    names = ("Masses", "Density") if run.is_arepo else ("SmoothingLength",)
    fields = [(_GAS, name) for name in names]
    is_flat = run.is_arepo and ("TWODIMS" in run.switches or "ONEDIMS" in run.switches)
    if is_flat or not all(field in run.ds.field_list for field in fields):
        return None
    return from_stored(fields, of_cells if run.is_arepo else rounded)


CODES = [
    Code(
        "Gadget",
        ("GadgetDataset",),
        _gadget,
        native=(("all", "Potential"),),
        to_write_native="compile it with OUTPUTPOTENTIAL, or Gadget-4 with OUTPUT_POTENTIAL",
        knows_periodicity=False,
    )
]
