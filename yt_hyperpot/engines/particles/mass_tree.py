"""ψ, g and the tidal tensor of point masses to a tolerance, in plain doubles with G = 1.

A sweep bounds its error by a fraction of the magnitude of the terms that it adds up. For ψ of
positive masses in open space, that magnitude is |ψ| itself. Elsewhere terms cancel. So each result
is compared with its bound, and the targets that fall short are swept again more accurately.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._compiled.particles import multipoles
from ..._typing import Floats, Ints
from ...core.quantities import POTENTIAL, TIDAL_TENSOR, Quantity
from ...mesh.partition import divide_points
from ...runtime.communicator import SERIAL, Communicator
from ...runtime.costs import admitted
from ...runtime.threads import Pool, slices
from .. import error_budget
from .costs import direct_cost, preparation_cost, tree_cost
from .near_misses import SharpMasses
from .periods import Periods
from .prepared import PreparedMasses, prepare, require_quantity
from .sweep import Effort, Masses, sweep
from .tree import build_tree

_FEW_MASSES = 200
_FEW_POINTS = 40
_FEW_PAIRS = 2e6
"""In open space, a direct sum is quicker than a tree below any of these three counts."""
_MASSES_FOR_EACH_WALK = 300
"""Making multipoles anew for this many masses costs about as much as one walk of their tree."""
_WORTH_PREPARING = 10_000
"""For fewer masses, a whole sweep takes less time than the far images of a prepared field."""
_WALKS_PER_TASK = 256
_DIRECT_PAIRS_PER_TASK = 4_000_000
_SAMPLE_SIZE = 128
_LONGEST_LEAF = 4
"""In shortest periods. A longer leaf would meet many of its own images mass by mass."""


class _Targets(NamedTuple):
    """Where a field is wanted. `own` is the mass that each is, in the input's order, or −1."""

    points: Floats
    softenings: Floats
    own: Ints

    def subset(self, chosen: Ints | slice) -> "_Targets":
        return _Targets(self.points[chosen], self.softenings[chosen], self.own[chosen])


