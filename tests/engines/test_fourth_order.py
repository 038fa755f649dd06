"""order=4 against Gaussian bodies, whose fields have closed forms."""

import itertools

import numpy as np
import pytest
from scipy.special import erf, i0e

import yt_hyperpot as hp
from yt_hyperpot.engines.plans import cell_densities

import exact
from below_solver import ONE_THREAD
from meshes import REFINED, REFINED_CURVED, by_name, cells_of, growing, lumpy, refined


class Gaussian:
    """A ball or a thin disc of unit mass."""

    def __init__(self, centre, sigma, is_sheet=False):
        self.centre, self.sigma, self.is_sheet = np.array(centre), sigma, is_sheet

    def density(self, xyz):
        squares = ((xyz - self.centre) ** 2).sum(axis=-1) / self.sigma**2
        return np.exp(-squares / 2) / (2 * np.pi * self.sigma**2) ** (1.5 - self.is_sheet / 2)

    def potential(self, xyz):
        r = np.linalg.norm(xyz - self.centre, axis=-1)
        if self.is_sheet:
            return -np.sqrt(np.pi / 2) / self.sigma * i0e((r / self.sigma) ** 2 / 4)
        return -erf(r / self.sigma / np.sqrt(2)) / r


def errors(body, geometry, names, centres, widths, solver, shape=-1, offset=None):
    """Of ψ and of g along the first axis, from the body's averages over the cells."""

    def place(rows):
        return exact.cartesian(geometry, by_name(rows, names))

    nodes, weights = np.polynomial.legendre.leggauss(3)
    mass = volume = 0
    for index in itertools.product(range(3), repeat=len(names)):
        rows = centres + widths / 2 * np.resize(nodes[list(index)], 3)
        at, element = by_name(rows, names), weights[list(index)].prod()
        element *= at.get("r", 1) * (
            at["r"] * np.sin(at.get("theta", 1)) if geometry == "spherical" else 1
        )
        mass, volume = mass + element * body.density(place(rows)), volume + element
    density, at, points = (mass / volume).reshape(shape), None, centres
    if offset:
        points = (centres + offset * widths)[::11]
        at = by_name(points, names)
    g = -exact.gradient(lambda rows: body.potential(place(rows)), points, 1e-3)[0]
    # The hole in a logarithmic mesh lacks mass, which shows in g beside it.
    clear = points[:, 0] > (0.1 if geometry == "spherical" else 0)
    return np.array(
        [
            exact.worst_error(solver.potential(density, at).ravel(), body.potential(place(points))),
            exact.worst_error(solver.acceleration(density, at)[names[0]].ravel()[clear], g[clear]),
        ]
    )


def on_tensor(body, geometry, edges, order=4, **keywords):
    solver = hp.Solver(edges, geometry, order=order, mirror=False)
    shape = [len(faces) - 1 for faces in edges.values()]
    return errors(body, geometry, list(edges), *cells_of(edges), solver, shape, **keywords)


def box(count, names="xyz", growth=1):
    return {name: growing(0, 1, count, growth ** (1 / count)) for name in names}


BALL = Gaussian([0.5, 0.47, 0.52], 0.08)


@pytest.mark.slow
def test_the_gaussian_in_a_unit_box():
    coarse, fine = (on_tensor(BALL, "cartesian", box(count)) for count in (32, 64))
    assert fine[0] < 3e-5
    assert (np.log2(coarse / fine) > 3.75).all()
    assert on_tensor(BALL, "cartesian", box(32), order=2)[0] > 40 * coarse[0]


def turn(count):
    return np.linspace(0.2, 0.2 + 2 * np.pi, count + 1)


