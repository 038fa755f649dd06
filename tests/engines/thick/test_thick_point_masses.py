"""Point masses as the gas of a thick sheet feels them, against their plain field at its heights."""

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.masses_on_meshes.cells import Cells
from yt_hyperpot.engines.masses_on_meshes.images import Masses
from yt_hyperpot.point_source import PointSource

import thick_sums
from meshes import growing, lumpy

QUANTITIES = POTENTIAL, ACCELERATION, TIDAL_TENSOR
RADII, BOX = growing(0.1, 1.4, 4, 1.2), {"x": np.linspace(-1, 0.9, 4), "y": np.linspace(0, 1, 4)}
MESHES = {
    "box": (BOX, "cartesian", {}),
    "upright": ({"z": BOX["y"], "x": BOX["x"]}, "cartesian", {}),
    "sheared": (BOX, "cartesian", {"boundary": "periodic", "shear": 0.2}),
    "disc": (
        {"r": RADII, "theta": np.linspace(0, np.pi, 4)},
        "polar",
        {"boundary": {"theta": "periodic"}},
    ),
    "annuli": ({"r": RADII}, "polar", {}),
}
POSITIONS, WEIGHTS = np.array([[0.52, 0.07, 0.03], [-0.63, 0.0, 0.0]]), np.array([1.3, 0.7])


def law(r):
    return 0.03 + 0.1 * r


def source_on(name, softening, thickness=law, **options):
    edges, geometry, own = MESHES[name]
    problem = hp.Solver(edges, geometry, thickness=thickness, **own, **options).problem
    positions = POSITIONS + [0, 0.1, 0.1] * (np.arange(3) != 2 - (name == "upright"))
    return PointSource(problem, Execution(), Masses(positions, WEIGHTS, np.full(2, softening)))


def over_heights(source, point, thickness):
    """The ten numbers of the plain field, averaged up a column, along the geometry's axes."""
    plain = PointSource(
        source.problem.changed(thickness=None, tolerance=1e-9), Execution(), source.masses
    )
    heights, shares = thick_sums.panels(np.linspace(-7, 7, 57), 6)
    points = np.tile(point, (len(heights), 1))
    points[:, source.problem.thin_axis] = thickness * heights
    shares *= np.exp(-(heights**2) / 2) / np.sqrt(2 * np.pi)
    return np.vstack([plain.at(points, quantity) for quantity in QUANTITIES]) @ shares


def ten_numbers_at(source, points):
    return np.vstack([source.at(points, quantity) for quantity in QUANTITIES])


@pytest.mark.parametrize(
    "name",
    ["box", *(pytest.param(n, marks=pytest.mark.slow) for n in ("upright", "sheared", "disc"))],
)
def test_cells_and_points_take_the_mean_over_their_height(name):
    source = source_on(name, 0.6)
    mesh, problem = source.problem.mesh, source.problem
    centres = mesh.tabulate(lambda axis: axis.centres)
    found = ten_numbers_at(source, centres)
    thickness = problem.kernel.thickness.at(mesh, centres)
    for cell in (0, mesh.size - 3):
        expected = over_heights(source, centres[cell], thickness[cell])
        assert thick_sums.errors(found[:, cell], expected).max() < 1e-6
    np.testing.assert_allclose(source.on_cells(POTENTIAL).ravel(), found[0])
    np.testing.assert_allclose(source.on_cells(TIDAL_TENSOR).reshape(6, -1), found[4:], atol=1e-12)
    named = PointSource(problem.at_heights(), Execution(), source.masses)
    plain = PointSource(problem.changed(thickness=None), Execution(), source.masses)
    assert (named.at(centres, POTENTIAL) == plain.at(centres, POTENTIAL)).all()


@pytest.mark.parametrize("softening", [0.0, 0.6])
def test_a_softened_sheet_feels_them_from_its_thickness_above(softening):
    source = source_on("box", softening, 0.2, profile="softened")
    plain = PointSource(source.problem.changed(thickness=None), Execution(), source.masses)
    flat = source.masses._replace(positions=source.masses.positions * [1, 1, 0])
    source, plain = (PointSource(own.problem, Execution(), flat) for own in (source, plain))
    point = np.array([[0.4, 0.3, 0.0]])
    expected = ten_numbers_at(plain, point + np.array([0, 0, 0.2]))
    expected[9] = expected[3] / 0.2
    expected[[3, 6, 8]] = 0
    assert thick_sums.errors(ten_numbers_at(source, point), expected).max() < 1e-6


@pytest.mark.slow
def test_rings_take_the_mean_round_them():
    source, angles = source_on("annuli", 0.3), np.linspace(0, 2 * np.pi, 400, endpoint=False)
    for ring, radius in enumerate(source.problem.mesh.axes[0].centres):
        means = ten_numbers_at(source, np.column_stack([0 * angles + radius, 0 * angles, angles]))
        found = [source.on_cells(quantity)[..., ring] for quantity in QUANTITIES]
        expected = means.mean(axis=1)
        expected[2:4] = 0
        assert thick_sums.errors(np.hstack([*found[:2], 0, 0, found[2]]), expected).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["upright", "sheared", "disc", "annuli"])
def test_their_energy_with_the_gas_is_mutual(name):
    source, (edges, geometry, options) = source_on(name, 0.0), MESHES[name]
    mesh, solver = source.problem.mesh, hp.Solver(edges, geometry, thickness=law, **options)
    density, points = lumpy(mesh.shape), mesh.geometry.from_cartesian(source.masses.positions)
    at = dict(zip(mesh.geometry.axes, points.T, strict=True))
    masses = density * mesh.volumes() * (2 * np.pi if name == "annuli" else 1)
    mutual = np.sum(masses * source.on_cells(MEAN_POTENTIAL))
    assert mutual == pytest.approx(WEIGHTS @ solver.potential(density, at), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["box", "annuli"])
def test_a_cell_that_holds_one_takes_its_mean(name):
    source = source_on(name, 0.0, 0.08)
    source = PointSource(source.problem, Execution(), source.masses.subset([0]))
    cells = Cells.of(source.problem, slice(None))
    (host,) = np.flatnonzero(
        cells.hold(np.tile(source.masses.positions * [1, 1, 0], (len(cells), 1)))
    )
    psi, tides = (source.on_cells(q).reshape(q.components, -1)[:, host] for q in QUANTITIES[::2])
    assert psi == pytest.approx(source.on_cells(MEAN_POTENTIAL).flat[host])
    area = source.problem.mesh.volumes().flat[host] * (2 * np.pi if name == "annuli" else 1)
    column = np.exp(-((0.03 / 0.08) ** 2) / 2) / (np.sqrt(2 * np.pi) * 0.08)
    assert tides[[0, 3, 5]].sum() == pytest.approx(
        -4 * np.pi * WEIGHTS[0] * column / area, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sheared", "disc"])
def test_torques_are_means_over_the_cells(name):
    source, normal = source_on(name, 0.25, 0.1), np.array([0, 0, 1.0])
    geometry, cells = source.problem.mesh.geometry, Cells.of(source.problem, slice(None))
    torques = source.mean_torques(np.zeros((len(cells), 3)), normal)
    points, weights = cells.subset(slice(1, None, 5)).gauss_rule(24)
    positions = geometry.to_cartesian(points.reshape(-1, 3))
    moments = np.cross(positions, source.at_positions(positions, ACCELERATION).T) @ normal
    expected = (moments.reshape(weights.shape) * weights).sum(axis=1)
    np.testing.assert_allclose(torques[1::5], expected, atol=1e-3 * np.abs(torques).max())
