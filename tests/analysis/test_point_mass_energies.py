"""Point masses in energies, virial terms, clumps and rotation curves."""

from functools import partial

import numpy as np
import pytest
from yt.data_objects.level_sets.api import Clump

import yt_hyperpot as hp

import exact
import spline_sums
from logs import logged
from meshes import lumpy
from streams import cells_in, pair_energy
from with_sinks import BOX, GRAMS, ISOLATED, PLACES, SPEEDS, dataset, particles

CUBE = ((-0.5, 0.5),) * 3
OF_UNIT_CUBE = -0.94115632219483
AT_ITS_CENTRE = np.pi / 2 - 3 * np.log(2 + np.sqrt(3))


@pytest.fixture(scope="module")
def ds():
    """Lumpy gas with three sinks. Each test replaces its fields."""
    return dataset()


def summed_energy(container, chosen, softening=0.0):
    gas, places, grams = cells_in(container), PLACES[chosen], GRAMS[chosen]
    among = grams @ spline_sums.among(places, grams, softening)[0] / 2
    return pair_energy(*gas) + grams @ exact.isolated(*gas, places) + among


@pytest.mark.slow
def test_a_circular_binary_is_in_virial_equilibrium():
    places, speeds = [[0.3, 0.5, 0.5], [-0.5, 0.5, 0.5]], np.sqrt(5) * np.array([[0.25], [-0.75]])
    ds = dataset(particles("sink", places, [3, 1], speeds * [0, 1, 0] + 7))
    gravity = hp.add_gravity_fields(ds, density=None, point_masses="sink", **ISOLATED)
    budget = gravity.energy_budget()
    assert (budget.mass.d, budget.gravitational.d) == pytest.approx((4, -3 / 0.8))
    assert budget.bulk_velocity.d == pytest.approx([7, 7, 7])
    assert gravity.virial_parameter() == pytest.approx(1)
    assert gravity.virial_term().total.d == pytest.approx(-3 / 0.8)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "softening"), [(3, 0), (4, 0), (4, 0.3)])
def test_a_sink_in_a_uniform_cube(cells, softening):
    ds = dataset(particles("sink", [[0, 0, 0]], [2]), np.ones((cells,) * 3), CUBE)
    gravity = hp.add_gravity_fields(ds, point_masses="sink", softening=softening, **ISOLATED)
    assert gravity.energy().d == pytest.approx(OF_UNIT_CUBE + 2 * AT_ITS_CENTRE, rel=1e-6)
    assert ds.r["sink", "self_gravity_potential"].d == pytest.approx(AT_ITS_CENTRE, rel=1e-6)
    of_gas = ds.r["gas", "self_gravity_binding_energy_density"].d.mean()
    assert of_gas == pytest.approx(OF_UNIT_CUBE + AT_ITS_CENTRE, rel=1e-6)
    assert gravity.energy().d == pytest.approx(OF_UNIT_CUBE + 2 * AT_ITS_CENTRE, rel=1e-6)


@pytest.mark.slow
def test_regions_take_the_masses_inside_them(ds):
    gravity = hp.add_gravity_fields(ds, point_masses="sink", softening=1.0, **ISOLATED)
    right, left = ds.box([0, 0, 0], [1, 1.5, 1]), ds.all_data().cut_region("obj['index', 'x'] < 0")
    for container, chosen in ((right, [0, 2]), (left, [1]), (ds.all_data(), [0, 1, 2])):
        wanted = summed_energy(container, chosen, 1.0)
        assert gravity.energy(container).d == pytest.approx(wanted, rel=1e-6)
    shares = gravity.energy_in_box(right) + gravity.energy_in_box(left)
    assert shares.d == pytest.approx(gravity.energy().d, rel=1e-6)


def test_combined_containers_take_the_masses_inside_them(ds):
    gravity = hp.add_gravity_fields(ds, density=None, point_masses="sink", **ISOLATED)
    left = ds.all_data().cut_region("obj['index', 'x'] < 0")
    first, last = ds.sphere(PLACES[0], 0.3), ds.disk(PLACES[2], [0, 0, 1], 0.3, 0.3)
    narrowed = ds.sphere([0, 0.75, 0.5], 2, data_source=left)
    for container, grams in ((first | last, 3.4), (ds.all_data() - first, 2.8), (narrowed, 0.7)):
        assert gravity.energy_budget(container).mass.d == pytest.approx(grams)


