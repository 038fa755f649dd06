"""Accelerations, cell means and values at points on Cartesian meshes, as arrays."""

import astropy.constants
import astropy.units as u
import numpy as np
import pytest

import yt_hyperpot as hp

import exact
from below_solver import mean_potential
from meshes import (
    REFINED,
    REFINED_2D,
    by_name,
    cells_of,
    even_edges,
    hard_densities,
    lumpy,
    periods_of,
    sample,
    spelled,
    stretched_edges,
)


def stacked(components):
    return np.array([np.ravel(values) for values in components.values()])


def from_cells(centres, widths, names="xyz", **options):
    return hp.Solver.from_cells(by_name(centres, names), by_name(widths, names), **options)


def scattered(centres, widths, count):
    """Points within cells, on their faces, edges and corners, round the mesh, and far away."""
    random = np.random.default_rng(5)
    cells = np.append(random.choice(len(centres), count - 1), widths[:, 0].argmin())
    low, high = centres.min(axis=0), centres.max(axis=0)
    return np.vstack(
        [
            centres[cells] + widths[cells] * random.uniform(-0.5, 0.5, (count, 3)),
            centres[cells] + widths[cells] * random.choice([-0.5, 0, 0.5], (count, 3)),
            random.uniform(2 * low - high, 2 * high - low, (count, 3)),
            random.normal(size=(3, 3)) * [[30], [1e3], [1e6]] * (widths[0] > 0),
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(9, 6, 7), (20, 3, 5), (2, 20, 17), (5, 1, 6)])
def test_uniform_acceleration_against_the_closed_form(shape):
    edges, density = even_edges(shape), lumpy(shape)
    centres, widths = cells_of(edges)
    result = hp.Solver(edges, tolerance=1e-10).acceleration(density)
    assert list(result) == ["x", "y", "z"]
    assert result["y"].shape == shape
    chosen = sample(density)
    expected = exact.acceleration(density, centres, widths, centres[chosen])
    assert exact.worst_error(stacked(result)[:, chosen], expected) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", REFINED)
def test_refined_acceleration_against_the_closed_form(name):
    centres, widths = REFINED[name]()
    solver = from_cells(centres, widths)
    for kind in ("checkerboard", "equal masses"):
        density = hard_densities(centres, widths)[kind]
        result = stacked(solver.acceleration(density))
        chosen = np.append(sample(np.linalg.norm(result, axis=0), 3), widths[:, 0].argmin())
        expected = exact.acceleration(density, centres, widths, centres[chosen])
        assert np.abs(result[:, chosen] - expected).max() < 1e-5 * np.abs(result).max()


@pytest.mark.slow
@pytest.mark.parametrize("make", [even_edges, stretched_edges])
@pytest.mark.parametrize(("shape", "boundary"), [((5, 4, 3), "ppp"), ((3, 2, 2), "ipi")])
def test_periodic_acceleration_against_differences_of_an_independent_sum(make, shape, boundary):
    edges, density = make(shape), lumpy(shape)
    centres, widths = cells_of(edges)
    result = stacked(hp.Solver(edges, boundary=spelled(boundary)).acceleration(density))
    periods = periods_of(boundary, centres, widths)
    expected = -exact.gradient(
        lambda at: exact.potential(density, centres, widths, at, periods), centres[[7]], 3e-3
    )
    assert np.abs(result[:, [7]] - expected).max() < 1e-5 * np.abs(result).max()


@pytest.mark.slow
@pytest.mark.parametrize("make", [even_edges, stretched_edges])
@pytest.mark.parametrize(
    ("shape", "missing_axis", "reference"),
    [
        ((23, 14), "sheet", exact.potential),
        ((23, 14), "infinite", exact.infinite_prisms),
        ((37,), "infinite", exact.slabs),
        ((37,), "sheet", exact.strips),
    ],
)
def test_fewer_axes(make, shape, missing_axis, reference):
    edges, density = make(shape), lumpy(shape)
    centres, widths = cells_of(edges)
    solver = hp.Solver(edges, missing_axis=missing_axis)

    def psi(at):
        return reference(density.ravel(), centres, widths, at)

    chosen = sample(density, 4)
    points = centres[chosen] + 0.3 * widths[chosen]
    at = by_name(points, edges)
    assert exact.worst_error(solver.potential(density, at), psi(points)) < 1e-6
    for where, result in (
        (centres[chosen], stacked(solver.acceleration(density))[:, chosen]),
        (points, stacked(solver.acceleration(density, at))),
    ):
        expected = -exact.gradient(psi, where, widths[chosen, 0] / 300)[: len(shape)]
        assert exact.worst_error(result, expected) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "boundary", ["ppp", "ppi", "ipp", "pip", "pii", "iip", "pp", "pi", "ip", "p"]
)
@pytest.mark.parametrize("make", [even_edges, stretched_edges])
def test_points_at_centres_and_their_images_agree_with_the_mesh_engines(make, boundary):
    shape = (14, 1, 11) if boundary == "ppi" else (21, 10, 13)[: len(boundary)]
    edges, density = make(shape), lumpy(shape)
    centres, widths = cells_of(edges)
    options = {"missing_axis": "sheet"} if len(shape) == 1 else {}
    solver = hp.Solver(edges, boundary=spelled(boundary), **options)
    turns = np.random.default_rng(0).integers(-3, 4, centres.shape)
    at = by_name(centres + turns * periods_of(boundary, centres, widths), edges)
    psi, g = solver.potential(density).ravel(), stacked(solver.acceleration(density))
    assert exact.worst_error(solver.potential(density, at), psi) < 1e-6
    assert exact.worst_error(stacked(solver.acceleration(density, at)), g) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nested", "jumps", "ratio 3", "flat cells", "stretched"])
