"""The periodic images of a thick sheet that are too many for its tree to visit.

They are far enough that only wide Gaussians reach the domain. So their field is that of those
Gaussians over all images, less the same over the near ones.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...core.quantities import Quantity
from ..numerics.gaussian_sums import interval_means, summed_kernel
from ..numerics.vertical_means import vertical_means
from ..rounding import require_few_images
from .sheet import Sheet

# The tree visits about this many times the domain's length over its period, for every target.
_MOST_IMAGES = 1e4
# Gaussians are polynomials in the variance only if they are so many times wider than the gas.
_REACH_IN_HEIGHT = 4

Orders = list[tuple[int, int]]
"""How often each of some sums in the plane is differentiated, along the first axis and second."""


class Proxies(NamedTuple):
    """Masses on a grid, in layers."""

    nodes: Floats
    """Their coordinates, as [axis, node]."""
    variances: Floats
    masses: Floats
    """[layer, node along the first axis, node along the second]"""


class Spread(NamedTuple):
    """A rule along each axis of every target's cell."""

    halves: Floats
    """The cells' half-widths, as [target, axis]."""
    rules: Floats
    """[axis, node or weight, n], with the nodes in half-widths."""


class Lattice:
    """The images of a Cartesian sheet, of which those beyond some `gap` from the domain are far.

    Attributes
    ----------
    near : array
        Each near image's displacement along the two axes, the domain itself included.
    """

    def __init__(self, problem: Problem, gap: float) -> None:
        require_few_images(problem.mesh.axes, problem.periods, _MOST_IMAGES)
        axes = [problem.mesh.axis(name) for name in Sheet(problem).names]
        self._starts, self._extents = np.array([(axis.ends[0], axis.extent) for axis in axes]).T
        self._periods = self._extents * [axis.name in problem.boundary.periodic for axis in axes]
        self._offset, self._gap = problem.shear_offset, gap
        self._columns = [
            (n * self._periods[0], n * self._offset + self._periods[1] * self._rows(n))
            for n in self._turns(0, 0.0)
        ]
        self.near = np.array([(x, y) for x, ys in self._columns for y in ys])

    def _turns(self, axis: int, shift: float) -> Floats:
        """Return the numbers of the near images along an axis, in a row that is displaced."""
        if not (period := self._periods[axis]):
            return np.zeros(1)
        reach, shift = 1 + self._gap / period, shift / period
        return np.arange(math.floor(-reach - shift) + 1, math.ceil(reach - shift), dtype=float)

    def _rows(self, column: float) -> Floats:
        return self._turns(1, column * self._offset)

    def wrapped(self, targets: Floats) -> Floats:
        """Return a copy of some rows, whose first two columns are moved into the domain."""
        targets = targets.copy()
        for axis in np.flatnonzero(self._periods):
            turns = np.floor((targets[:, axis] - self._starts[axis]) / self._periods[axis])
            targets[:, axis] -= turns * self._periods[axis]
            if axis == 0:
                targets[:, 1] -= turns * self._offset
        return targets

    def far_field(
        self,
        proxies: Proxies,
        targets: Floats,
        quantity: Quantity,
        accuracy: float,
        spread: Spread | None = None,
    ) -> Floats:
        """Return the far images' field at `wrapped` targets, as [target, component]."""
        apart = np.abs(targets[:, :2, None] - proxies.nodes).max(axis=2) + np.abs(self.near).max(0)
        squares = proxies.variances.max() + targets[:, 3] + targets[:, 4]
        reaches = np.hypot(np.hypot(*apart.T), targets[:, 2]) + _REACH_IN_HEIGHT * np.sqrt(squares)
        # The wide Gaussians that a distant target needs would take digits from a near one.
        classes = np.ceil(np.log2(reaches / self._gap) / 3)
        result = np.empty((len(targets), quantity.components))
        for number in np.unique(classes):
            some = classes == number
            own = spread and spread._replace(halves=spread.halves[some])
            reach = self._gap * 8**number
            result[some] = self._within(reach, proxies, targets[some], quantity, accuracy, own)
        return result

    def _within(
        self,
        reach: float,
        proxies: Proxies,
        targets: Floats,
        quantity: Quantity,
        accuracy: float,
        spread: Spread | None,
    ) -> Floats:
        variances = proxies.variances + targets[:, 3:4]
        heights, softenings = targets[:, 2:3], targets[:, 4:5]
        orders = [(index.count(0), index.count(1)) for index in quantity.indices]
        periods, result = self._periods[self._periods > 0].tolist(), 0.0
        for own, in_plane in ((periods, self._of_all), ([], self._of_near)):
            rates, weights = summed_kernel(self._gap, reach, own, 0, accuracy)
            sums = in_plane(_Factors(proxies, targets, spread, rates), orders)
            weights = weights * (1 if own else -1) * (1 if quantity.derivatives else -1)
            result = result + np.array(
                [
                    np.einsum(
                        "g,gtl,gtl->t",
                        weights,
                        vertical_means(
                            rates[:, None, None], variances, heights, softenings, index.count(2)
                        ),
                        values,
                    )
                    for index, values in zip(quantity.indices, sums, strict=True)
                ]
            )
        return np.transpose(result)

    def _of_near(self, factors: "_Factors", orders: Orders) -> Floats:
        columns = (factors.products(orders, [np.array([x]), ys], (0, 0)) for x, ys in self._columns)
        return functools.reduce(np.add, columns)

    def _of_all(self, factors: "_Factors", orders: Orders) -> Floats:
        if not self._periods.all():
            return factors.products(orders, [np.zeros(1)] * 2, tuple(self._periods))
        # The wavenumbers of half the plane, which a shear tilts.
        most = 2 * factors.rates.max() * math.sqrt(math.log(1e17))
        counts = np.ceil(most * self._periods / math.tau).astype(int)
        turns, rows = np.mgrid[-counts[0] - 1 : counts[0] + 2, : counts[1] + 1].reshape(2, -1)
        tilts = rows * self._offset / self._periods[1]
        waves = (
            math.tau * np.array([turns - (tilts - np.rint(tilts)), rows]) / self._periods[:, None]
        )
        is_kept = np.hypot(*waves) <= most
        return factors.waves(orders, waves[:, is_kept], 1 + (rows[is_kept] > 0))


