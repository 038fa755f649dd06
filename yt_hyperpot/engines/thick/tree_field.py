"""The field of any thick sheet and its images, from a tree over its cells."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import POTENTIAL, Quantity
from ...runtime.threads import Pool, slices
from ..numerics.cell_averages import Readings
from ..tightening import within_tolerance
from .cell_tree import LEAST_GAP, CellTree
from .far_images import Lattice, Proxies, Spread
from .rectangles import gauss_rules, pair_readings, rule_scales
from .sheet import Sheet, accuracy_for, kernel_rules

_TARGETS_PER_TASK, _DIRECT_PAIRS_PER_TASK = 512, 2**18
# A Gauss rule averages the field of the boxes that are this many of a cell's widths from it.
_WIDTHS_APART = 2.0
_NEAR_CELLS_EXPECTED = 300


class TreeField:
    """The field of some cells, to one problem's tolerance. It pickles, and threads may share it.

    Parameters
    ----------
    problem : Problem
        Gives the geometry, the images and the tolerance.
    cells, densities : array
        All the cells as rows of sources, and their surface densities.
    pool : Pool or None
        The threads of the set-up. None, which needs open space, sums the cells one by one.
    """

    def __init__(
        self, problem: Problem, cells: Floats, densities: Floats, pool: Pool | None
    ) -> None:
        self.accuracy = accuracy_for(problem)
        self._tree = CellTree(
            problem.mesh.geometry.is_curved, cells, densities, self.accuracy, pool
        )
        self._per_task = _TARGETS_PER_TASK if pool else _DIRECT_PAIRS_PER_TASK // len(cells)
        self._lattice, self._images = None, np.zeros((1, 2))
        if problem.boundary.periodic:
            widest = (cells[:, 1:4:2] - cells[:, 0:4:2]).max()
            gap = max(self._tree.shapes[0, LEAST_GAP], _WIDTHS_APART * widest, max(problem.periods))
            self._lattice = Lattice(problem, gap)
            self._images = self._lattice.near

    def at(self, targets: Floats, quantity: Quantity) -> tuple[Floats, Floats]:
        """Return the field as [target, component], and the size of the terms in each.

        Its components are along the sheet's two Cartesian axes and its normal.
        """
        targets = self._lattice.wrapped(targets) if self._lattice else targets
        values, sizes = np.empty((len(targets), quantity.components)), np.empty(len(targets))
        rules = kernel_rules(self.accuracy, quantity.derivatives)
        self._tree.compiled.sum_at(rules, targets, self._images, values, sizes)
        if self._lattice:
            values += self._far_images(self._lattice, targets, quantity, None)
        return values, sizes

    def over(self, targets: Floats, spreads: Floats, readings: Readings) -> Floats:
        """Return a reading of ψ over rectangles of the mesh, whose half-widths are `spreads`."""
        tree, rules = self._tree, kernel_rules(self.accuracy, 0)
        count = math.ceil(1 - math.log(self.accuracy) / (2 * math.asinh(2 * _WIDTHS_APART)))
        spread = Spread(np.ascontiguousarray(spreads), gauss_rules(readings, count))
        values, room = np.empty(len(targets)), 0
        needed = _NEAR_CELLS_EXPECTED * len(targets)
        while needed > room:
            room, pairs = needed, np.empty((needed, 3), np.int64)
            needed = tree.compiled.sum_over(
                rules, targets, *spread, _WIDTHS_APART, self._images, values, pairs
            )
        if self._lattice:
            values += self._far_images(self._lattice, targets, POTENTIAL, spread)[:, 0]
        owners, cells, images = pairs[:needed].T
        moved = targets[owners]
        moved[:, :2] -= self._images[images]
        near = pair_readings(readings, tree.cells[cells], moved, spreads[owners], self.accuracy)
        values *= rule_scales(readings, spreads)
        return values + np.bincount(owners, near * tree.densities[cells], len(targets))

    def in_tasks(self, work: Callable[[slice], Floats], count: int, pool: Pool) -> Floats:
        """Join the results of `work` on runs of so many targets, along their first axis."""
        results: dict[int, Floats] = {}

        def task(part: slice) -> None:
            results[part.start] = work(part)

        pool.run(task, slices(count, self._per_task), 1)
        return np.concatenate([results[start] for start in sorted(results)])

    def _far_images(
        self, lattice: Lattice, targets: Floats, quantity: Quantity, spread: Spread | None
    ) -> Floats:
        proxies = (Proxies(*self._tree.proxies(box)) for box in self._tree.widest_boxes())
        fields = [
            lattice.far_field(own, targets, quantity, self.accuracy, spread) for own in proxies
        ]
        return np.sum(fields, axis=0)


def fitted_field(
    problem: Problem,
    execution: Execution,
    density: np.ndarray,
    quantities: Sequence[Quantity],
    sample: Callable[[Floats, Floats], Floats],
    is_direct: bool = False,
) -> TreeField:
    """Return a density's field, as accurate as its terms' cancellation at some targets requires.

    `sample` takes all the cells and their densities, and gives those targets. Where MPI ranks
    divide the cells, each gets all of them.
    """
    gather, pool = execution.cell_owners.gather, execution.reporting_to(None).pool
    cells = np.vstack(gather(Sheet(problem).cells()))
    densities = np.concatenate(gather(np.asarray(density, float).ravel()))
    targets = sample(cells, densities)
    fields: dict[float, TreeField] = {}
    for quantity in quantities:

        def attempt(tried: Problem, _: Execution, own: Quantity = quantity) -> tuple[Floats, float]:
            # The tightest tree so far serves any looser attempt.
            if tried.tolerance < min(fields, default=math.inf):
                fields.clear()
                fields[tried.tolerance] = TreeField(
                    tried, cells, densities, None if is_direct else pool
                )
            field = fields[min(fields)]
            values, sizes = field.at(targets, own)
            return values, field.accuracy * float(sizes.max())

        within_tolerance(attempt, problem, Execution(pool), quantity)
    return fields[min(fields)]
