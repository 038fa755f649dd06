"""Point masses beside a mesh of arrays, against independent sums."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import (
    ACCELERATION,
    HYPERPOTENTIAL,
    MEAN_POTENTIAL,
    POTENTIAL,
    TIDAL_TENSOR,
)
from yt_hyperpot.engines.masses_on_meshes.images import Masses
from yt_hyperpot.pipeline import CellSource
from yt_hyperpot.point_source import PointSource

import exact
import sheared_sums
import spline_sums
from meshes import growing, lumpy
from point_sums import direct_tides, ewald_sum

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


def tides_along_axes(geometry, masses, points):
    """T as [component, point], along the geometry's axes, by the independent sum."""
    tensors = direct_tides(*masses, spline_sums.to_cartesian(geometry, points))
    axes = [spline_sums.along_axes(geometry, points, unit) for unit in np.eye(3)]
    full = tensors[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    return np.einsum("apc,abp,bpd->cdp", axes, full, axes)[np.triu_indices(3)]


def trace_of(tides):
    return tides[0] + tides[3] + tides[5]


@pytest.mark.parametrize("name", MESHES)
def test_tides_at_cells_and_points(name):
    source, geometry = source_on(name, softenings=[0.6, 0.25, 0.0]), MESHES[name][0]
    points = np.random.default_rng(0).uniform(0.1, 2.5, (20, 3))
    wanted = tides_along_axes(geometry, source.masses, points)
    assert exact.worst_error(source.at(points, TIDAL_TENSOR), wanted) < 1e-9
    found, centres = source.on_cells(TIDAL_TENSOR).reshape(6, -1), centres_of(source)
    if name not in ROUND:
        assert exact.worst_error(found, tides_along_axes(geometry, source.masses, centres)) < 1e-9
        return
    cosines, weights = np.polynomial.legendre.leggauss(100)
    for cell in range(len(centres))[::-2]:
        points = np.tile(centres[cell], (200, 1))
        points[:, 2], shares = np.linspace(0, 2 * np.pi, 200, endpoint=False), np.full(200, 1 / 200)
        if name == "shells":
            points, shares = np.repeat(points, 100, axis=0), np.tile(weights / 400, 200)
            points[:, 1] = np.tile(np.arccos(cosines), 200)
        wanted = tides_along_axes(geometry, source.masses, points) @ shares
        # Round a ring, the components that are odd in azimuth average to zero.
        if name == "shells":
            wanted[[3, 5]], wanted[[1, 2, 4]] = wanted[[3, 5]].mean(), 0
        assert found[:, cell] == pytest.approx(wanted, abs=1e-5 * np.abs(found).max())


@pytest.mark.parametrize("radius", [0, 1e-9, 1e-3, 0.02])
def test_the_tides_of_a_mass_near_the_axis_of_rings(radius):
    source = source_on("rings", [[radius, 0, 1.5]], [1.0])
    points = np.repeat(centres_of(source)[[7]], 16, axis=0)
    points[:, 2] = np.arange(16) * np.pi / 8
    wanted = tides_along_axes("cylindrical", source.masses, points).mean(axis=1)
    assert source.on_cells(TIDAL_TENSOR).reshape(6, -1)[:, 7] == pytest.approx(wanted, abs=1e-11)


ONE_CELL = {"x": [0.3, 0.8], "y": [0.2, 0.6], "z": [0.1, 0.4], "r": [0.5, 0.9], "phi": [0.3, 1.0]}
ONE_CELL["theta"] = [0.3, 1.5]


@pytest.mark.parametrize("name", [name for name in MESHES if name != "stretched"])
def test_a_holding_cell_gets_the_mean_tides(name):
    """They are those of a mass that is softened well within the cell, on many small cells."""
    (geometry, names), position = MESHES[name], np.array([[0.52, 0.4, 0.26]])
    edges, is_thin = {axis: ONE_CELL[axis] for axis in names}, name in ("sheet", "disc", "annuli")
    position[:, 2] *= not is_thin
    source = source_on(name, position, [1.0], edges=edges, boundary="isolated")
    found, mesh = source.on_cells(TIDAL_TENSOR).ravel(), source.problem.mesh
    volume = mesh.volumes().item() * (4 * np.pi if name == "shells" else 1)
    volume *= 2 * np.pi if name in ("rings", "spherical rings") else 1
    assert trace_of(found) == pytest.approx(0 if is_thin else -4 * np.pi / volume, abs=1e-4)

    count, softening = ((600, 0.02), (70, 0.04), (36, 0.1))[len(names) - 1]
    edges = {axis: np.linspace(*ends, count + 1) for axis, ends in edges.items()}
    soft = source_on(name, position, [1.0], softening, edges, boundary="isolated")
    tides, volumes = soft.on_cells(TIDAL_TENSOR).reshape(6, -1), soft.problem.mesh.volumes()
    if name not in ROUND:
        tides = mesh.geometry.components_to_cartesian(tides, centres_of(soft))
        found = mesh.geometry.components_to_cartesian(found[:, None], centres_of(source))[:, 0]
    wanted = np.average(tides, 1, np.broadcast_to(volumes, soft.problem.mesh.shape).ravel())
    if is_thin:
        # In its own plane, the softened mass adds to the tides across that plane alone.
        across = 5 if geometry == "cartesian" or name == "disc" else 3
        wanted[across] -= trace_of(wanted)
    assert exact.worst_error(found, wanted) < 5e-3


ROUND_THE_ORIGIN = {axis: [-0.8, 0, 0.5, 1.2] for axis in "xyz"} | {"r": [0, 0.5, 1.2]}


@pytest.mark.parametrize(
    "name", ["box", "cylinder", "sphere", "rings", "spherical rings", "shells"]
)
def test_the_tides_of_a_mass_on_faces_edges_and_axes_add_up_to_its_density(name):
    geometry, names = MESHES[name]
    edges = {axis: ROUND_THE_ORIGIN.get(axis, np.array([0, 1, 3, 4]) * np.pi / 2) for axis in names}
    if geometry == "spherical" and "theta" in names:
        edges["theta"] = [0, 1, np.pi / 2, np.pi]
    places = [0, 0, 0], [0, 0, 0.3], [0.5, 0, 0], [0.3, 0, 0.2], [0.3, 0.4, 0.2], [0.3, 0.1, 0]
    for position in places:
        source = source_on(name, [position], [2.0], edges=edges, tolerance=1e-4)
        tides, volumes = source.on_cells(TIDAL_TENSOR), source.problem.mesh.volumes()
        turns = 4 * np.pi if name == "shells" else 2 * np.pi if name in ROUND else 1
        assert turns * np.sum(trace_of(tides) * volumes) == pytest.approx(-8 * np.pi, rel=1e-3)
        # Nothing diverges: no cell has more than its centre's value and the mass's density.
        centres = spline_sums.to_cartesian(geometry, centres_of(source))
        nearest = np.linalg.norm(centres - position, axis=1).min()
        assert np.abs(tides).max() < 4 / nearest**3 + 8 * np.pi / (turns * volumes.min())


def test_a_mass_on_a_corner_gives_each_cube_an_eighth_of_its_density():
    source = source_on("box", [[0, 0, 0]], [1.0], edges={name: [-1, 0, 1.0] for name in "xyz"})
    wanted = direct_tides(*source.masses, centres_of(source))
    wanted[[0, 3, 5]] = -4 * np.pi / 3 / 8
    assert source.on_cells(TIDAL_TENSOR).reshape(6, 8) == pytest.approx(wanted)


@pytest.mark.parametrize("z", ["isolated", "periodic"])
def test_cells_and_masses_in_a_shearing_box(z):
    # The first lies just beyond the sheared face, so that one of its images is in a cell.
    positions, weights = np.array([[0.93, 0.37, 0.21], [-0.63, 0.44, 1.58]]), np.array([1.3, 0.7])
    options = {"boundary": ("periodic", "periodic", z), "shear": 0.21, "tolerance": 1e-7}
    source = source_on("box", positions, weights, **options)
    centres, periods = centres_of(source), source.problem.periods
    image = positions[:1] - [1.9, -0.21 * 1.9, 0]
    host, widths = np.linalg.norm(centres - image, axis=1).argmin(), np.array([[1.9 / 6, 0.2, 0.2]])
    cells = [host, 0, 119]
    points = np.r_[centres[cells], positions]
    wanted = sheared_sums.field(weights, positions, 0 * positions, points, periods, 0.21)
    body = np.array([1.3 / widths.prod()]), centres[[host]], widths, image
    central = spline_sums.field(image, [1.3], 0.0, points[:1])
    wanted[0][0] += exact.isolated(*body)[0] - central[0][0]
    wanted[1][:, 0] += -exact.acceleration(*body)[:, 0] - central[1][0]
    wanted[2][:, :1] += exact.tidal_tensor(*body) - direct_tides(
        image, weights[:1], 0.0, points[:1]
    )
    for quantity, values in zip((POTENTIAL, ACCELERATION, TIDAL_TENSOR), wanted, strict=True):
        at_cells = source.on_cells(quantity).reshape(quantity.components, -1)[:, cells]
        found = np.hstack([at_cells, source.at_masses(quantity)])
        assert exact.worst_error(found, np.atleast_2d(values)) < 1e-6 * quantity.tolerance_factor


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("box", {"boundary": ("periodic", "periodic", "isolated"), "shear": -0.17}),
        ("cylinder", {"boundary": {"theta": "periodic", "z": "periodic"}}),
        ("rings", {"boundary": {"z": "periodic"}}),
    ],
)
def test_the_energy_with_shear_or_a_periodic_cylinder(name, options):
    """∫ρψ dV = Σ m ψ_gas(x), for masses on both sides of the faces."""
    positions = np.array([[0.88, 0.37, 0.78], [-1.02, 0.6, -0.85]])
    source = source_on(name, positions, WEIGHTS[:2], **options)
    mesh, density = source.problem.mesh, lumpy(source.problem.mesh.shape)
    energy = np.sum(density * mesh.volumes() * source.on_cells(MEAN_POTENTIAL))
    gas = CellSource(source.problem, Execution(), density)
    wanted = WEIGHTS[:2] @ gas.at(mesh.geometry.from_cartesian(positions), POTENTIAL)
    assert energy * (2 * np.pi if name in ROUND else 1) == pytest.approx(wanted, rel=3e-6)


