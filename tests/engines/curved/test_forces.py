"""Accelerations, cell means and values at points, on cylindrical and spherical meshes."""

import itertools

import numpy as np
import pytest
from scipy import special

from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL
from yt_hyperpot.engines.curved.tree import tree_sum
from yt_hyperpot.engines.plans import solve_at

import exact
from below_solver import ONE_THREAD, engine_of, on_cells
from curved_bodies import MESHES, TURN, Body, clouds
from meshes import (
    around,
    growing,
    hard_densities,
    lumpy,
    refined,
    sample,
)

SLOW_MESHES = {
    "sphere, stretched azimuth": 1e-3,
    "refined: deep patch": 1e-3,
    "refined: refined patch": 1e-6,
    "thin wedge": 1e-6,
}
"""The tightest tolerance that each has time for."""


def stacked(components):
    return np.stack([values.ravel() for values in components.values()])


def error_over_largest(result, expected, whole):
    return np.abs(result - expected).max() / np.linalg.norm(np.atleast_2d(whole), axis=0).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", MESHES)
def test_direct_acceleration_is_the_slope_of_the_direct_potential(name):
    body = Body.named(name)
    density, values, chosen = lumpy(body.shape), body.sampler(), body.telling_cells(1)
    widths = body.widths[chosen]
    points = body.centres[chosen] + 0.1 * widths
    result = values(density, points, ACCELERATION)
    for column in body.columns:
        step = 0.004 * widths * (np.arange(3) == column)
        shifted = np.concatenate([points + n * step for n in (-2, -1, 1, 2)])
        psi = values(density, shifted, POTENTIAL, 1e-13).reshape(4, -1)
        moved = body.cartesian(points + step * 1e-2) - body.cartesian(points - step * 1e-2)
        length = 50 * np.linalg.norm(moved, axis=1)
        slope = [1, -8, 8, -1] @ psi / (12 * length)
        # Across the smallest cells, the differences are limited by the rounding of a long sum.
        rounding = 5e-15 * np.abs(psi[0]) / length
        assert (np.abs(result[column] + slope) < 1e-7 * np.abs(result).max() + rounding).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", MESHES)
@pytest.mark.thinned(2)
def test_acceleration_meets_the_tolerance(name):
    body = Body.named(name)
    values, chosen = body.sampler(), body.telling_cells(12)
    masses = hard_densities(body.centres, body.widths)["equal masses"].reshape(body.shape)
    tight = SLOW_MESHES.get(name, 1e-10)
    cases = [(tight, body.checkerboard()), (1e-2, masses)]
    for tolerance, density in cases[: 1 if tight > 1e-4 else 2]:
        result = body.solver(tolerance=tolerance).acceleration(density)
        assert tuple(result) == body.names
        assert result["r"].shape == body.shape
        result = stacked(result)
        expected = values(density, body.centres[chosen], ACCELERATION)[body.columns]
        assert error_over_largest(result[:, chosen], expected, result) < 10 * tolerance


@pytest.mark.slow
def test_tree_in_three_dimensions_meets_a_tight_tolerance():
    edges = {
        "z": growing(0.1, 1, 3, 1.2),
        "theta": growing(0, 5, 24, 1.05),
        "r": [2, 2.2, 2.3, 2.5],
    }
    body = Body.of("cylindrical", edges)
    density, chosen = body.checkerboard(), body.telling_cells(20)
    result = stacked(body.solver(tolerance=1e-10).acceleration(density))
    expected = body.sampler()(density, body.centres[chosen], ACCELERATION)[body.columns]
    assert error_over_largest(result[:, chosen], expected, result) < 1e-9


@pytest.mark.parametrize(
    ("geometry", "edges"),
    [
        ("spherical", {"r": [0.2, 0.5, 1], "theta": [0.1, 0.7, 1.2], "phi": [0.3, 1, 1.4]}),
        ("cylindrical", {"r": [0, 0.5, 1], "z": [0.1, 0.4, 0.9], "theta": [0.3, 1, 1.4]}),
        ("polar", {"r": [0, 0.5, 1], "theta": [0.3, 1, 1.4]}),
    ],
)
def test_acceleration_outside_is_newtons_law_by_quadrature(geometry, edges):
    body = Body.of(geometry, edges)
    density, (nodes, volumes) = lumpy(body.shape), body.quadrature(16)
    points = np.array([[1.6, 0.6, 0.8], [0.8, 2, -9], [0, 1.7, 2], [40, 0, 3], [1e8, 3, 1]])
    if geometry == "spherical":
        points[2] = 0.9, np.pi, 2
    offsets = body.cartesian(nodes) - body.cartesian(points)[:, None, None]
    pulls = offsets / np.linalg.norm(offsets, axis=-1, keepdims=True) ** 3
    xyz = np.einsum("c,cn,pcnx->px", density.ravel(), volumes, pulls)
    expected = (body.directions(points) * xyz).sum(axis=-1)
    result = body.sampler()(density, points, ACCELERATION, 1e-10)
    assert (np.abs(result - expected) < 1e-9 * np.linalg.norm(xyz, axis=1)).all()


