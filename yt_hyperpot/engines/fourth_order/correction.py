"""Treat a mesh's values as averages of a smooth density, for a result of fourth order.

A homogeneous cell lacks the dipole V h²/12 ∂ρ. Moving mass across its faces restores that, which
replaces ρ by ρ − Σ_axes ∂(h²/12 ∂ρ) and keeps the total. The steps between cells also leave a
ripple in the field, whose local closed form is taken off.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._typing import Bools, Floats, Ints
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ...mesh import Axis, Mesh
from ...mesh.faces import Faces, cell_faces, line_faces, sheared_faces
from ...mesh.locating import Locator
from ...runtime.threads import Pool
from . import ripples
from .ripples import Sawtooth
from .thick_ripples import Heights, of_thick_corners, on_thick_sheet


def _sizes(mesh: Mesh, axis: Axis) -> Floats:
    """Return each interval's factor of its cells' volumes."""
    return mesh.geometry.volume_integral(axis.name, axis.lower, axis.widths)


def _is_beside_symmetry(problem: Problem, axis: Axis) -> Bools:
    """Which intervals end on a mirror, the axis or the origin, where the slope is zero."""
    mesh = problem.mesh
    planes = {"r": [0.0], mesh.geometry.colatitude: [0.0, math.pi]}.get(axis.name, [])
    if axis.name in problem.mirrors:
        is_periodic = axis.name in problem.boundary.periodic
        planes += axis.ends if is_periodic else [problem.mirrors[axis.name]]
    distances = np.abs(np.subtract.outer(planes, axis.centres)).min(axis=0, initial=np.inf)
    return distances < 0.501 * axis.widths


class _Faces:
    """The faces across one axis: of a tensor mesh's line of intervals, or of a list of cells.

    A sheared face joins different rows along y, so there a tensor mesh's x-y plane is such a list.
    """

    def __init__(self, problem: Problem, number: int, locator: Locator) -> None:
        mesh, axis = problem.mesh, problem.mesh.axes[number]
        offset = problem.shear_offset if axis.name == "x" else 0.0
        wraps = problem.wraps[number] and not offset
        self._numbers = [number if mesh.cells is None else 0]
        if mesh.cells is None and offset:
            self._numbers.append(mesh.names.index("y"))
            plane = Mesh(mesh.geometry, (axis, mesh.axis("y")))
            mesh, number = replace(plane, cells=plane.intervals()), 0
            locator = Locator(mesh)
        self._shape = [problem.mesh.shape[n] for n in self._numbers]
        if mesh.cells is None:
            row, sides = np.arange(len(axis)), np.ones(len(axis))
            lower, upper = line_faces(axis, wraps)
        else:
            row, sides = mesh.cells[number], np.ones(mesh.size)
            lower, upper = cell_faces(locator, number, wraps)
            for other, own in zip(mesh.axes, mesh.cells, strict=True):
                sides *= 1 if other is axis else _sizes(mesh, other)[own]
        areas = np.minimum(sides[lower], sides[upper])
        self.unsheared = len(lower)
        """How many faces come before those of a sheared face."""
        if offset:
            sheared, apart = sheared_faces(mesh, offset)
            lower, upper, areas = Faces(lower, upper, areas).followed_by(sheared)
            # The slope along y is the mean of two like cells', or else the coarser one's.
            depths = mesh.axis("y").depth[mesh.intervals()[mesh.names.index("y")]]
            of_lower = (1 + np.sign(depths[sheared.upper] - depths[sheared.lower])) / 2
            self._sideways = apart * of_lower, apart * (1 - of_lower)
        self.lower, self.upper = lower, upper
        widths, volumes = axis.widths[row], _sizes(mesh, axis)[row] * sides
        self.gaps = (widths[lower] + widths[upper]) / 2

        # A cell's slope is the mean over those of its faces that have a cell beyond them.
        cells, faces = np.append(lower, upper), np.tile(np.arange(len(lower)), 2)
        areas = np.tile(areas, 2)
        shared = (
            np.bincount(cells, areas, len(row)) + sides * _is_beside_symmetry(problem, axis)[row]
        )
        shares = areas / shared[cells]
        dipoles = np.bincount(faces, shares * (sides * widths**3 / 12)[cells])
        fluxes = (
            mesh.geometry.volume_factor(axis.name, axis.upper)[row[lower]] * dipoles / self.gaps
        )
        shape = len(row), len(lower)
        self._to_slopes = scipy.sparse.csr_array((shares, (cells, faces)), shape)
        moved = np.append(-fluxes, fluxes) / volumes[cells]
        self._to_gains = scipy.sparse.csr_array((moved, (cells, faces)), shape)

    def across(self, density: Floats) -> Floats:
        """The slope at each face, along the first axis."""
        values = self._in_rows(density)
        slopes = values[self.upper] - values[self.lower]
        slopes /= self.gaps.reshape(-1, *[1] * (values.ndim - 1))
        return slopes

    def undo_shear(self, across: Floats, slopes_along_y: Floats) -> None:
        """Take out of the slopes at a sheared face what the cells' offset along y adds."""
        part, rows = slice(self.unsheared, None), self._in_rows(slopes_along_y)
        for cells, lengths in zip((self.lower, self.upper), self._sideways, strict=True):
            across[part] -= (rows[cells[part]].T * (lengths / self.gaps[part])).T

    def _in_rows(self, values: Floats) -> Floats:
        values = np.moveaxis(values, self._numbers, range(len(self._numbers)))
        return values.reshape(math.prod(self._shape), *values.shape[len(self._shape) :])

    def slopes(self, across: Floats) -> Floats:
        return self._to_cells(self._to_slopes, across)

    def gains(self, across: Floats) -> Floats:
        """Return each cell's change of density, −∂(h²/12 ∂ρ)."""
        return self._to_cells(self._to_gains, across)

    def _to_cells(self, matrix: scipy.sparse.csr_array, across: Floats) -> Floats:
        values = matrix @ across.reshape(len(across), math.prod(across.shape[1:]))
        values = values.reshape(*self._shape, *across.shape[1:])
        return np.moveaxis(values, range(len(self._numbers)), self._numbers)


