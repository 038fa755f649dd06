"""Real outputs of Gadget-4 and Arepo, against their own potentials and accelerations."""

import json

import astropy.units as u
import h5py
import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.cli import main

import outputs
from logs import warnings_logged
from snapshot_files import GADGET_UNITS, KM, KPC, PSI, field_of

pytestmark = pytest.mark.slow

# From a direct or Ewald sum that shares no code with the package: the RMS difference from the
# stored potential, and from the stored acceleration.
INDEPENDENT = {
    "gadget_isolated": (1.4e-4, 6.4e-4),
    "gadget_cosmo": (2.8e-3, 2.8e-3),
    "arepo_isolated": (1.5e-4, 1.0e-3),
}
QUICK = {"tolerance": 1e-4}


def edited(name, folder, edit, **keywords):
    path = outputs.unpack(name, folder)
    with h5py.File(path, "r+") as file:
        edit(file)
    return yt.load(path, **keywords)


@pytest.mark.parametrize(
    ("name", "code", "boundary"),
    [
        ("gadget_isolated", "Gadget-4", "isolated"),
        ("gadget_cosmo", "Gadget-4", "periodic"),
        ("arepo_isolated", "Arepo", "isolated"),
    ],
)
def test_the_potential_and_acceleration_are_the_stored_ones(load, name, code, boundary):
    ds = load(name)
    with warnings_logged() as warnings:
        result = hp.compare(ds)
        hp.add_gravity_fields(ds, tolerance=1e-5)
    assert not warnings
    assert (result.agrees, result.code, result.boundary) == (True, code, boundary)
    assert (result.G_is_fitted, result.boundary_is_chosen) == (False, False)
    assert result.rms == pytest.approx(INDEPENDENT[name][0], rel=0.05)
    assert result.scale == pytest.approx(1, abs=4e-4)
    assert sum(result.by_type["particles"]) == (8192 if "cosmo" in name else 10000)
    assert "PartType1" in str(result)
    if code == "Gadget-4":
        alias = hp.compare(ds, "gravitational_potential", tolerance=1e-3)
        assert alias.scale == pytest.approx(1, abs=1e-3)

    data, kinds = ds.all_data(), sorted(ds.particle_types_raw)
    a, h = (0.32128, 0.678) if "cosmo" in name else (1, 1)
    stored = np.concatenate([data[kind, "Acceleration"].d for kind in kinds]) * h * KM**2 / KPC
    ours = np.column_stack(
        [field_of(data, kinds, f"self_gravity_acceleration_{axis}", "cm/s**2") for axis in "xyz"]
    )
    # yt's kiloparsec and the files' differ by 1e-7.
    error = np.linalg.norm(stored - ours) / np.linalg.norm(ours)
    assert error == pytest.approx(INDEPENDENT[name][1], rel=0.06)
    potential = np.concatenate([data[kind, "Potential"].d for kind in kinds]) * KM**2 / a
    assert np.polyfit(field_of(data, kinds), potential, 1)[0] == pytest.approx(1, abs=2e-3)