def ball(dimensions, radii=(0, 0.25, 0.5, 0.75, 1), azimuths=(0, 0.25, 0.5, 0.75, 1)):
    edges = {"r": radii, "theta": np.linspace(0, np.pi, 5), "phi": TURN * np.array(azimuths)}
    return Body.of("spherical", dict(itertools.islice(edges.items(), dimensions)))


def disc(dimensions, azimuths=(0, 0.25, 0.5, 0.75, 1)):
    edges = {"r": np.linspace(0, 1, 5), "theta": TURN * np.array(azimuths)}
    return Body.of("polar", dict(itertools.islice(edges.items(), dimensions)))


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_uniform_ball_on_faces_edges_the_axis_and_the_origin(dimensions):
    body = ball(dimensions)
    along = (0, 1e-17, 0.25, 0.6, 1, 3, 1e9), (0, 1, np.pi / 2, np.pi), (0, np.pi, 20)
    points, values = np.array(list(itertools.product(*along))), body.sampler()
    inner, outer = np.minimum(points[:, 0], 1), np.maximum(points[:, 0], 1)
    result = values(np.ones(body.shape), points, ACCELERATION, 1e-10)
    assert np.abs(result + np.outer([4 * np.pi / 3, 0, 0], inner / outer**2)).max() < 1e-9
    psi = values(np.ones(body.shape), points, POTENTIAL, 1e-10)
    np.testing.assert_allclose(psi, -TURN * (1 - inner**2 / 3) / outer, rtol=1e-10)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_uniform_disc_on_edges_and_just_off_its_plane(dimensions):
    body = disc(dimensions)
    along = (0, 0.25, 0.6, 0.75), (0, 1e-17, -1e-300), (0, np.pi, 20)
    points = np.array(list(itertools.product(*along)))
    radii, heights, _ = points.T
    inward = 4 * (special.ellipk(radii**2) - special.ellipe(radii**2)) / np.maximum(radii, 1e-9)
    result = body.sampler()(np.ones(body.shape), points, ACCELERATION, 1e-10)
    assert np.abs(result + np.array([inward, TURN * np.sign(heights), 0 * radii])).max() < 1e-9


def test_shells_with_a_hollow_and_a_gap():
    body = Body("spherical", ["r"], (np.array([[3.5], [1.5]]), np.ones((2, 1))))
    radii, density = np.array([0, 0.5, 1, 1.2, 2, 2.5, 3.7, 4, 9]), np.array([5.0, 2.0])
    points, values = np.outer(radii, [1, 0, 0]), body.sampler()
    cubes = 2 * (np.clip(radii, 1, 2) ** 3 - 1) + 5 * (np.clip(radii, 3, 4) ** 3 - 27)
    squares = 2 * (4 - np.clip(radii, 1, 2) ** 2) + 5 * (16 - np.clip(radii, 3, 4) ** 2)
    within = 4 * np.pi / 3 * cubes / np.maximum(radii, 1)
    np.testing.assert_allclose(values(density, points, POTENTIAL), -within - TURN * squares)
    pull = values(density, points, ACCELERATION)[0]
    np.testing.assert_allclose(pull, -within / np.maximum(radii, 1))


def test_net_self_force_tends_to_zero():
    shares = []
    for count in (8, 16):
        edges = {
            "r": np.linspace(0, 2, count + 1),
            "theta": np.linspace(0, TURN, 2 * count + 1),
            "z": np.linspace(-1, 1, count + 1),
        }
        body = Body.of("cylindrical", edges)
        xyz = body.cartesian(body.centres)
        density = sum(
            height * np.exp(-6 * ((xyz - spot) ** 2).sum(axis=1))
            for height, spot in ((1, [0.7, 0.2, 0.2]), (3, [-0.2, -0.5, -0.1]))
        )
        pulls = stacked(body.solver().acceleration(density.reshape(body.shape)))
        masses = density * body.volumes(body.centres)
        forces = np.einsum(
            "c,ac,acx->cx", masses, pulls, body.directions(body.centres)[body.columns]
        )
        shares.append(np.linalg.norm(forces.sum(axis=0)) / np.linalg.norm(forces, axis=1).sum())
    assert shares[1] < min(shares[0] / 3, 5e-3)


