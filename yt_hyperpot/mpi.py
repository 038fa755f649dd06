"""A team of MPI ranks, and arrays that any of them reads without the others' help.

It needs mpi4py, and so is imported only once MPI is in use.
"""

import atexit
import gc
import os
import pickle
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from mpi4py import MPI

from ._typing import Floats
from .memory import populate, require_memory
from .team import Item, Messages, Team
from .threads import slices

# Before MPI 4, counts are 32-bit.
_BYTES_PER_MESSAGE = 2**30
# MPICH has 2048 contexts for windows and communicators, and crashes when they run out.
_MOST_WINDOWS = 1900


class MpiTeam(Team):
    """Each collective call begins by asking whether a rank has failed since the last one.

    A rank that has failed answers that question at the end of `together`, so none waits for it.
    """

    def __init__(self, communicator: Any) -> None:
        self.communicator = communicator.Dup()
        self.rank, self.size = communicator.rank, communicator.size
        node = self.communicator.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_node = node.size
        node.Free()
        self.bytes_sent = 0
        """To other ranks by `swap`, for the benchmarks."""
        self._all_have_failed = False

    @classmethod
    def of(cls, communicator: Any) -> "MpiTeam":
        """One team for each set of ranks, since yt frees its communicators after every loop."""
        groups = communicator.Get_group(), MPI.COMM_WORLD.Get_group()
        ranks = tuple(groups[0].Translate_ranks(list(range(communicator.size)), groups[1]))
        for group in groups:
            group.Free()
        if ranks not in _TEAMS:
            _TEAMS[ranks] = cls(communicator)
        return _TEAMS[ranks]

    @property
    def is_reachable(self) -> bool:
        return os.getpid() == _PROCESS and not _HAS_ENDED.is_set()

    @contextmanager
    def together(self) -> Iterator[None]:
        self._all_have_failed = False
        try:
            yield
        except Exception as error:
            if not self._all_have_failed:
                self._check(error)
            raise
        self._check()

    def gather(self, item: Item) -> list[Item]:
        self._check()
        return self.communicator.allgather(item)

    def sum(self, values: np.ndarray) -> np.ndarray:
        flat = np.frombuffer(values.data, values.dtype)
        self._check()
        for part in slices(len(flat), _BYTES_PER_MESSAGE // 16):
            operation = MPI.LOR if values.dtype == bool else MPI.SUM
            self.communicator.Allreduce(MPI.IN_PLACE, flat[part], operation)
        return values

    def swap(self, sends: Messages, receives: Messages) -> None:
        super().swap(sends, receives)
        outgoing, incoming = (list(self._in_bytes(side)) for side in (sends, receives))
        self.bytes_sent += sum(len(part) for _, part in outgoing)
        self._check()
        requests = [self.communicator.Irecv(part, rank) for rank, part in incoming]
        requests += [self.communicator.Isend(part, rank) for rank, part in outgoing]
        MPI.Request.Waitall(requests)

    def _lengths_from(self, lengths: list[int]) -> list[int]:
        self._check()
        return self.communicator.alltoall(lengths)

    def _in_bytes(self, messages: Messages) -> Iterator[tuple[int, np.ndarray]]:
        for rank, array in messages:
            if rank != self.rank and array.size:
                flat = np.frombuffer(array.data, np.uint8)
                yield from ((rank, flat[part]) for part in slices(len(flat), _BYTES_PER_MESSAGE))

    def _check(self, error: Exception | None = None) -> None:
        """Raise the first failed rank's error here, unless this rank has its own to raise."""
        first = np.array(self.size if error is None else self.rank)
        self.communicator.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
        if first == self.size:
            return
        self._all_have_failed = True
        forms: Any = self.communicator.bcast(
            None if error is None else _forms_of(error), int(first)
        )
        if error is None:
            raise _revived(int(first), *forms)


def _forms_of(error: Exception) -> tuple[bytes, type[Exception], str]:
    """An error as it is and, as not all of them survive pickling, its built-in kind and text."""
    pickled, kinds = b"", type(error).__mro__
    with suppress(Exception):
        pickled = pickle.dumps(error)
    kind = next(k for k in kinds if k.__module__ == "builtins" and issubclass(k, Exception))
    return pickled, kind, str(error)


def _revived(rank: int, pickled: bytes, kind: type[Exception], text: str) -> Exception:
    error: Exception = RuntimeError(text)
    with suppress(Exception):
        error = kind(text)
    with suppress(Exception):
        if str(same := pickle.loads(pickled)) == text:
            error = same
    error.add_note(f"It was raised on rank {rank}.")
    return error


class SharedArray:
    """Doubles, of which each rank holds a part.

    Freeing is collective, while ranks drop their datasets at different times. So the memory goes
    at the team's next `free_dropped` after all have dropped it, or else at exit.
    """

    def __init__(self, team: Team, count: int) -> None:
        assert isinstance(team, MpiTeam)
        require_memory(8 * count, f"A share of {count:,} values", team.on_node)
        if len(_WINDOWS) >= _MOST_WINDOWS:
            raise RuntimeError(
                f"{len(_WINDOWS)} results that ranks solved together are still in use, and MPI "
                "allows few more. Drop the datasets that you have finished with."
            )
        hints = MPI.Info.Create({"alloc_shared_noncontig": "true"})
        team.gather(None)
        self._team = team
        self._window = MPI.Win.Allocate(8 * max(count, 1), 8, hints, team.communicator)
        hints.Free()
        self._window.Lock_all(MPI.MODE_NOCHECK)
        _WINDOWS.append((team, self._window, weakref.ref(self)))
        self.own: Floats = np.frombuffer(self._window.tomemory(), float, count)
        populate(self.own)

    def publish(self) -> None:
        """Let the others read what all ranks have written so far."""
        self._window.Sync()
        self._team.gather(None)
        self._window.Sync()

    def read(self, rank: int, start: int, count: int) -> Floats:
        """Not collective. The result is not to be written to, or kept."""
        if rank == self._team.rank:
            return self.own[start : start + count]
        values = np.empty(count)
        with _ONE_READER:
            for part in slices(count, _BYTES_PER_MESSAGE // 8):
                target = start + part.start, part.stop - part.start, MPI.DOUBLE
                self._window.Get(values[part], rank, target)
            self._window.Flush(rank)
        return values

    @staticmethod
    def free_dropped(team: Team) -> None:
        entries = [entry for entry in _WINDOWS if entry[0] is team]
        if entries:
            # yt's datasets hold cycles. A collection takes longer than a small solve.
            if len(entries) > 20 or sum(len(window.tomemory()) for _, window, _ in entries) > 2**23:
                gc.collect()
            is_used = team.sum(np.array([owner() is not None for _, _, owner in entries]))
            for number in np.flatnonzero(~is_used):
                _free(entries[number])


def _free(entry: tuple[Team, Any, Any]) -> None:
    _WINDOWS[:] = [other for other in _WINDOWS if other is not entry]
    entry[1].Unlock_all()
    entry[1].Free()


def _free_all(*_: object) -> None:
    """This also keeps a rank's values readable until the slowest has finished with them."""
    _HAS_ENDED.set()
    while _WINDOWS and os.getpid() == _PROCESS:
        _free(_WINDOWS[0])


_TEAMS: dict[tuple[int, ...], MpiTeam] = {}
_WINDOWS: list[tuple[Team, Any, Any]] = []
_ONE_READER, _HAS_ENDED, _PROCESS = threading.Lock(), threading.Event(), os.getpid()
# A script's own MPI.Finalize() deletes this attribute first. mpi4py's comes after Python has gone.
MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=_free_all), True)
atexit.register(_free_all)
