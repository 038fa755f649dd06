"""The integrals of a tree's near pairs of rings, kept for further densities."""

import threading

import numpy as np

from ...._typing import Floats, Ints
from ....runtime.memory import available_bytes
from .clusters import Clusters

_MOST_BYTES = 2**30


class KeptKernels:
    """Each near cell's integrals at the targets of a leaf, from the first time that it has mass.

    The first `waits` sums keep none, nor does any if they do not fit. The results are the same.
    """

    def __init__(
        self, near: Ints, targets: Clusters, sources: Clusters, components: int, waits: int
    ) -> None:
        sizes = targets.counts[near[:, 0]].astype(np.int64) * sources.counts[near[:, 1]]
        self._size, self._waits = components * int(sizes.sum()), waits
        starts = components * (np.cumsum(sizes) - sizes) * (8 * self._size <= _MOST_BYTES)
        self.pairs: Ints = np.column_stack([near, starts]).astype(np.intc)
        """The near pairs, each with the place where its integrals start."""
        self.is_known = np.zeros(len(sources.order), np.uint8)
        """Whether each sorted cell's integrals are among the `values`."""
        self._values: Floats | None = None
        self._lock = threading.Lock()

    def values(self, sharers: int) -> Floats | None:
        """Return the integrals for one sum to read and fill, or None if it is to keep none."""
        with self._lock:
            if self._waits:
                self._waits -= 1
            elif self._values is None:
                room = min(_MOST_BYTES, available_bytes(sharers) / 4)
                self._values = np.empty(self._size) if 8 * self._size <= room else None
            return self._values
