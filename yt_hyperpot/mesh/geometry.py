"""The coordinate systems, by yt's names for them and their axes."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats

# Single precision leaves π and 2π wrong by up to a few parts in 1e7.
ANGLE_ROUNDING = 2e-6
# An angle that is typed to four decimals, rounded or cut short, is wrong by less than this.
TYPED_ROUNDING = 1e-4


class Geometry(NamedTuple):
    name: str
    axes: tuple[str, str, str]
    azimuth: str | None = None
    colatitude: str | None = None

    def __reduce__(self) -> tuple[Callable[[str], "Geometry"], tuple[str]]:
        """A copy or a pickle of a geometry is that same geometry, so `is` holds for it."""
        return geometry_named, (self.name,)

    @property
    def is_curved(self) -> bool:
        return self.azimuth is not None

    @property
    def is_spherical(self) -> bool:
        return self.colatitude is not None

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
        if axis == self.colatitude and (low < -TYPED_ROUNDING or high > math.pi + TYPED_ROUNDING):
            raise ValueError(
                f"{what} runs from {low:.8g} to {high:.8g}, but the colatitude theta must lie in "
                "[0, π] radians. The azimuth of spherical geometry is phi."
            )

    def clipped(self, axis: str, values: Floats) -> Floats:
        """Coordinates moved to the nearest that exist."""
        if axis == self.colatitude:
            return np.clip(values, 0, math.pi)
        return np.maximum(values, 0) if axis == "r" else values

    def admitted(self, axis: str, values: np.ndarray, what: str) -> Floats:
        """A point's coordinates, checked and freed of the rounding of π."""
        self.check_range(axis, values, what)
        return self.clipped(axis, np.asarray(values, float))

    def scale(self, axis: str, at: Mapping[str, Floats]) -> Floats | float:
        """The length of a unit step along an axis."""
        if not self.is_angle(axis):
            return 1.0
        return at["r"] * (np.sin(at["theta"]) if self.colatitude and axis == self.azimuth else 1)

    def volume_coordinate(self, axis: str, values: Floats) -> Floats:
        """The function of a coordinate in which volume is evenly spread."""
        if axis == "r":
            return values ** (3 if self.colatitude else 2)
        return 2 * np.sin(values / 2) ** 2 if axis == self.colatitude else values

    def measure(
        self, axes: Collection[str], low: dict[str, Floats], high: dict[str, Floats], *, turns: bool
    ) -> Floats:
        """The volume or area of coordinate boxes that extend along `axes`.

        With `turns`, they also extend one radian in azimuth. `low` and `high` are equal along
        any other axis, and a spherical box with no colatitude is one steradian.
        """
        turns = turns or self.azimuth in axes
        has_colatitude = self.colatitude in axes or (self.colatitude and self.colatitude not in low)
        power = int(turns and self.is_curved) + bool(has_colatitude)
        size: Any = 1.0
        for name in axes:
            size = size * (high[name] - low[name])
        if power:
            inner, outer = low["r"], high["r"]
            size = size * (
                (inner + outer) / 2 if power == 1 else (inner**2 + inner * outer + outer**2) / 3
            )
        if turns and self.colatitude in low:
            start, stop = low["theta"], high["theta"]
            size = size * np.sin((start + stop) / 2) * np.sinc((stop - start) / math.tau)
        return size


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
