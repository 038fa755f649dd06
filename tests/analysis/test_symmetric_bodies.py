"""A mesh with mirrors or a periodic z, against the whole body that it stands for."""

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.cli import main

import made_up
from logs import logged
from meshes import lumpy
from outputs import POTENTIAL
from streams import cells_in, from_fields, pair_energy

pytestmark = pytest.mark.slow
SHAPE, CORNER, SIDES = (5, 4, 6), np.array([0.2, -1.0, 0.5]), np.array([1.0, 0.6, 0.9])


def part_and_whole(mirror):
    """A dataset with particles, and the one that holds its mirror images too."""
    rng = np.random.default_rng(2)
    fields = {f"velocity_{name}": lumpy(SHAPE, n) for n, name in enumerate("xyz", 1)}
    fields["density"] = lumpy(SHAPE)
    # No cloud reaches a mirror, so that each is the same in the whole body.
    places, motion = CORNER + SIDES * rng.uniform(0.13, 0.4, (3, 3)), rng.normal(size=(3, 3))
    box = np.array([CORNER, CORNER + SIDES]).T

    def loaded():
        data = fields | {("io", "particle_mass"): (np.full(len(places), 0.05), "g")}
        for name, position, velocity in zip("xyz", places.T, motion.T, strict=True):
            data["io", f"particle_position_{name}"] = position.copy(), "cm"
            data["io", f"particle_velocity_{name}"] = velocity.copy(), "cm/s"
        return from_fields(data, box.copy())

    part = loaded()
    for axis in map("xyz".index, mirror):
        for name, values in fields.items():
            sign = -1 if name == f"velocity_{'xyz'[axis]}" else 1
            fields[name] = np.concatenate([sign * np.flip(values, axis), values], axis)
        flip = np.where(np.arange(3) == axis, -1, 1)
        places = np.vstack([places, CORNER + (places - CORNER) * flip])
        motion = np.vstack([motion, motion * flip])
        box[axis, 0] -= SIDES[axis]
    return part, loaded()


@pytest.mark.parametrize(("mirror", "how"), [("xyz", "point_masses"), ("y", "particles")])
def test_a_part_has_its_share_of_the_whole_bodys_terms(mirror, how):
    part, whole = part_and_whole(mirror)
    options, copies = {"G": 1, "boundary": "isolated", how: "io", "workers": 1}, 2 ** len(mirror)
    mirrored = hp.add_gravity_fields(part, mirror=tuple(mirror), **options)
    plain = hp.add_gravity_fields(whole, **options)

    def inner(ds):
        return ds.box(np.maximum(CORNER - 0.45, ds.domain_left_edge.d), CORNER + 0.45)

    for own, same in ((None, None), (inner(part), inner(whole))):
        found, expected = mirrored.energy_budget(own), plain.energy_budget(same)
        for name in ("mass", "gravitational", "kinetic"):
            assert copies * getattr(found, name) / getattr(expected, name) == pytest.approx(1, 1e-5)
        np.testing.assert_allclose(found.bulk_velocity.d, expected.bulk_velocity.d, atol=1e-12)
        assert f"share_of_body={1 / copies}" in repr(found)
        term = mirrored.virial_term(own)
        np.testing.assert_allclose(copies * np.array(term), plain.virial_term(same), rtol=2e-4)
        assert f"1/{copies} of the whole body" in repr(term)
    apart = part.box(CORNER + 0.3, CORNER + SIDES)
    assert mirrored.energy_budget(apart).share_of_body == 1


@pytest.mark.parametrize(
    ("options", "centre", "radius", "heights"),
    [
        ({"mirror": "y", "boundary": "isolated"}, 0.4, 0.3, (0.18, 0.11)),
        ({"boundary": "periodic"}, 0.5, 0.42, (0.09, 0.91)),
    ],
)
def test_the_spill_of_a_negligible_cloud_joins_nothing(options, centre, radius, heights):
    data = {"density": 1 + lumpy((8, 8, 8)), ("io", "particle_mass"): (np.full(2, 1e-12), "g")}
    for name, values in zip("xyz", ([0.5, 0.5], heights, [0.5, 0.5]), strict=True):
        data["io", f"particle_position_{name}"] = np.array(values), "cm"
    ds = from_fields(data, [(0, 1)] * 3, periodic=True)
    gravity = hp.add_gravity_fields(ds, G=1, particles="io", workers=1, **options)
    ball = gravity.ball([0.5, centre, 0.5], radius)
    assert ball["io", "particle_mass"].size == 2
    expected = pair_energy(*cells_in(ball))
    assert "right round" not in logged(lambda: gravity.energy(ball))
    assert float(gravity.energy(ball)) == pytest.approx(expected, 1e-6)
    assert gravity.catalogue([ball])["gravitational"].value[0] == pytest.approx(expected, 1e-6)


