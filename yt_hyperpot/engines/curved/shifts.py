"""Curved meshes with two symmetries: a uniform azimuth, and a uniform z or ln r.

The sum is a convolution along both, since the kernel of a logarithmic mesh only scales. What is
left is a small dense matrix for each pair of wavenumbers, and those are kept if they fit.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.fft

from ..._compiled import curved
from ..._typing import Floats
from ...memory import available_bytes, require_memory
from ...mesh import Axis, Mesh
from ...threads import slices
from ..convolution import VALUES_PER_TASK
from ..direct import PAIR_MARGIN
from ..protocol import Problem, Quantity
from .azimuth import Rings
from .means import gauss_points
from .vectors import along_mesh_axes, kernel_shape

# From matrices of this side, the tree is as quick.
_LARGEST_MATRIX = 400
_ROW_TASK = 2**16


def _shift_axis(mesh: Mesh) -> Axis | None:
    if "z" in mesh.names:
        return mesh.axis("z") if mesh.axis("z").is_uniform else None
    return mesh.axis("r") if mesh.axis("r").is_geometric else None


class _Matrices:
    """The kernel between the cells of one slice across the shift axis, by wavenumber and mode."""

    def __init__(self, problem: Problem, rings: Rings, shift: Axis, quantity: Quantity) -> None:
        is_gradient, is_mean = quantity == "acceleration", quantity == "mean_potential"
        self._problem, self._azimuth = problem, rings.kernel(is_mean)
        self._shape = kernel_shape(problem.mesh, is_gradient)
        # The bound on g is ten times that on ψ. Under three digits, flat cells would use it up.
        self._tolerance = min(PAIR_MARGIN * problem.tolerance * (10 if is_gradient else 1), 1e-3)
        self._tabulated = 3 if is_gradient else 1
        self.components = 3 - problem.thin if is_gradient else 1
        self.length = scipy.fft.next_fast_len(2 * len(shift) - 1, real=True)
        lags = np.arange(1 - len(shift), len(shift))
        if shift.name == "r":
            growth = np.log1p(shift.widths / shift.lower).mean()
            first = Axis.stretched("r", np.exp([0, growth]))
            self._moves = np.exp(growth * lags)
            self.scales = shift.lower ** (2 - problem.thin - is_gradient)
        else:
            # This kernel is even in the lag, or odd, so half of it is enough.
            first = Axis.uniform("z", -shift.step / 2, shift.step, 1)
            self._moves, self.scales = shift.step * np.arange(len(shift)), np.ones(len(shift))
        self._is_radial = shift.name == "r"
        row = rings.section.with_axis(first)
        self._cells = row.rows(lambda axis: axis.lower), row.rows(lambda axis: axis.widths)
        if is_mean:
            self._points, weights = gauss_points(row)
            # The kernel sums two points in azimuth.
            self._weights = weights / -2
        else:
            self._points = row.rows(lambda axis: axis.centres)[:, None]
            self._weights = np.full((row.size, 1), 1.0 if is_gradient else -1.0)
        self.side = row.size
        self.stored: list[np.ndarray] | None = None
        self.uses = 0

    def store_if_they_fit(self) -> None:
        size = 8.0 * self.length * self.side**2 * self.components * self._azimuth.modes
        if self.stored is None and size < available_bytes() / 2:
            self.stored = [self.row(target) for target in range(self.side)]

    def row(self, target: int) -> np.ndarray:
        """[wavenumber, source, component, mode], with the lags counted from the most negative."""
        problem = self._problem
        points = np.repeat(self._points[target][None], len(self._moves), axis=0)
        if self._is_radial:
            points[..., 0] *= self._moves[:, None]
        else:
            points[..., 1] += self._moves[:, None]
        tolerance, weights = self._tolerance, self._weights[target]
        table = np.empty((len(points), self.side, self._tabulated, self._azimuth.modes))
        shape = self.side, self.components, self._azimuth.modes
        # A sheet's matrices are single numbers, and its z component, which is 0, comes last.
        columns = table.reshape(len(table), -1)[:, : math.prod(shape)]
        spectrum = np.empty((self.length // 2 + 1, columns.shape[1]), complex)
        parities = np.broadcast_to([[1], [1], [-1]][: self.components], shape).ravel()

        def tabulate(part: slice) -> None:
            curved.tabulate_modes(
                self._shape,
                self._azimuth,
                *self._cells,
                points[part],
                weights,
                tolerance,
                table[part],
            )

        def transform(part: slice) -> None:
            own = columns[:, part]
            if not self._is_radial:
                own = np.concatenate([own[:0:-1] * parities[part], own])
            spectrum[:, part] = scipy.fft.rfft(own, self.length, axis=0)

        work = table[0].size * problem.wedges * len(weights)
        problem.pool.run(tabulate, slices(len(table), _ROW_TASK // work), 0.9 / self.side)
        problem.pool.run(transform, slices(columns.shape[1], _ROW_TASK // self.length))
        return spectrum.reshape(-1, *shape)


class ShiftEngine:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._pool, self._rings = problem, problem.pool, Rings(problem)
        shift = _shift_axis(problem.mesh)
        assert shift is not None
        self._shift = shift
        self._matrices = _Matrices(problem, self._rings, shift, "potential")
        self._matrices.store_if_they_fit()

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
        return self._rings.from_modes(self._convolve(self._matrices, density)[0], self._pool)

    def acceleration(self, density: np.ndarray) -> Floats:
        mesh = self._problem.mesh
        require_memory(3 * self.bytes_needed(self._problem), f"The forces on {mesh.size:,} cells")
        modes = self._convolve(self._gradient_matrices, density)
        # The azimuthal component's kernel is imaginary.
        modes[1] = modes[1, :, ::-1] * [[-1], [1]]
        xyz = np.stack([self._rings.from_modes(part, self._pool) for part in modes])
        return along_mesh_axes(mesh, xyz)

    def mean_potential(self, density: np.ndarray) -> Floats:
        return self._rings.from_modes(self._convolve(self._mean_matrices, density)[0], self._pool)

    @cached_property
    def _gradient_matrices(self) -> _Matrices:
        return _Matrices(self._problem, self._rings, self._shift, "acceleration")

    @cached_property
    def _mean_matrices(self) -> _Matrices:
        return _Matrices(self._problem, self._rings, self._shift, "mean_potential")

    def _by_place(self, modes: Floats) -> Floats:
        """A view as [place along the shift axis, place across it, real or imaginary, mode]."""
        if self._rings.section.names[0] == self._shift.name:
            return modes.reshape(len(self._shift), -1, *modes.shape[1:])
        return modes.reshape(-1, len(self._shift), *modes.shape[1:]).swapaxes(0, 1)

    def _convolve(self, matrices: _Matrices, density: np.ndarray) -> Floats:
        """[component, ring, real or imaginary, mode]"""
        # Forces and energies are mostly wanted once, so their memory waits for a second density.
        if matrices.uses == 1:
            matrices.store_if_they_fit()
        matrices.uses += 1
        modes, length = self._rings.to_modes(density, self._pool), matrices.length
        values, out = self._by_place(modes), np.empty((matrices.components, *modes.shape))
        spectrum = np.empty((length // 2 + 1, *values.shape[1:]), complex)
        results = np.empty((matrices.components, *spectrum.shape), complex)
        columns = slices(values.shape[3], VALUES_PER_TASK // values[..., 0].size)

        def forward(part: slice) -> None:
            scaled = matrices.scales[:, None, None, None] * values[..., part]
            spectrum[..., part] = scipy.fft.rfft(scaled, length, axis=0)

        def multiply(target: int) -> None:
            row = matrices.stored[target] if matrices.stored else matrices.row(target)
            for component, result in enumerate(results):
                np.einsum("fsm,fscm->fcm", row[:, :, component], spectrum, out=result[:, target])

        def backward(part: slice) -> None:
            for result, own in zip(results, out, strict=True):
                padded = scipy.fft.irfft(result[..., part], length, axis=0)
                self._by_place(own)[..., part] = padded[len(values) - 1 : 2 * len(values) - 1]

        self._pool.run(forward, columns)
        # Working out a row takes all the threads by itself.
        pool = self._pool if matrices.stored else replace(self._pool, workers=1)
        pool.run(multiply, range(matrices.side), 0.1)
        self._pool.run(backward, columns)
        return out
