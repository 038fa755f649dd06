"""The units in which an evaluator takes positions and gives results."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from ..core.inputs import require_finite
from ..core.quantities import Quantity
from ..core.units import AnyUnit, measure


class PlainUnits(NamedTuple):
    """What plain numbers mean to an evaluator. With neither unit, all numbers are plain."""

    centimetres: float | None = None
    """The unit of length that the field is prepared in, if there are units. It then gives cgs."""
    seconds: float | None = None
    """The unit of time of plain results, if plain positions are allowed beside quantities."""

    @property
    def allows_plain(self) -> bool:
        """Whether positions may be plain numbers."""
        return self.centimetres is None or self.seconds is not None

    def factor(self, quantity: Quantity) -> float:
        """Return what takes the prepared field's result to plain numbers."""
        if self.centimetres is None or self.seconds is None:
            return 1.0
        return self.seconds**2 / self.centimetres ** (2 + quantity.length_power)

    def read(self, given: ArrayLike, what: str) -> tuple[Floats, "AnyUnit | None"]:
        """Return checked positions in the prepared field's unit of length, and their own unit."""
        if isinstance(given, dict):
            raise TypeError(
                f"{what} must be an array of Cartesian x, y and z on every geometry, not a dict."
            )
        if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str):
            given = self._with_named_unit(*given)
        positions = measure(given, what)
        if (shape := positions.values.shape)[-1:] != (3,):
            hint = " Its transpose has that shape." if len(shape) == 2 and shape[0] == 3 else ""
            raise ValueError(
                f"{what} must have the shape (3,) or (..., 3), for Cartesian x, y and z, but its "
                f"shape is {shape}.{hint}"
            )
        require_finite(positions)
        values = np.asarray(positions.values, float)
        if positions.unit is None:
            if not self.allows_plain:
                raise ValueError(f"{what} has no units, but the mass has some. Pass a quantity.")
            return values, None
        if self.centimetres is None:
            raise ValueError(f"{what} has units, but the mass has none. Pass plain numbers.")
        ratio = positions.factor_to("cm", "a length") / self.centimetres
        # A unit that differs by rounding must not move a point off a face.
        return values if abs(ratio - 1) < 1e-14 else values * ratio, positions.unit

    def _with_named_unit(self, values: Any, name: str) -> Any:
        """Return yt's form (values, "unit") as a quantity of unyt's."""
        import unyt

        if name == "code_length" and self.centimetres and self.seconds:
            return unyt.unyt_array(np.multiply(values, self.centimetres), "cm")
        try:
            return unyt.unyt_array(values, name)
        except unyt.exceptions.UnitParseError:
            raise ValueError(
                f"An evaluator does not know the unit {name!r}. For one of a dataset's own, pass "
                f"ds.arr(values, {name!r})."
            ) from None
