"""The images of a mesh along z, as more cells for a sum in open space, or as lags of a kernel."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse

from ...._typing import Floats
from ....core.problem import Problem
from ....mesh import Axis, Mesh
from ....mesh.tuple_index import TupleIndex
from .image_rule import ImageRule

# Images are taken as they are for so many cells beyond each face. Twice as many would spare the
# rule about as many nodes.
_COPIED_CELLS = 4
# And for at least this part of a period.
_LEAST_COPIED = 1 / 16


class ImageCells:
    """Cells whose field in open space is, within one period, that of a mesh and all its images.

    They are the mesh's own, copies of those near its two faces, and a thin layer at each node of an
    `ImageRule`. In a layer, each column of the mesh has one cell.

    Parameters
    ----------
    problem : Problem
        A cylindrical one that is periodic in z.
    section : Mesh
        Its mesh, or the rings of that.
    radius : float, optional
        The distance from the axis up to which the field must hold, if beyond the mesh.
    """

    def __init__(self, problem: Problem, section: Mesh, radius: float = 0) -> None:
        self._section, self._number = section, section.names.index("z")
        self._axis = axis = section.axis("z")
        if section.cells is None:
            self._column_count = section.size // len(axis)
        else:
            self._columns = TupleIndex(np.delete(section.cells, self._number, axis=0))
            self._column_count = len(self._columns)
        fraction = min(max(_COPIED_CELLS * self._column_count / section.size, _LEAST_COPIED), 1)
        start, stop = axis.span
        # How far the first image of each interval lies above the mesh, and below it.
        self._gaps = axis.step * np.array([axis.low - start, stop - axis.high])
        self._is_copied = self._gaps < fraction * axis.extent
        radius = max(radius, section.axis("r").ends[1])
        self._rule = ImageRule(problem, fraction * axis.extent, axis.extent, radius)

    @property
    def size(self) -> int:
        """The number of cells."""
        copies = self._section.per_cell("z", self._is_copied.sum(axis=0))
        layers = 2 * len(self._rule.distances) * self._column_count
        return self._section.size + int(np.broadcast_to(copies, self._section.shape).sum()) + layers

    @cached_property
    def mesh(self) -> Mesh:
        """The cells. Their intervals in z are in no order, and a refined mesh's columns overlap."""
        taller, cells = self._section.with_axis(self._taller_axis), self._section.cells
        if cells is None:
            return taller
        number, parts, count = self._number, [cells], len(self._axis)
        for is_copied in self._is_copied:
            copies = cells[:, is_copied[cells[number]]]
            copies[number] = count + np.cumsum(is_copied)[copies[number]] - 1
            parts.append(copies)
            count += is_copied.sum()
        columns = self._columns.columns.astype(np.intc)
        layers = range(count, len(self._taller_axis))
        parts += [np.insert(columns, number, layer, axis=0) for layer in layers]
        return replace(taller, cells=np.hstack(parts))

    def densities(self, density: np.ndarray) -> Floats:
        """Carry a density of [cell in C order, channel] to these cells."""
        section, number, density = self._section, self._number, np.asarray(density, float)
        if section.cells is None:
            values = density.reshape(*section.shape, -1)
            copies = [values.compress(is_copied, number) for is_copied in self._is_copied]
            layers = np.moveaxis(np.tensordot(self._weights, values, (1, number)), 0, number)
            return np.concatenate([values, *copies, layers], number).reshape(-1, density.shape[1])
        intervals, starts = section.cells[number], np.arange(section.size + 1)
        parts = [density, *(density[is_copied[intervals]] for is_copied in self._is_copied)]
        for weights in self._weights:
            entries = weights[intervals], self._columns.labels, starts
            parts.append(scipy.sparse.csc_array(entries) @ density)
        return np.concatenate(parts)

    @cached_property
    def _taller_axis(self) -> Axis:
        axis, (above, below) = self._axis, self._is_copied
        (start, stop), distances = axis.span, self._rule.distances / axis.step
        middles = np.append(stop + distances, start - distances)
        # A layer's field differs from a sheet's by the square of its thickness over its distance.
        halves = np.tile(distances, 2) * math.sqrt(self._rule.tolerance) / 2
        low, high = (
            np.concatenate([own, own[above] + (stop - start), own[below] - (stop - start), layers])
            for own, layers in ((axis.low, middles - halves), (axis.high, middles + halves))
        )
        depth, span = np.zeros(len(low), np.intc), (low.min(), high.max())
        return Axis("z", low, high, depth, span, axis.origin, axis.step)

    @cached_property
    def _weights(self) -> Floats:
        """What a unit density in each interval gives each layer, as [layer, interval]."""
        axis, starts = self._axis, self._gaps + self._axis.extent * self._is_copied
        masses = np.vstack([self._rule.integrals(side, axis.widths).T for side in starts])
        return masses / self._taller_axis.widths[-len(masses) :, None]


def wrapped(axis: Axis, heights: Floats) -> Floats:
    """Return the images of some heights that lie within the mesh's own period."""
    return axis.ends[0] + (heights - axis.ends[0]) % axis.extent


def lags_and_folding(problem: Problem) -> tuple[Floats, Floats]:
    """Return where to tabulate a cell's kernel along a uniform z, and how to sum its images.

    The matrix is [even or odd, lag in cells, tabulated height].
    """
    axis, exact = problem.mesh.axis("z"), np.arange(_COPIED_CELLS + 1)
    count, step = len(axis), axis.step
    # A cell and the points in its target each spread over half a step, so ζ is a step short.
    rule = ImageRule(problem, _COPIED_CELLS * step, 2 * step, problem.mesh.axis("r").ends[1])
    lags = np.arange(count + 1)
    is_image = (exact >= lags[:, None]) & ((exact - lags[:, None]) % count == 0)
    starts = lags + count * is_image.sum(axis=1)
    one_side = np.hstack([is_image, rule.weights(step * (starts - 1))])
    forward, backward = one_side[:-1], one_side[:0:-1]
    heights = np.append(step * exact, step + rule.distances)
    return heights, np.array([forward + backward, forward - backward])