def test_the_gas_can_be_sliced_projected_and_profiled(load):
    ds = load("gadget_isolated", unit_base=dict(GADGET_UNITS), bounding_box=[[-50, 50]] * 3)
    gravity = hp.add_gravity_fields(ds, **QUICK)
    assert float(gravity.G) == pytest.approx(6.6738e-8, rel=1e-12)
    field, data = gravity.potential_field, ds.all_data()
    assert field == ("gas", PSI)
    assert np.array_equal(data[PSI], data["PartType0", PSI])
    deepest, centre = data[field].min(), data["gas", "position"][data[field].argmin()]
    view = {"center": centre, "width": (4, "kpc"), "buff_size": (32, 32)}
    sliced = yt.SlicePlot(ds, "z", field, **view).frb[field]
    assert float(sliced.min() / deepest) == pytest.approx(1, abs=0.05)
    projected = yt.ProjectionPlot(ds, "z", field, weight_field=("gas", "density"), **view).frb[
        field
    ]
    assert 0.7 < projected.min() / deepest < 1
    profile = yt.create_profile(data, ("gas", "density"), field, 8, weight_field=("gas", "mass"))
    mean = np.average(data[field].d, weights=data["gas", "mass"].d)
    curve = gravity.rotation_curve([2, 5], center="max", components=True)
    whole = gravity.rotation_curve([2, 5], center="max")["radial_acceleration"].value
    parts = (curve[f"radial_acceleration_{part}"] for part in ("gas", "PartType1", "PartType2"))
    assert sum(parts).value == pytest.approx(whole, rel=1e-9, abs=0)
    assert np.average(profile[field].d, weights=profile.weight.d) == pytest.approx(mean, rel=1e-3)


def test_arepo_needs_neither_its_softenings_nor_yts_recognition(tmp_path):
    def strip(file):
        del file["Config"].attrs["VORONOI"]
        for number in (0, 1, 4):
            del file[f"PartType{number}/Softenings"]

    ds = edited("arepo_isolated", tmp_path, strip)
    result = hp.compare(ds, tolerance=1e-5)
    assert (type(ds).__name__, result.code) == ("GadgetHDF5Dataset", "Arepo")
    assert result.rms == pytest.approx(INDEPENDENT["arepo_isolated"][0], rel=0.05)


def test_arepo_without_centres_of_mass_says_so(tmp_path):
    box = {"bounding_box": [[40, 60]] * 3}
    ds = edited("arepo_isolated", tmp_path, lambda file: file.pop("PartType0/CenterOfMass"), **box)
    with warnings_logged() as warnings:
        result = hp.compare(ds, **QUICK)
    assert "OUTPUT_CENTER_OF_MASS" in warnings[0]
    # The independent sum with the cells at their Coordinates, and with no particle left out.
    assert result.rms == pytest.approx(1.3e-2, rel=0.05)
    assert "lie outside its bounding_box" in warnings[1]


def test_a_plummer_length_given_as_the_softening_is_diagnosed(load):
    lengths = {"PartType0": 0.15, "PartType1": 0.6, "PartType2": 0.3}
    result = hp.compare(load("gadget_isolated"), softening=lengths, **QUICK)
    assert not result.agrees
    assert result.rms == pytest.approx(9.6e-3, rel=0.05)
    assert "softening" in result.causes[0]


def test_the_command_describes_compares_draws_and_saves(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, quick = str(outputs.unpack("gadget_isolated", tmp_path)), ["--tolerance", "1e-3"]
    assert main(["info", path]) == 0
    report = capsys.readouterr().out
    assert "from Gadget-4" in report
    assert "4,000 PartType1" in report
    assert "1.68 (PartType1)" in report
    assert main(["compare", path, "--json", "--plot", "check.png", *quick]) == 0
    assert json.loads(capsys.readouterr().out)["by_type"][2]["particles"] == 2000
    assert main(["plot", path, "-o", "psi.png", *quick]) == 0
    assert min((tmp_path / name).stat().st_size for name in ("check.png", "psi.png")) > 20_000
    choice = ["--point-masses", "PartType2", "--softening", "1 kpc"]
    assert main(["solve", path, "-o", "psi.h5", *choice, *quick]) == 0

    saved = yt.load(tmp_path / "psi.h5").all_data()
    positions, masses = saved["PartType2", "particle_position"], saved["PartType2", "particle_mass"]
    stars = hp.PointMasses(positions, masses, 1 * u.kpc, G=6.6738e-8 * u.cm**3 / u.g / u.s**2)
    # yt's unit of mass is 0.03% below the file's.
    assert np.allclose(saved["PartType2", PSI], stars.potential(), 2e-3, 0)
    assert saved["PartType0", PSI].shape == (4000,)
