"""The potential of a density given as an array."""

from typing import Any, Self

from ._typing import Floats
from .engines.choice import Plan
from .inputs import Coordinates, Lengths, read_cells, read_edges, require_finite
from .mesh import Mesh
from .mesh.geometry import geometry_named
from .options import Options
from .units import POTENTIAL_CGS, Measured, measure, physical_g, read_g, with_units


class _Door:
    """Checks densities and strips their units on the way in, and restores units on the way out."""

    def __init__(self, mesh: Mesh, lengths: Lengths, options: Options) -> None:
        self.problem = options.problem(mesh)
        self._lengths = lengths
        if options.G is None:
            self._g = 1.0 if lengths.centimetres is None else physical_g()
        else:
            self._g, has_units = read_g(options.G)
            lengths.require_match("G", has_units)

    def admit(self, density: Any) -> tuple[Measured, float]:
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

    def release(self, result: Floats, density: Measured, factor: float) -> Any:
        if factor != 1:
            result *= factor
        return result if density.unit is None else with_units(result, POTENTIAL_CGS, density.unit)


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
        solver._set_up(*read_cells(centres, widths, geometry_named(geometry)), checked)
        return solver

    def _set_up(self, mesh: Mesh, lengths: Lengths, options: Options) -> None:
        self._door = _Door(mesh, lengths, options)
        self._solve = Plan(self._door.problem).set_up()

    def potential(self, density: Any) -> Any:
        """The potential at the cell centres, as a new array or quantity."""
        given, factor = self._door.admit(density)
        return self._door.release(self._solve(given.values), given, factor)


def potential(density: Any, edges: Coordinates, geometry: str = "cartesian", **options: Any) -> Any:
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
    boundary : {"isolated", "periodic"}, or one for each axis
        Isolated by default. Periodic along all axes subtracts the mean density.
    missing_axis : {"sheet", "infinite"}
        What a Cartesian mesh does along an axis that it lacks.
    G : number or quantity
        1 for plain arrays and astropy's for quantities, by default.
    tolerance : float
        The worst error over the largest |ψ|, from 1e-2 to 1e-10; 1e-6 by default.
    workers : int
        Threads; all the cores allowed, by default.

    Returns
    -------
    An array of doubles, or a quantity in cm²/s² if the input has astropy's or unyt's units.

    Examples
    --------
    >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
    >>> potential([[[1.0]]], cube).round(6)
    array([[[-2.380077]]])
    """
    checked = Options.from_keywords(options)
    door = _Door(*read_edges(edges, geometry_named(geometry)), checked)
    plan = Plan(door.problem)
    given, factor = door.admit(density)
    return door.release(plan.set_up()(given.values), given, factor)
