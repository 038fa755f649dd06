"""The short cuts that the curved trees take on larger meshes, against the direct sum."""

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.curved import TreeEngine
from yt_hyperpot.engines.curved.rings import Rings
from yt_hyperpot.engines.curved.tree import engines, kept_kernels, tree_sum
from yt_hyperpot.engines.curved.tree.coarse_mesh import CoarseMesh
from yt_hyperpot.engines.curved.tree.equator import is_own_image
from yt_hyperpot.runtime.threads import Pool

from below_solver import engine_of
from meshes import around, by_name, cells_of, growing, lumpy, refined, sample

OPEN = {"boundary": "isolated", "mirror": False, "workers": 1}
TURN = 2 * np.pi


@pytest.fixture(autouse=True)
def _small_meshes_count_as_large(monkeypatch):
    monkeypatch.setattr(engines, "_FEWEST_CELLS_OF_LARGE", 2000)


def centres_of(edges):
    centres, _ = cells_of(edges)
    return centres


def assert_matches_direct_sum(solver, density, centres, names):
    tolerance = solver.problem.tolerance
    chosen = np.append(sample(density, 40), [0, len(centres) - 1])
    at = by_name(centres[chosen], names)
    potential, pulls = solver.potential(density), solver.acceleration(density)
    error = np.abs(potential.ravel()[chosen] - solver.potential(density, at)).max()
    assert error < tolerance * np.abs(potential).max()
    expected, largest = solver.acceleration(density, at), np.abs(list(pulls.values())).max()
    for name, values in pulls.items():
        assert np.abs(values.ravel()[chosen] - expected[name]).max() < 10 * tolerance * largest


def disc_with_a_patch(radii, tolerance):
    edges = {"r": radii, "theta": np.linspace(1.3, 1.8, 5), "phi": np.linspace(0, TURN, 25)}
    centres, widths = refined(edges, around([1.1, 1.5, 0.1], 1), 5)
    cells = by_name(centres, edges), by_name(widths, edges)
    return hp.Solver.from_cells(*cells, "spherical", tolerance=tolerance, **OPEN), centres


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lumpy", "wave", "one cell"])
def test_needles_whose_errors_add_up(kind):
    edges = {
        "r": np.linspace(1, 1.1, 9),
        "z": np.linspace(0, 0.2, 20),
        "theta": TURN * np.linspace(0, 1, 18) ** 1.2,
    }
    solver = hp.Solver(edges, "cylindrical", tolerance=1e-5, **OPEN)
    centres, shape = centres_of(edges), solver.problem.mesh.shape
    densities = {
        "lumpy": lumpy(shape) ** 2,
        "wave": np.cos(centres @ [60, 25, 1]).reshape(shape),
        "one cell": (np.arange(len(centres)) == 1234).reshape(shape),
    }
    assert engine_of(solver) == "Tree"
    assert_matches_direct_sum(solver, 1.0 * densities[kind], centres, edges)


def uneven(count, span=TURN):
    return span * np.linspace(0, 1, count + 1) ** 1.2


