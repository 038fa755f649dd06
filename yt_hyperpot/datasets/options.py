"""The options of a solve on a dataset, and the checks of its other arguments.

The command makes its flags from this module. So that ``--help`` need not wait for yt, that is
imported only inside the checks.
"""

import math
import os
from argparse import ArgumentTypeError
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, TypeAlias, TypeGuard, get_args

import numpy as np

from ..core import flag_values
from ..core.declaration import Flag, option
from ..core.options import Keywords, Options, check_choice
from ..core.units import AnyUnit, conversion, measure, read_g

if TYPE_CHECKING:
    from astropy.units import Quantity
    from numpy.typing import ArrayLike, NDArray
    from unyt import unyt_quantity
    from yt.data_objects.level_sets.clump_handling import Clump
    from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
    from yt.data_objects.static_output import Dataset

    from ..point_masses import PointMasses

Container: TypeAlias = "YTSelectionContainer3D | Clump"
"""A part of a dataset: a sphere, a box, a cut region or the like, or a clump."""
AnyRegion: TypeAlias = "Container | NDArray[np.bool_]"
"""A container, a covering grid, or a boolean mask over the cells."""
Precomputable = Literal["potential", "acceleration", "tidal_tensor", "energy", "particles"]
GAS_DENSITY = ("gas", "density")


class FieldKeywords(Keywords, total=False):
    """The names and types of `FieldOptions`, in the form that type checkers read."""

    name: str
    density: tuple[str, str] | str | None
    particles: str | Sequence[str] | bool | None
    point_masses: "str | bool | PointMasses | Sequence[str | bool | PointMasses] | None"
    softening: "ArrayLike | tuple[ArrayLike, str] | Mapping[str, object] | None"
    q: float | None
    omega: "float | tuple[float, str] | Quantity | unyt_quantity | None"
    orbital_advection: bool | None
    source: "YTSelectionContainer3D | Clump | None"
    precompute: Precomputable | Sequence[str] | None


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "true", "no", "false"):
        raise ArgumentTypeError(f"{text!r} is neither yes nor no")
    return text.lower() in ("yes", "true")


