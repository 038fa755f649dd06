"""The register of the benchmarks' sections.

A section is a module of this package. Its `TABLES` maps the name in a pair of markers (see
`pages.py`) to a function that returns a `Table`. Its `FIGURES` maps the name of a picture in
docs/figures to one that returns a matplotlib figure. Each function takes `quick`, which asks for
tiny sizes. Peers are imported only where they are called, so that the tests need none.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from .pages import Table

NAMES = (
    "headline",
    "uniform",
    "symmetries",
    "direct",
    "adaptive",
    "tolerances",
    "threads",
    "processors",
    "ranks",
    "forces",
    "orbits",
    "point_masses",
    "clumps",
    "regions",
    "cores",
    "series",
    "curved",
    "thickness",
    "memory",
)


def tables(name: str) -> dict[str, Callable[[bool], Table]]:
    return getattr(import_module(f".{name}", __package__), "TABLES", {})


def figures(name: str) -> dict[str, Callable[[bool], Any]]:
    return getattr(import_module(f".{name}", __package__), "FIGURES", {})
