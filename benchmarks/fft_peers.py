"""Convolutions by other FFT libraries, on a unit cube of uniform cells.

Each treats a cell as a point mass, and adds the cell's own term. A set-up makes the kernel's
spectrum and the work arrays, and returns the solve.
"""

import numpy as np
import scipy.fft

from .cases import CUBE_CENTRE, Solve


def _open_spectrum(size: int, threads: int) -> np.ndarray:
    """The kernel on twice the cube. It is even, so its spectrum is real."""
    lag = np.arange(size + 1.0) ** 2
    kernel = lag[:, None, None] + lag[:, None] + lag
    kernel[0, 0, 0] = CUBE_CENTRE**-2
    octant = scipy.fft.dctn(-1 / size**2 / np.sqrt(kernel), type=1, workers=threads)
    folded = np.minimum(np.arange(2 * size), np.arange(2 * size, 0, -1))
    return octant[np.ix_(folded, folded)]


def padded_scipy(size: int, threads: int) -> Solve:
    """What users write by hand: one transform of the cube, padded with zeros."""
    spectrum, padded = _open_spectrum(size, threads), (2 * size,) * 3

    def potential(density: np.ndarray) -> np.ndarray:
        product = scipy.fft.rfftn(density, padded, workers=threads)
        product *= spectrum
        result = scipy.fft.irfftn(product, padded, workers=threads, overwrite_x=True)
        return result[:size, :size, :size].copy()

    return potential


def ducc_by_axes(size: int, threads: int) -> Solve:
    """Transform axis by axis, and skip the lines that hold only padding."""
    from ducc0.fft import c2c, c2r, r2c
    from ducc0.misc import empty_noncritical

    spectrum = _open_spectrum(size, threads) / (2 * size) ** 3
    lines, back = np.zeros((2, size, size, 2 * size))
    modes = empty_noncritical(spectrum.shape, np.complex128)
    half, quarter = modes[:size], modes[:size, :size]

    def potential(density: np.ndarray) -> np.ndarray:
        lines[..., :size] = density
        half[:, size:], modes[size:] = 0, 0
        r2c(lines, [2], out=quarter, nthreads=threads)
        c2c(half, [1], out=half, nthreads=threads)
        c2c(modes, [0], out=modes, nthreads=threads)
        np.multiply(modes, spectrum, out=modes)
        c2c(modes, [0], forward=False, out=modes, nthreads=threads)
        c2c(half, [1], forward=False, out=half, nthreads=threads)
        c2r(quarter, [2], 2 * size, forward=False, out=back, nthreads=threads)
        return back[..., :size].copy()

    return potential


def ducc_by_planes(size: int, threads: int) -> Solve:
    """The same transforms a plane at a time, so that each plane stays in the cache."""
    from ducc0.fft import c2c, c2r, r2c
    from ducc0.misc import empty_noncritical

    spectrum = _open_spectrum(size, threads) / (2 * size) ** 3
    lines, back = np.zeros((2, size, 2 * size))
    modes = empty_noncritical((size, 2 * size, size + 1), np.complex128)
    padded = empty_noncritical((2 * size, size + 1), np.complex128)

    def potential(density: np.ndarray) -> np.ndarray:
        result = np.empty_like(density)
        for values, plane in zip(density, modes, strict=True):
            lines[:, :size], plane[size:] = values, 0
            r2c(lines, [1], out=plane[:size], nthreads=threads)
            c2c(plane, [0], out=plane, nthreads=threads)
        # The spectrum is symmetric in its first two axes.
        for plane, kernel in zip(modes.swapaxes(0, 1), spectrum, strict=True):
            padded[:size], padded[size:] = plane, 0
            c2c(padded, [0], out=padded, nthreads=threads)
            np.multiply(padded, kernel, out=padded)
            plane[:] = c2c(padded, [0], forward=False, out=padded, nthreads=threads)[:size]
        for values, plane in zip(result, modes, strict=True):
            c2c(plane, [0], forward=False, out=plane, nthreads=threads)
            c2r(plane[:size], [1], 2 * size, forward=False, out=back, nthreads=threads)
            values[:] = back[:, :size]
        return result

    return potential


def ducc_periodic(size: int, threads: int) -> Solve:
    """One transform each way, with the Green's function −4π/k² of a smooth density."""
    from ducc0.fft import c2r, r2c
    from ducc0.misc import empty_noncritical

    squares = (2 * np.pi * np.fft.fftfreq(size, 1 / size)) ** 2
    squares = squares[:, None, None] + squares[:, None] + squares[: size // 2 + 1]
    squares[0, 0, 0] = np.inf
    spectrum = -4 * np.pi / size**3 / squares
    modes = empty_noncritical(spectrum.shape, np.complex128)

    def potential(density: np.ndarray) -> np.ndarray:
        r2c(density, out=modes, nthreads=threads)
        np.multiply(modes, spectrum, out=modes)
        return c2r(modes, None, size, False, nthreads=threads, allow_overwriting_input=True)

    return potential
