"""The tree of point masses keeps its tolerance, against direct and Ewald sums."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL
from yt_hyperpot.engines.particles import MassTree, spline_potential, spline_pull, sweep
from yt_hyperpot.engines.protocol import UnsupportedError
from yt_hyperpot.runtime.threads import ONE_THREAD, Pool

import mass_sets
from point_sums import direct_sum, ewald_sum, softened

OPEN = (0.0, 0.0, 0.0)
COUNT = 3000
"""Enough that the engine takes its tree, and not its direct sum."""


def tree_of(positions, masses, softenings=0.0, periods=OPEN, tolerance=1e-6, pool=ONE_THREAD):
    softenings = np.broadcast_to(softenings, len(masses))
    return MassTree(positions, masses, softenings, periods, tolerance, pool)


def fields(tree, points=None, softenings=None):
    if points is None:
        return tree.at_masses(POTENTIAL), tree.at_masses(ACCELERATION)
    return tree.at(points, POTENTIAL, softenings), tree.at(points, ACCELERATION, softenings)


def assert_each_is_close(found, exact, tolerance, chosen=slice(None)):
    """The contract for positive masses in open space."""
    assert np.abs(found[0][chosen] / exact[0] - 1).max() <= tolerance
    squares = ((found[1][:, chosen] - exact[1]) ** 2).sum(axis=0) / (exact[1] ** 2).sum(axis=0)
    assert np.sqrt(squares.mean()) <= 10 * tolerance


def assert_close_to_largest(found, exact, tolerance, chosen=slice(None)):
    """The contract where terms cancel. The largest of a sample makes it only stricter."""
    assert np.abs(found[0][chosen] - exact[0]).max() <= tolerance * np.abs(exact[0]).max()
    errors = np.linalg.norm(found[1][:, chosen] - exact[1], axis=0)
    assert errors.max() <= 10 * tolerance * np.linalg.norm(exact[1], axis=0).max()


def direct_at_masses(positions, masses, softenings, step):
    chosen, softenings = np.arange(0, len(masses), step), np.broadcast_to(softenings, len(masses))
    exact = direct_sum(positions, masses, softenings, positions[chosen], softenings[chosen], chosen)
    return exact, chosen


@functools.cache
def hard_set(make):
    positions, masses = make(np.random.default_rng(1), COUNT)
    return positions, masses, *direct_at_masses(positions, masses, 0.0, 5)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6, 1e-10])
@pytest.mark.parametrize("make", mass_sets.SETS, ids=lambda make: make.__name__)
def test_hard_sets_in_open_space(make, tolerance):
    positions, masses, exact, chosen = hard_set(make)
    if make is mass_sets.axis and tolerance == 1e-10:
        # The pulls cancel to 1e-7, so the reference needs every digit of an exact sum.
        steps = np.r_[0, np.cumsum(np.arange(1, COUNT, dtype=np.longdouble) ** -2)]
        z = positions[chosen, 2].astype(int)
        exact = exact[0], np.outer([0, 0, 1], (steps[COUNT - 1 - z] - steps[z]).astype(float))
    found = fields(tree_of(positions, masses, tolerance=tolerance))
    assert_each_is_close(found, exact, tolerance, chosen)


@pytest.mark.slow
def test_the_middle_of_a_long_line_where_the_pulls_all_but_cancel():
    count = 100_000
    positions, masses = mass_sets.axis(np.random.default_rng(0), count)
    steps = np.r_[0, np.cumsum(np.arange(1.0, count) ** -2)]
    z = positions[:, 2].astype(int)
    found = tree_of(positions, masses, tolerance=1e-2).at_masses(ACCELERATION)[2]
    assert np.sqrt(np.mean((found / (steps[count - 1 - z] - steps[z]) - 1) ** 2)) <= 0.1


def test_no_task_outlasts_its_share_of_pairs(monkeypatch):
    """Ctrl-C waits for the tasks under way, even if a softening makes every pair a near one."""
    runs = []

    class CountingPool(Pool):
        def map(self, work, tasks):
            runs.extend(tasks)
            return super().map(work, tasks)

    monkeypatch.setattr(sweep, "_PAIRS_PER_TASK", COUNT**2 / 20)
    positions, masses = mass_sets.cube(np.random.default_rng(0), COUNT)
    tree_of(positions, masses, 5.0, tolerance=1e-2, pool=CountingPool(1)).at_masses(POTENTIAL)
    assert len(runs) >= 18


def test_a_loose_tolerance_is_not_met_by_a_direct_sum():
    positions, masses, exact, chosen = hard_set(mass_sets.plummer)
    found = tree_of(positions, masses, tolerance=1e-2).at_masses(POTENTIAL)
    assert np.abs(found[chosen] / exact[0] - 1).max() > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
@pytest.mark.parametrize("kind", ["small", "wider than cells", "a few huge", "every size"])
def test_a_pair_takes_the_larger_softening(kind, tolerance):
    rng = np.random.default_rng(2)
    positions, masses = mass_sets.plummer(rng, COUNT)
    softenings = {
        "small": 0.05,
        "wider than cells": 2.0,
        "a few huge": np.where(np.arange(COUNT) % 300, 0, 30.0),
        "every size": 10 ** rng.uniform(-5, 0.5, COUNT),
    }[kind]
    exact, chosen = direct_at_masses(positions, masses, softenings, 20)
    tree = tree_of(positions, masses, softenings, tolerance=tolerance)
    assert_each_is_close(fields(tree), exact, tolerance, chosen)

    points, own = rng.normal(size=(1000, 3)), rng.choice([0, 0.01, 1.0], 1000)
    exact = direct_sum(positions, masses, softenings, points[::10], own[::10])
    assert_each_is_close(fields(tree, points, own), exact, tolerance, slice(None, None, 10))


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
@pytest.mark.parametrize("softening", ["none", "equal", "mixed"])
def test_coincident_masses(softening, tolerance):
    rng = np.random.default_rng(3)
    positions, masses = mass_sets.cube(rng, COUNT)
    positions[:1000], positions[1000:1500] = positions[0], positions[1500:2000]
    masses[0] = 1e9
    softenings = {"none": 0.0, "equal": 0.1, "mixed": rng.choice([0, 0.1, 0.2], COUNT)}[softening]
    exact, chosen = direct_at_masses(positions, masses, softenings, 20)
    tree = tree_of(positions, masses, softenings, tolerance=tolerance)
    assert_each_is_close(fields(tree), exact, tolerance, chosen)
    exact = direct_sum(positions, masses, softenings, positions[chosen])
    assert_each_is_close(fields(tree, positions), exact, tolerance, chosen)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-10])
@pytest.mark.parametrize("where", ["all round", "far away", "in a tiny clump", "at one place"])
def test_points(where, tolerance):
    rng = np.random.default_rng(4)
    positions, masses = mass_sets.clumps(rng, COUNT)
    unit = mass_sets.directions(rng, 2000)
    points = {
        "all round": unit * 10 ** rng.uniform(-1, 6, (2000, 1)),
        "far away": unit + 1e9,
        "in a tiny clump": 0.5 + 1e-9 * unit,
        "at one place": 0.5 + 0 * unit,
    }[where]
    found = fields(tree_of(positions, masses, tolerance=tolerance), points)
    exact = direct_sum(positions, masses, 0.0, points[::20])
    assert_each_is_close(found, exact, tolerance, slice(None, None, 20))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-7])
def test_dipoles_seen_from_afar(tolerance):
    rng = np.random.default_rng(5)
    centres, points = rng.random((COUNT // 2, 3)), 5 + rng.random((2000, 3))
    positions = np.r_[centres, centres + 1e-3 * mass_sets.directions(rng, COUNT // 2)]
    masses = np.repeat([1.0, -1.0], COUNT // 2)
    found = fields(tree_of(positions, masses, tolerance=tolerance), points)
    exact = direct_sum(positions, masses, 0.0, points[::20])
    assert_close_to_largest(found, exact, tolerance, slice(None, None, 20))


@pytest.mark.parametrize(("length", "mass"), [(1e25, 1e45), (1e-25, 1e-30)])
def test_units_far_from_one(length, mass):
    positions, masses, exact, chosen = hard_set(mass_sets.eight_decades)
    # A power of two rounds no position.
    length = 2.0 ** round(np.log2(length))
    found = fields(tree_of(positions * length, masses * mass, tolerance=1e-4))
    exact = exact[0] * mass / length, exact[1] * mass / length**2
    assert_each_is_close(found, exact, 1e-4, chosen)


PERIODS = [(1, 1.7, 2.9), (0.2, 2, 1), (1.1, 0, 0.8), (0.3, 0.4, 0), (0, 1.3, 0), (0, 0, 0.05)]


@functools.cache
def lumpy_box(periods):
    rng = np.random.default_rng(6)
    positions = 7 + rng.random((4, 3))[rng.integers(4, size=300)] * 2
    positions += rng.normal(size=(300, 3)) * rng.choice([0.01, 0.3], (300, 1))
    masses, softenings = rng.random(300), rng.choice([0, 0.02, 0.5], 300)
    chosen, points = np.arange(6), 8 + rng.normal(size=(4, 3)) * [[1], [1], [5], [300]]
    sources = (positions, masses, softenings, periods)
    at_masses = ewald_sum(*sources, positions[chosen], softenings[chosen], chosen)
    return sources, at_masses, points, ewald_sum(*sources, points)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("periods", PERIODS, ids=str)
@pytest.mark.slow
def test_lumps_with_unequal_periods(periods, tolerance):
    sources, at_masses, points, at_points = lumpy_box(periods)
    tree = tree_of(*sources, tolerance)
    assert_close_to_largest(fields(tree), at_masses, tolerance, slice(6))
    assert_close_to_largest(fields(tree, points), at_points, tolerance)


@pytest.mark.parametrize("periods", [(1, 1.2, 0.9), (1, 0, 0.9), (1, 0, 0)], ids=str)
def test_softening_longer_than_the_period(periods):
    rng = np.random.default_rng(7)
    sources = (rng.random((20, 3)), rng.random(20), np.linspace(0, 2.5, 20), periods)
    exact = ewald_sum(*sources, sources[0], sources[2], np.arange(20))
    assert_close_to_largest(fields(tree_of(*sources, 1e-8)), exact, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
@pytest.mark.slow
def test_a_barely_displaced_lattice(tolerance):
    """Nearly all of each pull cancels. The box is 64 copies of a small one."""
    rng = np.random.default_rng(8)
    small = np.indices((3, 3, 3)).reshape(3, -1).T / 3 + 1e-4 * rng.normal(size=(27, 3))
    positions = (np.indices((4, 4, 4)).reshape(3, -1).T[:, None] + small).reshape(-1, 3)
    psi, g = ewald_sum(small, np.ones(27), 0.0, (1, 1, 1), small, own=np.arange(27))
    found = fields(tree_of(positions, np.ones(27 * 64), 0.0, (4, 4, 4), tolerance))
    assert_close_to_largest(found, (np.tile(psi, 64), np.tile(g, 64)), tolerance)


def test_a_period_a_million_times_shorter_gives_lines_of_mass():
    rng = np.random.default_rng(9)
    positions, masses = mass_sets.cube(rng, 50)
    points, period = rng.random((20, 3)), 1e-6
    offsets = (points[:, None] - positions) * [1, 1, 0]
    squares = (offsets**2).sum(axis=-1)
    exact = np.log(squares) @ masses, -2 * np.einsum("pna,pn->ap", offsets, masses / squares)
    found = fields(tree_of(positions, masses * period, 0.0, (0, 0, period), 1e-8), points)
    assert_close_to_largest(found, exact, 1e-8)


@pytest.mark.parametrize("periods", [OPEN, (9.0, 0.0, 5.0)], ids=str)
def test_neither_threads_nor_pauses_change_a_bit(periods, monkeypatch):
    positions, masses = mass_sets.plummer(np.random.default_rng(10), COUNT)
    alone = fields(tree_of(positions, masses, 0.1, periods, 1e-2))
    monkeypatch.setattr(sweep, "_TARGETS_PER_TASK", 700)
    monkeypatch.setattr(sweep, "_PAIRS_PER_TASK", 1e5)
    shared = fields(tree_of(positions, masses, 0.1, periods, 1e-2, Pool(3)))
    for one, other in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.slow
@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(1, 12),
    periods=st.tuples(*[st.sampled_from([0, 0.7, 1.0, 1.9])] * 3).filter(any),
    digits=st.integers(2, 10),
)
def test_any_few_masses_match_ewalds_sum(seed, count, periods, digits):
    rng = np.random.default_rng(seed)
    positions, points = rng.normal(size=(count, 3)), rng.normal(size=(5, 3))
    sources = (positions, rng.normal(size=count), rng.choice([0, 0.4], count), periods)
    found = fields(tree_of(*sources, 10.0**-digits), points)
    assert_close_to_largest(found, ewald_sum(*sources, points), 10.0**-digits)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), digits=st.floats(2, 10), power=st.floats(0.5, 6))
def test_any_clustering_matches_the_direct_sum(seed, digits, power):
    rng = np.random.default_rng(seed)
    positions = rng.standard_cauchy((1600, 3)) * rng.random((1600, 1)) ** power * rng.random(3)
    masses = rng.random(1600) ** power * (rng.random(1600) < 0.9)
    exact, chosen = direct_at_masses(positions, masses, 0.0, 10)
    found = fields(tree_of(positions, masses, tolerance=10**-digits))
    assert_each_is_close(found, exact, 10**-digits, chosen)


def test_the_spline_is_the_usual_polynomial():
    d, h = np.array(list(itertools.product(np.linspace(0, 3, 61), [0, 0.7, 2]))).T
    value, slope = softened(d, h)
    np.testing.assert_allclose(spline_potential(d, h), value, rtol=1e-13)
    np.testing.assert_allclose(spline_pull(d, h), slope, rtol=1e-13)


def test_another_quantity_is_refused():
    with pytest.raises(UnsupportedError, match="mean_potential"):
        tree_of(np.zeros((1, 3)), np.ones(1)).at_masses(MEAN_POTENTIAL)
