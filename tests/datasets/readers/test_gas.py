"""The gas's terms in an energy budget: each is right, or a warning says why it may not be."""

import re

import numpy as np
import pytest
import yt

import yt_hyperpot as hp

import grid_files
from grid_files import write_texts
from logs import logged, warnings_logged
from meshes import lumpy
from outputs import DENSITY
from streams import from_fields

SHAPE, GAMMA, VOLUME = (8, 6, 4), 1.4, 1 / 8**3
RHO, P = lumpy(SHAPE), lumpy(SHAPE, 1)
V, B = ([lumpy(SHAPE, seed) - 1 for seed in seeds] for seeds in ((2, 3, 4), (5, 6, 7)))
MOTION, FIELD, HEAT = RHO * np.sum(np.square(V), 0) / 2, np.sum(np.square(B), 0) / 2, P / 0.4
DRIFT = sum((RHO * v).sum() ** 2 for v in V) / RHO.sum() / 2
EXPECTED = {
    "kinetic": (MOTION.sum() - DRIFT) * VOLUME,
    "thermal": HEAT.sum() * VOLUME,
    "pressure": P.sum() * VOLUME,
    "magnetic": FIELD.sum() * VOLUME,
}
UNITS = {"length_unit": (3.0, "cm"), "mass_unit": (5.0, "g"), "time_unit": (7.0, "s")}
BOUND = ("gas", "self_gravity_bound")


def vector(pattern, components, labels="123"):
    return {pattern.format(label): c for label, c in zip(labels, components, strict=True)}


def primitive(density, velocity, pressure, field, labels="123"):
    return {density: RHO, pressure: P} | vector(velocity, V, labels) | vector(field, B, labels)


def conserved(density, momentum, energy, field, labels="123"):
    fields = {density: RHO, energy: HEAT + MOTION + FIELD}
    return fields | vector(momentum, RHO * np.array(V), labels) | vector(field, B, labels)


def budget_of(ds, **options):
    """The terms in code units, in a container with a bulk velocity, and what was warned of."""
    gravity, cells = hp.add_gravity_fields(ds, G=1, boundary="isolated", **options), ds.all_data()
    cells.set_field_parameter("bulk_velocity", ds.arr([1, 2, 3], "code_length/code_time"))
    with warnings_logged() as texts:
        budget = gravity.energy_budget(cells)
    unit, terms = "code_mass*code_length**2/code_time**2", {}
    for name in EXPECTED:
        term = getattr(budget, name)
        terms[name] = None if term is None else float(ds.quan(term).to(unit))
    return terms, "\n".join(texts)


def near(value):
    return pytest.approx(value, rel=1e-5, abs=0)


def add(ds, name, values, units):
    ds.add_field(
        ("gas", name),
        lambda field, data: data.ds.arr(values(data[DENSITY].d), units),
        sampling_type="cell",
        units=units,
        force_override=True,
    )


