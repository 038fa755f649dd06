"""Particles as a source: the deposit, and the option."""

import itertools
import logging

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.core.inputs import read_cells
from yt_hyperpot.mesh.geometry import CARTESIAN
from yt_hyperpot.mesh.locating import deposit

import exact
from meshes import SPOT, around, at_random, by_name, cells_of, even_edges, refined, stretched_edges
from outputs import POTENTIAL

MESHES = {
    "uniform": lambda: cells_of(even_edges((5, 4, 3))),
    "jumps": lambda: refined(even_edges((4, 3, 3)), at_random(0.3, 0.7), 3),
    "stretched": lambda: refined(stretched_edges((6, 5, 4)), around(SPOT, 1.5), 2),
}


def overlaps(centres, widths, point, wraps):
    """The share of one particle's cloud in every cell, by intersecting it with each."""
    low, high = centres - widths / 2, centres + widths / 2
    size = widths[((low <= point) & (point < high)).all(axis=1)][0]
    start, stop = low.min(axis=0), high.max(axis=0)
    corner = np.where(wraps, point - size / 2, np.clip(point - size / 2, start, stop - size))
    images = corner + np.array(list(itertools.product((-1, 0, 1), repeat=3))) * (stop - start)
    sides = np.minimum(high, images[:, None] + size) - np.maximum(low, images[:, None])
    return np.maximum(sides, 0).prod(axis=2).sum(axis=0) / size.prod()


@pytest.mark.slow
@pytest.mark.parametrize("wraps", [(False,) * 3, (True,) * 3, (True, False, True)])
@pytest.mark.parametrize("name", MESHES)
def test_each_cell_gets_the_part_of_the_cloud_that_it_overlaps(name, wraps):
    centres, widths = MESHES[name]()
    mesh, _ = read_cells(by_name(centres, "xyz"), by_name(widths, "xyz"), CARTESIAN)
    random = np.random.default_rng(0)
    points, masses = [-0.4, 2.1, 0.3] + random.random((60, 3)) * [1.3, 0.7, 1], random.random(60)
    result, outside = deposit(mesh, wraps, points.T, masses)
    expected = masses @ [overlaps(centres, widths, point, wraps) for point in points]
    np.testing.assert_allclose(result, expected, atol=1e-12)
    assert outside == 0
    assert result.sum() == pytest.approx(masses.sum(), rel=1e-14)


def test_mass_is_kept_on_faces_and_beside_gaps():
    centres, widths = (rows[7:] for rows in MESHES["uniform"]())
    mesh, _ = read_cells(by_name(centres, "xyz"), by_name(widths, "xyz"), CARTESIAN)
    points = np.vstack(
        [centres[:9] - 0.4 * widths[:9], [0.9, 2.8, 1.3], [0.9, 2.1, 0.3], [5, 5, 5]]
    )
    result, outside = deposit(mesh, [False] * 3, points.T, np.ones(len(points)))
    assert (outside, result.sum()) == (1, pytest.approx(11))


def stream(
    positions, masses, names="xyz", shape=(8, 6, 4), box=((0, 2), (0, 1.5), (0, 1)), **keywords
):
    fields = {
        "density": (np.ones(shape), "g/cm**3"),
        ("io", "particle_mass"): (np.array(masses, float), "kg"),
    }
    for name, values in zip(names, np.transpose(positions), strict=True):
        fields["io", f"particle_position_{name}"] = (values, "code_length")
    return yt.load_uniform_grid(
        fields, shape, 3.0, np.array(box), periodicity=(False,) * 3, **keywords
    )


POSITIONS = [[0.3, 0.4, 0.2], [1.55, 0.9, 0.7]]


