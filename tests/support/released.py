"""Small problems whose pickles and cache entries, as version 0.1.0 made them, are test data."""

import copy
from pathlib import Path

import numpy as np

import yt_hyperpot as hp
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL

from meshes import by_name, refined

PICKLES = Path(__file__).parents[1] / "data" / "released_solvers.pickle"
ENTRIES = Path(__file__).parents[1] / "data" / "released_entries"

_RADII, _COLATITUDES = np.linspace(0, 1, 5), np.linspace(0, np.pi, 4)
_TURN = np.linspace(0, 2 * np.pi, 5)
_RINGS = {"r": _RADII, "theta": _COLATITUDES}
_SHELL_CELLS = {"r": np.array([0.25, 0.625, 0.875])}, {"r": np.array([0.5, 0.25, 0.25])}
SOLVERS = {
    "shells": lambda **more: hp.Solver({"r": _RADII}, "spherical", **more),
    "listed shells": lambda **more: hp.Solver.from_cells(*_SHELL_CELLS, "spherical", **more),
    "rings": lambda **more: hp.Solver(_RINGS, "spherical", **more),
    "ball": lambda **more: hp.Solver(_RINGS | {"phi": _TURN}, "spherical", **more),
    "octant of order 4": lambda **more: hp.Solver(
        {"r": np.geomspace(1, 2, 5), "theta": _COLATITUDES / 2, "phi": _TURN / 4},
        "spherical",
        boundary=("isolated", "isolated", "periodic"),
        mirror="equator",
        order=4,
        **more,
    ),
    "hyperpotential": lambda **more: hp.Solver(
        _RINGS, "spherical", method="hyperpotential", **more
    ),
    "disc": lambda **more: hp.Solver({"r": _RADII, "theta": _TURN}, "polar", **more),
    "periodic sheet": lambda **more: hp.Solver(
        {"x": _RADII, "y": _TURN}, boundary="periodic", **more
    ),
}


def density_for(solver):
    """Uneven values, with the same bits on every machine."""
    shape = solver.problem.mesh.shape
    return (1 + np.arange(np.prod(shape)) * 7 % 11).reshape(shape) / 4


def _long_box(boundary="periodic", shape=(2, 2, 64), **options):
    """Unit cells, of which the first is refined, with a square wave along the first axis."""
    edges = {name: np.arange(count + 1.0) for name, count in zip("xyz", shape, strict=False)}
    centres, widths = refined(edges, lambda centres, *_: np.arange(len(centres)) == 0, 1)
    order = np.lexsort(centres.T)
    cells = by_name(centres[order], edges), by_name(widths[order], edges)

    def build(**more):
        return hp.Solver.from_cells(*cells, boundary=boundary, **options, **more)

    return build, 1.0 + (centres[order, 0] < 1)


def _thirty_octaves(geometry, angles, power):
    """A density that falls as a power of the radius, over nine decades."""
    edges = {"r": 2.0 ** np.arange(31)} | angles
    shape = [len(faces) - 1 for faces in edges.values()]
    density = (2.0 ** (-power * np.arange(30)) * np.ones(shape[::-1])).T
    return lambda **more: hp.Solver(edges, geometry, **more), density


def _alternating_shells(count):
    """Signs that alternate along the radius, under a taper."""
    edges = {"r": np.arange(count + 1.0), "theta": np.linspace(0, np.pi, 9)}
    taper = np.outer(*((np.arange(1, n + 1) * np.arange(n, 0, -1)) ** 2 for n in (count, 8)))
    density = (-1.0) ** np.arange(count)[:, None] * taper
    return lambda **more: hp.Solver(edges, "spherical", **more), density


def _small(name, is_copy=False):
    def build(**more):
        return (copy.deepcopy if is_copy else lambda solver: solver)(SOLVERS[name](**more))

    return build, density_for(SOLVERS[name]())


_PSI, _G, _MEAN = POTENTIAL, ACCELERATION, MEAN_POTENTIAL
_SPHERE = {"theta": _COLATITUDES, "phi": _TURN}
# A solver, a density, the quantities that the release stored wrong, and those that it stored right.
STORED = {
    "copied shells": (*_small("shells", True), [_PSI], []),
    "copied rings": (*_small("rings", True), [_PSI, _G], []),
    "copied ball": (*_small("ball", True), [_PSI, _G], []),
    "copied octant": (*_small("octant of order 4", True), [_PSI, _G], []),
    "copied hyperpotential": (*_small("hyperpotential", True), [_G], [_PSI]),
    "copied disc": (*_small("disc", True), [], [_PSI, _G]),
    "listed shells": (*_small("listed shells"), [], [_PSI, _G]),
    "octant": (*_small("octant of order 4"), [], [_PSI, _G]),
    "long box": (*_long_box(), [_PSI, _MEAN], [_G]),
    "long box of order 4": (*_long_box(order=4), [_PSI], [_G]),
    "isolated box": (*_long_box("isolated", (3, 3, 3)), [], [_PSI, _G, _MEAN]),
    "isolated sheet": (*_long_box("isolated", (4, 3), order=4), [], [_PSI, _G, _MEAN]),
    "many alternating shells": (*_alternating_shells(64), [_PSI], []),
    "few alternating shells": (*_alternating_shells(6), [], [_PSI, _G]),
    "steep ball": (*_thirty_octaves("spherical", _SPHERE, 4), [_G], [_PSI]),
    "steep disc": (*_thirty_octaves("polar", {"theta": _TURN}, 3), [_G], [_PSI]),
    "isothermal ball": (*_thirty_octaves("spherical", _SPHERE, 2), [], [_G]),
    "uniform rings": (*_thirty_octaves("spherical", {"theta": _COLATITUDES}, 0), [_G], []),
}


def folder_of(name):
    return ENTRIES / name.replace(" ", "_")
