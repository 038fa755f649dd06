"""Keep the tolerance for densities of both signs, whose potential is what is left of larger terms.

An engine's error is a fraction of the field of |ρ|, and no fixed margin covers every density. So
where the two signs may cancel, the sum is repeated with tighter tolerances until it settles.
The tidal tensors of a sheet's cells cancel whatever their signs, and are treated alike.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ...mesh import Mesh
from ...runtime.warnings import warn
from ..error_budget import CYLINDER_SUMS, FINEST, allowed_error
from .periodic.exterior import line_terms

# If one sign's field is below this many times the result, that of |ρ| is within five times it.
# For a density of one sign, the engines err by less than a fifth of what they may.
_HARMLESS = 2
_TIGHTENING = 30
# One cell of a sheet has a tidal tensor of about its surface density over its width. The sums err
# by less than the tolerance times that, where the bound is 100 times the tolerance.
_SHARE_ON_SHEETS = 1 / 40
# The slivers at the axis err no more than the cells that lie so many of their widths from it.
_WIDTHS_FROM_AXIS = 16
# The tighter of two results is taken if they differ by at most so many times the error allowed.
# That holds if the tightening achieves a tenth of what it asks for.
_LARGEST_CHANGE = 2


def until_converged(
    solve: Callable[[Problem, Execution], Floats],
    problem: Problem,
    execution: Execution,
    density: np.ndarray,
    quantity: Quantity,
    *,
    at_cells: bool,
) -> Floats:
    """Return ψ, or g or T by component, from `solve` on the problem or on a tightened one."""
    needed = execution.needed if at_cells else None

    def largest(values: Floats) -> float:
        sizes = np.hypot.reduce(np.abs(values)) if quantity.derivatives else np.abs(values)
        return float((sizes if needed is None else sizes[needed.reshape(sizes.shape)]).max())

    result = solve(problem, execution)
    terms = _cancelling_terms(problem, density, quantity, at_cells)
    if not terms or terms < _HARMLESS * largest(result):
        return result
    bound, tolerance = allowed_error(problem, quantity), problem.tolerance / _TIGHTENING
    # The progress bar is left to the first sum.
    quiet = execution.reporting_to(None)
    while True:
        earlier, result = result, solve(problem.changed(tolerance=tolerance), quiet)
        change, size = largest(result - earlier), largest(result)
        if change <= _LARGEST_CHANGE * bound * size:
            return result
        if (tolerance := tolerance / _TIGHTENING) < FINEST:
            break
    # Points may all lie where the field vanishes, so their largest value measures nothing.
    if at_cells:
        parts = "positive and negative parts" if density.min() < 0 < density.max() else "cells"
        warn(
            f"The {parts} of this density cancel so closely that rounding "
            f"leaves errors of up to {change / max(size, change):.0e} of the largest value. Pass "
            "a tolerance as loose as that to confirm."
        )
    return result


def _cancelling_terms(
    problem: Problem, density: np.ndarray, quantity: Quantity, at_cells: bool
) -> float:
    """Estimate the field that may cancel, as it would count in a sum to the problem's tolerance."""
    if quantity == TIDAL_TENSOR and at_cells:
        if not problem.thin:
            # The trace alone makes the tensor as large as any one cell's.
            return 0
        sides = shorter_sides(problem.mesh, _WIDTHS_FROM_AXIS)
        return _SHARE_ON_SHEETS * float((np.abs(density, dtype=float) / sides).max())
    has_both_signs = density.min() < 0 < density.max()
    terms = _field_of_weaker_sign(problem, density, quantity) if has_both_signs else 0
    if problem.is_free_space:
        return terms
    # The zero point of a periodic cylinder cancels with its images, whatever the signs.
    if quantity == POTENTIAL or (quantity == ACCELERATION and has_both_signs):
        terms += line_terms(problem, density, quantity.derivatives) / 2
    return CYLINDER_SUMS * terms


def shorter_sides(mesh: Mesh, widths_from_axis: float = 0) -> Floats:
    """Return the shorter side of each cell of a sheet, were it at least so far from the axis."""
    azimuth, sides = str(mesh.geometry.azimuth), mesh.per_cell("r", mesh.axis("r").widths)
    if azimuth in mesh.names:
        arcs = mesh.per_cell(azimuth, mesh.axis(azimuth).widths)
        radii = np.maximum(mesh.per_cell("r", mesh.axis("r").centres), widths_from_axis * sides)
        sides = np.minimum(sides, arcs * radii)
    return sides


def _field_of_weaker_sign(problem: Problem, density: np.ndarray, quantity: Quantity) -> float:
    """Estimate the most |ψ|, |g| or |T| that the cells of the weaker sign can give.

    It is that of their mass packed round one point, the densest innermost: in a ball or, on a
    sheet, in a disc. Each density is rounded up to a power of 2.
    """
    mesh = problem.mesh
    if quantity == TIDAL_TENSOR:
        weaker = min(float(density.max()), -float(density.min()))
        return 2 * math.tau * weaker / (shorter_sides(mesh).min() if problem.thin else 1)
    copies = problem.boundary.wedges if mesh.geometry.azimuth in mesh.names else math.tau
    volumes, fields = np.broadcast_to(mesh.volumes(), mesh.shape), []
    for cells in (density > 0, density < 0):
        exponents = np.frexp(density[cells].astype(float))[1]
        densest = exponents.max()
        sizes = copies / math.pi * np.cumsum(np.bincount(densest - exponents, volumes[cells]))
        radii = np.sqrt(sizes) if problem.thin else np.cbrt(0.75 * sizes)
        layers = np.diff(radii ** (2 - problem.thin + quantity.length_power), prepend=0)
        fields.append(math.tau * layers @ 2.0 ** (densest - np.arange(len(radii))))
    return float(min(fields))
