"""Cylindrical meshes that repeat along z, against a Fourier-Bessel series and sums of images."""

import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.curved import PeriodicCylinderEvaluatorEngine
from yt_hyperpot.engines.curved.gauss_rules import gauss_points, torque_points
from yt_hyperpot.engines.curved.periodic.images import ImageCells, lags_and_folding
from yt_hyperpot.engines.error_budget import allowed_error
from yt_hyperpot.engines.plans import solve_at
from yt_hyperpot.engines.torques import Term, read_terms

from below_solver import ONE_THREAD, engine_of, mean_potential, on_cells
from curved_bodies import TURN, Body, summed_once
from meshes import around, growing, lumpy, refined, sample
from periodic_cylinders import by_images, fourier_bessel

QUANTITIES = POTENTIAL, ACCELERATION, TIDAL_TENSOR
ALONG_Z, WEDGE = {"z": "periodic", "theta": "isolated"}, {"z": "periodic", "theta": "periodic"}
SLOW = pytest.mark.slow


def rows_at_cells(solver, density, quantity):
    """[component along the geometry's axes, cell]."""
    mesh = solver.problem.mesh
    values = on_cells(solver, density, quantity).reshape(-1, mesh.size)
    if quantity != ACCELERATION:
        return values
    rows = np.zeros((3, mesh.size))
    rows[list(map(mesh.geometry.axes.index, mesh.names))] = values
    return rows


def rows_at(problem, density, points, quantity):
    return solve_at(problem, ONE_THREAD, density, points, quantity).reshape(-1, len(points))


def assert_within_bound(problem, quantity, found, expected, largest=None):
    largest = largest or np.abs(found).max()
    assert np.abs(found - expected).max() < allowed_error(problem, quantity) * largest


@settings(max_examples=3)
@example(0.02, 9, 0, 1, 1, 0)
@given(
    st.sampled_from([0.02, 0.3, 4]),
    st.sampled_from([1, 2, 9]),
    st.sampled_from([0, 0.6]),
    st.sampled_from([1, 3e21]),
    st.sampled_from([None, 1, 1.2]),
    st.integers(0, 99),
)
def test_rings_against_a_fourier_bessel_series(period, count, inner, unit, ratio, seed):
    """With a `ratio` of heights the rings are cut in azimuth, which takes the other engines."""
    radii = unit * growing(inner, 1, 4, 1.2)
    heights = unit * growing(0.3, 0.3 + period, count, ratio or 1.1)
    edges, density = {"r": radii, "z": heights}, lumpy((4, count), seed) - seed % 3
    if ratio:
        edges["theta"] = np.linspace(0, TURN, 4)
    body = Body.of("cylindrical", edges)
    solver = body.solver(boundary=[ALONG_Z.get(name, "isolated") for name in edges], workers=1)
    whole = np.repeat(density, 3).reshape(body.shape) if ratio else density
    cells = sample(whole, 1)
    points = np.vstack([body.centres[cells], unit * np.array([[1.01, -7.3, 0], [40, 0, 0]])])
    series = fourier_bessel(radii, heights, density, points)
    # The series gives ψ, g_R and T_Rz.
    for quantity, row, expected in zip(QUANTITIES, (0, 0, 1), series, strict=True):
        found = rows_at_cells(solver, whole, quantity)
        largest = np.abs(found).max()
        assert_within_bound(solver.problem, quantity, found[row, cells], expected[:-2], largest)
        found = rows_at(solver.problem, whole, points, quantity)
        assert_within_bound(solver.problem, quantity, found[row], expected, np.abs(found).max())


