"""The kernel between the cells of one slice across the shift axis, by wavenumber and mode."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft

from ...._compiled.curved.ring_spectra import tabulate_modes
from ...._compiled.curved.shift_convolution import BLOCK, ShiftConvolution
from ...._typing import Floats, Ints
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ....mesh import Axis
from ....runtime.communicator import SERIAL
from ....runtime.memory import aligned, available_bytes
from ....runtime.threads import ONE_THREAD, Pool, slices
from ... import error_budget
from ...error_budget import allowed_error
from ...numerics.convolution import VALUES_PER_TASK, AxisFFT
from ..gauss_rules import face_points, gauss_points
from ..local_digits import is_wide
from ..periodic.image_rule import sum_tolerance
from ..periodic.images import lags_and_folding
from ..rings import Rings
from ..vectors import kernel_shape

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# Work is counted in values of the kernel.
_WORK_OF_A_RULE, SHORT_ROW = 50, 2**23
BYTES_AT_ONCE = 2**29
# As a ratio of radii.
_NARROWEST_BAND = 30


class Row(NamedTuple):
    """One target's row of the matrices. The high modes of distant sources are left out."""

    target: int
    tiles: Floats
    """The spectra, as [weighted or not, tile, component, values]. A tile holds every wavenumber,
    for one source and one block of modes."""
    sources: Ints
    """The source of each tile."""
    starts: Ints
    """The first tile of each block of modes, and then their count."""


class Part(NamedTuple):
    """One of the convolutions that add up to the sum, from one run of the shift axis to another."""

    sources: slice
    targets: slice
    is_weighted: bool
    """Whether its kernel is multiplied by (target's radius / source's radius)², or ³ for T."""


Spectra = list[tuple[Part, Floats]]
"""A density's transform for each of some parts."""


def radial_parts(radii: Axis, tolerance: float, fall: int = 2) -> list[Part]:
    """Split the convolution in ln r so that g is accurate beside its own size at every radius.

    A transform spreads the rounding of its largest value over all of them, and g can fall as 1/r².
    So a wide mesh is cut into bands. Each takes the mass from its own inner edge outwards in one
    convolution. It takes the mass within in another, which gives r² g and so has no fall.
    The tidal tensor has a `fall` of 3 in place of 2.
    """
    growth = math.log(radii.upper[0] / radii.lower[0])
    # Beside a dense cell, g is (distance / cell's width)² times what it is at that distance.
    widest = max(min(growth, 1) * (tolerance / np.finfo(float).eps) ** (1 / fall), _NARROWEST_BAND)
    count = math.ceil(len(radii) * growth / math.log(widest))
    bands = slices(len(radii), math.ceil(len(radii) / count))
    return [Part(slice(band.start, None), band, False) for band in bands] + [
        Part(slice(band.start), band, True) for band in bands[1:]
    ]


