"""What GAMER records. Its source is gamer-project/gamer at 8979ef12e."""

import math

from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools
from ..particle_types import massive_types
from .gas_record import GasRecord
from .parameters import Parameters
from .readings import in_cgs, less, on_disk, total
from .record import CODE_G, Code, Record
from .stored_gas import GasNames, StoredGas

_BOLTZMANN, _HYDROGEN_MASS = 1.38064852e-16, 1.007825 * 1.660539040e-24  # PhysicalConstant.h:33, 66
_IDEAL, _ISOTHERMAL, _COSMIC_RAYS = 1, 2, 5  # include/Macro.h:105-109
# The magnetic energy is B²/2 (src/Model_Hydro/CPU_Hydro/CPU_Shared_FluUtility.cpp:259).
_VARIABLES = GasNames(
    "Dens", momentum="Mom{}", magnetic="CCMag{}", pressure="Pres", energy="Engy", labels="XYZ"
)


def require_proper_gamer(parameters: Parameters) -> None:
    """Refuse a comoving run, by GAMER's parameters."""
    if parameters.number("Comoving", 0):
        raise ValueError(
            "yt gives a comoving GAMER run's lengths and densities as if they were proper, so its "
            "potential would be off by a power of the expansion factor. Call hp.Solver.from_cells "
            "on proper values."
        )


def _gamer(ds: Dataset, parameters: Parameters) -> Record:
    require_proper_gamer(parameters)
    record = Record(has_units=bool(parameters.number("Opt__Unit", 0)), gas=_gas(ds, parameters))
    if ("io", "ParType") in ds.field_list:
        record.counts_as_mass["io"] = _is_massive
    if not parameters.number("Gravity", 0):
        return record
    record.G = ds.quan(parameters.number("NewtonG"), CODE_G)
    record.periodic = [parameters.number("Opt__BC_Pot") == 1] * 3  # include/Typedef.h:356
    record.particles = massive_types(ds) if parameters.number("MassiveParticles", 1) else ()
    # Before format 2418, Opt__GravityType was 1 for self-gravity, 2 for an external acceleration
    # and 3 for both (include/Typedef.h:282-285 before commit c2b51d346).
    former = parameters.number("Opt__GravityType", 1)
    for name in ("Opt__ExtPot", "Opt__ExternalPot"):
        record.remark(parameters.number(name, 0), f"{name} adds an external potential")
    record.remark(
        parameters.number("Opt__ExtAcc", 0), "the external field of Opt__ExtAcc is not in it"
    )
    record.remark(former in (2, 3), "the external field of Opt__GravityType is not in it")
    record.remark(former in (0, 2), "Opt__GravityType turns self-gravity off")
    record.remark(not parameters.number("Opt__SelfGravity", 1), "Opt__SelfGravity is off")
    has_extra_mass = parameters.number("Opt__GravityExtraMass", 0)
    record.remark(has_extra_mass, "Opt__GravityExtraMass adds mass")
    record.leave_out(has_extra_mass, "the mass that Opt__GravityExtraMass adds")
    return record


def _is_massive(data: YTDataContainer, kind: str) -> Bools:
    # Type 0 is a tracer, which src/Particle/Par_MassAssignment.cpp:214 skips whatever its mass.
    return data[kind, "ParType"].d != 0


def _gas(ds: Dataset, parameters: Parameters) -> GasRecord:
    if parameters.word("Model") != "hydro":
        return GasRecord()
    if parameters.number("SRHydrodynamics", 0):
        doubt = "The run is relativistic, but its energies are summed as Newtonian ones."
        return GasRecord(doubts={"motion": doubt})
    variables, kind = StoredGas(ds, _VARIABLES), parameters.number("EoS", _IDEAL)
    gas = variables.record()
    # Gamma is left at the largest double where it is unused (src/Init/Init_Load_Parameter.cpp:320).
    if kind == _ISOTHERMAL:
        gas.gamma, gas.default_gamma = 1, float(ds.gamma)
        gas.sound_speed = _sound_speed(ds, parameters)
    elif kind not in (_IDEAL, _COSMIC_RAYS):
        gas.gamma, gas.default_gamma = 5 / 3, float(ds.gamma)
        gas.gamma_doubt = f"though the gas is not ideal (EoS = {kind:g})"
    if (rays := on_disk(ds, "gamer", "CRay")) and (heat := gas.readings.get("heat")):
        gas.readings["heat"] = less(heat, total(rays, variables.energy_unit))
        gas.doubt_heat("The energy and pressure of the cosmic rays are left out.")
    return gas


def _sound_speed(ds: Dataset, parameters: Parameters) -> float:
    """Return the isothermal sound speed in cm/s (src/EoS/Isothermal/CPU_EoS_Isothermal.cpp:52)."""
    square = parameters.number("IsoTemp") / parameters.number("MolecularWeight")
    if not parameters.number("Opt__Unit", 0):
        return math.sqrt(square) * in_cgs(ds, "code_velocity")
    return math.sqrt(square * _BOLTZMANN / parameters.number("MuNorm", _HYDROGEN_MASS))


CODES = [
    Code(
        "GAMER",
        ("GAMERDataset",),
        _gamer,
        (("gamer", "Pote"),),
        to_write_native="build with GRAVITY, and set OPT__OUTPUT_POT 1",
        is_scale_free=True,
    ),
]
