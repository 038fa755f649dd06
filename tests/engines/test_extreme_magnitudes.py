"""Extreme lengths and densities give the right field, or a clear refusal."""

import functools

import numpy as np
import pytest

import yt_hyperpot as hp

from exact import worst_error
from meshes import lumpy

EVEN, STRETCHED = np.arange(1.0, 5), np.arange(1.0, 5) ** 1.3
TURN, MERIDIAN = np.linspace(0, 2 * np.pi, 4), np.linspace(0, np.pi, 4)
KINDS = {
    "periodic": ("cartesian", dict.fromkeys("xyz", EVEN), {"boundary": "periodic"}),
    "stretched": ("cartesian", {"x": STRETCHED, "y": EVEN, "z": EVEN}, {"order": 4}),
    "hyperpotential": ("cartesian", dict.fromkeys("xyz", EVEN), {"method": "hyperpotential"}),
    "slabs": ("cartesian", {"x": STRETCHED}, {"missing_axis": "infinite"}),
    "rings": ("cylindrical", {"r": STRETCHED, "z": STRETCHED}, {}),
    "cylinder": ("cylindrical", {"r": EVEN, "z": EVEN, "theta": TURN}, {}),
    "sphere": ("spherical", {"r": EVEN, "theta": MERIDIAN}, {"order": 4}),
    "shells": ("spherical", {"r": EVEN}, {}),
}


def scaled(coordinates, length):
    return {n: own * (1 if n == "theta" else length) for n, own in coordinates.items()}


@functools.cache
def fields(kind, length=1.0, density=1.0):
    """ψ and g at the cells and at points, with the scales taken out again."""
    geometry, edges, options = KINDS[kind]
    solver = hp.Solver(scaled(edges, length), geometry, **options)
    values = density * lumpy([3] * len(edges))
    points = scaled({name: np.array([1.3, 2.9]) for name in edges}, length)
    return [
        np.array(field) / (density * length) / length**power
        for at in (None, points)
        for field, power in [
            (solver.potential(values, at), 1),
            (list(solver.acceleration(values, at).values()), 0),
        ]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("side", "density"), [(-1, 1e-39), (1, 1e37), (-1, 1e305), (1, 1e-305)])
def test_the_most_extreme_lengths_allowed_are_right_with_any_density(kind, side, density):
    length = 10.0 ** (side * (59 if KINDS[kind][0] == "cartesian" else 44))
    for result, expected in zip(fields(kind, length, density), fields(kind), strict=True):
        assert worst_error(result, expected) < 2e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("length", [1e-320, 1e-120, 1e-70, 1e70, 1e120, 1e306])
def test_more_extreme_lengths_are_refused(kind, length):
    geometry, edges, options = KINDS[kind]
    with pytest.raises(ValueError, match="powers of such a length"):
        hp.Solver(scaled(edges, length), geometry, **options)


@pytest.mark.parametrize("length", [1e-320, 1e-200, 1e200, 4e307])
def test_extreme_lengths_are_refused_in_a_list_of_cells(length):
    centres, widths = np.array([[-2, 0.5, 1.25, 1.75], [4, 1, 0.5, 0.5]]) * length
    with pytest.raises(ValueError, match="powers of such a length"):
        hp.Solver.from_cells({"x": centres}, {"x": widths}, missing_axis="infinite")


def test_edges_whose_differences_overflow_are_refused():
    with pytest.raises(ValueError, match="powers of such a length"):
        hp.Solver({"x": [-1.5e308, 1.5e308], "y": [0, 1]})


@pytest.mark.parametrize("kind", ["periodic", "stretched", "rings"])
@pytest.mark.parametrize(("length", "density"), [(1e20, 1e290), (1e-20, 1e-290), (1, 1e-320)])
@pytest.mark.parametrize("has_points", [False, True])
def test_a_field_beyond_a_double_is_refused(kind, length, density, has_points):
    geometry, edges, options = KINDS[kind]
    at = scaled(dict.fromkeys(edges, 1.3), length) if has_points else None
    with pytest.raises(ValueError, match="beyond the range of a double"):
        hp.potential(
            density * lumpy([3] * len(edges)), scaled(edges, length), geometry, at, **options
        )


@pytest.mark.parametrize("kind", ["periodic", "rings"])
def test_a_point_whose_powers_overflow_is_refused(kind):
    geometry, edges, options = KINDS[kind]
    at = dict.fromkeys(edges, 1e80)
    with pytest.raises(ValueError, match="too far from the mesh"):
        hp.potential(lumpy([3] * len(edges)), scaled(edges, 1e40), geometry, at, **options)


@pytest.mark.parametrize(("x", "at"), [(STRETCHED, None), (EVEN, {"x": 2, "y": 0})])
def test_a_period_with_countless_images_is_refused(x, at):
    with pytest.raises(ValueError, match="times longer along x than its period along y"):
        hp.potential(lumpy((3, 3)), {"x": x, "y": 1e-20 * EVEN}, at=at, boundary="periodic")


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_field_that_g_takes_beyond_a_double_is_refused(scale):
    with pytest.raises(ValueError, match="With G and the units"):
        hp.potential(np.full((3, 3, 3), scale), dict.fromkeys("xyz", EVEN), G=scale)
