"""The shear that each code records, on made-up files and an edited real output."""

import astropy.units
import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.datasets.settings import FieldOptions, Settings

import grid_files
import made_up
from grid_files import write_texts
from logs import logged
from meshes import lumpy, spelled
from streams import from_fields

RHO = lumpy((8, 6, 4))
SLAB = spelled("ppi")
KINDS = ["shearingbox"] * 2 + ["periodic"] * 2 + ["outflow"] * 2
FACES = "[Boundary]\n\n" + "".join(
    f"X{n // 2 + 1}-{('beg', 'end')[n % 2]} {kind}\n" for n, kind in enumerate(KINDS)
)


def settled(ds, **options):
    """The settings, and the text of their warnings."""
    ds.index  # noqa: B018  (yt's own warnings come first)
    settings = Settings(ds, FieldOptions(G=1, **options))
    return settings, logged(lambda: settings.announce(ds))


def flow_of(settings):
    box = settings.shearing
    return settings.shear.value, box.q, box.omega, box.orbital_advection


def idefix(folder, hydro, more="", time=2.0):
    write_texts(folder, {"idefix.ini": f"{FACES}[Hydro]\n{hydro}\n{more}"})
    return yt.load(grid_files.idefix_dump(folder, {"Vc-RHO": RHO}, {"time": time}))


def test_idefix_records_the_slope_of_its_flow(tmp_path):
    ds = idefix(tmp_path, "rotation 0.8\nshearingBox -1.2", "[Fargo]\nvelocity shearingbox\n")
    settings, text = settled(ds, boundary=SLAB)
    assert (flow_of(settings), text) == (pytest.approx((2.4, 1.5, 0.8, False)), "")
    assert "shear qΩt = 2.4 (as Idefix recorded)" in str(settings)
    # The image is 2.4 lower in y, which is 0.15 lower in a box of 0.75.
    assert settings.one_cell_problem.shear_offset == pytest.approx(-0.15)
    assert flow_of(settled(ds, boundary=SLAB, omega=2)[0]) == pytest.approx((6, 1.5, 2, False))
    assert settled(ds, boundary="isolated")[0].shear.value == 0
    with pytest.raises(ValueError, match="boundary along z"):
        settled(ds)
    with pytest.raises(ValueError, match="periodic along y"):
        settled(ds, boundary=spelled("pii"))


@pytest.mark.slow
def test_idefix_without_rotation_has_a_shear_but_no_q(tmp_path):
    faces = "".join(f"boundary-X{n}-{end} periodic\n" for n in "123" for end in ("beg", "end"))
    gravity = f"[Gravity]\npotential selfgravity\n[SelfGravity]\n{faces}"
    settings, _ = settled(idefix(tmp_path, "shearingBox 0.5", gravity))
    assert flow_of(settings) == (-1, None, None, False)
    assert "plainly periodic" in " ".join(settings.record.remarks)
    with pytest.raises(ValueError, match=r"^Q needs.*Pass q=.* and omega="):
        settings.shearing.require("Q", "q", "omega", "orbital_advection")


@pytest.mark.slow
def test_an_output_without_a_time_asks_for_the_strain(tmp_path):
    write_texts(tmp_path, {"idefix.ini": f"{FACES}[Hydro]\nrotation 1\nshearingBox -1.5\n"})
    ds = yt.load(grid_files.idefix_vtk(tmp_path, {"RHO": RHO}), geometry="cartesian")
    with pytest.raises(ValueError, match=r"needs the time.*Pass shear="):
        settled(ds, boundary=SLAB)
    assert settled(ds, boundary=SLAB, shear=0.3)[0].shear.value == 0.3


def pluto(folder, header, init=""):
    texts = {"definitions.h": f"#define GEOMETRY CARTESIAN\n{header}", "pluto.ini": FACES}
    write_texts(folder, texts | {"init.c": init})
    return yt.load(grid_files.rectilinear_vtk(folder, {"rho": RHO}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "init", "flow", "warning"),
    [
        ("#define SB_Q 1.0\n#define SB_OMEGA (2*0.4)\n", "", (0.4, 1, 0.8, False), ""),
        ("#define SB_Q 1\n#define FARGO_OUTPUT_VTOT NO\n", "", (0.5, 1, 1, True), "SB_OMEGA"),
        ("", "sb_q = 1.2; sb_Omega = 1e-3;", (6e-4, 1.2, 1e-3, False), ""),
    ],
)
def test_plutos_shear_is_in_its_c_files(tmp_path, header, init, flow, warning):
    settings, text = settled(pluto(tmp_path, header, init), boundary=SLAB)
    assert flow_of(settings) == pytest.approx(flow)
    assert warning in text
    assert bool(text) == bool(warning)


@pytest.mark.slow
def test_a_macro_that_cannot_be_worked_out_is_not_taken_for_its_default(tmp_path):
    ds = pluto(tmp_path, "#define SB_Q 1.5\n#define SB_OMEGA Orbit(8)\n")
    with pytest.raises(ValueError, match=r"needs omega,.*SB_OMEGA"):
        settled(ds, boundary=SLAB)


