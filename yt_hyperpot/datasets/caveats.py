"""Warnings about results that are right as defined, but easily taken for something else."""

import math
from collections.abc import Collection

from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from .._typing import Floats
from . import yt_compat
from .log_names import named
from .settings import Settings
from .space import Space


def warn_once(ds: Dataset, text: str) -> None:
    """Log a warning once for a dataset, however many chunks or clumps give rise to it."""
    said: set[str] = yt_compat.kept_on(ds, "warnings", set)
    if text and text not in said:
        said.add(text)
        ytLogger.warning("%s: %s", named(ds), text)


def no_zero(settings: Space, what: str) -> str:
    """Return a warning if ψ grows without limit, and so has no natural zero; or else ""."""
    if settings.one_cell_problem.endless_axes in (0, 3):
        return ""
    return (
        "The mass goes on for ever along some axes, so its potential has no physical zero, and "
        f"{what} depends on an arbitrary constant. The energy or virial parameter of a part of "
        "the box, taken as an isolated body, needs no zero."
    )


def warn_of_joined_source(ds: Dataset, axes: Collection[str]) -> None:
    """Warn if a source's mass was moved along some axes, although its shape did not ask for it."""
    if axes:
        warn_once(
            ds,
            f"The source meets itself across the periodic face of {' and '.join(axes)}, so it is "
            "taken as one body there, and part of its mass is moved by a period. For the field of "
            "a cloud's surroundings, subtract that of source=cloud from that of the whole box.",
        )


def warn_of_outer_centre(ds: Dataset, settings: Space, centre: Floats) -> None:
    """Warn if plain numbers put a centre outside a box, as they do if their unit was forgotten."""
    domain = settings.domain
    if domain.geometry.is_curved:
        return
    for name, axis in domain.axes.items():
        (low, high), value = domain.ends(axis), centre[domain.geometry.axes.index(name)]
        if abs(value - (low + high) / 2) > (0.5 + 1e-6) * (high - low):
            warn_once(
                ds,
                f"center lies outside the domain, whose {name} runs from {low:g} to {high:g}. "
                "Plain numbers are in code units; for another unit, pass ([x, y, z], 'pc').",
            )
            return


def warn_of_sheets_height(ds: Dataset, settings: Space) -> None:
    """Warn if yt puts a sheet's cells at another height than an evaluator does."""
    if not settings.one_cell_problem.thin:
        return
    name = settings.domain.geometry.axes[settings.one_cell_problem.thin_axis]
    low, high = settings.domain.ends(list(ds.coordinates.axis_order).index(name))
    if abs(low + high) > 2e-6 * (high - low):
        warn_once(
            ds,
            f"To an evaluator, {name} is the height above the sheet, which lies at {name} = 0. "
            f"yt's cells and domain_center have {name} = {(low + high) / 2:g}, so set that to 0.",
        )


def warn_of_cell_volumes(ds: Dataset, settings: Settings) -> None:
    """Warn if yt's cell volumes are not those of whole rings, shells or a sheet."""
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
    """Warn if the well depth may be negative, which makes yt's find_clumps run for ever."""
    if not settings.one_cell_problem.is_free_space:
        warn_once(
            ds,
            "The well depth is not measured from infinity, and may be negative. yt's find_clumps "
            "never returns unless its first threshold is above zero.",
        )
