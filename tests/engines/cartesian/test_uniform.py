"""Uniform Cartesian arrays against independent sums."""

import numpy as np
import pytest

import yt_hyperpot as hp

import exact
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
