"""Particles deposited on a mesh, and which of the deposited mass is each one's own."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse
from yt.utilities.logger import ytLogger

from .._typing import Floats, Ints
from ..core.execution import Execution
from ..core.problem import Problem
from ..engines.numerics.cell_averages import Readings
from ..engines.own_gravity import own_binding, own_torque_term
from ..mesh import Mesh
from ..mesh.clouds import Clouds
from ..mesh.locating import Directory, Locator, cloud_pieces
from ..mesh.symmetry import missing_angle
from ..mesh.tuple_index import TupleIndex, matches
from .readers.particles import Particles
from .settings import Settings


class Deposit:
    """Particles spread as clouds over the mesh of `whole`. They are read when first needed.

    With `part`, the results are for a mesh of some of those cells: it is given with the number
    that each of its cells has in the whole mesh. If its cells are pieces of those, `shares` has the
    fraction that each piece is. A `locator` of the whole mesh spares a pass over it.
    """

    def __init__(
        self,
        settings: Settings,
        whole: Problem,
        execution: Execution,
        read: Callable[[], list[Particles]],
        part: tuple[Mesh, Ints] | None = None,
        shares: Floats | None = None,
        locator: Locator | None = None,
    ) -> None:
        self._settings, self._whole, self._read, self._part = settings, whole, read, part
        self._execution, self._shares, self._locator = execution, shares, locator
        self._mesh = whole.mesh if part is None else part[0]

    @cached_property
    def clouds(self) -> Clouds:
        """The particles' clouds, with densities in the density field's units."""
        self._warn_of_own_images()
        owners, cells, masses = self._pieces()
        distinct = TupleIndex([cells])
        covered = distinct.columns[0]
        if self._part is None:
            low, high = self._directory.bounds(covered)
        else:
            low, high = Locator(self._mesh).bounds(covered)
        mesh, settings = self._mesh, self._settings
        faces = [
            {
                axis.name: axis.origin + axis.step * row
                for axis, row in zip(mesh.axes, side, strict=True)
            }
            for side in (low, high)
        ]
        volumes = mesh.geometry.measure(mesh.names, *faces, turns=True) * missing_angle(mesh)
        densities = (
            masses / (volumes * settings.centimetres**3 * settings.per_volume)[distinct.labels]
        )
        shape = self._owners.max(initial=-1) + 1, len(covered)
        matrix = scipy.sparse.csr_array((densities, (owners, distinct.labels)), shape)
        # A cloud's pieces in one cell must be one entry, which scipy 1.13.0 does not see to.
        matrix.sum_duplicates()
        return Clouds(mesh.axes, covered, low, high, matrix)

    def density(self) -> Floats:
        """Return the density of all the clouds together."""
        return self._on_mesh(self.clouds.densities.sum(axis=0))

    def densities_by_type(self) -> dict[str, Floats]:
        """Return the density of each type's clouds."""
        own = self._settings, self._whole, self._execution
        return {
            part.kind: Deposit(*own, partial(list, [part]), self._part, self._shares).density()
            for part in self._parts
        }

    def own_binding(self, problem: Problem) -> Floats:
        """Return the sum over clouds of their density times their own mean ψ, for G = 1."""
        return self._on_mesh(own_binding(problem, self._execution.pool, self.clouds))

    def own_torque_term(self, problem: Problem, readings: Readings | None) -> Floats:
        """Return the part of one term of a torque that the clouds exert on themselves."""
        return self._on_mesh(own_torque_term(problem, self._execution.pool, self.clouds, readings))

    def squared_masses(self) -> float:
        """Return the sum of the square of each cloud's mass in grams."""
        return float(np.sum(np.bincount(self._owners, self._all.masses) ** 2))

    def owners_of(self, particles: Particles) -> Ints:
        """Return the cloud that each of these particles is part of, or -1."""
        owners, start = np.full(len(particles), -1), 0
        for part in self._parts:
            if part.on_disk & particles.on_disk and len(part):
                table = TupleIndex(part.keys())
                found = table.find(particles.keys())
                owners[found >= 0] = self._owners[start + table.examples()[found[found >= 0]]]
            start += len(part)
        # A sink is one body with its cloud particles, whichever of them hold its mass.
        is_member = np.isin(particles.labels, self._labels)
        owners[is_member] = np.searchsorted(self._labels, particles.labels[is_member])
        return owners

    @cached_property
    def _parts(self) -> list[Particles]:
        return self._read()

    @cached_property
    def _all(self) -> Particles:
        return Particles.joined("", self._parts, self._settings.domain)

    @cached_property
    def _labels(self) -> Ints:
        return np.unique(self._all.labels[self._all.labels > 0])

    @cached_property
    def _owners(self) -> Ints:
        """Each particle's cloud. The bodies with labels come first."""
        labels = self._all.labels
        lone = len(self._labels) + np.cumsum(labels == 0) - 1
        return np.where(labels == 0, lone, np.searchsorted(self._labels, labels))

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self._whole.mesh, self._execution.cell_owners, self._locator)

    def _warn_of_own_images(self) -> None:
        """Warn of particles in a mirror plane, each of which is attracted by its own image."""
        mesh = self._whole.mesh
        for name, plane in self._whole.mirrors.items():
            positions = self._all.positions[mesh.names.index(name), self._all.masses != 0]
            if (np.abs(positions - plane) < 1e-7 * mesh.axis(name).extent).any():
                ytLogger.warning(
                    "Some particles lie in the mirror plane. Each is taken as half of a body, and "
                    "its image, which is the other half, attracts and binds it."
                )
                return

    def _pieces(self) -> tuple[Ints, Ints, Floats]:
        """Return a cloud, a cell and a mass in grams for each overlap of a cloud with a cell."""
        everyone, empty = self._all, np.empty(0, int)
        batches = cloud_pieces(
            self._directory,
            self._whole.wraps,
            everyone.positions,
            everyone.masses,
            self._whole.shear_offset,
        )
        columns = zip((empty, empty, np.empty(0)), *(batch[:3] for batch in batches), strict=True)
        particles, cells, masses = map(np.concatenate, columns)
        if self._part is not None and self._shares is not None:
            overlap, cells = matches(cells, self._part[1])
            particles, masses = particles[overlap], masses[overlap] * self._shares[cells]
        elif self._part is not None:
            cells = TupleIndex([self._part[1]]).find([cells])
        is_kept = (masses != 0) & (cells >= 0)
        return self._owners[particles[is_kept]], cells[is_kept], masses[is_kept]

    def _on_mesh(self, values: Floats) -> Floats:
        """Return values given on the clouds' cells, which other ranks may hold, on our mesh."""
        totals = np.zeros(self._mesh.size)
        if self._part is None:
            self._directory.add(totals, self.clouds.cells, values)
        else:
            totals[self.clouds.cells] = values
        return totals.reshape(self._mesh.shape)