def test_a_planet_in_a_sheet_is_named_where_its_pull_is_infinite():
    ds = dataset({}, lumpy((4, 8, 1)), ((1, 3), (0, 2 * np.pi), (-0.5, 0.5)), geometry="polar")
    place = [[2 * np.cos(0.3), 2 * np.sin(0.3), 0]]
    for softening in (0.2, 0):
        planet = hp.PointMasses(place, [1], softening)
        gravity = hp.add_gravity_fields(ds, name=f"of_{softening}", point_masses=planet, G=1)
        text = logged(partial(gravity.rotation_curve, [2]))
        assert ("on the circle of radius 2" in text) == ("its torque" in text) == (not softening)
    curve = gravity.rotation_curve([2], components=True)
    assert curve["radial_acceleration_point_masses"].value == 0


@pytest.mark.slow
def test_the_virial_terms_and_the_motion_of_a_region(ds):
    gravity = hp.add_gravity_fields(ds, point_masses="sink", softening=1.0, **ISOLATED)
    right, own = ds.box([0, 0, 0], [1, 1.5, 1]), [0, 2]
    (density, centres, widths), others = cells_in(right), cells_in(ds.box([-1, 0, 0], [0, 1.5, 1]))
    places, grams = np.vstack([centres, PLACES[own]]), np.append(density * 0.25**3, GRAMS[own])
    tide = (
        exact.acceleration(*others, places).T
        + spline_sums.field(PLACES[1:2], GRAMS[1:2], 1, places)[1]
    )
    arms = places - grams @ places / grams.sum()
    among = GRAMS[own] @ (arms[-2:] * spline_sums.among(PLACES[own], GRAMS[own], 1)[1]).sum(axis=1)
    gas = density, centres, widths
    with_gas = pair_energy(*gas) + GRAMS[own] @ exact.isolated(*gas, PLACES[own])
    term = gravity.virial_term(right)
    assert term.own.d == pytest.approx(with_gas + among, rel=1e-6)
    assert term.tidal.d == pytest.approx(grams @ (arms * tide).sum(axis=1), rel=1e-4)
    momentum = GRAMS[own] @ SPEEDS[own]
    twice = GRAMS[own] @ (SPEEDS[own] ** 2).sum(axis=1) - momentum @ momentum / grams.sum()
    assert gravity.energy_budget(right).kinetic.d == pytest.approx(twice / 2)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.06, 0.13, 0.4])
def test_a_binary_across_a_periodic_face_is_one_body(radius):
    places = [[0.96, 0.5, 0.5], [-0.99, 0.5, 0.5]]
    ds = dataset(particles("sink", places, [3, 1]), periodic=True)
    gravity = hp.add_gravity_fields(ds, density=None, point_masses="sink", G=1, boundary="periodic")
    ball = ds.sphere([0.97, 0.5, 0.5], 0.4)
    if radius < 0.4:
        ball = ds.region(ball.center, ball.center.d - radius, ball.center.d + radius)
    assert gravity.energy(ball).d == pytest.approx(-3 / 0.05)


@pytest.mark.slow
def test_half_a_body_has_half_its_energy():
    density, box = lumpy((4, 3, 2)), (*BOX[:2], (-1, 1))
    stars = [[0.2, 0.4, 0.0], [-0.3, 1.0, 0.35], [0.1, 2.0, -1.5]]
    images = [[-0.3, 1.0, -0.35], [0.1, 2.0, 1.5]]
    half = hp.add_gravity_fields(
        dataset({}, density),
        point_masses=hp.PointMasses(stars, GRAMS),
        mirror="equator",
        **ISOLATED,
    )
    whole = hp.add_gravity_fields(
        dataset({}, np.dstack([density[..., ::-1], density]), box),
        point_masses=hp.PointMasses(stars + images, [*GRAMS, *GRAMS[1:]]),
        **ISOLATED,
    )
    assert 2 * half.energy().d == pytest.approx(whole.energy().d, rel=1e-6)
    assert 2 * half.virial_term().own.d == pytest.approx(whole.virial_term().own.d, rel=1e-6)
    assert 2 * half.energy_budget().mass.d == pytest.approx(whole.energy_budget().mass.d)
    for shells in (False, True):
        one, other = (
            own.rotation_curve([0.3, 1.1], center=[0, 0.7, 0], shells=shells)
            for own in (half, whole)
        )
        assert one["radial_acceleration"].value == pytest.approx(
            other["radial_acceleration"].value, rel=1e-4
        )


