"""The fields and energies of `yt.load_particles`, against direct sums and a Plummer sphere."""

import astropy.units as u
import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st
from yt.data_objects.particle_filters import ParticleFilter
from yt.data_objects.unions import ParticleUnion

import yt_hyperpot as hp
from yt_hyperpot.engines.particles import MassTree

from logs import logged
from point_sums import direct_sum, direct_tides
from snapshot_files import PSI, Cloud, cloud, field_of, in_memory, own_field

DARK, STARS = cloud(60, 1), cloud(40, 2)
BOTH, KINDS = (DARK, STARS), ("dark", "stars")
OPTIONS = {"G": 2, "softening": {"dark": 0.2, "stars": 0.05}}
PSIS, PULLS = (2 * values for values in own_field(BOTH, (0.2, 0.05)))
EVERYONE = Cloud(*map(np.concatenate, zip(*BOTH, strict=True)))
RADII = np.repeat([0.2, 0.05], [60, 40])


def close(expected):
    return pytest.approx(expected, rel=1e-5, abs=1e-5 * np.abs(expected).max())


def part(whole, chosen):
    return Cloud(*(column[chosen] for column in whole))


def load(**keywords):
    return in_memory(dict(zip(KINDS, BOTH, strict=True)), **keywords)


@pytest.fixture(scope="module")
def gravity():
    """For tests that leave its dataset as it is, apart from fields of other names."""
    return hp.add_gravity_fields(load(), **OPTIONS)


@pytest.fixture
def sums(monkeypatch):
    """A list that grows by one with every sum at a tree's own masses."""
    calls, original = [], MassTree.at_masses
    monkeypatch.setattr(MassTree, "at_masses", lambda *args: calls.append(1) or original(*args))
    return calls


def test_every_type_and_union_has_the_fields(gravity):
    data = gravity.ds.all_data()
    assert field_of(data, KINDS) == close(PSIS)
    assert data["all", PSI].d == close(PSIS)
    assert data["all", "self_gravity_well_depth"].d == close(-PSIS)
    for axis, pulls in zip("xyz", PULLS, strict=True):
        assert data["all", f"self_gravity_acceleration_{axis}"].d == close(pulls)
    magnitudes = np.linalg.norm(PULLS, axis=0)
    assert data["all", "self_gravity_acceleration_magnitude"].d == close(magnitudes)
    assert (gravity.particles, gravity.boundary) == (KINDS, "isolated")
    assert hp.get_gravity(gravity.ds) is gravity


def test_tides_at_particles_and_points_and_the_evaluator(gravity):
    sources, points = (EVERYONE.positions, 2 * EVERYONE.masses, RADII), EVERYONE.positions[:5] + 0.1
    tides = direct_tides(*sources, EVERYONE.positions, RADII, np.arange(100))
    assert gravity.ds.r["all", "self_gravity_tidal_tensor_xz"].d == close(tides[2])
    tides, field = direct_tides(*sources, points), gravity.evaluator()
    assert gravity.tidal_tensor_at(points).d[:, 2, 1] == close(tides[4])
    assert field.tidal_tensor(points)[:, 0, 0] == close(tides[0])
    assert close(direct_sum(*sources, points)[1]) == field.acceleration(points).T


@pytest.mark.parametrize("bulk", [4.0, 5.5])
def test_bound_is_measured_in_the_containers_frame(gravity, bulk):
    data = gravity.ds.all_data()
    data.set_field_parameter("bulk_velocity", gravity.ds.arr([bulk, 0, 0], "cm/s"))
    expected = ((EVERYONE.velocities - [bulk, 0, 0]) ** 2).sum(axis=1) / 2 + PSIS < 0
    assert 0 < expected.sum() < 100
    assert np.array_equal(data["all", "self_gravity_bound"], expected)


