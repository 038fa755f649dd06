"""A copied or unpickled Solver is the same solver."""

import copy
import pickle

import astropy.units as u
import numpy as np
import pytest

import yt_hyperpot as hp

import released
from meshes import around, by_name, growing, refined


def with_read_only_arrays(solver):
    """A pickle whose arrays travel beside it, and come back as views of immutable bytes."""
    buffers = []
    data = pickle.dumps(solver, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers])


COPIES = [
    copy.copy,
    copy.deepcopy,
    with_read_only_arrays,
    lambda solver: pickle.loads(pickle.dumps(solver)),
    lambda solver: pickle.loads(pickle.dumps(solver, protocol=0)),
]


def refined_solver(edges, geometry, **options):
    leaves = refined(edges, around([1.2, 1.2, 1.2], 0.6), 2)
    cells = (by_name(rows, edges) for rows in leaves)
    return hp.Solver.from_cells(*cells, geometry, tolerance=1e-3, **options)


EVEN, UNEVEN = np.linspace(1, 2, 4), growing(1, 2, 3, 1.2)
SOLVERS = released.SOLVERS | {
    "stretched azimuth": lambda: hp.Solver(
        {"r": EVEN, "theta": EVEN, "phi": UNEVEN}, "spherical", tolerance=1e-3
    ),
    "refined rings": lambda: refined_solver({"r": EVEN, "theta": EVEN}, "spherical", order=4),
    "cylinder": lambda: hp.Solver({"r": UNEVEN, "z": EVEN, "theta": EVEN}, "cylindrical"),
    "cone kernel": lambda: hp.Solver(
        {"r": EVEN, "theta": EVEN, "phi": EVEN},
        "spherical",
        method="hyperpotential",
        axes=("r", "phi"),
    ),
    "mirrored box": lambda: hp.Solver({"x": EVEN, "y": EVEN, "z": EVEN - 1}, mirror="equator", G=3),
    "slabs": lambda: hp.Solver({"x": UNEVEN}, missing_axis="infinite"),
    "refined box": lambda: refined_solver(dict.fromkeys("xyz", EVEN), "cartesian"),
}


def answers(solver):
    density = released.density_for(solver)
    at = dict.fromkeys(solver.problem.mesh.names, (0.7, 1.3))
    fields = [solver.potential(density), solver.potential(density, at)]
    fields += [*solver.acceleration(density).values(), *solver.acceleration(density, at).values()]
    return np.concatenate([field.ravel() for field in fields])


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVERS)
def test_a_copy_gives_the_same_bits(name):
    solver = SOLVERS[name]()
    expected = answers(solver)
    for clone in COPIES:
        np.testing.assert_array_equal(answers(clone(solver)), expected)


@pytest.mark.parametrize("clone", COPIES)
def test_a_copy_has_the_potential_of_a_uniform_ball_in_its_units(clone):
    edges = {"r": np.linspace(0, 1, 9) * u.m, "theta": np.linspace(0, 180, 9) * u.deg}
    solver = hp.Solver(edges, "spherical", G=1 * u.cm**3 / u.g / u.s**2)
    psi = clone(solver).potential(np.ones((8, 8)) * u.g / u.cm**3)
    expected = -2 * np.pi * (1 - 16.0**-2 / 3)
    assert psi[0, 0].to_value("m2 / s2") == pytest.approx(expected, rel=1e-6)


@pytest.mark.skipif(np.__version__ < "2", reason="the arrays in the file were pickled by numpy 2")
def test_solvers_that_the_release_pickled_load_and_are_right():
    loaded = pickle.loads(released.PICKLES.read_bytes())
    for name, build in released.SOLVERS.items():
        np.testing.assert_allclose(answers(loaded[name]), answers(build()), atol=1e-12)


def test_the_repr_names_the_mesh_its_images_and_the_share_of_the_energy():
    square = {"x": [0, 1, 2], "y": [0, 3]}
    assert repr(hp.Solver(square, boundary="periodic", shear=0.3, thickness=0.1)) == (
        "<Solver: 2 cartesian cells in x, y, as a sheet that is Gaussian in height, with the "
        "thickness H = 0.1; periodic along x, y; shear 0.3, modulo 1.5; energy is that of one "
        "period>"
    )
    assert repr(hp.Solver(square | {"z": [1, 2]}, mirror=("x", "z"))) == (
        "<Solver: 2 cartesian cells in x, y, z; isolated; mirrored in x = 0, z = 1; energy is that "
        "of the mesh, 1/4 of the whole body>"
    )