@pytest.mark.parametrize(("kind", "tolerance"), [("checkerboard", 1e-6), ("mixed signs", 1e-9)])
def test_points_anywhere(name, kind, tolerance):
    centres, widths = REFINED[name]()
    density, points = hard_densities(centres, widths)[kind], scattered(centres, widths, 4)
    solver = from_cells(centres, widths, tolerance=tolerance)
    # Enough points that they are not summed directly.
    at = by_name(np.vstack([points, centres[::7], centres[:400]]), "xyz")
    psi, g = solver.potential(density, at), stacked(solver.acceleration(density, at))
    expected = exact.potential(density, centres, widths, points)
    assert np.abs(psi[: len(points)] - expected).max() < tolerance * np.abs(psi).max()
    expected = exact.acceleration(density, centres, widths, points)
    assert np.abs(g[:, : len(points)] - expected).max() < 10 * tolerance * np.abs(g).max()


@pytest.mark.slow
def test_distant_points_keep_their_own_digits_beside_many_near_ones():
    edges, density = even_edges((20, 16, 18)), lumpy((20, 16, 18))
    centres, widths = cells_of(edges)
    far = np.random.default_rng(0).normal(size=(7, 3)) * np.logspace(1, 13, 7)[:, None]
    at, solver = by_name(np.vstack([far, centres]), "xyz"), hp.Solver(edges)
    psi, g = solver.potential(density, at)[:7], stacked(solver.acceleration(density, at))[:, :7]
    np.testing.assert_allclose(psi, exact.potential(density, centres, widths, far), rtol=1e-6)
    expected = exact.acceleration(density, centres, widths, far)
    assert (np.abs(g - expected).max(axis=0) < 1e-5 * np.linalg.norm(expected, axis=0)).all()


def test_a_point_whose_distance_would_overflow_is_refused():
    with pytest.raises(ValueError, match="too far from the mesh"):
        hp.Solver(even_edges((2, 2))).acceleration(np.ones((2, 2)), {"x": -1e200, "y": 0})


def test_a_crowd_of_points_in_one_cell_and_an_empty_mesh():
    edges, density = even_edges((12, 9, 10)), lumpy((12, 9, 10))
    centres, widths = cells_of(edges)
    points = centres[400] + widths[400] * np.random.default_rng(0).uniform(-1, 1, (40_000, 3))
    at, solver = by_name(points, "xyz"), hp.Solver(edges, workers=2)
    expected = exact.potential(density, centres, widths, points[::4000])
    assert exact.worst_error(solver.potential(density, at)[::4000], expected) < 1e-6
    assert not stacked(solver.acceleration(0 * density, by_name(points[:9], "xyz"))).any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nested", "stretched"])
def test_points_off_a_sheet(name):
    centres, widths = REFINED_2D[name]()
    density, chosen = lumpy(len(centres)), sample(widths[:, 0], 6)
    points = centres[chosen] + 0.2 * widths[chosen]
    points[:, 2] = widths[chosen, 0] * np.resize([0.3, -2, 40, -900], len(chosen))
    solver = from_cells(centres, widths, "xy")
    result = solver.acceleration(density, by_name(points, "xyz"))
    expected = -exact.gradient(
        lambda at: exact.potential(density, centres, widths, at), points, abs(points[:, 2]) / 100
    )
    assert exact.worst_error(stacked(result), expected) < 1e-5

    # Just off the sheet its own density pulls with 2πΣ, and on it the two sides cancel.
    at = {"x": points[0, 0], "y": points[0, 1], "z": [1e-300, 0, -1e-13]}
    jump = 2 * np.pi * density[chosen[0]] * np.array([-1, 0, 1])
    assert exact.worst_error(solver.acceleration(density, at)["z"], jump) < 1e-5


def test_equal_densities_leave_no_spike_on_a_sheets_edge():
    at = {"x": [0.25, 0.5], "y": [0.25, 0.125]}
    whole = hp.Solver({"x": [0, 1], "y": [0, 1]}).acceleration([[1]], at)
    cut = hp.Solver({name: np.linspace(0, 1, 9) for name in "xy"}).acceleration(np.ones((8, 8)), at)
    assert exact.worst_error(stacked(cut), stacked(whole)) < 1e-5


