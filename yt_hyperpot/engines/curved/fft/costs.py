"""What a solve with two symmetries takes, in units of one density's azimuthal modes."""

import math
from typing import Literal

import numpy as np

from ...._compiled.curved.shift_convolution import BLOCK
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, Quantity
from ....mesh import Axis
from ....runtime.costs import Cost
from ..local_digits import is_wide
from ..rings import Rings
from .matrices import BYTES_AT_ONCE, SHORT_ROW, radial_parts

# To tabulate and transform the matrices, and to transform a cell's value.
_SECONDS_PER_BYTE, _SECONDS_PER_CELL = 2e-9, 2e-8
# A mean takes the kernel at several points of each cell.
_WORK_OF_A_MEAN = 3


def shift_cost(problem: Problem, shift: Axis, quantity: Quantity | Literal["faces"]) -> Cost:
    """Return the cost of a quantity, or of the torque. Stored matrices take only spare memory."""
    field = MEAN_POTENTIAL if quantity == "faces" else quantity
    rings, plain = Rings(problem, quantity == "faces"), Rings(problem)
    side, tabulated = rings.section.size // len(shift), field.components
    components, parts = tabulated - problem.thin * field.derivatives, 1
    if shift.name == "r" and field.derivatives and (field == ACCELERATION or is_wide(problem.mesh)):
        parts = len(radial_parts(shift, problem.tolerance, 1 + field.derivatives))
    modes = _bytes_of_modes(rings)
    row = modes * components * min(parts, 2)
    # The modes and their spectra, the result's modes, one row's table, and this row and the last.
    peak = modes * (1 + 2 * parts + components + tabulated) + row * min(side, 2)

    stored = _bytes_of_modes(plain) * side * _share_kept(problem, shift, plain)
    set_up = _SECONDS_PER_BYTE * stored
    seconds = set_up + _SECONDS_PER_CELL * components * problem.mesh.size
    if quantity == POTENTIAL:
        return Cost(peak, seconds, spare=stored * (side > 1), set_up_seconds=set_up)
    growth = modes / _bytes_of_modes(plain) * (tabulated if field.derivatives else _WORK_OF_A_MEAN)
    spare = stored
    if modes / 8 * tabulated <= SHORT_ROW:
        # Short rows are made many at a time.
        spare += min(row * (side - 1) * _share_kept(problem, shift, rings), BYTES_AT_ONCE)
    return Cost(peak, seconds + growth * set_up, spare=spare, set_up_seconds=set_up)


def _bytes_of_modes(rings: Rings) -> float:
    return 16.0 * rings.section.size * BLOCK * math.ceil(rings.modes / BLOCK)


def _share_kept(problem: Problem, shift: Axis, rings: Rings) -> float:
    """Return the part of the modes that matter. Mode m falls as exp(−m × distance / radius)."""
    across = [axis for axis in rings.section.axes if axis.name != shift.name]
    if not across or rings.length != rings.slots:
        return 1
    centres = across[0].centres
    places = np.log(centres if across[0].name == "r" else np.tan(centres / 2))
    apart = np.abs(np.subtract.outer(places, places))
    reaches = (2 - math.log(problem.tolerance)) / np.maximum(apart, 1e-9) + BLOCK / 2
    return float(np.minimum(reaches / rings.modes, 1).mean())
