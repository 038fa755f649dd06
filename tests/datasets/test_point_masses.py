"""The option point_masses on a mesh: fields, points, particles, and the forms of the options."""

import functools

import astropy.units as u
import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp

import exact
import spline_sums
from logs import logged
from made_up import set_up
from meshes import lumpy
from outputs import POTENTIAL
from streams import cells_in, with_particles
from with_sinks import GRAMS, ISOLATED, PLACES, dataset, particles, vectors

SOFTENINGS = np.array([0.4, 1.3, 0.25])
POINTS = np.array([[0.3, 0.5, 0.5], [-0.4, 1.0, 0.6], [3.0, -2.0, 1.0]])


def alone(ds, **options):
    return hp.add_gravity_fields(ds, density=None, **ISOLATED | options)


@pytest.fixture(scope="module")
def ds():
    """Lumpy gas with three sinks. Each test replaces its fields."""
    made = dataset()
    for name, grams in (("heavy", 1), ("heaviest", 2), ("too_heavy", 99)):
        add_filter(made, name, [grams])
    return made


@pytest.fixture(scope="module")
def in_two_centimetres():
    """One dataset for many cases, with a type whose masses are not all numbers."""
    fields = particles("sink", radius=SOFTENINGS) | particles("bad", grams=[1, np.nan, 1])
    return dataset(fields, length_unit=2)


def add_filter(ds, name, heavier_than):
    def function(pfilter, data):
        return data["sink", "particle_mass"].d > heavier_than[0]

    yt.add_particle_filter(name, function, ["particle_mass"], "sink")
    ds.add_particle_filter(name)


@pytest.mark.slow
def test_fields_and_points_add_the_masses_to_the_gas():
    ds = dataset(nprocs=4)
    gravity = hp.add_gravity_fields(ds, point_masses="sink", softening=SOFTENINGS[0], **ISOLATED)
    data = ds.all_data()
    gas = cells_in(data)
    for points, potential, pull in (
        (gas[1][::9], data[POTENTIAL].d[::9], vectors(data, "gas")[::9]),
        (POINTS, gravity.potential_at(POINTS).d, gravity.acceleration_at(POINTS).d),
    ):
        of_masses = spline_sums.field(PLACES, GRAMS, SOFTENINGS[0], points)
        assert exact.worst_error(potential, exact.isolated(*gas, points) + of_masses[0]) < 1e-6
        assert exact.worst_error(pull, exact.acceleration(*gas, points).T + of_masses[1]) < 1e-5
    assert "point masses ('sink', softened within 0.4 code_length)" in repr(gravity)
    assert gravity.point_masses == ("sink",)


@pytest.mark.slow
def test_no_mass_acts_on_itself_and_a_pair_takes_the_larger_softening():
    ds = dataset(particles("sink", radius=SOFTENINGS) | particles("probe", POINTS[:2], [5, 6]))
    hp.add_gravity_fields(ds, point_masses="sink", softening="radius", **ISOLATED)
    data = ds.all_data()
    gas = cells_in(data)
    for kind, places, (potential, pull) in (
        ("sink", PLACES, spline_sums.among(PLACES, GRAMS, SOFTENINGS)),
        ("probe", POINTS[:2], spline_sums.field(PLACES, GRAMS, SOFTENINGS, POINTS[:2])),
    ):
        found = data[kind, "self_gravity_potential"].d
        assert exact.worst_error(found, potential + exact.isolated(*gas, places)) < 1e-6
        assert (
            exact.worst_error(vectors(data, kind), pull + exact.acceleration(*gas, places).T) < 1e-5
        )
    each = [data[kind, "self_gravity_potential"].d for kind in ("sink", "probe")]
    assert sorted(data["all", "self_gravity_potential"].d) == sorted(np.concatenate(each))