class _Variations(NamedTuple):
    """How a density varies within each cell, by the mesh's axis."""

    rises: list[Floats]
    """h ∂ρ"""
    bends: list[Floats]
    """h² ∂²ρ, or 0 where no ripple depends on it."""
    twists: dict[tuple[int, int], Floats]
    """h_a h_b ∂²ρ/∂a∂b for each pair of axes, if the tidal tensor is wanted."""


def has_ripple(problem: Problem, quantity: Quantity) -> bool:
    """Whether the ripple changes a quantity. It has no mean, nor any ψ at a solid's centre."""
    return bool(quantity.derivatives or (quantity == POTENTIAL and problem.thin))


class FourthOrder:
    """The corrections to a density before a solve, and to its result after, for one problem."""

    def __init__(self, problem: Problem, pool: Pool) -> None:
        self._problem, self._locator = problem, Locator(problem.mesh)
        numbers = range(len(problem.mesh.axes))
        self._faces = pool.map(lambda n: _Faces(problem, n, self._locator), numbers)

    def density(self, averages: np.ndarray) -> Floats:
        """The homogeneous cells that stand for the smooth density."""
        result = np.array(averages, float)
        for faces, across in zip(self._faces, self._across(averages), strict=True):
            result += faces.gains(across)
        return result

    def smooth_at_centres(self, averages: np.ndarray, quantity: Quantity, result: Floats) -> None:
        """Take the ripple off a result at the cell centres."""
        problem, mesh, centre = self._problem, self._problem.mesh, np.zeros(())
        if not has_ripple(problem, quantity):
            return
        rises, bends, twists = self._variations(averages, quantity)
        centres = {axis.name: mesh.per_cell(axis.name, axis.centres) for axis in mesh.axes}
        teeth = [
            Sawtooth(
                mesh.geometry.axes.index(axis.name),
                rise,
                bend,
                mesh.per_cell(axis.name, axis.widths) * mesh.geometry.scale(axis.name, centres),
                centre,
            )
            for axis, rise, bend in zip(mesh.axes, rises, bends, strict=True)
        ]
        stored: list[tuple[int, ...]] = (
            [(along.axis,) for along in teeth] if quantity == ACCELERATION else quantity.indices
        )
        rows = result if quantity.derivatives else result[None]
        for index, values in _ripples(problem, quantity, teeth, twists, centre, None):
            if index in stored:
                rows[stored.index(index)] -= values

    def ripples_of(self, averages: np.ndarray, most: Quantity = TIDAL_TENSOR) -> "PointRipples":
        """Return a density's ripple at any points, for quantities up to the derivative `most`."""
        return PointRipples(self._problem, self._locator, self._variations(averages, most))

    def ripples_in(
        self, part: Problem, cells: tuple[slice, ...], averages: np.ndarray, most: Quantity
    ) -> "PointRipples":
        """Return the same within some of the cells, which are those of the problem `part`."""
        rises, bends, twists = self._variations(averages, most)
        variations = _Variations(
            [rise[cells] for rise in rises],
            [bend[cells] if bend.ndim else bend for bend in bends],
            {pair: twist[cells] for pair, twist in twists.items()},
        )
        return _ripples_on(part, variations)

    def _variations(self, averages: np.ndarray, quantity: Quantity) -> _Variations:
        mesh, is_tensor = self._problem.mesh, quantity == TIDAL_TENSOR
        widths = [mesh.per_cell(axis.name, axis.widths) for axis in mesh.axes]
        found, slopes = _Variations([], [], {}), []
        for faces, across, width in zip(self._faces, self._across(averages), widths, strict=True):
            slopes.append(faces.slopes(across))
            found.rises.append(slopes[-1] * width)
            is_bent = is_tensor or self._problem.thin
            found.bends.append(-12 * faces.gains(across) if is_bent else np.zeros(()))
        for first, second in itertools.combinations(range(len(widths)) if is_tensor else (), 2):
            # Only `_across` undoes a shear, so the slope along x is the one that it gave.
            is_swapped = self._problem.shear_offset and mesh.names[second] == "x"
            faces = self._faces[first if is_swapped else second]
            mixed = faces.slopes(faces.across(slopes[second if is_swapped else first]))
            found.twists[first, second] = mixed * widths[first] * widths[second]
        return found

    def _across(self, averages: np.ndarray) -> Iterator[Floats]:
        """The slopes at each axis's faces."""
        mesh, averages = self._problem.mesh, np.asarray(averages, float)
        plain = (faces.across(averages) for faces in self._faces)
        if mesh.cells is None and not self._problem.shear_offset:
            yield from plain
            return
        # At a jump in refinement the two centres are also apart sideways. The coarse cell's
        # slopes, in which such errors cancel, tell what that adds.
        across = list(plain)
        slopes = [faces.slopes(own) for faces, own in zip(self._faces, across, strict=True)]
        if self._problem.shear_offset:
            x, y = map(mesh.names.index, "xy")
            self._faces[x].undo_shear(across[x], slopes[y])
        if mesh.cells is None:
            yield from across
            return
        for faces, own in zip(self._faces, across, strict=True):
            for axis, row, other, slope in zip(
                mesh.axes, mesh.cells, self._faces, slopes, strict=True
            ):
                if other is faces:
                    continue
                jumps = np.flatnonzero(row[faces.lower] != row[faces.upper])
                if axis.name == "y":
                    jumps = jumps[jumps < faces.unsheared]
                lower, upper = faces.lower[jumps], faces.upper[jumps]
                coarse = np.where(axis.depth[row[lower]] < axis.depth[row[upper]], lower, upper)
                apart = axis.centres[row[upper]] - axis.centres[row[lower]]
                own[jumps] -= slope[coarse] * apart / faces.gaps[jumps]
            yield own


