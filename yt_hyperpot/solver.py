"""The potential of a density given as an array."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from .cache import cached
from .core.inputs import Coordinates, Lengths, read_cells, read_edges, read_points, require_finite
from .core.options import Options, check_choice
from .core.problem import Problem, Quantity
from .core.units import Measured, measure, physical_g, read_g, with_units
from .engines.hyperpotential.engines import length_power
from .engines.magnitudes import scale_in_place
from .engines.plans import Plan, Solve, solve_at
from .engines.sheet_edges import average_across_edges
from .mesh import Mesh
from .mesh.geometry import geometry_named


class _Door:
    """Checks densities and strips their units on the way in, and restores units on the way out."""

    cache: Path | None = None

    def __init__(self, problem: Problem, lengths: Lengths, options: Options) -> None:
        self.problem = problem
        options.warn_of_partial_domain(problem.mesh)
        self._lengths, self.cache = lengths, options.cache
        if options.G is None:
            self._g = 1.0 if lengths.centimetres is None else physical_g()
        else:
            self._g, has_units = read_g(options.G)
            lengths.require_match("G", has_units)

    def _admit(self, density: Any) -> tuple[Measured, float]:
        """The density, and the factor from an engine's result to the caller's."""
        given, mesh = measure(density, "The density"), self.problem.mesh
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
        self._lengths.require_match("The density", given.unit is not None)
        factor = self._g
        if self._lengths.centimetres is not None:
            if self.problem.thin:
                factor *= given.factor_to("g/cm**2", "a surface density, as the mesh is a sheet")
            else:
                factor *= given.factor_to("g/cm**3", "a mass density")
            factor *= self._lengths.centimetres ** (2 - self.problem.thin)
        require_finite(given, mesh)
        return given, factor

    def solve(
        self,
        density: Any,
        at: Coordinates | None,
        set_up: Callable[[], Solve],
        quantity: Quantity = "potential",
    ) -> Any:
        """Check the input, call `set_up` if the cell centres are wanted, and dress the result."""
        given, factor = self._admit(density)
        if at is None:
            values = given.values
            result = cached(
                self.cache, self.problem, values, quantity, lambda: set_up()(values, quantity)
            )
        else:
            points, shape = read_points(at, self.problem.mesh, self._lengths)
            result = solve_at(self.problem, given.values, points, quantity)
            if quantity == "acceleration":
                exact = replace(self.problem, method="exact", derivative_axes=None)
                average_across_edges(
                    exact,
                    given.values,
                    points,
                    result,
                    lambda _, at: solve_at(exact, given.values, at),
                )
            result = result.reshape((*result.shape[:-1], *shape))
        power = -1 if quantity == "acceleration" else length_power(self.problem)
        factor *= (self._lengths.centimetres or 1) ** power
        if factor != 1:
            scale_in_place(result, factor)
        if given.unit is None:
            return result[()]
        return with_units(result, f"cm**{2 + power}/s**2", given.unit)


class Solver:
    """The potential on one mesh, set up once and applied to any number of densities.

    Parameters
    ----------
    edges : dict of 1-D arrays
        The cell faces along each axis, in the order of the density's axes.
    geometry : {"cartesian", "cylindrical", "polar", "spherical"}
    **options
        As for `potential`.
    """

    def __init__(self, edges: Coordinates, geometry: str = "cartesian", **options: Any) -> None:
        checked = Options.from_keywords(options)
        self._set_up(*read_edges(edges, geometry_named(geometry)), checked)

    @classmethod
    def from_cells(
        cls, centres: Coordinates, widths: Coordinates, geometry: str = "cartesian", **options: Any
    ) -> Self:
        """A solver for the leaf cells of a refined mesh, listed in any order.

        `centres` and `widths` (full, not half) are dicts of 1-D arrays by axis name. Gaps are
        empty space, and the period of a periodic axis is the extent of the cells along it.
        """
        checked = Options.from_keywords(options)
        solver = cls.__new__(cls)
        cells = read_cells(centres, widths, geometry_named(geometry), checked.pool())
        solver._set_up(*cells, checked)
        return solver

    def _set_up(self, mesh: Mesh, lengths: Lengths, options: Options) -> None:
        self._door = _Door(options.problem(mesh), lengths, options)
        self._prepare()

    def _prepare(self) -> None:
        # With a cache, the set-up may never be needed.
        if self._door.cache is None:
            self._solve  # noqa: B018

    @cached_property
    def _solve(self) -> Solve:
        return Plan(self._door.problem).set_up()

    def __getstate__(self) -> dict[str, Any]:
        return {"_door": self._door}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy, as for another process, sets itself up again."""
        self._door = door = state["_door"]
        # Some pickles hold a geometry by value, and not by name.
        mesh = door.problem.mesh
        mesh = replace(mesh, geometry=geometry_named(mesh.geometry.name))
        door.problem = replace(door.problem, mesh=mesh)
        self._prepare()

    def potential(self, density: Any, at: Coordinates | None = None) -> Any:
        """The potential at the cell centres, or at the points `at`, as a new array or quantity."""
        return self._door.solve(density, at, lambda: self._solve)

    def acceleration(self, density: Any, at: Coordinates | None = None) -> dict[str, Any]:
        """g = −∇ψ at the cell centres, or at the points `at`, as a dict by axis name.

        It is the exact gradient of the cell kernels, to ten times the tolerance of the largest
        |g|. The components are orthonormal, and in cm/s² if there are units. There is one for
        each axis of the mesh, and for any other that `at` names. On a step in a sheet's density,
        where g is infinite, a point gets its mean across one cell.
        """
        stack = self._door.solve(density, at, lambda: self._solve, "acceleration")
        mesh = self._door.problem.mesh
        if at is None:
            return dict(zip(mesh.names, stack, strict=True))
        return {name: stack[mesh.geometry.axes.index(name)] for name in (*mesh.names, *at)}