@pytest.mark.slow
def test_cuts_of_a_mirrored_output_share_a_star_on_its_axis_and_a_mass_beyond_its_mirror(load):
    ds = load("castro_rz_half")
    stars = hp.PointMasses([[0, 0, 0], [2.2e8, 1e8, -4e8]], [1e33, 5e32])
    gravity = hp.add_gravity_fields(ds, density=None, point_masses=stars)
    low, high = (ds.all_data().cut_region(f"obj['index', 'z'].d {sign} 2e8") for sign in "<>")
    assert [gravity.energy_budget(cut).mass.d for cut in (low, high)] == pytest.approx([5e32] * 2)
    shares = gravity.energy_in_box(low) + gravity.energy_in_box(high)
    assert shares.d == pytest.approx(gravity.energy().d)


def test_a_star_inside_the_inner_edge_of_a_wedge():
    box = ((1, 2), (0, np.pi), (0, np.pi / 2))
    ds = dataset({}, np.ones((3, 4, 2)), box, geometry="spherical")
    star = hp.PointMasses([[0, 0, 0]], [10])
    gravity = hp.add_gravity_fields(ds, point_masses=star, G=1, boundary={"phi": "periodic"})
    of_gas = hp.add_gravity_fields(ds, name="gas", G=1, boundary={"phi": "periodic"}).energy().d
    assert 4 * (gravity.energy().d - of_gas) == pytest.approx(-10 * 6 * np.pi, rel=1e-6)
    cells = ds.all_data().cut_region("obj['index', 'r'] > 0")
    assert gravity.energy(cells).d == pytest.approx(of_gas, rel=1e-6)
    radii, grams = np.array([7, 9, 11]) / 6, 4 * np.pi / 81 * np.diff(np.arange(3, 7) ** 3)
    assert 4 * gravity.virial_term(cells).tidal.d == pytest.approx(-10 * grams @ (1 / radii))
    for shells in (False, True):
        curve = gravity.rotation_curve([0.5, 1.5], shells=shells)
        within = np.array([10, 10 + 4 * np.pi / 3 * (1.5**3 - 1)])
        assert curve["circular_velocity"].value ** 2 == pytest.approx(within / [0.5, 1.5], rel=1e-5)
        assert curve["enclosed_mass"].value == pytest.approx(within / (1 if shells else 4))


@pytest.mark.slow
def test_a_sink_binds_a_clump():
    density = np.full((4, 4, 4), 1e-3)
    ds = dataset(particles("sink", [[0.1, 0, 0]], [100]), density, CUBE)
    hot = ds.quan(1.0, "erg/g")
    ds.add_field(
        ("gas", "specific_thermal_energy"),
        lambda field, data: hot * data["index", "ones"],
        sampling_type="cell",
        units="erg/g",
        force_override=True,
    )
    gravity = hp.add_gravity_fields(ds, point_masses="sink", **ISOLATED)
    for use_particles in (True, False):
        clump = Clump(ds.all_data(), ("gas", "density"))
        clump.add_validator("self_gravity_bound", use_particles=use_particles)
        clump.add_info_item("self_gravity_energy", use_particles=use_particles)
        assert clump._validate() == use_particles
        wanted = gravity.energy().d if use_particles else 1e-6 * OF_UNIT_CUBE
        assert clump.info["self_gravity_energy"][1].d == pytest.approx(wanted, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["isolated", "periodic"])
