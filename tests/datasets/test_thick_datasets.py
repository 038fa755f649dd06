"""A thickness on datasets, with particles and point masses."""

import logging
import pickle

import h5py
import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.cli import main
from yt_hyperpot.engines.masses_on_meshes.cells import Cells

import outputs
from meshes import lumpy

POLAR, FLAT = ((0.5, 2), (0, 2 * np.pi), (0, 1)), ((-1, 1.4), (-0.5, 1), (0, 1))
SHAPE = (6, 8)
PLACES, GRAMS = np.array([[1.13, 0.47, 0.5], [0.81, 0.93, 0.5]]), np.array([3.0, 5.0])
slow = pytest.mark.slow


def flared(r):
    return 0.1 * r**1.25


def sheet(geometry="polar", gas=1.0, with_particles=False, length_unit=1):
    names = ("r", "theta", "z") if geometry == "polar" else "xyz"
    data = {"density": (gas * lumpy(SHAPE)[..., None], "code_mass/code_length**3")}
    if with_particles:
        data |= {("io", f"particle_position_{n}"): PLACES[:, i] for i, n in enumerate(names)}
        data["io", "particle_mass"] = GRAMS, "g"
    box = np.array(POLAR if geometry == "polar" else FLAT)
    return yt.load_uniform_grid(
        data, (*SHAPE, 1), length_unit, box, geometry=geometry, periodicity=(False,) * 3
    )


def gravity_of(ds, **options):
    is_flat = ds.geometry == "cartesian"
    options = {"G": 1, "workers": 1, "missing_axis": "sheet" if is_flat else None, **options}
    return hp.add_gravity_fields(ds, **options)


def solver_like(geometry="polar", **options):
    names, box = (("r", "theta"), POLAR) if geometry == "polar" else ("xy", FLAT)
    edges = {n: np.linspace(*ends, k + 1) for n, ends, k in zip(names, box, SHAPE, strict=False)}
    return hp.Solver(edges, geometry, workers=1, **options)


def on_cells(ds, name):
    return ds.index.grids[0]["gas", f"self_gravity_{name}"].in_cgs().d[..., 0]


@slow
def test_fields_points_and_the_repr():
    ds, solver, density = sheet(), solver_like(thickness=flared), lumpy(SHAPE)
    gravity = gravity_of(ds, thickness=flared)
    assert "Gaussian in height, with the thickness H = 0.0555712 to 0.219408" in repr(gravity)
    np.testing.assert_allclose(on_cells(ds, "potential"), solver.potential(density))
    at = {"r": 1.1, "theta": 0.3}
    mean, midplane = solver.potential(density, at), solver.potential(density, at | {"z": 0})
    assert midplane < 1.005 * mean
    for points, expected in [
        (at, mean),
        ([1.1, 0.3], mean),
        (at | {"z": 0}, midplane),
        ([1.1, 0.3, 0.5], midplane),
    ]:
        assert gravity.potential_at(points).d == pytest.approx(expected, rel=1e-6)
    assert gravity.energy().d == pytest.approx(solver.energy(density))


@slow
def test_each_form_of_the_option():
    ds = sheet(length_unit=100)
    metre = ds.quan(1, "m")

    def psi(thickness):
        gravity_of(ds, thickness=thickness)
        return on_cells(ds, "potential")

    constant, expected = psi(0.2), psi(flared)
    assert (constant != expected).all()
    for form in [(20, "cm"), (0.2, "code_length"), 0.2 * metre, lambda r: 0.2 * metre]:
        np.testing.assert_allclose(psi(form), constant)
    for form in [
        lambda r: 0.1 * r * (r / metre) ** 0.25,
        lambda r: ds.arr(10 * r.to_value("m") ** 1.25, "cm"),
        lambda r: flared(r.d),
        lambda r: flared(r + 0.0) + 0.3 - 0.3,
    ]:
        np.testing.assert_allclose(psi(form), expected)
    assert "softened by the thickness H = 0.05 r" in repr(
        gravity_of(ds, thickness=lambda r: 0.05 * r, profile="softened")
    )
    with pytest.raises(ValueError, match=r"negative at the radius r = 0\.625 code_length"):
        gravity_of(ds, thickness=lambda r: r - metre)
    with pytest.raises(ValueError, match="must be a length"):
        gravity_of(ds, thickness=(1, "s"))


@slow
@pytest.mark.parametrize("geometry", ["polar", "cartesian"])
def test_a_cloud_feels_the_others_and_not_itself(geometry):
    ds = sheet(geometry, 0.0, with_particles=True)
    gravity = gravity_of(ds, thickness=flared, particles="io")
    felt = ds.r["io", "self_gravity_potential"].d
    energy, solver = gravity.energy().d, solver_like(geometry, thickness=flared)
    mesh, clouds = solver.problem.mesh, []
    for number in range(2):
        name = f"only_{number}"
        yt.add_particle_filter(
            name,
            lambda _, data, m=GRAMS[number]: data["io", "particle_mass"].d == m,
            ["particle_mass"],
            "io",
        )
        ds.add_particle_filter(name)
        body = gravity_of(ds, name=name, thickness=flared, particles=name)._results.body()
        clouds.append(body.averages.reshape(SHAPE))
    for own, other in ((0, 1), (1, 0)):
        at = dict(zip(mesh.names, PLACES[own], strict=False))
        assert felt[own] == pytest.approx(solver.potential(clouds[other], at), rel=1e-5)
    mutual = solver.energy(sum(clouds)) - sum(map(solver.energy, clouds))
    assert energy == pytest.approx(mutual, rel=1e-5)


