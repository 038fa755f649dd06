"""The potential of a density given as an array."""

import itertools
from dataclasses import replace
from typing import Any, Self, TypeAlias, Unpack

import numpy as np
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
from .core.quantities import (
    ACCELERATION,
    HYPERPOTENTIAL,
    MEAN_POTENTIAL,
    POTENTIAL,
    TIDAL_TENSOR,
    Quantity,
)
from .core.thickness import LengthUnit
from .core.units import ENERGY_CGS, AnyQuantity, AnyUnit, physical_g, read_g, with_units
from .engines.plans import Plan, PreparedEngine, cell_densities
from .mesh import Mesh
from .mesh.geometry import geometry_named
from .mesh.symmetry import missing_angle
from .orbits.evaluator import Evaluator
from .orbits.plain_units import PlainUnits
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

    @warns_at_caller
    def tidal_tensor(
        self, density: ArrayLike, at: Coordinates | None = None
    ) -> dict[tuple[str, str], ArrayOrQuantity]:
        """Return the tidal tensor T_ab = ∂g_a/∂x_b at the cell centres, or at the points `at`.

        It holds the exact second derivatives of the cell kernels, to 100 times the tolerance of the
        largest |T|. Its trace is −4πGρ, and a positive eigenvalue stretches. A point on a cell's
        face gets the mean of the two sides.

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
            The orthonormal components, in 1/s² if they have units. The keys are all nine pairs of
            the geometry's axes, whichever of them the mesh has. Both orders share one array.

        Warns
        -----
        UserWarning
            If points lie on edges where the tensor is infinite.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
        >>> tides = hp.Solver(cube).tidal_tensor([[[1.0]]], at={"x": [0, 10], "y": 0, "z": 0})
        >>> tides["x", "x"].round(3)
        array([-4.189e+00,  2.000e-03])
        """
        stack, axes = self._field(TIDAL_TENSOR, density, at), self.problem.mesh.geometry.axes
        components = dict(zip(TIDAL_TENSOR.indices, stack, strict=True))
        return {
            (axes[row], axes[column]): components[min(row, column), max(row, column)]
            for row, column in itertools.product(range(3), repeat=2)
        }

    @warns_at_caller
    def energy(self, density: ArrayLike) -> "float | AnyQuantity":
        """Return the gravitational energy ½∫ρψ dV, with ψ averaged over each cell.

        Rings and shells are whole. With a mirror, a wedge or a period, it is the share of the mass
        on the mesh, in the potential of all the images.

        Parameters
        ----------
        density : array or quantity
            Mass per volume, or per area on a sheet. It may be negative, and is never modified.

        Returns
        -------
        float or quantity
            The energy, in erg if it has units, and per unit length of any infinite axis.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
        >>> print(f"{hp.Solver(cube).energy([[[1.0]]]):.5f}")
        -0.94116
        """
        problem, mesh = self.problem, self.problem.mesh
        cells, unit, to_cgs = self._cells(density)
        masses = cell_densities(problem, self._execution, cells.density) * mesh.volumes()
        total = float(np.vdot(masses, cells.on_cells(MEAN_POTENTIAL))) / 2 * missing_angle(mesh)
        if unit is None:
            return total
        # A potential has two powers of the unit of length, and a mass one more.
        grams = to_cgs * cells.scale.length ** (1 - problem.kernel.infinite)
        return with_units(np.array(total * grams), ENERGY_CGS[problem.kernel.infinite], unit)

    @warns_at_caller
    def evaluator(self, density: ArrayLike) -> Evaluator:
        """Return a density's gravity, so prepared that any point costs only its near cells.

        Parameters
        ----------
        density : array or quantity
            Mass per volume, or per area on a sheet. Later changes to it do not reach the result.

        Returns
        -------
        Evaluator
            It takes Cartesian positions on every geometry, with units if the mesh has them. It
            sums the exact cell kernels, whatever the `method`.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ball = hp.Solver({"r": [0, 1]}, "spherical").evaluator([1.0])
        >>> print(f"{ball.acceleration([0, 0.5, 0])[1]:.4f}")
        -2.0944
        """
        gravity = Pipeline([self._cells(density)[0]]).prepared(self._execution.pool)
        return Evaluator(gravity, PlainUnits(self._lengths.centimetres), self._mesh_text())

    def __repr__(self) -> str:
        problem, mesh = self.problem, self.problem.mesh
        boundary, parts = problem.boundary, [self._mesh_text()]
        periodic = ", ".join(sorted(boundary.periodic))
        parts.append(f"periodic along {periodic}" if periodic else "isolated")
        if boundary.shear:
            whole_turn = mesh.axis("y").extent / mesh.axis("x").extent
            parts.append(f"shear {boundary.shear:.6g}, modulo {whole_turn:.6g}")
        if boundary.wedges > 1:
            parts.append(f"repeated as {boundary.wedges} wedges")
        if planes := [f"{name} = {plane:.6g}" for name, plane in problem.mirrors.items()]:
            parts.append(f"mirrored in {', '.join(planes)}")
        if (copies := boundary.wedges * 2 ** len(planes)) > 1:
            whole = "one period" if periodic else "the whole body"
            parts.append(f"energy is that of the mesh, 1/{copies} of {whole}")
        elif periodic:
            parts.append("energy is that of one period")
        return f"<Solver: {'; '.join(parts)}>"

    def _mesh_text(self) -> str:
        problem, mesh = self.problem, self.problem.mesh
        text = f"{mesh.size:,} {mesh.geometry.name} cells in {', '.join(mesh.names)}"
        if thickness := problem.kernel.thickness:
            return f"{text}, as {thickness.described(mesh)}"
        text += ", as a razor-thin sheet" * problem.thin
        return text + ", with infinite missing axes" * bool(problem.kernel.infinite)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the engines out: a copy, as for another process, sets itself up again."""
        return vars(self) | {"_engines": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_door" in state:
            state = _released_pickles.solver_state(state["_door"])
        vars(self).update(state, _engines={})
        self._prepare()

    def _configure(self, mesh: Mesh, lengths: Lengths, options: Options) -> None:
        unit = LengthUnit(lengths.unit, lengths.centimetres or 1.0, lengths.unit is None)
        self.problem, self._execution = options.in_unit(unit).problem(mesh), options.execution()
        if thickness := self.problem.kernel.thickness:
            thickness.on_cells(self.problem.mesh)  # a faulty function is refused at once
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

    def _cells(
        self, density: ArrayLike, set_up: SetUp | None = None
    ) -> "tuple[CellSource, AnyUnit | None, float]":
        """Return a checked density as a source, with its unit and `read_density`'s factor."""
        given, to_cgs = read_density(density, self.problem, self._lengths)
        scale = Scale(self._g * to_cgs, self._lengths.centimetres or 1.0)
        cells = CellSource(
            self.problem, self._execution, given.values, scale, self._cache, set_up or self._engine
        )
        return cells, given.unit, to_cgs

    def _field(
        self,
        quantity: Quantity,
        density: ArrayLike,
        at: Coordinates | None,
        set_up: SetUp | None = None,
    ) -> ArrayOrQuantity:
        """Check the input and strip its units, solve, and give the result its own."""
        problem, lengths = self.problem, self._lengths
        cells, unit, _ = self._cells(density, set_up)
        if at is None:
            result = Pipeline([cells]).on_cells(quantity)
        else:
            points, shape = read_points(at, problem.mesh, lengths)
            if problem.thin and problem.mesh.geometry.axes[problem.thin_axis] in at:
                cells = replace(cells, problem=problem.at_heights())
            result = Pipeline([cells]).at(points, quantity)
            result = result.reshape((*result.shape[:-1], *shape))
        if unit is None:
            return result[()]
        return with_units(result, quantity.cgs_on(problem.mesh), unit)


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
