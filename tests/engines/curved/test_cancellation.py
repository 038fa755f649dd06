"""On curved meshes, the tolerance holds for densities that cancel, and g has its local digits."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special

import yt_hyperpot as hp
from yt_hyperpot.core.quantities import ACCELERATION, POTENTIAL
from yt_hyperpot.engines import adapters
from yt_hyperpot.engines.curved import TreeEngine
from yt_hyperpot.engines.curved import solid_harmonics as harmonics

from below_solver import ONE_THREAD, engine_of
from curved_bodies import summed_once
from meshes import by_name, cells_of, growing, lumpy, refined

TURN = 2 * np.pi


def stacked(components):
    return np.stack([np.ravel(values) for values in components.values()])


def summed_directly(solver, density, cells, is_gradient):
    """ψ or g in some cells, from each cell's own integral, which has its own tests."""
    problem = solver.problem.changed(tolerance=1e-12)
    mesh = problem.mesh
    points = mesh.tabulate(lambda axis: axis.centres)[cells]
    if not is_gradient:
        return summed_once(problem, density, points, POTENTIAL, by_tree=False)[None]
    components = summed_once(problem, density, points, ACCELERATION, by_tree=False)
    return components[[mesh.geometry.axes.index(name) for name in mesh.names]]


KINDS = [
    ("polar", "r"),
    ("polar", "r theta"),
    ("cylindrical", "r z"),
    ("spherical", "r theta"),
    ("cylindrical", "r z theta"),
    ("spherical", "r theta phi"),
]


@st.composite
def meshes(draw):
    geometry, names = draw(st.sampled_from(KINDS))
    names = names.split()
    long_axis, edges = draw(st.sampled_from(names)), {}
    for name in names:
        count = {1: (150, 0), 2: (32, 7), 3: (14, 3)}[len(names)][name != long_axis]
        if name == "r":
            ends = draw(st.sampled_from([(0, 1), (1, 1.5), (1, 30)]))
        elif name == "z":
            ends = 0.2, draw(st.sampled_from([0.5, 2, 10]))
        else:
            ends = (
                0,
                draw(
                    st.sampled_from([1, np.pi if name == "theta" and "sph" in geometry else TURN])
                ),
            )
        ratio = draw(st.sampled_from([1, 2 ** (1 / count)]))
        is_logarithmic = ends[0] == 1 and draw(st.booleans())
        edges[name] = (
            np.geomspace(*ends, count + 1) if is_logarithmic else growing(*ends, count, ratio)
        )
    return geometry, edges


def tapered_wave(shape, frequencies):
    """A wave with so many half-periods a cell along each axis. The taper leaves it no edge, and
    so hardly any far field."""
    density = np.ones(shape)
    for place, count, frequency in zip(np.indices(shape), shape, frequencies, strict=False):
        density *= np.cos(np.pi * frequency * place) * np.sin(np.pi * (place + 0.5) / count) ** 2
    return density


BALL = "spherical", {"r": np.linspace(0, 1, 49), "theta": np.linspace(0, np.pi, 9)}
ANNULI = "polar", {"r": np.linspace(0, 1, 301)}


@pytest.mark.slow
@settings(max_examples=30)
@given(
    meshes(),
    st.lists(st.sampled_from([1, 1, 0.5, 0.15, 0]), min_size=3, max_size=3),
    st.sampled_from(["wave", "equal masses", "no total mass"]),
    st.floats(-8, -2),
    st.booleans(),
)
@example(BALL, [1, 0], "wave", -2, False)
@example(BALL, [1, 0], "wave", -10, False)
@example(ANNULI, [1], "wave", -4, False)
def test_the_tolerance_holds_for_waves(mesh, frequencies, kind, exponent, is_gradient):
    geometry, edges = mesh
    solver = hp.Solver(edges, geometry, tolerance=10**exponent)
    volumes = solver.problem.mesh.volumes()
    density = tapered_wave([len(faces) - 1 for faces in edges.values()], frequencies)
    if kind == "equal masses":
        density /= volumes
    elif kind == "no total mass":
        density -= np.average(density, weights=np.broadcast_to(volumes, density.shape))
    expected = summed_directly(solver, density, slice(None), is_gradient)
    result = stacked(solver.acceleration(density)) if is_gradient else solver.potential(density)
    errors, sizes = (
        np.linalg.norm(values, axis=0)
        for values in (result.reshape(expected.shape) - expected, expected)
    )
    assert errors.max() <= 10 ** (exponent + is_gradient) * sizes.max()