@pytest.mark.parametrize("height", [0.8, pytest.param(0.1, marks=pytest.mark.slow)])
def test_rings_in_a_periodic_cylinder_take_the_mean_round_them(height):
    positions, softenings = np.array([[0.52, 0.37, 0.21], [0.3, -2.9, 1.7]]), [0.5, 0.0]
    options = {"boundary": {"z": "periodic"}, "tolerance": 1e-9}
    edges = {"r": [0.1, 0.3, 2.1], "z": [0, height / 4, height]}
    rings = source_on("rings", positions, [1.0, 2.0], softenings, edges, **options)
    rings_at = np.repeat(centres_of(rings), 96, axis=0)
    rings_at[:, 2] = np.tile(np.arange(96) * np.pi / 48, 4)
    for quantity in (POTENTIAL, ACCELERATION, TIDAL_TENSOR):
        means = rings.at(rings_at, quantity).reshape(-1, 4, 96).mean(axis=2)
        found = rings.on_cells(quantity).reshape(-1, 4)
        # The spline's kinks limit the mean in the inner rings.
        assert exact.worst_error(found[:, 2:], means[: len(found), 2:]) < 1e-9
        assert exact.worst_error(found, means[: len(found)]) < 1e-5
    points = spline_sums.to_cartesian("cylindrical", rings_at[::99])
    wanted = ewald_sum(positions, np.array([1.0, 2.0]), softenings, (0, 0, height), points)[0]
    assert exact.worst_error(rings.at(rings_at[::99], POTENTIAL), wanted) < 1e-9


@pytest.mark.parametrize("axes", ["x", "xz", "xyz"])
def test_a_mass_on_several_mirrors_counts_once(axes):
    corner = np.array([-1.0, 0, 0])
    offsets = np.array(list(itertools.product((0, 0.3), (0, 0.45), (0, 0.5))))
    weights, is_mirrored = np.arange(1.0, 9), np.array([name in axes for name in "xyz"])
    source = source_on("box", corner + offsets, weights, mirror=tuple(axes))
    whole = {
        tuple(offset * np.where(is_mirrored, signs, 1)): weight
        for signs in itertools.product((1, -1), repeat=3)
        for offset, weight in zip(offsets, weights, strict=True)
    }
    everyone = corner + list(whole), np.array(list(whole.values())), 0.0
    assert source.shares.tolist() == (0.5 ** (offsets == 0)[:, is_mirrored].sum(axis=1)).tolist()
    wanted = spline_sums.field(*everyone, corner + offsets)[0]
    assert exact.worst_error(source.at_masses(POTENTIAL)[0], wanted) < 1e-12
    found = source.prepared().field.evaluate(POSITIONS, TIDAL_TENSOR).T
    assert exact.worst_error(found, direct_tides(*everyone, POSITIONS)) < 1e-6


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