@given(st.tuples(*[st.floats(0.3, 0.6)] * 3), st.floats(0.02, 0.3))
@settings(max_examples=8)
def test_a_sphere_has_its_own_particles_values_and_energies(gravity, centre, radius):
    sphere = gravity.ds.sphere(centre, radius)
    inside = np.linalg.norm(EVERYONE.positions - centre, axis=1) <= radius
    body = part(EVERYONE, inside)
    assert np.allclose(sphere["all", PSI].d, PSIS[inside], 1e-5)
    psi, pulls = (2 * values for values in own_field([body], [RADII[inside]]))
    assert float(gravity.energy(sphere)) == close(psi @ body.masses / 2)
    assert float(gravity.energy_in_box(sphere)) == close(PSIS[inside] @ body.masses / 2)
    if inside.any():
        offsets = body.positions - np.average(body.positions, 0, body.masses)
        terms = [(offsets.T * g).sum(axis=0) @ body.masses for g in (pulls, PULLS[:, inside])]
        virial = gravity.virial_term(sphere)
        assert [float(virial.own), float(virial.total)] == pytest.approx(terms, 1e-4, 1e-8)


def test_an_empty_container_or_source_gives_zeros(gravity):
    ds, empty = gravity.ds, gravity.ds.sphere([0.99] * 3, 0.005)
    budget = gravity.energy_budget(empty)
    assert (budget.mass, budget.total, gravity.virial_term(empty).total) == (0, 0, 0)
    assert empty["dark", PSI].size == 0
    nothing = hp.add_gravity_fields(ds, source=empty, name="nothing", **OPTIONS)
    assert not ds.r["all", "nothing_potential"].any()
    assert not nothing.acceleration_at([0.5] * 3).any()


def test_the_budget_and_values_at_points(gravity):
    budget, masses = gravity.energy_budget(), EVERYONE.masses
    bulk = np.average(EVERYONE.velocities, 0, masses)
    kinetic = ((EVERYONE.velocities - bulk) ** 2).sum(axis=1) @ masses / 2
    assert budget.bulk_velocity.d == close(bulk)
    assert (budget.thermal, budget.magnetic) == (None, None)
    assert gravity.virial_parameter() == close(2 * kinetic / abs(PSIS @ masses / 2))
    points = np.random.default_rng(0).uniform(-1, 2, (2, 5, 3))
    psi, pulls = direct_sum(EVERYONE.positions, 2 * masses, RADII, points.reshape(-1, 3))
    assert gravity.potential_at(points).d == close(psi.reshape(2, 5))
    assert gravity.acceleration_at(points / 100 * u.m).d == close(pulls.T.reshape(2, 5, 3))


@pytest.mark.slow
def test_a_source_attracts_particles_in_and_outside_it(gravity):
    ds, inside = gravity.ds, EVERYONE.positions[:, 0] < 0.45
    source = ds.box([0, 0, 0], [0.45, 1, 1])
    own = hp.add_gravity_fields(ds, source=source, name="left", quantities="astropy", **OPTIONS)
    masses, itself = 2 * EVERYONE.masses * inside, np.arange(100)
    psi = direct_sum(EVERYONE.positions, masses, RADII, EVERYONE.positions, RADII, itself)[0]
    assert source["all", "left_potential"].d == close(psi[inside])
    assert ds.r["all", "left_potential"].d == close(psi)
    assert own.energy().to_value(u.erg) == close(psi @ masses / 4)
    assert own.energy_in_box().to_value(u.erg) == close(PSIS @ masses / 4)


@pytest.mark.slow
def test_filters_and_unions_before_and_after():
    ds, heavy = load(), STARS.masses > 1 / 40

    def add_filter(name, least):
        def select(pfilter, data):
            return data["stars", "particle_mass"] > least

        ds.add_particle_filter(ParticleFilter(name, select, ["particle_mass"], "stars"))

    add_filter("heavy", 1 / 40)
    hp.add_gravity_fields(ds, **OPTIONS)
    add_filter("later", 1 / 40)
    ds.add_particle_union(ParticleUnion("both", list(KINDS)))
    assert not logged(lambda: hp.add_gravity_fields(ds, **OPTIONS))
    for name in ("heavy", "later"):
        assert ds.r[name, PSI].d == close(PSIS[60:][heavy])
    assert ds.r["both", PSI].d == close(PSIS)

    options = {"point_masses": "heavy", "softening": {"heavy": 0.1}, "G": 1, "name": "few"}
    gravity = hp.add_gravity_fields(ds, **options)
    assert ds.r["heavy", "few_potential"].d == close(own_field([part(STARS, heavy)], [0.1])[0])
    psi = direct_sum(STARS.positions[heavy], STARS.masses[heavy], 0.1, DARK.positions)[0]
    assert ds.r["dark", "few_potential"].d == close(psi)
    assert "with 'dark' left out" in repr(gravity)
    add_filter("heavy", 0)
    assert float(gravity.energy()) == close(own_field([STARS], [0.1])[0] @ STARS.masses / 2)


