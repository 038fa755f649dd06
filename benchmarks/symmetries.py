"""What a shear adds to a periodic uniform box, and what mirrors save on an isolated one."""

from dataclasses import replace

from . import catalogue
from .cases import Grid
from .measuring import Measurement, by_threads
from .pages import Table, ratio

# At every size here, this displaces the images by a fraction of a cell.
SHEAR = 0.237
COLUMNS = ("first call (s)", "repeat (s)", "one thread (s)", "peak memory (GB)", "error")


def _figures(one: Measurement, two: Measurement) -> list[float]:
    return [two.first, two.repeat, one.first, two.peak_bytes / 1e9]


def _add_pair(table: Table, cases: dict[str, Grid], label: str) -> None:
    """Add a row for each of two cases, and one for the second's figures over the first's."""
    figures = []
    for name, case in cases.items():
        one, two = by_threads(case)
        figures.append(_figures(one, two))
        table.add(name, *(f"{value:.2f}" for value in figures[-1]), f"{two.error:.0e}")
    table.add(label, *(ratio(second / first) for first, second in zip(*figures, strict=True)), "")


def sheared(quick: bool) -> Table:
    cube = catalogue.mesh("uniform", quick)
    table = Table((f"box of {catalogue.cubed(cube)}", *COLUMNS))
    for z in ("periodic", "isolated"):
        options = {"boundary": ("periodic", "periodic", z)}
        cases = {
            f"no shear, z {z}": replace(cube, options=options),
            f"sheared, z {z}": replace(cube, options=options | {"shear": SHEAR}),
        }
        _add_pair(table, cases, "sheared over plain")
    return table


def octant(quick: bool) -> Table:
    whole = catalogue.mesh("uniform", quick)
    edges = {name: faces[len(faces) // 2 :] for name, faces in whole.edges.items()}
    part = Grid("cartesian", edges, {"mirror": ("x", "y", "z")})
    table = Table(("mesh", *COLUMNS))
    cases = {f"unfolded, {catalogue.cubed(whole)}": whole, f"octant, {catalogue.cubed(part)}": part}
    _add_pair(table, cases, "octant over unfolded")
    return table


TABLES = {"sheared": sheared, "octant": octant}
