"""The kernel's Gaussians, and how accurately each must be summed for one density."""

import math

import numpy as np
import scipy.special

from ..._typing import Floats
from ..gaussian_sums import summed_kernel
from ..protocol import Problem
from .sources import Source

# The share of the tolerance for the kernel's quadrature, and for each level's own errors.
_MARGIN = 0.03
_NODE_COUNTS = np.arange(3, 33)


class Spectrum:
    """Gaussians by rising rate. A `scale` is a lower bound on the largest |ψ|, or |g|."""

    def __init__(
        self, problem: Problem, sources: list[Source], reach: float, gradient: bool
    ) -> None:
        mesh, self._gradient = problem.mesh, gradient
        self._dimensions = len(mesh.axes)
        self._tolerance = tolerance = _MARGIN * problem.tolerance
        self.nearest = tolerance * min(axis.widths.min() for axis in mesh.axes)
        """A point may lie on a face, so the Gaussians go on until the rest are negligible."""
        periods = [period for period in problem.periods if period]
        rates, weights = summed_kernel(self.nearest, reach, periods, problem.infinite, tolerance)
        order = np.argsort(rates)
        self.rates, self.weights = rates[order], -weights[order]

        # A periodic factor is this times the sum over images.
        by_period = np.outer(periods, self.rates) / math.sqrt(math.pi)
        self._image_weights = self.weights * by_period.prod(axis=0)
        peaks = np.maximum(by_period, 1).prod(axis=0)
        widths = math.sqrt(math.pi) / np.maximum(self.rates, 1e-3 * self.rates[1])
        volumes = math.prod(periods) * widths ** (self._dimensions - len(periods)) / peaks
        self._bounds = np.abs(self.weights) * peaks * _densest_mass(sources, volumes)
        self._bounds *= self.rates if gradient else 1

    def _shares(self, scale: float, floor: float) -> Floats:
        """The error allowed to each Gaussian, over the most that it can give."""
        allowed = self._tolerance * scale * (10 if self._gradient else 1)
        return np.maximum(allowed / np.maximum(self._bounds, 1e-200), floor * self._tolerance)

    def radii(self, scale: float) -> Floats:
        """Where each may be cut off. They never grow with the rate."""
        # A cut does not cancel as the density does, and so has a lower floor.
        digits = -np.log(np.minimum(self._shares(scale, 1e-3), 0.05)) + self._gradient
        radii = np.sqrt(digits) / np.maximum(self.rates, 1e-3 * self.rates[1])
        return np.maximum.accumulate(radii[::-1])[::-1]

    def node_count(self, stop: int, width: float, scale: float) -> int:
        """The nodes along a box for all the Gaussians before `stop`.

        The Chebyshev coefficient n of exp(−a²u²) is 2 exp(−a²/2) I_{n/2}(a²/2).
        """
        steepness = np.maximum(self.rates[:stop] * width / 2, 1e-9)
        counts = _NODE_COUNTS[:, None]
        errors = 2 * scipy.special.ive(counts / 2, steepness**2 / 2)
        errors *= counts**2 / (2 * steepness) if self._gradient else 1
        is_enough = (errors <= self._shares(scale, 1)[:stop]).all(axis=1)
        return int(_NODE_COUNTS[is_enough].min(initial=_NODE_COUNTS[-1]))

    def narrow(self, start: int, scale: float) -> Floats:
        """The rows for `Blocks.add_narrow`, from `start` until the rest are negligible."""
        rest = np.cumsum(1 / self._shares(scale, 1e-9)[::-1])[::-1]
        part = slice(start, max(int(np.count_nonzero(rest > 1)), start + 1))
        weights = self._image_weights[start:] / self.rates[start:] ** self._dimensions
        tails = np.cumsum(weights[::-1])[::-1] * math.pi ** (self._dimensions / 2)
        count = part.stop - start
        columns = self.rates[part], self.radii(scale)[part], weights[:count], tails[:count]
        return np.stack(columns, axis=1)


def _densest_mass(sources: list[Source], volumes: Floats) -> Floats:
    """No region of each volume holds more |mass|; nor does a Gaussian of that integral."""
    peaks, masses = np.hstack([source.compiled.peaks_and_masses() for source in sources])
    order = np.argsort(-peaks)[: np.count_nonzero(peaks)]
    filled, held = (
        np.append(0, np.cumsum(v)) for v in (masses[order] / peaks[order], masses[order])
    )
    return np.interp(volumes, filled, held)
