"""Sums over rings whose mesh is its own mirror image, though the density need not be.

The field at a ring's image is the mirrored density's field at the ring. So half of the rings are
targets, and each near kernel serves two densities.
"""

from dataclasses import replace

import numpy as np

from ...._compiled.curved.ring_kernel import RingKernel
from ...._typing import Floats
from ....core.problem import Problem
from ....mesh import Mesh
from .tree_sum import CellTree, TreeSum

# Fewer rings take no time either way.
_FEWEST_RINGS = 500
# How far a face may lie from its image's place: in widths, as a part of the tolerance.
_LARGEST_OFFSET = 1e-3


def is_own_image(problem: Problem, section: Mesh) -> bool:
    """Whether a section is a tensor mesh, with z or the colatitude symmetric about its middle."""
    if section.cells is not None or len(section.axes) < 2 or section.size < _FEWEST_RINGS:
        return False
    axis = section.axis(section.geometry.axes[1])
    twice_middle = np.pi if section.geometry.is_spherical else axis.lower[0] + axis.upper[-1]
    offsets = np.abs(axis.lower + axis.upper[::-1] - twice_middle)
    is_symmetric = offsets.max() < _LARGEST_OFFSET * problem.tolerance * axis.widths.min()
    return bool(is_symmetric) and len(axis) > 1 and problem.is_free_space


class MirroredSum:
    """A `TreeSum` of ψ or g at the centres of a section that `is_own_image`."""

    def __init__(self, cells: CellTree, derivatives: int, ring: RingKernel) -> None:
        self._cells, section = cells, cells.section
        axis = section.axis(section.geometry.axes[1])
        number, half = section.names.index(axis.name), slice((len(axis) + 1) // 2)
        first = replace(axis, low=axis.low[half], high=axis.high[half], depth=axis.depth[half])
        targets = CellTree(cells.problem, cells.execution, section.with_axis(first))
        self._sum = TreeSum(cells, targets.clusters, derivatives, ring)
        rings = np.arange(section.size).reshape(section.shape)
        images = np.flip(rings, number)
        self._image_of = images.ravel()
        self._targets = [np.delete(a, np.s_[half.stop :], number) for a in (rings, images)]

    def __call__(self, density: Floats) -> Floats:
        """Sum a density of [ring, channel], to [ring, component, channel]."""
        order = self._cells.clusters.order
        sums = self._sum.of_each(density[np.column_stack([order, self._image_of[order]])])
        # The third component of g is along z.
        sums[:, 1, 2:] *= -1
        result = np.empty((len(density), *sums.shape[2:]))
        for side, rings in enumerate(self._targets):
            result[rings.ravel()] = sums[:, side]
        return result
