"""Shearing boxes and mirrors on refined and stretched Cartesian meshes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.core.inputs import read_cells
from yt_hyperpot.core.options import Options
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.cartesian.multilevel import MultilevelEngine
from yt_hyperpot.engines.numerics.kronecker import Kronecker
from yt_hyperpot.engines.plans import Plan
from yt_hyperpot.mesh.geometry import CARTESIAN

import exact
import sheared_sums
from below_solver import ONE_THREAD
from meshes import (
    around,
    at_random,
    by_name,
    even_edges,
    lumpy,
    periods_of,
    refined,
    spelled,
    stretched_edges,
)

slow = pytest.mark.slow
QUANTITIES = POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR


def set_up(centres, widths, boundary, names="xyz", **options):
    """`names` gives the order of the mesh's axes, and `boundary` is in the order x, y, z."""
    columns = ["xyz".index(name) for name in names[: len(boundary)]]
    cells = (by_name(rows[:, columns], names) for rows in (centres, widths))
    options = Options(boundary=spelled([boundary[column] for column in columns]), **options)
    solve = Plan(options.problem(read_cells(*cells, CARTESIAN)[0]), ONE_THREAD).set_up()
    assert isinstance(solve.engine, MultilevelEngine)
    return solve


def refined_at_the_face(edges, levels):
    """Fine cells at the lower face of x look across it at coarse ones."""
    spot = [edges["x"][0], *(0.6 * own[0] + 0.4 * own[-1] for own in list(edges.values())[1:]), 0]
    return refined(edges, around(spot[:3], 1), levels)


def check_shear(edges, levels, boundary, turns, tolerance, names="xyz"):
    """Only a few cells have mass, so that the independent sum is quick on any mesh."""
    centres, widths = refined_at_the_face(edges, levels)
    periods, finest = periods_of(boundary, centres, widths), centres[:, 0].argmin()
    shear = turns * periods[1] / periods[0]
    image = centres[finest] + [periods[0], -shear * periods[0], 0]
    offsets = centres - image
    offsets[:, 1] -= periods[1] * np.rint(offsets[:, 1] / periods[1])
    facing = np.linalg.norm(offsets, axis=1).argmin()
    chosen = np.unique([finest, facing, 0, 1, 2])
    density = np.zeros(len(centres))
    density[chosen] = lumpy(len(chosen)) / widths[chosen, 0]

    rows = centres[chosen], widths[chosen]
    expected = sheared_sums.field(density[chosen], *rows, rows[0], periods, shear)
    solve = set_up(centres, widths, boundary, names, shear=shear, tolerance=tolerance)
    columns = ["xyz".index(name) for name in solve.engine.problem.mesh.names]
    for quantity, values in [
        (POTENTIAL, expected.potential),
        (ACCELERATION, expected.acceleration[columns]),
        (TIDAL_TENSOR, expected.tidal_tensor),
    ]:
        result = solve(density, quantity)
        allowed = quantity.tolerance_factor * tolerance * np.abs(result).max()
        assert np.abs(result[..., chosen] - values).max() < allowed, quantity.name


SHEARED = {
    "sheet": (even_edges((40, 27)), 3, "pp", 0.37, 1e-8),
    "open": (even_edges((20, 14, 6)), 3, "ppi", -0.213, 1e-7),
    "periodic, in another order": (even_edges((14, 12, 10)), 2, "ppp", 0.5, 1e-6, "yzx"),
    "stretched": (stretched_edges((18, 13, 5)), 1, "ppi", 2.31, 1e-6),
    "tall": (even_edges((3, 4, 300), (0.3, 0.5, 40)), 1, "ppi", 0.29, 1e-6),
    "tall and periodic": (even_edges((4, 3, 120), (0.4, 0.3, 12)), 1, "ppp", 0.41, 1e-6, "zxy"),
    "long in y": (even_edges((3, 100), (0.1, 3)), 1, "pp", 0.123, 1e-5),
    "long in y and z": (even_edges((2, 30, 34), (0.1, 2, 2.3)), 1, "ppi", 0.02, 1e-4),
    "long in x": (even_edges((300, 3), (9, 0.1)), 1, "pp", 0.123, 1e-5),
    "a tiny shift": (even_edges((32, 32), (1, 1)), 3, "pp", 1e-4, 1e-10),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name != "sheet")) for name in SHEARED]
)
def test_a_shearing_box_against_an_independent_sum(name):
    check_shear(*SHEARED[name])


