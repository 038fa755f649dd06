"""The mean g and tidal tensor of an unsoftened mass over a cell that holds it, for G = 1.

The tensor's mean includes the mass's own density, so its trace is −4π/V, or 0 on a sheet. On a
face, the mass counts half on each side. On an edge or an axis the mean diverges. The cell then gets
the value at its centre, and the isotropic part of as much of the mass as it holds.
"""

import math

import numpy as np

from ..._typing import Floats
from ...core.quantities import ACCELERATION, TIDAL_TENSOR, Quantity
from .cells import Cells
from .pair_kernels import IDENTITY, PairKernel

# Panels that shrink so often leave out 1e-9 of a cell's width.
_DEEPEST = 15
HIGHEST_ORDER = 9
# A mass on a face is moved to each side by this fraction of the cell's width.
_BESIDE_FACE = 1e-6


def held_means(cells: Cells, kernel: PairKernel, positions: Floats, quantity: Quantity) -> Floats:
    """Return each cell's mean field of a unit mass, as [Cartesian component, cell].

    Rings and shells average each component along the local axes, and give them at their centres.
    """
    if quantity == TIDAL_TENSOR:
        return _mean_tides(cells, kernel, positions)
    if not (cells.are_round and quantity.derivatives):
        return cells.mean_of_unit_mass(positions, quantity)
    means = np.empty((3, len(cells)))
    for number, position in enumerate(positions):
        points, weights = _graded_rule(cells.subset(np.array([number])), position)
        means[:, number] = _local_pulls(cells, kernel, points, position) @ weights
    return cells.problem.mesh.geometry.components_to_cartesian(means, cells.centres)


def _mean_tides(cells: Cells, kernel: PairKernel, positions: Floats) -> Floats:
    geometry = cells.problem.mesh.geometry
    sides, is_axial = cells.faces_of(positions), cells.have_on_axis(positions)
    counts = np.count_nonzero(sides, axis=1)
    means = kernel(cells.positions, positions, np.zeros(len(cells)), TIDAL_TENSOR)
    means -= 4 * np.pi / 3 * IDENTITY * cells.shares_of(positions) / cells.volumes()

    inside, on_face = (~is_axial & (counts == count) for count in (0, 1))
    means[:, inside] = _off_faces(cells.subset(inside), kernel, positions[inside], True)
    own, points = cells.subset(on_face), geometry.from_cartesian(positions[on_face])
    points = np.where(sides[on_face], own.centres + sides[on_face] * own.widths / 2, points)
    outwards = _BESIDE_FACE * sides[on_face] * own.widths
    within = _off_faces(own, kernel, geometry.to_cartesian(points - outwards), True)
    beyond = _off_faces(own, kernel, geometry.to_cartesian(points + outwards), False)
    means[:, on_face] = (within + beyond) / 2
    return means


def _off_faces(cells: Cells, kernel: PairKernel, positions: Floats, is_inside: bool) -> Floats:
    if not len(cells):
        return np.empty((TIDAL_TENSOR.components, 0))
    if not cells.are_round:
        return cells.mean_of_unit_mass(positions, TIDAL_TENSOR)
    traces = -4 * np.pi * (is_inside and not cells.problem.thin) / cells.volumes()
    means = [
        _round_tides(cells.subset(np.array([number])), kernel, position, traces[number])
        for number, position in enumerate(positions)
    ]
    return cells.problem.mesh.geometry.components_to_cartesian(np.transpose(means), cells.centres)


def _round_tides(cell: Cells, kernel: PairKernel, position: Floats, trace: float) -> list[float]:
    """Return the mean along the local axes of one ring or shell, from integrals of g alone.

    T_ra = ∂g_a/∂r is integrated by parts, T_φφ is g_R/R, and the trace gives the last.
    """
    mesh, (points, weights) = cell.problem.mesh, _graded_rule(cell, position)
    geometry, pulls = mesh.geometry, _local_pulls(cell, kernel, points, position)
    per_radius = pulls / points[:, 0] @ weights
    radial, round_axis = -(1 + geometry.is_spherical) * per_radius, per_radius[0]
    if geometry.is_spherical and not mesh.is_shells:
        round_axis += pulls[1] / (points[:, 0] * np.tan(points[:, 1])) @ weights

    across, labels = np.unique(points[:, 1], return_inverse=True)
    low, width = cell.centres[0, 0] - cell.widths[0, 0] / 2, cell.widths[0, 0]
    for sign, radius in ((-1, max(low, 0)), (1, low + width)):
        face = np.column_stack([np.full(len(across), radius), across, np.zeros(len(across))])
        flux = _local_pulls(cell, kernel, face, position) @ np.bincount(labels, weights)
        area = geometry.volume_factor("r", face[0, 0]) / geometry.volume_integral("r", low, width)
        radial += sign * area * flux
    return [radial[0], radial[1], 0, trace - radial[0] - round_axis, 0, round_axis]


def _graded_rule(cell: Cells, position: Floats) -> tuple[Floats, Floats]:
    order = min(math.ceil(-math.log10(cell.problem.tolerance)) + 1, HIGHEST_ORDER)
    (points,), (weights,) = cell.graded_rule(position[None], _DEEPEST, order)
    return points[weights > 0], weights[weights > 0]


def _local_pulls(cells: Cells, kernel: PairKernel, points: Floats, position: Floats) -> Floats:
    """Return g of a unit mass along the geometry's axes, as [component, point]."""
    geometry, sources = cells.problem.mesh.geometry, np.broadcast_to(position, points.shape)
    pulls = kernel(geometry.to_cartesian(points), sources, np.zeros(len(points)), ACCELERATION)
    return geometry.components_from_cartesian(pulls, points)
