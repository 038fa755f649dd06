"""Values at points and at particles, and point masses, which the MPI ranks work out together."""

import contextlib

import numpy as np
import pytest
from divided import (
    CARTESIAN,
    CURVED,
    HALF_BOX,
    patches,
    targets_of_mass_trees,
    uniform,
    whole_mesh_forbidden,
)

import yt_hyperpot as hp

import exact
from meshes import lumpy
from mpi_ranks import world
from outputs import OPTIONS
from point_sums import direct_sum
from streams import BOX, cells_in, from_fields, g_cgs

pytestmark = [pytest.mark.ranks(3), pytest.mark.slow]

BOUNDS = {"potential": 1e-6, "acceleration": 1e-5, "tidal_tensor": 1e-4}
STARS = hp.PointMasses([[0.25, 2.4, 0.8], [0.7, 2.2, 0.41], [3, 3, 3]], [1, 2, 3], [0, 0.2, 0])
SHEET = {"missing_axis": "sheet"}
CASES = CARTESIAN | {
    "periodic and mirrored": (
        lambda: uniform((6, 5, 14), 2, HALF_BOX),
        {"boundary": "periodic", "mirror": "equator", "order": 4},
    ),
    "mirrored patches": (patches, {"mirror": ("x", "z"), "order": 4}),
    "infinite": (lambda: uniform((12, 9, 1), 2), {"missing_axis": "infinite"}),
    "thick": (lambda: uniform((10, 9, 1), 2), SHEET | {"thickness": 0.1, "order": 4}),
    "flared": (lambda: uniform((10, 9, 1), 2), SHEET | {"thickness": lambda r: 0.03 * r**2}),
    "with stars": (uniform, {"point_masses": STARS, "boundary": "periodic"}),
}


def telling_points(ds, seed=0):
    """Points in and round the domain, and on faces, edges and corners where the ranks meet."""
    random, left = np.random.default_rng(seed), ds.domain_left_edge.d
    fractions, cells = random.uniform(-0.6, 1.6, (30, 3)), ds.domain_dimensions
    cells = np.full(3, 64) if cells.max() == 1 else cells  # an octree
    fractions[10:] = random.random((20, 3))
    is_on_face = random.random((30, 3)) < np.linspace(0, 1, 30)[:, None]
    on_faces = 4 * np.rint(fractions * cells / 4) / cells
    fractions = np.where(is_on_face, on_faces, fractions)
    return (left + ds.domain_width.d * fractions)[:, cells > 1]


@pytest.mark.thinned(7)
@pytest.mark.parametrize("name", CASES)
def test_points_as_on_one_process(name):
    make, options = CASES[name]
    gravity = hp.add_gravity_fields(ds := make(), precompute=(), **options)
    points = telling_points(ds)
    with whole_mesh_forbidden():
        shared = {n: getattr(gravity, f"{n}_at")(points, collective=True).d for n in BOUNDS}
    # Each rank checks one quantity, alone.
    quantity = list(BOUNDS)[world().rank]
    alone = getattr(gravity, f"{quantity}_at")(points, collective=False).d
    assert exact.worst_error(shared[quantity], alone) < BOUNDS[quantity]


@pytest.mark.ranks(2)
@pytest.mark.parametrize("make", [uniform, patches])
def test_each_rank_may_have_points_of_its_own(make):
    gravity = hp.add_gravity_fields(ds := make())
    for count in (30, 0):
        points = telling_points(ds, world().rank)[: count + 7 * world().rank]
        with whole_mesh_forbidden():
            psi = gravity.potential_at(points).d
        expected = g_cgs(gravity) * exact.potential(*cells_in(ds.all_data()), points)
        assert psi == pytest.approx(expected, 1e-6)


@pytest.mark.ranks(2)
def test_parts_that_cancel_between_the_ranks():
    # Two sheets of opposite sign face each other across the cut, and nearly cancel far away.
    density = np.zeros((6, 5, 16))
    density[..., 7], density[..., 8] = (sheet := lumpy((6, 5))), -sheet
    ds = from_fields({"density": density}, (*BOX[:2], (0, 0.016)), nprocs=2)
    gravity = hp.add_gravity_fields(ds, tolerance=1e-3, precompute=())
    points = np.random.default_rng(0).uniform([-1, 1, 0.4], [2, 4, 3], (100, 3))
    expected = g_cgs(gravity) * exact.potential(*cells_in(ds.all_data()), points)
    with whole_mesh_forbidden():
        assert exact.worst_error(gravity.potential_at(points, collective=True).d, expected) < 1e-3


