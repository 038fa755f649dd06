"""Read the particles that attract, so that each counts once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Floats, Ints
from ...mesh.tuple_index import TupleIndex
from ...runtime.communicator import SERIAL, Communicator
from ..particle_types import types_on_disk
from ..settings import Settings
from .particles import Particles

_Rule = Callable[[YTDataContainer, str], np.ndarray]


def read_attracting(
    holders: Callable[[], Iterable[YTSelectionContainer]],
    kinds: Sequence[str],
    settings: Settings,
    comm: Communicator = SERIAL,
    with_velocities: bool = False,
) -> list[Particles]:
    """Return each kind's particles in some containers, without tracers and repeats.

    The MPI ranks have all containers between them, and the first gets all bodies of several
    particles. Particles of several containers have velocities only `with_velocities`.
    """

    def read(data: YTDataContainer, kind: str) -> Particles:
        own, unit = _without_tracers(data, kind, settings), settings.record.particle_velocity_unit
        if not with_velocities:
            return own
        velocities = own.velocities(settings.domain, unit) if len(own) else np.empty((3, 0))
        return replace(own, kept_velocities=velocities)

    parts: list[Particles] = []
    for kind in kinds:
        found = Particles.joined(kind, [read(data, kind) for data in holders()], settings.domain)
        if settings.record.body_labels and comm.size > 1:
            found = _with_bodies_on_first_rank(found, settings, comm)
        for earlier in parts:
            if earlier.on_disk & found.on_disk:
                found = found.subset(np.flatnonzero(~are_among(found, earlier)))
        parts.append(found)
    listed_again = set(settings.record.listed_again)
    originals = [part for part in parts if not part.on_disk & listed_again]
    massive = np.concatenate([[], *(part.labels[part.masses != 0] for part in originals)])
    return [_without_copies(p, massive) if p.on_disk & listed_again else p for p in parts]


def read_whole_bodies(
    data: YTDataContainer, kinds: Mapping[str, _Rule | None], settings: Settings
) -> list[Particles]:
    """Return each kind's particles as point masses, with any rule that chooses among them.

    This differs from `read_attracting` where a list of bodies is among the kinds: the list then
    stands for them, and the particles that hold their mass are dropped.
    """
    parts: list[Particles] = []
    listed_again = set(settings.record.listed_again)
    for kind, rule in kinds.items():
        found = _without_tracers(data, kind, settings)
        if rule is not None:
            is_chosen = rule(data, kind)[slice(None) if found.chosen is None else found.chosen]
            found = found.subset(np.flatnonzero(is_chosen))
        if found.on_disk & listed_again:
            found = _without_copies(found, np.empty(0))
        for earlier in parts:
            if earlier.on_disk & found.on_disk:
                found = found.subset(np.flatnonzero(~are_among(found, earlier)))
        parts.append(found)
    listed = np.concatenate([[], *(p.labels for p in parts if p.on_disk & listed_again)])
    return [
        part
        if part.on_disk & listed_again
        else part.subset(np.flatnonzero(~np.isin(part.labels, listed[listed > 0])))
        for part in parts
    ]


def read_labelled(data: YTDataContainer, kind: str, settings: Settings) -> Particles:
    """Return one type's particles in a container, each with the label of its body."""
    rule = _rule(settings.record.body_labels, data.ds, kind)
    particles = Particles.of(data, kind, settings.domain)
    return particles if rule is None else replace(particles, labels=rule(data, kind))


def whole_velocities(particles: Particles, settings: Settings) -> Floats:
    """Return `Particles.velocities`, with any shear flow that the stored ones leave out."""
    domain, shearing = settings.domain, settings.shearing
    velocities = particles.velocities(domain, settings.record.particle_velocity_unit)
    if not shearing.is_box:
        return velocities
    return shearing.with_flow(velocities, particles.positions[list(domain.axes).index("x")])


def _without_tracers(data: YTDataContainer, kind: str, settings: Settings) -> Particles:
    particles = read_labelled(data, kind, settings)
    rule = _rule(settings.record.counts_as_mass, data.ds, kind)
    return particles if rule is None else particles.subset(np.flatnonzero(rule(data, kind)))


def _rule(rules: dict[str, _Rule], ds: Dataset, kind: str) -> _Rule | None:
    """Return the code's rule for a type on disk, which holds for its filters too."""
    holders = types_on_disk(ds, kind)
    ruled = sorted(holders & rules.keys())
    if ruled and len(holders) > 1:
        raise ValueError(
            f"The filter {kind!r} draws on the types {', '.join(map(repr, sorted(holders)))}, "
            f"whose masses do not simply add. Define it with filtered_type={ruled[0]!r}."
        )
    return rules[ruled[0]] if ruled else None


def are_among(particles: Particles, others: Particles) -> Bools:
    """Return whether each particle is among others, by place and mass: filters keep no index."""
    table = TupleIndex(np.hstack([others.keys(), particles.keys()]))
    theirs, own = np.split(table.labels, [len(others)])
    # Of several particles that are quite alike, as many as the others have.
    return _earlier_alike(own) < np.bincount(theirs, minlength=len(table))[own]


def _earlier_alike(labels: Ints) -> Ints:
    """Return how many equal labels come before each."""
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), int)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts


def _without_copies(listed: Particles, massive: np.ndarray) -> Particles:
    """Return the listed bodies whose mass nothing else holds, once each: yt may repeat them."""
    is_first = (_earlier_alike(listed.labels) == 0) | (listed.labels == 0)
    return listed.subset(np.flatnonzero(is_first & ~np.isin(listed.labels, massive[massive > 0])))


def _with_bodies_on_first_rank(
    particles: Particles, settings: Settings, comm: Communicator
) -> Particles:
    is_lone, plain = particles.labels == 0, replace(particles, data=None)
    bodies = comm.gather(plain.subset(np.flatnonzero(~is_lone)))
    parts = [plain.subset(np.flatnonzero(is_lone)), *(bodies if comm.rank == 0 else [])]
    return Particles.joined(particles.kind, parts, settings.domain)
