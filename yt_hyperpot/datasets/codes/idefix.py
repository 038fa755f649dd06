"""What Idefix records. Paths are in idefix-code/idefix at 9e255516."""

import math
from contextlib import suppress
from pathlib import Path

from yt.data_objects.static_output import Dataset

from .. import yt_compat
from .gas_record import GasRecord
from .guesses import DUST, caution, g_in_run_units, guess_physical_g, has_given_units
from .parameters import Parameters
from .record import CODE_G, Code, Record
from .recorded_masses import CentralMass
from .recorded_shear import PLAINLY_PERIODIC, RecordedShear
from .stored_gas import GasNames, StoredGas

# src/fluid/fluid.hpp:578-660. The names in a dump start with Vc-.
_NAMES = GasNames("RHO Vc-RHO", "VX{} Vc-VX{}", magnetic="BX{} Vc-BX{}", pressure="PRS Vc-PRS")
# src/fluid/eos/eos_adiabatic.hpp:21
_DEFAULT_GAMMA = 5 / 3


def read_idefix(ds: Dataset, parameters: Parameters) -> Record:
    """Return the record of an output whose idefix.ini is `parameters`."""
    record = Record(particles=(), gas=_gas(ds, parameters))
    add_idefix_shear(parameters, record)
    _set_g(ds, record, parameters)
    potentials = parameters.section("Gravity").words("potential")
    if "selfgravity" in potentials and "SelfGravity" in parameters:
        _set_boundary(record, parameters.section("SelfGravity"))
    record.left_out = point_masses(parameters)
    if mass := _central_mass(parameters):
        # It is at the origin, and is not softened (src/gravity/gravity.cpp:243-255).
        grams = float(ds.quan(mass, "code_density*code_length**3").to("g"))
        record.central_mass = CentralMass(record.left_out[0], grams)
    record.likely_thickness = _likely_thickness(record, parameters)
    # src/gravity/selfGravity.cpp:270
    is_in_file = "Dust0_Vc-RHO" in parameters or ("idefix-vtk", "Dust0_RHO") in ds.field_list
    if "Dust" in parameters or is_in_file:
        record.left_out.append(DUST)
        record.remarks.append("dust attracts too, and is not in the gas density")
    has_particles = ("idefix-vtk", "PART_RHO") in ds.field_list
    record.leave_out(has_particles, "the particles in PART_RHO (unless density= holds them)")
    return record


def _idefix(ds: Dataset, parameters: Parameters) -> Record:
    # yt_idefix reads idefix.ini only if the folder has no other such file.
    if yt_compat.idefix_inifile(ds) == "" and any(Path(ds.directory).glob("*.ini")):
        caution(
            ds,
            "yt read none of the .ini files beside it, so its G, boundary, central mass and "
            "equation of state are not known. Pass inifile= to yt.load.",
        )
    return read_idefix(ds, parameters)


def read_faces(section: Parameters, prefix: str = "") -> dict[tuple[int, int], str]:
    """Return the entries X1-beg to X3-end, as Idefix and PLUTO name them, by axis and side."""
    return {
        (axis, side): section.word(f"{prefix}X{axis + 1}-{end}")
        for axis in range(3)
        for side, end in enumerate(("beg", "end"))
    }


def add_idefix_shear(parameters: Parameters, record: Record) -> None:
    """Note the shearing box of an idefix.ini in a record, or only the faces of a pluto.ini's."""
    faces, hydro = read_faces(parameters.section("Boundary")), parameters.section("Hydro")
    axes = sorted({axis for (axis, _), kind in faces.items() if kind == "shearingbox"})
    if not axes:
        return
    record.sheared = axes
    if "shearingBox" in hydro:
        # The entry is dv_y/dx, which is −qΩ (src/fluid/boundary/boundary.hpp:835-906). FARGO adds
        # its flow back within each stage, before any output (src/timeIntegrator.cpp:349).
        record.shear = RecordedShear(rate=-hydro.number("shearingBox"), orbital_advection=False)
        if omega := hydro.number("rotation", 0):  # src/fluid/fluid.hpp:290-298
            record.shear.q, record.shear.omega = -hydro.number("shearingBox") / omega, omega


def _set_g(ds: Dataset, record: Record, parameters: Parameters) -> None:
    """Record G as in src/gravity/gravity.cpp:23-34, with the units of src/units.cpp:13-20."""
    gravity, units = parameters.section("Gravity"), parameters.section("Units")
    is_physical = gravity.word("gravCst") == "units"
    if "Gravity" in parameters and not is_physical:
        record.G = ds.quan(gravity.number("gravCst", 1), CODE_G)
    elif "Units" in parameters and (is_physical or not has_given_units(ds)):
        sizes = (units.number(name, 1) for name in ("length", "velocity", "density"))
        record.G = g_in_run_units(ds, *sizes)
    elif is_physical:
        guess_physical_g(ds, record, "There is no [Units] section, but setup.cpp may set units")


