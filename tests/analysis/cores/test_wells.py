"""The wells of a field on a mesh, against astrodendro and against their definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import yt_hyperpot as hp
from yt_hyperpot.analysis.cores.wells import faces_of, find_wells
from yt_hyperpot.mesh.locating import Locator

import dendrograms
from meshes import (
    at_random,
    by_name,
    even_edges,
    growing,
    periods_of,
    refined,
    spelled,
    stretched_edges,
)


def wells_of(solver, values, min_cells, **keywords):
    faces = faces_of(solver.problem, Locator(solver.problem.mesh))
    wells = find_wells(np.ravel(values), faces, min_cells, **keywords)
    return sorted(
        wells.cells[wells.owners == number].tolist() for number in range(len(wells.bottoms))
    )


def uniform(shape, boundary):
    missing = "sheet" if len(shape) == 2 else "infinite" if len(shape) == 1 else None
    return hp.Solver(even_edges(shape), boundary=spelled(boundary), missing_axis=missing)


def smooth(shape, seed, width=1.0):
    return gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")


@given(
    st.sampled_from([((9, 8, 7), "iii"), ((9, 8, 7), "ppp"), ((20, 23), "pi"), ((150,), "p")]),
    st.sampled_from([0, 0.7, 1.5]),
    st.sampled_from([1, 2, 5, 27, 100, 10**12]),
    st.integers(0, 1000),
)
def test_they_are_astrodendros_leaves(mesh, width, min_cells, seed):
    astrodendro = pytest.importorskip("astrodendro")
    (shape, boundary), values = mesh, smooth(mesh[0], seed, width)
    periodic = [axis for axis, letter in enumerate(boundary) if letter == "p"]
    tree = astrodendro.Dendrogram.compute(
        -values,
        min_npix=min_cells,
        neighbours=astrodendro.periodic_neighbours(periodic) if periodic else None,
    )
    leaves = sorted(np.flatnonzero(leaf.get_mask()).tolist() for leaf in tree.leaves)
    assert wells_of(uniform(shape, boundary), values, min_cells) == leaves


def _turn(count, fraction=1.0):
    return np.linspace(0.3, 0.3 + 2 * np.pi * fraction, count + 1)


_BOX = even_edges((5, 4, 3))
_SPHERE = {"r": growing(0, 2, 4, 1.2), "theta": np.linspace(0, np.pi, 5), "phi": _turn(5)}
_SHEET = {"r": np.geomspace(1, 2, 7), "theta": _turn(9, 0.25)}
_SHEARED = {"boundary": spelled("ppi"), "shear": 0.83}
# The root cells, how they are refined, which of their ends meet, and the options.
MESHES = {
    "jumps of three levels": (
        _BOX,
        (at_random(0.08, 0.25, 0.2), 3),
        "ppp",
        {"boundary": "periodic"},
    ),
    "ratio 3": (_BOX, (at_random(0.1), 1, 3), "iii", {}),
    "not along z": (_BOX, (at_random(0.3), 2, (2, 2, 1)), "iii", {}),
    "stretched": (stretched_edges((5, 4, 3)), (at_random(0.2), 2), "iii", {}),
    "sheared": (even_edges((7, 9, 4)), (at_random(0), 0), "ppi", _SHEARED),
    "sheared and refined": (_BOX, (at_random(0.3, 0.1), 2), "ppi", _SHEARED),
    "mirrors": (_BOX, (at_random(0.3), 1), "iii", {"mirror": ("x", "z")}),
    "sphere": (_SPHERE, (at_random(0.2, 0.1), 2), "iip", {"geometry": "spherical"}),
    "open wedge": (
        _SHEET,
        (at_random(0.4), 2),
        "ii",
        {"geometry": "polar", "boundary": "isolated"},
    ),
    "wedges": (
        *(_SHEET, (at_random(0.4), 2), "ip"),
        {"geometry": "polar", "boundary": {"r": "isolated", "theta": "periodic"}},
    ),
    "shells": ({"r": growing(0, 1, 40, 1.01)}, (at_random(0.5), 4), "i", {"geometry": "spherical"}),
}
_QUICK = ("sheared", "wedges")


@pytest.mark.parametrize(
    "name", [n if n in _QUICK else pytest.param(n, marks=pytest.mark.slow) for n in MESHES]
)
def test_they_follow_the_definition_on_any_mesh(name):
    edges, refinement, ends, options = MESHES[name]
    centres, widths = refined(edges, *refinement)
    solver = hp.Solver.from_cells(by_name(centres, edges), by_name(widths, edges), **options)
    periods, axes = periods_of(ends, centres, widths), slice(len(edges))
    offset = -options.get("shear", 0) * periods[0]
    touching = dendrograms.neighbours(centres[:, axes], widths[:, axes], periods[axes], offset)
    noise = np.random.default_rng(1).normal(size=len(centres))
    # The last two have ties and plateaus.
    for values, min_cells in ((noise, 1), (noise, 5), (noise.round(), 2), (noise.round(1), 3)):
        expected = dendrograms.cores(values, touching, min_cells)
        assert len(expected) > 1
        assert wells_of(solver, values, min_cells) == expected


@given(st.tuples(*[st.integers(0, 12)] * 3), st.sampled_from([1, 2, 12]))
def test_rolling_a_periodic_box_rolls_them_whatever_the_ties(shift, digits):
    shape = (11, 8, 9)
    solver, values = uniform(shape, "ppp"), smooth(shape, 3).round(digits)
    origins = np.roll(np.arange(values.size).reshape(shape), shift, (0, 1, 2)).ravel()
    rolled = wells_of(solver, values.ravel()[origins], 4)
    assert sorted(sorted(origins[cells]) for cells in rolled) == wells_of(solver, values, 4)


def test_splitting_every_cell_splits_theirs():
    values = smooth((9, 8, 7), 5, 0.8)
    parents = np.kron(np.arange(values.size).reshape(values.shape), np.ones((2, 2, 2), int))
    split = wells_of(uniform(parents.shape, "ppi"), values.ravel()[parents], 8 * 4)
    whole = wells_of(uniform(values.shape, "ppi"), values, 4)
    assert len(whole) > 3
    assert sorted(sorted(parents.ravel()[cells])[::8] for cells in split) == whole


def test_rounding_makes_no_well():
    shape = (20, 18, 5)
    solver, jitter = uniform(shape, "ppi"), 1e-15 * smooth(shape, 0)
    assert wells_of(solver, np.ones(shape), 1) == wells_of(solver, 1 + jitter, 1) == []
    assert wells_of(solver, jitter, 1, noise=1e-12) == []
    trough = jitter + (np.arange(5) - 2.0) ** 2 - 1
    assert [len(cells) for cells in wells_of(solver, trough, 1)] == [trough.size]
