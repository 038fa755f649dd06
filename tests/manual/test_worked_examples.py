"""The worked examples run, and find what the manual says that they show."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_example(name):
        found = runpy.run_path(str(Path(__file__).parents[2] / f"examples/{name}.py"))
        assert (tmp_path / f"{name}.png").stat().st_size > 20_000
        return found

    monkeypatch.chdir(tmp_path)
    yield run_example
    plt.close("all")


def test_one_core_is_bound_and_one_is_not(run):
    assert [budget.total < 0 for budget in run("bound_cores")["budgets"]] == [True, False]


def test_the_cloud_has_two_cores_whose_surface_pressure_matters(run):
    table = run("cores")["table"]
    assert list(table["cells"]) == [8859, 594]
    assert (table["surface_pressure"] > 0.1 * 3 * table["pressure"]).all()


def test_disc_puts_no_net_torque_on_itself(run):
    torque = run("disc")["curve"]["enclosed_torque"].value
    assert abs(torque[-1]) < 0.02 * np.abs(torque).max()


def test_castros_acceleration_is_close(run):
    assert 1e-4 < run("check_solver")["error"].max() < 1e-2


def test_the_tides_compress_some_of_the_cloud(run):
    assert 0.01 < run("tides")["squeezed"] < 0.9


def test_the_stars_keep_their_energy(run):
    pytest.importorskip("gala")
    assert run("orbits")["drift"].max() < 1e-3


def test_athenas_shearing_box_matches_only_with_its_shear(run):
    sheared, plain = (np.abs(error).max() for error in run("shearing_box")["errors"].values())
    assert sheared < 0.01
    assert plain > 0.3


def test_a_thick_disc_has_less_stress_than_a_thin_one(run):
    profiles = run("disc_stability")["profiles"]
    thin, thick = (np.abs(own["gravitational_stress"]).max() for own in profiles.values())
    assert 0.9 < thick / thin < 0.98
    assert profiles["thin"]["toomre_q"].value.min() == pytest.approx(1.10, abs=0.01)


def test_the_polytrope_has_the_published_flattening(run):
    assert run("polytrope")["extrapolated"] == pytest.approx(0.0139885, abs=5e-8)


def test_only_part_of_the_ball_round_a_halo_is_bound(run):
    assert 0.1 < run("halo")["halo"].bound_fraction < 0.99
