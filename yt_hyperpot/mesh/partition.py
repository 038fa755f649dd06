"""Share places among ranks, in compact parts."""

from collections.abc import Callable

import numpy as np

from .._typing import Floats, Ints
from ..runtime.communicator import Communicator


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


def divide_points(
    comm: Communicator, positions: Floats, values_at: Callable[[Ints | slice], Floats]
) -> Floats:
    """Return the values at all of some Cartesian positions, of which each rank works out a slab.

    `values_at` takes the numbers of some positions, and has those along its result's last axis.
    """
    if comm.size == 1 or not len(positions):
        return values_at(slice(None))
    order = np.argsort(positions[:, np.ptp(positions, axis=0).argmax()], kind="stable")
    in_order = comm.joined(values_at(order[comm.shares(len(order))[comm.rank]]))
    values = np.empty_like(in_order)
    values[..., order] = in_order
    return values