PLUTO_FILES = {
    "definitions.h": "#define GEOMETRY CARTESIAN\n",
    "pluto.ini": "[Parameters]\nADIABAT 1.4\n",
    "init.c": "void Init() {\n  // g_gamma = 2;\n  g_gamma = g_inputParam[ADIABAT];\n}\n",
}
ATHENA = ("density", "velocity_{}", "pressure", "cell_centered_B_{}", "xyz")
CHOMBO = conserved("density", "{}-momentum", "energy-density", "{}-magnfield", "XYZ")
KNOWN_GAMMA = {"parameters": {"gamma": GAMMA}}
IDEFIX_INI = {"idefix.ini": "[Hydro]\ngamma 1.4\n"}
LAYOUTS = {
    "Idefix": (
        grid_files.idefix_vtk,
        primitive("RHO", "VX{}", "PRS", "BX{}"),
        IDEFIX_INI,
        {"geometry": "cartesian"},
    ),
    "Idefix dump": (
        grid_files.idefix_dump,
        primitive("Vc-RHO", "Vc-VX{}", "Vc-PRS", "Vc-BX{}"),
        IDEFIX_INI,
        {},
    ),
    "PLUTO": (grid_files.rectilinear_vtk, primitive("rho", "vx{}", "prs", "Bx{}"), PLUTO_FILES, {}),
    "PLUTO XDMF": (grid_files.pluto_xdmf, primitive("rho", "vx{}", "prs", "Bx{}"), PLUTO_FILES, {}),
    "PLUTO Chombo": (
        lambda folder, fields: grid_files.chombo(folder, fields, {"domBeg1": 0.0}),
        primitive("rho", "vx{}", "prs", "Bx{}"),
        {"init.c": "g_gamma = 7./5.;"},
        {},
    ),
    "Orion2": (grid_files.chombo, CHOMBO, {"orion2.ini": "GAMMA 1.4\n"}, {}),
    "Athena": (grid_files.athena_vtk, primitive(*ATHENA), {}, KNOWN_GAMMA),
    "Athena conserved": (
        grid_files.athena_vtk,
        conserved("density", "momentum_{}", "total_energy", "cell_centered_B_{}", "xyz"),
        {},
        KNOWN_GAMMA | {"magnetic_normalization": "lorentz_heaviside"},
    ),
    "Athena++": (
        grid_files.athena_pp,
        primitive("rho", "vel{}", "press", "Bcc{}"),
        {},
        KNOWN_GAMMA,
    ),
    "Athena++ conserved": (
        grid_files.athena_pp,
        conserved("dens", "mom{}", "Etot", "Bcc{}"),
        {},
        KNOWN_GAMMA,
    ),
    "AthenaPK": (
        lambda folder, fields: grid_files.parthenon(
            folder, fields, {"Hydro/AdiabaticIndex": GAMMA}
        ),
        conserved(
            "cons_density",
            "cons_momentum_density_{}",
            "cons_total_energy_density",
            "cons_magnetic_field_{}",
        ),
        {},
        {},
    ),
    "early AthenaPK": (
        grid_files.parthenon,
        primitive("Density", "Velocity{}", "Pressure", "MagneticField{}"),
        {},
        KNOWN_GAMMA,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_term_is_found_in_silence(tmp_path, layout):
    writer, fields, texts, keywords = LAYOUTS[layout]
    write_texts(tmp_path, texts)
    ds = yt.load(writer(tmp_path, fields), units_override=UNITS, **keywords)
    assert budget_of(ds) == (near(EXPECTED), "")
    hp.add_gravity_fields(ds, G=1, boundary="isolated")
    psi = ds.r["gas", "self_gravity_potential"].to_value("code_length**2/code_time**2")
    needed = ((MOTION + HEAT + FIELD) / RHO).ravel() / -psi
    g = np.median(needed)
    hp.add_gravity_fields(ds, G=g, boundary="isolated")
    np.testing.assert_array_equal(ds.r[BOUND], needed < g)


@pytest.fixture
def amrvac(tmp_path, monkeypatch):
    return grid_files.amrvac_loader(tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("namelist", "energy", "warning"),
    [
        (None, HEAT + MOTION + FIELD, "take e for the total energy"),
        ({"mhd_list": {}}, HEAT + MOTION + FIELD, "^$"),
        ({"mhd_list": {"mhd_internal_e": True}}, HEAT, "^$"),
        ({"methodlist": {"solve_internal_e": True}}, HEAT, "^$"),
        ({"mhd_list": {"mhd_hydrodynamic_e": True}}, HEAT + MOTION, "^$"),
        ({"mhd_list": {"b0field": True}}, HEAT + MOTION + FIELD, "background field"),
    ],
)
def test_amrvacs_kinds_of_energy(amrvac, namelist, energy, warning):
    fields = conserved("rho", "m{}", "e", "b{}") | {"e": energy}
    terms, text = budget_of(amrvac(fields, namelist, units_override=UNITS))
    assert terms == near(EXPECTED)
    assert re.search(warning, text)


@pytest.mark.slow
def test_amrvac_without_an_energy_equation(amrvac):
    fields = {"rho": RHO} | vector("m{}", V)
    terms, text = budget_of(amrvac(fields, {"hd_list": {"hd_adiab": 0.2}}, gamma=1.0))
    pressure = 0.2 * RHO.sum() * VOLUME
    assert (terms["pressure"], terms["thermal"]) == near((pressure, 1.5 * pressure))
    assert "usr_set_pthermal" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "texts", "gamma", "warning"),
    [
        ("Athena++", {}, 5 / 3, "yt's default gamma"),
        (
            "Athena++",
            {"athinput.a": "<job>\nproblem_id=run\n<hydro>\ngamma=1.2"},
            1.2,
            "athinput.a",
        ),
        ("Athena++", {"athinput.a": "<job>\nproblem_id=r\n<hydro>\ngamma=1.2"}, 5 / 3, "default"),
        ("Athena", {"athinput": "<job>\nproblem_id = run\n<problem>\ngamma = 2"}, 2, "athinput"),
        ("early AthenaPK", {}, 5 / 3, "yt's default gamma"),
        ("Idefix dump", {}, 5 / 3, "Idefix's default"),
        ("Idefix dump", {"idefix.ini": "[Hydro]\nsolver hll\n"}, 5 / 3, "^$"),
        ("PLUTO", PLUTO_FILES | {"init.c": ""}, 5 / 3, "PLUTO's default"),
        ("PLUTO", PLUTO_FILES | {"init.c": "g_gamma = 2; g_gamma = 3;"}, 5 / 3, "PLUTO's default"),
        ("PLUTO", PLUTO_FILES | {"pluto.ini": "[Parameters]\nGAMMA 1.2\n"}, 1.2, "GAMMA"),
    ],
)
def test_an_assumed_gamma_is_named_until_it_is_set(tmp_path, layout, texts, gamma, warning):
    writer, fields, _, _ = LAYOUTS[layout]
    write_texts(tmp_path, texts)
    ds = yt.load(writer(tmp_path, fields))
    terms, text = budget_of(ds)
    assert terms == near(EXPECTED | {"thermal": EXPECTED["pressure"] / (gamma - 1)})
    assert re.search(warning, text)
    ds.gamma = GAMMA
    assert budget_of(ds) == (near(EXPECTED), "")


