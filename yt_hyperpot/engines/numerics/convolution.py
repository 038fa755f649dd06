"""FFT convolution of a 3-D array with kernels that are even or odd along each axis."""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ..._compiled.fft.convolution import COLUMNS_PER_TILE, ROWS_PER_TILE, ConvolutionPasses
from ..._compiled.fft.plan import FFTPlan
from ..._typing import Floats, Ints
from ...runtime.communicator import Communicator
from ...runtime.memory import aligned
from ...runtime.threads import Pool, slices

VALUES_PER_TASK = 2**18
# What a rank takes from the others at a time: few meetings, and little memory.
_VALUES_PER_ROUND = 2**22


@dataclass(frozen=True)
class AxisFFT:
    """The transform along one axis: `halves` transforms of `length` points.

    With two halves the axis is padded, and they hold the even and the odd frequencies.
    """

    cells: int
    length: int
    halves: int

    @classmethod
    def plan(cls, cells: int, periodic: bool = False) -> "AxisFFT":
        """Choose the shortest transform that convolves so many cells."""
        # A period that the transform cannot factor is padded too; its kernel holds the images.
        length = scipy.fft.next_fast_len(cells, real=True)
        return cls(cells, length, 1 if cells == 1 or (periodic and length == cells) else 2)

    @property
    def total(self) -> int:
        return self.halves * self.length

    @property
    def lags(self) -> int:
        """How many values of the kernel the transform takes, counted from lag 0."""
        return self.total // 2 + 1

    @cached_property
    def radices(self) -> Ints:
        """The factors of `length`, one for each stage of the transform."""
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
        """The absolute frequency at each position of the unsorted spectrum."""
        return np.minimum(self._order, self.total - self._order).astype(np.intc)

    @cached_property
    def position(self) -> Ints:
        """The position of each frequency in the unsorted spectrum."""
        return np.argsort(self._order).astype(np.intc)

    def compiled(self) -> FFTPlan:
        """Return the tables in the form that the compiled transforms take."""
        return FFTPlan(
            cells=self.cells,
            length=self.length,
            halves=self.halves,
            radices=self.radices,
            roots=self.roots,
            frequency=self.frequency,
            position=self.position,
        )

    def spectrum(self, kernel: Floats, axis: int) -> Floats:
        """Return the real spectrum of an even kernel, given at its `lags` along `axis`."""
        if self.total == 1:
            return kernel
        if self.total % 2 == 0:
            return scipy.fft.dct(kernel, type=1, axis=axis)
        lag = np.arange(self.total)
        return scipy.fft.rfft(kernel.take(np.minimum(lag, self.total - lag), axis), axis=axis).real

    def odd_spectrum(self, kernels: Floats) -> Floats:
        """Return i times the spectra of odd kernels, whose rows are given at the `lags`."""
        whole = np.zeros((len(kernels), self.total))
        whole[:, : self.lags] = kernels
        return -2 * scipy.fft.rfft(whole).imag


