"""Shearing boxes and mirrors on uniform meshes, against closed forms and against plain meshes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.cartesian.uniform import UniformEngine
from yt_hyperpot.engines.numerics import convolution
from yt_hyperpot.engines.plans import Plan

import exact
import sheared_sums
from below_solver import ONE_THREAD, on_cells
from meshes import cells_of, even_edges, lumpy, periods_of, spelled

QUANTITIES = [POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR]
TOLERANCES = st.sampled_from([1e-2, 1e-5, 1e-8])
SIDES = st.tuples(*[st.sampled_from([0.2, 0.7, 1, 3])] * 3)


def density_of(shape, kind):
    """Lumps, or a pattern that alternates along the axes whose bits are set in `kind`."""
    if not kind:
        return lumpy(shape)
    steps = sum(index * (kind >> axis & 1) for axis, index in enumerate(np.indices(shape)))
    return (-1.0) ** steps + 1e-3 * lumpy(shape)


def shear_of(edges, cells):
    """The strain that displaces the nearest image by so many cells along y."""
    return cells * np.diff(edges["y"])[0] / np.ptp(edges["x"])


def by_rolled_copies(density, edges, shear, cuts, quantity, **options):
    copies, longer = sheared_sums.rolled_array(density, edges, shear, cuts)
    values = on_cells(hp.Solver(longer, tolerance=1e-10, **options), copies, quantity)
    own = np.moveaxis(values, (-density.ndim, 1 - density.ndim), (0, 1))[: len(density)]
    pieces = own.reshape(len(own), -1, cuts, *own.shape[2:])
    whole = pieces.mean(axis=2) if quantity == MEAN_POTENTIAL else pieces[:, :, cuts // 2]
    return np.moveaxis(whole, (0, 1), (-density.ndim, 1 - density.ndim))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "boundary"),
    [((5, 6, 3), "ppp"), ((4, 7, 3), "ppi"), ((45, 4), "pp"), ((1, 4, 2), "ppp")],
)
def test_any_shear_matches_the_sum_over_images(shape, boundary):
    density, edges, shear = lumpy(shape), even_edges(shape, (shape[0] / 8, 0.7, 1)), 0.1 * np.e
    (centres, widths), chosen = cells_of(edges), [1, density.size - 2]
    periods = periods_of(boundary, centres, widths)
    expected = sheared_sums.field(density, centres, widths, centres[chosen], periods, shear)
    solver = hp.Solver(edges, boundary=spelled(boundary), shear=shear, tolerance=1e-10)
    for quantity, rows in zip((POTENTIAL, ACCELERATION, TIDAL_TENSOR), expected, strict=True):
        found = on_cells(solver, density, quantity).reshape(-1, density.size)[:, chosen]
        assert exact.worst_error(found, np.atleast_2d(rows)[: len(found)]) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["ppp", "ppi"])
def test_the_two_references_agree(boundary):
    density, (centres, widths) = lumpy((2, 2, 2)), cells_of(even_edges((2, 2, 2), (0.4, 0.7, 1)))
    periods, point = periods_of(boundary, centres, widths), centres[:1] + 0.03
    shear = periods[1] / periods[0] / 3
    *copies, longer = sheared_sums.rolled_copies(density, centres, widths, periods, shear)
    found = sheared_sums.field(density, centres, widths, point, periods, shear).potential
    assert exact.worst_error(found, exact.potential(*copies, point, longer)) < 1e-10


@pytest.mark.parametrize("quantity", QUANTITIES, ids=lambda quantity: quantity.name)
@pytest.mark.parametrize(
    ("shape", "boundary", "options"),
    [
        ((48, 4, 3), "ppp", {}),
        ((35, 4, 17), "ppi", {}),
        ((6, 4, 3), "ppi", {"mirror": "z"}),
        ((51, 28), "pp", {}),
        ((40, 8), "pp", {"missing_axis": "infinite"}),
    ],
)
def test_a_shift_by_a_fraction_of_a_cell_matches_rolled_copies(
    shape, boundary, options, quantity, monkeypatch
):
    monkeypatch.setattr(convolution, "VALUES_PER_TASK", 1000)
    density, edges = (
        lumpy(shape),
        even_edges(shape, np.multiply(shape, [0.1, 0.08, 0.15][: len(shape)])),
    )
    shear, options = shear_of(edges, shape[1] / 3), options | {"boundary": spelled(boundary)}
    found = on_cells(hp.Solver(edges, shear=shear, tolerance=1e-9, **options), density, quantity)
    expected = by_rolled_copies(density, edges, shear, 3, quantity, **options)
    assert exact.worst_error(found, expected) < 1e-9


def test_a_shearing_wave_matches_its_closed_form():
    """Cells that sample cos(k·x) hold each alias of k, with the sinc of their shape.

    The shift is a whole number of cells, so that every alias fits the sheared box.
    """
    shape = 24, 16
    edges = even_edges(shape)
    (centres, widths), shear = cells_of(edges), shear_of(edges, 5)
    k_y = 2 * np.pi * 2 / np.ptp(edges["y"])
    k = np.array([2 * np.pi * -3 / np.ptp(edges["x"]) + shear * k_y, k_y])
    wave, (dx, dy) = np.cos(centres[:, :2] @ k + 0.4).reshape(shape), widths[0, :2]
    # The aliases along x have a closed sum, and those along y then fall as 1/j³, in turn of sign.
    q = k_y + 2 * np.pi / dy * np.arange(-2000, 2001)
    fall, cosine = np.exp(-np.abs(q) * dx / 2), np.cos(k[0] * dx)
    across = 1 - fall * (1 + fall**2) * (1 - cosine) / (1 - 2 * fall**2 * cosine + fall**4)
    response = -4 * np.pi * np.sum(np.sinc(q * dy / (2 * np.pi)) * across / q**2)
    assert response == pytest.approx(-4 * np.pi / (k @ k), rel=0.05)
    psi = hp.potential(
        3 + wave, edges, boundary="periodic", missing_axis="infinite", shear=shear, tolerance=1e-10
    )
    assert exact.worst_error(psi, response * wave) < 1e-10


@pytest.mark.slow
@settings(max_examples=25)
@given(
    shape=st.tuples(st.integers(1, 60), st.integers(1, 14), st.sampled_from([1, 2, 7, 16])),
    sides=SIDES,
    z=st.sampled_from(["periodic", "isolated", "mirror", "sheet", "infinite"]),
    thirds=st.sampled_from([1, 2, -4]),
    kind=st.integers(0, 7),
    quantity=st.sampled_from(QUANTITIES),
    tolerance=TOLERANCES,
)
def test_a_shearing_box_meets_the_tolerance(shape, sides, z, thirds, kind, quantity, tolerance):
    if z in ("sheet", "infinite"):
        shape, options = shape[:2], {"boundary": "periodic", "missing_axis": z}
    else:
        options = {"boundary": spelled("ppp" if z == "periodic" else "ppi")}
        options["mirror"] = z == "mirror" and "z"
    density, edges = (
        density_of(shape, kind),
        even_edges(shape, np.multiply(shape, sides[: len(shape)])),
    )
    shear = shear_of(edges, thirds * shape[1] / 3)
    solver = hp.Solver(edges, shear=shear, tolerance=tolerance, **options)
    expected = by_rolled_copies(density, edges, shear, 3, quantity, **options)
    errors = on_cells(solver, density, quantity) - expected
    rounding = 1e-13 * np.abs(density).max()
    allowed = quantity.tolerance_factor * tolerance * np.abs(expected).max()
    assert np.abs(errors).max() <= allowed + rounding


def test_the_order_of_a_shearing_boxs_axes_does_not_matter():
    density, edges = lumpy((30, 6, 5)), even_edges((30, 6, 5), (4, 0.7, 1))
    options = {"boundary": {"x": "periodic", "y": "periodic", "z": "isolated"}, "shear": 0.06}
    turned = hp.potential(density.T, {name: edges[name] for name in "zyx"}, **options)
    assert exact.worst_error(turned.T, hp.potential(density, edges, **options)) < 1e-13


def test_a_shearing_box_does_not_depend_on_workers(monkeypatch):
    monkeypatch.setattr(convolution, "VALUES_PER_TASK", 2000)
    density, edges = lumpy((40, 14, 20)), even_edges((40, 14, 20))
    options = {"boundary": "periodic", "shear": 0.1}
    np.testing.assert_array_equal(
        *(hp.potential(density, edges, workers=n, **options) for n in (1, 3))
    )


def unfolded(density, edges, sides):
    """The whole body, its edges, and where the original lies in it."""
    edges, own = dict(edges), [slice(None)] * density.ndim
    for name, side in sides.items():
        axis, faces = list(edges).index(name), edges[name]
        count = len(faces) - 1
        halves = [np.flip(density, axis), density]
        density = np.concatenate(halves[::-1] if side else halves, axis)
        edges[name] = faces[-side] + np.ptp(faces) * np.linspace(-1, 1, 2 * count + 1)
        own[axis] = slice(count) if side else slice(count, None)
    return density, edges, (..., *own)


def folded_solve(density, edges, sides, quantity, **options):
    planes = {name: edges[name][-side] for name, side in sides.items()}
    plan = Plan(hp.Solver(edges, **options).problem.with_mirrors(planes), ONE_THREAD, quantity)
    assert plan.engine_class is UniformEngine
    assert plan.adapted.problem.mesh.shape == density.shape
    return plan.set_up()(density, quantity)


@pytest.mark.parametrize("sides", [(0, 0, 0), (1, 0, 1)])
def test_an_octant_equals_the_whole_body(sides):
    density, edges = lumpy((5, 4, 7)), even_edges((5, 4, 7))
    sides = dict(zip("xyz", sides, strict=True))
    whole, whole_edges, _ = unfolded(density, edges, sides)
    body, points = (whole.ravel(), *cells_of(whole_edges)), next(cells_of(edges))[::47]
    for quantity, reference in [
        (POTENTIAL, exact.potential),
        (ACCELERATION, exact.acceleration),
        (TIDAL_TENSOR, exact.tidal_tensor),
    ]:
        found = folded_solve(density, edges, sides, quantity, tolerance=1e-10)
        found = found.reshape(*found.shape[:-3], -1)[..., ::47]
        assert exact.worst_error(found, reference(*body, points)) < 1e-10


@settings(max_examples=40)
@given(
    axes=st.lists(
        st.tuples(st.sampled_from([1, 2, 3, 7, 16, 21]), st.sampled_from([0, 1, "p", "i"])),
        min_size=1,
        max_size=3,
    ),
    missing_axis=st.sampled_from(["sheet", "infinite"]),
    quantity=st.sampled_from(QUANTITIES),
)
def test_mirrors_give_what_the_unfolded_mesh_does(axes, missing_axis, quantity):
    shape, kinds = zip(*axes, strict=True)
    density, edges = lumpy(shape), even_edges(shape)
    sides = {name: kind for name, kind in zip("xyz", kinds, strict=False) if kind in (0, 1)}
    options = {
        "boundary": spelled("p" if kind == "p" else "i" for kind in kinds),
        "missing_axis": missing_axis if len(shape) < 3 else None,
    }
    whole, whole_edges, own = unfolded(density, edges, sides)
    expected = on_cells(hp.Solver(whole_edges, **options), whole, quantity)[own]
    errors = folded_solve(density, edges, sides, quantity, **options) - expected
    assert np.abs(errors).max() <= 1e-11 * max(np.abs(expected).max(), density.max())


@pytest.mark.parametrize("heights", [np.linspace(0, 1, 5), np.geomspace(1, 2, 5) - 1])
@pytest.mark.parametrize(
    "options", [{"boundary": spelled("iip")}, {"boundary": "periodic", "shear": 0.3, "order": 4}]
)
def test_an_equator_on_a_periodic_axis_doubles_the_period(heights, options):
    density, edges = lumpy((3, 2, 4)), even_edges((3, 2)) | {"z": heights}
    doubled = edges | {"z": np.append(-heights[:0:-1], heights)}
    whole = hp.potential(np.concatenate([density[..., ::-1], density], 2), doubled, **options)
    half = hp.potential(density, edges, mirror="equator", **options)
    np.testing.assert_allclose(half, whole[..., 4:], rtol=0, atol=2e-6 * np.abs(whole).max())
