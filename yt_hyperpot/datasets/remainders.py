"""What is left of a region on a mesh as some of its cells and particles are taken away."""

from collections.abc import Sequence

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from .._typing import Bools, Ints
from ..mesh.tuple_index import TupleIndex
from .domain import Domain
from .particle_types import particle_positions, types_on_disk, velocity_fields
from .readers.particles import Particles
from .regions import Region


class LoneRegion(Region):
    """A region that is an isolated body, even if it fills a periodic box."""

    is_whole = False


class Remainder(LoneRegion):
    """Some of a region's own cells, of its particles and of its point masses. It reads nothing."""

    def __init__(
        self, whole: Region, cells: Ints, particles: Sequence[Particles], point_rows: Ints
    ) -> None:
        self._start(whole.dataset, whole.container)
        self._places, self.count = whole.places[cells], len(cells)
        self.centres, self.widths = whole.centres[:, cells], whole.widths[:, cells]
        self.gas_density = whole.gas_density[cells]
        self._table = whole.dataset.point_masses if point_rows.size else None
        self.point_rows = point_rows
        self._hold(particles, self.settings.particles)


class ParticleSet:
    """Some particles of a mesh, which it knows again in any container, union or filter.

    yt gives particles no number that is sure to exist and to be distinct. So they are known by
    their positions, and by their masses and velocities where the type that is asked for has those.
    """

    def __init__(self, parts: Sequence[Particles], domain: Domain) -> None:
        self._domain = domain
        self._marks = [(part.on_disk, self._marks_of(part, True)) for part in parts if len(part)]
        self._tables: dict[tuple[int, bool, bool], TupleIndex] = {}

    def __call__(self, data: YTDataContainer, kind: str) -> Bools:
        """Return whether each of a type's particles in a container is in the set."""
        ds, domain = data.ds, self._domain
        is_in = np.zeros(particle_positions(data, kind, domain).shape[1], bool)
        on_disk = types_on_disk(ds, kind)
        numbers = [n for n, (own, _) in enumerate(self._marks) if own & on_disk]
        if not (numbers and is_in.size):
            return is_in
        has_mass = (kind, "particle_mass") in ds.field_info
        moves = all(name in ds.field_info for name in velocity_fields(ds, kind, domain))
        theirs = self._marks_of(Particles.of(data, kind, domain), moves)
        is_used = np.array([True] * len(domain.axes) + [has_mass] + [moves] * len(domain.axes))
        for number in numbers:
            if (key := (number, has_mass, moves)) not in self._tables:
                self._tables[key] = TupleIndex(self._marks[number][1][is_used])
            is_in |= self._tables[key].find(theirs[is_used]) >= 0
        return is_in

    def _marks_of(self, particles: Particles, moves: bool) -> Ints:
        domain = self._domain
        velocities = particles.velocities(domain) if moves else np.zeros((3, len(particles)))
        # A union may have converted them to other units, and so rounded them.
        fraction, exponent = np.frexp(
            velocities[list(map(domain.geometry.axes.index, domain.axes))]
        )
        rounded = (exponent.astype(np.int64) << 32) + np.rint(fraction * 2**24).astype(np.int64)
        keys = particles.keys()
        return np.vstack([keys[: len(domain.axes)], keys[-1], rounded])