def test_the_rotation_curve_is_the_mean_round_each_circle(gravity):
    centre, radii = np.array([0.4, 0.45, 0.5]), np.array([0.1, 0.25])
    curve = gravity.rotation_curve(radii, center=centre, normal="y", components=True)
    angles, offsets = np.linspace(0, 2 * np.pi, 1000, endpoint=False), EVERYONE.positions - centre
    outward = np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])
    torques = np.cross(offsets, PULLS.T)[:, 1] * EVERYONE.masses
    distances = np.hypot(offsets[:, 0], offsets[:, 2])
    for row, radius in zip(curve, radii, strict=True):
        pulls = [
            (direct_sum(own.positions, 2 * own.masses, h, centre + radius * outward)[1] * outward.T)
            for own, h in zip(BOTH, (0.2, 0.05), strict=True)
        ]
        dark, stars = (own.sum(axis=0).mean() for own in pulls)
        assert row["radial_acceleration_stars"].value == close(stars)
        assert row["radial_acceleration"].value == close(dark + stars)
        assert row["enclosed_mass_dark"].value == close(DARK.masses @ (distances <= radius)[:60])
        assert row["enclosed_torque"].value == close(torques @ (distances <= radius))
        is_near = np.abs(radius / distances - 1) < 0.05
        assert row["torque_per_radius"].value == close(torques / (0.1 * distances) @ is_near)
    assert "far from the centre of mass" in logged(lambda: gravity.rotation_curve(radii))
    deepest = gravity.rotation_curve(radii, center=("min", gravity.potential_field), shells=True)
    assert deepest.meta["center"].value == close(EVERYONE.positions[PSIS.argmin()])


def test_the_users_own_masses_are_added(gravity):
    ds, hole = gravity.ds, hp.PointMasses([[5e-3, 5e-3, 2e-2]] * u.m, [3e-3] * u.kg, 0.1 * u.cm)
    both = hp.add_gravity_fields(ds, point_masses=hole, name="with_hole", **OPTIONS)
    extra = -6 / np.linalg.norm(EVERYONE.positions - [0.5, 0.5, 2], axis=1)
    assert ds.r["all", "with_hole_potential"].d == close(PSIS + extra)
    assert float(both.energy()) == close((PSIS / 2 + extra) @ EVERYONE.masses)
    assert float(both.energy(ds.box([0] * 3, [1] * 3))) == close(PSIS @ EVERYONE.masses / 2)
    assert "have no velocities" in logged(both.energy_budget)


@pytest.mark.parametrize(
    ("keywords", "message"), [({"G": 5}, "its own G"), ({"periods": (1, 1, 1)}, "other periods")]
)
def test_the_users_own_masses_must_share_the_snapshots_gravity(gravity, keywords, message):
    def add(**keywords):
        hole = hp.PointMasses([[0.5, 0.5, 2]], [3], **keywords)
        return hp.add_gravity_fields(gravity.ds, point_masses=hole, name="given", **OPTIONS)

    with pytest.raises(ValueError, match=message):
        add(**keywords)
    assert add(G=OPTIONS["G"]).potential_at([0, 0, 0]) == add().potential_at([0, 0, 0])


