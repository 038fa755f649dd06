"""Sheets with a thickness, against quadrature, 3-D discs and the razor-thin limit."""

import pickle

import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.plans import Plan
from yt_hyperpot.engines.thick.sheet import Sheet, cell_fields_at
from yt_hyperpot.engines.torques import Term, cartesian_terms, read_terms

import thick_sums
from meshes import around, by_name, growing, lumpy, refined, sample, spelled
from thick_sums import errors, ten_numbers

slow = pytest.mark.slow


def turn(count, parts=1):
    return np.linspace(0.3, 0.3 + 2 * np.pi / parts, count + 1)


def flared(r):
    return 0.06 * r**1.3


def stepped(r):
    return np.where(np.sin(9 * r) > 0, 0.7, 0.0)


def solver_of(geometry, edges, spot=None, **options):
    options = {"workers": 1, **options}
    if spot is None:
        return hp.Solver(edges, geometry, **options)
    cells = refined(edges, around(spot, 1.2), 2)
    return hp.Solver.from_cells(*(by_name(rows, edges) for rows in cells), geometry, **options)


def centres_of(mesh):
    return mesh.tabulate(lambda axis: axis.centres)


def cell_by_cell(problem, density, points):
    """The direct sum of the single cells' fields, which the first test holds to quadrature."""
    sheet, wedges = Sheet(problem), problem.boundary.wedges
    cells, turns = sheet.cells(), 2 * np.pi * np.arange(wedges) / wedges
    columns = []
    for target in sheet.targets(points):
        arguments = sheet.is_polar, cells, np.tile(target, (len(cells), 1))
        fields = [cell_fields_at(*arguments, order, 1e-12, turns) for order in range(3)]
        columns.append(np.vstack(fields).sum(axis=-1) @ density.ravel())
    return np.transpose(columns)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_one_cell_matches_quadrature(seed):
    random = np.random.default_rng(seed)
    is_polar, sizes = bool(random.integers(2)), 10 ** random.uniform(-2, 0, 2)
    first, second = np.outer(sizes, [0, 1]) + np.array([[1.0], [0.3]])
    reach = 10 ** random.uniform(-0.3, 1.3) * random.uniform(-0.6, 0.6, 2)
    point = [*np.abs([first.mean(), second.mean()] + reach * sizes), 0.0]
    point[2] = random.choice([0, random.normal() * 10 ** random.uniform(-3, 0.5)])
    spread, softening = random.permutation([10 ** random.uniform(-4, 1), 0])
    rows = np.array([[*first, *second, spread**2]]), np.array([[*point, 0, softening**2]])
    found = np.vstack([cell_fields_at(is_polar, *rows, order, 1e-9) for order in range(3)])[:, 0]
    expected = thick_sums.cell_field(first, second, point, spread, softening, is_polar)
    assert errors(found, expected).max() < 2e-9


def test_the_least_softening_leaves_the_tensor_beside_a_cell_as_it_is():
    cell, targets = np.array([[0, 1, 0, 1, 0.0]] * 2), np.array([[1.1, 0.3, 0, 0, 0]] * 2)
    targets[1, 4] = 1e-36
    sharp, softened = cell_fields_at(False, cell, targets, 2, 1e-9).T
    np.testing.assert_allclose(softened, sharp, atol=1e-8)


def test_the_kernel_is_bessels():
    distances, spread, size = np.array([0.01, 0.1, 1, 30]), np.hypot(0.2, 0.2), 1e-6
    solver = hp.Solver({"x": [-size, size], "y": [-size, size]}, thickness=0.2, tolerance=1e-9)
    psi = solver.potential([[1 / (2 * size) ** 2]], {"x": distances, "y": 0})
    kernel = scipy.special.k0e(distances**2 / (4 * spread**2)) / (np.sqrt(2 * np.pi) * spread)
    np.testing.assert_allclose(psi, -kernel, rtol=1e-8)


