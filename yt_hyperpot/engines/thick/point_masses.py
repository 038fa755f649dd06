"""The field of point masses as the gas of a thick sheet feels it: averaged over its own height.

Every pair is summed, so the cost is that of the masses times the cells.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Floats
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ...runtime.threads import Pool, slices
from ..masses_on_meshes import pair_kernels
from ..masses_on_meshes.cells import Cells
from ..masses_on_meshes.images import Masses
from .far_images import Lattice, Proxies
from .sheet import Sheet, accuracy_for, cell_fields_at

_CELLS_PER_TASK, _RINGS_PER_TASK, _PAIRS_AT_ONCE = 2**13, 2**6, 2**10
# A Gaussian is negligible beyond so many standard deviations.
_DEVIATIONS = 7.0
_NODES, _WEIGHTS = legendre.leggauss(10)
# Far images are at least this many cells away, where so many Gauss points average them.
_FAR_CELLS, _FAR_ORDER = 2, 5
# Panels round a ring shrink to this angle, and those across it so many times by four.
_LEAST_ANGLE, _RING_DEPTH = 1e-9, 8

Mass = tuple[Floats, float, float]
"""One mass's Cartesian position, its mass and its softening."""


def _panels(edges: Floats) -> tuple[Floats, Floats]:
    """Return Gauss nodes and weights between the edges along the last axis."""
    halves = np.diff(edges)[..., None] / 2
    nodes, weights = edges[..., :-1, None] + halves * (1 + _NODES), halves * _WEIGHTS
    return nodes.reshape(*edges.shape[:-1], -1), weights.reshape(*edges.shape[:-1], -1)


def _spline_over_heights(offsets: Floats, spreads: Floats, reach: float, own: Quantity) -> Floats:
    """Average the spline's field at rows of x, y and z from its mass, over normal heights."""
    heights, spreads = offsets[:, 2:], np.maximum(spreads, 1e-8 * reach)[:, None]
    squares = (offsets[:, :2] ** 2).sum(axis=1, keepdims=True)
    octaves = math.ceil(math.log2(1 + (np.abs(heights) + _DEVIATIONS * spreads).max() / reach))
    steps = np.tile(reach * 2.0 ** np.arange(-5, octaves + 1), (len(offsets), 1))
    breaks = np.hstack([np.sqrt(np.maximum(reach**2 * np.array([0.25, 1]) - squares, 0)), steps])
    # In standard deviations from the mean height, where the integrand has a knot or a new scale.
    edges = (np.hstack([-breaks, 0 * heights, breaks]) - heights) / spreads
    even = np.tile(np.linspace(-_DEVIATIONS, _DEVIATIONS, 8), (len(offsets), 1))
    nodes, weights = _panels(np.sort(np.hstack([edges.clip(-_DEVIATIONS, _DEVIATIONS), even])))
    pair, node = np.nonzero(weights)
    places, deviations = offsets[pair], nodes[pair, node]
    places[:, 2] += spreads[pair, 0] * deviations
    shares = weights[pair, node] * np.exp(-(deviations**2) / 2) / math.sqrt(math.tau)
    values = pair_kernels.at_point(places, 0 * places, np.full(len(places), reach), own)
    return np.array([np.bincount(pair, shares * row) for row in values])


def _spline_lifted(offsets: Floats, lifts: Floats, reach: float, quantity: Quantity) -> Floats:
    """Return the spline's field with the squares of some `lifts` added to the squared distance."""
    places = np.column_stack([offsets[:, :2], np.hypot(offsets[:, 2], lifts)])
    above = np.where(places[:, 2] > 0, places[:, 2], 1)
    tilt = np.where(lifts > 0, offsets[:, 2] / above, np.sign(offsets[:, 2]))

    def field(own: Quantity) -> Floats:
        return pair_kernels.at_point(places, 0 * places, np.full(len(places), reach), own)

    values = field(quantity)
    if quantity == ACCELERATION:
        values[2] *= tilt
    elif quantity == TIDAL_TENSOR:
        values[[2, 4]] *= tilt
        softened = values[5] * tilt**2 + (1 - tilt**2) * field(ACCELERATION)[2] / above
        values[5] = np.where(lifts > 0, softened, values[5])
    return values


