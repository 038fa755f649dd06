"""The command yt-hyperpot."""

import glob
import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import yt
from astropy.table import QTable

import yt_hyperpot as hp
from yt_hyperpot.cli import main
from yt_hyperpot.command.opening import opened
from yt_hyperpot.datasets.saved_mesh import SavedMeshDataset

from outputs import DATA, DENSITY, POTENTIAL, unpack

PERIODIC = "--G", "0.2", "--boundary", "periodic"
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="It makes links and named pipes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "work"


@pytest.fixture
def run(capsys, folder):
    def run(*arguments):
        capsys.readouterr()
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def path_of(ds):
    return getattr(ds, "output_dir", ds.filename)


@pytest.mark.slow
def test_installed_command_has_help_with_examples():
    command = Path(sys.executable).with_name("yt-hyperpot")
    for arguments in ([], ["solve"]):
        text = subprocess.run(
            [command, *arguments, "--help"], capture_output=True, text=True, check=True
        ).stdout
        assert "yt-hyperpot solve DD0001/DD0001" in text


@pytest.mark.slow
def test_compare(run, load, folder):
    ds = load("athena_periodic_fft")
    status, report, _ = run("compare", path_of(ds), "--plot", "check.png", "--json", "check.json")
    assert (status, report) == (0, f"{hp.compare(ds)}\n")
    assert (folder / "check.png").read_bytes().startswith(b"\x89PNG")
    printed = json.loads(run("compare", "--json", path_of(ds))[1])
    assert printed == json.loads((folder / "check.json").read_text())
    assert (printed["boundary"], printed["G_is_fitted"]) == ("periodic", True)
    flags = ["--G", "2e-4 m**3/kg/s**2", "--native", "athena_pp,phi", "--tolerance", "1e-3"]
    assert json.loads(run("compare", path_of(ds), "--json", *flags)[1])["G"] == pytest.approx(0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "options"),
    [
        (
            "athena_periodic_fft",
            "--G 2 --boundary periodic,isolated,periodic",
            {"G": 2, "boundary": ("periodic", "isolated", "periodic")},
        ),
        ("ramses_isolated_gas_dm", "--particles all --workers 1", {"particles": "all"}),
        ("castro_rz_half", "--mirror none", {"mirror": False}),
        ("athena_sph3d_smr", "--G 1", {"G": 1}),
        ("idefix_polar2d", "", {}),
    ],
)
def test_solve_writes_what_yt_opens_and_plot_draws_it(run, load, folder, name, flags, options):
    ds = load(name)
    assert run("solve", path_of(ds), "-o", "psi.h5", *flags.split())[0] == 0
    assert run("plot", path_of(ds), "-o", "psi.png", *flags.split())[0] == 0
    assert sorted(path.name for path in folder.iterdir()) == ["psi.h5", "psi.png"]
    saved = yt.load(folder / "psi.h5")
    hp.add_gravity_fields(ds, **options)
    stored = saved.all_data()[POTENTIAL].to_value("erg/g")
    np.testing.assert_allclose(
        np.sort(stored), np.sort(ds.r[POTENTIAL].to_value("erg/g")), rtol=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        (
            "athena_periodic_fft",
            "--G 2 --boundary periodic,isolated,periodic --tolerance 1e-3",
            {
                "G": 2,
                "boundary": "periodic,isolated,periodic",
                "mirror": "none",
                "particles": "none",
            },
        ),
        (
            "castro_rz_half",
            "--tolerance 1e-3",
            {"G": 6.67428e-8, "boundary": "isolated", "mirror": "equator", "order": 2},
        ),
        ("enzo_isolated_r4_gas_dm", "--particles recorded --tolerance 1e-3", {"particles": "io"}),
    ],
)
def test_solve_records_how_it_solved(run, load, folder, name, flags, expected):
    assert run("solve", path_of(load(name)), "-o", "psi.h5", *flags.split())[0] == 0
    expected = expected | {"version": hp.__version__, "tolerance": 1e-3}
    parameters = yt.load(folder / "psi.h5").parameters
    assert {key: parameters[f"yt_hyperpot_{key}"] for key in expected} == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        ["--units-override", "length=1 pc,mass_unit=1 Msun", "--units-override", "time=1 Myr"],
        [
            "--load",
            "units_override={'length_unit': (1, 'pc'), 'mass_unit': (1, 'Msun'), "
            "'time_unit': (1, 'Myr')}",
        ],
    ],
)
def test_units_reach_yt(run, load, flags):
    text = run("info", path_of(load("athena_periodic_fft")), "--G", "4.4985e-3", *flags)[1]
    assert "G:        6.674" in text


