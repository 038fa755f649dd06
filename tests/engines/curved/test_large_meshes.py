"""The short cuts that the curved trees take on larger meshes, against the direct sum."""

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.curved import TreeEngine
from yt_hyperpot.engines.curved.rings import Rings
from yt_hyperpot.engines.curved.tree import engines, kept_kernels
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
    assert_matches_direct_sum(solver, lumpy(problem.mesh.shape), centres_of(edges), edges)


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
