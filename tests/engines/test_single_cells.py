"""The exact potential of single cells, and the direct sum at arbitrary points."""

import astropy.constants
import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import yt_hyperpot as hp

import exact
from meshes import cells_of, even_edges, lumpy, periods_of, spelled
from outputs import REFERENCE_BODIES


def body_at(geometry, edges, at, tolerance=1e-9):
    shape = [len(values) - 1 for values in edges.values()]
    return hp.potential(
        np.ones(shape),
        edges,
        geometry,
        at=at,
        tolerance=tolerance,
        mirror=False,
        boundary="isolated",
    )


@pytest.mark.parametrize("cuts", [[0, 1], [0, 0.5, 1], [0, 1e-7, 0.13, 0.4, 0.45, 0.8, 0.999, 1]])
@pytest.mark.parametrize("name", REFERENCE_BODIES)
def test_reference_values_from_one_cell_and_from_many(name, cuts):
    body = REFERENCE_BODIES[name]
    edges = {
        axis: low + (high - low) * np.array(cuts)
        for axis, (low, high) in body["bounds"].items()
        if high > low
    }
    points = list(body["points"].values())
    at = {axis: [point["position"][axis] for point in points] for axis in points[0]["position"]}
    expected = [point["potential"] for point in points]
    np.testing.assert_allclose(body_at(body["geometry"], edges, at), expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["box", "unit_cube", "rectangular_sheet"])