class PointRipples:
    """The ripple that one density's steps leave at points in its cells."""

    def __init__(self, problem: Problem, locator: Locator, variations: _Variations) -> None:
        self._problem, self._locator, self._variations = problem, locator, variations

    def __reduce__(self) -> tuple[Callable[..., "PointRipples"], tuple[object, ...]]:
        return _ripples_on, (self._problem, self._variations)

    def at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return it as [component, point], at rows of the geometry's three coordinates."""
        problem, mesh, names = self._problem, self._problem.mesh, self._problem.mesh.geometry.axes
        at = self._locator.in_steps([points[:, names.index(name)] for name in mesh.names])
        at = self._locator.wrapped(at, problem.wraps, problem.shear_offset)
        hosts: Ints = self._locator.find(at)
        result, inside = np.zeros((quantity.components, len(points))), np.flatnonzero(hosts >= 0)
        hosts, points = hosts[inside], points[inside]
        low, high = self._locator.bounds(hosts)
        fractions = (at[:, inside] - (low + high) / 2) / (high - low)
        coordinates, (rises, bends, twists) = (
            dict(zip(names, points.T, strict=True)),
            self._variations,
        )
        teeth = []
        for number, axis in enumerate(mesh.axes):
            width = (high - low)[number] * axis.step * mesh.geometry.scale(axis.name, coordinates)
            bend = bends[number].flat[hosts] if bends[number].ndim else bends[number]
            rise, width = rises[number].flat[hosts], np.maximum(width, 1e-300)
            teeth.append(Sawtooth(names.index(axis.name), rise, bend, width, fractions[number]))
        heights = points[:, problem.thin_axis] if problem.thin else np.zeros(())
        # The ripple from a sheet's corners is known at the centres only.
        is_twisted = quantity == TIDAL_TENSOR and not problem.thin
        twists = {pair: twist.flat[hosts] for pair, twist in twists.items() if is_twisted}
        for index, values in _ripples(problem, quantity, teeth, twists, heights, hosts):
            result[quantity.indices.index(index), inside] += values
        return result


def _ripples_on(problem: Problem, variations: _Variations) -> PointRipples:
    return PointRipples(problem, Locator(problem.mesh), variations)


def _ripples(
    problem: Problem,
    quantity: Quantity,
    teeth: list[Sawtooth],
    twists: dict[tuple[int, int], Floats],
    heights: Floats,
    hosts: Ints | None,
) -> Iterator[tuple[tuple[int, ...], Floats]]:
    """Yield each term of the ripple and its component, at points in `hosts` or at all centres."""
    layer = Heights.of(problem, heights, hosts)
    for along in teeth:
        if layer:
            yield from on_thick_sheet(along, quantity.derivatives, problem.thin_axis, layer).items()
        elif problem.thin:
            yield from ripples.on_sheet(
                along, quantity.derivatives, problem.thin_axis, heights
            ).items()
        else:
            yield from ripples.in_solid(along, quantity.derivatives).items()
    of_pair = ripples.of_corners if problem.thin else ripples.of_edges
    for (first, second), twist in twists.items():
        index = tuple(sorted((teeth[first].axis, teeth[second].axis)))
        pair = teeth[first], teeth[second], twist
        yield index, of_thick_corners(*pair, layer) if layer else of_pair(*pair)
