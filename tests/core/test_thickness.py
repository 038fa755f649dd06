"""The options `thickness` and `profile` on arrays."""

import math
import pickle

import astropy.units as u
import numpy as np
import pytest
import unyt

import yt_hyperpot as hp
from yt_hyperpot.cache import problem_key
from yt_hyperpot.core.flag_values import length_or_aspect_ratio

from meshes import even_edges, lumpy

DISC = {"r": np.geomspace(1, 2, 4), "theta": np.linspace(0, 2 * np.pi, 5)}
DENSITY = lumpy((3, 4))


def psi(thickness, **options):
    return hp.potential(DENSITY, DISC, "polar", thickness=thickness, workers=1, **options)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"thickness": -0.1}, ValueError, "thickness is negative"),
        ({"thickness": math.nan}, ValueError, "thickness is NaN"),
        ({"thickness": [0.1, 0.2]}, TypeError, "a length, or a function"),
        ({"thickness": "thick"}, TypeError, "a length, or a function"),
        ({"thickness": True}, TypeError, "a length, or a function"),
        ({"thickness": 0.1 * u.cm}, ValueError, "thickness has units, but the mesh"),
        ({"thickness": (0.1, "cm")}, ValueError, "thickness has units, but the mesh"),
        ({"thickness": lambda r: 1.5 - r}, ValueError, r"negative at the radius r = 1\.79"),
        ({"thickness": lambda r: np.sqrt(r - 1.3)}, ValueError, r"NaN at the radius r = 1\.1"),
        ({"thickness": lambda r: r[:2]}, ValueError, "one length for each radius"),
        ({"thickness": 0.1, "method": "hyperpotential"}, ValueError, "not with a thickness"),
        ({"thickness": 0.1, "profile": "sech2"}, ValueError, "profile must be 'gaussian' or"),
        ({"profile": "softened"}, ValueError, "no thickness was given"),
    ],
)
def test_a_bad_option_is_named(options, error, words):
    with pytest.raises(error, match=words):
        hp.Solver(DISC, "polar", **options)


@pytest.mark.parametrize(
    ("edges", "options", "words"),
    [
        (even_edges((2, 2, 2)), {}, "is solid"),
        ({"r": [1, 2], "z": [1, 2]}, {"geometry": "cylindrical"}, "is solid"),
        ({"r": [1, 2]}, {"geometry": "spherical"}, "is solid"),
        (even_edges((2, 2)), {"missing_axis": "infinite"}, "infinite axis"),
        (even_edges((2,)), {"missing_axis": "sheet"}, "infinite axis"),
    ],
)
def test_only_a_sheet_has_a_thickness(edges, options, words):
    with pytest.raises(ValueError, match=f"thickness is for a sheet.*{words}"):
        hp.Solver(edges, thickness=0.1, **options)


def test_a_function_may_take_one_radius_at_a_time_or_give_one_length():
    expected = psi(lambda r: 0.1 * np.sqrt(r))
    np.testing.assert_allclose(psi(lambda r: 0.1 * math.sqrt(r) if r > 0 else 0), expected)
    np.testing.assert_allclose(psi(lambda r: 0.1), psi(0.1))


@pytest.mark.parametrize("library", [u, unyt])
def test_lengths_with_units(library):
    edges = DISC | {"r": DISC["r"] * library.km}
    density, g = DENSITY * library.g / library.cm**2, 1 * library.cm**3 / library.g / library.s**2

    def with_units(thickness):
        return np.asarray(hp.potential(density, edges, "polar", thickness=thickness, G=g)) / 1e5

    np.testing.assert_allclose(with_units(100 * library.m), psi(0.1))
    np.testing.assert_allclose(with_units((100, "m")), psi(0.1))
    flared = with_units(lambda r: 100 * library.m * (r / (1 * library.km)) ** 1.5)
    np.testing.assert_allclose(flared, psi(lambda r: 0.1 * r**1.5))
    with pytest.raises(ValueError, match="has no units, but the mesh"):
        with_units(0.1)
    with pytest.raises(ValueError, match="must be a length"):
        with_units(lambda r: 0.1 * r**1.5)


def test_the_cache_follows_the_values(tmp_path, solves):
    def key(thickness, **options):
        return problem_key(hp.Solver(DISC, "polar", thickness=thickness, **options).problem)

    assert key(lambda r: r / 8) == key(lambda r: np.where(r < 5, 0.125 * r, 1))
    assert key(0.1) == key(lambda r: 0.1)
    assert key(0) == key(None)
    assert (
        len({key(0), key(0.1), key(0.2), key(lambda r: r / 8), key(0.1, profile="softened")}) == 5
    )
    results = [psi(lambda r, h=ratio: h * r, cache=tmp_path) for ratio in (0.1, 0.2, 0.1)]
    assert len(solves) == 2
    assert (results[0] == results[2]).all()
    assert (results[0] < results[1]).all()


def test_a_solver_keeps_the_thickness_that_its_function_first_gave():
    ratios = [0.1]
    solver = hp.Solver(DISC, "polar", thickness=lambda r: ratios[0] * r)
    ratios[0] = 0.5
    np.testing.assert_allclose(solver.potential(DENSITY), psi(lambda r: 0.1 * r))


def test_a_lambda_pickles_as_far_as_its_values_at_the_cells_serve():
    solver = hp.Solver(DISC, "polar", thickness=lambda r: 0.1 * r**1.2, workers=1)
    copy, at = pickle.loads(pickle.dumps(solver)), {"r": 1.3, "theta": 0.2}
    assert (copy.potential(DENSITY) == solver.potential(DENSITY)).all()
    assert copy.potential(DENSITY, at | {"z": 0}) == solver.potential(DENSITY, at | {"z": 0})
    with pytest.raises(ValueError, match=r"thickness at r = 1\.3 is unknown.*pickled"):
        copy.potential(DENSITY, at)
    softened = hp.Solver(DISC, "polar", thickness=lambda r: 0.1 * r, profile="softened")
    with pytest.raises(TypeError, match="softened kernel needs the thickness"):
        pickle.dumps(softened.evaluator(DENSITY))


def test_images_have_the_thickness_of_the_domain():
    edges, law = even_edges((3, 2)), lambda r: 0.1 * r**2
    solver = hp.Solver(edges, thickness=law, boundary=("isolated", "periodic"), mirror="x")
    at = {"x": [0.3, -1.1], "y": [2.3, 3.7]}
    first, image = solver.potential(lumpy((3, 2)), at)
    assert image == pytest.approx(first, rel=1e-6)


def test_the_flag_takes_a_length_or_an_aspect_ratio():
    assert length_or_aspect_ratio("0.05r")(2.0) == length_or_aspect_ratio("5e-2 * R")(2.0) == 0.1
    assert length_or_aspect_ratio("0.1") == 0.1
    assert length_or_aspect_ratio("2 Rsun") == 2 * unyt.Rsun
