"""A fast multipole method in which every step is a sparse sum of Kronecker products.

Two cells interact through the nodes of their boxes at the depth where those first cease to be
neighbours, and directly if they never do. Both kernels are sums of Gaussians.

Each rank carries its own cells' mass up the tree. One exchange then completes the masses of the
sources that it needs, and it sums those for its own boxes and cells.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...._typing import Bools, Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ....runtime.memory import require_memory
from ....runtime.threads import ONE_THREAD, slices
from ... import error_budget
from ...mean_density import inert_density
from ...numerics.cell_averages import Readings
from ...numerics.gaussian_sums import GaussianSum, nearest_for_means
from ...numerics.kronecker import AtOnce, Blocks, Kronecker, add_at_once
from ...numerics.vertical_means import EvenLayer
from ...tightening import largest_size
from . import groups
from .boxes import Pairs
from .crowding import banded_links, is_crowded
from .errors import Errors, source_errors, target_errors
from .groups import DERIVATIVES, Reading
from .layering import kept_axes
from .links import (
    Kernel,
    Link,
    Rule,
    downward_rule,
    gaussian_rule,
    images_rule,
    probe_rule,
    upward_rule,
)
from .tree import BlockSet, Tree

BYTES_PER_BLOCK = 800.0
"""What the patterns of all operators take, for each block of cells or of nodes."""
# For the small arrays that no estimate counts.
MARGIN = 1.2
# A cube of 2³ cells exceeds this ratio of a cell's density times its width to the largest g.
_HEAVY_CELL = 0.15
_CELLS_PER_TASK = 2**17
_FEWEST_BLOCKS_FOR_THREADS = 20_000


class _Step(NamedTuple):
    """One operator of a pass. A nested one goes up or down the tree, and any other across it."""

    operator: Kronecker
    target: int
    """A label that two steps share if they may end on the same block."""
    is_nested: bool

    @classmethod
    def of(cls, link: Link, operator: Kronecker | None = None) -> "_Step":
        """Return the step of one of a link's operators, by default that of ψ at centres."""
        return cls(operator or link.operator(), link.target, link.is_nested)


class _TidalRoute(NamedTuple):
    """The steps that give one component of the tidal tensor."""

    across: list[_Step]
    """Those that give ψ's first derivative at the nodes, for a component on the diagonal."""
    in_boxes: list[Kronecker]
    """For each depth, the second derivative, from the nodes of a box to the same nodes."""
    last: list[_Step]


def _side_by_side(steps: Iterable[_Step]) -> Iterator[list[_Step]]:
    """Yield rounds of steps with different targets, so that threads seldom wait."""
    queues = defaultdict(list)
    for step in steps:
        queues[step.target].append(step)
    return (list(filter(None, row)) for row in itertools.zip_longest(*queues.values()))


