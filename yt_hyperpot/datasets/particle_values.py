"""Serve values at particles to any container, from one evaluation for each type on disk."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from .._typing import Floats, Ints
from ..core.quantities import Quantity
from ..mesh.tuple_index import TupleIndex
from .caveats import warn_once
from .particle_types import has_positions, particle_positions, types_on_disk
from .readers.attracting import read_labelled
from .readers.particles import Particles
from .settings import Settings

Evaluate = Callable[[Particles, Quantity], Floats]


class ParticleFinder:
    """A search for a container's particles among all those of their types on disk.

    yt asks a chunk at a time, so values are taken from `of_whole_type`, which solves once for all
    of a type's particles. `evaluate` solves anew, for particles that are not found.
    """

    def __init__(
        self, ds: Dataset, settings: Settings, evaluate: Evaluate, of_whole_type: Evaluate
    ) -> None:
        self._ds, self._settings, self._evaluate = ds, settings, evaluate
        self._tables: dict[frozenset[str], _Table] = {}
        self._by_type: dict[str, Particles] = {}
        self._of_whole_type = of_whole_type

    def values_on(self, data: YTDataContainer, kind: str, quantity: Quantity) -> Floats:
        """Return a quantity as [component, particle], for a type, union or filter in `data`."""
        domain = self._settings.domain
        positions = particle_positions(data, kind, domain)
        result = np.empty((quantity.components, positions.shape[1]))
        if not result.size:
            return result
        table = self._table(types_on_disk(self._ds, kind))
        found = table.find(positions, lambda: Particles.of(data, kind, domain))
        if (found < 0).any():
            return self._evaluate(Particles.of(data, kind, domain), quantity)
        if len(table.parts) > 1 and self._settings.record.listed_again:
            self._warn_of_repeats(kind, found)
        start = 0
        for part in table.parts:
            is_own = (found >= start) & (found < start + len(part))
            if is_own.any():
                result[:, is_own] = self._of_whole_type(part, quantity)[:, found[is_own] - start]
            start += len(part)
        return result

    def of_all_types(self) -> list[Particles]:
        """Return all the particles of each type on disk that has any."""
        kinds = self._ds.particle_types_raw if self._ds.particles_exist else ()
        return self._read(frozenset(kinds))

    def _warn_of_repeats(self, kind: str, found: Ints) -> None:
        """Warn if a union lists its particles twice, as yt 4.4 does if RAMSES's sinks are in it."""
        if np.unique(found, return_counts=True)[1].min() > 1:
            warn_once(
                self._ds,
                f"yt lists every particle of {kind!r} more than once, so sums over its fields are "
                "too large. Read one type at a time.",
            )

    def _table(self, kinds: frozenset[str]) -> "_Table":
        if kinds not in self._tables:
            self._tables[kinds] = _Table(self._read(kinds), self._settings)
        return self._tables[kinds]

    def _read(self, kinds: frozenset[str]) -> list[Particles]:
        ds, domain = self._ds, self._settings.domain
        counts = ds.particle_type_counts if kinds else {}
        present = [k for k in sorted(kinds) if counts.get(k, 1) and has_positions(ds, k, domain)]
        for kind in present:
            if kind not in self._by_type:
                particles = read_labelled(ds.all_data(), kind, self._settings)
                self._by_type[kind] = replace(particles, data=None)
        return [self._by_type[kind] for kind in present]


class _Table:
    """An index of the particles of some types, which are numbered end to end."""

    def __init__(self, parts: list[Particles], settings: Settings) -> None:
        self.parts = parts
        everyone = Particles.joined("", parts, settings.domain)
        self._rows = TupleIndex(_bits(everyone.positions))
        # Of two particles in one place, each feels the other's cloud.
        attracts = bool(settings.particles or settings.point_masses)
        self._needs_masses = attracts and len(self._rows) < len(everyone)
        if self._needs_masses:
            self._rows = TupleIndex(everyone.keys())

    def find(self, positions: Floats, read: Callable[[], Particles]) -> Ints:
        """Return each particle's number, or -1."""
        found = self._rows.find(read().keys() if self._needs_masses else _bits(positions))
        return self._examples[found]

    @cached_property
    def _examples(self) -> Ints:
        return np.append(self._rows.examples(), -1)


def _bits(positions: Floats) -> Ints:
    return np.ascontiguousarray(positions).view(np.int64)
