"""G, the boundary and the mass that the disc and grid codes record, mostly on made-up files."""

import re

import astropy.constants
import numpy as np
import pytest
import yt
from astropy.io import fits
from yt.geometry.grid_geometry_handler import GridIndex
from yt.geometry.oct_geometry_handler import OctreeIndex
from yt.utilities.grid_data_format.writer import write_to_gdf
from yt.utilities.object_registries import output_type_registry

import yt_hyperpot as hp
from yt_hyperpot.datasets.codes.table import CODES

import grid_files
from grid_files import write_texts
from logs import warnings_logged
from meshes import lumpy
from outputs import POTENTIAL

G = astropy.constants.G.cgs.value
RHO = lumpy((8, 6, 4))
EDGES = dict(zip("xyz", grid_files.faces({"rho": RHO}), strict=True))
CODE_POTENTIAL = "code_length**2/code_time**2"
AU, PROTON = 1.49597892e13, 1.67262171e-24
UNITS = {"length_unit": (3.0, "cm"), "mass_unit": (5.0, "g"), "time_unit": (7.0, "s")}
CARTESIAN = "#define GEOMETRY CARTESIAN\n"


def set_up(ds, **options):
    """The gravity, and all that was warned of."""
    ds.index  # noqa: B018  (yt's own warnings come first)
    with warnings_logged() as texts:
        return hp.add_gravity_fields(ds, **options), "\n".join(texts)


def g_as_solved(ds):
    """The G in code units that the dataset's isolated potential was made with."""
    ratios = ds.r[POTENTIAL].to_value(CODE_POTENTIAL) / hp.potential(RHO, EDGES).ravel()
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-5)
    return ratios[0]


def near(value):
    return pytest.approx(value, rel=1e-5, abs=0)


def faces(*kinds):
    lines = (f"X{n // 2 + 1}-{('beg', 'end')[n % 2]} {kind}\n" for n, kind in enumerate(kinds))
    return "[Boundary]\n\n" + "".join(lines)


OPEN = faces(*["outflow"] * 6)


def test_every_grid_or_octree_frontend_has_an_entry():
    named = {name for code in CODES for name in code.dataset_classes}
    lacking = {
        kind.__name__
        for kind in output_type_registry.values()
        if kind.__module__.startswith("yt.")
        and issubclass(getattr(kind, "_index_class", None) or object, GridIndex | OctreeIndex)
        and not named & {base.__name__ for base in kind.__mro__}
    }
    # This one only hands over to OpenPMDDataset.
    assert lacking <= {"OpenPMDGroupBasedDataset"}


def idefix(folder, ini, **keywords):
    write_texts(folder, {"idefix.ini": ini})
    return yt.load(grid_files.idefix_vtk(folder, {"RHO": RHO}), geometry="cartesian", **keywords)


SOLAR = "[Units]\nlength 1.5e13\nvelocity 3e6\ndensity 2e-7\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ini", "g", "warning"),
    [
        ("[Gravity]\ngravCst units\n" + SOLAR, G * 2e-7 * 5e6**2, "right in code units only"),
        (SOLAR, G * 2e-7 * 5e6**2, "right in code units only"),
        ("[Gravity]\ngravCst units\n[Units]\nlength 10\n", 100 * G, "right in code units only"),
        ("[Gravity]\ngravCst units\n", G, r"no \[Units\] section.*Pass G="),
        ("[Gravity]\ngravCst 0.3\n" + SOLAR, 0.3, "^$"),
        ("[Gravity]\npotential userdef\n", 1, "^$"),
    ],
)
def test_idefixs_g(tmp_path, ini, g, warning):
    ds = idefix(tmp_path, ini)
    assert re.search(warning, set_up(ds, boundary="isolated")[1])
    assert g_as_solved(ds) == near(g)


