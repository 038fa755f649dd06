"""Every hyperkernel against the distance that it integrates."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import quad

import yt_hyperpot as hp

from exact import cartesian

AXES = {"cartesian": "x y z", "cylindrical": "r z theta", "spherical": "r theta phi"}
AREA_ELEMENTS = {
    ("cartesian", ("x", "y")): lambda p: 1,
    ("cartesian", ("y", "z")): lambda p: 1,
    ("cartesian", ("x", "z")): lambda p: 1,
    ("cylindrical", ("r", "z")): lambda p: 1,
    ("cylindrical", ("r", "theta")): lambda p: p["r"],
    ("cylindrical", ("z", "theta")): lambda p: p["r"],
    ("spherical", ("r", "theta")): lambda p: p["r"],
    ("spherical", ("r", "phi")): lambda p: p["r"] * np.sin(p["theta"]),
    ("spherical", ("theta", "phi")): lambda p: p["r"] ** 2 * np.sin(p["theta"]),
    ("cylindrical", ("r",)): lambda p: p["r"],
    ("cylindrical", ("z",)): lambda p: p["r"],
    ("spherical", ("r",)): lambda p: p["r"] * np.sin(p["theta"]),
    ("spherical", ("theta",)): lambda p: p["r"] ** 2 * np.sin(p["theta"]),
}
every_kernel = pytest.mark.parametrize(("geometry", "axes"), list(AREA_ELEMENTS), ids=str)
# Coordinates that are valid in all three geometries.
points = st.tuples(st.floats(0.2, 2), st.floats(0.2, 2.9), st.floats(0, 6.2))


def named(geometry, values):
    return dict(zip(AXES[geometry].split(), values, strict=True))


def inverse_distance(geometry, axes, field, source):
    """1/d or, under axial symmetry, its integral round the source's ring."""
    if len(axes) == 2:
        return 1 / np.linalg.norm(cartesian(geometry, field) - cartesian(geometry, source), axis=-1)
    azimuth = AXES[geometry].split()[2]
    ring = cartesian(geometry, source | {azimuth: np.arange(2000) * 2 * np.pi / 2000})
    offsets = cartesian(geometry, field)[..., None, :] - ring
    return 2 * np.pi * np.mean(1 / np.linalg.norm(offsets, axis=-1), axis=-1)


@pytest.mark.slow
@every_kernel
@given(points, points)
def test_derivative_is_f_over_distance(geometry, axes, field, source):
    assume(np.hypot(field[0] - source[0], min(field[0], source[0]) * (field[1] - source[1])) > 0.15)
    field, source = named(geometry, field), named(geometry, source)
    step, weights = 2e-3, np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
    shifts = np.meshgrid(*[step * np.arange(-3, 4)] * len(axes), indexing="ij")
    stencil = field | {name: field[name] + shift for name, shift in zip(axes, shifts, strict=True)}
    derivative = hp.hyperkernels.get(geometry, axes)(stencil, source)
    for _ in axes:
        derivative = derivative @ weights / step
    expected = AREA_ELEMENTS[geometry, axes](field) * inverse_distance(
        geometry, axes, field, source
    )
    assert derivative == pytest.approx(expected, rel=1e-7, abs=1e-8)


SPECIAL_SOURCES = [
    (0.0, 0.7, 1.0),
    (0.8, 0.0, 0.0),
    (0.8, np.pi, 2.0),
    (0.8, 1.1, 0.3),
    (0.8, 2.0, 6.0),
]


@every_kernel
@pytest.mark.parametrize("source", SPECIAL_SOURCES)
def test_finite_and_continuous_at_coincidence_on_the_axis_and_at_each_half_turn(
    geometry, axes, source
):
    kernel = hp.hyperkernels.get(geometry, axes)
    special = np.array(
        list(
            itertools.product(
                [0, source[0], 1.3],
                [0, source[1], 1.4, np.pi],
                source[2] + np.pi * np.array([-2, -1, -0.5, 0, 1, 2]),
            )
        )
    )
    nudges = 1e-12 * np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    nearby = np.clip(special[:, None] + nudges, [0, 0, -np.inf], [np.inf, np.pi, np.inf])
    values = kernel(named(geometry, nearby.T), named(geometry, source))
    assert np.isfinite(values).all()
    assert np.ptp(values, axis=0).max() < 1e-9