def shell_fields(faces, density, radii):
    """ψ and g of homogeneous shells, by Newton's theorems."""
    inner, outer = faces[:-1], faces[1:]
    middle = np.clip(radii[:, None], inner, outer)
    within = 4 * np.pi / 3 * (middle**3 - inner**3) @ density
    return -within / radii - TURN * (outer**2 - middle**2) @ density, -within / radii**2


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 5, 700], ids=["cells", "few points", "many points"])
def test_shells_of_alternating_sign_against_newton(count):
    geometry, edges = BALL
    line, solver = tapered_wave((48,), [1]), hp.Solver(edges, geometry, tolerance=1e-3)
    radii, at = np.repeat((edges["r"][1:] + edges["r"][:-1]) / 2, 8), None
    if count:
        radii = np.linspace(0.1, 0.9, count)
        at = {"r": radii, "theta": 3 * np.arange(count) % np.pi}
    psi, pull = shell_fields(edges["r"], line, radii)
    density = np.outer(line, np.ones(8))
    assert np.abs(solver.potential(density, at).ravel() - psi).max() < 1e-3 * np.abs(psi).max()
    result = stacked(solver.acceleration(density, at))
    assert np.abs(result - [pull, 0 * pull]).max() < 1e-2 * np.abs(pull).max()


def test_a_density_that_hardly_cancels_takes_one_sum(monkeypatch):
    solver, density = hp.Solver(BALL[1], BALL[0], tolerance=1e-3), lumpy((48, 8)) - 0.3
    tighter, original = [], TreeEngine.__init__
    monkeypatch.setattr(TreeEngine, "__init__", lambda *args: tighter.append(1) or original(*args))
    solver.potential(density)
    solver.acceleration(density)
    assert not tighter
    solver.potential(tapered_wave((48, 8), [1, 1]))
    assert tighter


def test_cancellation_beyond_the_digits_of_a_double_is_named():
    """Thin layers of both signs, with the weights of a fourth difference."""
    edges = {"r": [0, 0.5, 1], "z": 2.0**-30 * np.arange(6)}
    density = np.outer([1, 1], [1, -4, 6, -4, 1])
    with pytest.warns(UserWarning, match="cancel so closely"):
        hp.potential(density, edges, "cylindrical", tolerance=1e-10, mirror=False)


RADII = np.geomspace(1e-9, 1, 46)
UNEVEN_RADII = RADII * (1 + 0.05 * np.sin(np.arange(46)))
# With no symmetry about the midplane, so that the errors of opposite cells do not cancel.
COLATITUDES, CIRCLE = growing(0, np.pi, 4, 1.2), np.linspace(0, TURN, 7)
WEDGE = {"boundary": {"phi": "periodic"}, "mirror": "equator"}
# The edges, the options and the engine.
WIDE_BALLS = {
    "r theta": ({"r": RADII, "theta": COLATITUDES}, {}, "Tree"),
    "from the origin": ({"theta": COLATITUDES, "r": np.append(0, RADII)}, {}, "Tree"),
    "logarithmic": ({"r": RADII, "theta": COLATITUDES, "phi": CIRCLE}, {}, "Shift"),
    "octant": (
        {"phi": CIRCLE[:3] * 0.75, "theta": COLATITUDES[::2] / 2, "r": RADII},
        WEDGE,
        "Shift",
    ),
    "uneven": ({"r": UNEVEN_RADII, "theta": COLATITUDES, "phi": CIRCLE}, {}, "AzimuthalTree"),
    "uneven azimuth": (
        {"r": RADII, "theta": COLATITUDES[::2], "phi": growing(0, TURN, 3, 1.2)},
        {},
        "Tree",
    ),
}


def cusp(faces, power):
    """ρ ∝ r^-power in shells, or with None a point-like centre."""
    radii = (faces[1:] + faces[:-1]) / 2
    return 1.0 * (radii == radii[0]) if power is None else radii**-power


def local_error(result, expected):
    return (np.linalg.norm(result - expected, axis=0) / np.linalg.norm(expected, axis=0)).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", WIDE_BALLS)
def test_a_wide_ball_has_the_local_g_of_its_shells(name):
    edges, options, engine = WIDE_BALLS[name]
    solver = hp.Solver(edges, "spherical", **options)
    assert engine_of(solver) == engine
    radii = by_name(next(iter(cells_of(edges))), edges)["r"]
    for power in (None, 0) if len(edges) == 3 else (None, 3, 1, 0.5, 0):
        line = cusp(edges["r"], power)
        density = line[np.searchsorted(edges["r"], radii) - 1]
        result = solver.acceleration(density.reshape([len(f) - 1 for f in edges.values()]))
        pull = shell_fields(edges["r"], line, radii)[1]
        expected = np.array([pull * (axis == "r") for axis in edges])
        assert local_error(stacked(result), expected) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("power", [None, 2, 0.5])
@pytest.mark.parametrize("count", [9, 1500])
def test_points_in_a_wide_ball_have_the_local_g_of_its_shells(power, count):
    edges, line = {"r": RADII, "theta": COLATITUDES}, cusp(RADII, power)
    at = {"r": np.geomspace(2e-9, 3, count), "theta": 3 * np.arange(count) % np.pi}
    result = hp.Solver(edges, "spherical").acceleration(np.outer(line, np.ones(4)), at)
    pull = shell_fields(RADII, line, at["r"])[1]
    assert local_error(stacked(result), [pull, 0 * pull]) < 2e-5


def disc_pull(edge, radii):
    """The radial g in the plane of a uniform disc with Σ = 1, as a series that does not cancel."""
    ratio = np.minimum(radii / edge, edge / radii)
    shape = np.pi * ratio * special.hyp2f1(0.5, 1.5, 2, ratio**2)
    return -np.where(radii < edge, shape, shape * ratio)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("faces", [RADII, UNEVEN_RADII], ids=["shift", "tree"])
