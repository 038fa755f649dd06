"""Share cells among coaxial rings, and interpolate between the rings' means.

A "level" is what volume is spread evenly in: R² round an axis, or x in a shearing box.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # its interpolate is large, and loads on first use

from .._typing import Floats
from ..mesh.geometry import Geometry
from ..mesh.tuple_index import ranges
from ..runtime.threads import slices

_CELLS_AT_ONCE = 2**16
# A Cartesian cell is halved until it is this small beside its distance from the axis, which makes
# the cylinder flat across it; unless it has only this share of the mass within that distance.
_FLAT, _NEGLIGIBLE, _MOST_HALVINGS = 1 / 8, 1e-5, 10
# The typical width of a cell is found in bins that span this much of ln R.
_LOG_BIN = 0.35


class Spread(NamedTuple):
    """How cells' volumes lie in level: as the sum of two even spreads about a mean."""

    middle: Floats
    wide: Floats
    narrow: Floats

    @classmethod
    def of_slabs(cls, centres: Floats, widths: Floats) -> "Spread":
        """Return that of cells along x."""
        return cls(centres, widths, np.zeros_like(widths))

    @classmethod
    def of_curved(cls, geometry: Geometry, centres: Floats, widths: Floats) -> "Spread":
        """Return that of curved cells, from rows of coordinates. It is exact if cylindrical."""
        low, high = centres - widths / 2, centres + widths / 2
        inner, outer = low[:, 0], high[:, 0]
        radial = 2 * centres[:, 0] * widths[:, 0]
        if not geometry.is_spherical:
            return cls((inner**2 + outer**2) / 2, radial, np.zeros_like(radial))
        squared = 0.6 * (outer**5 - inner**5) / (outer**3 - inner**3)
        upper, lower = np.cos(low[:, 1]), np.cos(high[:, 1])
        sines = 1 - (upper**2 + upper * lower + lower**2) / 3
        both = radial * sines, squared * np.abs(upper**2 - lower**2)
        return cls(squared * sines, np.maximum(*both), np.minimum(*both))

    @classmethod
    def of_boxes(cls, across: Floats, widths: Floats, normal: Floats) -> "Spread":
        """Return that of Cartesian cells, whose offsets from the axis are the rows of `across`."""
        sides = np.sort(2 * widths * np.abs(across), axis=1)
        extra = widths**2 @ (1 - normal**2) / 12
        wide = np.maximum(sides[:, 2], 2 * extra)
        return cls((across**2).sum(axis=1) + extra, wide, np.hypot(sides[:, 0], sides[:, 1]))

    def shared(self, levels: Floats, amounts: Floats) -> Floats:
        """Return the rows of `amounts`, summed below, between and above some rising levels."""
        total, edges = np.zeros((len(amounts), len(levels) + 1)), np.r_[-np.inf, levels, np.inf]
        for part in slices(len(self.middle), _CELLS_AT_ONCE):
            own = Spread(*(values[part] for values in self))
            half = (own.wide + own.narrow) / 2
            first, last = (np.searchsorted(levels, own.middle + side * half) for side in (-1, 1))
            cell, ring = ranges(first, last + 1)
            own = Spread(*(values[cell] for values in own))
            shares = own._below(edges[ring + 1]) - own._below(edges[ring])
            total += [
                np.bincount(ring, shares * r[cell], len(levels) + 1) for r in amounts[:, part]
            ]
        return total

    def _below(self, level: Floats) -> Floats:
        """Return the share of each cell below a level: the integral of a trapezoid."""
        offset = level - self.middle
        depth = np.maximum((self.wide + self.narrow) / 2 - np.abs(offset), 0)
        on_slope = np.minimum(depth, self.narrow)
        tail = on_slope**2 / np.where(self.narrow > 0, 2 * self.narrow, 1) + depth - on_slope
        return np.where(offset < 0, tail / self.wide, 1 - tail / self.wide)


def in_cylinders(
    across: Floats, widths: Floats, normal: Floats, radii: Floats, amounts: Floats
) -> Floats:
    """Return Cartesian cells' amounts within, between and beyond cylinders of rising radii.

    The first row of `amounts` decides which cells are worth dividing.
    """
    total = np.zeros((len(amounts), len(radii) + 1))
    for pieces, sizes, shares in _flat_pieces(across, widths, normal, radii, amounts):
        total += Spread.of_boxes(pieces, sizes, normal).shared(radii**2, shares)
    return total