@pytest.mark.slow
def test_setting_gamma_to_yts_default_settles_it(tmp_path):
    write_texts(tmp_path, {"athinput": "<job>\nproblem_id = run\n<hydro>\ngamma = 1.2\n"})
    ds = yt.load(grid_files.athena_pp(tmp_path, LAYOUTS["Athena++"][1]))
    ds.gamma = 5 / 3
    assert budget_of(ds) == (near(EXPECTED | {"thermal": 1.5 * EXPECTED["pressure"]}), "")


@pytest.mark.slow
def test_a_conserved_output_needs_gamma_for_its_pressure(tmp_path):
    ds = yt.load(grid_files.athena_pp(tmp_path, LAYOUTS["Athena++ conserved"][1]))
    terms, text = budget_of(ds)
    assert terms == near(EXPECTED | {"pressure": EXPECTED["thermal"] * 2 / 3})
    assert re.fullmatch(".*The pressure takes yt's default gamma.*", text)


ISOTHERMAL_PLUTO = {"definitions.h": "#define GEOMETRY CARTESIAN\n#define EOS ISOTHERMAL\n"}
ATHINPUT = "<job>\nproblem_id = run\n<problem>\ngamma = 2\niso_csound = 0.3\n"
ATHINPUT += "<hydro>\niso_sound_speed = 0.3\n"


def isothermal(folder, layout, texts):
    writer, fields, _, _ = LAYOUTS[layout]
    write_texts(folder, texts)
    fields = {name: values for name, values in fields.items() if values is not P}
    return yt.load(writer(folder, fields), units_override=UNITS)


