"""Plan and apply a sum of Kronecker products between two sparse sets of blocks.

A block is a product of one group per axis, stored in C order. The three axes are swept in turn,
and neighbouring targets share the partial sums.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ..._compiled.cartesian import kronecker, patterns
from ..._typing import Floats, Ints
from ...runtime.memory import aligned
from ...runtime.threads import Pool, by_cost

_PRODUCTS_PER_TASK = 1e8
# Fewer take less time than starting a thread.
_FEWEST_PRODUCTS = 2e6
# In single precision, entries below this part of the largest are dropped. sweeps.h relies on it.
_LEAST_FLOAT = 2.0**-48

AtOnce = Literal[1, 2, 4]
"""How many terms the loops take at once, which fills the vectors where blocks are small. Four are
taken in single precision."""


class Blocks(NamedTuple):
    """Small dense blocks in one flat array. A group is the run of a block along one axis."""

    groups: Ints
    """Each block's group, a row per axis."""
    places: Ints
    """Where each block starts in its array."""
    sizes: Sequence[Ints]
    """The size of every group, for each axis."""

    def subset(self, chosen: np.ndarray) -> "Blocks":
        return self._replace(groups=self.groups[:, chosen], places=self.places[chosen])

    def volumes(self) -> Ints:
        rows = zip(self.sizes, self.groups, strict=True)
        return np.prod([sizes[row] for sizes, row in rows], axis=0)

    def among(self, groups: Sequence[Ints]) -> "Blocks":
        """Keep the blocks whose group along each axis is one of `groups`."""
        is_kept = np.ones(len(self.places), bool)
        for row, sizes, allowed in zip(self.groups, self.sizes, groups, strict=True):
            is_kept &= (np.bincount(allowed, minlength=len(sizes)) > 0)[row]
        return self if is_kept.all() else self.subset(is_kept)

    def in_three_axes(self) -> "Blocks":
        missing = 3 - len(self.sizes)
        groups = np.vstack([self.groups, np.zeros((missing, len(self.places)), np.intc)])
        return Blocks(groups, self.places, [*self.sizes, *[np.ones(1, np.intc)] * missing])


class Factor(NamedTuple):
    """The pattern of one axis's block-sparse matrix: pairs of groups, and each one's matrix."""

    target: Ints
    source: Ints
    matrix: Ints


