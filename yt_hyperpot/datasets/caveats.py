"""Warnings about results that are right as defined, but easily taken for something else."""

import math

from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from . import yt_compat
from .settings import Settings


def warn_once(ds: Dataset, text: str) -> None:
    """For what yt asks about many times over: the chunks of a field, or the clumps of a tree."""
    said: set[str] = yt_compat.kept_on(ds, "warnings", set)
    if text and text not in said:
        said.add(text)
        ytLogger.warning("%s: %s", ds, text)


def no_zero(settings: Settings, what: str) -> str:
    """The warning, if any, that ψ grows without limit, so that any constant can be added to it."""
    if settings.one_cell_problem.endless_axes in (0, 3):
        return ""
    return (
        "The mass goes on for ever along some axes, so its potential has no physical zero, and "
        f"{what} depends on an arbitrary constant. The energy or virial parameter of a part of "
        "the box, taken as an isolated body, needs no zero."
    )


def warn_of_cell_volumes(ds: Dataset, settings: Settings) -> None:
    """yt gives a missing axis the extent of a dummy, and not that of a whole ring or a sheet."""
    domain, geometry, ratio = settings.domain, settings.domain.geometry, 1.0
    if settings.one_cell_problem.kernel.infinite:
        return
    for axis, name in enumerate(ds.coordinates.axis_order):
        if name not in domain.axes:
            low, high = domain.ends(axis)
            if name == geometry.colatitude:
                ratio *= (math.cos(low) - math.cos(high)) / 2
            else:
                ratio *= (high - low) / (math.tau if name == geometry.azimuth else 1)
    if not math.isclose(ratio, 1, rel_tol=1e-5):
        warn_once(
            ds,
            f"yt's cell_volume is {ratio:.6g} times the true volume, because of the dummy axes, "
            "and so is a sum of the binding energy density over it. Use gravity.energy_in_box.",
        )


def warn_of_negative_depths(ds: Dataset, settings: Settings) -> None:
    """yt's find_clumps multiplies its threshold by a step, until that passes the largest value."""
    if not settings.one_cell_problem.is_free_space:
        warn_once(
            ds,
            "The well depth is not measured from infinity, and may be negative. yt's find_clumps "
            "never returns unless its first threshold is above zero.",
        )
