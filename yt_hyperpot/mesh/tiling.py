"""Whether boxes fill a domain, with no overlap and no gap.

For any function h, Π (h(high) − h(low)) over a box's axes adds up over boxes as a volume does. With
a hash for h, the sum modulo 2⁶⁴ tells a tiling from any other set of boxes, but for rare chance.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._compiled.common.cell_lists import sum_of_products
from .._typing import Ints
from ..runtime.communicator import Communicator
from .mesh import Mesh, maps


def boxes_tile(lows: Ints, highs: Ints, shape: Sequence[int]) -> bool:
    """Whether boxes tile an array of this shape. Their corners are rows of indices."""
    return int(_sides(lows, highs).prod(axis=1).sum()) == _checksum((0, n) for n in shape)


def fills_its_span(mesh: Mesh, comm: Communicator) -> bool:
    """Whether the cells of all MPI ranks together tile the mesh's domain."""
    sides = maps([_sides(axis.low, axis.high) for axis in mesh.axes], np.uint64)
    total = sum_of_products(mesh.intervals(), sides)
    return bool(comm.total(total) % 2**64 == _checksum(axis.span for axis in mesh.axes))


def _checksum(spans: Iterable[tuple[float, float]]) -> int:
    return math.prod(int(_sides([low], [high])[0]) for low, high in spans) % 2**64


def _sides(low: ArrayLike, high: ArrayLike) -> np.ndarray:
    # Adding zero turns −0 into 0.
    mixed = scrambled((np.array([low, high], float) + 0.0).view(np.uint64))
    return mixed[1] - mixed[0]


def scrambled(words: np.ndarray) -> np.ndarray:
    """Return a hash of each of some unsigned 64-bit integers."""
    for _ in range(3):
        words = (words ^ words >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return words