@pytest.mark.slow
def test_a_clump_across_a_periodic_face_is_one_body():
    clump = STARS._replace(positions=(STARS.positions - 0.45) / 4)
    split = clump._replace(positions=clump.positions % 1)
    others = DARK._replace(positions=0.35 + DARK.positions / 3)
    ds = in_memory({"dark": others, "stars": split}, periodic=True)
    with pytest.raises(ValueError, match="Pass boundary='isolated' or boundary='periodic'"):
        hp.add_gravity_fields(ds, **OPTIONS)
    gravity = hp.add_gravity_fields(ds, boundary="periodic", **OPTIONS)
    psi, pulls = (2 * values for values in own_field((others, split), (0.2, 0.05), (1, 1, 1)))
    assert ds.r["all", PSI].d == close(psi)
    assert float(gravity.energy()) == close(psi @ EVERYONE.masses / 2)
    with pytest.raises(ValueError, match="A periodic box has no centre"):
        gravity.virial_term()

    alone, sphere = 2 * own_field([clump], [0.05])[0], ds.sphere([0.01, 0.99, 0], 0.25)
    offsets = clump.positions - np.average(clump.positions, 0, clump.masses)
    for region in (sphere, sphere & ds.all_data()):
        assert float(gravity.energy(region)) == close(alone @ clump.masses / 2)
        total = (offsets.T * pulls[:, 60:]).sum(axis=0) @ clump.masses
        assert float(gravity.virial_term(region).total) == close(total)
    joined = hp.add_gravity_fields(ds, boundary="isolated", source=sphere, name="clump", **OPTIONS)
    assert ds.r["stars", "clump_potential"].d == close(alone)
    within = clump.masses @ (np.linalg.norm(clump.positions - [0.01, -0.01, 0], axis=1) < 0.07)
    for own, centre in ((joined, None), (gravity, sphere.center)):
        assert own.rotation_curve(0.07, center=centre, shells=True)["enclosed_mass"].value == close(
            within
        )


@pytest.mark.slow
def test_sph_gas_has_heat_and_is_selected_by_its_kernels():
    heat = np.linspace(0, 10, 60)
    extra = {("dark", "smoothing_length"): np.full(60, 0.2), ("dark", "density"): np.ones(60)}
    ds = load(extra=extra | {("dark", "specific_thermal_energy"): (heat, "erg/g")})
    gravity = hp.add_gravity_fields(ds, G=2, softening={"gas": "smoothing_length", "stars": 0.05})
    energies = (DARK.velocities**2).sum(axis=1) / 2 + PSIS[:60] + heat
    assert np.array_equal(ds.r["gas", "self_gravity_bound"], energies < 0)
    assert "gamma = 5/3" in logged(gravity.energy_budget)
    ds.gamma = 1.4
    assert float(gravity.energy_budget().pressure) == close(0.4 * heat @ DARK.masses)

    sphere, distances = ds.sphere([0.4] * 3, 0.1), np.linalg.norm(DARK.positions - 0.4, axis=1)
    assert sphere["gas", PSI].d == close(PSIS[:60][distances <= 0.3])
    assert "smoothing kernel reaches in" in logged(lambda: gravity.energy(sphere))
    assert float(gravity.energy_budget(sphere).mass) == close(
        sphere["all", "particle_mass"].d.sum()
    )

    hot = ds.all_data().include_above(("dark", "specific_thermal_energy"), 4.9, "erg/g")
    gas = part(DARK, heat > 4.9)
    assert float(gravity.energy(hot)) == close(own_field([gas], [0.2])[0] @ gas.masses)
    with pytest.raises(ValueError, match="must name fields of one particle type"):
        gravity.energy(ds.all_data().cut_region(["np.ones(60, bool)"]))


@pytest.mark.slow
def test_coincident_particles_keep_their_own_values():
    dark = DARK._replace(positions=np.repeat(DARK.positions[:20], 3, axis=0))
    stars = Cloud(np.repeat(DARK.positions[:20], 2, axis=0), STARS.velocities, np.full(40, 0.01))
    ds, radii = in_memory({"dark": dark, "stars": stars}), np.linspace(0.01, 0.3, 40)
    hp.add_gravity_fields(ds, G=1, softening={"dark": 0.1, "stars": radii})
    psi = own_field((dark, stars), (0.1, radii))[0]
    assert field_of(ds.all_data(), KINDS) == close(psi)
    inside = np.vstack([dark.positions, stars.positions])[:, 1] < 0.4
    assert ds.box([0, 0, 0], [1, 0.4, 1])["all", PSI].d == close(psi[inside])

    with pytest.warns(UserWarning, match="100 unsoftened particles.*coincident"):
        hp.add_gravity_fields(ds, G=1, softening=0, name="sharp")
    assert ds.r["all", "sharp_potential"].d == close(own_field((dark, stars), (0, 0))[0])


