"""Each cell's torque is its mean of x × g, so that a body does not turn itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import leggauss

import yt_hyperpot as hp
from yt_hyperpot.core.inputs import read_cells, read_edges
from yt_hyperpot.core.options import Options
from yt_hyperpot.engines.plans import solve_at
from yt_hyperpot.engines.torques import Term, cartesian_terms, read_terms
from yt_hyperpot.mesh.geometry import geometry_named

from below_solver import ONE_THREAD
from meshes import at_random, by_name, even_edges, lumpy, refined
from streams import BOX, with_particles

pytestmark = pytest.mark.slow

TILTED, UP = np.array([2, -2, 1]) / 3, np.array([0, 0, 1.0])


def problem_of(geometry, edges, refine=False, **options):
    geometry, edges = geometry_named(geometry), {name: np.array(own) for name, own in edges.items()}
    if refine:
        cells = refined(edges, at_random(0.3), 1)
        mesh, _ = read_cells(*(by_name(rows, list(edges)) for rows in cells), geometry)
    else:
        mesh, _ = read_edges(edges, geometry)
    return Options(**options).problem(mesh)


def torques(problem, density, normal):
    """Per unit mass, about an axis through the origin."""
    mesh = problem.mesh
    terms = [Term(None, 1.0)]
    if not mesh.geometry.is_curved:
        terms = cartesian_terms(mesh, mesh.tabulate(lambda axis: axis.centres), normal)
    values = read_terms(problem, ONE_THREAD, density, terms)
    return sum(term.factor * own.ravel() for term, own in zip(terms, values, strict=True))


def over_faces(problem, density, normal, count=6):
    """The same, as −∮ ψ u·dA / V for the velocity u of a unit turn, from ψ at points."""
    mesh, (nodes, weights) = problem.mesh, leggauss(count)
    geometry, exact = mesh.geometry, problem.changed(tolerance=1e-8)
    centres, widths = mesh.tabulate(lambda a: a.centres), mesh.tabulate(lambda a: a.widths)
    columns, total = [geometry.axes.index(name) for name in mesh.names], 0
    for across in [2] if geometry.is_curved else columns:
        rules = [(nodes, weights) if axis in columns else ([0], [2]) for axis in range(3)]
        rules[across] = [-1, 1], [2, -2]
        offsets, shares = (
            np.stack(np.meshgrid(*own), -1).reshape(-1, 3) for own in zip(*rules, strict=True)
        )
        points = centres[:, None] + widths[:, None] / 2 * offsets
        psi = solve_at(exact, ONE_THREAD, density, points.reshape(-1, 3)).reshape(points.shape[:2])
        if geometry.is_curved:
            flow = (
                points[..., 0] ** 2 * np.sin(points[..., 1])
                if geometry.colatitude
                else points[..., 0]
            )
            flow = flow / (flow @ np.abs(shares.prod(axis=1)) / 16)[:, None]
        else:
            flow = np.cross(normal, points)[..., across]
        total = total + (psi * flow) @ shares.prod(axis=1) / (8 * widths[:, across])
    return total


def even(shape, names="xyz"):
    return even_edges(shape, names=names)


RADII, ANGLES = np.linspace(0.5, 2, 4), np.linspace(0, 2 * np.pi, 7)
SHEARED = {"boundary": "periodic", "shear": 0.2}
CASES = {
    "uniform": ("cartesian", even((4, 3, 3)), False, {}),
    "periodic": ("cartesian", even((4, 3, 2)), False, {"boundary": "periodic"}),
    "mirrored": ("cartesian", even((3, 3, 2)) | {"z": [0, 0.4, 0.8]}, False, {"mirror": "equator"}),
    "refined": ("cartesian", even((3, 2, 2)), True, {}),
    "stretched": (
        "cartesian",
        even((3, 3, 2)) | {"x": [0, 0.2, 0.5, 1.3]},
        False,
        {"boundary": ("isolated", "periodic", "periodic")},
    ),
    "octant": ("cartesian", even((3, 2, 2)), False, {"mirror": ("x", "y", "z")}),
    "refined quadrant": ("cartesian", even((4, 3, 1), "xy"), True, {"mirror": ("x", "y")}),
    "sheared": ("cartesian", even((3, 2, 2)), False, SHEARED),
    "sheared refined sheet": ("cartesian", even((4, 3, 1), "xy"), True, SHEARED),
    "sheet": ("cartesian", even((5, 4, 1), "xy"), False, {}),
    "refined sheet": ("cartesian", even((4, 3, 1), "xy"), True, {}),
    "refined lines": ("cartesian", even((4, 3, 1), "xy"), True, {"missing_axis": "infinite"}),
    "cylinder": ("cylindrical", {"r": RADII, "theta": ANGLES, "z": [0, 0.3, 0.6]}, False, {}),
    "open wedge": ("polar", {"r": np.geomspace(1, 2, 4), "theta": ANGLES / 3.1}, False, {}),
    "repeated wedge": (
        "polar",
        {"r": RADII, "theta": ANGLES / 3},
        False,
        {"boundary": {"theta": "periodic"}},
    ),
    "refined polar": ("polar", {"r": RADII, "theta": ANGLES / 2.5}, True, {}),
    "sphere": (
        "spherical",
        {"r": RADII, "theta": [0.6, 1.2, np.pi / 2], "phi": ANGLES},
        False,
        {"mirror": "equator"},
    ),
    "stretched azimuth": ("polar", {"r": RADII, "theta": [0, 0.3, 0.8, 1.5]}, False, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_each_cells_torque_against_the_potential_on_its_faces(name):
    geometry, edges, refine, options = CASES[name]
    problem = problem_of(geometry, edges, refine, **options)
    density, normal = lumpy(problem.mesh.shape), TILTED if len(edges) == 3 else UP
    # Across a sheared face, the other cells' corners lie within the faces that are integrated over.
    count = (6 if len(edges) == 3 else 24) * (2 if problem.shear_offset else 1)
    expected = over_faces(problem, density, normal, count)
    error = np.abs(torques(problem, density, normal) - expected).max() / np.abs(expected).max()
    assert error < (2e-3 if problem.mesh.geometry.is_curved and not problem.thin else 2e-4)


def test_a_shearing_sheet_keeps_its_thickness():
    """With a shift of half of Ly, two boxes in a row are plainly periodic."""
    density, options = lumpy((3, 2)), {"boundary": "periodic", "thickness": 0.2, "tolerance": 1e-4}
    sheared = problem_of("cartesian", {"x": range(4), "y": range(3)}, shear=1 / 3, **options)
    plain = problem_of("cartesian", {"x": range(7), "y": range(3)}, **options)
    expected = torques(plain, np.vstack([density, density[:, ::-1]]), UP)[:6]
    found = torques(sheared, density, UP)
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


@settings(max_examples=10)
@given(st.tuples(*[st.integers(2, 6)] * 3), st.booleans(), st.booleans(), st.integers(0, 99))
def test_an_isolated_body_does_not_turn_itself(shape, refine, is_sheet, seed):
    problem = problem_of("cartesian", even(shape, "xy" if is_sheet else "xyz"), refine)
    density = np.random.default_rng(seed).lognormal(size=problem.mesh.shape)
    each = (
        torques(problem, density, UP if is_sheet else TILTED)
        * (density * problem.mesh.volumes()).ravel()
    )
    assert abs(each.sum()) < 1e-6 * np.abs(each).sum()


def test_the_torques_of_a_refined_disc_add_up_to_zero(load):
    gravity = hp.add_gravity_fields(load("athena_sph3d_smr"), G=1, tolerance=1e-4)
    torque = gravity.rotation_curve([1.2, 2, 3.1])["enclosed_torque"].value
    assert abs(torque[-1]) < 1e-4 * np.abs(torque).max()


@pytest.mark.parametrize("geometry", ["cartesian", "cylindrical"])
def test_the_parts_of_a_particles_cloud_do_not_turn_each_other(geometry):
    box = BOX if geometry == "cartesian" else ((0.5, 2), (-0.2, 0.3), (0, 2 * np.pi))
    position = np.array(box) @ [0.23, 0.77]

    def torque(mass):
        ds = with_particles(lumpy((6, 4, 8)), [position], [mass], box, geometry=geometry)
        curve = hp.add_gravity_fields(ds, G=1, particles="io").rotation_curve(np.linspace(0, 2, 21))
        return curve["enclosed_torque"].value

    none, one, many = map(torque, (0, 1, 40))
    np.testing.assert_allclose(many - none, 40 * (one - none), atol=1e-4 * np.abs(many).max())
