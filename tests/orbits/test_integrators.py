"""The potentials for gala and galpy, in those packages' own functions and integrators."""

import pickle
import sys

import astropy.units as u
import numpy as np
import pytest

import yt_hyperpot as hp

from exact import worst_error
from meshes import even_edges, lumpy
from streams import from_fields

pytestmark = pytest.mark.slow

gp = pytest.importorskip("gala.potential")
gd, gi, gu = map(pytest.importorskip, ("gala.dynamics", "gala.integrate", "gala.units"))
galpy, galpy_orbit = map(pytest.importorskip, ("galpy.potential", "galpy.orbit"))

PLACE, MASS = [1.5, -2, 0.7] * u.kpc, 3e10 * u.Msun
POINTS = [[3, -1, 4, 0.5], [1, 5, -9, 2], [6, 0.3, 5, -3]] * u.kpc


@pytest.fixture(scope="module")
def star():
    return hp.PointMasses(PLACE[None].to(u.pc), MASS.to(u.kg)).evaluator()


def assert_same_as(ours, theirs, points=POINTS):
    for name in ("energy", "gradient", "hessian"):
        found, expected = getattr(ours, name)(points), getattr(theirs, name)(points)
        assert worst_error(found.to_value(expected.unit), expected.value) < 1e-12


def test_gala_sees_its_own_kepler_potential(star):
    kepler = gp.KeplerPotential(MASS, units=gu.galactic, origin=PLACE)
    assert_same_as(star.to_gala(), kepler)
    assert_same_as(pickle.loads(pickle.dumps(star.to_gala())), kepler, POINTS[:, 0])
    assert_same_as(star.to_gala(center=PLACE).replicate(origin=PLACE), kepler)
    centred = gp.KeplerPotential(MASS, units=gu.solarsystem)
    assert_same_as(star.to_gala(gu.solarsystem, center=PLACE), centred)
    assert_same_as(star.to_gala(center=PLACE).replace_units(gu.solarsystem), centred)
    halo = gp.NFWPotential(1e12 * u.Msun, 20 * u.kpc, units=gu.galactic)
    assert_same_as(star.to_gala() + halo, kepler + halo)
    assert_same_as(halo + star.to_gala(), kepler + halo)
    galaxy = gp.MilkyWayPotential(version="latest")
    assert_same_as(star.to_gala() + galaxy, galaxy + kepler)
    assert star.to_gala() == star.to_gala() != star.to_gala(center=PLACE)


def test_galpy_sees_the_derivatives_of_its_potential(star):
    ours = star.to_galpy(ro=8.3 * u.kpc, vo=232)
    kepler = galpy.KeplerPotential(MASS, ro=8.3, vo=232)
    centred, point = star.to_galpy(8.3, 232, center=PLACE), np.array([0.7, 0.2, 1.1])
    assert centred(*point) == pytest.approx(kepler(*point[:2]), rel=1e-12)
    assert centred.Rforce(*point) == pytest.approx(kepler.Rforce(*point[:2]), rel=1e-12)
    with pytest.raises(AssertionError, match="not compatible"):
        ours + galpy.KeplerPotential(MASS, ro=8, vo=220)

    ours.turn_physical_off()
    forces, steps = (ours.Rforce, ours.zforce, ours.phitorque), 1e-5 * np.eye(3)

    def fall(function, axis):
        return (function(*point - steps[axis]) - function(*point + steps[axis])) / 2e-5

    for axis, force in enumerate(forces):
        assert force(*point) == pytest.approx(fall(ours, axis), rel=1e-7)
        assert force(*np.tile(point, (2, 1)).T) == pytest.approx([force(*point)] * 2, rel=1e-13)
    names = {
        "R2": (0, 0),
        "Rz": (0, 1),
        "Rphi": (0, 2),
        "z2": (1, 1),
        "phiz": (1, 2),
        "phi2": (2, 2),
    }
    for name, (first, second) in names.items():
        expected = fall(forces[first], second)
        assert getattr(ours, f"{name}deriv")(*point) == pytest.approx(expected, rel=1e-7)


def test_galpy_knows_an_axisymmetric_mesh():
    ball = hp.Solver({"r": [0, 1]}, "spherical").evaluator([1.0])
    np.testing.assert_allclose(
        ball.to_galpy().ttensor(0.3, 0.2), -4 * np.pi / 3 * np.eye(3), 0, 1e-9
    )
    assert ball.to_galpy(center=[0.1, 0, 0]).isNonAxi


