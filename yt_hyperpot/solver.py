"""The potential of a density given as an array."""

from typing import Any, Self

from . import _released_pickles
from ._released_paths import moved_names
from .core.execution import Execution
from .core.inputs import Coordinates, Lengths, read_cells, read_density, read_edges, read_points
from .core.options import Options, check_choice
from .core.problem import Problem
from .core.quantities import ACCELERATION, HYPERPOTENTIAL, POTENTIAL, Quantity
from .core.units import physical_g, read_g, with_units
from .engines.plans import Plan, PreparedEngine
from .mesh import Mesh
from .mesh.geometry import geometry_named
from .pipeline import CellSource, Pipeline, Scale

__getattr__ = moved_names(__name__)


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

    problem: Problem
    """The mesh, kernel, boundary and accuracy that the arguments come to."""

    def __init__(self, edges: Coordinates, geometry: str = "cartesian", **options: Any) -> None:
        checked = Options.from_keywords(options)
        self._configure(*read_edges(edges, geometry_named(geometry)), checked)
        self._prepare()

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
        cells = read_cells(centres, widths, geometry_named(geometry), checked.execution().pool)
        solver._configure(*cells, checked)
        solver._prepare()
        return solver

    def potential(self, density: Any, at: Coordinates | None = None) -> Any:
        """The potential at the cell centres, or at the points `at`, as a new array or quantity."""
        return self._field(POTENTIAL, density, at)

    def acceleration(self, density: Any, at: Coordinates | None = None) -> dict[str, Any]:
        """g = −∇ψ at the cell centres, or at the points `at`, as a dict by axis name.

        It is the exact gradient of the cell kernels, to ten times the tolerance of the largest
        |g|. The components are orthonormal, and in cm/s² if there are units. There is one for
        each axis of the mesh, and for any other that `at` names. On a step in a sheet's density,
        where g is infinite, a point gets its mean across one cell.
        """
        stack = self._field(ACCELERATION, density, at)
        mesh = self.problem.mesh
        if at is None:
            return dict(zip(mesh.names, stack, strict=True))
        return {name: stack[mesh.geometry.axes.index(name)] for name in (*mesh.names, *at)}

    def __getstate__(self) -> dict[str, Any]:
        """Leave the engines out: a copy, as for another process, sets itself up again."""
        return vars(self) | {"_engines": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_door" in state:
            state = _released_pickles.solver_state(state["_door"])
        vars(self).update(state, _engines={})
        self._prepare()

    def _configure(self, mesh: Mesh, lengths: Lengths, options: Options) -> None:
        self.problem, self._execution = options.problem(mesh), options.execution()
        options.warn_of_partial_domain(self.problem.mesh)
        self._lengths, self._cache = lengths, options.cache
        self._engines: dict[str, PreparedEngine] = {}
        if options.G is None:
            self._g = 1.0 if lengths.centimetres is None else physical_g()
        else:
            self._g, has_units = read_g(options.G)
            lengths.require_match("G", has_units)

    def _prepare(self) -> None:
        # With a cache, the set-up may never be needed.
        if self._cache is None:
            self._engine(self.problem, self._execution, POTENTIAL)

    def _engine(self, problem: Problem, execution: Execution, quantity: Quantity) -> PreparedEngine:
        """Return the engine of the problem's method, which is set up once."""
        if (method := problem.kernel.method) not in self._engines:
            self._engines[method] = Plan(problem, execution, quantity).set_up()
        return self._engines[method]

    def _field(self, quantity: Quantity, density: Any, at: Coordinates | None) -> Any:
        """Check the input and strip its units, solve, and give the result its own."""
        problem, lengths = self.problem, self._lengths
        given, to_cgs = read_density(density, problem, lengths)
        scale = Scale(self._g * to_cgs, lengths.centimetres or 1.0)
        cells = CellSource(problem, self._execution, given.values, scale, self._cache, self._engine)
        if at is None:
            result = Pipeline([cells]).on_cells(quantity)
        else:
            points, shape = read_points(at, problem.mesh, lengths)
            result = Pipeline([cells]).at(points, quantity)
            result = result.reshape((*result.shape[:-1], *shape))
        if given.unit is None:
            return result[()]
        return with_units(result, quantity.cgs_on(problem.mesh), given.unit)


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
    return _solve_once(POTENTIAL, density, edges, geometry, at, Options.from_keywords(options))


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
    return _solve_once(HYPERPOTENTIAL, density, edges, geometry, at, checked)


def _solve_once(
    quantity: Quantity,
    density: Any,
    edges: Coordinates,
    geometry: str,
    at: Coordinates | None,
    options: Options,
) -> Any:
    """Use a solver that sets up nothing before it has seen the density and the cache."""
    solver = Solver.__new__(Solver)
    solver._configure(*read_edges(edges, geometry_named(geometry)), options)
    if at is None:
        # A mesh that is too large is refused before its density is scanned.
        Plan(solver.problem, solver._execution, quantity)
    return solver._field(quantity, density, at)