@pytest.mark.slow
def test_an_ambiguous_format_is_settled_by_a_hint(run, tmp_path):
    path = unpack("castro_isolated_amr", tmp_path)
    with open(path / "job_info", "a") as file:
        file.write("Nyx\n")
    status, _, error = run("info", path)
    assert status == 1
    assert "--hint CastroDataset or --hint NyxDataset" in error
    assert "from Castro" in run("info", path, "--hint", "CastroDataset")[1]


def test_a_geometry_that_the_file_lacks_is_asked_for(run, tmp_path):
    path = unpack("idefix_polar2d", tmp_path)
    # Older files have no table of fields between the title and the mesh.
    data = path.read_bytes()
    path.write_bytes(data[: data.index(b"FIELD")] + data[data.index(b"DIMENSIONS") :])
    assert "Pass --geometry" in run("info", path)[2]
    assert "24,576 leaf cells" in run("info", path, "--geometry", "polar")[1]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["info", "solve", "plot", "compare"])
def test_our_warnings_are_told_once_and_yts_are_not(run, load, command):
    path, level = path_of(load("enzo_isolated_r4_gas_dm")), yt.mylog.level
    # yt logs a warning of its own when it overrides a unit.
    flags = ["--particles", "none", "--tolerance", "1e-2", "--units-override", "magnetic=1 G"]
    status, _, error = run(command, path, *flags)
    assert (status, yt.mylog.level) == (0, level)
    assert error.count("left out") == error.count("--particles recorded") == 1
    assert "Overriding" not in error


@pytest.mark.slow
def test_a_raised_warning_is_told(run, tmp_path):
    status, _, error = run("info", unpack("athena_sph2d_half", tmp_path))
    assert status == 0
    assert "yt-hyperpot: warning: The mesh ends at the midplane" in error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asked", "written"),
    [("psi.hdf5", "psi.hdf5.h5"), ("psi", "psi.h5"), ("psi[1].h5", "psi_1_.h5")],
)
def test_solve_writes_under_a_name_that_yt_opens(run, load, folder, asked, written):
    arguments = "solve", path_of(load("athena_periodic_fft")), "-o", asked, *PERIODIC
    assert f"will be {written}" in run(*arguments)[2]
    assert os.listdir() == [written]
    saved = yt.load(folder / written)
    assert saved.r[POTENTIAL].min() < 0
    assert f"{written} exists" in run(*arguments)[2]


@pytest.mark.slow
def test_a_file_saved_from_cholla_is_not_taken_for_chollas(run, folder):
    with h5py.File("0.h5", "w") as file:
        file.attrs.update(bounds=[0.0] * 3, domain=[1.0] * 3, dims=[4] * 3, t=[0.0], gamma=[1.4])
        file["density"] = np.ones((4, 4, 4))
    assert run("solve", "0.h5", "--boundary", "isolated", "-o", "psi.h5")[0] == 0
    saved = yt.load(folder / "psi.h5")
    assert saved.r[POTENTIAL].max() < 0


@pytest.mark.slow
@needs_posix
def test_wildcards_in_a_path_are_plain_characters(run, tmp_path, folder, monkeypatch):
    path = unpack("idefix_sph2d_selfgravity", tmp_path)
    expected = run("info", path)[1].splitlines()[1:6]
    assert "as Idefix recorded" in "".join(expected)  # which the file beside the output says
    runs = path.parent.rename(path.parent.with_name("run[1]!"))
    assert run("info", runs / path.name)[1].splitlines()[1:6] == expected
    monkeypatch.chdir(runs)
    assert run("info", path.name)[1].splitlines()[1:6] == expected
    os.rename(path.name, "data*.vtk")
    assert run("solve", "data*.vtk", "--tolerance", "1e-2")[0] == 0
    os.rename("data_.vtk_potential.h5", folder / "psi.h5")
    saved = yt.load(folder / "psi.h5")
    assert saved.r[POTENTIAL].min() < 0


@needs_posix
def test_a_frontend_can_search_an_output_whose_folder_has_wildcards(tmp_path):
    (tmp_path / "run[1]").mkdir()
    (tmp_path / "link").symlink_to(unpack("castro_rz_half", tmp_path / "run[1]"))
    with opened(tmp_path / "link", {"hint": "Castro"}) as ds:
        # This is how yt looks for an AMReX output's particles.
        assert "Level_0" in str(glob.glob(os.path.join(ds.output_dir, "*", "Cell_H")))


