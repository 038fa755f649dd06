"""The options that arrays and datasets share. `declaration` says how to add one."""

import itertools
import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypedDict, get_args

import numpy as np

from ..mesh import Mesh
from ..mesh.geometry import CARTESIAN, CYLINDRICAL, SPHERICAL, Geometry
from ..mesh.symmetry import as_wedge, equator_side, up_to_equator, vertical_name, wedge_count
from ..runtime.processors import allowed_cores
from ..runtime.threads import Pool
from ..runtime.warnings import warn
from . import flag_values
from .accuracy import Accuracy
from .boundaries import Boundary
from .declaration import Flag, option
from .execution import Execution
from .kernels import Kernel
from .problem import Problem
from .quantities import Method
from .thickness import Images, LengthUnit, Profile, Thickness, checked_form
from .units import measure

if TYPE_CHECKING:
    from astropy.units import Quantity
    from unyt import unyt_quantity

BoundaryKind = Literal["isolated", "periodic"]
BoundaryOption = BoundaryKind | Sequence[str] | Mapping[str, str]
MirrorOption = Literal["equator", "x", "y", "z", False] | Sequence[str]
MissingAxis = Literal["sheet", "infinite"]
SHEAR_REFUSAL = (
    "A shear-periodic boundary needs its strain. Pass a boundary that is 'periodic' along x and y, "
    "with shear=qΩt."
)


class Keywords(TypedDict, total=False):
    """The names and types of `Options`, in the form that type checkers read."""

    boundary: BoundaryOption | None
    mirror: MirrorOption | None
    shear: float | None
    missing_axis: MissingAxis | None
    thickness: "float | Quantity | unyt_quantity | tuple[float, str] | Callable | None"
    profile: Profile
    G: "float | Quantity | unyt_quantity | None"
    method: Method
    axes: Sequence[str] | None
    order: Literal[2, 4]
    tolerance: float
    workers: int | None
    cache: str | os.PathLike[str] | None


