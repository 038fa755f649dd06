"""The potential of a density given as an array."""

from typing import Any, Self, TypeAlias, Unpack

from numpy.typing import ArrayLike

from . import _released_pickles
from ._released_paths import moved_names
from ._typing import Floats
from .core.declaration import takes_options
from .core.execution import Execution
from .core.inputs import (
    Coordinates,
    GeometryName,
    Lengths,
    read_cells,
    read_density,
    read_edges,
    read_points,
)
from .core.options import Keywords, Options, check_choice
from .core.problem import Problem
from .core.quantities import ACCELERATION, HYPERPOTENTIAL, POTENTIAL, Quantity
from .core.units import AnyQuantity, physical_g, read_g, with_units
from .engines.plans import Plan, PreparedEngine
from .mesh import Mesh
from .mesh.geometry import geometry_named
from .pipeline import CellSource, Pipeline, Scale, SetUp
from .runtime.warnings import warns_at_caller

__getattr__ = moved_names(__name__)

ArrayOrQuantity: TypeAlias = "Floats | AnyQuantity"
"""A result, which is a quantity if the input has units."""


@takes_options(Options)
class Solver:
    """The gravity of one mesh, set up once and applied to any number of densities.

    Parameters
    ----------
    edges : dict of 1-D arrays or quantities
        The cell faces along each axis, in the order of the density's axes. An omitted azimuth
        means axial symmetry, and an omitted z a sheet at z = 0.
    geometry : {'cartesian', 'cylindrical', 'polar', 'spherical'}, default 'cartesian'
        The coordinate system. Its axes have yt's names.
    **options
        The keywords that `Options` declares, such as `boundary`, `G` and `tolerance`.

    Attributes
    ----------
    problem : Problem
        The mesh, kernel, boundary and accuracy that the arguments describe.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
    >>> solver = hp.Solver(cube)
    >>> [solver.potential([[[density]]]).round(4).item() for density in (1.0, 2.0)]
    [-2.3801, -4.7602]
    """

    problem: Problem

    @warns_at_caller
    def __init__(
        self, edges: Coordinates, geometry: GeometryName = "cartesian", **options: Unpack[Keywords]
    ) -> None:
        checked = Options.from_keywords(options)
        self._configure(*read_edges(edges, geometry_named(geometry)), checked)
        self._prepare()

    @classmethod
    @takes_options(Options)
    @warns_at_caller
    def from_cells(
        cls,
        centres: Coordinates,
        widths: Coordinates,
        geometry: GeometryName = "cartesian",
        **options: Unpack[Keywords],
    ) -> Self:
        """Return a solver for the leaf cells of a refined mesh, listed in any order.

        Gaps are empty space, and the period of a periodic axis is the extent of the cells along it.

        Parameters
        ----------
        centres, widths : dict of 1-D arrays or quantities
            Each cell's centre and its full width, by axis name.
        geometry : {'cartesian', 'cylindrical', 'polar', 'spherical'}, default 'cartesian'
            The coordinate system. Its axes have yt's names.
        **options
            The keywords that `Options` declares, such as `boundary`, `G` and `tolerance`.

        Returns
        -------
        Solver
            A solver whose densities and results are 1-D, in the order of the cells.

        Examples
        --------
        A unit cube, with a cube of half its width against one face:

        >>> import yt_hyperpot as hp
        >>> centres = {"x": [0.5, 1.25], "y": [0.5, 0.25], "z": [0.5, 0.25]}
        >>> widths = {axis: [1.0, 0.5] for axis in "xyz"}
        >>> hp.Solver.from_cells(centres, widths).potential([1.0, 1.0]).round(3)
        array([-2.531, -1.791])
        """
        checked = Options.from_keywords(options)
        solver = cls.__new__(cls)
        cells = read_cells(centres, widths, geometry_named(geometry), checked.execution().pool)
        solver._configure(*cells, checked)
        solver._prepare()
        return solver

    @warns_at_caller
    def potential(self, density: ArrayLike, at: Coordinates | None = None) -> ArrayOrQuantity:
        """Return the potential ψ at the cell centres, or at the points `at`.

        Parameters
        ----------
        density : array or quantity
            Mass per volume, or per area on a sheet. It may be negative, and is never modified.
        at : dict of arrays or quantities, optional
            Points anywhere in space, by axis name, in place of the cell centres. The arrays
            broadcast together.

        Returns
        -------
        array or quantity
            A new array with the shape of the density or of the points, in cm²/s² if it has units.

        Examples
        --------
        Far from a cube of unit mass, ψ is −1/distance:

        >>> import yt_hyperpot as hp
        >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
        >>> hp.Solver(cube).potential([[[1.0]]], at={"x": [10, 20], "y": 0, "z": 0}).round(4)
        array([-0.1 , -0.05])
        """
        return self._field(POTENTIAL, density, at)

    @warns_at_caller
    def acceleration(
        self, density: ArrayLike, at: Coordinates | None = None
    ) -> dict[str, ArrayOrQuantity]:
        """Return the acceleration g = −∇ψ at the cell centres, or at the points `at`.

        It is the exact gradient of the cell kernels, to ten times the tolerance of the largest
        |g|. On a step in a sheet's density, where g is infinite, a point gets its mean across one
        cell.

        Parameters
        ----------
        density : array or quantity
            Mass per volume, or per area on a sheet. It may be negative, and is never modified.
        at : dict of arrays or quantities, optional
            Points anywhere in space, by axis name, in place of the cell centres. The arrays
            broadcast together.

        Returns
        -------
        dict of arrays or quantities
            The orthonormal components by axis name, in cm/s² if they have units. There is one for
            each axis of the mesh, and for any other that `at` names.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
        >>> g = hp.Solver(cube).acceleration([[[1.0]]], at={"x": [10, 20], "y": 0, "z": 0})
        >>> g["x"].round(4)
        array([-0.01  , -0.0025])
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
        self._lengths, self._cache = lengths, options.cache_folder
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

    def _field(
        self,
        quantity: Quantity,
        density: ArrayLike,
        at: Coordinates | None,
        set_up: SetUp | None = None,
    ) -> ArrayOrQuantity:
        """Check the input and strip its units, solve, and give the result its own."""
        problem, lengths = self.problem, self._lengths
        given, to_cgs = read_density(density, problem, lengths)
        scale = Scale(self._g * to_cgs, lengths.centimetres or 1.0)
        set_up = set_up or self._engine
        cells = CellSource(problem, self._execution, given.values, scale, self._cache, set_up)
        if at is None:
            result = Pipeline([cells]).on_cells(quantity)
        else:
            points, shape = read_points(at, problem.mesh, lengths)
            result = Pipeline([cells]).at(points, quantity)
            result = result.reshape((*result.shape[:-1], *shape))
        if given.unit is None:
            return result[()]
        return with_units(result, quantity.cgs_on(problem.mesh), given.unit)


@takes_options(Options)
@warns_at_caller
def potential(
    density: ArrayLike,
    edges: Coordinates,
    geometry: GeometryName = "cartesian",
    at: Coordinates | None = None,
    **options: Unpack[Keywords],
) -> ArrayOrQuantity:
    """Return the gravitational potential of homogeneous cells, at their coordinate midpoints.

    It is negative in wells, and zero at infinity for an isolated body.

    Parameters
    ----------
    density : array or quantity
        Mass per volume, or per area on a sheet. It may be negative, and is never modified.
    edges : dict of 1-D arrays or quantities
        The cell faces along each axis, in the order of the density's axes. An omitted azimuth
        means axial symmetry, and an omitted z a sheet at z = 0.
    geometry : {'cartesian', 'cylindrical', 'polar', 'spherical'}, default 'cartesian'
        The coordinate system. Its axes have yt's names.
    at : dict of arrays or quantities, optional
        Points anywhere in space, by axis name, in place of the cell centres. The arrays
        broadcast together.
    **options
        The keywords that `Options` declares, such as `boundary`, `G` and `tolerance`.

    Returns
    -------
    array or quantity
        Doubles, as a quantity in cm²/s² if the input has astropy's or unyt's units.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
    >>> hp.potential([[[1.0]]], cube).round(6)
    array([[[-2.380077]]])
    """
    return _solve_once(POTENTIAL, density, edges, geometry, at, Options.from_keywords(options))


@takes_options(Options, method="hyperpotential")
@warns_at_caller
def hyperpotential(
    density: ArrayLike,
    edges: Coordinates,
    geometry: GeometryName = "cartesian",
    at: Coordinates | None = None,
    **options: Unpack[Keywords],
) -> ArrayOrQuantity:
    """Return the hyperpotential H = −G Σ κ m of Huré (2013), at the cell centres or at points.

    Its derivative along `axes`, over the paper's factor f, is the potential. Each cell's mass is
    taken at its midpoint. `method` can only be 'hyperpotential'.

    Parameters
    ----------
    density : array or quantity
        Mass per volume, or per area on a sheet. It may be negative, and is never modified.
    edges : dict of 1-D arrays or quantities
        The cell faces along each axis, in the order of the density's axes. An omitted azimuth
        means axial symmetry, and an omitted z a sheet at z = 0.
    geometry : {'cartesian', 'cylindrical', 'polar', 'spherical'}, default 'cartesian'
        The coordinate system. Its axes have yt's names.
    at : dict of arrays or quantities, optional
        Points anywhere in space, by axis name, in place of the cell centres. The arrays
        broadcast together.
    **options
        The keywords that `Options` declares, such as `boundary`, `G` and `tolerance`.

    Returns
    -------
    array or quantity
        H, in cm⁴/s² if it has units. For spherical shells it is the potential itself.

    Examples
    --------
    At a distance of 2 from a unit mass, ∂²H/∂x∂y is −1/2:

    >>> import yt_hyperpot as hp
    >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
    >>> square = {"x": [[-0.01], [0.01]], "y": [-0.01, 0.01], "z": 2}
    >>> h = hp.hyperpotential([[[1.0]]], cube, at=square, axes=("x", "y"))
    >>> print(f"{(h[1, 1] - h[1, 0] - h[0, 1] + h[0, 0]) / 0.02**2:.3f}")
    -0.500
    """
    checked = Options.from_keywords({"method": "hyperpotential", **options})
    check_choice("method", checked.method, ("hyperpotential",))
    return _solve_once(HYPERPOTENTIAL, density, edges, geometry, at, checked)


def _solve_once(
    quantity: Quantity,
    density: ArrayLike,
    edges: Coordinates,
    geometry: GeometryName,
    at: Coordinates | None,
    options: Options,
) -> ArrayOrQuantity:
    """Solve with a solver that sets up nothing before it has seen the density and the cache."""
    solver = Solver.__new__(Solver)
    solver._configure(*read_edges(edges, geometry_named(geometry)), options)
    if at is not None:
        return solver._field(quantity, density, at)
    # A mesh that is too large is refused before its density is scanned.
    plan = Plan(solver.problem, solver._execution, quantity)
    return solver._field(quantity, density, None, lambda *_: plan.set_up())
