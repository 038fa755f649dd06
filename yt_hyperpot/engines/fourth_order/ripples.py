"""The field of the steps between homogeneous cells, less that of the smooth density. G = 1.

Along one axis that difference of densities is the sawtooth −rise × fraction, where `fraction` runs
over ±½ in a cell. In a solid, Poisson's equation is integrated twice. On a sheet, each harmonic of
wavenumber k has ψ = −2πΣ exp(−k|z|)/k, and their sums are polylogarithms.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from ..._typing import Floats

Components = dict[tuple[int, ...], Floats]
"""Some of a quantity's components, by the geometry's axes along which each lies."""

# The terms of the lattice sums fall by exp(−π) or more each.
_TERMS = 4


class Sawtooth(NamedTuple):
    """How the density varies along one axis in some cells, and where in them some points lie."""

    axis: int
    """Its number among the geometry's axes."""
    rise: Floats
    """h ∂ρ"""
    bend: Floats
    """h² ∂²ρ"""
    width: Floats
    """h, as a length."""
    fraction: Floats


def in_solid(along: Sawtooth, derivatives: int) -> Components:
    """Return the ripple of ψ, g or the tidal tensor from the steps along one axis."""
    axis, rise, bend, width, fraction = along
    if derivatives == 0:
        return {(): rise * width**2 * (math.pi / 6 * fraction * (1 - 4 * fraction**2))}
    if derivatives == 1:
        return {(axis,): math.tau * rise * width * (fraction**2 - 1 / 12)}
    return {(axis, axis): 4 * math.pi * (rise * fraction + bend * (fraction**2 / 2 + 1 / 24))}


def on_sheet(along: Sawtooth, derivatives: int, normal: int, height: Floats) -> Components:
    """Return the same for a sheet, at heights along the geometry's axis `normal`."""
    axis, rise, bend, width, fraction = along
    decay = np.minimum(np.abs(height), 10 * width) / width if height.ndim else height
    # On an edge the ripple's g is infinite.
    fraction = np.clip(fraction, -0.4999, 0.4999)
    wave = np.exp(math.tau * (1j * fraction - decay))
    if derivatives == 0:
        trilogarithm = np.polynomial.polynomial.polyval(-wave, [0, *np.arange(1.0, 13) ** -3])
        dilogarithm = scipy.special.spence(1 + wave)
        return {
            (): -width * (rise * dilogarithm.imag / math.pi + bend * trilogarithm.real / math.pi**2)
        }
    if derivatives == 1:
        logarithm = np.log(1 + wave)
        return {
            (axis,): -2 * rise * logarithm.real,
            (normal,): 2 * rise * np.sign(height) * logarithm.imag,
        }
    pole = 4 * math.pi * (rise + bend * fraction) / width * wave / (1 + wave)
    return {
        (axis, axis): pole.imag,
        (normal, normal): -pole.imag,
        (min(axis, normal), max(axis, normal)): np.sign(height) * pole.real,
    }


def of_edges(first: Sawtooth, second: Sawtooth, twist: Floats) -> Floats:
    """Return the ripple of a solid's T_ab, where `twist` is h_a h_b ∂²ρ/∂a∂b.

    It is 4π twist Γ, where −∇²Γ is a unit source on each edge, less its mean. The sum runs over
    rows of edges, each along the shorter side of the cell.
    """
    is_first_shorter = first.width <= second.width
    ratio = np.maximum(first.width / second.width, second.width / first.width)
    along = 0.5 + np.where(is_first_shorter, first.fraction, second.fraction)
    across = 0.5 + np.where(is_first_shorter, second.fraction, first.fraction)
    total = math.tau * ratio * (across**2 - across + 1 / 6)
    for row in range(-_TERMS, _TERMS):
        decay = math.tau * ratio * np.abs(across + row)
        gap = np.expm1(-decay) ** 2 + 4 * np.exp(-decay) * np.sin(math.pi * along) ** 2
        total = total - np.log(np.maximum(gap, 1e-300))
    return twist * total


def of_corners(first: Sawtooth, second: Sawtooth, twist: Floats) -> Floats:
    """Return the ripple of a sheet's T_ab at the cell's centre, 2π ∂²Σ/∂a∂b Σ ±1/|k|.

    That sum over the lattice's wavenumbers is a series of Bessel's K₀ by Poisson's formula.
    """
    shorter, longer = np.minimum(first.width, second.width), np.maximum(first.width, second.width)
    ratios, places = np.unique(longer / shorter, return_inverse=True)
    waves, rows = np.arange(1, 2 * _TERMS)[:, None, None], np.arange(_TERMS)[:, None] + 0.5
    series = ((-1) ** waves * scipy.special.k0(math.tau * waves * rows * ratios)).sum(axis=(0, 1))
    return 2 * twist / shorter * (4 * series[places].reshape(longer.shape) - math.log(2))