@pytest.mark.parametrize(
    "softening",
    [
        SOFTENINGS / 2,
        (SOFTENINGS / 100, "m"),
        SOFTENINGS * u.cm,
        yt.YTArray(SOFTENINGS, "cm"),
        "radius",
        ("sink", "radius"),
        {"sink": "radius"},
        {"all": list(SOFTENINGS / 2)},
    ],
)
def test_each_form_of_softening(in_two_centimetres, softening):
    ds = in_two_centimetres
    gravity = alone(ds, point_masses=["sink"], softening=softening, G=1 * u.cm**3 / u.g / u.s**2)
    wanted = spline_sums.field(2 * PLACES, GRAMS, SOFTENINGS, 2 * PLACES + 0.1)[0]
    assert gravity.potential_at(PLACES + 0.05).d == pytest.approx(wanted, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("has_units", [False, True])
def test_masses_of_ones_own_are_in_code_units_unless_they_have_others(has_units):
    ds, places = dataset({}, length_unit=2, mass_unit=5), np.add(PLACES, [0, 1, 0])
    stars = hp.PointMasses(places, GRAMS, SOFTENINGS)
    if has_units:
        stars = hp.PointMasses(places / 50 * u.m, GRAMS / 200 * u.kg, 2 * SOFTENINGS * u.cm)
    gravity = alone(ds, point_masses=stars, G=1 * u.cm**3 / u.g / u.s**2)
    wanted = spline_sums.field(2 * places, 5 * GRAMS, 2 * SOFTENINGS, 2 * POINTS)[0]
    assert gravity.potential_at(POINTS).d == pytest.approx(wanted, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("deposited", "points"),
    [("all", "sink"), ("sink", "heavy"), ("heavy", "sink"), (None, ["heavy", "heaviest"])],
)
def test_nothing_is_counted_twice(ds, deposited, points):
    gravity = alone(ds, particles=deposited, point_masses=points)
    total = GRAMS.sum() if deposited else GRAMS[GRAMS > 1].sum()
    assert -1e5 * gravity.potential_at([1e5, 0, 0]).d == pytest.approx(total, rel=1e-4)
    assert gravity.energy_budget().mass.d == pytest.approx(total)


@pytest.mark.slow
def test_a_softening_on_a_polar_mesh_whose_particles_yt_does_not_count():
    box = (1, 2), (0, 2 * np.pi), (-0.5, 0.5)
    ds = with_particles(np.ones((3, 4, 2)), [[1.5, 1, 0.1]], [2], box, geometry="polar")
    gravity = hp.add_gravity_fields(ds, G=1, density=None, point_masses="io", softening=0.1)
    assert float(gravity.potential_at([1.5, 1, 0.1])) == pytest.approx(-2.8 * 2 / 0.1)


def test_point_masses_beside_deposited_particles():
    ds = dataset(particles("sink") | particles("dm", POINTS[:2], [5, 6]))
    hp.add_gravity_fields(ds, name="clouds", particles="dm", **ISOLATED)
    hp.add_gravity_fields(ds, particles="dm", point_masses="sink", softening=0.3, **ISOLATED)
    data = ds.all_data()
    for kind, places in (("gas", cells_in(data)[1]), ("dm", POINTS[:2])):
        added = data[kind, "self_gravity_potential"] - data[kind, "clouds_potential"]
        assert added.d == pytest.approx(spline_sums.field(PLACES, GRAMS, 0.3, places)[0], rel=1e-5)


@pytest.mark.parametrize("order", [("r", "z", "theta"), ("r", "theta", "phi")])
def test_sinks_keep_their_azimuth_on_an_axisymmetric_mesh(order):
    geometry = "cylindrical" if "z" in order else "spherical"
    places = np.array([[0.6, 0.9, 0.2], [0.6, 0.9, 2.0], [1.1, 0.4, 5.0]])
    box, grams = ((0, 2), (0, 2), (0, 2 * np.pi)), np.array([1.0, 1.0, 3.0])
    ds = dataset(
        particles("sink", places, grams, axes=order), lumpy((4, 4, 1)), box, geometry=geometry
    )
    gravity = alone(ds, point_masses="sink", mirror=False)
    potential, pull = spline_sums.among(spline_sums.to_cartesian(geometry, places), grams)
    assert "mean round each ring" in logged(gravity.energy)
    assert gravity.energy().d == pytest.approx(grams @ potential / 2, rel=1e-6)
    wanted = spline_sums.along_axes(geometry, places, pull)
    assert exact.worst_error(vectors(ds.all_data(), "sink", axes=order), wanted) < 1e-5


@functools.cache
def in_periodic_box(shift):
    """ψ and the energy, with all the mass moved by some cells."""
    places = (PLACES + np.add(np.multiply(shift, 0.25), [1, 0, 0])) % [2, 1.5, 1] - [1, 0, 0]
    ds = dataset({}, np.roll(lumpy((8, 6, 4)), shift, (0, 1, 2)), periodic=True)
    stars = hp.PointMasses(places, GRAMS)
    gravity = hp.add_gravity_fields(ds, point_masses=stars, G=1, boundary="periodic")
    return ds.index.grids[0][POTENTIAL].d, gravity.energy().d


@pytest.mark.slow
@settings(max_examples=4)
@given(st.tuples(*[st.integers(1, 3)] * 3))
def test_a_periodic_box_has_no_special_place(cells):
    (potential, energy), (shifted, same) = in_periodic_box((0, 0, 0)), in_periodic_box(cells)
    assert exact.worst_error(shifted, np.roll(potential, cells, (0, 1, 2))) < 2e-6
    assert same == pytest.approx(energy, abs=1e-4)


def test_a_source_takes_the_masses_inside_it(ds):
    ball = ds.sphere([0.4, 0.7, 0.4], 0.7)
    gravity = hp.add_gravity_fields(ds, point_masses="sink", softening=0.3, source=ball, **ISOLATED)
    gas, inside = cells_in(ball), [0, 2]

    def wanted(points):
        of_masses = spline_sums.field(PLACES[inside], GRAMS[inside], 0.3, points)[0]
        return exact.isolated(*gas, points) + of_masses

    assert exact.worst_error(gravity.potential_at(POINTS).d, wanted(POINTS)) < 1e-6
    for data in (ball, ds.all_data()):
        assert exact.worst_error(data[POTENTIAL].d[::5], wanted(cells_in(data)[1][::5])) < 1e-6
    assert exact.worst_error(ds.r["sink", "self_gravity_potential"].d, wanted(PLACES)) < 1e-6


@pytest.mark.parametrize("options", [{"order": 4}, {"method": "hyperpotential"}])
def test_the_order_and_the_method_concern_the_gas_alone(ds, options):
    hp.add_gravity_fields(ds, name="gas", **ISOLATED, **options)
    hp.add_gravity_fields(ds, point_masses="sink", softening=0.3, **ISOLATED, **options)
    added = (ds.r[POTENTIAL] - ds.r["gas", "gas_potential"]).d
    assert added == pytest.approx(
        spline_sums.field(PLACES, GRAMS, 0.3, cells_in(ds.all_data())[1])[0]
    )
    with pytest.raises(ValueError, match="not defined with point_masses"):
        ds.r["gas", "self_gravity_hyperpotential"]


@pytest.mark.slow
def test_the_cache_holds_the_gas_alone(tmp_path, solves):
    found = []
    for option in (None, hp.PointMasses(PLACES, GRAMS)):
        ds = dataset({})
        hp.add_gravity_fields(ds, point_masses=option, cache=tmp_path, **ISOLATED)
        found.append(ds.r[POTENTIAL].d)
    assert len(solves) == 1
    assert (found[1] < found[0] - 1).all()


@pytest.mark.slow
def test_other_masses_replace_the_fields_and_equal_ones_do_not():
    ds, lengths = dataset(), SOFTENINGS.copy()

    def call():
        stars = hp.PointMasses(POINTS, GRAMS)
        return set_up(ds, point_masses=["sink", stars], softening={"sink": lengths}, **ISOLATED)

    first, before = call()[0], ds.r[POTENTIAL].d
    assert "Replacing" not in call()[1]
    lengths *= 2
    assert "Replacing" in call()[1]
    assert (ds.r[POTENTIAL].d != before).any()
    assert "since replaced" in repr(first)


@pytest.mark.slow
def test_a_filter_that_has_changed_is_read_again():
    ds, limit = dataset(), [1]
    add_filter(ds, "varying", limit)
    for limit[0], grams in ((1, 3.4), (2, 2.1)):
        gravity = alone(ds, point_masses="varying")
        assert -1e5 * gravity.potential_at([1e5, 0, 0]).d == pytest.approx(grams, rel=1e-4)


@pytest.mark.slow
def test_coincident_masses_give_a_warning_and_finite_values():
    ds = dataset(particles("sink", PLACES[[0, 0, 1]]))
    gravity = alone(ds, point_masses="sink")
    assert "coincide" in logged(gravity.energy)
    assert gravity.energy().d == pytest.approx(-2 * 2.1 / np.linalg.norm(PLACES[0] - PLACES[1]))
    assert np.isfinite(vectors(ds.all_data(), "sink")).all()


def test_an_empty_set_gives_zeros(ds):
    for option in ("too_heavy", hp.PointMasses(np.empty((0, 3)), [])):
        gravity = alone(ds, point_masses=option)
        assert not ds.r[POTENTIAL].any()
        assert not ds.r["sink", "self_gravity_potential"].any()
        assert not gravity.acceleration_at(POINTS).any()
        assert gravity.energy() == gravity.virial_term().total == 0
        assert not gravity.rotation_curve([0.5])["circular_velocity"].value.any()


def test_true_on_a_run_that_recorded_none_says_so(ds):
    assert "adds nothing" in set_up(ds, point_masses=True, **ISOLATED)[1]


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"point_masses": "stars"}, ValueError, "no particle type 'stars'.*'sink'"),
        ({"point_masses": PLACES}, TypeError, "hp.PointMasses"),
        ({"point_masses": None, "softening": 1}, ValueError, "only to point masses"),
        ({"softening": -1}, ValueError, "negative"),
        ({"softening": np.nan}, ValueError, "softening.*(finite|NaN|nan)"),
        ({"softening": True}, TypeError, "must be a length"),
        ({"softening": [1, 2]}, ValueError, r"shape \(2,\), but there are 3"),
        ({"softening": [1, 2 * u.cm, 3]}, ValueError, "mixed units"),
        ({"softening": (1, "g")}, ValueError, "must be a length"),
        ({"softening": "particle_mass"}, ValueError, "must be a length"),
        ({"softening": "size"}, ValueError, "names no field"),
        ({"softening": {"stars": 1}}, ValueError, "'stars', which is not among"),
        ({"point_masses": "bad"}, ValueError, "particle_mass.*(finite|NaN|nan)"),
        ({"point_masses": "all", "softening": SOFTENINGS}, ValueError, "dict with an array"),
    ],
)
def test_bad_input_is_named(in_two_centimetres, options, error, cause):
    ds = in_two_centimetres
    with pytest.raises(error, match=cause):
        hp.add_gravity_fields(ds, **{"point_masses": "sink"} | options, **ISOLATED).energy()


