"""Acceleration fields, and values at points and particles, on datasets."""

import astropy.units as u
import numpy as np
import pytest
import yt
from scipy.special import ellipe, ellipk

import yt_hyperpot as hp
from yt_hyperpot._compiled.curved import cell_integral
from yt_hyperpot.engines import shared_points

import exact
from meshes import lumpy, sample
from outputs import DENSITY, OPTIONS, POTENTIAL
from streams import cells_in, from_fields, g_cgs, pull


def vectors(data, kind="gas"):
    names = data.ds.coordinates.axis_order
    fields = [(kind, f"self_gravity_acceleration_{name}") for name in names]
    return np.stack([data[field].to_value("cm/s**2") for field in fields], axis=-1)


@pytest.fixture
def small():
    ds = from_fields({"density": lumpy((8, 6, 5))}, length_unit=(2.0, "m"), nprocs=2)
    return ds, hp.add_gravity_fields(ds)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["enzo_isolated_hydroperiodic", "ramses_isolated_gas_dm"])
def test_refined_output_against_an_independent_sum(load, name):
    ds = load(name)
    gravity = hp.add_gravity_fields(ds)
    density, centres, widths = cells_in(ds.all_data())
    result = vectors(ds.all_data())
    magnitude = ds.r["gas", "self_gravity_acceleration_magnitude"].to_value("cm/s**2")
    np.testing.assert_allclose(magnitude, np.linalg.norm(result, axis=1), rtol=1e-14)
    chosen = [0, magnitude.argmax()]
    expected = g_cgs(gravity) * pull(
        lambda at: exact.isolated(density, centres, widths, at),
        centres[chosen],
        widths[chosen] / 30,
    )
    assert np.abs(result[chosen] - expected).max() < 1e-5 * magnitude.max()
    masses = density * widths.prod(axis=1)
    assert np.linalg.norm(masses @ result) < 3e-3 * masses @ magnitude


@pytest.mark.slow
@pytest.mark.parametrize("name", ["athena_cyl3d", "athena_sph2d_half", "idefix_polar2d"])
def test_curved_output_against_the_slope_of_the_direct_sum(load, name):
    ds, is_half = load(name), name.endswith("half")
    gravity = hp.add_gravity_fields(ds, G=1, mirror="equator" if is_half else None)
    order = ("r", "theta", "phi") if is_half else ("r", "z", "theta")
    own = ds.coordinates.axis_order
    active = np.isin(order, own[: ds.dimensionality])
    centres, widths = (
        np.stack([ds.r["index", d + axis].d for axis in order], axis=1) * active for d in ("", "d")
    )
    density, shape = ds.r[DENSITY].d, is_half + 2 * (not active[2]) + 4 * (not active[1])

    def potential(points):
        total, points = np.zeros(len(points)), points.copy()
        for _ in range(1 + is_half):
            cell_integral.add_sum(
                shape, centres - widths / 2, widths, density, points, 1e-11, total
            )
            points[:, 1] = np.pi - points[:, 1]
        return -total

    chosen = sample(density, 0)[:2]
    expected = pull(potential, centres[chosen], np.where(active, widths[chosen], 1) / 40)
    expected[:, 1 if is_half else 2] /= centres[chosen, 0]
    expected = (expected * active)[:, [order.index(axis) for axis in own]]
    result = vectors(ds.all_data())
    assert np.abs(result[chosen] - expected).max() < 1e-5 * np.abs(result).max()
    at_points = gravity.acceleration_at(ds.all_data().fcoords[chosen]).to_value("cm/s**2")
    assert np.abs(at_points - expected).max() < 1e-5 * np.abs(result).max()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rms"), [("castro_rz_amr", 9e-4), ("castro_rz_half", 3e-3)])
def test_castros_own_acceleration(load, name, rms):
    ds = load(name)
    hp.add_gravity_fields(ds)
    native = np.stack([ds.r["boxlib", "grav_x"].d, ds.r["boxlib", "grav_y"].d], axis=1)
    ours = vectors(ds.all_data())
    assert not ours[:, 2].any()
    # The figures are of Castro's own error, to one digit, from an independent sum at 200 random
    # cells. So they must be among those that such samples give here.
    chosen = np.random.default_rng(0).integers(len(native), size=(1000, 200))
    errors, sizes = (np.linalg.norm(v[chosen], axis=(1, 2)) for v in (ours[:, :2] - native, native))
    assert np.mean([f"{error:.0e}" == f"{rms:.0e}" for error in errors / sizes]) > 0.05