RADII, CIRCLE = growing(0, 1, 4, 1.1), np.linspace(0.2, 0.2 + TURN, 7)
EVEN, STRETCHED = np.linspace(0.3, 1, 8), growing(0.3, 1, 6, 1.2)
COARSE = {"r": RADII[::2] + 0.2, "z": STRETCHED[::2], "theta": CIRCLE[::2]}
SECTION = {"z": EVEN, "r": RADII}
BODIES = {
    "cylinder": ("Shift", {"r": RADII, "theta": CIRCLE, "z": EVEN}, ALONG_Z),
    "open wedge": ("Shift", {"z": EVEN[[0, -1]], "r": RADII + 0.5, "theta": CIRCLE[:4]}, ALONG_Z),
    "stretched wedge": ("AzimuthalTree", {"r": RADII, "z": STRETCHED, "theta": CIRCLE[:3]}, WEDGE),
    "stretched azimuth": ("Tree", COARSE | {"theta": growing(0, TURN, 4, 1.2)}, ALONG_Z),
    "refined": ("AzimuthalTree", (COARSE, [0.5, 0.3, 1]), ALONG_Z),
    "refined rings": ("Tree", (SECTION, [0.95, 0.2, 0]), {"z": "periodic"}),
}
NAMES = [name if name == "cylinder" else pytest.param(name, marks=SLOW) for name in BODIES]


def case(name):
    engine, edges, boundary = BODIES[name]
    if isinstance(edges, dict):
        body = Body.of("cylindrical", edges)
    else:
        edges, spot = edges
        body = Body("cylindrical", edges, refined(edges, around(spot, 0.6), 1))
    solver = body.solver(boundary=boundary, workers=1)
    assert engine_of(solver) == engine
    return body, solver, lumpy(body.shape)


@pytest.mark.parametrize("name", NAMES)
def test_cells_points_and_the_evaluator_against_a_sum_of_images(name):
    body, solver, density = case(name)
    problem, cells = solver.problem, [0, density.size - 1]
    points = np.vstack([body.centres[cells], [[1.4, 0.99, 2], [0.1, 0.3 + 1e-6, 1]]])
    moved = points + np.outer([5, -3, 0, 1], [0, 0.7, 0])
    geometry, field = problem.mesh.geometry, solver.evaluator(density)
    for quantity, evaluate in zip(QUANTITIES, ("potential", "acceleration", None), strict=True):
        expected = np.atleast_2d(by_images(problem, density, points, quantity))
        found = rows_at_cells(solver, density, quantity)
        largest = np.abs(found).max()
        assert_within_bound(problem, quantity, found[:, cells], expected[:, :2], largest)
        assert_within_bound(problem, quantity, rows_at(problem, density, moved, quantity), expected)
        if problem.boundary.wedges == 1:
            found = summed_once(problem, density, moved, quantity, by_tree=True)
            assert_within_bound(problem, quantity, found, expected)
        positions = geometry.to_cartesian(moved)
        if evaluate:
            found = getattr(field, evaluate)(positions).reshape(len(points), -1).T
        else:
            found = field.tidal_tensor(positions)[:, *np.triu_indices(3)].T
        found = geometry.components_from_cartesian(found, points)
        assert_within_bound(problem, quantity, found, expected, largest)


@pytest.mark.parametrize("name", NAMES[:4])
def test_cell_means_and_torques_average_the_periodic_potential(name):
    _, solver, density = case(name)
    problem, cells = solver.problem, sample(density, 1)
    means = mean_potential(solver, density)
    (torques,) = read_terms(problem, ONE_THREAD, density, [Term(None, 1)])
    for found, rule in ((means, gauss_points), (torques, torque_points)):
        points, weights = (values[cells] for values in rule(problem.mesh))
        potentials = rows_at(problem, density, points.reshape(-1, 3), POTENTIAL)
        expected = (weights * potentials.reshape(weights.shape)).sum(axis=1)
        assert_within_bound(problem, POTENTIAL, found.flat[cells], expected, np.abs(means).max())


