"""Prepare the field of a Cartesian mesh, so that a point costs only the cells near it."""

import threading
from collections.abc import Sequence

import numpy as np

from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ....runtime.threads import Pool
from ...protocol import EvaluatorEngine, PreparedField
from ...rounding import check_digits
from ...tightening import cannot_cancel, largest_size, within_tolerance
from .box_tree import BoxTree
from .density_blocks import blocks_of

# The largest values are sought in this many cells, at these fractions of their widths from their
# centres. Symmetry could make a field vanish at the centres themselves.
_SAMPLED_CELLS, _OFF_CENTRE = 128, (0.41, -0.33, 0.23)


class CartesianEvaluatorEngine(EvaluatorEngine):
    """The field of any Cartesian mesh throughout space, in time and memory linear in the cells."""

    options = frozenset({"periodic", "infinite", "shear"})

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return not problem.mesh.geometry.is_curved

    def prepare(self, density: np.ndarray) -> PreparedField:
        problem, samples = self.problem, _samples(self.problem, density)
        field = _Field(problem, self.execution, density, samples)
        if not field.may_cancel:
            return field
        for quantity in (POTENTIAL, ACCELERATION):
            values = field.evaluate(samples, quantity)
            check_digits(problem, self.execution, density, values, quantity)
        return field


class _Field:
    """One tree for ψ and g, and one for the tidal tensor, which is larger and waits for its use."""

    def __init__(
        self, problem: Problem, execution: Execution, density: np.ndarray, samples: Floats
    ) -> None:
        self._problem, self._pool = problem, Pool(execution.pool.workers)
        self._sources = blocks_of(problem, execution, density)
        self.may_cancel = not cannot_cancel(problem, execution, density)
        self._samples = samples
        self._forces = self._tree([POTENTIAL, ACCELERATION])
        self._tides: BoxTree | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        derivatives = quantity.derivatives
        tree = self._forces if derivatives < 2 else self._tides or self._prepare_tides()
        return tree.compiled.evaluate(positions, derivatives)

    def _prepare_tides(self) -> BoxTree:
        with self._lock:
            if self._tides is None:
                self._tides = self._tree([TIDAL_TENSOR])
            return self._tides

    def _tree(self, quantities: Sequence[Quantity]) -> BoxTree:
        """Return the first tree whose errors are small enough beside its own largest values."""
        trees: list[BoxTree] = []

        def attempt(problem: Problem, execution: Execution) -> tuple[Floats, float]:
            trees.clear()
            tree = BoxTree(problem, self._sources, quantities, self.may_cancel, execution.pool)
            trees.append(tree)
            if not self.may_cancel:
                return np.ones(1), 0
            sampled = [tree.compiled.evaluate(self._samples, own.derivatives) for own in quantities]
            largest = np.maximum(list(map(largest_size, sampled)), tree.scales) + 1e-200
            errors = tree.errors / largest / [own.tolerance_factor for own in quantities]
            # The worst of them, as the error of a potential whose largest value is 1.
            return np.ones(1), float(errors.max())

        within_tolerance(attempt, self._problem, Execution(self._pool), POTENTIAL)
        return trees[0]


def _samples(problem: Problem, density: np.ndarray) -> Floats:
    """Return positions in the cells of extreme density, and in others all over the mesh."""
    mesh = problem.mesh
    # A round stride would keep to one line of the mesh.
    stride = 1 + int(mesh.size / (_SAMPLED_CELLS * (1 + 5**0.5) / 2))
    extremes = int(density.argmin()), int(density.argmax())
    parts = [slice(0, None, stride), *(slice(cell, cell + 1) for cell in extremes)]
    return np.vstack(
        [
            mesh.tabulate(lambda axis: axis.centres, part)
            + mesh.tabulate(lambda axis: axis.widths, part) * _OFF_CENTRE
            for part in parts
        ]
    )
