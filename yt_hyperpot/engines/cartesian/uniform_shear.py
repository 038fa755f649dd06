"""The spectra of one uniform cell in a shearing box, exact for any displacement of its images.

After a transform along y, displacing an image by d multiplies wavenumber k by exp(−ikd). A twist
of kd/Nx per cell along x then makes the box plainly periodic. That gives each alias k + 2πj/Δy the
phase of k, and not its own. But an alias's field falls as exp(−π|x|/Δy) or faster, so only two
strips along the x faces feel that error, and a second, small convolution makes it good.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.fft

from ..._typing import Floats
from ..numerics.convolution import AxisFFT
from ..numerics.sheared_convolution import Shear, between_strips
from .uniform_layout import Derivatives, Layout
from .uniform_spectra import GaussianSpectra, multiply_out

# exp(−x) is below rounding from here on.
_NEGLIGIBLE = 37.0
# About how many Gaussians a kernel has, and how many of them have aliases.
_GAUSSIANS, _NARROW_GAUSSIANS = 100, 50


def bytes_for_shear(layout: Layout, workers: int) -> float:
    """Return the memory for one sheared kernel's tables, which grow as Ly over Lx and over Δx."""
    if (axis := layout.sheared_axis) is None:
        return 0.0
    values_along_z = layout.lines[3 - axis].frequencies
    along_x = _reach(layout, 1) * (2 * _GAUSSIANS + workers * (_GAUSSIANS + 5 * values_along_z))
    images = 1 + _NEGLIGIBLE / math.pi * layout.widths[0] / layout.periods[axis]
    return 8.0 * (along_x + 4 * _NARROW_GAUSSIANS * images * layout.lines[0].cells)


def _reach(layout: Layout, frequency: int) -> int:
    """Return over how many cells along x a frequency along y acts, as exp(−k|x|) says."""
    distance = _NEGLIGIBLE * layout.periods[0] / (2 * math.pi * frequency)
    return math.ceil(distance / layout.widths[layout.place("x")]) + 2


