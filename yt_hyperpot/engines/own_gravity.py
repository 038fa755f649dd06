"""The gravity that each deposited cloud has on itself, for G = 1, so that it can be taken out.

It is that of the cloud alone in space: its periodic and mirror images are other mass. A cloud
that wraps round an axis is taken whole, with each cell at its nearest image.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from .._typing import Floats, Ints
from ..core.accuracy import Accuracy
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ..mesh import Axis, Mesh
from ..mesh.clouds import Clouds
from ..mesh.leaves import Intervals, leaf_mesh
from ..mesh.tuple_index import TupleIndex, ranges
from ..runtime.threads import Pool, by_cost, slices
from . import error_budget
from .box_tides import box_tides
from .curved import AzimuthalTreeEngine
from .curved.gauss_rules import gauss_points, torque_points
from .numerics.cell_averages import Readings, interval_readings
from .numerics.gaussian_sums import GaussianSum, interval_means, summed_kernel
from .plans import Plan, solve_at
from .thick import ThickRingEngine
from .thick.own_clouds import thick_cells_at, thick_cells_over

_PAIRS_AT_ONCE = 2**13
# From so many pairs of a cell and a point, a cloud is quicker as a mesh of its own.
_PAIRS_OF_A_LARGE_CLOUD = 2**15
_CYCLES = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


def own_at(
    problem: Problem, pool: Pool, clouds: Clouds, owners: Ints, points: Floats, quantity: Quantity
) -> Floats:
    """Return ψ, g or T at each point from the cloud that `owners` gives it, or 0 where that is -1.

    `points` are rows of the geometry's three coordinates. The result is [component, point].
    """
    result = np.zeros((quantity.components, len(points)))
    chosen = np.flatnonzero(owners >= 0)
    sizes = np.diff(clouds.densities.indptr)
    pairs = sizes * np.bincount(owners[chosen], minlength=len(sizes))
    for cloud in np.flatnonzero(pairs >= _PAIRS_OF_A_LARGE_CLOUD).tolist():
        members = np.flatnonzero(owners == cloud)
        result[:, members] = _large_cloud_at(
            problem, pool, clouds, cloud, points[members], quantity
        )
    chosen = chosen[pairs[owners[chosen]] < _PAIRS_OF_A_LARGE_CLOUD]

    def add(part: slice) -> None:
        members = chosen[part]
        place, cells, densities = clouds.parts_of(owners[members])
        centres, widths, at = clouds.centres(cells), clouds.widths(cells), points[members[place]]
        values = densities * cells_at(problem, centres, widths, at, quantity)
        result[:, members] = [np.bincount(place, row, len(members)) for row in values]

    # Curved cells of one shape share a call, so larger batches pay.
    batch = _PAIRS_AT_ONCE * (64 if problem.mesh.geometry.is_curved else 1)
    if chosen.size:
        pool.run(add, by_cost(sizes[owners[chosen]], batch))
    return result


def own_binding(problem: Problem, pool: Pool, clouds: Clouds) -> Floats:
    """Return each covered cell's sum over clouds of their density times their own mean ψ."""
    is_curved = problem.mesh.geometry.is_curved
    means: Readings = tuple("mean" for _ in problem.mesh.axes)
    return _over_pairs(
        problem, pool, clouds, _CurvedMeans(problem, pool, clouds) if is_curved else means
    )


def own_torque_term(
    problem: Problem, pool: Pool, clouds: Clouds, readings: Readings | None
) -> Floats:
    """Return the sum of `own_binding` for one of the terms in `torques`, in place of mean ψ."""
    return _over_pairs(
        problem, pool, clouds, readings or _CurvedMeans(problem, pool, clouds, is_torque=True)
    )


def _over_pairs(
    problem: Problem, pool: Pool, clouds: Clouds, reading: "Readings | _CurvedMeans"
) -> Floats:
    result = np.zeros(len(clouds.cells))
    if not len(result):
        return result
    intervals = [_distinct(low, high) for low, high in zip(clouds.low, clouds.high, strict=True)]
    for targets, sources, products in clouds.cell_pairs():
        if problem.kernel.thickness and not isinstance(reading, _CurvedMeans):
            own = clouds.centres(targets), clouds.widths(targets)
            others = _near(problem, clouds.centres(sources), own[0]), clouds.widths(sources)
            np.add.at(result, targets, products * thick_cells_over(problem, others, own, reading))
            continue
        layouts = [
            _layouts(problem, clouds, number, own.labels, targets, sources)
            for number, own in enumerate(intervals)
        ]
        kinds = TupleIndex([labels for labels, _ in layouts])
        examples = kinds.examples()
        if isinstance(reading, _CurvedMeans):
            values = reading(targets[examples], sources[examples])
        else:
            values = _cartesian_means(
                problem, pool, kinds.columns, [r for _, r in layouts], reading
            )
        np.add.at(result, targets, products * values[kinds.labels])
    return result