@slow
@pytest.mark.parametrize("geometry", ["polar", "cartesian"])
def test_gas_and_point_masses_have_one_mutual_energy(geometry):
    ds, solver = sheet(geometry), solver_like(geometry, thickness=flared)
    positions = np.array([[0.9, 0.4, 0.0], [0.3, 0.8, 0.15]])
    alone = gravity_of(ds, thickness=flared).energy().d
    gas_density = on_cells(ds, "binding_energy_density")
    masses = hp.PointMasses(positions, GRAMS)
    gravity = gravity_of(ds, thickness=flared, point_masses=masses)
    points = solver.problem.mesh.geometry.from_cartesian(positions).T
    at = dict(zip(solver.problem.mesh.geometry.axes, points, strict=True))
    mutual = GRAMS @ solver.potential(lumpy(SHAPE), at)
    assert gravity.energy().d == pytest.approx(alone + mutual + masses.energy(), rel=1e-6)
    halves = (on_cells(ds, "binding_energy_density") - gas_density) * solver.problem.mesh.volumes()
    assert 2 * halves.sum() == pytest.approx(mutual, rel=1e-6)


@slow
def test_the_virial_lies_in_the_plane_and_the_rotation_curve_in_the_midplane():
    ds, solver, density = sheet(), solver_like(thickness=0.2), lumpy(SHAPE)
    gravity, mesh = gravity_of(ds, thickness=0.2), solver.problem.mesh
    points, weights = Cells.of(solver.problem, slice(None)).gauss_rule(4)
    pulls = solver.acceleration(density, {"r": points[..., 0], "theta": points[..., 2]})["r"]
    expected = (points[..., 0] * pulls * weights).sum(axis=1) @ (density * mesh.volumes()).ravel()
    assert gravity.virial_term().own.d == pytest.approx(expected, rel=3e-3)
    assert gravity.energy().d < 1.1 * expected

    ring = {"r": 1.25, "theta": np.pi / 8 * np.arange(1, 16, 2), "z": 0}
    curve = gravity.rotation_curve([1.25])["radial_acceleration"].value
    assert curve == pytest.approx(solver.acceleration(density, ring)["r"].mean(), rel=1e-5)
    with pytest.raises(ValueError, match="not known for a sheet with a thickness"):
        gravity.rotation_curve([1.25], shells=True)
    assert ("gas", "self_gravity_hyperpotential") not in ds.derived_field_list
    field = pickle.loads(
        pickle.dumps(gravity_of(ds, name="other", thickness=lambda r: r / 9).evaluator())
    )
    at = {"r": 1.1, "theta": 0, "z": 0.1}
    expected = solver_like(thickness=lambda r: r / 9).potential(density, at)
    assert field.potential([1.1, 0, 0.1]) == pytest.approx(expected, rel=1e-6)


@slow
def test_a_real_disc_is_offered_its_thickness_but_not_given_it(tmp_path, caplog, capsys):
    pytest.importorskip("yt_idefix")
    path = outputs.unpack("idefix_polar2d", tmp_path)
    ds = yt.load(path)
    yt.mylog.addHandler(caplog.handler)
    try:
        with caplog.at_level(logging.INFO, yt.mylog.name):
            assert "razor-thin" in repr(hp.add_gravity_fields(ds))
            assert "thickness=lambda r: 0.05 * r**1.5" in caplog.text
            caplog.clear()
            hp.add_gravity_fields(ds, name="thick", thickness=lambda r: 0.05 * r)
            assert "H = 0.05 r" in caplog.text
            assert "thickness=" not in caplog.text
    finally:
        yt.mylog.removeHandler(caplog.handler)
    thin, thick = (ds.r["gas", f"{n}_acceleration_theta"].max() for n in ("self_gravity", "thick"))
    assert 1.3 < thin / thick < 2.5
    assert main(["info", str(path), "--thickness", "0.05r"]) == 0
    assert "H = 0.05 r" in capsys.readouterr().out


@pytest.mark.slow
def test_the_command_offers_a_thickness_and_records_it(tmp_path, capsys):
    path, saved = str(outputs.unpack("idefix_polar2d", tmp_path)), tmp_path / "psi.h5"
    assert not main(["info", path])
    assert "pass --thickness" in capsys.readouterr().out
    flags = ["--thickness", "0.03r", "--profile", "softened", "--tolerance", "0.01"]
    assert not main(["solve", path, *flags, "-o", str(saved)])
    with h5py.File(saved) as file:
        found = [file.attrs[f"yt_hyperpot_{name}"] for name in ("thickness", "profile")]
    assert found == ["0.03r", "softened"]