@pytest.mark.parametrize("profile", ["gaussian", "softened"])
@pytest.mark.parametrize(
    ("geometry", "edges"),
    [
        ("cartesian", {"x": growing(-0.4, 1, 3, 1.4), "y": np.linspace(0.2, 0.9, 3)}),
        pytest.param("polar", {"r": [0.3, 0.5, 1.1], "theta": turn(2, 3.3)}, marks=slow),
        pytest.param("polar", {"r": [0, 0.5, 1.1]}, marks=slow),
    ],
)
def test_cells_and_points_meet_the_tolerance_against_quadrature(geometry, edges, profile):
    solver = solver_of(geometry, edges, thickness=flared, profile=profile, tolerance=1e-8)
    mesh = solver.problem.mesh
    density, cells = lumpy(mesh.shape), thick_sums.cells_of(mesh)
    names = ("r", "theta", "z") if geometry == "polar" else "xyz"
    found = ten_numbers(solver, density).reshape(10, -1)
    centre = centres_of(mesh)[-1, [mesh.geometry.axes.index(name) for name in names[:2]]]
    expected = thick_sums.field(cells, density, centre, flared, profile)
    assert errors(found[:, -1], expected, found).max() < 1e-8
    for point in [(0.41, 0.47), (0.41, 0.47, 0.0), (0.7, 0.6, -0.05), (2.5, -1.0, 0.4)]:
        found = ten_numbers(solver, density, dict(zip(names, point, strict=False)))
        expected = thick_sums.field(cells, density, point, flared, profile)
        assert errors(found, expected).max() < 1e-8


LOG, BOX = np.geomspace(0.4, 3, 21), {"x": np.linspace(-1, 2, 19), "y": np.linspace(-1, 1, 17)}
WEDGE = {"boundary": {"theta": "periodic"}}
# The engine, the mesh, the thickness and other options.
CASES = {
    "H ∝ r": ("Shift", ("polar", {"r": LOG, "theta": turn(72)}), lambda r: 0.05 * r, {}),
    "wedges": ("Shift", ("polar", {"theta": turn(20, 3), "r": LOG}), lambda r: 0.8 * r, WEDGE),
    "annuli": ("Shift", ("polar", {"r": LOG}), lambda r: 1e-5 * r, {}),
    "flared": ("Ring", ("polar", {"r": np.linspace(0, 3, 80), "theta": turn(9, 5.5)}), flared, {}),
    "stepped": ("Ring", ("polar", {"r": np.geomspace(0.05, 3, 60), "theta": turn(3)}), stepped, {}),
    "radial": ("Ring", ("polar", {"r": np.linspace(0, 3, 40)}), 30.0, {}),
    "refined": ("Ring", ("polar", {"r": LOG[::2], "theta": turn(14)}, [1, 1, 0]), flared, {}),
    "refined wedge": (
        "Ring",
        ("polar", {"r": LOG[::5], "theta": turn(5, 2.7)}, [1, 1, 0]),
        stepped,
        {},
    ),
    "stretched": ("Tree", ("polar", {"r": LOG[::2], "theta": growing(0, 6, 20, 1.1)}), flared, {}),
    "box": ("Tree", ("cartesian", BOX), lambda r: 0.3 * r, {}),
    "stepped box": ("Tree", ("cartesian", BOX, [0.4, 0.2, 0]), stepped, {}),
    "even": ("Uniform", ("cartesian", {"z": BOX["x"], "y": BOX["y"]}), 0.4, {}),
    "even and thin": ("Uniform", ("cartesian", BOX), lambda r: 1e-4, {}),
    "even, refined": ("Multilevel", ("cartesian", BOX, [0.4, 0.2, 0]), 0.4, {}),
    "upright": ("Tree", ("cartesian", {"z": BOX["x"], "x": BOX["y"]}), flared, {}),
}


