"""What Enzo-E records. Its source is enzo-project/enzo-e at 2952816a2, under src."""

from yt.data_objects.static_output import Dataset

from ...core.units import G_CGS
from ..particle_types import massive_types
from .gas_record import GasRecord
from .parameters import Parameters
from .readings import half_square, heat_from_specific, in_cgs, less, on_disk
from .record import CODE_G, Code, Record

_STANDARD_G = 6.67384e-8  # Enzo/enzo_constants.hpp:62


def _enzo_e(ds: Dataset, parameters: Parameters) -> Record:
    # The source term is −4πGρ (Enzo/gravity/EnzoMethodGravity.cpp:174).
    record, methods = (
        Record(native_factor=-1, gas=_gas(ds, parameters)),
        parameters.section("Method"),
    )
    has_gravity = "gravity" in methods.words("list")
    # parse_grav_const_codeU_ in Enzo/gravity/EnzoPhysicsGravity.cpp.
    former = methods.section("gravity").number("grav_const", 0)
    g = parameters.section("Physics").section("gravity").number("grav_const_codeU", former)
    if g > 0 and not ds.cosmological_simulation:
        record.G = ds.quan(g, CODE_G)
    elif has_gravity or ds.cosmological_simulation:
        record.G = ds.quan(_STANDARD_G, G_CGS)
    if "Boundary" in parameters:
        # yt calls every run periodic. Gravity has no faces of its own.
        periodic = _periodic_axes(parameters.section("Boundary"))
        record.walled = [axis for axis in range(ds.dimensionality) if not periodic[axis]]
        if has_gravity and not record.walled:
            record.periodic = [True] * 3
    if has_gravity or "Particle" in parameters:
        members = _gravitating_types(parameters)
        record.particles = tuple(kind for kind in massive_types(ds) if kind.lower() in members)
        if has_gravity:
            written = {kind.lower() for kind in ds.particle_types_raw}
            record.left_out += [
                f"the particles {kind!r}, which attract but are not in the output"
                for kind in sorted(members - written)
            ]
    if "background_acceleration" in methods.words("list"):
        record.remarks.append("the external field of background_acceleration is not in it")
        # Enzo/gravity/EnzoMethodBackgroundAcceleration.cpp:303.
        is_point = methods.section("background_acceleration").word("flavor") == "pointmass"
        record.leave_out(is_point, "the point mass of background_acceleration")
    return record


def _periodic_axes(boundary: Parameters) -> list[bool]:
    """Return the periodicity, as in Config::read_boundary_ (Cello/parameters_Config.cpp:377)."""
    parts = [boundary.section(name) for name in boundary.words("list")] or [boundary]
    axes = {part.word("axis") or "all" for part in parts if part.word("type") == "periodic"}
    return [bool(axes & {name, "all"}) for name in "xyz"]


def _gravitating_types(parameters: Parameters) -> set[str]:
    """Return the types that Enzo/gravity/EnzoMethodPmDeposit.cpp:144 deposits, in lower case."""
    # A type joins a group in either of two places (Cello/parameters_Config.cpp:1279-1317).
    types, group = parameters.section("Particle"), "is_gravitating"
    members = {
        name for name in types.words("list") if group in types.section(name).words("group_list")
    }
    members |= set(parameters.section("Group").section(group).words("particle_list"))
    # Enzo/initial/EnzoInitialIsolatedGalaxy.cpp:113-117 adds these itself.
    if "isolated_galaxy" in parameters.section("Initial").words("list"):
        members |= {"star", "dark"} & set(types.words("list"))
    return members


def _gas(ds: Dataset, parameters: Parameters) -> GasRecord:
    # As yt finds the heat (frontends/enzo_e/fields.py), except that yt takes from the total energy
    # the motion about a container's bulk velocity.
    gas, unit = GasRecord(), in_cgs(ds, "code_density*code_velocity**2")
    if field := on_disk(ds, "enzoe", "bfield_x", "bfield_y", "bfield_z"):
        gas.readings["magnetic"] = half_square(field, unit)
    if parameters.number("uses_dual_energy", 0) and on_disk(ds, "enzoe", "internal_energy"):
        return gas
    velocities = on_disk(ds, "enzoe", "velocity_x", "velocity_y", "velocity_z")
    stores = on_disk(ds, "enzoe", "total_energy", "density")
    if len(stores) == 2 and len(velocities) >= ds.dimensionality:
        heat = heat_from_specific(stores[0], stores[1], velocities, unit)
        gas.readings["heat"] = less(heat, half_square(field, unit))
    return gas


CODES = [
    Code(
        "Enzo-E",
        ("EnzoEDataset",),
        _enzo_e,
        (("enzoe", "potential"),),
        to_write_native='add "potential" to the output\'s field_list',
    ),
]
