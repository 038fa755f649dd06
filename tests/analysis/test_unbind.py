"""Gravity.unbind, and the fields that say what can escape."""

import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.analysis.self_bound import Members, self_bound

import exact
from logs import logged
from mass_sets import directions, plummer
from meshes import lumpy
from snapshot_files import Cloud, in_memory
from streams import cells_in, from_fields
from with_sinks import ISOLATED, SPEEDS, dataset, particles

UNIT_BOX = ((0, 1),) * 3
slow = pytest.mark.slow


def sphere_with_fast_ones(count, fast, speed, centre=(0.45, 0.55, 0.5)):
    """A Plummer sphere at 0.6 of its escape speed. Its first particles all race along x."""
    rng = np.random.default_rng(3)
    places = 0.05 * plummer(rng, 2 * count)[0]
    places = places[np.linalg.norm(places, axis=1) < 0.25][:count]
    escape = np.sqrt(2 / np.sqrt((places**2).sum(axis=1) + 0.05**2))
    velocities = 0.6 * escape[:, None] * directions(rng, count)
    velocities[:fast, 0] += speed
    return Cloud((places + centre) % 1, np.add(velocities, (3, -2, 1)), np.full(count, 1 / count))


def gravity_of(cloud, kind, periodic=False):
    options = {"G": 1, "boundary": "periodic" if periodic else "isolated", "workers": 1}
    if kind == "snapshot":
        return hp.add_gravity_fields(
            in_memory({"io": cloud}, None, periodic), softening=0.02, **options
        )
    fields = particles("io", cloud.positions, cloud.masses, cloud.velocities)
    ds = dataset(fields, np.full((16, 16, 16), 1e-3), UNIT_BOX, periodic)
    more = {"particles": "io"} if kind == "clouds" else {"point_masses": "io", "softening": 0.02}
    return hp.add_gravity_fields(ds, tolerance=1e-4, **options, **more)


def plain_loop(pairs, masses, velocities, internal=0):
    """The definition, with `pairs[i, j]` the potential at i of j."""
    left = masses > 0
    while left.any():
        bulk = np.average(velocities, 0, masses * left)
        energies = pairs @ left + ((velocities - bulk) ** 2).sum(axis=1) / 2 + internal
        if (energies[left] < 0).all():
            break
        left = left & (energies < 0)
    return left


@pytest.mark.parametrize("periodic", [False, pytest.param(True, marks=slow)])
@pytest.mark.parametrize(
    "kind", ["snapshot", *(pytest.param(k, marks=slow) for k in ("clouds", "points"))]
)
def test_exactly_the_fast_particles_go(kind, periodic):
    centre = (0.98, 0.03, 0.5) if periodic else (0.45, 0.55, 0.5)
    cloud = sphere_with_fast_ones(300, 20, 1e4, centre)
    cloud.positions[0] = cloud.positions[-1] if kind != "points" else cloud.positions[0]
    gravity = gravity_of(cloud, kind, periodic)
    ds, kept = gravity.ds, Cloud(*(column[20:] for column in cloud))
    before = set(ds.field_info), dict(ds.known_filters)
    halo = gravity.unbind(ds.sphere(centre, 0.35), members="particles")
    assert before == (set(ds.field_info), ds.known_filters)
    for name in ("io", "all"):
        found = halo.region[name, "particle_velocity_x"].to_value("cm/s")
        np.testing.assert_allclose(np.sort(found), np.sort(kept.velocities[:, 0]))
    offsets = (kept.positions - centre + 0.5) % 1 - 0.5
    np.testing.assert_allclose(halo.center.to_value("cm"), (centre + offsets.mean(axis=0)) % 1)
    np.testing.assert_allclose(halo.bulk_velocity.to_value("cm/s"), kept.velocities.mean(axis=0))
    budget, table = gravity.energy_budget(halo.region), gravity.catalogue([halo.region])
    masses = [float(halo.mass), float(budget.mass), table["mass"].value[0]]
    assert masses == pytest.approx([280 / 300] * 3)
    assert "280 bound particles" in repr(halo)
    assert len(ds.r[halo.add_filter("bound", "io"), "particle_mass"]) == 280


def test_a_passing_satellite_does_not_take_the_halo_with_it():
    cloud = sphere_with_fast_ones(300, 0, 0)
    cloud.positions[:90] = 0.6 + (cloud.positions[:90] - 0.5) / 8
    cloud.velocities[:90, 1] += 60
    halo = gravity_of(cloud, "snapshot").unbind()
    assert 190 < halo.particles <= 210
    assert halo.region["io", "particle_velocity_y"].max() < 10


@settings(max_examples=5)
@given(st.tuples(*[st.floats(-1e3, 1e3)] * 3), st.integers(0, 99))
@slow
def test_a_boost_changes_only_the_bulk_velocity(boost, seed):
    cloud = sphere_with_fast_ones(60, 0, 0)
    cloud.velocities[:] += 1.3 * np.random.default_rng(seed).normal(size=(60, 3))
    still, moving = (
        gravity_of(cloud._replace(velocities=cloud.velocities + shift), "snapshot").unbind()
        for shift in (0, np.array(boost))
    )
    assert 0 < still.particles < 60
    np.testing.assert_array_equal(*(h.region["io", "particle_position_x"] for h in (still, moving)))
    np.testing.assert_allclose((moving.bulk_velocity - still.bulk_velocity).d, boost, atol=1e-9)


