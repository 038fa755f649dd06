"""FFT convolution on a lattice whose images along one axis are displaced along the first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..._compiled.fft.convolution import COLUMNS_PER_GROUP
from ..._typing import Floats
from ...runtime.communicator import SERIAL, Communicator
from ...runtime.memory import aligned
from ...runtime.threads import Pool
from .convolution import AxisFFT, Convolution, Spectra


class Shear(NamedTuple):
    """What a kernel with displaced images needs besides its spectra."""

    axis: int
    """The axis across whose faces they are displaced: 1 or 2."""
    angles: Floats
    """For each frequency along the first axis, the phase per cell that makes a slab periodic."""
    left_out: range
    """The cells along `axis` between the two strips, which lie along its faces."""
    strip_lines: Sequence[AxisFFT]
    """The transforms of those strips, set side by side."""
    strip_spectra: Spectra
    """The spectra of what the strips add to each other."""


def between_strips(cells: int, width: int) -> range:
    """Return the cells that lie between two strips of at least some width, in whole groups."""
    start = -(-width // COLUMNS_PER_GROUP) * COLUMNS_PER_GROUP
    return range(start, (cells - width) // COLUMNS_PER_GROUP * COLUMNS_PER_GROUP)


class ShearedConvolution(Convolution):
    """A convolution in which each slab is twisted by a phase, and then corrected near two faces.

    A displacement is a phase only for true Fourier modes, so the first axis is never padded.
    """

    def __init__(
        self,
        lines: Sequence[AxisFFT],
        odd: Sequence[Sequence[bool]],
        pool: Pool,
        comm: Communicator,
        shares: Sequence[slice],
        shear: Shear,
    ) -> None:
        super().__init__(lines, odd, pool, comm, shares)
        self._shear, self._is_factored = shear, lines[0].radices.prod() == lines[0].length
        self._strips = Convolution(shear.strip_lines, odd, pool, SERIAL, [])
        in_strips = np.ones(lines[shear.axis].cells, bool)
        in_strips[shear.left_out] = False
        # Where the strips lie in each rank's part of [slab, group, row, real or imaginary, column].
        self._places = [
            (slice(None), slice(None), np.flatnonzero(in_strips))
            if shear.axis == 1
            else (slice(None), np.flatnonzero(in_strips[share][::COLUMNS_PER_GROUP]))
            for share in shares
        ]

    def convolve_some(self, parts: Sequence[Floats], slabs: slice, spectra: Spectra) -> None:
        shear, wholes = self._shear, [self._by_group(part) for part in parts]
        strips = []
        for whole, place in zip(wholes, self._places, strict=True):
            taken = whole[0][place]
            strips.append(aligned(self._kernels, *taken.shape))
            strips[-1][0] = taken
        flat = [strip.reshape(*strip.shape[:2], strip[0, 0].size) for strip in strips]
        self._strips.convolve_some(flat, slabs, shear.strip_spectra)
        angles = shear.angles[slabs]
        self._passes.convolve(parts, spectra(slabs), self._scratch(), angles, shear.axis)
        for whole, place, strip in zip(wholes, self._places, strips, strict=True):
            whole[:, *place] += strip

    def _transform(
        self, tile: np.ndarray, offset: float, slabs: Floats, rows: slice, columns: slice
    ) -> None:
        if self._is_factored:
            return super()._transform(tile, offset, slabs, rows, columns)
        stored = self._of_tile(slabs, rows, columns)
        padded = np.zeros((*tile.shape[:2], stored.shape[2] * COLUMNS_PER_GROUP))
        padded[..., : tile.shape[2]] = np.subtract(tile, offset, dtype=float)
        spectrum = scipy.fft.rfft(padded, axis=0).reshape(stored[..., 0, :].shape)
        stored[..., 0, :], stored[..., 1, :] = 2 * spectrum.real, 2 * spectrum.imag

    def _transform_back(
        self, tile: Floats, kernel: int, slabs: Floats, rows: slice, columns: slice
    ) -> None:
        if self._is_factored:
            return super()._transform_back(tile, kernel, slabs, rows, columns)
        stored = self._of_tile(slabs, rows, columns)
        spectrum = np.empty(stored[..., 0, :].shape, complex)
        spectrum.real, spectrum.imag = stored[..., 0, :], stored[..., 1, :]
        spectrum = spectrum.reshape(*spectrum.shape[:2], -1)[..., : tile.shape[2]]
        tile[...] = scipy.fft.irfft(spectrum, len(tile), axis=0, norm="forward")

    def _by_group(self, slabs: Floats) -> Floats:
        """View slabs as [..., group, row, real or imaginary, column within the group]."""
        groups = slabs.shape[-1] // self._passes.slab_size(1)
        return slabs.reshape(*slabs.shape[:-1], groups, self._lines[1].cells, 2, COLUMNS_PER_GROUP)

    def _of_tile(self, slabs: Floats, rows: slice, columns: slice) -> Floats:
        """View a tile's part of the slabs as [slab, row, group, real or imaginary, column]."""
        groups = slice(columns.start // COLUMNS_PER_GROUP, -(-columns.stop // COLUMNS_PER_GROUP))
        return self._by_group(slabs)[:, groups, rows].swapaxes(1, 2)