WARM = EXPECTED | {"pressure": 0.09 * RHO.sum() * VOLUME, "thermal": 0.135 * RHO.sum() * VOLUME}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "texts", "warning"),
    [
        ("Idefix dump", {"idefix.ini": "[Hydro]\ncsiso constant 0.3\n"}, "^$"),
        ("PLUTO", ISOTHERMAL_PLUTO | {"init.c": "g_isoSoundSpeed = sqrt(0.09);"}, "^$"),
        ("Athena", {"athinput": ATHINPUT}, "iso_csound = 0.3"),
        ("Athena++", {"athinput": ATHINPUT}, "iso_sound_speed = 0.3"),
    ],
)
def test_an_isothermal_sound_speed_is_found(tmp_path, layout, texts, warning):
    terms, text = budget_of(isothermal(tmp_path, layout, texts))
    assert terms == near(WARM)
    assert re.search(warning, text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "texts", "warning", "field"),
    [
        ("Idefix dump", {"idefix.ini": "[Hydro]\ncsiso userdef\n"}, "locally", "sound_speed"),
        ("PLUTO", ISOTHERMAL_PLUTO, "g_isoSoundSpeed", "pressure"),
        ("Athena++", {}, "no pressure", "sound_speed"),
    ],
)
def test_an_unknown_sound_speed_is_named_until_it_is_added(tmp_path, layout, texts, warning, field):
    ds = isothermal(tmp_path, layout, texts)
    terms, text = budget_of(ds)
    assert (terms["thermal"], terms["pressure"]) == (None, None)
    assert warning in text
    if field == "pressure":
        unit = f"({ds.field_info[DENSITY].units})*code_length**2/code_time**2"
        add(ds, field, lambda rho: 0.09 * rho, unit)
    else:
        add(ds, field, lambda rho: 0.3 + 0 * rho, "code_length/code_time")
    assert budget_of(ds) == (near(WARM), "")


@pytest.mark.slow
def test_added_fields_win_over_the_codes(tmp_path):
    write_texts(tmp_path, IDEFIX_INI)
    ds = yt.load(grid_files.idefix_dump(tmp_path, LAYOUTS["Idefix dump"][1]))
    for axis in "xyz":
        add(ds, f"velocity_{axis}", np.zeros_like, "cm/s")
    add(ds, "thermal_pressure", lambda rho: 2 * rho, "erg/cm**3")
    add(ds, "magnetic_energy_density", lambda rho: 3 * rho, "erg/cm**3")
    mass = RHO.sum() * VOLUME
    expected = {"kinetic": 0, "pressure": 2 * mass, "thermal": 5 * mass, "magnetic": 3 * mass}
    assert budget_of(ds) == (near(expected), "")
    add(ds, "thermal_energy_density", lambda rho: 7 * rho, "erg/cm**3")
    ds.gamma = 1.001
    assert budget_of(ds)[0] == near(expected | {"thermal": 7 * mass})


@pytest.mark.slow
def test_a_field_from_a_plugin_file_is_the_users(tmp_path):
    ds, plugin = isothermal(tmp_path, "Athena++", {"athinput": ATHINPUT}), dict(vars(yt))
    # As yt.enable_plugins runs the file.
    exec("def speed(field, data): return data.ds.arr(0 * data['density'].d, 'cm/s')", plugin)
    ds.add_field(("gas", "sound_speed"), plugin["speed"], sampling_type="cell", units="cm/s")
    assert budget_of(ds)[0]["pressure"] == 0


def test_a_dumps_staggered_field_is_named(tmp_path):
    fields = {"Vc-RHO": RHO, "Vc-BX3": B[2], "Vs-BX1s": np.ones((9, 6, 4))} | vector("Vc-VX{}", V)
    terms, text = budget_of(yt.load(grid_files.idefix_dump(tmp_path, fields)))
    assert terms["magnetic"] is None
    assert "magnetic energy is left out" in text