class MassTree:
    """The field of a set of point masses. The arguments are not checked, and must not change.

    For positive masses in open space, each ψ is within `tolerance` of its own value, and the RMS
    relative error of g within 10 times that. Otherwise these bound the worst error over the
    largest value. For the tidal tensor the factor is 100, and the second bound always holds.
    Results do not depend on the number of threads.

    Parameters
    ----------
    positions : array (n, 3)
    masses : array (n,)
    softenings : array (n,)
        The radius of each mass's cubic spline. A pair takes the larger of its two.
    periods : tuple of three floats
        0 for an open axis. Those of a shearing box are `Periods`, which carry its shear.
    tolerance : float
    pool : Pool
    """

    def __init__(
        self,
        positions: Floats,
        masses: Floats,
        softenings: Floats,
        periods: tuple[float, float, float],
        tolerance: float,
        pool: Pool,
    ) -> None:
        self._periods, self._tolerance, self._pool = Periods(periods), tolerance, pool
        self._corner = _lower_corner(positions, self._periods)
        self._positions = self._periods.wrapped(np.asarray(positions, float), self._corner)
        self._masses = np.ascontiguousarray(masses, float)
        self._softenings = np.asarray(softenings, float)
        least, most = self._masses.min(initial=0), self._masses.max(initial=0)
        self._has_mass, self._given = least < most, positions
        self._may_cancel = bool(any(self._periods) or least < 0 < most)
        self._leaf_size = Effort.for_accuracy(tolerance).leaf_size
        shortest = min(filter(None, self._periods), default=math.inf)
        self._longest_leaf = _LONGEST_LEAF * shortest

    def at_masses(self, quantity: Quantity, comm: Communicator = SERIAL) -> Floats:
        """Return the field at each mass, which leaves itself out but not its images.

        MPI ranks that have the same masses share the work.
        """
        own = np.arange(len(self._masses), dtype=np.int64)
        targets = _Targets(self._positions, self._softenings, own)
        if comm.size == 1:
            return self._field(targets, quantity)
        return divide_points(
            comm, self._positions, lambda chosen: self._field(targets.subset(chosen), quantity)
        )

    def at(self, points: Floats, quantity: Quantity, softenings: Floats | None = None) -> Floats:
        """Return the field at massless points (m, 3), which may have softenings of their own.

        A mass is left out at exactly its position, if neither it nor the point is softened.
        """
        count = len(points)
        targets = _Targets(
            self._periods.wrapped(np.asarray(points, float), self._corner),
            np.broadcast_to(0.0 if softenings is None else np.asarray(softenings, float), count),
            np.broadcast_to(np.int64(-1), count),
        )
        return self._field(targets, quantity)

    def at_given(
        self, points: Floats, quantity: Quantity, softenings: Floats | None = None
    ) -> Floats:
        """Return `at`, for points that a user may have derived from the masses' own positions.

        `near_misses` says what becomes of those. Where a few points would need a large tree, they
        take the prepared field, so that the next few are cheap.
        """
        count, sources = len(points), len(self._masses)
        is_few = 0 < count <= sources // _MASSES_FOR_EACH_WALK and sources >= _WORTH_PREPARING
        if is_few and softenings is None and not self._is_direct(count):
            field, points = self.prepared(), np.ascontiguousarray(points, float)
            runs = slices(count, _WALKS_PER_TASK)
            values = np.vstack(
                self._pool.map(lambda run: field.evaluate(points[run], quantity), runs)
            )
            return values.T.reshape(quantity.shape_at_points(count))
        values = self.at(points, quantity, softenings)
        moved = self._sharp.moved_onto(points, values, quantity)
        # The tolerance may be relative to the largest value, so all points are summed again.
        return values if moved is None else self.at(moved, quantity, softenings)

    def prepared(self) -> PreparedMasses:
        """Return the field in a form that makes single points cheap. It is made once and kept."""
        return self._prepared

    def _field(self, targets: _Targets, quantity: Quantity) -> Floats:
        require_quantity(quantity)
        count, sources = len(targets.points), len(self._masses)
        if not count or not self._has_mass:
            return np.zeros(quantity.shape_at_points(count))
        what = f"The field of {sources:,} point masses at {count:,} points"
        if self._is_direct(count):
            cost, add_up = direct_cost(sources, count, quantity), self._sum_directly
        else:
            masses, add_up = (self._positions, self._softenings), self._sum_to_tolerance
            cost = tree_cost(masses, targets[:2], count, self._periods, self._tolerance, quantity)
        with admitted(cost, what, self._pool, SERIAL):
            return add_up(targets, quantity).reshape(quantity.shape_at_points(count))

    def _is_direct(self, count: int) -> bool:
        sources = len(self._masses)
        is_small = sources <= _FEW_MASSES or count <= _FEW_POINTS or count * sources <= _FEW_PAIRS
        return is_small and not any(self._periods)

    def _sum_directly(self, targets: _Targets, quantity: Quantity) -> Floats:
        values = np.empty((quantity.components, len(targets.points)))
        positions, softenings, is_soft = self._for_direct_sums
        is_soft = is_soft or bool(targets.softenings.any())

        def add_up(run: slice) -> None:
            multipoles.direct_sum(
                positions, self._masses, softenings, targets.points.T, targets.softenings,
                targets.own, is_soft, values, run.start, run.stop,
            )  # fmt: skip

        size = max(_DIRECT_PAIRS_PER_TASK // (len(self._masses) + 16), 8)
        self._pool.run(add_up, slices(len(targets.points), size))
        return values

    def _sum_to_tolerance(self, targets: _Targets, quantity: Quantity) -> Floats:
        accuracy = self._tolerance * quantity.tolerance_factor
        if self._may_cancel and len(targets.points) > 8 * _SAMPLE_SIZE:
            # A sample shows how much cancels, which spares a first sweep that would be wasted.
            chosen = np.linspace(0, len(targets.points) - 1, _SAMPLE_SIZE).astype(np.int64)
            values, magnitudes = self._refine(targets.subset(chosen), quantity, accuracy)
            if magnitudes.any():
                accuracy *= min(_sizes(values).max() / magnitudes.max(), 1)
        if self._may_cancel or quantity != POTENTIAL:
            accuracy *= error_budget.MASSES_FIRST_GUESS
        return self._refine(targets, quantity, max(accuracy, error_budget.FINEST))[0]

    def _refine(
        self, targets: _Targets, quantity: Quantity, accuracy: float
    ) -> tuple[Floats, Floats]:
        """Sweep until the bounds meet the tolerance. Return the field and its terms' magnitudes."""
        values, magnitudes = self._sweep(targets, quantity, accuracy)
        if quantity == POTENTIAL and not self._may_cancel:
            return values, magnitudes
        errors = accuracy * magnitudes
        while accuracy > error_budget.FINEST:
            chosen, excess = self._falling_short(values, errors, quantity)
            if not len(chosen):
                break
            accuracy = max(accuracy / min(2 * excess, 1e4), error_budget.FINEST)
            again = targets if len(chosen) == len(errors) else targets.subset(chosen)
            values[:, chosen], magnitudes[chosen] = self._sweep(again, quantity, accuracy)
            errors[chosen] = accuracy * magnitudes[chosen]
        return values, magnitudes

    def _falling_short(
        self, values: Floats, errors: Floats, quantity: Quantity
    ) -> tuple[Ints, float]:
        """Return the targets to sweep again, and how many times too large their errors may be."""
        sizes = _sizes(values)
        # The true value may be smaller than the one found, by as much as the error.
        least, bound = sizes - errors, self._tolerance * quantity.tolerance_factor

        def excess_over(allowed: Floats) -> Floats:
            return errors / np.maximum(allowed, 1e-20 * errors + 1e-300)

        if self._may_cancel or quantity == TIDAL_TENSOR:
            excess = excess_over(least.max() * bound)
            if self._may_cancel or excess.max() > 1:
                return np.flatnonzero(excess > 1), float(excess.max())
        excess = excess_over(least * bound)
        if np.mean(excess**2) <= 1:
            return np.empty(0, np.int64), 1.0
        # Mend the worst, until the others have half of the mean square that is allowed.
        ordered = np.sort(excess)
        limit = ordered[np.searchsorted(np.cumsum(ordered**2), len(excess) / 2)]
        chosen = np.flatnonzero(excess >= limit)
        return chosen, max(math.sqrt(np.sum(excess[chosen] ** 2) / len(excess)), 1.0)

    def _sweep(
        self, targets: _Targets, quantity: Quantity, accuracy: float
    ) -> tuple[Floats, Floats]:
        if self._is_direct(len(targets.points)):
            return self._sum_directly(targets, quantity), np.zeros(len(targets.points))
        masses = self._sorted
        leaf_size = Effort.for_accuracy(accuracy, quantity.derivatives).leaf_size
        if leaf_size > self._leaf_size:
            # Long expansions in small leaves would take too much memory.
            masses = masses._replace(tree=masses.tree.pruned(leaf_size, self._longest_leaf))
        if targets.points is self._positions and targets.own[0] >= 0:
            tree, own = masses.tree, targets.own
        else:
            tree = build_tree(targets.points, targets.softenings, leaf_size, self._pool)
            own = targets.own if targets.own[0] < 0 else self._ranks[targets.own[tree.places]]
        return sweep(masses, tree, own, quantity, accuracy, self._pool)

    @functools.cached_property
    def _prepared(self) -> PreparedMasses:
        if not self._has_mass:
            return PreparedMasses()
        count = len(self._masses)
        cost, what = preparation_cost(count, self._periods), f"The field of {count:,} point masses"
        with admitted(cost, what, self._pool, SERIAL):
            return prepare(self._sorted, self._corner, self._tolerance, self._pool)

    @functools.cached_property
    def _sharp(self) -> SharpMasses:
        return SharpMasses(self._given, self._masses, self._softenings)

    @functools.cached_property
    def _for_direct_sums(self) -> tuple[Floats, Floats, bool]:
        """The positions (3, n), the softenings, and whether there are any."""
        softenings = np.ascontiguousarray(self._softenings)
        return self._positions.T.copy(), softenings, bool(softenings.any())

    @functools.cached_property
    def _sorted(self) -> Masses:
        """The masses in their tree, which is built when it is first needed."""
        tree = build_tree(
            self._positions, self._softenings, self._leaf_size, self._pool, self._longest_leaf
        )
        masses = self._masses[tree.places]
        tree.cells["weight"] = tree.reduce(np.add, np.abs(masses))
        return Masses(tree, masses, self._periods)

    @functools.cached_property
    def _ranks(self) -> Ints:
        """Each mass's place in the order of the tree."""
        ranks = np.empty(len(self._masses), np.int64)
        ranks[self._sorted.tree.places] = np.arange(len(ranks))
        return ranks


def count_coincident(positions: Floats, periods: tuple[float, float, float]) -> int:
    """Return how many of the positions (n, 3) are exactly another one, or an image of it."""
    points = Periods(periods).wrapped(positions, _lower_corner(positions, periods))
    # Sorting one number for each point is far quicker than sorting rows, and clears nearly all.
    keys = points[:, 0] + math.pi * points[:, 1] + math.e * points[:, 2]
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return 0
    _, counts = np.unique(points[np.isin(keys, repeated)] + 0.0, axis=0, return_counts=True)
    return int(counts[counts > 1].sum())


def _sizes(values: Floats) -> Floats:
    """Return the length of each vector, or the largest component of each tensor."""
    if len(values) == TIDAL_TENSOR.components:
        return np.maximum(values.max(axis=0), -values.min(axis=0))
    return np.sqrt(np.einsum("an,an->n", values, values))


def _lower_corner(positions: Floats, periods: tuple[float, float, float]) -> Floats:
    """Return where to start each period so that few positions move, since moving one rounds it."""
    corner = np.zeros(3)
    for axis in np.flatnonzero(periods) if len(positions) else ():
        along = positions[:, axis]
        lower, upper = along.min(), along.max()
        middle = (lower + upper) / 2 if upper - lower < periods[axis] else np.median(along)
        corner[axis] = middle - periods[axis] / 2
    return corner
