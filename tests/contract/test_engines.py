"""Every engine of the registries, on every problem that it takes, against a direct sum of cells.

A new engine joins with its line in `engines/registry.py`. A new kind of problem needs a line in
PROBLEMS, and a new quantity one in REFERENCES.
"""

import functools
import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss

import yt_hyperpot as hp
from yt_hyperpot.core.boundaries import Boundary
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.inputs import read_cells, read_edges
from yt_hyperpot.core.options import Options
from yt_hyperpot.core.problem import Problem
from yt_hyperpot.core.quantities import (
    ACCELERATION,
    HYPERPOTENTIAL,
    MEAN_POTENTIAL,
    POTENTIAL,
    QUANTITIES,
    TIDAL_TENSOR,
    Quantity,
)
from yt_hyperpot.engines.curved import CurvedPointEngine
from yt_hyperpot.engines.error_budget import allowed_error
from yt_hyperpot.engines.masses_on_meshes.images import Masses
from yt_hyperpot.engines.plans import Plan, solve_at
from yt_hyperpot.engines.protocol import CellEngine, UnsupportedError
from yt_hyperpot.engines.registry import CELL_ENGINES, EVALUATOR_ENGINES, POINT_ENGINES
from yt_hyperpot.mesh.geometry import geometry_named
from yt_hyperpot.point_source import PointSource
from yt_hyperpot.runtime.threads import Pool

import exact
import sheared_sums
import thick_sums
from meshes import SPOT, around, by_name, even_edges, growing, lumpy, refined, sample, spelled
from periodic_cylinders import by_images

ENGINES = [*CELL_ENGINES, *POINT_ENGINES]
ONE_THREAD, TWO_THREADS = Execution(), Execution(Pool(2))
TOLERANCE = 1e-4


def problem_of(geometry, edges, spot=None, **options):
    """On a tensor mesh, or on one that is refined once round a spot."""
    geometry = geometry_named(geometry)
    if spot is None:
        mesh, _ = read_edges(edges, geometry)
    else:
        cells = refined(edges, around(spot, 1.2), 1)
        mesh, _ = read_cells(*(by_name(rows, edges) for rows in cells), geometry)
    return Options(tolerance=TOLERANCE, **options).problem(mesh)


BOX, RADII = even_edges((9, 6, 7)), np.geomspace(0.4, 2, 8)
TURN, COLATITUDES = np.linspace(0.3, 0.3 + 2 * np.pi, 13), np.linspace(0.4, 2.9, 5)
BY_STEPS = {"method": "hyperpotential"}
PROBLEMS = {
    "box": problem_of("cartesian", BOX),
    "periodic box": problem_of("cartesian", even_edges((3, 2, 2)), boundary="periodic"),
    "shearing box": problem_of(
        "cartesian", even_edges((3, 3, 2)), boundary=spelled("ppi"), shear=0.23
    ),
    "stretched box": problem_of("cartesian", BOX | {"y": growing(2, 3, 7, 1.3)}),
    "refined box": problem_of("cartesian", BOX, SPOT),
    "refined shearing box": problem_of(
        "cartesian", even_edges((3, 2, 1)), [-0.5, 2.9, 0.8], boundary="periodic", shear=-0.17
    ),
    "shells": problem_of("spherical", {"r": RADII}),
    "periodic cylinder": problem_of(
        "cylindrical",
        {"r": RADII[4:], "z": np.linspace(-1, 0.5, 4), "theta": TURN[:4]},
        boundary=spelled("ipi"),
    ),
    "rings": problem_of("cylindrical", {"r": RADII, "z": growing(-1, 0.5, 6, 1.2)}),
    "sheet": problem_of("polar", {"r": RADII, "theta": TURN}),
    "refined sheet": problem_of("polar", {"r": RADII, "theta": TURN}, [1, 1, 0]),
    "periodic wedge": problem_of(
        "polar", {"r": RADII, "theta": TURN[:5]}, boundary={"theta": "periodic"}
    ),
    "thick sheet": problem_of(
        "polar", {"r": RADII[::3], "theta": TURN[:5:2]}, thickness=lambda r: 0.2 * r
    ),
    "ball": problem_of("spherical", {"r": RADII[3:], "theta": COLATITUDES, "phi": TURN[::2]}),
    "box, by three steps": problem_of(
        "cartesian", even_edges((13, 7, 10)), axes=("x", "y"), **BY_STEPS
    ),
}


def cells_of(problem):
    mesh = problem.mesh
    return mesh.tabulate(lambda axis: axis.centres), mesh.tabulate(lambda axis: axis.widths)


