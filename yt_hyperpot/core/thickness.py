"""A sheet's thickness H: the option that gives it, and its values at cells and points."""

import math
import pickle
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from .._typing import Floats
from ..mesh import Mesh
from ..runtime.digests import digest
from ..runtime.threads import ONE_THREAD
from .units import AnyUnit, Measured, measure, with_units

Profile = Literal["gaussian", "softened"]

# Radii that agree to this are one radius, worked out in two ways.
_SAME_RADIUS = 1e-13
_FORMS = "a length, or a function that gives one for an array of cylindrical radii"


class AspectRatio(NamedTuple):
    """The thickness H = ratio × r, as a function that pickles."""

    ratio: float

    def __call__(self, radius: Any) -> Any:
        return self.ratio * radius


class LengthUnit(NamedTuple):
    """A mesh's unit of length, in which a thickness is kept."""

    unit: "AnyUnit | None" = None
    """The unit, or None if the mesh is in plain numbers."""
    centimetres: float = 1.0
    takes_plain: bool = True
    """Whether a plain number is a length in this unit, as it is on datasets."""

    def values_of(self, given: Measured) -> Floats:
        """Return some lengths in this unit. Masked ones become NaN."""
        if given.values.dtype == bool:
            raise TypeError(f"{given.what} must be a length, not a boolean.")
        if (given.unit is None and not self.takes_plain) or (
            given.unit is not None and self.unit is None
        ):
            own, others = ("no units", "some") if given.unit is None else ("units", "none")
            raise ValueError(_mismatch(given.what, own, others))
        values = given.values.astype(float)
        if given.unit is not None:
            factor = given.factor_to("cm", "a length") / self.centimetres
            values *= 1.0 if math.isclose(factor, 1, rel_tol=1e-14) else factor
        return values if given.mask is None else np.where(given.mask, np.nan, values)

    def named(self, value: float, name: str) -> Any:
        """Return yt's form (value, "unit") as a quantity, in the registry of this unit."""
        if self.unit is None:
            raise ValueError(_mismatch("thickness", "units", "none"))
        try:
            return with_units(np.array(value, float), name, self.unit)
        except Exception:  # the libraries' parsers have errors of several kinds
            raise ValueError(f"thickness has the unit {name!r}, which is not known.") from None

    def text(self, length: float) -> str:
        return f"{length:.6g}" + f" {self.unit}" * (self.unit is not None)


def _mismatch(what: str, own: str, others: str) -> str:
    return (
        f"{what} has {own}, but the mesh's lengths have {others}. Give units to all of the "
        "lengths, or to none of them."
    )


