"""Find out whether all MPI ranks are making one call, without hanging if some never do.

A rank cannot withdraw from one of MPI's collective calls, so this uses plain messages. Each rank
tells the first that it has arrived, and the first asks each in turn to stay. Every arrival is
followed by one answer: the rank stays, declines, or has already left. One that stays waits for the
outcome, so all reach the same one.
"""

import hashlib
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpi4py import MPI

# Every MPI allows tags up to 32767.
_TAG = 26_713
_POLL_SECONDS = 1e-4
_STAYS, _DECLINES, _HAS_LEFT = "stays", "declines", "has left"


class Meetings:
    """This process's meetings, which wait up to `seconds` for the other ranks.

    Each failure in a row halves that, so a script whose ranks go their own ways loses little time.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._count = seconds, 0
        self.failures = 0
        """How many meetings have failed since the last that did not."""
        self._sent: list[MPI.Request] = []

    def meet(self, channel: "MPI.Comm", members: Sequence[int], purpose: str) -> bool:
        """Return whether some ranks all arrive in time, with one purpose.

        `members` are ranks of `channel`, which must outlive any message that is left unread.
        """
        self._sent = [request for request in self._sent if not request.Test()]
        self._count += 1
        deadline = time.monotonic() + self._seconds * 0.5**self.failures
        first, *others = sorted(members)
        # MPI may hold a long message back until it is read.
        task = hashlib.sha256(repr((members, purpose)).encode()).digest()
        if channel.rank == first:
            has_met = self._lead(channel, others, task, deadline)
        else:
            has_met = self._follow(channel, first, task, deadline)
        self.failures = 0 if has_met else self.failures + 1
        return has_met

    def _lead(self, channel: "MPI.Comm", others: list[int], task: object, deadline: float) -> bool:
        staying = [rank for rank in others if self._stays(channel, rank, task, deadline)]
        for rank in staying:
            self._send(channel, rank, staying == others)
        return staying == others

    def _stays(self, channel: "MPI.Comm", rank: int, task: object, deadline: float) -> bool:
        """Ask a rank to stay, passing over its arrivals at earlier meetings."""
        while (number := _received(channel, rank, deadline)) is not None:
            self._send(channel, rank, (number, task))
            if (answer := channel.recv(None, rank, _TAG)) != _HAS_LEFT:
                return bool(answer == _STAYS)
        return False

    def _follow(self, channel: "MPI.Comm", first: int, task: object, deadline: float) -> bool:
        self._send(channel, first, self._count)
        while (request := _received(channel, first, deadline)) is not None:
            number, asked = request
            if number == self._count:
                self._send(channel, first, _STAYS if asked == task else _DECLINES)
                return bool(asked == task and channel.recv(None, first, _TAG))
        self._send(channel, first, _HAS_LEFT)
        return False

    def _send(self, channel: "MPI.Comm", rank: int, message: object) -> None:
        # A blocking send may wait for a rank that never calls MPI again.
        self._sent.append(channel.isend(message, rank, _TAG))


def _received(channel: "MPI.Comm", rank: int, deadline: float) -> Any:
    """Return a rank's next message, or None if there is none by the deadline."""
    while not channel.iprobe(rank, _TAG):
        if time.monotonic() > deadline:
            return None
        time.sleep(_POLL_SECONDS)
    return channel.recv(None, rank, _TAG)