def test_the_advised_units_give_idefix_the_physical_g(tmp_path_factory):
    ini = "[Gravity]\ngravCst units\n" + SOLAR
    advice = set_up(idefix(tmp_path_factory.mktemp("a"), ini), boundary="isolated")[1]
    found = re.findall(r"'(\w+)': \(([^,]+), '(\w+)'\)", advice)
    units = {name: (float(size), unit) for name, size, unit in found}
    ds = idefix(tmp_path_factory.mktemp("b"), ini, units_override=units)
    gravity, text = set_up(ds, boundary="isolated")
    assert (gravity.G.to_value("cm**3/g/s**2"), text) == (near(G), "")


@pytest.mark.slow
def test_idefixs_potential_follows_overridden_units(load):
    result = hp.compare(load("idefix_sph2d_selfgravity", units_override=UNITS))
    assert result.scale == pytest.approx(0.995, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ini", "mass"),
    [
        ("[Gravity]\npotential central\nMcentral 2.5\n[Dust]\nnSpecies 1\n", r"mass \(2.5.*dust"),
        ("[Gravity]\npotential userdef central\n[Planet]\nqpl 1e-3\n", r"\(1 .*planet \(0.001"),
        ("[Planet]\nplanetToPrimary 1e-3 2e-3\n", r"planets \(0.001, 0.002"),
    ],
)
def test_idefixs_other_mass_is_named(tmp_path, ini, mass):
    gravity, text = set_up(idefix(tmp_path, ini), G=1, boundary="isolated")
    assert re.search(mass, text, re.DOTALL)
    assert re.search(mass, " ".join(repr(gravity).split()))


@pytest.mark.slow
@pytest.mark.parametrize("mass", [1.25, 0])
def test_a_dump_has_the_central_mass_of_its_own_time(tmp_path, mass):
    write_texts(tmp_path, {"idefix.ini": "[Gravity]\npotential central\nMcentral 1\n"})
    path = grid_files.idefix_dump(tmp_path, {"Vc-RHO": RHO}, {"centralMass": mass})
    assert re.findall(r"central mass \((\S+)", set_up(yt.load(path))[1]) == ["1.25"] * bool(mass)


def test_an_idefix_ini_that_yt_passes_over_is_named(tmp_path):
    write_texts(tmp_path, {"other.ini": ""})
    assert "Pass inifile=" in set_up(idefix(tmp_path, SOLAR), G=1, boundary="isolated")[1]


def pluto(folder, header="", ini=OPEN, **keywords):
    write_texts(folder, {"definitions.h": CARTESIAN + header, "pluto.ini": ini})
    return yt.load(grid_files.rectilinear_vtk(folder, {"rho": RHO}), **keywords)


DEFAULT_G = G * PROTON * (AU / 1e5) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "g", "warning"),
    [
        ("", DEFAULT_G, "PLUTO's defaults.*Pass G="),
        ("/* #define UNIT_LENGTH 2.0 */\n", DEFAULT_G, "PLUTO's defaults.*Pass G="),
        ("#define UNIT_LENGTH (2.0*CONST_au)\n", 4 * DEFAULT_G, "^$"),
        # yt_idefix passes over a definition that has spaces.
        ("#define UNIT_LENGTH (g_inputParam[A] * CONST_au) /* cm */\n", 9 * DEFAULT_G, "only"),
        ("#define UNIT_DENSITY my_density (1)\n", DEFAULT_G, "not be worked out.*Pass G="),
        ("#define PHYSICS RHD\n", DEFAULT_G * (1e5 / 2.99792458e10) ** 2, "relativistic"),
    ],
)
def test_plutos_g(tmp_path, header, g, warning):
    ds = pluto(tmp_path, header, OPEN + "[Parameters]\nA 3\n")
    assert re.search(warning, set_up(ds)[1])
    assert g_as_solved(ds) == near(g)


def test_given_units_settle_plutos_g(tmp_path):
    ds = pluto(tmp_path, units_override=UNITS)
    assert set_up(ds)[1] == ""
    assert g_as_solved(ds) == near(G * 5 * 7**2 / 3**3)


