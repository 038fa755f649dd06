"""The field far from the axis of a periodic cylinder, which is that of its mean over z.

With w = x + iy, and a_m = ∫ ρ w′^m dV / L over one period,

    ψ = 2 a_0 ln |w| − 2 Re Σ a_m / (m w^m).
"""

import math

import numpy as np

from ...._typing import Floats
from ....core.problem import Problem
from ....mesh import Mesh
from ..solid_harmonics import ring_modes

# From twice the mesh's radius, the terms of higher degrees are lost in rounding.
_DEGREE = 56
# So is all that varies with z, so many periods from the mesh: it falls as exp(−2π distance / L).
_PERIODS = 6


def exterior_radius(mesh: Mesh) -> float:
    """Return the distance from the axis beyond which `ExteriorField` holds."""
    outermost = mesh.axis("r").ends[1]
    return outermost + max(outermost, _PERIODS * mesh.axis("z").extent)


class ExteriorField:
    """The multipoles of a density's mean over z."""

    def __init__(self, problem: Problem, density: np.ndarray) -> None:
        mesh = problem.mesh
        section, modes = ring_modes(problem, density, np.arange(mesh.size), _DEGREE)
        radii, heights = section.axis("r"), section.axis("z")
        self._unit, powers = radii.ends[1], 2 + np.arange(modes.shape[1])
        # The mean of r^(m + 1) across each interval, in a form that keeps a thin one's digits.
        with np.errstate(divide="ignore"):
            shrinking = np.log1p(-np.minimum(radii.widths / radii.upper, 1))[:, None]
        areas = -np.expm1(powers * shrinking) * (radii.upper[:, None] / self._unit) ** powers
        shares = heights.widths[section.intervals()[section.names.index("z")]] / heights.extent
        areas = areas[section.intervals()[section.names.index("r")]] / powers
        self._moments = self._unit**2 * (shares @ (areas * modes.conj()))

    def at(self, radii: Floats, azimuths: Floats, derivatives: int) -> Floats:
        """Return ψ, g or T as [component, point], in the frame that puts each at azimuth 0."""
        orders, zeros = np.arange(len(self._moments)), np.zeros(len(radii))
        factors = (-2 / np.maximum(orders, 1) * (orders > 0), -2, 2 * (orders + 1))[derivatives]
        inverses = self._unit / radii * np.exp(-1j * azimuths)
        series = np.polynomial.polynomial.polyval(inverses, factors * self._moments)
        series /= radii**derivatives
        if derivatives == 0:
            return (series.real + 2 * self._moments[0].real * np.log(radii))[None]
        if derivatives == 1:
            return np.array([series.real, -series.imag, zeros])
        return np.array([series.real, -series.imag, zeros, -series.real, zeros, zeros])


def line_terms(problem: Problem, density: np.ndarray, derivatives: int) -> float:
    """Estimate the size of the terms that the images add to ψ or g, before they cancel."""
    mesh = problem.mesh
    period, radius = mesh.axis("z").extent, mesh.axis("r").ends[1]
    copies = problem.boundary.wedges if mesh.geometry.azimuth in mesh.names else math.tau
    sizes = np.abs(density, dtype=float)
    line_density = copies * float((sizes * mesh.volumes()).sum()) / period
    if derivatives:
        # No arrangement of the mass pulls harder than a solid rod of the densest.
        return 2 * math.sqrt(math.pi * line_density * sizes.max())
    # The farthest nodes of the rule, whose masses take off the zero point, lie at about e⁵ radii.
    return 2 * line_density * (10 + abs(math.log(radius)) + 2 * math.log1p(period / radius))
