"""How well two potentials agree, every cell counting once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...runtime.communicator import SERIAL, Communicator
from ...runtime.threads import slices

_CELLS_AT_ONCE = 2**15


class Agreement(NamedTuple):
    """The differences between a code's own potential ("native") and the exact one ("ours")."""

    offset: float
    """The mean of native − ours."""
    rms: float
    """The RMS of native − ours − offset, over the RMS of ours."""
    max: float
    """The largest |native − ours − offset|, over the RMS of ours."""
    scale: float
    """The slope of native against ours, fitted with an intercept."""
    misfit: float
    """The scatter about that fit, over that of native. It measures a difference of shape alone."""
    spread: float
    """The standard deviation of native − ours. Unlike `rms`, it is blind to the zero of ours."""

    @classmethod
    def of(cls, native: Floats, ours: Floats, ranks: Communicator = SERIAL) -> "Agreement":
        """Return the differences between two potentials on the same cells, of all the ranks."""
        native, ours = native.ravel(), ours.ravel()
        parts = slices(len(ours), _CELLS_AT_ONCE)
        difference = sum(np.sum(native[part] - ours[part]) for part in parts)
        count, *totals = ranks.total(np.array([len(ours), difference, native.sum(), ours.sum()]))
        offset, their_mean, own_mean = np.divide(totals, count)

        def centred() -> Iterator[tuple[Floats, Floats, Floats]]:
            for part in parts:
                theirs, own = native[part], ours[part]
                yield theirs - their_mean, own - own_mean, theirs - own - offset

        sums, worst = np.zeros(4), 0.0
        for theirs, own, residual in centred():
            sums += [np.sum(row) for row in (theirs**2, own**2, theirs * own, residual**2)]
            worst = max(worst, np.abs(residual).max())
        their_variance, own_variance, covariance, of_residual = ranks.total(sums) / count
        size, spread = np.sqrt([own_variance + own_mean**2, of_residual])
        # A level of one cell, or a uniform potential, has no slope.
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = covariance / own_variance
            scatter = sum(np.sum((theirs - scale * own) ** 2) for theirs, own, _ in centred())
            misfit = np.sqrt(ranks.total(scatter) / count / their_variance)
            rms, most = spread / size, max(ranks.gather(worst)) / size
        return cls(*map(float, (offset, rms, most, scale, misfit, spread)))

    @property
    def shapes_match(self) -> bool:
        """Whether the two are alike enough for their scale to mean something."""
        return self.misfit < 0.15

    def scale_is_one(self, is_cosmological: bool) -> bool:
        """Return whether the slope is as near to 1 as the codes' own solvers bring it."""
        return abs(self.scale - 1) <= (0.08 if is_cosmological else 0.025)

    def is_good(self, is_cosmological: bool) -> bool:
        """Return whether the differences are within what the codes' own solvers leave."""
        return self.scale_is_one(is_cosmological) and self.rms <= (
            0.04 if is_cosmological else 0.015
        )