@pytest.mark.slow
def test_enzos_shear_and_its_other_axes(load):
    ds = load("enzo_isolated_hydroperiodic")
    ds.index  # noqa: B018
    ds.current_time = ds.quan(40.0, "code_time")
    ds.parameters |= {"TopGridGravityBoundary": 0, "AngularVelocity": 0.01, "VelocityGradient": 1.5}

    def with_faces(kinds, direction):
        ds.parameters |= {f"{side}FaceBoundaryCondition": kinds for side in ("Left", "Right")}
        ds.parameters["ShearingVelocityDirection"] = direction
        return ds

    for kinds, direction in (([4, 3, 3], 1), ([4, 3, 1], -1)):
        settings, text = settled(with_faces(kinds, direction))
        assert (flow_of(settings), text) == (pytest.approx((0.6, 1.5, 0.01, False)), "")
        assert settings.shearing.origin == 0.5
    for kinds, direction, words in (
        ([4, 3, 3], -1, "across x, which slide along z"),
        ([3, 4, 3], 0, "across y, which slide along x"),
    ):
        with pytest.raises(ValueError, match=words):
            settled(with_faces(kinds, direction))
        assert settled(ds, shear=0)[0].shear.value == 0
    ds.current_time = ds.quan(1e5, "code_time")
    assert "rounds q and Ω" in settled(with_faces([4, 3, 3], 1))[1]


@pytest.mark.slow
def test_athena_pp_asks_and_quotes_its_input_file(tmp_path):
    text = "<job>\nproblem_id = run\n<mesh>\nix1_bc = shear_periodic\n<orbital_advection>\n"
    write_texts(tmp_path, {"athinput.hgb": f"{text}qshear = 1.5\nOmega0 = 0.7\n"})
    ds = yt.load(grid_files.athena_pp(tmp_path, {"rho": RHO}))
    with pytest.raises(ValueError, match=r"Pass shear=.*q= and omega=.*q=1.5, omega=0.7"):
        settled(ds, boundary="periodic")
    ds.current_time = ds.quan(3.0, "code_time")
    settings, _ = settled(ds, boundary="periodic", q=1.5, omega=0.7)
    assert flow_of(settings) == pytest.approx((3.15, 1.5, 0.7, None))


def test_omega_may_have_units():
    ds = from_fields({"density": RHO}, time_unit=(10, "s"), sim_time=2.0)
    named = (3, "1/min"), (0.5, "1/code_time")
    for omega in (0.5, ds.quan(0.05, "1/s"), 3 * astropy.units.rad / astropy.units.min, *named):
        assert settled(ds, boundary=SLAB, q=1.5, omega=omega)[0].shear.value == pytest.approx(1.5)


def test_g_may_name_its_unit_as_omega_does():
    ds = from_fields({"density": RHO})
    gravity = hp.add_gravity_fields(ds, G=(2, "m**3/kg/s**2"), boundary="isolated")
    assert float(gravity.G.to("cm**3/g/s**2")) == pytest.approx(2000)


def test_q_and_omega_beside_isolated_gravity_describe_the_fluid_alone():
    ds = from_fields({"density": RHO}, sim_time=2.0)
    settings, text = settled(ds, q=1.5, omega=1, boundary="isolated")
    assert (settings.shear.value, settings.shearing.strain.value) == (0, 3)
    assert "describe the fluid alone" in text


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"q": 1.5}, ValueError, "needs omega"),
        ({"q": np.nan, "omega": 1}, ValueError, "q must be finite"),
        ({"q": 1, "omega": [1, 2]}, TypeError, "omega must be one number"),
        ({"q": 1, "omega": 2 * astropy.units.m}, ValueError, "angular velocity"),
        ({"orbital_advection": "yes"}, TypeError, "True, False"),
        ({"shear": 0.3, "boundary": "isolated"}, ValueError, "periodic along x and y"),
        ({"q": 1, "omega": 1, "boundary": spelled("pii")}, ValueError, "periodic along y"),
        ({"q": 1, "omega": (1, "per cow")}, ValueError, "omega has the unit 'per cow'"),
        ({"q": 1, "omega": (1, "km")}, ValueError, "angular velocity"),
    ],
)
def test_bad_shearing_options(options, error, words):
    ds = from_fields({"density": RHO}, sim_time=2.0)
    with pytest.raises(error, match=words):
        hp.add_gravity_fields(ds, **{"boundary": SLAB} | options)


@pytest.mark.slow
def test_a_saved_grid_keeps_its_runs_shear_unless_it_is_cut_out(tmp_path):
    ds = idefix(tmp_path, "rotation 0.8\nshearingBox -1.2")

    def saved(shape):
        grid = ds.covering_grid(0, ds.domain_left_edge, shape)
        path = made_up.new_folder(tmp_path) / "part.h5"
        return yt.load(grid.save_as_dataset(str(path), [("gas", "density")]))

    assert flow_of(settled(saved([8, 6, 4]), boundary=SLAB)[0]) == pytest.approx((2.4, 1.5, 0.8, 0))
    assert not settled(saved([4, 3, 2]))[0].shearing.is_box
    with pytest.raises(ValueError, match="cut out of a shearing box"):
        settled(saved([8, 3, 4]), boundary=SLAB)
