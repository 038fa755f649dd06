"""At points, each pair's accuracy follows the density. That must not cost the tolerance."""

import numpy as np
import pytest

from yt_hyperpot.core.quantities import ACCELERATION, POTENTIAL
from yt_hyperpot.engines.error_budget import CELL_PAIR

from curved_bodies import MESHES, Body, clouds, summed_once
from meshes import hard_densities, lumpy

TOLERANCES = (1e-2, 1e-6, 1e-9)
TREE_MESHES = [name for name in MESHES if name != "shells"]


def densities_of(body):
    return hard_densities(body.centres, body.widths) | {
        "checkerboard": body.checkerboard().ravel(),
        "uniform": np.ones(len(body.centres)),
    }


def errors_over_allowed(body, density, points, tolerance, is_gradient, checked=slice(None)):
    """Each checked point's error over what the largest value allows, and over what its own does."""
    problem = body.solver(tolerance=tolerance, workers=1).problem
    quantity, density = ACCELERATION if is_gradient else POTENTIAL, density.reshape(body.shape)
    result = np.atleast_2d(summed_once(problem, density, points, quantity, by_tree=True))
    tight = problem.changed(tolerance=1e-11 / CELL_PAIR)
    expected = np.atleast_2d(summed_once(tight, density, points[checked], quantity, by_tree=False))
    errors = np.linalg.norm(result[:, checked] - expected, axis=0) / tolerance
    errors /= 10 if is_gradient else 1
    # At the centre of a symmetric body, g may come out as exactly zero.
    own = np.maximum(np.linalg.norm(expected, axis=0), 1e-300)
    return errors / np.linalg.norm(result, axis=0).max(), errors / own


@pytest.mark.slow
@pytest.mark.parametrize("name", TREE_MESHES)
def test_hard_densities_keep_a_margin_of_two(name):
    """The meshes take turns with the densities, tolerances and quantities."""
    body, turn = Body.named(name), TREE_MESHES.index(name)
    densities = list(densities_of(body).values())
    points = clouds(body, 6)[:4].reshape(-1, 3)
    for step, tolerance in enumerate(TOLERANCES):
        density, is_gradient = densities[(turn + 2 * step) % len(densities)], (turn + step) % 2 == 1
        errors, _ = errors_over_allowed(body, density, points, tolerance, is_gradient)
        assert errors.max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("is_gradient", [False, True], ids=["psi", "g"])
@pytest.mark.parametrize("name", ["r theta, six decades", "logarithmic sheet", "open wedge"])
def test_distant_points_keep_their_own_digits_among_near_ones(name, is_gradient):
    body = Body.named(name)
    distant = np.random.default_rng(7).uniform([1.5, 0, 0], [9, 3, 7], (20, 3))
    distant[:, 0] = 10 ** distant[:, 0]
    points = np.vstack([distant, clouds(body, 30)[0]])
    density = densities_of(body)["equal masses"]
    assert errors_over_allowed(body, density, points, 1e-6, is_gradient, slice(20))[1].max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["r z", "logarithmic sphere"])
@pytest.mark.parametrize(("length", "unit"), [(1e22, 1e-60), (1e-20, 1e60)])
def test_single_precision_is_not_troubled_by_units(name, length, unit):
    body = Body.named(name)
    edges = {axis: e * (length if axis in "rz" else 1) for axis, e in body.edges.items()}
    body = Body.of(body.geometry, edges)
    density, points = unit * lumpy(body.shape).ravel(), clouds(body, 150)[0]
    for is_gradient in (False, True):
        errors, _ = errors_over_allowed(body, density, points, 1e-4, is_gradient, slice(10))
        assert errors.max() < 0.5


def test_no_mass_gives_zero():
    body = Body.named("r z")
    points = clouds(body, 30).reshape(-1, 3)
    assert not body.sampler()(np.zeros(body.shape), points, ACCELERATION, 1e-6).any()