def test_a_wide_sheet_has_the_local_g_of_its_annuli(faces, tolerance):
    solver = hp.Solver({"r": faces, "theta": CIRCLE}, "polar", tolerance=tolerance)
    radii = np.repeat((faces[1:] + faces[:-1]) / 2, 6)
    annuli = np.diff(disc_pull(faces, radii[:, None]), axis=1)
    for power in (None, 2.5, 1, -1):
        line = cusp(faces, power)
        result = stacked(solver.acceleration(np.outer(line, np.ones(6))))
        # Where Σ rises, an outer cell pulls 1e9 times harder than the g that its ring leaves.
        rounding = 1e9 * np.finfo(float).eps if power == -1 else 0
        assert local_error(result, [annuli @ line, 0 * radii]) < 10 * tolerance + rounding


HEIGHTS = np.concatenate([-RADII[::-5], [0], RADII[::5]])
LUMPY = {
    "sheet": ("polar", {"r": RADII, "theta": CIRCLE}),
    "open wedge": ("polar", {"r": RADII, "theta": CIRCLE / 2.5}),
    "ball": ("spherical", WIDE_BALLS["logarithmic"][0]),
    "cylinder": ("cylindrical", {"r": RADII[::5], "z": HEIGHTS}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LUMPY)
def test_lumps_on_a_wide_mesh_keep_their_local_digits(name):
    geometry, edges = LUMPY[name]
    solver, centres = hp.Solver(edges, geometry), by_name(next(iter(cells_of(edges))), edges)
    distances, shape = np.hypot(centres["r"], centres.get("z", 0)), solver.problem.mesh.shape
    cells = np.argsort(distances)[:: len(distances) // 12]
    for power in (3.5, 1.5, -0.5):
        density = lumpy(shape) * distances.reshape(shape) ** -power
        expected = summed_directly(solver, density, cells, True)
        assert local_error(stacked(solver.acceleration(density))[:, cells], expected) < 2e-5


def test_points_beside_a_dense_axis_keep_their_local_digits():
    edges = {"r": RADII, "z": np.linspace(-1, 1, 9)}
    solver, density = hp.Solver(edges, "cylindrical"), lumpy((45, 8)) * cusp(RADII, 2.2)[:, None]
    at = by_name(np.tile(next(iter(cells_of(edges))), (3, 1)), edges)
    cells = np.arange(0, density.size, 13)
    result = stacked(solver.acceleration(density, at))[:, cells]
    assert local_error(result, summed_directly(solver, density, cells, True)) < 2e-5


def test_the_core_of_a_refined_ball_keeps_its_digits():
    edges = {"r": np.linspace(0, 1, 4), "theta": COLATITUDES, "phi": CIRCLE}
    centres, widths = refined(edges, lambda c, w, _: c[:, 0] < w[:, 0], 24, (2, 1, 1))
    solver = hp.Solver.from_cells(by_name(centres, edges), by_name(widths, edges), "spherical")
    pull = -4 * np.pi / 3 * centres[:, 0]
    result = stacked(solver.acceleration(np.ones(len(centres))))
    assert local_error(result, [pull, 0 * pull, 0 * pull]) < 1e-4


@pytest.mark.parametrize(
    ("geometry", "angles", "boundary"),
    [
        ("spherical", {"theta": COLATITUDES, "phi": growing(1, 3, 3, 1.3)}, "isolated"),
        ("spherical", {"theta": COLATITUDES, "phi": CIRCLE / 3}, {"phi": "periodic"}),
        ("cylindrical", {"z": [-0.4, 0.3, 1.5], "theta": CIRCLE}, "isolated"),
        ("cylindrical", {"z": [-0.4, 0.3, 1.5]}, "isolated"),
        ("polar", {"theta": CIRCLE / 2}, {"theta": "periodic"}),
    ],
)
def test_the_series_of_distant_cells_is_their_direct_sum(geometry, angles, boundary):
    solver = hp.Solver({"r": [1, 1.7, 2]} | angles, geometry, boundary=boundary, tolerance=1e-2)
    problem = solver.problem.changed(tolerance=1e-13)
    density = lumpy(problem.mesh.shape)
    points = np.array([[0.1, 0.05, 0], [0.02, 0.1, 2], [0.07, 0, -1]])
    points[:, 2] *= problem.mesh.geometry.azimuth in angles
    series = harmonics.coefficients(problem, density, np.arange(density.size), 0.5, 16, 1)
    whole = adapters.AdaptedProblem(problem, ONE_THREAD).through(adapters.add_other_wedges)
    first, second, round_axis = summed_once(
        whole.problem, whole.density(density), points, ACCELERATION, by_tree=False
    )
    if geometry == "spherical":
        sine, cosine = np.sin(points[:, 1]), np.cos(points[:, 1])
        first, second = first * sine + second * cosine, first * cosine - second * sine
    expected = np.stack([first, round_axis, second])
    assert local_error(harmonics.pull(problem.mesh, series, 0.5, points), expected) < 1e-11
