"""`PointMasses` against closed forms, with units, and with bad input."""

import pickle

import astropy.constants
import astropy.units as u
import numpy as np
import pytest
import unyt

import yt_hyperpot as hp
from yt_hyperpot.runtime import memory

import mass_sets

PAIR = np.array([[0.0, 0, 0], [0, 3, 4]])


def test_a_binary():
    binary = hp.PointMasses(PAIR, [2, 7], G=3)
    np.testing.assert_allclose(binary.potential(), [-21 / 5, -6 / 5])
    np.testing.assert_allclose(binary.acceleration(), np.outer([21, -6], [0, 3, 4]) / 125)
    stretch = 3 * np.outer([0, 3, 4], [0, 3, 4]) / 25 - np.eye(3)
    np.testing.assert_allclose(binary.tidal_tensor(), [21 * stretch / 125, 6 * stretch / 125])
    assert binary.energy() == pytest.approx(-42 / 5)
    assert binary.potential(at=[0, 0, 4]) == pytest.approx(-6 / 4 - 21 / 3)


@pytest.mark.slow
def test_a_plummer_sphere():
    count = 50_000
    positions, masses = mass_sets.plummer(np.random.default_rng(0), count)
    sphere = hp.PointMasses(positions, masses, softening=0.5, tolerance=1e-3)
    # The noise is about count**-0.5, and the softening hides that of each point's neighbours.
    assert sphere.energy() == pytest.approx(-3 * np.pi / 32, rel=0.01)
    points = mass_sets.directions(np.random.default_rng(1), 50) * np.geomspace(2, 99, 50)[:, None]
    psi = -((1 + (points**2).sum(axis=1)) ** -0.5)
    np.testing.assert_allclose(sphere.potential(points), psi, rtol=0.01)
    g = points * psi[:, None] ** 3
    errors = np.linalg.norm(sphere.acceleration(points) - g, axis=1) / np.linalg.norm(g, axis=1)
    assert errors.max() < 0.04


@pytest.mark.parametrize("counts", [(1, 1, 1), (4, 4, 4), (1, 2, 9)], ids=str)
def test_a_cubic_lattice(counts):
    positions = 0.3 + 2 * np.indices(counts).reshape(3, -1).T
    lattice = hp.PointMasses(positions, 5, periods=2 * np.array(counts), tolerance=1e-10)
    np.testing.assert_allclose(lattice.potential(), 2.837297479480619 * 5 / 2, rtol=1e-10)
    np.testing.assert_allclose(lattice.acceleration(), 0, atol=1e-11)


def test_rock_salt_has_madelungs_constant():
    positions = np.indices((2, 2, 2)).reshape(3, -1).T
    signs = (-1.0) ** positions.sum(axis=1)
    salt = hp.PointMasses(positions, signs, periods=(2, 2, 2), tolerance=1e-10)
    np.testing.assert_allclose(salt.potential(), 1.747564594633182 * signs, rtol=1e-10)


@pytest.mark.parametrize("periods", [(2, None, None), (2, None, 3), (2, 1.5, 3)], ids=str)
def test_zero_points_are_those_of_meshes(periods):
    side, points = 1e-3, np.array([[0.7, 0.4, -0.2], [0.1, 9.0, 1.0]])
    edges = {
        axis: [-side / 2, side / 2, (period or 1) - side / 2]
        for axis, period in zip("xyz", periods, strict=True)
    }
    density = np.zeros((2, 2, 2))
    density[0, 0, 0] = side**-3
    boundary = ["periodic" if period else "isolated" for period in periods]
    cube = hp.potential(
        density, edges, at=dict(zip("xyz", points.T, strict=True)), boundary=boundary
    )
    star = hp.PointMasses([0, 0, 0], 1, periods=periods)
    np.testing.assert_allclose(star.potential(points), cube, atol=1e-5)


def test_points_keep_their_shape():
    binary, points = hp.PointMasses(PAIR, [2, 7]), np.random.default_rng(0).random((4, 5, 3))
    assert binary.potential(points).shape == (4, 5)
    assert binary.potential(points)[2, 3] == binary.potential(points[2, 3])
    np.testing.assert_array_equal(
        binary.acceleration(points)[2, 3], binary.acceleration(points[2, 3])
    )
    assert binary.acceleration(np.empty((0, 3))).shape == (0, 3)
    assert binary.tidal_tensor(points).shape == (4, 5, 3, 3)
    assert binary.tidal_tensor(np.empty((0, 3))).shape == (0, 3, 3)


