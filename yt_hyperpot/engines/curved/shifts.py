"""Curved meshes with two symmetries: a uniform azimuth, and a uniform z or ln r.

The sum is a convolution along both, since the kernel of a logarithmic mesh only scales. What is
left is a small dense matrix for each pair of wavenumbers, and those are kept.
"""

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

# The matrices take 8 bytes a cell for each cell of their side; from here the tree is as quick.
_LARGEST_MATRIX = 256


def _shift_axis(mesh: Mesh) -> Axis | None:
    if "z" in mesh.names:
        return mesh.axis("z") if mesh.axis("z").is_uniform else None
    return mesh.axis("r") if mesh.axis("r").is_geometric else None


class ShiftEngine:
    def __init__(self, problem: Problem) -> None:
        self._pool, self._rings = problem.pool, Rings(problem)
        section, shift = self._rings.section, _shift_axis(problem.mesh)
        assert shift is not None
        self._shift_first = section.names[0] == shift.name
        self._count = count = len(shift)
        self._length = length = scipy.fft.next_fast_len(2 * count - 1, real=True)
        self._scales: Floats = np.ones(count)

        # The first slice of the mesh across its shift axis, seen from every lag along it.
        lags = np.arange(1 - count, count)
        if shift.name == "r":
            growth = np.log1p(shift.widths / shift.lower).mean()
            first, along = Axis.stretched("r", np.exp([0, growth])), np.exp(growth * lags)
            along *= first.centres
            self._scales = shift.lower ** (2 - problem.thin)
        else:
            # This kernel is even in the lag.
            first, along = (
                Axis.uniform("z", -shift.step / 2, shift.step, 1),
                shift.step * lags[count - 1 :],
            )
        row = section.with_axis(first)
        lows, widths = row.rows(lambda axis: axis.lower), row.rows(lambda axis: axis.widths)
        points = np.repeat(row.rows(lambda axis: axis.centres)[:, None], len(along), axis=1)
        points[..., section.geometry.axes.index(shift.name)] = along

        shape, azimuth = cell_shape(problem.mesh), self._rings.kernel()
        tolerance, modes = PAIR_MARGIN * problem.tolerance, self._rings.modes
        self._matrices = np.empty((row.size, length // 2 + 1, row.size, modes), complex)
        pieces = slices(len(along), VALUES_PER_TASK // (row.size * modes * problem.wedges))
        for batch in slices(row.size, 2 * self._pool.workers):
            tables = np.empty((len(points[batch]), len(along), row.size, modes))

            def tabulate(
                task: tuple[int, slice], batch: slice = batch, tables: Floats = tables
            ) -> None:
                own = points[batch][task]
                curved.tabulate_modes(shape, azimuth, lows, widths, own, tolerance, tables[task])

            def transform(target: int, batch: slice = batch, tables: Floats = tables) -> None:
                padded = np.zeros((length, row.size, modes))
                padded[lags] = tables[target] if shift.name == "r" else tables[target][np.abs(lags)]
                self._matrices[batch][target] = scipy.fft.rfft(padded, axis=0)

            tasks = [(target, piece) for target in range(len(tables)) for piece in pieces]
            self._pool.run(tabulate, tasks, 0.9 * len(tables) / row.size)
            self._pool.run(transform, range(len(tables)))

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        mesh = problem.mesh
        if mesh.cells is not None or not Rings.exist_in(mesh) or not (shift := _shift_axis(mesh)):
            return False
        side = Rings(problem).section.size // len(shift)
        return side <= _LARGEST_MATRIX and cls.bytes_needed(problem) < available_bytes() / 2

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        rings, shift = Rings(problem), _shift_axis(problem.mesh)
        assert shift is not None
        side = rings.section.size // len(shift)
        return 16.0 * rings.section.size * rings.modes * (1.1 * side + 8 + 4 * problem.pool.workers)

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

        def multiply(part: slice) -> None:
            np.einsum("tfsm,fscm->ftcm", self._matrices[:, part], spectrum[part], out=result[part])

        def backward(part: slice) -> None:
            values[..., part] = scipy.fft.irfft(result[..., part], self._length, axis=0)[
                : self._count
            ]

        self._pool.run(forward, columns)
        self._pool.run(
            multiply, slices(len(spectrum), VALUES_PER_TASK // self._matrices[:, 0].size), 0.1
        )
        self._pool.run(backward, columns)
        return self._rings.from_modes(modes, self._pool)
