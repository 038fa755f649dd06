"""What a thickness adds to the cost of a sheet, on each of the routes that it can take."""

from dataclasses import replace

import numpy as np

from yt_hyperpot.core.thickness import AspectRatio

from . import catalogue
from .cases import Grid
from .measuring import by_threads
from .pages import Table, ratio

COLUMNS = ("thin (s)", "thick (s)", "thick over thin", "thick, repeat (s)", "error")


def flared(radius: np.ndarray) -> np.ndarray:
    return 0.05 * radius**1.25


def _square(size: int) -> Grid:
    return Grid("cartesian", dict.fromkeys("xy", np.linspace(-1, 1, size + 1)))


def costs(quick: bool) -> Table:
    disc = catalogue.mesh("thin disc", quick)
    rows = [
        ("logarithmic disc, H = 0.05 r", disc, AspectRatio(0.05)),
        ("the same, H = 0.05 r^1.25", disc, flared),
        ("Cartesian, H = 0.02", _square(16 if quick else 2048), 0.02),
        ("Cartesian, H = 0.05 r", _square(8 if quick else 256), AspectRatio(0.05)),
    ]
    table = Table(("sheet", "cells", *COLUMNS))
    for name, case, thickness in rows:
        thin = by_threads(case)[1]
        thick = by_threads(replace(case, options=case.options | {"thickness": thickness}))[1]
        times = f"{thin.first:.3f}", f"{thick.first:.3f}", ratio(thick.first / thin.first)
        table.add(name, f"{case.size:,}", *times, f"{thick.repeat:.3f}", f"{thick.error:.0e}")
    return table


TABLES = {"thickness": costs}