def test_only_an_unsoftened_mass_is_left_out_at_its_position():
    binary = hp.PointMasses(PAIR, [2, 7], softening=[0, 0.5])
    np.testing.assert_allclose(binary.potential(PAIR), [-7 / 5, -2 / 5 - 7 * 2.8 / 0.5])


@pytest.mark.parametrize("periods", [None, (1, 1, 1)])
def test_an_empty_set_gives_zeros(periods):
    empty = hp.PointMasses(np.empty((0, 3)), [], periods=periods)
    assert (empty.potential().shape, empty.acceleration().shape) == ((0,), (0, 3))
    assert empty.energy() == 0
    np.testing.assert_array_equal(empty.acceleration(PAIR), np.zeros((2, 3)))


def test_coincident_masses_warn_unless_softened():
    positions = PAIR[[0, 0, 1]]
    with pytest.warns(UserWarning, match="2 unsoftened masses are coincident"):
        stars = hp.PointMasses(positions, [1, 2, 5])
    np.testing.assert_allclose(stars.potential(), [-1, -1, -3 / 5])
    softened = hp.PointMasses(positions, [1, 2, 5], softening=[0, 1, 0])
    np.testing.assert_allclose(softened.potential(), [-1 - 5.6, -1 - 2.8, -3 / 5])


def test_a_mass_on_anothers_image_is_coincident():
    with pytest.warns(UserWarning, match="coincident"):
        stars = hp.PointMasses(PAIR, 1, periods=(1, 1, 1))
    np.testing.assert_allclose(stars.potential(), 2 * 2.8372975, rtol=1e-6)


@pytest.mark.parametrize(
    ("pc", "km", "sun"),
    [(u.pc, u.km, u.Msun), (unyt.pc, unyt.km, unyt.Msun)],
    ids=["astropy", "unyt"],
)
def test_quantities(pc, km, sun):
    length, mass = (1 * pc).to("cm").value, (1 * sun).to("g").value
    scale = astropy.constants.G.cgs.value * mass / length
    plain = hp.PointMasses(PAIR, [2, 7], 6, (None, 20, None))
    softening = (6 * pc).to(km)
    stars = hp.PointMasses(PAIR * pc, [2, 7] * sun, softening, (None, (20 * pc).to(km), None))
    for found, expected, unit in [
        (stars.potential(), plain.potential() * scale, "cm**2/s**2"),
        (
            stars.potential(([1, 2, 3] * pc).to(km)),
            plain.potential([1, 2, 3]) * scale,
            "cm**2/s**2",
        ),
        (stars.acceleration()[:, 1:], plain.acceleration()[:, 1:] * scale / length, "cm/s**2"),
        (
            stars.tidal_tensor()[:, 1, 1:],
            plain.tidal_tensor()[:, 1, 1:] * scale / length**2,
            "s**-2",
        ),
        (
            stars.evaluator().acceleration(([1, 2, 3] * pc).to(km)),
            plain.acceleration([1, 2, 3]) * scale / length,
            "cm/s**2",
        ),
        (stars.energy(), plain.energy() * scale * mass, "erg"),
    ]:
        assert isinstance(found, type(PAIR * pc))
        np.testing.assert_allclose(found.to(unit).value, expected, rtol=1e-5)
    assert (stars.positions == PAIR * pc).all()
    assert (stars.masses == [2, 7] * sun).all()
    assert str(stars.softening) == str(softening)
    assert stars.periods == (None, (20 * pc).to(km), None)
    assert hp.PointMasses(PAIR * pc, [2, 7] * sun).energy().value < 0


