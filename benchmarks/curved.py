"""Curved meshes, beside pytreegrav's time on a spherical disc, and the hardest of them."""

from dataclasses import replace

from . import catalogue, peers
from .measuring import Measurement, by_threads, solved
from .pages import Table, ratio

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


def hard_meshes(quick: bool) -> Table:
    titles = "mesh", "cells", "time (s)", "error", "compared with", "its time (s)", "its error"
    table = Table((*titles, "speed-up"))

    def add(name: str, size: int, run: Measurement, label: str, other: Measurement) -> None:
        figures = [(f"{each.first:.2f}", f"{each.error:.0e}") for each in (run, other)]
        table.add(
            name, f"{size:,}", *figures[0], label, *figures[1], ratio(other.first / run.first)
        )

    for name in ("planet", "focused azimuth", "star"):
        case = catalogue.mesh(name, quick)
        add(name, case.size, solved(case), "pytreegrav", peers.usual(case))
    cartesian = solved(catalogue.mesh("fake_amr_ds, cartesian", quick))
    for geometry in ("cylindrical", "polar", "spherical"):
        name = f"fake_amr_ds, {geometry}"
        case = catalogue.mesh(name, quick)
        add(name, case.size, solved(case), "its Cartesian form", cartesian)
    case = catalogue.mesh("axisymmetric", quick, 256)
    run = solved(case)
    add(
        "axisymmetric, a further density",
        case.size,
        replace(run, first=run.repeat),
        "the first",
        run,
    )
    return table


TABLES = {"curved": costs, "curved-hard": hard_meshes}