@pytest.mark.parametrize("thermal", [True, pytest.param(False, marks=slow)])
def test_gas_against_a_direct_loop(thermal):
    rng, shape = np.random.default_rng(1), (7, 6, 5)
    density = lumpy(shape)
    scale = density.mean()
    fields = {f"velocity_{a}": 0.8 * scale**0.5 * rng.normal(size=shape) + 9 for a in "xyz"}
    heat = 0.7 * scale * rng.random(shape)
    ds = from_fields(fields | {"density": density, "specific_thermal_energy": (heat, "erg/g")})
    gravity, data = hp.add_gravity_fields(ds, **ISOLATED), ds.all_data()
    rho, centres, widths = cells_in(data)
    pairs = -rho * np.array([exact.box_integrals(centres - at, widths) for at in centres])
    velocities = np.transpose([values.ravel() for values in fields.values()])
    left = plain_loop(pairs, rho * widths.prod(axis=1), velocities, heat.ravel() * thermal)
    assert 20 < left.sum() < 190
    halo = gravity.unbind(data, thermal=thermal)
    np.testing.assert_array_equal(halo.region["gas", "density"].d, rho[left])
    image = ds.proj(("gas", "density"), "z", data_source=halo.region)
    assert float(
        (image["gas", "density"] * image["pdx"] * image["pdy"]).sum()
    ) * 4 == pytest.approx(float(halo.mass))


def test_a_cascade_takes_few_sums_and_ends_as_the_plain_loop_does():
    rng, sums = np.random.default_rng(0), []
    places, masses = plummer(rng, 1500)
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    pairs = -masses / np.where(distances, distances, np.inf)
    # Each is bound until a little more is lost than unbinds the one before.
    internal = -pairs.sum(axis=1) * rng.uniform(0, 1.01, 1500) ** 0.9
    members = Members(masses, places, 0 * places, internal, np.zeros(1500), np.ones(3, bool))

    def potential(rows):
        sums.append(1)
        return pairs[np.ix_(rows, rows)].sum(axis=1)

    expected = np.flatnonzero(plain_loop(pairs, masses, 0 * places, internal))
    np.testing.assert_array_equal(self_bound(members, potential, 1), expected)
    assert len(sums) < 15


@pytest.mark.parametrize("kind", ["snapshot", pytest.param("clouds", marks=slow)])
def test_nothing_bound(kind):
    cloud = sphere_with_fast_ones(30, 0, 0)
    gravity = gravity_of(cloud._replace(velocities=1e4 * cloud.velocities), kind)
    halo = gravity.unbind(members="io")
    assert (float(halo.mass), halo.particles, halo.bound_fraction) == (0, 0, 0)
    assert halo.region["io", "particle_mass"].size == gravity.energy_budget(halo.region).mass == 0
    assert "nothing is bound" in repr(halo)
    assert gravity.unbind(gravity.ds.box([0, 0, 0], [0.01] * 3)).mass == 0
    with pytest.raises(ValueError, match="nothing of that name attracts"):
        gravity.unbind(members="stars")


@slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("ramses_cosmo_gas_dm", {"particles": True}), ("gadget_cosmo", {}), ("castro_rz_half", {})],
)
def test_the_halo_of_a_real_output_stays_whole_and_has_its_budget(load, name, options):
    ds = load(name)
    gravity = hp.add_gravity_fields(ds, tolerance=1e-3, workers=1, **options)
    flow, region = {"hubble_flow": "cosmo" in name}, None
    if "cosmo" in name:
        deepest = ds.r["all", "self_gravity_potential"].argmin()
        region = ds.sphere(ds.r["all", "particle_position"][deepest], ds.domain_width[0] / 5)
    halo = gravity.unbind(region, **flow)
    budget = gravity.energy_budget(halo.region, **flow)
    assert float(budget.mass / halo.mass) == pytest.approx(1)
    np.testing.assert_allclose(budget.bulk_velocity, halo.bulk_velocity, rtol=1e-8)
    assert gravity.unbind(halo.region, **flow).bound_fraction == 1


def test_escape_speeds_and_bound_particles_on_a_mesh():
    ds = dataset(particles("sink", speeds=SPEEDS * [[1], [100], [1]]))
    hp.add_gravity_fields(ds, point_masses="sink", **ISOLATED)
    data = ds.all_data()
    for kind in ("gas", "sink"):
        speeds = data[kind, "self_gravity_escape_speed"].to_value("cm/s")
        np.testing.assert_allclose(speeds**2, -2 * data[kind, "self_gravity_potential"].d)
    assert data["sink", "self_gravity_bound"].tolist() == [1, 0, 1]
    moving = ds.all_data()
    moving.set_field_parameter("bulk_velocity", yt.YTArray(100 * SPEEDS[1], "cm/s"))
    assert moving["sink", "self_gravity_bound"].tolist() == [0, 1, 0]


def test_a_periodic_escape_speed_is_explained():
    ds = gravity_of(sphere_with_fast_ones(30, 0, 0), "snapshot", periodic=True).ds
    assert "no zero at infinity" in logged(lambda: ds.r["io", "self_gravity_escape_speed"])
    psi, speeds = (ds.r["io", f"self_gravity_{name}"].d for name in ("potential", "escape_speed"))
    np.testing.assert_allclose(speeds**2, np.maximum(-2 * psi, 0))
