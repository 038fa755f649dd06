"""Keep huge and tiny densities from overflowing or underflowing on their way through an engine."""

import math
from collections.abc import Callable

import numpy as np

from .._typing import Floats
from ..runtime.communicator import Communicator
from .tightening import largest_size

# Densities within this factor of 1 fit in a double with any powers of the lengths allowed.
_ORDINARY = 1e40
# A result must stay within these powers of two, to keep its digits and leave room for G.
_LEAST_EXPONENT, _MOST_EXPONENT = -970, 1000


def at_ordinary_size(
    solve: Callable[[np.ndarray], Floats], density: np.ndarray, owners: Communicator
) -> Floats:
    """Apply a linear `solve`, to a density that is scaled by a power of two if it is extreme.

    Parameters
    ----------
    solve : callable
        Takes a density, and returns a new array.
    density : array
        This rank's part.
    owners : Communicator
        The ranks among which the density is divided.

    Raises
    ------
    ValueError
        If the result itself does not fit in a double.
    """
    density, exponent = of_ordinary_size(density, owners)
    result = solve(density)
    if not exponent:
        return result
    largest = max(owners.gather(largest_size(result)))
    reached = math.frexp(largest)[1] + exponent
    if largest and not _LEAST_EXPONENT < reached < _MOST_EXPONENT:
        raise ValueError(
            f"The field would be of the order of 1e{reached * math.log10(2):+.0f} with G = 1, "
            "which is beyond the range of a double. Give the density and the lengths in units "
            "that bring them nearer to 1."
        )
    return np.ldexp(result, exponent, out=result)


def of_ordinary_size(density: np.ndarray, owners: Communicator) -> tuple[np.ndarray, int]:
    """Return a density over the power of two that an extreme one needs, and that exponent."""
    size = max(owners.gather(_rough_size(density)))
    if size == 0 or 1 / _ORDINARY < size < _ORDINARY:
        return density, 0
    exponent = int(np.frexp(size)[1])
    return np.ldexp(density, -exponent, dtype=np.result_type(density, float)).astype(
        float
    ), exponent


def scale_in_place(result: Floats, factor: float) -> Floats:
    """Multiply a result by G and its units, or raise a ValueError if a double cannot hold it."""
    try:
        with np.errstate(over="raise", under="raise", invalid="raise"):
            result *= factor
        fits = 0 < abs(factor) < math.inf
    except FloatingPointError:
        fits = 2.0**_LEAST_EXPONENT < largest_size(result) < math.inf
    if not fits:
        raise ValueError(
            f"With G and the units, which multiply it by {factor:.0e}, the field is beyond the "
            "range of a double. Use units that bring it nearer to 1."
        )
    return result


def _rough_size(density: np.ndarray) -> float:
    """Return at least the largest |density|, and if that is extreme, exactly it."""
    if density.dtype == np.float64 and density.flags.c_contiguous:
        # This takes one pass, where the least and the greatest take two. A dot product would wake
        # the BLAS's threads, which then spin on the cores that the solve needs.
        flat = density.reshape(-1)
        with np.errstate(all="ignore"):
            norm = math.sqrt(np.einsum("i,i", flat, flat))
        if 1 / _ORDINARY < norm < _ORDINARY:
            return norm
    return largest_size(density)
