"""What Enzo, Enzo-E and GAMER record, on edited copies of real outputs and on made-up ones."""

import h5py
import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.datasets.codes.table import code_of
from yt_hyperpot.datasets.readers.gas import Gas
from yt_hyperpot.datasets.settings import FieldOptions, Settings

import made_up
import outputs
from logs import logged
from made_up import set_up
from meshes import lumpy

ENZO, GAMER = "enzo_isolated_hydroperiodic", "gamer_isolated_amr"


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    return {name: outputs.load(name, tmp_path_factory.mktemp("run")) for name in (ENZO, GAMER)}


@pytest.fixture
def edited(opened, monkeypatch):
    """Gives a real output whose parameters are changed for one test."""

    def edit(name, **parameters):
        opened[name].index  # noqa: B018
        for key, value in parameters.items():
            monkeypatch.setitem(opened[name].parameters, key, value)
        return opened[name]

    return edit


def remarks(ds):
    return " ".join(code_of(ds).read(ds).remarks)


def settings_of(ds, **options):
    """What `add_gravity_fields` settles, without adding fields to a dataset that tests share."""
    return Settings(ds, FieldOptions(**options))


def gas_of(ds):
    return Gas(ds, settings_of(ds))


@pytest.mark.slow
@pytest.mark.parametrize("side", ["Left", "Right"])
def test_enzos_shearing_face_is_4_and_its_hydrostatic_one_5(edited, side):
    name = f"{side}FaceBoundaryCondition"
    with pytest.raises(ValueError, match="shearing box"):
        settings_of(edited(ENZO, **{name: np.array([3, 4, 3])}), boundary="periodic")
    assert settings_of(edited(ENZO, **{name: np.array([5, 3, 3])})).boundary_option == "isolated"


@pytest.mark.slow
def test_a_curved_enzo_run_is_refused(edited):
    with pytest.raises(ValueError, match=r"cylindrical.*yt reads it as Cartesian"):
        settings_of(edited(ENZO, Coordinate=2))


@pytest.mark.parametrize(
    ("name", "switch", "value"),
    [
        *((ENZO, f"{kind}Gravity", 1) for kind in ("Uniform", "PointSource", "Disk", "External")),
        *((GAMER, f"Opt__{kind}", 1) for kind in ("ExtPot", "ExternalPot", "ExtAcc")),
        *((GAMER, "Opt__GravityType", value) for value in (2, 3)),
    ],
)
def test_external_fields_are_remarked_on(edited, name, switch, value):
    assert not remarks(edited(name))
    assert switch in remarks(edited(name, **{switch: value}))


def test_mass_off_the_mesh_is_named(edited):
    ds = edited(ENZO, PointSourceGravity=1, PointSourceGravityConstant=0.02)
    assert "point mass of PointSourceGravity (GM = 0.02" in str(settings_of(ds))
    assert "Opt__GravityExtraMass" in str(settings_of(edited(GAMER, Opt__GravityExtraMass=1)))


@pytest.mark.parametrize(
    ("name", "parameters", "square"),
    [
        (ENZO, {"EOSType": 3, "EOSSoundSpeed": 0.5}, 0.25),
        (ENZO, {"EquationOfState": 1, "IsothermalSoundSpeed": 0.5}, 0.25),
        (GAMER, {"EoS": 2, "IsoTemp": 0.15, "Opt__Unit": 0}, 0.25),
        (GAMER, {"EoS": 2, "IsoTemp": 10.0}, 1.380649e-15 / (0.6 * 1.673533e-24) / 97779.22**2),
    ],
)
def test_isothermal_runs(edited, name, parameters, square):
    ds = edited(name, **parameters)
    gas, data = gas_of(ds), ds.index.grids[0]
    expected = square * (data["gas", "density"] * ds.quan(1.0, "code_velocity**2")).in_cgs().d
    np.testing.assert_allclose(gas.pressure(data), expected, rtol=1e-5)
    np.testing.assert_allclose(gas.heat(data), 1.5 * expected, rtol=1e-5)


@pytest.mark.parametrize(("name", "parameters"), [(ENZO, {"EOSType": 1}), (GAMER, {"EoS": 4})])
def test_a_gas_that_is_not_ideal_is_named(edited, name, parameters):
    gas = gas_of(edited(name, **parameters))
    assert "not ideal" in logged(lambda: gas.announce(["heat", "pressure"]))


def test_gamer_without_gravity_knows_that_it_has_units(edited):
    ds = edited(GAMER, Gravity=0, NewtonG=5.0)
    g = settings_of(ds, boundary="isolated").G
    assert (float(g.value), g.warning) == (pytest.approx(6.6743e-8), "")


