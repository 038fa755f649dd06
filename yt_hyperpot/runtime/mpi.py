"""A communicator of MPI ranks, and arrays that any of them reads without the others' help.

It needs mpi4py, and so is imported only once MPI is in use.
"""

import atexit
import gc
import logging
import os
import pickle
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeAlias

import numpy as np
from mpi4py import MPI

from .._typing import Floats
from .communicator import Communicator, Item, Messages
from .memory import populate, require_memory
from .threads import slices

# Before MPI 4, counts are 32-bit.
_BYTES_PER_MESSAGE = 2**30
# MPICH has 2048 contexts for windows and communicators, and crashes when they run out.
_MOST_WINDOWS = 1900
# Open MPI 3 and 4 refuse windows without RDMA under MPI_THREAD_MULTIPLE, which is mpi4py's default.
# See https://github.com/open-mpi/ompi/pull/5200.
_NO_WINDOWS = (
    "This MPI cannot make a window between the ranks, so each keeps a copy of the whole result. "
    "With Open MPI 3 or 4 on a network without RDMA, the environment variable "
    "MPI4PY_RC_THREAD_LEVEL=serialized on all ranks allows windows, and saves that memory."
)


def is_running() -> bool:
    """Return whether this process may call MPI: not in a forked child, nor after MPI's end."""
    return os.getpid() == _PROCESS and not _HAS_ENDED.is_set()


def ranks_within(inner: MPI.Comm, outer: MPI.Comm) -> tuple[int, ...]:
    """Return the ranks that one communicator's processes have in another, if it has them all."""
    groups = inner.Get_group(), outer.Get_group()
    # mpi4py 3 has this as a class method.
    ranks = tuple(MPI.Group.Translate_ranks(groups[0], range(inner.size), groups[1]))
    for group in groups:
        group.Free()
    return () if MPI.UNDEFINED in ranks else ranks