class Passes:
    """The operators of the method, with the orders that suit ordinary densities."""

    def __init__(self, problem: Problem, execution: Execution) -> None:
        self._problem, self._execution, self._gas = problem, execution, EvenLayer.of(problem)
        self._tree = tree = Tree(problem, execution)
        self._require(tree.shear_bytes + BYTES_PER_BLOCK * tree.storage.count, arrays=2, results=1)
        self._rising: list[Link] = []
        self._between_nodes: list[Link] = []
        self._downward: list[_Step] = []
        # For ψ's means and slopes, only the last steps differ, which end on cells.
        self._last: list[Link] = []
        self._planned: list[tuple[list[Link], Callable[[], Link]]] = []

        occupancy = np.zeros(tree.cell_size)
        if len(tree.layers) > 1:
            self._scatter(np.broadcast_to(-1.0, tree.places.shape), 0, occupancy)
        own, targets = list(map(tree.own, tree.nodes)), list(map(tree.targets, tree.nodes))
        for layer in tree.layers:
            if len((cells := tree.own(layer)).box):
                self._rising.append(Link.nested(own[layer.depth], cells, upward_rule))
            if len((cells := tree.targets(layer)).box):
                self._last.append(Link.nested(cells, targets[layer.depth], downward_rule))
            self._add_near(layer, occupancy)
        for depth in reversed(range(1, len(own))):
            if len(own[depth].box):
                self._rising.append(Link.nested(own[depth - 1], own[depth], upward_rule))
            if len(targets[depth].box):
                link = Link.nested(targets[depth], targets[depth - 1], downward_rule)
                self._downward.insert(0, _Step.of(link))
                self._add_far(depth)
        if any(line.period for line in tree.lines):
            self._add_images()
        del occupancy
        self._make_planned()
        links = [*self._rising, *self._between_nodes, *self._last]
        self._require(_matrix_bytes(links, POTENTIAL), arrays=2, results=1)
        self._upward = list(map(_Step.of, self._rising))
        self._across = list(map(_Step.of, self._between_nodes))
        self._centres = list(map(_Step.of, self._last))
        steps, workers = [*self._upward, *self._across, *self._centres], execution.pool.workers
        self._scratch = max((step.operator.scratch_bytes(workers) for step in steps), default=0)
        tree.storage.connect()

    @property
    def accuracy(self) -> float:
        """The tolerance that the orders were chosen for, which is less for long or flat cells."""
        return self._tree.accuracy

    def solve(
        self, density: np.ndarray, quantity: Quantity, estimate: bool
    ) -> tuple[Floats, Errors]:
        """Return ψ, its cell means or g, and the parts of its error, or 0 without `estimate`.

        Only a density that cannot cancel may go without.
        """
        tree = self._tree
        rounding = tree.accuracy if tree.suits_single and not estimate else 0
        if quantity != ACCELERATION:
            ending = self._centres
            if quantity == MEAN_POTENTIAL:
                ending = self._ending(quantity, ["mean"] * 3)
            results, errors = self._solve(density, [ending], quantity, estimate, rounding)
            return results[0], errors
        slopes, errors = self._solve(density, self._slopes, quantity, estimate, rounding)
        if len(self._tree.kept) == len(self._problem.mesh.axes):
            return np.negative(slopes, out=slopes), errors
        result = np.zeros((len(self._problem.mesh.axes), *density.shape))
        result[self._tree.kept] = -slopes
        return result, errors

    def has_heavy_cell(self, density: np.ndarray, pulls: Floats) -> bool:
        """Return whether one cell in a small block gives much of the largest of some `pulls`.

        Such a cell is interpolated from only four cells away, where its g needs an estimate.
        """
        if not self._tree.halved:
            return False
        flat, gather = density.reshape(-1), self._execution.cell_owners.gather
        own = max(width * largest_size(flat[cells]) for cells, width in self._tree.halved)
        return max(gather(own)) > _HEAVY_CELL * max(gather(largest_size(pulls)))

    def tides(self, density: np.ndarray, offset: float, results: Sequence[Floats]) -> list[float]:
        """Fill a flat array for each of the `tidal_axes`, from the density less `offset`.

        Two derivatives of an interpolated ψ would multiply its error by the fourth power of the
        count of nodes, and its rounding by the square of the whole refinement. So between nodes
        the kernel takes the first derivative. Each box takes the second of what it has received,
        and only the result is passed down. Returns the `target_errors` of each second derivative.
        """
        tree, routes, pairs = self._tree, self._tidal_routes, tidal_axes(self._problem)
        self._require(self._scratch, arrays=3.5)
        masses = np.zeros(tree.storage.size)
        slopes, values = np.zeros((2, tree.storage.own_size))
        self._scatter(density.reshape(-1), offset, masses)
        np.negative(masses, out=masses)
        everything = (itertools.chain(route.across, self._downward, route.last) for route in routes)
        apply = self._applier(masses, itertools.chain(self._upward, *everything))
        apply(zip(self._upward), masses)
        tree.storage.complete(masses)
        errors = []
        for result, route, (first, second) in zip(results, routes, pairs, strict=True):
            if first == second:
                slopes[tree.cell_size :] = 0
                apply(_side_by_side(route.across), slopes)
                by_axis = target_errors(tree, slopes, gradient=True)
            errors.append(float(by_axis[tree.kept.index(second)]))
            # A core needs no correction: that is the flux of the fit's error through its surface.
            values.fill(0)
            add_at_once([(own, slopes) for own in route.in_boxes], values, self._execution.pool)
            apply([*zip(self._downward), *_side_by_side(route.last)], values)
            self._gather(values, result)
        return errors

    @cached_property
    def _tidal_routes(self) -> list[_TidalRoute]:
        tree, pairs = self._tree, tidal_axes(self._problem)

        def operators(link: Link, derivatives: Iterable[Sequence[int]]) -> list[Kronecker]:
            """Return an operator for each list of the mesh's axes to differentiate along."""
            readings = [[DERIVATIVES[own.count(axis)] for axis in tree.kept] for own in derivatives]
            return link.operators(TIDAL_TENSOR, readings)

        links = [*self._between_nodes, *self._last, *self._last, *self._last]
        self._require(_matrix_bytes(links, TIDAL_TENSOR))
        routes = [_TidalRoute([], [], []) for _ in pairs]
        # The components that share their first axis follow the one on the diagonal.
        leaders = [route for route, (a, b) in zip(routes, pairs, strict=True) if a == b]
        for link in self._between_nodes:
            made = operators(link, [[a] for a, b in pairs if a == b])
            for route, operator in zip(leaders, made, strict=True):
                route.across.append(_Step.of(link, operator))
        for nodes in map(tree.targets, tree.nodes):
            if link := Link.nested(nodes, nodes, downward_rule):
                made = operators(link, [pair[1:] for pair in pairs])
                for route, operator in zip(routes, made, strict=True):
                    route.in_boxes.append(operator)
        for link, centres in zip(self._last, self._centres, strict=True):
            made = [centres.operator] * len(pairs) if link.is_nested else operators(link, pairs)
            for route, operator in zip(routes, made, strict=True):
                route.last.append(_Step.of(link, operator))
        return routes

    def _require(self, other_bytes: float, arrays: float = 0, results: int = 0) -> None:
        """Refuse to go on without room for some `arrays` over all blocks, and `results`."""
        size, cells = self._tree.storage.size, self._problem.mesh.size
        needed = MARGIN * (other_bytes + 8.0 * (arrays * size + results * cells))
        require_memory(needed, f"A solve on {cells:,} cells", self._execution.comm.on_node)

    def _ending(self, quantity: Quantity, readings: Sequence[Reading]) -> list[_Step]:
        self._require(_matrix_bytes(self._last, quantity))
        return [_Step.of(link, link.operator(quantity, readings)) for link in self._last]

    @cached_property
    def _probes(self) -> list[Kronecker]:
        return [link.operator(rule=probe_rule) for link in self._rising]

    @cached_property
    def _slopes(self) -> list[list[_Step]]:
        self._require(_matrix_bytes(self._last, POTENTIAL))
        pairs = list(zip(self._last, self._centres, strict=True))
        return [
            [step._replace(operator=link.slope(step.operator, axis)) for link, step in pairs]
            for axis in range(len(self._tree.lines))
        ]

    def _solve(
        self,
        density: np.ndarray,
        endings: list[list[_Step]],
        quantity: Quantity,
        estimate: bool,
        rounding: float = 0,
    ) -> tuple[Floats, Errors]:
        """Run the passes once, and return a result for each set of last steps in `endings`.

        Steps across the tree take single precision if an accuracy of `rounding` allows it.
        """
        tree = self._tree
        # An estimate takes the moments too, and copies of parts of the arrays.
        self._require(self._scratch, arrays=3.7 if estimate else 2.2, results=len(endings))
        masses, potentials = np.zeros(tree.storage.size), np.zeros(tree.storage.own_size)
        self._scatter(
            density.reshape(-1), inert_density(self._problem, self._execution, density), masses
        )
        everything = itertools.chain(self._upward, self._across, self._downward, *endings)
        apply = self._applier(masses, everything)
        apply(zip(self._upward), masses)
        errors, gradient = Errors(0, 0), quantity == ACCELERATION
        if estimate:
            errors = source_errors(tree, masses, self._moments(masses), gradient)
        tree.storage.complete(masses)
        single = rounding >= error_budget.MULTILEVEL_SINGLE_PRECISION
        for_slopes = rounding >= error_budget.MULTILEVEL_SINGLE_PRECISION_OF_SLOPES
        apply(_side_by_side(self._across), potentials, for_slopes if gradient else single)
        if estimate:
            at_targets = float(target_errors(tree, potentials, gradient).sum())
            errors = Errors(errors.interpolation + at_targets, errors.gaussians)
        apply(zip(self._downward), potentials)

        results = np.empty((len(endings), density.size))
        for result, ending in zip(results, endings, strict=True):
            self._start_cells(masses, quantity, potentials)
            apply(_side_by_side(ending), potentials, single)
            self._gather(potentials, result)
        return results.reshape(len(endings), *density.shape), errors

    def _applier(self, masses: Floats, everything: Iterable[_Step]) -> Callable[..., None]:
        """Return a function that applies rounds of steps, each as its share of `everything`."""
        work, pool = sum(step.operator.work for step in everything), self._execution.pool
        in_doubles: AtOnce = 2 if self._tree.is_ragged else 1

        def apply(rounds: Iterable[Sequence[_Step]], target: Floats, single: bool = False) -> None:
            """Add steps to `target`. Nested ones read it too, and the others read the masses."""
            for steps in rounds:
                terms = [(step.operator, target if step.is_nested else masses) for step in steps]
                share = sum(step.operator.work for step in steps) / work
                add_at_once(terms, target, pool, share, 4 if single else in_doubles)

        return apply

    def _gather(self, values: Floats, result: Floats) -> None:
        """Copy the cells' values out of their blocks."""

        def gather(part: slice) -> None:
            np.take(values, self._tree.places[part], out=result[part], mode="clip")

        self._execution.pool.run(gather, slices(len(result), _CELLS_PER_TASK))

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

    def _start_cells(self, masses: Floats, quantity: Quantity, potentials: Floats) -> None:
        """Start each cell with the correction for its own core, which has no slope."""

        def start(task: tuple[slice, float]) -> None:
            np.multiply(masses[task[0]], task[1], out=potentials[task[0]])

        layers = self._tree.layers
        terms = [0 if quantity.derivatives else self._own_term(own, quantity) for own in layers]
        self._execution.pool.run(start, zip(self._tree.layer_runs, terms, strict=True))

    def _interact(self, target: BlockSet, source: BlockSet, depth: int, kernel: Kernel) -> None:
        """Apply a kernel between all that descends from neighbours at `depth`."""
        tree = self._tree
        negligible, pairs = 1e-3 * tree.fit_accuracy(depth), tree.neighbours[depth].pairs
        if is_crowded(target, source):
            ends = tree.targets(target), source
            self._last += banded_links(
                *ends, pairs, depth, kernel, negligible, tree.storage.sources
            )
        else:
            self._link(target, source, pairs, depth, gaussian_rule(kernel, negligible))

    def _link(
        self, target: BlockSet, source: BlockSet, pairs: Sequence[Pairs], depth: int, rule: Rule
    ) -> None:
        """Plan a link from the mass of all ranks to this rank's targets."""
        tree, links = self._tree, self._between_nodes if target.holds_nodes else self._last
        make = partial(Link, tree.targets(target), source, pairs, depth, rule, tree.storage.sources)
        self._planned.append((links, make))

    def _make_planned(self) -> None:
        """Make the planned links. Threads share those of many blocks, whose walks free the GIL."""
        tree, planned, self._planned = self._tree, self._planned, []
        # Among ranks, each link makes room for other ranks' blocks, so they must take turns.
        is_shared = tree.comm.size == 1 and tree.storage.count > _FEWEST_BLOCKS_FOR_THREADS
        pool = self._execution.pool if is_shared else ONE_THREAD
        for (links, _), link in zip(planned, pool.map(lambda own: own[1](), planned), strict=True):
            if link:
                links.append(link)

    def _fit(self, nearest: float, outer: int, depth: int, quantity: Quantity) -> GaussianSum:
        """Fit a quantity's kernel across the neighbours at `outer`, as accurately as at `depth`."""
        tree, for_tides = self._tree, quantity == TIDAL_TENSOR
        accuracy = tree.tidal_accuracy if for_tides else tree.fit_accuracy(depth)
        reach = tree.neighbours[outer].reach
        return self._gas.fitted_kernel(nearest, reach, tree.infinite, accuracy, for_tides)

    def _kernel(self, inner: int, outer: int) -> Kernel:
        """Return the kernel for boxes that are neighbours at depth `outer`, but not at `inner`."""
        return partial(self._fit, self._tree.neighbours[inner].gap, outer, inner)

    def _core(self, target: BlockSet, quantity: Quantity) -> float:
        """The distance from which the kernel must hold for a layer's cells."""
        half = min(float(along.halves[along.halves > 0].min()) for along in target.groups)
        if quantity == MEAN_POTENTIAL:
            return nearest_for_means(half, self._problem.thin, self._tree.accuracy)
        return half

    def _near_kernel(self, target: BlockSet, depth: int) -> Kernel:
        return lambda quantity: self._fit(self._core(target, quantity), depth, depth, quantity)

    def _own_term(self, layer: BlockSet, quantity: Quantity) -> float:
        """Return the fit's error per unit density, within the core where it does not hold.

        The density there is the cell's own, so that error is a constant.
        """
        kernel, core = self._near_kernel(layer, layer.depth)(quantity), self._core(layer, quantity)
        return self._gas.core_correction(kernel, core, len(self._tree.lines), self._tree.infinite)

    def _add_far(self, depth: int) -> None:
        """Let each box interact with the children of its parent's neighbours, less its own."""
        tree = self._tree
        if depth <= tree.top or not tree.has_far_boxes(depth):
            return
        nodes, kernel = tree.nodes[depth], self._kernel(depth, depth - 1)
        self._interact(nodes, nodes, depth - 1, kernel)
        self._interact(nodes, nodes, depth, lambda quantity: _negated(kernel(quantity)))

    def _add_images(self) -> None:
        """Do the same for boxes down to the tree's `top`, whose parents have endless neighbours.

        The root's parent is all of space.
        """
        tree = self._tree
        for depth, nodes in enumerate(tree.nodes[: tree.top + 1]):
            if tree.shear and depth < tree.top and not tree.has_far_boxes(depth, tree.shear[:2]):
                continue
            accuracy = error_budget.MULTILEVEL_IMAGES * tree.fit_accuracy(depth)
            gap, reach = tree.neighbours[depth].gap, tree.neighbours[max(depth - 1, 0)].reach
            summed = partial(
                self._gas.summed_kernel, gap, reach, infinite=tree.infinite, tolerance=accuracy
            )
            self._add_endless(nodes, depth - 1, summed)
            if depth < tree.top:
                self._add_endless(nodes, depth, summed, negated=True)
        near = _negated(summed([]))
        self._interact(nodes, nodes, tree.top, lambda quantity: near)

    def _add_endless(
        self,
        nodes: BlockSet,
        depth: int,
        summed: Callable[[list[float]], GaussianSum],
        negated: bool = False,
    ) -> None:
        """Apply a kernel over all images, or from depth 0 on over the neighbouring planes."""
        tree, at = self._tree, max(depth, 0)
        periods = [line.period * line.axis.step for line in tree.lines]
        pairs = [Pairs.of_all(len(line.boxes[at].low)) for line in tree.lines]
        if tree.shear and depth >= 0 and len(pairs) == 3:
            z = 3 - tree.shear.x - tree.shear.y
            periods[z], pairs[z] = 0, tree.neighbours[depth].pairs[z]
        kernel = summed(list(filter(None, periods)))
        rule = images_rule(_negated(kernel) if negated else kernel, periods, tree.shear)
        self._link(nodes, nodes, pairs, at, rule)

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
        if link := Link(boxes, tree.own(layer), pairs, layer.depth, lambda *_: entries):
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
            ending = self._ending(ACCELERATION, [readings[axis] for axis in kept])
            yield self._solve(density, [ending], ACCELERATION, estimate=False)[0][0]

    def _core(self, target: BlockSet, quantity: Quantity) -> float:
        """Return one small core for all axes, as a slope feels more of what the core lacks."""
        half = super()._core(target, POTENTIAL)
        return nearest_for_means(half, self._problem.thin + 1, self._problem.tolerance)


def tidal_axes(problem: Problem) -> list[tuple[int, int]]:
    """Return the pairs of the mesh's axes along which `Passes.tides` differentiates.

    A solid's last diagonal component is left to Poisson's equation.
    """
    pairs = list(itertools.combinations_with_replacement(kept_axes(problem), 2))
    return pairs if problem.thin else pairs[:-1]


def _matrix_bytes(links: Iterable[Link], quantity: Quantity) -> float:
    """Return the memory that an operator of each link takes, and the copies on the way to it."""
    sizes = [size for link in links for size in link.matrix_bytes(quantity)]
    return sum(sizes) + 2 * max(sizes, default=0)


def _negated(kernel: GaussianSum) -> GaussianSum:
    return GaussianSum(kernel.rates, -kernel.weights)
