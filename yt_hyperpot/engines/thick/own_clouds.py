"""The field of single cells of a thick sheet, for a deposited cloud's gravity on itself.

Cells are given as [mesh's axis, cell] arrays of their centres and widths.
"""

import numpy as np

from ..._typing import Floats
from ...core.problem import Problem
from ...core.quantities import Quantity
from ..numerics.cell_averages import Readings
from .rectangles import pair_readings
from .sheet import Sheet, accuracy_for, cell_fields_at


def thick_cells_at(
    problem: Problem,
    centres: Floats,
    widths: Floats,
    points: Floats,
    quantity: Quantity,
    hosts: Floats | None = None,
) -> Floats:
    """Return the field of one cell of unit density at each point, as [component, point].

    With the centres of their `hosts`, the points have the thickness of those cells.
    """
    sheet = Sheet(problem)
    own = None if hosts is None else sheet.thickness.at(sheet.mesh, _rows(sheet, hosts))
    sources, targets = _sources(sheet, centres, widths), sheet.targets(points, own)
    values = cell_fields_at(
        sheet.is_polar, sources, targets, quantity.derivatives, accuracy_for(problem)
    )
    return sheet.along_geometry(values, quantity)


def thick_cells_over(
    problem: Problem,
    sources: tuple[Floats, Floats],
    targets: tuple[Floats, Floats],
    readings: Readings,
) -> Floats:
    """Return a reading of each rectangle's ψ over its target. Both are centres and widths."""
    sheet = Sheet(problem)
    centres, widths = (_rows(sheet, own) for own in targets)
    return pair_readings(
        sheet.in_order(readings),
        _sources(sheet, *sources),
        sheet.targets(centres, sheet.thickness.at(sheet.mesh, centres)),
        widths[:, sheet.columns[:2]] / 2,
        accuracy_for(problem),
    )


def _rows(sheet: Sheet, values: Floats) -> Floats:
    rows = np.zeros((values.shape[1], 3))
    rows[:, [sheet.geometry.axes.index(name) for name in sheet.mesh.names]] = values.T
    return rows


def _sources(sheet: Sheet, centres: Floats, widths: Floats) -> Floats:
    middles, halves = _rows(sheet, centres), _rows(sheet, widths) / 2
    lower = middles - halves
    if sheet.is_polar:
        lower[:, 0] = np.maximum(lower[:, 0], 0)
    return sheet.sources(lower, middles + halves, sheet.thickness.at(sheet.mesh, middles))
