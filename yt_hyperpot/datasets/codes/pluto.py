"""What PLUTO records. It has no self-gravity. Paths are in version 4.3 (black-hole-group/pluto)."""

from pathlib import Path

from yt.data_objects.static_output import Dataset

from .. import yt_compat
from .gas_record import GasRecord
from .guesses import DUST, caution, follow_the_mesh, g_in_run_units, guess_physical_g
from .idefix import read_faces, read_idefix
from .input_files import beside, read_sections
from .parameters import Parameters
from .pluto_sources import UNITS, Sources
from .record import Code, Record
from .recorded_shear import RecordedShear
from .stored_gas import GasNames, StoredGas

# Src/var_names.c:33-44, and for Chombo's checkpoints Src/Chombo/PatchPluto.cpp:315-325.
# The magnetic energy is B²/2: Src/MHD/mappers.c:58-60.
_PRIMITIVE = GasNames("rho", "vx{}", magnetic="Bx{}", pressure="prs")
CONSERVED = GasNames(
    "Density",
    momentum="{}-momentum",
    magnetic="{}-magnfield",
    energy="energy-density",
    labels="XYZ",
)
# Src/globals.h:116
_DEFAULT_GAMMA = 5 / 3


def read_pluto(ds: Dataset, parameters: Parameters, yts_units: str) -> Record:
    """Return the record of an output whose pluto.ini is `parameters`.

    `yts_units` names yt's default.
    """
    header = Path(yt_compat.idefix_definitions_header(ds) or beside(ds, "definitions.h"))
    sources = Sources(header, parameters.section("Parameters"))
    record = Record(particles=(), gas=_gas(ds, parameters, sources))
    _set_boundary(ds, record, parameters.section("Boundary"))
    if record.sheared:
        record.shear = _shear(sources, header.name)
    # Src/var_names.c:68
    record.leave_out(any(name.lower() == "rho_d" for _, name in ds.field_list), DUST)
    if sources.is_relativistic:
        caution(ds, "The run is relativistic, but its gravity and energies are taken as Newtonian.")

    if not (sources.is_relativistic or any(name in sources.macros for name in UNITS)):
        guess_physical_g(ds, record, f"No definitions.h sets the units, and yt takes {yts_units}")
    elif (units := sources.units()) is None:
        guess_physical_g(ds, record, f"The units in {header.name} could not be worked out")
    elif units == [1, 1, 1]:
        guess_physical_g(ds, record, f"Every unit in {header.name} is 1")
    elif ds.units_override:
        guess_physical_g(ds, record, f"units_override replaces only some units of {header.name}")
    else:
        record.G = g_in_run_units(ds, *units)
    return record


def _static(ds: Dataset, parameters: Parameters) -> Record:
    defaults = "PLUTO's defaults (1 au, 1 km/s and a proton per cm³)"
    # Early versions of Idefix wrote PLUTO's name in their VTK files.
    if "Boundary" not in parameters and not beside(ds, "pluto.ini").exists():
        parameters = read_sections(beside(ds, "idefix.ini"))
    if "TimeIntegrator" in parameters:
        record = read_idefix(ds, parameters)
        if record.G is None:
            guess_physical_g(ds, record, f"yt gives this Idefix output the units of {defaults}")
        return record
    # yt_idefix reads pluto.ini only if the folder has no other such file.
    if "Boundary" not in parameters:
        parameters = read_sections(beside(ds, "pluto.ini"))
    return read_pluto(ds, parameters, defaults)


def _set_boundary(ds: Dataset, record: Record, section: Parameters) -> None:
    """Record gravity's boundary, from the kinds of face in Src/runtime_setup.c:54-60."""
    # The file also has entries for the axes that the run lacks, which mean nothing.
    axes = [axis for axis, count in enumerate(ds.domain_dimensions) if count > 1]
    faces = {face: kind for face, kind in read_faces(section).items() if face[0] in axes}
    record.sheared = sorted({axis for (axis, _), kind in faces.items() if kind == "shearingbox"})
    record.mirrors = [face for face, kind in faces.items() if kind == "eqtsymmetric"]
    wraps = [faces.get((axis, 0)) in ("periodic", "shearingbox") for axis in range(3)]
    record.walled = [axis for axis in axes if faces[axis, 0] and not wraps[axis]]
    if all(faces.values()):
        follow_the_mesh(ds, record, wraps, "reflective" in faces.values())


