"""The field of homogeneous cells in a shearing box, by sums that share no code with the package.

G = 1. Cells are rows of `centres` and `widths`, with three columns. A width of zero along z is a
sheet, and three of them are a point mass. `periods` are Lx, Ly and Lz, with 0 for an open z. The
image one period further along x is displaced by −shear × Lx along y.
"""

import itertools
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.special import erf

ROOT_PI = np.sqrt(np.pi)
# exp(−x²) is below 1e-16 from here on.
NEGLIGIBLE = 6.1
# How often ψ, each component of g and each of T is differentiated along each axis.
ORDERS = np.array(
    [
        [axes.count(axis) for axis in range(3)]
        for count in range(3)
        for axes in itertools.combinations_with_replacement(range(3), count)
    ]
)


class Field(NamedTuple):
    """ψ at some points, g with a row per axis, and T with rows of xx, xy, xz, yy, yz and zz."""

    potential: np.ndarray
    acceleration: np.ndarray
    tidal_tensor: np.ndarray


def _copies(turns):
    """The fewest copies after which a shift of so many periods is a whole number of them."""
    fraction = Fraction(turns).limit_denominator(64)
    assert abs(fraction - turns) < 1e-13, "The shift is no simple fraction of Ly."
    return fraction.denominator


def rolled_copies(density, centres, widths, periods, shear):
    """The density, centres, widths and periods of a plainly periodic box with the same field.

    With shear × Lx = p Ly / q, it has q copies side by side, of which the first is the original.
    Their centres are wrapped along y, so a cell may stick out of the box.
    """
    count = _copies(shear * periods[0] / periods[1])
    bottom = (centres - widths / 2)[:, 1].min()
    moved = np.vstack([centres + n * periods[0] * np.array([1, -shear, 0]) for n in range(count)])
    moved[:, 1] = bottom + (moved[:, 1] - bottom) % periods[1]
    longer = np.array(periods) * [count, 1, 1]
    return np.tile(np.ravel(density), count), moved, np.tile(widths, (count, 1)), longer


def rolled_array(density, edges, shear, cuts=1):
    """The density and edges of such a box, for an array whose y is uniform.

    Each cell is first cut into `cuts` along y, and the shift must be a whole number of those. With
    odd `cuts`, the original centres are at `[:len(density), cuts // 2 :: cuts]`.
    """
    x, y = np.asarray(edges["x"]), np.asarray(edges["y"])
    fine = np.repeat(density, cuts, axis=1)
    turns = shear * np.ptp(x) / np.ptp(y)
    count, shift = _copies(turns), turns * fine.shape[1]
    assert abs(shift - round(shift)) < 1e-9, "The shift is no whole number of the cut cells."
    copies = np.concatenate([np.roll(fine, -n * round(shift), axis=1) for n in range(count)])
    longer = np.concatenate([x[:1], *(x[1:] + n * np.ptp(x) for n in range(count))])
    return copies, edges | {"x": longer, "y": np.linspace(y[0], y[-1], fine.shape[1] + 1)}


def _free(rates, lags, widths):
    """∫ exp(−t²(lag − x)²) dx over a width, and its two derivatives, as [order, rate, ...]."""
    t = rates.reshape(-1, *[1] * np.ndim(lags))
    if not widths.any():
        bell = np.exp(-((t * lags) ** 2))
        return np.array([bell, -2 * t**2 * lags * bell, (4 * t**4 * lags**2 - 2 * t**2) * bell])
    upper, lower = t * (lags + widths / 2), t * (lags - widths / 2)
    above, below = np.exp(-(upper**2)), np.exp(-(lower**2))
    integral = ROOT_PI / (2 * t) * (erf(upper) - erf(lower))
    return np.array([integral, above - below, -2 * t * (upper * above - lower * below)])


