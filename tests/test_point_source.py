"""Point masses beside a mesh of arrays, against independent sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import ACCELERATION, HYPERPOTENTIAL, MEAN_POTENTIAL, POTENTIAL
from yt_hyperpot.engines.masses_on_meshes.images import Masses
from yt_hyperpot.pipeline import CellSource
from yt_hyperpot.point_source import PointSource

import exact
import spline_sums
from meshes import growing, lumpy

POSITIONS = np.array([[0.52, 0.37, 0.21], [-0.63, 0.44, 0.58], [0.3, -2.9, 1.7]])
WEIGHTS = np.array([1.3, 0.7, 2.1])
RADII, TURN = growing(0.1, 1.4, 6, 1.2), np.linspace(-0.4, 2 * np.pi - 0.4, 9)
BOX = {"x": np.linspace(-1, 0.9, 7), "y": np.linspace(0, 1, 6), "z": np.linspace(0, 0.8, 5)}
MESHES = {
    "box": ("cartesian", BOX),
    "stretched": ("cartesian", BOX | {"y": growing(0, 1, 5, 1.5)}),
    "sheet": ("cartesian", {"x": BOX["x"], "y": BOX["y"]}),
    "cylinder": ("cylindrical", {"r": RADII, "theta": TURN, "z": BOX["z"]}),
    "disc": ("cylindrical", {"r": RADII, "theta": TURN}),
    "sphere": ("spherical", {"r": RADII, "theta": np.linspace(0, 2, 6), "phi": TURN}),
    "rings": ("cylindrical", {"r": RADII, "z": BOX["z"]}),
    "spherical rings": ("spherical", {"r": RADII, "theta": np.linspace(0, 2, 6)}),
    "annuli": ("cylindrical", {"r": RADII}),
    "shells": ("spherical", {"r": RADII}),
}
ROUND = ["rings", "spherical rings", "annuli", "shells"]
WITH_EVERY_ANGLE = [name for name in MESHES if name not in ROUND]


def source_on(name, positions=POSITIONS, masses=WEIGHTS, softenings=0.0, edges=(), **options):
    geometry, own = MESHES[name]
    options.setdefault("mirror", False)
    problem = hp.Solver(own | dict(edges), geometry=geometry, **options).problem
    softenings = np.broadcast_to(softenings, len(masses)).astype(float)
    masses = Masses(np.array(positions, float), np.array(masses, float), softenings)
    return PointSource(problem, Execution(), masses)


def centres_of(source):
    return source.problem.mesh.tabulate(lambda axis: axis.centres)


def on_cells(source):
    """ψ, and rows of g along the mesh's own axes."""
    mesh = source.problem.mesh
    return source.on_cells(POTENTIAL).ravel(), source.on_cells(ACCELERATION).reshape(
        -1, mesh.size
    ).T


def columns_of(mesh):
    return [mesh.geometry.axes.index(name) for name in mesh.names]


def summed(geometry, masses, points):
    """ψ, and g along the geometry's axes, by the independent sum."""
    potential, pull = spline_sums.field(*masses, spline_sums.to_cartesian(geometry, points))
    return potential, spline_sums.along_axes(geometry, points, pull)


@pytest.mark.parametrize("name", WITH_EVERY_ANGLE)
def test_cells_get_the_spline_at_their_centres(name):
    source = source_on(name, softenings=[0.6, 0.25, 0.0])
    potential, pull = summed(MESHES[name][0], source.masses, centres_of(source))
    found = on_cells(source)
    assert exact.worst_error(found[0], potential) < 1e-6
    assert exact.worst_error(found[1], pull[:, columns_of(source.problem.mesh)]) < 1e-6


@pytest.mark.parametrize("name", MESHES)
def test_points_get_the_masses_where_they_are(name):
    source = source_on(name, softenings=[0.6, 0.0, 0.0])
    points = np.random.default_rng(0).uniform(0.1, 2.5, (20, 3))
    potential, pull = summed(MESHES[name][0], source.masses, points)
    assert exact.worst_error(source.at(points, POTENTIAL), potential) < 1e-6
    assert exact.worst_error(source.at(points, ACCELERATION).T, pull) < 1e-6


@pytest.mark.parametrize("name", ROUND)
def test_rings_and_shells_take_the_mean_round_them(name):
    source, geometry = source_on(name, softenings=[0.6, 0.25, 0.0]), MESHES[name][0]
    cosines, weights = np.polynomial.legendre.leggauss(100)
    potentials, pulls = on_cells(source)
    for cell, centre in list(enumerate(centres_of(source)))[:: 2 if name == "shells" else 3]:
        points = np.tile(centre, (200, 1))
        points[:, 2], shares = np.linspace(0, 2 * np.pi, 200, endpoint=False), np.full(200, 1 / 200)
        if name == "shells":
            points, shares = np.repeat(points, 100, axis=0), np.tile(weights / 400, 200)
            points[:, 1] = np.tile(np.arccos(cosines), 200)
        potential, pull = summed(geometry, source.masses, points)
        assert potentials[cell] == pytest.approx(shares @ potential, rel=1e-6)
        wanted = shares @ pull[:, columns_of(source.problem.mesh)]
        assert pulls[cell] == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("offset", [0.0, 1e-16, 1e-9, 0.07])
