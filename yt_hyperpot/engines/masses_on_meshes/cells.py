"""Some cells of a mesh as shapes in space, and the mean of one mass's field over one of them."""

import functools
import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Bools, Floats, Ints
from ...core.problem import Problem
from ...core.quantities import Quantity
from ..own_gravity import cells_at

# A mass within this fraction of a cell's width of a face lies on it.
_ON_FACE = 1e-7
# Each panel of a graded rule is this many times shorter than the one before.
_GRADING = 4.0


@dataclass(frozen=True)
class Cells:
    """Cells, as rows of the geometry's three coordinates. An axis that they lack has zeros."""

    problem: Problem
    centres: Floats
    widths: Floats

    @classmethod
    def of(cls, problem: Problem, part: slice) -> "Cells":
        """Return a run of the mesh's cells, in C order."""
        mesh = problem.mesh
        centres = mesh.tabulate(lambda axis: axis.centres, part)
        return cls(problem, centres, mesh.tabulate(lambda axis: axis.widths, part))

    def __len__(self) -> int:
        return len(self.centres)

    def subset(self, chosen: Ints | Bools | slice) -> "Cells":
        """Return some of the cells, which may repeat."""
        return Cells(self.problem, self.centres[chosen], self.widths[chosen])

    @cached_property
    def columns(self) -> list[int]:
        """Where the mesh's axes come among the geometry's three."""
        mesh = self.problem.mesh
        return [mesh.geometry.axes.index(name) for name in mesh.names]

    @cached_property
    def positions(self) -> Floats:
        """The Cartesian positions of the centres."""
        return self.problem.mesh.geometry.to_cartesian(self.centres)

    @cached_property
    def sides(self) -> Floats:
        """Upper bounds on the cells' lengths in space, as [cell, mesh axis]."""
        geometry, sides = self.problem.mesh.geometry, self.widths.copy()
        if geometry.is_curved:
            outer = self.centres[:, 0] + sides[:, 0] / 2
            sides[:, 2] *= outer
            if geometry.is_spherical:
                sides[:, 2] *= np.minimum(np.sin(self.centres[:, 1]) + sides[:, 1] / 2, 1)
                sides[:, 1] *= outer
        return sides[:, self.columns]

    @cached_property
    def radii(self) -> Floats:
        """How far from its centre each cell reaches, at the most."""
        order = 1 if self.problem.mesh.geometry.is_curved else 2
        return np.linalg.norm(self.sides, order, axis=1) / 2

    @property
    def are_round(self) -> bool:
        """Whether they are whole rings or shells."""
        geometry = self.problem.mesh.geometry
        return geometry.is_curved and geometry.azimuth not in self.problem.mesh.names

    def hold(self, positions: Floats, is_strict: bool = False) -> Bools:
        """Return whether each cell holds its Cartesian position: faces count unless `is_strict`."""
        offsets, slack = self._offsets(positions), _ON_FACE * self.widths
        reach = self.widths / 2 + (-slack if is_strict else slack)
        is_held = np.asarray((np.abs(offsets) <= reach)[:, self.columns].all(axis=1))
        if self.problem.thin:
            is_held &= np.abs(offsets[:, self.problem.thin_axis]) <= _ON_FACE * self.radii
        return is_held

    def faces_of(self, positions: Floats) -> Floats:
        """Return −1 or 1 for each coordinate of a held position that is on a face, or else 0."""
        offsets = self._offsets(positions)
        is_on = (np.abs(offsets) >= (0.5 - _ON_FACE) * self.widths) & (self.widths > 0)
        return np.where(is_on, np.sign(offsets), 0)

    def have_on_axis(self, positions: Floats) -> Bools:
        """Return whether each position is on a curved mesh's axis, or at the centre of shells."""
        mesh = self.problem.mesh
        across = np.linalg.norm(positions[:, : 2 + mesh.is_shells], axis=1)
        return mesh.geometry.is_curved & (across <= _ON_FACE * self.widths[:, 0])

    def shares_of(self, positions: Floats) -> Floats:
        """Return the part of the solid angle round a held position that its cell fills."""
        mesh, geometry = self.problem.mesh, self.problem.mesh.geometry
        shares = np.where(self.faces_of(positions), 0.5, 1.0)
        is_axial = self.have_on_axis(positions)
        if geometry.is_curved:
            turns = 1.0 if self.are_round else self.widths[:, 2] / math.tau
            shares[:, 2] = np.where(is_axial | (turns > 1 - _ON_FACE), turns, shares[:, 2])
            shares[is_axial, int(geometry.is_spherical)] = 1
        if geometry.is_spherical:
            is_central = np.linalg.norm(positions, axis=1) <= _ON_FACE * self.widths[:, 0]
            cones = np.sin(self.centres[:, 1]) * np.sin(self.widths[:, 1] / 2)
            shares[is_central, 0] = 1 if mesh.is_shells else cones[is_central]
        return shares.prod(axis=1)

    def _offsets(self, positions: Floats) -> Floats:
        """Return the coordinates of Cartesian positions, less those of their cells' centres."""
        geometry = self.problem.mesh.geometry
        points = geometry.from_cartesian(positions)
        offsets, slack = points - self.centres, _ON_FACE * self.widths[:, 0]
        if geometry.is_curved:
            offsets[:, 2] -= math.tau * np.rint(offsets[:, 2] / math.tau)
            # On the axis any azimuth will do, and at the origin any colatitude.
            offsets[np.hypot(*positions.T[:2]) <= slack, 2] = 0
            if geometry.is_spherical:
                offsets[points[:, 0] <= slack, 1] = 0
        return offsets

    def gauss_rule(self, order: int) -> tuple[Floats, Floats]:
        """Return coordinates as [cell, node, 3], and weights that give each cell's mean."""
        nodes, weights = _unit_rule(order)
        along = [self.widths[:, [column]] * (nodes - 0.5) for column in self.columns]
        return self._product_rule(along, [np.broadcast_to(weights, along[0].shape)] * len(along))

    def graded_rule(self, positions: Floats, depth: int, order: int) -> tuple[Floats, Floats]:
        """Return a rule like `gauss_rule`, whose panels shrink `depth` times towards a position.

        They are alike on its two sides, so that an odd singularity gets its principal value.
        """
        geometry = self.problem.mesh.geometry
        offsets = geometry.from_cartesian(positions) - self.centres
        if geometry.is_curved:
            offsets[:, 2] -= math.tau * np.rint(offsets[:, 2] / math.tau)
        steps = _GRADING ** -np.arange(depth + 1.0)
        (nodes, weights), steps = _unit_rule(order), np.concatenate([-steps, [0], steps[::-1]])
        along, sizes = [], []
        for column in self.columns:
            half = self.widths[:, [column]] / 2
            middle = np.clip(offsets[:, [column]], -half, half)
            edges = np.clip(middle + 2 * half * steps, -half, half)[..., None]
            lengths = np.diff(edges, axis=1)
            along.append((edges[:, :-1] + lengths * nodes).reshape(len(self), -1))
            sizes.append((lengths * weights).reshape(len(self), -1))
        return self._product_rule(along, sizes)

    def mean_of_unit_mass(self, positions: Floats, quantity: Quantity) -> Floats:
        """Return the mean ψ, g or T over each cell, of an unsoftened mass at its position.

        The kernel is symmetric, so these are the cell's own ψ, −g and T there, over its volume.
        The result is [Cartesian component, cell]. A mesh with no azimuth has a use for ψ alone.
        For T, the mass must be off the cell's faces, and in the plane of a sheet.
        """
        problem, geometry = self.problem, self.problem.mesh.geometry
        points = geometry.from_cartesian(positions)
        if problem.thin and not geometry.is_curved and quantity.derivatives < 2:
            values = self._rectangles_at(positions, quantity)
        else:
            alone = Problem(problem.mesh).changed(tolerance=max(problem.tolerance / 10, 1e-10))
            rows = self.centres.T[self.columns], self.widths.T[self.columns]
            values = cells_at(alone, *rows, points, quantity)
        values = geometry.components_to_cartesian(values, points)
        return values * (-1) ** quantity.derivatives / self.volumes()

    def volumes(self) -> Floats:
        """Return the volumes or areas, of whole rings and shells."""
        mesh, geometry = self.problem.mesh, self.problem.mesh.geometry
        volumes = np.ones(len(self))
        for name, centres, widths in zip(geometry.axes, self.centres.T, self.widths.T, strict=True):
            if name in mesh.names:
                volumes *= geometry.volume_integral(name, centres - widths / 2, widths)
            elif geometry.is_angle(name):
                volumes *= math.tau if name == geometry.azimuth else 2
        return volumes

    def _product_rule(self, offsets: list[Floats], sizes: list[Floats]) -> tuple[Floats, Floats]:
        """Combine one rule for each axis, given as [cell, node] about the cells' centres."""
        geometry = self.problem.mesh.geometry
        grid = np.indices([own.shape[1] for own in offsets]).reshape(len(offsets), -1)
        points = np.repeat(self.centres[:, None], grid.shape[1], axis=1)
        weights = np.ones(points.shape[:2])
        for column, offset, size, index in zip(self.columns, offsets, sizes, grid, strict=True):
            along = self.centres[:, [column]] + offset
            points[..., column] = along[:, index]
            weights *= (size * geometry.volume_factor(geometry.axes[column], along))[:, index]
        return points, weights / weights.sum(axis=1, keepdims=True)

    def _rectangles_at(self, positions: Floats, quantity: Quantity) -> Floats:
        """Return ψ, or g along the sheet, of rectangles of unit density, by κ^xy of Huré (2013)."""
        offsets, values = self.centres - positions, np.zeros((quantity.components, len(self)))
        (first, second), height = self.columns, np.abs(offsets[:, self.problem.thin_axis])
        for one, other in itertools.product((-1, 1), repeat=2):
            x = offsets[:, first] + one * self.widths[:, first] / 2
            y = offsets[:, second] + other * self.widths[:, second] / 2
            # The pull diverges as a logarithm on an edge, and is cut off where a mass lies on it.
            least = np.maximum(height, 1e-6 * _ON_FACE * self.radii)
            along_y, along_x = (
                np.arcsinh(y / np.hypot(x, least)),
                np.arcsinh(x / np.hypot(y, least)),
            )
            if quantity.derivatives:
                values[[first, second]] -= one * other * np.array([along_y, along_x])
            else:
                angle = np.arctan2(x * y, height * np.sqrt(x**2 + y**2 + height**2))
                values[0] -= one * other * (x * along_y + y * along_x - height * angle)
        return values


@functools.cache
def _unit_rule(order: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of the Gauss–Legendre rule from 0 to 1."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
