"""What a GIZMO snapshot says. Lines are those of the public version of February 2025.

Its header has G, the units and the fixed softenings (io.c:4552-4572), but none of the compile-time
switches. So it says neither whether gravity was periodic, nor whether softening was adaptive.
"""

from yt.data_objects.static_output import Dataset

from . import gadget_family as family
from .parameters import Parameters
from .record import Code
from .snapshot_record import SnapshotRecord, from_stored, numbered_types

_FIXED_SOFTENINGS = "Fixed_ForceSoftening_Keplerian_Kernel_Extent"
# The value of KERNEL_FUNCTION for the cubic spline, which is the default (kernel.h:11, 52).
_CUBIC_SPLINE = 3


def _gizmo(ds: Dataset, parameters: Parameters) -> SnapshotRecord:
    record, a = family.start_record(ds, "GIZMO"), family.expansion_factor(ds, parameters)
    # These have h put in already (allvars.h:1135-1137).
    names = [f"Unit{kind}_In_CGS" for kind in ("Length", "Mass", "Velocity")]
    has_units = all(name in parameters for name in names)
    units = family.RunUnits(*map(parameters.number, names)) if has_units else None
    g = parameters.number("Gravitational_Constant_In_Code_Inits", 0)  # as GIZMO spells it
    family.settle_units(ds, record, a, units, g or None)
    if ds.cosmological_simulation:
        record.own_term = family.lattice_term
    family.remark_on_background(record, bool(ds.cosmological_simulation), False)
    _read_softenings(ds, parameters, record)
    return record


def _read_softenings(ds: Dataset, parameters: Parameters, record: SnapshotRecord) -> None:
    """Follow `ForceSoftening_KernelRadius` (proto.h:134-157), whose lengths are support radii."""
    fixed = [float(word) for word in parameters.words(_FIXED_SOFTENINGS)]
    for kind, number in numbered_types(ds).items():
        if (stored := (kind, "Softening_KernelRadius")) in ds.field_list:  # io.c:1557, 3977
            record.support_radii[kind] = from_stored([stored], lambda radii: radii)
        elif number < len(fixed):
            record.support_radii[kind] = fixed[number]
            if number == 0:
                record.softening_doubts[kind] = (
                    "The gas has the header's fixed softening. If the run had "
                    "ADAPTIVE_GRAVSOFT_FORGAS, which is not recorded, pass "
                    "softening={'PartType0': 'smoothing_length'}."
                )
    if (kernel := parameters.number("Kernel_Function_ID", _CUBIC_SPLINE)) != _CUBIC_SPLINE:
        doubt = (
            f"The run softened with GIZMO's kernel {kernel:g}. The cubic spline of the same "
            "support radius stands in for it, which changes the pull of nearer neighbours."
        )
        for kind in record.support_radii:
            record.softening_doubts[kind] = (
                f"{doubt} {record.softening_doubts.get(kind, '')}".strip()
            )


CODES = [
    Code(
        "GIZMO",
        ("GizmoDataset",),
        _gizmo,
        native=(("all", "Potential"),),
        to_write_native="compile it with OUTPUT_POTENTIAL",
        knows_periodicity=False,
    )
]