WEDGES = {
    "Shift": (np.geomspace(1, 2, 11), np.linspace(0, 1, 8), 0),
    "AzimuthalTree": (np.linspace(0, 2, 31), np.linspace(0, 1, 13), 0),
    "AzimuthalTree, refined": (np.linspace(0, 2, 21), np.linspace(0, 1, 8), 1),
    "Tree": (np.linspace(0, 2, 21), growing(0, 1, 7, 1.2), 2),
}


@pytest.mark.parametrize("name", WEDGES)
def test_periodic_wedge_pulls_as_all_of_its_copies(name):
    radii, azimuths, levels = WEDGES[name]
    edges = {"theta": 0.2 + azimuths * TURN / 5, "r": radii}
    body = Body("polar", edges, refined(edges, around([0.3, 1.2, 0], 1.5), levels))
    density, chosen = lumpy(body.shape), body.telling_cells(10)
    solver = body.solver(boundary=("periodic", "isolated"))
    assert engine_of(solver) == name.split(",")[0]
    alone = body.solver(boundary="isolated", tolerance=1e-10).problem
    expected = sum(
        solve_at(alone, ONE_THREAD, density, body.centres[chosen] + [0, 0, turn], ACCELERATION)
        for turn in TURN / 5 * np.arange(5)
    )
    result = stacked(solver.acceleration(density))
    assert error_over_largest(result[:, chosen], expected[body.columns], result) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cylinder", "logarithmic sphere", "r z"])
def test_acceleration_is_the_same_again_and_on_more_threads(name):
    body = Body.named(name)
    density, solver = lumpy(body.shape), body.solver(workers=3, tolerance=1e-3)
    expected = stacked(body.solver(workers=1, tolerance=1e-3).acceleration(density))
    for _ in range(2):
        assert exact.worst_error(stacked(solver.acceleration(density)), expected) < 1e-14


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantity", "allowed"), [(POTENTIAL, 1e-6), (ACCELERATION, 1e-5)], ids=["psi", "g"]
)
@pytest.mark.parametrize(
    "name",
    [
        "theta r, from the origin",
        "annuli",
        "sheet from the axis",
        "open wedge",
        "logarithmic sphere",
        "refined: r z",
        "refined: sheet",
    ],
)
def test_many_points_agree_with_the_direct_sum(name, quantity, allowed):
    body = Body.named(name)
    density, values, points = body.checkerboard(), body.sampler(), clouds(body, 100)
    result = values(density, points.reshape(-1, 3), quantity, 1e-6)
    assert np.isfinite(result).all()
    expected = values(density, points.reshape(-1, 3)[::11], quantity)
    assert 0 < error_over_largest(result[..., ::11], expected, result) < allowed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logarithmic sphere", "sheet from the axis", "open wedge"])
@pytest.mark.parametrize("distance", [4, 10, 3000])
def test_points_that_are_all_far_from_one_heavy_cell(name, distance):
    body = Body.named(name)
    density, values = np.zeros(body.shape), body.sampler()
    density.flat[-1] = 1
    points = np.random.default_rng(6).uniform([distance, 0, 0], [1.5 * distance, 3, 7], (400, 3))
    for quantity, allowed in ((POTENTIAL, 1e-6), (ACCELERATION, 1e-5)):
        result = values(density, points, quantity, 1e-6)
        expected = [values(density, part, quantity) for part in np.split(points, 8)]
        assert error_over_largest(result, np.concatenate(expected, -1), result) < allowed


def test_scattered_points_are_not_near_to_most_cells(monkeypatch):
    """A leaf of points that spanned the mesh would be a direct sum in disguise."""
    find_pairs, shares = tree_sum.find_pairs, []

    def counting(targets, sources, *others):
        pairs = find_pairs(targets, sources, *others)
        near = targets.counts[pairs.near[:, 0]] @ sources.counts[pairs.near[:, 1]]
        shares.append(near / (len(targets.order) * len(sources.order)))
        return pairs

    body = Body.of("cylindrical", {"r": np.linspace(0, 1, 101), "z": np.linspace(1, 2, 101)})
    values = body.sampler()
    monkeypatch.setattr(tree_sum, "find_pairs", counting)
    values(lumpy(body.shape), clouds(body, 100)[0], POTENTIAL, 1e-6)
    assert shares[0] < 0.05


