"""The tidal tensor, the prepared field and the shear of point masses, against independent sums."""

import functools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.particles import MassTree, Periods, count_coincident, mass_tree
from yt_hyperpot.engines.protocol import UnsupportedError
from yt_hyperpot.runtime.threads import ONE_THREAD

import mass_sets
import sheared_sums
from point_sums import direct_sum, direct_tides, ewald_sum, ewald_tides

OPEN = (0.0, 0.0, 0.0)
QUANTITIES = POTENTIAL, ACCELERATION, TIDAL_TENSOR


def tree_of(positions, masses, softenings=0.0, periods=OPEN, tolerance=1e-6):
    softenings = np.broadcast_to(softenings, len(masses))
    return MassTree(positions, masses, softenings, periods, tolerance, ONE_THREAD)


def assert_close(found, exact, bound, axis=None):
    """Against the largest component: of all points, or with `axis=0` of each."""
    found, exact = np.atleast_2d(found, exact)
    assert (np.abs(found - exact).max(axis) <= bound * np.abs(exact).max(axis)).all()


def assert_fields_are_close(tree, points, exact, tolerance, axis=None):
    for quantity, wanted in zip(QUANTITIES, exact, strict=True):
        bound = tolerance * quantity.tolerance_factor
        assert_close(tree.at(points, quantity), wanted, bound)
        assert_close(tree.prepared().evaluate(points, quantity).T, wanted, bound, axis)


@pytest.mark.slow
@pytest.mark.parametrize("make", mass_sets.SETS, ids=lambda make: make.__name__)
def test_hard_sets_in_open_space(make):
    rng = np.random.default_rng(1)
    positions, masses = make(rng, 2000)
    chosen = np.arange(0, len(masses), 80)
    scatter = rng.normal(size=(len(chosen), 3)) * 10 ** rng.uniform(-3, 1, (len(chosen), 1))
    points = np.r_[positions[chosen], positions[chosen] + np.ptp(positions) * scatter]
    exact = (
        *direct_sum(positions, masses, 0.0, points),
        direct_tides(positions, masses, 0.0, points),
    )
    for tolerance in (1e-4, 1e-9):
        tree = tree_of(positions, masses, tolerance=tolerance)
        found = tree.at_masses(TIDAL_TENSOR)[:, chosen]
        assert_close(found, exact[2][:, : len(chosen)], 100 * tolerance, axis=0)
        assert_fields_are_close(tree, points, exact, tolerance, axis=0)


@pytest.mark.parametrize("tolerance", [1e-5, pytest.param(1e-10, marks=pytest.mark.slow)])
def test_softened_and_coincident_masses(tolerance):
    rng = np.random.default_rng(2)
    positions, masses = mass_sets.plummer(rng, 1600)
    softenings, chosen = rng.choice([0, 0.05, 0.8], 1600), np.arange(0, 1600, 50)
    positions[:200], softenings[:200] = positions[0], 0.05
    tree = tree_of(positions, masses, softenings, tolerance=tolerance)
    exact = direct_tides(
        positions, masses, softenings, positions[chosen], softenings[chosen], chosen
    )
    assert_close(tree.at_masses(TIDAL_TENSOR)[:, chosen], exact, 100 * tolerance, axis=0)
    sums = positions, masses, softenings, np.r_[positions[chosen], rng.normal(size=(20, 3))]
    assert_fields_are_close(tree, sums[3], (*direct_sum(*sums), direct_tides(*sums)), tolerance, 0)


def test_a_walk_tightens_where_dipoles_cancel():
    rng = np.random.default_rng(3)
    centres, points = rng.random((500, 3)), 0.5 + 4 * mass_sets.directions(rng, 10)
    positions = np.r_[centres, centres + 1e-5 * mass_sets.directions(rng, 500)]
    sums = positions, np.repeat([1.0, -1.0], 500), 0.0, points
    exact = *direct_sum(*sums), direct_tides(*sums)
    assert_fields_are_close(tree_of(*sums[:2], tolerance=1e-3), points, exact, 1e-3, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "periods", [(1, 1.7, 2.9), (1.1, 0, 0.8), (0, 1.3, 0), (0, 0, 0.2)], ids=str
)
def test_periodic_lumps_near_and_far(periods):
    rng = np.random.default_rng(4)
    positions = 7 + rng.normal(size=(50, 3)) * rng.choice([0.05, 0.4], (50, 1))
    sources, own = (positions, rng.random(50), rng.choice([0, 0.3], 50), periods), np.arange(2)
    points = 7 + mass_sets.directions(rng, 4) * [[0.2], [4], [15], [300]]
    exact = *ewald_sum(*sources, points), ewald_tides(*sources, points)
    at_masses = ewald_tides(*sources, positions[own], sources[2][own], own)
    for tolerance in (1e-3, 1e-9):
        tree = tree_of(*sources, tolerance)
        assert_fields_are_close(tree, points, exact, tolerance)
        assert_close(tree.at_masses(TIDAL_TENSOR)[:, own], at_masses, 100 * tolerance)


