"""What a SWIFT snapshot says. Lines are those of the version of July 2026.

A snapshot has two systems of units: that of its arrays (Units), and that in which the run worked
and its constants are given (InternalCodeUnits). Neither has factors of h.
"""

from yt.data_objects.static_output import Dataset

from .parameters import Parameters
from .readings import in_cgs, on_disk
from .record import Code
from .snapshot_record import (
    PLUMMER_TO_SUPPORT,
    SnapshotRecord,
    attributes,
    from_stored,
    numbered_types,
    scale_factor,
)

# Which softening each type takes (src/part_type.h:27-34; src/gravity/MultiSoftening/gravity.h:351).
_FAMILIES = {0: "baryon", 1: "DM", 3: "baryon", 4: "baryon", 5: "baryon", 6: "neutrino"}
_GAS, _NEUTRINOS = "PartType0", "PartType6"


def _swift(ds: Dataset, _: Parameters) -> SnapshotRecord:
    header, policy = _group(ds, "Header"), _group(ds, "Policy")
    record, a = SnapshotRecord(has_units=True), scale_factor(ds)
    record.periods = [float(side) for side in header.words("BoxSize")]
    parameters, old = _group(ds, "Parameters"), _group(ds, "RuntimePars")
    is_periodic = parameters.number(
        "InitialConditions:periodic", old.number("PeriodicBoundariesOn", 0)
    )
    record.periodic = [bool(is_periodic)] * 3
    totals = header.words("NumPart_Total")
    record.counts = {kind: int(totals[number]) for kind, number in numbered_types(ds).items()}
    # src/single_io.c:1112
    record.leave_out(header.word("OutputType") == "subsampled", "what its subsampling dropped")
    record.leave_out(policy.number("external gravity", 0), "the run's external potential")
    record.remark(not policy.number("self gravity", 1), "the run had no self-gravity")
    record.remark(
        (_NEUTRINOS, "Weights") in ds.field_list, "its neutrinos have weights, which ours lack"
    )

    length, mass, time = _base_units(ds, "Units")
    inner_length, inner_mass, inner_time = _base_units(ds, "InternalCodeUnits")
    # src/physical_constants.c:268-271. Unlike the group CGS, this has a G that the user chose.
    g = _group(ds, "PhysicalConstants/InternalUnits").number("newton_G", 0)
    unit, inner_unit = length**3 / (mass * time**2), inner_length**3 / (inner_mass * inner_time**2)
    record.set_g(ds, g * inner_unit / unit or None, unit)

    # Velocities are peculiar, while yt's unit has a factor of a. Potentials carry 1/a, and
    # internal energies a^(3 − 3γ) (src/hydro/SPHENIX/hydro_io.h:147, 216, 270).
    record.particle_velocity_unit = velocity = length / time
    record.native_unit = velocity**2 / a
    if ds.cosmological_simulation:
        # It has neutrinos and evolving dark energy too (src/cosmology.c, cosmology_write_model).
        rate = _group(ds, "Cosmology").number("H [internal units]", 0)
        record.hubble_rate = rate / inner_time or None
    record.gas.gamma = gamma = _group(ds, "HydroScheme").number("Adiabatic index", 0) or None
    heats = on_disk(ds, _GAS, "InternalEnergies", "InternalEnergy")
    if heats and (gamma or a == 1):
        heat = velocity**2 * a ** (3 - 3 * (gamma or 1))
        record.specific_heat = from_stored(heats[:1], lambda stored: stored * heat)
    for kind in ds.particle_types_raw:
        if (kind, "DynamicalMasses") in ds.field_list:  # src/black_holes/EAGLE/black_holes_io.h:185
            record.mass_fields[kind] = kind, "DynamicalMasses"
    _read_softenings(ds, record, inner_length / length)
    return record


def _group(ds: Dataset, name: str) -> Parameters:
    """Return a group's attributes. Some names have doubled spaces, which are made single."""
    found = attributes(ds, name) or {}
    return Parameters({" ".join(key.split()): value for key, value in found.items()}, f" in {name}")


def _base_units(ds: Dataset, group: str) -> tuple[float, float, float]:
    """Return a system's comoving length, mass and time in cgs; the arrays' if it is not there."""
    units = _group(ds, group)
    return (
        units.number("Unit length in cgs (U_L)", in_cgs(ds, "code_length") / scale_factor(ds)),
        units.number("Unit mass in cgs (U_M)", in_cgs(ds, "code_mass")),
        units.number("Unit time in cgs (U_t)", in_cgs(ds, "code_time")),
    )


def _read_softenings(ds: Dataset, record: SnapshotRecord, inner_length: float) -> None:
    """Read the Plummer-equivalent lengths (src/gravity_properties.c:280-310, 394-448)."""
    scheme, a = _group(ds, "GravityScheme"), scale_factor(ds)
    for kind, number in numbered_types(ds).items():
        ending = f"{_FAMILIES.get(number)} softening length (Plummer equivalent) [internal units]"
        if (stored := (kind, "Softenings")) in ds.field_list:
            # src/gravity/MultiSoftening/gravity_io.h:83, 151
            record.support_radii[kind] = from_stored(
                [stored], lambda lengths: PLUMMER_TO_SUPPORT * lengths
            )
        elif f"Comoving {ending}" in scheme:
            comoving, cap = (
                scheme.number(f"{w} {ending}") for w in ("Comoving", "Maximal physical")
            )
            record.support_radii[kind] = PLUMMER_TO_SUPPORT * min(comoving, cap / a) * inner_length
        elif number not in _FAMILIES:
            record.softening_gaps[kind] = "the run scaled it with each particle's mass"
    # src/kernel_gravity.h:29-39
    if scheme.word("Softening style") != "gadget-2":
        record.softening_doubts = dict.fromkeys(
            record.support_radii,
            "The run softened with a Wendland C2 kernel. The cubic spline of the same "
            "Plummer-equivalent length stands in for it.",
        )


CODES = [
    Code(
        "SWIFT",
        ("SwiftDataset",),
        _swift,
        native=(("all", "Potentials"), ("all", "Potential")),
        to_write_native="include Potentials among the fields of its snapshots",
    )
]