@pytest.mark.parametrize(
    ("kinds", "boundary", "warning"),
    [
        (["outflow"] * 6, "isolated", "^$"),
        (["periodic"] * 6, "periodic", "Pass boundary="),
        (["periodic"] * 4 + ["userdef"] * 2, ("periodic", "periodic", "isolated"), "boundary="),
        (["reflective"] + ["outflow"] * 5, "isolated", "not as a mirror"),
    ],
)
def test_plutos_boundary_is_the_fluids(tmp_path, kinds, boundary, warning):
    gravity, text = set_up(pluto(tmp_path, ini=faces(*kinds)), G=1)
    assert gravity.boundary == boundary
    assert re.search(warning, text)


def test_plutos_equator_is_a_mirror(tmp_path):
    ds = pluto(tmp_path, ini=faces(*["outflow"] * 4, "eqtsymmetric", "outflow"))
    hp.add_gravity_fields(ds, G=1)
    whole = np.concatenate([RHO[..., ::-1], RHO], axis=2)
    expected = hp.potential(whole, EDGES | {"z": np.arange(-4, 5) / 8})[..., 4:]
    np.testing.assert_allclose(ds.r[POTENTIAL].to_value(CODE_POTENTIAL), expected.ravel(), 1e-5)


SHEAR = faces(*["shearingbox"] * 2, *["periodic"] * 4)


def athena_pp_with_shear(folder):
    text = "<job>\nproblem_id = run\n<mesh>\nix1_bc = shear_periodic  # inner\n"
    write_texts(folder, {"athinput.hgb": text})
    return yt.load(grid_files.athena_pp(folder, {"rho": RHO}))


def pluto_beside_another_ini(folder):
    write_texts(folder, {"old.ini": OPEN})
    return pluto(folder, "#define SB_Q Unknown()\n", ini=SHEAR)


def chombo_pluto(folder, ini=OPEN, level=(), **keywords):
    grid = "[Grid]\n\nX1-grid 1 0 8 u 1\nX2-grid 1 0 6 u 0.75\nX3-grid 1 0 4 u 0.5\n"
    write_texts(folder, {"pluto.ini": f"{grid}{ini}[Parameters]\n\nA 1\n"})
    return yt.load(grid_files.chombo(folder, {"rho": RHO}, level), **keywords)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (pluto_beside_another_ini, "shearing box"),
        (lambda folder: chombo_pluto(folder, SHEAR), "shearing box"),
        (lambda folder: idefix(folder, SHEAR), "shearing box"),
        (athena_pp_with_shear, "shearing box"),
        (
            lambda folder: pluto(folder, ini=faces("eqtsymmetric", *["outflow"] * 5)),
            "mirror.*periodic",
        ),
    ],
)
def test_a_recorded_shear_or_mirror_is_not_passed_over(tmp_path, make, name):
    with pytest.raises(ValueError, match=name):
        hp.add_gravity_fields(make(tmp_path), G=1, boundary="periodic")


@pytest.mark.parametrize(("run", "is_warned"), [("run", True), ("other", False)])
def test_athenas_input_file_hints_at_shear(tmp_path, run, is_warned):
    text = f"<job>\nproblem_id = {run}\n<domain1>\nbc_ix1 = 4\n<problem>\nomega = 1\n"
    write_texts(tmp_path, {"athinput.box": text})
    ds = yt.load(grid_files.athena_vtk(tmp_path, {"density": RHO}))
    assert ("shearing box" in set_up(ds, G=1, boundary="periodic")[1]) == is_warned


def test_early_idefix_under_plutos_name_has_idefixs_record(tmp_path):
    write_texts(tmp_path, {"idefix.ini": "[TimeIntegrator]\nCFL 1\n[Gravity]\ngravCst 0.3\n"})
    ds = yt.load(grid_files.rectilinear_vtk(tmp_path, {"rho": RHO}), geometry="cartesian")
    hp.add_gravity_fields(ds, boundary="isolated")
    assert g_as_solved(ds) == near(0.3)