class RadialLaw:
    """A caller's function of the radius, on plain numbers in the mesh's unit.

    It keeps its values at the cells. So those cannot change between a solve and its cache key,
    and they survive a pickle even if the function does not.
    """

    def __init__(self, function: Callable[[Any], Any], unit: LengthUnit) -> None:
        self._function: Callable[[Any], Any] | None = function
        self.unit = unit
        self._kept: tuple[Floats, Floats] = np.empty(0), np.empty(0)
        self.on_meshes: WeakKeyDictionary[Mesh, Floats] = WeakKeyDictionary()
        """Its values on Cartesian meshes, whose radii take long to sort."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": self.pickled_function(), "on_meshes": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _function=None, on_meshes=WeakKeyDictionary())
        # Another process may lack the function's module, and need only the values.
        with suppress(TypeError, AttributeError, ImportError):
            self._function = pickle.loads(state["_function"])

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def pickled_function(self) -> bytes | None:
        """Return the function's pickle, or None if it has none, as a lambda does not."""
        try:
            return pickle.dumps(self._function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return None

    def __call__(self, radii: Floats, keep: bool = False) -> Floats:
        """Return H at an array of radii. With `keep`, later calls get these very values."""
        distinct, places = np.unique(radii, return_inverse=True)
        (known, kept), values = self._kept, np.full(len(distinct), np.nan)
        if len(known):
            nearest = np.searchsorted(known, distinct * (1 - _SAME_RADIUS)).clip(0, len(known) - 1)
            is_known = np.abs(known[nearest] - distinct) <= _SAME_RADIUS * distinct
            values[is_known] = kept[nearest[is_known]]
        if (is_new := np.isnan(values)).any():
            values[is_new] = self._checked(distinct[is_new])
            if keep:
                known, kept = np.append(known, distinct[is_new]), np.append(kept, values[is_new])
                order = np.argsort(known)
                self._kept = known[order], kept[order]
        return values[places].reshape(np.shape(radii))

    def _checked(self, radii: Floats) -> Floats:
        if self._function is None:
            raise ValueError(
                f"The thickness at r = {self.unit.text(radii[0])} is unknown, as its function "
                "could not be pickled, and only its values at the cells were kept. Define the "
                "function with def, at the top level of a module."
            )
        with np.errstate(all="ignore"):
            values = self._evaluated(radii)
        if values.size != 1 and values.shape != radii.shape:
            raise ValueError(
                f"The function thickness must give one length for each radius, but for "
                f"{len(radii)} radii it gave the shape {values.shape}."
            )
        values = np.broadcast_to(values.ravel(), radii.shape)
        if (bad := np.flatnonzero(~((values >= 0) & (values < 1e100)))).size:
            value = values[bad[0]]
            fault = "NaN" if np.isnan(value) else "negative" if value < 0 else "infinite"
            raise ValueError(
                f"The thickness is {fault} at the radius r = {self.unit.text(radii[bad[0]])}, "
                f"where its function gives {value:g}. It must be finite, and 0 or more."
            )
        return values

    def _evaluated(self, radii: Floats) -> Floats:
        """Offer a quantity, and take a length. Failing that, offer plain numbers if allowed."""
        unit = self.unit
        if unit.unit is None:
            return unit.values_of(self._called(radii.copy()))
        if not unit.takes_plain:
            return unit.values_of(self._called(radii * unit.unit))
        try:
            return unit.values_of(self._called(radii * unit.unit))
        except Exception as refusal:  # the function may raise anything at a quantity
            try:
                return unit.values_of(self._called(radii.copy()))
            except Exception as second:
                raise ValueError(
                    f"The function thickness gives no length for radii in {unit.unit} "
                    f"({refusal!r}), nor for plain numbers ({second!r})."
                ) from second

    def _called(self, radii: Any) -> Measured:
        assert self._function is not None
        try:
            result = self._function(radii)
        except (TypeError, ValueError):
            # It may take one radius at a time, as it does if it uses `math` or `if`.
            result = [self._function(radius) for radius in radii]
        return measure(result, "The result of the function thickness")


class Images(NamedTuple):
    """The mirrors and periods of a Cartesian domain, whose images share its thickness."""

    mirrors: tuple[tuple[int, float, int], ...] = ()
    """Each one's Cartesian axis, its coordinate, and the sign of the domain's side of it."""
    periods: tuple[tuple[int, float, float], ...] = ()
    """Each periodic axis, in order, with its lower end and its period."""
    shear_offset: float = 0.0

    @classmethod
    def of(
        cls, mesh: Mesh, mirrors: Mapping[str, float], periodic: Collection[str], offset: float
    ) -> Self:
        """Return those of a domain, from its mirrors by axis, its periodic axes and its shear."""
        ends = {name: mesh.axis(name).ends for name in "xyz" if name in mesh.names}
        return cls(
            tuple(
                ("xyz".index(name), plane, 1 if sum(ends[name]) > 2 * plane else -1)
                for name, plane in mirrors.items()
            ),
            tuple(
                ("xyz".index(name), start, stop - start)
                for name, (start, stop) in ends.items()
                if name in periodic
            ),
            offset,
        )

    def folded(self, positions: Floats) -> Floats:
        """Return the images in the domain of rows of x, y and z."""
        positions = np.array(positions, float)
        for axis, plane, sign in self.mirrors:
            along = positions[:, axis]
            along[:] = np.where(sign * (along - plane) < 0, 2 * plane - along, along)
        for axis, start, period in self.periods:
            turns = np.floor((positions[:, axis] - start) / period)
            positions[:, axis] -= period * turns
            if axis == 0:
                positions[:, 1] -= self.shear_offset * turns
        return positions


@dataclass(frozen=True, eq=False)
class Thickness:
    """The vertical extent of a sheet.

    Attributes
    ----------
    law : float or RadialLaw
        H in the mesh's unit of length, as a number or by the distance from the sheet's origin.
    profile : {"gaussian", "softened"}
        Whether the gas is a Gaussian in height, or a sheet that is felt as 1/√(d² + H²).
    at_heights : bool
        Whether points in the midplane get the value there, and not the vertical mean. Points off
        it always get the value at their height.
    images : Images, optional
        Those of the whole domain, once it is known.
    """

    law: float | RadialLaw
    profile: Profile = "gaussian"
    at_heights: bool = False
    images: Images | None = None
    unit: LengthUnit = field(default_factory=LengthUnit)

    @classmethod
    def read(cls, given: object, profile: Profile, unit: LengthUnit) -> "Thickness":
        """Return the option `thickness`, which `checked_form` has passed, in a mesh's unit."""
        if isinstance(given, Thickness):
            return given
        if callable(given):
            return cls(RadialLaw(given, unit), profile, unit=unit)
        if isinstance(given, tuple):
            given = unit.named(*given)
        return cls(float(unit.values_of(measure(given, "thickness"))), profile, unit=unit)

    @property
    def is_gaussian(self) -> bool:
        return self.profile == "gaussian"

    def within(self, images: Images) -> "Thickness":
        """Return this thickness in a domain. A region's keeps that of its whole dataset."""
        return self if self.images is not None else replace(self, images=images)

    def scaled(self, factor: float) -> "Thickness":
        """Return the same profile, so many times as thick."""
        if isinstance(law := self.law, RadialLaw):
            return replace(self, law=RadialLaw(lambda radii: factor * law(radii), LengthUnit()))
        return replace(self, law=factor * law)

    def at(self, mesh: Mesh, points: Floats, keep: bool = False) -> Floats:
        """Return H at rows of the geometry's three coordinates."""
        if not isinstance(self.law, RadialLaw):
            return np.full(len(points), self.law)
        if mesh.geometry.is_curved:
            return self.law(points[:, 0], keep)
        positions = points if self.images is None else self.images.folded(points)
        return self.law(np.hypot(*(positions[:, "xyz".index(n)] for n in sorted(mesh.names))), keep)

    def on_cells(self, mesh: Mesh) -> Floats:
        """Return H at the cells' midpoints, in a shape that broadcasts with a density."""
        if not isinstance(self.law, RadialLaw):
            return np.full([1] * len(mesh.shape), self.law)
        if mesh.geometry.is_curved:
            return mesh.per_cell("r", self.law(mesh.axis("r").centres, keep=True))
        if mesh not in self.law.on_meshes:
            centres = mesh.tabulate(lambda axis: axis.centres)
            self.law.on_meshes[mesh] = self.at(mesh, centres, keep=True).reshape(mesh.shape)
        return self.law.on_meshes[mesh]

    def constant_on(self, mesh: Mesh) -> float | None:
        """Return the H of all of a mesh's cells, or None if they differ."""
        values = self.on_cells(mesh)
        return float(values.max()) if values.size and not np.ptp(values) else None

    def cache_description(self, mesh: Mesh) -> dict[str, object]:
        """Return the entries of the cache key, which follow H's values and not its function."""
        constant = self.constant_on(mesh)
        if constant is None:
            values = digest(self.on_cells(mesh), "<f8", ONE_THREAD).hex()
        else:
            values = constant.hex()
        return {"thickness": values, "profile": self.profile}

    def described(self, mesh: Mesh) -> str:
        """Return the profile and the thickness on some cells, in words."""
        kind = "Gaussian in height, with" if self.is_gaussian else "softened by"
        values = self.on_cells(mesh)
        size = self.unit.text(values.max(initial=0))
        if isinstance(self.law, RadialLaw) and values.size and np.ptp(values):
            size = f"{values.min():.6g} to {size}"
            if (ratio := self.aspect_ratio_on(mesh)) is not None:
                size = f"{ratio:.6g} r"
        return f"a sheet that is {kind} the thickness H = {size}"

    def aspect_ratio_on(self, mesh: Mesh) -> float | None:
        """Return H/r if that is the same in all of a mesh's cells, and otherwise None."""
        centres = [mesh.per_cell(axis.name, axis.centres) for axis in mesh.axes]
        radii = centres[mesh.names.index("r")] if mesh.geometry.is_curved else np.hypot(*centres)
        values = self.on_cells(mesh)
        ratio = float(values.max() / max(radii.max(), 1e-300))
        return ratio if (np.abs(values - ratio * radii) <= 1e-13 * values).all() else None


def checked_form(given: object) -> object:
    """Return the option `thickness`, checked as far as it can be without a mesh."""
    if given is None or isinstance(given, Thickness) or callable(given):
        return given
    has_unit_name = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str)
    number = given[0] if isinstance(given, tuple) and has_unit_name else given
    try:
        length = measure(number, "thickness")
    except TypeError:
        raise TypeError(f"thickness must be {_FORMS}, not {given!r:.60}.") from None
    if length.values.ndim or length.values.dtype == bool:
        raise TypeError(f"thickness must be {_FORMS}, not {given!r:.60}.")
    if not 0 <= length.values < 1e100 or np.any(length.mask):
        fault = "negative" if length.values < 0 else "NaN or infinite"
        raise ValueError(f"thickness is {fault}: {given!r}. It must be finite, and 0 or more.")
    return given.copy() if isinstance(given, np.ndarray) else given


def are_alike(one: object, other: object) -> bool:
    """Return whether two values of the option `thickness` surely mean the same.

    No two functions do, since even one and the same may read variables that have changed.
    """

    def plain(given: object) -> object:
        if given is None or isinstance(given, tuple):
            return given
        if callable(given):
            return object()
        length = measure(given, "thickness")
        return float(length.values), str(length.unit)

    return plain(one) == plain(other)
