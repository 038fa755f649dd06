"""Apply the means of `on_faces` to any field at points, and say where a value was infinite."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._typing import Floats, Ints
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import POTENTIAL, TIDAL_TENSOR, Quantity
from ..runtime.warnings import warn
from .on_faces import FaceFinder, average_across_edges, tensor_beside_faces
from .protocol import PreparedField, ready_for

AnyFieldAt = Callable[[Ints, Floats, Quantity], Floats]
"""Like `on_faces.FieldAt`, for any quantity. Results have its `shape_at_points`."""


@dataclass(frozen=True)
class FaceMeans:
    """The means that stand for one density's field on the faces and edges of its cells.

    Attributes
    ----------
    problem, density
        The cells.
    length : float
        The mesh's unit of length, in the units of the field.
    log : callable, optional
        Takes the warnings, in place of Python's.
    execution : Execution
        If it divides the cells among ranks, all of them must ask for the same points together.
    """

    problem: Problem
    density: np.ndarray
    length: float = 1.0
    log: Callable[[str], None] | None = None
    execution: Execution = field(default_factory=Execution)

    @cached_property
    def finder(self) -> FaceFinder:
        problem, execution = self.problem, self.execution
        return FaceFinder(
            problem, execution.locator(problem.mesh) if execution.is_divided else None
        )

    @cached_property
    def least_derivatives(self) -> int:
        """How often ψ must be differentiated for the field to need any mean."""
        if thickness := self.problem.kernel.thickness:
            is_thick = thickness.on_cells(self.problem.mesh).all()
            return 2 if self.execution.cell_owners.all(is_thick) else 1
        return 1 if self.problem.thin else 2

    def at(self, points: Floats, quantity: Quantity, field_at: AnyFieldAt) -> Floats:
        """Return a field at rows of the geometry's coordinates, in its `shape_at_points`."""
        everyone = np.arange(len(points))
        if quantity.derivatives < self.least_derivatives or not len(points):
            return field_at(everyone, points, quantity)
        if quantity == TIDAL_TENSOR:
            values, count = tensor_beside_faces(
                self.finder, points, lambda numbers, places: field_at(numbers, places, quantity)
            )
            if count:
                (self.log or warn)(
                    f"The tidal tensor is infinite at {count:,} of the points, which lie on edges "
                    "of cells where the density steps. Its infinite components get their mean half "
                    "a cell away. Move the points into the cells for exact values."
                )
            return values

        def potential_at(numbers: Ints, places: Floats) -> Floats:
            return field_at(numbers, places, POTENTIAL) / self.length

        values = field_at(everyone, points, quantity)
        count = average_across_edges(self.finder, self.density, points, values, potential_at)
        if count and self.log:
            self.log(
                "Some points lie on a cell edge of the sheet, where g is infinite. They get its "
                f"mean across one cell ({count} values)."
            )
        return values


class AveragedField:
    """A prepared field of cells, with the same means on their faces and edges."""

    def __init__(self, field: PreparedField, means: FaceMeans) -> None:
        self._field, self._means, self._geometry = field, means, means.problem.mesh.geometry

    def ready_for(self, count: float) -> "AveragedField":
        return AveragedField(ready_for(self._field, count), self._means)

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        means, geometry = self._means, self._geometry
        if quantity.derivatives < means.least_derivatives:
            return self._field.evaluate(positions, quantity)
        points = geometry.from_cartesian(positions)
        if means.finder.around(points) is None:
            return self._field.evaluate(positions, quantity)
        values = means.at(points, quantity, self._along_axes)
        return np.ascontiguousarray(geometry.components_to_cartesian(values, points).T)

    def _along_axes(self, _: Ints, points: Floats, quantity: Quantity) -> Floats:
        positions = np.ascontiguousarray(self._geometry.to_cartesian(points))
        values = self._field.evaluate(positions, quantity).T
        values = self._geometry.components_from_cartesian(values, points)
        return values.reshape(quantity.shape_at_points(len(points)))
