"""`gravity.ball` against the distances of all cells and particles from all the centre's images."""

import itertools
import math

import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp

import outputs
from disc_meshes import AXES, dataset, positions
from logs import logged
from outputs import DENSITY

slow = pytest.mark.slow
line, TURN, DUMMY = np.linspace, math.tau, [-0.5, 0.5]
BOX = [line(-1, 1, 13), line(0, 3, 15), line(0, 1.5, 9)]
RADIAL, CIRCLE, HEIGHTS = np.geomspace(0.3, 2, 11), line(0, TURN, 17), line(-1, 1, 8)
YES, NO, SLIDE = (True,) * 3, (False,) * 3, -0.35 * 2
PERIODIC = {"boundary": "periodic"}


def lumps(where):
    density = 2 + np.sin(where @ [3.1, 1.7, 2.3])
    return {"density": density, "velocity": 0.1 * where[..., ::-1]}


def translations(point, slide=0.0, axes=(1, 1, 1)):
    steps = np.array([[2, slide, 0], [0, 3, 0], [0, 0, 1.5]]) * np.c_[list(axes)]
    return point + np.array(list(itertools.product(range(-2, 3), repeat=3))) @ steps


def turns(point):
    return np.array(
        [
            [*(np.array([1, -1j]) * (point[0] + 1j * point[1]) * 1j**n).real, point[2]]
            for n in range(4)
        ]
    )


# The geometry, the edges, whether yt calls them periodic, the options, and a point's images.
MESHES = {
    "isolated": ("cartesian", BOX, NO, {}, np.atleast_2d),
    "periodic": ("cartesian", BOX, YES, PERIODIC, translations),
    "periodic gravity": ("cartesian", BOX, NO, PERIODIC, translations),
    "sheared": (
        "cartesian",
        BOX,
        YES,
        PERIODIC | {"shear": 0.35},
        lambda p: translations(p, SLIDE),
    ),
    "sheet": ("cartesian", [*BOX[:2], DUMMY], NO, {"missing_axis": "sheet"}, np.atleast_2d),
    "mirrored": ("cartesian", BOX, NO, {"mirror": "z"}, lambda p: np.array([p, p * [1, 1, -1]])),
    "polar": ("polar", [RADIAL, CIRCLE, DUMMY], (False, True, False), {}, np.atleast_2d),
    "cylindrical": ("cylindrical", [line(0, 2, 9), HEIGHTS, CIRCLE - 1], NO, {}, np.atleast_2d),
    "wedge": (
        "polar",
        [RADIAL, CIRCLE / 4, HEIGHTS],
        NO,
        {"boundary": {"theta": "periodic"}},
        turns,
    ),
    "spherical": ("spherical", [RADIAL, line(0, np.pi, 11), CIRCLE], YES, {}, np.atleast_2d),
}


def gravity_of(ds, **options):
    options = {"G": 1, "tolerance": 1e-3, "workers": 1, "boundary": "isolated"} | options
    return hp.add_gravity_fields(ds, **options)


def places(data):
    geometry = str(data.ds.geometry)
    return positions(geometry, {name: data["index", name].d for name in AXES[geometry]})


def distances(where, centres):
    return np.linalg.norm(where[:, None] - centres, axis=-1).min(axis=1)


@pytest.fixture(
    scope="module",
    params=[pytest.param(n, marks=() if n == "spherical" else slow) for n in MESHES],
)
def case(request):
    geometry, edges, periodic, options, images = MESHES[request.param]
    ds = dataset(geometry, edges, lumps, periodic=periodic)
    return geometry, edges, gravity_of(ds, **options), images, ds.all_data()


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32))
def test_it_holds_the_cells_within_its_radius(case, seed):
    geometry, edges, gravity, images, everything = case
    random = np.random.default_rng(seed)
    centre = {n: random.uniform(e[0], e[-1]) for n, e in zip(AXES[geometry], edges, strict=True)}
    if geometry == "cartesian":
        centre["z"] -= 0.2
    radius = random.uniform(0.3, 1.2) ** 2
    is_in = distances(places(everything), images(positions(geometry, centre))) <= radius
    found = gravity.ball(centre, radius)[DENSITY]
    np.testing.assert_array_equal(np.sort(found), np.sort(everything[DENSITY][is_in]))


def test_a_small_ball_reads_little_and_adds_no_fields():
    ds = dataset("spherical", MESHES["spherical"][1], lumps, periodic=YES)
    gravity = gravity_of(ds)
    before = set(ds.field_info)
    ball = gravity.ball({"r": 1, "theta": 1.4, "phi": 0.1}, (5, "mm"))
    assert 0 < ball[DENSITY].size <= ball.base_object[DENSITY].size < ds.r[DENSITY].size / 20
    assert set(ds.field_info) == before
    denser = ball.include_above(DENSITY, 2.0)
    np.testing.assert_array_equal(denser[DENSITY], ball[DENSITY][ball[DENSITY] > 2])


