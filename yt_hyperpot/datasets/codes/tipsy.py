"""What a Tipsy snapshot says, with the .param file that yt finds beside it.

Lines are those of Gasoline of February 2019 and ChaNGa of August 2025. pkdgrav, from which both
descend, was not read. G is 1 in their units (Gasoline, master.c:2037).
"""

import math

import unyt
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from .guesses import caution
from .parameters import Parameters
from .readings import in_cgs
from .record import Code
from .snapshot_record import SnapshotRecord, from_stored, scale_factor

# What yt puts in `ds.parameters` if it finds no parameter file.
_HEADER = {"time", "nbodies", "ndim", "nsph", "ndark", "nstar", "dummy", "HydroMethod"}
_COUNTS = {"Gas": "nsph", "DarkMatter": "ndark", "Stars": "nstar"}
# Gasoline, master.c:977-1055
_EXTERNAL = (
    "bHeliocentric bLogHalo bHernquistSpheroid bNFWSpheroid bElliptical bHomogSpheroid bBodyForce "
    "bMiyamotoDisk"
)


def _tipsy(ds: Dataset, parameters: Parameters) -> SnapshotRecord:
    record, a = SnapshotRecord(is_clipped=True), scale_factor(ds)
    record.counts = {kind: int(parameters.number(name)) for kind, name in _COUNTS.items()}
    # yt's code length is proper, but its code time goes with the comoving length.
    speed = in_cgs(ds, "code_length/code_time") / a
    record.set_g(ds, 1, in_cgs(ds, "code_length") * speed**2 / (in_cgs(ds, "code_mass") * a))
    record.native_unit = speed**2 / a
    defaults = (("code_length", "kpc"), ("code_mass", "Msun"))
    if "dKpcUnit" not in parameters and all(
        math.isclose(in_cgs(ds, code), in_cgs(ds, default)) for code, default in defaults
    ):
        caution(
            ds,
            "No parameter file gives the run's units, so answers are right in code units only. For "
            "physical ones, give yt.load the run's parameter_file, or a unit_base.",
        )
    if not set(ds.parameters) <= _HEADER:
        _read_run(parameters, record)
    _read_softenings(ds, parameters, record)
    _read_heat(ds, parameters, record)
    return record


def _read_run(parameters: Parameters, record: SnapshotRecord) -> None:
    """Read the box (Gasoline, master.c:399, 801, 1840-1861), where a period of 0 means none."""
    common = parameters.number("dPeriod", 1)
    periods = [parameters.number(f"d{axis}Period", common) for axis in "xyz"]
    record.periodic = [bool(parameters.number("bPeriodic", 0) and side) for side in periods]
    if any(record.periodic):
        record.periods = periods
        record.remark(not parameters.number("bEwald", 1), "it sums only the nearest images")
    if parameters.number("bPatch", 0):
        record.sheared = [0]
    has_gravity = parameters.number("bDoGravity", 1) and parameters.number("bDoSelfGravity", 1)
    record.remark(not has_gravity, "the run had no self-gravity")
    has_external = any(parameters.number(name, 0) for name in _EXTERNAL.split())
    record.leave_out(has_external, "the run's external potential")


def _read_softenings(ds: Dataset, parameters: Parameters, record: SnapshotRecord) -> None:
    """The spline reaches to the sum of a pair's two lengths (ChaNGa, gravity.h:148-181, 290).

    The file has each length before a comoving run rescales it (Gasoline, pkd.c:1762, 1901-1923,
    and master.c:5809-5820).
    """
    factor, cap = 1.0, math.inf
    if parameters.number("bPhysicalSoft", 0) and ds.cosmological_simulation:
        factor, limit = 1 / scale_factor(ds), parameters.number("dSoftMax", 0)
        if parameters.number("bSoftMaxMul", 1):
            factor = min(factor, limit)
        else:
            cap = limit

    def support(lengths: Floats) -> Floats:
        return 2 * (factor * lengths).clip(max=cap)

    record.pair_rule = "the mean of its two softenings"
    for kind in ds.particle_types_raw:
        if parameters.number("bVariableSoft", 0):
            record.softening_gaps[kind] = "the run varied it, and wrote only the initial one"
        else:
            record.support_radii[kind] = from_stored([(kind, "Epsilon")], support)


def _read_heat(ds: Dataset, parameters: Parameters, record: SnapshotRecord) -> None:
    """The heat is kT/((γ − 1) μ m_H), unless the gas cools (Gasoline, master.c:1168-1172, 3771)."""
    record.gas.gamma = gamma = parameters.number("dConstGamma", 5 / 3)
    weight = parameters.number("dMeanMolWeight", 1)
    if ("Gas", "Temperature") not in ds.field_list or gamma <= 1:
        return
    per_kelvin = float((unyt.kb / unyt.mh).to("erg/g/K")) / ((gamma - 1) * weight)
    record.specific_heat = from_stored([("Gas", "Temperature")], lambda stored: stored * per_kelvin)
    record.gas.doubt_heat(
        f"The gas's heat is taken from its temperature in kelvin, with gamma = {gamma:.4g} and a "
        f"mean molecular weight of {weight:g} (dConstGamma and dMeanMolWeight) for every particle."
    )


CODES = [
    Code(
        "the Tipsy code",
        ("TipsyDataset",),
        _tipsy,
        native=(("all", "Phi"),),
        to_write_native="run it for a step with gravity on",
        knows_periodicity=False,
    )
]
