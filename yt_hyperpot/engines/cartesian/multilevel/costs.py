"""What a multilevel solve takes, from the mesh's layers and before any operator is made."""

import weakref

from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import POTENTIAL, Quantity
from ....mesh import Mesh
from ....runtime.communicator import Communicator
from ....runtime.costs import Cost
from .layering import Layering
from .passes import BYTES_PER_BLOCK

_PEAKS: weakref.WeakKeyDictionary[Mesh, dict[float, float]] = weakref.WeakKeyDictionary()


def multilevel_cost(problem: Problem, execution: Execution, quantity: Quantity | None) -> Cost:
    """Return the cost of a quantity, or with None, of the torque. `Passes` checks again."""
    mesh = problem.mesh
    known = _PEAKS.setdefault(mesh, {})
    if problem.tolerance not in known:
        peak = 130.0 * mesh.size
        if mesh.cells is not None and mesh.size:
            layering = Layering(problem, Communicator(), execution.pool)
            blocks, values = layering.sizes()
            matrices = 2.5e3 * len(layering.axes) * len(layering.depths) * layering.nodes**3
            peak = 50.0 * mesh.size + BYTES_PER_BLOCK * blocks + 22.0 * values + matrices
        known[problem.tolerance] = peak
    peak, components = known[problem.tolerance], (quantity or POTENTIAL).components
    return Cost(peak + 8.0 * components * mesh.size, 6e-9 * peak * components**0.6, peak)
