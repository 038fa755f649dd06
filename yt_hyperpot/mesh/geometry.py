"""The coordinate systems, with their conversions and volume elements.

Geometries and axes have yt's names. Points and vectors have a last axis of three, in the order of
`Geometry.axes`: (x, y, z), (r, z, theta) or (r, theta, phi). Components are orthonormal.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats

# Single precision leaves π and 2π wrong by up to a few parts in 1e7.
ANGLE_ROUNDING = 2e-6
# An angle that is typed to four decimals, rounded or cut short, is wrong by less than this.
TYPED_ROUNDING = 1e-4


def rotated(x: Floats, y: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """Return a vector's components along axes that are turned by `angle`, from x towards y."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * x + sine * y, cosine * y - sine * x


def as_matrices(components: Floats) -> Floats:
    """Return symmetric tensors as (..., 3, 3), from rows of xx, xy, xz, yy, yz and zz."""
    return np.moveaxis(components, 0, -1)[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]


class Geometry(NamedTuple):
    """A coordinate system: the names of its axes, and which of them are angles."""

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
                    f"{', '.join(self.axes)}. Use those names, or a mesh of another geometry."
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
        """Return the nearest coordinates that exist."""
        if axis == self.colatitude:
            return np.clip(values, 0, math.pi)
        return np.maximum(values, 0) if axis == "r" else values

    def admitted(self, axis: str, values: np.ndarray, what: str) -> Floats:
        """Return a point's coordinates, checked and freed of the rounding of π."""
        self.check_range(axis, values, what)
        return self.clipped(axis, np.asarray(values, float))

    def to_meridional(self, radius: Floats, second: Floats) -> tuple[Floats, Floats]:
        """Return the distance from the axis and the height, from r and z or r and colatitude."""
        if self.is_spherical:
            return radius * np.sin(second), radius * np.cos(second)
        return radius, second

    def to_cartesian(self, points: Floats) -> Floats:
        """Return x, y and z of points that are given in this geometry's coordinates."""
        if not self.is_curved:
            return points
        radius, second, azimuth = _columns(points)
        from_axis, height = self.to_meridional(radius, second)
        return _stacked(from_axis * np.cos(azimuth), from_axis * np.sin(azimuth), height)

    def from_cartesian(self, positions: Floats) -> Floats:
        """Return this geometry's coordinates of x, y and z. The azimuth lies in [−π, π]."""
        if not self.is_curved:
            return positions
        x, y, z = _columns(positions)
        from_axis, azimuth = np.hypot(x, y), np.arctan2(y, x)
        if self.is_spherical:
            return _stacked(np.hypot(from_axis, z), np.arctan2(from_axis, z), azimuth)
        return _stacked(from_axis, z, azimuth)

    def vectors_to_cartesian(self, vectors: Floats, points: Floats) -> Floats:
        """Return the x, y and z components of vectors given along the axes at some points.

        The points are in this geometry's coordinates, and broadcast with the vectors.
        """
        if not self.is_curved:
            return vectors
        (outward, upward, around), (_, second, azimuth) = _columns(vectors), _columns(points)
        if self.is_spherical:
            upward, outward = rotated(outward, upward, -second)
        return _stacked(*rotated(outward, around, -azimuth), upward)

    def vectors_from_cartesian(self, vectors: Floats, points: Floats) -> Floats:
        """Return the components along this geometry's axes: `vectors_to_cartesian` undone."""
        if not self.is_curved:
            return vectors
        (x, y, upward), (_, second, azimuth) = _columns(vectors), _columns(points)
        outward, around = rotated(x, y, azimuth)
        if self.is_spherical:
            outward, upward = rotated(upward, outward, second)
        return _stacked(outward, upward, around)

    def components_to_cartesian(self, values: Floats, points: Floats) -> Floats:
        """Return the Cartesian components of a field, from those along the axes at n points.

        `values` are [component, point]: one row for a scalar, three for a vector, or six for a
        symmetric tensor, as xx, xy, xz, yy, yz and zz.
        """
        return self._turned(self.vectors_to_cartesian, values, points)

    def components_from_cartesian(self, values: Floats, points: Floats) -> Floats:
        """Return the components along this geometry's axes: `components_to_cartesian` undone."""
        return self._turned(self.vectors_from_cartesian, values, points)

    def _turned(
        self, turn: Callable[[Floats, Floats], Floats], values: Floats, points: Floats
    ) -> Floats:
        if not self.is_curved or len(values) == 1:
            return values
        if len(values) == 3:
            return turn(values.T, points).T
        half_turned = turn(as_matrices(values), points[:, None]).swapaxes(1, 2)
        rows, columns = np.triu_indices(3)
        return turn(half_turned, points[:, None])[:, rows, columns].T

    def distance_from_origin(self, points: Floats) -> Floats:
        """Return how far points in this geometry's coordinates lie from the origin."""
        first, second, third = _columns(points)
        if self.is_spherical:
            return first
        return np.hypot(first, second if self.is_curved else np.hypot(second, third))

    def scale(self, axis: str, at: Mapping[str, Floats]) -> Floats | float:
        """Return the length of a unit step along an axis."""
        if not self.is_angle(axis):
            return 1.0
        return at["r"] * (np.sin(at["theta"]) if self.colatitude and axis == self.azimuth else 1)

    def volume_factor(self, axis: str, at: Floats) -> Floats:
        """Return one coordinate's factor of the volume element: r, r², sin θ or 1."""
        if axis == "r":
            return at**self._radial_power
        return np.sin(at) if axis == self.colatitude else np.ones_like(at)

    def volume_integral(self, axis: str, low: Floats, width: Floats) -> Floats:
        """Return the integral of `volume_factor` over intervals. Thin ones keep their digits."""
        if axis == "r":
            return width * _mean_power(low, low + width, self._radial_power)
        return _times_mean_sine(width, low, low + width) if axis == self.colatitude else width

    @property
    def _radial_power(self) -> int:
        return 2 if self.is_spherical else 1

    def volume_coordinate(self, axis: str, values: Floats) -> Floats:
        """Return the function of a coordinate in which volume is evenly spread."""
        if axis == "r":
            return values ** (self._radial_power + 1)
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
            size = size * _mean_power(low["r"], high["r"], power)
        if turns and self.colatitude in low:
            size = _times_mean_sine(size, low["theta"], high["theta"])
        return size


def _mean_power(inner: Floats, outer: Floats, power: int) -> Floats:
    """Return the mean of r, or of r², between two radii."""
    return (inner + outer) / 2 if power == 1 else (inner**2 + inner * outer + outer**2) / 3


def _times_mean_sine(size: Floats, start: Floats, stop: Floats) -> Floats:
    """Return `size` times the mean of sin θ between two colatitudes."""
    return size * np.sin((start + stop) / 2) * np.sinc((stop - start) / math.tau)


def _columns(rows: Floats) -> Floats:
    return np.moveaxis(rows, -1, 0)


def _stacked(*columns: Floats) -> Floats:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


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
