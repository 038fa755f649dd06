"""Check a solution at a few cells, against the sum at points, which takes another route.

The cache does this to the entries of format 1 that may be wrong. The manual lists their kinds, in
docs/reference/formats.md.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._typing import Floats, Ints
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, Quantity
from ..mesh import Mesh
from .adapters import fill_gaps
from .curved.local_digits import is_wide
from .fourth_order.ghost_cells import fourth_order_of
from .shared_points import at_own_points, solve_together_at

# A few cells show less than the worst error. So errors are in units of the error allowed, and a
# first sample that shows more than this is followed by a larger one,
_DOUBTFUL = 0.2
# in which more than this is taken to mean that some other cell is beyond its bound.
_WRONG = 0.8
# The cells of the two samples. On a curved mesh, each costs a pass over all the others.
_CARTESIAN_SAMPLES, _CURVED_SAMPLES, _SAMPLES_OF_MEANS = (48, 400), (6, 60), (8, 24)
# Means round rings are checked before cells. Errors partly cancel in them, so less is doubtful.
_RINGS, _DOUBTFUL_IN_RINGS = 24, 0.05
# Times the tolerance: the error allowed in g on a wide mesh, over the largest |g| at its radius.
_OF_LOCAL_G = 50
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def may_be_wrong(
    problem: Problem, execution: Execution, density: np.ndarray, quantity: Quantity
) -> bool:
    """Return whether a solution in format 1 is of a kind that can miss the tolerance."""
    if problem.for_quantity(quantity).kernel.method != "exact" or problem.kernel.thickness:
        return False
    if not problem.mesh.geometry.is_curved:
        filled = fill_gaps(problem, execution)
        return not execution.is_uniform((filled.problem if filled else problem).mesh)
    if quantity == MEAN_POTENTIAL:
        return False
    may_lack_digits = quantity == ACCELERATION and is_wide(problem.mesh)
    return problem.mesh.geometry.is_spherical or may_lack_digits or _has_both_signs(density)


def is_right(
    problem: Problem, execution: Execution, density: np.ndarray, quantity: Quantity, values: Floats
) -> bool:
    """Return whether `values` meet the tolerance in a sample. All ranks must call this."""
    if not execution.cell_owners.all(np.isfinite(values).all()):
        return False
    is_curved, has_both_signs = problem.mesh.geometry.is_curved, _has_both_signs(density)
    if problem.accuracy.order == 4:
        fourth_order, change = fourth_order_of(problem, execution), np.zeros(values.shape)
        fourth_order.smooth_at_centres(density, quantity, change)
        density, values = fourth_order.density(density), values - change
    problem, execution = problem.changed(method="exact", order=2), execution.reporting_to(None)
    whole = _StoredResult(problem, execution, density, quantity, values)
    if is_curved and not has_both_signs and (rings := whole.averaged_round_rings()):
        # These cost little, and show both the kernel of another geometry and lost digits.
        count = _RINGS if quantity == ACCELERATION and is_wide(problem.mesh) else 0
        if rings.worst_error(count) <= _DOUBTFUL_IN_RINGS:
            return True
    if is_curved:
        first, second = _CURVED_SAMPLES
    else:
        first, second = _SAMPLES_OF_MEANS if quantity == MEAN_POTENTIAL else _CARTESIAN_SAMPLES
    error = whole.worst_error(first)
    return error <= _DOUBTFUL or (error <= 1 and whole.worst_error(second) <= _WRONG)


class _StoredResult(NamedTuple):
    """Values from the cache, with what they claim to be the solution of."""

    problem: Problem
    execution: Execution
    density: np.ndarray
    quantity: Quantity
    values: Floats

    def worst_error(self, count: int) -> float:
        """Return the worst error over the error allowed, in about `count` cells of all ranks."""
        problem, execution, density, quantity, _ = self
        mesh, comm = problem.mesh, execution.cell_owners
        values = self.values.reshape(len(mesh.axes) ** quantity.derivatives, mesh.size)
        sizes = np.hypot.reduce(np.abs(values))
        cells = _telling_cells(density, sizes, math.ceil(count / comm.size))
        values, allowed = (
            values[:, cells],
            _allowed_errors(problem, execution, quantity, sizes)[cells],
        )
        if quantity == MEAN_POTENTIAL:
            errors = _errors_of_means(problem, execution, density, cells, values[0], allowed)
        else:
            exact = _sums_at(
                problem, execution, density, _centres_and_widths(mesh, cells)[0], quantity
            )
            errors = np.hypot.reduce(np.abs(values - exact))
        return max(comm.gather((errors / allowed).max(initial=0)))

    def averaged_round_rings(self) -> "_StoredResult | None":
        """Return the means round closed rings of equal cells, which solve the mean density."""
        problem, mesh = self.problem, self.problem.mesh
        if mesh.cells is not None or mesh.geometry.azimuth not in mesh.names:
            return None
        number = mesh.names.index(mesh.geometry.azimuth)
        if not (mesh.axes[number].is_uniform and problem.wraps[number]):
            return None
        section = replace(mesh, axes=mesh.axes[:number] + mesh.axes[number + 1 :])
        rings = problem.changed(section, wedges=1)
        values = self.values.mean(axis=number - len(mesh.axes))
        if self.quantity == ACCELERATION:
            values = np.delete(values, number, axis=0)
        return _StoredResult(
            rings,
            self.execution,
            self.density.mean(axis=number, dtype=float),
            self.quantity,
            values,
        )


def _has_both_signs(density: np.ndarray) -> bool:
    return bool(density.min(initial=0) < 0 < density.max(initial=0))


def _allowed_errors(
    problem: Problem, execution: Execution, quantity: Quantity, sizes: Floats
) -> Floats:
    """Return the error allowed in each cell, given each one's |ψ| or |g|."""
    mesh, largest = problem.mesh, max(execution.cell_owners.gather(sizes.max(initial=0)))
    scales = np.broadcast_to(largest * quantity.tolerance_factor, len(sizes))
    if quantity == ACCELERATION and mesh.geometry.is_curved and is_wide(mesh):
        octaves = np.frexp(
            mesh.geometry.distance_from_origin(mesh.tabulate(lambda axis: axis.centres))
        )[1]
        octaves -= octaves.min()
        local = np.zeros(octaves.max() + 1)
        np.maximum.at(local, octaves, sizes)
        scales = np.minimum(scales, _OF_LOCAL_G * local[octaves])
    return np.maximum(problem.tolerance * scales, np.finfo(float).tiny)


