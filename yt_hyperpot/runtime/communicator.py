"""The processes that work on one solve. Outside MPI that is this process alone."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Messages = Sequence[tuple[int, np.ndarray]]
"""Pairs of a rank and the contiguous array that is sent to it, or received from it."""


class Communicator:
    """A communicator of this one process, and the base of `mpi.MpiCommunicator`.

    All ranks must make the same calls in the same order, within `together`.
    """

    rank, size = 0, 1
    on_node = 1
    """How many of the ranks share this one's memory."""

    @property
    def is_reachable(self) -> bool:
        """Whether the other ranks can be reached: not from a forked child, nor after MPI's end."""
        return True

    def alone(self) -> "Communicator":
        """Return a communicator of this process alone, which still shares its node's memory."""
        own = Communicator()
        own.on_node = self.on_node
        return own

    @contextmanager
    def together(self) -> Iterator[None]:
        """Open a block in which an error on any rank is raised on all of them."""
        yield

    def attempt(self, call: Callable[[], Item], refusal: type[Exception]) -> Item | Exception:
        """Return a call's result, or on all ranks the error if any of them raises `refusal`."""
        # An earlier error must not be taken for a refusal: its rank has gone.
        self.gather(None)
        try:
            with self.together():
                return call()
        except refusal as error:
            return error

    def gather(self, item: Item) -> list[Item]:
        """Return every rank's item, in the order of the ranks."""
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
        """Return the sum of a number, or of an array, over the ranks."""
        return sum(self.gather(number))

    def joined(self, values: np.ndarray) -> np.ndarray:
        """Return all the ranks' arrays, end to end along their last axis."""
        return values if self.size == 1 else np.concatenate(self.gather(values), axis=-1)

    def have_same(self, *arrays: np.ndarray) -> bool:
        """Return whether every rank has these very values."""
        if self.size == 1:
            return True
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return len(set(self.gather(digest.digest()))) == 1

    def all(self, holds: object) -> bool:
        """Return whether a condition holds on every rank."""
        return all(self.gather(bool(holds)))

    def shares(self, count: int, unit: int = 1) -> list[slice]:
        """Return each rank's slice of `range(count)`, cut at multiples of `unit`."""
        units = -(-count // unit)
        bounds = [min(-(-units * rank // self.size) * unit, count) for rank in range(self.size + 1)]
        return list(map(slice, bounds[:-1], bounds[1:]))

    def _lengths_from(self, lengths: list[int]) -> list[int]:
        """Return the length that each rank will send here, given those that this one sends."""
        return lengths


SERIAL = Communicator()