@pytest.mark.slow
def test_masses_that_disagree_with_the_dataset_are_refused():
    ds = dataset({})
    for keywords, options, cause in (
        ({"periods": (2, None, None)}, {}, "periods"),
        ({"G": 3}, {}, "its own G"),
        ({"softening": 1}, {"softening": 2}, "its own softening"),
        ({}, {"softening": "radius"}, "names a field"),
    ):
        with pytest.raises(ValueError, match=cause):
            alone(ds, point_masses=hp.PointMasses(PLACES, GRAMS, **keywords), **options)
    with pytest.raises(ValueError, match="no particle type 'sink'"):
        alone(ds, point_masses="sink")
    with pytest.raises(ValueError, match="no meaning with missing_axis='infinite'"):
        alone(dataset(density=lumpy((4, 4, 1))), point_masses="sink", missing_axis="infinite")


@pytest.mark.parametrize(("height", "is_named"), [(-0.4, True), (-0.3, False)])
def test_a_mass_that_comes_with_its_own_image_is_named(height, is_named):
    stars = hp.PointMasses([[0.3, 0.5, 0.4], [0.3, 0.5, height]], 2, softening=0.2)
    ds = dataset({}, lumpy((8, 6, 4)))
    text = logged(lambda: alone(ds, point_masses=stars, mirror="equator").energy())
    assert ("counts more than once" in text) == is_named
