"""The tidal tensor where it jumps or diverges: on faces, edges, sheets, the axis and the origin."""

import itertools

import numpy as np
import pytest

import yt_hyperpot as hp

import exact
from meshes import by_name, cells_of, even_edges, lumpy, refined

EDGES = even_edges((4, 3, 5))
DENSITY = lumpy((4, 3, 5))
CENTRES, WIDTHS = cells_of(EDGES)
INSIDE = np.array([0.11, 2.37, 0.76])
PAIRS = list(itertools.combinations_with_replacement("xyz", 2))


def tensor(points, density=DENSITY, edges=EDGES, **options):
    at = by_name(np.atleast_2d(points), edges)
    found = hp.Solver(edges, **options).tidal_tensor(density, at)
    return np.array([found[pair] for pair in PAIRS])


def closed_form(points):
    return exact.tidal_tensor(DENSITY, CENTRES, WIDTHS, np.atleast_2d(points))


@pytest.mark.parametrize(("axis", "face"), [(0, 2), (1, 0), (2, 5)])
def test_a_face_has_the_mean_of_its_sides_and_its_neighbours_their_own(axis, face):
    point, step = INSIDE.copy(), 1e-10 * np.eye(3)[axis]
    point[axis] = EDGES["xyz"[axis]][face]
    sides = closed_form([point - step, point + step])
    assert np.ptp(sides, axis=1).max() > 0.5
    found = tensor([point - step, point + step, point])
    assert exact.worst_error(found, np.column_stack([sides, sides.mean(axis=1)])) < 1e-4


def test_on_an_edge_only_the_infinite_component_is_taken_further_off():
    point = np.array([EDGES["x"][1], EDGES["y"][2], INSIDE[2]])
    quadrants = np.array(list(itertools.product((-1, 1), (-1, 1), (0,)))) * WIDTHS[0]
    expected = closed_form(point + 1e-9 * quadrants).mean(axis=1)
    expected[1] = closed_form(point + quadrants / 2).mean(axis=1)[1]
    with pytest.warns(UserWarning, match="infinite at 1 of the points") as caught:
        found = tensor([point, INSIDE])
    assert caught[0].filename == __file__
    assert exact.worst_error(found, np.column_stack([expected, closed_form(INSIDE)])) < 1e-4


def test_an_edge_is_not_left_along_itself_where_only_other_cells_have_a_face():
    """Half a cell along the edge, the places would lie on the corners of the finer cells above."""
    centres, widths = refined(EDGES, lambda centres, *_: centres[:, 2] > EDGES["z"][3], 1)
    density = lumpy((len(centres),))
    point = np.array([EDGES["x"][1], EDGES["y"][2], EDGES["z"][2:4].mean()])
    # A finer cell elsewhere has a face at the point's height.
    is_split = (centres == CENTRES[np.abs(CENTRES - [9, -9, point[2]]).sum(axis=1).argmin()]).all(1)
    halves = centres[is_split] + [[0, 0, -0.25], [0, 0, 0.25]] * WIDTHS[0]
    centres = np.vstack([centres[~is_split], halves])
    widths = np.vstack([widths[~is_split], [[1, 1, 0.5]] * 2 * WIDTHS[0]])
    density = np.append(density[~is_split], [1.0, 2.0])
    solver = hp.Solver.from_cells(by_name(centres, "xyz"), by_name(widths, "xyz"))
    with pytest.warns(UserWarning, match="infinite at 1 of the points"):
        found = solver.tidal_tensor(density, by_name(point[None], "xyz"))["x", "y"]
    quadrants = np.array(list(itertools.product((-1, 1), (-1, 1), (0,)))) * WIDTHS[0]
    expected = exact.tidal_tensor(density, centres, widths, point + quadrants / 2)
    assert abs(found - expected[1].mean()) < 1e-4 * np.abs(expected).max()


def test_the_corners_within_a_uniform_body_are_ordinary_points():
    corners = np.array(list(itertools.product(*(faces[1:-1] for faces in EDGES.values()))))
    whole = cells_of({name: faces[[0, -1]] for name, faces in EDGES.items()})
    expected = exact.tidal_tensor([2.0], *whole, corners)
    assert exact.worst_error(tensor(corners, np.full(DENSITY.shape, 2.0)), expected) < 1e-4


def test_faces_of_mirror_and_periodic_images_are_faces_too():
    options = {"mirror": "x", "boundary": ("isolated", "periodic", "isolated")}
    point = np.array([EDGES["x"][2], *INSIDE[1:]])
    image = [2 * EDGES["x"][0] - point[0], point[1] + 3 * np.ptp(EDGES["y"]), point[2]]
    step = [1e-9, 0, 0]
    own = tensor([point, point - step], **options)
    found = tensor([image, np.add(image, step)], **options)
    assert exact.worst_error(found, own * np.array([[1, -1, -1, 1, 1, 1]]).T) < 1e-4


def test_a_uniform_sheet_has_no_edges_inside_it():
    edges = even_edges((4, 3))
    points = np.array([[edges["x"][1], 2.37], [edges["x"][3], edges["y"][1]]])
    whole = tensor(points, np.ones((1, 1)), {name: faces[[0, -1]] for name, faces in edges.items()})
    assert exact.worst_error(tensor(points, np.ones((4, 3)), edges), whole) < 1e-4
    assert np.abs(whole[[0, 3, 5]].sum(axis=0)).max() < 1e-4 * np.abs(whole).max()


def test_a_corner_of_a_lumpy_sheet_has_the_mean_of_its_four_cells():
    edges, density = even_edges((4, 3)), DENSITY[..., 0]
    with pytest.warns(UserWarning, match="infinite at 1 of"):
        found = tensor([edges["x"][1], edges["y"][2]], density, edges)
    cells = hp.Solver(edges).tidal_tensor(density)
    assert found[1, 0] == pytest.approx(cells["x", "y"][:2, 1:].mean(), rel=1e-3)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_the_origin_the_poles_and_the_faces_within_a_uniform_sphere(axes):
    ends = {"r": (1, 3), "theta": (np.pi, 4), "phi": (2 * np.pi, 4)}
    edges = {name: np.linspace(0, end, n + 1) for name, (end, n) in list(ends.items())[:axes]}
    at = {
        "r": [0, 0.5, 0.5, 1 / 3, 1],
        "theta": [0.3, 0, np.pi, np.pi / 2, 1],
        "phi": [0.2, 0, 1, np.pi, 1],
    }
    density = np.ones([len(faces) - 1 for faces in edges.values()])
    found = hp.Solver(edges, "spherical").tidal_tensor(density, at)
    for (first, second), values in found.items():
        expected = np.full(5, -4 * np.pi / 3 * (first == second))
        expected[-1] += 2 * np.pi * (first == second == "r")
        np.testing.assert_allclose(values, expected, atol=4e-4)
