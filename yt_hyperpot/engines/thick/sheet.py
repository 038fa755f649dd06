"""A thick sheet's cells and targets, as the rows of numbers that the compiled loops take.

A source's row has both of its ends along the first axis (r or x), both along the second (the
azimuth or y), and its variance in height. A target's has those two coordinates, its height, its own
variance and its squared softening. Results are along those two axes and the normal.
"""

import functools
import math

import numpy as np

from ..._compiled.thick import cell_fields
from ..._typing import Floats
from ...core.problem import Problem
from ...core.quantities import Quantity
from ...core.thickness import Thickness
from .. import error_budget
from ..numerics.cell_averages import Readings

kernel_rules = functools.lru_cache(maxsize=64)(cell_fields.KernelRules)


def accuracy_for(problem: Problem) -> float:
    """Return the relative error allowed to each cell's or box's field."""
    return max(error_budget.THICK_KERNEL * problem.tolerance, error_budget.FINEST)


def variance_offset(gap: Floats | float) -> Floats:
    """Return the c² for which the kernel, from a distance `gap` on, is smooth in ln(H² + c²)."""
    return np.square(0.4 * gap)


def variance_ellipse(least: Floats, most: Floats, gap: Floats | float) -> Floats:
    """Return the logarithm of the rate at which interpolation in ln(H² + c²) converges.

    The kernel is bounded for as long as H² + c² has a positive real part.
    """
    width = np.log1p((most - least) / (least + variance_offset(gap)))
    return np.arcsinh(math.pi / np.maximum(width, 1e-100))


def cell_fields_at(
    is_polar: bool,
    sources: Floats,
    targets: Floats,
    derivatives: int,
    accuracy: float,
    moves: Floats | None = None,
) -> Floats:
    """Return the field of each source at its target, for unit density, as [component, pair].

    With `moves` of the targets along the second axis, those are a third axis of the result.
    """
    steps = np.zeros(1) if moves is None else moves
    out = np.empty((math.comb(derivatives + 2, 2), len(sources), len(steps)))
    sources, targets = np.ascontiguousarray(sources), np.ascontiguousarray(targets)
    cell_fields.tabulate(
        kernel_rules(accuracy, derivatives), is_polar, sources, targets, steps, out
    )
    return out[..., 0] if moves is None else out


class Sheet:
    """The plane of a problem that has a thickness."""

    def __init__(self, problem: Problem) -> None:
        assert problem.kernel.thickness is not None
        self.thickness: Thickness = problem.kernel.thickness
        self.mesh, self.geometry = problem.mesh, problem.mesh.geometry
        self.is_polar = self.geometry.is_curved
        normal = problem.thin_axis
        self.columns = [*(axis for axis in range(3) if axis != normal), normal]
        """Where the first axis, the second and the normal come among the geometry's."""
        self.names = [self.geometry.axes[axis] for axis in self.columns[:2]]

    def cell_thickness(self) -> Floats:
        """Return each cell's H, in C order."""
        return np.broadcast_to(self.thickness.on_cells(self.mesh), self.mesh.shape).ravel()

    def cells(self) -> Floats:
        """Return the mesh's cells as sources, in C order."""
        lower, upper = (self.mesh.tabulate(end) for end in (lambda a: a.lower, lambda a: a.upper))
        return self.sources(lower, upper, self.cell_thickness())

    def sources(self, lower: Floats, upper: Floats, thickness: Floats) -> Floats:
        """Return sources, from rows of the geometry's coordinates at two opposite corners."""
        rows = np.empty((len(lower), 5))
        rows[:, 0:4:2], rows[:, 1:4:2] = lower[:, self.columns[:2]], upper[:, self.columns[:2]]
        if self.names[1] not in self.mesh.names:
            rows[:, 2:4] = -math.pi, math.pi
        rows[:, 4] = thickness**2 * self.thickness.is_gaussian
        return rows

    def targets(self, points: Floats, thickness: Floats | None = None) -> Floats:
        """Return targets, from rows of the geometry's coordinates.

        By default each has the `thickness` at its own radius, unless it is at a named height.
        """
        rows, law = np.zeros((len(points), 5)), self.thickness
        rows[:, :3] = points[:, self.columns]
        if thickness is None:
            thickness = np.zeros(len(points))
            has_own = ((rows[:, 2] == 0) & (not law.at_heights)) | (not law.is_gaussian)
            thickness[has_own] = law.at(self.mesh, points[has_own])
        rows[:, 3 if law.is_gaussian else 4] = thickness**2
        return rows

    def in_order(self, readings: Readings) -> Readings:
        """Reorder readings from the mesh's axes to the sheet's own."""
        return tuple(readings[self.mesh.names.index(name)] for name in self.names)

    def along_geometry(self, values: Floats, quantity: Quantity) -> Floats:
        """Reorder [component, ...] from the sheet's own axes to the geometry's."""
        own = [tuple(sorted(map(self.columns.index, index))) for index in quantity.indices]
        return values[[quantity.indices.index(index) for index in own]]

    def on_cells(self, values: Floats, quantity: Quantity) -> Floats:
        """Return [component along the sheet's own axes, cell] in the `shape_on_cells`."""
        if quantity.derivatives == 1:
            values = values[[self.names.index(name) for name in self.mesh.names]]
        elif quantity.derivatives:
            values = self.along_geometry(values, quantity)
        return values.reshape(quantity.shape_on_cells(self.mesh))