@pytest.mark.slow
def test_mirrored_refined_rings_against_a_quadrature_of_elliptic_integrals(load):
    ds = load("castro_rz_half")
    gravity = hp.add_gravity_fields(ds)
    r, z, dr, dz = (ds.r["index", name].to_value("cm") for name in ("r", "z", "dr", "dz"))
    density, ours = ds.r[DENSITY].to_value("g/cm**3"), vectors(ds.all_data())[:, :2]

    def rings(cell, sources, side, count):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        radius = r[sources, None, None] + dr[sources, None, None] / 2 * nodes[:, None]
        rise = side * z[sources, None, None] + dz[sources, None, None] / 2 * nodes - z[cell]
        far, near = ((radius + sign * r[cell]) ** 2 + rise**2 for sign in (1, -1))
        first, second = ellipk(1 - near / far), ellipe(1 - near / far) / near
        masses = (density * dr * dz)[sources, None, None] * np.outer(weights, weights) * radius
        radial = ((radius**2 - r[cell] ** 2 + rise**2) * second - first) / (2 * r[cell])
        return np.array([np.sum(masses * part / np.sqrt(far)) for part in (radial, rise * second)])

    for cell in sample(np.linalg.norm(ours, axis=1), 3):
        total = 0
        for side in (1, -1):
            is_near = np.hypot(r - r[cell], side * z - z[cell]) < 4 * dr
            total += rings(cell, is_near, side, 120) + rings(cell, ~is_near, side, 4)
        assert np.abs(g_cgs(gravity) * total - ours[cell]).max() < 1e-5 * np.abs(ours).max()


def test_one_solve_for_all_components_and_only_when_asked(solves, small):
    ds, _ = small
    assert not solves
    np.testing.assert_array_equal(ds.r["gas", "self_gravity_well_depth"], -ds.r[POTENTIAL])
    assert len(solves) == 1
    everywhere = vectors(ds.all_data())
    grid = vectors(ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions))
    np.testing.assert_array_equal(np.sort(grid.reshape(-1, 3), axis=0), np.sort(everywhere, axis=0))
    ds.slice(0, 0.1)["gas", "self_gravity_acceleration_magnitude"]
    assert len(solves) == 2


@pytest.mark.slow
def test_new_options_replace_every_field_and_a_foreign_one_stays():
    ds = from_fields({"density": lumpy((6, 5, 4))})
    foreign = ("gas", "self_gravity_acceleration_y")
    ds.add_field(foreign, lambda field, data: data[DENSITY], sampling_type="cell", units="g/cm**3")
    names = ["acceleration_x", "acceleration_magnitude", "well_depth", "binding_energy_density"]
    everything, values = ds.all_data(), []
    for g in (1, 3):
        hp.add_gravity_fields(ds, G=g)
        values.append([everything["gas", f"self_gravity_{name}"].d.copy() for name in names])
    np.testing.assert_allclose(values[1], 3 * np.array(values[0]), rtol=1e-13)
    np.testing.assert_array_equal(everything[foreign], everything[DENSITY])


@pytest.mark.slow
def test_points_inside_and_outside_in_any_form(small):
    ds, gravity = small
    points = np.random.default_rng(0).uniform([-1, 1.5, 0], [1.5, 3, 2], (2, 4, 3))
    cells = cells_in(ds.all_data())

    def potential(at):
        return g_cgs(gravity) * exact.isolated(*cells, at)

    flat = 200 * points.reshape(-1, 3)
    psi, g = potential(flat).reshape(2, 4), pull(potential, flat, np.full(3, 0.05)).reshape(2, 4, 3)
    named = {
        "z": points[..., 2],
        "x": 2 * points[..., 0] * u.m,
        "y": ds.arr(points[..., 1], "code_length"),
    }
    for given in (points, points.tolist(), ds.arr(2e-3 * points, "km"), 2 * points * u.m, named):
        assert exact.worst_error(gravity.potential_at(given).to_value("erg/g"), psi) < 1e-6
        assert exact.worst_error(gravity.acceleration_at(given).to_value("cm/s**2"), g) < 1e-5
    assert gravity.potential_at(points[0, 0]).to_value("erg/g") == pytest.approx(psi[0, 0])
    assert gravity.acceleration_at(points[0, 0]).shape == (3,)
    for empty in ([], np.empty((0, 3))):
        assert (gravity.potential_at(empty).shape, gravity.acceleration_at(empty).shape) == (
            (0,),
            (0, 3),
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.ones((4, 2)), r"shape \(\.\.\., 3\).*\(4, 2\)"),
        (np.ones((3, 4)), "shape"),
        (0.5, "shape"),
        ([[0, np.nan, 1]], "NaN or infinite"),
        (np.ones(3) * u.s, "must be a length"),
        (yt.YTArray(np.ones(3), "g"), "must be a length"),
        ({"x": 1, "y": 2}, "lacks 'z'"),
        ({"x": [1, 2], "y": [1, 2, 3], "z": 0}, "broadcast"),
        ({"r": 1}, "names the axis 'r'"),
    ],
)
def test_bad_points(small, solves, points, message):
    for method in (small[1].potential_at, small[1].acceleration_at):
        with pytest.raises(ValueError, match=message):
            method(points)
    assert not solves