@pytest.mark.slow
def test_gamers_field_and_cosmic_rays_are_not_heat(tmp_path, opened):
    path = outputs.unpack(GAMER, tmp_path)
    with h5py.File(path, "r+") as file:
        cells = file["GridData"]
        for name, value in (("CCMagX", 0.5), ("CRay", 0.25)):
            cells[name] = np.full(cells["Dens"].shape, value)
        cells["Engy"][...] += 0.375
    ds, plain = yt.load(path), opened[GAMER]
    gas, data, unit = gas_of(ds), ds.index.grids[0], ds.parameters["Unit_P"]
    expected = plain.index.grids[0]["gas", "thermal_energy_density"].to_value("erg/cm**3")
    np.testing.assert_allclose(gas.heat(data), expected, atol=1e-6 * unit)
    np.testing.assert_allclose(gas.magnetic(data), 0.125 * unit)
    assert "cosmic rays" in logged(lambda: gas.announce(["heat"]))


@pytest.mark.slow
def test_gamers_tracers_do_not_attract(tmp_path):
    path = outputs.unpack(GAMER, tmp_path)
    with h5py.File(path, "r+") as file:
        counts = np.zeros(len(file["Tree/Father"]), "i4")
        counts[0], first = 3, file["Tree/Corner"][0]
        assert not first.any()
        file["Tree/NPar"] = counts
        columns = {"ParMass": [1.0, 2.0, 4.0], "ParType": [2, 0, 3]}
        for name, column in (columns | {f"ParPos{a}": [0.1, 0.2, 0.3] for a in "XYZ"}).items():
            file[f"Particle/{name}"] = column
    ds = yt.load(path)
    gravity = hp.add_gravity_fields(ds, density=None, particles=True, G=1)
    far = gravity.potential_at([1e4, 0, 0]).to_value("code_velocity**2")
    assert far == pytest.approx(-5e-4, rel=1e-3)


DENSITY = lumpy((8, 8, 8))
GRAVITY = 'Method: { list = ["pm_deposit", "gravity"]; };\n'


@pytest.fixture
def enzo_e(tmp_path):
    pytest.importorskip("libconf")

    def load(config, fields=(), particles=()):
        return made_up.enzo_e(tmp_path, {"density": DENSITY} | dict(fields), config, particles)

    return load


def test_enzo_es_g_sign_and_periodic_faces(enzo_e):
    edges = dict.fromkeys("xyz", np.linspace(0, 1, 9))
    potential = -0.3 * hp.potential(DENSITY, edges, boundary="periodic")
    config = 'Boundary: { type = "periodic"; }; Physics: { gravity: { grav_const_codeU = 0.3; }; };'
    result = hp.compare(enzo_e(GRAVITY + config, {"potential": potential}))
    assert (result.boundary, result.boundary_is_chosen) == ("periodic", False)
    assert result.rms < 1e-6


def test_enzo_e_without_gravity_or_units(enzo_e):
    ds = enzo_e('Boundary: { type = "outflow"; };')
    with pytest.raises(ValueError, match="boundary='isolated'"):
        hp.add_gravity_fields(ds)
    assert "Pass G=" in set_up(ds, boundary="isolated")[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "groups",
    [
        'Particle: { list = ["dark", "trace"]; dark: { group_list = ["is_gravitating"]; }; };',
        'Group: { list = ["is_gravitating"]; is_gravitating: { particle_list = ["dark"]; }; };',
    ],
)
def test_enzo_es_gravitating_group_attracts(enzo_e, groups):
    place = {axis: [0.3] for axis in "xyz"}
    particles = {"dark": place | {"mass": [2]}, "trace": place | {"mass": [5]}}
    ds = enzo_e(GRAVITY + groups, particles=particles)
    gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated", density=None, particles=True)
    assert float(gravity.potential_at([1e4, 0, 0])) == pytest.approx(-2e-4, rel=1e-3)
    assert "'dark'" in set_up(enzo_e(GRAVITY + groups), boundary="isolated")[1]


def test_enzo_es_heat_does_not_depend_on_a_bulk_velocity(enzo_e):
    fields = {f"velocity_{axis}": 2 + 0 * DENSITY for axis in "xyz"}
    fields |= {"total_energy": 10 + 2 / DENSITY, "bfield_y": 2 + 0 * DENSITY}
    ds = enzo_e("Field: { gamma = 1.5; };", fields)
    data = ds.all_data()
    data.set_field_parameter("bulk_velocity", ds.arr([2.0] * 3, "cm/s"))
    budget = hp.add_gravity_fields(ds, G=1, boundary="isolated").energy_budget(data)
    assert float(budget.thermal) == pytest.approx(4 * DENSITY.mean())
    assert float(budget.pressure) == pytest.approx(2 * DENSITY.mean())
    assert float(budget.magnetic) == pytest.approx(2)
