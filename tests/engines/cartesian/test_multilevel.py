"""Refined and stretched Cartesian meshes, as arrays."""

import functools
import pickle

import astropy.constants
import astropy.units as u
import numpy as np
import pytest

import yt_hyperpot as hp

import exact
from meshes import (
    REFINED,
    REFINED_2D,
    SPOT,
    around,
    at_random,
    by_name,
    cells_of,
    even_edges,
    hard_densities,
    lumpy,
    periods_of,
    refined,
    sample,
    spelled,
    stretched_edges,
)


def solver(centres, widths, boundary="iii", **options):
    names = "xyz"[: len(boundary)]
    return hp.Solver.from_cells(
        by_name(centres, names), by_name(widths, names), boundary=spelled(boundary), **options
    )


def check(centres, widths, boundary, count, tolerance=1e-10, **options):
    density = hard_densities(centres, widths)["mixed signs"]
    result = solver(centres, widths, boundary, tolerance=tolerance, **options).potential(density)
    chosen = np.append(sample(result, count), widths[:, 0].argmin())
    periods = periods_of(boundary, centres, widths)
    expected = exact.potential(density, centres, widths, centres[chosen], periods)
    assert np.abs(result[chosen] - expected).max() < tolerance * np.abs(result).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", REFINED)
def test_isolated_against_an_independent_sum(name):
    check(*REFINED[name](), "iii", 25)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nested", "ratio 4", "stretched and refined"])
def test_periodic_against_ewald(name):
    check(*REFINED[name](), "ppp", 2)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["ppi", "pip", "ipp", "pii", "ipi", "iip"])
def test_periodic_along_some_axes(boundary):
    check(*refined(even_edges((7, 5, 6)), around(SPOT, 1.2), 3), boundary, 1)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["iii", "ppp", "pip"])
@pytest.mark.parametrize("name", REFINED)
@pytest.mark.thinned(4)
def test_tolerance_is_met_in_every_cell_on_hard_densities(name, boundary):
    """The reference is a hundred times tighter than any of these, so they get 1% less room."""
    centres, widths = REFINED[name]()
    solvers = {t: solver(centres, widths, boundary, tolerance=t) for t in (1e-8, 1e-6, 1e-4, 1e-2)}
    reference = solvers.pop(1e-8)
    for kind, density in hard_densities(centres, widths).items():
        expected = reference.potential(density)
        for tolerance, looser in solvers.items():
            assert exact.worst_error(looser.potential(density), expected) < 0.99 * tolerance, kind


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["iii", "ppp", "ipp", "pii"])
@pytest.mark.parametrize("shape", [(41, 30, 23), (150, 9, 2)])
def test_refining_a_uniform_mesh_leaves_the_fft_result_at_the_other_cells(shape, boundary):
    edges, density = even_edges(shape), lumpy(shape) - 3
    expected = hp.potential(density, edges, boundary=spelled(boundary), tolerance=1e-10)
    centres, widths = refined(edges, around(SPOT, 3), 2)
    index = tuple(np.searchsorted(e, c) - 1 for e, c in zip(edges.values(), centres.T, strict=True))
    result = solver(centres, widths, boundary, tolerance=1e-9).potential(density[index])
    is_root = widths[:, 0] > 0.9 * widths[:, 0].max()
    assert exact.worst_error(result[is_root], expected[index][is_root]) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", REFINED_2D)
def test_two_dimensions(name):
    centres, widths = REFINED_2D[name]()
    check(centres, widths, "ii", 20)
    density, chosen = lumpy(len(centres)), slice(None, None, 400)
    result = solver(centres, widths, "ii", missing_axis="infinite", tolerance=1e-10).potential(
        density
    )
    expected = exact.infinite_prisms(density, centres, widths, centres[chosen])
    assert exact.worst_error(result[chosen], expected) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("missing_axis", ["sheet", "infinite"])
@pytest.mark.parametrize("boundary", ["pp", "ip", "p"])
def test_periodic_in_fewer_dimensions_against_the_direct_sum(boundary, missing_axis):
    centres, widths = refined(even_edges((40, 27)[: len(boundary)]), around(SPOT, 4), 4)
    density, at = lumpy(len(centres)), by_name(centres[::15], "xy"[: len(boundary)])
    fast = solver(centres, widths, boundary, missing_axis=missing_axis, tolerance=1e-9)
    assert exact.worst_error(fast.potential(density)[::15], fast.potential(density, at)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("missing_axis", "reference"), [("infinite", exact.slabs), ("sheet", exact.strips)]
)
def test_one_dimension(missing_axis, reference):
    centres, widths = refined(even_edges((90,)), at_random(0.4), 6)
    density = lumpy(len(centres))
    result = solver(centres, widths, "i", missing_axis=missing_axis, tolerance=1e-10).potential(
        density
    )
    assert exact.worst_error(result, reference(density, centres, widths, centres)) < 1e-10