class _Factors:
    """Sums in the plane from some proxies to some targets, as [order, Gaussian, target, layer]."""

    def __init__(
        self, proxies: Proxies, targets: Floats, spread: Spread | None, rates: Floats
    ) -> None:
        self._proxies, self.rates = proxies, rates
        halves, rules = spread or (np.zeros((len(targets), 2)), np.tile([[0.0], [1]], (2, 1, 1)))
        # On a mesh, few targets differ along an axis.
        found = [
            np.unique(targets[:, axis] + 1j * halves[:, axis], return_inverse=True)
            for axis in range(2)
        ]
        self._which = [which for _, which in found]
        self._places = [
            own.real[:, None] + own.imag[:, None] * rule[0]
            for (own, _), rule in zip(found, rules, strict=True)
        ]
        self._weights = rules[:, 1]

    def products(self, orders: Orders, moves: list[Floats], periods: tuple[float, ...]) -> Floats:
        """Sum over each combination of the proxies' `moves` along the two axes, and any periods."""

        @functools.cache
        def along(axis: int, derivatives: int) -> Floats:
            nodes = np.add.outer(self._proxies.nodes[axis], moves[axis])
            offsets = nodes[..., None] - self._places[axis][:, None, None]
            means = interval_means(offsets, 0.0, self.rates, periods[axis], derivatives=derivatives)
            return means.sum(axis=3) @ self._weights[axis]

        @functools.cache
        def across_first(derivatives: int) -> Floats:
            return np.tensordot(along(0, derivatives), self._proxies.masses, (2, 1))

        first, second = self._which
        return np.array(
            [
                np.einsum("gtlj,gtj->gtl", across_first(a)[:, first], along(1, b)[:, second])
                for a, b in orders
            ]
        )

    def waves(self, orders: Orders, waves: Floats, counts: Ints) -> Floats:
        """Sum over all images along both axes, by the [axis, wave] that each `counts` so often."""
        sources = np.exp(-1j * waves[..., None] * self._proxies.nodes[:, None])
        terms = np.einsum("ki,lij,kj->lk", sources[0], self._proxies.masses, sources[1]) * counts
        for own, places, which, weights in zip(
            waves, self._places, self._which, self._weights, strict=True
        ):
            terms = terms * (np.exp(1j * own[:, None] * places[:, None]) @ weights)[which, None]
        # A rate of 0 keeps the mean alone.
        squares = (waves**2).sum(axis=0)
        widths = 4 * np.maximum(self.rates**2, 1e-6 * squares[squares > 0].min(initial=1e100))
        sizes = np.exp(-squares / widths[:, None])
        slopes = [(terms * (1j * waves[0]) ** a * (1j * waves[1]) ** b).real for a, b in orders]
        return np.array([np.tensordot(sizes, own, (1, 2)) for own in slopes])