class Matrices:
    """The kernel's matrices between the cells across the shift axis, by wavenumber and mode.

    The MPI ranks each have some rows. Where those are too few, each rank tabulates some lags of
    every row, and keeps some of its modes.
    """

    def __init__(
        self,
        problem: Problem,
        execution: Execution,
        rings: Rings,
        shift: Axis,
        quantity: Quantity | Literal["faces"],
    ) -> None:
        """With "faces", the kernel is ψ's mean over the meridional section at each slot."""
        field = POTENTIAL if quantity == "faces" else quantity
        derivatives, is_mean = field.derivatives, quantity == MEAN_POTENTIAL
        self.rings = rings
        self._execution, self._ring = execution, rings.kernel(is_mean)
        self._shape = kernel_shape(problem.mesh, derivatives)
        # The bound on g is ten times that on ψ, but a wide mesh needs that for its local digits.
        slack = 1 if is_wide(problem.mesh) and field == ACCELERATION else field.tolerance_factor
        if problem.thin:
            # The tidal tensors of a sheet's cells cancel, and need the rest of their wider bound.
            slack = min(slack, ACCELERATION.tolerance_factor)
        # Under three digits, flat cells would use it up.
        self._tolerance = min(error_budget.CELL_PAIR * sum_tolerance(problem) * slack, 1e-3)
        # A sheet's z, yz and zz are tabulated too, but need no convolution.
        self._tabulated = field.components
        self.components = field.components - problem.thin * derivatives
        length = scipy.fft.next_fast_len(2 * len(shift) - 1, real=True)
        self.shifts = ShiftConvolution(AxisFFT(length, length, 1).compiled())
        self._is_radial = shift.name == "r"
        if self._is_radial:
            growth = np.log1p(shift.widths / shift.lower).mean()
            first = Axis.stretched("r", np.exp([0, growth]))
            self._moves = np.exp(growth * np.arange(1 - len(shift), len(shift)))
            self._scales = shift.lower ** (2 - problem.thin - derivatives)
            self._fall = 1 + derivatives
            self._powers = (shift.lower / shift.lower[-1]) ** self._fall
        else:
            # This kernel is even in the lag, or odd, so half of it is enough.
            first = Axis.uniform("z", -shift.step / 2, shift.step, 1)
            self._moves, self._scales = shift.step * np.arange(len(shift)), np.ones(len(shift))
        self._folding = None
        if problem.boundary.periodic:
            self._moves, self._folding = lags_and_folding(problem)
        self.parts = [Part(slice(None), slice(None), False)]
        if self._is_radial and field == ACCELERATION:
            self.parts = radial_parts(shift, problem.tolerance)
        elif self._is_radial and field == TIDAL_TENSOR and is_wide(problem.mesh):
            self.parts = radial_parts(shift, allowed_error(problem, field), self._fall)
        parities = [0 if self._is_radial else (-1) ** axes.count(2) for axes in field.indices]
        self._parities = np.array(parities, np.int64)
        row = rings.section.with_axis(first)
        self._cells = row.tabulate(lambda axis: axis.lower), row.tabulate(lambda axis: axis.widths)
        if is_mean or quantity == "faces":
            self._points, weights = gauss_points(row) if is_mean else face_points(row)
            # A mean's kernel sums two points in azimuth.
            self._weights = weights / (-2 if is_mean else -1)
        else:
            self._points = row.tabulate(lambda axis: axis.centres)[:, None]
            self._weights = np.full((row.size, 1), 1.0 if derivatives else -1.0)
        self.side = row.size
        per_ring = self._tabulated * self._ring.modes * problem.boundary.wedges + _WORK_OF_A_RULE
        self._work_per_lag = per_ring * self._weights.size
        comm = execution.comm
        self._row_comm = comm if self.side < comm.size else SERIAL
        # They are scattered, so that the first few foretell the size of the rest.
        targets = np.argsort((0.5 + _GOLDEN_RATIO * np.arange(self.side)) % 1).tolist()
        self.targets = targets if self._row_comm is comm else targets[comm.rank :: comm.size]
        self.stored: list[Row] | None = None
        self.uses = 0

    def spectra(self, modes: Floats, parts: list[Part]) -> Spectra:
        """Transform [place along the shift axis, place across, ..., mode] for each of `parts`."""
        spectra = []
        for part in parts:
            scales = np.zeros_like(self._scales)
            scales[part.sources] = self._scales[part.sources]
            if part.is_weighted:
                scales *= self._powers
            spectra.append((part, self.shifts.spectra(modes, scales)))
        return spectra

    def convolve(self, row: Row, first_block: int, spectra: Spectra, out: Floats) -> None:
        """Fill a row's target in out[component]. With several parts it must start as zeros."""
        tiling = row.sources, row.starts[first_block:]
        if len(self.parts) == 1:
            self.shifts.convolve(row.tiles[0], *tiling, spectra[0][1], row.target, out)
            return
        total = out[:, :, row.target : row.target + 1]
        own = np.empty(total.shape)
        for part, spectrum in spectra:
            self.shifts.convolve(row.tiles[int(part.is_weighted)], *tiling, spectrum, 0, own)
            if part.is_weighted:
                own[:, part.targets] /= self._powers[part.targets, None, None, None]
            total[:, part.targets] += own[:, part.targets]

    def store_if_they_fit(self) -> None:
        """Tabulate and keep all rows, unless they would take over half the free memory."""
        if self.stored is not None:
            return
        room, size, rows = available_bytes(self._execution.comm.on_node) / 2, 0, []
        for row in self.rows():
            rows.append(row)
            size += row.tiles.nbytes
            if not self._row_comm.all(size / len(rows) * len(self.targets) <= room):
                return
        self.stored = rows

    def rows(self) -> Iterator[Row]:
        """Tabulate this rank's rows, and yield them one at a time."""
        pool, targets = self._execution.pool, self.targets
        shape = len(self._moves), self.side, self._tabulated, self._ring.modes
        lags = max(len(self._moves), len(self._scales))
        room = min(available_bytes(self._execution.comm.on_node) / 8, BYTES_AT_ONCE)
        at_once = min(int(room / (8 * lags * math.prod(shape[1:]))), len(targets))
        is_long = self._work_per_lag * len(self._moves) > SHORT_ROW
        if is_long or at_once < 4 * pool.workers or self._row_comm.size > 1:
            table = np.empty(shape)
            yield from (self._row(target, table, pool) for target in targets)
            return
        # Threads that shared a short row would mostly wait for each other.
        done: list[Row] = []
        for part in slices(len(targets), at_once):
            pool.run(
                lambda target: done.append(self._row(target, np.empty(shape), ONE_THREAD)),
                targets[part],
                0.9 * len(targets[part]) / len(targets),
            )
            yield from done
            done.clear()

    def _row(self, target: int, table: Floats, pool: Pool) -> Row:
        return self._transformed(target, table, self._tabulate(target, table, pool), pool)

    def _tabulate(self, target: int, table: Floats, pool: Pool) -> Ints:
        """Fill [lag, source, component, mode], and count each source's modes before its zeros."""
        points = np.repeat(self._points[target][None], len(self._moves), axis=0)
        if self._is_radial:
            points[..., 0] *= self._moves[:, None]
        else:
            points[..., 1] += self._moves[:, None]
        modes_at = partial(tabulate_modes, self._shape, self._ring, *self._cells)
        weights, reaches, comm = self._weights[target], [], self._row_comm
        own = comm.shares(len(table))[comm.rank]
        table[: own.start] = table[own.stop :] = 0

        def tabulate(lags: slice) -> None:
            reaches.append(modes_at(points[own][lags], weights, self._tolerance, table[own][lags]))

        parts = slices(own.stop - own.start, VALUES_PER_TASK // self._work_per_lag)
        pool.run(tabulate, parts, 0.9 / len(self.targets))
        comm.sum(table)
        return np.max([reach for found in comm.gather(reaches) for reach in found], axis=0)

    def _with_images(self, table: Floats, folding: Floats, pool: Pool) -> Floats:
        """Return the kernel at every lag of a periodic z, from that at the tabulated heights."""
        summed = np.empty((folding.shape[1], *table.shape[1:]))

        def fold(sources: slice) -> None:
            for component, parity in enumerate(self._parities):
                own, into = (a[:, sources, component].swapaxes(0, 1) for a in (table, summed))
                np.matmul(folding[int(parity < 0)], own, out=into)

        pool.run(fold, slices(self.side, VALUES_PER_TASK // summed[:, 0].size))
        return summed

    def _transformed(self, target: int, table: Floats, reaches: Ints, pool: Pool) -> Row:
        if self._folding is not None:
            table = self._with_images(table, self._folding, pool)
        firsts = np.arange(0, self._ring.modes, BLOCK)
        is_kept = firsts[:, None] < reaches
        # Ranks take turns in fours, since their processors may give them blocks of 1, 2 or 4.
        is_kept[firsts // 4 % self._row_comm.size != self._row_comm.rank] = False
        blocks, sources = np.array(np.nonzero(is_kept), np.int64)
        shape = len(blocks), self.components, 2 * BLOCK * self.shifts.frequencies
        tiles = aligned(1 + any(part.is_weighted for part in self.parts), *shape)

        def transform(into: Floats, run: slice) -> None:
            self.shifts.set_tiles(table, self._parities, blocks[run], sources[run], into[run])

        runs = slices(len(blocks), VALUES_PER_TASK // math.prod(shape[1:]))
        pool.run(partial(transform, tiles[0]), runs)
        if len(tiles) > 1:
            table *= self._moves[:, None, None, None] ** self._fall
            pool.run(partial(transform, tiles[1]), runs)
        return Row(target, tiles, sources, np.append(0, np.cumsum(is_kept.sum(axis=1))))
