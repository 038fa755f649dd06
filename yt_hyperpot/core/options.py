"""The options that arrays and datasets share, checked once."""

import itertools
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..mesh import Mesh
from ..mesh.geometry import CARTESIAN, CYLINDRICAL, SPHERICAL, Geometry
from ..mesh.symmetry import as_wedge, equator_side, up_to_equator, wedge_count
from ..runtime.processors import allowed_cores
from ..runtime.threads import Pool
from ..runtime.warnings import warn
from .accuracy import Accuracy
from .boundaries import Boundary
from .execution import Execution
from .kernels import Kernel
from .problem import Problem
from .quantities import Method

BoundaryOption = str | Sequence[str] | Mapping[str, str]
SHEAR_REFUSAL = (
    "A shear-periodic (shearing box) boundary is not supported, and a plain periodic one would "
    "give the wrong potential. Pass a boundary that is 'isolated' along the sheared faces if "
    "that is good enough."
)


@dataclass(frozen=True)
class Options:
    boundary: BoundaryOption | None = None
    mirror: str | bool | None = None
    missing_axis: str | None = None
    G: Any = None
    method: Method = "exact"
    axes: Sequence[str] | None = None
    order: int = 2
    tolerance: float = 1e-6
    workers: int | None = None
    cache: Path | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise TypeError(f"Unknown option {name!r}; the options are {', '.join(known)}.")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for kind in _boundary_values(self.boundary):
            if isinstance(kind, str) and "shear" in kind.lower():
                raise ValueError(SHEAR_REFUSAL)
            check_choice("boundary", kind, ("isolated", "periodic"))
        check_choice("mirror", self.mirror, (None, False, "equator"))
        check_choice("missing_axis", self.missing_axis, (None, "sheet", "infinite"))
        check_choice("method", self.method, ("exact", "hyperpotential"))
        if self.axes is not None and self.method != "hyperpotential":
            raise ValueError(
                "axes picks the pair of the hyperpotential's derivative. Pass "
                "method='hyperpotential' with it, or leave it out."
            )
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

    def execution(self) -> Execution:
        """Return the threads that these options ask for."""
        return Execution(Pool(int(self.workers or allowed_cores())))

    def problem(self, mesh: Mesh) -> Problem:
        """What these options ask of an engine, on `mesh`."""
        periodic = periodic_axes(self.boundary or "isolated", mesh.names, mesh.geometry)
        wedges, infinite = 1, 0
        if mesh.geometry.is_curved:
            self._check_curved(mesh, periodic)
            mesh, wedges = as_wedge(mesh) if any(periodic) else (mesh, 1)
            periodic = ()
        else:
            infinite = self._infinite_axes(mesh)
        mirror = None
        if self.mirror == "equator":
            mesh, mirror = up_to_equator(mesh, self.mirror_side())
        axes = None if self.axes is None else tuple(np.ravel(np.array(self.axes, str)).tolist())
        return Problem(
            mesh,
            Kernel(infinite, self.method, axes),
            Boundary(frozenset(itertools.compress(mesh.names, periodic)), mirror, wedges),
            Accuracy(float(self.tolerance), int(self.order)),
        )

    def mirror_side(self) -> int | None:
        """Which face is the mirror, if that is known from elsewhere than its position."""
        return None

    def warn_of_partial_domain(self, mesh: Mesh) -> None:
        """A curved mesh that looks like part of a symmetric body, when nothing says what it is."""
        if not mesh.geometry.is_curved:
            return
        if self.mirror is None and equator_side(mesh) is not None:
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

    def _check_curved(self, mesh: Mesh, periodic: tuple[bool, ...]) -> None:
        geometry = mesh.geometry
        for name in itertools.compress(mesh.names, periodic):
            if name != geometry.azimuth:
                kinds = tuple(
                    "periodic" if n == geometry.azimuth else "isolated" for n in mesh.names
                )
                raise ValueError(
                    f"The boundary of a {geometry.name} mesh cannot be periodic along {name}, but "
                    f"only along its azimuth. Pass boundary='isolated'"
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


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    if np.ndim(value) or value not in choices:  # type: ignore[arg-type]
        raise ValueError(f"{option} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def periodic_axes(
    boundary: BoundaryOption, names: Sequence[str], geometry: Geometry | None = None
) -> tuple[bool, ...]:
    """Whether each of the named axes is periodic.

    A dict may leave out the axes that can only be isolated: those of a curved mesh other than its
    azimuth. Without a `geometry`, every one that has axes of these names is allowed for.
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


def _folder(cache: object) -> Path:
    """Absolute, since a solve may come after a change of directory."""
    if not isinstance(cache, str | os.PathLike) or not os.fspath(cache):
        raise TypeError(f"cache must be the path of a folder, or None for no cache, not {cache!r}.")
    folder = Path(cache).expanduser().absolute()
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise ValueError(f"cache must be a folder, but {folder} is a file. Pass another path.")
    return folder


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
