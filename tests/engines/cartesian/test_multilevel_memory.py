"""The memory that the multilevel engine asks for, against what it takes."""

import tracemalloc

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.cartesian.multilevel import MultilevelEngine, passes, tides

from below_solver import ONE_THREAD
from meshes import SPOT, around, at_random, by_name, cells_of, even_edges, lumpy, refined

MESHES = {
    "scattered": lambda: refined(even_edges((12, 8, 10)), at_random(0.1, 0.12), 4),
    "nested": lambda: refined(even_edges((32, 24, 24)), around(SPOT, 6), 2),
    "long": lambda: cells_of({"x": np.geomspace(1, 100, 201), "y": [0, 40, 80], "z": [0, 50]}),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "quantity", "offset"),
    [
        ("scattered", POTENTIAL, 0),
        ("scattered", ACCELERATION, 1),
        ("scattered", TIDAL_TENSOR, 0),
        ("nested", MEAN_POTENTIAL, 0),
        ("long", ACCELERATION, 0),
    ],
)
def test_the_checks_ask_for_about_the_peak(name, quantity, offset, monkeypatch):
    centres, widths = MESHES[name]()
    problem = hp.Solver.from_cells(by_name(centres, "xyz"), by_name(widths, "xyz")).problem
    density, asked = lumpy(problem.mesh.shape) - offset, []

    def note(needed, *_):
        asked.append(tracemalloc.get_traced_memory()[0] + needed)

    for module in (passes, tides):
        monkeypatch.setattr(module, "require_memory", note)
    tracemalloc.start()
    try:
        MultilevelEngine(problem, ONE_THREAD).solve(density, quantity)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < max(asked) < 2 * peak
    if quantity in (POTENTIAL, MEAN_POTENTIAL):
        assert peak / 2 < MultilevelEngine.cost(problem, ONE_THREAD, quantity).peak < 2 * peak
