"""FFT convolution of a 3-D array with kernels that are even or odd along each axis."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from .._compiled.convolution import ROWS_PER_TILE, Passes
from .._typing import Floats, Ints
from ..memory import aligned
from ..threads import Pool, slices

VALUES_PER_TASK = 2**18


@dataclass(frozen=True)
class Line:
    """The transform along one axis: `halves` transforms of `length` points.

    With two halves the axis is padded, and they hold the even and the odd frequencies.
    """

    cells: int
    length: int
    halves: int

    @classmethod
    def plan(cls, cells: int, periodic: bool = False) -> "Line":
        # A period that the transform cannot factor is padded too; its kernel holds the images.
        length = scipy.fft.next_fast_len(cells, real=True)
        return cls(cells, length, 1 if cells == 1 or (periodic and length == cells) else 2)

    @property
    def total(self) -> int:
        return self.halves * self.length

    @property
    def lags(self) -> int:
        """How many values of the kernel, from lag 0, the transform takes."""
        return self.total // 2 + 1

    @cached_property
    def radices(self) -> Ints:
        radices, rest = [], self.length
        for radix in (4, 2, 3, 5):
            while rest % radix == 0:
                radices.append(radix)
                rest //= radix
        return np.array(radices[::-1], dtype=np.intc)

    @cached_property
    def roots(self) -> np.ndarray:
        return np.exp(-1j * np.pi / self.length * np.arange(2 * self.length))

    @cached_property
    def _order(self) -> Ints:
        """The frequency that the unsorted transform leaves at each position."""
        order = np.arange(self.halves)
        for radix in self.radices:
            order = np.add.outer(order, order.size * np.arange(radix)).ravel()
        return order

    @cached_property
    def frequency(self) -> Ints:
        return np.minimum(self._order, self.total - self._order).astype(np.intc)

    @cached_property
    def position(self) -> Ints:
        return np.argsort(self._order).astype(np.intc)

    def spectrum(self, kernel: Floats, axis: int) -> Floats:
        """The real spectrum of an even kernel, given at its `lags` along `axis`."""
        if self.total == 1:
            return kernel
        if self.total % 2 == 0:
            return scipy.fft.dct(kernel, type=1, axis=axis)
        lag = np.arange(self.total)
        return scipy.fft.rfft(kernel.take(np.minimum(lag, self.total - lag), axis), axis=axis).real

    def odd_spectrum(self, kernels: Floats) -> Floats:
        """i times the spectra of odd kernels, whose rows are given at the `lags`."""
        whole = np.zeros((len(kernels), self.total))
        whole[:, : self.lags] = kernels
        return -2 * scipy.fft.rfft(whole).imag


def transform_kernel(kernel: Floats, lines: Sequence[Line], pool: Pool) -> None:
    """Turn one octant of a kernel into its spectrum, in place."""

    def transform_planes(planes: slice) -> None:
        kernel[planes] = lines[1].spectrum(lines[2].spectrum(kernel[planes], 2), 1)

    def transform_columns(part: slice) -> None:
        columns[:, part] = lines[0].spectrum(columns[:, part], 0)

    columns = kernel.reshape(len(kernel), -1)
    pool.run(transform_planes, slices(len(kernel), VALUES_PER_TASK // kernel[0].size), 0.1)
    pool.run(transform_columns, slices(kernel[0].size, VALUES_PER_TASK // len(kernel)), 0.1)


def convolution_bytes(lines: Sequence[Line], workers: int, kernels: int = 1) -> float:
    """Memory for one spectrum, and for each kernel's slabs, result and threads' scratch."""
    slab = 2 * lines[1].cells * (lines[2].cells + 3)
    spectrum = math.prod(line.lags for line in lines)
    result = math.prod(line.cells for line in lines)
    scratch = 5 * slab + 140 * lines[0].total
    return 8.0 * (spectrum + kernels * (lines[0].lags * slab + result + workers * scratch))


def convolve(
    values: np.ndarray,
    offset: float,
    lines: Sequence[Line],
    kernels: int,
    spectra: Callable[[slice], Floats],
    pool: Pool,
) -> Floats:
    """The convolutions of `values - offset` with one even kernel or three odd ones, stacked.

    Of three, kernel n is odd along axis n. `spectra` gives some planes of each one's spectrum,
    over `gain(lines)`.
    """
    passes = Passes(lines, kernels)
    results = np.empty((kernels, *values.shape))
    slabs = aligned(kernels, lines[0].lags, passes.slab_size)
    tile = ROWS_PER_TILE * len(values) * values.shape[2]
    rows = slices(values.shape[1], ROWS_PER_TILE * max(VALUES_PER_TASK // tile, 1))
    own = threading.local()

    def scratch() -> Floats:
        if not hasattr(own, "scratch"):
            own.scratch = aligned(passes.scratch_size)
        return own.scratch

    is_ready = values.dtype == np.float64 and values.flags.c_contiguous and values.flags.aligned

    def forward(part: slice) -> None:
        if not is_ready:
            results[0, :, part] = values[:, part]
        source = values if is_ready else results[0]
        passes.to_slabs(source, offset, slabs[0], part.start, part.stop, scratch())

    def backward(part: slice) -> None:
        for transformed, result in zip(slabs, results, strict=True):
            passes.from_slabs(transformed, result, part.start, part.stop, scratch())

    pool.run(forward, rows, 0.1)
    pool.run(
        lambda part: passes.convolve(slabs[:, part], spectra(part), scratch()),
        slices(lines[0].lags, VALUES_PER_TASK // passes.slab_size),
        0.5,
    )
    pool.run(backward, rows, 0.1)
    return results


def gain(lines: Sequence[Line]) -> float:
    """The passes do not normalise, and the first one doubles."""
    return 2.0 * math.prod(line.total for line in lines)