def _distinct(*columns: Floats) -> TupleIndex:
    return TupleIndex([np.ascontiguousarray(column).view(np.int64) for column in columns])


def _layouts(
    problem: Problem, clouds: Clouds, number: int, intervals: Ints, targets: Ints, sources: Ints
) -> tuple[Ints, Floats]:
    """Number the ways in which pairs of cells lie along one axis, as most pairs are alike.

    Each way has a column of the source's offset and half-width, and the target's half-width.
    """
    axis, columns = clouds.axes[number], [intervals[targets], intervals[sources]]
    if is_sheared := axis.name == "y" and problem.shear_offset:
        turns = _turns_along_x(problem, clouds.centres(sources) - clouds.centres(targets))
        columns.append(turns.astype(np.int64) + 1)
    pairs = TupleIndex(columns)
    examples = pairs.examples()
    low, high = (
        faces[number][[sources[examples], targets[examples]]] for faces in (clouds.low, clouds.high)
    )
    offsets = np.subtract(*(low + high)) / 2
    if is_sheared:
        offsets -= turns[examples] * problem.shear_offset / axis.step
    if problem.wraps[number]:
        offsets = _nearest(offsets, axis.span[1] - axis.span[0])
    rows = axis.step * np.vstack([offsets, (high - low) / 2])
    if problem.mesh.geometry.is_curved and axis.name != problem.mesh.geometry.azimuth:
        return pairs.labels, rows
    ways = _distinct(*rows)
    return ways.labels[pairs.labels], rows[:, ways.examples()]


def _nearest(offsets: Floats, period: float) -> Floats:
    return offsets - period * np.rint(offsets / period)


def _turns_along_x(problem: Problem, offsets: Floats) -> Floats:
    """Return the nearest whole number of periods along x to [axis, place] offsets."""
    return np.rint(offsets[problem.mesh.names.index("x")] / problem.mesh.axis("x").extent)


def _near(problem: Problem, coordinates: Floats, others: Floats) -> Floats:
    """Move [axis, place] coordinates to their periodic images nearest to `others`."""
    result = np.array(coordinates)
    if problem.shear_offset:
        turns = _turns_along_x(problem, coordinates - others)
        result[problem.mesh.names.index("y")] -= turns * problem.shear_offset
    for row, other, axis, wraps in zip(
        result, others, problem.mesh.axes, problem.wraps, strict=True
    ):
        if wraps:
            row -= axis.extent * np.rint((row - other) / axis.extent)
    return result


def _components(mesh: Mesh) -> list[int]:
    return [mesh.geometry.axes.index(name) for name in mesh.names]


def _alone(problem: Problem, mesh: Mesh) -> Problem:
    """Return a problem with the same kernel and tolerance, for some cells with no images."""
    return Problem(
        mesh,
        replace(problem.kernel, method="exact", derivative_axes=None),
        accuracy=Accuracy(problem.tolerance),
    )


def _large_cloud_at(
    problem: Problem, pool: Pool, clouds: Clouds, cloud: int, points: Floats, quantity: Quantity
) -> Floats:
    _, cells, densities = clouds.parts_of(np.array([cloud]))
    centres, widths = clouds.centres(cells), clouds.widths(cells)
    turns: Floats = np.zeros(len(cells))
    if problem.shear_offset:
        # The cells on the two sides of a sheared face do not line up, so each is a mesh.
        turns = _turns_along_x(problem, centres - centres[:, :1])
    parts = [
        _mesh_at(problem, pool, centres[:, own], widths[:, own], densities[own], points, quantity)
        for own in (turns == turn for turn in np.unique(turns))
    ]
    return np.sum(parts, axis=0)


def _mesh_at(
    problem: Problem,
    pool: Pool,
    centres: Floats,
    widths: Floats,
    densities: Floats,
    points: Floats,
    quantity: Quantity,
) -> Floats:
    first, columns = centres[:, :1], _components(problem.mesh)
    centres, points = _near(problem, centres, first), points.copy()
    points[:, columns] = _near(problem, points.T[columns], first).T
    along = map(Intervals.of_cells, centres, widths)
    mesh = leaf_mesh(problem.mesh.geometry, dict(zip(problem.mesh.names, along, strict=True)))
    return solve_at(_alone(problem, mesh), Execution(pool), densities, points, quantity)


