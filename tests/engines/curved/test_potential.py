"""The fast engines for cylindrical and spherical meshes, as arrays."""

import numpy as np
import pytest
from scipy import special

import yt_hyperpot as hp
from yt_hyperpot.engines.curved.fft import matrices

import exact
from below_solver import engine_of
from meshes import (
    CURVED,
    REFINED_CURVED,
    SPOT,
    around,
    by_name,
    cells_of,
    even_edges,
    growing,
    hard_densities,
    lumpy,
    refined,
    sample,
    stretched_edges,
)


def shape_of(edges):
    return tuple(len(values) - 1 for values in edges.values())


def check_against_the_direct_sum(build, centres, widths, names, shape, engine):
    """At the extremes of every coordinate, which are the poles, inner edge and seam."""
    densities = hard_densities(centres, widths)
    if len(shape) > 1:
        densities["checkerboard"] = (-1.0) ** np.indices(shape).sum(axis=0)
    extremes = [*centres.argmin(axis=0), *centres.argmax(axis=0), widths[:, 0].argmin()]
    is_slow = engine == "Tree" and len(names) == 3
    solvers = {t: build(tolerance=t) for t in ((1e-6,) if is_slow else (1e-10, 1e-6, 1e-2))}
    reference = build(tolerance=1e-10)
    assert engine_of(reference) == engine
    for kind in ("equal masses", "checkerboard")[is_slow:]:
        density = densities[kind].reshape(shape)
        chosen = np.append(sample(density, 30), extremes)
        expected = reference.potential(density, at=by_name(centres[chosen], names))
        for tolerance, solver in solvers.items():
            result = solver.potential(density)
            assert result.shape == shape
            assert (
                np.abs(result.ravel()[chosen] - expected).max() < tolerance * np.abs(result).max()
            )


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVED)
@pytest.mark.thinned(2)
def test_tensor_mesh(name):
    geometry, edges, engine = CURVED[name]

    def build(**options):
        return hp.Solver(edges, geometry, **options)

    check_against_the_direct_sum(build, *cells_of(edges), list(edges), shape_of(edges), engine)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFINED_CURVED)
def test_refined_mesh(name):
    geometry, names, make, engine = REFINED_CURVED[name]
    centres, widths = make()

    def build(**options):
        return hp.Solver.from_cells(
            by_name(centres, names), by_name(widths, names), geometry, **options
        )

    check_against_the_direct_sum(build, centres, widths, names, (len(centres),), engine)


@pytest.mark.parametrize("stored_as", ["edges", "cells", "doubles"])
@pytest.mark.parametrize("name", ["logarithmic sheet", "cylinder", "logarithmic sphere"])
def test_single_precision_keeps_the_fast_path(name, stored_as):
    geometry, edges, engine = CURVED[name]
    rounded = {axis: np.float32(values) for axis, values in edges.items()}
    density = lumpy(shape_of(edges))
    expected = hp.potential(density, edges, geometry)
    if stored_as == "edges":
        solver = hp.Solver(rounded, geometry)
    else:
        cells = map(np.float32, cells_of(edges)) if stored_as == "cells" else cells_of(rounded)
        solver = hp.Solver.from_cells(*(by_name(rows, edges) for rows in cells), geometry)
        density = density.ravel()
    assert engine_of(solver) == engine
    assert exact.worst_error(solver.potential(density).ravel(), expected.ravel()) < 1e-6


def test_matrices_that_do_not_fit_are_worked_out_for_each_density(monkeypatch):
    geometry, edges, _ = CURVED["logarithmic sphere"]
    density = lumpy(shape_of(edges))
    expected = hp.potential(density, edges, geometry)
    monkeypatch.setattr(matrices, "available_bytes", lambda sharers: 0)
    solver = hp.Solver(edges, geometry)
    np.testing.assert_array_equal(solver.potential(density), expected)
    tabulations, original = [], matrices.Matrices.rows
    monkeypatch.setattr(
        matrices.Matrices, "rows", lambda own: tabulations.append(1) or original(own)
    )
    np.testing.assert_array_equal(solver.potential(density), expected)
    assert tabulations


