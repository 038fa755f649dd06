"""Give a field a meaning on the faces and edges of cells, where it jumps or diverges.

Where the density steps, the tidal tensor jumps across a face and diverges along an edge. On a
razor-thin sheet the pull across a step diverges too. Engines are not asked for such values. A point
there gets a mean over its neighbourhood, which is what a smooth density would give it.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from ..core.problem import Problem
from ..mesh import Axis
from ..mesh.locating import Locator
from ..mesh.symmetry import mirror_side

FieldAt = Callable[[Ints, Floats], Floats]
"""Takes the numbers of some points and as many other places. Returns the field at those places,
as the points of those numbers feel it."""

# In widths of the cell. Edges in single precision are about this far from their round values.
_ON_SHEET_EDGE = 1e-4
# The engines hold their tolerance down to this distance from a solid's face.
_BESIDE_FACE = 1e-6
# Of the coordinates: a point this near a face was meant to be on it.
_ROUNDING = 1e-14
# A component diverges if it changes by this part of the tensor when the distance grows 16-fold.
_DIVERGING, _FARTHER = 1e-4, 16
# Radians by which a point on the axis is turned both ways. No mesh has its faces at this angle.
_ROUND_THE_AXIS = 0.7850123


class Surroundings(NamedTuple):
    """The points that lie on or very near faces, and the cells round them."""

    numbers: Ints
    offsets: Floats
    """By the mesh's axis and the point, its coordinate less that of the nearest face."""
    widths: Floats
    """Likewise the least width of the cells round it, or 0 if no face across that axis is near."""
    cells: Ints
    """The cell, or -1, at each corner of a small box round it, as [side, ..., side, point]."""


class FaceFinder:
    """Finds the points that lie on the faces of a problem's cells, or of their images.

    A mesh that is divided among MPI ranks needs the `locator` of all their cells.
    """

    def __init__(self, problem: Problem, locator: Locator | None = None) -> None:
        self.problem, mesh = problem, problem.mesh
        if locator is not None:
            self.locator, mesh = locator, locator.mesh
        self.columns = [mesh.geometry.axes.index(name) for name in mesh.names]
        self.reach = _ON_SHEET_EDGE if problem.is_razor_thin else _BESIDE_FACE
        """How near a face a point must be, in widths of its cell."""
        self._faces = list(map(_faces_and_widths, mesh.axes))
        self._start, self._stop = np.array([axis.span for axis in mesh.axes], float).T[..., None]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "locator"}

    def around(self, points: Floats) -> Surroundings | None:
        """Return those of some rows of coordinates that are near a face, or None if none is.

        Of a razor-thin sheet, only the points in its plane count.
        """
        problem, numbers = self.problem, np.arange(len(points))
        if problem.is_razor_thin:
            numbers = np.flatnonzero(points[:, problem.thin_axis] == 0)
            if not numbers.size:
                return None
        at = self.locator.in_steps(list(points[numbers][:, self.columns].T))
        at, directions = self._folded(at)
        offsets, widest = self._from_nearest_faces(at)
        is_near = (np.abs(offsets) < self.reach * widest).any(axis=0)
        if not is_near.any():
            return None
        numbers, at, offsets = numbers[is_near], at[:, is_near], (offsets * directions)[:, is_near]

        locator, axes = self.locator, self.locator.mesh.axes
        hosts = locator.find(np.clip(at, self._start, np.nextafter(self._stop, self._start)))
        low, high = locator.bounds(np.maximum(hosts, 0))
        finest = np.array([[(axis.high - axis.low).min()] for axis in axes])
        reach = self.reach * np.where(hosts >= 0, high - low, finest)
        corners = _corners(len(axes))[..., None]
        beside = np.array([self._folded(at + side * reach)[0] for side in corners])
        cells = np.array(list(map(locator.find, beside)))
        low, high = locator.bounds(np.maximum(cells, 0))
        least = np.where(cells >= 0, high - low, np.inf).min(axis=1)
        steps = np.array([[axis.step] for axis in axes])
        # On a refined mesh, the nearest face along an axis may belong only to cells elsewhere.
        depths = np.minimum(beside.swapaxes(0, 1) - low, high - beside.swapaxes(0, 1))
        is_bounded = ((cells >= 0) & (depths <= 3 * reach[:, None])).any(axis=1)
        widths = np.where((np.abs(offsets) < reach) & is_bounded, steps * least, 0)
        if not (kept := widths.any(axis=0)).any():
            return None
        cells = cells[:, kept].reshape(*[2] * len(axes), -1)
        return Surroundings(numbers[kept], (steps * offsets)[:, kept], widths[:, kept], cells)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.problem.mesh)

    def _folded(self, at: Floats) -> tuple[Floats, Floats]:
        """Return the images in the mesh of some positions, and -1 where they were reflected."""
        mesh, at, directions = self.problem.mesh, at.copy(), np.ones(at.shape)
        for name, plane in self.problem.mirrors.items():
            axis, number = mesh.axis(name), mesh.names.index(name)
            side = mirror_side(axis, plane)
            is_beyond = (at[number] - axis.span[side]) * (2 * side - 1) > 0
            at[number, is_beyond] = 2 * axis.span[side] - at[number, is_beyond]
            directions[number, is_beyond] = -1
        if (azimuth := mesh.geometry.azimuth) in mesh.names:
            # An open wedge does not wrap, but its azimuth still repeats after a whole turn.
            number, axis = mesh.names.index(azimuth), mesh.axis(azimuth)
            turn = math.tau / axis.step
            at[number] -= turn * np.rint((at[number] - sum(axis.span) / 2) / turn)
        return self.locator.wrapped(at, self.problem.wraps, self.problem.shear_offset), directions

    def _from_nearest_faces(self, at: Floats) -> tuple[Floats, Floats]:
        """Return each position's offset from a face along each axis, and the widest cell on it."""
        offsets, widest = np.empty((2, *at.shape))
        for number, (faces, midpoints, widths) in enumerate(self._faces):
            nearest = np.searchsorted(midpoints, at[number])
            offsets[number], widest[number] = at[number] - faces[nearest], widths[nearest]
        return offsets, widest


