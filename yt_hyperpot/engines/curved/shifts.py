"""Curved meshes with two symmetries: a uniform azimuth, and a uniform z or ln r.

The sum is a convolution along both, since the kernel of a logarithmic mesh only scales. What is
left is a small dense matrix for each pair of wavenumbers, and those are kept if they fit.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from ..._compiled import curved
from ..._typing import Floats
from ...memory import available_bytes
from ...mesh import Axis, Mesh
from ...threads import slices
from ..convolution import VALUES_PER_TASK
from ..direct import PAIR_MARGIN, cell_shape
from ..protocol import Problem
from .azimuth import Rings

# From matrices of this side, the tree is as quick.
_LARGEST_MATRIX = 400
_ROW_TASK = 2**16


def _shift_axis(mesh: Mesh) -> Axis | None:
    if "z" in mesh.names:
        return mesh.axis("z") if mesh.axis("z").is_uniform else None
    return mesh.axis("r") if mesh.axis("r").is_geometric else None


class _Matrices:
    """The kernel between the cells of one slice across the shift axis, by wavenumber and mode."""

    def __init__(self, problem: Problem, rings: Rings, shift: Axis, length: int) -> None:
        self._problem, self._length, self._azimuth = problem, length, rings.kernel()
        self._lags = lags = np.arange(1 - len(shift), len(shift))
        if shift.name == "r":
            growth = np.log1p(shift.widths / shift.lower).mean()
            first = Axis.stretched("r", np.exp([0, growth]))
            along, self._unfold = first.centres * np.exp(growth * lags), np.arange(len(lags))
        else:
            # This kernel is even in the lag.
            first = Axis.uniform("z", -shift.step / 2, shift.step, 1)
            along, self._unfold = shift.step * np.arange(len(shift)), np.abs(lags)
        row = rings.section.with_axis(first)
        self._cells = row.rows(lambda axis: axis.lower), row.rows(lambda axis: axis.widths)
        self._points = np.repeat(row.rows(lambda axis: axis.centres)[:, None], len(along), axis=1)
        self._points[..., row.geometry.axes.index(shift.name)] = along
        self.side = row.size

    def row(self, target: int) -> np.ndarray:
        """[wavenumber, source, mode]"""
        problem, points = self._problem, self._points[target]
        shape, tolerance = cell_shape(problem.mesh), PAIR_MARGIN * problem.tolerance
        table = np.empty((len(points), self.side, self._azimuth.modes))
        spectrum = np.empty((self._length // 2 + 1, *table.shape[1:]), complex)

        def tabulate(part: slice) -> None:
            curved.tabulate_modes(
                shape, self._azimuth, *self._cells, points[part], tolerance, table[part]
            )

        def transform(part: slice) -> None:
            padded = np.zeros((self._length, *table[0, :, part].shape))
            padded[self._lags] = table[self._unfold, :, part]
            spectrum[..., part] = scipy.fft.rfft(padded, axis=0)

        work = table[0].size * problem.wedges
        problem.pool.run(tabulate, slices(len(table), _ROW_TASK // work), 0.9 / self.side)
        problem.pool.run(transform, slices(table.shape[2], _ROW_TASK // table[..., 0].size))
        return spectrum


class ShiftEngine:
    def __init__(self, problem: Problem) -> None:
        self._pool, self._rings = problem.pool, Rings(problem)
        shift = _shift_axis(problem.mesh)
        assert shift is not None
        self._shift_first = self._rings.section.names[0] == shift.name
        self._count = len(shift)
        self._length = scipy.fft.next_fast_len(2 * len(shift) - 1, real=True)
        self._scales = (
            shift.lower ** (2 - problem.thin) if shift.name == "r" else np.ones(len(shift))
        )
        self._matrices = matrices = _Matrices(problem, self._rings, shift, self._length)
        fits = (
            16.0 * self._rings.section.size * self._rings.modes * matrices.side
            < available_bytes() / 2
        )
        self._stored = [matrices.row(target) for target in range(matrices.side)] if fits else None

    @staticmethod
    def suits(problem: Problem) -> bool:
        mesh = problem.mesh
        if mesh.cells is not None or not Rings.exist_in(mesh) or not (shift := _shift_axis(mesh)):
            return False
        return Rings(problem).section.size // len(shift) <= _LARGEST_MATRIX

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        """Without the stored matrices, which only take memory that is to spare."""
        rings = Rings(problem)
        return 160.0 * rings.section.size * rings.modes

    def potential(self, density: np.ndarray) -> Floats:
        modes = self._rings.to_modes(density, self._pool)
        # As [place along the shift axis, place across it, real or imaginary, mode].
        if self._shift_first:
            values = modes.reshape(self._count, -1, *modes.shape[1:])
        else:
            values = modes.reshape(-1, self._count, *modes.shape[1:]).swapaxes(0, 1)
        spectrum = np.empty((self._length // 2 + 1, *values.shape[1:]), complex)
        result = np.empty_like(spectrum)
        columns = slices(values.shape[3], VALUES_PER_TASK // values[..., 0].size)

        def forward(part: slice) -> None:
            scaled = -self._scales[:, None, None, None] * values[..., part]
            spectrum[..., part] = scipy.fft.rfft(scaled, self._length, axis=0)

        def multiply(target: int) -> None:
            row = self._stored[target] if self._stored else self._matrices.row(target)
            np.einsum("fsm,fscm->fcm", row, spectrum, out=result[:, target])

        def backward(part: slice) -> None:
            values[..., part] = scipy.fft.irfft(result[..., part], self._length, axis=0)[
                : self._count
            ]

        self._pool.run(forward, columns)
        # Working out a row takes all the threads by itself.
        pool = self._pool if self._stored else replace(self._pool, workers=1)
        pool.run(multiply, range(self._matrices.side), 0.1)
        self._pool.run(backward, columns)
        return self._rings.from_modes(modes, self._pool)
