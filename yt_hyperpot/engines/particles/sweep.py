"""One pass of the fast multipole method: multipoles up the masses' tree, and down the targets'."""

import math
from typing import NamedTuple

import numpy as np

from ..._compiled.particles.multipoles import HIGHEST_ORDER, LARGEST_LEAF, Expansions
from ..._typing import Floats, Ints
from ...core.quantities import Quantity
from ...runtime.memory import require_memory
from ...runtime.threads import Pool, slices
from .. import error_budget
from . import lattice
from .harmonics import tables
from .periods import Periods
from .tiling import TiledTree, doubling_offsets, doublings_for, tile
from .tree import CELL, Tree

_TARGETS_PER_TASK = 16_384
_CELLS_PER_TASK = 4096
_PAIRS_PER_TASK = 1e8
"""A task stops after about a tenth of a second's work, so that Ctrl-C is prompt."""
_POINT_RADIUS = 1e-40
_SINGLE_MASS_RANGE = 1e15
"""Single precision could underflow with masses that differ by more."""


class Masses(NamedTuple):
    """A tree, the masses in its order, and their periods."""

    tree: Tree
    values: Floats
    periods: Periods


class Extent(NamedTuple):
    """A box and a sphere about one centre that hold some targets, and their largest softening."""

    centre: Floats
    sides: Floats
    radius: float
    softening: float


