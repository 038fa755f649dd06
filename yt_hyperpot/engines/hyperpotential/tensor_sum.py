"""Σ κ m on a tensor mesh: by FFT along uniform axes of translation, and directly along others."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft

from ..._typing import Floats
from ...hyperkernels.table import Hyperkernel
from ...mesh import Axis, Mesh
from ...runtime.threads import Pool, slices

_VALUES_PER_TASK = 2**15


class _Shift:
    """An axis along which κ depends on the difference of two coordinates alone."""

    def __init__(self, axis: Axis, is_odd: bool, at_faces: bool, is_circle: bool) -> None:
        self.name, self.targets = axis.name, len(axis) + at_faces
        # Along the axes of its derivative κ is odd, and not periodic; along others it is even.
        wraps = is_circle and not is_odd
        self.length = len(axis) if wraps else scipy.fft.next_fast_len(2 * len(axis), real=True)
        lag = np.arange(self.length)
        lag = np.where(lag <= self.length // 2, lag, lag - self.length) - at_faces / 2
        self.signs = np.sign(lag) if is_odd else np.ones(self.length)
        distances, self.unfold = np.unique(np.abs(lag), return_inverse=True)
        self.distances = axis.step * distances

    def forward(self, axis: int, is_real: bool, is_folded: bool, values: np.ndarray) -> np.ndarray:
        """Transform values along the shifts. A folded table is first spread over the lags."""
        if is_folded:
            values = values.take(self.unfold, axis)
            values *= self.signs.reshape(-1, *[1] * (values.ndim - 1 - axis))
        return (scipy.fft.rfft if is_real else scipy.fft.fft)(values, self.length, axis)


class TensorSum:
    """The sum at the cell centres or, along the kernel's own axes, at the faces."""

    def __init__(self, mesh: Mesh, kernel: Hyperkernel, at_faces: bool) -> None:
        self._mesh, self._kernel = mesh, kernel
        self._shifts: list[_Shift] = []
        self._targets: dict[str, Floats] = {}
        for axis in mesh.axes:
            is_own = axis.name in kernel.axes
            if axis.is_uniform and axis.name not in ("r", mesh.geometry.colatitude):
                is_circle = mesh.is_full_circle and axis.name == mesh.geometry.azimuth
                self._shifts.append(_Shift(axis, is_own, is_own and at_faces, is_circle))
            else:
                self._targets[axis.name] = axis.edges if is_own and at_faces else axis.centres

    def cost(self, pool: Pool) -> tuple[float, float]:
        """Return how many values of the kernel the sum takes, and how many bytes."""
        sources = math.prod(len(self._mesh.axis(name)) for name in self._targets)
        targets = math.prod(map(len, self._targets.values()))
        lags = math.prod(len(shift.distances) for shift in self._shifts)
        padded = sources * math.prod(shift.length for shift in self._shifts)
        return float(sources) * targets * lags, 8.0 * padded * (2 + 3 * min(pool.workers, targets))

    def __call__(self, masses: Floats, pool: Pool) -> Floats:
        mesh, shifts = self._mesh, self._shifts
        order = [mesh.names.index(name) for name in (*self._targets, *(s.name for s in shifts))]
        dense_shape = tuple(map(len, self._targets.values()))
        targets = self._points(self._targets)
        sources = self._points({name: mesh.axis(name).centres for name in self._targets})
        lags = self._points({shift.name: shift.distances for shift in shifts})
        masses = masses.transpose(order)
        spectrum = self._forward(
            masses.reshape(len(sources), *masses.shape[len(dense_shape) :]), pool
        )
        result = np.empty((len(targets), *(shift.targets for shift in shifts)))
        # Threads divide the targets or, if there is but one, the steps for that one.
        inner = pool if len(targets) == 1 else Pool(1)

        def solve(target: int) -> None:
            table = self._table(targets[target] + lags, sources, inner)
            product = _summed_products(self._forward(table, inner, is_folded=True), spectrum, inner)
            result[target] = self._inverse(product[None], inner)[0]

        pool.run(solve, range(len(targets)), 1)
        return result.reshape(dense_shape + result.shape[1:]).transpose(np.argsort(order))

    def _points(self, along: dict[str, Floats]) -> Floats:
        """Return all combinations of some coordinates, as rows of three with 0 for the others."""
        points = np.zeros((*map(len, along.values()), 3))
        for name, values in zip(along, np.ix_(*along.values()), strict=True):
            points[..., self._mesh.geometry.axes.index(name)] = values
        return points.reshape(-1, 3)

    def _table(self, field: Floats, sources: Floats, pool: Pool) -> Floats:
        """Return κ by source and then by distance along each shift."""
        values = np.empty((len(sources), len(field)))

        def fill(part: slice) -> None:
            values[:, part] = self._kernel.table(field[part], sources).T

        pool.run(fill, slices(len(field), _VALUES_PER_TASK // len(sources)))
        return values.reshape(len(sources), *(len(shift.distances) for shift in self._shifts))

    def _forward(self, values: np.ndarray, pool: Pool, is_folded: bool = False) -> np.ndarray:
        for axis, shift in reversed(list(enumerate(self._shifts, 1))):
            transform = partial(shift.forward, axis, axis == len(self._shifts), is_folded)
            values = _in_pieces(transform, values, axis, pool)
        return values

    def _inverse(self, values: np.ndarray, pool: Pool) -> Floats:
        for axis, shift in enumerate(self._shifts, 1):
            transform = scipy.fft.irfft if axis == len(self._shifts) else scipy.fft.ifft
            values = _in_pieces(partial(transform, n=shift.length, axis=axis), values, axis, pool)
            values = values[(slice(None),) * axis + (slice(shift.targets),)]
        return values


def _summed_products(first: np.ndarray, second: np.ndarray, pool: Pool) -> np.ndarray:
    """Return Σ first × second, over the first axis."""
    result = np.empty(first.shape[1:], np.result_type(first, second))
    rows, out = [own.reshape(len(own), -1) for own in (first, second)], result.reshape(-1)

    def add(part: slice) -> None:
        np.einsum("sv,sv->v", rows[0][:, part], rows[1][:, part], out=out[part])

    pool.run(add, slices(len(out), max(4 * _VALUES_PER_TASK // len(first), 64)))
    return result


def _in_pieces(
    transform: Callable[[np.ndarray], np.ndarray], values: np.ndarray, axis: int, pool: Pool
) -> np.ndarray:
    """Apply a transform along `axis`, in tasks that are short enough to interrupt."""
    across = max(
        (other for other in range(values.ndim) if other != axis), key=values.shape.__getitem__
    )
    count = values.shape[across]
    parts = slices(count, 4 * _VALUES_PER_TASK * count // values.size)
    if len(parts) == 1:
        return transform(values)
    first = transform(values[(slice(None),) * across + (slice(1),)])
    result = np.empty((*first.shape[:across], count, *first.shape[across + 1 :]), first.dtype)

    def apply(part: slice) -> None:
        index = (slice(None),) * across + (part,)
        result[index] = transform(values[index])

    pool.run(apply, parts)
    return result
