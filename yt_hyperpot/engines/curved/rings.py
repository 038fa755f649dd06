"""Rings of equal cells, along which the sum is a convolution."""

import math
import weakref
from functools import cached_property

import numpy as np
import scipy.fft

from ..._compiled.curved.ring_kernel import RingKernel
from ..._compiled.curved.toroidal_modes import ModeAliases
from ..._typing import Bools, Floats, Ints
from ...core.problem import Problem
from ...mesh import Mesh
from ...mesh.tuple_index import TupleIndex, ranges
from ...runtime.threads import Pool, slices
from ..numerics.convolution import VALUES_PER_TASK, AxisFFT
from .gauss_rules import UNIFORM_OFFSET

# Beyond so many modes of a circle, it is quicker to transform its kernel at the slots.
_MODES_PER_SLOT, _SPARE_MODES = 6, 400
# Choosing an engine, sizing it and setting it up all ask for the rings of one list of cells.
_RINGS_OF_CELLS: weakref.WeakKeyDictionary[Mesh, TupleIndex] = weakref.WeakKeyDictionary()


class Rings:
    """A mesh whose azimuth is a lattice, as rings with a slot for every place on that lattice.

    A refined mesh takes twice its finest lattice, so that every cell's centre is a slot. Coarse
    cells are spread over it exactly, and a ring is empty wherever other levels fill the space.
    So does any mesh `with_faces`, so that every face is a slot too.
    """

    def __init__(self, problem: Problem, with_faces: bool = False) -> None:
        self._mesh = mesh = problem.mesh
        self._number = mesh.names.index(str(mesh.geometry.azimuth))
        self._axis = axis = mesh.axes[self._number]
        self._wedges = problem.boundary.wedges
        self._wraps = problem.wraps[self._number]
        self._finest = 2.0 ** -int(axis.depth.max())
        self._spacing = self._finest / 2 if axis.depth.any() or with_faces else 1
        self.slots = round((axis.span[1] - axis.span[0]) / self._spacing)

        others = mesh.axes[: self._number] + mesh.axes[self._number + 1 :]
        self.section = Mesh(mesh.geometry, others)
        """The rings, as cells of the meridional plane. Those of a refined mesh may overlap."""
        if mesh.cells is not None:
            if mesh not in _RINGS_OF_CELLS:
                _RINGS_OF_CELLS[mesh] = TupleIndex(np.delete(mesh.cells, self._number, axis=0))
            table = _RINGS_OF_CELLS[mesh]
            self._ring = table.labels
            self.section = Mesh(mesh.geometry, others, table.columns)

    @staticmethod
    def exist_in(mesh: Mesh) -> bool:
        """Whether a mesh has an azimuth whose faces lie on an even lattice."""
        return mesh.geometry.azimuth in mesh.names and mesh.axis(mesh.geometry.azimuth).is_lattice

    @cached_property
    def length(self) -> int:
        """The length of the transform in azimuth, which is padded for an open wedge."""
        return self.slots if self._wraps else AxisFFT.plan(self.slots).total

    @property
    def modes(self) -> int:
        return self.length // 2 + 1

    def kernel(self, is_mean: bool = False) -> RingKernel:
        """Describe the ring's kernel at the middle of each slot, or at two Gauss points in it."""
        place = np.arange(self.length)
        lag = np.where(2 * place > self.length, place - self.length, place)
        place, lag = place[abs(lag) < self.slots], lag[abs(lag) < self.slots]
        step = self._axis.step * self._spacing
        circle = math.tau / step
        if self._wraps:
            circle = self.slots * self._wedges
            place = np.repeat(place, self._wedges)
            lag = np.add.outer(lag, np.arange(0, circle, self.slots)).ravel()
            lag = (lag + circle // 2) % circle - circle // 2
        offset = UNIFORM_OFFSET * self._finest / self._spacing
        if is_mean:
            place, lag = np.repeat(place, 2), np.add.outer(lag, [-offset, offset]).ravel()
        # The lag runs from the cell to the target, and the angle the other way.
        angles = step * (circle * np.rint(lag / circle) - lag)
        distinct, which = np.unique(np.abs(angles), return_inverse=True)
        folds = np.stack([place, which, np.sign(angles)], axis=1).astype(np.intc)
        # A count that the compiled transform cannot factor goes through a longer one.
        total = AxisFFT.plan(self.length, periodic=True).total
        aliases = self._aliases([-offset, offset] if is_mean else [0]) if self._wraps else None
        width = self._axis.step * self._finest
        return RingKernel(
            AxisFFT(total, total, 1).compiled(), self.length, distinct, width, folds, aliases
        )

    def _aliases(self, offsets: list[float]) -> ModeAliases:
        """Find how a circle's modes alias on the slots, for targets at some offsets in them."""
        circle = self.slots * self._wedges
        most = _MODES_PER_SLOT * circle + _SPARE_MODES
        modes = np.arange(0, most, self._wedges)
        places = modes // self._wedges % self.slots
        span = self._finest / self._spacing
        weights = span * np.sinc(span * modes / circle)
        weights *= np.cos(math.tau / circle * np.outer(modes, offsets)).sum(axis=1)
        # Of the modes n and −n, one falls among those that are kept, or both on the first or last.
        is_both = 2 * places % self.slots == 0
        even = weights * (1 + (is_both & (modes > 0)))
        odd = weights * np.sign(self.slots - 2 * places) * ~is_both
        return ModeAliases(most, modes, np.minimum(places, self.slots - places), even, odd)

    def holding(self, cells: Bools) -> Bools:
        """Mark the rings that hold any of some cells, which are marked in C order."""
        if self._mesh.cells is None:
            return cells.reshape(self._mesh.shape).any(axis=self._number).ravel()
        return np.bincount(self._ring[cells], minlength=self.section.size) > 0

    def to_modes(self, density: np.ndarray, pool: Pool) -> Floats:
        """Transform a density in azimuth, to [ring, real or imaginary, mode]."""
        values = self._in_slots(density)
        modes = np.empty((len(values), 2, self.modes))

        def transform(part: slice) -> None:
            spectrum = scipy.fft.rfft(np.asarray(values[part], float), self.length)
            modes[part, 0], modes[part, 1] = spectrum.real, spectrum.imag

        pool.run(transform, slices(len(values), VALUES_PER_TASK // self.length))
        return modes

    def from_modes(
        self, modes: Floats, pool: Pool, is_mean: bool = False, factor: complex = 1
    ) -> Floats:
        """Transform back to the value at each cell's centre, or the mean of its finest pieces.

        Every mode is first multiplied by `factor`.
        """
        values = self._from_modes(modes, pool, self.slots, factor)
        if self._mesh.cells is None:
            tensor = values.reshape(*self.section.shape, -1)
            return np.ascontiguousarray(np.moveaxis(tensor, -1, self._number))
        if is_mean:
            cell, slot = self._pieces()
            return np.bincount(cell, values[self._ring[cell], slot]) / np.bincount(cell)
        centres = self._slot_of((self._axis.low + self._axis.high) / 2)
        return values[self._ring, centres[self._mesh.cells[self._number]]]

    def fall_across_cells(self, modes: Floats, pool: Pool) -> Floats:
        """Return the fall per radian from each cell's lower face to its upper one.

        The rings must have been made `with_faces`.
        """
        # The first face is in slot −1, which the transform puts last.
        values, axis = self._from_modes(modes, pool, self.length), self._axis
        lower, upper = self._slot_of(axis.low), self._slot_of(axis.high)
        if self._mesh.cells is None:
            falls = (values[:, lower] - values[:, upper]) / axis.widths
            return np.moveaxis(falls.reshape(*self.section.shape, -1), -1, self._number)
        own = self._mesh.cells[self._number]
        return (values[self._ring, lower[own]] - values[self._ring, upper[own]]) / axis.widths[own]

    def _from_modes(self, modes: Floats, pool: Pool, count: int, factor: complex = 1) -> Floats:
        """Transform back to [ring, slot], for the first `count` slots."""
        values = np.empty((len(modes), count))

        def transform(part: slice) -> None:
            spectrum = np.empty(modes[part, 0].shape, complex)
            spectrum.real, spectrum.imag = modes[part, 0], modes[part, 1]
            if factor != 1:
                spectrum *= factor
            values[part] = scipy.fft.irfft(spectrum, self.length)[:, :count]

        pool.run(transform, slices(len(values), VALUES_PER_TASK // self.length))
        return values

    def _slot_of(self, position: Floats) -> np.ndarray:
        """Return the slot at each azimuth. Slot 0 is the centre of the first finest cell."""
        return np.rint((position - self._axis.span[0] - self._finest / 2) / self._spacing).astype(
            int
        )

    def _in_slots(self, density: np.ndarray) -> np.ndarray:
        """Spread a density over the slots, as [ring, slot]."""
        if self._mesh.cells is None:
            rings = np.moveaxis(density, self._number, -1).reshape(-1, len(self._axis))
            if len(self._axis) == self.slots:
                return rings
            return np.stack([rings, np.zeros(rings.shape)], axis=-1).reshape(-1, self.slots)
        cell, slot = self._pieces()
        values = np.zeros((self.section.size, self.slots))
        values[self._ring[cell], slot] = density[cell]
        return values

    def _pieces(self) -> tuple[Ints, Ints]:
        """The cell and the slot of each piece on the finest lattice."""
        stride, own = round(self._finest / self._spacing), self._mesh.intervals()[self._number]
        first, last = (
            self._slot_of(faces + self._finest / 2)[own] // stride
            for faces in (self._axis.low, self._axis.high)
        )
        cell, piece = ranges(first, last)
        return cell, stride * piece
