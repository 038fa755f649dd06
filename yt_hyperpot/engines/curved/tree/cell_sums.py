"""Sums from one tree of cells at the cells of another, to the digits that a density needs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._typing import Bools, Floats
from ....core.quantities import MEAN_POTENTIAL, Quantity
from ....runtime.memory import require_memory
from ... import error_budget
from ..gauss_rules import gauss_points
from .clusters import Clusters
from .error_limits import ErrorLimits, absolute_masses, local_fields, probes
from .tree_sum import CellTree, Gathered, TreeSum, keeps_kernels

# By the order of the derivative. Within a smooth body, the field is about so many times the lower
# bound of `local_fields`.
_OVER_LOCAL_BOUND = (4, 8)
_BYTES_PER_POINT = 150.0


class FieldSize(NamedTuple):
    """How large a density's field is, which sets the errors allowed in any part of it."""

    largest: float
    """A lower bound on its largest value."""
    sources: Clusters
    masses: Floats
    """The integral of |density| over each box of `sources`."""
    gathered: Gathered | None
    """The density after the upward pass, which further sums from those sources can share."""

    def within(self, targets: Clusters, derivatives: int) -> Floats:
        """Return its size for each box. Cells far from a dense one keep digits of their own."""
        local = local_fields(targets, self.sources, self.masses, derivatives)
        return np.minimum(self.largest, _OVER_LOCAL_BOUND[derivatives] * local)


class CellSums:
    """The sums of `TreeSum` from `sources`, at the centres of `targets` or averaged over them.

    Only `needed` targets must get their sums. Each sum reports so much `progress`.
    """

    def __init__(
        self, sources: CellTree, targets: CellTree, needed: Bools | None, progress: float = 1
    ) -> None:
        self._sources, self._targets, self._needed = sources, targets, needed
        self._progress = progress
        self._kept: dict[Quantity, TreeSum] = {}

    def for_any_density(self, quantity: Quantity) -> TreeSum:
        """Return the sum in which every pair has the tolerance's digits. It is planned once."""
        if quantity not in self._kept:
            targets, needed = self._points(quantity, self._needed)
            self._kept[quantity] = TreeSum(
                self._sources,
                targets,
                quantity.derivatives,
                needed=needed,
                progress=self._progress,
                keeps_kernels=quantity != MEAN_POTENTIAL and keeps_kernels(self._sources.problem),
            )
        return self._kept[quantity]

    def field_size(self, quantity: Quantity, density: np.ndarray) -> FieldSize:
        """Measure the field of the sources' density at a few of the needed targets."""
        cells = self._sources
        targets, needed = self._points(quantity, self._needed)
        values = cells.sorted_density(density.reshape(-1, 1))
        masses = absolute_masses(cells.clusters, values[:, 0])
        if needed is not None:
            if not needed.any():
                return FieldSize(0, cells.clusters, masses, None)
            targets = cells.targets_at(targets.centres[needed[targets.order]])
        few = cells.targets_at(probes(targets, cells.clusters, masses))
        total = TreeSum(cells, few, quantity.derivatives, progress=0)
        gathered = total.gather(values)
        largest = np.hypot.reduce(np.abs(total.of(gathered)), axis=1).max()
        return FieldSize(float(largest), cells.clusters, masses, gathered)

    def __call__(
        self, quantity: Quantity, density: np.ndarray, size: FieldSize | None, chosen: Bools | None
    ) -> Floats:
        """Return [component, target]. Only `chosen` targets must be right, if there are any.

        With the `size` of the whole field, each pair takes only the digits that its mass needs.
        """
        gathered = size.gathered if size and size.sources is self._sources.clusters else None
        values = (
            gathered.density if gathered else self._sources.sorted_density(density.reshape(-1, 1))
        )
        if size is not None:
            errors = size.within(self._points(quantity, None)[0], quantity.derivatives)
            errors *= error_budget.allowed_error(self._sources.problem, quantity)
            masses = absolute_masses(self._sources.clusters, values[:, 0])
            limits = ErrorLimits(masses, errors, error_budget.TREE_CLOSEST_CELL)
            total = self._planned(quantity, self._needed, limits)
        elif chosen is not None:
            total = self._planned(quantity, chosen)
        else:
            total = self.for_any_density(quantity)
        sums = total.of(gathered or total.gather(values))[..., 0].T
        if quantity != MEAN_POTENTIAL:
            return sums
        weights = self._gauss_rule[1]
        return (weights * sums.reshape(weights.shape)).sum(axis=1)[None]

    def _planned(
        self, quantity: Quantity, needed: Bools | None, limits: ErrorLimits | None = None
    ) -> TreeSum:
        targets, needed = self._points(quantity, needed)
        return TreeSum(
            self._sources,
            targets,
            quantity.derivatives,
            needed=needed,
            limits=limits,
            progress=self._progress,
        )

    def _points(self, quantity: Quantity, needed: Bools | None) -> tuple[Clusters, Bools | None]:
        """Return the tree of points that a quantity is summed at, and those of needed cells."""
        if quantity != MEAN_POTENTIAL:
            return self._targets.centres, needed
        points, weights = self._gauss_rule
        return points, None if needed is None else np.repeat(needed, weights.shape[1])

    @cached_property
    def _gauss_rule(self) -> tuple[Clusters, Floats]:
        mesh = self._targets.section
        require_memory(
            _BYTES_PER_POINT * 2 ** len(mesh.axes) * mesh.size,
            f"The mean potential of {mesh.size:,} cells",
            self._targets.execution.comm.on_node,
        )
        points, weights = gauss_points(mesh)
        return self._targets.targets_at(points.reshape(-1, 3)), weights