@pytest.mark.parametrize(
    ("name", "profile"),
    [
        pytest.param(name, profile, marks=[] if name in ("H ∝ r", "even") else slow)
        for name, profile in [
            *((name, "gaussian") for name in CASES),
            *(
                (name, "softened")
                for name in (
                    "H ∝ r",
                    "stepped",
                    "upright",
                    "even",
                    "even and thin",
                    "even, refined",
                )
            ),
        ]
    ],
)
def test_each_engine_matches_the_sum_of_its_cells(name, profile):
    engine, mesh, law, options = CASES[name]
    solver = solver_of(*mesh, thickness=law, profile=profile, tolerance=1e-7, **options)
    problem, mesh = solver.problem, solver.problem.mesh
    assert (
        Plan(problem, Execution()).engine_class.__name__.removeprefix("Thick") == f"{engine}Engine"
    )
    axes = [mesh.geometry.axes[column] for column in Sheet(problem).columns]
    density = lumpy(mesh.shape)
    found, chosen = ten_numbers(solver, density, axes=axes).reshape(10, -1), sample(density, 5)
    expected = cell_by_cell(problem, density, centres_of(mesh)[chosen])
    assert errors(found[:, chosen], expected, found).max() < 1e-7


@slow
@pytest.mark.parametrize("name", ["wedges", "flared", "upright"])
def test_many_points_and_an_evaluator_match_the_sum_of_cells(name):
    _, mesh, law, options = CASES[name]
    solver = solver_of(*mesh, thickness=law, **options)
    problem, geometry = solver.problem, solver.problem.mesh.geometry
    density, columns = lumpy(problem.mesh.shape), Sheet(problem).columns
    points = np.random.default_rng(2).uniform(0, 1, (40, 3)) ** 2 * 2
    points[::2, columns[2]] = 0
    axes = [geometry.axes[column] for column in columns]
    found = ten_numbers(solver, density, by_name(points, geometry.axes), axes)
    expected = cell_by_cell(problem.at_heights(), density, points[:6])
    assert errors(found[:, :6], expected, found).max() < 1e-6

    field = pickle.loads(pickle.dumps(solver.evaluator(density)))
    positions = geometry.to_cartesian(points)
    pulls = geometry.vectors_from_cartesian(field.acceleration(positions), points).T
    tides = geometry.components_from_cartesian(
        field.tidal_tensor(positions)[:, *np.triu_indices(3)].T, points
    )
    pairs = [tuple(sorted((columns[a], columns[b]))) for a, b in thick_sums.PAIRS]
    tides = tides[[thick_sums.PAIRS.index(pair) for pair in pairs]]
    assert (
        errors(np.vstack([field.potential(positions), pulls[columns], tides]), found).max() < 2e-6
    )


@slow
@pytest.mark.parametrize("name", ["H ∝ r", "flared", "box"])
def test_a_checkerboard_meets_the_tolerance_of_its_own_small_field(name):
    _, mesh, _, options = CASES[name]
    solver = solver_of(*mesh, thickness=lambda r: 3 * r, tolerance=1e-3, **options)
    mesh = solver.problem.mesh
    density = (-1.0) ** np.indices(mesh.shape).sum(axis=0)
    found, chosen = ten_numbers(solver, density).reshape(10, -1), sample(density, 4)
    expected = cell_by_cell(solver.problem, density, centres_of(mesh)[chosen])
    assert errors(found[:, chosen], expected, found).max() < 1e-3


SMALL = {"x": np.linspace(-0.7, 0.5, 5), "y": np.linspace(-0.3, 0.6, 4)}
IMAGES = {
    "sheared": {"boundary": "periodic", "shear": 0.31},
    "strip": {"boundary": spelled("ip"), "mirror": "x"},
    "periodic": {"boundary": "periodic"},
}