def mean_potential(body, density, **options):
    return on_cells(body.solver(**options), density, MEAN_POTENTIAL)


@pytest.mark.parametrize(
    "body",
    [ball(1), ball(2), ball(3), ball(3, radii=(0, 1)), ball(3, azimuths=(0, 0.1, 0.5, 0.7, 1))],
)
def test_cell_means_in_a_uniform_ball_are_exact(body):
    """There ψ is a quadratic, so the energy is −3/5 GM²/R on any mesh."""
    nodes, volumes = body.quadrature(8)
    expected = np.average(-TURN * (1 - nodes[..., 0] ** 2 / 3), axis=1, weights=volumes)
    result = mean_potential(body, np.ones(body.shape)).ravel()
    assert exact.worst_error(result, expected) < 1e-6
    energy = np.average(result, weights=volumes.sum(axis=1)) / 2
    assert energy / (4 * np.pi / 3) == pytest.approx(-3 / 5, rel=1e-6)


@pytest.mark.parametrize("azimuths", [(0, 0.125, 0.25), (0, 0.1, 0.25)])
def test_an_octant_with_its_images_is_a_ball(azimuths):
    edges = {"r": [0, 0.3, 1], "theta": [0, 1, np.pi / 2], "phi": TURN * np.array(azimuths)}
    body = Body.of("spherical", edges)
    solver = body.solver(mirror="equator", boundary=("isolated", "isolated", "periodic"))
    nodes, volumes = body.quadrature(8)
    means = np.average(-TURN * (1 - nodes[..., 0] ** 2 / 3), axis=1, weights=volumes)
    density = np.ones(body.shape)
    assert exact.worst_error(on_cells(solver, density, MEAN_POTENTIAL).ravel(), means) < 1e-6
    pulls = -4 * np.pi / 3 * (body.centres * [1, 0, 0]).T
    assert exact.worst_error(stacked(solver.acceleration(density)), pulls) < 1e-5


@pytest.mark.parametrize("body", [disc(1), disc(2), disc(2, azimuths=(0, 0.1, 0.5, 0.7, 1))])
def test_energy_of_a_uniform_disc_of_four_annuli(body):
    means = mean_potential(body, np.ones(body.shape)).ravel()
    energy = np.average(means, weights=body.quadrature(2)[1].sum(axis=1)) / 2
    assert energy / np.pi == pytest.approx(-8 / (3 * np.pi), rel=5e-4)


_PATCH = {"r": np.linspace(1, 2, 7), "theta": np.linspace(0.3, 1.5, 9)}
_SPHERICAL = {"theta": growing(0.6, 1.4, 4, 1.1), "phi": np.linspace(0.3, 1.5, 7)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "engine"),
    [
        (Body.of("spherical", {"r": growing(0, 2, 9, 1.1)}), "Shell"),
        (Body.of("cylindrical", _PATCH | {"z": np.linspace(1, 2, 6)}), "Shift"),
        (Body.of("spherical", _SPHERICAL | {"r": np.geomspace(1, 2, 6)}), "Shift"),
        (Body.of("spherical", _SPHERICAL | {"r": np.linspace(1, 2, 6)}), "AzimuthalTree"),
        (Body("polar", _PATCH, refined(_PATCH, around([1.4, 0.8, 0], 1.2), 2)), "AzimuthalTree"),
        (Body.of("cylindrical", {"z": growing(1, 2, 9, 1.1), "r": np.linspace(0, 1, 9)}), "Tree"),
        (Body.of("polar", _PATCH | {"theta": growing(0.3, 1.5, 8, 1.1)}), "Tree"),
    ],
)
def test_cell_means_are_far_nearer_a_fine_quadrature_than_midpoints_are(body, engine):
    density, solver, values = lumpy(body.shape), body.solver(), body.sampler()
    assert engine_of(solver) == engine
    chosen, (nodes, volumes) = sample(density, 5), body.quadrature(4)
    expected = [
        np.average(values(density, nodes[cell], POTENTIAL, 1e-8), weights=volumes[cell])
        for cell in chosen
    ]
    of_means, of_midpoints = (
        exact.worst_error(on_cells(solver, density, quantity).ravel()[chosen], np.array(expected))
        for quantity in (MEAN_POTENTIAL, POTENTIAL)
    )
    assert of_means < (1e-12 if engine == "Shell" else of_midpoints / 8)
