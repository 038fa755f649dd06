"""Points that were meant to be at an unsoftened mass, but that a change of units has moved.

A point that only rounding parts from such a mass is taken to be at it. One that is hardly farther
gets a warning.
"""

from functools import cached_property

import numpy as np
import scipy  # its spatial is large, and loads on first use

from ..._typing import Floats
from ...core.quantities import Quantity
from ...runtime.warnings import warn

# As fractions of a point's coordinates. A change of units or of geometry rounds by the first.
SAME_PLACE = 8 * float(np.finfo(float).eps)
# unyt's parsec and astropy's differ by 1.7e-10.
SUSPICIOUS = 1e-9


class SharpMasses:
    """Those of some masses that are not softened."""

    def __init__(self, positions: Floats, masses: Floats, softenings: Floats) -> None:
        self._positions, self._is_sharp = positions, (softenings == 0) & (masses != 0)
        self._lightest = np.abs(masses).min(where=self._is_sharp, initial=np.inf)

    def moved_onto(self, points: Floats, values: Floats, quantity: Quantity) -> Floats | None:
        """Return the points with their near misses mended, or None if there are none.

        `values` are the field at the points as they are.
        """
        if self._lightest == np.inf:
            return None
        # Only a huge value can come from so near a mass, which spares most calls the search.
        sizes, largest = np.abs(points).max(axis=1), np.abs(np.atleast_2d(values)).max(axis=0)
        with np.errstate(over="ignore"):
            implied = largest * (SUSPICIOUS * sizes) ** (1 + quantity.derivatives)
        suspects = np.flatnonzero(implied > 0.1 * self._lightest)
        if not suspects.size:
            return None
        distances, nearest = self._index.query(points[suspects])
        is_moved = (distances > 0) & (distances <= SAME_PLACE * sizes[suspects])
        is_near = (distances > 0) & ~is_moved & (distances < SUSPICIOUS * sizes[suspects])
        if is_near.any():
            warn_of(int(is_near.sum()))
        if not is_moved.any():
            return None
        points = points.copy()
        points[suspects[is_moved]] = self._index.data[nearest[is_moved]]
        return points

    @cached_property
    def _index(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self._positions[self._is_sharp])


def warn_of(count: int) -> None:
    """Warn of so many points that are suspiciously near an unsoftened mass."""
    warn(
        f"{count:,} of the points lie very near an unsoftened mass, by under {SUSPICIOUS:g} of "
        "their coordinates, and so get a huge field from it. If they are meant to be at that "
        "mass, give them in the units of its position, or soften it."
    )
