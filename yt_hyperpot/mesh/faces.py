"""The pairs of cells that share a face."""

import numpy as np

from .._typing import Ints
from .axis import Axis
from .locating import Locator
from .mesh import Mesh


def line_faces(axis: Axis, wraps: bool) -> tuple[Ints, Ints]:
    """The lower and upper interval at each face of a tensor mesh's axis."""
    lower = np.arange(len(axis) - (not wraps))
    return lower, (lower + 1) % len(axis)


def cell_faces(locator: Locator, number: int, wraps: bool) -> tuple[Ints, Ints]:
    """The lower and upper cell at each face across one axis of a list of cells.

    Each face is found from the cell with the smaller side, so a coarse cell may have several.
    """
    mesh: Mesh = locator.mesh
    axis, cells = mesh.axes[number], mesh.intervals()
    start, stop = axis.span
    sides = np.ones(mesh.size)
    for other, row in zip(mesh.axes, cells, strict=True):
        sides *= 1 if other is axis else (other.high - other.low)[row]

    def beyond(own: Ints, is_upper: bool) -> Ints:
        probes = np.array(
            [((a.low + a.high) / 2)[row[own]] for a, row in zip(mesh.axes, cells, strict=True)]
        )
        if is_upper:
            faces = np.where(wraps & (axis.high == stop), start, axis.high)
        else:
            faces = np.nextafter(np.where(wraps & (axis.low == start), stop, axis.low), -np.inf)
        probes[number] = faces[cells[number, own]]
        return locator.find(probes)

    lower = np.arange(mesh.size, dtype=np.intc)
    upper = beyond(lower, True)
    is_kept = (upper >= 0) & (sides[upper] >= sides)
    lower, upper = lower[is_kept], upper[is_kept].astype(np.intc)

    is_unmet = np.ones(mesh.size, bool)
    is_unmet[upper] = False
    fine = np.flatnonzero(is_unmet).astype(np.intc)
    coarse = beyond(fine, False).astype(np.intc)
    is_kept = (coarse >= 0) & (sides[coarse] > sides[fine])
    return np.append(lower, coarse[is_kept]), np.append(upper, fine[is_kept])
