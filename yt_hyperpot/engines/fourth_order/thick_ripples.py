"""The ripples of `ripples` on a thick sheet. G = 1.

Cells give a wave of wavenumber κ the aliases κ + k, with k = 2πn/h and the relative amplitudes
(−1)ⁿ κ/(κ + k). At a height ζ above a thin sheet each has a field c kᵖ exp(−kζ), and to second
order in κ their sums are polylogarithms. A Gaussian layer takes the mean of those over ζ.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.polynomial import legendre

from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...mesh.tuple_index import TupleIndex
from ..numerics.vertical_means import vertical_means
from .ripples import Components, Sawtooth, in_solid

_NODES, _WEIGHTS = legendre.leggauss(24)
# Heights count within so many standard deviations of their mean, and widths of the nearest.
_DEVIATIONS, _WIDTHS = 5.0, 3.0
# The Gaussians of the corners' ripple, from 1/2 to 1e4 over the cell's width.
_STEP = 0.4
_RATES = 0.5 * np.exp(_STEP * np.arange(26))


class Heights(NamedTuple):
    """How far some points lie above the gas. The arrays broadcast with the points."""

    mean: Floats
    deviation: Floats
    softening: Floats

    @classmethod
    def of(cls, problem: Problem, heights: Floats, hosts: Ints | None) -> "Heights | None":
        """Return those of points in some cells, or of all centres, unless there is no thickness."""
        if (thickness := problem.kernel.thickness) is None:
            return None
        own = thickness.on_cells(problem.mesh)
        if hosts is not None:
            own = np.broadcast_to(own, problem.mesh.shape).flat[hosts]
        if not thickness.is_gaussian:
            return cls(heights, 0 * own, own)
        is_mean = (heights == 0) & (hosts is None or not thickness.at_heights)
        return cls(heights, own * np.sqrt(1.0 + is_mean), 0 * own)


def on_thick_sheet(along: Sawtooth, derivatives: int, normal: int, heights: Heights) -> Components:
    """Return the ripple of ψ, g or the tidal tensor from the steps along one axis."""
    axis, rise, bend, width, fraction = along
    (fractions, *ratios), places = _distinct(fraction, *(own / width for own in heights))
    slopes = rise + bend * fraction
    components = {
        tuple(sorted(normal if is_normal else axis for is_normal in index)): width
        ** (1 - derivatives)
        * (slopes * of_slope[places] + bend * of_bend[places])
        for index, (of_slope, of_bend) in _in_widths(
            fractions, Heights(*ratios), derivatives
        ).items()
    }
    if derivatives == 2:
        # Within the gas, the steps of its density are in the trace.
        spread = np.where(heights.deviation > 0, heights.deviation, np.inf)
        column = np.exp(-((heights.mean / spread) ** 2) / 2) / (math.sqrt(math.tau) * spread)
        components[normal, normal] += column * in_solid(along, 2)[axis, axis]
    return components


def of_thick_corners(first: Sawtooth, second: Sawtooth, twist: Floats, heights: Heights) -> Floats:
    """Return the ripple of T_ab at the cell's centre: `of_corners`, as a sum of Gaussians."""
    longer = np.maximum(first.width, second.width)
    lengths = first.width, second.width, heights.deviation, heights.softening
    (one, other, deviation, softening), places = _distinct(*(own / longer for own in lengths))
    rates = _RATES[:, None] * np.ones(len(one))
    lattice = _between_images(rates * one) * _between_images(rates * other) - 1
    terms = lattice / rates * vertical_means(rates, deviation**2, 0.0, softening**2)
    total = 2 * math.sqrt(math.pi) * _STEP * terms.sum(axis=0)
    return twist * longer / (first.width * second.width) * total[places]


def _between_images(rates: Floats) -> Floats:
    """Return a row of Gaussians at unit spacing, halfway between two of them, over its mean."""
    wide = 1 - 2 * np.exp(-((math.pi / rates) ** 2)) + 2 * np.exp(-((math.tau / rates) ** 2))
    narrow = 2 * rates / math.sqrt(math.pi) * (np.exp(-(rates**2) / 4) + np.exp(-9 * rates**2 / 4))
    return np.where(rates < 2, wide, narrow)


def _distinct(*arrays: Floats) -> tuple[list[Floats], np.ndarray]:
    """Return the combinations that differ in single precision, and which one each item has."""
    shape = np.broadcast_shapes(*(np.shape(own) for own in arrays))
    flat = [np.broadcast_to(np.clip(own, -1e30, 1e30), shape).ravel() for own in arrays]
    kinds = TupleIndex([own.astype(np.float32).view(np.int32) for own in flat])
    return [own[kinds.examples()] for own in flat], kinds.labels.reshape(shape)


def _in_widths(
    fractions: Floats, heights: Heights, derivatives: int
) -> dict[tuple[bool, ...], Floats]:
    """Return the ripples per unit of rise and of bend, for cells of unit width.

    The keys say which of a component's axes are the normal.
    """
    mean, deviation, softening = (own[:, None] for own in heights)
    # A softened sheet is a thin one that is felt from further above it.
    lifted, spread = np.hypot(mean, softening), np.maximum(deviation, 1e-8)
    lowest = np.maximum(lifted - _DEVIATIONS * spread, 0)
    span = np.minimum(np.minimum(lifted, _DEVIATIONS * spread) + _DEVIATIONS * spread, _WIDTHS)
    # The nodes crowd towards the plane, where a step's field is singular.
    above = lowest + span * ((1 + _NODES) / 2) ** 2
    over, under = (
        span * (1 + _NODES) / 2 * _WEIGHTS * np.exp(-(((above - side * lifted) / spread) ** 2) / 2)
        for side in (1, -1)
    )
    even, odd = ((over + sign * under) / (math.sqrt(math.tau) * spread) for sign in (1, -1))
    waves = -np.exp(math.tau * (1j * np.clip(fractions, -0.4999, 0.4999)[:, None] - above))

    def averaged(factor: complex, power: int, shares: Floats) -> Floats:
        sums = _over_aliases(waves, power - 1)
        of_bend = above * sums
        if power != 1:
            of_bend -= (power - 1) * _over_aliases(waves, power - 2)
        return (2 * (factor * np.array([-1j * sums, of_bend])).real * shares).sum(axis=-1)

    if derivatives == 0:
        return {(): averaged(-math.tau, -1, even)}
    tilt = (mean / np.where(lifted > 0, lifted, 1))[:, 0]
    lift = averaged(-math.tau, 0, odd)
    if derivatives == 1:
        return {(False,): averaged(math.tau * 1j, 0, even), (True,): tilt * lift}
    across, is_soft = averaged(-math.tau, 1, even), heights.softening > 0
    softened = (1 - tilt**2) * lift / np.where(is_soft, lifted[:, 0], 1) - tilt**2 * across
    return {
        (False, False): across,
        (False, True): tilt * averaged(-math.tau * 1j, 1, odd),
        (True, True): np.where(is_soft, softened, -across),
    }


def _over_aliases(waves: np.ndarray, power: int) -> np.ndarray:
    """Return Σ wavesⁿ (2πn)^power, for a power from −3 to 0."""
    if power == -3:
        total = np.polynomial.polynomial.polyval(waves, [0, *np.arange(1.0, 13) ** -3])
    elif power == -2:
        total = scipy.special.spence(1 - waves)
    else:
        total = -np.log(1 - waves) if power else waves / (1 - waves)
    return math.tau**power * total
