"""Check the caller's arrays, and turn them into a mesh and plain numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Bools, Floats
from ..mesh import Mesh
from ..mesh.axis import axis_from_edges, is_single_precision
from ..mesh.geometry import Geometry
from ..mesh.leaves import Intervals, leaf_mesh
from ..runtime.threads import ONE_THREAD, Pool
from .problem import Problem
from .units import AnyUnit, Measured, measure

Coordinates = Mapping[str, ArrayLike]
"""Arrays or quantities, by axis name."""
GeometryName = Literal["cartesian", "cylindrical", "polar", "spherical"]


@dataclass(frozen=True)
class Lengths:
    """The one unit that a mesh's lengths are brought to: that of x, or else y, z or r."""

    geometry: Geometry
    centimetres: float | None
    """The size of the unit, or None for plain numbers."""
    unit: "AnyUnit | None" = None

    @classmethod
    def of(cls, geometry: Geometry, coordinates: dict[str, Measured]) -> "Lengths":
        """Return the unit of the first of these coordinates that is a length with a unit."""
        for name in geometry.axes:
            given = coordinates.get(name)
            if given is not None and given.unit is not None and not geometry.is_angle(name):
                return cls(geometry, given.factor_to("cm", "a length"), given.unit)
        return cls(geometry, None)

    def factor(self, name: str, given: Measured) -> float:
        """Return the factor that converts coordinates along an axis to this unit, or to radians."""
        if self.geometry.is_angle(name):
            return 1.0 if given.unit is None else given.factor_to("rad", "an angle")
        self.require_match(given.what, given.unit is not None)
        return given.factor_to("cm", "a length") / self.centimetres if self.centimetres else 1.0

    def require_match(self, what: str, has_units: bool) -> None:
        """Refuse an input that has units when the mesh has none, or the reverse."""
        if has_units != (self.centimetres is not None):
            own, others = ("has units", "none") if has_units else ("has no units", "some")
            raise ValueError(
                f"{what} {own}, but the mesh's lengths have {others}. Give units to all of the "
                "lengths, the density and G, or to none of them."
            )


def read_edges(edges: Coordinates, geometry: Geometry) -> tuple[Mesh, Lengths]:
    """Return the mesh that has these cell faces, and its unit of length."""
    given = read_coordinates(edges, geometry, "edges")
    axes = tuple(axis_from_edges(name, along.values) for name, along in given.items())
    return _in_one_unit(Mesh(geometry, axes), given)


def read_cells(
    centres: Coordinates, widths: Coordinates, geometry: Geometry, pool: Pool = ONE_THREAD
) -> tuple[Mesh, Lengths]:
    """Return the mesh of a list of leaf cells, and its unit of length."""
    middles = read_coordinates(centres, geometry, "centres")
    sizes = read_coordinates(widths, geometry, "widths")
    if set(middles) != set(sizes):
        raise ValueError(
            f"centres has the axes {', '.join(middles)}, but widths has {', '.join(sizes)}."
        )
    first = next(iter(middles.values()))
    for given in (*middles.values(), *sizes.values()):
        if given.values.ndim != 1 or not given.values.size:
            raise ValueError(
                f"{given.what} must be a 1-D array with a value for each cell, but its shape is "
                f"{given.values.shape}."
            )
        if len(given.values) != len(first.values):
            raise ValueError(
                f"{given.what} has {len(given.values)} cells, but {first.what} has "
                f"{len(first.values)}."
            )
    lengths = Lengths.of(geometry, middles)
    distinct = pool.map(lambda n: Intervals.of_cells(middles[n].values, sizes[n].values), middles)
    intervals = {}
    for (name, middle), along in zip(middles.items(), distinct, strict=True):
        ratio = lengths.factor(name, sizes[name]) / lengths.factor(name, middle)
        intervals[name] = replace(along, widths=along.widths * ratio)
    return _in_one_unit(leaf_mesh(geometry, intervals, pool=pool), middles)