class MpiCommunicator(Communicator):
    """A communicator of MPI ranks, on which an error stops all of them instead of hanging them.

    Each collective call begins by asking whether a rank has failed since the last one. A rank that
    has failed answers that question at the end of `together`, so none waits for it.
    """

    def __init__(self, communicator: MPI.Intracomm) -> None:
        self.mpi_comm = communicator.Dup()
        self.rank, self.size = communicator.rank, communicator.size
        node = self.mpi_comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_node = node.size
        node.Free()
        self.bytes_sent = 0
        """The bytes that `swap` has sent to other ranks, for the benchmarks."""
        self._all_have_failed = False
        self._has_windows = True

    @classmethod
    def of(cls, communicator: MPI.Intracomm) -> "MpiCommunicator":
        """Return the communicator of these ranks. It is kept, as yt frees its own after a loop."""
        if not isinstance(communicator, MPI.Intracomm):
            raise TypeError(f"comm must be one such as MPI.COMM_WORLD, not {communicator!r}.")
        ranks = ranks_within(communicator, MPI.COMM_WORLD)
        if ranks not in _COMMUNICATORS:
            _COMMUNICATORS[ranks] = cls(communicator)
        return _COMMUNICATORS[ranks]

    @property
    def is_reachable(self) -> bool:
        return is_running()

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
            self._check()
        except Exception as error:
            if not self._all_have_failed:
                self._check(error)
            raise
        finally:
            self._all_have_failed = False

    def gather(self, item: Item) -> list[Item]:
        # mpi4py's own allgather sends all the pickles as one message, however long.
        own = np.frombuffer(pickle.dumps(item, pickle.HIGHEST_PROTOCOL), np.uint8)
        lengths = np.zeros(self.size, np.int64)
        self._check()
        self.mpi_comm.Allgather(np.array(len(own), np.int64), lengths)
        if lengths.sum() <= _BYTES_PER_MESSAGE:
            joined = np.empty(lengths.sum(), np.uint8)
            self.mpi_comm.Allgatherv(own, (joined, lengths.tolist()))
            ends = np.cumsum(lengths).tolist()
            pickles = list(map(joined.__getitem__, map(slice, [0, *ends], ends)))
        else:
            pickles = [
                own if rank == self.rank else np.empty(length, np.uint8)
                for rank, length in enumerate(lengths)
            ]
            self.broadcast(pickles)
        return [pickle.loads(one.data) for one in pickles]

    def broadcast(self, parts: Sequence[np.ndarray]) -> None:
        """Fill each rank's contiguous array, on all the others, with the values that it has."""
        self._check()
        for rank, array in enumerate(parts):
            flat = array.reshape(-1).view(np.uint8)
            for part in slices(len(flat), _BYTES_PER_MESSAGE):
                self.mpi_comm.Bcast(flat[part], rank)

    def window(self, count: int) -> MPI.Win | None:
        """Return a window of `count` doubles on this rank, or None on all if MPI has none."""
        if not self._has_windows:
            return None
        hints, window = MPI.Info.Create(), None
        hints.Set("alloc_shared_noncontig", "true")
        self._check()
        try:
            window = MPI.Win.Allocate(8 * max(count, 1), 8, hints, self.mpi_comm)
        except MPI.Exception as error:
            if error.Get_error_class() != MPI.ERR_WIN:
                raise
        finally:
            hints.Free()
        self._has_windows = self.all(window is not None)
        if not self._has_windows and self.rank == 0:
            logging.getLogger("yt").warning(_NO_WINDOWS)
        return window if self._has_windows else None

    def sum(self, values: np.ndarray) -> np.ndarray:
        flat = np.frombuffer(values.data, values.dtype) if values.size else values.ravel()
        self._check()
        for part in slices(len(flat), _BYTES_PER_MESSAGE // 16):
            operation = MPI.LOR if values.dtype == bool else MPI.SUM
            self.mpi_comm.Allreduce(MPI.IN_PLACE, flat[part], operation)
        return values

    def swap(self, sends: Messages, receives: Messages) -> None:
        super().swap(sends, receives)
        outgoing, incoming = (list(self._in_bytes(side)) for side in (sends, receives))
        self.bytes_sent += sum(len(part) for _, part in outgoing)
        self._check()
        requests = [self.mpi_comm.Irecv(part, rank) for rank, part in incoming]
        requests += [self.mpi_comm.Isend(part, rank) for rank, part in outgoing]
        MPI.Request.Waitall(requests)

    def _lengths_from(self, lengths: list[int]) -> list[int]:
        self._check()
        return self.mpi_comm.alltoall(lengths)

    def _in_bytes(self, messages: Messages) -> Iterator[tuple[int, np.ndarray]]:
        for rank, array in messages:
            if rank != self.rank and array.size:
                flat = np.frombuffer(array.data, np.uint8)
                yield from ((rank, flat[part]) for part in slices(len(flat), _BYTES_PER_MESSAGE))

    def _check(self, error: Exception | None = None) -> None:
        """Raise the first failed rank's error here, unless this rank has its own to raise."""
        first = np.array(self.size if error is None else self.rank)
        self.mpi_comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
        if first == self.size:
            return
        self._all_have_failed = True
        forms = self.mpi_comm.bcast(None if error is None else _forms_of(error), int(first))
        if error is None:
            raise _revived(int(first), *forms)


def _forms_of(error: Exception) -> tuple[bytes, type[Exception], str]:
    """Return an error's pickle and, as not all errors survive that, its built-in class and text."""
    pickled, kinds = b"", type(error).__mro__
    with suppress(Exception):
        pickled = pickle.dumps(error)
    kind = next(k for k in kinds if k.__module__ == "builtins" and issubclass(k, Exception))
    return pickled, kind, str(error)


def _revived(rank: int, pickled: bytes, kind: type[Exception], text: str) -> Exception:
    """Return another rank's error, rebuilt from its `_forms_of` as faithfully as possible."""
    error: Exception = RuntimeError(text)
    with suppress(Exception):
        error = kind(text)
    with suppress(Exception):
        if str(same := pickle.loads(pickled)) == text:
            error = same
    error.add_note(f"It was raised on rank {rank}.")
    return error


class SharedArray:
    """An array of doubles of which each rank holds a part, and can read any other's.

    Freeing is collective, while ranks drop their datasets at different times. So the memory goes
    at the ranks' next `free_dropped` after all have dropped it, or else at exit.
    Where MPI has no windows, each rank holds a copy of all the parts instead.
    """

    def __init__(self, comm: Communicator, count: int) -> None:
        assert isinstance(comm, MpiCommunicator)
        require_memory(8 * count, f"A share of {count:,} values", comm.on_node)
        if len(_WINDOWS) >= _MOST_WINDOWS:
            raise RuntimeError(
                f"{len(_WINDOWS)} results that ranks solved together are still in use, and MPI "
                "allows few more. Drop the datasets that you have finished with."
            )
        self._comm, self._window = comm, comm.window(count)
        self.own: Floats
        if self._window is None:
            counts = comm.gather(count)
            what = f"{_NO_WINDOWS} A copy of {sum(counts):,} values"
            require_memory(8 * sum(counts), what, comm.on_node)
            self._copies = list(map(np.empty, counts))
            self.own = self._copies[comm.rank]
            return
        self._window.Lock_all(MPI.MODE_NOCHECK)
        _WINDOWS.append((comm, self._window, weakref.ref(self)))
        self.own = np.frombuffer(self._window.tomemory(), float, count)
        populate(self.own)

    def publish(self) -> None:
        """Let the others read what all ranks have written so far."""
        if self._window is None:
            self._comm.broadcast(self._copies)
            return
        self._window.Sync()
        self._comm.gather(None)
        self._window.Sync()

    def read(self, rank: int, start: int, count: int) -> Floats:
        """Return some of one rank's values, without its help. Do not keep or write to them."""
        if rank == self._comm.rank:
            return self.own[start : start + count]
        if self._window is None:
            return self._copies[rank][start : start + count]
        values = np.empty(count)
        with _ONE_READER:
            for part in slices(count, _BYTES_PER_MESSAGE // 8):
                target = start + part.start, part.stop - part.start, MPI.DOUBLE
                self._window.Get(values[part], rank, target)
            self._window.Flush(rank)
        return values

    @staticmethod
    def free_dropped(comm: Communicator) -> None:
        """Free the arrays that all ranks have dropped. All ranks must call it."""
        entries = [entry for entry in _WINDOWS if entry[0] is comm]
        if entries:
            # yt's datasets hold cycles. A collection takes longer than a small solve.
            if len(entries) > 20 or sum(len(window.tomemory()) for _, window, _ in entries) > 2**23:
                gc.collect()
            is_used = comm.sum(np.array([owner() is not None for _, _, owner in entries]))
            for number in np.flatnonzero(~is_used):
                _free(entries[number])


_OpenWindow: TypeAlias = tuple[Communicator, MPI.Win, weakref.ref[SharedArray]]
"""A window that is not yet freed, with its ranks and the array that uses it."""


def _free(entry: _OpenWindow) -> None:
    _WINDOWS[:] = [other for other in _WINDOWS if other is not entry]
    entry[1].Unlock_all()
    entry[1].Free()


def _free_all(*_: object) -> None:
    """Free every window. As that is collective, values stay readable until all ranks finish."""
    _HAS_ENDED.set()
    while _WINDOWS and os.getpid() == _PROCESS:
        _free(_WINDOWS[0])


_COMMUNICATORS: dict[tuple[int, ...], MpiCommunicator] = {}
_WINDOWS: list[_OpenWindow] = []
_ONE_READER, _HAS_ENDED, _PROCESS = threading.Lock(), threading.Event(), os.getpid()
# A script's own MPI.Finalize() deletes this attribute first. mpi4py's comes after Python has gone.
MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=_free_all), True)
atexit.register(_free_all)
