"""Which particles attract: none is lost, none counts twice, and what is left out is named."""

import re

import numpy as np
import pytest
import scipy.io
import yt
from yt.config import ytcfg
from yt.data_objects.level_sets.api import Clump

import yt_hyperpot as hp

import outputs
from logs import logged
from outputs import DENSITY
from streams import from_fields, g_cgs

FAR = 1e4
SINKS = np.array([1.3, 0.7, 0.35])


def attracting_mass(gravity):
    """In code units, from the potential far away."""
    ds = gravity.ds
    mass = -gravity.potential_at([FAR, 0, 0]) * ds.quan(FAR, "code_length") / gravity.G
    return float(mass.to("code_mass"))


def in_memory(**masses):
    fields = {"density": np.zeros((6, 5, 4)), "pressure": np.zeros((6, 5, 4))}
    fields |= {f"velocity_{axis}": np.zeros((6, 5, 4)) for axis in "xyz"}
    for seed, (kind, own) in enumerate(masses.items()):
        fields[kind, "particle_mass"] = np.array(own, float), "g"
        for axis, column in zip(
            "xyz", np.random.default_rng(seed).random((3, len(own))), strict=True
        ):
            fields[kind, f"particle_position_{axis}"] = column, "cm"
            fields[kind, f"particle_velocity_{axis}"] = column, "cm/s"
    return from_fields(fields, ((0, 1),) * 3)


def add_filter(ds, name, masses, parent):
    def function(pfilter, data):
        return np.isin(data[pfilter.filtered_type, "particle_mass"].d, masses)

    yt.add_particle_filter(name, function, ["particle_mass"], parent)
    ds.add_particle_filter(name)


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), flags=re.M)
    assert count
    path.write_text(text)


@pytest.mark.slow
def test_types_that_yt_does_not_count_attract_and_others_are_named():
    ds = in_memory(dm=[1, 2], stars=[4, 8])
    for option, mass in [("all", 15), (True, 15), (["dm", "stars"], 15), ("stars", 12)]:
        made = []
        text = logged(lambda: made.append(hp.add_gravity_fields(ds, G=1, particles=option)))  # noqa: B023
        assert attracting_mass(made[0]) == pytest.approx(mass, rel=1e-3)
        assert ("does not record which particles" in text) == (option is True)
        assert ("left out" in text) == ("'dm' left out" in repr(made[0])) == (option == "stars")
    assert (ds.r["dm", "self_gravity_potential"] < 0).all()


@pytest.mark.slow
def test_enzos_ordinary_particles_count_beside_active_ones(tmp_path):
    path = outputs.unpack("enzo_isolated_r4_gas_dm", tmp_path)
    edit(path, r"^(NumberOfParticles .*)", r"\1\nAppendActiveParticleType = AccretingParticle")
    ds = yt.load(path)
    gravity = hp.add_gravity_fields(ds, density=None, particles=True)
    mass = ds.r["io", "particle_mass"].sum().to_value("code_mass")
    assert attracting_mass(gravity) == pytest.approx(mass, rel=1e-3)


