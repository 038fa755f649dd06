"""Treat a mesh's values as averages of a smooth density, for a result of fourth order.

A homogeneous cell lacks the dipole V h²/12 ∂ρ. Moving mass across its faces restores that, which
replaces ρ by ρ − Σ_axes ∂(h²/12 ∂ρ) and keeps the total. The steps between cells also leave a
ripple in the field, whose local closed form is taken off.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from ..._typing import Bools, Floats, Ints
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, POTENTIAL, Quantity
from ...mesh import Axis, Mesh
from ...mesh.faces import cell_faces, line_faces
from ...mesh.locating import Locator
from ...runtime.threads import Pool


def _sizes(mesh: Mesh, axis: Axis) -> Floats:
    """Return each interval's factor of its cells' volumes."""
    return mesh.geometry.volume_integral(axis.name, axis.lower, axis.widths)


def _is_beside_symmetry(problem: Problem, axis: Axis) -> Bools:
    """Which intervals end on a mirror, the axis or the origin, where the slope is zero."""
    mesh = problem.mesh
    planes = {"r": [0.0], mesh.geometry.colatitude: [0.0, math.pi]}.get(axis.name, [])
    if axis.name in problem.mirrors:
        planes.append(problem.mirrors[axis.name])
    distances = np.abs(np.subtract.outer(planes, axis.centres)).min(axis=0, initial=np.inf)
    return distances < 0.501 * axis.widths


class _Faces:
    """The faces across one axis: of a tensor mesh's line of intervals, or of a list of cells."""

    def __init__(self, problem: Problem, number: int, locator: Locator) -> None:
        mesh, axis = problem.mesh, problem.mesh.axes[number]
        self._number = number if mesh.cells is None else 0
        if mesh.cells is None:
            row, sides = np.arange(len(axis)), np.ones(len(axis))
            lower, upper = line_faces(axis, problem.wraps[number])
        else:
            row, sides = mesh.cells[number], np.ones(mesh.size)
            lower, upper = cell_faces(locator, number, problem.wraps[number])
            for other, own in zip(mesh.axes, mesh.cells, strict=True):
                sides *= 1 if other is axis else _sizes(mesh, other)[own]
        self.lower, self.upper = lower, upper
        widths, volumes = axis.widths[row], _sizes(mesh, axis)[row] * sides
        self.gaps = (widths[lower] + widths[upper]) / 2

        # A cell's slope is the mean over those of its faces that have a cell beyond them.
        cells, faces = np.append(lower, upper), np.tile(np.arange(len(lower)), 2)
        areas = np.tile(np.minimum(sides[lower], sides[upper]), 2)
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
        values = np.moveaxis(density, self._number, 0)
        slopes = values[self.upper] - values[self.lower]
        slopes /= self.gaps.reshape(-1, *[1] * (values.ndim - 1))
        return slopes

    def slopes(self, across: Floats) -> Floats:
        return self._to_cells(self._to_slopes, across)

    def gains(self, across: Floats) -> Floats:
        """Return each cell's change of density, −∂(h²/12 ∂ρ)."""
        return self._to_cells(self._to_gains, across)

    def _to_cells(self, matrix: scipy.sparse.csr_array, across: Floats) -> Floats:
        values = matrix @ across.reshape(len(across), math.prod(across.shape[1:]))
        return np.moveaxis(values.reshape(-1, *across.shape[1:]), 0, self._number)


class _Variation(NamedTuple):
    """How the density varies along one axis, in some cells."""

    name: str
    rise: Floats
    """h ∂ρ"""
    bend: Floats
    """h² ∂²ρ"""


