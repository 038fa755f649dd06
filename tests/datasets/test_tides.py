"""The tidal fields of datasets, and the values at points that keep their preparation."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.legendre import leggauss

import yt_hyperpot as hp
from yt_hyperpot.datasets.fields.eigenvalues import eigenvalues
from yt_hyperpot.engines.cartesian.points.short_series import ShortSeries
from yt_hyperpot.mesh.geometry import as_matrices
from yt_hyperpot.pipeline import CellSource
from yt_hyperpot.runtime.memory import NotEnoughMemoryError

import exact
from logs import warnings_logged
from meshes import lumpy, sample
from outputs import DENSITY
from streams import cells_in, from_fields, g_cgs, with_particles


def tensor_of(data, kind="gas"):
    pairs = itertools.combinations_with_replacement(data.ds.coordinates.axis_order, 2)
    return np.array(
        [data[kind, f"self_gravity_tidal_tensor_{a}{b}"].to_value("1/s**2") for a, b in pairs]
    )


@pytest.mark.slow
def test_a_real_octree_against_the_closed_form(load):
    ds = load("ramses_isolated_gas_dm")
    gravity, data = hp.add_gravity_fields(ds), ds.all_data()
    density, centres, widths = cells_in(data)
    found, chosen = tensor_of(data) / g_cgs(gravity), sample(density, 2)
    points = np.vstack([centres[chosen], centres[chosen[1]] + 0.3 * widths[chosen[1]]])
    expected, bound = exact.tidal_tensor(density, centres, widths, points), 1e-4 * abs(found).max()
    assert np.abs(found[:, chosen] - expected[:, :-1]).max() < bound
    assert np.abs(found[[0, 3, 5]].sum(axis=0) + 4 * np.pi * density).max() < bound
    at_points = gravity.tidal_tensor_at(ds.arr(points, "cm")).to_value("1/s**2") / g_cgs(gravity)
    assert np.abs(at_points - as_matrices(expected)).max() < bound


@pytest.mark.slow
def test_real_rings_against_the_closed_form_on_their_axis():
    ds = hp.load_sample("castro_rz_amr")
    gravity, data = hp.add_gravity_fields(ds), ds.all_data()
    r, z, dr, dz = (data["index", name].d for name in ("r", "z", "dr", "dz"))
    density, found = data[DENSITY].d, tensor_of(data) / g_cgs(gravity)
    bound = 1e-4 * np.abs(found).max()
    assert np.abs(found[[0, 3, 5]].sum(axis=0) + 4 * np.pi * density).max() < bound
    assert not found[[2, 4]].any()
    # On the axis, an annulus at the height h above a point pulls it with 2πΣ [−h / hypot(R, h)].
    heights = z[density.argmax()] + dz.min() * np.array([0.2, -30.3, 2000.1])
    expected = 0
    for outward, upward in itertools.product((-1, 1), repeat=2):
        h = z + upward * dz / 2 - heights[:, None]
        expected += outward * upward * 2 * np.pi * (h / np.hypot(r + outward * dr / 2, h)) @ density
    on_axis = gravity.tidal_tensor_at({"r": 0, "z": heights}).d / g_cgs(gravity)
    assert np.abs(on_axis[:, 1, 1] - expected).max() < bound
    assert np.abs(on_axis[:, 0, 0] - on_axis[:, 2, 2]).max() < bound


def test_components_follow_the_datasets_own_order_of_axes():
    box, density = ((1, 2), (0.2, 1.1), (-0.3, 0.4)), lumpy((3, 4, 2))
    ds = from_fields({"density": density}, box, geometry="polar")
    gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated", precompute="tidal_tensor")
    nodes, weights = leggauss(8)
    (r, theta, z), (dr, dtheta, dz) = zip(
        *(
            (
                (low + (high - low) / n * (np.arange(n)[:, None] + (1 + nodes) / 2)).ravel(),
                np.tile(weights * (high - low) / n / 2, n),
            )
            for (low, high), n in zip(box, density.shape, strict=True)
        ),
        strict=True,
    )
    masses = np.kron(density, np.ones((8, 8, 8))) * np.einsum("i,j,k", r * dr, dtheta, dz)
    r, theta, z = np.meshgrid(r, theta - 1.6, z, indexing="ij")
    offsets = np.array([r * np.cos(theta) - 1.2, r * np.sin(theta), z - 0.7]).reshape(3, -1)
    squares = (offsets**2).sum(axis=0)
    pulls = masses.ravel() / squares**1.5
    expected = 3 * (offsets * pulls / squares) @ offsets.T - pulls.sum() * np.eye(3)
    assert exact.worst_error(gravity.tidal_tensor_at([1.2, 1.6, 0.7]).d, expected) < 1e-4

    data = ds.all_data()
    at_centres = gravity.tidal_tensor_at(data.fcoords.d).d
    assert exact.worst_error(as_matrices(tensor_of(data)), at_centres) < 2e-4
    ranked = [data["gas", f"self_gravity_tidal_eigenvalue_{n}"].d for n in (1, 2, 3)]
    assert exact.worst_error(ranked, np.linalg.eigvalsh(at_centres).T[::-1]) < 2e-4


def test_surroundings_that_meet_across_the_fluids_periodic_face_are_named():
    ds = from_fields({"density": lumpy((5, 4, 3))}, periodic=True)
    rest = ds.all_data() - ds.r[0.12:0.38, :, :]
    gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated", source=rest)
    with warnings_logged() as messages:
        gravity.tidal_tensor_at([0.2, 2.3, 0.5])
    assert "meets itself across the periodic face of x" in messages[0]


def test_particles_feel_the_tides_at_their_places():
    density, places = lumpy((5, 4, 3)), np.array([[0.1, 2.3, 0.5], [0.7, 2.7, 1.2]])
    ds = with_particles(density, places, [1, 2])
    hp.add_gravity_fields(ds, G=1, boundary="isolated")
    data = ds.all_data()
    expected = exact.tidal_tensor(*cells_in(data), places)
    assert exact.worst_error(tensor_of(data, "io"), expected) < 1e-4
    least = np.linalg.eigvalsh(as_matrices(expected))[:, 0]
    assert exact.worst_error(data["io", "self_gravity_tidal_eigenvalue_3"].d, least) < 1e-4


@given(st.integers(0, 999), st.sampled_from([0, 1e-12, 1e-6, 1e-2, 1]), st.integers(-200, 200))
def test_eigenvalues_keep_their_digits_when_two_nearly_agree(seed, gap, exponent):
    random = np.random.default_rng(seed)
    turns = np.linalg.qr(random.normal(size=(8, 3, 3)))[0]
    wanted = random.normal(size=(8, 3))
    wanted[:, 1] = wanted[:, 0] + gap
    wanted[0], wanted[1] = 0, 1
    matrices = np.einsum("nij,nj,nkj->ikn", turns, wanted * 10.0**exponent, turns)
    found = eigenvalues(matrices[np.triu_indices(3)]) / 10.0**exponent
    np.testing.assert_allclose(found, np.sort(wanted).T[::-1], rtol=0, atol=1e-12)


def test_points_are_prepared_for_once_and_again_for_a_new_density(monkeypatch):
    calls, original = [], CellSource.prepared
    monkeypatch.setattr(CellSource, "prepared", lambda self: calls.append(1) or original(self))
    ds = from_fields({"density": lumpy((5, 4, 3))})

    def define(factor):
        def scaled(field, data):
            return factor * data[DENSITY]

        ds.add_field(("gas", "rho"), scaled, "cell", units="g/cm**3", force_override=True)

    define(1)
    gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated", density="rho")
    point = [0.1, 2.3, 0.5]
    first = gravity.potential_at(point)
    assert gravity.evaluator().potential(point) == pytest.approx(float(first), rel=1e-14)
    gravity.acceleration_at([5, 5, 5])
    gravity.tidal_tensor_at(point)
    assert len(calls) == 1
    define(2)
    assert float(gravity.potential_at(point) / first) == pytest.approx(2)
    assert len(calls) == 2


@pytest.mark.parametrize("boundary", ["isolated", "periodic"])
@pytest.mark.parametrize("is_empty", [False, True])
def test_no_mass_can_be_prepared_and_has_no_field(boundary, is_empty):
    ds = from_fields({"density": lumpy((5, 4, 3)) * is_empty})
    source = ds.all_data().cut_region('obj["gas", "density"] < 0') if is_empty else None
    gravity, point = hp.add_gravity_fields(ds, boundary=boundary, source=source), [0.1, 2.3, 0.5]
    field = gravity.evaluator()
    found = field.potential(point), field.acceleration(point), field.tidal_tensor(point)
    assert not any(map(np.any, (*found, gravity.tidal_tensor_at(point))))


def test_one_point_leaves_the_small_boxes_to_the_evaluator(monkeypatch):
    levels, original = [], ShortSeries.sum_in
    monkeypatch.setattr(ShortSeries, "sum_in", lambda *own: levels.append(1) or original(*own))
    ds, point = from_fields({"density": lumpy((40, 36, 32))}), [0.1, 2.3, 0.5]
    gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated", tolerance=1e-2)
    first, few = gravity.potential_at(point), len(levels)
    field = gravity.evaluator()
    made = len(levels)
    assert field.potential(point) == pytest.approx(float(first), rel=1e-2)
    assert gravity.potential_at(point) == first
    assert 0 < few < made == len(levels)


def test_points_are_still_served_if_the_preparation_does_not_fit(monkeypatch):
    def refuse(self):
        raise NotEnoughMemoryError

    monkeypatch.setattr(CellSource, "prepared", refuse)
    ds, points = from_fields({"density": lumpy((5, 4, 3))}), np.array([[0.1, 2.3, 0.5]])
    gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated")
    expected = exact.isolated(*cells_in(ds.all_data()), points)
    assert exact.worst_error(gravity.potential_at(points).d, expected) < 1e-6
    with pytest.raises(NotEnoughMemoryError):
        gravity.evaluator()
