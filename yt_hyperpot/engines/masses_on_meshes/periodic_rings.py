"""The mean round a ring of a mass that repeats along z, as a short sum over its images.

The field of the n-th image is a smooth function of n beyond the first few. So the images from N to
2N are summed by the Gauss rule of that discrete sum, for N that doubles again and again. Once they
are far beside the rings' radii, the two at ±n give −2/nL and a series in 1/n² that starts at 1/n³,
whose sums are Hurwitz's zeta function. The zero point is that of meshes: 2 ln(R)/L far away.
"""

import functools
import math

import numpy as np
import scipy.special

from ..._typing import Floats
from ...core.quantities import Quantity
from .pair_kernels import round_ring

# Each of the rules with so many nodes is good to about 1e-12.
_NODES, _TAIL_NODES = 8, 6
# The series starts this many times farther away than the rings are wide.
_TAIL_START = 4


def round_periodic_ring(
    period: float, targets: Floats, sources: Floats, softenings: Floats, quantity: Quantity
) -> Floats:
    """Return `round_ring` for sources that repeat along z."""
    values = np.zeros((quantity.components, len(targets)))
    if not len(targets):
        return values
    along = np.array([0, 0, period])
    sources = sources - along * np.rint((sources - targets)[:, 2:] / period)
    width = (targets[:, 0] + sources[:, 0]).max() + period / 2
    first = _NODES + math.ceil(2 * softenings.max() / period)
    doublings = max(math.ceil(math.log2(_TAIL_START * width / (first * period))), 0)
    steps, weights, constant = _image_rule(first, doublings)
    for step, weight in zip(steps, weights, strict=True):
        values += weight * round_ring(targets, sources + step * along, softenings, quantity)
    if not quantity.derivatives:
        values += 2 * (math.log(2 * period) + constant) / period
    return values


@functools.cache
def _image_rule(first: int, doublings: int) -> tuple[Floats, Floats, float]:
    """Return some n and their weights, and what their sum of 1/n has beyond the true one's ln n."""
    rules = [(np.arange(1.0, first), np.ones(first - 1))]
    rules += [_gauss_rule_of_sum(first * 2**number) for number in range(doublings)]
    start, powers = first * 2**doublings, 3 + 2 * np.arange(_TAIL_NODES)
    ratios = np.cos(np.pi * (np.arange(_TAIL_NODES) + 0.5) / (2 * _TAIL_NODES))
    sums = scipy.special.zeta(powers, start) * float(start) ** powers
    tail = np.linalg.solve(ratios ** powers[:, None], sums)
    steps, weights = map(np.concatenate, zip(*rules, (start / ratios, tail), strict=True))
    constant = float(scipy.special.digamma(start) + tail @ ratios / start)
    return np.r_[0, steps, -steps], np.r_[1, weights, weights], constant


def _gauss_rule_of_sum(count: int) -> tuple[Floats, Floats]:
    """Return the rule for the sum from `count` up to twice that, by Gram's polynomials."""
    k = np.arange(1.0, _NODES)
    beside = k / 2 * np.sqrt((count**2 - k**2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(beside, -1))
    return (3 * count - 1) / 2 + nodes, count * vectors[0] ** 2
