"""Find the cell field that an option names, and what the density's units stand for."""

from unyt import Unit
from yt.data_objects.static_output import Dataset
from yt.utilities.exceptions import YTFieldNotFound, YTFieldNotParseable
from yt.utilities.logger import ytLogger

from . import yt_compat
from ._types import FieldName
from .log_names import named
from .options import GAS_DENSITY


def cell_field(ds: Dataset, given: object, option: str, hint: str) -> tuple[FieldName, Unit]:
    """Return the full name and the units of the field that an option names.

    `hint` finds similar ones.
    """
    try:
        info = yt_compat.field_info(ds, given)
    except YTFieldNotParseable:
        raise TypeError(
            f"{option} must name a field, as (type, name), not {given!r:.60}."
        ) from None
    except YTFieldNotFound:
        similar = [name for name in ds.derived_field_list if hint in name[1].lower()]
        if option == "density":
            similar = [name for name in similar if _may_be_density(ds, name)]
        similar.sort(key=lambda name: len(name[1]))
        alone = " For particles alone, pass density=None and particles=."
        what = option if option == "field" else f"{option} field"
        raise ValueError(
            f"{ds} has no {what} {given!r}. Pass {option}= with one that it has, such as "
            f"{', '.join(map(str, (similar or ds.field_list)[:6]))}."
            + (alone if option == "density" and ds.particles_exist else "")
        ) from None
    if info.sampling_type == "particle":
        raise ValueError(f"{option}={info.name} is a particle field; pass a cell field.")
    if info.units is None:
        raise ValueError(f"{option}={info.name} has units='auto'; define it with its units.")
    return info.name, ds.quan(1.0, info.units).units


def _may_be_density(ds: Dataset, name: FieldName) -> bool:
    """Return whether a field is one of cells, and is a mass per volume or area, or has no units."""
    info = ds.field_info[name]
    if info.sampling_type == "particle" or info.units is None:
        return False
    allowed = [Unit(units).dimensions for units in ("g/cm**3", "g/cm**2", "")]
    return ds.quan(1.0, info.units).units.dimensions in allowed


def density_field(
    ds: Dataset, density: object, bare_density: FieldName | None
) -> tuple[FieldName | None, Unit, Unit]:
    """Return the density's name, its units in yt, and the units that those stand for.

    `bare_density` is the simulation code's own field, for outputs with no ("gas", "density").
    """
    if density is None:
        return None, None, ds.quan(1.0, "g/cm**3").units
    is_default = isinstance(density, tuple) and density == GAS_DENSITY
    if is_default and density not in ds.field_info and bare_density in ds.field_list:
        density = bare_density
    name, units = cell_field(ds, density, "density", "dens")
    # yt's own index fields are pure numbers, and so is a field in a unit such as Zsun.
    if not units.is_dimensionless or units.base_value != 1 or name[0] == "index":
        return name, units, units
    if name != bare_density:
        ytLogger.warning(
            "%s: The density %s has no units, and is taken to be in code units of mass per volume. "
            "If it is not, pass density= with a field that has its units.",
            named(ds),
            name,
        )
    return name, units, ds.quan(1.0, "code_density").units
