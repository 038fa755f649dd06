"""Laws that the potential obeys on every kind of mesh, whichever engine takes it."""

from typing import NamedTuple

import numpy as np
import pytest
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

    def pull(self, **changes):
        """The acceleration, with the components by name along the first axis."""
        case = self._replace(**changes)
        solver = hp.Solver(case.edges, case.geometry, boundary=case.boundary, tolerance=TOLERANCE)
        components = solver.acceleration(case.density)
        return np.array([components[name] for name in sorted(components)])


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


@pytest.mark.slow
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


@pytest.mark.slow
@given(cases(), st.data())
def test_axis_order(case, data):
    order = data.draw(st.permutations(range(len(case.edges))))
    edges = dict(list(case.edges.items())[axis] for axis in order)
    assert_same(
        case.solve(edges=edges, density=case.density.transpose(order)),
        case.solve().transpose(order),
    )


@pytest.mark.slow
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


@pytest.mark.slow
@given(cases(), st.floats(-25, 25), st.floats(-3, 3), st.data())
def test_acceleration_is_linear_and_follows_scaling_translation_and_axis_order(
    case, exponent, shift, data
):
    order, factor = data.draw(st.permutations(range(len(case.edges)))), 10**exponent
    fixed = ("r", "theta") if case.geometry == "spherical" else ("r",)
    edges = {
        name: (values + shift * (name not in fixed)) * (1 if case.is_angle(name) else factor)
        for name, values in (list(case.edges.items())[axis] for axis in order)
    }
    is_sheet = case.geometry != "spherical" and "z" not in case.edges
    moved = case.pull(edges=edges, density=-2 * case.density.transpose(order))
    expected = -2 * factor ** (1 - is_sheet) * case.pull().transpose(0, *np.add(order, 1))
    # Two periodic cells pull each other equally both ways, and leave only rounding.
    scale = max(np.abs(expected).max(), 1e-3 * factor ** (1 - is_sheet))
    assert np.abs(moved - expected).max() < 20 * TOLERANCE * scale


@pytest.mark.slow
@given(cases(), st.data())
def test_splitting_cells_leaves_the_field_at_any_point(case, data):
    name, random = data.draw(st.sampled_from(list(case.edges))), np.random.default_rng(0)
    faces = case.edges[name]
    cell = data.draw(st.integers(0, len(faces) - 2))
    edges = case.edges | {
        name: np.insert(faces, cell + 1, 0.3 * faces[cell] + 0.7 * faces[cell + 1])
    }
    copies = 1 + (np.arange(len(faces) - 1) == cell)
    density = np.repeat(case.density, copies, list(edges).index(name))
    at = {name: random.uniform(faces[0], faces[-1], 6) for name, faces in edges.items()}
    fields = []
    for own_edges, own_density in ((case.edges, case.density), (edges, density)):
        solver = hp.Solver(own_edges, case.geometry, boundary=case.boundary, tolerance=TOLERANCE)
        pull = list(solver.acceleration(own_density, at).values())
        fields.append((solver.potential(own_density, at), pull))
    assert_same(fields[0][0], fields[1][0])
    assert worst_error(fields[0][1], fields[1][1]) < 20 * TOLERANCE
