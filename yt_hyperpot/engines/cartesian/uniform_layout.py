"""A uniform mesh as the convolution sees it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...mesh.symmetry import mirror_side
from ..numerics.convolution import AxisFFT, Convolution
from ..numerics.sheared_convolution import Shear, ShearedConvolution

Derivatives = tuple[int, ...]
"""How often a kernel is differentiated along each of a layout's three axes."""

# An axis with fewer cells is too short to be divided among threads, or to fill many vectors.
_SHORT = 16


class Layout:
    """Three axes, in the order that suits the convolution's loops.

    Attributes
    ----------
    widths, periods, lines
        Along each axis: the cell's width or 0 if it is missing, the period or 0, and the transform.
    sheared_axis : int or None
        The place of x if there is a shear, in which case y comes first.
    """

    def __init__(self, problem: Problem, execution: Execution) -> None:
        self._execution, mesh = execution, problem.mesh
        missing = 3 - len(mesh.axes)
        self._shape = mesh.shape + (1,) * missing
        self._names = names = [*mesh.names, *(n for n in mesh.geometry.axes if n not in mesh.names)]
        counts = [axis.steps for axis in mesh.axes] + [1] * missing
        widths = [axis.step for axis in mesh.axes] + [0.0] * missing
        periods = problem.periods + [0.0] * missing
        sides = {name: mirror_side(mesh.axis(name), at) for name, at in problem.mirrors.items()}
        # With one cell along y, a shear moves nothing.
        is_sheared = bool(problem.boundary.shear) and counts[names.index("y")] > 1
        self._order = order = _loop_order(counts, names.index("y") if is_sheared else None)
        self._shares = [slice(0, counts[order[2]])]
        if execution.slab_axis is not None:
            place = order.index(names.index(execution.slab_axis))
            order[place], order[2] = order[2], order[place]
            self._shares = execution.slab_shares(problem.mesh)
        self.widths = np.array([widths[axis] for axis in order])
        self.periods = [periods[axis] for axis in order]
        self.lines = [AxisFFT.plan(counts[a], periods[a] > 0, sides.get(names[a])) for a in order]
        self.sheared_axis = self.place("x") if is_sheared else None
        if self.sheared_axis is not None:
            self.lines[0] = AxisFFT(self.lines[0].cells, self.lines[0].cells, 1)
            self.lines[self.sheared_axis] = replace(self.lines[self.sheared_axis], is_signed=True)

    def place(self, name: str) -> int:
        """Return where an axis comes in this order."""
        return self._order.index(self._names.index(name))

    def derivatives(self, names: Sequence[str]) -> Derivatives:
        """Count the derivatives of a kernel that has one along each of the named axes."""
        return tuple(names.count(self._names[axis]) for axis in self._order)

    def convolution(
        self, kernels: Sequence[Derivatives], shear: Shear | None = None
    ) -> Convolution:
        odd = [[count == 1 for count in kernel] for kernel in kernels]
        arguments = self.lines, odd, self._execution.pool, self._execution.comm, self._shares
        return Convolution(*arguments) if shear is None else ShearedConvolution(*arguments, shear)

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """View an array of the mesh's shape with its axes in the convolution's order."""
        return values.reshape(self._shape).transpose(self._order)

    def lags(self) -> list[Floats]:
        """Return the distances along each axis at which the kernel is needed."""
        return [w * np.arange(line.lags) for w, line in zip(self.widths, self.lines, strict=True)]


def _loop_order(counts: Sequence[int], first: int | None) -> list[int]:
    """Order the axes, with any that must come `first`.

    Threads divide the first axis and vectors the last, so a short one goes between them.
    """
    if first is not None:
        middle, last = (axis for axis in range(3) if axis != first)
        is_short = counts[last] < min(_SHORT, counts[middle])
        return [first, last, middle] if is_short else [first, middle, last]
    shortest, middle, longest = sorted(range(3), key=counts.__getitem__)
    if counts[shortest] < min(_SHORT, counts[1]):
        return [min(middle, longest), shortest, max(middle, longest)]
    return [0, 1, 2]