def has_ripple(problem: Problem, quantity: Quantity) -> bool:
    """Whether the ripple changes a quantity. It has no mean, nor any ψ at a solid's centre."""
    return quantity == ACCELERATION or (quantity == POTENTIAL and bool(problem.thin))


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
        mesh, thin = self._problem.mesh, self._problem.thin
        if not has_ripple(self._problem, quantity):
            return
        centres = {axis.name: mesh.per_cell(axis.name, axis.centres) for axis in mesh.axes}
        for number, along in enumerate(self._variations(averages)):
            width = mesh.per_cell(along.name, mesh.axis(along.name).widths)
            width = width * mesh.geometry.scale(along.name, centres)
            psi, pull, _ = _ripple(along, width, np.zeros(()), np.zeros(()) if thin else None)
            if quantity == POTENTIAL:
                result -= psi
            else:
                result[number] -= pull

    def smooth_at_points(
        self, averages: np.ndarray, points: Floats, quantity: Quantity, result: Floats
    ) -> None:
        """Take the ripple off a result at those points that lie in cells."""
        problem, mesh, names = self._problem, self._problem.mesh, self._problem.mesh.geometry.axes
        at = self._locator.in_steps([points[:, names.index(name)] for name in mesh.names])
        at = self._locator.wrapped(at, problem.wraps)
        hosts: Ints = self._locator.find(at)
        inside = np.flatnonzero(hosts >= 0)
        hosts, points = hosts[inside], points[inside]
        low, high = self._locator.bounds(hosts)
        fractions = (at[:, inside] - (low + high) / 2) / (high - low)
        heights = points[:, problem.thin_axis] if problem.thin else None
        coordinates = dict(zip(names, points.T, strict=True))
        for number, (name, rise, bend) in enumerate(self._variations(averages)):
            width = (high - low)[number] * mesh.axes[number].step
            width = np.maximum(width * mesh.geometry.scale(name, coordinates), 1e-300)
            along = _Variation(name, rise.flat[hosts], bend.flat[hosts])
            psi, pull, lift = _ripple(along, width, fractions[number], heights)
            if quantity == POTENTIAL:
                result[inside] -= psi
            else:
                result[names.index(name), inside] -= pull
                if problem.thin:
                    result[problem.thin_axis, inside] -= lift

    def _variations(self, averages: np.ndarray) -> Iterator[_Variation]:
        mesh = self._problem.mesh
        for axis, faces, across in zip(mesh.axes, self._faces, self._across(averages), strict=True):
            rise = faces.slopes(across) * mesh.per_cell(axis.name, axis.widths)
            bend = (
                -12 * faces.gains(across)
                if self._problem.thin
                else np.broadcast_to(0.0, mesh.shape)
            )
            yield _Variation(axis.name, rise, bend)

    def _across(self, averages: np.ndarray) -> Iterator[Floats]:
        """The slopes at each axis's faces."""
        mesh, averages = self._problem.mesh, np.asarray(averages, float)
        plain = (faces.across(averages) for faces in self._faces)
        if mesh.cells is None:
            yield from plain
            return
        # At a jump in refinement the two centres are also apart sideways. The coarse cell's
        # slopes, in which such errors cancel, tell what that adds.
        across = list(plain)
        slopes = [faces.slopes(own) for faces, own in zip(self._faces, across, strict=True)]
        for faces, own in zip(self._faces, across, strict=True):
            for axis, row, other, slope in zip(
                mesh.axes, mesh.cells, self._faces, slopes, strict=True
            ):
                if other is faces:
                    continue
                jumps = np.flatnonzero(row[faces.lower] != row[faces.upper])
                lower, upper = faces.lower[jumps], faces.upper[jumps]
                coarse = np.where(axis.depth[row[lower]] < axis.depth[row[upper]], lower, upper)
                apart = axis.centres[row[upper]] - axis.centres[row[lower]]
                own[jumps] -= slope[coarse] * apart / faces.gaps[jumps]
            yield own


def _ripple(
    along: _Variation, width: Floats, fraction: Floats, height: Floats | None
) -> tuple[Floats, Floats, Floats | float]:
    """Return ψ, g along the axis and g off a sheet, of the steps less the smooth density.

    That difference is the sawtooth −rise × fraction, where `fraction` runs over ±½ in a cell. In
    a solid, Poisson's equation is integrated twice. On a sheet, each harmonic of wavenumber k has
    ψ = −2πΣ exp(−k|z|)/k, and their sums are polylogarithms.
    """
    if height is None:
        pull = math.tau * along.rise * width * (fraction**2 - 1 / 12)
        psi = along.rise * width**2 * (math.pi / 6 * fraction * (1 - 4 * fraction**2))
        return psi, pull, 0.0
    # On an edge the ripple's g is infinite.
    decay = np.minimum(np.abs(height), 10 * width) / width if height.ndim else height
    wave = np.exp(math.tau * (1j * np.clip(fraction, -0.4999, 0.4999) - decay))
    logarithm = np.log(1 + wave)
    trilogarithm = np.polynomial.polynomial.polyval(-wave, [0, *np.arange(1.0, 13) ** -3])
    psi = -width * (
        along.rise * scipy.special.spence(1 + wave).imag / math.pi
        + along.bend * trilogarithm.real / math.pi**2
    )
    return psi, -2 * along.rise * logarithm.real, 2 * along.rise * np.sign(height) * logarithm.imag
