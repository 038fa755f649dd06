"""Repeat a sum with higher orders until its error is within the tolerance of its own result.

An engine's error follows the field of |density|, but the tolerance is set against the field of the
density itself, which is far smaller where signs cancel. No fixed orders suit both.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._typing import Floats
from ..core.problem import Problem, Quantity
from ..runtime.threads import Pool

FINEST = 1e-14
"""Rounding keeps an engine from gaining anything by a smaller tolerance."""
GRADIENT_ALLOWANCE = 10
"""How many times the tolerance g may err by."""
# Tolerances fall by powers of this, so that like densities share a set-up.
_STEP = 4


def within_tolerance(
    attempt: Callable[[Problem], tuple[Floats, float]], problem: Problem, quantity: Quantity
) -> Floats:
    """Return the first result that is good enough, or else the most accurate one.

    Parameters
    ----------
    attempt : callable
        Takes the problem, or the same with a smaller tolerance, and returns a result and an upper
        estimate of its worst error. That should be about proportional to the tolerance.
    problem : Problem
        Gives the tolerance to be met, and the ranks that hold parts of the result.
    quantity : str
        What the result is.
    """
    fraction, gather = allowed_error(problem, quantity), problem.holders.gather
    while True:
        result, error = attempt(problem)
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
        problem = unreported(problem, tighter if tighter > 10 * FINEST else FINEST)


def unreported(problem: Problem, tolerance: float) -> Problem:
    """Return the problem for a further sum, which leaves the progress bar to the first."""
    return replace(problem, tolerance=tolerance, pool=Pool(problem.pool.workers))


def allowed_error(problem: Problem, quantity: Quantity) -> float:
    """Return the worst error allowed, as a fraction of the largest value."""
    return problem.tolerance * (GRADIENT_ALLOWANCE if quantity == "acceleration" else 1)


def largest_size(values: np.ndarray) -> float:
    """Return the largest absolute value, or 0 if there is none, with no temporary array."""
    return max(float(values.max(initial=0)), -float(values.min(initial=0)))


def cannot_cancel(problem: Problem, density: np.ndarray) -> bool:
    """Return whether all cells add to ψ with one sign, as masses in open space do."""
    if not problem.is_free_space:
        return False
    all_ranks = problem.holders.all
    return all_ranks(density.min(initial=0) >= 0) or all_ranks(density.max(initial=0) <= 0)