def read_density(density: ArrayLike, problem: Problem, lengths: Lengths) -> tuple[Measured, float]:
    """Return a checked density, and the factor that takes its potential for G = 1 to cgs.

    For plain numbers that factor is 1.
    """
    given, mesh = measure(density, "The density"), problem.mesh
    if given.values.shape != mesh.shape:
        source = "the list of cells" if mesh.cells is not None else "the edges"
        hint = "" if mesh.cells is not None else (
            f" The axes are ({', '.join(mesh.names)}) in that order, and n cells have "
            "n + 1 edges."
        )  # fmt: skip
        raise ValueError(
            f"The density has the shape {given.values.shape}, but for {source} it must be "
            f"{mesh.shape}.{hint}"
        )
    lengths.require_match("The density", given.unit is not None)
    factor = 1.0
    if lengths.centimetres is not None:
        if problem.thin:
            factor = given.factor_to("g/cm**2", "a surface density, as the mesh is a sheet")
        else:
            factor = given.factor_to("g/cm**3", "a mass density")
        factor *= lengths.centimetres ** (2 - problem.thin)
    require_finite(given, mesh)
    return given, factor


def read_points(at: Coordinates, mesh: Mesh, lengths: Lengths) -> tuple[Floats, tuple[int, ...]]:
    """Return points as rows of the geometry's three coordinates, and the shape they came in."""
    geometry = mesh.geometry
    given = read_coordinates(at, geometry, "at")
    if missing := [name for name in mesh.names if name not in given]:
        raise ValueError(f"at lacks {missing[0]!r}; it needs all of {', '.join(mesh.names)}.")
    try:
        shape = np.broadcast_shapes(*(along.values.shape for along in given.values()))
    except ValueError:
        shapes = ", ".join(f"{name}: {along.values.shape}" for name, along in given.items())
        raise ValueError(
            f"The coordinates in at must broadcast together, but are {shapes}."
        ) from None
    points = np.zeros((*shape, 3))
    for name, along in given.items():
        values = along.values.astype(float) * lengths.factor(name, along)
        points[..., geometry.axes.index(name)] = geometry.admitted(name, values, along.what)
    return points.reshape(-1, 3), shape


def read_coordinates(
    coordinates: Coordinates, geometry: Geometry, what: str
) -> dict[str, Measured]:
    """Return the finite arrays in the dict `what`, whose keys must be axes of the geometry."""
    if not isinstance(coordinates, Mapping):
        raise TypeError(
            f"{what} must be a dict of arrays by axis name ({', '.join(geometry.axes)}), "
            f"not a {type(coordinates).__name__}."
        )
    if not coordinates:
        raise ValueError(f"{what} is empty; it needs some of the axes {', '.join(geometry.axes)}.")
    geometry.check_names(coordinates, what)
    given = {name: measure(value, f"{what}[{name!r}]") for name, value in coordinates.items()}
    for along in given.values():
        require_finite(along)
    return given


def require_finite(given: Measured, mesh: Mesh | None = None) -> None:
    """Refuse NaN, infinity and masks. With a `mesh`, the values are those of its cells."""
    if given.mask is not None:
        _refuse_any(given.mask, "masked", given.what, mesh)
    with np.errstate(over="ignore", invalid="ignore"):
        # A finite sum clears every value in one pass, which einsum makes twice as fast as `sum`.
        axes = range(given.values.ndim)
        if given.values.dtype.kind == "f" and not np.isfinite(np.einsum(given.values, axes, [])):
            _refuse_any(~np.isfinite(given.values), "NaN or infinite", given.what, mesh)


def _refuse_any(is_bad: Bools, fault: str, what: str, mesh: Mesh | None) -> None:
    if not (count := np.count_nonzero(is_bad)):
        return
    if not is_bad.ndim:
        raise ValueError(f"{what} is {fault}. Give it a finite value.")
    first = tuple(int(i) for i in np.unravel_index(np.argmax(is_bad), is_bad.shape))
    noun = ("value" if mesh is None else "cell") + ("s" if count > 1 else "")
    place = "" if mesh is None else f" ({mesh.centre_of(first)})"
    raise ValueError(
        f"{what} is {fault} in {count} {noun}; the first is at index "
        f"{first[0] if len(first) == 1 else first}{place}. Give each a finite value"
        + ("." if mesh is None else ", such as 0 for empty space.")
    )


def _in_one_unit(mesh: Mesh, given: dict[str, Measured]) -> tuple[Mesh, Lengths]:
    lengths = Lengths.of(mesh.geometry, given)
    mesh = mesh.with_scales({name: lengths.factor(name, along) for name, along in given.items()})
    rounded = [name for name, along in given.items() if is_single_precision(along.values[:4096])]
    return mesh.checked(rounded), lengths
