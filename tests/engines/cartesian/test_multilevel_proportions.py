"""Meshes with hundreds of cells in one box, or with a period far shorter than a box."""

import tracemalloc

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.engines.cartesian.multilevel import MultilevelEngine, boxes, crowding
from yt_hyperpot.engines.numerics import kronecker

import exact
from below_solver import ONE_THREAD, mean_potential
from meshes import (
    SPOT,
    around,
    by_name,
    cells_of,
    even_edges,
    growing,
    lumpy,
    refined,
    sample,
    spelled,
)


def with_peak(function):
    """Return a function's result, and the most bytes that it held."""
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def everything(edges, density, **options):
    """Return what each kind of reading gives at the cells."""
    solver = hp.Solver(edges, workers=1, **options)
    fields = [list(own(density).values()) for own in (solver.acceleration, solver.tidal_tensor)]
    count = len(edges)
    readings = [("mean_slope", "moment", "mean")[:count], ("moment", "mean_slope", "mean")[:count]]
    fields.append(
        list(MultilevelEngine.torque_terms(solver.problem, ONE_THREAD, density, readings))
    )
    return solver.potential(density), mean_potential(solver, density), *map(np.array, fields)


@pytest.mark.slow
def test_a_long_logarithmic_axis_takes_little_memory():
    """Whole matrices would take 900 MB."""
    edges = {"x": np.geomspace(1, 1e3, 1501), "y": np.linspace(0, 1e3, 9)}
    centres, widths = cells_of(edges)
    density = lumpy((1500, 8)) / widths[:, 0].reshape(1500, 8)
    result, peak = with_peak(lambda: hp.potential(density, edges))
    assert peak < 150e6
    chosen = sample(density)
    expected = exact.potential(density, centres, widths, centres[chosen])
    assert exact.worst_error(result.ravel()[chosen], expected) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edges", "boundary"),
    [
        (
            {"x": growing(0, 1, 2, 1.3), "y": growing(1, 2, 70, 0.95), "z": growing(0, 1, 2, 1)},
            "ipi",
        ),
        ({"x": growing(0, 1, 50, 1.12), "y": growing(0, 2, 37, 0.8)}, "ii"),
    ],
)
def test_bands_give_what_whole_matrices_do(edges, boundary, monkeypatch):
    density = lumpy([len(faces) - 1 for faces in edges.values()]) - 2
    whole = everything(edges, density, boundary=spelled(boundary))
    monkeypatch.setattr(crowding, "_MOST_PAIRS", 1)
    banded = everything(edges, density, boundary=spelled(boundary))
    for result, expected in zip(banded, whole, strict=True):
        assert 0 < exact.worst_error(result, expected) < 1e-8


@pytest.mark.slow
def test_bands_between_levels_read_nothing_beyond_a_block(monkeypatch):
    centres, widths = refined(even_edges((9, 7, 5)), around(SPOT, 1.2), 2)
    cells, density = (by_name(centres, "xyz"), by_name(widths, "xyz")), lumpy(len(centres))
    expected = hp.Solver.from_cells(*cells).potential(density)
    monkeypatch.setattr(crowding, "_MOST_PAIRS", 0)
    monkeypatch.setattr(kronecker, "aligned", lambda *shape: np.full(shape, np.nan))
    assert exact.worst_error(hp.Solver.from_cells(*cells).potential(density), expected) < 1e-9


@pytest.mark.parametrize("count", [65, 127, 128, 133, 40_000])
def test_the_rule_for_images_sums_gaussians_of_any_width(count):
    places, weights = boxes._image_rule(count)
    for rate in np.geomspace(0.1 / count, 2, 40):
        expected = np.exp(-((rate * (np.arange(-count, count + 1) + 0.9)) ** 2)).sum()
        result = weights @ np.exp(-((rate * (places + 0.9)) ** 2))
        assert result == pytest.approx(expected, rel=3e-15, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "boundary"), [(2e-3, "ppp"), (1e-6, "ipi")])
def test_a_short_period_takes_little_memory(period, boundary):
    edges = {"x": np.linspace(0, 342, 8), "y": np.linspace(0, period, 7), "z": [0, 1, 2.5, 4.1]}
    density = lumpy((7, 6, 3))
    solver = hp.Solver(edges, boundary=spelled(boundary))
    result, peak = with_peak(lambda: hp.potential(density, edges, boundary=spelled(boundary)))
    assert peak < 50e6
    centres = next(cells_of(edges))[::11]
    expected = solver.potential(density, dict(zip("xyz", centres.T, strict=True)))
    assert exact.worst_error(result.ravel()[::11], expected) < 1e-6
