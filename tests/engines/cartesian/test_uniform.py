"""Uniform Cartesian arrays against independent sums."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.core.quantities import TIDAL_TENSOR
from yt_hyperpot.engines.cartesian import uniform
from yt_hyperpot.engines.plans import solve_at

import exact
import sheared_sums
from below_solver import ONE_THREAD, on_cells
from meshes import cells_of, even_edges, lumpy, periods_of, sample, spelled


def check(density, edges, boundary, tolerance, count=12):
    result = hp.potential(density, edges, boundary=spelled(boundary), tolerance=tolerance)
    centres, widths = cells_of(edges)
    chosen = sample(density, count)
    periods = periods_of(boundary, centres, widths)
    expected = exact.potential(density, centres, widths, centres[chosen], periods)
    assert result.shape == density.shape
    assert np.abs(result.ravel()[chosen] - expected).max() < tolerance * np.abs(result).max()


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize(
    "shape",
    [
        (1, 1, 1),
        (2, 3, 5),
        (13, 7, 11),
        (1, 9, 17),
        (9, 1, 6),
        (19, 25, 1),
        (31, 1, 1),
        (45, 18, 37),
    ],
)
def test_isolated(shape, tolerance):
    check(lumpy(shape), even_edges(shape), "iii", tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-10])
@pytest.mark.parametrize("boundary", ["ppp", "ppi", "ipp", "ipi", "iip"])
@pytest.mark.parametrize("shape", [(7, 6, 5), (9, 4, 11)])
def test_periodic_along_any_axes(shape, boundary, tolerance):
    check(lumpy(shape), even_edges(shape), boundary, tolerance, count=3)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["ii", "pi", "pp"])
def test_sheet(boundary):
    check(lumpy((11, 6)), even_edges((11, 6)), boundary, 1e-10, count=4)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(1, 1, 1e-4), (300, 1, 1), (1, 30, 0.01)])
def test_flat_and_needle_cells(sizes):
    check(lumpy((9, 8, 7)), even_edges((9, 8, 7), sizes), "iii", 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["iii", "ppp"])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-10])
def test_checkerboard_whose_terms_cancel(boundary, tolerance):
    shape = (32, 20, 24)
    check((-1.0) ** np.indices(shape).sum(axis=0), even_edges(shape), boundary, tolerance, count=2)


def test_far_from_a_cell_every_digit_is_kept():
    density = np.zeros((4000, 2, 1))
    density[0, 0] = 1
    edges = even_edges(density.shape, (4000, 3, 0.5))
    centres, widths = cells_of(edges)
    expected = -exact.box_integrals(centres - centres[0], widths)
    np.testing.assert_allclose(hp.potential(density, edges).ravel(), expected, rtol=1e-9)


def test_periodic_ripples_on_a_huge_mean():
    shape = (12, 10, 7)
    ripples = np.round(lumpy(shape) * 64) / 64
    solver = hp.Solver(even_edges(shape), boundary="periodic", tolerance=1e-10)
    assert exact.worst_error(solver.potential(ripples + 2.0**40), solver.potential(ripples)) < 1e-12
    assert abs(solver.potential(ripples).mean()) < 1e-15


@pytest.mark.parametrize(
    ("shape", "missing_axis", "reference"),
    [
        ((23, 14), "infinite", exact.infinite_prisms),
        ((37,), "infinite", exact.slabs),
        ((37,), "sheet", exact.strips),
    ],
)
def test_infinite_axes(shape, missing_axis, reference):
    density, edges = lumpy(shape), even_edges(shape, (13, 4))
    centres, widths = cells_of(edges)
    result = hp.potential(density, edges, missing_axis=missing_axis, tolerance=1e-10)
    assert exact.worst_error(result.ravel(), reference(density, centres, widths, centres)) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["pp", "pi"])
def test_periodic_and_infinite(boundary):
    density, edges = lumpy((10, 7)), even_edges((10, 7))
    result = hp.potential(
        density, edges, boundary=spelled(boundary), missing_axis="infinite", tolerance=1e-10
    )
    centres, widths = cells_of(edges | {"z": [0, 0.2]})
    periods = periods_of(boundary + "p", centres, widths)
    expected = exact.potential(density, centres, widths, centres[::20], periods)
    assert exact.worst_error(result.ravel()[::20], expected) < 1e-10


def _unaligned(values):
    result = np.zeros(values.nbytes + 1, np.uint8)[1:].view(float).reshape(values.shape)
    result[...] = values
    return result


@pytest.mark.parametrize("boundary", ["isolated", "periodic"])
@pytest.mark.parametrize(
    "store",
    [
        np.copy,
        np.float32,
        np.float16,
        np.uint8,
        np.int64,
        np.asfortranarray,
        np.ma.masked_invalid,
        _unaligned,
        lambda values: values.astype(">f8"),
        lambda values: np.repeat(values[::-1], 2, axis=2)[::-1, :, ::2],
    ],
)
def test_any_storage_gives_the_same_and_is_left_alone(store, boundary):
    plain = np.random.default_rng(2).integers(0, 200, (6, 5, 9)).astype(float)
    stored = store(plain)
    stored.flags.writeable = False
    solver = hp.Solver(even_edges(plain.shape), boundary=boundary)
    result = solver.potential(stored)
    assert type(result) is np.ndarray
    np.testing.assert_array_equal(result, solver.potential(plain))
    np.testing.assert_array_equal(stored, plain)


def test_single_precision_edges_are_the_uniform_mesh_that_they_stand_for():
    density, edges = lumpy((48, 7, 5)), even_edges((48, 7, 5), (3, 1.5, 1), (-1, 8, 0.5))
    rounded = {name: values.astype(np.float32) for name, values in edges.items()}
    assert exact.worst_error(hp.potential(density, rounded), hp.potential(density, edges)) < 1e-13


def test_result_does_not_depend_on_workers():
    density, edges = lumpy((70, 90, 80)), even_edges((70, 90, 80))
    np.testing.assert_array_equal(*(hp.potential(density, edges, workers=n) for n in (1, 3)))


def tensor_of(density, edges, **options):
    """Rows of xx, xy, xz, yy, yz and zz, with a column for each cell."""
    return on_cells(hp.Solver(edges, **options), density, TIDAL_TENSOR).reshape(6, -1)


@settings(max_examples=15)
@given(
    shape=st.tuples(*[st.integers(1, 7)] * 3),
    sizes=st.tuples(*[st.sampled_from([0.01, 1, 30])] * 3),
    is_checkerboard=st.booleans(),
    tolerance=st.sampled_from([1e-2, 1e-6, 1e-10]),
)
def test_tidal_tensor_of_an_isolated_mesh(shape, sizes, is_checkerboard, tolerance):
    density = (-1.0) ** np.indices(shape).sum(axis=0) if is_checkerboard else lumpy(shape)
    edges, chosen = even_edges(shape, sizes), sample(density, 2)
    (centres, widths), found = cells_of(edges), tensor_of(density, edges, tolerance=tolerance)
    errors = found[:, chosen] - exact.tidal_tensor(density, centres, widths, centres[chosen])
    assert np.abs(errors).max() < 100 * tolerance * np.abs(found).max()


@pytest.mark.parametrize("boundary", ["ppp", "ppi", "pp"])
def test_tidal_tensor_of_a_periodic_mesh(boundary):
    shape = (4, 7, 3)[: len(boundary)]
    density, edges = lumpy(shape), even_edges(shape)
    centres, widths = cells_of(edges)
    periods = periods_of(boundary, centres, widths)
    expected = sheared_sums.field(density, centres, widths, centres[[9]], periods, 0).tidal_tensor
    found = tensor_of(density, edges, boundary=spelled(boundary), tolerance=1e-10)
    assert exact.worst_error(found[:, [9]], expected) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("boundary", "missing_axis"),
    [("ipp", None), ("ipi", None), ("pi", "sheet"), ("ip", "infinite"), ("p", "sheet")],
)
def test_tidal_tensor_with_some_periods_agrees_with_the_sum_at_points(boundary, missing_axis):
    shape = (4, 7, 3)[: len(boundary)]
    density, edges = lumpy(shape), even_edges(shape)
    options = {"boundary": spelled(boundary), "missing_axis": missing_axis, "tolerance": 1e-10}
    problem, centres = hp.Solver(edges, **options).problem, next(cells_of(edges))
    expected = solve_at(problem, ONE_THREAD, density, centres, TIDAL_TENSOR)
    assert exact.worst_error(tensor_of(density, edges, **options), expected) < 1e-8


@pytest.mark.parametrize(
    ("names", "missing_axis", "lacking"),
    [
        ("xy", "infinite", {"z": 1e6}),
        ("xz", "infinite", {"y": 1e6}),
        ("y", "infinite", {"x": 1e9, "z": 1e9}),
        ("xy", "sheet", {"z": 1e-9}),
        ("yz", "sheet", {"x": 1e-9}),
        ("x", "sheet", {"y": 1e6, "z": 1e-9}),
    ],
)
def test_tidal_tensor_with_missing_axes_is_the_limit_of_a_solids(names, missing_axis, lacking):
    shape = (5, 4)[: len(names)]
    density, edges = lumpy(shape), even_edges(shape, names=names)
    found = tensor_of(density, edges, missing_axis=missing_axis, tolerance=1e-10)
    solid = edges | {name: [0, width] for name, width in lacking.items()}
    centres, widths = cells_of({name: solid[name] for name in "xyz"})
    expected = exact.tidal_tensor(density, centres, widths, centres)
    if missing_axis == "sheet":
        diagonal = [0, 3, 5]
        normal = diagonal.pop("xyz".index(min(lacking, key=lacking.get)))
        expected /= 1e-9
        expected[normal] = -expected[diagonal].sum(axis=0)
    assert exact.worst_error(found, expected) < 1e-7


def test_tidal_tensor_of_periodic_ripples_on_a_huge_mean():
    ripples, edges = np.round(lumpy((12, 10, 7)) * 64) / 64, even_edges((12, 10, 7))
    found, expected = (tensor_of(ripples + m, edges, boundary="periodic") for m in (2.0**40, 0))
    assert exact.worst_error(found, expected) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((90, 64, 72), {}),
        ((90, 64, 72), {"mirror": ("x", "y", "z")}),
        ((90, 64, 72), {"boundary": "periodic", "shear": 0.1}),
        ((300, 400, 3), {}),
        ((900, 800), {"boundary": "periodic", "shear": 0.1}),
    ],
)
def test_the_memory_that_a_tensor_asks_for_is_about_what_it_takes(shape, options):
    density = lumpy(shape)
    solver = hp.Solver(even_edges(shape), workers=1, **options)
    engine = uniform.UniformEngine(solver.problem, ONE_THREAD)
    tracemalloc.start()
    try:
        engine.solve(density, TIDAL_TENSOR)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.9 < engine.cost(solver.problem, ONE_THREAD, TIDAL_TENSOR).peak / peak < 1.5
