"""Small problems whose pickles and cache entries, as release 7b8d835 made them, are test data.

To write those again, run this file with that release first on the path.
"""

import pickle
from pathlib import Path

import numpy as np

import yt_hyperpot as hp

PICKLES = Path(__file__).parent / "data" / "released_solvers.pickle"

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
    shape = solver._door.problem.mesh.shape
    return (1 + np.arange(np.prod(shape)) * 7 % 11).reshape(shape) / 4


if __name__ == "__main__":
    solvers = {name: build(workers=1) for name, build in SOLVERS.items()}
    PICKLES.write_bytes(pickle.dumps(solvers, protocol=4))