@slow
def test_projections_budgets_and_sources_take_it():
    ds = dataset("cartesian", BOX, lumps, periodic=YES)
    options = {"shear": 1.5 * 3 / 14, "q": 1.5, "omega": 1, "orbital_advection": False} | PERIODIC
    gravity = gravity_of(ds, **options)
    # The slide is three cells, so the ball is a plain one of the cells beside their images.
    ball = gravity.ball([0.93, 0.2, 0.7], 0.6)
    x, y, z = places(ball).T
    joined = {"x": x + 2 * (x < 0), "y": (y - 9 / 14 * (x < 0) + 1.5) % 3 - 1.5, "z": z}
    widths = {name: np.full(len(x), own[1] - own[0]) for name, own in zip("xyz", BOX, strict=True)}
    energy = hp.Solver.from_cells(joined, widths, tolerance=1e-4).energy(ball[DENSITY].d)
    assert "yt wraps" not in logged(lambda: gravity.energy_budget(ball))
    assert float(gravity.energy(ball)) == pytest.approx(energy, rel=1e-3)
    alone = gravity_of(ds, name="ball", source=ball, **options)
    assert float(alone.energy()) == pytest.approx(energy, rel=1e-3)
    own = alone.potential_at(places(ball)).d
    np.testing.assert_allclose(ball["gas", "ball_potential"].d, own, atol=2e-3 * abs(own).max())
    seen = ds.proj(DENSITY, "z", data_source=ball)
    mass = (seen[DENSITY] * 4 * seen["pdx"] * seen["pdy"]).sum()
    assert float(mass) == pytest.approx(float(ball.quantities.total_quantity(("gas", "mass"))))


@slow
def test_particles_count_by_their_own_positions():
    random = np.random.default_rng(3)
    at = {"r": random.uniform(0.3, 2, 300), "theta": random.uniform(0, TURN, 300)}
    at["z"], masses = random.uniform(-1, 1, 300), random.uniform(1, 2, 300)
    extra = {("io", f"particle_position_{n}"): (at[n], "code_length") for n in at}
    extra |= {("io", f"particle_velocity_{n}"): (0 * at[n], "cm/s") for n in at}
    extra["io", "particle_mass"] = masses, "g"
    ds = dataset("polar", [line(0.3, 2, 6), line(0, TURN, 9), line(-1, 1, 4)], lumps, extra=extra)
    centre = {"r": 1.2, "theta": 0.1, "z": 0.2}
    inside = masses[distances(positions("polar", at), positions("polar", centre)) <= 0.8]
    for options in ({"particles": "io"}, {"point_masses": "io"}):
        gravity = gravity_of(ds, density=None, **options)
        ball = gravity.ball(centre, 0.8)
        np.testing.assert_allclose(np.sort(ball["io", "particle_mass"].d), np.sort(inside))
        assert float(gravity.energy_budget(ball).mass) == pytest.approx(inside.sum())


@slow
@pytest.mark.parametrize("how", ["particles", "point_masses"])
def test_what_is_made_of_balls_holds_their_particles(how):
    random = np.random.default_rng(4)
    at, masses = random.uniform([-1, 0, 0], [1, 3, 1.5], (300, 3)), random.uniform(1, 2, 300)
    extra = {("io", f"particle_position_{n}"): (at[:, k], "cm") for k, n in enumerate("xyz")}
    extra |= {("io", f"particle_velocity_{n}"): (0 * masses, "cm/s") for n in "xyz"}
    extra["io", "particle_mass"] = masses, "g"
    ds = dataset("cartesian", BOX, lumps, extra=extra)
    gravity = gravity_of(ds, density=None, **{how: "io"}, **PERIODIC)
    centres = np.array([[0.9, 1, 0.7], [-0.8, 1.4, 0.8]])
    one, other = (gravity.ball(centre, 0.6) for centre in centres)
    first, second = (distances(at, translations(centre)) <= 0.6 for centre in centres)
    assert "every particle" not in logged(lambda: (one.sum(DENSITY), gravity.energy(one)))
    assert "every particle" in logged(lambda: one | other)
    box, is_low = ds.box([-1, 0, 0], [1, 1.1, 1.5]), at[:, 1] < 1.1
    cells = np.array([np.digitize(own, edges) - 1 for own, edges in zip(at.T, BOX, strict=True)])
    middles = np.array([(e[row] + e[row + 1]) / 2 for row, e in zip(cells, BOX, strict=True)]).T
    is_kept = (distances(middles, translations(centres[0])) <= 0.6) & (middles[:, 2] > 0.7)
    for container, is_in in (
        (ds.union([one, other]), first | second),
        (ds.intersection([one, box]), first & is_low),
        (box - one, is_low & ~first),
        (ds.box(box.left_edge, box.right_edge, data_source=one), first & is_low),
        (one.cut_region(["obj['index', 'z'] > 0.7"]), first & is_kept),
    ):
        assert gravity.catalogue([container])["mass"].value[0] == pytest.approx(masses[is_in].sum())


