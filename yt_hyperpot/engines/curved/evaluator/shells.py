"""The prepared field of spherical shells: the mass within each, and the well of those beyond."""

import math
from dataclasses import dataclass

import numpy as np

from ...._compiled.curved.shell_field import shell_field
from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import Quantity
from ....runtime.costs import Cost
from ...protocol import EvaluatorEngine


@dataclass(frozen=True)
class ShellField:
    """The `PreparedField` of whole shells, which is exact."""

    shells: Floats
    """A row for each `Shell` of shell_field.pyx, from the centre outwards."""

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        return shell_field(self.shells, positions, quantity.derivatives)


class ShellEvaluatorEngine(EvaluatorEngine):
    """Running sums over whole shells, after which a point costs one search among their radii."""

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.is_shells

    @classmethod
    def cost(cls, problem: Problem, execution: Execution) -> Cost:
        return Cost(120.0 * problem.mesh.size, 1e-7 * problem.mesh.size)

    @classmethod
    def seconds_per_point(cls, problem: Problem) -> float:
        return 1e-7

    def prepare(self, density: np.ndarray) -> ShellField:
        mesh = self.problem.mesh
        inner, width = (mesh.per_cell("r", v) for v in (mesh.axes[0].lower, mesh.axes[0].widths))
        order = np.argsort(inner)
        inner, width, values = inner[order], width[order], density[order].astype(float)
        masses = 4 * math.pi * values * mesh.geometry.volume_integral("r", inner, width)
        wells = 4 * math.pi * values * width * (inner + width / 2)
        within, beyond = np.append(0, masses[:-1]).cumsum(), np.append(0, wells[:0:-1]).cumsum()
        return ShellField(np.column_stack([inner, width, values, within, beyond[::-1]]))
