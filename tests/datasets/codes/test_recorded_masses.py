"""point_masses=True: the sinks and central masses that each code records."""

import re

import h5py
import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.cli import main
from yt_hyperpot.datasets.codes.recorded_masses import BALL_TO_SUPPORT

import exact
import made_up
import outputs
import spline_sums
from made_up import set_up
from meshes import lumpy
from outputs import POTENTIAL
from streams import g_cgs
from with_sinks import vectors

SINKS = np.array([1.3, 0.7, 0.35])
SUPPORT_OF_DIRECT_SINKS = 2.8 * 2 / 64


pytestmark = pytest.mark.slow


def mass_from_afar(gravity):
    """In code units."""
    far = gravity.ds.quan(1e5, "code_length")
    return float((-gravity.potential_at([1e5, 0, 0]) * far / gravity.G).to("code_mass"))


def rms_misfit(values, wanted):
    return np.sqrt(np.mean((values - wanted) ** 2) / np.mean(wanted**2))


def distances_from_sinks(ds):
    """[cell, sink], in code units."""
    cells = np.column_stack([ds.r["index", axis].to_value("code_length") for axis in "xyz"])
    sinks = ds.r["sink_csv", "particle_position"].to_value("code_length")
    return np.linalg.norm(cells[:, None] - sinks, axis=2)


def test_the_spline_that_stands_in_for_a_ball_is_the_closest():
    radii = np.linspace(1e-3, 3, 1000)
    ball = np.where(radii < 1, (radii**2 - 3) / 2, -1 / radii)
    misfits = [
        np.sum(
            (radii * (spline_sums.field([[0, 0, 0]], [1], h, radii[:, None] * [1, 0, 0])[0] - ball))
            ** 2
        )
        for h in BALL_TO_SUPPORT + np.array([-0.05, 0, 0.05])
    ]
    assert np.argmin(misfits) == 1


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), flags=re.M)
    assert count
    path.write_text(text)


@pytest.mark.parametrize("name", ["ramses_sinks", "ramses_sinks_direct"])
def test_ramses_sinks_count_once_and_do_not_bind_themselves(load, name):
    ds = load(name)
    assert ("Plummer" if "direct" in name else "ball") in set_up(ds, point_masses=True)[1]
    for particles, points in ((True, "sink_csv"), (None, "all")):
        gravity, text = set_up(ds, density=None, particles=particles, point_masses=points)
        assert mass_from_afar(gravity) == pytest.approx(SINKS.sum(), rel=1e-4)
        assert "left out" not in text + repr(gravity)
        assert "leaves out" not in text
    data = ds.all_data()
    places = data["sink_csv", "particle_position"].to_value("cm")
    grams = data["sink_csv", "particle_mass"].to_value("g")
    gravity = hp.add_gravity_fields(
        ds, density=None, particles=True, point_masses=True, softening=0
    )
    potentials = g_cgs(gravity) * spline_sums.among(places, grams)[0]
    assert gravity.energy().to_value("erg") == pytest.approx(grams @ potentials / 2, rel=1e-6)
    assert data["sink_csv", "self_gravity_potential"].to_value("erg/g") == pytest.approx(potentials)
    is_first = data["cloud", "particle_index"].d == -1
    cloud = data["cloud", "particle_position"].to_value("cm")[is_first]
    wanted = g_cgs(gravity) * spline_sums.field(places[1:], grams[1:], 0, cloud)[1]
    assert exact.worst_error(vectors(data, "cloud")[is_first], wanted) < 1e-5


def test_ramsess_own_potential_has_its_ordinary_sinks(load):
    ds = load("ramses_sinks")
    result = hp.compare(ds, point_masses=True, tolerance=1e-4)
    assert result.agrees
    # An independent sum leaves 4.2e-3 with the clouds, and 2.0e-2 with Plummer spheres for them.
    assert result.rms < 2 * 4.2e-3
    hp.add_gravity_fields(ds, point_masses=True, tolerance=1e-4)
    is_clear = distances_from_sinks(ds).min(axis=1) > 1.7 * 4 / 64
    native, ours = 4 * ds.r["gas", "potential"].to_value("erg/g"), ds.r[POTENTIAL].to_value("erg/g")
    rms = np.std((native - ours)[is_clear]) / np.sqrt(np.mean(ours**2))
    assert rms == pytest.approx(4.2e-3, rel=0.3)
    assert result.as_dict()["point_masses"] == ["sink_csv"]


def test_ramsess_own_acceleration_has_its_direct_sinks_and_its_potential_has_not(load):
    ds = load("ramses_sinks_direct")
    assert "point_masses=True" in set_up(ds, particles=True)[1]
    gravity = hp.add_gravity_fields(ds, point_masses=True, tolerance=1e-4)
    data = ds.all_data()
    native = np.column_stack([data["gas", f"acceleration_{a}"].in_cgs().d for a in "xyz"]) / 4
    # An independent sum leaves 2.1e-2 with Plummer spheres, which the spline is not within them.
    is_clear = distances_from_sinks(ds).min(axis=1) > 8 * 2 / 64
    assert rms_misfit(native[is_clear], vectors(data, "gas")[is_clear]) == pytest.approx(
        2.1e-2, rel=0.3
    )
    assert rms_misfit(native, vectors(data, "gas")) < 0.12
    places = data["sink_csv", "particle_position"].to_value("code_length")
    points = places + np.array([0.02, 0.01, -0.03])
    gravity = hp.add_gravity_fields(ds, density=None, point_masses=True)
    wanted = spline_sums.field(places, SINKS, SUPPORT_OF_DIRECT_SINKS, points)[0]
    found = (gravity.potential_at(points) / gravity.G).to_value("code_mass/code_length")
    assert found == pytest.approx(wanted, rel=1e-6)
    report = hp.compare(ds, point_masses=True, tolerance=1e-3)
    assert not report.agrees
    assert "direct-force sinks are not in it" in " ".join(str(report).split())


