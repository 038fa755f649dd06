"""The cells of one level that yt's spheres and boxes select, found at a cost set by their size.

yt tests every cell of each grid that a shape touches. Its rules are in
geometry/_selection_routines/sphere_selector.pxi and region_selector.pxi: a cell is selected if its
centre is inside. Wherever rounding might decide that, the choice is left to yt.
"""

from functools import cached_property

import numpy as np
from unyt import unyt_array
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.selection_objects.spheroids import YTSphere
from yt.geometry.grid_geometry_handler import GridIndex

from .._typing import Floats, Ints
from . import yt_compat
from .containers import is_box, limits_levels
from .whole_dataset import WholeDataset


def code_lengths(lengths: unyt_array) -> Floats:
    """Return lengths in code units. Converting those to themselves takes unyt a long time."""
    is_code = getattr(lengths.units.expr, "name", "") == "code_length"
    return np.asarray(lengths if is_code else lengths.to_value("code_length"), float)


def corners_of(shape: YTSelectionContainer) -> Floats | None:
    """Return the two corners of a box or of the box round a sphere, in code units. Or None."""
    if is_box(shape):
        return np.array([code_lengths(shape.left_edge), code_lengths(shape.right_edge)])
    if isinstance(shape, YTSphere):
        return code_lengths(shape.center) + code_lengths(shape.radius) * np.array([[-1], [1]])
    return None


class LatticeShapes:
    """Selects the cells of spheres and boxes, on a 3-D Cartesian mesh with a single level."""

    def __init__(self, dataset: WholeDataset) -> None:
        self._ds, self._mesh, self._settings = dataset.ds, dataset.problem.mesh, dataset.settings
        mesh = self._mesh
        self._applies = len(mesh.axes) == 3 and mesh.cells is None and not mesh.geometry.is_curved
        self._applies &= isinstance(self._ds.index, GridIndex)
        self._centres = [axis.centres for axis in mesh.axes]
        self._widths = [axis.widths for axis in mesh.axes]

    def leaves(self, shape: YTSelectionContainer, corners: Floats | None) -> Ints | None:
        """Return the flat indices of a shape's cells, or None if yt must be asked."""
        if corners is None or not self._applies or yt_compat.has_data_source(shape):
            return None
        if limits_levels(shape) or shape.min_level or getattr(shape, "loose_selection", False):
            return None
        domain, (low, high) = self._settings.domain, corners
        periods, crosses = domain.right - domain.left, (low < domain.left) | (high > domain.right)
        is_far = (high - low > periods / 2) | (high < domain.left) | (low > domain.right)
        if (crosses & is_far).any() or (crosses.any() and self._settings.shearing.is_box):
            return None
        wraps = crosses & self._ds.periodicity
        if is_box(shape) and (crosses != wraps).any():
            return None
        middle = (low + high) / 2 if is_box(shape) else code_lengths(shape.center)
        lines, offsets = [], []
        for n, centres in enumerate(self._centres):
            apart = centres - middle[n]
            if wraps[n]:
                apart -= periods[n] * np.rint(apart / periods[n])
            lines.append(np.flatnonzero(np.abs(apart) <= (high - low)[n] / 2 + self._rounding))
            offsets.append(apart[lines[-1]])
        (x, y, z), (_, ny, nz) = lines, self._mesh.shape
        leaves = (x[:, None, None] * ny + y[:, None]) * nz + z
        if is_box(shape):
            spare = (high - low) / 2 - [np.abs(own).max(initial=0) for own in offsets]
            return leaves.ravel() if (spare > self._rounding).all() else None
        radius, (x, y, z) = float(code_lengths(shape.radius)), offsets
        excess = x[:, None, None] ** 2 + y[:, None] ** 2 + z**2 - radius**2
        # yt also takes the cell that holds the centre, however large it is.
        widths = map(np.take, self._widths, lines)
        if not excess.size or radius**2 <= sum(own.max() ** 2 for own in widths):
            return None
        is_close = np.abs(excess).min() <= 4 * radius * self._rounding
        if is_close and not (self._is_lattice_exact and _are_exact([*middle, radius])):
            return None
        return leaves[excess <= 0]

    @cached_property
    def _rounding(self) -> float:
        """How far yt's cells may be from the mesh's, as by a file's single-precision edges."""
        index, most = self._ds.index, 0.0
        corners = np.vstack(
            [code_lengths(index.grid_left_edge), code_lengths(index.grid_right_edge)]
        )
        for axis, given in zip(self._mesh.axes, corners.T, strict=True):
            edges = axis.edges
            nearest = edges[np.searchsorted(axis.centres, given)]
            most = max(most, np.abs(nearest - given).max() + 1e-12 * np.abs(edges).max())
        return most

    @cached_property
    def _is_lattice_exact(self) -> bool:
        index = self._ds.index
        corners = map(code_lengths, (index.grid_left_edge, index.grid_right_edge))
        return all(map(_are_exact, [*self._centres, *corners]))


def _are_exact(lengths: Floats | list[float]) -> bool:
    """Return whether some lengths have so few binary digits that no sum of squares is rounded."""
    scaled = np.ravel(lengths) * 2**14
    return bool((scaled == np.rint(scaled)).all() and np.abs(scaled).max() < 2**24)