def _faces_and_widths(axis: Axis) -> tuple[Floats, Floats, Floats]:
    """Return an axis's faces in steps, the midpoints between, and the widest interval on each."""
    faces, labels = np.unique(np.append(axis.low, axis.high), return_inverse=True)
    widths = np.zeros(len(faces))
    np.maximum.at(widths, labels, np.tile(axis.high - axis.low, 2))
    return faces, (faces[1:] + faces[:-1]) / 2, widths


def _corners(count: int) -> Ints:
    return np.array(list(itertools.product((-1, 1), repeat=count)))


def average_across_edges(
    finder: FaceFinder,
    density: np.ndarray,
    points: Floats,
    acceleration: Floats,
    potential_at: FieldAt,
) -> int:
    """Replace the components of g that cross a step in a sheet by their means across one cell.

    `points` are rows of the geometry's three coordinates, and ψ is in g's units times the mesh's
    length. Returns how many values were replaced.
    """
    problem, geometry = finder.problem, finder.problem.mesh.geometry
    if not problem.thin or (near := finder.around(points)) is None:
        return 0
    widths = np.where(_has_step(finder.locator.take(density, near.cells)), near.widths, 0)
    if thickness := problem.kernel.thickness:
        # The pull is finite wherever the sheet has a thickness.
        heights = np.broadcast_to(thickness.on_cells(problem.mesh), density.shape)
        round_it = finder.locator.take(heights, near.cells)
        widths *= ~round_it.any(axis=tuple(range(near.cells.ndim - 1)))
        widths *= points[near.numbers, problem.thin_axis] == 0
    if geometry.is_curved:
        widths *= points[near.numbers, 0] > 0
    along, found = np.nonzero(widths)
    if not found.size:
        return 0
    numbers, components = near.numbers[found], np.array(finder.columns)[along]
    lengths = steps = widths[along, found]
    if geometry.is_curved:
        radii = points[numbers, 0]
        steps = np.where(components == 0, np.minimum(steps, 2 * radii), steps)
        lengths = steps * np.where(components == 0, 1, radii)
    halves = np.eye(3)[components] * steps[:, None] / 2
    places = np.vstack([points[numbers] - halves, points[numbers] + halves])
    lower, upper = potential_at(np.tile(numbers, 2), places).reshape(2, -1)
    acceleration[components, numbers] = (lower - upper) / lengths
    return len(numbers)


def _has_step(values: Floats) -> Bools:
    """Return, by axis and point, whether the densities round it differ between the two sides."""
    sides = tuple(range(values.ndim - 1))
    return np.array(
        [
            (
                np.abs(np.diff(values, axis=side)) > 1e-12 * np.abs(values).max(side, keepdims=True)
            ).any(axis=sides)
            for side in sides
        ]
    )


