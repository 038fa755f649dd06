"""What a thick sheet does to each Gaussian of the kernel."""

import numpy as np

from ..._typing import Floats


def vertical_means(
    rates: Floats,
    variance: Floats | float,
    height: Floats | float = 0.0,
    softening: Floats | float = 0.0,
    derivatives: int = 0,
) -> Floats:
    """Average exp(−t²(ζ² + ε²)) over a normal distribution of heights ζ. The arguments broadcast.

    With the mean z, the variance s² and τ² = t²/(1 + 2t²s²), that is exp(−τ²(z² + ε²)) τ/t, if s
    or the squared `softening` ε² is zero. It is differentiated by z up to twice.
    """
    shrink = 1 / (1 + 2 * rates**2 * variance)
    narrowness = rates**2 * shrink
    means = np.sqrt(shrink) * np.exp(-narrowness * (height**2 + softening))
    if derivatives == 0:
        return means
    slope = -2 * narrowness * height
    return means * (slope if derivatives == 1 else slope**2 - 2 * narrowness)
