"""What the trees of curved cells take. `TreeSum` checks the memory of its boxes again."""

from ....core.problem import Problem
from ....core.quantities import Quantity
from ....runtime.costs import Cost, for_tolerance
from ..rings import Rings
from .tree_sum import tree_bytes

# By the number of the mesh's axes, the time of ψ for each cell.
_SECONDS_PER_CELL = {1: 2e-5, 2: 2e-5, 3: 8e-5}


def cell_tree_cost(problem: Problem, quantity: Quantity | None) -> Cost:
    """Return the cost of a tree over all cells, for a quantity or with None, for the torque."""
    mesh, work = problem.mesh, 1 + quantity.derivatives if quantity else 6
    seconds = _SECONDS_PER_CELL[len(mesh.axes)] * work * mesh.size
    return Cost(tree_bytes(problem, mesh, 1), seconds * for_tolerance(problem.tolerance, 2))


def ring_tree_cost(problem: Problem, quantity: Quantity | None) -> Cost:
    """Return the same for a tree over the rings of a mesh."""
    rings, work = Rings(problem, quantity is None), 1 + quantity.derivatives if quantity else 6
    seconds = 3e-6 * work * rings.section.size * rings.modes
    return Cost(tree_bytes(problem, rings.section, 2 * rings.modes), seconds)