@pytest.mark.parametrize(("law", "is_named"), [("spline", False), ("linear", True)])
def test_flash_sinks_have_their_softening_radius(tmp_path, law, is_named):
    places, grams = np.array([[0.2, 0.3, 0.4], [0.5, 0.4, 0.6]]), np.array([2.0, 3.0])
    columns = dict(zip(("posx", "posy", "posz"), places.T, strict=True)) | {"mass": grams}
    parameters = {"usesinkparticles": True, "updategravity": True, "sink_softening_radius": 0.45}
    parameters |= {"sink_softening_type_gas": law, "grav_boundary_type": "isolated"}
    ds = made_up.flash(tmp_path, {"dens": lumpy((4, 4, 4))}, parameters, columns)
    assert "point_masses=True" in set_up(ds)[1]
    gravity, text = set_up(ds, density=None, particles=True, point_masses=True)
    wanted = g_cgs(gravity) * spline_sums.among(places, grams, 0.45)[0]
    assert ds.r["io", "self_gravity_potential"].d == pytest.approx(wanted, rel=1e-6, abs=0)
    assert ("uniform ball" in text) == is_named


def test_flash_does_not_say_which_of_several_types_is_the_sinks(tmp_path):
    columns = {name: [0.3, 0.6] for name in ("posx", "posy", "posz", "mass")} | {"type": [1, 2]}
    ds = made_up.flash(tmp_path, {"dens": lumpy((4, 4, 4))}, {"usesinkparticles": True}, columns)
    with pytest.raises(ValueError, match=r"does not record which.*filter"):
        hp.add_gravity_fields(ds, point_masses=True, boundary="isolated")


def test_enzos_sinks_are_its_particles_of_type_4(tmp_path):
    path = outputs.unpack("enzo_isolated_r4_gas_dm", tmp_path)
    edit(path, r"^(StarParticleCreation *=).*", r"\1 16")
    with h5py.File(f"{path}.cpu0000", "r+") as file:
        for grid in file.values():
            if "particle_type" in grid:
                grid["particle_type"][0] = 4
    ds = yt.load(path)
    masses, kinds = (ds.r["io", f"particle_{name}"] for name in ("mass", "type"))
    assert 0 < (kinds == 4).sum() < len(kinds)
    for particles, included in ((None, masses[kinds == 4]), (True, masses)):
        gravity, text = set_up(ds, density=None, particles=particles, point_masses=True)
        assert mass_from_afar(gravity) == pytest.approx(included.sum().to_value("code_mass"), 1e-4)
        assert ("left out" in text) == (particles is None)


@pytest.mark.parametrize("name", ["idefix_sph2d_selfgravity", "idefix_polar2d"])
def test_idefixs_central_mass(load, name):
    ds = load(name)
    text = set_up(ds, name="gas", tolerance=1e-2)[1]
    grams = float(
        re.search(r"central mass \((\S+) in code units\)\. Pass point_masses=True", text)[1]
    )
    gravity, text = set_up(ds, density=None, point_masses=True)
    assert "leaves out the central mass" not in text
    assert "central mass" in repr(gravity)
    wanted = -g_cgs(gravity) * grams / ds.r["index", "r"].d
    assert ds.r[POTENTIAL].d == pytest.approx(wanted, rel=1e-5)


def castro(folder, centre="center: 0.3 , 0.6 , 0.5", offset=0):
    """A plotfile whose point mass has grown to 2.5 g."""
    job_info = f" Castro Job Information\n     {centre}\n"
    job_info += "".join(f"   {side}{axis}: outflow\n" for axis in "xyz" for side in "-+")
    job_info += " Inputs File Parameters\ncastro.use_point_mass = 1\ncastro.point_mass = 2\n"
    job_info += f"castro.point_mass_offset_is_true = {offset}\n"
    job_info += "castro.point_mass_location_offset = 2\n"
    files = {"job_info": job_info, "point_mass": "2.5\n"}
    return made_up.plotfile(folder, {"density": lumpy((4, 4, 4))}, files)


@pytest.mark.parametrize(("offset", "height"), [(0, 0.5), (1, -1.5)])
def test_castros_point_mass_is_at_its_centre(tmp_path, offset, height):
    ds = castro(tmp_path, offset=offset)
    gravity = hp.add_gravity_fields(ds, density=None, point_masses=True)
    assert gravity.potential_at([0.3, 2.6, height]).d / g_cgs(gravity) == pytest.approx(-1.25)
    gravity = hp.add_gravity_fields(ds, density=None, point_masses=True, softening={"central": 7})
    assert gravity.potential_at([0.3, 0.6, height]).d / g_cgs(gravity) == pytest.approx(-1)


def test_castros_point_mass_is_refused_without_its_place(tmp_path):
    with pytest.raises(ValueError, match="does not say where"):
        hp.add_gravity_fields(castro(tmp_path, centre=""), point_masses=True)


def test_the_command_takes_point_masses_and_its_file_names_them(tmp_path, capsys):
    path, saved = castro(tmp_path).output_dir, tmp_path / "psi.h5"
    flags = ["--point-masses", "recorded", "--softening", "central=2 mm", "--tolerance", "1e-2"]
    assert main(["solve", str(path), *flags, "-o", str(saved)]) == 0
    assert "softened within 0.2 code_length" in capsys.readouterr().out
    assert "leaves out the point masses (central)" in set_up(yt.load(saved), name="again")[1]
