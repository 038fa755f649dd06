"""The tolerance holds on Cartesian meshes for densities whose fields cancel."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.engines.cartesian.multilevel.passes import Passes

import exact
import families
from below_solver import mean_potential
from families import Case
from meshes import cells_of, spelled

ALLOWANCE = {"ψ": 1, "mean ψ": 1, "g": 10}
TOLERANCES = st.sampled_from([1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8])


class Slabs:
    """The exact field of homogeneous slabs between `edges`, in extended precision."""

    def __init__(self, edges, density, is_periodic):
        self.edges, density = np.longdouble(edges), np.longdouble(density)
        widths = np.diff(self.edges)

        def mean(values):
            return (values * widths).sum() / widths.sum()

        self.curvature = curvature = 4 * np.pi * (density - is_periodic * mean(density))
        self.slope = np.cumsum(curvature * widths) - curvature * widths
        self.slope -= (
            mean(self.slope + curvature * widths / 2) if is_periodic else curvature @ widths / 2
        )
        rise = self.slope * widths + curvature * widths**2 / 2
        self.start = np.cumsum(rise) - rise
        if is_periodic:
            self.start -= mean(self.start + self.slope * widths / 2 + curvature * widths**2 / 6)
        else:
            self.start += curvature * widths @ (self.edges[1:] - widths / 2 - self.edges[0]) / 2

    def field(self, x, widths=0):
        """ψ, g, and ψ's mean over `widths`, by name."""
        slab = np.searchsorted(self.edges, x) - 1
        depth, slope, curvature = x - self.edges[slab], self.slope[slab], self.curvature[slab]
        psi = self.start[slab] + slope * depth + curvature * depth**2 / 2
        return {
            "ψ": psi,
            "g": -slope - curvature * depth,
            "mean ψ": psi + curvature * np.square(widths) / 24,
        }


def solved(solver, density, quantity, at=None):
    """g has a first axis of components."""
    if quantity == "g":
        return np.array(list(solver.acceleration(density, at).values()))
    if quantity == "mean ψ":
        return mean_potential(solver, density)
    return solver.potential(density, at)


def error_on_slabs(case, axis, line, quantity, tolerance, random=None):
    """Over what is allowed. With `random`, at scattered points."""
    cells = case.cells()
    slabs = Slabs(cells.edges[axis], line(cells), case.boundary[axis] == "p")
    points = cells.centres if random is None else cells.points(random, "anywhere")
    at = None if random is None else cells.by_name(points)
    result = solved(case.solver(cells, tolerance), line(cells)[cells.roots[:, axis]], quantity, at)
    widths = cells.widths[:, axis] if random is None else 0
    expected = slabs.field(points[:, axis], widths)[quantity]
    if quantity == "g":
        expected = np.outer(np.arange(len(result)) == axis, expected)
    return exact.worst_error(result, expected) / (ALLOWANCE[quantity] * tolerance)


def ripple(count, waves):
    return lambda cells: (
        1 + 0.1 * np.cos(0.3 + 2 * np.pi * waves * (np.arange(count) + 0.5) / count)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "axis", "waves", "quantity", "tolerance"),
    [
        ((64, 64, 64), 0, 12, "ψ", 1e-6),
        ((8, 8, 512), 0, 1, "ψ", 1e-6),
        ((8, 8, 512), 1, 1, "ψ", 1e-10),
        ((8, 8, 512), 2, 90, "mean ψ", 1e-4),
        ((8, 8, 512), 0, 3, "g", 1e-6),
        ((64, 64, 4), 1, 25, "ψ", 1e-2),
    ],
)
def test_plane_waves_on_refined_periodic_boxes(shape, axis, waves, quantity, tolerance):
    case = Case(shape, (1, 1, 1), "one cell", 1, "ppp", None)
    assert error_on_slabs(case, axis, ripple(shape[axis], waves), quantity, tolerance) < 1


@st.composite
def cases(draw, refinements, growths=(1,)):
    shape = draw(
        st.sampled_from(
            [(24, 24, 24), (4, 6, 128), (40, 32, 2), (3, 48, 8), (96, 64), (6, 400), (700,), (90,)]
        )
    )
    each_axis = {"min_size": len(shape), "max_size": len(shape)}
    return Case(
        shape,
        tuple(draw(st.lists(st.sampled_from([1, 1, 1.4, 5]), **each_axis))),
        draw(st.sampled_from(refinements)),
        draw(st.sampled_from(growths)),
        draw(st.text("pi", **each_axis)),
        draw(st.sampled_from(["infinite", "sheet"])) if len(shape) < 3 else None,
    )