def orion2(folder, **keywords):
    write_texts(folder, {"orion2.ini": "GAMMA 1.4\n"})
    return yt.load(grid_files.chombo(folder, {"density": RHO}), **keywords)


def chombo_pic(folder, periodic=0, **keywords):
    level = {f"is_periodic_{axis}": periodic for axis in range(3)}
    kind = "periodic" if periodic else "isolated"
    fields = {"density": RHO, "potential": 0.4 * hp.potential(RHO, EDGES, boundary=kind)}
    return yt.load(grid_files.chombo(folder, fields, level, ["Charm_global"]), **keywords)


def chombo(folder, **keywords):
    return yt.load(grid_files.chombo(folder, {"rho": RHO}), **keywords)


def gdf(folder, units_override=None):
    box = np.array([edges[[0, -1]] for edges in EDGES.values()])
    fields = {"density": (RHO, "code_mass/code_length**3")}
    ds = yt.load_uniform_grid(fields, RHO.shape, bbox=box, **(units_override or {}))
    write_to_gdf(ds, folder / "run.h5")
    return yt.load(folder / "run.h5")


@pytest.mark.slow
@pytest.mark.parametrize("make", [chombo, chombo_pluto, orion2, chombo_pic, gdf])
def test_yts_fallback_to_cgs_makes_g_a_guess(tmp_path_factory, make):
    ds = make(tmp_path_factory.mktemp("bare"))
    assert "Pass G=" in set_up(ds, boundary="isolated")[1]
    assert g_as_solved(ds) == near(G)
    ds = make(tmp_path_factory.mktemp("given"), units_override=UNITS)
    assert set_up(ds, boundary="isolated")[1] == ""
    assert g_as_solved(ds) == near(G * 5 * 7**2 / 3**3)


def test_pluto_on_chombo_has_the_g_of_its_header(tmp_path):
    write_texts(tmp_path, {"definitions.h": "#define UNIT_VELOCITY 2.e5\n"})
    ds = chombo_pluto(tmp_path)
    assert "code units only" in set_up(ds)[1]
    assert g_as_solved(ds) == near(DEFAULT_G / 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("level", "warning"),
    [({"geometry": 3}, "is polar"), ({"g_x3stretch": 2.0}, "not cubes"), ({"geometry": 1}, "^$")],
)
def test_a_pluto_mesh_that_yt_misreads_is_named(tmp_path, level, warning):
    ds = yt.load(grid_files.chombo(tmp_path, {"rho": RHO}, level | {"domBeg1": 0.0}))
    assert re.search(warning, set_up(ds, G=1, boundary="isolated")[1])


@pytest.mark.parametrize("periodic", [0, 1])
def test_chombo_pics_potential_is_found_and_its_guessed_g_fitted(tmp_path, periodic):
    result = hp.compare(chombo_pic(tmp_path, periodic))
    assert (result.agrees, result.G_is_fitted) == (True, True)
    assert result.boundary == ("isolated", "periodic")[periodic]
    assert result.G.to_value("cm**3/g/s**2") == near(0.4)


def test_athenapks_units_and_boundary(tmp_path):
    units = {"Hydro/code_length_cgs": 3.0, "Hydro/code_mass_cgs": 5.0, "Hydro/code_time_cgs": 1.0}
    ds = yt.load(grid_files.parthenon(tmp_path, {"prim_density": RHO}, units))
    assert set_up(ds)[1] == ""
    assert g_as_solved(ds) == near(G * 5 / 3**3)


def test_athenapk_without_units_needs_g(tmp_path):
    units = {f"Hydro/code_{kind}_cgs": 1.0 for kind in ("length", "mass", "time")}
    ds = yt.load(grid_files.parthenon(tmp_path, {"prim_density": RHO}, units, "periodic"))
    with pytest.raises(ValueError, match="neither G nor physical units"):
        hp.add_gravity_fields(ds)
    gravity, text = set_up(ds, G=1)
    assert gravity.boundary == "periodic"
    assert "Pass boundary=" in text