@pytest.mark.slow
def test_particles_alone_are_cubes_of_the_cell_size_when_they_sit_on_centres():
    positions = np.array([[0.375, 0.625, 0.125], [1.625, 0.875, 0.625]])
    ds = stream(positions, [2, 5])
    hp.add_gravity_fields(
        ds, density=None, particles="all", G=1 * ds.units.cm**3 / ds.units.g / ds.units.s**2
    )
    centres, _ = cells_of(even_edges((8, 6, 4), (2, 1.5, 1), (0, 0, 0)))
    expected = exact.potential(
        np.array([2e3, 5e3]) / 0.75**3, 3 * positions, np.full((2, 3), 0.75), 3 * centres
    )
    assert exact.worst_error(ds.r[POTENTIAL].to_value("erg/g"), expected) < 1e-6


@pytest.mark.slow
def test_gas_filters_and_sources_add_up():
    ds = stream(POSITIONS, [2, 5])
    for name, is_kept in (("light", np.less), ("heavy", np.greater)):
        yt.add_particle_filter(
            name,
            lambda _, data, f=is_kept: f(data["io", "particle_mass"].to_value("kg"), 3),
            filtered_type="io",
        )
        ds.add_particle_filter(name)

    def solve(name, **options):
        return ds.r[hp.add_gravity_fields(ds, name=name, **options).potential_field].d

    gas, light, heavy = (
        solve("a"),
        *(solve(n, density=None, particles=n) for n in ("light", "heavy")),
    )
    for number, kinds in enumerate(["io", ["all", "io"], ["light", "heavy"]]):
        assert exact.worst_error(solve(f"b{number}", particles=kinds), gas + light + heavy) < 1e-12
    source = ds.sphere(POSITIONS[1], 0.3)
    assert (
        exact.worst_error(solve("c", density=None, particles="all", source=source), heavy) < 1e-12
    )
    for kinds, message in [
        (["io", "heavy"], "part of 'io'"),
        ("stars", "no particle type 'stars'"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve("d", particles=kinds)


def test_particle_on_an_axisymmetric_mesh_is_a_ring_of_its_mass():
    box = ((0, 2), (0.5, 2), (0, 2 * np.pi))
    ds = stream(
        [[0.875, 1.125, 1.0]], [2], ("r", "z", "theta"), (8, 6, 1), box, geometry="cylindrical"
    )
    gravity = hp.add_gravity_fields(ds, density=None, particles="io")
    at = {name: 3 * ds.r["index", name].to_value("code_length") for name in "rz"}
    density = 2e3 / (np.pi * (3**2 - 2.25**2) * 0.75)
    expected = hp.potential([[density]], {"r": [2.25, 3], "z": [3, 3.75]}, "cylindrical", at)
    assert (
        exact.worst_error(ds.r[POTENTIAL].d / gravity.G.to_value("cm**3/g/s**2"), expected) < 1e-6
    )


@pytest.mark.slow
def test_the_log_says_when_particles_are_left_out(caplog, monkeypatch):
    monkeypatch.setattr(yt.mylog, "propagate", True)
    ds = stream(POSITIONS, [2, 5])
    with caplog.at_level(logging.WARNING, "yt"):
        hp.add_gravity_fields(ds, name="with", particles="all")
        assert "left out" not in caplog.text
        hp.add_gravity_fields(ds)
        assert "particles of UniformGridData are left out" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["castro_rz_amr", "ramses_periodic_mpi", "enzo_isolated_hydroperiodic"]
)
def test_output_with_no_particles_needs_no_special_call(load, name):
    ds = load(name)
    assert [hp.add_gravity_fields(ds, particles=p).particles for p in ("all", "star", True)] == [
        ()
    ] * 3
    with pytest.raises(ValueError, match="nothing attracts"):
        hp.add_gravity_fields(ds, particles="all", density=None)


@pytest.mark.slow
def test_bad_particles():
    ds = stream(POSITIONS, [2, np.nan])
    with pytest.raises(TypeError, match="particle type"):
        hp.add_gravity_fields(ds, particles=3)
    hp.add_gravity_fields(ds, particles="io")
    with pytest.raises(ValueError, match=r"particle_mass.* NaN or infinite in 1 value"):
        ds.r[POTENTIAL]