@dataclass(frozen=True)
class Options:
    """The options of any solve, checked as far as they can be without a mesh."""

    applies_to: ClassVar[str] = "arrays"

    boundary: BoundaryOption | None = option(
        None,
        "Gravity's boundary, as one word or one for each axis; None means isolated. Periodic along "
        "all axes subtracts the mean density. A curved mesh can be periodic in azimuth, which "
        "repeats a wedge round the circle, and a cylindrical one in z.",
        on_datasets="Gravity's boundary, as one word or one for each axis. None means the one that "
        "the run recorded. Failing that, a curved or non-periodic mesh is isolated and a "
        "cosmological one periodic; any other needs this option.",
        flag=Flag(flag_values.words, "isolated, periodic, or one for each axis with commas"),
    )
    mirror: MirrorOption | None = option(
        None,
        "The planes of symmetry, whose images attract too. 'equator' is the mesh's face at z = 0 "
        "or theta = π/2, and any of 'x', 'y' and 'z' the lower face of that axis. False confirms "
        "that a mesh which ends at the midplane has no image.",
        on_datasets="The planes of symmetry, whose images attract too: 'equator' for the midplane, "
        "any of 'x', 'y' and 'z' for the lower face of that axis, or False for none. None means "
        "as the run recorded.",
        flag=Flag(flag_values.words, "equator, none, or some of x,y,z with commas"),
    )
    shear: float | None = option(
        None,
        "The strain s = qΩt of a shearing box, in which f(x, y, z) = f(x + Lx, y − s Lx, z). The "
        "boundary must be periodic along x and y. None means 0.",
        on_datasets="The strain s = qΩt of a shearing box, in which f(x, y, z) = f(x + Lx, "
        "y − s Lx, z). The boundary must be periodic along x and y. None means as the run "
        "recorded, or as `q` and `omega` imply.",
        flag=Flag(float, "the strain qΩt of a shearing box"),
    )
    missing_axis: MissingAxis | None = option(
        None,
        "Whether a Cartesian mesh is razor-thin or infinite along an axis that it lacks. None "
        "means a sheet in 2-D; a 1-D mesh needs this option.",
        on_datasets="Whether the mass is razor-thin or infinite along an axis that the mesh lacks. "
        "A 1-D or 2-D Cartesian dataset needs this option.",
        flag=Flag(str, "sheet or infinite, for 1-D and 2-D Cartesian outputs"),
    )
    thickness: "float | Quantity | unyt_quantity | tuple[float, str] | Callable | None" = option(
        None,
        "A sheet's thickness H: a length, or a function that gives it for an array of cylindrical "
        "radii. Both have units if the mesh has. None or 0 means razor-thin.",
        on_datasets="A sheet's thickness H: a length, or a function that gives it for an array of "
        "cylindrical radii. The function is given a quantity in code_length or, if that yields no "
        "length, plain numbers. Plain numbers are code units. None or 0 means razor-thin.",
        flag=Flag(
            flag_values.length_or_aspect_ratio,
            'of a sheet: a number in code units, "0.1 au", or an aspect ratio such as 0.05r',
            "H",
        ),
    )
    profile: Profile = option(
        "gaussian",
        "With 'gaussian', the gas is a Gaussian in z whose standard deviation is H, and results "
        "are means over its height. 'softened' is the kernel 1/√(d² + H²), with the target's H.",
        flag=Flag(str, "gaussian or softened, with --thickness"),
    )
    G: "float | Quantity | unyt_quantity | None" = option(
        None,
        "The gravitational constant. None means 1 for plain arrays, and astropy's for quantities.",
        on_datasets="The gravitational constant; a plain number is in code units. None means the "
        "run's own, or else astropy's if the dataset has physical units.",
        flag=Flag(
            flag_values.number_or_quantity, 'a number in code units, or "6.674e-8 cm**3/g/s**2"'
        ),
    )
    method: Method = option(
        "exact",
        "'exact' adds up the exact potentials of the cells. 'hyperpotential' takes the three steps "
        "of Huré (2013), and has an error of second order in the cell size whatever the tolerance.",
        flag=Flag(str, "exact or hyperpotential"),
    )
    axes: Sequence[str] | None = option(
        None,
        "The axes of the hyperpotential's cross-derivative. None means those along which the cells "
        "are longest.",
        flag=Flag(flag_values.words, "of the hyperpotential's derivative, such as x,y"),
    )
    order: Literal[2, 4] = option(
        2,
        "With 2, each cell is homogeneous. With 4, its value is the average of a smooth density.",
        flag=Flag(int, "2 by default, or 4 for a smooth, resolved density"),
    )
    tolerance: float = option(
        1e-6,
        "The worst error allowed, as a fraction of the largest |ψ|, from 1e-10 to 1e-2.",
        flag=Flag(float, "from 1e-2 to 1e-10; 1e-6 by default"),
    )
    workers: int | None = option(
        None,
        "The number of threads. None means all the cores that the job may use.",
        flag=Flag(int, "threads; by default, the cores that the job may use"),
    )
    cache: str | os.PathLike[str] | None = option(
        None,
        "A folder that keeps the results at the cell centres between runs.",
        flag=Flag(str, "keep solutions there between runs", "FOLDER"),
    )

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Return the checked options. An unknown keyword's error lists the known ones."""
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                guess = "".join(f" Did you mean {g!r}?" for g in get_close_matches(name, known, 1))
                raise TypeError(
                    f"Unknown option {name!r}; the options are {', '.join(known)}.{guess}"
                )
        return cls(**keywords)

    def __post_init__(self) -> None:
        for kind in _boundary_values(self.boundary):
            if isinstance(kind, str) and "shear" in kind.lower():
                raise ValueError(SHEAR_REFUSAL)
            check_choice("boundary", kind, get_args(BoundaryKind))
        object.__setattr__(self, "mirror", _checked_mirror(self.mirror))
        if self.shear is not None:
            object.__setattr__(self, "shear", _checked_shear(self.shear))
        check_choice("missing_axis", self.missing_axis, (None, *get_args(MissingAxis)))
        check_choice("method", self.method, get_args(Method))
        if self.axes is not None and self.method != "hyperpotential":
            raise ValueError(
                "axes picks the pair of the hyperpotential's derivative. Pass "
                "method='hyperpotential' with it, or leave it out."
            )
        self._check_thickness()
        check_choice("order", self.order, (2, 4))
        if self.order == 4 and self.method != "exact":
            raise ValueError(
                "The hyperpotential method is of second order whatever the density. Use "
                "method='exact' with order=4."
            )
        if not _is_number(self.tolerance, numbers.Real):
            raise TypeError(f"tolerance must be a number, not {self.tolerance!r}.")
        if not 0.999e-10 <= self.tolerance <= 1.001e-2:
            raise ValueError(f"tolerance must be from 1e-10 to 1e-2, not {self.tolerance!r}.")
        if self.workers is not None:
            advice = (
                f"workers must be a positive integer, or None for all cores, not {self.workers!r}."
            )
            if not _is_number(self.workers, numbers.Integral):
                raise TypeError(advice)
            if self.workers < 1:
                raise ValueError(advice)
        if self.cache is not None:
            object.__setattr__(self, "cache", _folder(self.cache))

    def _check_thickness(self) -> None:
        object.__setattr__(self, "thickness", checked_form(self.thickness))
        check_choice("profile", self.profile, get_args(Profile))
        if self.thickness is None and self.profile != "gaussian":
            raise ValueError(
                f"profile={self.profile!r} says how a thickness acts, but no thickness was given. "
                "Pass thickness= with it, or leave profile out."
            )
        if self.thickness is not None and self.method != "exact":
            raise ValueError(
                "The hyperpotential is defined for Newton's kernel only, and not with a thickness. "
                "Use method='exact', or leave thickness out."
            )

    def in_unit(self, unit: LengthUnit) -> Self:
        """Return these options with any thickness in a mesh's unit of length."""
        if self.thickness is None:
            return self
        thickness: Any = Thickness.read(self.thickness, self.profile, unit)
        return replace(self, thickness=thickness)

    @property
    def cache_folder(self) -> Path | None:
        """The option `cache`, as an absolute path."""
        return None if self.cache is None else Path(self.cache)

    def execution(self) -> Execution:
        """Return the threads that these options ask for."""
        return Execution(Pool(int(self.workers or allowed_cores())))

    def problem(self, mesh: Mesh) -> Problem:
        """Return the problem that these options pose on a mesh."""
        repeats = periodic_axes(self.boundary or "isolated", mesh.names, mesh.geometry)
        periodic = frozenset(itertools.compress(mesh.names, repeats))
        wedges, infinite = 1, 0
        if mesh.geometry.is_curved:
            self._check_curved(mesh, periodic)
            if mesh.geometry.azimuth in periodic:
                mesh, wedges = as_wedge(mesh)
            periodic &= {"z"}
        else:
            infinite = self._infinite_axes(mesh)
        mesh, mirrors = self._mirrors(mesh, periodic)
        axes = None if self.axes is None else tuple(np.ravel(np.array(self.axes, str)).tolist())
        problem = Problem(
            mesh,
            Kernel(infinite, self.method, axes),
            Boundary(periodic, wedges=wedges, shear=self._least_shear(mesh, periodic)),
            Accuracy(float(self.tolerance), int(self.order)),
        ).with_mirrors(mirrors)
        return problem if self.thickness is None else self._with_thickness(problem)

    def _with_thickness(self, problem: Problem) -> Problem:
        mesh = problem.mesh
        if problem.kernel.infinite:
            raise ValueError(
                "thickness is for a sheet of finite size, but this mesh has an infinite axis. "
                + "Pass missing_axis='sheet', or leave" * (len(mesh.axes) == 2)
                + "Give it a second axis, or leave" * (len(mesh.axes) == 1)
                + " thickness out."
            )
        if not problem.thin:
            raise ValueError(
                f"thickness is for a sheet, but this {mesh.geometry.name} mesh in "
                f"{', '.join(mesh.names)} is solid, and has a vertical structure of its own. "
                "Leave thickness out."
            )
        thickness = Thickness.read(self.thickness, self.profile, LengthUnit())
        if thickness.law == 0:
            return problem
        images = Images.of(mesh, problem.mirrors, problem.boundary.periodic, problem.shear_offset)
        return problem.changed(thickness=thickness.within(images))

    def mirror_side(self, axis: str) -> int | None:
        """Return which of an axis's faces a run recorded as its mirror: 0, 1 or None."""
        return None

    def warn_of_partial_domain(self, mesh: Mesh) -> None:
        """Warn if a curved mesh looks like half a body or a wedge, and no option says so."""
        if not mesh.geometry.is_curved:
            return
        repeats = periodic_axes(self.boundary or "isolated", mesh.names, mesh.geometry)
        has_no_midplane = "z" in itertools.compress(mesh.names, repeats)
        if self.mirror is None and not has_no_midplane and equator_side(mesh) is not None:
            warn(
                "The mesh ends at the midplane, and only the mass on it attracts. Pass "
                "mirror='equator' to add the other half, or mirror=False to confirm."
            )
        if self.boundary is None and 1 < (count := wedge_count(mesh)) <= 360:
            warn(
                f"The mesh is a wedge of 2π/{count}, and only the mass on it attracts. Pass "
                f"boundary={{{mesh.geometry.azimuth!r}: 'periodic'}} to repeat it round the "
                "circle, or boundary='isolated' to confirm."
            )

    def _mirrors(self, mesh: Mesh, periodic: frozenset[str]) -> tuple[Mesh, dict[str, float]]:
        """Return the mesh with the rounding of π/2 undone, and its planes of symmetry by axis."""
        if self.mirror == "equator":
            mesh, plane = up_to_equator(mesh, self.mirror_side(vertical_name(mesh)))
            return mesh, {vertical_name(mesh): plane}
        planes = {}
        for name in self.mirror or ():
            if name not in mesh.names:
                raise ValueError(
                    f"mirror names {name!r}, but the axes of this mesh are {', '.join(mesh.names)}."
                    + " Pass mirror='equator' for its midplane." * mesh.geometry.is_curved
                )
            if name in periodic:
                raise ValueError(
                    f"mirror names {name!r}, but the boundary is periodic along that axis. Make it "
                    f"'isolated' along {name}, or leave {name!r} out of mirror."
                )
            planes[name] = mesh.axis(name).ends[self.mirror_side(name) or 0]
        return mesh, planes

    def _least_shear(self, mesh: Mesh, periodic: frozenset[str]) -> float:
        """Return the smallest strain that puts the images where `shear` does."""
        if not self.shear:
            return 0.0
        if not periodic >= {"x", "y"}:
            found = f"along {', '.join(sorted(periodic))} only" if periodic else "along no axis"
            raise ValueError(
                f"shear={self.shear:g} needs a Cartesian mesh that is periodic along x and y, but "
                f"this {mesh.geometry.name} one is periodic {found}. Pass such a boundary, or "
                "leave shear out."
            )
        whole_turn = mesh.axis("y").extent / mesh.axis("x").extent
        least = math.remainder(self.shear, whole_turn)
        return 0.0 if abs(least) <= 4 * math.ulp(self.shear) else least

    def _check_curved(self, mesh: Mesh, periodic: frozenset[str]) -> None:
        """Refuse a boundary or a `missing_axis` that a curved mesh cannot have."""
        geometry = mesh.geometry
        for name in mesh.names:
            if name in periodic and name not in (geometry.azimuth, "z"):
                kinds = tuple(
                    "periodic" if n == geometry.azimuth else "isolated" for n in mesh.names
                )
                raise ValueError(
                    f"The boundary of a {geometry.name} mesh cannot be periodic along {name}, but "
                    f"only along its azimuth{' and z' * ('z' in mesh.names)}. Pass "
                    "boundary='isolated'"
                    + (f", or {kinds} to repeat a wedge." if "periodic" in kinds else ".")
                )
        is_sheet = "z" in geometry.axes and "z" not in mesh.names
        if self.missing_axis is not None and not (is_sheet and self.missing_axis == "sheet"):
            raise ValueError(
                f"missing_axis={self.missing_axis!r} is not supported on this {geometry.name} "
                "mesh, where a missing z means a sheet and a missing angle means symmetry. "
                "Leave the option out."
            )

    def _infinite_axes(self, mesh: Mesh) -> int:
        """Return how many of the axes that a Cartesian mesh lacks are infinite."""
        missing = 3 - len(mesh.axes)
        if self.missing_axis is not None and not missing:
            raise ValueError(
                f"missing_axis={self.missing_axis!r} was given, but the mesh has all three axes. "
                "Leave the option out."
            )
        if self.missing_axis is None and missing == 2:
            raise ValueError(
                "A 1-D Cartesian mesh needs missing_axis='infinite' (plane-parallel slabs) or "
                "missing_axis='sheet' (razor-thin strips of infinite length)."
            )
        return missing if self.missing_axis == "infinite" else max(missing - 1, 0)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value of the argument `name` that is not one of the choices."""
    if np.ndim(value) or value not in choices:  # type: ignore[arg-type]
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def periodic_axes(
    boundary: BoundaryOption, names: Sequence[str], geometry: Geometry | None = None
) -> tuple[bool, ...]:
    """Return whether each of the named axes is periodic.

    A dict may leave out any axis of a curved mesh but its azimuth, which makes that axis isolated.
    Without a `geometry`, every one that has axes of these names is allowed for.
    """
    kinds = list(_boundary_values(boundary))
    if isinstance(boundary, str):
        kinds *= len(names)
    elif isinstance(boundary, Mapping):
        _check_named_axes(boundary, names, geometry)
        kinds = [boundary.get(name, "isolated") for name in names]
    if len(kinds) != len(names):
        raise ValueError(
            f"boundary must be one word, or one for each of the axes {', '.join(names)}, "
            f"not {boundary!r}."
        )
    return tuple(kind == "periodic" for kind in kinds)


def _check_named_axes(
    boundary: Mapping[str, str], names: Sequence[str], geometry: Geometry | None
) -> None:
    rule = f"boundary must be one word, or one for each of the axes {', '.join(names)}"
    if unknown := [name for name in boundary if name not in names]:
        raise ValueError(f"{rule}, but it names {unknown[0]!r}, which the mesh lacks.")
    may_repeat = {
        name
        for possible in ([geometry] if geometry else [CARTESIAN, CYLINDRICAL, SPHERICAL])
        if set(names) <= set(possible.axes)
        for name in ([possible.azimuth] if possible.is_curved else possible.axes)
    }
    if unsaid := [name for name in names if name in may_repeat and name not in boundary]:
        raise ValueError(
            f"{rule}, but {boundary!r} leaves out {' and '.join(unsaid)}, which could be "
            "'isolated' or 'periodic'. Say which."
        )


def _boundary_values(boundary: object) -> Collection[object]:
    if boundary is None:
        return []
    if isinstance(boundary, Mapping) and boundary:
        return boundary.values()
    return boundary if isinstance(boundary, list | tuple) and boundary else [boundary]


def _checked_mirror(mirror: Any) -> Any:
    """Return the option `mirror`, with any axes as a sorted tuple."""
    if mirror is None or (np.ndim(mirror) == 0 and mirror in (False, "equator")):
        return mirror
    names = list(mirror) if isinstance(mirror, list | tuple | set | frozenset) else [mirror]
    if not all(isinstance(name, str) and name in CARTESIAN.axes for name in names):
        raise ValueError(
            "mirror must be None or False or 'equator', or some of the axes 'x', 'y' and 'z', as "
            f"in ('x', 'z'), not {mirror!r}."
        )
    return tuple(sorted(set(names))) or False


def _checked_shear(shear: object) -> float:
    given = measure(shear, "shear")
    if given.values.ndim or given.values.dtype == bool:
        raise TypeError(f"shear must be one number, the strain qΩt, not {shear!r}.")
    strain = float(given.values)
    if given.unit is not None:
        strain *= given.factor_to("m/m", "the pure number qΩt")
    if not math.isfinite(strain):
        raise ValueError(f"shear must be finite, not {shear!r}.")
    return strain


def _folder(cache: object) -> Path:
    """Return the cache's path, made absolute since a solve may follow a change of directory."""
    if not isinstance(cache, str | os.PathLike) or not os.fspath(cache):
        raise TypeError(f"cache must be the path of a folder, or None for no cache, not {cache!r}.")
    folder = Path(cache).expanduser().absolute()
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise ValueError(f"cache must be a folder, but {folder} is a file. Pass another path.")
    return folder


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
