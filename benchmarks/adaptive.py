"""Refined Cartesian meshes beside pytreegrav and FMM3D, by tolerance, and by size."""

from dataclasses import replace
from functools import partial

from . import catalogue, peers
from .measuring import at_tolerance, by_threads, solved
from .pages import Table, ratio

# The root's cells along an axis, for ten million leaves.
LARGE_NESTED = 132


def beside_peers(name: str, quick: bool) -> Table:
    case = catalogue.mesh(name, quick)
    peer, (one, two) = peers.usual(case), by_threads(case)
    runs = {"pytreegrav, defaults": peer}
    # FMM3D is slow and needs gigabytes, so it gets the smaller mesh only.
    if name == "nested":
        runs["FMM3D, eps 1e-6"], runs["FMM3D, plus each cell's own term"] = peers.fmm3d(case)
    for tolerance in (1e-2, 1e-6, 1e-10):
        runs[f"yt_hyperpot, tolerance {tolerance:.0e}"] = at_tolerance(case, tolerance)
    runs["yt_hyperpot, 1e-06, one thread"] = one
    runs["yt_hyperpot, 1e-06, a further density"] = replace(two, first=two.repeat)
    table = Table((f"{name}, {case.size:,} leaves", "time (s)", "pytreegrav's over it", "error"))
    for label, run in runs.items():
        table.add(label, f"{run.first:.2f}", ratio(peer.first / run.first), f"{run.error:.0e}")
    return table


def scaling(quick: bool) -> Table:
    table = Table(
        ("mesh", "leaves", "µs a leaf", "solver's bytes a leaf", "process's bytes a leaf", "error")
    )
    for name, size, is_among_threads in (
        ("nested", 28, False),
        ("nested", None, True),
        ("nested", LARGE_NESTED, True),
        ("ragged", 13, False),
        ("ragged", None, True),
        ("ragged", 60, False),
    ):
        case = catalogue.mesh(name, quick, size)
        run, count = by_threads(case)[1] if is_among_threads else solved(case), case.size
        memory = run.own_bytes // count, run.peak_bytes // count
        table.add(name, f"{count:,}", f"{1e6 * run.first / count:.2f}", *memory, f"{run.error:.0e}")
    return table


TABLES = {
    "nested": partial(beside_peers, "nested"),
    "ragged": partial(beside_peers, "ragged"),
    "scaling": scaling,
}