def test_inputs_are_copied_and_read_only():
    positions = PAIR.copy()
    stars = hp.PointMasses(positions, [2, 7], [0.1, 0.2])
    positions[1] = 100
    assert stars.energy() == pytest.approx(-14 / 5)
    assert stars.periods is None
    for name in ("positions", "masses", "softening"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(stars, name)[0] = 1
        with pytest.raises(AttributeError):
            setattr(stars, name, 1)


def test_it_pickles_after_use():
    stars = hp.PointMasses(PAIR * u.pc, [2, 7] * u.g, periods=[9, 8, 7] * u.pc)
    before = stars.acceleration()
    copy = pickle.loads(pickle.dumps(stars))
    np.testing.assert_array_equal(copy.acceleration(), before)
    assert (
        repr(copy) == "<PointMasses: 2 masses, periods (9.0 pc, 8.0 pc, 7.0 pc), tolerance 1e-06>"
    )


WITH_UNITS = {"positions": PAIR * u.pc, "masses": [1, 2] * u.g}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positions": [[0, 0, 0], [1, np.nan, 0]]}, r"positions is NaN .* index \(1, 1\)"),
        ({"positions": PAIR.T}, r"shape \(n, 3\), not \(3, 2\). Its transpose"),
        ({"positions": PAIR * 1e200}, "positions reaches 4e"),
        ({"masses": [1, np.inf]}, "masses is NaN or infinite .* index 1"),
        ({"masses": np.ma.array([1, 2], mask=[1, 0])}, "masses is masked"),
        ({"masses": [1, 2, 3]}, r"masses has the shape \(3,\), but there are 2 positions"),
        ({"softening": [0.1]}, r"softening has the shape \(1,\)"),
        ({"softening": [0, -2]}, "softening must not be negative, but is -2 at index 1"),
        ({"softening": np.nan}, "softening is NaN"),
        ({"periods": 1}, "periods must hold three lengths"),
        ({"periods": (1, 1)}, "periods must hold three lengths"),
        ({"periods": (1, 0, 1)}, r"periods\[1\] must be a positive, finite length, or None"),
        ({"tolerance": 0.1}, "tolerance must be from"),
        ({"workers": 0}, "workers must be a positive integer"),
        ({"G": -1}, "G must be positive"),
        ({"masses": [1, 2] * u.g}, "masses has units, but the positions have none"),
        ({"softening": 1 * u.pc}, "softening has units, but the positions have none"),
        (WITH_UNITS | {"masses": [1, 2]}, "masses has no units, but the positions have some"),
        (WITH_UNITS | {"softening": 1}, "softening has no units"),
        (WITH_UNITS | {"periods": (1, None, None)}, r"periods\[0\] has no units"),
        (WITH_UNITS | {"G": 1}, "G has no units"),
        (WITH_UNITS | {"masses": [1, 2] * u.s}, "masses has the units 's', but must be a mass"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        hp.PointMasses(**{"positions": PAIR, "masses": [1, 2]} | changes)


@pytest.mark.parametrize(
    ("at", "message"),
    [([1, 2], r"shape \(..., 3\)"), ([1, 2, np.nan], "at is NaN"), (PAIR * u.m, "at has units")],
)
def test_bad_points_are_named(at, message):
    with pytest.raises(ValueError, match=message):
        hp.PointMasses(PAIR, 1).potential(at)


def test_numbers_beyond_double_precision_are_refused():
    with pytest.raises(OverflowError, match="acceleration is beyond"):
        hp.PointMasses(PAIR * 1e-140, 1e100).acceleration()
    with pytest.raises(ValueError, match="cannot count so many images"):
        hp.PointMasses(PAIR, 1, periods=(1e-20, None, None)).potential()


def test_a_set_too_large_for_the_memory_is_refused():
    with pytest.raises(memory.NotEnoughMemoryError, match="point masses"):
        hp.PointMasses(np.broadcast_to(0.0, (10**12, 3)), 1)


@pytest.mark.parametrize("unit", ["au", "km", "lyr"])
def test_a_mass_is_left_out_at_its_own_position_in_any_unit(unit):
    positions = [[0.3, 0.7, 0.11], [2, 0, 0]] * u.pc
    pair = hp.PointMasses(positions, [1, 3] * u.Msun)
    np.testing.assert_allclose(pair.potential(at=positions.to(unit)), pair.potential(), rtol=1e-12)
    found = pair.acceleration(at=positions.to(unit))
    np.testing.assert_allclose(found, pair.acceleration(), rtol=1e-12)


def test_a_point_that_just_misses_an_unsoftened_mass_is_named():
    pair = hp.PointMasses(PAIR, [2, 7])
    with pytest.warns(UserWarning, match="1 of the points lie very near an unsoftened mass"):
        psi = pair.potential(at=PAIR * (1 + 2e-10))
    assert psi[1] == pytest.approx(-7 / 1e-9, rel=1e-5)
    assert pair.potential(at=PAIR * (1 + 1e-8))[1] == pytest.approx(-7 / 5e-8, rel=1e-6)
    assert hp.PointMasses(PAIR, [2, 7], softening=1).potential(at=PAIR * (1 + 2e-10))[1] > -21


@pytest.mark.parametrize("softening", [(10, "au"), None])
def test_a_softening_in_a_datasets_form_is_explained(softening):
    with pytest.raises(TypeError, match="numbers or a quantity"):
        hp.PointMasses(PAIR, [2, 7], softening)