@dataclass(frozen=True)
class FieldOptions(Options):
    """The options of a solve on a dataset, checked as far as they can be without it."""

    applies_to: ClassVar[str] = "datasets"

    name: str = option(
        "self_gravity",
        "The prefix of the fields' names.",
        flag=Flag(str, "the prefix of the field; self_gravity by default"),
    )
    density: tuple[str, str] | str | None = option(
        GAS_DENSITY,
        "Any cell field with the units of a density, or None for particles and point masses alone.",
        flag=Flag(flag_values.field_name, "or none, for particles alone", "[TYPE,]FIELD"),
    )
    particles: str | Sequence[str] | bool | None = option(
        None,
        "The particle types whose mass is added, by cloud-in-cell deposit. True means those that "
        "attracted in the run, and None means none. No particle acts on itself.",
        flag=Flag(
            flag_values.words_or_recorded,
            "recorded (those that attracted in the run), all, none, or types with commas",
            "TYPES",
        ),
    )
    point_masses: "str | bool | PointMasses | Sequence[str | bool | PointMasses] | None" = option(
        None,
        "Masses that attract from their own positions, and are not deposited: a particle type, "
        "True for the sinks and the central mass that the run recorded, a `PointMasses` whose "
        "plain numbers are code units, or a list of these. None means none on a mesh, and "
        "every type that has a mass without one.",
        flag=Flag(
            flag_values.words_or_recorded,
            "recorded (the run's sinks and central mass), all, none, or types with commas",
            "TYPES",
        ),
    )
    softening: "ArrayLike | tuple[ArrayLike, str] | Mapping[str, object] | None" = option(
        None,
        "The radius of the cubic spline that softens point masses, beyond which gravity is "
        "Newton's: a length, an array, the name of a particle field, or a dict of those by type. "
        "Plain numbers are code units. None means the one that the run recorded. Failing that it "
        "is 0 on a mesh, and must be given without one.",
        flag=Flag(
            flag_values.lengths_by_type,
            'a number in code units, "10 au", a field, or TYPE=LENGTH with commas',
            "LENGTH",
        ),
    )
    q: float | None = option(
        None,
        "The shear rate −d ln Ω / d ln R of a shearing box, whose flow is v_y = −qΩx. With "
        "`omega`, `shear` defaults to qΩt. None means as the run recorded.",
        flag=Flag(float, "the shear rate of a shearing box; 1.5 in a Keplerian disc"),
    )
    omega: "float | tuple[float, str] | Quantity | unyt_quantity | None" = option(
        None,
        "The angular velocity Ω of a shearing box; a plain number is in code units. None means as "
        "the run recorded.",
        flag=Flag(
            flag_values.number_or_quantity,
            'the angular velocity of a shearing box, in code units or as "28 km/s/kpc"',
        ),
    )
    orbital_advection: bool | None = option(
        None,
        "Whether a shearing box's stored velocities leave out the flow v_y = −qΩx, as with FARGO. "
        "If so, kinetic energies put it back. None means as the run recorded.",
        flag=Flag(_yes_or_no, "whether stored velocities leave out the shear flow", "yes|no"),
    )
    source: "YTSelectionContainer3D | Clump | None" = option(
        None,
        "A 3-D data container or a clump, or for `add_gravity_fields` also a covering grid or a "
        "boolean mask over the cells. Only the mass inside it attracts.",
    )
    precompute: Precomputable | Sequence[str] | None = option(
        None,
        "What to solve for at once, and not on first use. Under MPI the ranks share that work, so "
        "all must make the call, and `add_gravity_fields` takes None for the potential. With "
        "``()`` no rank waits for another. 'particles' adds the other items' values at particles.",
        compare=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str) or not self.name:
            raise TypeError(f"name must be a string to prefix the fields with, not {self.name!r}.")
        kinds = self.particles if isinstance(self.particles, list | tuple) else [self.particles]
        if not (isinstance(self.particles, bool | None) or all(isinstance(k, str) for k in kinds)):
            raise TypeError(
                "particles must be a particle type or a list of them, or True for those that "
                f"attracted in the run, not {self.particles!r}."
            )
        object.__setattr__(self, "point_masses", _checked_point_masses(self.point_masses))
        object.__setattr__(self, "softening", _own_copy(self.softening))
        if self.density is None and not self.particles and self.point_masses in (None, False):
            raise ValueError(
                "With density=None, nothing attracts unless particles= or point_masses= is given."
            )
        if self.source is not None:
            object.__setattr__(self, "source", selection_of(self.source, "source"))
        if self.G is not None:
            object.__setattr__(self, "G", with_named_unit(self.G, "G"))
            read_g(self.G)
        self._check_shearing_box()
        if self.precompute is not None:
            is_list = isinstance(self.precompute, list | tuple | set)
            names = list(self.precompute) if is_list else [self.precompute]
            choices = get_args(Precomputable)
            for name in names:
                check_choice("Each item of precompute", name, choices)
            object.__setattr__(self, "precompute", tuple(n for n in choices if n in names))

    def _check_shearing_box(self) -> None:
        if self.q is not None:
            q, unit = _one_number(self.q, "q")
            if unit is not None and conversion(unit, "m/m") != 1:
                raise ValueError(f"q must be a pure number, such as 1.5, not {self.q!r}.")
            object.__setattr__(self, "q", q)
        if self.omega is not None:
            # Only the dataset knows all the names of units.
            read_omega(self.omega[0] if _has_unit_name(self.omega) else self.omega)
        if self.orbital_advection is not None:
            if not isinstance(self.orbital_advection, bool | np.bool_):
                raise TypeError(
                    "orbital_advection must be True, False, or None for what the run recorded, "
                    f"not {self.orbital_advection!r}."
                )
            object.__setattr__(self, "orbital_advection", bool(self.orbital_advection))

    @property
    def point_mass_values(self) -> object:
        """The options `point_masses` and `softening`, as plain values that can be compared."""
        return _plain(self.point_masses), _plain(self.softening)


def _has_unit_name(given: object) -> TypeGuard[tuple[object, str]]:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str)


def with_named_unit(given: object, what: str, ds: "Dataset | None" = None) -> object:
    """Return yt's form (number, "unit") as a quantity, and anything else as it is."""
    if not _has_unit_name(given):
        return given
    from unyt import unyt_quantity

    number = _one_number(given[0], what)[0]
    try:
        return (unyt_quantity if ds is None else ds.quan)(number, given[1])
    except Exception:  # unyt's parser has errors of several kinds
        raise ValueError(
            f"{what} has the unit {given[1]!r}, which is not known. For code units, pass a plain "
            "number."
        ) from None