def _telling_cells(density: np.ndarray, sizes: Floats, count: int) -> Ints:
    """Return the flat indices of the largest and the least value, and `count` from all over.

    With any of the latter come the densest, the first and the last.
    """
    if len(sizes) <= count:
        return np.arange(len(sizes))
    extremes = [int(sizes.argmax()), int(sizes.argmin())]
    if count:
        extremes += [int(np.abs(density).argmax()), 0, len(sizes) - 1]
    # Steps of an irrational fraction keep time with no wave, and with no row of the mesh.
    spread = len(sizes) * (_GOLDEN_RATIO * np.arange(1, count + 1) % 1)
    return np.unique(np.append(extremes, spread.astype(int)))


def _centres_and_widths(mesh: Mesh, cells: Ints) -> tuple[Floats, Floats]:
    """Return some cells' centres and widths, as rows of the geometry's three coordinates."""
    intervals = np.unravel_index(cells, mesh.shape) if mesh.cells is None else mesh.cells[:, cells]
    some = replace(mesh, cells=np.array(intervals, np.intc))
    return some.tabulate(lambda axis: axis.centres), some.tabulate(lambda axis: axis.widths)


def _sums_at(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Return the field of all ranks' cells at this rank's points, as [component, point]."""
    mesh, comm = problem.mesh, execution.cell_owners
    tighter, owners = (
        problem.changed(tolerance=problem.tolerance / 10),
        replace(execution, comm=comm),
    )
    own = at_own_points(
        comm, points, lambda every: solve_together_at(tighter, owners, density, every, quantity)
    ).reshape(quantity.components, len(points))
    if quantity == ACCELERATION:
        return own[[mesh.geometry.axes.index(name) for name in mesh.names]]
    return own


def _errors_of_means(
    problem: Problem,
    execution: Execution,
    density: np.ndarray,
    cells: Ints,
    values: Floats,
    allowed: Floats,
) -> Floats:
    """Return the errors of Cartesian cells' means, by Gauss rules that grow while in doubt.

    A rule is taken to err by no more than it differs from the one before.
    """
    mesh, (centres, widths) = problem.mesh, _centres_and_widths(problem.mesh, cells)
    columns = [mesh.geometry.axes.index(name) for name in mesh.names]

    def means(counts: tuple[int, int]) -> list[Floats]:
        rules = [_gauss_rule(problem, count) for count in counts]
        fractions = np.zeros((sum(len(weights) for _, weights in rules), 3))
        fractions[:, columns] = np.vstack([nodes for nodes, _ in rules])
        points = centres[:, None] + widths[:, None] * fractions
        psi = _sums_at(problem, execution, density, points.reshape(-1, 3), POTENTIAL)
        parts = np.split(psi.reshape(points.shape[:2]), [len(rules[0][1])], axis=1)
        return [part @ weights for part, (_, weights) in zip(parts, rules, strict=True)]

    for counts in ((4, 6), (9, 12), (18, 24)):
        rough, fine = means(counts)
        errors, doubts = np.abs(values - fine), np.abs(rough - fine)
        if not execution.cell_owners.all((errors - doubts <= allowed).all()):
            break
        if execution.cell_owners.all((doubts <= _DOUBTFUL * allowed).all()):
            break
    return errors


def _gauss_rule(problem: Problem, count: int) -> tuple[Floats, Floats]:
    """Return nodes over ±½ along each axis of the mesh, and weights that sum to 1."""
    nodes, weights = legendre.leggauss(count * (1 + problem.thin))
    if problem.thin:
        # A sheet's ψ has an infinite slope at a cell's edges, so the nodes crowd there.
        nodes, weights = nodes * (3 - nodes**2) / 2, weights * 1.5 * (1 - nodes**2)
    which = np.array(list(itertools.product(range(len(nodes)), repeat=len(problem.mesh.axes))))
    return nodes[which] / 2, (weights[which] / 2).prod(axis=1)
