"""Wide Gaussians summed over all the images of a shearing box, as a few products of x and y.

With periods Lx and Ly, and the image one period along x displaced by δ along y, Poisson's
summation turns the images of exp(−t²(x² + y²)), scaled to a mean of 1, into

    Σ exp(−k²/4t²) cos(kx x + ky y),      ky = 2πm/Ly,  kx = (2πn − ky δ)/Lx.

Each m > 0 gives two products, with cos(ky y) and with sin(ky y). A Gaussian much wider than Ly
keeps only m = 0, and so does not feel the shift.
"""

import math

import numpy as np

from ..._typing import Floats

# exp(−x²) is below 1e-18 from here on.
_NEGLIGIBLE = 6.5


class ShearedImages:
    """The terms of some Gaussians, each the product of a factor along x and one along y.

    Together a Gaussian's terms replace the product of its two periodic `interval_means`, so the
    weights are those of `summed_kernel` with both periods. It has up to 4 t Ly terms, each of about
    4 t Lx waves. A Gaussian much narrower than the box is better summed image by image.

    Parameters
    ----------
    rates : array
        Each Gaussian's t, which may be 0.
    periods : tuple of float
        Lx and Ly.
    offset : float
        δ, which is `Problem.shear_offset`.
    """

    def __init__(self, rates: Floats, periods: tuple[float, float], offset: float) -> None:
        counts = 2 * (_NEGLIGIBLE * rates * periods[1] / math.pi).astype(int) + 1
        gaussian = np.repeat(np.arange(len(rates)), counts)
        # Within a Gaussian the terms are m = 0, and then the sine and the cosine of each m.
        place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        modes = (place + 1) // 2
        turns = modes * offset / periods[1]
        turns -= np.rint(turns)
        # In a box that is narrow along x, even the least kx of most modes is too large.
        least = math.pi * np.hypot(turns / periods[0], modes / periods[1])
        is_kept = least <= _NEGLIGIBLE * rates[gaussian]
        modes, turns, self._is_sine = modes[is_kept], turns[is_kept], place[is_kept] % 2 == 1
        self.gaussian = gaussian[is_kept]
        """The Gaussian that each term belongs to."""
        self._along_y = math.tau * modes[:, None] / periods[1]
        most = math.ceil(_NEGLIGIBLE * rates.max() * periods[0] / math.pi)
        self._along_x = math.tau * (np.arange(-most, most + 1) - turns[:, None]) / periods[0]
        # A rate of 0 leaves the mean alone.
        widths = 0.5 / np.maximum(rates[self.gaussian, None], 1e-3 / max(periods))
        self._sizes_x = np.exp(-((self._along_x * widths) ** 2))
        signs = np.where(self._is_sine, -2, np.where(modes > 0, 2, 1))
        self._sizes_y = signs[:, None] * np.exp(-((self._along_y * widths) ** 2))

    def along_x(self, offsets: Floats, halves: Floats | float = 0, derivatives: int = 0) -> Floats:
        """Average each term's factor over sources at `offsets ± halves`, along a new first axis.

        Offsets run from the target to the source, and `derivatives` are taken as the target moves.
        """
        return self._waves(self._along_x, self._sizes_x, offsets, halves, derivatives)

    def along_y(self, offsets: Floats, halves: Floats | float = 0, derivatives: int = 0) -> Floats:
        """Return the other factor of each term, as `along_x` does."""
        return self._waves(self._along_y, self._sizes_y, offsets, halves, derivatives)

    def _waves(
        self,
        wavenumbers: Floats,
        sizes: Floats,
        offsets: Floats,
        halves: Floats | float,
        derivatives: int,
    ) -> Floats:
        offsets, halves = np.broadcast_arrays(offsets, halves)
        total = np.zeros((len(sizes), offsets.size))
        # A sine is a cosine a quarter of a turn behind, and each derivative adds another.
        phases = (-1j) ** (self._is_sine + derivatives)
        for k, size in zip(wavenumbers.T, sizes.T, strict=True):
            terms = np.flatnonzero(np.abs(size) > math.exp(-(_NEGLIGIBLE**2)))
            waves = np.exp(1j * np.outer(k[terms], offsets))
            means = np.sinc(np.outer(k[terms] / math.pi, halves))
            total[terms] += ((phases * size * k**derivatives)[terms, None] * waves).real * means
        return total.reshape(len(sizes), *offsets.shape)