@pytest.mark.slow
@settings(max_examples=40)
@given(
    cases(["one cell", "nested", "none"], [1, 1, 4]),
    st.sampled_from([*families.SIGNED, "ripple", "comb"]),
    st.sampled_from([*ALLOWANCE, "ψ at points", "g at points"]),
    TOLERANCES,
    st.integers(0, 2**16),
)
def test_any_slabs_meet_the_tolerance_of_their_closed_form(case, family, wanted, tolerance, seed):
    random = np.random.default_rng(seed)
    axis = random.integers(len(case.shape))
    boundary = "".join(own if n == axis else "p" for n, own in enumerate(case.boundary))
    case = case._replace(boundary=boundary, missing_axis=case.missing_axis and "infinite")
    row = families.cells([case.shape[axis]], [case.sides[axis]], "none", case.growth)
    line = families.DENSITIES[family](row, random)[np.argsort(row.centres[:, 0])]
    # Alternating slabs have no g at their centres, and so no scale.
    assume(np.abs(line[2:] - line[:-2]).max(initial=0) > 0.01 * np.abs(line).max())
    quantity, at_points, _ = wanted.partition(" at ")
    generator = random if at_points else None
    assert error_on_slabs(case, axis, lambda _: line, quantity, tolerance, generator) < 1


@pytest.mark.slow
@settings(max_examples=40)
@given(
    cases(["one cell", "nested"]),
    st.sampled_from([name for name in families.DENSITIES if name not in ("checkerboard", "even")]),
    st.sampled_from([*ALLOWANCE, "ψ at points", "g at points"]),
    TOLERANCES,
    st.integers(0, 2**16),
)
def test_any_density_meets_the_tolerance_of_a_tight_fft(case, family, wanted, tolerance, seed):
    """Refining cells leaves the field at the others, where a uniform mesh has it too."""
    random, (quantity, at_points, _) = np.random.default_rng(seed), wanted.partition(" at ")
    cells, even = case.cells(), case._replace(refinement="none").cells()
    density = np.zeros(case.shape)
    density[tuple(even.roots.T)] = families.DENSITIES[family](even, random)
    reference = hp.Solver(dict(zip("xyz", cells.edges, strict=False)), **case.options(1e-10))
    expected = solved(reference, density, quantity)
    assume(np.abs(expected).max() > 1e-6 * np.abs(density).max())

    roots = np.flatnonzero(cells.widths[:, 0] > 0.9 * cells.widths[:, 0].max())
    solver, on_leaves = case.solver(cells, tolerance), density[tuple(cells.roots.T)]
    if at_points:
        roots = random.choice(roots, random.choice([5, 80]))
        result = solved(solver, on_leaves, quantity, cells.by_name(cells.centres[roots]))
    else:
        result = solved(solver, on_leaves, quantity)[..., roots]
    error = np.abs(result - expected[..., *cells.roots[roots].T]).max()
    assert error < ALLOWANCE[quantity] * tolerance * np.abs(expected).max()


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(("count", "height"), [(5, 0.02), (5, 4), (80, 0.4), (80, 4)])
def test_points_outside_a_neutral_body_keep_their_own_digits(count, height, tolerance):
    edges = dict.fromkeys("xyz", np.linspace(-1, 0, 7))
    density = (-1.0) ** np.indices((6, 6, 6)).sum(axis=0)
    points = np.random.default_rng(0).uniform([-1, -1, height], [0, 0, 1.2 * height], (count, 3))
    cells, at = tuple(cells_of(edges)), dict(zip("xyz", points.T, strict=True))
    corner_sums = [exact.corner_sum(cells[0] - point, cells[1]) for point in points]
    result = hp.potential(density, edges, at=at, tolerance=tolerance)
    assert exact.worst_error(result, -np.dot(corner_sums, density.ravel())) < tolerance


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_points_above_a_rippled_sheet_keep_their_own_digits(tolerance):
    """So far above it, only the lowest Fourier mode of the cells is left."""
    count, k = 64, 2 * np.pi * 2
    edges, x = np.linspace(0, 1, count + 1), np.linspace(0, 1, 7)
    solver = hp.Solver({"x": edges}, boundary="periodic", missing_axis="sheet", tolerance=tolerance)
    result = solver.potential(np.cos(k * (edges[1:] - 0.5 / count)), {"x": x, "z": 0.9})
    expected = -2 * np.pi / k * np.sinc(2 / count) * np.cos(k * x) * np.exp(-0.9 * k)
    assert exact.worst_error(result, expected) < tolerance