class ThickMassFields:
    """What `CellFields` gives, on a sheet with a thickness. The masses include their images."""

    def __init__(self, problem: Problem, pool: Pool, masses: Masses) -> None:
        self._problem, self._pool, self._sheet = problem, pool, Sheet(problem)
        self._accuracy, mesh = accuracy_for(problem), problem.mesh
        self._is_round = mesh.names == ("r",)
        # Where the sheet's two axes and its normal come among x, y and z.
        self._frame = [0, 1, 2] if self._sheet.is_polar else self._sheet.columns
        self._lattice, self._moves = None, np.zeros((1, 3))
        positions = masses.positions
        if problem.boundary.periodic:
            widest = max(axis.widths.max(initial=0) for axis in mesh.axes)
            self._lattice = Lattice(problem, max(_FAR_CELLS * widest, *problem.periods))
            self._moves = np.zeros((len(self._lattice.near), 3))
            self._moves[:, self._frame[:2]] = self._lattice.near
            positions = self._wrapped(positions)
        self._masses = masses._replace(positions=positions).subset(masses.masses != 0)

    def at_positions(self, positions: Floats, quantity: Quantity) -> Floats:
        """Return the vertical mean at positions in the midplane, as [Cartesian component, n]."""
        sheet = self._sheet
        thickness = sheet.thickness.at(sheet.mesh, sheet.geometry.from_cartesian(positions))
        positions = self._wrapped(positions)

        def work(part: slice) -> Floats:
            own = positions[part], thickness[part]
            total = self._far_images(*own, quantity)
            for position, mass, softening in self._near_images():
                total += mass * self._of_unit_mass(*own, position, softening, quantity)
            return total

        return np.hstack(self._pool.map(work, slices(len(positions), _CELLS_PER_TASK)))

    def at_centres(self, quantity: Quantity) -> Floats:
        """Return a field along the geometry's axes, as [component, cell in C order].

        An unsoftened mass adds its mean over each cell that it lies in, if it lies within the gas.
        """
        geometry = self._sheet.geometry

        def work(cells: Cells, thickness: Floats, _: slice) -> Floats:
            total = self._far_images(cells.positions, thickness, quantity)
            for position, mass, softening in self._near_images():
                if self._is_round:
                    values = self._round(
                        cells.centres[:, 0], thickness, position, softening, quantity
                    )
                else:
                    values = self._of_unit_mass(
                        cells.positions, thickness, position, softening, quantity
                    )
                for host in [] if softening else self._hosts(cells, thickness, position, quantity):
                    values[:, host] = self._over_host(
                        cells.subset(host), thickness[host], position, quantity
                    )
                total += mass * values
            return geometry.components_from_cartesian(total, cells.centres)

        return self._by_cells(work, quantity.components)

    def mean_potentials(self) -> Floats:
        """Return the mean over each cell, in C order, of the ψ of the masses without softening."""

        def work(cells: Cells, thickness: Floats, _: slice) -> Floats:
            total = np.zeros((1, len(cells)))
            for position, mass, _softening in self._near_images():
                total += mass * self._over_cells(cells, thickness, position, POTENTIAL)
            if self._lattice:
                nodes, weights = cells.gauss_rule(_FAR_ORDER)
                own = nodes.reshape(-1, 3), np.repeat(thickness, weights.shape[1])
                total += (self._far_images(*own, POTENTIAL).reshape(weights.shape) * weights).sum(1)
            return total

        return self._by_cells(work, 1)[0]

    def mean_torques(self, pivots: Floats, normal: Floats) -> Floats:
        """Return each cell's mean of normal · (x − pivot) × g. There is a pivot for each cell."""
        if self._is_round:
            return np.zeros(self._problem.mesh.size)

        def work(cells: Cells, thickness: Floats, part: slice) -> Floats:
            total, own = np.zeros(len(cells)), pivots[part]
            for image in self._near_images():
                total += self._torques_of(image, cells, thickness, own, normal)
            if self._lattice:
                total += self._by_rule(
                    cells.gauss_rule(_FAR_ORDER),
                    (thickness, own, normal),
                    functools.partial(self._far_images, quantity=ACCELERATION),
                )
            return total[None]

        return self._by_cells(work, 1)[0]

    def _by_cells(self, work: Callable[[Cells, Floats, slice], Floats], rows: int) -> Floats:
        thickness = self._sheet.cell_thickness()
        parts = slices(len(thickness), _RINGS_PER_TASK if self._is_round else _CELLS_PER_TASK)
        results = self._pool.map(
            lambda part: work(Cells.of(self._problem, part), thickness[part], part), parts
        )
        return np.hstack([np.empty((rows, 0)), *results])

    # Images

    def _wrapped(self, positions: Floats) -> Floats:
        if self._lattice is None:
            return positions
        return self._lattice.wrapped(positions[:, self._frame])[:, np.argsort(self._frame)]

    def _near_images(self) -> Iterator[Mass]:
        for (position, mass, softening), move in itertools.product(
            zip(*self._masses, strict=True), self._moves
        ):
            yield position + move, mass, softening

    def _far_images(self, positions: Floats, thickness: Floats, quantity: Quantity) -> Floats:
        total = np.zeros((quantity.components, len(positions)))
        for position, mass, _ in zip(*self._masses, strict=True) if self._lattice else ():
            assert self._lattice is not None
            place = position[self._frame]
            targets = self._targets(positions[:, self._frame] - [0, 0, place[2]], thickness)
            proxies = Proxies(place[:2, None], np.zeros(1), np.full((1, 1, 1), mass))
            total += self._lattice.far_field(proxies, targets, quantity, self._accuracy).T
        return self._cartesian(total, quantity)

    # One mass

    def _targets(self, places: Floats, thickness: Floats) -> Floats:
        rows = np.pad(places, ((0, 0), (0, 2)))
        rows[:, 3 if self._sheet.thickness.is_gaussian else 4] = thickness**2
        return rows

    def _cartesian(self, values: Floats, quantity: Quantity) -> Floats:
        return values if self._sheet.is_polar else self._sheet.along_geometry(values, quantity)

    def _of_unit_mass(
        self, at: Floats, thickness: Floats, position: Floats, softening: float, quantity: Quantity
    ) -> Floats:
        """Return its field on the gas at some Cartesian positions, as [component, position]."""
        offsets = (at - position)[:, self._frame]
        targets = self._targets(offsets, thickness)
        values = cell_fields_at(
            False, np.zeros(targets.shape), targets, quantity.derivatives, self._accuracy
        )
        spline = _spline_over_heights if self._sheet.thickness.is_gaussian else _spline_lifted
        within = np.flatnonzero(np.hypot(*offsets.T[:2]) < softening)
        for some in (within[part] for part in slices(len(within), _PAIRS_AT_ONCE)):
            values[:, some] = spline(offsets[some], thickness[some], softening, quantity)
        return self._cartesian(values, quantity)

    def _round(
        self, radii: Floats, thickness: Floats, position: Floats, softening: float, own: Quantity
    ) -> Floats:
        """Return each local component's mean round some circles, as Cartesian ones at y = 0."""
        geometry, radius = self._sheet.geometry, math.hypot(*position[:2])
        if radius:
            least = max(np.abs(radii - radius).min() / radii.max() / 2, _LEAST_ANGLE)
            edges = np.geomspace(math.pi, least, 2 + int(math.log2(math.pi / min(least, 1))))
            angles, shares = _panels(np.concatenate([-edges, [0], edges[::-1]]))
        else:
            angles, shares = np.zeros(1), np.ones(1)
        points: Floats = np.zeros((len(radii), len(angles), 3))
        points[..., 0], points[..., 2] = radii[:, None], angles
        points, turned = points.reshape(-1, 3), np.array([radius, 0, position[2]])
        values = self._of_unit_mass(
            geometry.to_cartesian(points), np.repeat(thickness, len(angles)), turned, softening, own
        )
        local = geometry.components_from_cartesian(values, points)
        means = local.reshape(len(values), len(radii), -1) @ shares / shares.sum()
        return geometry.components_to_cartesian(means, np.outer(radii, [1, 0, 0]))

    def _hosts(
        self, cells: Cells, thickness: Floats, position: Floats, quantity: Quantity
    ) -> np.ndarray:
        """Return the cells in which an unsoftened mass's field is infinite, each as a row."""
        below = position.copy()
        height, below[self._frame[2]] = position[self._frame[2]], 0
        if self._sheet.thickness.is_gaussian:
            is_within = abs(height) <= _DEVIATIONS * thickness
        else:
            is_within = (thickness == 0) & (height == 0)
        if not self._is_round:
            is_within &= np.linalg.norm(cells.positions - below, axis=1) < 1.001 * cells.radii
        near = np.flatnonzero(is_within)
        held, inside = (
            cells.subset(near).hold(np.tile(below, (len(near), 1)), is_strict)
            for is_strict in (False, True)
        )
        # On a corner the mean of the tensor is infinite, as that of g is without a thickness.
        is_strict = quantity.derivatives + (thickness[near] == 0) > 1
        return near[np.where(is_strict, inside, held), None]

    def _over_host(self, cell: Cells, thickness: Floats, position: Floats, own: Quantity) -> Floats:
        if not (self._is_round and own.derivatives):
            return self._over_cells(cell, thickness, position, own)
        points, weights = cell.graded_rule(position[None], _RING_DEPTH, len(_NODES) // 2)
        radii, weights = points[weights > 0][:, 0], weights[weights > 0]
        values = self._round(radii, thickness.repeat(len(radii)), position, 0.0, own) @ weights
        if own == TIDAL_TENSOR:
            # The rule misses the step of g at the mass's own radius.
            column = np.exp(-((position[2] / thickness[0]) ** 2) / 2) / thickness[0]
            values[0] -= math.sqrt(2 / math.pi) * column / (cell.centres @ cell.widths.T).item()
        return values[:, None]

    def _over_cells(
        self, cells: Cells, thickness: Floats, position: Floats, own: Quantity
    ) -> Floats:
        """Return a sharp unit mass's mean over each cell: by symmetry, the cell's field at it."""
        sheet, geometry = self._sheet, self._sheet.geometry
        lower, upper = cells.centres - cells.widths / 2, cells.centres + cells.widths / 2
        if sheet.is_polar:
            lower[:, 0] = np.maximum(lower[:, 0], 0)
        sources = sheet.sources(lower, upper, thickness)
        points = np.tile(geometry.from_cartesian(position), (len(cells), 1))
        targets = sheet.targets(points, thickness * (not sheet.thickness.is_gaussian))
        values = cell_fields_at(sheet.is_polar, sources, targets, own.derivatives, self._accuracy)
        areas = (sources[:, 1] - sources[:, 0]) * (sources[:, 3] - sources[:, 2])
        values *= (-1) ** own.derivatives / (areas * (cells.centres[:, 0] if sheet.is_polar else 1))
        return geometry.components_to_cartesian(sheet.along_geometry(values, own), points)

    def _torques_of(
        self, image: Mass, cells: Cells, thickness: Floats, pivots: Floats, normal: Floats
    ) -> Floats:
        position, mass, softening = image
        # A pull points at its mass, so its moment can be taken there.
        pulls = self._over_cells(cells, thickness, position, ACCELERATION)
        torques = (np.cross(normal, position - pivots) * pulls.T).sum(axis=1)
        gaps = (
            np.linalg.norm((cells.positions - position)[:, self._frame[:2]], axis=1) - cells.radii
        )
        is_softened, is_small = (gaps < softening) & (softening > 0), 4 * cells.radii < softening

        def pull(at: Floats, own: Floats) -> Floats:
            return self._of_unit_mass(at, own, position, softening, ACCELERATION)

        if (some := np.flatnonzero(is_softened & is_small)).size:
            about = thickness[some], pivots[some], normal
            torques[some] = self._by_rule(cells.subset(some).gauss_rule(4), about, pull)
        for one in np.flatnonzero(is_softened & ~is_small)[:, None]:
            depth = math.ceil(math.log(4 * cells.radii[one[0]] / softening, 4))
            rule = cells.subset(one).graded_rule(position[None], min(max(depth, 1), 6), 4)
            torques[one] = self._by_rule(rule, (thickness[one], pivots[one], normal), pull)
        return mass * torques

    def _by_rule(
        self,
        rule: tuple[Floats, Floats],
        about: tuple[Floats, Floats, Floats],
        pull: Callable[[Floats, Floats], Floats],
    ) -> Floats:
        """Return some cells' mean torques, from their thickness, their pivots and the normal."""
        (points, weights), (thickness, pivots, normal) = rule, about
        cell, node = np.nonzero(weights)
        places = self._sheet.geometry.to_cartesian(points[cell, node])
        moments = (np.cross(normal, places - pivots[cell]) * pull(places, thickness[cell]).T).sum(1)
        return np.bincount(cell, weights[cell, node] * moments, len(weights)).astype(float)
