"""The prepared field of a cylindrical mesh that repeats along z."""

import numpy as np

from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import Quantity
from ....mesh import Axis, Mesh
from ....runtime.costs import Cost
from ....runtime.memory import require_memory
from ...error_budget import FINEST
from ...protocol import EvaluatorEngine, PreparedField
from ..evaluator import CurvedEvaluatorEngine
from ..vectors import turn_to_azimuth
from .exterior import ExteriorField, exterior_radius
from .images import ImageCells, wrapped

# A prepared field is not summed again where signs cancel, so its rule of images is this much finer.
_CANCELLING = 1e-3
_SPREAD_PROBES = 8


class PeriodicField:
    """The `PreparedField` of a periodic cylinder.

    Within `radius` of the axis it is the field `inner` of its `ImageCells`, in the period of
    `heights`. Beyond, it is `outer`.
    """

    def __init__(
        self, inner: PreparedField, outer: ExteriorField, radius: float, heights: Axis
    ) -> None:
        self._inner, self._outer, self._radius, self._heights = inner, outer, radius, heights

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        positions, radii = positions.copy(), np.hypot(positions[:, 0], positions[:, 1])
        positions[:, 2] = wrapped(self._heights, positions[:, 2])
        if not (is_far := radii > self._radius).any():
            return self._inner.evaluate(positions, quantity)
        values = np.empty((len(positions), quantity.components))
        values[~is_far] = self._inner.evaluate(positions[~is_far], quantity)
        azimuths = np.arctan2(positions[is_far, 1], positions[is_far, 0])
        outer = self._outer.at(radii[is_far], azimuths, quantity.derivatives)
        if quantity.derivatives:
            turn_to_azimuth(outer, -azimuths)
        values[is_far] = outer.T
        return values


class PeriodicCylinderEvaluatorEngine(EvaluatorEngine):
    """Prepares, as a body in open space, the cells that stand for the mesh and all its images."""

    options = frozenset({"periodic"})

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.geometry.is_curved and not problem.is_free_space

    @classmethod
    def cost(cls, problem: Problem, execution: Execution) -> Cost:
        mesh = problem.mesh
        count = ImageCells(problem, mesh, exterior_radius(mesh)).size
        alone = CurvedEvaluatorEngine.cost(problem, execution)
        copies = count / mesh.size
        return Cost(40.0 * count + copies * alone.peak, copies * alone.seconds)

    @classmethod
    def seconds_per_point(cls, problem: Problem) -> float:
        return 2 * CurvedEvaluatorEngine.seconds_per_point(problem)

    def prepare(self, density: np.ndarray) -> PreparedField:
        problem, mesh = self.problem, self.problem.mesh
        radius, tolerance = exterior_radius(mesh), problem.tolerance
        if density.min() < 0 < density.max():
            tolerance = max(_CANCELLING * tolerance, FINEST)
        images = ImageCells(problem.changed(tolerance=tolerance), mesh, radius)
        require_memory(40.0 * images.size, f"The periodic images of {mesh.size:,} cells")
        values = images.densities(density.reshape(-1, 1)).reshape(images.mesh.shape)
        alone = problem.changed(images.mesh, periodic=frozenset())
        inner = CurvedEvaluatorEngine(alone, self.execution).prepare(values, _probes(mesh, density))
        return PeriodicField(inner, ExteriorField(problem, density), radius, mesh.axis("z"))


def _probes(mesh: Mesh, density: np.ndarray) -> Floats:
    """Return positions in a few of the mesh's own cells, some where the field is likely large."""
    spread = np.linspace(0, mesh.size - 1, _SPREAD_PROBES).astype(int)
    heaviest = np.abs(density * mesh.volumes()).argmax()
    cells = np.unique([*spread, density.argmax(), density.argmin(), heaviest])
    points = [mesh.tabulate(_off_centre, slice(cell, cell + 1)) for cell in cells]
    return mesh.geometry.to_cartesian(np.vstack(points))


def _off_centre(axis: Axis) -> Floats:
    """Return a place in each interval. At the centre, a checkerboard's g would vanish."""
    return axis.lower + 0.31 * axis.widths