WRITERS = [
    ("solve -o", "out.h5", b"\x89HDF"),
    ("plot -o", "out.png", b"\x89PNG"),
    ("compare --plot", "out.png", b"\x89PNG"),
    ("compare --json", "out.json", b"{"),
]


@pytest.mark.slow
@needs_posix
@pytest.mark.parametrize(("command", "name", "start"), WRITERS)
def test_links_and_pipes_stay_what_they_are(run, load, tmp_path, command, name, start):
    arguments = *command.split(), name, path_of(load("athena_periodic_fft")), *PERIODIC
    os.mkfifo(pipe := tmp_path / "pipe")
    for make in (os.mkfifo, lambda name: os.symlink(pipe, name)):
        make(name)
        status, _, error = run(*arguments, "--overwrite")
        assert (status, "pipe" in error, Path(name).is_fifo()) == (1, True, True)
        os.remove(name)
    (target := tmp_path / "elsewhere").write_text("precious")
    target.chmod(0o600)
    os.symlink(target, name)
    assert (run(*arguments)[0], target.read_text()) == (1, "precious")
    assert run(*arguments, "--overwrite")[0] == 0
    assert (os.listdir(), Path(name).readlink()) == ([name], target)
    assert target.read_bytes().startswith(start)
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


@pytest.mark.slow
def test_info(run, load, solves):
    status, text, _ = run("info", path_of(load("enzo_isolated_r4_gas_dm")))
    for fact in (
        "34,525 leaf cells on 3 levels",
        "isolated (as Enzo recorded)",
        "'io' left out",
        " MB",
    ):
        assert fact in text
    assert "pass --G" in run("info", path_of(load("athena_periodic_fft")))[1]
    assert (status, solves) == (0, [])


@pytest.mark.slow
def test_nothing_is_overwritten_unasked(run, load, folder, solves):
    output, target = path_of(load("castro_rz_amr")), folder / "plt00006_potential.h5"
    target.write_text("precious")
    status, _, error = run("solve", output)
    assert (status, target.read_text(), solves) == (1, "precious", [])
    assert "--overwrite" in error
    assert run("solve", output, "--overwrite")[0] == 0
    assert target.read_bytes().startswith(b"\x89HDF")
    athena = path_of(load("athena_periodic_fft"))
    assert "output itself" in run("solve", athena, "-o", athena, "--overwrite")[2]


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (OSError("disk full"), 1)])
def test_failure_leaves_no_partial_file(run, load, folder, monkeypatch, fault, status):
    def write_half(container, path, fields):
        Path(path).write_text("half")
        raise fault

    monkeypatch.setattr(
        "yt.data_objects.data_containers.YTDataContainer.save_as_dataset", write_half
    )
    (folder / "psi.h5").write_text("precious")
    assert run("solve", path_of(load("castro_rz_amr")), "-o", "psi.h5", "--overwrite")[0] == status
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"psi.h5": "precious"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve {} --boundary periodic", "Pass G"),
        ("solve {} --G 1 --boundary open", "'isolated' or 'periodic'"),
        ("solve {} --G fast", "not a number"),
        ("plot {} -o nowhere/psi.png", "does not exist"),
        ("compare {} --plot figure.bogus", "not supported"),
        ("compare missing", "does not exist"),
        ("compare .", "does not recognise"),
        ("compare {} --plot same.png --json ./same.png", "name two files"),
        ("info {} --hint Enzo", "Correct or drop --hint"),
        ("info {} --load colour=red", "'colour'"),
        ("info {} --load colour", "KEY=VALUE"),
        ("info {} --units-override length=long", "not a number"),
        ("solve {} --G 1", "--boundary isolated, --boundary periodic"),
        ("compare", "OUTPUT is missing"),
        ("dance", "invalid choice"),
    ],
)
def test_errors_are_one_line(run, load, folder, arguments, message):
    status, _, error = run(*arguments.format(path_of(load("athena_periodic_fft"))).split())
    assert status != 0
    assert message in error
    assert error.count("\n") == 1
    assert not list(folder.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["enzo_isolated_r4_gas_dm", "ramses_periodic_mpi", "castro_rz_half", "athena_sph3d_smr"]
)
def test_a_refined_mesh_is_sliced_and_projected_again(run, load, name):
    ds, flags = load(name), ["--G", "1"] * name.startswith("athena")
    assert run("solve", path_of(ds), "-o", "psi.h5", "--tolerance", "1e-2", *flags)[0] == 0
    saved = yt.load("psi.h5")
    assert isinstance(saved, SavedMeshDataset)
    place = float(ds.domain_left_edge[2] + 0.473 * ds.domain_width[2])
    views = [lambda own: own.slice(2, place)]
    # yt misplaces the pixels in a projection of Athena++'s own stretched mesh.
    views += [lambda own: own.proj(DENSITY, 2)] * (not flags)
    for view in views:
        ours, theirs = (
            np.array([view(own)[f].d for f in ("px", "py", DENSITY)]) for own in (saved, ds)
        )
        np.testing.assert_allclose(np.sort(ours), np.sort(theirs), rtol=1e-6)
    image = yt.SlicePlot(saved, saved.coordinates.axis_order[2], POTENTIAL, buff_size=(32, 32)).frb
    assert np.nanmin(image[POTENTIAL].to_value("erg/g")) < 0
    # Its rows still line up with the output's, as they do in yt's plain list.
    axis, rows, cells = saved.coordinates.axis_order[0], saved.all_data(), ds.all_data()
    for own in (rows[DENSITY], saved.data["all", "density"], saved.r["grid", "density"]):
        np.testing.assert_allclose(own.to_value("g/cm**3"), cells[DENSITY].to_value("g/cm**3"))
    for own in (rows["index", axis], rows.fcoords[:, 0]):
        np.testing.assert_allclose(own.d, cells["index", axis].to_value("code_length"), 1e-6)
    np.testing.assert_array_equal(rows["index", "grid_level"], rows["grid", "mesh_level"])
    np.testing.assert_allclose(rows["gas", "mass"], rows[DENSITY] * rows["index", "cell_volume"])
    dense = rows.include_above(DENSITY, float(rows[DENSITY].mean()))
    np.testing.assert_allclose(dense.fcoords[:, 0].d, dense["index", axis].d)


