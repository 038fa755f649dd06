"""A fast multipole method in which every step is a sparse sum of Kronecker products.

Two cells interact through the nodes of their boxes at the depth where those first cease to be
neighbours, and directly if they never do. Both kernels are sums of Gaussians.

Each rank carries its own cells' mass up the tree. One exchange then completes the masses of the
sources that it needs, and it sums those for its own boxes and cells.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._typing import Bools, Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import MEAN_POTENTIAL, POTENTIAL, Quantity
from ....runtime.memory import require_memory
from ....runtime.threads import slices
from ... import error_budget
from ...mean_density import inert_density
from ...numerics.cell_averages import Readings
from ...numerics.gaussian_fits import core_correction, fitted_kernel
from ...numerics.gaussian_sums import GaussianSum, nearest_for_means, summed_kernel
from ...numerics.kronecker import Blocks, Kronecker, add_at_once
from . import groups
from .boxes import Pairs
from .errors import Errors, source_errors, target_error
from .groups import Reading
from .links import Link, Rule, downward_rule, gaussian_rule, probe_rule, upward_rule
from .tree import BlockSet, Tree

_CELLS_PER_TASK = 2**17


class _Step(NamedTuple):
    """One operator of a pass. A nested one goes up or down the tree, and any other across it."""

    operator: Kronecker
    target: int
    """A label that two steps share if they may end on the same block."""
    is_nested: bool

    @classmethod
    def of(cls, link: Link, reading: Reading = "centre") -> "_Step":
        return cls(link.operator(reading), link.target, link.is_nested)


def _side_by_side(steps: Iterable[_Step]) -> Iterator[list[_Step]]:
    """Yield rounds of steps with different targets, so that threads seldom wait."""
    queues = defaultdict(list)
    for step in steps:
        queues[step.target].append(step)
    return (list(filter(None, row)) for row in itertools.zip_longest(*queues.values()))


class Passes:
    """The operators of the method, with the orders that suit ordinary densities."""

    def __init__(self, problem: Problem, execution: Execution) -> None:
        self._problem, self._execution = problem, execution
        self._tree = tree = Tree(problem, execution)
        require_memory(
            20.0 * tree.storage.size,
            f"A solve on {problem.mesh.size:,} scattered cells",
            execution.comm.on_node,
        )
        self._rising: list[Link] = []
        self._across: list[_Step] = []
        self._downward: list[_Step] = []
        # Only the last steps, which end on cells, depend on what is read there.
        self._last: list[Link] = []

        occupancy = np.zeros(tree.cell_size)
        if len(tree.layers) > 1:
            self._scatter(np.broadcast_to(-1.0, tree.places.shape), 0, occupancy)
        nodes = list(map(tree.own, tree.nodes))
        for layer in tree.layers:
            if len((cells := tree.own(layer)).box):
                self._rising.append(Link.nested(nodes[layer.depth], cells, upward_rule))
                self._last.append(Link.nested(cells, nodes[layer.depth], downward_rule))
            self._add_near(layer, occupancy)
        for depth in reversed(range(1, len(nodes))):
            inner, outer = nodes[depth], nodes[depth - 1]
            if len(inner.box):
                self._rising.append(Link.nested(outer, inner, upward_rule))
                self._downward.insert(0, _Step.of(Link.nested(inner, outer, downward_rule)))
                self._add_far(depth)
        if any(line.period for line in tree.lines):
            self._add_images()
        self._upward = list(map(_Step.of, self._rising))
        self._centres = list(map(_Step.of, self._last))
        tree.storage.connect()

    def solve(
        self, density: np.ndarray, quantity: Quantity, estimate: bool
    ) -> tuple[Floats, Errors]:
        """Return ψ, its cell means or g, and the parts of its error, or 0 without `estimate`."""
        if quantity == POTENTIAL:
            results, errors = self._solve(density, [self._centres], "centre", estimate)
            return results[0], errors
        if quantity == MEAN_POTENTIAL:
            means = [_Step.of(link, "mean") for link in self._last]
            results, errors = self._solve(density, [means], "mean", estimate)
            return results[0], errors
        slopes, errors = self._solve(density, self._slopes, "slope", estimate)
        if len(self._tree.kept) == len(self._problem.mesh.axes):
            return np.negative(slopes, out=slopes), errors
        result = np.zeros((len(self._problem.mesh.axes), *density.shape))
        result[self._tree.kept] = -slopes
        return result, errors

    @cached_property
    def _probes(self) -> list[Kronecker]:
        return [link.operator(rule=probe_rule) for link in self._rising]

    @cached_property
    def _slopes(self) -> list[list[_Step]]:
        pairs = list(zip(self._last, self._centres, strict=True))
        return [
            [step._replace(operator=link.slope(step.operator, axis)) for link, step in pairs]
            for axis in range(len(self._tree.lines))
        ]

    def _solve(
        self, density: np.ndarray, endings: list[list[_Step]], reading: Reading, estimate: bool
    ) -> tuple[Floats, Errors]:
        """Run the passes once, and return a result for each set of last steps in `endings`."""
        tree, pool = self._tree, self._execution.pool
        masses, potentials = np.zeros(tree.storage.size), np.zeros(tree.storage.own_size)
        self._scatter(
            density.reshape(-1), inert_density(self._problem, self._execution, density), masses
        )
        everything = itertools.chain(self._upward, self._across, self._downward, *endings)
        work = sum(step.operator.work for step in everything)

        def apply(rounds: Iterable[Sequence[_Step]], target: Floats) -> None:
            """Add steps to `target`. Nested ones read it too, and the others read the masses."""
            for steps in rounds:
                terms = [(step.operator, target if step.is_nested else masses) for step in steps]
                add_at_once(terms, target, pool, sum(step.operator.work for step in steps) / work)

        apply(zip(self._upward), masses)
        errors, gradient = Errors(0, 0), reading == "slope"
        if estimate:
            errors = source_errors(tree, masses, self._moments(masses), gradient)
        tree.storage.complete(masses)
        apply(_side_by_side(self._across), potentials)
        if estimate:
            at_targets = target_error(tree, potentials, gradient)
            errors = Errors(errors.interpolation + at_targets, errors.gaussians)
        apply(zip(self._downward), potentials)

        results = np.empty((len(endings), density.size))
        for result, ending in zip(results, endings, strict=True):
            self._start_cells(masses, reading, potentials)
            apply(_side_by_side(ending), potentials)

            def gather(part: slice, result: Floats = result) -> None:
                np.take(potentials, tree.places[part], out=result[part], mode="clip")

            pool.run(gather, slices(density.size, _CELLS_PER_TASK))
        return results.reshape(len(endings), *density.shape), errors

    def _moments(self, masses: Floats) -> Floats:
        """Return the moments that show what each box's nodes lose, from this rank's masses."""
        moments = np.zeros(len(masses))
        for probe in self._probes:
            probe.add(masses, moments, self._execution.pool)
        self._tree.storage.complete(moments)
        return moments

    def _scatter(self, density: np.ndarray, offset: float, masses: Floats) -> None:
        """Copy the density into its blocks, negated so that a positive kernel gives ψ."""

        def scatter(part: slice) -> None:
            masses[self._tree.places[part]] = np.subtract(offset, density[part], dtype=float)

        self._execution.pool.run(scatter, slices(len(density), _CELLS_PER_TASK))

    def _start_cells(self, masses: Floats, reading: Reading, potentials: Floats) -> None:
        """Start each cell with the correction for its own core, which has no slope."""

        def start(task: tuple[slice, float]) -> None:
            np.multiply(masses[task[0]], task[1], out=potentials[task[0]])

        terms = [0 if reading == "slope" else self._own_term(s, reading) for s in self._tree.layers]
        self._execution.pool.run(start, zip(self._tree.layer_runs, terms, strict=True))

    def _interact(
        self,
        target: BlockSet,
        source: BlockSet,
        depth: int,
        kernel: Callable[[Reading], GaussianSum],
    ) -> None:
        """Apply a kernel between all that descends from neighbours at `depth`."""
        rule = gaussian_rule(kernel, 1e-3 * self._tree.fit_accuracy(depth))
        link = self._link(target, source, self._tree.neighbours[depth].pairs, depth, rule)
        if link and target.holds_nodes:
            self._across.append(_Step.of(link))
        elif link:
            self._last.append(link)

    def _link(
        self, target: BlockSet, source: BlockSet, pairs: Sequence[Pairs], depth: int, rule: Rule
    ) -> Link:
        """Link the mass of all ranks to this rank's targets."""
        tree = self._tree
        return Link(tree.own(target), source, pairs, depth, rule, tree.storage.sources)

    def _kernel(self, inner: int, outer: int) -> Callable[[Reading], GaussianSum]:
        """Fit the kernel for boxes that are neighbours at depth `outer`, but not at `inner`."""
        tree = self._tree
        nearest, reach = tree.neighbours[inner].gap, tree.neighbours[outer].reach
        kernel = fitted_kernel(nearest, reach, tree.infinite, tree.fit_accuracy(inner))
        return lambda reading: kernel

    def _core(self, target: BlockSet) -> Callable[[Reading], float]:
        """The distance from which the kernel must hold for a layer's cells."""
        half = min(float(along.halves[along.halves > 0].min()) for along in target.groups)
        for_means = nearest_for_means(half, self._problem.thin, self._tree.accuracy)
        return lambda reading: for_means if reading == "mean" else half

    def _near_kernel(self, target: BlockSet, depth: int) -> Callable[[Reading], GaussianSum]:
        core, reach = self._core(target), self._tree.neighbours[depth].reach
        infinite, accuracy = self._tree.infinite, self._tree.fit_accuracy(depth)
        return lambda reading: fitted_kernel(core(reading), reach, infinite, accuracy)

    def _own_term(self, layer: BlockSet, reading: Reading) -> float:
        """Return the fit's error per unit density, within the core where it does not hold.

        The density there is the cell's own, so that error is a constant.
        """
        kernel, core = self._near_kernel(layer, layer.depth), self._core(layer)
        return core_correction(
            kernel(reading), core(reading), len(self._tree.lines), self._tree.infinite
        )

    def _add_far(self, depth: int) -> None:
        """Let each box interact with the children of its parent's neighbours, less its own."""
        tree = self._tree
        if not tree.has_far_boxes(depth):
            return
        nodes = tree.nodes[depth]
        kernel = self._kernel(depth, depth - 1)
        self._interact(nodes, nodes, depth - 1, kernel)
        self._interact(nodes, nodes, depth, _negated(kernel("centre")))

    def _add_images(self) -> None:
        """Let the root box interact with all its periodic images that are not neighbours."""
        tree, accuracy = self._tree, error_budget.MULTILEVEL_IMAGES * self._tree.fit_accuracy(0)
        root, (_, gap, reach) = tree.nodes[0], tree.neighbours[0]
        periods = [line.period * line.axis.step for line in tree.lines]
        everything = summed_kernel(gap, reach, list(filter(None, periods)), tree.infinite, accuracy)
        itself = [Pairs(np.zeros(1, int), np.zeros(1, int), np.zeros(1))] * len(periods)
        rule = gaussian_rule(lambda reading: everything, 1e-18, periods)
        if link := self._link(root, root, itself, 0, rule):
            self._across.append(_Step.of(link))
        near = summed_kernel(gap, reach, [], tree.infinite, accuracy)
        self._interact(root, root, 0, _negated(near))

    def _add_near(self, layer: BlockSet, occupancy: Floats) -> None:
        """Let a layer interact directly with itself, and with the finer cells beside it."""
        tree, depth = self._tree, layer.depth

        def directly(target: BlockSet, source: BlockSet) -> None:
            self._interact(target, source, depth, self._near_kernel(target, depth))

        for other in tree.layers:
            if other.depth == depth:
                directly(layer, other)

        # A finer box that is clear of this layer's cells stands for all its descendants. So a
        # cell meets only a few layers, however many there are.
        is_close = np.ones(len(tree.nodes[depth].box), bool)
        for finer in range(depth + 1, len(tree.nodes)):
            is_close = is_close[tree.parents[finer]]
            if finer > depth + 1:
                is_clear = self._clear_boxes(layer, finer, is_close, occupancy)
                is_close &= ~is_clear
                if is_clear.any():
                    clear = tree.nodes[finer].subset(is_clear)
                    kernel = self._kernel(finer, depth)
                    self._interact(clear, layer, depth, kernel)
                    self._interact(layer, clear, depth, kernel)
            if not is_close.any():
                break
            for other in tree.layers:
                if other.depth == finer and is_close[other.box].any():
                    close = other.subset(is_close[other.box])
                    directly(close, layer)
                    directly(layer, close)

    def _clear_boxes(
        self, layer: BlockSet, depth: int, candidates: Bools, occupancy: Floats
    ) -> Bools:
        """Mark the candidates that lie far enough from a layer's cells to be interpolated."""
        tree = self._tree
        nodes = tree.nodes[depth]
        whole = [groups.Groups.of_boxes(line, depth) for line in tree.lines]
        blocks = Blocks(nodes.blocks.groups, nodes.box, [along.sizes for along in whole])
        entries = groups.closeness(tree.neighbours[depth].gap)
        boxes = BlockSet(whole, blocks, nodes.box).subset(candidates)
        counts = np.zeros(len(nodes.box))
        pairs = tree.neighbours[layer.depth].pairs
        if link := Link(boxes, tree.own(layer), pairs, layer.depth, lambda axis, reading: entries):
            link.operator().add(occupancy, counts, self._execution.pool)
        return candidates & ~self._execution.comm.sum(counts > 0)


class TorquePasses(Passes):
    """The passes that read a cell's mean slopes of ψ, and their moments."""

    def read(self, density: np.ndarray, terms: Sequence[Readings]) -> Iterator[Floats]:
        """Yield one result for each set of readings, of which at least one is a mean slope."""
        kept = self._tree.kept
        for readings in terms:
            if any(own != "mean" for axis, own in enumerate(readings) if axis not in kept):
                # ψ does not vary along an axis that the tree has dropped.
                yield np.zeros(density.shape)
                continue
            own = [readings[axis] for axis in kept]
            ending = [
                _Step(link.mixed_operator(own), link.target, link.is_nested) for link in self._last
            ]
            yield self._solve(density, [ending], "slope", estimate=False)[0][0]

    def _core(self, target: BlockSet) -> Callable[[Reading], float]:
        """Return one small core for all axes, as a slope feels more of what the core lacks."""
        half = super()._core(target)("centre")
        core = nearest_for_means(half, self._problem.thin + 1, self._problem.tolerance)
        return lambda reading: core


def _negated(kernel: GaussianSum) -> Callable[[Reading], GaussianSum]:
    return lambda reading: GaussianSum(kernel.rates, -kernel.weights)