@pytest.mark.slow
@every_kernel
@pytest.mark.parametrize("source", SPECIAL_SOURCES)
def test_corner_sum_is_the_integral_over_a_sheet(geometry, axes, source):
    """Also for sources on the axis or in the sheet's own surface, and across a half turn."""
    kernel, source = hp.hyperkernels.get(geometry, axes), named(geometry, source)
    bounds = named(geometry, [(1.2, 1.9), (2.3, 2.7), (2.5, 4.4)])
    nodes, weights = np.polynomial.legendre.leggauss(30)
    fixed = next(name for name in bounds if name not in axes)
    for level in (source[fixed] or 1.0, 1.05):
        corners, grid = ({name: level for name in bounds if name not in axes} for _ in range(2))
        corners |= dict(zip(axes, np.ix_(*(bounds[name] for name in axes)), strict=True))
        spans = [np.mean(bounds[name]) + np.ptp(bounds[name]) / 2 * nodes for name in axes]
        grid |= dict(zip(axes, np.meshgrid(*spans, indexing="ij"), strict=True))
        total = kernel(corners, source)
        expected = AREA_ELEMENTS[geometry, axes](grid) * inverse_distance(
            geometry, axes, grid, source
        )
        for name in axes:
            total = total[1] - total[0]
            expected = expected @ weights * np.ptp(bounds[name]) / 2
        assert total == pytest.approx(expected, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0, 1e-9, 1e-5, 1e-2, 0.3])
@pytest.mark.parametrize("alpha", [1e-4, -2.0, 5.5])
def test_quadrature_kernels_are_good_to_1e_10(gap, alpha):
    mp = mpmath.mp.clone()
    mp.dps = 30
    r, r0, height = mp.mpf(1), mp.mpf(1 + gap), mp.mpf(0.4)
    theta, theta0 = mp.mpf(0.9), mp.mpf(0.9 + gap)
    panels = [0, *(alpha * mp.mpf(10) ** -k for k in range(10, 0, -2)), alpha / 2, alpha]

    def wall(t):
        return mp.asinh(height / mp.sqrt((r - r0) ** 2 + 4 * r * r0 * mp.sin(t / 2) ** 2))

    def cone(t):
        h = mp.sin((theta - theta0) / 2) ** 2 + mp.sin(theta) * mp.sin(theta0) * mp.sin(t / 2) ** 2
        along, across = 0.7 * (1 - 2 * h), 1.4 * mp.sqrt(h * (1 - h))
        logarithm = mp.asinh((r - along) / across) + mp.asinh(along / across)
        return mp.sin(theta) * (mp.hypot(r - along, across) - 0.7 + along * logarithm)

    ours = hp.hyperkernels.get("cylindrical", ("z", "theta"))(
        named("cylindrical", (1, 0.4, alpha)), named("cylindrical", (1 + gap, 0, 0))
    )
    assert ours == pytest.approx(float(mp.quad(wall, panels)), rel=1e-10)
    ours = hp.hyperkernels.get("spherical", ("r", "phi"))(
        named("spherical", (1, 0.9, alpha)), named("spherical", (0.7, 0.9 + gap, 0))
    )
    assert ours == pytest.approx(float(mp.quad(cone, panels)), rel=1e-10)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e25])
def test_disc_limits_at_any_scale(scale):
    disc = hp.hyperkernels.get("cylindrical", ("r",))

    def at(r, r0, height):
        return disc({"r": r * scale, "z": height * scale}, {"r": r0 * scale, "z": 0}) / scale

    m = 4 * 1.5 * 0.4 / 1.9**2
    in_plane = 2 * (1.9 * mpmath.ellipe(m) + 1.1 * mpmath.ellipk(m))
    assert at(1.5, 0.4, 0) == pytest.approx(float(in_plane), rel=1e-13)
    assert at(1.5, 1.5, 0) == pytest.approx(6, rel=1e-13)
    assert at(0.4, 0, 0.3) == pytest.approx(2 * np.pi * 0.2, rel=1e-13)
    assert at(0, 0.4, 0.3) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(("r", "r0"), [(0.5, 1.2), (2.0, 0.3), (0.0, 1.0)])
def test_shell_is_the_integral_over_a_sphere(r, r0):
    expected = 2 * np.pi * quad(lambda mu: (r * r + r0 * r0 - 2 * r * r0 * mu) ** -0.5, -1, 1)[0]
    assert hp.hyperkernels.get("spherical", ())({"r": r}, {"r": r0}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("geometry", "axes", "field", "message"),
    [
        ("toroidal", ("x", "y"), {}, "geometries are 'cartesian'"),
        ("cartesian", ("x",), {}, r"choices are \('x', 'y'\)"),
        ("cartesian", ("x", "x"), {}, "choices are"),
        ("cylindrical", ("theta",), {}, "choices are"),
        ("cylindrical", ("r",), {"r": -1, "z": 0}, "negative radius"),
        ("cylindrical", ("r",), {"r": 1}, "lacks 'z'"),
        ("cylindrical", ("r",), {"r": 1, "z": np.nan}, "NaN"),
        ("spherical", ("r",), {"r": 1, "theta": 3.2}, r"must lie in \[0, π\]"),
    ],
)
def test_bad_input(geometry, axes, field, message):
    with pytest.raises(ValueError, match=message):
        hp.hyperkernels.get(geometry, axes)(field, field)