@pytest.mark.slow
def test_overlapping_filters_count_each_particle_once():
    ds = in_memory(dm=[1, 2, 4, 8], stars=[16, 32])
    add_filter(ds, "some_dm", [1, 2, 4], "dm")
    add_filter(ds, "more_dm", [4, 8], "dm")
    add_filter(ds, "of_some_dm", [2, 4], "some_dm")
    add_filter(ds, "of_all", [1, 32], "all")
    cases = {
        "some_dm more_dm": 15,
        "of_some_dm dm": 15,
        "of_all stars": 49,
        "of_all some_dm more_dm": 47,
    }
    for kinds, mass in cases.items():
        gravity = hp.add_gravity_fields(ds, G=1, particles=kinds.split())
        assert attracting_mass(gravity) == pytest.approx(mass, rel=1e-3)
        assert float(gravity.energy_budget(ds.sphere("c", 0.9)).mass) == pytest.approx(mass)
    found = ds.r["dm", "self_gravity_potential"].d
    add_filter(ds, "the_same", [1, 2, 4, 8, 32], "all")
    hp.add_gravity_fields(ds, G=1, particles="the_same")
    np.testing.assert_allclose(ds.r["dm", "self_gravity_potential"].d, found, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("particles", [None, "dm"])
def test_a_clumps_virial_parameter_is_the_gravitys_or_says_why_not(particles):
    ds = in_memory(dm=[1, 2, 4])
    gravity, clump = (
        hp.add_gravity_fields(ds, G=1, particles=particles),
        Clump(ds.all_data(), DENSITY),
    )
    text = logged(lambda: clump.add_info_item("self_gravity_virial_parameter"))
    found = clump.info["self_gravity_virial_parameter"][1]
    agrees = found == pytest.approx(gravity.virial_parameter(clump))
    assert agrees == (particles == "dm") == ("use_particles=False" not in text)


def rewrite_records(path, change):
    """Apply a function to the list of a Fortran file's records, as bytes."""
    records = []
    with scipy.io.FortranFile(path) as file:
        while file._fp.peek(1):
            records.append(file.read_record("u1"))
    with scipy.io.FortranFile(path, "w") as file:
        for record in change(records):
            file.write_record(record)


def particle_records(folder):
    """The number of each particle field's record. Eight records of a header come first."""
    lines = (folder / "part_file_descriptor.txt").read_text().splitlines()[2:]
    return {line.split(",")[1].strip(): 8 + number for number, line in enumerate(lines)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "option", "sinks"),
    [
        ("ramses_sinks", True, 3),
        ("ramses_sinks", "all", 3),
        ("ramses_sinks", "sink_csv", 3),
        ("ramses_sinks", ["sink_csv", "cloud"], 3),
        ("ramses_sinks_direct", True, 0),
        ("ramses_sinks_direct", "all", 3),
    ],
)
def test_each_ramses_sink_counts_once_or_is_named(load, name, option, sinks):
    made = []
    text = logged(lambda: made.append(hp.add_gravity_fields(load(name), particles=option)))
    gas = made[0].ds.r["gas", "mass"].sum().to_value("code_mass")
    assert attracting_mass(made[0]) == pytest.approx(gas + SINKS[:sinks].sum(), rel=1e-3)
    assert (
        ("3 direct-force sinks" in text) == ("3 direct-force sinks" in repr(made[0])) == (not sinks)
    )


@pytest.mark.slow
def test_direct_and_ordinary_sinks_after_a_merger_with_no_namelist(tmp_path):
    folder = outputs.unpack("ramses_sinks", tmp_path)
    (folder / "namelist.txt").unlink()
    for row, identifier in ((3, 7), (2, 3)):
        edit(folder / "sink_00002.csv", rf"^ +{row},", f" {identifier},")
    where = particle_records(folder)

    def empty_the_second_cloud(records):
        records[where["mass"]].view(float)[records[where["identity"]].view("i4") == -2] = 0
        return records

    rewrite_records(folder / "part_00002.out00001", empty_the_second_cloud)
    ds = yt.load(folder)
    gravity = hp.add_gravity_fields(ds, density=None, particles=True)
    assert "1 direct-force sink " in repr(gravity)
    assert attracting_mass(gravity) == pytest.approx(1.3 + 0.35, rel=1e-3)
    gravity = hp.add_gravity_fields(ds, density=None, particles="all")
    assert attracting_mass(gravity) == pytest.approx(SINKS.sum(), rel=1e-3)


def test_a_ramses_sinks_cloud_particles_are_one_body(load):
    ds = load("ramses_sinks")
    gravity, data = hp.add_gravity_fields(ds, density=None, particles=True), ds.all_data()
    masses = data["sink_csv", "particle_mass"].to_value("g")
    places = data["sink_csv", "particle_position"].to_value("cm")
    apart = np.linalg.norm(places[:, None] - places, axis=2) + np.diag([np.inf] * 3)
    potentials = -g_cgs(gravity) * (masses / apart).sum(axis=1)
    assert gravity.energy().to_value("erg") == pytest.approx(masses @ potentials / 2, rel=2e-3)
    found = data["sink_csv", "self_gravity_potential"].to_value("erg/g")
    np.testing.assert_allclose(found, potentials, rtol=2e-3)
    in_clouds = data["cloud", "self_gravity_potential"].to_value("erg/g")
    means = [in_clouds[data["cloud", "particle_index"].d == -n].mean() for n in (1, 2, 3)]
    np.testing.assert_allclose(means, potentials, rtol=2e-3)


