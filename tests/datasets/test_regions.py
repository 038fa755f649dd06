"""What a container stands for: which cells, joined how, and about which centre."""

import numpy as np
import pytest
import yt
from yt.data_objects.level_sets.api import Clump

import yt_hyperpot as hp

import exact
from meshes import lumpy
from outputs import DENSITY
from streams import cells_in, from_fields, midpoints, pair_energy

UNIT = ((0, 1),) * 3


def test_the_log_says_that_yts_sphere_is_no_ball_on_a_curved_mesh(caplog, monkeypatch):
    monkeypatch.setattr(yt.mylog, "propagate", True)
    box = (1, 3), (-1, 1), (0, 2 * np.pi)
    for geometry, is_bent in (("cartesian", False), ("cylindrical", True)):
        ds = from_fields({"density": lumpy((4, 4, 12))}, box, geometry=geometry)
        with caplog.at_level("WARNING", "yt"):
            assert hp.add_gravity_fields(ds).energy(ds.sphere("c", 0.9)) < 0
        assert ("as if its angles were lengths" in caplog.text) == is_bent


def balls(*spots, shift=0):
    x, y, z = midpoints((16,) * 3, UNIT)
    inside = sum((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < 0.1**2 for a, b, c in spots)
    density = np.roll(1e-9 + inside * (1 + lumpy(x.shape)), shift, 0)
    return from_fields({"density": density}, UNIT, periodic=True)


def dense(container):
    return container.cut_region([f"obj[{DENSITY}].d > 0.5"])


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", "isolated"])
def test_a_clump_is_not_torn_at_the_seam_of_a_base_object_longer_than_the_box(boundary):
    ds = balls((0.7, 0.5, 0.45))
    gravity = hp.add_gravity_fields(ds, G=1, boundary=boundary)
    clump = dense(ds.sphere([0.2, 0.5, 0.5], 0.65))
    assert gravity.energy(clump).d == pytest.approx(pair_energy(*cells_in(clump)), 1e-5)
    everything = ds.sphere([0.2, 0.4, 0.9], 0.9)
    assert gravity.energy(everything).d == pytest.approx(gravity.energy().d, 1e-6)
    if boundary == "isolated":
        hp.add_gravity_fields(ds, G=1, boundary=boundary, source=everything, name="all")
        psi = (ds.r["gas", f"{name}_potential"].d for name in ("all", "self_gravity"))
        assert exact.worst_error(*psi) < 1e-6


def test_a_sphere_as_wide_as_the_box_is_still_joined():
    ds = from_fields({"density": np.ones((12, 12, 12))}, UNIT, periodic=True)
    gravity = hp.add_gravity_fields(ds, G=1, boundary="periodic")
    middle, corner = (gravity.energy(ds.sphere([at] * 3, 0.5)).d for at in (0.5, 1 / 12))
    assert corner == pytest.approx(middle, 1e-6)


@pytest.mark.slow
def test_separate_pieces_do_not_depend_on_where_a_periodic_box_starts():
    found = []
    for shift in (0, 8):
        ds = balls((0.35, 0.5, 0.5), (0.65, 0.45, 0.5), shift=shift)
        term = hp.add_gravity_fields(ds, G=1, boundary="periodic").virial_term(dense(ds.all_data()))
        found.append([term.own.d, term.tidal.d])
    np.testing.assert_allclose(*found, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", "isolated"])
@pytest.mark.parametrize("shift", [0, 12])
def test_a_clumps_rotation_curve_is_about_its_centre_of_mass(boundary, shift):
    spot = (0.25, 0.3, 0.75)
    density, centres, _ = cells_in(dense(balls(spot).all_data()))
    ds = balls(spot, shift=shift)
    clump = Clump(dense(ds.all_data()), DENSITY)
    gravity = hp.add_gravity_fields(ds, G=1, boundary=boundary, source=clump)
    curve = gravity.rotation_curve(([0.3, 0.9, 20], "cm"))
    apart = curve.meta["center"].value - density @ centres / density.sum() - [shift / 16, 0, 0]
    assert np.abs(apart - np.rint(apart)).max() < 1e-12
    mass = density.sum() / 16**3
    np.testing.assert_allclose(curve["enclosed_mass"].value, mass, rtol=1e-12)
    if boundary == "isolated":
        kepler = np.sqrt(mass / curve["radius"].value)
        np.testing.assert_allclose(curve["circular_velocity"].value, kepler, rtol=0.01)


def test_enclosed_mass_within_a_curved_cell():
    ds = from_fields(
        {"density": np.ones((4, 1, 1))}, ((0, 2), (0, np.pi), (0, 2 * np.pi)), geometry="spherical"
    )
    radii = np.array([0.25, 0.8])
    curve = hp.add_gravity_fields(ds, G=1).rotation_curve(radii)
    np.testing.assert_allclose(curve["enclosed_mass"].value, 4 / 3 * np.pi * radii**3, rtol=1e-12)


def nested_core(levels):
    grids = []
    for level in range(levels + 1):
        density, half = np.full((4, 4, 4), 4.0**level), 0.5 / 2**level
        density[1:3, 1:3, 1:3] = 1e6 * 8.0**level
        edges = {"left_edge": [0.5 - half] * 3, "right_edge": [0.5 + half] * 3}
        grids.append(
            edges | {"level": level, "dimensions": [4] * 3, "density": (density, "g/cm**3")}
        )
    return yt.load_amr_grids(grids, [4] * 3, periodicity=(False,) * 3)


@pytest.mark.slow
def test_an_envelope_feels_a_core_too_small_to_show_in_the_volume():
    ds = nested_core(10)
    envelope = ds.all_data().cut_region([f"obj[{DENSITY}].d < 1e9"])
    density, centres, widths = cells_in(envelope)
    core = np.array([1e6 * 8.0**10]), np.full((1, 3), 0.5), np.full((1, 3), 0.5**11)
    pulls = exact.acceleration(*core, centres).T
    expected = (density * widths.prod(axis=1)) @ ((centres - 0.5) * pulls).sum(axis=1)
    tidal = hp.add_gravity_fields(ds, G=1, tolerance=1e-4).virial_term(envelope).tidal
    assert tidal.d == pytest.approx(expected, 1e-3)


def test_all_data_above_a_level_is_not_the_whole_box():
    ds = nested_core(2)
    finest = ds.all_data()
    finest.min_level = 2
    density, centres, widths = cells_in(finest)
    assert len(density) == 64
    gravity = hp.add_gravity_fields(ds, G=1, source=finest)
    point = np.array([[2.0, 1, 0]])
    expected = exact.potential(density, centres, widths, point)
    np.testing.assert_allclose(gravity.potential_at((point, "cm")).d, expected, rtol=1e-7)
    assert gravity.virial_term(finest).tidal.d != 0


@pytest.mark.slow
def test_a_density_that_holds_the_particles_does_not_get_them_twice(load):
    ds = load("enzo_cosmo_gas_dm")

    def all_matter(field, data):
        return data[DENSITY] + data["deposit", "all_density"]

    ds.add_field(("gas", "all_matter"), all_matter, sampling_type="cell", units="g/cm**3")
    gravity = hp.add_gravity_fields(ds, density=("gas", "all_matter"), tolerance=1e-3)
    clump = Clump(ds.sphere("max", 0.03), DENSITY)
    clump.add_info_item("self_gravity_energy")
    assert clump.info["self_gravity_energy"][1] == gravity.energy(clump)
