"""The direct sum over boxes beside harmonica's, in pairs of a cell and a point per second."""

from . import catalogue, peers
from .cases import DirectSum
from .measuring import by_threads, solved
from .pages import Table, ratio

# Cells along an axis, and points.
_SIZES = ((16, 4096), (32, 2000), (64, 300))
_AMONG_THREADS = _SIZES[1]


def _case(quick: bool, size: int, count: int) -> DirectSum:
    return catalogue.direct_sum(catalogue.mesh("uniform", quick, size), 64 if quick else count)


def threads_case(quick: bool) -> DirectSum:
    return _case(quick, *_AMONG_THREADS)


def rates(quick: bool) -> Table:
    table = Table(
        (
            "cells",
            "points",
            "harmonica (M pairs/s)",
            "yt_hyperpot",
            "speed-up",
            "peer's error",
            "yt_hyperpot's error",
        )
    )
    for sizes in _SIZES:
        case = _case(quick, *sizes)
        runs = peer, ours = (
            peers.harmonica(case),
            by_threads(case)[1] if sizes == _AMONG_THREADS else solved(case),
        )
        table.add(
            catalogue.cubed(case.mesh),
            case.count,
            *(f"{case.mesh.size * case.count / run.repeat / 1e6:.1f}" for run in runs),
            ratio(peer.repeat / ours.repeat),
            *(f"{run.error:.0e}" for run in runs),
        )
    return table


TABLES = {"direct": rates}