@pytest.fixture
def amrvac(tmp_path, monkeypatch):
    return grid_files.amrvac_loader(tmp_path, monkeypatch)


@pytest.mark.parametrize(("units", "warning"), [(UNITS, "^$"), ({"length_unit": 3.0}, "Pass G=")])
def test_amrvacs_default_units_make_g_a_guess(amrvac, units, warning):
    gravity, text = set_up(amrvac({"rho": RHO}, {}, units_override=units))
    assert re.search(warning, text)
    assert (gravity.G.to_value("cm**3/g/s**2"), gravity.boundary) == (near(G), "isolated")


def test_amrvacs_dust_and_unknown_mesh_are_named(amrvac):
    text = set_up(amrvac({"rho": RHO, "rhod1": RHO}), G=1)[1]
    assert "dust" in text
    assert "whether its mesh is stretched" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("namelist", "cause"),
    [
        ({"meshlist": {"stretch_dim": ["uni", None]}}, "stretched"),
        ({"mhd_list": {"has_equi_rho0": True}}, "background"),
    ],
)
def test_what_yt_misreads_of_amrvac_is_refused(amrvac, namelist, cause):
    with pytest.raises(ValueError, match=cause):
        hp.add_gravity_fields(amrvac({"rho": RHO}, namelist), G=1)


def test_art_has_its_particles_and_its_heat(tmp_path):
    rho = lumpy((4, 4, 4))
    ds = yt.load(grid_files.art(tmp_path, rho, 2 * rho, [[0.3, 0.6, 0.4], [0.7, 0.2, 0.9]]))
    gravity = hp.add_gravity_fields(ds, particles=True)
    assert (gravity.particles, gravity.boundary) == (("specie0",), "periodic")
    with warnings_logged() as texts:
        budget = gravity.energy_budget()
    gas = ds.quan(rho.mean(), "code_mass")
    assert float(budget.mass / (gas + ds.r["specie0", "particle_mass"].sum())) == near(1)
    assert float(budget.thermal / (gas * ds.velocity_unit**2)) == near(2)
    assert float(budget.pressure / budget.thermal) == near(2 / 3)
    assert "default gamma" in "".join(texts)


def fits_cube(folder, steps):
    image = fits.PrimaryHDU(RHO.T)
    image.header.update(BUNIT="g/cm**3", BTYPE="density")
    for n, step in enumerate(steps, 1):
        image.header.update({f"CDELT{n}": step, f"CUNIT{n}": "cm", f"CTYPE{n}": "LINEAR"})
    image.writeto(folder / "cube.fits")
    return yt.load(folder / "cube.fits")


def test_a_fits_cube_is_taken_as_isolated(tmp_path):
    ds = fits_cube(tmp_path, [0.125] * 3)
    assert "Pass boundary=" in set_up(ds, density=("fits", "density"))[1]
    np.testing.assert_allclose(ds.r[POTENTIAL], G * hp.potential(RHO, EDGES).ravel(), 1e-5)


def test_fits_pixels_that_are_not_cubes_are_refused(tmp_path):
    with pytest.raises(ValueError, match="1 by 1 by 2 cm, but yt takes them as cubes"):
        hp.add_gravity_fields(fits_cube(tmp_path, [1, 1, 2]), density=("fits", "density"))


def test_open_pmd_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"openPMD.*charge density"):
        hp.add_gravity_fields(yt.load(grid_files.open_pmd(tmp_path, RHO)))


@pytest.mark.parametrize(("name", "contents"), [("CM1", "cloud model"), ("CF-Radial", "radar")])
def test_weather_needs_a_mass_density(name, contents):
    # Their frontends need netCDF, so a stream stands in.
    (code,) = (code for code in CODES if code.name == name)
    with pytest.raises(ValueError, match=f"{contents}.*no mass density"):
        code.read(yt.load_uniform_grid({"wind": (RHO, "m/s")}, RHO.shape))
