"""Curved meshes with two symmetries: a uniform azimuth, and a uniform z or ln r.

The sum is a convolution along both, since the kernel of a logarithmic mesh only scales. What is
left is a small dense matrix for each pair of wavenumbers, and those are kept if they fit.
"""

from functools import partial

import numpy as np

from ...._compiled.curved.shift_convolution import BLOCK
from ...._typing import Bools, Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import MEAN_POTENTIAL, POTENTIAL, Quantity
from ....mesh import Axis, Mesh
from ....runtime.costs import Cost
from ....runtime.threads import slices
from ...numerics.convolution import VALUES_PER_TASK
from ..engine import CurvedEngine
from ..rings import Rings
from ..vectors import is_odd_in_azimuth
from .costs import shift_cost
from .matrices import Matrices, Row, Spectra

# From matrices of this side, the tree is as quick.
_LARGEST_MATRIX = 400


def _shift_axis(mesh: Mesh) -> Axis | None:
    """Return the uniform z or ln r along which the kernel only shifts, if the mesh has one."""
    if "z" in mesh.names:
        return mesh.axis("z") if mesh.axis("z").is_uniform else None
    return mesh.axis("r") if mesh.axis("r").is_geometric else None


class ShiftEngine(CurvedEngine):
    """FFT in azimuth and along the axis of a shift, z or ln r, with dense matrices across."""

    options = frozenset({"wedges", "periodic"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._rings = Rings(problem)
        shift = _shift_axis(problem.mesh)
        assert shift is not None
        self._shift = shift
        self._by_quantity: dict[Quantity, Matrices] = {}
        self._matrices(POTENTIAL).store_if_they_fit()

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        mesh = problem.mesh
        if mesh.cells is not None or not Rings.exist_in(mesh) or not (shift := _shift_axis(mesh)):
            return False
        return Rings(problem).section.size // len(shift) <= _LARGEST_MATRIX

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        shift = _shift_axis(problem.mesh)
        assert shift is not None
        return shift_cost(problem, shift, quantity)

    @classmethod
    def torque_cost(cls, problem: Problem, execution: Execution) -> Cost:
        shift = _shift_axis(problem.mesh)
        assert shift is not None
        return shift_cost(problem, shift, "faces")

    def _potential(self, density: np.ndarray) -> Floats:
        modes = self._convolve(self._matrices(POTENTIAL), density)
        return self._rings.from_modes(modes[0], self._pool)

    def _derivatives(self, quantity: Quantity, density: np.ndarray, chosen: Bools | None) -> Floats:
        mesh, matrices = self._mesh, self._matrices(quantity)
        modes = self._convolve(matrices, density, chosen)
        values = np.empty((len(modes), mesh.size))
        for component, part in enumerate(modes):
            factor = 1j if is_odd_in_azimuth(component) else 1
            values[component] = self._rings.from_modes(part, self._pool, factor=factor).ravel()
        return values

    def _mean_potential(self, density: np.ndarray) -> Floats:
        modes = self._convolve(self._matrices(MEAN_POTENTIAL), density)
        return self._rings.from_modes(modes[0], self._pool)

    def _mean_torque(self, density: np.ndarray) -> Floats:
        rings = Rings(self.problem, with_faces=True)
        matrices = Matrices(self.problem, self.execution, rings, self._shift, "faces")
        return rings.fall_across_cells(self._convolve(matrices, density)[0], self._pool)

    def _matrices(self, quantity: Quantity) -> Matrices:
        if quantity not in self._by_quantity:
            self._by_quantity[quantity] = Matrices(
                self.problem, self.execution, self._rings, self._shift, quantity
            )
        return self._by_quantity[quantity]

    def _by_place(self, modes: np.ndarray) -> np.ndarray:
        """View the modes with their rings as [place along the shift axis, place across it]."""
        before, after = modes.shape[:-3], modes.shape[-2:]
        if self._rings.section.names[0] == self._shift.name:
            return modes.reshape(*before, len(self._shift), -1, *after)
        return modes.reshape(*before, -1, len(self._shift), *after).swapaxes(-4, -3)

    def _convolve(
        self, matrices: Matrices, density: np.ndarray, chosen: Bools | None = None
    ) -> Floats:
        """Return the result's modes, as [component, ring, real or imaginary, mode].

        If some cells are `chosen`, the others may be left wrong.
        """
        parts = matrices.parts
        if chosen is not None:
            rings = self._rings.holding(chosen)[:, None, None]
            places = self._by_place(rings)
            parts = [part for part in parts if places[part.targets].any()]
        # Forces and energies are mostly wanted once, so their memory waits for a second density.
        if matrices.uses == 1:
            matrices.store_if_they_fit()
        matrices.uses += 1
        modes = matrices.rings.to_modes(density, self._pool)
        # A block of modes is transformed before its results come, so they can take its place.
        comm = self.execution.comm
        is_in_place = matrices.components == comm.size == 1
        result = modes[None] if is_in_place else np.zeros((matrices.components, *modes.shape))
        values, out = self._by_place(modes), self._by_place(result)
        blocks = -(-matrices.rings.modes // BLOCK)
        runs = slices(blocks, VALUES_PER_TASK // (4 * BLOCK * len(modes)))

        def modes_of(run: slice) -> slice:
            return slice(BLOCK * run.start, BLOCK * run.stop)

        def forward(run: slice) -> tuple[slice, Spectra]:
            return run, matrices.spectra(values[..., modes_of(run)], parts)

        def multiply(row: Row, transformed: tuple[slice, Spectra]) -> None:
            run, spectra = transformed
            matrices.convolve(row, run.start, spectra, out[..., modes_of(run)])

        def both_while_in_cache(run: slice) -> None:
            transformed = forward(run)
            for row in matrices.stored or ():
                multiply(row, transformed)

        if matrices.stored:
            self._pool.run(both_while_in_cache, runs, 0.1)
        else:
            every_run = self._pool.map(forward, runs)
            for row in matrices.rows():
                self._pool.run(partial(multiply, row), every_run, 0.1 / len(matrices.targets))
        return comm.sum(result)
