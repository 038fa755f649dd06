"""The gravity of some point masses on each other and on other points, in code units with G = 1."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._typing import Floats
from ...cache import cached_sum
from ...core.options import Options
from ...core.quantities import Quantity
from ...engines.masses_on_meshes.images import Masses
from ...engines.particles import MassTree
from ...engines.protocol import PreparedField
from ...mesh.partition import divide_points
from ...runtime.communicator import SERIAL, Communicator


def as_periods(lengths: Floats) -> tuple[float, float, float]:
    """Return three periods in the form that the engines take."""
    x, y, z = map(float, lengths)
    return x, y, z


class Body:
    """Point masses under one boundary. Results have the shape [component, point].

    `periods` are 0 along an open axis. Of the `options`, the tolerance, the workers and the cache
    are used.
    """

    def __init__(self, masses: Masses, periods: Floats, options: Options) -> None:
        self.masses, self.periods, self._options = masses, periods, options
        self._pool = options.execution().pool

    def at_masses(self, quantity: Quantity, comm: Communicator = SERIAL) -> Floats:
        """Return the field at each mass, of the others and of all periodic images."""
        count = len(self.masses.masses)
        return self._cached(quantity, count, (), lambda: self._tree.at_masses(quantity, comm), comm)

    def at_particles(
        self, others: Masses, quantity: Quantity, comm: Communicator = SERIAL
    ) -> Floats:
        """Return the field at particles that are not among the masses, with their own softening."""

        def solve() -> Floats:
            return divide_points(
                comm,
                others.positions,
                lambda own: self.at(others.positions[own], quantity, others.softenings[own]),
            )

        targets = others.positions, others.softenings
        return self._cached(quantity, len(others.masses), targets, solve, comm)

    def at(self, points: Floats, quantity: Quantity, softenings: Floats | None = None) -> Floats:
        """Return the field at massless points, which may have softenings of their own."""
        if not (len(points) and len(self.masses.masses)):
            return np.zeros((quantity.components, len(points)))
        values = self._tree.at_given(np.ascontiguousarray(points), quantity, softenings)
        return values.reshape(-1, len(points))

    def prepared(self) -> PreparedField:
        """Return the field in a form that makes single points cheap. It is made once and kept."""
        return self._tree.prepared()

    @cached_property
    def _tree(self) -> MassTree:
        positions, weights, softenings = map(np.ascontiguousarray, self.masses)
        return MassTree(
            positions,
            weights,
            softenings,
            as_periods(self.periods),
            self._options.tolerance,
            self._pool,
        )

    def _cached(
        self,
        quantity: Quantity,
        count: int,
        targets: Sequence[Floats],
        solve: Callable[[], Floats],
        comm: Communicator,
    ) -> Floats:
        shape = quantity.components, count
        if not (count and len(self.masses.masses)):
            return np.zeros(shape)
        description = {
            "quantity": quantity.name,
            "periods": [float(period) for period in self.periods],
            "tolerance": float(self._options.tolerance),
        }
        return cached_sum(
            self._options.cache_folder,
            description,
            (*self.masses, *targets),
            shape,
            lambda: solve().reshape(shape),
            replace(self._options.execution(), comm=comm),
        )
