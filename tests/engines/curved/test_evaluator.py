"""The prepared field of curved meshes, against direct sums and closed forms."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.curved.evaluator import mass_boxes
from yt_hyperpot.engines.plans import solve_at
from yt_hyperpot.engines.prepared import prepare_field
from yt_hyperpot.engines.registry import evaluator_engine_for
from yt_hyperpot.runtime import memory
from yt_hyperpot.runtime.threads import Pool

from below_solver import ONE_THREAD
from curved_bodies import MESHES, TURN, Body, clouds
from meshes import around, by_name, growing, lumpy, refined

QUANTITIES = (POTENTIAL, ACCELERATION, TIDAL_TENSOR)
QUICK = ("r z", "shells", "sheet from the axis", "open wedge")
RADII = np.geomspace(1e-9, 1, 46)
# With no symmetry, so that the errors of opposite cells do not cancel.
COLATITUDES, CIRCLE = growing(0, np.pi, 5, 1.2), growing(0.3, 0.3 + TURN, 7, 1.1)


def problem_of(body):
    return body.solver(tolerance=1e-2).problem


def prepared(problem, density, tolerance=1e-6, execution=ONE_THREAD):
    problem = problem.changed(tolerance=tolerance)
    return evaluator_engine_for(problem, execution)(problem, execution).prepare(density)


def summed(problem, density, positions, quantity, tolerance=1e-11):
    """The point engine's direct sum, as [position, Cartesian component]."""
    geometry = problem.mesh.geometry
    points = geometry.from_cartesian(positions)
    values = solve_at(problem.changed(tolerance=tolerance), ONE_THREAD, density, points, quantity)
    return geometry.components_to_cartesian(values.reshape(-1, len(points)), points).T


def positions_in(body, count):
    """Positions inside cells, and as many anywhere from the inner hole to far outside."""
    inside, _, anywhere, _, _ = clouds(body, count)
    if 2 not in body.columns:
        inside[:, 2] = anywhere[:, 2]
    return body.cartesian(np.vstack([inside, anywhere]))


def share_used(result, expected, quantity, tolerance=1e-6):
    """The worst error, as a part of what is allowed."""
    errors, sizes = (np.linalg.norm(values, axis=1) for values in (result - expected, expected))
    return errors.max() / sizes.max() / (tolerance * quantity.tolerance_factor)


def local_error(result, expected):
    return (np.linalg.norm(result - expected, axis=1) / np.linalg.norm(expected, axis=1)).max()


def scattered(radii):
    directions = np.random.default_rng(4).normal(size=(len(radii), 3))
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]


@cache
def lumpy_field(name):
    body = Body.named(name)
    problem, density = problem_of(body), lumpy(body.shape)
    return body, problem, density, prepared(problem, density)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in MESHES]
)
def test_every_mesh_matches_the_direct_sum(name):
    body, problem, density, field = lumpy_field(name)
    positions = positions_in(body, 4)
    for quantity in QUANTITIES:
        expected = summed(problem, density, positions, quantity, 1e-8)
        assert share_used(field.evaluate(positions, quantity), expected, quantity) < 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["theta r, from the origin", "logarithmic sheet", "cylinder"])
def test_a_checkerboard_keeps_every_tolerance(name):
    body = Body.named(name)
    problem, density, positions = problem_of(body), body.checkerboard(), positions_in(body, 4)
    fields = {tolerance: prepared(problem, density, tolerance) for tolerance in (1e-3, 1e-7, 1e-10)}
    for quantity in QUANTITIES:
        expected = summed(problem, density, positions, quantity, 1e-13)
        for tolerance, field in fields.items():
            result = field.evaluate(positions, quantity)
            assert share_used(result, expected, quantity, tolerance) < 1


