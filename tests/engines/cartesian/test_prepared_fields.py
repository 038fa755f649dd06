"""The tidal tensor and sheared images at points, and fields that are prepared for any point."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.inputs import read_cells, read_edges
from yt_hyperpot.core.options import Options
from yt_hyperpot.core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.cartesian.points import (
    CartesianEvaluatorEngine,
    box_tree,
    stand_ins,
    values_at,
)
from yt_hyperpot.engines.cartesian.points.short_series import ShortSeries
from yt_hyperpot.engines.cartesian.points.splines import SplinePlan
from yt_hyperpot.mesh.geometry import CARTESIAN
from yt_hyperpot.runtime import memory
from yt_hyperpot.runtime.threads import Pool

import exact
import families
import sheared_sums
from meshes import (
    REFINED,
    SPOT,
    around,
    by_name,
    cells_of,
    even_edges,
    hard_densities,
    lumpy,
    periods_of,
    refined,
    spelled,
)

QUANTITIES = (POTENTIAL, ACCELERATION, TIDAL_TENSOR)
CLOSED_FORMS = (exact.potential, exact.acceleration, exact.tidal_tensor)
ONE_THREAD = Execution()
slow = pytest.mark.slow


@pytest.fixture
def small_boxes(monkeypatch):
    """Give a small mesh the boxes and the coarse cells of a large one."""
    monkeypatch.setattr(box_tree, "_MOST_COST", 3000)
    monkeypatch.setattr(stand_ins, "_FEWEST_SLOTS", 0)


def problem_of(centres, widths, names="xyz", shear=0.0, **options):
    mesh, _ = read_cells(by_name(centres, names), by_name(widths, names), CARTESIAN)
    return Options(**options).problem(mesh).changed(shear=shear)


def prepared(problem, density, execution=ONE_THREAD):
    return CartesianEvaluatorEngine(problem, execution).prepare(density)


def shares_of_the_error_allowed(problem, density, points, expected):
    """Those of the point engine, and of the whole tree and its top, for each quantity expected."""
    field, shares = prepared(problem, density), []
    for quantity, values in zip(QUANTITIES, expected, strict=False):
        once = values_at(problem, ONE_THREAD, density, points, quantity)
        trees = [own.evaluate(points, quantity).T for own in (field.ready_for(1), field)]
        for found in (once, *np.reshape(trees, (2, *once.shape))):
            shares.append(exact.worst_error(found, values) / quantity.tolerance_factor)
    return np.array(shares) / problem.tolerance


def round_cells(centres, widths, count, nearest=1e-6):
    """Points in cells, the smallest among them, beside their faces and edges, and outside."""
    random = np.random.default_rng(1)
    cells = np.append(widths[:, 0].argmin(), random.choice(len(centres), count - 1))
    beside = random.choice([nearest - 0.5, 0.1, 0.5 - nearest], (count, 3))
    inside = [
        centres[cells] + widths[cells] * own for own in (random.random((count, 3)) - 0.5, beside)
    ]
    return np.vstack([*inside, SPOT + random.normal(size=(3, 3)) * [[0.5], [1.5], [9]]])


@pytest.mark.parametrize(
    ("name", "kind", "tolerance"),
    [
        ("one cell thick", "contrast of 1e12", 1e-2),
        pytest.param("ratio 3", "checkerboard", 1e-6, marks=slow),
        pytest.param("stretched", "equal masses", 1e-9, marks=slow),
    ],
)
def test_refined_meshes_with_holes_against_the_closed_forms(name, kind, tolerance):
    centres, widths = REFINED[name]()
    is_kept = np.abs(centres - [0.6, 2.3, 0.8]).max(axis=1) > 0.15
    centres, widths = centres[is_kept], widths[is_kept]
    density = hard_densities(centres, widths)[kind]
    points = np.vstack([round_cells(centres, widths, 2), [0.61, 2.33, 0.82]])
    expected = [form(density, centres, widths, points) for form in CLOSED_FORMS]
    problem = problem_of(centres, widths, tolerance=tolerance)
    assert shares_of_the_error_allowed(problem, density, points, expected).max() < 1


@pytest.mark.usefixtures("small_boxes")
@pytest.mark.parametrize(
    ("shape", "boundary", "shear", "tolerance"),
    [
        ((4, 3), "pp", 0.19, 1e-5),
        pytest.param((3, 4, 2), "ppi", -0.23, 1e-6, marks=slow),
        pytest.param((3, 2, 3), "ppp", 0.11, 1e-7, marks=slow),
    ],
)
def test_shearing_boxes_against_an_independent_sum(shape, boundary, shear, tolerance):
    centres, widths = cells_of(even_edges(shape))
    density, periods = lumpy(len(centres)), periods_of(boundary, centres, widths)
    points = round_cells(centres, widths, 2, 1e-3) + np.outer(np.arange(7) % 3, [-2.6, 0, 0])
    expected = sheared_sums.field(density, centres, widths, points, periods, shear)
    # The axes need not come in the geometry's order.
    order = np.roll(np.arange(len(shape)), 1)
    names = ["xyz"[axis] for axis in order]
    options = {
        "boundary": dict(zip("xyz", spelled(boundary), strict=False)),
        "tolerance": tolerance,
    }
    problem = problem_of(centres[:, order], widths[:, order], names, shear, **options)
    assert shares_of_the_error_allowed(problem, density, points, expected).max() < 1


@slow
@settings(max_examples=6)
@given(
    st.sampled_from([(10, 15), (3, 30), (25, 5), (6, 5, 4)]),
    st.sampled_from(["pi", "ps", "pp"]),
    st.sampled_from([name for name in families.DENSITIES if name != "even"]),
    st.integers(1, 4),
    st.sampled_from([1e-3, 1e-6]),
)
def test_any_sheared_density_has_the_field_of_its_rolled_copies(
    shape, z, family, fifths, tolerance
):
    random = np.random.default_rng(fifths)
    cells = families.cells(shape, (1, 1.4, 1), "none")
    density = np.zeros(shape)
    density[tuple(cells.roots.T)] = families.DENSITIES[family](cells, random)
    assume(np.ptp(density) > 0)
    boundary = "pp" + {"pp": "p"}.get(z, "i") * (len(shape) == 3)
    missing = None if len(shape) == 3 else "sheet" if z == "ps" else "infinite"
    options = {"boundary": spelled(boundary), "missing_axis": missing}
    edges = dict(zip("xyz", cells.edges, strict=False))
    shear = fifths / 5 * np.ptp(edges["y"]) / np.ptp(edges["x"])
    copies, wide_edges = sheared_sums.rolled_array(density, edges, shear)
    plain = problem_of(*cells_of(wide_edges), edges, tolerance=tolerance / 30, **options)
    points = cells.points(random, "anywhere")
    points[::2] += random.normal(size=(35, 3)) * [9, 9, 0.05]
    expected = [values_at(plain, ONE_THREAD, copies.ravel(), points, own) for own in QUANTITIES]
    problem = problem_of(*cells_of(edges), edges, shear, tolerance=tolerance, **options)
    assert shares_of_the_error_allowed(problem, density.ravel(), points, expected).max() < 1


def rectangles(density, centres, widths, points):
    offsets = (centres - points[:, None]).reshape(-1, 3)
    integrals = exact.corner_sum(offsets, np.tile(widths, (len(points), 1)))
    return -integrals.reshape(len(points), -1) @ density


@pytest.mark.usefixtures("small_boxes")
@pytest.mark.parametrize(
    ("shape", "names", "missing_axis", "reference"),
    [
        ((200,), "y", "infinite", exact.slabs),
        pytest.param((200,), "x", "sheet", exact.strips, marks=slow),
        pytest.param((9, 7), "zx", "infinite", exact.infinite_prisms, marks=slow),
        pytest.param((4, 3), "zy", "sheet", rectangles, marks=slow),
    ],
)
def test_fewer_axes_against_differences_of_the_closed_forms(shape, names, missing_axis, reference):
    centres, widths = cells_of(even_edges(shape))
    density, chosen = lumpy(len(centres)), [3, 7, -1, -1]
    points = centres[chosen] + widths[chosen] * [[0.2], [-0.1], [1.9], [5 * shape[0]]]
    if reference is rectangles:
        points[1:3, 2] = 0.07, -0.4
    step = widths[0, 0] / 40

    def psi(at):
        return reference(density, centres, widths, at)

    tensor = np.array(
        [
            -exact.gradient(lambda at, n=n: exact.gradient(psi, at, step)[n], points, step)
            for n in range(3)
        ]
    )
    if missing_axis == "sheet":
        in_plane = points[:, 2] == 0
        tensor[2, 2, in_plane] = -(tensor[0, 0] + tensor[1, 1])[in_plane]
    axes = np.argsort(["xyz".index(own) for own in (*names, *sorted(set("xyz") - set(names)))])
    expected = (
        psi(points),
        -exact.gradient(psi, points, step)[axes],
        tensor[axes][:, axes][np.triu_indices(3)],
    )
    problem = problem_of(centres, widths, names, missing_axis=missing_axis)
    points = np.ascontiguousarray(points[:, axes])
    assert shares_of_the_error_allowed(problem, density, points, expected).max() < 1


def test_the_tensor_of_a_sheet_tends_to_that_in_its_plane_and_g_jumps():
    centres, widths = cells_of(even_edges((9, 7)))
    density, problem = lumpy(len(centres)), problem_of(centres, widths, "xy")
    points = centres[20] + 0.2 * widths[20] + np.outer([0, 1e-300, -1e-13, 1e-7], [0, 0, 1])
    field = prepared(problem, density)
    once = values_at(problem, ONE_THREAD, density, points, TIDAL_TENSOR).T
    for tensor in (once, field.evaluate(points, TIDAL_TENSOR)):
        assert not tensor[0, [2, 4]].any()
        assert exact.worst_error(tensor, np.tile(once[0], (4, 1))) < 1e-4
    jump = 2 * np.pi * density[20] * np.array([0, -1, 1, -1])
    assert exact.worst_error(field.evaluate(points, ACCELERATION)[:, 2], jump) < 1e-5


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_beside_the_edge_of_a_strip(tolerance):
    """At w = x + iz, g_x − i g_z of a strip from 0 to 1 is 2 ln(1 − 1/w)."""
    problem = problem_of(*cells_of({"x": [0, 1]}), "x", missing_axis="sheet", tolerance=tolerance)
    w = np.array([1e-4 + 1e-12j, -1e-4 + 1e-9j, 1e-4 + 1e-6j, 1 + 1e-4j])
    points, zero = np.c_[w.real, 0 * w.real, w.imag], np.zeros(4)
    g, slope = 2 * np.log(1 - 1 / w), 2 / (w * (w - 1))
    field = prepared(problem, np.ones(1))
    expected = np.c_[g.real, zero, -g.imag]
    once = values_at(problem, ONE_THREAD, np.ones(1), points, ACCELERATION).T
    for pull in (once, field.evaluate(points, ACCELERATION)):
        assert exact.worst_error(pull, expected) < min(10 * tolerance, 0.01)
    once = values_at(problem, ONE_THREAD, np.ones(1), points, TIDAL_TENSOR).T
    expected = np.c_[slope.real, zero, -slope.imag, zero, zero, -slope.real]
    for tensor in (once, field.evaluate(points, TIDAL_TENSOR)):
        assert exact.worst_error(tensor, expected) < min(100 * tolerance, 0.1)


@slow
def test_distant_points_and_those_deep_in_a_zoom_keep_their_own_digits():
    centres, widths = refined(even_edges((4, 3, 3)), around(SPOT, 0.6), 10, 4)
    density = lumpy(len(centres)) / widths[:, 0]
    distances = np.append(np.logspace(-7, 1, 17), [1e3, 1e13, 1e40])[:, None]
    points = SPOT + np.random.default_rng(0).normal(size=(20, 3)) * distances
    problem = problem_of(centres, widths)
    field = prepared(problem, density)
    expected = [form(density, centres, widths, points).T.reshape(20, -1) for form in CLOSED_FORMS]
    # The closed form of the tensor cancels far away, where the mesh is a point mass.
    masses = density * widths.prod(axis=1)
    offsets = points[-3:] - masses @ centres / masses.sum()
    r, (rows, columns) = np.linalg.norm(offsets, axis=1, keepdims=True), np.triu_indices(3)
    shape = 3 * (offsets / r)[:, rows] * (offsets / r)[:, columns] - (rows == columns)
    expected[2][-3:] = masses.sum() * shape / r**3
    once = values_at(problem, ONE_THREAD, density, points[:2], TIDAL_TENSOR).T
    assert exact.worst_error(once, expected[2][:2]) < 1e-4
    for quantity, values in zip(QUANTITIES, expected, strict=True):
        errors = np.abs(field.evaluate(points, quantity) - values).max(axis=1)
        assert (errors < 1e-6 * quantity.tolerance_factor * np.abs(values).max(axis=1)).all()


@slow
def test_a_period_far_shorter_than_the_cells_is_an_infinite_axis():
    centres, widths = cells_of(even_edges((7, 5, 3), (342, 4.1, 1e-4)))
    columns = lumpy(35)
    points = round_cells(centres, widths, 3, 1e-2)
    flat = problem_of(centres[::3], widths[::3], "xy", boundary="periodic", missing_axis="infinite")
    field = prepared(problem_of(centres, widths, boundary="periodic"), np.repeat(columns, 3))
    for quantity in QUANTITIES:
        expected = values_at(flat, ONE_THREAD, columns, points, quantity).reshape(-1, len(points))
        error = exact.worst_error(field.evaluate(points, quantity).T, expected)
        assert error < 1e-6 * quantity.tolerance_factor


def test_heavy_cells_that_are_far_thinner_than_their_box_keep_their_mass():
    edges = {"x": np.append(0, np.geomspace(1e-13, 1, 30))}
    centres, widths = cells_of(edges)
    density, points = 1 / widths[:, 0], np.outer([-0.3, 0.02, 0.7], [1, 0, 0])
    field = prepared(problem_of(centres, widths, "x", missing_axis="infinite"), density)
    sides = np.clip((centres[:, 0] - points[:, :1]) / widths[:, 0] * 2, -1, 1)
    g = field.evaluate(points, ACCELERATION)[:, 0]
    assert exact.worst_error(g, 2 * np.pi * sides.sum(axis=1)) < 1e-5


@slow
def test_an_orbit_through_a_refined_mesh_keeps_its_energy():
    centres, widths = refined(even_edges((11, 7, 9)), around(SPOT, 2), 3)
    density = lumpy(len(centres)) ** 0.2 / (((centres - SPOT) ** 2).sum(axis=1) + 1e-3)
    field = prepared(problem_of(centres, widths), density)

    def rates(_, state):
        return np.append(state[3:], field.evaluate(state[None, :3], ACCELERATION))

    start = np.append(SPOT + np.array([0.5, 0.1, 0.05]), [0, 0.5, 0.3])
    orbit = solve_ivp(rates, (0, 5), start, "DOP853", rtol=1e-9, atol=1e-9).y.T
    radii = np.linalg.norm(orbit[:, :3] - SPOT, axis=1)
    assert (np.diff((radii < 0.2).astype(int)) > 0).sum() >= 10
    energy = (orbit[:, 3:] ** 2).sum(axis=1) / 2 + field.evaluate(orbit[:, :3].copy(), POTENTIAL)[
        :, 0
    ]
    assert np.ptp(energy) < 1e-5 * abs(energy[0])


def test_a_field_depends_on_no_thread_no_earlier_call_and_no_later_density():
    centres, widths = refined(even_edges((6, 5, 4)), around(SPOT, 1), 2)
    density, problem = lumpy(len(centres)), problem_of(centres, widths, tolerance=1e-3)
    points = round_cells(centres, widths, 20)
    alone, shared = prepared(problem, density), prepared(problem, density, Execution(Pool(2)))
    expected = [alone.evaluate(points, quantity) for quantity in QUANTITIES]
    density[:] = 0
    for field in (pickle.loads(pickle.dumps(shared)), shared):
        with ThreadPoolExecutor(4) as threads:
            found = list(threads.map(field.evaluate, [points] * 6, QUANTITIES[::-1] * 2))
        for values, own in zip(found, expected[::-1] * 2, strict=True):
            np.testing.assert_array_equal(values, own)
    one_by_one = [shared.evaluate(point[None], ACCELERATION)[0] for point in points[::-1]]
    np.testing.assert_array_equal(one_by_one[::-1], expected[1])
    assert shared.evaluate(points[:0], TIDAL_TENSOR).shape == (0, 6)
    assert not prepared(problem, density).evaluate(points, TIDAL_TENSOR).any()


@pytest.mark.usefixtures("small_boxes")
@pytest.mark.parametrize(
    ("shape", "boundary", "family", "tolerance"),
    [
        ((94, 120), "pi", "checkerboard", 1e-6),
        pytest.param((22, 20, 26), "ppp", "one cell", 1e-4, marks=slow),
        pytest.param((3, 48, 60), "ppi", "noise", 1e-3, marks=slow),
        pytest.param((9000,), "i", "noise", 1e-8, marks=slow),
    ],
)
def test_a_uniform_mesh_ends_in_a_spline(monkeypatch, shape, boundary, family, tolerance):
    plans, original = [], SplinePlan.summed
    monkeypatch.setattr(SplinePlan, "summed", lambda *own: plans.append(1) or original(*own))
    monkeypatch.setattr(box_tree, "_MOST_BESIDE_A_SPLINE", np.inf)
    edges = even_edges(shape, np.divide(shape, 50) * [1, 1.1, 0.9][: len(shape)])
    random = np.random.default_rng(3)
    density = {
        "checkerboard": np.indices(shape).sum(axis=0) % 2 - 0.4,
        "one cell": np.arange(np.prod(shape)).reshape(shape) == 3,
        "noise": random.normal(size=shape),
    }[family].astype(float)
    missing = None if len(shape) == 3 else "infinite"
    options = Options(boundary=spelled(boundary), missing_axis=missing, tolerance=tolerance)
    problem, (centres, widths) = options.problem(read_edges(edges, CARTESIAN)[0]), cells_of(edges)
    # Round the first cell and the last, in and beyond the spline's margin.
    offsets = random.normal(size=(40, 3)) * np.geomspace(0.01, 2, 40)[:, None]
    points = np.vstack([round_cells(centres, widths, 5, 1e-3), centres[[0, -1] * 20] + offsets])
    field, tight = prepared(problem, density), problem.changed(tolerance=tolerance / 30)
    for quantity in QUANTITIES:
        expected = values_at(tight, ONE_THREAD, density, points, quantity).reshape(-1, len(points))
        error = exact.worst_error(field.evaluate(points, quantity).T, expected)
        assert error < tolerance * quantity.tolerance_factor
    assert len(plans) >= 2
    copy = pickle.loads(pickle.dumps(field))
    np.testing.assert_array_equal(*(own.evaluate(points, POTENTIAL) for own in (copy, field)))


@pytest.fixture
def boxes_summed(monkeypatch):
    """The number of boxes of each level that is made. One point then takes at most 20."""
    counts, original = [], ShortSeries.sum_in

    def sum_in(self, boxes, has_children):
        counts.append(len(boxes.corners))
        return original(self, boxes, has_children)

    monkeypatch.setattr(ShortSeries, "sum_in", sum_in)
    monkeypatch.setattr(box_tree, "_FEW_BOXES", 16)
    monkeypatch.setattr(box_tree, "_TRIFLING_COST", 0)
    return counts


@pytest.mark.usefixtures("small_boxes")
@pytest.mark.parametrize("quantity", [ACCELERATION, TIDAL_TENSOR])
def test_few_points_make_few_boxes_and_get_the_same_values_after_all_are_made(
    boxes_summed, quantity
):
    centres, widths = cells_of(even_edges((150, 110)))
    problem = problem_of(centres, widths, "xy", tolerance=1e-4)
    field, points = prepared(problem, lumpy(len(centres))), round_cells(centres, widths, 9, 0.01)
    first = field.ready_for(1).evaluate(points, quantity)
    few = sum(boxes_summed)
    field.ready_for(1).evaluate(points + 0.1, quantity)
    assert sum(boxes_summed) == few <= 20
    copy = pickle.loads(pickle.dumps(field))
    whole = field.evaluate(points, quantity)
    assert sum(boxes_summed) > 3 * few
    assert 0 < exact.worst_error(first, whole) < 1e-4 * quantity.tolerance_factor
    np.testing.assert_array_equal(field.ready_for(1).evaluate(points, quantity), first)
    np.testing.assert_array_equal(copy.evaluate(points, quantity), whole)


@pytest.mark.usefixtures("small_boxes")
def test_a_preparation_that_is_interrupted_starts_again(monkeypatch):
    centres, widths = cells_of(even_edges((90, 70)))
    problem = problem_of(centres, widths, "xy", missing_axis="infinite", tolerance=1e-3)
    density, points = lumpy(len(centres)), round_cells(centres, widths, 5)
    field, original = prepared(problem, density), ShortSeries.sum_in

    def interrupted(self, boxes, has_children):
        original(self, boxes, has_children)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ShortSeries, "sum_in", interrupted)
        with pytest.raises(KeyboardInterrupt):
            field.ready_for(np.inf)
    expected = prepared(problem, density).evaluate(points, POTENTIAL)
    np.testing.assert_array_equal(field.evaluate(points, POTENTIAL), expected)


@slow
def test_a_mesh_that_is_too_long_for_the_digits_of_a_double_says_so():
    centres, widths = cells_of({"x": np.linspace(0, 4e3, 41), "y": [0, 1e-3, 2e-3]})
    options = {"boundary": spelled("ip"), "missing_axis": "infinite", "tolerance": 1e-9}
    with pytest.warns(UserWarning, match="Rounding may leave"):
        prepared(problem_of(centres, widths, "xy", **options), np.resize([1.0, -1.0], 80))


@pytest.mark.usefixtures("small_boxes")
def test_boxes_that_would_not_fit_are_refused(monkeypatch):
    centres, widths = cells_of(even_edges((24, 24, 24)))
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 1e6)
    monkeypatch.setattr(memory, "available_bytes", lambda sharers: 1e6)
    with pytest.raises(memory.NotEnoughMemoryError, match="A prepared field"):
        prepared(problem_of(centres, widths), lumpy(len(centres))).ready_for(np.inf)