def test_ranks_that_ask_different_things_get_their_own():
    datasets = uniform((7, 6, 9), 2), uniform((7, 6, 9), 2, seed=1)
    both = [hp.add_gravity_fields(ds, precompute=()) for ds in datasets]
    point, rank = [0.1, 2.2, 0.5], world().rank
    for gravity in both:
        gravity.potential_at(point, collective=True)
    for call in (both[rank % 2].potential_at, getattr(both[0], f"{list(BOUNDS)[rank]}_at")):
        assert call(point, collective=True).d == pytest.approx(
            call(point, collective=False).d, 1e-5
        )


def test_a_bad_point_on_one_rank_is_an_error_on_all():
    gravity = hp.add_gravity_fields(uniform((7, 6, 9), 2))
    for bad, text in ((np.nan, "NaN"), (1e200, "too far")):
        with pytest.raises(ValueError, match=text):
            gravity.potential_at([0.1, bad if world().rank == 1 else 2.2, 0.5], collective=True)
    assert gravity.potential_at([0.1, 2.2, 0.5], collective=True) < 0


@pytest.mark.thinned(4)
@pytest.mark.parametrize("name", ["thin disc", "cylinder", "axisymmetric"])
def test_points_and_stars_on_a_curved_mesh(name, monkeypatch):
    options = {"tolerance": 1e-4, "point_masses": hp.PointMasses([[0.1, 0, 0], [1, 0.3, 0]], 2)}
    sizes, ds = targets_of_mass_trees(monkeypatch), CURVED[name]()
    shared = hp.add_gravity_fields(ds, **options)
    assert sum(sizes) <= ds.domain_dimensions.prod() / 3 + 1
    alone = hp.add_gravity_fields(ds, name="alone", precompute=(), **options)
    assert exact.worst_error(ds.r[shared.potential_field].d, ds.r[alone.potential_field].d) < 1e-4
    points = {axis: np.linspace(0.3, 1.9, 7) for axis in ("r", "z", "theta")}
    pulls = shared.acceleration_at(points, collective=True).d
    assert exact.worst_error(pulls, alone.acceleration_at(points).d) < 1e-3


def assert_particles_as_alone(ds, kinds, **options):
    is_divided = ds.geometry == "cartesian"
    with whole_mesh_forbidden() if is_divided else contextlib.nullcontext():
        hp.add_gravity_fields(ds, precompute=(*kinds, "particles"), **options)
    if world().rank != world().size - 1:
        return
    hp.add_gravity_fields(ds, name="alone", precompute=(), **options)
    suffixes = {"potential": "", "acceleration": "_y", "tidal_tensor": "_xz"}
    for kind in kinds:
        name = kind + suffixes[kind]
        with whole_mesh_forbidden():
            ours = ds.r["all", f"self_gravity_{name}"].d
        assert exact.worst_error(ours, ds.r["all", f"alone_{name}"].d) < BOUNDS[kind]


@pytest.mark.thinned(7)
@pytest.mark.parametrize(
    "changes",
    [{"order": 4}, {}, {"particles": None}, {"particles": None, "point_masses": "io"}],
    ids=["order 4", "clouds", "tracers", "point masses"],
)
@pytest.mark.parametrize("name", ["sheared, with particles", "sheared patches, with particles"])
def test_fields_of_particles(name, changes):
    make, options = CARTESIAN[name]
    assert_particles_as_alone(make(), list(BOUNDS), **options | changes)


@pytest.mark.thinned(4)
@pytest.mark.parametrize(
    "name", ["enzo_isolated_r4_gas_dm", "ramses_sinks", "ramses_cosmo_gas_dm", "enzo_cosmo_gas_dm"]
)
def test_particles_of_real_outputs(load, name):
    kinds = ["potential", "acceleration"]
    assert_particles_as_alone(load(name), kinds, particles=True, **OPTIONS.get(name, {}))


@pytest.mark.parametrize("periods", [None, (1, 1, None)])
def test_point_masses_share_their_work(periods, monkeypatch):
    random, rank = np.random.default_rng(0), world().rank
    positions, masses = random.random((90, 3)) ** 2, random.random(90)
    stars, sizes = (
        hp.PointMasses(positions, masses, 0.05, periods),
        targets_of_mass_trees(monkeypatch),
    )
    points = random.random((3, 2 + rank, 3))[rank]
    shared = stars.acceleration(comm=world()), stars.potential(points, comm=world())
    assert sizes == [30, 3]
    assert exact.worst_error(shared[0], stars.acceleration()) < 1e-5
    assert exact.worst_error(shared[1], stars.potential(points)) < 1e-6
    if periods is None:
        assert shared[1] == pytest.approx(direct_sum(positions, masses, 0.05, points)[0], 1e-6)
    with pytest.raises(ValueError, match="different masses"):
        hp.PointMasses(positions, masses + rank).energy(comm=world())
