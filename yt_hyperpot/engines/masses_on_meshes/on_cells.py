"""The field of point masses at the centres of a mesh's cells, and its means over them.

All the masses are summed at some nodes in each cell. The few pairs of a cell and a mass that are
too close for that are then put right, one by one. The nodes are softened by a part of the cell's
size, so that what is taken out again is never large.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy  # its spatial is large, and loads on first use

from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, POTENTIAL, Quantity
from ...runtime.threads import Pool, slices
from . import pair_kernels
from .cells import Cells
from .held_means import HIGHEST_ORDER, held_means
from .images import Masses, periodic_images_near, periods_of
from .periodic_rings import round_periodic_ring

SumAt = Callable[[Floats, Quantity, Floats], Floats]
"""Gives the field of all the masses at rows of Cartesian targets, each with a softening."""
Reading = Callable[[Floats, Floats, Ints], Floats]
"""Gives the number to average, from [component, n] of a field at n positions in n cells."""

CELLS_AT_ONCE, NODES_AT_ONCE = 2**17, 2**19
# A node's softening, as a fraction of its cell's shortest side.
_NODE_SOFTENING = 0.25
# Beyond so many of a cell's radii from its centre, a mass is left to the Gauss rule.
_NEAR = 4.0


class CellFields:
    """Evaluates masses, which include their mirror and wedge images, on a problem's cells.

    `sum_at` is used unless the mesh has no azimuth. Its cells are then rings or shells, and take
    the mean round each of their circles or spheres.
    """

    def __init__(self, problem: Problem, pool: Pool, masses: Masses, sum_at: SumAt) -> None:
        mesh = problem.mesh
        self._problem, self._pool = problem, pool
        self._is_round = mesh.geometry.is_curved and mesh.geometry.azimuth not in mesh.names
        self._kernel: pair_kernels.PairKernel = pair_kernels.at_point
        self._masses, self._sum_at = masses, sum_at
        if self._is_round:
            turned = pair_kernels.on_polar_axis if mesh.is_shells else pair_kernels.in_meridian
            self._kernel = pair_kernels.over_sphere if mesh.is_shells else pair_kernels.round_ring
            self._masses = masses._replace(positions=turned(masses.positions))
            self._sum_at = self._direct_sum

    def at_centres(self, quantity: Quantity) -> Floats:
        """Return ψ, or g or T along the geometry's axes, as [component, cell in C order].

        An unsoftened mass adds its mean over each cell that it lies in or on.
        """
        mesh = self._problem.mesh
        result = np.empty((quantity.components, mesh.size))
        for part in slices(mesh.size, CELLS_AT_ONCE):
            cells = Cells.of(self._problem, part)
            values = self._at_centres(cells, quantity)
            result[:, part] = mesh.geometry.components_from_cartesian(values, cells.centres)
        return result

    def mean_potentials(self) -> Floats:
        """Return the mean of ψ over each cell, in C order."""
        parts = slices(self._problem.mesh.size, CELLS_AT_ONCE)
        means = [
            self._means(Cells.of(self._problem, part), POTENTIAL, lambda values, *_: values[0])
            for part in parts
        ]
        return np.concatenate([[], *means])

    def mean_torques(self, pivots: Floats, normal: Floats) -> Floats:
        """Return each cell's mean of normal · (x − pivot) × g. There is a pivot for each cell."""
        result = np.zeros(self._problem.mesh.size)
        for part in [] if self._is_round else slices(len(result), CELLS_AT_ONCE):

            def torque(
                pull: Floats, at: Floats, owners: Ints, own: Floats = pivots[part]
            ) -> Floats:
                return (np.cross(normal, at - own[owners]) * pull.T).sum(axis=1)

            result[part] = self._means(Cells.of(self._problem, part), ACCELERATION, torque)
        return result

    def _direct_sum(self, targets: Floats, quantity: Quantity, softenings: Floats) -> Floats:
        kernel = self._kernel
        if self._problem.boundary.periodic:
            kernel = partial(round_periodic_ring, self._problem)
        return pair_kernels.direct_sum(
            kernel, self._masses, targets, quantity, softenings, self._pool
        )

    @cached_property
    def _margin(self) -> float:
        """Every periodic image within this distance of the mesh is among the `_neighbours`."""
        mesh, periods = self._problem.mesh, list(filter(None, periods_of(self._problem)))
        if not periods:
            return math.inf
        sides = {axis.name: axis.widths.max(initial=0) for axis in mesh.axes}
        diagonal = math.hypot(*sides.values())
        if mesh.geometry.is_curved:
            # Only a cylinder has a period. `Cells.radii` adds the sides up.
            diagonal = sides["r"] + sides["z"] + sides.get("theta", 0) * mesh.axis("r").ends[1]
        return max(_NEAR * diagonal / 2, min(periods) / 8)

    @cached_property
    def _neighbours(self) -> tuple[Masses, "scipy.spatial.KDTree"]:
        masses = periodic_images_near(self._problem, self._masses, self._margin)
        return masses, scipy.spatial.KDTree(masses.positions)

    def _pairs(self, cells: Cells, reach: Floats) -> tuple[Ints, Masses]:
        """Return the numbers of each cell and of each mass within `reach` of its centre."""
        masses, tree = self._neighbours
        low, high = cells.positions.min(axis=0), cells.positions.max(axis=0)
        candidates = np.empty(0, int)
        if (
            (np.abs(masses.positions - (low + high) / 2) <= (high - low) / 2 + reach.max())
            .all(axis=1)
            .any()
        ):
            counts = tree.query_ball_point(cells.positions, reach, return_length=True)
            candidates = np.flatnonzero(counts)
        found = tree.query_ball_point(cells.positions[candidates], reach[candidates])
        owners = np.repeat(candidates, [len(own) for own in found])
        return owners, masses.subset(np.fromiter(itertools.chain.from_iterable(found), int))

    def _at_centres(self, cells: Cells, quantity: Quantity) -> Floats:
        softenings = np.zeros(len(cells))
        if self._masses.softenings.all():
            return self._sum_at(cells.positions, quantity, softenings)
        owners, masses = self._pairs(cells, 1.001 * cells.radii)
        # On the edge of a sheet's cell the mean of g is infinite, and its centre's value is not.
        is_strict = bool(self._problem.thin and quantity.derivatives)
        is_held = cells.subset(owners).hold(masses.positions, is_strict) & (masses.softenings == 0)
        hosts = owners[is_held]
        softenings[hosts] = _NODE_SOFTENING * cells.sides[hosts].min(axis=1)
        values = self._sum_at(cells.positions, quantity, softenings)
        if not hosts.size:
            return values

        targets, sources = cells.positions[owners], masses.positions
        wanted = self._kernel(targets, sources, masses.softenings, quantity)
        wanted[:, is_held] = held_means(
            cells.subset(hosts), self._kernel, sources[is_held], quantity
        )
        summed_with = np.maximum(masses.softenings, softenings[owners])
        changes = masses.masses * (wanted - self._kernel(targets, sources, summed_with, quantity))
        return values + [np.bincount(owners, row, len(cells)) for row in changes]

    def _means(self, cells: Cells, quantity: Quantity, read: Reading) -> Floats:
        """Return the mean of a reading over each cell."""
        result, orders = np.empty(len(cells)), self._orders(cells)
        for order in np.unique(orders).tolist():
            members = np.flatnonzero(orders == order)
            for part in slices(len(members), NODES_AT_ONCE // order ** len(cells.columns)):
                result[members[part]] = self._means_by_rule(
                    cells, members[part], order, quantity, read
                )
        return result

    def _orders(self, cells: Cells) -> Ints:
        """Return the nodes along each axis that meet the tolerance, for all but the near masses.

        An n-point rule errs by about 4 (a/2d)^2n, for a half-width a and a mass at a distance d.
        """
        geometry = self._problem.mesh.geometry
        distance = np.minimum(self._neighbours[1].query(cells.positions)[0], self._margin)
        ratio = cells.sides.max(axis=1) / (4 * np.maximum(distance, _NEAR * cells.radii))
        if geometry.is_curved:
            angles = cells.widths[:, [geometry.is_angle(name) for name in geometry.axes]]
            ratio = np.clip(angles.max(axis=1) / 8, ratio, 0.5)
        orders = np.ceil(math.log(self._problem.tolerance / 4) / (2 * np.log(ratio)))
        # A curved cell's volume element takes up one more.
        return np.minimum(orders.astype(int) + geometry.is_curved, HIGHEST_ORDER)

    def _means_by_rule(
        self, cells: Cells, members: Ints, order: int, quantity: Quantity, read: Reading
    ) -> Floats:
        own = cells.subset(members)
        points, weights = own.gauss_rule(order)
        nodes, count = self._problem.mesh.geometry.to_cartesian(points), weights.shape[1]
        softenings = _NODE_SOFTENING * own.sides.min(axis=1)
        values = self._sum_at(nodes.reshape(-1, 3), quantity, np.repeat(softenings, count))
        readings = read(values, nodes.reshape(-1, 3), np.repeat(members, count))
        means = (readings.reshape(-1, count) * weights).sum(axis=1)

        owners, masses = self._pairs(own, _NEAR * own.radii)
        # The rule is good enough for a mass that is spread far more widely than the cell.
        is_sharp = masses.softenings < 2 * _NEAR * own.radii[owners]
        owners, masses = owners[is_sharp], masses.subset(is_sharp)
        for part in slices(len(owners), NODES_AT_ONCE // count):
            hosts, near = owners[part], masses.subset(part)
            summed = near._replace(softenings=np.maximum(near.softenings, softenings[hosts]))
            changes = self._pair_means(cells, members[hosts], near, quantity, read)
            changes -= self._by_rule(
                nodes[hosts], weights[hosts], members[hosts], summed, quantity, read
            )
            means += np.bincount(hosts, near.masses * changes, len(own))
        return means

    def _pair_means(
        self, cells: Cells, hosts: Ints, masses: Masses, quantity: Quantity, read: Reading
    ) -> Floats:
        """Return the mean of the reading over a cell, for a unit mass near it."""
        own, means = cells.subset(hosts), np.empty(len(hosts))
        clearance = np.linalg.norm(own.positions - masses.positions, axis=1) - own.radii
        is_newtonian = masses.softenings <= np.maximum(clearance, 0)
        # A pull points at its mass, so its moment can be taken there.
        at = masses.positions[is_newtonian]
        values = own.subset(is_newtonian).mean_of_unit_mass(at, quantity)
        means[is_newtonian] = read(values, at, hosts[is_newtonian])
        for number in np.flatnonzero(~is_newtonian)[:, None]:
            cell, mass = own.subset(number), masses.subset(number)
            depth = math.ceil(math.log(4 * cell.radii[0] / mass.softenings[0], 4))
            points, weights = cell.graded_rule(mass.positions, min(max(depth, 1), 6), 4)
            nodes = self._problem.mesh.geometry.to_cartesian(points[weights > 0][None])
            means[number] = self._by_rule(
                nodes, weights[weights > 0][None], hosts[number], mass, quantity, read
            )
        return means

    def _by_rule(
        self,
        nodes: Floats,
        weights: Floats,
        hosts: Ints,
        masses: Masses,
        quantity: Quantity,
        read: Reading,
    ) -> Floats:
        """Return the mean of the reading of a unit mass, by one rule for each pair."""
        count, targets = weights.shape[1], nodes.reshape(-1, 3)
        sources = np.repeat(masses.positions, count, axis=0)
        values = self._kernel(targets, sources, np.repeat(masses.softenings, count), quantity)
        readings = read(values, targets, np.repeat(hosts, count))
        return (readings.reshape(-1, count) * weights).sum(axis=1)