def cells_at(
    problem: Problem,
    centres: Floats,
    widths: Floats,
    points: Floats,
    quantity: Quantity,
    hosts: Floats | None = None,
) -> Floats:
    """Return the field of one cell of unit density at each point, as [component, point].

    On a thick sheet, points that sample the cells with the centres `hosts` have their thickness.
    """
    columns, points = _components(problem.mesh), points.copy()
    points[:, columns] = _near(problem, points.T[columns], centres).T
    if problem.kernel.thickness:
        return thick_cells_at(problem, centres, widths, points, quantity, hosts)
    if problem.mesh.geometry.is_curved:
        return _curved_cells_at(problem, centres, widths, points, quantity)
    offsets, rows = centres - points.T[columns], columns if quantity == ACCELERATION else [0]
    if quantity == TIDAL_TENSOR:
        return box_tides(problem, offsets, widths / 2)
    values = np.zeros((quantity.components, len(points)))
    if len(columns) == 3:
        values[rows] = _boxes_at(offsets, widths / 2, quantity)
    elif len(points):
        values[rows] = _gaussian_cells_at(problem, offsets, widths / 2, quantity)
    return values


def _boxes_at(offsets: Floats, halves: Floats, quantity: Quantity) -> Floats:
    """Return ψ or g of boxes of unit density, from ∫ dA / d over each face.

    That integral is the hyperkernel κ^xy differenced over the face's corners. By Gauss's theorem, ψ
    = −½ ∮ n·(x′ − x) dA / d and g = −∮ n dA / d.
    """
    result = np.zeros((3, offsets.shape[1]))
    # On an edge of the box, the logarithm's coefficient is zero.
    least = (1e-30 * halves[0]) ** 2
    for sides in itertools.product((-1, 1), repeat=3):
        corner = offsets + np.array(sides)[:, None] * halves
        squares, sizes = corner**2, np.abs(corner)
        distance = np.sqrt(squares.sum(axis=0) + least)
        logs = [
            np.copysign(
                np.log((sizes[a] + distance) ** 2 / (squares[b] + squares[c] + least)), corner[a]
            )
            for a, b, c in _CYCLES
        ]
        for a, b, c in _CYCLES:
            face = (corner[b] * logs[c] + corner[c] * logs[b]) / 2
            face -= sizes[a] * np.arctan2(corner[b] * corner[c], sizes[a] * distance)
            result[a] -= math.prod(sides) * (
                face if quantity == ACCELERATION else face * corner[a] / 2
            )
    return result if quantity == ACCELERATION else result.sum(axis=0)


def _kernel(problem: Problem, offsets: list[Floats], halves: list[Floats]) -> GaussianSum:
    """Return Gaussians for cells of these half-widths, down to a negligible distance."""
    least, most = min(map(np.min, halves)), max(map(np.max, halves))
    reach = 2 * (max(np.abs(own).max() for own in offsets) + 2 * most)
    tolerance = error_budget.OWN_CLOUD_KERNEL * problem.tolerance
    return summed_kernel(float(tolerance * least), reach, (), problem.kernel.infinite, tolerance)


def _gaussian_cells_at(
    problem: Problem, offsets: Floats, halves: Floats, quantity: Quantity
) -> Floats:
    """Return ψ or g of the cells of a sheet, or of cells that are infinite along an axis."""
    rates, weights = _kernel(problem, list(offsets), list(halves))
    means, sizes = interval_means(offsets, halves, rates, 0), (2 * halves).prod(axis=0)
    if quantity == POTENTIAL:
        return -sizes * (weights @ means.prod(axis=1))
    slopes = interval_means(offsets, halves, rates, 0, derivatives=1)
    others = [np.delete(means, axis, axis=1).prod(axis=1) for axis in range(len(offsets))]
    return sizes * np.array([weights @ (slopes[:, n] * rest) for n, rest in enumerate(others)])


def _cartesian_means(
    problem: Problem, pool: Pool, kinds: Ints, layouts: list[Floats], readings: Readings
) -> Floats:
    """Average a unit cell's ψ across another cell. `kinds` indexes each axis's layouts."""
    offsets, halves = [rows[0] for rows in layouts], [rows[1:] for rows in layouts]
    rates, weights = _kernel(problem, offsets, halves)
    factors = [
        2 * half * interval_readings(reading, offset, half, spread, rates)
        for reading, (offset, half, spread) in zip(readings, layouts, strict=True)
    ]

    def means(part: slice) -> Floats:
        return -weights @ math.prod(f[:, own[part]] for f, own in zip(factors, kinds, strict=True))

    return np.concatenate(pool.map(means, slices(kinds.shape[1], _PAIRS_AT_ONCE)))


