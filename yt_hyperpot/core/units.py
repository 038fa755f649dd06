"""Take astropy's and unyt's units off arrays, and put them back on."""

import math
import sys
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .._typing import Bools, Floats

if TYPE_CHECKING:
    from astropy.units import Quantity, UnitBase
    from unyt import Unit, unyt_array

AnyUnit: TypeAlias = "UnitBase | Unit"
"""A unit of astropy's or of unyt's."""
AnyQuantity: TypeAlias = "Quantity | unyt_array"
"""One or more numbers with a unit of astropy's or of unyt's."""
G_CGS = "cm**3/(g*s**2)"
ENERGY_CGS = ("erg", "erg/cm", "erg/cm**2")
"""The unit of an energy, by the number of infinite axes."""


class Measured(NamedTuple):
    """An input, split into its numbers, its unit and its mask.

    `values` may share memory with the caller's array, and must not be written to.
    """

    values: np.ndarray
    unit: "AnyUnit | None"
    """The unit, or None for plain numbers."""
    mask: Bools | None
    what: str
    """The input's name in error messages."""

    def factor_to(self, cgs: str, meaning: str) -> float:
        """Return the factor that converts `values` to the unit `cgs`, which measures `meaning`."""
        factor = conversion(self.unit, cgs)
        if factor is None:
            raise ValueError(
                f"{self.what} has the units {str(self.unit) or 'dimensionless'!r}, but must be "
                f"{meaning} (such as {cgs})."
            )
        return factor


def conversion(unit: AnyUnit, cgs: str) -> float | None:
    """Return the size of `unit` in the unit `cgs`, or None if their dimensions differ."""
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
        found = (
            f"is {value!r:.60}" if values.dtype.kind in "OSU" else f"has the type {values.dtype}"
        )
        raise TypeError(f"{what} must hold real numbers, but it {found}.")
    return Measured(values, unit, mask, what)


def with_units(values: Floats, cgs: str, like: AnyUnit) -> AnyQuantity:
    """Return values in `cgs` as a quantity of the library and registry of the unit `like`."""
    if _is_instance(like, "unyt", "Unit"):
        unyt = sys.modules["unyt"]
        kind = unyt.unyt_array if np.ndim(values) else unyt.unyt_quantity
        return kind(values, cgs, registry=like.registry)
    return values << sys.modules["astropy.units"].Unit(cgs)


def physical_g() -> float:
    """Return astropy's gravitational constant, in cgs."""
    import astropy.constants

    return float(astropy.constants.G.cgs.value)


def read_g(value: object) -> tuple[float, bool]:
    """Return the option G as a number, and whether that is in cgs or in the caller's own units."""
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
    """Test a value's class without importing a library that the caller has not used."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def _unmasked(value: Any) -> Any:
    # A masked astropy column keeps its unit on itself, and a masked quantity on its data.
    return value.filled(0) if getattr(value, "unit", None) is not None else value.data


def _carries_more(item: object) -> bool:
    """Return whether numpy would silently drop a unit or a mask from this item of a list."""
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
