"""Plan and apply a sum of Kronecker products between two sparse sets of blocks.

A block is a product of one group per axis, stored in C order. The three axes are swept in turn,
and neighbouring targets share the partial sums.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._compiled.cartesian import kronecker
from ..._typing import Floats, Ints
from ...mesh.tuple_index import TupleIndex, matches
from ...runtime.memory import aligned
from ...runtime.threads import Pool, by_cost

_PRODUCTS_PER_TASK = 2e7
# Fewer take less time than starting a thread.
_FEWEST_PRODUCTS = 2e6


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


class _Links(NamedTuple):
    """The edges of one sweep, from its input blocks to its output blocks."""

    input: Ints
    output: Ints
    matrix: Ints

    def subset(self, chosen: np.ndarray) -> "_Links":
        return _Links(*(column[chosen] for column in self))


class Stage(NamedTuple):
    """One axis's sweep, with its matrices."""

    sweep: kronecker.Sweep
    terms: int
    work: Floats
    """The multiplications in each plane."""


class Pattern:
    """The sparsity of a Kronecker operator: which blocks meet in each sweep, for any matrices."""

    def __init__(
        self,
        targets: Blocks,
        sources: Blocks,
        factors: Sequence[Factor],
        locate: Callable[[Ints], Ints] = np.asarray,
    ) -> None:
        """`locate` turns the `places` of those sources that are reached into their true ones."""
        factors = [*factors, *[Factor(*np.zeros((3, 1), np.intc))] * 2][:3]
        targets, sources = targets.in_three_axes(), sources.in_three_axes()
        targets = targets.among([factor.target for factor in factors])
        sources = sources.among([factor.source for factor in factors])
        groups, links = _connect(targets.groups, sources.groups, factors)
        self.is_empty = not len(links[2].output)
        self.scratch = self.flags = 1
        self._tables: list[tuple[Ints, Ints, Ints]] = []
        if self.is_empty:
            return

        # A plane is all that has one target group along x; it needs nothing of another plane's.
        plane_groups = np.unique(groups[3][0, links[2].output])
        places, numbers = np.zeros((2, len(sources.places)), np.int64)
        places[links[0].input] = locate(sources.places[links[0].input])
        for axis, (link, own) in enumerate(zip(links, groups[1:], strict=True)):
            used = np.flatnonzero(np.bincount(link.output, minlength=own.shape[1]))
            used = used[np.lexsort(own[::-1, used])]
            rank = np.zeros(own.shape[1], np.int64)
            rank[used] = np.arange(len(used))
            link = link.subset(np.argsort(rank[link.output], kind="stable"))
            counts = np.bincount(rank[link.output])
            sizes = [(targets if a <= axis else sources).sizes[a][own[a, used]] for a in range(3)]
            volumes = np.prod(sizes, axis=0, dtype=np.int64)
            plane = np.searchsorted(plane_groups, own[0, used])
            planes = np.searchsorted(plane, np.arange(len(plane_groups) + 1)).astype(np.int64)

            # Partial sums lie end to end within their plane, with room for a store to spill.
            padded = (volumes // 8 + 2) * 8
            starts = np.cumsum(padded) - padded
            starts -= starts[planes[plane]]
            self.scratch = max(self.scratch, int((starts + padded if axis < 2 else padded).max()))
            self.flags = max(self.flags, int(np.diff(planes).max()))
            blocks = np.zeros((len(used) + 1, 4), np.int64)
            blocks[:-1, 0] = starts if axis < 2 else targets.places[used]
            blocks[:-1, 1], blocks[:-1, 2] = volumes // sizes[axis], sizes[axis]
            blocks[1:, 3] = np.cumsum(counts)
            table = np.stack(
                [numbers[link.input], places[link.input], link.matrix], 1, dtype=np.int64
            )
            self._tables.append((blocks, table, planes))
            places, numbers = starts[rank], rank - planes[plane][rank]

    def stage(self, axis: int, matrices: Floats) -> Stage:
        """Make one axis's sweep from its matrices.

        `matrices` is [matrix, term, place in the source group, place in the target group].
        """
        blocks, table, planes = self._tables[axis]
        packed, reach = _pack(matrices)
        depths = np.add.reduceat(np.diff(reach).sum(axis=(1, 2))[table[:, 2]], blocks[:-1, 3])
        work = np.add.reduceat(depths * blocks[:-1, 1] * blocks[:-1, 2], planes[:-1], dtype=float)
        sweep = kronecker.Sweep(blocks, table, planes, packed, reach, np.diff(blocks[:, 3]).max())
        return Stage(sweep, matrices.shape[1], work)


class Kronecker:
    """The operator Σ X ⊗ Y ⊗ Z: a `Pattern` that is not empty, and a `Stage` for each axis."""

    def __init__(self, pattern: Pattern, stages: Sequence[Stage]) -> None:
        self.pattern, self.stages = pattern, list(stages)
        for axis in range(len(stages), 3):
            self.stages.append(pattern.stage(axis, np.ones((1, stages[0].terms, 1, 1))))
        work = np.sum([stage.work for stage in self.stages], axis=0)
        self.work = float(work.sum())
        """How many multiplications the operator takes."""
        parts = by_cost(work, min(_PRODUCTS_PER_TASK, max(self.work / 8, _FEWEST_PRODUCTS)))
        self._tasks = [(work[part].sum(), part) for part in parts]

    def with_matrices(self, axis: int, matrices: Floats) -> "Kronecker":
        """Return this operator with other matrices along one axis."""
        stages = list(self.stages)
        stages[axis] = self.pattern.stage(axis, matrices)
        return Kronecker(self.pattern, stages)

    def add(self, source: Floats, target: Floats, pool: Pool, share: float = 0) -> None:
        """Apply this operator to `source`, and add the result to `target`."""
        add_at_once([(self, source)], target, pool, share)

    def _add_planes(self, planes: slice, source: Floats, target: Floats) -> None:
        x, y, z = (stage.sweep for stage in self.stages)
        scratch = aligned(2, self.pattern.scratch)
        flags = np.empty((2, self.pattern.flags), np.int8)
        kronecker.apply(x, y, z, planes.start, planes.stop, source, target, scratch, flags)


def add_at_once(
    terms: Sequence[tuple[Kronecker, Floats]], target: Floats, pool: Pool, share: float = 0
) -> None:
    """Add operators applied to their sources. No two of them may end on the same block."""
    tasks = [(cost, step, planes, source) for step, source in terms for cost, planes in step._tasks]
    # With the longest first, the threads finish together.
    tasks.sort(key=lambda task: -task[0])
    if sum(task[0] for task in tasks) < _FEWEST_PRODUCTS:
        pool = replace(pool, workers=1)
    pool.run(lambda task: task[1]._add_planes(task[2], task[3], target), tasks, share)


def _connect(
    targets: Ints, sources: Ints, factors: Sequence[Factor]
) -> tuple[list[Ints], list[_Links]]:
    """Find the blocks before and after each sweep, and the links from sources to targets.

    The search starts from the finer side, where each group has few partners.
    """
    from_sources = sum(len(f.source) / max(len(np.unique(f.source)), 1) for f in factors) < sum(
        len(f.target) / max(len(np.unique(f.target)), 1) for f in factors
    )
    groups, goal = ([sources], targets) if from_sources else ([targets], sources)
    steps = []
    for axis in (0, 1, 2) if from_sources else (2, 1, 0):
        factor = factors[axis]
        here, there = (factor.source, factor.target) if from_sources else factor[:2]
        block, pair = matches(groups[-1][axis], here)
        reached = groups[-1][:, block]
        reached[axis] = there[pair]
        if len(groups) < 3:
            table = TupleIndex(reached)
            groups.append(table.columns)
            steps.append(_Links(block, table.labels, factor.matrix[pair]))
        else:
            groups.append(goal)
            steps.append(_Links(block, TupleIndex(goal).find(reached), factor.matrix[pair]))

    # Drop the paths that end nowhere.
    steps[2] = steps[2].subset(steps[2].output >= 0)
    for step in (1, 0):
        leads_on = np.bincount(steps[step + 1].input, minlength=groups[step + 1].shape[1]) > 0
        steps[step] = steps[step].subset(leads_on[steps[step].output])
    if from_sources:
        return groups, steps
    return groups[::-1], [_Links(s.output, s.input, s.matrix) for s in reversed(steps)]


def _pack(matrices: Floats) -> tuple[Floats, Ints]:
    """Pad the rows to whole vectors, and find the range of rows that are not zero."""
    columns = matrices.shape[3]
    packed = aligned(*matrices.shape[:3], columns + -columns % kronecker.VECTOR)
    packed[..., :columns], packed[..., columns:] = matrices, 0
    is_used = np.asarray(matrices.any(axis=3))
    last = (is_used.shape[2] - is_used[..., ::-1].argmax(axis=2)) * is_used.any(axis=2)
    return packed, np.stack([is_used.argmax(axis=2), last], axis=2, dtype=np.intc)
