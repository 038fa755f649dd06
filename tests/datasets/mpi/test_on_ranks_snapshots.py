"""Snapshots without a mesh on MPI ranks, against direct sums. See tests/support/mpi_ranks.py."""

import numpy as np
import pytest
from divided import targets_of_mass_trees

import yt_hyperpot as hp

from logs import logged
from mpi_ranks import world
from point_sums import direct_sum
from snapshot_files import PSI, cloud, in_memory, own_field

pytestmark = [pytest.mark.ranks(3), pytest.mark.slow]


def assert_close(values, expected):
    assert np.abs(values.d - expected).max() < 1e-5 * np.abs(expected).max()


def test_ranks_share_a_sum_unless_their_particles_differ(monkeypatch):
    sizes = targets_of_mass_trees(monkeypatch)
    dark, stars = clouds = cloud(60, 1), cloud(30, 2)
    ds, options = in_memory({"dark": dark, "stars": stars}), {"G": 1, "softening": 0.1}
    shared = ("potential", "acceleration")
    hp.add_gravity_fields(ds, boundary="periodic", precompute=shared, **options)
    hp.add_gravity_fields(ds, point_masses="dark", name="dark", **options)
    psi, pulls = own_field(clouds, (0.1, 0.1), (1, 1, 1))
    assert_close(ds.r["all", PSI], psi)
    assert_close(ds.r["all", "self_gravity_acceleration_y"], pulls[1])
    psi = direct_sum(dark.positions, dark.masses, 0.1, stars.positions)[0]
    assert_close(ds.r["stars", "dark_potential"], psi)
    assert sizes == [30, 30, 10, 20]

    radius = 0.1 * (1 + world().rank)
    warnings = logged(lambda: hp.add_gravity_fields(ds, G=1, softening=radius, name="own"))
    assert "ranks have different particles" in warnings
    assert_close(ds.r["all", "own_potential"], own_field(clouds, (radius, radius))[0])