def tensor_beside_faces(
    finder: FaceFinder, points: Floats, tensor_at: FieldAt
) -> tuple[Floats, int]:
    """Return the tidal tensor as [component, point], and at how many of the points it diverges.

    A point on a face gets the mean of the two sides. On an edge, a component that diverges gets its
    mean half a cell away on every side. `tensor_at` is called once.
    """
    everyone = np.arange(len(points))
    if (near := finder.around(points)) is None:
        return tensor_at(everyone, points), 0
    geometry, others = finder.problem.mesh.geometry, np.delete(everyone, near.numbers)
    stencil = _Stencil(finder, points[near.numbers], near)
    rounds = [
        stencil.places(np.ones(len(near.numbers), bool), finder.reach),
        stencil.places(stencil.may_diverge, _FARTHER * finder.reach),
        stencil.places(stencil.may_diverge, 0.5),
    ]
    owners, places = map(np.concatenate, zip(*rounds, strict=True))
    values = tensor_at(np.append(near.numbers[owners], others), np.vstack([places, points[others]]))
    result = np.empty((len(values), len(points)))
    result[:, others] = values[:, len(places) :]

    # The means are of Cartesian components, since the axes turn from place to place.
    values = geometry.components_to_cartesian(values[:, : len(places)], places)
    parts = np.split(values, np.cumsum([len(own) for own, _ in rounds[:-1]]), axis=1)
    beside, farther, in_cells = (
        geometry.components_from_cartesian(
            _means(own, part, len(near.numbers)), points[near.numbers]
        )
        for (own, _), part in zip(rounds, parts, strict=True)
    )
    sizes = _means(rounds[2][0], np.abs(parts[2]), len(near.numbers)).max(axis=0)
    # On a sheet the tensor varies within a cell, however near the edge it is taken.
    change = (_DIVERGING + 10 * _FARTHER * finder.reach) * sizes
    diverges = stencil.may_diverge & (np.abs(beside - farther) > change)
    result[:, near.numbers] = np.where(diverges, in_cells, beside)
    return result, int(diverges.any(axis=0).sum())


def _means(owners: Ints, values: Floats, count: int) -> Floats:
    """Return each row's mean for each of `count` owners, or 0 for one that has no value."""
    sums = np.array([np.bincount(owners, row, count) for row in values], float)
    return sums / np.maximum(np.bincount(owners, minlength=count), 1)


class _Stencil:
    """The places that stand for points on faces. Its arrays are [geometry's axis, point]."""

    def __init__(self, finder: FaceFinder, points: Floats, near: Surroundings) -> None:
        self._geometry = geometry = finder.problem.mesh.geometry
        offsets, self._widths, scales = np.zeros((3, 3, len(points)))
        offsets[finder.columns], self._widths[finder.columns] = near.offsets, near.widths
        scales[finder.columns] = [[max(map(abs, axis.ends))] for axis in finder.problem.mesh.axes]
        is_near = self._widths > 0
        self._faces = np.where(is_near, points.T - offsets, points.T)
        if geometry.is_curved:
            # Radii may span many decades, so each is rounded at its own size.
            scales[0] = 0
        is_on = np.abs(offsets) <= _ROUNDING * np.maximum(scales, np.abs(points.T))
        # A point that is beside a solid's face, however near, keeps its side.
        self._sides = np.where(is_on | finder.problem.is_razor_thin, 0, np.sign(offsets))
        self._turns = np.zeros((3, len(points)))
        if geometry.is_curved:
            at_origin = is_near[0] & (np.abs(self._faces[0]) < finder.reach * self._widths[0])
            at_pole = is_near[1] & (np.abs(np.sin(self._faces[1])) < finder.reach * self._widths[1])
            self._turns[1] = _ROUND_THE_AXIS * (at_origin & geometry.is_spherical)
            self._turns[2] = _ROUND_THE_AXIS * (at_origin | (at_pole & geometry.is_spherical))
        self._moves = is_near | (self._turns > 0)
        self.may_diverge: Bools = self._moves.sum(axis=0) > 1 - finder.problem.is_razor_thin

    def places(self, is_chosen: Bools, fraction: float) -> tuple[Ints, Floats]:
        """Return the chosen points' numbers and their places, so many widths off their faces."""
        corners = _corners(3)[..., None]
        is_allowed = np.where(self._moves, corners * self._sides >= 0, corners > 0).all(axis=1)
        corner, owner = np.nonzero(is_allowed & is_chosen)
        steps = np.where(self._turns > 0, self._turns, fraction * self._widths)
        places: Floats = self._faces.T[owner] + corners[corner, :, 0] * steps.T[owner]
        # Beyond the axis, a radius is negative or a colatitude out of its range.
        is_beyond = self._turns[2, owner] > 0
        geometry = self._geometry
        places[is_beyond] = geometry.from_cartesian(geometry.to_cartesian(places[is_beyond]))
        return owner, places
