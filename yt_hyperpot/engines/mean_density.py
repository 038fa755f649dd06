"""The uniform background that exerts no force in a space that repeats in all directions."""

import math

import numpy as np

from ..core.execution import Execution
from ..core.problem import Problem


def inert_density(problem: Problem, execution: Execution, density: np.ndarray) -> float:
    """Return a constant that has no effect, but would take digits from small fluctuations.

    It is the mean density if the cells fill an endless space, and otherwise 0.
    """
    if problem.endless_axes < 3:
        return 0.0
    mesh, total = problem.mesh, execution.cell_owners.total
    if execution.is_uniform(mesh):
        # This is twice as fast as `density.sum()`.
        planes = np.einsum(density, range(density.ndim), [0], dtype=float, casting="same_kind")
        return float(total(planes.sum()) / total(density.size))
    volumes = np.broadcast_to(mesh.volumes(), mesh.shape)
    volume = total(volumes.sum())
    # A tensor mesh fills its span, unless it is one rank's slab.
    slack = 1e-9 if mesh.cells is None else 1e-13
    is_filled = math.isclose(volume, math.prod(problem.periods), rel_tol=slack)
    return float(total(np.sum(density * volumes)) / volume) if is_filled else 0.0
