"""Points, faces and clouds across the sheared face of a box."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from yt_hyperpot.core.options import Options
from yt_hyperpot.mesh.faces import cell_faces, shared_faces
from yt_hyperpot.mesh.geometry import CARTESIAN
from yt_hyperpot.mesh.leaves import Intervals, leaf_mesh
from yt_hyperpot.mesh.locating import Locator, deposit

from meshes import at_random, cells_of, even_edges, refined, spelled, stretched_edges

MESHES = {
    "uniform": lambda: tuple(cells_of(even_edges((4, 5, 3)))),
    "stretched": lambda: tuple(cells_of(stretched_edges((4, 6, 3)))),
    "ragged": lambda: refined(even_edges((3, 4, 2)), at_random(0.4, 0.2), 2),
    "by three, not along z": lambda: refined(even_edges((3, 4, 2)), at_random(0.4), 1, (3, 3, 1)),
}
SIDES, STARTS = np.array([1.3, 0.7, 1.0]), np.array([-0.4, 2.1, 0.3])
# 0.7 / 1.3 is a whole period, and a fifth of that one cell of the uniform mesh.
SHEARS = st.one_of(st.floats(0.01, 3), st.floats(-3, -0.01), st.just(0.7 / 1.3 / 5))


def problem_of(name, shear):
    centres, widths = MESHES[name]()
    along = dict(zip("xyz", map(Intervals.of_cells, centres.T, widths.T), strict=True))
    return (
        Options(spelled("ppi"), shear=shear).problem(leaf_mesh(CARTESIAN, along)),
        centres,
        widths,
    )


def overlaps(low, high, centres, widths):
    """The lengths that a box shares with each cell, a column for each axis."""
    return np.maximum(
        np.minimum(high, centres + widths / 2) - np.maximum(low, centres - widths / 2), 0
    )


def images(shear, turns):
    """The displacements of the images that lie so many periods along x, by the definition."""
    return [np.array([n * 1.3, -n * shear * 1.3 + m * 0.7, 0]) for n in turns for m in range(-8, 9)]


@given(st.sampled_from(list(MESHES)), SHEARS)
def test_cells_share_the_area_that_their_images_overlap_by(name, shear):
    problem, centres, widths = problem_of(name, shear)
    low, high = centres - widths / 2, centres + widths / 2
    expected = np.zeros((len(centres),) * 2)
    for shift in [np.zeros(3), *images(shear, [1])]:
        lengths = overlaps(low[:, None], high[:, None], centres + shift, widths)
        touch = np.abs(high[:, None, 0] - low[:, 0] - shift[0]) < 1e-9
        expected += touch * lengths[..., 1] * lengths[..., 2]

    locator = Locator(problem.mesh)
    lower, upper, areas = shared_faces(locator, 0, True, problem.shear_offset)
    found = np.zeros_like(expected)
    np.add.at(found, (lower, upper), areas)
    np.testing.assert_allclose(found, expected, atol=1e-10)
    assert (expected[lower, upper] > 1e-12).all()
    np.testing.assert_array_equal(
        cell_faces(locator, 0, True, problem.shear_offset), (lower, upper)
    )


@given(SHEARS, st.integers(-3, 3), st.integers(-2, 2))
def test_an_image_of_a_point_wraps_onto_it(shear, n, m):
    problem, centres, _ = problem_of("stretched", shear)
    locator = Locator(problem.mesh)
    at = locator.in_steps(list(np.add(centres, [n * 1.3, -n * shear * 1.3 + m * 0.7, 0]).T))
    found = locator.find(locator.wrapped(at, problem.wraps, problem.shear_offset))
    np.testing.assert_array_equal(found, np.arange(len(centres)))


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("shear", [0.37, -1.9])
def test_a_cloud_gives_each_cell_the_part_that_overlaps_its_images(name, shear):
    problem, centres, widths = problem_of(name, shear)
    rng = np.random.default_rng(3)
    fractions = rng.random((24, 3)) * [1, 1, 0.4] + [0, 0, 0.3]
    fractions[:, 0] = rng.uniform(-0.1, 0.1, 24) % 1
    fractions[::3, 1] = rng.uniform(-0.05, 0.05, 8) % 1
    positions, masses = STARTS + SIDES * fractions, rng.lognormal(size=24)
    expected, shifts = np.zeros(len(centres)), np.array(images(shear, [-1, 0, 1]))[:, None]
    for position, mass in zip(positions, masses, strict=True):
        size = widths[(np.abs(centres - position) < widths / 2).all(axis=1)][0]
        lengths = overlaps(position - size / 2, position + size / 2, centres + shifts, widths)
        expected += mass * lengths.prod(axis=-1).sum(axis=0) / size.prod()
    # Half are given as their images outside the box.
    positions[::2] += [1.3, -shear * 1.3, 0]
    found, outside = deposit(
        problem.mesh, problem.wraps, list(positions.T), masses, shear_offset=problem.shear_offset
    )
    assert not outside
    np.testing.assert_allclose(found, expected, atol=1e-12)