@slow
@pytest.mark.parametrize(
    ("name", "law", "profile"),
    [
        ("sheared", lambda r: np.where(r < 0.4, 0.03, 0.5), "gaussian"),
        ("strip", lambda r: np.where(r < 0.4, 0.03, 0.5), "gaussian"),
        ("periodic", lambda r: 0.1 + 0 * r * (r > 0.4), "softened"),
        ("sheared", lambda r: 0.2 + 0 * r, "gaussian"),
    ],
)
def test_images_match_a_stack_of_thin_sheets(name, law, profile):
    solver = solver_of("cartesian", SMALL, thickness=law, profile=profile, **IMAGES[name])
    thin = solver_of("cartesian", SMALL, tolerance=1e-7, **IMAGES[name])
    density, centres = lumpy((4, 3)), centres_of(solver.problem.mesh)[:, :2]
    thickness = law(np.hypot(*centres.T)).reshape(4, 3)
    on_cells = ten_numbers(solver, density).reshape(10, -1)
    far = (0.43, 7.1, 0.07)
    pairs = [
        (centres[1], on_cells[:, 1]),
        (far, ten_numbers(solver, density, by_name(np.array(far), "xyz"))),
    ]
    for point, found in pairs:
        own = thickness.flat[1]
        expected = thick_sums.by_thin_sheets(thin, density, thickness, point, own, profile)
        # The stack lacks the gas's own density in T_zz.
        expected[9] = found[9]
        assert errors(found, expected, on_cells).max() < 1e-6
    if profile == "gaussian":
        trace = on_cells[[4, 7, 9]].sum(axis=0) * thickness.ravel()
        np.testing.assert_allclose(trace, -2 * np.sqrt(np.pi) * density.ravel(), atol=1e-4)


def test_a_distant_point_takes_no_digits_from_the_others():
    thin, thick = (
        solver_of("cartesian", SMALL, thickness=law, boundary="periodic") for law in (None, 0.1)
    )
    # Well above the gas, a periodic sheet's field does not depend on its thickness.
    density, at = lumpy((4, 3)), {"x": 0.1, "y": 0.2, "z": np.array([9, 1e13])}
    expected = thin.potential(density, at | {"z": 9})
    assert thick.potential(density, at)[0] == pytest.approx(expected, rel=1e-6)


@slow
def test_a_thick_disc_matches_the_solid_one():
    radii, azimuths, heights = np.geomspace(0.5, 2, 7), turn(10), np.linspace(-1.2, 1.2, 162)
    surface, middles = lumpy((6, 10)), (radii[1:] + radii[:-1]) / 2
    shares = np.diff(scipy.special.ndtr(heights / (0.1 * middles[:, None] ** 1.2)))[:, None]
    density = surface[..., None] * shares / np.diff(heights)
    solid = solver_of("cylindrical", {"r": radii, "theta": azimuths, "z": heights}, tolerance=1e-4)
    sheet = solver_of("polar", {"r": radii, "theta": azimuths}, thickness=lambda r: 0.1 * r**1.2)
    psi, pull = solid.potential(density), solid.acceleration(density)["theta"]
    at = {"r": middles[:, None], "theta": azimuths[:-1] + np.pi / 10, "z": 0}
    # The solid's cells are up to a third of H tall, and its error is of second order in that.
    for found, expected in [
        (sheet.potential(surface), (psi * shares).sum(axis=-1)),
        (sheet.acceleration(surface)["theta"], (pull * shares).sum(axis=-1)),
        (sheet.potential(surface, at), psi[..., 80]),
    ]:
        assert np.abs(found - expected).max() < 2e-3 * np.abs(expected).max()
    assert sheet.energy(surface) == pytest.approx(solid.energy(density), rel=1e-3)


@pytest.mark.parametrize("profile", ["gaussian", "softened"])
@pytest.mark.parametrize(
    "mesh", [("polar", {"r": LOG[:7], "theta": turn(8)}), ("cartesian", SMALL)]
)
def test_it_tends_to_the_sheet(mesh, profile):
    thin = solver_of(*mesh, tolerance=1e-8)
    density = lumpy(thin.problem.mesh.shape)
    expected = ten_numbers(thin, density)
    for size in (1e-5, 0.0):
        thick = solver_of(*mesh, thickness=lambda r, h=size: h * r, profile=profile, tolerance=1e-8)
        found = ten_numbers(thick, density)
        # Within the gas, T_zz grows as 1/H.
        found[9] = expected[9] if size else found[9]
        assert size / 10 <= errors(found, expected).max() < 30 * size + 2e-8
    assert thick.energy(density) == pytest.approx(thin.energy(density), rel=1e-7)
    assert solver_of(*mesh, thickness=0).problem.is_razor_thin


