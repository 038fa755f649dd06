"""What the sums over point masses take. `sweep.expand` checks the multipoles' memory again."""

import numpy as np

from ..._typing import Floats
from ...core.quantities import Quantity
from ...runtime.costs import LOOSER, Cost, for_tolerance, is_long
from .periods import Periods

# A mass in its tree: its sorted copy, its share of the cells, and of their multipoles.
_BYTES_PER_MASS = 130.0
# A target's own tree, if it is not a mass. Then the bounds on its error, and their comparison.
_BYTES_PER_POINT, _BYTES_OF_BOUNDS = 50.0, 30.0
# Images cancel, so they need longer expansions, and the mean density's field at each target.
_PERIODIC_BYTES, _PERIODIC_WORK = 55.0, 2.5
# The time of ψ: to put a mass in a tree, at one target, and of one pair that is summed directly.
_SECONDS_PER_MASS, _SECONDS_PER_TARGET, _SECONDS_PER_PAIR = 8e-7, 3e-6, 2e-9
_SAMPLED_TARGETS, _SAMPLED_MASSES = 64, 2**13
_DENSE_SOFTENING = (
    "Every pair within the softening is summed directly, and a point has about {:,.0f} such "
    "masses. A smaller softening is quicker."
)


def direct_cost(masses: int, count: int, quantity: Quantity) -> Cost:
    """Return the cost of summing every mass at so many points."""
    seconds = _SECONDS_PER_PAIR * (1 + quantity.derivatives / 2) * masses * count
    peak = 8.0 * quantity.components * count + 32.0 * masses
    return Cost(peak, seconds, advice="More threads would share the work.")


def preparation_cost(masses: int, periods: Periods) -> Cost:
    """Return the cost of the masses' tree with all its multipoles."""
    peak = (_BYTES_PER_MASS + _PERIODIC_BYTES * any(periods)) * masses
    return Cost(peak, _SECONDS_PER_MASS * masses * (_PERIODIC_WORK if any(periods) else 1))


def tree_cost(
    masses: tuple[Floats, Floats],
    targets: tuple[Floats, Floats],
    count: int,
    periods: Periods,
    tolerance: float,
    quantity: Quantity,
) -> Cost:
    """Return the cost of a sum by trees, at `count` targets that are spread like those given.

    Masses and targets are positions with their softenings.
    """
    sources = len(masses[0])
    per_target = _BYTES_OF_BOUNDS + 12 * quantity.components
    per_target += _BYTES_PER_POINT * (targets[0] is not masses[0])
    peak = _BYTES_PER_MASS * sources + per_target * count
    seconds = _SECONDS_PER_TARGET * (1 + quantity.derivatives) * count
    seconds *= for_tolerance(tolerance, 2.5)
    if any(periods):
        peak, seconds = peak + _PERIODIC_BYTES * (sources + count), seconds * _PERIODIC_WORK
    seconds += _SECONDS_PER_MASS * sources
    every_pair, advice = direct_cost(sources, count, quantity).seconds, LOOSER
    if is_long(every_pair, 1) and (masses[1].any() or targets[1].any()):
        share = _softened_share(masses, targets, periods)
        if share * every_pair > seconds:
            advice = _DENSE_SOFTENING.format(float(f"{share * sources:.1g}"))
        seconds += share * every_pair
    return Cost(peak, seconds, advice=advice)


def _softened_share(
    masses: tuple[Floats, Floats], targets: tuple[Floats, Floats], periods: Periods
) -> float:
    """Return the part of all pairs that lie within their softening, from a sample of them."""
    random = np.random.default_rng(0)
    chosen = random.integers(len(masses[0]), size=_SAMPLED_MASSES)
    positions, softenings, total = masses[0][chosen], masses[1][chosen], 0.0
    for target in random.integers(len(targets[0]), size=_SAMPLED_TARGETS):
        offsets, radii = positions - targets[0][target], np.maximum(softenings, targets[1][target])
        images = np.ones(len(radii))
        for along, period in zip(offsets.T, periods, strict=True):
            if period:
                along -= period * np.rint(along / period)
                images *= np.maximum(2 * radii / period, 1)
        total += images[np.hypot.reduce(offsets, axis=1) < radii].sum()
    return total / (_SAMPLED_TARGETS * _SAMPLED_MASSES)
