"""The paper's three steps: H against its definition, and ψ against the exact sum."""

import astropy.constants
import astropy.units as u
import numpy as np
import pytest

import yt_hyperpot as hp

import exact
from meshes import even_edges, lumpy
from outputs import DENSITY, POTENTIAL

RANGES = {
    "cartesian": {"x": (-1, 1), "y": (-0.8, 0.9), "z": (-0.7, 0.8)},
    "cylindrical": {"r": (0, 1.2), "z": (-0.7, 0.8), "theta": (-1, 2 * np.pi - 1)},
    "spherical": {"r": (0, 1.2), "theta": (0, np.pi), "phi": (0, 2 * np.pi)},
}
CASES = [
    ("cartesian", "x y z", "x y"),
    ("cartesian", "z x y", "y z"),
    ("cartesian", "y z x", "x z"),
    ("cartesian", "y x", "x y"),
    ("cylindrical", "r theta z", "r z"),
    ("cylindrical", "r z theta", "r theta"),
    ("cylindrical", "theta z r", "z theta"),
    ("cylindrical", "r theta", "r theta"),
    ("cylindrical", "r z", "r"),
    ("cylindrical", "z r", "z"),
    ("cylindrical", "r", "r"),
    ("spherical", "r theta phi", "r theta"),
    ("spherical", "r theta phi", "r phi"),
    ("spherical", "phi r theta", "theta phi"),
    ("spherical", "r theta", "r"),
    ("spherical", "r theta", "theta"),
    ("spherical", "r", ""),
]
every_case = pytest.mark.parametrize(("geometry", "names", "axes"), CASES)


def mesh(geometry, names, counts, power=1):
    ranges = RANGES[geometry]
    edges = {
        name: ranges[name][0] + np.ptp(ranges[name]) * np.linspace(0, 1, count + 1) ** power
        for name, count in zip(names.split(), counts, strict=False)
    }
    middles = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges.values()), indexing="ij")
    return edges, dict(zip(edges, middles, strict=True))


def volumes(geometry, edges):
    def sizes(name, e):
        if name == "r":
            return np.diff(e**3) / 3 if geometry == "spherical" else np.diff(e**2) / 2
        return -np.diff(np.cos(e)) if (geometry, name) == ("spherical", "theta") else np.diff(e)

    return np.prod(np.meshgrid(*(sizes(*item) for item in edges.items()), indexing="ij"), axis=0)


@pytest.mark.slow
@every_case
@pytest.mark.parametrize("power", [1, 1.3])
def test_h_is_the_sum_of_the_kernel_over_the_masses(geometry, names, axes, power):
    edges, centres = mesh(geometry, names, (5, 4, 3), power)
    density = lumpy(centres[names.split()[0]].shape)
    flat = dict.fromkeys(RANGES[geometry], 0) | {n: c.ravel() for n, c in centres.items()}
    field = {name: np.reshape(values, (-1, 1)) for name, values in flat.items()}
    kernel = hp.hyperkernels.get(geometry, tuple(axes.split()))
    expected = -kernel(field, flat) @ (density * volumes(geometry, edges)).ravel()
    for at in (None, centres):
        result = hp.hyperpotential(density, edges, geometry, at, axes=tuple(axes.split()))
        assert exact.worst_error(result.ravel(), expected) < 1e-12


def test_on_a_uniform_sheet_the_two_methods_are_the_same_sum():
    density, edges = lumpy((21, 34)), even_edges((21, 34))
    result = hp.potential(density, edges, method="hyperpotential")
    assert exact.worst_error(result, hp.potential(density, edges, tolerance=1e-10)) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(("geometry", "names", "axes"), [c for c in CASES if c[1] != "y x"])
def test_second_order_convergence_to_the_exact_sum(geometry, names, axes):
    errors = []
    for count in (6, 12) if len(names.split()) == 3 else (16, 32):
        edges, centres = mesh(geometry, names, (count,) * 3)
        offsets = exact.cartesian(geometry, centres) - [0.2, 0.1, -0.1]
        density = np.exp(-3 * (offsets**2).sum(axis=-1))
        result = hp.potential(density, edges, geometry, method="hyperpotential", axes=axes.split())
        chosen = np.random.default_rng(0).permutation(density.size)[
            : 60 if density.ndim == 3 else None
        ]
        at = {name: values.ravel()[chosen] for name, values in centres.items()}
        expected = hp.potential(density, edges, geometry, at)
        errors.append(np.abs(result.ravel()[chosen] / expected - 1).mean())
    assert errors[1] < min(errors[0] / 3, 0.02)


