"""Find the part of some masses that is bound to itself, by removing the rest in turns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # its spatial is large, and loads on first use

from .._typing import Bools, Floats, Ints
from ..runtime.threads import slices

# Between two sums, so many pairs for each member take about a tenth of the time of one.
_PAIRS_PER_MEMBER = 400
_PAIRS_AT_ONCE = 2**18
# The members that are watched between two sums, for each that the first of them removed.
_WATCHED_PER_REMOVED, _FEWEST_WATCHED = 4, 256
# The search for the first bulk velocity gains with every step, so it may stop at any.
_MOST_STEPS = 50
_DEEPEST_TRIED = 8


class Members(NamedTuple):
    """The cells and particles that may be bound, in cgs. Vectors are Cartesian rows."""

    masses: Floats
    positions: Floats
    velocities: Floats
    """A row is NaN for a mass that moves with the bulk, whatever that does."""
    internal: Floats
    """The thermal and magnetic energy per mass, as far as they count."""
    reaches: Floats
    """How far from its position each one's mass may lie. It is infinite if that is unknown."""
    free_axes: Bools
    """The axes along which the body's symmetry lets it move."""

    def bulk_velocity(self, rows: Ints) -> Floats:
        """Return the velocity of some members' centre of mass, or 0 if they have none."""
        velocities = self.velocities[rows]
        weights = self.masses[rows] * ~np.isnan(velocities[:, 0])
        if not (total := weights.sum()):
            return np.zeros(3)
        return self.free_axes * (weights @ np.nan_to_num(velocities)) / total

    def energies(self, rows: Ints, bulk: Floats) -> Floats:
        """Return some members' energies per mass, apart from the potential."""
        relative = self.velocities[rows] - bulk
        return np.nan_to_num(np.einsum("na,na->n", relative, relative)) / 2 + self.internal[rows]


def self_bound(members: Members, potential: Callable[[Ints], Floats], g: float) -> Ints:
    """Return the rows, in rising order, that are left once none has an energy of 0 or more.

    `potential` gives ψ at some rows, from those alone. Every turn but the last removes a member
    for good, so the search ends.
    """
    rows, is_first = np.arange(len(members.masses)), True
    while members.masses[rows].any():
        psi = potential(rows)
        bulk = _first_velocity(members, psi) if is_first else members.bulk_velocity(rows)
        is_bound = psi + members.energies(rows, bulk) < 0
        if is_bound.all():
            return rows
        rows, is_first = _follow_losses(members, rows, psi, is_bound, g), False
    return rows[:0]


def _first_velocity(members: Members, psi: Floats) -> Floats:
    """Return the bulk velocity of those that are bound in its own frame. Nothing is removed.

    The mean of all may be far from every one of them, if a few are very fast. Each step from a
    frame to the mean of what is bound there raises Σ m max(−E, 0). The steps start from the guess
    that binds most mass, since a dense satellite may have more binding energy than its host.
    """
    everyone = np.arange(len(psi))

    def binding(bulk: Floats) -> Floats:
        return -np.minimum(psi + members.energies(everyone, bulk), 0)

    mean = members.bulk_velocity(everyone)
    moving = np.flatnonzero(~np.isnan(members.velocities[:, 0]) & (members.masses > 0))
    if binding(mean).all() or not moving.size:
        return mean
    # The deepest members may all be a dense satellite's, and the median may lie between two haloes.
    by_depth = moving[np.argsort((psi + members.internal)[moving], kind="stable")]
    tried = by_depth[np.linspace(0, len(moving) // 2, _DEEPEST_TRIED).astype(int)]
    median = [_median(along, members.masses[moving]) for along in members.velocities[moving].T]
    guesses = members.free_axes * np.array([mean, median, *members.velocities[tried]])
    bulk = max(guesses, key=lambda guess: float(members.masses @ (binding(guess) > 0)))
    before = np.empty(0, int)
    for _ in range(_MOST_STEPS):
        bound = moving[binding(bulk)[moving] > 0]
        if not bound.size or np.array_equal(bound, before):
            break
        bulk, before = members.bulk_velocity(bound), bound
    return np.asarray(bulk)


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, below[-1] / 2)]])


def _follow_losses(members: Members, rows: Ints, psi: Floats, is_bound: Bools, g: float) -> Ints:
    """Return the bound rows, without those that the loss of the others is certain to unbind.

    A mass m that is removed makes ψ shallower by at least Gm over its greatest distance. Following
    that for the least bound members spares most of the sums of a long cascade.
    """
    lost, rows, psi = rows[~is_bound], rows[is_bound], psi[is_bound]
    count = min(len(rows), max(_WATCHED_PER_REMOVED * len(lost), _FEWEST_WATCHED))
    pairs = _PAIRS_PER_MEMBER * len(rows) + _PAIRS_AT_ONCE
    if not count or count * len(lost) > pairs:
        return rows
    bulk = members.bulk_velocity(rows)
    watched = np.argpartition(members.energies(rows, bulk) / psi, count - 1)[:count]
    is_left, psi = np.ones(len(rows), bool), psi[watched]
    weights = members.masses[rows] * ~np.isnan(members.velocities[rows, 0])
    mass = total = weights.sum()
    # Once half the mass has gone, the running bulk velocity may lose digits.
    while lost.size and mass > total / 2 and (pairs := pairs - len(watched) * len(lost)) >= 0:
        psi = psi + g * _least_depths(members, lost, rows[watched])
        stays = psi + members.energies(rows[watched], bulk) < 0
        gone, watched, psi = watched[~stays], watched[stays], psi[stays]
        is_left[gone], lost, leaving = False, rows[gone], weights[gone].sum()
        if (mass := mass - leaving) > 0:
            bulk = bulk + (bulk - members.bulk_velocity(lost)) * leaving / mass
    return rows[is_left]


def _least_depths(members: Members, sources: Ints, targets: Ints) -> Floats:
    """Return a lower bound on −ψ/G at some members, from some others."""
    depths, positions, reaches = np.zeros(len(targets)), members.positions, members.reaches
    for part in slices(len(sources), max(_PAIRS_AT_ONCE // max(len(targets), 1), 1)):
        own = sources[part]
        distances = scipy.spatial.distance.cdist(positions[targets], positions[own])
        distances += reaches[targets, None] + reaches[own]
        # Unsoftened masses at one position leave each other out.
        distances[distances == 0] = np.inf
        depths += (1 / distances) @ members.masses[own]
    return depths