@st.composite
def small_bodies(draw):
    geometry, names = draw(
        st.sampled_from(
            [
                ("cylindrical", "theta z r"),
                ("cylindrical", "r z"),
                ("cylindrical", "r theta"),
                ("cylindrical", "r"),
                ("spherical", "r theta phi"),
                ("spherical", "r theta"),
            ]
        )
    )
    turn, inner = draw(st.sampled_from([0.4, TURN])), draw(st.sampled_from([0, 0.02, 1.9]))
    ends = {"r": (inner, 2), "z": (5, 5.7), "theta": (-4, turn - 4), "phi": (1, 1 + turn)}
    if geometry == "spherical":
        ends["theta"] = draw(st.sampled_from([(0, np.pi), (0.9, 1.3)]))
    most = round(700 ** (1 / len(names.split())))
    counts, ratios = st.integers(most // 2, most), st.floats(0.3, 3)
    edges = {
        name: growing(*ends[name], draw(counts), draw(ratios) ** (1 / most))
        for name in names.split()
    }
    return Body.of(geometry, edges)


@settings(max_examples=12)
@given(small_bodies(), st.integers(0, 99), st.sampled_from([1e-3, 1e-6, 1e-9]), st.booleans())
def test_any_body_with_holes_and_heavy_cells_keeps_the_tolerance(body, seed, tolerance, is_signed):
    random = np.random.default_rng(seed)
    density = lumpy(body.shape, seed) ** 3 * random.choice([-1.0 * is_signed, 0, 1], body.shape)
    problem, heaviest = problem_of(body), np.abs(density).argmax()
    beside = body.centres[heaviest] + 0.3 * body.widths[heaviest]
    positions = np.vstack([positions_in(body, 3), body.cartesian(beside)])
    field = prepared(problem, density, tolerance)
    for quantity in QUANTITIES:
        expected = summed(problem, density, positions, quantity)
        assert share_used(field.evaluate(positions, quantity), expected, quantity, tolerance) < 1


@pytest.mark.parametrize(
    "angles", [{}, {"theta": COLATITUDES}, {"theta": COLATITUDES, "phi": CIRCLE}], ids=len
)
def test_a_uniform_ball_has_its_closed_form_on_the_axis_and_at_the_origin(angles):
    body = Body.of("spherical", {"r": growing(0, 1, 6, 1.1)} | angles)
    field = prepared(problem_of(body), np.ones(body.shape))
    positions = np.array([[0.3, -0.2, 0.1], [1, 2, -2], [0, 0, 3], [0, 0, -0.5], [0, 0, 0]])
    squares = (positions**2).sum(axis=1, keepdims=True)
    outer = np.maximum(squares, 1)
    pull = 4 * np.pi / 3 / outer**1.5
    rows, columns = np.triu_indices(3)
    stretch = 3 * (squares > 1) * positions[:, rows] * positions[:, columns] / outer
    expected = {
        POTENTIAL: -pull * (3 * outer - squares) / 2,
        ACCELERATION: -pull * positions,
        TIDAL_TENSOR: pull * (stretch - (rows == columns)),
    }
    for quantity, values in expected.items():
        result = field.evaluate(positions, quantity)
        assert np.isfinite(result).all()
        # On the cells' edges, the tensor need only be finite.
        kept = slice(3 if angles and quantity == TIDAL_TENSOR else None)
        assert share_used(result[kept], values[kept], quantity) < 1


@pytest.mark.parametrize("power", [0, 2])
@pytest.mark.parametrize(
    "angles",
    [{"theta": COLATITUDES}, pytest.param({"theta": COLATITUDES, "phi": CIRCLE}, id="solid")],
)
def test_a_wide_ball_has_the_local_g_of_its_shells(angles, power):
    body, line = Body.of("spherical", {"r": RADII} | angles), RADII[1:] ** -power
    field = prepared(problem_of(body), (line * np.ones(body.shape).T).T)
    radii = np.geomspace(2e-9, 1e6, 20)
    masses = 4 * np.pi / 3 * np.diff(np.minimum(RADII, radii[:, None]) ** 3) @ line
    positions = scattered(radii)
    expected = -(masses / radii**3)[:, None] * positions
    assert local_error(field.evaluate(positions, ACCELERATION), expected) < 2e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "others"),
    [
        ("polar", {"theta": CIRCLE / 2.5}),
        ("cylindrical", {"z": np.concatenate([-RADII[::-9], RADII[::5]])}),
        ("spherical", {"theta": COLATITUDES[:4], "phi": CIRCLE[:5]}),
    ],
)
def test_lumps_on_a_wide_mesh_keep_their_local_digits(geometry, others):
    body = Body.of(geometry, {"r": 3e4 * RADII} | others)
    problem, positions = problem_of(body), scattered(np.geomspace(1e-5, 1e5, 9))
    distances = problem.mesh.geometry.distance_from_origin(body.centres).reshape(body.shape)
    for power in (2.5, -0.5):
        density = lumpy(body.shape) * distances**-power
        field = prepared(problem, density)
        for quantity in QUANTITIES:
            expected = summed(problem, density, positions, quantity)
            error = local_error(field.evaluate(positions, quantity), expected)
            assert error < 2e-6 * quantity.tolerance_factor


def test_a_point_all_but_on_a_face_has_the_potential_of_the_face():
    body = Body.of("cylindrical", {"r": [0, 0.4, 1], "z": [-1, 0, 0.3]})
    field = prepared(problem_of(body), lumpy(body.shape))
    values = field.evaluate(np.array([[0.5, 0.1, z] for z in (0, 1e-158, -1e-20)]), POTENTIAL)
    np.testing.assert_allclose(values, values[0, 0], rtol=1e-6)


