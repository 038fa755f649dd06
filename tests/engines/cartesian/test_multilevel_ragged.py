"""Ragged octrees, which take smaller blocks and single precision once they are large."""

import functools

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.engines.cartesian.multilevel import engine, layering, passes
from yt_hyperpot.engines.cartesian.multilevel.tree import Tree

import exact
from below_solver import ONE_THREAD, mean_potential
from meshes import by_name, even_edges, hard_densities, refined, sample, spelled


@functools.cache
def filament(shape):
    """Return the cells of a mesh that is refined three times along a slanted line."""

    def is_near(centres, widths, level):
        offsets = np.cross(centres - [0.43, 0.52, 0.61], [0.8, 0.48, 0.36])
        return np.linalg.norm(offsets, axis=1) < 1.1 * widths[:, 0]

    return refined(even_edges(shape, (1, 1, 1), (0, 0, 0)), is_near, 3)


def solver(centres, widths, **options):
    return hp.Solver.from_cells(by_name(centres, "xyz"), by_name(widths, "xyz"), **options)


def stacked(components):
    return np.array(list(components.values()))


@pytest.fixture
def ragged(monkeypatch):
    monkeypatch.setattr(layering, "_MOST_EMPTY", 0)


def test_only_a_large_mesh_counts_as_ragged(monkeypatch):
    problem = solver(*filament((16, 16, 16))).problem
    usual = Tree(problem, ONE_THREAD)
    monkeypatch.setattr(layering, "_MOST_EMPTY", 0)
    ragged = Tree(problem, ONE_THREAD)
    assert ragged.suits_single
    assert not usual.suits_single
    assert ragged.cell_size < usual.cell_size


@pytest.mark.parametrize(("tolerance", "depths"), [(1e-2, [2, 3, 4, 4]), (1e-6, [2, 3, 3, 3])])
def test_the_deepest_boxes_are_dropped_where_nodes_outnumber_cells(ragged, tolerance, depths):
    tree = Tree(solver(*filament((16, 16, 16)), tolerance=tolerance).problem, ONE_THREAD)
    assert [layer.depth for layer in tree.layers] == depths
    assert tree.layers[-1].blocks.volumes().max() == 4**3


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "tolerance"), [((16, 16, 16), 1e-6), ((13, 12, 15), 1e-3)])
def test_against_closed_forms(ragged, shape, tolerance):
    centres, widths = filament(shape)
    fast, density = solver(centres, widths, tolerance=tolerance), 1 / widths[:, 0] ** 2
    chosen = sample(density, 5)
    cells = density, centres, widths, centres[chosen]
    assert exact.worst_error(fast.potential(density)[chosen], exact.potential(*cells)) < tolerance
    pulls = stacked(fast.acceleration(density))[:, chosen]
    assert exact.worst_error(pulls, exact.acceleration(*cells)) < 10 * tolerance


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["iii", "ppi"])
def test_the_tolerance_holds_in_every_cell(boundary, monkeypatch):
    centres, widths = filament((16, 16, 16))
    reference = solver(centres, widths, tolerance=1e-8, boundary=spelled(boundary))
    densities = hard_densities(centres, widths)
    densities = [densities[name] for name in ("heavy cell beside a jump", "checkerboard")]

    def fields(own, density):
        return own.potential(density), stacked(own.acceleration(density))

    expected = [fields(reference, density) for density in densities]
    monkeypatch.setattr(layering, "_MOST_EMPTY", 0)
    fast = solver(centres, widths, boundary=spelled(boundary))
    for density, (potential, pulls) in zip(densities, expected, strict=True):
        results = fields(fast, density)
        assert exact.worst_error(results[0], potential) < 1e-6
        assert exact.worst_error(results[1], pulls) < 1e-5


@pytest.mark.slow
def test_single_precision_has_the_range_and_needs_no_order_of_threads(ragged, monkeypatch):
    monkeypatch.setattr(passes, "_FEWEST_BLOCKS_FOR_THREADS", 0)
    centres, widths = filament((16, 16, 16))
    density = np.exp(-600 * np.square(centres - 0.55).sum(axis=1))
    plain = solver(centres, widths, workers=1)
    expected = plain.potential(density)
    np.testing.assert_array_equal(solver(centres, widths, workers=3).potential(density), expected)
    for length, scale in [(2.0**-150, 1e-30), (2.0**150, 1e30)]:
        result = solver(length * centres, length * widths).potential(scale * density)
        assert exact.worst_error(result / (scale * length**2), expected) < 1e-6
    in_double = mean_potential(solver(centres, widths, tolerance=9e-7), density)
    assert 1e-9 < exact.worst_error(mean_potential(plain, density), in_double) < 1e-6


def test_the_pull_of_one_heavy_cell_in_a_small_block_is_checked(ragged, monkeypatch):
    centres, widths = filament((16, 16, 16))
    fast, estimates = solver(centres, widths), []
    monkeypatch.setattr(engine, "worst_error", lambda *parts: estimates.append(parts) or 0)
    fast.acceleration(np.ones(len(centres)))
    assert not estimates
    fast.acceleration(1.0 * (np.arange(len(centres)) == widths[:, 0].argmax()))
    assert estimates
