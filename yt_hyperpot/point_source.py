"""Point masses as a source of the pipeline, beside the cells of a mesh."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ._typing import Floats, Ints
from .core.execution import Execution
from .core.problem import Problem
from .core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from .engines.masses_on_meshes.costs import cost_on_cells
from .engines.masses_on_meshes.images import Masses, periods_of, with_images
from .engines.masses_on_meshes.on_cells import CellFields
from .engines.particles import MassTree
from .engines.plans import admit
from .engines.protocol import UnsupportedError, described, options_in_use
from .engines.thick.point_masses import ThickMassFields
from .mesh.partition import divide_points
from .pipeline import Prepared, Scale

INFINITE_REFUSAL = (
    "Point masses have no meaning with missing_axis='infinite', where nothing varies along the "
    "missing axes. Deposit them as lines or planes with particles=, or pass missing_axis='sheet'."
)
# The options of a problem that the images follow, and the order, which concerns only its cells.
_OPTIONS = {"periodic", "shear", "mirror", "side_mirrors", "wedges", "order", "thickness"}

_Fields = CellFields | ThickMassFields


class PointSource:
    """Point masses with the images that a problem's boundary gives them.

    They may lie in or outside the mesh. Cells that are rings or shells take the mean round them,
    while points get the field of the masses where they are. The method and the order of the
    problem concern its cells alone, and nothing here is cached. The cells of a thick sheet take
    the mean over their height, as do points in it that name none.

    Parameters
    ----------
    problem, execution
        The mesh with its boundary and tolerance, and the threads. Under MPI, every rank has all
        the masses, and evaluates them on its share of the cells, points or masses. All ranks must
        then ask the same together.
    masses : Masses
        Cartesian, in the mesh's unit of length.
    scale : Scale
        Its `potential` is G times the unit of these masses, over the unit of length.

    Attributes
    ----------
    with_images : Masses
        The masses, followed by their mirror and wedge images.
    shares : array
        The part of each mass that belongs to the mesh: less than 1 if it is its own image.
    """

    def __init__(
        self, problem: Problem, execution: Execution, masses: Masses, scale: Scale | None = None
    ) -> None:
        if problem.kernel.infinite:
            raise ValueError(INFINITE_REFUSAL)
        if not options_in_use(problem) <= _OPTIONS:
            raise UnsupportedError(f"Point masses are not implemented on {described(problem)}.")
        self.problem, self.execution, self.masses = problem, execution, masses
        self.scale = scale or Scale()
        self.with_images, self.shares = with_images(problem, masses)

    def on_cells(self, quantity: Quantity) -> Floats:
        """Return the field at the cells.

        The mean potential is that of unsoftened masses, as the energy m ψ_gas(x) needs it.
        """
        mesh = self.problem.mesh
        self._require(quantity, MEAN_POTENTIAL)
        if not self.masses.masses.any():
            return np.zeros(quantity.shape_on_cells(mesh))
        if quantity == MEAN_POTENTIAL:
            values = self._mean_potentials
        else:
            values = self._on_shared_cells(quantity, lambda fields, _: fields.at_centres(quantity))
        if quantity == ACCELERATION:
            values = values[[mesh.geometry.axes.index(name) for name in mesh.names]]
        return self._scaled(values, quantity).reshape(quantity.shape_on_cells(mesh))

    def at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return the field at rows of the geometry's coordinates, along each one's own axes."""
        geometry = self.problem.mesh.geometry
        values = self.at_positions(geometry.to_cartesian(points), quantity)
        return geometry.components_from_cartesian(values, points) if len(values) > 1 else values[0]

    def at_positions(
        self, positions: Floats, quantity: Quantity, softenings: Floats | None = None
    ) -> Floats:
        """Return the Cartesian field at rows of x, y and z, as [component, position].

        A position that has a softening takes the larger of its own and each mass's.
        """
        self._require(quantity)
        points = np.ascontiguousarray(positions)

        def at_some(own: Ints | slice) -> Floats:
            lengths = None if softenings is None else softenings[own]
            return np.atleast_2d(self._tree.at_given(points[own], quantity, lengths))

        values = divide_points(self.execution.comm, points, at_some)
        if (thickness := self.problem.kernel.thickness) and not thickness.at_heights:
            normal = 2 if self.problem.mesh.geometry.is_curved else self.problem.thin_axis
            if (in_gas := np.flatnonzero(points[:, normal] == 0)).size:
                values[:, in_gas] = self._on_thick_sheet.at_positions(points[in_gas], quantity)
        return self._scaled(values, quantity)

    def at_masses(self, quantity: Quantity) -> Floats:
        """Return the field at each mass of all the others and all images, as [component, mass].

        Its components are Cartesian.
        """
        self._require(quantity)
        if not (count := len(self.masses.masses)):
            return np.zeros((quantity.components, 0))
        values = np.atleast_2d(self._tree.at_masses(quantity, self.execution.comm))
        return self._scaled(values[:, :count], quantity)

    def prepared(self) -> Prepared:
        """Return the field of the masses and all their images, prepared for any points."""
        return Prepared(self._tree.prepared(), self.scale)

    def mean_torques(self, pivots: Floats, normal: Floats) -> Floats:
        """Return the mean over each cell, in C order, of normal · (x − pivot) × g.

        There is a Cartesian pivot for each cell. The result has the units of a potential.
        """
        if not self.masses.masses.any():
            return np.zeros(self.problem.mesh.size)
        values = self._on_shared_cells(
            None, lambda fields, own: fields.mean_torques(pivots[own], normal)
        )
        return self._scaled(values, POTENTIAL)

    @cached_property
    def _tree(self) -> MassTree:
        positions, masses, softenings = map(np.ascontiguousarray, self.with_images)
        pool = self.execution.reporting_to(None).pool
        periods = periods_of(self.problem)
        return MassTree(positions, masses, softenings, periods, self.problem.tolerance, pool)

    @cached_property
    def _on_thick_sheet(self) -> ThickMassFields:
        return ThickMassFields(self.problem, self.execution.pool, self.with_images)

    @cached_property
    def _cell_fields(self) -> _Fields:
        return (
            self._on_thick_sheet if self.problem.kernel.thickness else self._fields_on(self.problem)
        )

    @cached_property
    def _mean_potentials(self) -> Floats:
        sharp = PointSource(self.problem, self.execution, self.masses.unsoftened())
        return sharp._on_shared_cells(MEAN_POTENTIAL, lambda fields, _: fields.mean_potentials())

    def _on_shared_cells(
        self, quantity: Quantity | None, evaluate: Callable[[_Fields, slice], Floats]
    ) -> Floats:
        """Return a quantity on the cells, or with None, the torque, once its cost is checked."""
        execution, count = self.execution, len(self.with_images.masses)
        cost = cost_on_cells(self.problem, execution.pool.workers, self.with_images, quantity)
        cost = cost._replace(seconds=cost.seconds * execution.cell_owners.size)
        what = f"The field of {count:,} point masses on {self.problem.mesh.size:,} cells"
        with admit(cost, what, execution):
            return self._by_ranks(evaluate)

    def _by_ranks(self, evaluate: Callable[[_Fields, slice], Floats]) -> Floats:
        """Return values on the cells. Ranks that all hold the whole mesh each take some of it."""
        comm, mesh = self.execution.comm, self.problem.mesh
        if comm.size == 1 or self.execution.is_divided or mesh.size < comm.size:
            return evaluate(self._cell_fields, slice(None))
        own = comm.shares(mesh.size)[comm.rank]
        some = self.problem.changed(replace(mesh, cells=mesh.intervals()[:, own].copy()))
        return comm.joined(evaluate(self._fields_on(some), own))

    def _fields_on(self, problem: Problem) -> _Fields:
        if problem.kernel.thickness:
            return ThickMassFields(problem, self.execution.pool, self.with_images)
        return CellFields(problem, self.execution.pool, self.with_images, self._sum_at)

    def _sum_at(self, targets: Floats, quantity: Quantity, softenings: Floats | None) -> Floats:
        if not (len(targets) and len(self.masses.masses)):
            return np.zeros((quantity.components, len(targets)))
        return np.atleast_2d(self._tree.at(np.ascontiguousarray(targets), quantity, softenings))

    def _scaled(self, values: Floats, quantity: Quantity) -> Floats:
        return values * self.scale.of(quantity, self.problem.mesh)

    @staticmethod
    def _require(quantity: Quantity, *others: Quantity) -> None:
        if quantity not in (POTENTIAL, ACCELERATION, TIDAL_TENSOR, *others):
            raise ValueError(
                f"The {quantity.name} is that of cells, and is not defined with point_masses. Add "
                "the fields without point_masses under another name=, or use particles=."
            )