@pytest.mark.parametrize("name", QUICK)
def test_distant_points_keep_their_own_digits(name):
    _, problem, density, field = lumpy_field(name)
    positions = scattered(np.array([30, 1e4, 1e12, 1e40]))
    expected = summed(problem, density, positions, ACCELERATION, 1e-8)
    assert local_error(field.evaluate(positions, ACCELERATION), expected) < 1e-5


def test_the_inner_edges_of_a_uniform_sheet_leave_no_trace():
    body = Body.of("polar", {"r": growing(0, 2, 70, 1.01), "theta": growing(1, 1 + TURN, 99, 1.01)})
    whole = problem_of(Body.of("polar", {"r": [0, 2]}))
    field, cells = prepared(problem_of(body), np.ones(body.shape)), [98, 2000, 3068, 5000]
    for quantity, off in ((ACCELERATION, 0), (TIDAL_TENSOR, 1e-4)):
        positions = body.cartesian(body.centres[cells] + (0.5 - off) * body.widths[cells])
        expected = summed(whole, np.ones(1), positions, quantity)
        assert share_used(field.evaluate(positions, quantity), expected, quantity) < 1
    assert np.abs(field.evaluate(np.zeros((1, 3)), ACCELERATION)).max() < 1e-5


@pytest.mark.parametrize("name", ["r z", "open wedge"])
def test_results_do_not_depend_on_threads_or_earlier_calls(name, monkeypatch):
    body, problem, density, field = lumpy_field(name)
    positions = positions_in(body, 10)
    expected = field.evaluate(positions, ACCELERATION)
    monkeypatch.setattr(mass_boxes, "_CELLS_PER_TASK", 300)
    copy = pickle.loads(pickle.dumps(prepared(problem, density, execution=Execution(Pool(2)))))
    with ThreadPoolExecutor(3) as pool:
        rows = list(pool.map(lambda x: copy.evaluate(x[None], ACCELERATION), positions[::-1]))
    assert np.array_equal(np.vstack(rows[::-1]), expected)


def test_a_tree_that_is_cut_by_counts_gives_the_same_field(monkeypatch):
    body, problem, density, field = lumpy_field("r z")
    monkeypatch.setattr(mass_boxes, "_DEPTH_CUT_BY_LENGTH", 0)
    positions = positions_in(body, 10)
    result = prepared(problem, density).evaluate(positions, POTENTIAL)
    assert 0 < share_used(result, field.evaluate(positions, POTENTIAL), POTENTIAL) < 1


@pytest.mark.parametrize(("length", "factor"), [(1e40, 1e-200), (1e-40, 1e250), (1, 0)])
def test_any_units_and_an_empty_mesh(length, factor):
    edges = {"r": growing(0, 2, 9, 1.1), "theta": CIRCLE, "z": growing(-1, 0.5, 6, 0.9)}
    body = Body.of("cylindrical", edges)
    scaled = Body.of("cylindrical", edges | {name: length * edges[name] for name in "rz"})
    density, positions = lumpy(body.shape), positions_in(body, 3)
    result = prepared(problem_of(scaled), factor * density).evaluate(length * positions, POTENTIAL)
    expected = factor * length**2 * summed(problem_of(body), density, positions, POTENTIAL)
    np.testing.assert_allclose(result, expected, rtol=1e-6)


def test_a_field_that_would_not_fit_is_refused(monkeypatch):
    _, problem, density, _ = lumpy_field("r z")
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda sharers: 1e5)
    with pytest.raises(memory.NotEnoughMemoryError, match="The prepared field of 3,050 cells"):
        prepare_field(problem, ONE_THREAD, density)


@pytest.mark.slow
def test_an_orbit_through_a_refined_mesh_keeps_its_energy():
    edges = {"r": growing(0, 2, 10, 1.1), "z": np.linspace(-1, 1.2, 10)}
    centres, widths = refined(edges, around([0.6, 0, 0], 2), 2)
    density = lumpy(len(centres)) ** 0.2 / ((centres**2).sum(axis=1) + 0.1)
    solver = hp.Solver.from_cells(by_name(centres, edges), by_name(widths, edges), "cylindrical")
    field, start = solver.evaluator(density), np.array([0.9, 0.1, 0.2])
    speed = np.sqrt(0.9 * np.linalg.norm(field.acceleration(start)))
    orbit = solve_ivp(
        lambda time, w: np.append(w[3:], field.acceleration(w[:3])),
        (0, 10 * TURN * 0.9 / speed),
        np.append(start, speed * np.array([0, 0.5, 0.2])),
        rtol=3e-8,
        atol=1e-9,
    ).y.T
    energy = (orbit[:, 3:] ** 2).sum(axis=1) / 2 + field.potential(orbit[:, :3])
    assert np.abs(energy / energy[0] - 1).max() < 1e-5