def _shear(sources: Sources, header: str) -> RecordedShear:
    """Return a shearing box's flow, which is −qΩx (Src/MHD/ShearingBox/shearingbox.h:67-86)."""
    shear, values = RecordedShear(), []
    # Before version 4.3, init.c set variables in place of the macros (CHANGES:90-92).
    for macro, variable, default in (("SB_Q", "sb_q", 1.5), ("SB_OMEGA", "sb_Omega", 1.0)):
        value = sources.defined(macro) if macro in sources.macros else sources.assigned(variable)
        if value is None and sources.macros and not sources.mentions(macro, variable):
            value = default
            shear.doubt += f"{header} does not set {macro}, so it is PLUTO's default, {default:g}. "
        values.append(value)
    shear.q, shear.omega = values
    shear.doubt, shear.hint = shear.doubt.strip(), "They are SB_Q and SB_OMEGA in definitions.h."
    # The faces slide by |qΩ| Lx t (sb_boundary.c:46 and sb_tools.c:480-490, in that folder).
    if shear.q is not None and shear.omega is not None and shear.q * shear.omega < 0:
        shear.refusal = (
            "PLUTO recorded a shearing box with a negative qΩ, whose faces then slide against "
            "its flow. Pass the cells to hp.Solver with shear=|qΩ|t."
        )
    # Src/write_data.c:80-85. The default is YES in Src/Fargo/fargo.h:41, but NO in other versions.
    shear.orbital_advection = sources.macros.get("FARGO_OUTPUT_VTOT") == "NO"
    if "FARGO_OUTPUT_VTOT" not in sources.macros:
        shear.advection_doubt = (
            "The stored velocities are taken to include the shear flow, but with FARGO some "
            "versions of PLUTO leave it out. Pass orbital_advection= to settle it."
        )
    return shear


def _gas(ds: Dataset, parameters: Parameters, sources: Sources) -> GasRecord:
    variables = StoredGas(ds, _PRIMITIVE)
    if not variables.density:
        variables = StoredGas(ds, CONSERVED)
    gas, state = variables.record(), sources.macros.get("EOS", "IDEAL")
    if state == "ISOTHERMAL":
        gas.gamma = 1
        if speed := sources.assigned("g_isoSoundSpeed"):
            gas.sound_speed = speed * variables.speed_unit
        elif not variables.pressure:
            gas.doubt_heat(
                "The gas is isothermal, but no init.c beside the output gives g_isoSoundSpeed one "
                "plain value, so its pressure and heat are left out. Add the field "
                "('gas', 'sound_speed') or ('gas', 'pressure')."
            )
    elif variables.pressure or variables.energy:
        gas.gamma, gas.gamma_doubt = _gamma(parameters.section("Parameters"), sources)
        if state != "IDEAL":
            gas.gamma_doubt = f"as for an ideal gas, although the run's EOS is {state}"
    if sources.macros.get("ROTATING_FRAME") == "YES":
        gas.doubts["motion"] = "The kinetic energy is that in the run's rotating frame."
    # Src/MHD/eigenv.c adds it to the stored B to get the whole field.
    if sources.macros.get("BACKGROUND_FIELD") == "YES":
        gas.doubts["magnetic"] = (
            "The magnetic energy is that of the stored B alone, which lacks the run's "
            "BACKGROUND_FIELD. Add the whole field as ('gas', 'magnetic_field_x') and its like."
        )
    # Src/write_data.c:80-85
    is_box = "shearingbox" in read_faces(parameters.section("Boundary")).values()
    if sources.macros.get("FARGO_OUTPUT_VTOT") == "NO" and not is_box:
        gas.doubts["motion"] = "The kinetic energy lacks the orbital motion that FARGO takes out."
    return gas


def _gamma(inputs: Parameters, sources: Sources) -> tuple[float, str]:
    """Return the run's γ, and why that value is only likely."""
    if gamma := sources.assigned("g_gamma"):
        return gamma, ""
    # The names that PLUTO's test problems give it.
    for name in ("GAMMA", "GAMMA_EOS"):
        if name in inputs:
            return inputs.number(name), f"the parameter {name} of pluto.ini"
    return _DEFAULT_GAMMA, "PLUTO's default, which init.c may have changed"


CODES = [Code("PLUTO", ("StaticPlutoDataset",), _static, is_scale_free=True)]