@pytest.mark.slow
def test_positions_that_were_converted_in_place_are_still_found():
    ds = yt.load_particles({"particle_position": DARK.positions, "particle_mass": DARK.masses})
    hp.add_gravity_fields(ds, G=1, boundary="isolated", softening=0.1)
    data = ds.all_data()
    for axis in "xyz":
        data["io", f"particle_position_{axis}"].convert_to_units("pc")
    assert (data["io", "particle_position_x"].to("code_length").d != DARK.positions[:, 0]).any()
    assert data["io", PSI].d == close(own_field([DARK], [0.1])[0])
    assert ("io", "self_gravity_bound") not in ds.field_info
    with pytest.raises(ValueError, match=r"no field \('io', 'particle_velocity_x'\)"):
        hp.get_gravity(ds).energy_budget()


@pytest.mark.slow
def test_particles_on_the_upper_faces_attract_although_yt_omits_them():
    ds = load(bbox=np.transpose([EVERYONE.positions.min(axis=0), EVERYONE.positions.max(axis=0)]))
    gravity = hp.add_gravity_fields(ds, **OPTIONS)
    is_listed = (EVERYONE.positions < EVERYONE.positions.max(axis=0)).all(axis=1)
    assert ds.r["all", PSI].d == close(PSIS[is_listed])
    assert float(gravity.energy(ds.all_data())) == close(PSIS @ EVERYONE.masses / 2)


@pytest.mark.slow
def test_new_options_replace_the_fields_and_the_old_object_keeps_its_own(sums):
    ds = load()
    first, data = hp.add_gravity_fields(ds, **OPTIONS), ds.all_data()
    assert not sums
    assert field_of(data, KINDS) == close(PSIS)
    hp.add_gravity_fields(ds, precompute="potential", **OPTIONS).energy()
    assert len(sums) == 1
    assert "Replacing" in logged(lambda: hp.add_gravity_fields(ds, **OPTIONS | {"G": 4}))
    assert field_of(data, KINDS) == close(2 * PSIS)
    assert "since replaced" in repr(first)
    assert first.potential_field == first.potential_field != ("all", PSI)
    assert data[first.potential_field].d == close(PSIS)


@pytest.mark.slow
def test_the_cache_serves_the_same_masses_only(tmp_path, sums):
    ds = load()

    def potential(name, **changes):
        hp.add_gravity_fields(ds, name=name, cache=tmp_path, **OPTIONS | changes)
        return ds.r["all", f"{name}_potential"].d

    assert potential("first") == close(PSIS)
    assert potential("again", G=4) == close(2 * PSIS)
    assert len(sums) == 1
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"\x01")
    with pytest.warns(UserWarning, match="checksum is wrong"):
        assert potential("mended") == close(PSIS)
    potential("softer", softening=0.3)
    potential("wrapped", boundary="periodic")
    assert (len(sums), len(list(tmp_path.iterdir()))) == (4, 3)


def test_potential_field_serves_any_type(gravity):
    ds, function = gravity.ds, hp.potential_field(**OPTIONS)
    with pytest.raises(ValueError, match="needs sampling_type='particle'"):
        ds.add_field(("stars", "psi"), function, sampling_type="cell", units="erg/g")
    ds.add_field(("stars", "psi"), function, sampling_type="particle", units="J/kg")
    assert ds.r["stars", "psi"].d == close(PSIS[60:] / 1e4)


