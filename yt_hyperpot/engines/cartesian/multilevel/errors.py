"""Estimate the worst error of a solve, from what it leaves in its arrays.

Interpolation drops the Chebyshev terms from the count of nodes on. Their size is read from the
potential in each target box, and from the density's own moments in each source box. The Gaussians
err by a fraction of the field of |density|. scripts/error_factors.py measures the constants.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...._typing import Floats, Ints
from ...numerics.chebyshev import coefficients, probed_degrees
from .boxes import AxisTree
from .tree import BlockSet, Tree


class Errors(NamedTuple):
    """The parts of an error, each up to a constant factor."""

    interpolation: float
    gaussians: float


_POTENTIAL_FACTORS, _GRADIENT_FACTORS = Errors(0.25, 0.25), Errors(0.33, 0.25)
# The n heaviest boxes in reach count as n to this power, since the nearest errs the most.
_RANK_POWER = 0.6
# What a moment counts for with each further degree across the axis whose term is dropped.
_ACROSS = 0.5


def worst_error(parts: Errors, gradient: bool) -> float:
    """Return an upper estimate of the worst error of ψ or, with `gradient`, of g."""
    return float(np.dot(_GRADIENT_FACTORS if gradient else _POTENTIAL_FACTORS, parts))


def source_errors(tree: Tree, masses: Floats, moments: Floats, gradient: bool) -> Errors:
    """Return the parts of the error that the density shows.

    Parameters
    ----------
    tree : Tree
        Says where each block lies in the arrays.
    masses : array
        Holds the densities of this rank's cells, and of no others.
    moments : array
        Holds each box's moments of the `probed_degrees`, in place of its nodes.
    gradient : bool
        Whether the error is that of g, and not of ψ.
    """
    interpolation = gaussians = 0.0
    power = tree.infinite - 1 - gradient
    in_boxes: np.ndarray = np.zeros(len(tree.nodes[-1].box))
    for depth in reversed(range(len(tree.nodes))):
        gap, accuracy = tree.neighbours[depth].gap, tree.fit_accuracy(depth)
        for layer, run in zip(tree.layers, tree.layer_runs, strict=True):
            if layer.depth == depth:
                own, peak = _layer_masses(tree, layer, np.abs(masses[run]))
                in_boxes += own
                if mass := _in_reach(tree, depth, own):
                    # The near field is strongest if the mass is one lump of the peak density.
                    radius = min((mass / peak) ** (1 / len(tree.lines)) / 3, gap)
                    gaussians += accuracy * mass * max(radius**power, gap**power)
        gaussians += accuracy * _in_reach(tree, depth, in_boxes) * gap**power
        if tree.interpolates(depth):
            dropped = _dropped_masses(tree, depth, moments, in_boxes, gradient)
            interpolation += _in_reach(tree, depth, dropped) * gap**power
        parents = len(tree.nodes[max(depth - 1, 0)].box)
        in_boxes = np.bincount(tree.parents[depth], in_boxes, parents)
    # The fit to the kernel of slabs has by far the steepest errors.
    return Errors(interpolation, gaussians * (10 if gradient and tree.infinite == 2 else 1))


def target_errors(tree: Tree, potentials: Floats, gradient: bool) -> Floats:
    """Return the error of interpolation along each axis, that the far field at the nodes shows."""
    depths = filter(tree.interpolates, range(len(tree.nodes)))
    terms = (_dropped_potential(tree, depth, potentials, gradient) for depth in depths)
    return sum(terms, np.zeros(len(tree.lines)))


def _layer_masses(tree: Tree, layer: BlockSet, sizes: Floats) -> tuple[Floats, float]:
    """Return an upper bound on a layer's |mass| in each box, and its largest |density|."""
    own = tree.own(layer)
    rows = zip(own.groups, own.blocks.groups, strict=True)
    largest_cells = np.prod([along.weights.max(axis=1)[row] for along, row in rows], axis=0)
    masses = np.zeros(len(tree.nodes[layer.depth].box))
    if len(starts := own.blocks.places):
        np.add.at(masses, own.box, largest_cells * np.add.reduceat(sizes, starts - starts[0]))
    return tree.comm.sum(masses), max(tree.comm.gather(float(sizes.max(initial=0))))


