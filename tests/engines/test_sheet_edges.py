"""On a step of a razor-thin sheet, g is its mean across one cell."""

import numpy as np
import pytest
from scipy.special import i0, i1, k0, k1

import yt_hyperpot as hp

from logs import logged
from streams import from_fields, midpoints


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["polar", "cartesian"])
def test_on_edges_and_corners_g_is_that_of_the_smooth_disc(geometry):
    """An exponential disc that lies off the polar mesh's axis, against Freeman's formula."""
    if geometry == "polar":
        shape, box = (120, 96, 1), ((0, 12), (0, 2 * np.pi), (0, 1))
        points = np.array([[2.0, 0], [1.5, np.pi / 2], [1.85, np.pi]])
    else:
        shape, box = (160, 200, 1), ((-8, 8), (-10, 10), (0, 1))
        points = np.array([[2.0, 0], [0.05, 1.5], [-1.8, 0.35]])

    def place(first, second):
        return first * np.exp(1j * second) if geometry == "polar" else first + 1j * second

    centre = 0.2 + 0.3j
    density = np.exp(-abs(place(*midpoints(shape, box)[:2]) - centre))
    ds = from_fields({"density": density}, box, geometry=geometry)
    gravity, found = hp.add_gravity_fields(ds, G=1, missing_axis="sheet"), []
    assert "cell edge" in logged(lambda: found.append(gravity.acceleration_at(points).d))
    offsets = place(*points.T) - centre
    half = abs(offsets) / 2
    pulls = -np.pi * offsets * (i0(half) * k0(half) - i1(half) * k1(half))
    pulls *= np.exp(-1j * points[:, 1]) if geometry == "polar" else 1
    errors = found[0][:, :2] - np.column_stack([pulls.real, pulls.imag])
    assert np.abs(errors).max() < 0.03 * np.abs(pulls).max()


@pytest.mark.slow
def test_an_edge_with_no_step_keeps_the_exact_value():
    fine, coarse = (
        hp.add_gravity_fields(from_fields({"density": np.ones(shape)}), G=1, missing_axis="sheet")
        for shape in ((13, 7, 1), (2, 3, 1))
    )
    assert not logged(lambda: fine.acceleration_at([0.6, 2.2]))
    np.testing.assert_allclose(*(g.acceleration_at([0.6, 2.2]) for g in (fine, coarse)), rtol=1e-4)


def test_arrays_get_the_mean_too():
    solver = hp.Solver({"x": [0, 1, 2, 3], "y": [0, 1]})
    density = np.array([[1.0], [4], [2]])
    lower, upper = solver.potential(density, at={"x": [0.5, 1.5], "y": 0.3})
    assert solver.acceleration(density, at={"x": 1, "y": 0.3})["x"] == pytest.approx(lower - upper)