class Convolution:
    """An FFT convolution with one even kernel, or with three of which kernel n is odd along axis n.

    The first axis is transformed into one slab per frequency. Each MPI rank holds its `shares` of
    the last axis, and convolves its share of the slabs.
    """

    def __init__(
        self,
        lines: Sequence[AxisFFT],
        kernels: int,
        pool: Pool,
        comm: Communicator,
        shares: Sequence[slice],
    ) -> None:
        self._lines, self._kernels, self._pool, self._comm = lines, kernels, pool, comm
        self._passes = ConvolutionPasses([line.compiled() for line in lines], kernels)
        self._sizes = [self._passes.slab_size(part.stop - part.start) for part in shares]
        self._own = threading.local()

    @property
    def bytes_needed(self) -> float:
        """The memory for the slabs and results, the threads' scratch, and what other ranks send."""
        first, whole = self._lines[0], sum(self._sizes)
        held = (first.lags + first.cells / 2) * self._sizes[self._comm.rank]
        scratch = self._pool.workers * (7 * whole + 140 * first.total)
        received = max(_VALUES_PER_ROUND, self._pool.workers * whole) * (self._comm.size > 1)
        return 8.0 * self._kernels * (held + scratch + received)

    def __call__(
        self, values: np.ndarray, offset: float, spectra: Callable[[slice], Floats]
    ) -> Floats:
        """Convolve `values - offset` with each kernel, and stack the results.

        `spectra` returns some planes of each kernel's spectrum, divided by `gain`.
        """
        results = np.empty((self._kernels, *values.shape))
        slabs = aligned(self._kernels, self._lines[0].lags, self._sizes[self._comm.rank])
        is_ready = values.dtype == np.float64 and values.flags.c_contiguous and values.flags.aligned
        transform, tiles = self._passes.transform, _tiles(values.shape)

        def forward(tile: tuple[slice, slice]) -> None:
            if not is_ready:
                results[0, :, *tile] = values[:, *tile]
            source = values if is_ready else results[0]
            transform(source, offset, slabs[0], *tile, False, self._scratch())

        def backward(tile: tuple[slice, slice]) -> None:
            for transformed, result in zip(slabs, results, strict=True):
                transform(result, 0, transformed, *tile, True, self._scratch())

        self._pool.run(forward, tiles, 0.15)
        self._convolve_slabs(slabs, spectra)
        self._pool.run(backward, tiles, 0.15)
        return results

    def _convolve_slabs(self, slabs: Floats, spectra: Callable[[slice], Floats]) -> None:
        """In rounds, borrow the others' columns of some slabs, and hand them back convolved."""
        comm, pool, count, whole = self._comm, self._pool, slabs.shape[1], sum(self._sizes)
        most = -(-count // comm.size)
        if comm.size > 1:
            workers = max(comm.gather(pool.workers))
            most = min(most, workers * max(_VALUES_PER_ROUND // (workers * whole), 1))
        others = [rank for rank in range(comm.size) if rank != comm.rank]
        borrowed = {rank: aligned(len(slabs), most, self._sizes[rank]) for rank in others}
        for batch in slices(count, most * comm.size):
            planes = [_shifted(part, batch.start) for part in comm.shares(batch.stop - batch.start)]
            own = planes[comm.rank]
            parts = [
                borrowed[rank][:, : own.stop - own.start] if rank in borrowed else slabs[:, own]
                for rank in range(comm.size)
            ]

            def convolve(some: slice, parts: list[Floats] = parts, first: int = own.start) -> None:
                chosen = [part[:, some] for part in parts]
                self._passes.convolve(chosen, spectra(_shifted(some, first)), self._scratch())

            comm.swap(
                [(rank, slabs[0, planes[rank]]) for rank in others],
                [(rank, parts[rank][0]) for rank in others],
            )
            tasks = slices(own.stop - own.start, VALUES_PER_TASK // whole)
            pool.run(convolve, tasks, 0.7 * (batch.stop - batch.start) / count)
            comm.swap(
                [(rank, part) for rank in others for part in parts[rank]],
                [(rank, part) for rank in others for part in slabs[:, planes[rank]]],
            )

    def _scratch(self) -> Floats:
        if not hasattr(self._own, "scratch"):
            self._own.scratch = aligned(self._passes.scratch_size)
        return self._own.scratch


def _shifted(part: slice, offset: int) -> slice:
    return slice(part.start + offset, part.stop + offset)


def _tiles(shape: tuple[int, ...]) -> list[tuple[slice, slice]]:
    """Cut the rows and columns into one tile for each task of the first transform."""
    length, rows, columns = shape
    lines = VALUES_PER_TASK // (length * min(rows, ROWS_PER_TILE))
    across = slices(columns, COLUMNS_PER_TILE * max(lines // COLUMNS_PER_TILE, 1))
    down = slices(rows, ROWS_PER_TILE * max(lines // max(columns, 1), 1))
    return list(itertools.product(down, across))


def gain(lines: Sequence[AxisFFT]) -> float:
    """Return the factor by which the unnormalised transforms multiply. The first one doubles."""
    return 2.0 * math.prod(line.total for line in lines)
