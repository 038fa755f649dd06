"""What several codes leave open in the same way: their units, and gravity's boundary."""

import math
from collections.abc import Sequence

from unyt import unyt_quantity
from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ...core.units import physical_g
from ..log_names import named
from .record import CODE_G, Record

DUST = "the dust (unless density= holds it)"
_BASE_UNITS = ("length", "mass", "time")
# The codes and yt differ in the last digits of constants such as the parsec.
_SAME_UNIT = 1e-3


def has_given_units(ds: Dataset) -> bool:
    """Return whether the user gave yt.load enough units to fix all the others."""
    given, pairs = ds.units_override, zip(_BASE_UNITS, _units_in_cgs(ds), strict=True)
    return len(given) >= 3 and all(f"{kind}_unit" in given or size != 1 for kind, size in pairs)


def _units_in_cgs(ds: Dataset) -> list[float]:
    """Return yt's code length, mass and time in cgs."""
    return [float(ds.quan(1.0, f"code_{kind}").in_cgs()) for kind in _BASE_UNITS]


def guess_physical_g(ds: Dataset, record: Record, reason: str) -> None:
    """Take the physical G in yt's units, as a guess unless the user gave those."""
    record.has_units = True
    if not has_given_units(ds):
        record.G_doubt = (
            f"{reason}, so the physical G may not be the run's. Give yt.load its three units as "
            "units_override, if it has any."
        )


def g_in_run_units(ds: Dataset, length: float, velocity: float, density: float) -> unyt_quantity:
    """Return the physical G, as the number that it is in a run with these units, given in cgs."""
    if min(length, velocity, density) <= 0:
        raise ValueError(
            f"The run's units of length, velocity and density are {length:g}, {velocity:g} and "
            f"{density:g}, but must be positive. Correct the file that sets them."
        )
    own = (length, density * length**3, length / velocity)
    pairs = zip(own, _units_in_cgs(ds), strict=True)
    if not all(math.isclose(*pair, rel_tol=_SAME_UNIT) for pair in pairs):
        override = ", ".join(
            f"'{kind}_unit': ({value:.7g}, '{unit}')"
            for kind, value, unit in zip(_BASE_UNITS, own, ("cm", "g", "s"), strict=True)
        )
        caution(
            ds,
            "yt does not have the run's units, so answers are right in code units only. For "
            f"physical ones, load it with units_override={{{override}}}.",
        )
    return ds.quan(physical_g() * density * (length / velocity) ** 2, CODE_G)


def follow_the_mesh(
    ds: Dataset, record: Record, periodic: Sequence[bool], walls: bool = False
) -> None:
    """Give gravity the fluid's boundary, in a code that has no other. `walls`: a face reflects."""
    if ds.geometry != "cartesian":
        return
    record.periodic = [bool(kind) for kind in periodic]
    record.boundary_reason, doubts = "as the fluid's is", []
    if any(kind and n > 1 for kind, n in zip(periodic, ds.domain_dimensions, strict=True)):
        doubts.append("Gravity's boundary is taken to be periodic where the fluid's is.")
    if walls:
        doubts.append(
            "A reflecting boundary is taken as a wall with nothing behind it, not as a mirror "
            "(mirror= adds the image in a face)."
        )
    record.boundary_doubt = " ".join(doubts)


def caution(ds: Dataset, text: str) -> None:
    """Warn of something in the output that holds whatever the options are."""
    ytLogger.warning("%s: %s", named(ds), text)
