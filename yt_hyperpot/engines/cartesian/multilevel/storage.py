"""Where a rank keeps its blocks, and how it gets the masses that other ranks have in them."""

import numpy as np

from ...._typing import Bools, Floats, Ints
from ....runtime.communicator import Communicator

# Parcels stay small. A block is sent and received in one turn, so no mass is passed on twice.
_TURNS = 8


class Storage:
    """The place of each block in a rank's flat arrays of mass and potential.

    All ranks number all blocks alike, but each has room only for those that it needs. A block is a
    rank's own if the rank has cells in it, so several may own one. Own blocks come first in the
    arrays, and then the other sources.
    """

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._volumes = self._places = np.empty(0, np.int64)
        self._is_source = np.empty(0, bool)
        self.own_size = self.size = 0
        self._sent: list[Ints] = []
        self._received: list[Ints] = []

    @property
    def count(self) -> int:
        """How many blocks all ranks have."""
        return len(self._volumes)

    def add(self, volumes: Ints, is_own: Bools) -> Ints:
        """Number some more blocks. This must come before any `sources`."""
        numbers = len(self._volumes) + np.arange(len(volumes))
        self._volumes = np.append(self._volumes, volumes)
        self._places = np.append(self._places, np.full(len(volumes), -1))
        self._is_source = np.zeros(len(self._volumes), bool)
        self._allocate(numbers[is_own])
        self.own_size = self.size
        return numbers

    def places(self, numbers: Ints) -> Ints:
        """Return where this rank's own blocks start, and -1 for any other."""
        places = self._places[numbers]
        return np.where(places < self.own_size, places, -1)

    def sources(self, numbers: Ints) -> Ints:
        """Make room for blocks whose whole mass will be needed, and return where they start."""
        self._is_source[numbers] = True
        self._allocate(np.unique(numbers[self._places[numbers] < 0]))
        return self._places[numbers]

    def connect(self) -> None:
        """Once all sources are known, settle who sends which blocks to whom."""
        comm = self._comm
        wanted = comm.gather(np.flatnonzero(self._is_source).astype(np.intc))
        wanted[comm.rank] = wanted[comm.rank][:0]
        self._sent = [numbers[self.places(numbers) >= 0] for numbers in wanted]
        self._received = comm.deliver(self._sent)

    def complete(self, masses: Floats) -> None:
        """Add the other ranks' masses in all sources."""

        def blocks(numbers: Ints, turn: int) -> list[Floats]:
            numbers = numbers[numbers % _TURNS == turn]
            runs = zip(self._places[numbers].tolist(), self._volumes[numbers].tolist(), strict=True)
            return [masses[start : start + volume] for start, volume in runs]

        for turn in range(_TURNS):
            sent = [np.concatenate([masses[:0], *blocks(own, turn)]) for own in self._sent]
            for numbers, parcel in zip(self._received, self._comm.deliver(sent), strict=True):
                for block in blocks(numbers, turn):
                    block += parcel[: len(block)]
                    parcel = parcel[len(block) :]

    def _allocate(self, numbers: Ints) -> None:
        volumes = self._volumes[numbers]
        self._places[numbers] = self.size + np.cumsum(volumes) - volumes
        self.size += int(volumes.sum())
