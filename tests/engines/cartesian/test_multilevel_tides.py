"""The tidal tensor at the cells of refined and stretched Cartesian meshes."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from yt_hyperpot.core.inputs import read_cells
from yt_hyperpot.core.options import Options
from yt_hyperpot.core.quantities import TIDAL_TENSOR
from yt_hyperpot.engines.cartesian.multilevel import MultilevelEngine
from yt_hyperpot.engines.cartesian.multilevel.passes import Passes
from yt_hyperpot.engines.cartesian.multilevel.tides import Tides
from yt_hyperpot.mesh.geometry import CARTESIAN

import exact
import families
import sheared_sums
from below_solver import ONE_THREAD
from families import Case
from meshes import (
    REFINED,
    SPOT,
    around,
    by_name,
    cells_of,
    even_edges,
    hard_densities,
    lumpy,
    periods_of,
    refined,
    sample,
    spelled,
)

slow = pytest.mark.slow


def tensor(density, centres, widths, names="xyz", **options):
    mesh, _ = read_cells(by_name(centres, names), by_name(widths, names), CARTESIAN)
    return solved(Options(**options).problem(mesh), density)


def solved(problem, density):
    return MultilevelEngine(problem, ONE_THREAD).solve(density, TIDAL_TENSOR)


def in_plane(density, centres, widths, points, is_sheet):
    """The closed forms of rectangles in their own plane, and of infinite prisms."""
    corners = centres[:, :2].astype(np.longdouble) - points[:, None, :2]
    x, y = np.moveaxis(corners + np.multiply.outer([-0.5, 0.5], widths[:, :2])[:, None], -1, 0)
    x, y = np.broadcast_arrays(x[:, None], y)
    d = np.hypot(x, y)

    def over_corners(values):
        return ((values[1, 1] - values[1, 0]) - (values[0, 1] - values[0, 0])) @ density

    if is_sheet:
        # −y/xd in two parts, of which the one that diverges is zero unless the edge is alongside.
        xx, yy = (
            over_corners(np.sign(b) * a / (d * (d + abs(b))))
            - over_corners(np.sign(b) / np.where(abs(a) > 1e-14, a, np.inf))
            for a, b in ((x, y), (y, x))
        )
        xy = over_corners(1 / d)
    else:
        xx, yy = (
            -2 * over_corners(np.sign(a) * np.arctan2(b, abs(a))) for a, b in ((x, y), (y, x))
        )
        xy = -2 * over_corners(np.log(d))
    return np.array([xx, xy, 0 * xx, yy, 0 * xx, -(xx + yy) * is_sheet], float)


@pytest.mark.parametrize(
    ("name", "kind", "tolerance"),
    [
        ("one cell thick", "mixed signs", 1e-4),
        pytest.param("24 levels", "ripple", 1e-8, marks=slow),
        pytest.param("jumps", "heavy cell beside a jump", 1e-5, marks=slow),
        pytest.param("flat cells", "checkerboard", 1e-6, marks=slow),
        pytest.param("stretched", "equal masses", 1e-4, marks=slow),
    ],
)
def test_isolated_solids_against_the_closed_form(name, kind, tolerance):
    centres, widths = REFINED[name]()
    density = hard_densities(centres, widths)[kind]
    result = tensor(density, centres, widths, tolerance=tolerance)
    chosen = np.append(sample(density, 1), widths[:, 0].argmin())
    expected = exact.tidal_tensor(density, centres, widths, centres[chosen])
    assert np.abs(result[:, chosen] - expected).max() < 100 * tolerance * np.abs(expected).max()


@pytest.mark.parametrize("missing_axis", ["sheet", "infinite"])
@pytest.mark.parametrize(
    ("names", "rows"),
    [("xy", [0, 1, 2, 3, 4, 5]), pytest.param("zx", [3, 4, 1, 5, 2, 0], marks=slow)],
)
def test_two_axes_against_their_closed_forms(names, rows, missing_axis):
    """A smooth sheet's tensor is a small difference of large terms in its finest cells."""
    centres, widths = refined(even_edges((30, 22)), around(SPOT, 3), 8)
    density = np.exp(-40 * ((centres - SPOT + 0.1)[:, :2] ** 2).sum(axis=1))
    result = tensor(density, centres, widths, names, missing_axis=missing_axis)
    chosen = np.append(sample(density, 20), widths[:, 0].argmin())
    expected = in_plane(density, centres, widths, centres[chosen], missing_axis == "sheet")
    assert exact.worst_error(result[:, chosen], expected[rows]) < 1e-4