class ShearedSpectra:
    """The spectra of the twisted slabs, of which a call gives some planes, and their `shear`.

    `offset` is the displacement along y of the image one period further along x.
    """

    def __init__(self, plain: GaussianSpectra, offset: float) -> None:
        self._plain, self._offset, layout = plain, offset, plain.layout
        self._x = x = layout.place("x")
        self._z, line = 3 - x, layout.lines[x]
        self._waves = 2 * np.pi / layout.periods[0] * np.arange(layout.lines[0].lags)
        lags = layout.widths[x] * np.arange(_reach(layout, 1))
        self._along_x = {
            count: self._free_integrals(count, lags, plain.rates)
            for count in {kernel[x] for kernel in plain.kernels}
        }
        # A density that alternates from one of the narrowest cells to the next has the least field.
        narrowest = layout.widths[layout.widths > 0].min()
        decay = math.log(layout.widths[0] / (narrowest * plain.tolerance))
        self._width = math.ceil(decay * layout.widths[0] / (np.pi * layout.widths[x]))
        self._is_narrow = 2 * plain.rates * layout.widths[0] * math.sqrt(decay) > np.pi
        left_out = between_strips(line.cells, self._width)
        strips = replace(AxisFFT.plan(line.cells - len(left_out)), is_signed=True)
        self._strip_lines = [strips if other is line else other for other in layout.lines]
        self._strip_terms = [self._alias_terms(kernel, strips) for kernel in plain.kernels]
        angles = self._waves * offset / line.cells
        self.shear = Shear(x, angles, left_out, self._strip_lines, self._strip_spectra)

    def __call__(self, part: slice) -> Floats:
        pieces = [self._twisted(own) if own.start else self._plain(own) for own in _octaves(part)]
        return np.concatenate(pieces, axis=1) if len(pieces) > 1 else pieces[0]

    def _twisted(self, part: slice) -> Floats:
        """Return the spectra of some frequencies above zero, from their kernels along x."""
        plain, x, z = self._plain, self._x, self._z
        lines, reach = plain.layout.lines, _reach(plain.layout, part.start)
        felt = np.flatnonzero(2 * plain.rates * math.sqrt(_NEGLIGIBLE) > self._waves[part.start])
        terms = [
            self._in_order(
                plain.weights[felt, None] * plain.factors[0, kernel[0]][felt, part],
                self._along_x[kernel[x]][felt, :reach],
                plain.factors[z, kernel[z]][felt],
            )
            for kernel in plain.kernels
        ]
        kernels = multiply_out(terms, reach if x == 2 else lines[2].frequencies).swapaxes(2, 1 + x)
        phases = np.exp(1j * np.outer(self.shear.angles[part], np.arange(reach)))
        # With a factor of i where a kernel is odd, the negative lags are the conjugates.
        turns = np.array([1j if kernel[x] == 1 else 1 for kernel in plain.kernels])
        wrapped = _wrapped(kernels * (turns[:, None, None] * phases)[..., None], lines[x])
        wrapped[:, :, 0] += plain.own
        spectra = scipy.fft.hfft(wrapped.swapaxes(2, 1 + x), lines[x].total, axis=1 + x)
        return np.ascontiguousarray(spectra)

    def _alias_terms(self, kernel: Derivatives, strips: AxisFFT) -> tuple[Floats, Floats]:
        """Return what the twist misses, as [narrow Gaussian, term, frequency] along y and along x.

        Side by side, the strips are a narrower box with the same displacement. Each of its images
        gives two real terms, which include the image on the other side.
        """
        plain, layout, x = self._plain, self._plain.layout, self._x
        rates, cells = plain.rates[self._is_narrow], layout.lines[0].cells
        images = np.arange(1, 2 + (self._width - 1) // strips.cells)[:, None]
        shifts = np.vstack([[0], images]) * self._offset
        lags = layout.widths[0] * np.arange(cells) - shifts
        exact = scipy.fft.rfft(plain.integrals(0, kernel[0], lags, rates, layout.periods[0]))
        along_y = exact[:, 1:] - exact[:, :1] * np.exp(-1j * self._waves * shifts[1:])
        # The two transforms along x differ in their gains.
        scale = 2 * layout.lines[x].total / strips.total * 1j ** (kernel[0] % 2 + kernel[x] % 2)
        along_y *= scale * plain.weights[self._is_narrow, None, None]
        steps = np.arange(1 - strips.cells, strips.cells)
        distances = steps - images * strips.cells
        integrals = self._free_integrals(kernel[x], layout.widths[x] * distances, rates)
        along_x = np.zeros((len(rates), len(images), strips.total))
        along_x[..., steps] = integrals * (distances >= -self._width)
        spectra = scipy.fft.fft(along_x)
        return np.hstack([along_y.real, -along_y.imag]), np.hstack([spectra.real, spectra.imag])

    def _strip_spectra(self, part: slice) -> Floats:
        plain, z, terms = self._plain, self._z, []
        for kernel, (along_y, along_x) in zip(plain.kernels, self._strip_terms, strict=True):
            along_z = np.repeat(plain.factors[z, kernel[z]][self._is_narrow], along_x.shape[1], 0)
            y, x = (factor.reshape(len(along_z), -1) for factor in (along_y[..., part], along_x))
            terms.append(self._in_order(y, x, along_z))
        return multiply_out(terms, self._strip_lines[2].frequencies)

    def _free_integrals(self, derivatives: int, lags: Floats, rates: Floats) -> Floats:
        """Return the factors along x of one image, on the scale of those that sum all images."""
        integrals = self._plain.integrals(self._x, derivatives, lags, rates, 0)
        return (integrals.T * rates * self._plain.layout.periods[self._x] / math.sqrt(math.pi)).T

    def _in_order(self, along_y: Floats, along_x: Floats, along_z: Floats) -> list[Floats]:
        return [along_y, along_x, along_z] if self._x == 1 else [along_y, along_z, along_x]


def _octaves(part: slice) -> Iterator[slice]:
    """Cut some frequencies into runs whose reach is alike. Zero is a run by itself."""
    start = part.start
    while start < part.stop:
        stop = min(max(2 * start, 1), part.stop)
        yield slice(start, stop)
        start = stop


def _wrapped(kernels: np.ndarray, line: AxisFFT) -> np.ndarray:
    """Sum Hermitian kernels over a line's period, and return them at its `lags`.

    They are given from lag 0 up, as [kernel, plane, lag, column].
    """
    cells, (*first, reach, columns) = line.cells, kernels.shape
    kernels[:, :, 0] /= 2
    if reach > cells:
        whole = reach // cells * cells
        rest = kernels[:, :, whole:]
        kernels = kernels[:, :, :whole].reshape(*first, -1, cells, columns).sum(axis=2)
        kernels[:, :, : reach - whole] += rest
        reach = cells
    wrapped, used = np.zeros((*first, line.lags, columns), complex), min(line.lags, cells)
    wrapped[:, :, : min(reach, used)] = kernels[:, :, :used]
    wrapped[:, :, 0] += kernels[:, :, 0].conj()
    if (start := cells - reach + 1) < used:
        wrapped[:, :, start:used] += kernels[:, :, reach - 1 : cells - used : -1].conj()
    return wrapped
