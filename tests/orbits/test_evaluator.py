"""Evaluators as users meet them: shapes, units, errors, threads and pickles."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import astropy.constants
import astropy.units as u
import numpy as np
import pytest
import unyt
from scipy.integrate import solve_ivp

import yt_hyperpot as hp
from yt_hyperpot.mesh.geometry import as_matrices

import exact
from logs import warnings_logged
from meshes import SPOT, around, by_name, cells_of, even_edges, lumpy, refined
from streams import cells_in, from_fields, g_cgs, with_particles

EDGES, DENSITY = even_edges((5, 4, 3)), lumpy((5, 4, 3))
POINTS = SPOT + np.random.default_rng(3).normal(0, 0.4, (6, 3))
METHODS = "potential", "acceleration", "tidal_tensor"


def closed_forms(density, centres, widths, points=POINTS):
    cells = np.ravel(density), centres, widths, points
    return (
        exact.isolated(*cells),
        exact.acceleration(*cells).T,
        as_matrices(exact.tidal_tensor(*cells)),
    )


@pytest.fixture(scope="module")
def field():
    return hp.Solver(EDGES).evaluator(DENSITY)


@pytest.mark.parametrize("derivatives", range(3))
def test_any_shape_of_positions(field, derivatives):
    method, shape = getattr(field, METHODS[derivatives]), (3,) * derivatives
    found, expected = method(POINTS), closed_forms(DENSITY, *cells_of(EDGES))[derivatives]
    assert exact.worst_error(found, expected) < 10.0 ** (derivatives - 6)
    assert np.array_equal(method(POINTS.reshape(2, 3, 3)), found.reshape(2, 3, *shape))
    for one in (POINTS[1], POINTS[1].tolist(), np.asfortranarray(POINTS)[1]):
        assert np.array_equal(method(one), found[1])
    assert np.array_equal(method([1, 2, 0]), method(np.array([1.0, 2, 0])))
    assert method(np.empty((0, 3))).shape == (0, *shape)
    assert np.array_equal(method(np.tile(POINTS, (100, 1)))[-6:], found)


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        ([1, 2], ValueError, r"shape \(3,\) or \(..., 3\)"),
        (np.ones((3, 5)), ValueError, "transpose"),
        (np.array([0, np.nan, 0]), ValueError, "NaN"),
        (np.array([0, np.inf, 0]), ValueError, "infinite"),
        (np.array([0, 1e200, 0]), ValueError, "too far"),
        ([1, 2, 3] * u.pc, ValueError, "has units, but the mass has none"),
        ({"x": 1, "y": 2, "z": 3}, TypeError, "not a dict"),
        (["a", "b", "c"], TypeError, "real numbers"),
    ],
)
def test_bad_positions(field, x, error, message):
    with pytest.raises(error, match=message):
        field.acceleration(x)


def test_a_mesh_with_units_needs_lengths():
    solver = hp.Solver({name: faces * u.pc for name, faces in EDGES.items()})
    field, unit = solver.evaluator(DENSITY * u.Msun / u.pc**3), astropy.constants.G * u.Msun
    for power, expected in enumerate(closed_forms(DENSITY, *cells_of(EDGES))):
        found = getattr(field, METHODS[power])((POINTS * u.pc).to(u.au)) / unit
        assert exact.worst_error(found.to_value(u.pc ** (-1 - power)), expected) < 1e-4
    assert isinstance(field.potential(unyt.unyt_array(POINTS[0], "pc")), unyt.unyt_quantity)
    with pytest.raises(ValueError, match="no units, but the mass has some"):
        field.potential(POINTS[0])
    with pytest.raises(ValueError, match="must be a length"):
        field.potential(POINTS[0] * u.s)


def test_a_dataset_gives_code_units_for_plain_numbers_and_outlives_its_file():
    ds = from_fields(
        {"density": DENSITY}, length_unit=(3, "km"), time_unit=(7, "s"), mass_unit="kg"
    )
    gravity = hp.add_gravity_fields(ds, G=0.3, boundary="isolated")
    field = pickle.loads(pickle.dumps(gravity.evaluator()))
    assert "isolated" in repr(field)
    for power, expected in enumerate(closed_forms(*cells_in(ds.all_data()), POINTS * 3e5)):
        method, expected = getattr(field, METHODS[power]), g_cgs(gravity) * expected
        unit = f"code_length**{2 - power}/code_time**2"
        in_code = method(ds.arr(POINTS, "code_length")).to_value(unit)
        assert exact.worst_error(method(POINTS * 3 * u.km).value, expected) < 1e-4
        assert exact.worst_error(method(POINTS), expected * 7**2 / 3e5 ** (2 - power)) < 1e-4
        assert exact.worst_error(in_code, method(POINTS)) < 1e-14
    for named in ((POINTS * 3, "km"), (POINTS, "code_length")):
        assert exact.worst_error(field.tidal_tensor(named).d, expected) < 1e-4
    with pytest.raises(ValueError, match="does not know the unit 'unitary'"):
        field.potential((POINTS, "unitary"))
    in_astropy = hp.add_gravity_fields(ds, G=0.3, boundary="isolated", quantities="astropy")
    assert isinstance(in_astropy.evaluator().potential(ds.domain_center), u.Quantity)


def test_a_sheet_that_yt_puts_at_another_height_is_named():
    ds = from_fields({"density": DENSITY[..., :1]})
    gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated", missing_axis="sheet")
    with warnings_logged() as messages:
        field = gravity.evaluator()
    assert "have z = 0.8, so set that to 0" in messages[0]
    assert field.potential([0.1, 2.3, 0]) == pytest.approx(gravity.potential_at([0.1, 2.3]).d)


def test_point_masses_beside_the_mesh_are_in_it():
    star = np.array([0.3, 2.2, 0.9])
    ds = with_particles(DENSITY, [star], [5])
    field = hp.add_gravity_fields(ds, G=1, boundary="isolated", point_masses="io").evaluator()
    expected = closed_forms(*cells_in(ds.all_data()))[0] - 5 / np.linalg.norm(POINTS - star, axis=1)
    assert exact.worst_error(field.potential(POINTS), expected) < 1e-6


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    ("geometry", "edges", "options"),
    [
        ("cartesian", EDGES, {"mirror": ("x", "z")}),
        ("cartesian", even_edges((5, 4)), {"boundary": "periodic"}),
        (
            "spherical",
            {"r": [1, 1.5, 2, 3], "theta": [0.7, 1, 1.2, np.pi / 2], "phi": [0, 1, 2, np.pi]},
            {"mirror": "equator", "boundary": {"phi": "periodic"}},
        ),
    ],
)
def test_a_pickled_copy_gives_the_solvers_values_in_cartesian_components(
    geometry, edges, options, order
):
    solver = hp.Solver(edges, geometry, order=order, tolerance=1e-4, **options)
    density, system = 1e-60 * lumpy(solver.problem.mesh.shape), solver.problem.mesh.geometry
    field = solver.evaluator(density)
    points = system.from_cartesian(POINTS * [1, 0.7, len(edges) - 2])
    if order == 2:
        # On a face. The ripple of order 4 jumps there, as this density is not smooth.
        points[0, 0] = next(iter(edges.values()))[2]
    g = solver.acceleration(density, by_name(points, system.axes))
    expected = system.vectors_to_cartesian(np.transpose([g[name] for name in system.axes]), points)
    density[...] = 0
    found = pickle.loads(pickle.dumps(field)).acceleration(system.to_cartesian(points))
    assert exact.worst_error(found, expected) < 2e-3


def test_threads_share_one(field):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(field.acceleration, np.tile(POINTS, (50, 1))))
    assert np.array_equal(found, np.tile(field.acceleration(POINTS), (50, 1)))


@pytest.mark.slow
def test_an_orbit_through_a_refined_mesh_keeps_its_energy():
    centres, widths = refined(even_edges((10, 7, 8)), around(SPOT, 2), 3)
    radii = np.linalg.norm(centres - SPOT, axis=1)
    density = lumpy(len(radii)) ** 0.2 / (radii**2 + 1e-3) ** 1.25
    field = hp.Solver.from_cells(by_name(centres, "xyz"), by_name(widths, "xyz")).evaluator(density)
    start = SPOT + np.array([0.28, 0.02, 0.05])
    speed = np.sqrt(0.28 * np.linalg.norm(field.acceleration(start)))
    orbit = solve_ivp(
        lambda time, w: np.append(w[3:], field.acceleration(w[:3])),
        (0, 10 * 2 * np.pi * 0.28 / speed),
        np.append(start, speed * np.array([0, 0.3, 0.1])),
        rtol=1e-9,
        atol=1e-10,
    ).y.T
    assert np.linalg.norm(orbit[:, :3] - SPOT, axis=1).min() < 4 * widths.max() / 8
    energy = (orbit[:, 3:] ** 2).sum(axis=1) / 2 + field.potential(orbit[:, :3])
    assert np.abs(energy / energy[0] - 1).max() < 1e-5