@pytest.mark.slow
def test_a_rotating_frame_is_named(tmp_path):
    ds = isothermal(tmp_path, "Idefix dump", {"idefix.ini": "[Hydro]\nrotation 1.0\n"})
    assert "rotating frame" in budget_of(ds)[1]


def stream(gamma=None, nprocs=1, **fields):
    box = [(0, n / 8) for n in SHAPE]
    ds = from_fields(
        {"density": RHO} | vector("velocity_{}", V, "xyz") | fields, box, nprocs=nprocs
    )
    ds.index  # noqa: B018
    ds.gamma = gamma
    return ds


@pytest.mark.slow
def test_gamma_near_one_is_isothermal():
    ds = stream(pressure=P)
    for gamma, ratio in [(0.99, 1.5), (1.0, 1.5), (1.01, 1.5), (1.02, 50), (np.array([1.4]), 2.5)]:
        ds.gamma = gamma
        terms, text = budget_of(ds)
        assert (terms["thermal"], text) == (near(ratio * EXPECTED["pressure"]), "")


@pytest.mark.slow
def test_an_isothermal_gas_that_stores_only_its_heat():
    ds = stream(GAMMA, specific_thermal_energy=(HEAT / RHO, "erg/g"))
    for gamma, share in [(1.001, 1e-3), (1.0, 2 / 3)]:
        ds.gamma = gamma
        terms, pressure = budget_of(ds)[0], share * EXPECTED["thermal"]
        assert (terms["pressure"], terms["thermal"]) == near((pressure, 1.5 * pressure))


@pytest.mark.slow
def test_heat_that_does_not_follow_from_gamma_is_named():
    ds = stream(pressure=P)
    for gamma in (None, 0.7):
        ds.gamma = gamma
        terms, text = budget_of(ds)
        assert terms["thermal"] is None
        assert re.search("heat.* left out, as gamma", text)


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "gauss"), [("gauss", 1), ("T", 1e4)])
def test_a_magnetic_field_with_one_component_counts(unit, gauss):
    ds = stream(GAMMA, pressure=P)
    add(ds, "magnetic_field_z", lambda rho: rho, unit)
    assert budget_of(ds)[0]["magnetic"] == near((gauss**2 * RHO**2).sum() * VOLUME / (8 * np.pi))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "unit", "is_magnetic"),
    [("Bx", "", True), ("mag_field_y", "", True), ("q", "gauss", True), ("v_magnitude", "", False)],
)
def test_a_magnetic_field_that_cannot_be_read_is_named(name, unit, is_magnetic):
    terms, text = budget_of(stream(GAMMA, pressure=P, **{name: (B[0], unit)}))
    assert terms["magnetic"] is None
    assert ("magnetic energy is left out" in text) == is_magnetic


def test_a_sheets_terms_may_be_per_area():
    flat = {"density": (RHO[..., :1], "g/cm**2"), "pressure": (P[..., :1], "erg/cm**2")}
    flat |= {
        f"momentum_density_{a}": ((RHO * v)[..., :1], "g/cm/s")
        for a, v in zip("xy", V[:2], strict=True)
    }
    ds = from_fields(flat, [(0, 1), (0, 0.75), (0, 1)], length_unit=2.0)
    budget = hp.add_gravity_fields(ds, G=1, missing_axis="sheet").energy_budget()
    assert budget.pressure.to_value("erg") == near(P[..., 0].sum() / 16)
    assert budget.bulk_velocity[0].to_value("cm/s") == near(
        np.average(V[0][..., 0], None, RHO[..., 0])
    )


@pytest.mark.slow
def test_chunks_do_not_repeat_a_warning():
    ds = stream(nprocs=4, Bx=(B[0], ""))
    hp.add_gravity_fields(ds, G=1)
    text = logged(lambda: [grid[BOUND] for grid in ds.index.grids])
    assert (text.count("heat is left out"), text.count("magnetic energy is left out")) == (1, 1)
