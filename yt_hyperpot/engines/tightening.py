"""Repeat a sum with higher orders until its error is within the tolerance of its own result.

An engine's error follows the field of |density|, but the tolerance is set against the field of the
density itself, which is far smaller where signs cancel. No fixed orders suit both.
"""

import math
from collections.abc import Callable

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import Quantity
from .error_budget import FINEST, allowed_error

# Tolerances fall by powers of this, so that like densities share a set-up.
_STEP = 4


def within_tolerance(
    attempt: Callable[[Problem, Execution], tuple[Floats, float]],
    problem: Problem,
    execution: Execution,
    quantity: Quantity,
) -> Floats:
    """Return the first result that is good enough, or else the most accurate one.

    Parameters
    ----------
    attempt : callable
        Takes the problem, or the same with a smaller tolerance, and an execution. It returns a
        result and an upper estimate of its worst error, about proportional to the tolerance.
    problem : Problem
        Gives the tolerance to be met.
    execution : Execution
        Gives the ranks that hold parts of the result.
    quantity : Quantity
        What the result is.
    """
    fraction, gather = allowed_error(problem, quantity), execution.cell_owners.gather
    while True:
        result, error = attempt(problem, execution)
        error = max(gather(error))
        if error == 0 or problem.tolerance <= FINEST:
            return result
        allowed = fraction * max(gather(largest_size(result))) / (1 + fraction)
        if error <= allowed:
            return result
        del result
        # Orders rise in whole numbers, and boxes grow with them, so aim below what is allowed.
        steps = math.ceil(-math.log(max((allowed / error) ** 1.1 / 2, FINEST), _STEP))
        tighter = problem.tolerance / _STEP**steps
        # Near the end, estimates stop falling, and small steps would only repeat the work.
        problem = problem.changed(tolerance=tighter if tighter > 10 * FINEST else FINEST)
        # The progress bar is left to the first sum.
        execution = execution.reporting_to(None)


def largest_size(values: np.ndarray) -> float:
    """Return the largest absolute value, or 0 if there is none, with no temporary array."""
    return max(float(values.max(initial=0)), -float(values.min(initial=0)))


def cannot_cancel(problem: Problem, execution: Execution, density: np.ndarray) -> bool:
    """Return whether all cells add to ψ with one sign, as masses in open space do."""
    if not problem.is_free_space:
        return False
    all_ranks = execution.cell_owners.all
    return all_ranks(density.min(initial=0) >= 0) or all_ranks(density.max(initial=0) <= 0)