def test_ambiguous_points_on_a_polar_sheet_are_refused():
    box = ((0.5, 2), (0, 2 * np.pi), (0, 1))
    density = lumpy((6, 8, 1))
    ds = from_fields({"density": density}, box, geometry="polar", axis_order=("r", "theta", "z"))
    gravity = hp.add_gravity_fields(ds, G=1)
    edges = {"r": np.linspace(0.5, 2, 7), "theta": np.linspace(0, 2 * np.pi, 9)}
    level, above = hp.potential(
        density[..., 0], edges, "cylindrical", at={"r": 1.1, "theta": 2, "z": [0, 0.3]}
    )
    for point in ([1.1, 2], [1.1, 2, 0], ds.arr([1.1, 2, 0.5], "code_length")):
        assert float(gravity.potential_at(point)) == pytest.approx(level, rel=2e-6)
    named = {"r": 11 * u.mm, "theta": np.degrees(2) * u.deg, "z": 0.3}
    assert float(gravity.potential_at(named)) == pytest.approx(above, rel=2e-6)
    for point in ([1.1, 2, 0.3], [11, 2, 0] * u.mm):
        with pytest.raises(ValueError, match="a dict"):
            gravity.potential_at(point)
    with pytest.raises(ValueError, match="negative radius"):
        gravity.potential_at([-1, 2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["enzo_isolated_r4_gas_dm", "ramses_isolated_gas_dm"])
def test_particle_fields_take_one_evaluation(load, monkeypatch, name):
    calls, original = [], shared_points.solve_at
    monkeypatch.setattr(
        shared_points, "solve_at", lambda *given: calls.append(1) or original(*given)
    )
    ds = load(name)
    gravity = hp.add_gravity_fields(ds, **OPTIONS.get(name, {}))
    yt.add_particle_filter(
        "left",
        lambda _, data: data["io", "particle_position_x"].to("unitary") < 0.5,
        filtered_type="io",
    )
    ds.add_particle_filter("left")
    sphere = ds.sphere("c", 0.3)
    sphere.quantities.extrema(("io", "self_gravity_potential"))
    found = {kind: sphere[kind, "self_gravity_potential"] for kind in ("all", "left")}
    pulls = vectors(sphere, "all")
    assert len(calls) == 2
    cells = cells_in(ds.all_data())
    for kind, values in found.items():
        positions = sphere[kind, "particle_position"][:3].to_value("cm")
        expected = g_cgs(gravity) * exact.isolated(*cells, positions)
        assert exact.worst_error(values[:3].to_value("erg/g"), expected) < 2e-6
    at_points = gravity.acceleration_at(sphere["all", "particle_position"][:20])
    assert np.abs(pulls[:20] - at_points.to_value("cm/s**2")).max() < 1e-5 * np.abs(pulls).max()
    # The name without a type still means the gas.
    np.testing.assert_array_equal(sphere["self_gravity_potential"], sphere[POTENTIAL])
    hp.add_gravity_fields(ds, G=2 * gravity.G)
    np.testing.assert_allclose(sphere["left", "self_gravity_potential"], 2 * found["left"])


def test_every_import_path_gives_the_same_function():
    from yt_hyperpot.datasets import add_gravity_fields, fields

    assert add_gravity_fields is fields.add_gravity_fields is hp.add_gravity_fields