def density_of(problem):
    """Lumpy values, or for the three steps, which are of second order, a smooth off-centre blob."""
    if problem.kernel.method == "exact":
        return lumpy(problem.mesh.shape)
    blob = np.exp(-8 * ((cells_of(problem)[0] - SPOT) ** 2).sum(axis=1))
    return blob.reshape(problem.mesh.shape)


def curved_sum(problem, density, points, quantity):
    """Each curved cell's own integral at each point, which is what so few points get."""
    mesh, wedges = problem.mesh, problem.boundary.wedges
    if problem.boundary.periodic:
        return by_images(problem, density, points, quantity)
    if mesh.is_shells:
        whole = {"r": mesh.axes[0].edges, "theta": [0, np.pi]}
        mesh, density = read_edges(whole, mesh.geometry)[0], density[:, None]
    engine = CurvedPointEngine(Problem(mesh).changed(tolerance=1e-8), ONE_THREAD)
    batches = np.array_split(points, 1 + len(points) // 64)
    turns = np.outer(2 * np.pi / wedges * np.arange(wedges), [0, 0, 1])
    return sum(
        np.hstack([engine.solve(density, batch + turn, quantity) for batch in batches])
        for turn in turns
    )


def sheared_sum(problem, density, points):
    periods = [*problem.periods, 0][:3]
    return sheared_sums.field(density, *cells_of(problem), points, periods, problem.boundary.shear)


def thick_sum(problem, density, points):
    """ψ, g and T in the midplane, or their vertical means. `thick_sums` puts z last."""
    cells, law = thick_sums.cells_of(problem.mesh), problem.kernel.thickness.law
    points = points[:, [0, 2, 1] if problem.kernel.thickness.at_heights else [0, 2]]
    rows = [thick_sums.field(cells, density, point, lambda r: law(r)[()]) for point in points]
    return np.transpose(rows)[[0, 1, 3, 2, 4, 6, 5, 9, 8, 7]]


def direct_potential(problem, density, points):
    if problem.kernel.thickness:
        return thick_sum(problem, density, points)[0]
    if problem.boundary.shear:
        return sheared_sum(problem, density, points).potential
    if problem.mesh.geometry.is_curved:
        return curved_sum(problem, density, points, POTENTIAL)
    return exact.potential(density.ravel(), *cells_of(problem), points, np.array(problem.periods))


def many_potentials(problem, density, points):
    """Ewald's sum is too slow for many points. The engine that stands in is checked against it."""
    if problem.is_free_space and not problem.kernel.thickness:
        return direct_potential(problem, density, points)
    return solve_at(problem.changed(tolerance=1e-10), ONE_THREAD, density, points)


def direct_acceleration(problem, density, points):
    if problem.kernel.thickness:
        return thick_sum(problem, density, points)[1:4]
    if problem.boundary.shear:
        return sheared_sum(problem, density, points).acceleration
    if problem.mesh.geometry.is_curved:
        return curved_sum(problem, density, points, ACCELERATION)
    if problem.is_free_space:
        return exact.acceleration(density.ravel(), *cells_of(problem), points)
    potential = functools.partial(many_potentials, problem, density)
    steps = 1e-4 * np.eye(3)
    return np.array([potential(points - step) - potential(points + step) for step in steps]) / 2e-4


def direct_tidal_tensor(problem, density, points):
    """The closed form of boxes in open space, and otherwise differences of g."""
    if problem.kernel.thickness:
        return thick_sum(problem, density, points)[4:]
    if problem.boundary.shear:
        return sheared_sum(problem, density, points).tidal_tensor
    geometry = problem.mesh.geometry
    if geometry.is_curved and not problem.is_free_space:
        return curved_sum(problem, density, points, TIDAL_TENSOR)
    if problem.is_free_space and not geometry.is_curved:
        return exact.tidal_tensor(density.ravel(), *cells_of(problem), points)

    def pull(step):
        moved = geometry.from_cartesian(geometry.to_cartesian(points) + step)
        if geometry.is_curved:
            values = curved_sum(problem, density, moved, ACCELERATION)
            return geometry.components_to_cartesian(values, moved)
        return solve_at(problem.changed(tolerance=1e-10), ONE_THREAD, density, moved, ACCELERATION)

    tensor = np.array([pull(step) - pull(-step) for step in 2e-5 * np.eye(3)]) / 4e-5
    if problem.thin:
        tensor[2, 2] = -tensor[0, 0] - tensor[1, 1]
        tensor[2, :2] = tensor[:2, 2] = 0
    return geometry.components_from_cartesian(tensor[np.triu_indices(3)], points)


def direct_mean(problem, density, points):
    """Gauss quadrature over the cells that have these centres."""
    mesh, (centres, widths) = problem.mesh, cells_of(problem)
    rules = [leggauss(5) if name in mesh.names else ([0], [1]) for name in mesh.geometry.axes]
    nodes, weights = (np.array(list(itertools.product(*own))) for own in zip(*rules, strict=True))
    means = []
    for point in points:
        places = point + widths[np.abs(centres - point).sum(axis=1).argmin()] / 2 * nodes
        volumes = weights.prod(axis=1)
        if mesh.geometry.is_curved:
            volumes = volumes * places[:, 0] ** (1 + mesh.geometry.is_spherical)
        if mesh.geometry.colatitude in mesh.names:
            volumes = volumes * np.sin(places[:, 1])
        means.append(np.average(many_potentials(problem, density, places), weights=volumes))
    return np.array(means)


def direct_hyperpotential(problem, density, points):
    centres, widths = cells_of(problem)
    kernel = hp.hyperkernels.get("cartesian", problem.kernel.derivative_axes)
    sources, masses = by_name(centres, "xyz"), density.ravel() * widths.prod(axis=1)
    return np.array([-kernel(by_name(point, "xyz"), sources) @ masses for point in points])


REFERENCES = {
    POTENTIAL: direct_potential,
    MEAN_POTENTIAL: direct_mean,
    ACCELERATION: direct_acceleration,
    TIDAL_TENSOR: direct_tidal_tensor,
    HYPERPOTENTIAL: direct_hyperpotential,
}


def bound_of(problem, quantity):
    """The contract's bound, but for the two results that the manual gives as approximations."""
    if quantity == POTENTIAL and problem.kernel.method == "hyperpotential":
        return 3e-2
    if quantity == MEAN_POTENTIAL and problem.mesh.geometry.is_curved:
        return 1e-2
    return allowed_error(problem, quantity)


@functools.cache
def expected_at_cells(name, quantity):
    problem = PROBLEMS[name]
    density = density_of(problem)
    chosen = sample(density, 1)[:2] if quantity == MEAN_POTENTIAL else sample(density, 5)
    return chosen, REFERENCES[quantity](problem, density, cells_of(problem)[0][chosen])


def scattered_points(problem):
    """Enough for a tree, inside cells and in the space round them."""
    (centres, widths), random = cells_of(problem), np.random.default_rng(5)
    cells = random.integers(len(centres), size=3000)
    points = centres[cells] + widths[cells] * random.uniform(-0.45, 0.45, (len(cells), 3))
    if problem.is_free_space:
        points[::3, 0] += 2.5
    return points


@functools.cache
def expected_at_points(name, quantity):
    problem = PROBLEMS[name]
    return REFERENCES[quantity](problem, density_of(problem), scattered_points(problem)[:6])


def served(kinds):
    return [
        pytest.param(
            kind,
            name,
            quantity,
            id=f"{kind.__name__}-{name}-{quantity.name}",
            marks=[] if problem.is_free_space and quantity != MEAN_POTENTIAL else pytest.mark.slow,
        )
        for kind in kinds
        for name, problem in PROBLEMS.items()
        if kind.takes(problem, ONE_THREAD)
        for quantity in kind.quantities
    ]


def solve(kind, problem, execution, density, quantity):
    engine = kind(problem, execution)
    if isinstance(engine, CellEngine):
        return engine.solve(density, quantity)
    return engine.solve(density, scattered_points(problem), quantity)


@pytest.mark.parametrize(("kind", "name", "quantity"), served(CELL_ENGINES))
def test_a_cell_engine_matches_the_direct_sum(kind, name, quantity):
    problem, mesh = PROBLEMS[name], PROBLEMS[name].mesh
    result = solve(kind, problem, ONE_THREAD, density_of(problem), quantity)
    assert result.shape == quantity.shape_on_cells(mesh)
    chosen, expected = expected_at_cells(name, quantity)
    if quantity == ACCELERATION:
        expected = expected[[mesh.geometry.axes.index(axis) for axis in mesh.names]]
    found = result.reshape(*expected.shape[:-1], -1)[..., chosen]
    assert np.abs(found - expected).max() < bound_of(problem, quantity) * np.abs(result).max()


@pytest.mark.parametrize(("kind", "name", "quantity"), served(POINT_ENGINES))
def test_a_point_engine_matches_the_direct_sum(kind, name, quantity):
    problem = PROBLEMS[name]
    density, points = density_of(problem), scattered_points(problem)
    result = solve(kind, problem, ONE_THREAD, density, quantity)
    assert result.shape == quantity.shape_at_points(len(points))
    errors = result[..., :6] - expected_at_points(name, quantity)
    assert np.abs(errors).max() < bound_of(problem, quantity) * np.abs(result).max()
    nothing = kind(problem, ONE_THREAD).solve(density, points[:0], quantity)
    assert nothing.shape == quantity.shape_at_points(0)


@functools.cache
def prepared(kind, name):
    return kind(PROBLEMS[name], ONE_THREAD).prepare(density_of(PROBLEMS[name]))


@pytest.mark.parametrize(("kind", "name", "quantity"), served(EVALUATOR_ENGINES))
def test_an_evaluator_engine_matches_the_direct_sum_and_pickles(kind, name, quantity):
    problem, field = PROBLEMS[name], prepared(kind, name)
    geometry, points = problem.mesh.geometry, scattered_points(problem)[:60]
    positions = np.ascontiguousarray(geometry.to_cartesian(points))
    result = field.evaluate(positions, quantity)
    assert result.shape == (len(points), quantity.components)
    errors = geometry.components_from_cartesian(result.T, points)[:, :6]
    if problem.kernel.thickness:
        errors = errors - REFERENCES[quantity](
            problem.at_heights(), density_of(problem), points[:6]
        )
    else:
        errors = errors - expected_at_points(name, quantity)
    assert np.abs(errors).max() < bound_of(problem, quantity) * np.abs(result).max()
    copy = pickle.loads(pickle.dumps(field))
    assert np.array_equal(copy.evaluate(positions[7:8], quantity), result[7:8])
    assert field.evaluate(positions[:0], quantity).shape == (0, quantity.components)


@pytest.mark.parametrize("kind", ENGINES)
def test_an_engine_is_linear_whatever_its_threads_and_leaves_the_density_alone(kind):
    _, name, quantity = served([kind])[-1].values
    density = density_of(PROBLEMS[name])
    density.flags.writeable = False
    once = solve(kind, PROBLEMS[name], ONE_THREAD, density, quantity)
    twice = solve(kind, PROBLEMS[name], TWO_THREADS, 2 * density, quantity)
    np.testing.assert_allclose(twice, 2 * once, rtol=0, atol=1e-12 * np.abs(once).max())


@pytest.mark.parametrize("kind", ENGINES)
def test_an_engine_refuses_what_it_does_not_serve(kind):
    unknown = Quantity("jerk", 3, -3, 1000, "exact")
    taken = PROBLEMS[served([kind])[0].values[1]]
    for quantity in {*QUANTITIES, unknown} - set(kind.quantities):
        with pytest.raises(UnsupportedError, match=f"does not give the {quantity.name}"):
            solve(kind, taken, ONE_THREAD, density_of(taken), quantity)
    others = [problem for problem in PROBLEMS.values() if not kind.takes(problem, ONE_THREAD)]
    if "mirror" not in kind.options:
        others.append(taken.changed(mirror=0.0))
    for problem in (*others, taken.changed(order=4)):
        with pytest.raises(UnsupportedError, match="does not take"):
            kind(problem, ONE_THREAD)


def test_an_option_that_no_engine_knows_is_refused_and_not_ignored():
    @dataclass(frozen=True)
    class Twisted(Boundary):
        twist: float = 0.0

    mesh = PROBLEMS["box"].mesh
    assert Plan(Problem(mesh, boundary=Twisted()), ONE_THREAD).engine_class is CELL_ENGINES[0]
    problem = Problem(mesh, boundary=Twisted(twist=0.5))
    with pytest.raises(UnsupportedError, match=r"No engine.*with twist"):
        Plan(problem, ONE_THREAD)
    with pytest.raises(UnsupportedError, match=r"No engine.*with twist"):
        solve_at(problem, ONE_THREAD, lumpy(mesh.shape), np.zeros((1, 3)))
    with pytest.raises(UnsupportedError, match=r"Point masses.*with twist"):
        PointSource(problem, ONE_THREAD, Masses(np.zeros((1, 3)), np.ones(1), np.zeros(1)))


def test_every_quantity_has_a_reference_and_an_engine():
    assert set(REFERENCES) == set(QUANTITIES) == {q for kind in ENGINES for q in kind.quantities}