def test_only_the_holding_cell_takes_the_mean(offset):
    widths, cell = np.array([[1.9 / 6, 0.2, 0.2]]), 47
    centres = centres_of(source_on("box"))
    position = centres[[cell]] + offset * np.array([1, -0.6, 0.3])
    potential, pull = spline_sums.field(position, np.array([2.0]), 0.0, centres)
    body = np.array([2 / widths.prod()]), centres[[cell]], widths, position
    potential[cell], pull[cell] = exact.isolated(*body)[0], -exact.acceleration(*body).ravel()
    found = on_cells(source_on("box", position, [2.0]))
    assert exact.worst_error(found[0], potential) < 1e-9
    assert exact.worst_error(found[1], pull) < 1e-9


def test_a_mass_on_a_corner_is_held_by_all_eight_cells():
    source = source_on("box", [[0, 0, 0]], [1.0], edges={name: [-1, 0, 1.0] for name in "xyz"})
    of_cube_from_corner = 1.5 * np.log(2 + np.sqrt(3)) - np.pi / 4
    assert source.on_cells(POTENTIAL) == pytest.approx(np.full((2, 2, 2), -of_cube_from_corner))


@pytest.mark.parametrize("name", ["shells", "spherical rings", "sphere"])
def test_a_central_mass_is_averaged_over_the_innermost_cells(name):
    source = source_on(name, [[0, 0, 0]], [1.0], edges={"r": [0, 0.5, 1.5]})
    potential = source.on_cells(POTENTIAL)
    assert potential[0] == pytest.approx(-3 + 0 * potential[0], rel=1e-6)
    assert potential[1] == pytest.approx(-1 + 0 * potential[1])
    if name != "sphere":
        pull = source.on_cells(ACCELERATION)[0, 0]
        assert pull == pytest.approx(-12 + 0 * pull, rel=1e-6)


@pytest.mark.parametrize("name", ["annuli", "rings"])
def test_the_mean_pull_in_a_ring_is_the_slope_of_its_mean_potential(name):
    """∫ R g dR = −[Rψ] + ∫ ψ dR, with no singular integral of g."""
    edges = {"r": [0.5, 1.0]} | ({"z": [-0.1, 0.2]} if name == "rings" else {})
    found = source_on(name, [[0.0, 0.63, 0]], [1.0], edges=edges).on_cells(ACCELERATION)[0].item()

    def potential_over(radii):
        source = source_on(name, [[0.0, 0.63, 0]], [1.0], edges=edges | {"r": radii})
        return source.on_cells(MEAN_POTENTIAL).reshape(len(radii) - 1)

    inner, outer = (potential_over([r - 1e-4, r + 1e-4])[0] for r in (0.5, 1.0))
    within = potential_over(np.linspace(0.5, 1, 101)).mean() / 2
    assert found == pytest.approx((0.5 * inner - outer + within) / 0.375, rel=2e-4)


@pytest.mark.parametrize("name", MESHES)
def test_the_gas_feels_the_masses_as_they_feel_the_gas(name):
    """∫ρψ dV = Σ m ψ_gas(x), whatever the softening."""
    positions = POSITIONS * [[1, 1, 0 if name in ("sheet", "disc") else 1], [1, 1, 1], [1, 1, 1]]
    source = source_on(name, positions, softenings=[0.0, 0.3, 0.0], tolerance=1e-8)
    mesh = source.problem.mesh
    density, turns = lumpy(mesh.shape), {"shells": 4 * np.pi}.get(name, 2 * np.pi)
    energy = np.sum(density * mesh.volumes() * source.on_cells(MEAN_POTENTIAL))
    gas = CellSource(source.problem, Execution(), density)
    wanted = WEIGHTS @ gas.at(mesh.geometry.from_cartesian(positions), POTENTIAL)
    assert energy * (turns if name in ROUND else 1) == pytest.approx(wanted, rel=2e-8)


@pytest.mark.parametrize("name", WITH_EVERY_ANGLE)
def test_torques_obey_the_third_law(name):
    positions = POSITIONS * [1, 1, 0 if name in ("sheet", "disc") else 1]
    source = source_on(name, positions)
    mesh, normal = source.problem.mesh, np.array([0.0, 0, 1])
    density, points = lumpy(mesh.shape), mesh.geometry.from_cartesian(positions)
    on_gas = (density * mesh.volumes()).ravel() * source.mean_torques(
        np.zeros((mesh.size, 3)), normal
    )
    pull = CellSource(source.problem, Execution(), density).at(points, ACCELERATION)
    on_masses = WEIGHTS @ np.cross(positions, mesh.geometry.vectors_to_cartesian(pull.T, points))
    assert abs(on_gas.sum() + on_masses[2]) < 1e-6 * np.abs(on_gas).sum()