def test_a_gaussian_whose_sum_cancels_exactly_does_not_end_the_sum():
    edges, x = np.linspace(0, 1, 252), np.random.default_rng(0).random(3000)
    density = np.cos(0.3 + 2 * np.pi * 124 * (np.arange(251) + 0.5) / 251)
    options = {"boundary": "periodic", "missing_axis": "infinite", "tolerance": 1e-10}
    result = hp.potential(density, {"x": edges}, at={"x": x}, **options)
    assert exact.worst_error(result, Slabs(edges, density, True).field(x)["ψ"]) < 1e-10


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-8])
def test_cell_means_of_a_checkerboard(tolerance):
    """Each odd harmonic of its square waves adds −4π/k² times its share of the variance."""
    odd = np.arange(1, 3000, 2.0)
    squares, shares = (np.pi * odd) ** 2, 8 / (np.pi * odd) ** 2
    # The last axis is summed in closed form: Σ shares / (q² + k²).
    q = np.sqrt(np.add.outer(squares, squares))
    expected = -4 * np.pi * shares @ ((1 - np.tanh(q / 2) / (q / 2)) / q**2) @ shares
    density = (-1.0) ** np.indices((4, 4, 4)).sum(axis=0)
    solver = hp.Solver(dict.fromkeys("xyz", range(5)), boundary="periodic", tolerance=tolerance)
    assert exact.worst_error(solved(solver, density, "mean ψ"), expected * density) < tolerance


@pytest.fixture
def set_ups(monkeypatch):
    """The tolerances of all the multilevel set-ups so far."""
    found, original = [], Passes.__init__

    def noted(self, problem, execution):
        found.append(problem.tolerance)
        original(self, problem, execution)

    monkeypatch.setattr(Passes, "__init__", noted)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["iii", "ppp"])
def test_orders_rise_only_for_the_densities_that_need_it(boundary, set_ups):
    case = Case((32, 32, 32), (1, 1, 1), "nested", 1, boundary, None)
    cells = case.cells()
    solver, cusp = case.solver(cells, 1e-6), families.cusp(cells, np.random.default_rng(0))
    first = [solved(solver, cusp, quantity) for quantity in ("ψ", "g")]
    assert set_ups == [1e-6]
    for _ in range(2):
        solver.potential(np.cos(2.4 * cells.roots.sum(axis=1)))
    assert 1 < len(set_ups) == len(set(set_ups))
    np.testing.assert_array_equal(solver.potential(cusp), first[0])


@pytest.mark.slow
@pytest.mark.parametrize("at", [None, {"x": [0.3, 1.4], "y": 0, "z": 0}])
def test_what_rounding_leaves_of_a_very_long_box_is_named(at):
    density = np.array([1, 3, 0.5, 2])[:, None, None] * np.ones((4, 4))

    def solve(length, boundary="ppp"):
        edges = {"x": np.arange(5), "y": np.arange(5) * length, "z": np.arange(5) * length}
        return hp.potential(density, edges, at=at, boundary=spelled(boundary))

    with pytest.warns(UserWarning, match="Rounding may leave an error of"):
        solve(1e6)
    with pytest.raises(ValueError, match="Rounding leaves no digit"):
        solve(1e8)
    with pytest.warns(UserWarning, match="Rounding may leave an error of"):
        solve(1e10, "ipp")


@pytest.mark.slow
@pytest.mark.parametrize("has_points", [False, True])
def test_a_mirrored_wave_is_the_whole_wave(has_points):
    z = np.append(0, np.cumsum(1.01 ** np.arange(200)))
    edges, line = {"x": [0, 1, 2], "y": [0, 1, 3], "z": z}, np.cos(2.2 * np.arange(200))
    heights = (z[1:] + z[:-1]) / 2
    at = {"x": 0.3, "y": 2, "z": heights} if has_points else None
    options = {"boundary": spelled("ppi"), "mirror": "equator"}
    result = hp.potential(line * np.ones((2, 2, 1)), edges, at=at, **options)
    whole = Slabs(np.append(-z[:0:-1], z), np.append(line[::-1], line), False)
    assert exact.worst_error(result, whole.field(heights)["ψ"] + 0 * result) < 1e-6
