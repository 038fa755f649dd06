"""Any curved mesh, by a tree: an interpolated far field, and exact cells nearby."""

import collections
import itertools
import math
import threading
import warnings

import numpy as np

from ..._compiled import curved
from ..._typing import Floats, Ints
from ...mesh import Mesh
from ...mesh.geometry import SPHERICAL
from ..chebyshev import lagrange, node_fractions
from ..direct import PAIR_MARGIN, cell_shape
from ..protocol import Problem
from .azimuth import Rings
from .clusters import Clusters
from .expansions import Expansions

# The gap, in half-widths, from which a box is interpolated.
_LEAST_ROOM = 2.0
_NODE_PAIRS_PER_TASK = 2e7
# Padding rings to this many slots a cell is still quicker than a tree in three dimensions.
_MOST_SLOTS_PER_CELL = 16
_CELLS_THAT_TAKE_MINUTES = 500_000


def _tuning(problem: Problem, section: Mesh) -> tuple[int, int]:
    """The most cells in a leaf, and how many pairs of nodes cost as much as a pair of cells."""
    if len(section.axes) == 1:
        return 12, 4
    if len(section.axes) == 3:
        return 80, 40
    return (40, 4) if len(problem.mesh.axes) == 3 else (30, 12)


def _accuracy(problem: Problem, section: Mesh) -> tuple[float, list[int]]:
    """The exponent of the interpolation error, and the nodes that it takes along each axis."""
    # The factor in front is measured, on densities whose terms cancel. Whole rings cancel best.
    scale = max(problem.tolerance**0.17, 0.1) * (
        3 if problem.mesh.geometry.azimuth in problem.mesh.names else 15
    )
    digits = math.log(scale / problem.tolerance)
    count = max(math.ceil(digits / math.asinh(_LEAST_ROOM)), 3)
    return digits, [count if name in section.names else 1 for name in section.geometry.axes]


def _tree_bytes(problem: Problem, section: Mesh, channels: int) -> float:
    boxes = 4 * section.size / _tuning(problem, section)[0]
    nodes = math.prod(_accuracy(problem, section)[1])
    return section.size * (300 + 40 * channels) + boxes * (16.0 * nodes * channels + 4000)


class _TreeSum:
    """Σ density × ∫ dV/d over the cells of `section`, at their centres, for several channels."""

    def __init__(self, problem: Problem, section: Mesh, rings: Rings | None) -> None:
        self._pool = problem.pool
        lows, widths = section.rows(lambda axis: axis.lower), section.rows(lambda axis: axis.widths)
        leaf_size, cell_cost = _tuning(problem, section)
        self._tree = tree = Clusters(lows, widths, section.geometry is SPHERICAL, leaf_size)
        lows, widths = lows[tree.order], widths[tree.order]
        digits, orders = _accuracy(problem, section)
        most = max(orders)
        needed = None if rings or problem.needed is None else problem.needed.ravel()
        far, near = tree.pairs(digits, most, cell_cost, needed)

        fewer_nodes = np.zeros((most + 1, most, most))
        for count in range(1, most + 1):
            fewer_nodes[count, :count] = lagrange(node_fractions(most), count).T
        self._expansions = Expansions(tree, lows, widths, orders, problem.pool)
        self._interactions = curved.Interactions(
            cell_shape(problem.mesh),
            None if rings is None else rings.kernel(),
            PAIR_MARGIN * problem.tolerance,
            lows,
            widths,
            tree.sources,
            tree.targets,
            tree.members,
            tree.largest_leaf,
            orders,
            fewer_nodes,
        )
        weight = 4.0 * (1 if rings is None else rings.modes * problem.wedges)
        counts = np.diff(tree.members)[:, 0].astype(float)
        targets = np.where(far[:, 2], far[:, 2:5].prod(axis=1), counts[far[:, 0]])
        far_work = weight * targets * far[:, 5:].prod(axis=1)
        # The nearest pairs are far dearer than most, the more so in three dimensions.
        dearness = (digits / 8) ** len(section.axes) * (4 if len(section.axes) == 3 else 1)
        near_work = weight * cell_cost * max(dearness, 1) * counts[near].prod(axis=1)
        self._far, self._near = _rounds(far, far_work), _rounds(near, near_work)
        self._far_share = far_work.sum() / (far_work.sum() + near_work.sum())

    def __call__(self, density: Floats) -> Floats:
        order, interactions = self._tree.order, self._interactions
        density = np.ascontiguousarray(density[order], float)
        moments = self._expansions.upward(density)
        expansions, sums = np.zeros_like(moments), np.zeros_like(density)
        flat_moments, flat_expansions = (n.reshape(len(n), -1) for n in (moments, expansions))
        memos: dict[int, curved.Memo] = collections.defaultdict(curved.Memo)

        def add_far(pairs: Ints) -> None:
            interactions.add_far(pairs, flat_moments, flat_expansions, sums)

        def add_near(pairs: Ints) -> None:
            interactions.add_near(pairs, density, sums, memos[threading.get_ident()])

        for rounds, share, add in (
            (self._far, self._far_share, add_far),
            (self._near, 1 - self._far_share, add_near),
        ):
            for tasks in rounds:
                self._pool.run(add, tasks, share * len(tasks) / sum(map(len, rounds)))
        self._expansions.downward(expansions, sums)
        density[order] = sums
        return density


