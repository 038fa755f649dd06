"""A newcomer's slips get a message that names the fix."""

import gc

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.command.opening import opened

from logs import logged


def box():
    """A periodic box of 4 by 8 by 2 pc, whose code length is 4 pc."""
    density = np.random.default_rng(0).lognormal(size=(6, 8, 4))
    fields = {"density": (density, "g/cm**3"), "dust_density": (density, "g/cm**3")}
    bbox = np.array([[0, 1], [0, 2], [0, 0.5]])
    return yt.load_uniform_grid(fields, density.shape, length_unit=(4, "pc"), bbox=bbox)


@pytest.fixture
def gravity():
    return hp.add_gravity_fields(box(), G=1, boundary="isolated", tolerance=1e-2)


@pytest.mark.parametrize(
    ("center", "is_suspect"),
    [
        ([2, 4, 1], True),
        ({"x": 0.5, "y": 1, "z": -0.1}, True),
        ([1, 1.9, 0], False),
        (([9, 4, 1], "pc"), False),
        ("max", False),
    ],
)
def test_plain_centre_outside_the_box_brings_a_warning(gravity, center, is_suspect):
    assert ("outside the domain" in logged(lambda: gravity.ball(center, 0.2))) == is_suspect


def test_rotation_curve_warns_of_such_a_centre_too(gravity):
    assert "code units" in logged(lambda: gravity.rotation_curve([0.2], center=[2, 4, 1]))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda g: hp.compare("DD0001/DD0001"), "with yt.load first"),
        (lambda g: hp.add_gravity_fields(g.ds.all_data()), "source="),
        (lambda g: hp.add_gravity_fields(g.ds, boundry="isolated"), "Did you mean 'boundary'"),
        (lambda g: hp.add_gravity_fields(g.ds, G="6.67e-8"), "is '6.67e-8'"),
        (lambda g: g.potential_at("max"), "ds.find_max"),
        (lambda g: g.energy(g.ds.sphere("c", 0.3)["gas", "density"] > 1), "cut_region"),
    ],
)
def test_error_names_the_fix(gravity, slip, message):
    with pytest.raises((TypeError, ValueError), match=message):
        slip(gravity)


def test_container_of_a_dataset_that_is_gone_is_refused(gravity):
    other = box()
    sphere = other.sphere("c", 0.3)
    del other
    gc.collect()
    with pytest.raises(ValueError, match="no longer exists"):
        gravity.energy(sphere)


def test_only_densities_are_offered_for_a_misspelt_one(gravity):
    with pytest.raises(ValueError, match="dust_density") as error:
        hp.add_gravity_fields(gravity.ds, G=1, boundary="isolated", density=("gas", "dens"))
    assert "gradient" not in str(error.value)


def test_command_points_from_an_enzo_folder_to_its_file(tmp_path):
    (folder := tmp_path / "DD0001").mkdir()
    (folder / "DD0001").touch()
    with pytest.raises(ValueError, match=r"Name its file .*DD0001.DD0001"), opened(folder, {}):
        pass