def potential(
    density: Any,
    edges: Coordinates,
    geometry: str = "cartesian",
    at: Coordinates | None = None,
    **options: Any,
) -> Any:
    """The gravitational potential of homogeneous cells, at their coordinate midpoints.

    It is negative in wells, and zero at infinity for an isolated body.

    Parameters
    ----------
    density : array or quantity
        Mass per volume, or per area on a sheet. It may be negative, and is never modified.
    edges : dict of 1-D arrays or quantities
        The cell faces along each axis, in the order of the density's axes. An omitted azimuth
        means axial symmetry, and an omitted z a sheet at z = 0.
    geometry : {"cartesian", "cylindrical", "polar", "spherical"}
    at : dict of arrays or quantities, optional
        Points anywhere in space, by axis name, in place of the cell centres. The arrays
        broadcast together.
    boundary : {"isolated", "periodic"}, or one for each axis
        Isolated by default. Periodic along all axes subtracts the mean density.
        A curved mesh can be periodic in azimuth only, which repeats a wedge round the circle.
    mirror : {"equator", False}
        "equator" adds the mesh's mirror image in its face at z = 0 or theta = π/2.
    missing_axis : {"sheet", "infinite"}
        What a Cartesian mesh does along an axis that it lacks.
    G : number or quantity
        1 for plain arrays and astropy's for quantities, by default.
    method : {"exact", "hyperpotential"}
        The second takes the paper's three steps, and has an error of second order in the cell
        size whatever the tolerance.
    axes : tuple of str
        The axes of that method's cross-derivative; by default, those along which cells are longest.
    order : {2, 4}
        With 4, the values are averages of a smooth density, and not homogeneous cells.
    tolerance : float
        The worst error over the largest |ψ|, from 1e-2 to 1e-10; 1e-6 by default.
    workers : int
        Threads; all the cores allowed, by default.
    cache : path, optional
        A folder that keeps solutions at the cell centres between runs.

    Returns
    -------
    array or quantity
        Doubles, as a quantity in cm²/s² if the input has astropy's or unyt's units.

    Examples
    --------
    >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
    >>> potential([[[1.0]]], cube).round(6)
    array([[[-2.380077]]])
    """
    return _solve_once(density, edges, geometry, at, Options.from_keywords(options))


def hyperpotential(
    density: Any,
    edges: Coordinates,
    geometry: str = "cartesian",
    at: Coordinates | None = None,
    **options: Any,
) -> Any:
    """The hyperpotential H = −G Σ κ m of Huré (2013), at the cell centres or at the points `at`.

    Its derivative along `axes`, over f, is the potential. Each cell's mass is taken at its
    midpoint. The arguments are those of `potential`. With units, H is in cm⁴/s², except that
    for shells it is the potential itself.
    """
    checked = Options.from_keywords({"method": "hyperpotential"} | options)
    check_choice("method", checked.method, ("hyperpotential",))
    return _solve_once(density, edges, geometry, at, checked, "H")


def _solve_once(
    density: Any,
    edges: Coordinates,
    geometry: str,
    at: Coordinates | None,
    options: Options,
    method: str | None = None,
) -> Any:
    mesh, lengths = read_edges(edges, geometry_named(geometry))
    problem = replace(options.problem(mesh), method=method or options.method)
    door = _Door(problem, lengths, options)
    # A mesh that is too large is refused before its density is scanned.
    plans = [Plan(problem)] if at is None else []
    return door.solve(density, at, lambda: plans[0].set_up())
