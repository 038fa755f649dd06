"""How well two potentials agree, every cell counting once."""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats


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
    def of(cls, native: Floats, ours: Floats) -> "Agreement":
        """Return the differences between two potentials on the same cells."""
        offset, size = float(np.mean(native - ours)), float(np.sqrt(np.mean(ours**2)))
        residual = native - ours - offset
        theirs, own = native - native.mean(), ours - ours.mean()
        # A level of one cell, or a uniform potential, has no slope.
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = float(np.sum(theirs * own) / np.sum(own**2))
            misfit = float(np.std(theirs - scale * own) / np.std(theirs))
            rms, worst = np.divide([np.std(residual), np.abs(residual).max()], size).tolist()
        return cls(offset, rms, worst, scale, misfit, float(np.std(residual)))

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
