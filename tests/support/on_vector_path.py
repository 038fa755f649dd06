"""Solves that reach every module with vector loops, for a new process on a forced vector path.

As a script, it pickles its results and evaluators into the file that it is given.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import yt_hyperpot as hp
from yt_hyperpot._compiled import vector_paths
from yt_hyperpot._compiled.curved.shift_convolution import BLOCK
from yt_hyperpot._compiled.fft.convolution import COLUMNS_PER_GROUP

from meshes import SPOT, around, by_name, even_edges, lumpy, refined

TOLERANCE = 1e-5
_TURN, _RADII = np.linspace(0, 2 * np.pi, 15), np.geomspace(0.4, 2, 8)
_BOX = even_edges((13, 10, 19))
_GRIDS = {
    "uniform": (_BOX, "cartesian", {}),
    "octant": (even_edges((5, 7, 11)) | {"z": _TURN}, "cartesian", {"mirror": "equator"}),
    "sheared": (_BOX, "cartesian", {"boundary": "periodic", "shear": 0.3}),
    "logarithmic sheet": ({"r": _RADII, "theta": _TURN}, "polar", {}),
    "rings": ({"r": np.linspace(0, 2, 21), "z": np.geomspace(1, 3, 18)}, "cylindrical", {}),
    "ball": ({"r": _RADII[3:], "theta": _RADII[::2], "phi": _TURN[:7] ** 1.2}, "spherical", {}),
    "thick sheet": ({"r": _RADII, "theta": _TURN}, "polar", {"thickness": np.sqrt}),
}
POSITIONS = np.random.default_rng(1).uniform(-1, 2, (40, 3))


def solvers(tolerance):
    for name, (edges, geometry, options) in _GRIDS.items():
        solver = hp.Solver(edges, geometry, tolerance=tolerance, workers=1, **options)
        yield name, solver, lumpy([len(faces) - 1 for faces in edges.values()])
    cells = refined(even_edges((9, 6, 7)), around(SPOT, 1.5), 2)
    solver = hp.Solver.from_cells(*(by_name(c, "xyz") for c in cells), tolerance=tolerance)
    yield "refined", solver, lumpy(len(cells[0]))


def results(tolerance=TOLERANCE):
    """Return results by (name, derivatives), and some evaluators by name."""
    found, fields = {}, {}
    for name, solver, density in solvers(tolerance):
        found[name, 0] = solver.potential(density)
        found[name, 1] = np.array([*solver.acceleration(density).values()])
        if name in ("refined", "logarithmic sheet", "thick sheet"):
            fields[name] = solver.evaluator(density)
    random = np.random.default_rng(2)
    stars = random.normal(size=(3001, 3)), random.uniform(1, 2, 3001)
    masses = hp.PointMasses(*stars, softening=0.05, tolerance=tolerance, workers=1)
    found["point masses", 0], found["point masses", 1] = masses.potential(), masses.acceleration()
    fields["point masses"] = masses.evaluator()
    return found | evaluated(fields), fields


def evaluated(fields):
    return {
        (f"evaluator of {name}", derivatives): method(POSITIONS)
        for name, field in fields.items()
        for derivatives, method in enumerate(
            (field.potential, field.acceleration, field.tidal_tensor)
        )
    }


if __name__ == "__main__":
    state = vector_paths.CHOSEN, COLUMNS_PER_GROUP, BLOCK
    Path(sys.argv[1]).write_bytes(pickle.dumps((state, *results())))