def test_both_give_the_density_of_a_cell():
    edges = {name: faces * u.kpc for name, faces in even_edges((3, 2, 2)).items()}
    density = lumpy((3, 2, 2)) * u.Msun / u.pc**3
    field, point = hp.Solver(edges).evaluator(density), [-0.3, 2.2, 0.4] * u.kpc
    expected = pytest.approx(density.value[0, 0, 0], rel=1e-3)
    assert field.to_gala().density(point).to_value(density.unit)[0] == expected
    assert field.to_galpy(center=point - [1, 0, 0] * u.kpc).dens(1 / 8, 0.0, phi=0.0) == expected


def test_both_integrate_the_same_orbit_beside_a_halo():
    ds = from_fields({"density": 1e-23 * lumpy((6, 5, 4)) ** 0.5}, length_unit=(10, "kpc"))
    field = hp.add_gravity_fields(ds, boundary="isolated").evaluator()
    centre, times = ds.domain_center, np.linspace(0, 120, 13) * u.Myr
    halo = gp.HernquistPotential(2e11 * u.Msun, 10 * u.kpc, units=gu.galactic)
    start = gd.PhaseSpacePosition([4, 0, 1] * u.kpc, [20, 150, -30] * u.km / u.s)
    first, alone = (
        potential.integrate_orbit(
            start, t=times, Integrator=gi.DOPRI853Integrator, Integrator_kwargs={"rtol": 1e-9}
        ).xyz
        for potential in (field.to_gala(center=centre) + halo, halo)
    )
    second = galpy_orbit.Orbit(
        [4 * u.kpc, 20 * u.km / u.s, 150 * u.km / u.s, 1 * u.kpc, -30 * u.km / u.s, 0 * u.rad]
    )
    # galpy's amplitude of this profile is twice its mass.
    both = field.to_galpy(center=centre) + galpy.HernquistPotential(4e11 * u.Msun, 10 * u.kpc)
    second.integrate(times, both, method="odeint", rtol=1e-9, atol=1e-9)
    found = np.array([second.x(times), second.y(times), second.z(times)])
    assert worst_error(found, first.to_value(u.kpc)) < 1e-5
    assert worst_error(alone.value, first.value) > 0.5


def test_plain_numbers_are_natural_units_and_code_units():
    star, point = hp.PointMasses([[0, 0, 0]], 2.0).evaluator(), np.array([0.1, 2.3, 0.5])
    assert star.to_gala().energy([0, 4, 0]).value == -0.5
    assert star.to_galpy()(4.0, 0.0, phi=1.0) == pytest.approx(-0.5)
    ds = from_fields({"density": lumpy((3, 2, 2))}, length_unit=(3, "km"), time_unit=(7, "s"))
    field = hp.add_gravity_fields(ds, G=1, boundary="isolated").evaluator()
    assert field.to_gala(gu.DimensionlessUnitSystem()).energy(point).value == field.potential(point)
    natural = field.to_galpy(ds.length_unit, ds.length_unit / ds.time_unit, center=point)
    assert natural(0.0, 0.0, phi=0.0, use_physical=False) == pytest.approx(field.potential(point))


def test_what_cannot_be_converted_is_refused(star):
    with pytest.raises(ValueError, match="no units, so it cannot be converted"):
        hp.PointMasses([[0, 0, 0]], 2.0).evaluator().to_gala(gu.galactic)
    with pytest.raises(ValueError, match="The mass has units"):
        star.to_gala(gu.DimensionlessUnitSystem())
    with pytest.raises(NotImplementedError, match="rotated"):
        star.to_gala().replicate(R=np.eye(3)[::-1])
    with pytest.raises(ValueError, match="center must be one position"):
        star.to_gala(center=POINTS.T)
    with pytest.raises(ValueError, match="ro has the units"):
        star.to_galpy(ro=8 * u.s)
    with pytest.raises(ValueError, match="NaN"):
        star.to_galpy().Rforce(np.nan, 0.0, phi=0.0)


@pytest.mark.parametrize("package", ["gala", "galpy"])
def test_a_missing_package_names_its_extra(star, package, monkeypatch):
    monkeypatch.setitem(sys.modules, f"{package}.potential", None)
    with pytest.raises(ImportError, match=rf"pip install 'yt_hyperpot\[{package}\]'"):
        getattr(star, f"to_{package}")()
