"""The coordinate systems, by yt's names for them and their axes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from .._typing import Floats

# Single precision leaves π and 2π wrong by up to a few parts in 1e7.
ANGLE_ROUNDING = 2e-6


class Geometry(NamedTuple):
    name: str
    axes: tuple[str, str, str]
    azimuth: str | None = None
    colatitude: str | None = None

    @property
    def is_curved(self) -> bool:
        return self.azimuth is not None

    def is_angle(self, axis: str) -> bool:
        return axis in (self.azimuth, self.colatitude)

    def check_names(self, names: Iterable[str], what: str) -> None:
        for name in names:
            if name not in self.axes:
                raise ValueError(
                    f"{what} names the axis {name!r}, but the axes of {self.name} geometry are "
                    f"{', '.join(self.axes)}. Rename the axis, or pass another geometry."
                )

    def check_range(self, axis: str, values: Floats, what: str, slack: float = 0) -> None:
        """Refuse radii and colatitudes that do not exist, beyond a rounding of `slack`."""
        if not values.size:
            return
        low, high = values.min(), values.max()
        if axis == "r" and low < -slack:
            raise ValueError(f"{what} has a negative radius, {low:g}; r must be 0 or more.")
        if axis == self.colatitude and (low < -ANGLE_ROUNDING or high > math.pi + ANGLE_ROUNDING):
            raise ValueError(
                f"{what} runs from {low:.8g} to {high:.8g}, but the colatitude theta must lie in "
                "[0, π] radians. The azimuth of spherical geometry is phi."
            )


CARTESIAN = Geometry("cartesian", ("x", "y", "z"))
CYLINDRICAL = Geometry("cylindrical", ("r", "z", "theta"), azimuth="theta")
SPHERICAL = Geometry("spherical", ("r", "theta", "phi"), azimuth="phi", colatitude="theta")
_BY_NAME = {
    "cartesian": CARTESIAN,
    "cylindrical": CYLINDRICAL,
    "polar": CYLINDRICAL,
    "spherical": SPHERICAL,
}


def geometry_named(name: object) -> Geometry:
    if not isinstance(name, str) or name not in _BY_NAME:
        raise ValueError(
            f"There is no self-gravity in geometry {str(name)!r}; "
            f"the geometries are {', '.join(map(repr, _BY_NAME))}."
        )
    return _BY_NAME[name]