def test_a_cloud_that_wraps_round_stays_beside_its_region():
    energies = []
    for shift in (0, 3):
        data = {"density": np.roll(1 + lumpy((8, 8, 8)), shift, 1)}
        data["io", "particle_mass"] = np.ones(1), "g"
        for name, value in zip("xyz", (0.5, 0.02 + shift / 8, 0.5), strict=True):
            data["io", f"particle_position_{name}"] = np.array([value]), "cm"
        ds, mask = from_fields(data, [(0, 1)] * 3, periodic=True), np.zeros((8, 8, 8), bool)
        mask[3:6, shift : shift + 3, 3:6] = True
        gravity = hp.add_gravity_fields(ds, G=1, particles="io", boundary="periodic", workers=1)
        energies.append(float(gravity.energy(mask)))
    assert energies[0] == pytest.approx(energies[1], 1e-6)


def test_an_octants_rotation_curve_is_about_its_corner():
    part, whole = part_and_whole("xyz")
    options = {"G": 1, "boundary": "isolated", "workers": 1}
    star = hp.PointMasses([CORNER - [0.1, -0.2, 0.05]], [0.3])
    stars = [
        CORNER + np.multiply(signs, [0.1, 0.2, 0.05])
        for signs in 1 - 2 * np.indices((2,) * 3).reshape(3, -1).T
    ]
    mirrored = hp.add_gravity_fields(part, mirror=("x", "y", "z"), point_masses=star, **options)
    plain = hp.add_gravity_fields(whole, point_masses=hp.PointMasses(stars, [0.3] * 8), **options)
    for shells, share in ((False, 1 / 8), (True, 1)):
        found, expected = (g.rotation_curve([0.35, 0.55], shells=shells) for g in (mirrored, plain))
        np.testing.assert_allclose(
            found["radial_acceleration"], expected["radial_acceleration"], 1e-4
        )
        np.testing.assert_allclose(found["enclosed_mass"], share * expected["enclosed_mass"], 1e-4)
        assert found.meta["share_of_body"] == share


@pytest.mark.parametrize("flags", ["--mirror x,z", "--boundary periodic --shear 0.3 --q 1.5"])
def test_the_file_of_a_solve_keeps_its_mirrors_and_its_shear(tmp_path, flags):
    path = made_up.plotfile(tmp_path, {"density": lumpy(SHAPE)}).output_dir
    assert main(["solve", path, "--G", "3", *flags.split(), "-o", str(tmp_path / "psi.h5")]) == 0
    ds = yt.load(tmp_path / "psi.h5")
    gravity, text = made_up.set_up(ds, name="again")
    assert not text
    np.testing.assert_allclose(ds.r[gravity.potential_field].d, ds.r[POTENTIAL].d, rtol=1e-9)


def test_a_cylinder_that_was_periodic_in_z_joins_a_region_across_its_ends(tmp_path):
    faces = "   -x: symmetry\n   +x: outflow\n   -y: interior\n   +y: interior\n"
    parameters = "castro.do_grav = 1\ngravity.gravity_type = PoissonGrav\n"
    info = f" Castro Job Information\n{faces} Inputs File Parameters\n{parameters}"
    density, is_inside = lumpy((4, 8)), np.isin(np.arange(8), (6, 7, 0)) * np.ones((4, 1))
    fields = {"density": density, "inside": is_inside}
    ds = made_up.plotfile(tmp_path, fields, {"job_info": info}, geometry=1)
    gravity = hp.add_gravity_fields(ds, G=1, workers=1)
    assert "periodic along z (as Castro recorded)" in repr(gravity)
    edges = {"r": np.linspace(0, 1, 5), "z": np.linspace(0, 1, 9)}
    expected = hp.potential(density, edges, "cylindrical", boundary={"z": "periodic"})
    np.testing.assert_allclose(ds.r[POTENTIAL].d, expected.ravel(), rtol=1e-5)

    region = ds.all_data().cut_region(["obj['boxlib', 'inside'] > 0"])
    alone = hp.Solver(edges | {"z": edges["z"][1:5]}, "cylindrical")
    assert float(gravity.energy(region)) == pytest.approx(alone.energy(density[:, [6, 7, 0]]), 1e-5)
