"""Share weighted places among ranks, in compact parts."""

import numpy as np

from .._typing import Floats, Ints


def bisect(places: Floats, weights: Floats, ranks: int) -> Ints:
    """Give each row of `places` a rank, by recursive bisection (Berger & Bokhari 1987)."""
    owners = np.zeros(len(weights), int)
    if ranks == 1 or len(weights) <= 1:
        return owners
    offsets = places - np.average(places, axis=0, weights=weights)
    # The other axes break ties, so that a cut through a plane of places is a line.
    order = np.lexsort(places.T[np.argsort(weights @ offsets**2, kind="stable")])
    half, middles = ranks // 2, np.cumsum(weights[order]) - weights[order] / 2
    lower, upper = np.split(order, [np.searchsorted(middles, weights.sum() * half / ranks)])
    owners[lower] = bisect(places[lower], weights[lower], half)
    owners[upper] = half + bisect(places[upper], weights[upper], ranks - half)
    return owners
