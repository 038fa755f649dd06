"""The processes that work on one solve. Outside MPI that is this process alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Messages = Sequence[tuple[int, np.ndarray]]
"""Ranks, each with a contiguous array."""


class Communicator:
    """A communicator of this one process, and the base of `mpi.MpiCommunicator`.

    All ranks must make the same calls in the same order, within `together`.
    """

    rank, size = 0, 1
    on_node = 1
    """How many of the ranks share this one's memory."""

    @property
    def is_reachable(self) -> bool:
        """Not in a forked child, nor once MPI has been shut down."""
        return True

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error that any rank raises in this block is raised on all."""
        yield

    def gather(self, item: Item) -> list[Item]:
        """Every rank's item."""
        return [item]

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Add all the other ranks' values to a contiguous array, in place. Booleans are or-ed."""
        return values

    def swap(self, sends: Messages, receives: Messages) -> None:
        """Fill each receiving array with the one that its rank sends here, in their order."""
        own = ([array for rank, array in side if rank == self.rank] for side in (sends, receives))
        for sent, received in zip(*own, strict=True):
            received[...] = sent

    def deliver(self, parcels: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send a parcel to each rank, and get one from each. They differ only in length."""
        lengths = self._lengths_from([len(parcel) for parcel in parcels])
        received = [np.empty((n, *parcels[0].shape[1:]), parcels[0].dtype) for n in lengths]
        self.swap(list(enumerate(map(np.ascontiguousarray, parcels))), list(enumerate(received)))
        return received

    def total(self, number: Any) -> Any:
        return sum(self.gather(number))

    def all(self, holds: object) -> bool:
        return all(self.gather(bool(holds)))

    def shares(self, count: int, unit: int = 1) -> list[slice]:
        """Each rank's run of `range(count)`, in whole units."""
        units = -(-count // unit)
        bounds = [min(-(-units * rank // self.size) * unit, count) for rank in range(self.size + 1)]
        return list(map(slice, bounds[:-1], bounds[1:]))

    def _lengths_from(self, lengths: list[int]) -> list[int]:
        return lengths


SERIAL = Communicator()