class Stage:
    """One axis's sweep, with its matrices."""

    def __init__(self, table: tuple[Ints, Ints], starts: Ints, matrices: Floats) -> None:
        self._table, self.terms, self._columns = table, matrices.shape[1], matrices.shape[3]
        self._matrices, reach = _padded(matrices), _reach(matrices)
        sweep = kronecker.Sweep(*table, self._matrices, reach)
        self._sweeps = {1: (sweep, 1.0)}
        self.work = np.empty(len(starts) - 1)
        """The multiplications in each plane."""
        sweep.count_work(starts, np.diff(reach).sum(axis=(1, 2), dtype=np.int64), self.work)

    def bundled(self, at_once: AtOnce) -> tuple[kronecker.Sweep, float]:
        """Return the sweep with some terms in each entry, and what they are divided by."""
        if at_once not in self._sweeps:
            terms, scale = self._matrices[..., : self._columns], 1.0
            if at_once == 4:
                scale = math.ldexp(1, math.frexp(np.abs(terms).max())[1])
                terms = (terms / scale * (np.abs(terms) >= _LEAST_FLOAT * scale)).astype(np.float32)
            count, _, rows, columns = terms.shape
            bundles = np.zeros(
                (count, -(-self.terms // at_once), rows, columns, at_once), terms.dtype
            )
            for place in range(at_once):
                own = terms[:, place::at_once]
                bundles[:, : own.shape[1], ..., place] = own
            bundles = bundles.reshape(count, -1, rows, columns * at_once)
            sweep = kronecker.Sweep(*self._table, _padded(bundles.view(float)), _reach(bundles))
            self._sweeps[at_once] = sweep, scale
        return self._sweeps[at_once]


class Pattern:
    """The sparsity of a Kronecker operator: which blocks meet in each sweep, for any matrices.

    A plane is all that has one target group along x; it needs nothing of another plane's.
    """

    def __init__(
        self,
        targets: Blocks,
        sources: Blocks,
        factors: Sequence[Factor],
        locate: Callable[[Ints], Ints] = np.asarray,
    ) -> None:
        """`locate` turns the `places` of those sources that are reached into their true ones."""
        factors = [*factors, *[Factor(*np.zeros((3, 1), np.intc))] * 2][:3]
        targets = _sorted(targets.in_three_axes().among([own.target for own in factors]))
        sources = _sorted(sources.in_three_axes().among([own.source for own in factors]))
        self.is_empty = not (len(targets.places) and len(sources.places))
        if self.is_empty:
            return
        connector = _connector(targets, sources, factors)
        counts = connector.counts()
        self.is_empty = not connector.plane_count
        if self.is_empty:
            return
        self._tables = [
            (np.empty((blocks + 1, 4), np.intc), np.empty((links, 2), np.intc))
            for blocks, links in counts
        ]
        self._strips = np.empty((connector.strip_count + 1, 3), np.intc)
        self._planes = np.empty(connector.plane_count + 1, np.intc)
        self._scratch = connector.fill(self._tables, self._strips, self._planes)
        self._most_links = connector.most_links
        self.scratch_bytes = 16 * sum(self._scratch)
        """The most that each thread needs while it applies a plane."""

        is_reached = np.zeros(len(sources.places), bool)
        is_reached[self._tables[0][1][:, 0]] = True
        places = np.zeros(len(sources.places), np.int64)
        places[is_reached] = locate(sources.places[is_reached])
        self._places, self._volumes = places, sources.volumes().astype(np.intc)
        self._targets = targets.places.astype(np.int64)

    def stage(self, axis: int, matrices: Floats) -> Stage:
        """Make one axis's sweep from its matrices.

        `matrices` is [matrix, term, place in the source group, place in the target group].
        """
        return Stage(self._tables[axis], self._strips[self._planes, axis], matrices)

    def add_planes(
        self, stages: Sequence[Stage], part: slice, source: Floats, target: Floats, at_once: AtOnce
    ) -> None:
        """Add some planes of the product of three of this pattern's stages to `target`."""
        sweeps, scales = zip(*(stage.bundled(at_once) for stage in stages), strict=True)
        # A bundle takes two doubles, and only floats need a copy of the sources.
        rooms = [min(at_once, 2) * size for size in self._scratch[:3]]
        rooms.append(self._scratch[3] if at_once == 4 else 0)
        planes = self._planes[part.start : part.stop + 1]
        ends = source, self._places, self._volumes, target, self._targets
        kronecker.apply(
            sweeps, self._strips, planes, *ends, rooms, self._most_links, at_once, math.prod(scales)
        )


class Detour(NamedTuple):
    """The operators that lead to and from one whose blocks lie in arrays of their own."""

    inward: "Kronecker"
    source_size: int
    target_size: int
    outward: "Kronecker"


class Kronecker:
    """The operator Σ X ⊗ Y ⊗ Z: a `Pattern` that is not empty, and a `Stage` for each axis."""

    def __init__(
        self, pattern: Pattern, stages: Sequence[Stage], detour: Detour | None = None
    ) -> None:
        self.pattern, self.stages, self.detour = pattern, list(stages), detour
        for axis in range(len(stages), 3):
            self.stages.append(pattern.stage(axis, np.ones((1, stages[0].terms, 1, 1))))
        work = np.sum([stage.work for stage in self.stages], axis=0)
        self.work = float(work.sum())
        """How many multiplications the operator takes."""
        parts = by_cost(work, min(_PRODUCTS_PER_TASK, max(self.work / 8, _FEWEST_PRODUCTS)))
        self._tasks = [(work[part].sum(), part) for part in parts]

    def scratch_bytes(self, workers: int) -> int:
        """Return the memory that applying this operator takes, beside its source and target."""
        detour = 8 * (self.detour.source_size + self.detour.target_size) if self.detour else 0
        return detour + min(workers, len(self._tasks)) * self.pattern.scratch_bytes

    def with_matrices(self, axis: int, matrices: Floats) -> "Kronecker":
        """Return this operator with other matrices along one axis."""
        stages = list(self.stages)
        stages[axis] = self.pattern.stage(axis, matrices)
        return Kronecker(self.pattern, stages, self.detour)

    def add(self, source: Floats, target: Floats, pool: Pool, share: float = 0) -> None:
        """Apply this operator to `source`, and add the result to `target`."""
        add_at_once([(self, source)], target, pool, share)


def add_at_once(
    terms: Sequence[tuple[Kronecker, Floats]],
    target: Floats,
    pool: Pool,
    share: float = 0,
    at_once: AtOnce = 1,
) -> None:
    """Add operators applied to their sources. No two of them may end on the same block.

    Those that have several terms take `at_once` of them at a time.
    """
    tasks, returns = [], []
    for step, source in terms:
        start, end = source, target
        if detour := step.detour:
            start, end = np.zeros(detour.source_size), np.zeros(detour.target_size)
            detour.inward.add(source, start, pool)
            returns.append((detour.outward, end))
        own = at_once if kronecker.CAN_BUNDLE and step.stages[0].terms > 1 else 1
        tasks += [(cost, step, (part, start, end, own)) for cost, part in step._tasks]
    # With the longest first, the threads finish together.
    tasks.sort(key=lambda task: -task[0])
    threads = (
        pool if sum(task[0] for task in tasks) >= _FEWEST_PRODUCTS else replace(pool, workers=1)
    )
    threads.run(lambda task: task[1].pattern.add_planes(task[1].stages, *task[2]), tasks, share)
    if returns:
        add_at_once(returns, target, pool)


def _sorted(blocks: Blocks) -> Blocks:
    """Sort blocks by their group along x, and then along y."""
    keys = blocks.groups[0].astype(np.int64) * len(blocks.sizes[1]) + blocks.groups[1]
    return blocks if (keys[1:] >= keys[:-1]).all() else blocks.subset(keys.argsort(kind="stable"))


def _connector(targets: Blocks, sources: Blocks, factors: Sequence[Factor]) -> patterns.Connector:
    def starts(groups: Ints, sizes: Ints) -> Ints:
        return np.searchsorted(groups, np.arange(len(sizes) + 1)).astype(np.intc)

    axes = []
    for axis, factor in enumerate(factors):
        order, sizes = np.argsort(factor.target, kind="stable"), targets.sizes[axis]
        arrays = targets.groups[axis], sources.groups[axis], sizes, sources.sizes[axis]
        pairs = starts(factor.target[order], sizes), factor.source[order], factor.matrix[order]
        axes.append([np.ascontiguousarray(own, np.intc) for own in (*arrays, *pairs)])
    source_starts = starts(sources.groups[0], sources.sizes[0])
    in_planes = np.bincount(factors[0].target, np.diff(source_starts)[factors[0].source])
    return patterns.Connector(axes, source_starts, int(in_planes.max()))


def _padded(matrices: Floats) -> Floats:
    """Copy some matrices into rows of whole vectors."""
    columns = matrices.shape[3]
    padded = aligned(*matrices.shape[:3], columns + -columns % kronecker.VECTOR)
    padded[..., :columns], padded[..., columns:] = matrices, 0
    return padded


def _reach(matrices: np.ndarray) -> Ints:
    """Find each matrix's range of rows that are not zero."""
    is_used = np.asarray(matrices.any(axis=3))
    last = (is_used.shape[2] - is_used[..., ::-1].argmax(axis=2)) * is_used.any(axis=2)
    return np.ascontiguousarray(np.stack([is_used.argmax(axis=2), last], axis=2), np.intc)
