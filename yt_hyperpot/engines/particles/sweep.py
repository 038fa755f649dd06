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
from .tiling import TiledTree, doublings_for, tile
from .tree import CELL, Tree

_TARGETS_PER_TASK = 16_384
_CELLS_PER_TASK = 4096
_PAIRS_PER_TASK = 1e8
"""A task stops after about a tenth of a second's work, so that Ctrl-C is prompt."""
_SINGLE_MASS_RANGE = 1e15
"""Single precision could underflow with masses that differ by more."""


class Masses(NamedTuple):
    """A tree, the masses in its order, and the periods, which are 0 along open axes."""

    tree: Tree
    values: Floats
    periods: Floats


class Effort(NamedTuple):
    """The quickest settings for one accuracy. Any others would give that accuracy too."""

    order: int
    leaf_size: int
    cheap_pairs: int
    """A translation of an expansion costs about as much as this many pairs."""

    @classmethod
    def for_accuracy(cls, accuracy: float) -> "Effort":
        order = min(max(round(-2 * math.log10(accuracy)), 4), HIGHEST_ORDER)
        return cls(order, min(max(11 * order // 2, 32), LARGEST_LEAF), 4 * order**2)


class _Start(NamedTuple):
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
    effort, count = Effort.for_accuracy(accuracy), len(targets.places)
    doublings = _doublings(masses, targets)
    tiled = tile(masses.tree, masses.periods, doublings)
    expansions, multipole = _expand(masses, tiled, effort.order, accuracy, pool)
    pair_accuracy = accuracy * error_budget.MASSES_EACH_PAIR[quantity]
    if masses.periods.any():
        root = tiled.cells[tiled.root]
        start = _periodic_start(root, multipole, masses, doublings, targets, quantity, accuracy)
    else:
        sphere = np.r_[targets.cells[0]["centre"], targets.cells[0]["radius"]]
        start = _Start(np.zeros((1, 3)), sphere, np.zeros_like(multipole), 0.0)
    values, magnitudes = np.empty((quantity.components, count)), np.empty(count)

    def evaluate(run: slice) -> list[slice]:
        done = expansions.evaluate(
            targets.cells.view(np.uint8), targets.points, targets.softenings, own, targets.places,
            tiled.root, start.images, start.sphere, start.local, start.magnitude,
            pair_accuracy, error_budget.MASSES_LEAST_SHARE, effort.leaf_size, effort.cheap_pairs,
            _PAIRS_PER_TASK, values, magnitudes, run.start, run.stop,
        )  # fmt: skip
        middle = (done + run.stop) // 2
        return [slice(*ends) for ends in ((done, middle), (middle, run.stop)) if ends[0] < ends[1]]

    runs = slices(count, _TARGETS_PER_TASK)
    while runs:
        runs = [run for rest in pool.map(evaluate, runs) for run in rest]
    if masses.periods.all():
        _add_background(masses, doublings, start, targets, values)
    return values, magnitudes


def _expand(
    masses: Masses, tiled: TiledTree, order: int, accuracy: float, pool: Pool
) -> tuple[Expansions, Floats]:
    """Return the multipoles of all cells, and that of the root in units of mass."""
    sizes = np.abs(masses.values)
    is_single = accuracy >= error_budget.MASSES_SINGLE_PRECISION and (
        sizes.max() < _SINGLE_MASS_RANGE * sizes.min(where=sizes > 0, initial=math.inf)
    )
    shape = (len(tiled.cells), (order + 1) ** 2)
    needed = shape[0] * (shape[1] * (12 if is_single else 8) + CELL.itemsize)
    require_memory(needed, f"The tree of {len(sizes):,} point masses")
    multipoles, table, tree = np.empty(shape), tables(order), masses.tree
    expansions = Expansions(
        tree.points, masses.values, tree.softenings, tiled.cells.view(np.uint8), masses.periods,
        table.recurrence, table.swaps, table.axial_shift, table.axial_field,
        table.gradient.view(np.uint8), multipoles,
    )  # fmt: skip
    for level in reversed(tiled.levels):
        firsts = range(level.start, level.stop, _CELLS_PER_TASK)
        runs = [(first, min(first + _CELLS_PER_TASK, level.stop)) for first in firsts]
        pool.run(lambda run: expansions.expand(*run), runs)
    if is_single:
        swaps, axial_field = table.swaps.astype(np.float32), table.axial_field.astype(np.float32)
        expansions.use_single(swaps, axial_field, multipoles.astype(np.float32), sizes.max())
    return expansions, multipoles[tiled.root] * tiled.cells[tiled.root]["weight"]


def _doublings(masses: Masses, targets: Tree) -> Ints:
    """Return how often to double each period, to span the other axes and the softening."""
    if not masses.periods.any():
        return np.zeros(3, np.int64)
    own, other = masses.tree.cells[0], targets.cells[0]
    spans = np.maximum(
        masses.tree.sides[0], 2 * abs(other["centre"] - own["centre"]) + targets.sides[0]
    )
    lengths = np.where(masses.periods > 0, masses.periods, spans)
    return doublings_for(masses.periods, max(*lengths, own["softening"], other["softening"]))


def _periodic_start(
    root: np.void,
    multipole: Floats,
    masses: Masses,
    doublings: Ints,
    targets: Tree,
    quantity: Quantity,
    accuracy: float,
) -> _Start:
    """Divide the images of the root between the descent and the lattice's sum."""
    order, copies = math.isqrt(len(multipole)) - 1, 2.0**doublings
    periods, other = masses.periods * copies, targets.cells[0]
    # The copies run upwards from the original, so this image of them surrounds it.
    middle = -(copies // 2)
    centre = root["centre"] + middle * masses.periods
    reach = np.linalg.norm(other["centre"] - centre) + other["radius"]
    radius = max(root["radius"], reach, periods.max() / 8)

    ratio = (accuracy * error_budget.MASSES_FAR_IMAGES) ** (1 / (order + 1 - quantity.derivatives))
    distance = radius + max(radius / ratio, radius + max(root["softening"], other["softening"]))
    cutoff = math.ceil(2 * distance / periods.max()) / 2  # few values, so that sums are reused
    rescale = (root["radius"] / radius) ** np.sqrt(np.arange(len(multipole))).astype(int)
    return _Start(
        lattice.images_within(periods, cutoff) * copies + middle,
        np.r_[centre, radius],
        lattice.far_images(multipole * rescale, radius, periods, cutoff),
        root["weight"] / distance ** (1 + quantity.derivatives),
    )


def _add_background(
    masses: Masses, doublings: Ints, start: _Start, targets: Tree, values: Floats
) -> None:
    """Add the field of the mean density's opposite, which three periodic axes imply."""
    spread = float(np.sum((4.0**doublings - 1) * masses.periods**2)) / 12
    field = lattice.background(
        masses.tree.points - masses.tree.cells[0]["centre"][:, None],
        masses.values,
        targets.points - start.sphere[:3, None],
        float(masses.periods.prod()),
        spread,
        is_gradient=len(values) == 3,
    )
    values[:, targets.places] += field
