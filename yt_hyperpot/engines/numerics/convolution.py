"""FFT convolution of a 3-D array with kernels that are even or odd along each axis."""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._compiled.fft.convolution import (
    COLUMNS_PER_GROUP,
    COLUMNS_PER_TILE,
    ROWS_PER_TILE,
    ConvolutionPasses,
)
from ..._compiled.fft.plan import FFTPlan
from ..._typing import Floats, Ints
from ...runtime.communicator import Communicator
from ...runtime.memory import aligned
from ...runtime.threads import Pool, slices

VALUES_PER_TASK = 2**18
# What a rank takes from the others at a time: few meetings, and little memory.
_VALUES_PER_ROUND = 2**22


Spectra = Callable[[slice], Floats]
"""Gives [kernel, frequency, frequency, frequency], for some frequencies along the first axis."""


class RealTables(NamedTuple):
    """What makes a Fourier transform a real one. `Axis` in real_transforms.h explains each."""

    mixing: np.ndarray
    opposite: Ints
    cells: Ints
    reflected: int


@dataclass(frozen=True)
class AxisFFT:
    """The transform along one axis: `halves` transforms of `length` points.

    With two halves the axis is padded, and they hold the even and the odd frequencies.

    Attributes
    ----------
    mirror : int, optional
        The end of the line, 0 or 1, at which it is reflected. Its transform is then the cosine
        transform, whose `total` frequencies are those from 0 up of the unfolded line.
    is_signed : bool
        Whether a kernel is neither even nor odd, so that its spectrum has negative frequencies too.
    """

    cells: int
    length: int
    halves: int
    mirror: int | None = None
    is_signed: bool = False

    @classmethod
    def plan(cls, cells: int, periodic: bool = False, mirror: int | None = None) -> "AxisFFT":
        """Choose the shortest transform that convolves so many cells."""
        # A period that the transform cannot factor is padded too; its kernel holds the images.
        length = scipy.fft.next_fast_len(cells, real=True)
        is_whole = (cells == 1 and mirror is None) or (periodic and length == cells)
        return cls(cells, length, 1 if is_whole else 2, mirror)

    @property
    def total(self) -> int:
        return self.halves * self.length

    @property
    def lags(self) -> int:
        """How many values of the kernel the transform takes, counted from lag 0."""
        return self._unfolded // 2 + 1

    @property
    def frequencies(self) -> int:
        """How many values a kernel's spectrum has."""
        return self.lags if self.mirror is None and not self.is_signed else self.total

    @property
    def _unfolded(self) -> int:
        return self.total if self.mirror is None else 2 * self.total

    @cached_property
    def radices(self) -> Ints:
        """The factors of `length`, one for each stage of the transform."""
        radices, rest = [], self.length
        for radix in (4, 2, 3, 5):
            while rest % radix == 0:
                radices.append(radix)
                rest //= radix
        return np.array(radices[::-1] or [1], dtype=np.intc)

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
        """Which of a kernel's `frequencies` belongs at each position of the unsorted spectrum."""
        if self.frequencies == self.total:
            return self._order.astype(np.intc)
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

    def real_tables(self) -> RealTables:
        """Return the tables of the cosine transform if there is a mirror, or else of Hartley's."""
        cells, reflected = np.arange(self.cells, dtype=np.intc), 0
        phases = np.full(self.total, np.pi / 4)
        if self.mirror is not None:
            # The images of the odd cells and then the even cells are every other unfolded cell.
            cells, reflected = np.concatenate([cells[1::2][::-1], cells[::2]]), self.cells // 2
            phases = np.pi / (2 * self.total) * self._order * (4 * reflected - 1)
        mixing = np.exp(1j * np.outer([1, -1, -1], phases)) * np.array([[0.5], [1], [-1j]])
        if self.mirror is not None:
            mixing[0, 0] /= 2
        if self.mirror == 1:
            cells, mixing[2] = self.cells - 1 - cells, -mixing[2]
        return RealTables(mixing, self.position[-self._order], cells, reflected)

    def spectra(self, kernels: Floats, is_odd: bool) -> Floats:
        """Return the spectra of even kernels, or i times those of odd ones, which are real.

        Each row of `kernels` is given at the `lags`.
        """
        total = self._unfolded
        if is_odd:
            spectra = -2 * scipy.fft.rfft(kernels, total).imag
        elif total % 2 == 0:
            spectra = scipy.fft.dct(kernels, type=1)
        else:
            spectra = scipy.fft.rfft(np.hstack([kernels, kernels[:, :0:-1]])).real
        if self.is_signed:
            negative = spectra[:, (total - 1) // 2 : 0 : -1]
            return np.hstack([spectra, -negative if is_odd else negative])
        return spectra[:, : self.frequencies]


class Convolution:
    """An FFT convolution with kernels, of which each is `odd` along some of the three axes.

    The first axis is transformed into slabs, each of one frequency, or of two if it has a mirror.
    Each MPI rank holds its `shares` of the last axis, and convolves its share of the slabs.
    """

    def __init__(
        self,
        lines: Sequence[AxisFFT],
        odd: Sequence[Sequence[bool]],
        pool: Pool,
        comm: Communicator,
        shares: Sequence[slice],
    ) -> None:
        self._lines, self._kernels, self._pool, self._comm = lines, len(odd), pool, comm
        is_paired = lines[0].mirror is not None
        self._each = 1 + is_paired
        self._slab_count = lines[0].frequencies // self._each
        tables = [
            line.real_tables() if line.mirror is not None or is_paired else None for line in lines
        ]
        self._passes = ConvolutionPasses([line.compiled() for line in lines], tables, odd)
        self._columns = [part.stop - part.start for part in shares]
        self._sizes = list(map(self._passes.slab_size, self._columns))
        # A slab's spectrum outgrows the slab where there are mirrors.
        spectrum = self._each * lines[1].frequencies * lines[2].frequencies
        self._values_per_slab = max(sum(self._sizes), spectrum)
        self._own = threading.local()

    @property
    def bytes_needed(self) -> float:
        """The memory for the slabs and results, the threads' scratch, and what other ranks send."""
        first, whole = self._lines[0], sum(self._sizes)
        held = (self._slab_count + first.cells / 2) * self._sizes[self._comm.rank]
        spectra = self._kernels * max(self._values_per_slab, VALUES_PER_TASK)
        scratch = self._pool.workers * (self._passes.scratch_size + spectra)
        received = max(_VALUES_PER_ROUND, self._pool.workers * whole) * (self._comm.size > 1)
        return 8.0 * (self._kernels * (held + received) + scratch)

    def __call__(
        self, values: np.ndarray, offset: float, spectra: Spectra, results: Sequence[Floats]
    ) -> None:
        """Convolve `values - offset` with each kernel, and write that to one of the `results`.

        `spectra` are divided by `gain`. The arrays may have any strides.
        """
        slabs = aligned(self._kernels, self._slab_count, self._sizes[self._comm.rank])

        def forward(tile: tuple[slice, slice]) -> None:
            self._transform(values[:, *tile], offset, slabs[0], *tile)

        def backward(tile: tuple[slice, slice]) -> None:
            for kernel, result in enumerate(results):
                self._transform_back(result[:, *tile], kernel, slabs[kernel], *tile)

        tiles = _tiles(values.shape)
        self._pool.run(forward, tiles, 0.15)
        self._convolve_slabs(slabs, spectra)
        self._pool.run(backward, tiles, 0.15)

    def convolve_some(self, parts: Sequence[Floats], slabs: slice, spectra: Spectra) -> None:
        """Convolve some slabs in place. Their columns lie in `parts` of [kernel, slab, value]."""
        frequencies = slice(self._each * slabs.start, self._each * slabs.stop)
        self._passes.convolve(parts, spectra(frequencies), self._scratch())

    def _transform(
        self, tile: np.ndarray, offset: float, slabs: Floats, rows: slice, columns: slice
    ) -> None:
        ready = tile if _is_ready(tile) else np.array(tile, float, order="C")
        scratch = self._scratch()
        self._passes.transform(ready, offset, slabs, rows.start, columns.start, 0, False, scratch)

    def _transform_back(
        self, tile: Floats, kernel: int, slabs: Floats, rows: slice, columns: slice
    ) -> None:
        ready, scratch = tile if _is_ready(tile) else np.empty(tile.shape), self._scratch()
        self._passes.transform(ready, 0, slabs, rows.start, columns.start, kernel, True, scratch)
        if ready is not tile:
            tile[...] = ready

    def _convolve_slabs(self, slabs: Floats, spectra: Spectra) -> None:
        """In rounds, borrow the others' columns of some slabs, and hand them back convolved."""
        comm, pool, count = self._comm, self._pool, slabs.shape[1]
        most, lanes = -(-count // comm.size), comm.gather(COLUMNS_PER_GROUP)
        # Each rank's slabs come in groups as wide as its own processor's vectors.
        groups = [-(-columns // own) for columns, own in zip(self._columns, lanes, strict=True)]
        sizes = 2 * self._lines[1].cells * np.multiply(groups, lanes)
        if comm.size > 1:
            workers = max(comm.gather(pool.workers))
            most = min(most, workers * max(_VALUES_PER_ROUND // (workers * int(sizes.sum())), 1))
        others = [rank for rank in range(comm.size) if rank != comm.rank]
        unlike = [rank for rank in others if lanes[rank] != COLUMNS_PER_GROUP]
        room = {rank: aligned(len(slabs), most, sizes[rank]) for rank in others}
        for batch in slices(count, most * comm.size):
            planes = [_shifted(part, batch.start) for part in comm.shares(batch.stop - batch.start)]
            own = planes[comm.rank]
            borrowed = {rank: room[rank][:, : own.stop - own.start] for rank in others}
            parts = [borrowed.get(rank, slabs[:, own]) for rank in range(comm.size)]

            def convolve(some: slice, parts: list[Floats] = parts, first: int = own.start) -> None:
                chosen = [part[:, some] for part in parts]
                self.convolve_some(chosen, _shifted(some, first), spectra)

            comm.swap(
                [(rank, slabs[0, planes[rank]]) for rank in others],
                [(rank, borrowed[rank][0]) for rank in others],
            )
            for rank in unlike:
                parts[rank] = self._regrouped(borrowed[rank], rank, lanes[rank], COLUMNS_PER_GROUP)
            tasks = slices(own.stop - own.start, VALUES_PER_TASK // self._values_per_slab)
            pool.run(convolve, tasks, 0.7 * (batch.stop - batch.start) / count)
            for rank in unlike:
                borrowed[rank] = self._regrouped(parts[rank], rank, COLUMNS_PER_GROUP, lanes[rank])
            comm.swap(
                [(rank, part) for rank in others for part in borrowed[rank]],
                [(rank, part) for rank in others for part in slabs[:, planes[rank]]],
            )

    def _regrouped(self, part: Floats, rank: int, old: int, new: int) -> Floats:
        """Copy a rank's columns of some slabs, from groups of one width into those of another."""
        columns, rows, lead = self._columns[rank], 2 * self._lines[1].cells, part.shape[:2]
        old_groups, new_groups = -(-columns // old), -(-columns // new)
        by_row = part.reshape(*lead, old_groups, rows, old).swapaxes(2, 3)
        padded = np.zeros((*lead, rows, new_groups * new))
        padded[..., :columns] = by_row.reshape(*lead, rows, old_groups * old)[..., :columns]
        by_group = padded.reshape(*lead, rows, new_groups, new).swapaxes(2, 3)
        return np.ascontiguousarray(by_group).reshape(*lead, new_groups * rows * new)

    def _scratch(self) -> Floats:
        if not hasattr(self._own, "scratch"):
            self._own.scratch = aligned(self._passes.scratch_size)
        return self._own.scratch


def _is_ready(tile: np.ndarray) -> bool:
    """Return whether the compiled transform can use an array where it lies."""
    is_contiguous = tile.shape[2] == 1 or tile.strides[2] == 8
    is_aligned = tile.flags.aligned and not any(stride % 8 for stride in tile.strides)
    return tile.dtype == np.float64 and is_contiguous and is_aligned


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
    """Return the factor by which the unnormalised transforms multiply.

    The first one doubles, unless it has a mirror.
    """
    return (2.0 if lines[0].mirror is None else 1.0) * math.prod(line.total for line in lines)