@pytest.mark.slow
def test_even_lines_take_over_with_no_jump():
    rng = np.random.default_rng(5)
    sources = (rng.normal(size=(6, 3)), rng.normal(size=6), 0.0, (0.7, 0, 0))
    points = np.geomspace(4, 40, 8)[:, None] * [0.3, 0.8, -0.6]
    exact = *ewald_sum(*sources, points), ewald_tides(*sources, points)
    assert_fields_are_close(tree_of(*sources, 1e-8), points, exact, 1e-8, axis=0)


@pytest.mark.parametrize("length", [1.0, 1e50])
def test_a_cubic_lattice_has_only_the_tides_of_its_background(length):
    tree = tree_of(np.zeros((1, 3)), np.array([3.0]), 0.0, (length,) * 3)
    tides = tree.at_masses(TIDAL_TENSOR)[:, 0] * length**3
    assert tides == pytest.approx(4 * np.pi * np.array([1, 0, 0, 1, 0, 1]), abs=1e-4)
    # Unlike a cube's, these images leave tides of their own.
    sources = np.zeros((1, 3)), np.ones(1), 0.0
    found = tree_of(*sources, (length, 1.3 * length, 0)).at_masses(TIDAL_TENSOR) * length**3
    assert_close(found, ewald_tides(*sources, (1, 1.3, 0), sources[0]), 1e-4)


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    lengths=st.sampled_from([(1, 1.2, 0.9), (0.3, 1.4, 1), (1.5, 0.5, 0), (0.4, 1, 0)]),
    turns=st.floats(-0.5, 0.5),
    digits=st.integers(3, 9),
)
def test_any_shear_matches_an_independent_sum(seed, lengths, turns, digits):
    rng, tolerance = np.random.default_rng(seed), 10.0**-digits
    positions, masses = rng.normal(size=(5, 3)) * [2, 2, 0.3], rng.random(5)
    points = np.r_[positions[:2], rng.normal(size=(3, 3)) * [5, 5, 1]]
    offset = turns * lengths[1]
    exact = sheared_sums.field(
        masses, positions, 0 * positions, points, lengths, -offset / lengths[0]
    )
    tree = tree_of(positions, masses, 0.0, Periods(lengths, offset), tolerance)
    assert_fields_are_close(tree, points, exact, tolerance)
    for quantity, wanted in zip(QUANTITIES, exact, strict=True):
        bound = tolerance * quantity.tolerance_factor
        assert_close(tree.at_masses(quantity)[..., :2], wanted[..., :2], bound)


def test_a_sheared_image_is_coincident_and_nearest():
    periods, pair = Periods((1, 2, 0), 0.25), np.array([[0.5, 0.5, 0], [2.5, 3, 0]])
    assert (count_coincident(pair, periods), count_coincident(pair, (1, 2, 0))) == (2, 0)
    copy = pickle.loads(pickle.dumps(periods))
    assert copy.nearest(pair[1] - pair[0] + [0.25, 0, 7]).tolist() == [0.25, 0, 7]


@functools.cache
def cluster():
    rng = np.random.default_rng(6)
    positions, masses = mass_sets.plummer(rng, 500)
    tree = tree_of(positions, masses, 0.0, Periods((9, 7, 0), 2.0), 1e-3)
    return tree, positions, rng.normal(size=(12, 3))


def test_a_prepared_result_depends_on_its_point_alone(monkeypatch):
    tree, _, points = cluster()
    field, copy = tree.prepared(), pickle.loads(pickle.dumps(tree.prepared()))
    together = field.evaluate(points, ACCELERATION)
    with ThreadPoolExecutor(3) as threads:
        alone = list(threads.map(lambda row: copy.evaluate(row, ACCELERATION), points[::-1, None]))
    np.testing.assert_array_equal(np.vstack(alone)[::-1], together)
    monkeypatch.setattr(mass_tree, "_WORTH_PREPARING", 0)
    np.testing.assert_array_equal(tree.at_given(points[:1], ACCELERATION).T, together[:1])


def test_a_prepared_field_leaves_out_a_mass_that_rounding_just_misses():
    tree, positions, _ = cluster()
    found = tree.prepared().evaluate(np.nextafter(positions[:20], 9), POTENTIAL)
    assert_close(found.T, tree.at_masses(POTENTIAL)[:20], 2e-3)
    with pytest.warns(UserWarning, match="2 of the points lie very near an unsoftened mass"):
        tree.prepared().evaluate(positions[:2] * (1 + 2e-10), POTENTIAL)


def test_a_prepared_field_of_no_mass_is_zero_and_refuses_other_quantities():
    field = tree_of(np.empty((0, 3)), np.empty(0), periods=(1, 1, 0)).prepared()
    assert field.evaluate(np.ones((2, 3)), TIDAL_TENSOR).tolist() == [[0] * 6] * 2
    with pytest.raises(UnsupportedError, match="mean_potential"):
        field.evaluate(np.ones((2, 3)), MEAN_POTENTIAL)