def _curved_cells_at(
    problem: Problem, centres: Floats, widths: Floats, points: Floats, quantity: Quantity
) -> Floats:
    """Return the field of curved cells, each turned to azimuth 0 so that a ring's are all alike."""
    mesh, geometry = problem.mesh, problem.mesh.geometry
    if geometry.azimuth in mesh.names:
        number, centres, points = mesh.names.index(geometry.azimuth), centres.copy(), points.copy()
        points[:, 2] -= centres[number]
        centres[number] = 0
    shapes = _distinct(*centres, *widths)
    order = np.argsort(shapes.labels, kind="stable")
    values = np.zeros((quantity.components, len(points)))
    for members in np.split(order, np.cumsum(np.bincount(shapes.labels)))[:-1]:
        centre, half = centres[:, members[0]], widths[:, members[0]] / 2
        axes = (
            Axis.stretched(name, geometry.clipped(name, np.array(ends)))
            for name, *ends in zip(mesh.names, centre - half, centre + half, strict=True)
        )
        cell = _alone(problem, Mesh(geometry, tuple(axes)))
        values[:, members] = solve_at(
            cell, Execution(), np.ones(cell.mesh.shape), points[members], quantity
        )
    return values


class _CurvedMeans:
    """ψ of a curved cell of unit density, or its torque, averaged over another.

    The average takes the points that the mesh's engine takes, so that its error cancels too.
    """

    def __init__(
        self, problem: Problem, pool: Pool, clouds: Clouds, is_torque: bool = False
    ) -> None:
        self._points = torque_points if is_torque else gauss_points
        self._problem, self._pool, self._clouds = problem, pool, clouds
        self._is_shell = problem.mesh.is_shells
        by_rings = AzimuthalTreeEngine, ThickRingEngine
        self._splits_azimuth = (
            not is_torque and Plan(problem, Execution(pool)).engine_class in by_rings
        )

    def __call__(self, targets: Ints, sources: Ints) -> Floats:
        def means(part: slice) -> Floats:
            pair, points, weights = self._rule(targets[part])
            cells = sources[part][pair]
            centres, widths = self._clouds.centres(cells), self._clouds.widths(cells)
            hosts = self._clouds.centres(targets[part][pair])
            values = cells_at(self._problem, centres, widths, points, POTENTIAL, hosts)[0]
            return np.bincount(pair, weights * values).astype(float)

        return np.concatenate(self._pool.map(means, slices(len(targets), _PAIRS_AT_ONCE)))

    def _rule(self, cells: Ints) -> tuple[Ints, Floats, Floats]:
        """Return points within some cells: their places in `cells`, coordinates and weights."""
        mesh, place = self._problem.mesh, np.arange(len(cells))
        if self._is_shell:
            nodes, shares = legendre.leggauss(3)
            (centres,), (widths,) = self._clouds.centres(cells), self._clouds.widths(cells)
            radii = centres[:, None] + widths[:, None] / 2 * nodes
            rows = np.pad(radii.reshape(-1, 1), ((0, 0), (0, 2)))
            volumes = shares * mesh.geometry.volume_factor("r", radii)
            return np.repeat(place, 3), rows, (volumes / volumes.sum(axis=1, keepdims=True)).ravel()
        low, high = self._clouds.low[:, cells], self._clouds.high[:, cells]
        if self._splits_azimuth and mesh.geometry.azimuth in mesh.names:
            number = mesh.names.index(mesh.geometry.azimuth)
            finest = (mesh.axes[number].high - mesh.axes[number].low).min()
            counts = np.rint((high - low)[number] / finest).astype(int)
            place, slot = ranges(0 * counts, counts)
            low, high = low[:, place], high[:, place]
            low[number] += finest * slot
            high[number] = low[number] + finest
        axes = (replace(a, low=lo, high=hi) for a, lo, hi in zip(mesh.axes, low, high, strict=True))
        listed = np.broadcast_to(np.arange(len(place)), low.shape)
        points, weights = self._points(Mesh(mesh.geometry, tuple(axes), listed))
        weights /= np.bincount(place)[place, None]
        return np.repeat(place, weights.shape[1]), points.reshape(-1, 3), weights.ravel()