def _rounds(pairs: Ints, work: Floats) -> list[list[Ints]]:
    """Cut pairs, sorted by target, into short tasks. No two in one round share a target."""
    limit = min(_NODE_PAIRS_PER_TASK, max(work.sum() / 16, 1e6))
    before = np.cumsum(work) - work
    # A target with more than a task's work spills into later rounds.
    turn = (before - before[np.searchsorted(pairs[:, 0], pairs[:, 0])]) // (4 * limit)
    rounds = []
    for number in np.unique(turn):
        own, cost = pairs[turn == number], work[turn == number]
        task = ((np.cumsum(cost) - cost) // limit)[np.searchsorted(own[:, 0], own[:, 0])]
        bounds = [0, *(np.flatnonzero(np.diff(task)) + 1).tolist(), len(own)]
        rounds.append([own[start:stop] for start, stop in itertools.pairwise(bounds)])
    return rounds


class TreeEngine:
    """A tree over all of the mesh's axes."""

    def __init__(self, problem: Problem) -> None:
        if len(problem.mesh.axes) == 3 and problem.mesh.size > _CELLS_THAT_TAKE_MINUTES:
            warnings.warn(
                f"The azimuth of these {problem.mesh.size:,} cells is stretched, or refined deeply "
                "in a small patch, so the solve takes minutes for each million cells. A looser "
                "tolerance is several times quicker.",
                stacklevel=2,
            )
        self._sum = _TreeSum(problem, problem.mesh, None)

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        return _tree_bytes(problem, problem.mesh, 1)

    def potential(self, density: np.ndarray) -> Floats:
        return -self._sum(density.reshape(-1, 1)).reshape(density.shape)


class AzimuthalTreeEngine:
    """An FFT in azimuth, and a tree in the meridional plane for all modes at once."""

    def __init__(self, problem: Problem) -> None:
        self._pool, self._rings = problem.pool, Rings(problem)
        self._sum = _TreeSum(problem, self._rings.section, self._rings)

    @staticmethod
    def suits(problem: Problem) -> bool:
        if not Rings.exist_in(problem.mesh):
            return False
        rings = Rings(problem)
        return rings.section.size * rings.slots <= _MOST_SLOTS_PER_CELL * problem.mesh.size

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        rings = Rings(problem)
        return _tree_bytes(problem, rings.section, 2 * rings.modes)

    def potential(self, density: np.ndarray) -> Floats:
        modes = self._rings.to_modes(density, self._pool)
        sums = self._sum(modes.reshape(len(modes), -1))
        return self._rings.from_modes(-sums.reshape(modes.shape), self._pool)