@pytest.mark.slow
@pytest.mark.parametrize("count", [128, 127], ids=["factored", "prime"])
@pytest.mark.parametrize(
    "radii", [np.geomspace(1, 3, 7), growing(1, 3, 30, 1.05)], ids=["shift", "tree"]
)
def test_distant_rings_lose_only_the_modes_that_vanish(radii, count):
    """Each density is one mode, so no lower one can hide its error."""
    edges = {
        "r": radii,
        "theta": np.linspace(0.6, 2.4, 9),
        "phi": np.linspace(0, 2 * np.pi, count + 1),
    }
    shape, (centres, _) = shape_of(edges), cells_of(edges)
    solver, reference = (hp.Solver(edges, "spherical", tolerance=t) for t in (1e-6, 1e-9))
    radial, polar, place = np.indices(shape)
    for mode in (3, 20, count // 2):
        density = (-1.0) ** (radial + polar) * np.cos(2 * np.pi * mode * place / count)
        chosen = sample(density, 6)
        at = by_name(centres[chosen], edges)
        potential = solver.potential(density)
        error = potential.ravel()[chosen] - reference.potential(density, at)
        assert np.abs(error).max() < 1e-6 * np.abs(potential).max()
        pull, expected = solver.acceleration(density), reference.acceleration(density, at)
        errors = [pull[name].ravel()[chosen] - expected[name] for name in edges]
        assert np.abs(errors).max() < 1e-5 * np.abs(list(pull.values())).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["r z", "cylinder", "thin wedge"])
def test_result_does_not_depend_on_workers(name):
    geometry, edges, _ = CURVED[name]
    results = (hp.potential(lumpy(shape_of(edges)), edges, geometry, workers=n) for n in (1, 3))
    assert exact.worst_error(*results) < 1e-14