def _in_reach(tree: Tree, depth: int, masses: Floats) -> float:
    """Add up the heaviest boxes that fit in a cube of three a side, images included.

    Each counts for less than the one before, since the nearest errs the most.
    """
    count, copies, folded = 1, 1, 1.0
    for line in tree.lines:
        if line.period:
            periods = tree.neighbours[depth].gap / line.axis.extent
            copies *= min(math.ceil(3 * periods), 3)
            folded *= max(periods, 1)
        count *= 3 if line.period else min(len(line.boxes[depth].low), 3)
    heaviest = np.repeat(np.sort(masses)[::-1][:count], copies)[:count]
    return folded * float(heaviest @ np.diff(np.arange(len(heaviest) + 1) ** _RANK_POWER))


def _at_nodes(tree: Tree, depth: int, values: Floats) -> tuple[Ints, Floats]:
    """Return this rank's boxes of a depth, and their values as [box, node, ..., node]."""
    own = tree.own(tree.nodes[depth])
    shape = [len(own.box), *(int(along.sizes[0]) for along in own.groups)]
    start = own.blocks.places[0] if len(own.box) else 0
    return own.box, values[start : start + math.prod(shape)].reshape(shape)


def _decays(tree: Tree, depth: int) -> list[float]:
    """Return, for each axis, the ratio of a Chebyshev term of the kernel to the one before."""
    gap = tree.neighbours[depth].gap
    return [math.exp(-math.asinh(2 * gap / line.widest(depth))) for line in tree.lines]


def _dropped_potential(tree: Tree, depth: int, potentials: Floats, gradient: bool) -> Floats:
    """Estimate the first dropped terms from the last two kept, as one may vanish by symmetry."""
    values, errors = _at_nodes(tree, depth, potentials)[1], []
    for axis, (line, decay) in enumerate(zip(tree.lines, _decays(tree, depth), strict=True), 1):
        count = values.shape[axis]
        last = coefficients(count)[-2:] * [[decay**2], [decay]]
        terms = np.abs(np.tensordot(last, values, (1, axis))).max(initial=0)
        steepness = _steepest(line, depth, count) if gradient else 1
        errors.append(steepness * max(tree.comm.gather(terms)))
    return np.array(errors)


def _steepest(line: AxisTree, depth: int, degree: int) -> float:
    """The most slope that a Chebyshev polynomial of a box has at the centre of any cell."""
    width = line.widest(depth)
    inset = min(float(line.axis.widths.min()) / width, 1)
    return 2 / width * degree * min(degree, 1 / math.sqrt(inset * (2 - inset)))


def _dropped_masses(
    tree: Tree, depth: int, moments: Floats, in_boxes: Floats, gradient: bool
) -> Floats:
    """Return, for each box, a mass whose field is like that of the moments its nodes lose."""
    boxes, values = _at_nodes(tree, depth, moments)
    counts, weights, beyond = values.shape[1:], np.zeros(values.shape[1:]), 0.0
    degrees = [probed_degrees(count) for count in counts]
    for axis, (count, decay) in enumerate(zip(counts, _decays(tree, depth), strict=True)):
        steepness = count if gradient else 1
        factors = [_ACROSS**own for own in degrees]
        factors[axis] = steepness * decay ** degrees[axis] * (degrees[axis] >= count)
        weights += functools.reduce(np.multiply.outer, factors)
        # No moment exceeds the |mass|, which bounds those that are not probed.
        beyond += steepness * decay ** (degrees[axis][-1] + 1)
    dropped, holders = np.zeros((2, len(in_boxes)))
    dropped[boxes], holders[boxes] = np.tensordot(np.abs(values), weights, weights.ndim), 1
    return tree.comm.sum(dropped) / tree.comm.sum(holders) + beyond * in_boxes