def _repeated(rates, lags, widths, period):
    """The same with all the images of a period, if there is one: by images or by Fourier modes."""
    if not period:
        return _free(rates, lags, widths)
    lags, widths = (lags - period * np.rint(lags / period))[..., None], widths[..., None]
    if rates.min() * period > 2:
        count = np.floor(0.5 + (NEGLIGIBLE / rates.min() + widths.max() / 2) / period)
        return _free(rates, lags + period * np.arange(-count, count + 1), widths).sum(axis=-1)
    k = 2 * np.pi / period * np.arange(int(NEGLIGIBLE * rates.max() * period / np.pi) + 1)
    sizes = np.where(widths > 0, widths, 1) * np.sinc(k * widths / (2 * np.pi))
    cosines, sines = sizes * np.cos(k * lags), sizes * np.sin(k * lags)
    t = rates[:, None]
    amplitudes = (1 + (k > 0)) * ROOT_PI / (t * period) * np.exp(-((k / (2 * t)) ** 2))
    return np.einsum("tk,o...k->ot...", amplitudes, [cosines, -k * sines, -(k**2) * cosines])


def _gaussians(rates, density, lags, widths, periods, shear):
    """Σ ρ ∫ exp(−t²d²) dV over the cells and their images, as [derivative, rate]."""
    reach = NEGLIGIBLE / rates.min() + widths / 2
    count = np.ceil((np.abs(lags[:, 0]) + reach[:, 0]).max() / periods[0])
    images = periods[0] * np.arange(-count, count + 1)[:, None] * [1, -shear, 0]
    moved = lags - images[:, None]
    nearest = moved - [0, 1, 1] * periods * np.rint(moved / np.where(periods, periods, 1))
    image, cell = np.nonzero((np.abs(nearest) < reach).all(axis=2))
    if not len(cell):
        return np.zeros((len(ORDERS), len(rates)))
    moved, widths = moved[image, cell], widths[cell]
    terms = 1.0
    for axis, period in enumerate([0, *periods[1:]]):
        terms = terms * _repeated(rates, moved[:, axis], widths[:, axis], period)[ORDERS[:, axis]]
    # A point mass does not act on itself.
    is_own = ~(moved.any(axis=1) | widths.any(axis=1))
    terms[..., is_own] -= _on_itself(rates)[..., None]
    return terms @ density[cell]


def _on_itself(rates):
    return _free(rates, np.zeros(()), np.zeros(()))[ORDERS].prod(axis=1)


def _at_point(density, lags, widths, periods, shear):
    """The derivatives of ∫ ρ dV / d, from 1/d = (2/√π) ∫ exp(−t²d²) dt by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(13)
    nodes, weights = (nodes + 1) / 2, weights / 2
    lowest = 0.5 / max(*periods, np.abs(lags[:, 2]).max() + widths[:, 2].max())
    starts = lowest * np.exp(np.arange(np.log(1e9 / (lowest * periods[:2].min()))))
    rules = [(start * np.exp(nodes), start * np.exp(nodes) * weights) for start in starts]
    # The rest, in 1/t.
    rules.append((np.e * starts[-1] / nodes, np.e * starts[-1] * weights / nodes**2))
    total = sum(_gaussians(t, density, lags, widths, periods, shear) @ dt for t, dt in rules)

    # Wider Gaussians see only the mean over x and y. What would diverge is the zero point.
    sizes = np.where(widths > 0, widths, 1)
    surface = np.pi * density * sizes[:, 0] * sizes[:, 1] / (periods[0] * periods[1])
    t, dt = lowest * nodes, lowest * weights
    if periods[2]:
        total[0] -= ROOT_PI * (surface @ sizes[:, 2]) / (2 * periods[2] * lowest**2)
    else:
        vertical = _free(t, lags[:, 2], widths[:, 2])
        vertical[0] -= sizes[:, 2]
        total[~ORDERS[:, :2].any(axis=1)] += vertical @ surface @ (dt / t**2)
        total[0] -= surface @ sizes[:, 2] / lowest
    total -= density[~(lags.any(axis=1) | widths.any(axis=1))].sum() * (_on_itself(t) @ dt)
    return 2 / ROOT_PI * total


def field(density, centres, widths, points, periods, shear):
    """ψ, g and T at points off the cells' faces, for any shear, or none. It is good to about 1e-11.

    The zero point is that of `exact.potential`. A point mass is left out at its own position.
    """
    density, periods = np.ravel(density).astype(float), np.asarray(periods, float)
    sums = np.array([_at_point(density, p - centres, widths, periods, shear) for p in points]).T
    if widths.any() and not widths[:, 2].any():
        in_plane = np.asarray(points)[:, 2] == centres[0, 2]
        sums[9, in_plane] = -sums[4, in_plane] - sums[7, in_plane]
    return Field(-sums[0], sums[1:4], sums[4:])
