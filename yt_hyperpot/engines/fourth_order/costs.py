"""What the corrections of order 4 add to the cost of a solve."""

from ...core.problem import Problem
from ...core.quantities import Quantity
from ...runtime.costs import Cost
from .correction import has_ripple

# For each cell of a list and each axis: its faces, their two sparse matrices, and their search.
_BYTES_PER_FACE, _SECONDS_PER_FACE = 160.0, 3e-7
# By the number of derivatives, the arrays of slopes, curvatures and products in a ripple.
_ARRAYS_OF_RIPPLE = (10, 10, 17)


def at_order(problem: Problem, quantity: Quantity, inner: Cost) -> Cost:
    """Return a problem's cost, from that of its homogeneous cells."""
    if problem.accuracy.order == 2:
        return inner
    mesh = problem.mesh
    faces = 0 if mesh.cells is None else len(mesh.axes) * mesh.size
    arrays = 3
    if has_ripple(problem, quantity):
        arrays = quantity.components + _ARRAYS_OF_RIPPLE[quantity.derivatives]
    # The corrections come before and after the engine's own arrays.
    peak = 8.0 * mesh.size + max(inner.peak, inner.kept + 8.0 * arrays * mesh.size)
    return inner._replace(
        peak=peak + _BYTES_PER_FACE * faces,
        kept=inner.kept + _BYTES_PER_FACE * faces,
        seconds=inner.seconds + _SECONDS_PER_FACE * faces,
    )
