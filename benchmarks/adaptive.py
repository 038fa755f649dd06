"""Refined Cartesian meshes beside pytreegrav, falcON and FMM3D, by tolerance, and by size."""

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
    runs = {("pytreegrav, default", "ψ"): peer}
    # FMM3D is slow and needs gigabytes, so it gets the smaller mesh only.
    if name == "nested":
        runs["FMM3D, eps 1e-6", "ψ"] = peers.fmm3d(case)
    if peers.has_falcon():
        method = "falcON, default, one thread"
        runs[method, "ψ"], runs[method, "g, same call"] = peers.falcon(case, peers.FALCON_ANGLE)
    for digits in (2, 6, 10):
        runs[f"yt_hyperpot, tolerance 1e-{digits}", "ψ"] = at_tolerance(case, 10**-digits)
    runs["yt_hyperpot, 1e-6, one thread", "ψ"] = one
    runs["yt_hyperpot, 1e-6, a further density", "ψ"] = replace(two, first=two.repeat)
    runs["yt_hyperpot, 1e-6", "g"] = solved(catalogue.acceleration(case))
    titles = "gives", "time (s)", "speed-up on pytreegrav's ψ", "error"
    table = Table((f"{name}, {case.size:,} leaves", *titles))
    for labels, run in runs.items():
        table.add(*labels, f"{run.first:.2f}", ratio(peer.first / run.first), f"{run.error:.0e}")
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