# Cells on the axis and at the origin, and cells that single precision cannot tell apart.
SOLIDS = {
    "ball": {"r": np.linspace(0, 1, 15), "theta": np.linspace(0, np.pi, 11), "phi": uneven(15)},
    "flakes": {"r": np.linspace(0, 1, 15), "z": np.linspace(0, 1e-3, 9), "theta": uneven(18)},
    "far from the axis": {
        "r": 1e20 * np.linspace(1, 1 + 1e-7, 15),
        "z": np.linspace(0, 2e13, 13),
        "theta": 1 + uneven(12, 3e-7),
    },
    "thin layers": {
        "r": np.geomspace(1, 1.3, 15),
        "z": np.append(0, np.geomspace(1e-9, 0.3, 12)),
        "theta": uneven(12, 0.3),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tolerance", "is_mixed"),
    [
        ("ball", 1e-6, False),
        ("ball", 1e-3, True),
        ("flakes", 1e-4, True),
        ("far from the axis", 1e-6, True),
        ("far from the axis", 1e-9, False),
        ("thin layers", 1e-4, False),
    ],
)
def test_solids_in_single_precision(name, tolerance, is_mixed):
    edges, geometry = SOLIDS[name], "spherical" if name == "ball" else "cylindrical"
    solver = hp.Solver(edges, geometry, tolerance=tolerance, **OPEN)
    density = lumpy(solver.problem.mesh.shape)
    assert engine_of(solver) == "Tree"
    assert_matches_direct_sum(solver, density - is_mixed * density.mean(), centres_of(edges), edges)


def test_a_solid_gets_the_same_digits_however_its_tasks_are_cut(monkeypatch):
    solver = hp.Solver(SOLIDS["ball"], "spherical", tolerance=1e-3, **OPEN)
    density = lumpy(solver.problem.mesh.shape)
    expected = solver.potential(density)
    monkeypatch.setattr(tree_sum, "_NODE_PAIRS_PER_TASK", 1e4)
    np.testing.assert_allclose(solver.potential(density), expected, rtol=1e-13)


@pytest.mark.slow
def test_sparse_rings_serve_only_the_sums_that_keep_every_digit():
    def ball(tolerance):
        edges = SOLIDS["ball"] | {"phi": np.linspace(0, TURN, 15)}
        centres, widths = refined(edges, around([0.6, 1.5, 3], 1), 2)
        cells = by_name(centres, edges), by_name(widths, edges)
        return hp.Solver.from_cells(*cells, "spherical", tolerance=tolerance, **OPEN), centres

    solver, centres = ball(1e-3)
    assert (engine_of(solver), engine_of(ball(1e-8)[0])) == ("Tree", "AzimuthalTree")
    density = lumpy(len(centres))
    assert_matches_direct_sum(solver, density - 1, centres, SOLIDS["ball"])
    names, chosen = SOLIDS["ball"], sample(density, 10)
    tensor = solver.tidal_tensor(density)
    largest = np.abs(list(tensor.values())).max()
    for name, expected in solver.tidal_tensor(density, by_name(centres[chosen], names)).items():
        assert np.abs(tensor[name][chosen] - expected).max() < 1e-2 * largest


def test_a_disc_that_is_refined_in_a_patch():
    solver, centres = disc_with_a_patch(np.geomspace(0.5, 2, 21), 1e-4)
    assert engine_of(solver) == "Tree"
    assert CoarseMesh.beneath(solver.problem.mesh).mesh.shape == (20, 4, 24)
    assert_matches_direct_sum(solver, lumpy(len(centres)), centres, ("r", "theta", "phi"))


def test_the_digits_depend_on_neither_the_threads_nor_the_unit_of_density():
    solver, centres = disc_with_a_patch(np.geomspace(0.5, 2, 21), 1e-3)
    density = np.ones(len(centres))
    threaded = TreeEngine(solver.problem, Execution(Pool(3))).solve(0.7 * density, POTENTIAL)
    np.testing.assert_allclose(threaded, 0.7 * solver.potential(density), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("quantity", [POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR])
def test_the_coarse_mesh_and_the_patch_add_up_to_one_tree(quantity, monkeypatch):
    solver, centres = disc_with_a_patch(growing(0.5, 2, 20, 1.02), 1e-3)
    problem, density, needed = solver.problem, lumpy(len(centres)), centres[:, 2] < 1
    execution = Execution(needed=needed)
    split = TreeEngine(problem, execution).solve(density, quantity)[..., needed]
    monkeypatch.setattr(engines, "_FEWEST_CELLS_OF_LARGE", np.inf)
    whole = TreeEngine(problem, execution).solve(density, quantity)[..., needed]
    assert 0 < np.abs(split - whole).max() < 1e-3 * np.abs(whole).max()


@pytest.mark.parametrize(
    ("geometry", "edges"),
    [
        ("spherical", {"theta": np.linspace(0, np.pi, 18), "phi": np.linspace(0, TURN, 7)}),
        ("cylindrical", {"z": 3 + np.sinh(np.linspace(-1, 1, 17)), "theta": np.linspace(0, 1, 5)}),
    ],
)
def test_rings_that_are_their_own_mirror_image(geometry, edges):
    radii = {"r": np.linspace(0, 1, 33)}
    edges = radii | edges if geometry == "spherical" else edges | radii
    solver = hp.Solver(edges, geometry, tolerance=1e-5, **OPEN)
    problem = solver.problem
    assert engine_of(solver) == "AzimuthalTree"
    assert is_own_image(problem, Rings(problem).section)
    density = lumpy(problem.mesh.shape)
    for values in (density, density - density.mean()):
        assert_matches_direct_sum(solver, values, centres_of(edges), edges)


@pytest.mark.parametrize("colatitudes", [np.linspace(0, 3.14159, 18), np.linspace(0.2, 1, 18)])
def test_rings_that_are_not(colatitudes):
    edges = {"r": np.linspace(0, 1, 33), "theta": colatitudes, "phi": np.linspace(0, TURN, 7)}
    problem = hp.Solver(edges, "spherical", **OPEN).problem
    assert not is_own_image(problem, Rings(problem).section)


@pytest.mark.parametrize("quantity", [POTENTIAL, ACCELERATION])
def test_kept_kernels_change_no_bit_as_the_mass_moves(quantity, monkeypatch):
    edges = {"r": growing(0, 1, 20, 1.05), "z": growing(-1, 1, 15, 0.95)}
    problem = hp.Solver(edges, "cylindrical", tolerance=1e-3, **OPEN).problem
    values = lumpy(problem.mesh.shape)
    densities = [values * (values > 1), values * (values > 2), values * (values < 3), values]

    def results():
        engine = TreeEngine(problem, Execution())
        return [engine.solve(density, quantity) for density in densities]

    kept = results()
    monkeypatch.setattr(kept_kernels, "available_bytes", lambda sharers: 0)
    np.testing.assert_array_equal(kept, results())
