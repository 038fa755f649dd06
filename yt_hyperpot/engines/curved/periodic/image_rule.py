"""A short rule for the sum of a kernel over an endless row of images.

Let f(ζ) be ψ, g or the tidal tensor of a mass that lies ζ beyond the targets along z. Its poles
have no positive real part, and ζ f is analytic at infinity. So ζ f is nearly a polynomial in
v = ln(1 + A / ζ), for an A beyond the targets' reach, of a degree that grows as ln(A / least ζ).
The sum of f over the images is then a weighted sum of its values at the Chebyshev nodes in v.

The sum of 1 / d over a row of period L diverges. Up to the distance Z, ln(2 Z) / L is taken off, so
that the mean over z of two opposite rows is −2 ln(R) / L, as in `summed_kernel`.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import comb

from ...._typing import Floats
from ....core.problem import Problem
from ....runtime.threads import slices
from ... import error_budget
from ...numerics.chebyshev import coefficients, node_fractions

# So many images are added one by one. The rest are an integral, with so many end corrections.
_IMAGES, _CORRECTIONS = 32, 12
_ROWS_AT_ONCE = 256


def sum_tolerance(problem: Problem) -> float:
    """Return the tolerance to which a curved mesh's cells are summed."""
    return problem.tolerance * (error_budget.CYLINDER_SUMS if problem.boundary.periodic else 1)


class ImageRule:
    """The nodes and weights that sum a kernel over the images along z, on one side of the targets.

    Parameters
    ----------
    problem : Problem
        It gives the period and the tolerance.
    nearest : float
        The least distance of an image from the targets, along z.
    depth : float
        How much further some of the targets are, along z.
    radius : float
        The targets' greatest distance from the axis.
    """

    def __init__(self, problem: Problem, nearest: float, depth: float, radius: float) -> None:
        self.tolerance = max(error_budget.CYLINDER_FAR_IMAGES * sum_tolerance(problem), 1e-15)
        self._period, reach = problem.mesh.axis("z").extent, radius + problem.mesh.axis("r").ends[1]
        self._scale = 2 * math.hypot(reach, depth)
        self._largest_v = math.log1p(self._scale / nearest)
        poles = np.add.outer([0, -depth], 1j * np.geomspace(min(nearest, reach) / 10, reach, 40))
        rate = np.arccosh(2 * np.log(1 + self._scale / poles) / self._largest_v - 1).real.min()
        count = 1 + math.ceil(-math.log(self.tolerance) / rate)
        self.distances: Floats = self._scale / np.expm1(self._largest_v * node_fractions(count))
        """The nodes, as values of ζ."""

    def weights(self, starts: Floats) -> Floats:
        """Return [start, node], for the rows of images whose first lies at each of `starts`."""
        parts = slices(len(starts), _ROWS_AT_ONCE)
        moments = np.concatenate([self._moments(starts[part, None]) for part in parts])
        return moments @ coefficients(len(self.distances)) * self.distances

    def integrals(self, starts: Floats, widths: Floats) -> Floats:
        """Return the integrals of `weights` over some intervals, by a Gauss rule in ln ζ."""
        halves = np.log1p(widths / starts)[:, None] / 2
        rate = math.asinh(math.pi / 2 / halves.max())
        nodes, shares = legendre.leggauss(2 + math.ceil(-math.log(self.tolerance) / (2 * rate)))
        at = starts[:, None] * np.exp(halves * (1 + nodes))
        weights = self.weights(at.ravel()).reshape(*at.shape, -1)
        return np.einsum("ik,ikn->in", at * halves * shares, weights)

    def _moments(self, starts: Floats) -> Floats:
        """Return each row's sum of T_k(v) / ζ, for every Chebyshev polynomial."""
        count, period = len(self.distances), self._period
        images = starts + period * np.arange(len(_IMAGE_WEIGHTS))
        at_images, rest = np.log1p(self._scale / images), images[:, [_IMAGES]]
        # dζ / ζ = dv / (e^−v − 1), and the value at v = 0 takes the part that diverges.
        nodes, shares = legendre.leggauss(count)
        halves = at_images[:, [_IMAGES]] / 2
        beyond = halves * (1 + nodes)
        integral = halves * shares / -np.expm1(-beyond) / period
        at_infinity = -integral.sum(axis=1, keepdims=True) - np.log(2 * rest) / period
        places = np.hstack([at_images, beyond, np.zeros(starts.shape)])
        weights = np.hstack([_IMAGE_WEIGHTS / images, integral, at_infinity])
        polynomials = chebyshev.chebvander(2 * places / self._largest_v - 1, count - 1)
        return np.einsum("sp,spk->sk", weights, polynomials)


def _gregory_weights(count: int) -> Floats:
    """Return w, for which Σ f(n) = ∫ f + Σ w[n] f(n), from n = 0 up, if f varies slowly.

    With Δ for the forward difference, the sum is −1 / Δ and the integral −1 / ln(1 + Δ).
    """
    logarithm = (-1.0) ** np.arange(count + 1) / np.arange(1, count + 2)
    series = [1.0]
    for order in range(1, count + 1):
        series.append(-float(logarithm[order:0:-1] @ series))
    orders, places = np.ogrid[:count, :count]
    return series[1:] @ (comb(orders, places) * (-1.0) ** (orders - places))


_IMAGE_WEIGHTS = np.append(np.ones(_IMAGES), _gregory_weights(_CORRECTIONS))
