"""The field of point masses at single points, each of which walks multipoles that are made once.

`cython_src/particles/walk.h` has the walk and its error bound. With periods, the walk takes the
near images and one local expansion all the others, as in a sweep. Far along the open axes, the
images are even sheets or lines instead, so that one preparation serves the whole of space.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiled.particles import walk
from ..._compiled.particles.multipoles import HIGHEST_ORDER
from ..._typing import Floats, Ints
from ...core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ...runtime.threads import Pool, by_cost, slices
from .. import error_budget
from ..protocol import UnsupportedError
from . import lattice, near_misses
from .harmonics import complex_norm, degrees_and_orders, tables
from .sweep import Extent, Masses, Start, background_of, doublings_to_span, expand, periodic_start
from .tiling import tile

QUANTITIES = (POTENTIAL, ACCELERATION, TIDAL_TENSOR)
"""What point masses give, by the number of derivatives."""
_COMPONENTS = [quantity.components for quantity in QUANTITIES]
_POINTS_AT_ONCE = 1024
"""So many points take well under a second, so that Ctrl-C is prompt."""
_MASSES_PER_TASK = 50_000
_FAR_ACCURACY = 1e-12
"""That of the far images. It cannot be tightened for a point whose terms cancel."""
_EVEN_BEYOND = 5.5
"""In longest periods. So far from a sheet or a line of images, its ripple is exp(−2π × this)."""
_LINE_RATIO, _LINE_TERMS = 3.0, 34
"""Lines are one series beyond this many of their radii, where these terms give every digit."""


class _Tree(NamedTuple):
    """The arguments of a `Walker`."""

    positions: Floats
    masses: Floats
    softenings: Floats
    cells: np.ndarray
    multipoles: Floats
    outer_weights: Floats
    images: Floats
    root: int
    order: int
    cheap_count: int
    accuracies: list[float]
    finest: float
    same_place: float
    suspicious: float


class _FarImages(NamedTuple):
    """The arguments of `Walker.set_far_images`."""

    periods: list[float]
    shear_offset: float
    corner: Floats
    sphere: Floats
    local: Floats
    curvature: float
    recurrence: Floats
    gradient: np.ndarray


class _EvenImages(NamedTuple):
    """The arguments of `Walker.set_even_images`."""

    open_axes: list[int]
    centre: Floats
    reach: float
    moments: Floats


class PreparedMasses:
    """A `PreparedField` of point masses, for G = 1. Without a tree, it is zero.

    Each point's error is set against its own value, so a result depends on no other point. Points
    on or very near an unsoftened mass are treated as in `near_misses`.
    """

    def __init__(
        self,
        tree: _Tree | None = None,
        far: _FarImages | None = None,
        even: _EvenImages | None = None,
    ) -> None:
        self._parts, self._walker = (tree, far, even), None
        if tree:
            self._walker = walk.Walker(*tree)
            if far:
                self._walker.set_far_images(*far)
            if even:
                self._walker.set_even_images(*even)

    def __reduce__(self) -> tuple[type["PreparedMasses"], tuple[object, ...]]:
        return type(self), self._parts

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        """Return ψ, g or the tidal tensor at rows of x, y and z, as [position, component]."""
        count, derivatives = len(positions), quantity.derivatives
        if quantity is not QUANTITIES[derivatives]:
            require_quantity(quantity)
        values = np.zeros((count, _COMPONENTS[derivatives]))
        if self._walker is None:
            return values
        if count <= _POINTS_AT_ONCE:
            suspects = self._walker.evaluate(positions, values)
        else:
            runs = slices(count, _POINTS_AT_ONCE)
            suspects = sum(self._walker.evaluate(positions[run], values[run]) for run in runs)
        if suspects:
            near_misses.warn_of(suspects)
        return values


def require_quantity(quantity: Quantity) -> None:
    """Refuse a quantity that point masses do not give."""
    if quantity not in QUANTITIES:
        raise UnsupportedError(f"The tree of point masses does not give the {quantity.name}.")


def prepare(masses: Masses, corner: Floats, tolerance: float, pool: Pool) -> PreparedMasses:
    """Return the field of masses that lie in the periodic box at `corner`."""
    tree, periods = masses.tree, masses.periods
    even = _even_images(masses)
    extent = _extent_to_cover(masses, corner, even)
    doublings = doublings_to_span(masses, extent)
    images: Floats = np.zeros((1, 3))
    far = None
    if any(periods):
        start = _start_of_all(masses, doublings, extent, pool)
        images, far = start.images, _far_images(masses, corner, doublings, start)

    # Periodic terms cancel, and so need more digits. The bound on the error is best at odd orders.
    order = min(2 * round(-0.7 * math.log10(tolerance)) + 4 * any(periods) + 1, HIGHEST_ORDER - 1)
    tiled = tile(tree, periods, doublings)
    multipoles = expand(masses, tiled, order, pool)[1]
    n, m = degrees_and_orders(order)
    multipoles *= np.where(m, 2, 1) / complex_norm(n, abs(m))
    cells, outer_weights = tiled.cells.view(np.uint8), np.empty(len(tiled.cells))
    pool.run(
        lambda run: walk.outer_weights(
            tree.points, masses.values, cells, order, outer_weights, run.start, run.stop
        ),
        by_cost(np.minimum(tiled.cells["count"], len(masses.values)), 20 * _MASSES_PER_TASK),
    )
    share = tolerance * error_budget.MASSES_EACH_CELL
    is_sharp = bool(((tree.softenings == 0) & (masses.values != 0)).any())
    walked = _Tree(
        tree.points, masses.values, tree.softenings, cells, multipoles, outer_weights, images,
        tiled.root, order, 16 + order**2 // 4, [share * own.tolerance_factor for own in QUANTITIES],
        error_budget.FINEST * error_budget.MASSES_EACH_CELL,
        near_misses.SAME_PLACE, near_misses.SUSPICIOUS * is_sharp,
    )  # fmt: skip
    return PreparedMasses(walked, far, even)


def _even_images(masses: Masses) -> _EvenImages | None:
    """Return the masses as even sheets or lines, if two axes or one are periodic."""
    periods, root = masses.periods.lengths, masses.tree.cells[0]
    open_axes = np.flatnonzero(periods == 0).tolist()
    if len(open_axes) not in (1, 2):
        return None
    offsets = masses.tree.points[open_axes] - root["centre"][open_axes, None]
    across = np.array([1, 1j])[: len(open_axes)] @ offsets
    radius, are_lines = np.abs(across).max(), len(open_axes) == 2
    reach = radius + max(root["softening"], _EVEN_BEYOND * periods.max())
    reach = max(reach, _LINE_RATIO * radius * are_lines)
    terms, moments = masses.values / periods[periods > 0].prod() + 0j, []
    across /= reach
    for _ in range(_LINE_TERMS if are_lines else 2):
        moments.append(terms.sum())
        terms *= across
    return _EvenImages(open_axes, root["centre"].copy(), reach, np.array(moments).view(float))


def _extent_to_cover(masses: Masses, corner: Floats, even: _EvenImages | None) -> Extent:
    """Return where the points lie, once they are wrapped, that do not see `even` images."""
    periods, reach = masses.periods.lengths, even.reach if even else 0.0
    centre = np.where(periods > 0, corner + periods / 2, masses.tree.cells[0]["centre"])
    sides = np.where(periods > 0, periods, 2 * reach)
    return Extent(centre, sides, math.hypot(*periods / 2, reach), 0.0)


def _start_of_all(masses: Masses, doublings: Ints, extent: Extent, pool: Pool) -> Start:
    """Divide the root's images at the highest order, which needs only a coarse tree."""
    coarse = masses._replace(tree=masses.tree.pruned(_MASSES_PER_TASK, math.inf))
    tiled = tile(coarse.tree, masses.periods, doublings)
    multipoles = expand(coarse, tiled, HIGHEST_ORDER, pool, cells_per_task=1)[1]
    return periodic_start(masses, tiled, multipoles, doublings, extent, POTENTIAL, _FAR_ACCURACY)


def _far_images(masses: Masses, corner: Floats, doublings: Ints, start: Start) -> _FarImages:
    periods, table, local = masses.periods, tables(HIGHEST_ORDER), start.local.copy()
    background = lattice.Background(0.0, np.zeros(3), 0.0)
    if all(periods):
        background = background_of(masses, doublings)
    local[0] += background.constant
    # The harmonics of degree 1 are y, z and x.
    local[[3, 1, 2]] += background.slope * start.sphere[3]
    return _FarImages(
        list(periods), periods.shear_offset, corner, start.sphere, local, background.curvature,
        table.recurrence, table.gradient.view(np.uint8),
    )  # fmt: skip