def test_a_mirror_image_pulls():
    edges, density = even_edges((7, 6, 5), starts=(-0.4, 2.1, 0)), lumpy((7, 6, 5))
    whole = edges | {"z": np.linspace(-1, 1, 11)}
    both = np.concatenate([density[..., ::-1], density], axis=2)
    result = hp.Solver(edges, mirror="equator").acceleration(density)
    centres, widths = cells_of(whole)
    points = next(cells_of(edges))[::31]
    expected = exact.acceleration(both, centres, widths, points)
    assert exact.worst_error(stacked(result)[:, ::31], expected) < 1e-5


def test_the_net_self_force_tends_to_zero():
    def net(count):
        centres, widths = cells_of(
            stretched_edges((count,) * 3, np.array([5, 0.3, 2]) ** (1 / count))
        )
        density = sum(
            np.exp(-((centres - spot) ** 2).sum(axis=1) / size**2)
            for spot, size in (([0.1, 2.4, 0.7], 0.15), ([0.4, 2.5, 0.9], 0.1))
        )
        g = stacked(from_cells(centres, widths).acceleration(density))
        masses = density * widths.prod(axis=1)
        return np.linalg.norm(g @ masses) / (np.linalg.norm(g, axis=0) @ masses)

    assert net(32) < net(16) / 3
    assert net(32) < 3e-3
    density = lumpy((9, 6, 7))
    g = stacked(hp.Solver(even_edges((9, 6, 7))).acceleration(density))
    assert np.abs(g @ density.ravel()).max() < 1e-12 * (np.abs(g) @ density.ravel()).max()


@pytest.mark.parametrize(
    ("edges", "energy"),
    [
        (dict.fromkeys("xyz", (0, 0.5, 1)), -0.94115632219483),
        ({"x": [0, 1], "y": np.linspace(0, 1, 31), "z": [0, 0.5, 1]}, -0.94115632219483),
        ({"x": [0, 0.3, 0.45, 1], "y": [0, 0.01, 1], "z": [0, 1]}, -0.94115632219483),
        # Half the mean inverse distance in a unit square.
        ({"x": [0, 1], "y": [0, 0.5, 1]}, -2 * np.arcsinh(1) + 2 * (2**0.5 - 1) / 3),
        ({"x": [0, 1], "y": [0, 0.2, 1]}, -2 * np.arcsinh(1) + 2 * (2**0.5 - 1) / 3),
    ],
)
def test_cell_means_give_the_exact_energy(edges, energy):
    _, widths = cells_of(edges)
    density = np.ones([len(faces) - 1 for faces in edges.values()])
    means = mean_potential(hp.Solver(edges), density)
    assert means.ravel() @ widths[:, : len(edges)].prod(axis=1) / 2 == pytest.approx(energy, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["iii", "ppp", "pip", "ii", "pi"])
def test_cell_means_do_not_depend_on_how_the_cells_are_cut(boundary):
    shape, names = (6, 5, 4)[: len(boundary)], "xyz"[: len(boundary)]
    edges, density = even_edges(shape), lumpy(shape)
    options = {"boundary": spelled(boundary), "missing_axis": None if "z" in names else "infinite"}
    coarse = mean_potential(hp.Solver(edges, **options), density).ravel()
    centres, widths = cells_of(edges)
    halves = np.indices((2,) * len(shape) + (1,) * (3 - len(shape))).reshape(3, -1).T / 2 - 0.25
    solver = from_cells(
        np.vstack([centres[1:], centres[0] + halves * widths[0]]),
        np.vstack([widths[1:], np.tile(widths[0] / 2, (len(halves), 1))]),
        names,
        **options,
    )
    fine = mean_potential(solver, np.append(density.ravel()[1:], [density.flat[0]] * len(halves)))
    joined = np.append(fine[-len(halves) :].mean(), fine[: -len(halves)])
    assert exact.worst_error(joined, coarse) < 1e-6


def test_acceleration_has_units_and_ignores_the_method():
    edges, density = even_edges((5, 4, 6)), lumpy((5, 4, 6))
    plain = hp.Solver(edges).acceleration(density)["y"]
    solver = hp.Solver({name: e * u.pc for name, e in edges.items()}, method="hyperpotential")
    expected = plain * astropy.constants.G * u.pc * u.Msun / u.pc**3
    result = solver.acceleration(density * u.Msun / u.pc**3)["y"]
    assert result.unit == u.cm / u.s**2
    assert u.allclose(result, expected, rtol=1e-9)
    at = {name: ((e[0] + e[1]) / 2 * u.pc).to("km") for name, e in edges.items()}
    single = solver.acceleration(density * u.Msun / u.pc**3, at)["y"]
    assert single.shape == ()
    assert u.allclose(single, expected[0, 0, 0], rtol=1e-5)
    assert hp.Solver(edges).acceleration(density, dict.fromkeys("xyz", ()))["z"].shape == (0,)