SMOOTH = {
    "stretched": (BALL, "cartesian", lambda n: box(n, growth=3), 22),
    "sheet": (Gaussian([0.5, 0.47, 0], 0.08, True), "cartesian", lambda n: box(n, "xy"), 48),
    "polar sheet": (
        Gaussian([0.9, 0.3, 0], 0.14, True),
        "polar",
        lambda n: {"r": np.geomspace(0.2, 2, n + 1), "theta": turn(3 * n)},
        48,
    ),
    "rings, across the axis": (
        Gaussian([0, 0, 0.47], 0.08),
        "cylindrical",
        lambda n: {"r": np.linspace(0, 0.5, n // 2 + 1), "z": np.linspace(0, 1, n + 1)},
        56,
    ),
    "logarithmic rings": (
        Gaussian([0, 0, 0.2], 0.2),
        "spherical",
        lambda n: {"r": np.geomspace(1e-3, 1.5, 2 * n + 1), "theta": np.linspace(0, np.pi, n // 2)},
        24,
    ),
    "logarithmic sphere": (
        Gaussian([0.9, 0.4, 0.1], 0.13),
        "spherical",
        lambda n: {
            "r": np.geomspace(0.35, 1.7, 3 * n // 2 + 1),
            "theta": np.linspace(0.7, 2.3, n + 1),
            "phi": np.linspace(-0.35, 1.2, n + 1),
        },
        24,
    ),
    "shells": (Gaussian([0, 0, 0], 0.15), "spherical", lambda n: {"r": growing(0, 1, n, 1)}, 40),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SMOOTH)
def test_the_order_is_four(name):
    body, geometry, edges, count = SMOOTH[name]
    coarse, fine = (on_tensor(body, geometry, edges(n)) for n in (count, 2 * count))
    assert (np.log2(coarse / fine) > [3.5, 2.7]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "orders"), [("stretched", [4, 3]), ("sheet", [3, 2])])
def test_points_off_the_centres_gain_too(name, orders):
    body, geometry, edges, count = SMOOTH[name]
    coarse, fine = (on_tensor(body, geometry, edges(n), offset=0.27) for n in (count, 2 * count))
    assert (np.log2(coarse / fine) > np.subtract(orders, 0.4)).all()


@pytest.mark.slow
def test_refinement_jumps_keep_third_order_or_better():
    def inside(centres, widths, level):
        return (np.abs(centres - [0.625, 0.5, 0.5]) < 0.125).all(axis=1)

    def run(count):
        centres, widths = refined(box(count), inside, 1)
        solver = hp.Solver.from_cells(by_name(centres, "xyz"), by_name(widths, "xyz"), order=4)
        return errors(BALL, "cartesian", "xyz", centres, widths, solver)

    coarse, fine = run(24), run(48)
    assert (np.log2(coarse / fine) > [3, 2]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["jumps", "ratio 3", "not along z", "stretched and refined", "patch"]
)
def test_mass_is_kept_and_a_constant_is_unchanged(name):
    geometry, names, make = "cartesian", "xyz", REFINED.get(name)
    if make is None:
        geometry, names, make, _ = REFINED_CURVED["refined patch"]
    centres, widths = (by_name(rows[:-50], names) for rows in make())
    solver = hp.Solver.from_cells(centres, widths, geometry, order=4, tolerance=1e-2)
    problem = solver.problem
    density, volumes = lumpy(problem.mesh.size), problem.mesh.volumes()
    changed = cell_densities(problem, ONE_THREAD, density)
    assert np.abs(changed - density).max() > 1
    assert changed @ volumes == pytest.approx(density @ volumes, 1e-12)
    np.testing.assert_allclose(
        cell_densities(problem, ONE_THREAD, np.full(len(density), 3)), 3, rtol=1e-13
    )


def test_a_periodic_wave_and_a_mirror():
    edges = {"x": np.linspace(0, 1, 33), "z": np.linspace(0, 0.5, 17)}
    x, _, _ = next(cells_of(edges)).T.reshape(3, 32, 16)
    wave = np.sin(2 * np.pi * x + 0.4)
    options = {"missing_axis": "infinite", "order": 4}
    result = hp.potential(np.sinc(1 / 32) * wave, edges, boundary="periodic", **options)
    assert exact.worst_error(result, -wave / np.pi) < 3e-5

    density = lumpy((32, 16))
    whole = hp.Solver(edges | {"z": np.linspace(-0.5, 0.5, 33)}, **options)
    half = hp.Solver(edges, mirror="equator", **options)
    expected = whole.acceleration(np.hstack([density[:, ::-1], density]))["z"][:, 16:]
    assert exact.worst_error(half.acceleration(density)["z"], expected) < 1e-9


def test_a_list_of_cells_and_points_at_their_centres_agree_with_the_array():
    edges = {"r": np.geomspace(0.5, 2, 13), "theta": turn(9)}
    density, (centres, widths) = lumpy((12, 9)), (by_name(c, edges) for c in cells_of(edges))
    array, cells = (
        hp.Solver(edges, "polar", order=4),
        hp.Solver.from_cells(centres, widths, "polar", order=4),
    )
    psi, g = array.potential(density).ravel(), array.acceleration(density)["theta"].ravel()
    for at in (None, centres):
        assert exact.worst_error(cells.potential(density.ravel(), at), psi) < 1e-6
        assert exact.worst_error(cells.acceleration(density.ravel(), at)["theta"], g) < 1e-5


def test_the_hyperpotential_method_has_no_fourth_order():
    with pytest.raises(ValueError, match="method='exact' with order=4"):
        hp.Solver(box(4), order=4, method="hyperpotential")