@slow
@settings(max_examples=5)
@given(
    st.tuples(st.integers(1, 40), st.integers(1, 40)),
    st.sampled_from([0.4, 1, 3]),
    st.floats(-2, 2),
    st.sampled_from([1e-2, 1e-4, 1e-6]),
)
def test_any_shift_meets_the_tolerance(shape, aspect, turns, tolerance):
    check_shear(even_edges(shape, (aspect, 1)), 2, "pp", turns, tolerance)


@pytest.mark.parametrize(
    ("shape", "ratio", "boundary", "options"),
    [
        pytest.param((13, 7), 2, "pp", {"missing_axis": "infinite"}, marks=slow),
        pytest.param((1, 6), (1, 2), "pp", {}, marks=slow),
        pytest.param((6, 1), (2, 1), "pp", {}, marks=slow),
        pytest.param((5, 3, 2), 2, "ppi", {"mirror": "z"}, marks=slow),
    ],
)
def test_a_shearing_box_is_its_rolled_copies(shape, ratio, boundary, options):
    """With a shift of a third of Ly, three boxes in a row are plainly periodic."""
    centres, widths = refined(even_edges(shape), at_random(0.4), 1, ratio)
    (lx, ly, _), density = periods_of(boundary, centres, widths), lumpy(len(centres))
    # Each cell is cut in three along y, so that the copies' cells stay within the box.
    centres = (centres + np.multiply.outer([-1, 0, 1], widths * [0, 1 / 3, 0])).reshape(-1, 3)
    widths, density = np.tile(widths * [1, 1 / 3, 1], (3, 1)), np.tile(density, 3)
    copies = np.vstack([centres + np.array([n * lx, -n * ly / 3, 0]) for n in range(3)])
    copies[:, 1] = 2.1 + (copies[:, 1] - 2.1) % ly
    sheared = set_up(centres, widths, boundary, shear=ly / lx / 3, tolerance=1e-4, **options)
    plain = set_up(copies, np.tile(widths, (3, 1)), boundary, tolerance=1e-5, **options)
    for quantity in QUANTITIES:
        expected = plain(np.tile(density, 3), quantity)[..., : len(density)]
        error = exact.worst_error(sheared(density, quantity), expected)
        assert error < 1e-4 * quantity.tolerance_factor, quantity.name


def test_a_shearing_box_with_too_many_images_is_refused():
    edges = {"x": [0, 1, 3], "y": [0, 1, 2], "z": [0, 3000]}
    with pytest.raises(ValueError, match=r"only 3 by 2 along x and y.*divide the longest cells"):
        hp.potential(np.ones((2, 2, 1)), edges, boundary=spelled("ppi"), shear=0.1)


def unfolded(centres, widths, density, mirrors):
    for name in mirrors:
        axis, image = "xyz".index(name), centres.copy()
        image[:, axis] = 2 * (centres - widths / 2)[:, axis].min() - centres[:, axis]
        centres = np.vstack([centres, image])
        widths, density = np.tile(widths, (2, 1)), np.tile(density, 2)
    return centres, widths, density


@pytest.mark.parametrize(
    ("shape", "boundary", "mirrors"),
    [
        ((30, 21), "ii", ("x", "y")),
        pytest.param((9, 7, 8), "iii", ("x", "y", "z"), marks=slow),
        pytest.param((12, 6, 5), "ipp", ("x",), marks=slow),
    ],
)
def test_a_mirrored_mesh_is_the_whole_body(shape, boundary, mirrors):
    centres, widths = refined_at_the_face(even_edges(shape), 2)
    density = lumpy(len(centres)) - 2
    *cells, copies = unfolded(centres, widths, density, mirrors)
    part = set_up(centres, widths, boundary, mirror=mirrors, tolerance=1e-4)
    whole = set_up(*cells, boundary, tolerance=1e-5)
    for quantity in QUANTITIES:
        expected = whole(copies, quantity)[..., : len(density)]
        error = exact.worst_error(part(density, quantity), expected)
        assert error < 1e-4 * quantity.tolerance_factor, quantity.name


def test_the_cells_of_a_mirror_image_are_not_solved_for(monkeypatch):
    work, original = [], Kronecker.__init__

    def counted(self, *arguments):
        original(self, *arguments)
        work[-1] += self.work

    monkeypatch.setattr(Kronecker, "__init__", counted)
    centres, widths = refined_at_the_face(even_edges((64, 64), (1, 1)), 2)
    *cells, copies = unfolded(centres, widths, lumpy(len(centres)), "xy")
    for rows, mirror in ((centres, widths), ("x", "y")), (cells, None):
        work.append(0)
        set_up(*rows, "ii", mirror=mirror)(copies[: len(rows[0])])
    assert 0 < work[0] < 0.35 * work[1]