def test_only_a_razor_thin_edge_takes_the_mean_pull_across_a_cell():
    density, at = lumpy((4, 3)), {"x": SMALL["x"][1], "y": 0.1}
    thin, none, thick = (
        solver_of("cartesian", SMALL, thickness=law) for law in (None, lambda r: 0 * r, 0.01)
    )
    pull = thin.acceleration(density, at)["x"]
    assert none.acceleration(density, at)["x"] == pytest.approx(pull, rel=1e-5)
    beside = thick.acceleration(density, at | {"x": at["x"] + 1e-9})["x"]
    assert thick.acceleration(density, at)["x"] == pytest.approx(beside, rel=1e-5)


def field_over(problem, density, cell, quantity, order=12):
    """A rule over one cell whose nodes crowd to its edges, and the field there at the cell's H."""
    sheet, (nodes, weights) = Sheet(problem), np.polynomial.legendre.leggauss(order)
    nodes, weights = np.sin(np.pi * nodes / 2), weights * np.cos(np.pi * nodes / 2)
    half = problem.mesh.tabulate(lambda axis: axis.widths / 2)[cell]
    offsets = np.zeros((order, order, 3))
    offsets[..., sheet.columns[0]], offsets[..., sheet.columns[1]] = nodes[:, None], nodes
    points = centres_of(problem.mesh)[cell] + half * offsets.reshape(-1, 3)
    weights = np.outer(weights, weights).ravel() * (points[:, 0] if sheet.is_polar else 1)
    cells = sheet.cells()
    targets = sheet.targets(points, sheet.cell_thickness()[cell].repeat(len(points)))
    rows = np.tile(cells, (len(points), 1)), targets.repeat(len(cells), axis=0)
    values = cell_fields_at(sheet.is_polar, *rows, quantity.derivatives, 1e-9)
    return (
        points,
        weights / weights.sum(),
        values.reshape(-1, len(points), len(cells)) @ density.ravel(),
    )


@slow
@pytest.mark.parametrize(
    ("mesh", "law", "profile"),
    [
        (
            ("cartesian", {"y": growing(-1, 1, 9, 1.1), "x": np.linspace(0, 2, 9)}),
            flared,
            "gaussian",
        ),
        (("cartesian", SMALL), flared, "softened"),
        (("cartesian", SMALL), 0.07, "gaussian"),
        (("cartesian", SMALL | {"y": growing(-1, 1, 5, 1.3)}), 0.07, "gaussian"),
    ],
)
def test_cartesian_means_and_torques_are_exact(mesh, law, profile):
    problem = solver_of(*mesh, thickness=law, profile=profile).problem
    density, centres = lumpy(problem.mesh.shape), centres_of(problem.mesh)
    means = Plan(problem, Execution()).set_up()(density, MEAN_POTENTIAL).ravel()
    terms = cartesian_terms(problem.mesh, centres, np.array([0, 0, 1.0]))
    readings = read_terms(problem, Execution(), density, terms)
    torques = sum(t.factor * own.ravel() for t, own in zip(terms, readings, strict=True))
    cell = int(density.argmax())
    _, weights, psi = field_over(problem, density, cell, POTENTIAL, 20)
    assert means[cell] == pytest.approx(psi[0] @ weights, abs=1e-6 * np.abs(means).max())
    points, weights, g = field_over(problem, density, cell, ACCELERATION, 20)
    expected = (points[:, 0] * g[1] - points[:, 1] * g[0]) @ weights
    assert torques[cell] == pytest.approx(expected, abs=1e-5 * np.abs(torques).max())