def test_a_file_of_the_release_opens_whole(folder):
    (folder / "psi.h5").write_bytes((DATA / "released_solve.h5").read_bytes())
    saved = yt.load("psi.h5")
    with h5py.File("psi.h5") as file:
        stored = file["grid/self_gravity_potential"][()]
    assert len(stored) == 120
    np.testing.assert_array_equal(saved.all_data()[POTENTIAL].d, stored)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cores.ecsv", "cores.fits", "cores.hdf5"])
def test_cores(run, load, name):
    ds = load("athena_periodic_fft")
    assert (
        run("cores", path_of(ds), "-o", name, "--min-cells", "5", "--field", "density", *PERIODIC)[
            0
        ]
        == 0
    )
    expected = hp.add_gravity_fields(ds, G=0.2, boundary="periodic").find_cores(5, DENSITY).table
    assert len(expected) > 0
    np.testing.assert_allclose(QTable.read(name)["mass"].to_value("g"), expected["mass"].value)
    assert "--overwrite" in run("cores", path_of(ds), "-o", name, *PERIODIC)[2]


@pytest.mark.slow
def test_energies_keeps_its_rows_past_a_bad_output_and_an_interrupt(run, load, monkeypatch):
    ds = load("athena_periodic_fft")
    good, budget = (
        path_of(ds),
        hp.add_gravity_fields(ds, G=0.2, boundary="periodic").energy_budget(),
    )
    status, text, error = run("energies", good, "missing", good, *PERIODIC)
    assert (status, len(text.splitlines())) == (1, 3)
    assert "missing has no row" in error
    assert "] 3/3" in error

    def interrupted(path, keywords):
        if path.name == "stop":
            raise KeyboardInterrupt
        return opened(path, keywords)

    monkeypatch.setattr("yt_hyperpot.command.tables.opened", interrupted)
    assert run("energies", good, "stop", good, "-o", "rows.h5", *PERIODIC)[0] == 130
    (row,) = QTable.read("rows.h5")
    assert row["gravitational"].to_value("erg") == pytest.approx(
        budget.gravitational.to_value("erg")
    )
    assert row["virial_parameter"] == pytest.approx(budget.virial_parameter())
    assert "--overwrite" in run("energies", good, "-o", "rows.h5", *PERIODIC)[2]


@pytest.mark.slow
def test_info_refuses_a_negative_softening(run, tmp_path):
    status, _, error = run("info", unpack("gadget_isolated", tmp_path), "--softening=-1")
    assert (status, "negative" in error) == (1, True)