@pytest.mark.slow
def test_a_plummer_sphere_has_its_energy_and_rotation_curve():
    rng, count = np.random.default_rng(3), 8000
    radii = (((np.arange(count) + 0.5) / count) ** (-2 / 3) - 1) ** -0.5
    directions = rng.normal(size=(count, 3))
    positions = radii[:, None] * directions / np.linalg.norm(directions, axis=1)[:, None]
    # Each component's dispersion is √(−ψ/6).
    velocities = rng.normal(size=(count, 3)) / np.sqrt(6 * np.hypot(1, radii))[:, None]
    sphere = Cloud(positions, velocities, np.full(count, 1 / count))
    ds = in_memory({"stars": sphere}, bbox=[[-200, 200]] * 3)
    gravity = hp.add_gravity_fields(ds, G=1, softening=0.05, tolerance=1e-4)
    assert float(gravity.energy()) == pytest.approx(-3 * np.pi / 32, rel=3e-3)
    assert gravity.virial_parameter() == pytest.approx(1, abs=0.03)
    at = np.array([1.0, 2, 5])
    for keywords, error in (({"normal": "x"}, 0.03), ({"shells": True}, 1e-3)):
        speeds = gravity.rotation_curve(at, **keywords)["circular_velocity"].value
        assert speeds == pytest.approx(at / (1 + at**2) ** 0.75, rel=error)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"softening": None}, ValueError, "does not record the softening of .*'dark', 'stars'"),
        ({"softening": {"dark": 1}}, ValueError, "softening of the particles 'stars'"),
        ({"softening": -1}, ValueError, "softening.*(negative|0 or more)"),
        ({"softening": np.ones(100)}, ValueError, "a dict with an array for each"),
        ({"softening": {"dark": np.ones(7), "stars": 1}}, ValueError, "softening.*60"),
        ({"softening": {"dust": 1}}, ValueError, "type 'dust', which .* lacks"),
        ({"softening": "size"}, ValueError, "field 'size', which no particle type has"),
        ({"point_masses": "dust"}, ValueError, "no particle type 'dust'.*'dark', 'stars'"),
        ({"point_masses": False}, ValueError, "nothing attracts"),
        ({"particles": "dark"}, ValueError, "option particles does not apply.*point_masses="),
        ({"density": ("gas", "mass")}, ValueError, "option density does not apply"),
        ({"order": 4}, ValueError, "option order does not apply"),
        ({"mirror": "equator"}, ValueError, "option mirror does not apply"),
        ({"method": "hyperpotential"}, ValueError, "option method does not apply"),
        ({"missing_axis": "sheet"}, ValueError, "option missing_axis does not apply"),
    ],
)
def test_bad_options_are_named_and_leave_the_fields_alone(gravity, options, error, message):
    with pytest.raises(error, match=message):
        hp.add_gravity_fields(gravity.ds, **OPTIONS | options)
    assert hp.get_gravity(gravity.ds) is gravity


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("particle_mass", [1, np.nan, 1], r"'particle_mass'\) is NaN or infinite in 1 value"),
        ("particle_position_y", [0.1, np.nan, 0.3], r"'particle_position_y'\) is NaN"),
    ],
)
def test_bad_particles_are_named(name, values, message):
    data = {f"particle_position_{axis}": np.array([0.1, 0.2, 0.3]) for axis in "xyz"}
    ds = yt.load_particles(data | {"particle_mass": np.ones(3), name: np.array(values)})
    with pytest.raises(ValueError, match=message):
        hp.add_gravity_fields(ds, G=1, boundary="isolated", softening=0)


def test_a_field_of_ones_own_can_be_compared(gravity):
    ds = gravity.ds

    def doubled(field, data):
        return 2 * data["dark", PSI]

    ds.add_field(("dark", "doubled"), doubled, sampling_type="particle", units="J/kg")
    result = hp.compare(ds, "doubled", particles=True, **OPTIONS)
    assert (result.scale, list(result.by_type["particles"])) == (pytest.approx(2), [60])
    assert "2 times ours" in result.causes[0]
    with pytest.raises(ValueError, match="has the units 'code_mass'"):
        hp.compare(ds, "particle_mass", **OPTIONS)


@pytest.mark.parametrize(
    ("g", "is_doubted"),
    [(6.674e-8, True), (6.67e-11, True), (2, False), (6.674e-8 * u.cm**3 / u.g / u.s**2, False)],
)
def test_a_plain_g_that_looks_physical_is_named(g, is_doubted):
    stars = {"particle_position": DARK.positions, "particle_mass": DARK.masses}
    ds = yt.load_particles(stars, "kpc", [[-99, 99]] * 3, mass_unit="Msun")
    text = logged(lambda: hp.add_gravity_fields(ds, G=g, softening=0.1, boundary="isolated"))
    assert ("looks like the physical constant" in text) == is_doubted