def _flat_pieces(
    across: Floats, widths: Floats, normal: Floats, radii: Floats, amounts: Floats
) -> Iterator[tuple[Floats, Floats, Floats]]:
    halved = widths.any(axis=0) & (np.abs(normal) < 1)
    corners = np.array(list(itertools.product(*[(-0.25, 0.25) if h else (0,) for h in halved])))
    projection, ends = np.eye(3) - np.outer(normal, normal), np.append(radii, np.inf)
    nearest = np.searchsorted(radii, np.linalg.norm(across, axis=1))
    within = np.cumsum(np.bincount(nearest, np.abs(amounts[0]), len(ends)))
    parts = slices(len(across), _CELLS_AT_ONCE)
    waiting = [(across[part], widths[part], amounts[:, part], 0) for part in parts]
    while waiting:
        across, widths, amounts, depth = waiting.pop()
        distance, reach = np.linalg.norm(across, axis=1), np.sqrt(widths**2 @ halved) / 2
        first = np.searchsorted(radii, distance - reach)
        is_split = (ends[first] < distance + reach) & (reach > _FLAT * ends[first])
        is_split &= (np.abs(amounts[0]) > _NEGLIGIBLE * within[first]) & (depth < _MOST_HALVINGS)
        yield across[~is_split], widths[~is_split], amounts[:, ~is_split]
        pieces = (across[is_split, None] + corners * widths[is_split, None]) @ projection
        pieces = pieces.reshape(-1, 3)
        widths = np.repeat(widths[is_split] / (1 + halved), len(corners), axis=0)
        amounts = np.repeat(amounts[:, is_split] / len(corners), len(corners), axis=1)
        parts = slices(len(pieces), _CELLS_AT_ONCE)
        waiting += [(pieces[p], widths[p], amounts[:, p], depth + 1) for p in parts]


def ring_edges(
    radii: Floats, widths: Floats, masses: Floats, end: float, faces: Floats | None
) -> Floats:
    """Return the edges of rings that are as wide as the cells that hold most of the mass there.

    `radii` and `widths` are the cells' own. If the mesh has radial `faces`, the edges are among
    them. If not, they run from one cell off the axis to `end`.
    """
    weights = np.abs(masses) + (1e-30 * np.abs(masses).max() or 1)
    if faces is not None:
        amounts = np.array([weights, weights * np.log(widths)])
        sums = Spread.of_slabs(radii, widths).shared(faces, amounts)[:, 1:-1]
        typical = np.exp(np.divide(sums[1], sums[0], np.log(np.diff(faces)), where=sums[0] > 0))
        chosen = [0]
        while (start := chosen[-1]) < len(faces) - 1:
            misses = np.abs(faces[start + 1 :] - faces[start] - typical[start])
            chosen.append(start + 1 + int(misses.argmin()))
        return faces[chosen]

    # A coarse cell far above the disc counts no nearer to the axis than its own width.
    radii = np.maximum(radii, widths)
    labels = (np.log(radii / radii.min()) / _LOG_BIN).astype(np.intp)
    sums = np.array([np.bincount(labels, weights * own) for own in (1, radii, np.log(widths))])
    places, logs = sums[1:, sums[0] > 0] / sums[0, sums[0] > 0]
    edges = [min(np.exp(logs[0]), end / 2)]
    while edges[-1] < end:
        width = np.exp(np.interp(edges[-1], places, logs))
        edges.append(edges[-1] + width if edges[-1] + 1.5 * width < end else end)
    return np.array(edges)


def interpolated(places: Floats, values: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Return a smooth curve through some values, and its slope. NaN marks a ring without one.

    The curve is a monotone cubic, which does not overshoot at a gap or an edge. It is that of the
    logarithm wherever the values keep their sign, and so is exact for a power law in ln R.
    """
    count, is_known = len(places), np.isfinite(values)
    if count < 2 or not is_known.any():
        return np.full(len(at), values[0] if count else np.nan), np.full(len(at), np.nan)
    if not is_known.all():
        # Each run of rings is a curve of its own, and a point takes that of the nearest ring.
        result = np.full((2, len(at)), np.nan)
        nearest = np.searchsorted((places[:-1] + places[1:]) / 2, at)
        bounds = np.flatnonzero(np.diff(np.r_[False, is_known, False])).reshape(-1, 2)
        for start, stop in bounds:
            if (own := (start <= nearest) & (nearest < stop)).any():
                result[:, own] = interpolated(places[start:stop], values[start:stop], at[own])
        return result[0], result[1]

    inside = np.clip(at, places[0], places[-1])
    stencil = np.searchsorted(places, inside)[:, None] + np.arange(-2, 2)
    signs = np.sign(values).take(stencil, mode="clip")
    keeps_sign = np.abs(signs.sum(axis=1)) == 4
    plain, logarithm = (
        scipy.interpolate.PchipInterpolator(places, own)
        for own in (values, np.log(np.abs(values), np.zeros(count), where=values != 0))
    )
    # Beyond the last ring's middle, a jump in the last two must not be carried on.
    change = np.clip(logarithm(at) - logarithm(inside), -0.7, 0.7)
    curve = np.where(keeps_sign, signs[:, 0] * np.exp(logarithm(inside) + change), plain(inside))
    return curve, np.where(keeps_sign, curve * logarithm(at, 1), plain(inside, 1))
