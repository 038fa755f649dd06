"""The pull of mass far from the origin on points near it, as a series of solid harmonics.

With A[l, m] = r^l P_l^m(cos θ) / (l + m)!, and primes for the source,

    1 / d = Σ (2 − δ_m0) (l − m)! (l + m)! A[l, m] A′[l, m] cos m(φ − φ′) / r′^(2l + 1).

Lengths are in units of a `scale` that lies between the points and the mass.
"""

import math

import numpy as np
import scipy.sparse
from numpy.polynomial import legendre
from scipy.special import factorial

from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...mesh import Mesh
from ...mesh.tuple_index import TupleIndex
from ...runtime.threads import slices

_POINTS_AT_ONCE = 2**12
_DIGITS_OF_A_DOUBLE = 37


def coefficients(
    problem: Problem, density: np.ndarray, cells: Ints, scale: float, degree: int, room: float
) -> np.ndarray:
    """Return the series [l, m] of some cells, given by flat index, to rounding.

    Each lies at least `room` of its own half-widths from the origin.
    """
    mesh = problem.mesh
    section, modes = ring_modes(problem, density, cells, degree)
    nodes, weights = legendre.leggauss(2 + math.ceil(_DIGITS_OF_A_DOUBLE / 2 / math.asinh(room)))
    # A sheet has one node across it.
    across, shares = (np.zeros(1), np.ones(1)) if problem.thin else (nodes, weights)
    degrees, orders = np.ogrid[: degree + 1, : modes.shape[1]]
    total = np.zeros((degree + 1, modes.shape[1]), complex)
    for part in slices(section.size, _POINTS_AT_ONCE // (len(nodes) * len(across))):
        centres = section.tabulate(lambda axis: axis.centres, part).T[..., None, None]
        halves = section.tabulate(lambda axis: axis.widths, part).T[..., None, None] / 2
        radius, second = centres[0] + halves[0] * nodes[:, None], centres[1] + halves[1] * across
        outward, height = np.broadcast_arrays(*mesh.geometry.to_meridional(radius, second))
        volumes = mesh.geometry.volume_factor("r", radius) * halves[0] * weights[:, None] * shares
        if not problem.thin:
            volumes *= halves[1] * mesh.geometry.volume_factor(mesh.geometry.axes[1], second)
        distance = np.hypot(outward, height)
        # An irregular harmonic is the regular one at the point's inverse in the sphere of `scale`.
        inverse = scale / distance / distance
        terms = _regular(outward * inverse, height * inverse, *total.shape)
        rings = np.einsum("lmrij,rij->lmr", terms, volumes / distance)
        total += np.einsum("lmr,rm->lm", rings, modes[part])
    return total * (2 - (orders == 0)) * factorial(degrees - orders) * factorial(degrees + orders)


def rescaled(series: np.ndarray, ratio: float) -> np.ndarray:
    """Convert a series to a scale that is `ratio` times its own."""
    return series * ratio ** np.arange(len(series))[:, None]


def pull(mesh: Mesh, series: np.ndarray, scale: float, points: Floats) -> Floats:
    """Return g at some points, as x, y and z in the frame that puts each at azimuth 0."""
    result, (degrees, orders) = np.empty((3, len(points))), series.shape
    for part in slices(len(points), _POINTS_AT_ONCE):
        radius, second, azimuth = points[part].T
        outward, height = mesh.geometry.to_meridional(radius, second)
        # The derivatives of a harmonic are harmonics of one degree less.
        terms = _regular(outward / scale, height / scale, degrees - 1, orders + 1)
        below, above = np.concatenate([-terms[:, 1:2], terms[:, :-2]], axis=1), terms[:, 1:]
        turns = np.exp(1j * np.outer(np.arange(orders), azimuth))
        lower, level, upper = (
            (np.einsum("lm,lmp->mp", series[1:], own) * turns).sum(axis=0)
            for own in (below, terms[:, :-1], above)
        )
        result[:, part] = (lower - upper).real / 2, -(lower + upper).imag / 2, level.real
    return result / scale


def _regular(outward: Floats, height: Floats, degrees: int, orders: int) -> Floats:
    """Return A[l, m], by the recurrences of the Legendre functions. It is 0 where m exceeds l."""
    terms, square = np.zeros((degrees, orders, *outward.shape)), outward**2 + height**2
    for m in range(min(degrees, orders)):
        terms[m, m] = terms[m - 1, m - 1] * outward / (2 * m) if m else 1
        for n in range(m + 1, degrees):
            before = square * terms[n - 2, m] if n > m + 1 else 0
            terms[n, m] = ((2 * n - 1) * height * terms[n - 1, m] - before) / (n * n - m * m)
    return terms


def ring_modes(
    problem: Problem, density: np.ndarray, cells: Ints, degree: int
) -> tuple[Mesh, np.ndarray]:
    """Return the rings that some cells lie on, and their ∮ ρ exp(−imφ) dφ as [ring, m]."""
    mesh, values = problem.mesh, np.asarray(density.flat[cells], float)
    rows = np.array(
        np.unravel_index(cells, mesh.shape) if mesh.cells is None else mesh.cells[:, cells], np.intc
    )
    if mesh.geometry.azimuth not in mesh.names:
        return Mesh(mesh.geometry, mesh.axes, rows), math.tau * values[:, None]
    number, orders = mesh.names.index(mesh.geometry.azimuth), np.arange(degree + 1)
    centres, widths = mesh.axes[number].centres[:, None], mesh.axes[number].widths[:, None]
    arcs = widths * np.sinc(orders * widths / math.tau) * np.exp(-1j * orders * centres)
    arcs *= problem.boundary.wedges * (orders % problem.boundary.wedges == 0)
    rings = TupleIndex(np.delete(rows, number, axis=0))
    section = Mesh(mesh.geometry, mesh.axes[:number] + mesh.axes[number + 1 :], rings.columns)
    table = scipy.sparse.csr_array(
        (values, (rings.labels, rows[number])), (section.size, len(arcs))
    )
    return section, table @ arcs