@pytest.mark.slow
def test_all_of_ramsess_families_attract_but_its_tracers(tmp_path):
    folder = outputs.unpack("ramses_isolated_gas_dm", tmp_path)
    families = np.resize(np.array([1, 2, 4, 5, 127, 0, -1, -3], "i1"), 2500)

    def set_families(records):
        records[particle_records(folder)["family"]][:] = families.view("u1")
        return records

    rewrite_records(folder / "part_00002.out00001", set_families)
    ds = yt.load(folder)
    masses, found = (ds.r["io", f"particle_{name}"] for name in ("mass", "family"))
    expected = masses[found.d > 0].sum().to_value("code_mass")
    assert set(found.d) == set(families)
    for option in (True, "all"):
        gravity = hp.add_gravity_fields(ds, density=None, particles=option)
        assert attracting_mass(gravity) == pytest.approx(expected, rel=1e-3)
        assert gravity.energy_budget().mass.to_value("code_mass") == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rms"), [("ramses_sinks", 4.2e-3), ("ramses_sinks_direct", 4.7e-3)]
)
def test_ramsess_own_potential_with_sinks(load, name, rms):
    # An independent sum leaves this rms over 200 of the cells.
    result = hp.compare(load(name))
    assert result.agrees
    assert result.rms == pytest.approx(rms, rel=0.3)


@pytest.mark.slow
def test_ramses_doubts_and_refusals(tmp_path):
    def changed(file, pattern, new, without_gravity=False):
        folder = outputs.unpack("ramses_periodic_mpi", tmp_path)
        edit(folder / file, pattern, new)
        for path in list(folder.glob("grav_*")) * without_gravity:
            path.unlink()
        return yt.load(folder)

    ds = changed("info_00002.txt", r"^(unit_[ldt] *=).*", r"\1 1.0", without_gravity=True)
    assert "Pass G=" in logged(lambda: hp.add_gravity_fields(ds, boundary="periodic"))
    assert float(hp.get_gravity(ds).G.in_cgs()) == pytest.approx(1)
    ds = changed("namelist.txt", r"\Z", "&POISSON_PARAMS\ngravity_type=-1\n/\n")
    assert "without the analytic density" in repr(hp.add_gravity_fields(ds))
    ds = changed("namelist.txt", r"\Z", "&POISSON_PARAMS\ngravity_type=2\n/\n")
    assert "analytic gravity only" in logged(lambda: hp.add_gravity_fields(ds))
    assert "replaces self-gravity" in str(hp.compare(ds))
    with pytest.raises(ValueError, match="2-D RAMSES output"):
        hp.add_gravity_fields(changed("info_00002.txt", r"^(ndim *=).*", r"\1 2"))


@pytest.mark.slow
def test_the_advice_for_ramsess_extra_gravity_field_works(tmp_path):
    folder = outputs.unpack("ramses_sinks_direct", tmp_path)
    expected = hp.compare(yt.load(outputs.unpack("ramses_sinks_direct", tmp_path))).rms

    def add_density(records):
        records[1].view("i4")[:] = 5
        rest, start = records[:4], 4
        while start < len(records):
            count = 32 * bool(records[start + 1].view("i4")[0])
            rest += records[start : start + 2]
            for first in range(start + 2, start + 2 + count, 4):
                rest += [0 * records[first], *records[first : first + 4]]
            start += 2 + count
        return rest

    rewrite_records(folder / "grav_00002.out00001", add_density)
    with pytest.raises(ValueError, match=r"\[ramses-grav\]") as refusal:
        hp.compare(yt.load(folder))
    names = re.findall(r"'([\w-]+)'[,\]]", str(refusal.value))
    ytcfg.add_section("ramses-grav")
    try:
        ytcfg["ramses-grav", "fields"] = names
        assert hp.compare(yt.load(folder.rename(tmp_path / folder.name))).rms == pytest.approx(
            expected
        )
    finally:
        ytcfg.remove_section("ramses-grav")


@pytest.mark.slow
def test_what_yt_or_a_region_does_to_sinks_is_named(load):
    ds = load("ramses_sinks")
    gravity = hp.add_gravity_fields(ds, particles=True, tolerance=1e-2)
    sink = ds.r["sink_csv", "particle_position"][0]
    assert not logged(lambda: gravity.energy(ds.sphere(sink, 0.07)))
    assert "only some of a sink's" in logged(lambda: gravity.energy(ds.sphere(sink, 0.03)))
    text = logged(lambda: ds.r["nbody", "self_gravity_potential"])
    assert ("more than once" in text) == (len(ds.r["nbody", "self_gravity_potential"]) > 3 * 2110)
    add_filter(ds, "of_everything", [0], "all")
    with pytest.raises(ValueError, match="filtered_type='io'"):
        hp.add_gravity_fields(ds, particles="of_everything").energy()
