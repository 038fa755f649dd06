"""The time, memory and error of a solve. Each is measured once in a run, whoever asks."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from .cases import Case, Solve
from .harness import THREADS, best_within, in_fresh_process, peak_bytes, timed

TOLERANCE = 1e-6
# A solve that is slower than this is not repeated: it stands for its own repeat.
_LONGEST_REPEATED = 3.0
_MOST_ROUNDS = 3

# A set-up, and the threads that its process may use.
Contender = tuple[Callable[[], Solve], int]


@dataclass(frozen=True)
class Reference:
    """Exact values at a few places of a result."""

    indices: np.ndarray
    values: np.ndarray

    def error(self, result: ArrayLike) -> float:
        """The worst, over the largest magnitude. A vector's components come first."""
        flat = np.reshape(result, (*self.values.shape[:-1], -1))
        worst = np.abs(flat[..., self.indices] - self.values).max()
        return float(worst / max(flat.max(), -flat.min()))


@dataclass(frozen=True)
class Measurement:
    first: float
    repeat: float
    error: float
    # The process's peak, and its rise during the first call.
    peak_bytes: int = 0
    own_bytes: int = 0


@cache
def reference(case: Case) -> Reference:
    return in_fresh_process(_sum_directly, case)


def _sum_directly(case: Case) -> Reference:
    density = case.density()
    indices = case.sample(density)
    return Reference(indices, case.exact(density, indices, workers=THREADS))


def _trial(case: Case, set_up: Callable[[], Solve], exact: Reference, repeat: bool) -> Measurement:
    case.load()
    density, before = case.density(), peak_bytes()
    preparing, solve = timed(set_up)
    solving, result = timed(solve, density)
    peak, error = peak_bytes(), exact.error(result)
    del result
    again = solving
    if repeat and solving < _LONGEST_REPEATED:
        again = best_within(0.5, solve, density)[0]
    return Measurement(preparing + solving, again, error, peak, peak - before)


def race(
    case: Case, contenders: list[Contender], patience: float, repeat: bool = True
) -> list[Measurement]:
    """The best of each contender. They take turns, so that a slow spell hits them all.

    No round starts after `patience` seconds.
    """
    exact = reference(case)
    deadline = time.perf_counter() + patience
    rounds: list[list[Measurement]] = []
    while not rounds or (len(rounds) < _MOST_ROUNDS and time.perf_counter() < deadline):
        rounds.append([])
        for set_up, threads in contenders:
            trial = in_fresh_process(_trial, case, set_up, exact, repeat, threads=threads)
            rounds[-1].append(trial)
    return [
        replace(min(trials, key=lambda t: t.first), repeat=min(t.repeat for t in trials))
        for trials in zip(*rounds, strict=True)
    ]


def our_solve(case: Case, threads: int, tolerance: float = TOLERANCE) -> Contender:
    return partial(case.set_up, workers=threads, tolerance=tolerance), threads


@cache
def by_threads(case: Case) -> tuple[Measurement, Measurement]:
    """On one thread, and on two."""
    one, two = race(case, [our_solve(case, threads) for threads in (1, THREADS)], 25)
    return one, two


@cache
def solved(case: Case) -> Measurement:
    """On two threads alone, for a case that has no row among the threads."""
    return race(case, [our_solve(case, THREADS)], 2)[0]


@cache
def at_tolerance(case: Case, tolerance: float) -> Measurement:
    """For the first call only."""
    if tolerance == TOLERANCE:
        return by_threads(case)[1]
    return race(case, [our_solve(case, THREADS, tolerance)], 2, repeat=False)[0]