def read_omega(given: object) -> tuple[float, bool]:
    """Return the option `omega`, and whether that is in radians per second and not code units."""
    number, unit = _one_number(given, "omega")
    if unit is None:
        return number, False
    if (factor := conversion(unit, "1/s") or conversion(unit, "rad/s")) is None:
        raise ValueError(
            f"omega has the units {str(unit) or 'dimensionless'!r}, but must be an angular "
            "velocity (such as 1/s), or a plain number in code units."
        )
    return number * factor, True


def _one_number(given: object, what: str) -> "tuple[float, AnyUnit | None]":
    number = measure(given, what)
    if number.values.ndim or number.values.dtype == bool:
        raise TypeError(f"{what} must be one number, not {given!r}.")
    if not math.isfinite(number.values):
        raise ValueError(f"{what} must be finite, not {given!r}.")
    return float(number.values), number.unit


def _checked_point_masses(given: object) -> object:
    """Return the option `point_masses`, with any list copied."""
    if given is None:
        return None
    from ..point_masses import PointMasses

    items = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str | bool | PointMasses) for item in items):
        raise TypeError(
            "point_masses must be a particle type, True for those that the run recorded, an "
            f"hp.PointMasses(positions, masses), or a list of these, not {given!r:.60}."
        )
    return items if isinstance(given, list | tuple) else given


def _own_copy(given: object) -> object:
    """Return a value that later changes to the caller's arrays, lists and dicts cannot reach."""
    if isinstance(given, Mapping):
        return {name: _own_copy(value) for name, value in given.items()}
    if isinstance(given, list | tuple):
        return type(given)(map(_own_copy, given))
    return given.copy() if isinstance(given, np.ndarray) else given


def _plain(given: object) -> object:
    """Return nested tuples of strings and bytes that stand for masses or lengths."""
    if given is None or isinstance(given, str | bool):
        return given
    from ..point_masses import PointMasses

    if isinstance(given, PointMasses):
        return _plain([given.positions, given.masses, given.softening, given.periods, given.G])
    if isinstance(given, Mapping):
        return tuple((name, _plain(given[name])) for name in sorted(given, key=str))
    if isinstance(given, list | tuple):
        return tuple(map(_plain, given))
    numbers = measure(given, "softening")
    return numbers.values.shape, numbers.values.astype(float).tobytes(), str(numbers.unit)


def require_dataset(ds: object) -> None:
    """Refuse anything but one yt dataset, such as a time series."""
    from yt.data_objects.data_containers import YTDataContainer
    from yt.data_objects.static_output import Dataset

    if not isinstance(ds, Dataset):
        if isinstance(ds, str | os.PathLike):
            advice = "Open the output with yt.load first."
        elif isinstance(ds, YTDataContainer):
            advice = "Pass its dataset; with source=, only the mass in a container attracts."
        else:
            advice = (
                "For a time series, loop over it, or pass setup_function=hp.add_gravity_fields to "
                "yt.load."
            )
        raise TypeError(f"ds must be one yt dataset, not a {type(ds).__name__}. {advice}")


def selection_of(given: object, what: str) -> "YTSelectionContainer3D":
    """Return the 3-D container that the argument `what` is or, if it is a clump, holds."""
    from yt.data_objects.construction_data_containers import YTCoveringGrid
    from yt.data_objects.level_sets.clump_handling import Clump
    from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D

    container = given.data if isinstance(given, Clump) else given
    if isinstance(container, YTCoveringGrid) or not isinstance(container, YTSelectionContainer3D):
        raise TypeError(
            f"{what} must be a 3-D data container, such as a sphere, a box or a cut region, or a "
            f"clump, not a {type(given).__name__}."
        )
    return container


def require_own(ds: "Dataset", container: "YTSelectionContainer3D", what: str) -> None:
    """Refuse a container that belongs to another dataset."""
    try:
        index = container.ds.index
    except ReferenceError:  # yt's containers do not keep their datasets alive
        raise ValueError(
            f"{what} is a container of another dataset, which no longer exists. Make it again "
            f"from this {ds}."
        ) from None
    if index is not ds.index:
        raise ValueError(
            f"{what} is a container of another dataset, {container.ds}, and not of this {ds}."
        )