@pytest.mark.slow
@every_case
def test_cell_lists_and_points_give_what_the_tensor_mesh_gives(geometry, names, axes):
    edges, centres = mesh(geometry, names, (4, 3, 5))
    options = {"method": "hyperpotential", "axes": axes.split()}
    density = lumpy(centres[names.split()[0]].shape)
    density.flat[0] = 0
    expected = hp.potential(density, edges, geometry, **options)
    assert (
        exact.worst_error(hp.potential(density, edges, geometry, centres, **options), expected)
        < 1e-11
    )

    # Halving the first cell, which is empty, makes this a refined mesh with the same masses.
    middles = {name: values.ravel()[[*range(density.size), 0]] for name, values in centres.items()}
    widths = {name: np.full(density.size + 1, e[1] - e[0]) for name, e in edges.items()}
    first = names.split()[0]
    widths[first][[0, -1]] /= 2
    middles[first][[0, -1]] += widths[first][0] * np.array([-0.5, 0.5])
    result = hp.Solver.from_cells(middles, widths, geometry, **options).potential(
        np.append(density, 0)
    )
    assert exact.worst_error(result[1:-1], expected.ravel()[1:]) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("axes", [None, ("r",), ("theta",)])
def test_lane_emden_sphere(axes):
    edges = {"r": np.linspace(0, 1, 33), "theta": np.linspace(0, np.pi, 33)}
    density, expected = exact.polytrope((np.arange(32)[:, None] + np.full(32, 0.5)) / 32)
    result = hp.potential(density, edges, "spherical", method="hyperpotential", axes=axes)
    assert np.abs(result / expected - 1).mean() < 3e-3


def test_large_uniform_mesh_takes_the_fft():
    density, edges = (
        1 + np.sin(np.indices((50, 64, 45)).T @ [0.1, 0.2, 0.05]).T,
        even_edges((50, 64, 45)),
    )
    result = hp.potential(density, edges, method="hyperpotential")
    assert 1e-5 < exact.worst_error(result, hp.potential(density, edges)) < 1e-3


def test_h_has_units():
    density, edges = lumpy((4, 3, 2)), even_edges((4, 3, 2))
    result = hp.hyperpotential(density * u.kg / u.m**3, {n: e * u.km for n, e in edges.items()})
    expected = hp.hyperpotential(density, edges) * astropy.constants.G * u.kg / u.m**3 * u.km**4
    assert u.allclose(result, expected, rtol=1e-12)


@pytest.mark.slow
def test_yt_fields(load):
    ds = load("athena_periodic_fft", units_override={"length_unit": (3, "cm")})
    options = {"method": "hyperpotential", "axes": ("y", "z"), "G": 0.3}
    hp.add_gravity_fields(ds, boundary="isolated", **options)
    grid = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)
    edges = even_edges(ds.domain_dimensions, ds.domain_width.d, ds.domain_left_edge.d)
    for field, function, power in [
        (POTENTIAL, hp.potential, 2),
        (("gas", "self_gravity_hyperpotential"), hp.hyperpotential, 4),
    ]:
        result = grid[field].to_value(f"code_length**{power}/code_time**2")
        assert exact.worst_error(result, function(grid[DENSITY].d, edges, **options)) < 1e-11


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 2), {"axes": ("x", "z")}, r"does not suit.*pass \('x', 'y'\)"),
        ((2, 2, 2), {"axes": ("r", "z")}, "choices are"),
        ((2, 2, 2), {"boundary": "periodic"}, "isolated bodies"),
        ((2, 2), {"missing_axis": "infinite"}, "isolated bodies"),
        ((2, 2), {"method": "exact", "axes": ("x", "y")}, "method='hyperpotential'"),
    ],
)
def test_refusals(shape, options, message):
    with pytest.raises(ValueError, match=message):
        hp.potential(np.ones(shape), even_edges(shape), **{"method": "hyperpotential"} | options)


def test_hopeless_direct_sum_is_refused():
    edges = {name: np.linspace(0, 1, 101) ** 2 for name in "xyz"}
    with pytest.raises(ValueError, match=r"1e\+12 values.*method='exact'"):
        hp.Solver(edges, method="hyperpotential")


@pytest.mark.parametrize("function", [hp.potential, hp.hyperpotential])
def test_one_cell_round_the_azimuth_is_axial_symmetry(function):
    edges, centres = mesh("spherical", "r theta", (6, 5))
    density, whole = lumpy((6, 5)), edges | {"phi": [0, 2 * np.pi]}
    expected = function(density, edges, "spherical", method="hyperpotential")
    for at in (None, centres | {"phi": 1.0}):
        result = function(density[..., None], whole, "spherical", at, method="hyperpotential")
        assert exact.worst_error(result.reshape(6, 5), expected) < 1e-11
    with pytest.raises(ValueError, match="Leave phi out"):
        function(density[..., None], whole, "spherical", method="hyperpotential", axes=("r", "phi"))


@pytest.mark.parametrize(
    ("geometry", "edges"),
    [
        (
            "spherical",
            {
                "r": np.geomspace(0.4, 4, 13),
                "theta": np.linspace(1.5, 1.64, 5),
                "phi": np.linspace(0, 2 * np.pi, 17),
            },
        ),
        ("cartesian", even_edges((12, 12, 12), (1, 0.02, 1))),
    ],
)
def test_default_axes_suit_flat_cells(geometry, edges):
    density = np.ones([len(values) - 1 for values in edges.values()])
    result = hp.potential(density, edges, geometry, method="hyperpotential")
    assert exact.worst_error(result, hp.potential(density, edges, geometry)) < 0.01