def test_reference_centres_through_the_fft(name):
    body = REFERENCE_BODIES[name]
    bounds = {axis: ends for axis, ends in body["bounds"].items() if ends[1] > ends[0]}
    shape = (31, 17, 9)[: len(bounds)]
    edges = {axis: np.linspace(*bounds[axis], n + 1) for axis, n in zip(bounds, shape, strict=True)}
    result = hp.potential(np.ones(shape), edges, tolerance=1e-10)
    centre = result[tuple(n // 2 for n in shape)]
    assert centre == pytest.approx(body["points"]["centre"]["potential"], rel=1e-10)


def test_whole_spheres_and_shells_in_every_dimension():
    r = np.array([0, 0.2, 0.5, 0.7, 1.0, 1.001, 30])
    inner = np.clip(r, 0.5, 1)
    expected = -2 * np.pi * (1 - inner**2) - 4 * np.pi / 3 * (inner**3 - 0.125) / np.maximum(r, 0.5)
    edges = {"r": [0.5, 1], "theta": [0, np.pi], "phi": [-1, 2 * np.pi - 1]}
    for count in (1, 2, 3):
        own = dict(list(edges.items())[:count])
        for theta in (0, 1.0, np.pi):
            result = body_at("spherical", own, {"r": r, "theta": theta, "phi": -1.0})
            np.testing.assert_allclose(result, expected, rtol=1e-9)
        centre = body_at("spherical", own | {"r": [0, 1]}, {"r": 0, "theta": 0, "phi": 0})
        assert centre == pytest.approx(-2 * np.pi, rel=1e-9)


def test_tiny_curved_cell_is_a_box():
    size = 2.0**-36
    places = np.array([[0.5, 0.5, 0.5], [0, 0, 0], [1, 0.25, 0.75], [2, -1, 3]])
    expected = -exact.box_integrals(size * (0.5 - places), np.full((4, 3), size))
    for geometry, corner in [
        ("cylindrical", {"r": 1.0, "z": 0.5, "theta": 2.0}),
        ("spherical", {"r": 1.0, "theta": np.pi / 2, "phi": 2.0}),
    ]:
        edges = {name: [start, start + size] for name, start in corner.items()}
        at = {name: corner[name] + size * row for name, row in zip(corner, places.T, strict=True)}
        np.testing.assert_allclose(body_at(geometry, edges, at), expected, rtol=1e-9)


def test_thin_solid_is_a_sheet():
    thickness, at = 1e-12, {"r": [0.7, 1.5, 0, 2], "z": [0, 0, 0, 0.1], "theta": 1.0}
    for sheet in ({"r": [0.5, 1.5], "theta": [0, 5]}, {"r": [0, 1.5]}):
        solid = body_at("cylindrical", sheet | {"z": [0, thickness]}, at)
        np.testing.assert_allclose(solid / thickness, body_at("cylindrical", sheet, at), rtol=1e-9)


SHAPES = [
    ("cartesian", "x y z"),
    ("cartesian", "x y"),
    ("cylindrical", "r z theta"),
    ("cylindrical", "r z"),
    ("cylindrical", "r theta"),
    ("cylindrical", "r"),
    ("spherical", "r theta phi"),
    ("spherical", "r theta"),
]
starts = st.sampled_from([0, 1e-4, 0.3, 1.0])
sizes = st.sampled_from([2.0**-20, 1e-3, 0.05, 0.6, 2.0])
fractions = st.sampled_from([0, 0.5, 1, 0.31, 1.001, 1.5, 1.05])


@pytest.mark.slow
@pytest.mark.parametrize(("geometry", "names"), SHAPES)
@given(
    st.tuples(starts, starts, starts),
    st.tuples(sizes, sizes, sizes),
    st.tuples(fractions, fractions, fractions),
    st.sampled_from([1e-3, 1e-6, 1e-9]),
)
def test_splitting_a_cell_of_any_shape_changes_nothing(
    geometry, names, start, size, place, tolerance
):
    """Thin, needle-like, axis-touching and more-than-half-circle cells among them."""
    whole, split, at = {}, {}, {}
    for name, low, width, fraction in zip(names.split(), start, size, place, strict=False):
        width *= 2.9 if name == ("phi" if geometry == "spherical" else "theta") else 1
        whole[name], split[name] = (low + width * np.array(c) for c in ([0, 1], [0, 0.2, 0.73, 1]))
        at[name] = min(low + width * fraction, 3.1 if geometry == "spherical" else np.inf)
    expected = body_at(geometry, split, at, 1e-10)
    assert body_at(geometry, whole, at, tolerance) == pytest.approx(expected, rel=tolerance, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["iii", "ppp", "pip", "ipi", "ii", "pp", "ip"])
def test_points_anywhere_with_any_boundary(boundary):
    shape = (5, 4, 3)[: len(boundary)]
    density, edges = lumpy(shape), even_edges(shape)
    edges["y"] = np.array([2.1, 2.2, 2.45, 2.5, 2.8])
    points = np.array([[-0.4, 2.1, 0.3], [0.1, 2.45, 0.0], [0.33, 2.6, 0.9], [2.0, 1.5, -0.7]])
    centres, widths = cells_of(edges)
    result = hp.potential(
        density,
        edges,
        at=dict(zip("xyz", points.T, strict=True)),
        boundary=spelled(boundary),
        tolerance=1e-10,
    )
    periods = periods_of(boundary, centres, widths)
    assert (
        exact.worst_error(result, exact.potential(density, centres, widths, points, periods))
        < 1e-10
    )


def test_points_beside_infinite_prisms():
    density, edges = lumpy((5, 4)), even_edges((5, 4))
    points = np.array([[-0.4, 2.1], [0.2, 2.3], [40, -7]])
    at = {"x": points[:, 0], "y": points[:, 1], "z": 3.0}
    result = hp.potential(density, edges, at=at, missing_axis="infinite", tolerance=1e-10)
    assert (
        exact.worst_error(result, exact.infinite_prisms(density, *cells_of(edges), points)) < 1e-10
    )


def test_many_cells_and_points_agree_with_the_fft_for_any_workers():
    density, edges = lumpy((30, 25, 27)) - 3, even_edges((30, 25, 27))
    x, y, z = ((e[1:] + e[:-1]) / 2 for e in edges.values())
    at = {"x": x[:, None], "y": y[7], "z": z}
    one, three = (hp.potential(density, edges, at=at, workers=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert exact.worst_error(one, hp.Solver(edges, tolerance=1e-10).potential(density)[:, 7]) < 1e-6


def test_points_and_angles_with_units():
    edges = {"r": [1, 2] * u.pc, "theta": [0, 90] * u.deg}
    at = {"r": 1500 * u.mpc, "theta": 0.5, "z": 1 * u.lyr}
    result = hp.potential([[3]] * u.Msun / u.pc**2, edges, "polar", at, boundary="isolated")
    plain = body_at(
        "polar",
        {"r": [1, 2], "theta": [0, np.pi / 2]},
        {"r": 1.5, "theta": 0.5, "z": u.lyr.to(u.pc)},
    )
    assert u.allclose(result, 3 * plain * astropy.constants.G * u.Msun / u.pc, rtol=1e-6)
    assert body_at("polar", {"r": [1, 2]}, {"r": []}).shape == (0,)


def test_single_precision_angles_are_pi_and_two_pi():
    edges = {"r": [1, 2], "theta": np.linspace(0, np.pi, 4), "phi": np.linspace(0, 2 * np.pi, 6)}
    rounded = {name: np.float32(values) for name, values in edges.items()}
    result = body_at("spherical", rounded, {"r": 0.5, "theta": np.float32(np.pi), "phi": 0})
    assert result == pytest.approx(-6 * np.pi, rel=1e-9)


@pytest.mark.parametrize(
    ("geometry", "edges", "options", "message"),
    [
        ("cylindrical", {"r": [-0.1, 1]}, {}, "negative radius"),
        ("cylindrical", {"r": [0, 1], "theta": [0, 6.3]}, {}, "at most 2π"),
        ("cylindrical", {"z": [0, 1], "theta": [0, 1]}, {}, "needs the axis 'r'"),
        ("cylindrical", {"r": [0, 1]}, {"missing_axis": "infinite"}, "not supported"),
        ("cylindrical", {"r": [0, 1]}, {"boundary": "periodic"}, "cannot be periodic along r"),
        ("spherical", {"r": [0, 1], "theta": [0, 3.15]}, {}, r"\[0, π\]"),
        ("spherical", {"r": [0, 1], "theta": [-0.1, 1]}, {}, r"\[0, π\]"),
        ("spherical", {"r": [0, 1], "phi": [0, 1]}, {}, "needs theta"),
        ("spherical", {"r": [0, 1]}, {"at": {"r": -1}}, "negative radius"),
        ("spherical", {"r": [0, 1], "theta": [0, 1]}, {"at": {"r": 1}}, "at lacks 'theta'"),
        (
            "cartesian",
            {"x": [0, 1], "y": [0, 1]},
            {"at": {"x": [1, 2], "y": [1, 2, 3]}},
            "broadcast",
        ),
        ("cartesian", {"x": [0, 1], "y": [0, 1]}, {"at": {"x": np.nan, "y": 1}}, "NaN"),
    ],
)
def test_bad_coordinates(geometry, edges, options, message):
    with pytest.raises(ValueError, match=message):
        hp.potential(np.ones((1,) * len(edges)), edges, geometry, **options)
