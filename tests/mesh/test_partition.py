"""Dividing cells among ranks."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from yt_hyperpot.mesh.partition import bisect


@given(st.integers(1, 17), st.integers(0, 99))
def test_bisection_is_balanced_and_its_parts_lie_apart(ranks, seed):
    random = np.random.default_rng(seed)
    places, weights = random.normal(size=(600, 3)) * [1, 3, 0.5], random.uniform(0.5, 1, 600)
    owners = bisect(places, weights, ranks)
    assert np.abs(np.bincount(owners, weights, ranks) - weights.sum() / ranks).max() < 2
    parts = [places[owners == rank] for rank in range(ranks)]
    for number, one in enumerate(parts):
        for other in parts[number + 1 :]:
            assert (one.max(axis=0) <= other.min(axis=0)).any()