def _cell_means(function, edges, weight):
    """Averages over cells, from 4 Gauss points along each axis."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    along = [(e[:-1, None] + np.diff(e)[:, None] * (1 + nodes) / 2).ravel() for e in edges.values()]
    points = dict(zip(edges, np.meshgrid(*along, indexing="ij"), strict=True))
    mass, volume = function(points) * weight(points), weight(points)
    for axis in range(len(edges)):
        mass, volume = (
            np.tensordot(
                v.reshape(*v.shape[:axis], -1, 4, *v.shape[axis + 1 :]), weights, (axis + 1, 0)
            )
            for v in (mass, volume)
        )
    return mass / volume


def _centres(edges):
    middles = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges.values()), indexing="ij")
    return dict(zip(edges, middles, strict=True))


def maclaurin_spheroid(count):
    """Semi-axes 1 and 0.6: Binney & Tremaine (2008), table 2.1. The error is taken inside."""
    edges = {
        "r": growing(0, 1.1, count, 1.5 ** (1 / count)),
        "z": np.linspace(-0.63, 0.7, count + 1),
    }
    # Exact in z, and summed finely in r.
    r = edges["r"][:-1, None] + np.diff(edges["r"])[:, None] * (np.arange(200) + 0.5) / 200
    top = 0.6 * np.sqrt(np.maximum(1 - r[..., None] ** 2, 0))
    filled = np.diff(np.clip(edges["z"], -top, top)) / np.diff(edges["z"])
    density = (filled * r[..., None]).sum(axis=1) / r.sum(axis=1, keepdims=True)
    at, e = _centres(edges), 0.8
    whole = 2 * 0.6 * np.arcsin(e) / e
    a1 = 0.6 / e**2 * (np.arcsin(e) / e - 0.6)
    expected = -np.pi * (whole - a1 * at["r"] ** 2 - (2 - 2 * a1) * at["z"] ** 2)
    inside = at["r"] ** 2 + (at["z"] / 0.6) ** 2 < 1
    return hp.potential(density, edges, "cylindrical")[inside], expected[inside]


def miyamoto_nagai_disc(count):
    """Miyamoto & Nagai (1975), with a = 1, b = 0.5 and unit mass."""

    def parts(at):
        radius, z = at["r"] * np.sin(at["theta"]), at["r"] * np.cos(at["theta"])
        return radius**2, np.hypot(z, 0.5)

    def density(at):
        r2, s = parts(at)
        return (
            0.25
            / (4 * np.pi)
            * (r2 + (1 + 3 * s) * (1 + s) ** 2)
            / ((r2 + (1 + s) ** 2) ** 2.5 * s**3)
        )

    u = np.linspace(-1, 1, count + 1)
    edges = {
        "r": 0.5 * np.sinh(np.linspace(0, 7, count + 1)),
        "theta": np.pi / 2 * (1 + np.sinh(3 * u) / np.sinh(3)),
    }
    means = _cell_means(density, edges, lambda at: at["r"] ** 2 * np.sin(at["theta"]))
    r2, s = parts(_centres(edges))
    return hp.potential(means, edges, "spherical"), -1 / np.sqrt(r2 + (1 + s) ** 2)


def off_centre_sphere(count):
    """A Gaussian ball of width 0.25, on a mesh that touches the origin and both poles."""
    edges = {
        "r": np.linspace(0, 2, count // 2 + 1),
        "theta": np.linspace(0, np.pi, count // 2 + 1),
        "phi": np.linspace(0, 2 * np.pi, count + 1),
    }

    def distance(at):
        return np.linalg.norm(exact.cartesian("spherical", at) - [0.3, -0.2, 0.25], axis=-1)

    means = _cell_means(
        lambda at: np.exp(-8 * distance(at) ** 2) * (8 / np.pi) ** 1.5,
        edges,
        lambda at: at["r"] ** 2 * np.sin(at["theta"]),
    )
    d = distance(_centres(edges))
    return hp.potential(means, edges, "spherical"), -special.erf(np.sqrt(8) * d) / d


def exponential_disc(count):
    """Freeman (1970), with unit scale length and central surface density."""
    edges = {
        "r": np.sinh(np.linspace(0, 3.8, 4 * count + 1)),
        "theta": np.linspace(0, 2 * np.pi, 9),
    }
    means = _cell_means(lambda at: np.exp(-at["r"]), edges, lambda at: at["r"])
    y = _centres(edges)["r"] / 2
    expected = -2 * np.pi * y * (special.i0(y) * special.k1(y) - special.i1(y) * special.k0(y))
    return hp.potential(means, edges, "polar"), expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "body", [maclaurin_spheroid, miyamoto_nagai_disc, off_centre_sphere, exponential_disc]
)
def test_second_order_convergence_to_an_analytic_body(body):
    errors = []
    for count in (32, 64):
        result, expected = body(count)
        errors.append(np.sqrt(np.mean((result - expected) ** 2)) / np.abs(expected).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.25)
    assert errors[1] < 5e-3


HALVES = {
    "north": (
        "spherical",
        {
            "r": np.geomspace(0.5, 2, 9),
            "theta": np.float32(np.linspace(0, np.pi / 2, 7)),
            "phi": np.linspace(0, 2 * np.pi, 9),
        },
        "theta",
    ),
    "south": (
        "spherical",
        {"theta": growing(np.pi / 2, 2.5, 9, 1.1), "r": np.linspace(0, 2, 12)},
        "theta",
    ),
    "above": (
        "cylindrical",
        {
            "r": np.linspace(0, 2, 9),
            "theta": np.linspace(0, 2 * np.pi, 9),
            "z": np.linspace(0, 1, 7),
        },
        "z",
    ),
    "below": ("cartesian", even_edges((7, 6, 5), starts=(0.1, 0.2, -1)), "z"),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "hyperpotential"])
@pytest.mark.parametrize("name", HALVES)
def test_mirror_gives_the_whole_body(name, method):
    geometry, edges, vertical = HALVES[name]
    density, axis = lumpy(shape_of(edges)), list(edges).index(vertical)
    plane, half = np.pi / 2 * (vertical == "theta"), np.asarray(edges[vertical], float)
    whole = np.sort(
        np.concatenate(
            [half[abs(half - plane) > 1e-6], [plane], 2 * plane - half[abs(half - plane) > 1e-6]]
        )
    )
    side = int(half[-1] > plane + 1e-6)
    both = np.concatenate([density, np.flip(density, axis)][:: 1 - 2 * side], axis)
    expected = np.split(
        hp.potential(both, edges | {vertical: whole}, geometry, method=method), 2, axis
    )[side]
    for at in (None, _centres({n: np.asarray(e, float) for n, e in edges.items()})):
        result = hp.potential(density, edges, geometry, at, mirror="equator", method=method)
        assert exact.worst_error(result, expected) < 1e-6


@pytest.mark.parametrize("edges", [even_edges((6, 5, 4)), stretched_edges((6, 5, 4))])
def test_mirror_of_a_refined_cartesian_mesh(edges):
    centres, widths = refined(edges, around(SPOT - [0, 0, 0.3], 1.5), 2)
    centres[:, 2] -= 0.3
    density = lumpy(len(centres))
    solver = hp.Solver.from_cells(by_name(centres, "xyz"), by_name(widths, "xyz"), mirror="equator")
    expected = sum(
        exact.potential(density, centres * [1, 1, s], widths, centres[::40]) for s in (1, -1)
    )
    assert exact.worst_error(solver.potential(density)[::40], expected) < 1e-6


@pytest.mark.parametrize(
    ("radii", "azimuths", "levels", "engine"),
    [
        (np.geomspace(1, 2, 11), np.linspace(0, 1, 8), 0, "Shift"),
        (np.linspace(0, 2, 61), np.linspace(0, 1, 13), 0, "AzimuthalTree"),
        (np.linspace(0, 2, 21), np.linspace(0, 1, 8), 1, "AzimuthalTree"),
        (np.linspace(0, 2, 21), growing(0, 1, 7, 1.2), 0, "Tree"),
        (np.linspace(0, 2, 21), growing(0, 1, 7, 1.2), 2, "Tree"),
        (np.linspace(0, 2, 21), np.array([0, 1]), 0, "Tree"),
    ],
)
def test_periodic_wedge_is_repeated_round_the_circle(radii, azimuths, levels, engine):
    edges, names = {"theta": 0.2 + azimuths * 2 * np.pi / 5, "r": radii}, ("theta", "r")
    centres, widths = refined(edges, around([0.3, 1.2, 0], 1.5), levels)
    density, cells = lumpy(len(centres)), (by_name(centres, names), by_name(widths, names))
    alone = hp.Solver.from_cells(*cells, "polar", boundary="isolated", tolerance=1e-9)
    at = {"r": centres[::9, 1], "theta": centres[::9, 0] + 2 * np.pi / 5 * np.arange(5)[:, None]}
    expected = alone.potential(density, at).sum(axis=0)
    solver = hp.Solver.from_cells(*cells, "polar", boundary=("periodic", "isolated"))
    assert engine_of(solver) == engine
    assert exact.worst_error(solver.potential(density)[::9], expected) < 1e-6
    assert exact.worst_error(solver.potential(density, at)[2], expected) < 1e-6


def test_partial_domains_warn_until_the_caller_decides():
    edges = {"r": [1, 2], "theta": np.float32([1, np.pi / 2]), "phi": np.float32([0, np.pi / 4])}
    with pytest.warns(UserWarning, match="mirror='equator'") as caught:
        unasked = hp.potential([[[1]]], edges, "spherical", boundary="isolated")
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="wedge of 2π/8"):
        assert hp.potential([[[1]]], edges, "spherical", mirror=False) == unasked
    assert hp.potential([[[1]]], edges, "spherical", mirror=False, boundary="isolated") == unasked


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (
            {"r": [1, 2], "theta": [1, 2]},
            {"mirror": "equator"},
            "ends at the midplane.*from 1 to 2",
        ),
        ({"r": [1, 2]}, {"mirror": "equator"}, "theta is missing"),
        ({"r": [1, 2]}, {"mirror": True}, "mirror must be"),
        (
            {"r": [1, 2], "theta": [1, 2]},
            {"boundary": ("isolated", "periodic")},
            "periodic along theta",
        ),
        (
            {"r": [1, 2], "theta": [1, 2], "phi": [0, 1]},
            {"boundary": ("isolated", "isolated", "periodic")},
            "must span 2π/n",
        ),
    ],
)
def test_symmetries_that_do_not_fit_are_refused(edges, options, message):
    with pytest.raises(ValueError, match=message):
        hp.potential(np.ones((1,) * len(edges)), edges, "spherical", **options)


def test_the_tree_gives_the_same_bits_whichever_thread_meets_a_pair_first():
    _, names, make, _ = REFINED_CURVED["r z"]
    centres, widths = (by_name(rows, names) for rows in make())
    density = lumpy(len(centres["r"]))
    one, three = (
        hp.Solver.from_cells(centres, widths, "cylindrical", workers=n).potential(density)
        for n in (1, 3)
    )
    assert np.array_equal(one, three)