def test_the_components_of_a_rotation_curve(boundary):
    ds = dataset(particles("sink") | particles("dm", PLACES[:2] - 0.1, [5, 6]), periodic=True)
    options = {"G": 1, "boundary": boundary, "tolerance": 1e-5}
    sinks = {"point_masses": "sink", "softening": [0, 0.3, 0]}
    radii, plane = np.array([0.2, 0.45]), {"center": [-0.1, 0.7, 0.5], "normal": [0, 0.6, 0.8]}
    gravity = hp.add_gravity_fields(ds, particles="dm", **sinks, **options)
    curve = gravity.rotation_curve(radii, components=True, **plane)
    for name, own in (("gas", {}), ("dm", {"density": None, "particles": "dm"})):
        wanted = hp.add_gravity_fields(ds, name=name, **own, **options).rotation_curve(
            radii, **plane
        )
        for column in ("radial_acceleration", "enclosed_mass"):
            assert curve[f"{column}_{name}"].value == pytest.approx(wanted[column].value, rel=1e-3)

    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    outward = np.column_stack([np.cos(angles), 0.8 * np.sin(angles), -0.6 * np.sin(angles)])
    alone = hp.add_gravity_fields(ds, name="sinks", density=None, **sinks, **options)
    pulls = alone.acceleration_at(plane["center"] + radii[:, None, None] * outward).d
    wanted = (pulls * outward).sum(axis=2).mean(axis=1)
    assert curve["radial_acceleration_point_masses"].value == pytest.approx(wanted, rel=1e-3)
    assert curve["enclosed_mass_point_masses"].value.tolist() == pytest.approx([0, 2.0])
    total = gravity.rotation_curve(radii, **plane)
    assert total.colnames == [name for name in curve.colnames if name in total.colnames]
    for column in total.colnames[2:]:
        assert curve[column].value == pytest.approx(total[column].value, rel=1e-3)


def test_the_torques_of_gas_and_sinks_on_each_other_cancel(ds):
    gravity = hp.add_gravity_fields(ds, point_masses="sink", **ISOLATED)
    torque = gravity.rotation_curve([0.6, 0.8, 9], normal=[1, 2, 2])["enclosed_torque"].value
    assert abs(torque[2]) < 1e-5 * np.abs(torque).max()


@pytest.mark.parametrize("name", ["box", "cylinder", "sheet"])
def test_spherical_shells_in_uniform_gas(name):
    box, shape, centre = ((-1, 1),) * 3, (8, 6, 1 if name == "sheet" else 4), [0.03, -0.1, 0]
    options, geometry = {"missing_axis": "sheet"} if name == "sheet" else {}, "cartesian"
    if name == "cylinder":
        box, shape, geometry = ((0, 1), (-1, 1), (0, 2 * np.pi)), (5, 6, 3), "cylindrical"
        centre = {"r": 0, "z": 0.1, "theta": 0}
    ds = dataset({}, np.ones(shape), box, geometry=geometry)
    star = hp.PointMasses([[0.3, 0, 0.0]], [2])
    gravity = hp.add_gravity_fields(ds, point_masses=star, **ISOLATED, **options)
    radii = np.array([0, 0.01, 0.2, 0.85])
    curve = gravity.rotation_curve(radii, center=centre, shells=True, components=True)
    gas = np.pi * radii**2 * (1 if name == "sheet" else 4 * radii / 3)
    assert curve["enclosed_mass_gas"].value == pytest.approx(gas, rel=1e-4)
    squared = curve["circular_velocity"].value ** 2
    assert squared * radii == pytest.approx(gas + 2 * (radii > 0.4), rel=1e-4)


def test_shells_refuse_what_is_no_sphere():
    gravity = hp.add_gravity_fields(dataset({}), G=1, boundary="periodic")
    with pytest.raises(ValueError, match="half the shortest period"):
        gravity.rotation_curve([0.6], shells=True)
    with pytest.raises(TypeError, match="components must be True or False"):
        gravity.rotation_curve([0.1], components="gas")
    prisms = hp.add_gravity_fields(
        dataset({}, lumpy((4, 4, 1))), missing_axis="infinite", **ISOLATED
    )
    with pytest.raises(ValueError, match="infinite"):
        prisms.rotation_curve([0.1], shells=True)
