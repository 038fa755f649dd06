"""Laws that the potential obeys on every kind of mesh, whichever engine takes it."""

from typing import NamedTuple

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import yt_hyperpot as hp

from exact import worst_error
from meshes import by_name, cells_of, growing, lumpy

TOLERANCE = 1e-7
KINDS = [
    ("cartesian", "x y z"),
    ("cartesian", "x y z"),
    ("cartesian", "x y"),
    ("cylindrical", "r z theta"),
    ("cylindrical", "r z"),
    ("cylindrical", "r theta"),
    ("spherical", "r theta phi"),
    ("spherical", "r theta"),
    ("spherical", "r"),
]


class Case(NamedTuple):
    geometry: str
    edges: dict
    boundary: dict
    density: np.ndarray

    def is_angle(self, name):
        return name in ("theta", "phi")

    def solve(self, **changes):
        case = self._replace(**changes)
        return hp.potential(
            case.density, case.edges, case.geometry, boundary=case.boundary, tolerance=TOLERANCE
        )


@st.composite
def cases(draw):
    geometry, names = draw(st.sampled_from(KINDS))
    edges, boundary, largest = {}, {}, 7 if len(names.split()) == 3 else 24
    for name in names.split():
        start, size = (
            draw(st.sampled_from([0, 0.4] if name in ("r", "theta") else [-0.3, 2.0])),
            draw(st.floats(0.9, 2.5)),
        )
        if name == "phi" or (name, geometry) == ("theta", "cylindrical"):
            size = draw(st.sampled_from([size, 2 * np.pi]))
        edges[name] = growing(
            start, start + size, draw(st.integers(2, largest)), draw(st.sampled_from([1, 1, 1.1]))
        )
        boundary[name] = draw(
            st.sampled_from(["isolated", "periodic"][: 1 + (geometry == "cartesian")])
        )
    shape = [len(values) - 1 for values in edges.values()]
    return Case(geometry, edges, boundary, lumpy(shape, draw(st.integers(0, 1000))))


def assert_same(first, second):
    assert worst_error(first, second) < 2 * TOLERANCE


@given(cases(), st.floats(-3, 3))
def test_linearity(case, factor):
    other = lumpy(case.density.shape, 1001)
    assert_same(
        case.solve(density=case.density + factor * other),
        case.solve() + factor * case.solve(density=other),
    )


@given(cases(), st.floats(-50, 50))
def test_translation_and_rotation(case, shift):
    fixed = ("r", "theta") if case.geometry == "spherical" else ("r",)
    moved = {name: values + shift * (name not in fixed) for name, values in case.edges.items()}
    assert_same(case.solve(edges=moved), case.solve())


@given(cases(), st.floats(-25, 25))
def test_scaling(case, exponent):
    # One periodic axis gives a logarithm, which does not scale, unless the total mass is zero.
    kinds = list(case.boundary.values())
    if kinds.count("periodic") == 1:
        sizes = np.prod(np.meshgrid(*map(np.diff, case.edges.values()), indexing="ij"), axis=0)
        case = case._replace(density=case.density - np.average(case.density, weights=sizes))
    factor = 10**exponent
    scaled = {n: values * (1 if case.is_angle(n) else factor) for n, values in case.edges.items()}
    is_sheet = case.geometry != "spherical" and "z" not in case.edges
    assert_same(case.solve(edges=scaled) / factor ** (2 - is_sheet), case.solve())


@given(cases(), st.data())
def test_axis_order(case, data):
    order = data.draw(st.permutations(range(len(case.edges))))
    edges = dict(list(case.edges.items())[axis] for axis in order)
    assert_same(
        case.solve(edges=edges, density=case.density.transpose(order)),
        case.solve().transpose(order),
    )


@given(cases(), st.data())
def test_splitting_a_cell_leaves_the_potential_at_the_others(case, data):
    centres, widths = cells_of(case.edges)
    cell, count = data.draw(st.integers(0, len(centres) - 1)), len(case.edges)
    corners = (np.indices([2] * count + [1] * (3 - count)).reshape(3, -1).T - 0.5) / 2
    kept = np.delete(np.arange(len(centres)), cell)
    solver = hp.Solver.from_cells(
        by_name(np.vstack([centres[kept], centres[cell] + corners * widths[cell]]), case.edges),
        by_name(np.vstack([widths[kept], np.tile(widths[cell] / 2, (2**count, 1))]), case.edges),
        case.geometry,
        boundary=case.boundary,
        tolerance=TOLERANCE,
    )
    result = solver.potential(case.density.ravel()[[*kept, *[cell] * 2**count]])
    expected = case.solve().ravel()
    assert (
        np.abs(result[: len(kept)] - expected[kept]).max() < 2 * TOLERANCE * np.abs(expected).max()
    )
