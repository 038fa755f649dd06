"""Rotation curves and torques."""

import astropy.units as u
import numpy as np
import pytest
from scipy.special import i0, i1, k0, k1

import yt_hyperpot as hp

import exact
from meshes import lumpy
from streams import cells_in, from_fields, midpoints, pull

# Some of these fall on cell edges, where a sheet's exact g is infinite.
RADII = np.array([0.75, 1.0, 2.2, 3.0, 5.0])


@pytest.mark.slow
@pytest.mark.parametrize("mesh", ["rings", "polar", "cartesian"])
def test_exponential_disc_against_freeman(mesh):
    shape, box, keywords, error = {
        "rings": ((320, 1, 1), ((0, 16), (0, 1), (0, 1)), {"geometry": "polar"}, 1e-3),
        "polar": ((160, 8, 1), ((0, 16), (0, 2 * np.pi), (0, 1)), {"geometry": "polar"}, 3e-3),
        "cartesian": ((200, 220, 1), ((-9, 11), (-12, 10), (0, 1)), {}, 3e-3),
    }[mesh]
    x, y, _ = midpoints(shape, box)
    options, place = {}, {}
    if mesh == "cartesian":
        x, options, place = np.hypot(x, y), {"missing_axis": "sheet"}, {"center": [0, 0]}
    else:
        keywords |= {"axis_order": ("r", "theta", "z")}
    ds = from_fields({"density": np.exp(-x)}, box, length_unit=(1.0, "m"), **keywords)
    gravity = hp.add_gravity_fields(ds, G=ds.quan(1, "cm**3/g/s**2"), **options)
    curve, half = gravity.rotation_curve(RADII * u.m, **place), RADII / 2
    # Σ₀ = 100 g/cm² and the scale length is 100 cm.
    freeman = 200 * half * np.sqrt(np.pi * (i0(half) * k0(half) - i1(half) * k1(half)))
    np.testing.assert_allclose(curve["circular_velocity"].to_value("cm/s"), freeman, rtol=error)
    mass = 2e6 * np.pi * (1 - (1 + RADII) * np.exp(-RADII))
    np.testing.assert_allclose(curve["enclosed_mass"].to_value("g"), mass, rtol=5e-3)
    np.testing.assert_allclose(curve["radius"].to_value("m"), RADII)


@pytest.mark.slow
def test_tilted_plane_about_a_given_centre_against_an_independent_sum():
    ds = from_fields({"density": lumpy((4, 3, 3))})
    gravity, centre = hp.add_gravity_fields(ds, G=1), np.array([0.2, 2.5, 0.7])
    first, second, normal = np.array([[2, 1, -2], [1, 2, 2], [2, -2, 1]]) / 3
    curve = gravity.rotation_curve([1.5, 0], center=centre, normal=3 * normal)
    angles = np.arange(24)[:, None] * np.pi / 12
    outward = np.cos(angles) * first + np.sin(angles) * second
    cells = cells_in(ds.all_data())
    g = pull(lambda at: exact.isolated(*cells, at), centre + 1.5 * outward, np.full(3, 1e-2))
    speeds = np.sqrt(-1.5 * (g * outward).sum(axis=1).mean()), 0
    np.testing.assert_allclose(curve["circular_velocity"].value, speeds, rtol=1e-5)
    np.testing.assert_allclose(curve["enclosed_torque"].value, 0, atol=1e-7)


def test_torque_between_two_blobs_is_newtons():
    shape, box = (20, 4, 48), ((0.5, 2.5), (-0.1, 0.1), (0, 2 * np.pi))
    density = np.zeros(shape)
    density[4, 1:3, 0], density[15, 1:3, 6] = 3e3, 1e3
    ds = from_fields({"density": density}, box, geometry="cylindrical")
    curve = hp.add_gravity_fields(ds, G=1).rotation_curve([0.7, 0.95, 1.5, 2.05, 3])
    inner, outer = (rho * r * 0.01 * np.pi / 24 for rho, r in ((3e3, 0.95), (1e3, 2.05)))
    distance = np.abs(0.95 - 2.05 * np.exp(0.25j * np.pi))
    # The outer blob is ahead, and pulls the inner one forward.
    torque = inner * outer * 0.95 * 2.05 * np.sin(np.pi / 4) / distance**3
    shares, slopes = (
        curve[name].value / torque for name in ("enclosed_torque", "torque_per_radius")
    )
    within, beyond = (0.95**2 - 0.9**2) / (1 - 0.9**2), (2.1**2 - 2.05**2) / (2.1**2 - 4)
    np.testing.assert_allclose(shares, [0, within, 1, beyond, 0], atol=0.01)
    np.testing.assert_allclose(slopes, [0, 10, 0, -10, 0], atol=0.1)
    assert np.isnan(curve["circular_velocity"][0])


def test_mirrored_spherical_mesh_has_the_curve_of_a_uniform_ball():
    ds = from_fields(
        {"density": np.ones((8, 4, 1))}, ((0, 2), (0, np.pi / 2), (0, 1)), geometry="spherical"
    )
    curve = hp.add_gravity_fields(ds, G=1, mirror="equator").rotation_curve([0.6, 2, 8])
    np.testing.assert_allclose(
        curve["circular_velocity"].value ** 2, 4 * np.pi / 3 * np.array([0.36, 4, 1]), rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "arguments", "message"),
    [
        ("cartesian", {"radii": [-1]}, "0 or more"),
        ("cartesian", {"radii": [np.nan]}, "NaN"),
        ("cartesian", {"radii": [1] * u.s}, "must be a length"),
        ("cartesian", {"radii": [[1, 2]]}, "1-D"),
        ("cartesian", {"normal": [0, 0, 0]}, "non-zero 3-vector"),
        ("cartesian", {"center": np.ones((2, 3))}, "one point"),
        ("cylindrical", {"normal": "x"}, "its own axis"),
        ("cylindrical", {"center": [1, 0, 0]}, "its own axis"),
        ("cylindrical", {}, "does not reach z = 0"),
    ],
)
def test_bad_arguments(geometry, arguments, message):
    ds = from_fields(
        {"density": lumpy((3, 4, 5))}, ((1, 2), (1, 2), (0, 2 * np.pi)), geometry=geometry
    )
    with pytest.raises(ValueError, match=message):
        hp.add_gravity_fields(ds).rotation_curve(**{"radii": [1]} | arguments)
