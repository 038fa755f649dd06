"""`Solver.tidal_tensor` and `Solver.energy`, against bodies whose fields are known."""

import itertools

import astropy.constants
import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

import yt_hyperpot as hp

import exact
from meshes import cells_of, even_edges, lumpy, spelled, stretched_edges
from streams import pair_energy

SHELL = {"r": np.linspace(0.5, 1, 5), "theta": np.linspace(0, np.pi, 4)}


@pytest.mark.parametrize("edges", [{"r": SHELL["r"]}, SHELL, SHELL | {"phi": [0, 2, 2 * np.pi]}])
def test_a_thick_shell(edges):
    density = np.ones([len(faces) - 1 for faces in edges.values()])
    solver, points = hp.Solver(edges, "spherical"), np.array([0.2, 0.7, 3])
    centres = np.reshape(SHELL["r"][1:] - 1 / 16, (-1,) + (1,) * (density.ndim - 1))
    for r, at in ((centres, None), (points, {"r": points, "theta": 0.9, "phi": 0.4})):
        found = solver.tidal_tensor(density, at)
        across = -4 * np.pi / 3 * (np.clip(r, 0.5, 1) ** 3 - 0.125) / r**3
        expected = {"r": -2 * across - 4 * np.pi * (np.abs(r - 0.75) < 0.25)}
        assert len(found) == 9
        for (first, second), values in found.items():
            known = expected.get(first, across) * (first == second)
            assert np.abs(values - known).max() < 1e-4 * 4 * np.pi


@given(st.sampled_from(["iii", "ppp", "pip", "ipi"]), st.booleans(), st.integers(0, 99))
def test_the_trace_obeys_poissons_equation(boundary, is_stretched, seed):
    edges = (stretched_edges if is_stretched else even_edges)((5, 3, 4))
    density = lumpy((5, 3, 4), seed)
    found = hp.Solver(edges, boundary=spelled(boundary), tolerance=1e-4).tidal_tensor(density)
    volumes = next(itertools.islice(cells_of(edges), 1, 2)).prod(axis=1)
    source = density - (boundary == "ppp") * np.average(density.ravel(), weights=volumes)
    assert exact.worst_error(sum(found[axis, axis] for axis in "xyz"), -4 * np.pi * source) < 1e-2


def test_units_axis_order_and_the_cache(tmp_path, solves):
    edges, density = even_edges((4, 3, 5), names="zxy"), lumpy((4, 3, 5))
    in_parsecs = {name: faces * u.pc for name, faces in edges.items()}
    found, again = (
        hp.Solver(in_parsecs, cache=tmp_path).tidal_tensor(density * u.Msun / u.pc**3) for _ in "12"
    )
    assert len(solves) == 1
    assert np.array_equal(found["y", "z"], again["z", "y"])
    centres, widths = cells_of(edges)
    expected = exact.tidal_tensor(density, centres, widths, centres)
    pairs = itertools.combinations_with_replacement("zxy", 2)
    unit = astropy.constants.G * u.Msun / u.pc**3
    values = [(found[pair] / unit).to_value(u.one).ravel() for pair in pairs]
    assert exact.worst_error(values, expected) < 1e-4


def wave_errors(count, dimensions):
    """The worst errors at centres and at points, for an oblique wave at order 4."""
    sizes = np.array([1.3, 0.7, 1.0])[:dimensions]
    edges = even_edges((count,) * dimensions)
    centres, widths = (rows[:, :dimensions] for rows in cells_of(edges))
    k = 2 * np.pi / sizes
    averages = np.cos(centres @ k + 0.3) * np.sinc(widths[0] / sizes).prod()
    solver = hp.Solver(edges, boundary="periodic", order=4, tolerance=1e-8)
    points = centres[::7] + widths[0] * np.random.default_rng(0).uniform(-0.3, 0.3, dimensions)
    kernel = 4 * np.pi / (k @ k) if dimensions == 3 else 2 * np.pi / np.linalg.norm(k)
    errors = []
    for places, at in ((centres, None), (points, dict(zip(edges, points.T, strict=True)))):
        found = solver.tidal_tensor(averages.reshape((count,) * dimensions), at)
        pairs = list(itertools.combinations_with_replacement(range(dimensions), 2))
        values = [found["xyz"[a], "xyz"[b]].ravel() for a, b in pairs]
        expected = [-kernel * k[a] * k[b] * np.cos(places @ k + 0.3) for a, b in pairs]
        errors.append(exact.worst_error(values, expected))
    return np.array(errors)


@pytest.mark.parametrize(("dimensions", "orders"), [(3, (4, 2)), (2, (2, 1))])
def test_order_4_takes_the_ripple_off(dimensions, orders):
    found = np.log2(wave_errors(12, dimensions) / wave_errors(24, dimensions))
    assert (found > np.subtract(orders, 0.3)).all()


def test_energy_of_lumpy_boxes_with_and_without_units():
    edges, density = stretched_edges((4, 3, 5)), lumpy((4, 3, 5))
    expected = pair_energy(density.ravel(), *cells_of(edges))
    assert hp.Solver(edges).energy(density) == pytest.approx(expected, rel=1e-6)
    solver = hp.Solver({name: faces * u.pc for name, faces in edges.items()})
    energy = solver.energy(density * u.Msun / u.pc**3) / (astropy.constants.G * u.Msun**2 / u.pc)
    assert energy.to_value(u.one) == pytest.approx(expected, rel=1e-6)


def test_energy_counts_whole_rings_and_the_share_of_a_half():
    radii, sphere = np.linspace(0, 1, 17), -3 / 5 * (4 * np.pi / 3) ** 2
    assert hp.Solver({"r": radii}, "spherical").energy(np.ones(16)) == pytest.approx(sphere)
    half = hp.Solver({"r": radii, "theta": [0, 1, np.pi / 2]}, "spherical", mirror="equator")
    assert half.energy(np.ones((16, 2))) == pytest.approx(sphere / 2, rel=1e-3)


def test_energy_of_a_sheet_and_of_prisms_has_their_units():
    edges = {"x": [0, 2] * u.m, "y": [0, 2] * u.m}
    # The mean of 1/d between two points of a unit square.
    mean = 4 * np.log(1 + np.sqrt(2)) + 4 / 3 * (1 - np.sqrt(2))
    energy = hp.Solver(edges).energy([[3.0]] * u.kg / u.m**2) / astropy.constants.G
    assert energy.to_value(u.kg**2 / u.m) == pytest.approx(-(12**2) * mean / 4, rel=1e-6)
    # The mean of ln d between them.
    mean = (4 * np.pi + 4 * np.log(2) - 25) / 12 + np.log(2)
    energy = hp.Solver(edges, missing_axis="infinite").energy([[3.0]] * u.kg / u.m**3)
    assert (energy / astropy.constants.G).to_value("kg2/m2") == pytest.approx(144 * mean, rel=1e-4)


def test_energy_at_order_4_is_that_of_the_smooth_density():
    edges = {axis: np.linspace(-1, 1, 25) for axis in "xyz"}
    line = np.diff(erf(edges["x"] / (0.2 * np.sqrt(2)))) / 2 * 12
    density, expected = np.einsum("i,j,k", line, line, line), -1 / (0.4 * np.sqrt(np.pi))
    errors = [abs(hp.Solver(edges, order=n).energy(density) / expected - 1) for n in (2, 4)]
    assert errors[1] < errors[0] / 10