@slow
@pytest.mark.parametrize(
    "mesh",
    [
        ("polar", {"r": LOG[:9], "theta": turn(16)}),
        ("polar", {"r": LOG[:5], "theta": turn(6, 8)}, [0.5, 0.5, 0]),
        ("polar", {"r": LOG[:5], "theta": growing(0, 1, 6, 1.1)}),
    ],
)
def test_polar_means_and_torques_follow_the_field(mesh):
    problem = solver_of(*mesh, thickness=lambda r: 0.2 * r, boundary="isolated").problem
    density = lumpy(problem.mesh.shape)
    means = Plan(problem, Execution()).set_up()(density, MEAN_POTENTIAL).ravel()
    (torques,) = map(np.ravel, read_terms(problem, Execution(), density, [Term(None, 1.0)]))
    cell = int(density.argmax())
    _, weights, psi = field_over(problem, density, cell, POTENTIAL)
    # As on thin polar sheets, the mean takes two Gauss points along each axis.
    assert means[cell] == pytest.approx(psi[0] @ weights, rel=3e-3)
    points, weights, g = field_over(problem, density, cell, ACCELERATION)
    assert torques[cell] == pytest.approx(points[:, 0] * g[1] @ weights, abs=1e-4 * torques.max())
    totals = torques * (density * problem.mesh.volumes()).ravel()
    assert abs(totals.sum()) < 1e-4 * np.abs(totals).sum()


@slow
@pytest.mark.parametrize(("thickness", "profile"), [(0.01, "gaussian"), (0.02, "softened")])
def test_order_4_follows_a_smooth_wave(thickness, profile):
    waves = 2 * np.pi * np.array([1, 1 / 0.7])
    size = np.hypot(*waves)
    if profile == "gaussian":
        mean, column = scipy.special.erfcx(size * thickness), 1 / (2 * np.sqrt(np.pi) * thickness)
        vertical = size**2 - 2 * size * column / mean
    else:
        mean, vertical = np.exp(-size * thickness), -size / thickness

    def error(count, order):
        edges = {"x": np.linspace(0, 1, count + 1), "y": np.linspace(0, 0.7, count + 1)}
        options = {"thickness": thickness, "profile": profile, "order": order, "tolerance": 1e-7}
        solver = solver_of("cartesian", edges, boundary="periodic", **options)
        centres = centres_of(solver.problem.mesh)[:, :2]
        density = np.cos(centres @ waves).reshape(count, count) * np.sinc(1 / count) ** 2
        places = centres[:: count**2 // 7] + np.array([0.3, -0.21]) * [1, 0.7] / count
        found = [
            ten_numbers(solver, density).reshape(10, -1),
            ten_numbers(solver, density, by_name(places, "xy")),
        ]
        phases = np.concatenate([centres, places]) @ waves
        even, odd = (-2 * np.pi * mean / size * f(phases) for f in (np.cos, np.sin))
        tides = np.outer([waves[0] ** 2, waves.prod(), 0, waves[1] ** 2, 0, -vertical], even)
        expected = np.vstack([even, np.outer([*waves, 0], odd), tides])
        found = np.hstack(found)
        # The ripple from the corners is known at the centres only.
        found[5, len(centres) :] = expected[5, len(centres) :]
        return errors(found, expected)

    coarse, fine = error(10, 4), error(20, 4)
    assert (fine < coarse / [7, 5, 3]).all()
    assert (fine < error(20, 2) / 5).all()


@pytest.mark.parametrize("quantity", [POTENTIAL, TIDAL_TENSOR])
def test_extreme_lengths_only_scale(quantity):
    def field(unit):
        edges = {"r": unit * LOG[:4], "theta": turn(3)}
        solver = solver_of("polar", edges, thickness=0.1 * unit)
        found = Plan(solver.problem, Execution()).set_up()(lumpy((3, 3)), quantity)
        return found / unit ** (1 - quantity.derivatives)

    for unit in (1e-40, 1e40):
        np.testing.assert_allclose(field(unit), field(1.0), atol=1e-6 * np.abs(field(1.0)).max())