def _set_boundary(record: Record, solver: Parameters) -> None:
    """Record gravity's boundary, from the kinds of face in src/gravity/selfGravity.cpp:49-110."""
    faces = read_faces(solver, "boundary-")
    record.periodic = [faces[axis, 0] in ("periodic", "shearingbox") for axis in range(3)]
    # The version read has no shearing face for gravity.
    record.remark(record.sheared and faces[0, 0] == "periodic", PLAINLY_PERIODIC)
    record.mirrors = [face for face, kind in faces.items() if kind == "nullgrad"]
    record.remark(
        "nullpot" in faces.values(),
        "nullpot sets it to zero at the boundary, which raises it by about GM/R",
    )
    record.remark("userdef" in faces.values(), "the set-up gives its values on a userdef face")
    steps = solver.number("skip", 1)
    record.remark(steps > 1, f"it is solved for only every {steps:g} steps")


def _likely_thickness(record: Record, parameters: Parameters) -> str:
    """Return the option for H = c/Ω in code units, with its grounds, if the run says enough."""
    hydro, setup = parameters.section("Hydro"), parameters.section("Setup")
    kind, *speed = hydro.words("csiso") or [""]
    # It is only an offer, so an entry that is no number must not stop a solve.
    with suppress(ValueError, IndexError):
        if kind == "userdef" and "h0" in setup:
            # MySoundSpeed in test/Planet/PlanetMigration2D/setup.cpp, where Ω² = R⁻³.
            power = 1 + setup.number("flaringIndex", 0)
            law = f"{setup.number('h0'):g} * r" + f"**{power:g}" * (power != 1)
            return (
                f"thickness=lambda r: {law}, if its setup.cpp takes the sound speed from h0 and "
                "flaringIndex as Idefix's examples do"
            )
        if kind != "constant":
            return ""
        grounds = f"which is its sound speed of {float(speed[0]):g} over"
        if (mass := _central_mass(parameters)) > 0 and record.G is not None:
            size = float(speed[0]) / math.sqrt(float(record.G.to(CODE_G)) * mass)
            return f"thickness=lambda r: {size:.6g} * r**1.5, {grounds} Kepler's Ω"
        if "shearingBox" in hydro and (omega := abs(hydro.number("rotation", 0))):
            return f"thickness={float(speed[0]) / omega:.6g}, {grounds} the box's Ω"
    return ""


def point_masses(parameters: Parameters) -> list[str]:
    """Return descriptions of the central mass and the planets that an idefix.ini has."""
    planets, found = parameters.section("Planet"), []
    if mass := _central_mass(parameters):
        found.append(f"the central mass ({mass:g} in code units)")
    # src/dataBlock/planetarySystem/planet.cpp:85. Older runs have qpl, and a dump q_p0.
    if ratios := planets.words("planetToPrimary") or planets.words("qpl"):
        found.append(
            f"the planet{'s' * (len(ratios) > 1)} ({', '.join(ratios)} of the star's mass)"
        )
    elif "Planet" in parameters or "q_p0" in parameters:
        found.append("the planets")
    return found


def _central_mass(parameters: Parameters) -> float:
    """Return the central mass in code units, or 0 if the run has none."""
    gravity = parameters.section("Gravity")
    # src/gravity/gravity.cpp:46-47: a dump holds the present mass, which may have changed.
    has_mass = "central" in gravity.words("potential") or "centralMass" in parameters
    return parameters.number("centralMass", gravity.number("Mcentral", 1)) if has_mass else 0.0


def _gas(ds: Dataset, parameters: Parameters) -> GasRecord:
    variables, hydro = StoredGas(ds, _NAMES), parameters.section("Hydro")
    gas = variables.record()
    if variables.pressure:
        gas.gamma = hydro.number("gamma", _DEFAULT_GAMMA)
        if "Hydro" not in parameters:
            gas.gamma_doubt = "Idefix's default, as yt read no idefix.ini"
    elif "csiso" in hydro:
        gas.gamma = 1
        # src/fluid/eos/eos_isothermal.hpp:24-34
        kind, *speed = hydro.words("csiso") or [""]
        if kind == "constant":
            value = Parameters({"csiso": speed}, " in [Hydro]").number("csiso")
            gas.sound_speed = value * variables.speed_unit
        else:
            gas.doubt_heat(
                "The gas is locally isothermal, with a sound speed that only setup.cpp knows, so "
                "its pressure and heat are left out. Add the field ('gas', 'sound_speed') or "
                "('gas', 'pressure')."
            )
    # A dump has B on the faces, or its vector potential on the edges (src/fluid/fluid.hpp:606-695).
    is_staggered = variables.find("Vs-BX1s") or any(f"Ve-AX{n}e" in parameters for n in "123")
    if is_staggered and not variables.find("Vc-BX1"):
        gas.readings["magnetic"] = None
        gas.doubts["magnetic"] = (
            "The magnetic energy is left out, as a dump has B on the cells' faces, where yt cannot "
            "read it. Use a VTK output."
        )
    # src/fluid/fluid.hpp:290
    if any(hydro.words("rotation")) and hydro.number("rotation"):
        gas.doubts["motion"] = "The kinetic energy is that in the run's rotating frame."
    return gas


CODES = [
    Code(
        "Idefix",
        ("IdefixDataset",),
        _idefix,
        (("idefix-vtk", "phiSG"),),
        # yt_idefix leaves code_velocity at 1 cm/s, whatever the units of length and time are.
        "code_length**2/code_time**2",
        "save the self-gravity solver's potential as a uservar in [Output] of a VTK file, and "
        "name it with native=",
        is_scale_free=True,
    ),
]
