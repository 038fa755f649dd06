"""Every example runs in an empty folder, and finds what its text says that it shows."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import constants, units

ROOT = Path(__file__).parents[2]
# It starts MPI, so tests/datasets/mpi/test_scripts.py runs it in processes of its own.
ELSEWHERE = {"on_a_cluster"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run an example, check that it saves its figures, and give its variables."""

    def run_example(name):
        script = ROOT / f"examples/{name}.py"
        found = runpy.run_path(str(script))
        saved = {path.name for path in tmp_path.glob("*.png") if path.stat().st_size > 20_000}
        assert saved == set(re.findall(r'savefig\("(.*?)"', script.read_text("utf8")))
        return found

    monkeypatch.chdir(tmp_path)
    yield run_example
    plt.close("all")


def test_no_example_goes_unchecked():
    checked = set(re.findall(r'run\("(\w+)"\)', Path(__file__).read_text("utf8")))
    assert {path.stem for path in ROOT.glob("examples/*.py")} == checked | ELSEWHERE


@pytest.mark.slow
def test_the_first_potential_is_close_to_athenas(run, tmp_path):
    assert 0.005 <= run("first_potential")["difference"] < 0.006
    assert (tmp_path / "potential.png").exists()


@pytest.mark.slow
def test_two_clumps_are_far_from_supported_and_feel_little_tide(run):
    found = run("bound_cores")
    assert len(found["budgets"]) == 2
    for budget, tidal in zip(found["budgets"], found["tides"], strict=True):
        assert 0 < budget.virial_parameter() < 0.2
        assert abs(tidal / budget.gravitational) < 0.01


@pytest.mark.slow
def test_the_cloud_has_two_cores_whose_surface_pressure_matters(run):
    found = run("cores")
    table = found["table"]
    assert list(table["cells"]) == [8859, 594]
    assert len(found["peaks"]) > len(table)
    assert (table["surface_pressure"] > 0.9 * 3 * table["pressure"]).all()


@pytest.mark.slow
def test_the_sinks_pull_each_other_by_newtons_law(run):
    found = run("sinks")
    # They are farther apart than their softening reaches.
    offsets = (found["positions"].d - found["positions"].d[:, None]) * units.pc
    cubes = np.linalg.norm(offsets, axis=-1) ** 3 + np.eye(3) * units.pc**3
    pulls = constants.G * (found["masses"] * units.Msun / cubes)[..., None] * offsets
    expected = pulls.sum(axis=1).to_value(units.km / units.s / units.Myr)
    np.testing.assert_allclose(found["from_sinks"], expected, rtol=1e-3)


@pytest.mark.slow
def test_the_disc_slows_its_inner_edge_and_puts_no_net_torque_on_itself(run):
    found = run("disc")
    assert found["with_disc"][0] < found["keplerian"][0]
    assert abs(found["torque"][-1]) < 0.02 * found["torque"].max()


@pytest.mark.slow
def test_castros_acceleration_is_close(run):
    assert 1e-4 < run("check_solver")["error"].max() < 1e-2


@pytest.mark.slow
def test_the_tides_compress_only_dense_gas(run):
    found = run("tides")
    assert 0.01 < found["squeezed"] < 0.9
    assert found["density"][found["is_squeezed"]].min() > 10 * found["density"].min()


@pytest.mark.slow
def test_the_stars_keep_their_energy(run):
    pytest.importorskip("gala")
    assert run("orbits")["drift"].max() < 1e-3


@pytest.mark.slow
def test_athenas_shearing_box_matches_only_with_its_shear(run):
    sheared, plain = (np.abs(error).max() for error in run("shearing_box")["errors"].values())
    assert sheared < 0.01
    assert plain > 0.3


@pytest.mark.slow
def test_a_thickness_weakens_the_clumps_pull_more_than_the_stress(run):
    found = run("disc_stability")
    profiles = found["profiles"]
    thin, thick = (np.abs(own["gravitational_stress"]).max() for own in profiles.values())
    assert 0.9 < thick / thin < 0.98
    assert np.abs(found["pulls"]["thick"]).max() < 0.7 * np.abs(found["pulls"]["thin"]).max()
    assert profiles["thin"]["toomre_q"].value.min() == pytest.approx(1.10, abs=0.01)


@pytest.mark.slow
def test_the_polytrope_has_the_published_flattening(run):
    assert run("polytrope")["extrapolated"] == pytest.approx(0.0139885, abs=5e-8)


@pytest.mark.slow
def test_only_part_of_the_ball_round_a_halo_is_bound(run):
    assert 0.1 < run("halo")["halo"].bound_fraction < 0.99


@pytest.mark.slow
def test_the_papers_five_tests_give_the_errors_that_the_manual_shows(run):
    found = run("paper_tests")
    page = (ROOT / "docs/explanation/paper.md").read_text("utf8").replace("−", "-")
    at_sixteen = found["sweeps"]["the paper's nodes"][16]
    for name, mean in found["means"].items():
        (row,) = (row for row in page.splitlines() if row.startswith(f"| {name}"))
        assert row.endswith(f"| {mean:.2f} | {at_sixteen[name]:.2%} |")
    assert found["sweeps"]['method="exact"'][16]["cube"] < 1e-12