class Effort(NamedTuple):
    """The quickest settings for one accuracy. Any others would give that accuracy too."""

    order: int
    leaf_size: int
    cheap_pairs: int
    """A translation of an expansion costs about as much as this many pairs."""

    @classmethod
    def for_accuracy(cls, accuracy: float, derivatives: int = 0) -> "Effort":
        if derivatives == 2:
            # Two derivatives cost an expansion two degrees, and multiply its error by p².
            accuracy /= 1000
        order = min(max(round(-2 * math.log10(accuracy)), 4), HIGHEST_ORDER)
        return cls(order, min(max(11 * order // 2, 32), LARGEST_LEAF), 4 * order**2)


class Start(NamedTuple):
    """What the root of the targets starts from. `Expansions.evaluate` explains each."""

    images: Floats
    sphere: Floats
    local: Floats
    magnitude: float


def sweep(
    masses: Masses, targets: Tree, own: Ints, quantity: Quantity, accuracy: float, pool: Pool
) -> tuple[Floats, Floats]:
    """Return the field (components, count) and the magnitude of its terms, in the input's order.

    The error at each target is within about `accuracy` times that magnitude. `own` is the mass that
    each target is, or −1, with both in the order of their trees.
    """
    effort, count = Effort.for_accuracy(accuracy, quantity.derivatives), len(targets.places)
    root = targets.cells[0]
    extent = Extent(root["centre"], targets.sides[0], root["radius"], root["softening"])
    doublings = doublings_to_span(masses, extent)
    tiled = tile(masses.tree, masses.periods, doublings)
    expansions, multipoles = expand(masses, tiled, effort.order, pool, accuracy)
    pair_accuracy = accuracy * error_budget.MASSES_EACH_PAIR[quantity]
    if any(masses.periods):
        start = periodic_start(masses, tiled, multipoles, doublings, extent, quantity, accuracy)
    else:
        sphere = np.r_[extent.centre, extent.radius]
        start = Start(np.zeros((1, 3)), sphere, np.zeros(multipoles.shape[1]), 0.0)
    cells = targets.cells
    if quantity.derivatives == 2:
        # An expansion is scaled by its cell's radius, whose square must not underflow.
        cells = cells.copy()
        size = max(start.sphere[3], tiled.cells[tiled.root]["radius"])
        cells["radius"][cells["radius"] == 0] = _POINT_RADIUS * size
    values, magnitudes = np.empty((quantity.components, count)), np.empty(count)

    def evaluate(run: slice) -> list[slice]:
        done = expansions.evaluate(
            cells.view(np.uint8), targets.points, targets.softenings, own, targets.places,
            tiled.root, start.images, start.sphere, start.local, start.magnitude,
            pair_accuracy, error_budget.MASSES_LEAST_SHARE, effort.leaf_size, effort.cheap_pairs,
            _PAIRS_PER_TASK, values, magnitudes, run.start, run.stop,
        )  # fmt: skip
        middle = (done + run.stop) // 2
        return [slice(*ends) for ends in ((done, middle), (middle, run.stop)) if ends[0] < ends[1]]

    runs = slices(count, _TARGETS_PER_TASK)
    while runs:
        runs = [run for rest in pool.map(evaluate, runs) for run in rest]
    if all(masses.periods):
        offsets = targets.points - start.sphere[:3, None]
        values[:, targets.places] += background_of(masses, doublings).at(
            offsets, quantity.derivatives
        )
    return values, magnitudes


def expand(
    masses: Masses,
    tiled: TiledTree,
    order: int,
    pool: Pool,
    accuracy: float = 0.0,
    cells_per_task: int = _CELLS_PER_TASK,
) -> tuple[Expansions, Floats]:
    """Make the multipoles of all cells, in single precision too if that serves `accuracy`."""
    sizes = np.abs(masses.values)
    is_single = accuracy >= error_budget.MASSES_SINGLE_PRECISION and (
        sizes.max() < _SINGLE_MASS_RANGE * sizes.min(where=sizes > 0, initial=math.inf)
    )
    shape = (len(tiled.cells), (order + 1) ** 2)
    needed = shape[0] * (shape[1] * (12 if is_single else 8) + CELL.itemsize)
    require_memory(needed, f"The tree of {len(sizes):,} point masses")
    multipoles, table, tree = np.empty(shape), tables(order), masses.tree
    expansions = Expansions(
        tree.points, masses.values, tree.softenings, tiled.cells.view(np.uint8),
        masses.periods.lengths, masses.periods.shear_offset, table.recurrence, table.swaps,
        table.axial_shift, table.axial_field, table.gradient.view(np.uint8), multipoles,
    )  # fmt: skip
    for level in reversed(tiled.levels):
        firsts = range(level.start, level.stop, cells_per_task)
        runs = [(first, min(first + cells_per_task, level.stop)) for first in firsts]
        pool.run(lambda run: expansions.expand(*run), runs)
    if is_single:
        swaps, axial_field = table.swaps.astype(np.float32), table.axial_field.astype(np.float32)
        expansions.use_single(swaps, axial_field, multipoles.astype(np.float32), sizes.max())
    return expansions, multipoles


def doublings_to_span(masses: Masses, targets: Extent) -> Ints:
    """Return how often to double each period, to span the other axes and the softening."""
    if not any(masses.periods):
        return np.zeros(3, np.int64)
    own, periods = masses.tree.cells[0], masses.periods.lengths
    spans = np.maximum(
        masses.tree.sides[0], 2 * abs(targets.centre - own["centre"]) + targets.sides
    )
    lengths = np.where(periods > 0, periods, spans)
    return doublings_for(periods, max(*lengths, own["softening"], targets.softening))


def periodic_start(
    masses: Masses,
    tiled: TiledTree,
    multipoles: Floats,
    doublings: Ints,
    targets: Extent,
    quantity: Quantity,
    accuracy: float,
) -> Start:
    """Divide the images of the root between the descent and the lattice's sum."""
    root, own = tiled.cells[tiled.root], masses.periods
    multipole = multipoles[tiled.root] * root["weight"]
    order, copies = math.isqrt(len(multipole)) - 1, 2.0**doublings
    # The vectors of the doubled lattice, in steps of the masses' own.
    vectors = np.diag(copies)
    vectors[0] = own.steps_along_x(copies[0])
    periods = Periods(own.lengths * copies, own.displacements(vectors[0])[1])
    # The copies run upwards from the original, so this image of them surrounds it.
    middle = -(copies // 2)
    if own.shear_offset:
        apart = targets.centre - root["centre"] - own.displacements(middle)
        middle[1] += np.rint(apart[1] / own[1])
    centre = root["centre"] + own.displacements(middle)
    reach = np.linalg.norm(targets.centre - centre) + targets.radius
    radius = max(root["radius"], reach, max(periods) / 8)

    ratio = (accuracy * error_budget.MASSES_FAR_IMAGES) ** (1 / (order + 1 - quantity.derivatives))
    if quantity.derivatives == 2:
        # Two derivatives magnify the first term that is left out far more than one does.
        ratio *= order ** (-1 / (order - 1))
    distance = radius + max(radius / ratio, radius + max(root["softening"], targets.softening))
    cutoff = math.ceil(2 * distance / max(periods)) / 2  # few values, so that sums are reused
    rescale = (root["radius"] / radius) ** np.sqrt(np.arange(len(multipole))).astype(int)
    return Start(
        lattice.images_within(periods, cutoff) @ vectors + middle,
        np.r_[centre, radius],
        lattice.far_images(multipole * rescale, radius, periods, cutoff),
        root["weight"] / distance ** (1 + quantity.derivatives),
    )


def background_of(masses: Masses, doublings: Ints) -> lattice.Background:
    """Return the field of the mean density's opposite, about the centre of a `Start`'s sphere."""
    periods = masses.periods
    spread = np.sum((4.0**doublings - 1) * periods.lengths**2) / 12
    if periods.shear_offset:
        spread += np.sum(doubling_offsets(periods, doublings[0]) ** 2) / 4
    offsets = masses.tree.points - masses.tree.cells[0]["centre"][:, None]
    return lattice.Background.of(offsets, masses.values, math.prod(periods), float(spread))
