"""Say so where a Cartesian mesh's proportions leave too few digits for the tolerance."""

import math
from collections.abc import Sequence

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import Quantity
from ..mesh import Axis
from ..runtime.warnings import warn
from .error_budget import allowed_error
from .mean_density import inert_density
from .tightening import cannot_cancel, largest_size

# What rounding leaves, as a fraction of the distant field of |density|. A tree has more steps.
_ON_UNIFORM, _ON_OTHERS = 1e-16, 1e-15
# The same for the net mass of a layer, whose kernel is a small difference of large Gaussians.
_OF_A_LAYER = 5e-14
# No user asks for less; a smaller tolerance is the margin of a check.
_LEAST_TOLERANCE = 1e-10
# With a larger relative error than this, a result is worthless at any tolerance.
_WORTHLESS = 0.1


def require_few_images(axes: Sequence[Axis], periods: Sequence[float], most: float) -> None:
    """Refuse a period that fits into the longest axis more than `most` times."""
    longest = max(axes, key=lambda axis: axis.extent)
    for axis, period in zip(axes, periods, strict=True):
        if period and longest.extent > most * period:
            raise ValueError(
                f"The mesh is {longest.extent / period:.3g} times longer along {longest.name} than "
                f"its period along {axis.name}, and at most {most:.0e} images can be summed. Check "
                f"the units of both. If nothing varies along {axis.name}, leave it out and pass "
                "missing_axis='infinite'."
            )


def check_digits(
    problem: Problem, execution: Execution, density: np.ndarray, result: Floats, quantity: Quantity
) -> None:
    """Warn if rounding exceeds the tolerance of `result`, and refuse it if no digit is left.

    A field that is smaller than any single cell's has vanished by symmetry, and passes.
    """
    mesh, owners = problem.mesh, execution.cell_owners
    if mesh.geometry.is_curved or problem.kernel.method != "exact":
        return
    power = 2 - problem.thin + quantity.length_power
    narrowest = min(owners.gather(min(axis.widths.min(initial=np.inf) for axis in mesh.axes)))
    # The field of one cell of unit density. A thickness spreads it, and so weakens it.
    of_cell = narrowest**power
    if (thickness := problem.kernel.thickness) is not None:
        height = max(narrowest, *owners.gather(thickness.on_cells(mesh).max(initial=0)))
        of_cell *= (narrowest / height) ** (1 if thickness.is_gaussian else 2 - power)
    kernel = _distant_kernel(problem, quantity)
    allowed = allowed_error(problem, quantity) * max(_LEAST_TOLERANCE / problem.tolerance, 1)
    of_sizes = kernel * (_ON_UNIFORM if execution.is_uniform(problem.mesh) else _ON_OTHERS)
    of_net = kernel * _OF_A_LAYER * (problem.endless_axes == 2)
    volume = math.prod(axis.extent for axis in mesh.axes)
    # The proportions alone clear all but the longest meshes, with no pass over the cells.
    if (of_sizes + of_net) * volume <= allowed * of_cell or cannot_cancel(
        problem, execution, density
    ):
        return
    masses = np.subtract(density, inert_density(problem, execution, density), dtype=float)
    scale = max(owners.gather(max(largest_size(result), largest_size(masses) * of_cell)))
    masses *= mesh.volumes()
    rounding = of_net * abs(owners.total(masses.sum()))
    rounding += of_sizes * owners.total(np.abs(masses, out=masses).sum())
    if rounding <= allowed * scale:
        return
    fault = "The field is a tiny difference of large terms, as the mesh is very long for its cells"
    if rounding > _WORTHLESS * scale:
        raise ValueError(
            f"{fault}. Rounding leaves no digit of it. Check the units of each axis, and leave out "
            "any along which nothing varies, with missing_axis='infinite'."
        )
    warn(
        f"{fault}. Rounding may leave an error of {rounding / scale:.0e} of its largest value, "
        f"above the {allowed:g} allowed. Pass a larger tolerance to accept that."
    )


def _distant_kernel(problem: Problem, quantity: Quantity) -> float:
    """Return the size of a unit mass's field, images included, as far away as the mesh is long."""
    longest = max(axis.extent for axis in problem.mesh.axes)
    images = math.prod(longest / period for period in problem.periods if period)
    return images * longest ** (problem.kernel.infinite - 1 + quantity.length_power)