@pytest.mark.parametrize("missing_axis", ["sheet", "infinite"])
def test_one_axis_against_its_closed_forms(missing_axis):
    centres, widths = refined(even_edges((40,)), around(SPOT, 3), 5)
    density, expected = lumpy(len(centres)), np.zeros((6, len(centres)))
    if missing_axis == "sheet":
        upper, lower = (centres[:, 0] + s * widths[:, 0] / 2 - centres[:, [0]] for s in (1, -1))
        expected[3] = -2 * (1 / upper - 1 / lower) @ density
        expected[5] = -expected[3]
    else:
        expected[3] = -4 * np.pi * density
    result = tensor(density, centres, widths, "y", missing_axis=missing_axis, tolerance=1e-9)
    assert exact.worst_error(result, expected) < 1e-7


@pytest.mark.parametrize(
    ("shape", "ratio", "boundary"),
    [
        ((4, 3, 3), 2, "ppp"),
        pytest.param((1, 5, 4), (1, 2, 2), "ppi", marks=slow),
        pytest.param((5, 4, 1), (2, 2, 1), "ppp", marks=slow),
        pytest.param((9, 1), (2, 1), "pp", marks=slow),
        pytest.param((7, 5), 2, "pp", marks=slow),
    ],
)
def test_periodic_boxes_with_a_gap(shape, ratio, boundary):
    """An axis of one cell is dropped, and the gap counts towards the mean density."""
    centres, widths = refined(even_edges(shape), around(SPOT, 0.6), 2, ratio)
    periods = periods_of(boundary, centres, widths)
    is_kept = (
        np.arange(len(centres))
        != widths.max(axis=1, where=np.less(1, [*shape, 1][:3]), initial=0).argmin()
    )
    centres, widths = centres[is_kept], widths[is_kept]
    density, names = 5 + lumpy(len(centres)), "xyz"[: len(shape)]
    result = tensor(density, centres, widths, names, boundary=spelled(boundary), tolerance=1e-8)
    expected = sheared_sums.field(density, centres, widths, centres[:3], periods, 0).tidal_tensor
    assert exact.worst_error(result[:, :3], expected) < 1e-6


@slow
def test_the_estimate_holds_where_a_wave_meets_the_nodes_at_a_refined_corner():
    """The finest cells lie where the derivative of the largest boxes' polynomials errs most."""
    edges = even_edges((32, 32, 32), (1, 1, 1), (-0.5, -0.5, -0.5))
    centres, widths = refined(edges, around(np.zeros(3), 0.9), 3)
    problem = Options().problem(
        read_cells(*(by_name(a, "xyz") for a in (centres, widths)), CARTESIAN)[0]
    )
    slabs = list(cells_of(edges | {"y": [-0.5, 0.5], "z": [-0.5, 0.5]}))
    line = np.sign(np.cos(np.pi * 32 / 3 * slabs[0][:, 0] + 0.01))
    tides = Tides(problem, ONE_THREAD, line[np.searchsorted(edges["x"], centres[:, 0]) - 1])
    result, estimate = tides.attempt(Passes(problem, ONE_THREAD))
    finest = widths[:, 0] < 0.005
    error = np.abs(result[:, finest] - exact.tidal_tensor(line, *slabs, centres[finest])).max()
    assert estimate / 10 < error < estimate


def test_an_even_endless_sheet_has_no_tides():
    centres, widths = refined(even_edges((7, 5)), around(SPOT, 1), 2)
    result = tensor(np.full(len(centres), 0.3), centres, widths, "xy", boundary="periodic")
    assert not result.any()


@slow
def test_what_rounding_leaves_of_a_deeply_refined_sheet_is_named():
    centres, widths = refined(even_edges((8,)), around(SPOT, 1), 3, 256)
    with pytest.warns(UserWarning, match="Rounding may leave an error of"):
        tensor(np.ones(len(centres)), centres, widths, "x", missing_axis="sheet", tolerance=1e-10)


@slow
@settings(max_examples=5)
@given(
    st.sampled_from([(20, 18, 12), (3, 4, 90), (50, 40), (4, 200)]),
    st.sampled_from(list(families.DENSITIES)),
    st.sampled_from([1e-2, 1e-4, 1e-6, 1e-8]),
    st.integers(0, 2**16),
)
def test_any_density_meets_the_bound(shape, family, tolerance, seed):
    random = np.random.default_rng(seed)
    sides, refinement = random.choice([1, 1, 1.4, 30], 3), random.choice(["one cell", "nested"])
    case = Case(shape, sides, refinement, 1, "i" * len(shape), "sheet" if len(shape) < 3 else None)
    cells = case.cells()
    density = families.DENSITIES[family](cells, random)
    assume(density.any())
    result = solved(case.problem(cells, tolerance), density)
    chosen = [np.abs(result).max(axis=0).argmax(), cells.widths[:, 0].argmin(), 0]
    rows = density, cells.centres, cells.widths, cells.centres[chosen]
    expected = in_plane(*rows, is_sheet=True) if case.missing_axis else exact.tidal_tensor(*rows)
    assert exact.worst_error(result[:, chosen], expected) < 100 * tolerance
