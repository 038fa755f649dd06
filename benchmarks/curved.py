"""Curved meshes, in units of T: pytreegrav's time on the spherical disc."""

from . import catalogue, peers
from .measuring import by_threads, solved
from .pages import Table

# The cells along the first axis that give ten times as many in all.
_TENFOLD = {
    "disc": 276,
    "stretched disc": 276,
    "stretched azimuth": None,
    "axisymmetric": 1620,
    "thin disc": 3240,
}


def costs(quick: bool) -> Table:
    table = Table(("mesh", "cells", "first call (T)", "repeat (T)", "peak memory (GB)", "error"))
    disc = catalogue.mesh("disc", quick)
    peer = peers.usual(disc)
    label = f"disc, by pytreegrav: T = {peer.first:.1f} s"
    table.add(label, f"{disc.size:,}", 1, 1, "", f"{peer.error:.0e}")
    for name, size in _TENFOLD.items():
        case = catalogue.mesh(name, quick)
        runs = [(name, case, by_threads(case)[1])]
        if size:
            large = catalogue.mesh(name, quick, size)
            runs.append((f"{name}, ten times the cells", large, solved(large)))
        for label, case, run in runs:
            figures = run.first / peer.first, run.repeat / peer.first, run.peak_bytes / 1e9
            cells = (f"{value:.2f}" for value in figures)
            table.add(label, f"{case.size:,}", *cells, f"{run.error:.0e}")
    return table


TABLES = {"curved": costs}
