"""The tidal tensor of curved cells, against closed forms, quadrature and differences of g."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import yt_hyperpot as hp
from yt_hyperpot.core.quantities import ACCELERATION, TIDAL_TENSOR
from yt_hyperpot.engines.plans import solve_at
from yt_hyperpot.mesh.geometry import as_matrices

from below_solver import ONE_THREAD, engine_of, on_cells
from curved_bodies import TURN, Body, clouds, summed_once
from meshes import at_random, growing, lumpy, refined

BOUND = 100 * 1e-6
SLOW = pytest.mark.slow


def at_cells(solver, density):
    return on_cells(solver, density, TIDAL_TENSOR).reshape(6, -1)


def at_points(solver, density, points):
    """From the direct sum and, for all but shells, from the tree."""
    results = [solve_at(solver.problem, ONE_THREAD, density, points, TIDAL_TENSOR)]
    if not solver.problem.mesh.is_shells:
        results.append(summed_once(solver.problem, density, points, TIDAL_TENSOR, by_tree=True))
    return np.array(results)


def diagonal(first, second, third):
    return np.array([first, 0 * first, 0 * first, second, 0 * first, third])


def assert_within_bound(found, expected, largest=None):
    assert np.abs(found - expected).max() < BOUND * (largest or np.abs(expected).max())


POLES, CIRCLE = growing(0, np.pi, 5, 1.2), np.linspace(0.3, 0.3 + TURN, 6)
SPHERES = [
    ("Shell", {}),
    ("Tree", {"theta": POLES}),
    ("AzimuthalTree", {"theta": POLES, "phi": CIRCLE}),
    pytest.param("Tree", {"phi": growing(0, TURN, 4, 1.3), "theta": POLES[[0, 2, 5]]}, marks=SLOW),
]


@pytest.mark.parametrize("inner", [0, 0.5])
@pytest.mark.parametrize(("engine", "angles"), SPHERES)
def test_a_uniform_sphere_and_a_thick_shell(engine, angles, inner):
    radii = np.geomspace(inner, 2, 5) if inner else np.linspace(0, 2, 5)
    body = Body.of("spherical", {"r": radii} | angles)
    solver, density = body.solver(workers=1), np.ones(body.shape)
    assert engine_of(solver) == ("Shift" if inner and engine == "AzimuthalTree" else engine)

    def expected(r):
        across = -4 * np.pi / 3 * (np.clip(r, inner, 2) ** 3 - inner**3) / r**3
        return diagonal(-4 * np.pi * ((inner < r) & (r < 2)) - 2 * across, across, across)

    assert_within_bound(at_cells(solver, density), expected(body.centres[:, 0]))
    # Beside the origin, both poles, an edge of four cells and the surface, and far away.
    points = np.array(
        [
            [1e-7, 1, 2],
            [1.2, 1e-7, 2],
            [0.7, np.pi - 1e-7, 5],
            [radii[2] + 1e-7, POLES[2] - 1e-7, 1],
            [2 - 1e-7, 2, 1],
            [2 + 1e-7, 2, 1],
        ]
    )
    assert_within_bound(at_points(solver, density, points), expected(points[:, 0]))
    far = np.array([[3e4, 0, 0], [5e4, 2, 1]])
    assert_within_bound(at_points(solver, density, far), expected(far[:, 0]))


@pytest.mark.parametrize("azimuth", [{}, {"theta": CIRCLE}])
def test_the_axis_of_a_cylinder(azimuth):
    edges = {"z": growing(-1, 0.5, 4, 1.3), "r": growing(0, 0.8, 3, 1.2)} | azimuth
    heights = np.array([-7, -1 - 1e-7, -1 + 1e-7, 0.13, 0.6])
    ends = np.subtract.outer([-1, 0.5], heights)
    sides, surfaces = (np.diff(v, axis=0)[0] for v in (ends / np.hypot(ends, 0.8), np.sign(ends)))
    expected = diagonal(-np.pi * sides, 2 * np.pi * (sides - surfaces), -np.pi * sides)
    points = np.column_stack([0 * heights + 1e-7 * bool(azimuth), heights, heights])
    body = Body.of("cylindrical", edges)
    assert_within_bound(at_points(body.solver(), np.ones(body.shape), points), expected)


@pytest.mark.parametrize(
    "edges",
    [
        {"r": np.linspace(0, 1, 300)},
        {"r": np.linspace(0, 1, 40), "theta": np.linspace(0.3, 0.3 + TURN, 50)},
        {"r": np.linspace(0, 1, 12), "theta": growing(0, TURN, 14, 1.1)},
    ],
)
def test_the_cells_of_a_uniform_disc_cancel_down_to_its_own_tide(edges):
    def expected(r):
        k, e = special.ellipk(r**2), special.ellipe(r**2)
        across = -4 * (k - e) / r**2
        radial = -4 * e / (1 - r**2) - across
        return diagonal(radial, -radial - across, across)

    body = Body.of("polar", edges)
    solver, density = body.solver(workers=1), np.ones(body.shape)
    assert_within_bound(at_cells(solver, density), expected(body.centres[:, 0]))
    # Just off their corners, single cells give 1e4 times what they do at their centres.
    inner = np.flatnonzero((body.centres[:, 0] > 0.1) & (body.centres[:, 0] < 0.6))[::23]
    points = body.centres[inner] + body.widths[inner] * (0.5 - 1e-4)
    assert_within_bound(at_points(solver, density, points), expected(points[:, 0]))


RADII, HEIGHTS = growing(0.3, 2, 8, 1.1), np.linspace(-1, 0.5, 7)
FINE_CIRCLE = np.linspace(0.3, 0.3 + TURN, 13)
LUMPY = [
    ("Shift", "cylindrical", {"z": HEIGHTS, "r": RADII, "theta": FINE_CIRCLE}, 1),
    ("Shift", "cylindrical", {"r": RADII, "z": HEIGHTS, "theta": FINE_CIRCLE[:8]}, 1),
    ("Shift", "polar", {"r": np.geomspace(0.3, 2, 12), "theta": FINE_CIRCLE[:5]}, 3),
    ("AzimuthalTree", "polar", {"r": growing(0.3, 2, 60, 1.01), "theta": FINE_CIRCLE[:7]}, 2),
    ("Tree", "polar", {"r": RADII, "theta": growing(0, 5, 15, 1.05)}, 1),
    pytest.param(
        "AzimuthalTree",
        "spherical",
        {"r": growing(0.3, 2, 14, 1.05), "theta": np.linspace(0, 2.8, 11), "phi": FINE_CIRCLE[:4]},
        4,
        marks=SLOW,
    ),
    pytest.param(
        "Tree",
        "spherical",
        {"r": RADII, "theta": np.linspace(0.2, 2.8, 6), "phi": growing(0, 4, 8, 1.1)},
        1,
        marks=SLOW,
    ),
]


@pytest.mark.parametrize(("engine", "geometry", "edges", "wedges"), LUMPY)
def test_a_lumpy_density_against_quadrature(engine, geometry, edges, wedges):
    """The mass lies in the outer half, and is seen from the innermost cells."""
    body, azimuth = Body.of(geometry, edges), list(edges)[-1]
    solver = body.solver(boundary={azimuth: "periodic" if wedges > 1 else "isolated"}, workers=1)
    assert engine_of(solver) == engine
    radii = body.centres[:, 0]
    density = lumpy(radii.shape) * (radii > 1.2)
    cells = np.flatnonzero(radii == radii.min())[1::3][:5]
    nodes, volumes = (values[density > 0] for values in body.quadrature(7))
    copies = nodes + np.outer(np.arange(wedges), [0, 0, TURN / wedges])[:, None, None]
    masses = np.tile((volumes * density[density > 0, None]).ravel(), wedges)
    offsets = body.cartesian(copies.reshape(-1, 3)) - body.cartesian(body.centres[cells])[:, None]
    offsets = np.einsum("apx,pnx->pna", body.directions(body.centres[cells]), offsets)
    weights = masses / np.linalg.norm(offsets, axis=2) ** 5
    products = np.einsum("pn,pna,pnb->pab", weights, offsets, offsets, optimize=True)
    expected = 3 * products - np.multiply.outer(np.trace(products, axis1=1, axis2=2), np.eye(3))
    found = at_cells(solver, density.reshape(body.shape))
    assert_within_bound(as_matrices(found[:, cells]), expected)
    trace = -4 * np.pi * density * (geometry != "polar")
    assert_within_bound(found[[0, 3, 5]].sum(axis=0), trace, np.abs(found).max())


@st.composite
def small_bodies(draw):
    geometry, names = draw(
        st.sampled_from(
            [
                ("polar", "r"),
                ("polar", "r theta"),
                ("cylindrical", "z r"),
                ("spherical", "r theta"),
                ("cylindrical", "r theta z"),
                ("spherical", "r theta phi"),
            ]
        )
    )
    inner, ratio = draw(st.sampled_from([0, 0.1, 0.98])), draw(st.sampled_from([1, 1.4]))
    ends = {"r": (inner, 1), "z": (0.2, draw(st.sampled_from([0.22, 1, 9])))}
    ends["theta"] = ends["phi"] = 0.3, 0.3 + draw(st.sampled_from([0.1, 2, TURN]))
    if geometry == "spherical":
        ends["theta"] = draw(st.sampled_from([(0, np.pi), (1.5, 1.6), (2, np.pi)]))
    counts = {name: draw(st.integers(2, 4)) for name in names.split()}
    return Body.of(geometry, {name: growing(*ends[name], n, ratio) for name, n in counts.items()})


@settings(max_examples=15)
@given(small_bodies(), st.integers(0, 99), st.booleans())
def test_the_tensor_is_the_gradient_of_g(body, seed, has_both_signs):
    solver = body.solver(boundary="isolated", workers=1)
    density = lumpy(body.shape, seed) - 2 * has_both_signs
    geometry, cell = solver.problem.mesh.geometry, seed % density.size
    centre, sample = body.centres[[cell]], body.sampler()

    def pull(steps):
        points = geometry.from_cartesian(geometry.to_cartesian(centre) + steps)
        return geometry.components_to_cartesian(sample(density, points, ACCELERATION), points)

    axes = body.directions(centre)[:, 0]
    expected = axes @ (pull(1e-6 * axes) - pull(-1e-6 * axes)) / 2e-6
    if body.geometry == "polar":
        # g jumps across the sheet, whose tensor is the limit from either side.
        expected[1, 1] = -expected[0, 0] - expected[2, 2]
    found = at_cells(solver, density)
    assert_within_bound(as_matrices(found[:, cell]), expected, np.abs(found).max())


@pytest.mark.parametrize("heights", [{}, pytest.param({"z": HEIGHTS[:3]}, marks=SLOW)])
def test_the_faces_of_fine_rings_pass_through_the_centres_of_coarse_cells(heights):
    edges = {"r": np.linspace(0.1, 1.3, 4), "theta": CIRCLE} | heights
    body = Body("cylindrical", edges, refined(edges, at_random(0.2), 2))
    solver, density = body.solver(workers=1), lumpy(body.shape)
    assert engine_of(solver) == "AzimuthalTree"
    cells = body.widths[:, 0].argsort()[::-1][:20]
    expected = body.sampler()(density, body.centres[cells], TIDAL_TENSOR)
    assert_within_bound(at_cells(solver, density)[:, cells], expected)


@SLOW
@pytest.mark.parametrize("name", ["r theta, six decades", "annuli", "sheet, stretched azimuth"])
def test_the_trees_keep_the_bound_for_a_checkerboard(name):
    body = Body.named(name)
    solver, density, cells = body.solver(workers=1), body.checkerboard(), body.telling_cells(6)
    found, points = at_cells(solver, density), clouds(body, 200)[0]
    expected = body.sampler()(density, np.vstack([points[:6], body.centres[cells]]), TIDAL_TENSOR)
    assert_within_bound(found[:, cells], expected[:, 6:], np.abs(found).max())
    found = summed_once(solver.problem, density, points, TIDAL_TENSOR, by_tree=True)
    assert_within_bound(found[:, :6], expected[:, :6], np.abs(found).max())


def test_a_wide_mesh_keeps_the_digits_of_a_tide_that_falls_by_twenty_decades():
    radii = np.geomspace(1e-7, 1, 50)
    body = Body.of("spherical", {"r": radii, "theta": POLES[[0, 2, 5]], "phi": CIRCLE})
    density, r = np.zeros(body.shape), body.centres[:, 0]
    density[0] = 3 / (4 * np.pi * (radii[1] ** 3 - radii[0] ** 3))
    scaled = (at_cells(body.solver(workers=1), density) * r**3)[:, r > radii[1]]
    assert_within_bound(scaled, diagonal(*np.array([[2.0], [-1], [-1]])))


@pytest.mark.parametrize("length", [1e-40, 1e40])
def test_a_solids_tensor_does_not_depend_on_the_unit_of_length(length):
    density, points = lumpy((3, 2)), np.array([[1 + 1e-7, 0.5 - 1e-7, 0], [1e-7, 0.2, 0]])
    results = []
    for unit in (1, length):
        edges = {"r": unit * np.arange(4.0), "z": unit * np.array([-1, 0.5, 0.7])}
        solver = hp.Solver(edges, "cylindrical", workers=1)
        results += [[at_cells(solver, density), *at_points(solver, density, unit * points)]]
    assert_within_bound(*map(np.hstack, results))


@SLOW
@settings(max_examples=10)
@given(small_bodies())
def test_faces_edges_and_the_axis_give_finite_numbers(body):
    points = clouds(body, 3)[[1, 3]].reshape(-1, 3)
    assert np.isfinite(at_points(body.solver(boundary="isolated"), lumpy(body.shape), points)).all()
