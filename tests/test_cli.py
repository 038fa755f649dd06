"""The command yt-hyperpot."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.cli import main

from outputs import POTENTIAL


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "work"
    yt.set_log_level("error")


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


def test_installed_command_has_help_with_examples():
    command = Path(sys.executable).with_name("yt-hyperpot")
    for arguments in ([], ["solve"]):
        text = subprocess.run(
            [command, *arguments, "--help"], capture_output=True, text=True, check=True
        ).stdout
        assert "yt-hyperpot solve DD0001/DD0001" in text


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
