"""Prepare the field of a Cartesian mesh, so that a point costs only the cells near it."""

import math
import threading

import numpy as np

from ...._compiled.cartesian import prepared as compiled
from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ....runtime.costs import Cost, for_tolerance
from ....runtime.memory import naming_shortage
from ....runtime.threads import Pool
from ...protocol import EvaluatorEngine, PreparedField
from ...rounding import check_digits
from ...tightening import cannot_cancel, largest_size, within_tolerance
from .box_tree import BoxTree, Cells

# The largest values are sought in this many cells, at these fractions of their widths from their
# centres. Symmetry could make a field vanish at the centres themselves.
_SAMPLED_CELLS, _OFF_CENTRE = 128, (0.41, -0.33, 0.23)
# So many are tried first, and are usually enough.
_FIRST_SAMPLES = 6
# A tolerance this many times smaller costs less than that search.
_CHEAP_TIGHTENING = 8
# One tree serves ψ and g. The tensor's is larger, and waits for its use.
_FORCES, _TIDES = (POTENTIAL, ACCELERATION), (TIDAL_TENSOR,)


class CartesianEvaluatorEngine(EvaluatorEngine):
    """The field of any Cartesian mesh throughout space, in time and memory linear in the cells."""

    options = frozenset({"periodic", "infinite", "shear"})

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return not problem.mesh.geometry.is_curved

    @classmethod
    def cost(cls, problem: Problem, execution: Execution) -> Cost:
        """Count the density's blocks. The levels are made and checked as points need them."""
        return Cost(12.0 * problem.mesh.size, 5e-7 * problem.mesh.size)

    @classmethod
    def seconds_per_point(cls, problem: Problem) -> float:
        return 1.5e-5 * for_tolerance(problem.tolerance, 2)

    def prepare(self, density: np.ndarray) -> PreparedField:
        trees = _Trees(self.problem, self.execution, density)
        if trees.may_cancel:
            for quantity, largest in zip(_FORCES, trees.largest_forces(), strict=True):
                check_digits(self.problem, self.execution, density, np.array(largest), quantity)
        return _Field(trees, math.inf)


class _Field:
    """The trees of one density, cut where that suits calls with `count` points."""

    def __init__(self, trees: "_Trees", count: float) -> None:
        self._trees, self._count = trees, count
        self._ready: list[compiled.BoxTree | None] = [None, None]

    def ready_for(self, count: float) -> "_Field":
        """Return the field for calls with so many points. An orbit's is completed at once."""
        field = _Field(self._trees, count)
        if count == math.inf:
            field._tree(0)
        return field

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        derivatives = quantity.derivatives
        tree = self._ready[derivatives // 2] or self._tree(derivatives // 2)
        return tree.evaluate(positions, derivatives)

    def _tree(self, number: int) -> compiled.BoxTree:
        self._ready[number] = tree = self._trees.ready_for((_FORCES, _TIDES)[number], self._count)
        return tree


class _Trees:
    """Makes and keeps the trees of one density. Threads take turns."""

    def __init__(self, problem: Problem, execution: Execution, density: np.ndarray) -> None:
        self._problem, self._pool = problem, Pool(execution.pool.workers)
        self._cells = Cells.of(problem, execution, density)
        self.may_cancel = not cannot_cancel(problem, execution, density)
        self._samples = _samples(problem, density) if self.may_cancel else np.empty((0, 3))
        self._made: dict[tuple[Quantity, ...], BoxTree] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, object]:
        with self._lock:
            made = {key: tree for key, tree in self._made.items() if tree.is_complete}
        return {**vars(self), "_made": made, "_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def largest_forces(self) -> Floats:
        """Start the first tree, and return its lower bounds on the largest |ψ| and |g|."""
        self._made[_FORCES] = tree = self._accurate_tree(_FORCES)
        return tree.scales

    def ready_for(self, quantities: tuple[Quantity, ...], count: float) -> compiled.BoxTree:
        with self._lock, naming_shortage("A prepared field"):
            # A tree that is interrupted halfway through a level is not kept.
            tree = self._made.pop(quantities, None) or self._accurate_tree(quantities)
            ready = tree.ready_for(count)
            self._made[quantities] = tree
            return ready

    def _accurate_tree(self, quantities: tuple[Quantity, ...]) -> BoxTree:
        """Return the first tree whose errors are small enough beside its own largest values.

        Its widest boxes show that, so only they are ever made twice.
        """
        trees: list[BoxTree] = []
        tolerance, factors = self._problem.tolerance, [own.tolerance_factor for own in quantities]
        common = self._cells, quantities, self.may_cancel, tolerance, self._pool

        def worst_error(tree: BoxTree) -> float:
            """What cancellation may leave, as the error of a potential whose largest value is 1."""
            errors = tree.ladder.worst_errors(0 * tree.scales, 0) / (tree.scales + 1e-200)
            # The errors beside the scales have the other half of the tolerance.
            return 2 * float((errors / factors).max())

        def attempt(problem: Problem, execution: Execution) -> tuple[Floats, float]:
            trees[:] = [tree := BoxTree(problem, *common)]
            if not self.may_cancel:
                return np.ones(1), 0
            tree.find_scales()
            error = worst_error(tree)
            for samples in np.split(self._samples, [_FIRST_SAMPLES]):
                if error > _CHEAP_TIGHTENING * problem.tolerance:
                    widest = tree.ready_for(1)
                    sampled = [widest.evaluate(samples, own.derivatives) for own in quantities]
                    tree.scales = np.maximum(list(map(largest_size, sampled)), tree.scales)
                    error = worst_error(tree)
            return np.ones(1), error

        within_tolerance(attempt, self._problem, Execution(self._pool), POTENTIAL)
        return trees[0]


def _samples(problem: Problem, density: np.ndarray) -> Floats:
    """Return positions in the cells of extreme density, and in others all over the mesh."""
    mesh = problem.mesh
    # A round stride would keep to one line of the mesh.
    stride = 1 + int(mesh.size / (_SAMPLED_CELLS * (1 + 5**0.5) / 2))
    extremes = int(density.argmin()), int(density.argmax())
    parts = [*(slice(cell, cell + 1) for cell in extremes), slice(0, None, stride)]
    return np.vstack(
        [
            mesh.tabulate(lambda axis: axis.centres, part)
            + mesh.tabulate(lambda axis: axis.widths, part) * _OFF_CENTRE
            for part in parts
        ]
    )
