"""The direct sum of exact cell potentials, at any points. It is the other engines' reference."""

import math
from collections.abc import Callable

import numpy as np

from .._compiled import boxes, curved
from .._typing import Floats, Ints
from ..mesh import Mesh
from ..mesh.geometry import SPHERICAL
from ..threads import Pool, slices
from .gaussian_sums import interval_means, summed_kernel
from .protocol import Problem

# Each pair's error is bounded loosely, and the errors of many pairs mostly cancel.
PAIR_MARGIN = 0.1
_CELLS_PER_TASK = 2**13


def cell_shape(mesh: Mesh) -> int:
    """A curved mesh's kind of cell, for the compiled loops."""
    _, second, azimuth = mesh.geometry.axes
    return (
        curved.Shape.SPHERICAL * (mesh.geometry is SPHERICAL)
        + curved.Shape.RING * (azimuth not in mesh.names)
        + curved.Shape.FLAT * (second not in mesh.names)
    )


def potential_at(problem: Problem, density: np.ndarray, points: Floats) -> Floats:
    """ψ at `points`, which are rows of the geometry's three coordinates."""
    if not problem.is_free_space:
        return _with_images(problem, density, points)
    mesh, tolerance = problem.mesh, PAIR_MARGIN * problem.tolerance

    def prepare(cells: slice) -> Callable[[Floats, Floats], None]:
        values = density.flat[cells].astype(float)
        widths = mesh.rows(lambda axis: axis.widths, cells)
        if mesh.geometry.is_curved:
            shape, lows = cell_shape(mesh), mesh.rows(lambda axis: axis.lower, cells)
            return lambda at, out: curved.add_sum(shape, lows, widths, values, at, tolerance, out)
        centres, halves = mesh.rows(lambda axis: axis.centres, cells), widths / 2
        return lambda at, out: boxes.add_sum(centres, halves, values, at, tolerance, out)

    pairs_per_task = 2**15 if mesh.geometry.is_curved else 2**20
    return -sum_over_cells(problem.pool, mesh.size, prepare, points, pairs_per_task)


def sum_over_cells(
    pool: Pool,
    count: int,
    prepare: Callable[[slice], Callable[[Floats, Floats], None]],
    points: Floats,
    pairs_per_task: int,
) -> Floats:
    """Share an all-pairs sum among threads. `prepare(cells)(points, out)` adds those cells' part.

    The order of the additions does not depend on the threads.
    """
    chunks = slices(count, _CELLS_PER_TASK)
    parts = slices(len(points), min(pairs_per_task // chunks[0].stop, 256))
    # With few points, several chunks of cells run at once, each into a row of its own.
    totals = np.zeros((min(len(chunks), math.ceil(32 / len(parts))), len(points)))

    def run(task: tuple[Callable[[Floats, Floats], None], Floats, slice]) -> None:
        add, total, part = task
        add(points[part], total[part])

    for batch in slices(len(chunks), len(totals)):
        adders = zip(map(prepare, chunks[batch]), totals, strict=False)
        tasks = [(add, total, part) for add, total in adders for part in parts]
        pool.run(run, tasks, len(chunks[batch]) / len(chunks))
    return totals.sum(axis=0)


def _with_images(problem: Problem, density: np.ndarray, points: Floats) -> Floats:
    """The sum with periodic or infinite axes, one Gaussian of the kernel at a time."""
    mesh, tolerance = problem.mesh, PAIR_MARGIN**2 * problem.tolerance
    names = mesh.geometry.axes
    along = [points[:, names.index(name)] for name in mesh.names]
    # Of two missing axes, the later is a strip's thin one.
    missing = [number for number, name in enumerate(names) if name not in mesh.names]
    heights = points[:, missing[-1]] if problem.thin else np.zeros(len(points))
    reach = math.hypot(
        np.abs(heights).max(),
        *(
            np.ptp(np.append(values, axis.ends))
            for values, axis, periodic in zip(along, mesh.axes, problem.periodic, strict=True)
            if not periodic
        ),
    )
    # A point may lie on a face, so the Gaussians go on until those left out are negligible.
    nearest = min(axis.widths.min() for axis in mesh.axes) * tolerance ** (1 / (2 - problem.thin))
    periods = [period for period in problem.periods if period]
    rates, weights = summed_kernel(nearest, reach, periods, problem.infinite, tolerance)
    values = np.subtract(density, problem.inert_density(density), dtype=float)
    result = np.empty(len(points))

    def evaluate(point: int) -> None:
        factors = [
            axis.widths * interval_means(axis.centres - own[point], axis.widths / 2, rates, period)
            for axis, own, period in zip(mesh.axes, along, problem.periods, strict=True)
        ]
        terms = [_contract(values, row, mesh.cells) for row in zip(*factors, strict=True)]
        result[point] = -(weights * np.exp(-((rates * heights[point]) ** 2))) @ terms

    problem.pool.run(evaluate, range(len(points)), 1)
    return result


def _contract(values: Floats, factors: tuple[Floats, ...], cells: Ints | None) -> float:
    """Σ_cells value × Π_axes factor."""
    if cells is not None:
        for factor, row in zip(factors, cells, strict=True):
            values = values * factor[row]
        return float(values.sum())
    for factor in factors:
        reached = np.flatnonzero(factor)
        part = slice(reached[0], reached[-1] + 1) if reached.size else slice(0)
        values = np.einsum("i,i...->...", factor[part], values[part])
    return float(values)
