"""The torque on each cell, from the mean of x × g over the cell and not from its centre.

Only the means obey Newton's third law, so that the torques of a body on itself add up to zero.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..mesh import Mesh
from . import adapters
from .adapters import AdaptedProblem
from .cartesian.multilevel import MultilevelEngine
from .cartesian.uniform import UniformEngine
from .numerics.cell_averages import Readings
from .plans import Plan, admit


class Term(NamedTuple):
    """The torque per unit mass on a cell is the sum of `factor` times a reading of ψ."""

    readings: Readings | None
    """One for each axis of a Cartesian mesh. None stands for the mean of −∂ψ/∂φ on a curved one."""
    factor: Floats | float
    """For each cell in C order, in the mesh's lengths."""


def cartesian_terms(mesh: Mesh, arms: Floats, normal: Floats) -> list[Term]:
    """Return the terms of the torque about an axis along `normal`.

    `arms` has a row of x, y and z from that axis to each cell's centre.
    With ξ measured from that centre, the mean of (arm + ξ) × g has a mean slope of ψ for each
    component of g, and a first moment of such a slope for each component of ξ across it.
    """
    columns = ["xyz".index(name) for name in mesh.names]

    def readings(slope: int, moment: int | None = None) -> Readings:
        return tuple(
            "mean_slope" if axis == slope else "moment" if axis == moment else "mean"
            for axis in columns
        )

    # The velocity of a unit turn is normal × x, and row a is that of a unit step along a.
    turn = np.cross(normal, np.eye(3))
    terms = [Term(readings(b), -arms @ turn[:, b]) for b in columns if turn[:, b].any()]
    pairs = itertools.permutations(columns, 2)
    return terms + [Term(readings(b, a), -turn[a, b]) for a, b in pairs if turn[a, b]]


def read_terms(
    problem: Problem, execution: Execution, density: np.ndarray, terms: Sequence[Term]
) -> Iterator[Floats]:
    """Yield each term's reading of the ψ of homogeneous cells, for G = 1."""
    # The terms are odd in a mirror, so no engine takes one folded.
    adapted = AdaptedProblem(problem.changed(method="exact", order=2), execution).through(
        adapters.fill_gaps, adapters.drop_whole_azimuth, adapters.add_mirror_image
    )
    plan = Plan(adapted.problem, adapted.execution)
    engine_class = plan.engine_class
    if engine_class is UniformEngine and problem.shear_offset:
        # The transforms that give a uniform mesh's torques have no shear.
        engine_class = MultilevelEngine
    inner, execution = plan.adapted.problem, plan.adapted.execution
    cost = adapted.cost(plan.adapted.cost(engine_class.torque_cost(inner, execution)))
    with admit(cost, f"The torque on {problem.mesh.size:,} cells", execution):
        cells = plan.adapted.density(adapted.density(density))
        readings = [term.readings for term in terms]
        for result in engine_class.torque_terms(inner, execution, cells, readings):
            yield adapted.result(plan.adapted.result(result))
