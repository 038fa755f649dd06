"""Points that were meant to be at an unsoftened mass, but that a change of units has moved."""

import numpy as np
import scipy  # its spatial is large, and loads on first use

from ..._typing import Floats
from ...core.quantities import Quantity
from ...runtime.warnings import warn
from .mass_tree import MassTree

# As fractions of a point's coordinates. A change of units or of geometry rounds by the first.
_SAME_PLACE = 8 * np.finfo(float).eps
# unyt's parsec and astropy's differ by 1.7e-10.
_SUSPICIOUS = 1e-9


def field_at_points(
    tree: MassTree,
    masses: tuple[Floats, Floats, Floats],
    points: Floats,
    quantity: Quantity,
    softenings: Floats | None = None,
) -> Floats:
    """Return `tree.at`, for points that a user may have derived from the masses' own positions.

    `masses` are the tree's positions, masses and softenings. A point that only rounding parts from
    an unsoftened mass is taken to be at it. One that is hardly farther gets a warning.
    """
    values = tree.at(points, quantity, softenings)
    positions, weights, radii = masses
    is_sharp = (radii == 0) & (weights != 0)
    if not is_sharp.any():
        return values
    # Only a huge value can come from so near a mass, which spares most calls the search.
    sizes, largest = np.abs(points).max(axis=1), np.abs(np.atleast_2d(values)).max(axis=0)
    with np.errstate(over="ignore"):
        implied = largest * (_SUSPICIOUS * sizes) ** (1 + quantity.derivatives)
    suspects = np.flatnonzero(implied > 0.1 * np.abs(weights[is_sharp]).min())
    if not suspects.size:
        return values
    sharp = scipy.spatial.KDTree(positions[is_sharp])
    distances, nearest = sharp.query(points[suspects])
    is_moved = (distances > 0) & (distances <= _SAME_PLACE * sizes[suspects])
    if is_moved.any():
        points = points.copy()
        points[suspects[is_moved]] = sharp.data[nearest[is_moved]]
        # The tolerance may be relative to the largest value, so all points are summed again.
        values = tree.at(points, quantity, softenings)
    is_near = (distances > 0) & ~is_moved & (distances < _SUSPICIOUS * sizes[suspects])
    if count := np.count_nonzero(is_near):
        warn(
            f"{count:,} of the points lie very near an unsoftened mass, by under "
            f"{_SUSPICIOUS:g} of their coordinates, and so get a huge field from it. If they are "
            "meant to be at that mass, give them in the units of its position, or soften it."
        )
    return values
