"""Keep the digits of g near the origin of a wide mesh, by the zones of `local_digits`.

The cells that have one last zone make one tree. A point walks the trees that are near it, and
takes all those further out from one series of solid harmonics.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._typing import Floats, Ints
from ....core.problem import Problem
from .. import solid_harmonics
from ..local_digits import OCTAVES_OF_A_ZONE, is_wide, series_zones

_COMPONENTS = 1 + 3 + 6


class Zones(NamedTuple):
    """The zones of radius that have a series, from the origin outwards, for `TreeWalker`."""

    zone_radii: Floats
    """The outer radius of each."""
    zone_roots: Ints
    """How many trees a point walks in each, and then beyond them all."""
    series: Floats
    """[zone, component, degree, order, real or imaginary]."""


def in_zones(
    problem: Problem, density: Floats, cells: Ints, unit: float
) -> tuple[Ints, Ints, Zones]:
    """Return the cells sorted into trees, how many each tree has, and the zones.

    The last column of `cells` is their index in `density`. The zones' lengths are in this `unit`.
    """
    mesh = problem.mesh
    degree = 3 + math.ceil(-math.log2(problem.tolerance) / OCTAVES_OF_A_ZONE)
    counts = np.array([len(cells)])
    if is_wide(mesh):
        last_zones, _, rooms = series_zones(mesh)
        groups = (last_zones[cells[:, 3]] + 1).astype(np.int16)
        cells, counts = cells[np.argsort(groups, kind="stable")], np.bincount(groups)
    stops, zones = np.cumsum(counts), np.arange(len(counts) - 1)
    radii = float(mesh.axis("r").upper.min()) * 2.0 ** (OCTAVES_OF_A_ZONE * (zones + 1))
    orders = degree + 1 if mesh.geometry.azimuth in mesh.names else 1
    # A derivative raises the order by one.
    series = np.zeros((len(zones), _COMPONENTS, degree + 1, min(orders + 2, degree + 1)), complex)
    total = np.zeros((degree + 1, series.shape[-1]), complex)
    for zone in zones[::-1]:
        total = solid_harmonics.rescaled(total, 2.0**-OCTAVES_OF_A_ZONE)
        if (new := cells[stops[zone] : stops[zone + 1], 3]).size:
            room = float(rooms[new].min())
            own = solid_harmonics.coefficients(problem, density, new, radii[zone], degree, room)
            total[:, :orders] += own / unit ** (2 - problem.thin)
        series[zone] = _with_derivatives(total, radii[zone] / unit)
    roots = np.cumsum(counts > 0).astype(np.intc)
    parts = np.stack([series.real, series.imag], axis=-1)
    return cells, counts[counts > 0], Zones(radii / unit, roots, parts)


def _with_derivatives(series: np.ndarray, scale: float) -> np.ndarray:
    """Return the series of a sum, of its gradient and of its tensor, all in Cartesian axes."""
    gradient = _gradient(series) / scale
    tensor = [_gradient(along)[axis:] / scale for axis, along in enumerate(gradient)]
    return np.concatenate([series[None], gradient, *tensor])


def _gradient(series: np.ndarray) -> np.ndarray:
    """Differentiate Re Σ series[l, m] R[l, m] along x, y and z, where R = A exp(imφ).

    ∂z lowers the degree by one. ∂x − i ∂y lowers the order too, and −∂x − i ∂y raises it.
    """
    level, lowered, raised = np.zeros((3, *series.shape), complex)
    level[:-1] = series[1:]
    # R[l, 0] is real, and R[l, −1] is minus the conjugate of R[l, 1].
    level[:, 0] = level[:, 0].real
    lowered[:, :-1], raised[:, 1:] = level[:, 1:], level[:, :-1]
    raised[:, 1] *= 2
    return np.tril([(lowered - raised) / 2, 0.5j * (lowered + raised), level])