@slow
def test_each_of_our_containers_combines_with_yts_own():
    ds = dataset("cartesian", BOX, lumps)
    gravity = gravity_of(ds, **PERIODIC)
    ball, half = gravity.ball([0.9, 1, 0.7], 0.6), ds.box([-1, 0, 0], [1, 3, 0.75])
    core = gravity.find_cores(min_cells=3).regions[0]
    for own in (ball, core, gravity.unbind(ball, thermal=False, magnetic=False).region):
        is_low = own["index", "z"].d < 0.75
        assert is_low.size
        assert (own & half)[DENSITY].size == (half & own)[DENSITY].size == is_low.sum()
        assert (own - half)[DENSITY].size == (~is_low).sum()


@slow
def test_a_snapshots_gas_counts_by_its_centres(tmp_path):
    ds = outputs.load("gadget_isolated", tmp_path)
    gravity = hp.add_gravity_fields(ds, softening=0.1, tolerance=1e-2, workers=1)
    where = ds.r["PartType0", "particle_position"].to_value("code_length")
    centre = where.mean(axis=0)
    radius = 1.001 * np.median(distances(where, centre))
    ball = gravity.ball(centre, radius)
    count = (distances(where, centre) <= radius).sum()
    assert ball[DENSITY].size == count < ds.sphere(centre, radius)[DENSITY].size
    assert ball["gas", "self_gravity_potential"].size == count
    is_in = distances(ds.r["all", "particle_position"].to_value("code_length"), centre) <= radius
    mass = ds.r["all", "particle_mass"][is_in].sum()
    for own in (ball, ball | gravity.ball(centre, radius / 2)):
        assert float(gravity.energy_budget(own).mass / mass) == pytest.approx(1, rel=1e-5)
    assert (
        yt.ProjectionPlot(ds, "z", DENSITY, data_source=ball, buff_size=(8, 8)).frb[DENSITY].any()
    )


@slow
def test_it_does_not_wrap_round_an_isolated_octree(tmp_path):
    ds = outputs.load("ramses_isolated_gas_dm", tmp_path)
    gravity = hp.add_gravity_fields(ds, tolerance=1e-2, workers=1)
    centre, radius = np.array([0.2, 0.5, 0.45]), 0.4
    ball = gravity.ball(centre, radius)
    where = ds.all_data().fcoords.to_value("code_length")
    mass = ds.r["gas", "mass"][distances(where, centre) <= radius].sum()
    assert float(ball.quantities.total_quantity(("gas", "mass")) / mass) == pytest.approx(1)
    assert ball[DENSITY].size < ds.sphere(centre, radius)[DENSITY].size
    where = ds.r["io", "particle_position"].to_value("code_length")
    assert ball["io", "particle_mass"].size == (distances(where, centre) <= radius).sum()


@slow
def test_on_rings_it_is_a_ball_about_the_axis_and_a_torus_elsewhere():
    ds = dataset("spherical", [RADIAL, line(0, np.pi, 11), [0, TURN]], lumps)
    gravity, z = gravity_of(ds), places(ds.all_data())[:, 2]
    is_in = ds.r["index", "r"].d ** 2 - 2 * z * 0.7 + 0.49 <= 0.81
    assert gravity.ball({"r": 0.7, "theta": 0}, 0.9)[DENSITY].size == is_in.sum()
    assert not logged(lambda: gravity.ball({"r": 0.7, "theta": np.pi}, 0.9))
    assert not logged(lambda: gravity.ball({"r": 0, "theta": 0}, 0.9))
    assert "torus" in logged(lambda: gravity.ball({"r": 0.7, "theta": 1}, 0.3))
    assert not gravity.ball({"r": 9, "theta": 0}, 1)[DENSITY].size


def test_a_bad_radius_is_refused():
    gravity = gravity_of(dataset("cartesian", BOX, lumps))
    for radius in (0, -1, [1, 2], True):
        with pytest.raises(ValueError, match="one positive length"):
            gravity.ball("c", radius)