@pytest.mark.slow
def test_strongly_stretched_edges_in_any_order_and_storage():
    edges = stretched_edges((40, 9, 31), (1.25, 1.0, 0.8))
    density = np.asfortranarray(lumpy((40, 9, 31)), np.float32)
    result = hp.potential(density, dict(zip("zxy", edges.values(), strict=True)))
    centres, widths = cells_of(edges)
    chosen = sample(density, 30)
    assert (
        exact.worst_error(
            result.ravel()[chosen], exact.potential(density, centres, widths, centres[chosen])
        )
        < 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nested", "stretched and refined", "uniform", "two clumps"])
def test_gaps_are_empty_space(name):
    centres, widths = REFINED.get(name, lambda: cells_of(even_edges((20, 14, 16))))()
    kept = np.linalg.norm(centres - SPOT, axis=1) < 0.5
    kept &= np.linalg.norm(centres - SPOT - 0.05, axis=1) > 0.1
    centres, widths = centres[kept], widths[kept]
    if name == "two clumps":
        centres[centres[:, 0] > SPOT[0]] += widths[0] * [4000, 70, 0]
    check(centres, widths, "iii", 10, 1e-9)


@pytest.mark.slow
def test_periodic_with_gaps():
    centres, widths = refined(even_edges((7, 5, 6)), around(SPOT, 1.2), 2)
    check(centres[40:], widths[40:], "ppp", 2)


@pytest.mark.slow
@pytest.mark.parametrize("stored_as", ["float32", "doubles from float32 faces"])
@pytest.mark.parametrize("name", ["nested", "ratio 4", "stretched and refined"])
def test_single_precision_coordinates(name, stored_as):
    centres, widths = REFINED[name]()
    density = lumpy(len(centres))
    if stored_as == "float32":
        rounded = np.float32(centres), np.float32(widths)
    else:
        low, high = (np.float32(centres + s * widths / 2).astype(float) for s in (-1, 1))
        rounded = (low + high) / 2, high - low
    # A lattice is recovered almost exactly; stretched faces keep their rounding.
    limit = 1e-5 if "stretched" in name else 1e-6
    results = (
        solver(*cells, tolerance=1e-8).potential(density) for cells in (rounded, (centres, widths))
    )
    assert exact.worst_error(*results) < limit


@pytest.mark.slow
def test_cells_with_mixed_units_and_any_workers():
    centres, widths = REFINED["not along z"]()
    density = lumpy(len(centres))
    plain = solver(centres, widths, workers=1).potential(density)
    np.testing.assert_array_equal(plain, solver(centres, widths, workers=3).potential(density))
    dressed = hp.Solver.from_cells(
        by_name(centres * u.kpc, "xyz") | {"y": 1e3 * centres[:, 1] * u.pc},
        by_name((widths * u.kpc).to(u.cm), "xyz"),
    )
    expected = plain * astropy.constants.G * u.Msun / u.kpc
    assert u.allclose(dressed.potential(density * u.Msun / u.kpc**3), expected, rtol=1e-6)


@functools.cache
def small_mesh(name):
    edges = even_edges((6, 5, 4)) if name == "lattice" else stretched_edges((6, 5, 4))
    return refined(edges, around(SPOT, 1), 3)


def _append(cells, centre, width):
    return np.vstack([cells[0], centre]), np.vstack([cells[1], width])


def _change(cells, shift=0.0, factor=1.0):
    centres, widths = (rows.copy() for rows in cells)
    centres[17, 1] += shift * widths[17, 1]
    widths[17, 1] *= factor
    return centres, widths


@pytest.mark.parametrize("name", ["lattice", "stretched"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: _append(c, c[0][17], c[1][17]), "Cells overlap: cell 17 "),
        (lambda c: _append(c, c[0][17] + c[1][17] * 7 / 16, c[1][17] / 8), r"overlap.* cell \d+ "),
        (lambda c: _change(c, factor=0), "must be positive.*cell 17 "),
        (lambda c: _change(c, factor=-1), "must be positive.*cell 17 "),
        (lambda c: _change(c, factor=0.7), "no common hierarchy.*cell 17 "),
        (lambda c: _change(c, shift=0.3), "no common hierarchy.*cell 17 "),
        (lambda c: _change(c, shift=-0.3), "no common hierarchy.*cell 17 "),
        (lambda c: _change(c, factor=np.nan), "NaN.*index 17"),
        (lambda c: (c[0], c[1][1:]), r"has \d+ cells, but"),
        (lambda c: (c[0], 2 * c[1]), "overlap"),
    ],
)
def test_what_is_not_a_mesh_is_refused_with_a_cell(name, spoil, message):
    with pytest.raises(ValueError, match=message):
        solver(*spoil(small_mesh(name)))


def test_a_covered_cell_among_the_leaves_is_found():
    centres, widths = small_mesh("lattice")
    roots = [
        rows[np.abs(next(cells_of(even_edges((6, 5, 4)))) - SPOT).sum(axis=1).argmin()]
        for rows in cells_of(even_edges((6, 5, 4)))
    ]
    with pytest.raises(ValueError, match=f"Cells overlap: cell {len(centres)} "):
        solver(*_append((centres, widths), *roots))


@pytest.mark.parametrize(
    "x", [1e7 + np.array([0, 2000, 4001, 6000]), np.geomspace(1000.3, 1000.31, 3)]
)
def test_slight_stretching_far_from_the_origin_is_not_taken_for_rounding(x):
    edges = {"x": x, "y": np.ptp(x) * np.array([0, 0.25, 0.5]), "z": np.ptp(x) * np.array([0, 0.5])}
    centres, widths = cells_of(edges)
    density = lumpy(len(centres))
    expected = exact.potential(density, centres, widths, centres)
    assert (
        exact.worst_error(solver(centres, widths, tolerance=1e-9).potential(density), expected)
        < 1e-9
    )
    result = hp.potential(density.reshape(-1, 2, 1), edges, tolerance=1e-9)
    assert exact.worst_error(result.ravel(), expected) < 1e-9


def test_solver_can_be_sent_to_another_process():
    centres, widths = small_mesh("lattice")
    original, density = solver(centres, widths, "ipi"), lumpy(len(centres))
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(original)).potential(density), original.potential(density)
    )