@pytest.mark.parametrize("softening", [0.05, 0.3, 2.0])
def test_the_torque_on_a_cell_is_that_of_the_softened_pull(softening):
    edges = {"x": [0.4, 0.7], "y": [0.37, 0.6]}
    source = source_on("sheet", [[0.52, 0.37, 0]], [1.0], softening, edges)
    steps = (np.arange(300) + 0.5) / 300
    x, y = (grid.ravel() for grid in np.meshgrid(0.4 + 0.3 * steps, 0.37 + 0.23 * steps))
    _, pull = spline_sums.field(*source.masses, np.column_stack([x, y, 0 * x]))
    found = source.mean_torques(np.zeros((1, 3)), np.array([0.0, 0, 1]))
    assert found[0] == pytest.approx(np.mean(x * pull[:, 1] - y * pull[:, 0]), rel=2e-3)


@pytest.mark.parametrize("periodic", ["x", "xy", "xyz"])
def test_periodic_images_have_the_zero_point_of_the_mesh(periodic):
    boundary = {name: "periodic" if name in periodic else "isolated" for name in "xyz"}
    position, widths = np.array([[0.52, 0.37, 0.21]]), np.full((1, 3), 1e-3)
    # The same mass, named by an image two periods away.
    source = source_on("box", position - [3.8, 0, 0], [1.0], boundary=boundary)
    points, periods = np.array([[-0.9, 0.9, 0.7], [0.1, 0.1, 0.3]]), source.problem.periods
    wanted = exact.potential([1e9], position, widths, points, periods)
    assert source.at(points, POTENTIAL) == pytest.approx(wanted, abs=1e-5)
    mesh, density = source.problem.mesh, lumpy(source.problem.mesh.shape)
    energy = np.sum(density * mesh.volumes() * source.on_cells(MEAN_POTENTIAL))
    gas = CellSource(source.problem, Execution(), density)
    assert energy == pytest.approx(gas.at(position, POTENTIAL)[0], abs=1e-5)


def test_a_mirror_on_a_periodic_axis_doubles_its_period():
    positions, points = [[0.2, 0.3, 0.25], [0.5, 0.5, 0.8]], np.array([[0.1, 0.7, 0.6]])
    half = source_on("box", positions, [1.0, 2.0], boundary="periodic", mirror="equator")
    whole = source_on(
        "box",
        [*positions, [0.2, 0.3, -0.25]],
        [1.0, 2.0, 1.0],
        edges={"z": np.linspace(-0.8, 0.8, 9)},
        boundary="periodic",
    )
    assert half.shares.tolist() == [1, 0.5]
    assert half.at(points, POTENTIAL) == pytest.approx(whole.at(points, POTENTIAL), abs=1e-5)


@pytest.mark.slow
@given(st.integers(2, 5), st.integers(0, 99))
def test_a_mass_that_is_its_own_image_counts_once(wedges, seed):
    radius, colatitude, azimuth = np.random.default_rng(seed).uniform(0.2, 1.2, 3)
    own = [[0, 0, 0], [radius, 0, 0], [radius, np.pi / 2, azimuth], [radius, colatitude, azimuth]]
    turns = azimuth + 2 * np.pi * np.arange(wedges) / wedges
    images = [[radius, np.pi, 0], *([radius, np.pi / 2, turn] for turn in turns[1:])]
    images += [[radius, colatitude, turn] for turn in turns[1:]]
    images += [[radius, np.pi - colatitude, turn] for turn in turns]
    masses = np.array([1, 2, 3, 4, 2, *[3] * (wedges - 1), *[4] * (2 * wedges - 1)], float)
    everyone = spline_sums.to_cartesian("spherical", np.array(own + images))
    edges = {"theta": [0, 1, np.pi / 2], "phi": [0, 2 * np.pi / wedges]}
    source = source_on(
        "sphere", everyone[:4], masses[:4], 0, edges, mirror="equator", boundary={"phi": "periodic"}
    )
    potential, pull = spline_sums.among(everyone, masses)
    assert source.shares == pytest.approx([0.5 / wedges, 1 / wedges, 0.5, 1])
    assert exact.worst_error(source.at_masses(POTENTIAL)[0], potential[:4]) < 1e-6
    assert exact.worst_error(source.at_masses(ACCELERATION).T, pull[:4]) < 1e-6


def test_an_unsoftened_mass_is_left_out_at_its_position_on_a_curved_mesh():
    source = source_on("sphere", [[0, 1, 0], [0, -1, 0]], [1.0, 3.0])
    assert source.at(np.array([[1, np.pi / 2, np.pi / 2]]), POTENTIAL) == pytest.approx(-1.5)


@pytest.mark.parametrize("name", ["box", "rings"])
def test_an_empty_set_gives_zeros(name):
    source = source_on(name, np.empty((0, 3)), [])
    assert not any(source.on_cells(q).any() for q in (POTENTIAL, MEAN_POTENTIAL, ACCELERATION))
    assert source.at(np.ones((2, 3)), ACCELERATION).tolist() == [[0, 0]] * 3
    assert source.at_masses(POTENTIAL).shape == (1, 0)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(ValueError, match="missing_axis='infinite'"):
        source_on("sheet", missing_axis="infinite")
    with pytest.raises(ValueError, match=r"hyperpotential .* not defined with point_masses"):
        source_on("box").on_cells(HYPERPOTENTIAL)