@SLOW
def test_a_disc_fifty_periods_wide_is_like_point_masses_with_one_period():
    """They are seen from its hole, and from where the multipoles take over."""
    edges = {"r": [0.8, 0.9, 1], "theta": np.linspace(0, TURN, 13), "z": [0.3, 0.307, 0.32]}
    body = Body.of("cylindrical", edges)
    problem, density = body.solver(boundary=ALONG_Z).problem, lumpy(body.shape)
    nodes, volumes = body.quadrature(5)
    positions, masses = body.cartesian(nodes.reshape(-1, 3)), volumes * density.reshape(-1, 1)
    stars = hp.PointMasses(positions, masses.ravel(), periods=(None, None, 0.02), tolerance=1e-8)
    points = np.array([[0, 0.1, 0], [0.3, 5, 2], [1.99, 0.31, 1], [2.01, 0, 4], [1e3, 9, 3]])
    at = body.cartesian(points)
    field = pickle.loads(
        pickle.dumps(PeriodicCylinderEvaluatorEngine(problem, ONE_THREAD).prepare(density))
    )
    sums = stars.potential(at)[None], stars.acceleration(at).T, stars.tidal_tensor(at)
    sums = *sums[:2], sums[2][:, *np.triu_indices(3)].T
    for quantity, expected in zip(QUANTITIES, sums, strict=True):
        found = rows_at(problem, density, points, quantity)
        found = problem.mesh.geometry.components_to_cartesian(found, points)
        assert_within_bound(problem, quantity, found, expected)
        assert_within_bound(problem, quantity, field.evaluate(at, quantity).T, expected)
        assert_within_bound(problem, quantity, field.evaluate(at[3:], quantity).T, expected[:, 3:])


@pytest.mark.parametrize("azimuth", [{}, {"theta": CIRCLE}])
def test_the_tolerance_holds_where_the_zero_point_cancels_the_potential(azimuth):
    """Within a thin tube of unit radius, ψ is a small part of the images' terms."""
    inner, outer = 0.9999, 1.0001
    edges = {"r": np.linspace(inner, outer, 4), "z": EVEN} | azimuth
    body = Body.of("cylindrical", edges)
    solver = body.solver(boundary=[ALONG_Z.get(name, "isolated") for name in edges], workers=1)
    r = body.centres[:, 0].astype(np.longdouble)
    expected = np.pi * (r**2 - outer**2 + 2 * outer**2 * np.log(outer) - 2 * inner**2 * np.log(r))
    found = solver.potential(np.ones(body.shape)).ravel()
    assert_within_bound(solver.problem, POTENTIAL, found, expected)


def test_a_periodic_mesh_that_starts_at_zero_is_not_taken_for_half_a_disc():
    edges = {"r": [0, 1], "z": [0, 1]}
    psi = hp.potential([[1]], edges, "cylindrical", boundary={"z": "periodic"})
    assert psi[0, 0] == pytest.approx(np.pi * (0.5**2 - 1), 1e-6)


def test_a_mirror_doubles_the_period():
    density, heights = lumpy((4, 6)), STRETCHED - 0.3
    options = {"geometry": "cylindrical", "boundary": {"z": "periodic"}}
    half = hp.Solver({"r": RADII, "z": heights}, mirror="equator", **options)
    whole = hp.Solver({"r": RADII, "z": np.append(-heights[:0:-1], heights)}, **options)
    expected = whole.potential(np.hstack([density[:, ::-1], density]))[:, 6:]
    assert_within_bound(half.problem, POTENTIAL, half.potential(density), expected)


def test_the_work_grows_as_the_logarithm_of_the_width():
    def sizes(radius):
        edges = {"r": radius * RADII, "z": np.linspace(0.5, 1.5, 33)}
        problem = hp.Solver(
            edges, "cylindrical", boundary={"z": "periodic"}, tolerance=1e-2
        ).problem
        problem = problem.changed(tolerance=1e-6)
        images = ImageCells(problem, problem.mesh)
        assert images.size == images.mesh.size
        return np.array([images.size / problem.mesh.size, len(lags_and_folding(problem)[0]) / 32])

    assert (sizes(50) < [4.5, 1.8]).all()
    assert (sizes(50**2) < 1.6 * sizes(50)).all()
