"""Take astropy's and unyt's units off arrays, and put them back on."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from .._typing import Bools, Floats

G_CGS = "cm**3/(g*s**2)"


class Measured(NamedTuple):
    """An input taken apart. `values` may share memory with it, and must not be written to."""

    values: np.ndarray
    unit: Any
    """astropy's or unyt's; None for plain numbers."""
    mask: Bools | None
    what: str

    def factor_to(self, cgs: str, meaning: str) -> float:
        """The number that converts `values` to the unit `cgs`."""
        factor = conversion(self.unit, cgs)
        if factor is None:
            raise ValueError(
                f"{self.what} has the units {str(self.unit) or 'dimensionless'!r}, but must be "
                f"{meaning} (such as {cgs})."
            )
        return factor


def conversion(unit: Any, cgs: str) -> float | None:
    """One `unit` in `cgs`, or None if their dimensions differ."""
    if _is_instance(unit, "unyt", "Unit"):
        target = type(unit)(cgs, registry=unit.registry)
        if unit.is_dimensionless and cgs == "rad":  # as yt gives its angles
            return float(unit.base_value)
        return unit.get_conversion_factor(target)[0] if unit.same_dimensions_as(target) else None
    return float(unit.to(cgs)) if unit.is_equivalent(cgs) else None


def measure(value: Any, what: str) -> Measured:
    """Split real numbers from their unit and their mask."""
    if isinstance(value, list | tuple) and any(map(_carries_more, value)):
        return _stack([measure(item, what) for item in value])
    unit = mask = None
    if np.ma.isMaskedArray(value):
        mask, value = np.ma.getmaskarray(value), _unmasked(value)
    elif _is_instance(value, "astropy.utils.masked", "Masked"):
        mask, value = value.mask, value.unmasked
    if _is_instance(value, "unyt", "unyt_array"):
        unit = value.units
    elif _is_instance(getattr(value, "unit", None), "astropy.units", "UnitBase"):
        unit = value.unit
    elif getattr(value, "units", None) is not None or getattr(value, "unit", None) is not None:
        raise TypeError(f"{what} has units that cannot be read; use astropy's or unyt's, or none.")
    try:
        values = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{what} is not a rectangular array of numbers.") from error
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, but its type is {values.dtype}.")
    return Measured(values, unit, mask, what)


def with_units(values: Floats, cgs: str, like: Any) -> Any:
    """A quantity of the same library, and unyt registry, as the unit `like`."""
    if _is_instance(like, "unyt", "Unit"):
        unyt = sys.modules["unyt"]
        kind = unyt.unyt_array if np.ndim(values) else unyt.unyt_quantity
        return kind(values, cgs, registry=like.registry)
    return values << sys.modules["astropy.units"].Unit(cgs)


def physical_g() -> float:
    """astropy's gravitational constant, in cgs."""
    import astropy.constants

    return float(astropy.constants.G.cgs.value)


def read_g(value: Any) -> tuple[float, bool]:
    """The option G as a number, and whether that is in cgs and not in the caller's own units."""
    given = measure(value, "G")
    if given.values.ndim or given.values.dtype == bool:
        raise TypeError(f"G must be one number or quantity, not {value!r}.")
    number = float(given.values)
    if given.unit is not None:
        number *= given.factor_to(G_CGS, "a gravitational constant")
    if not 0 < number < math.inf:
        raise ValueError(f"G must be positive and finite, not {value!r}.")
    return number, given.unit is not None


def _is_instance(value: object, module: str, kind: str) -> bool:
    """isinstance, without importing a library that the caller has not used."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def _unmasked(value: Any) -> Any:
    # A masked astropy column keeps its unit on itself, and a masked quantity on its data.
    return value.filled(0) if getattr(value, "unit", None) is not None else value.data


def _carries_more(item: object) -> bool:
    """Whether numpy would silently drop a unit or a mask from this item of a list."""
    if isinstance(item, list | tuple):
        return any(map(_carries_more, item))
    return not isinstance(item, int | float) and any(
        hasattr(item, name) for name in ("unit", "units", "mask")
    )


def _stack(items: list[Measured]) -> Measured:
    first = items[0]
    if any(type(item.unit) is not type(first.unit) or item.unit != first.unit for item in items):
        raise ValueError(f"{first.what} is a list of mixed units; make it one array with one unit.")
    masks = [
        np.zeros(item.values.shape, bool) if item.mask is None else item.mask for item in items
    ]
    return first._replace(values=np.array([item.values for item in items]), mask=np.array(masks))
