"""Results that depend on a convention say so, and tides do not depend on where the faces are."""

import gc

import numpy as np
import pytest
from yt.data_objects.level_sets.api import Clump, find_clumps

import yt_hyperpot as hp
from yt_hyperpot.datasets import caveats

from logs import logged, warnings_logged
from meshes import lumpy
from streams import from_fields, midpoints

UNIT_BOX = ((0, 1),) * 3


def at_rest(density, box=UNIT_BOX, **keywords):
    fields = {"density": density, "pressure": 1e-3 * density}
    ds = from_fields(fields | {f"velocity_{axis}": 0 * density for axis in "xyz"}, box, **keywords)
    ds.gamma = 5 / 3
    return ds


@pytest.mark.slow
@pytest.mark.parametrize("periodic_axes", range(4))
def test_a_potential_with_no_zero_is_named(periodic_axes):
    ds = at_rest(lumpy((6, 5, 4)), periodic=True)
    boundary = ["periodic"] * periodic_axes + ["isolated"] * (3 - periodic_axes)
    gravity = hp.add_gravity_fields(ds, G=1, boundary=boundary)
    calls = (
        gravity.virial_parameter,
        lambda: ds.r["gas", "self_gravity_bound"],
        lambda: gravity.energy(ds.sphere("c", 0.99)),
    )
    for call in calls:
        assert ("no physical zero" in logged(call)) == (periodic_axes in (1, 2))
    assert "zero" not in logged(lambda: gravity.virial_parameter(ds.sphere("c", 0.3)))


@pytest.mark.slow
@pytest.mark.parametrize("has_source", [False, True])
def test_the_tide_on_a_ball_across_a_face_is_that_on_a_central_one(has_source):
    x, y, z = midpoints((16, 12, 12), UNIT_BOX)
    density = lumpy(x.shape) * (np.hypot(x - 0.5, np.hypot(y - 0.5, z - 0.5)) < 0.2)
    density[13, 7, 4] = 30
    terms = []
    for shift in (0, 8):
        ds = at_rest(np.roll(density, shift, 0), periodic=True)
        ball = ds.sphere([0.5 - shift / 16, 0.5, 0.5], 0.22)
        gravity = hp.add_gravity_fields(
            ds, G=1, boundary="isolated", source=ball if has_source else None
        )
        terms.append([float(term) for term in gravity.virial_term(ball)])
    assert abs(terms[0][1] / terms[0][0]) > 1e-3
    np.testing.assert_allclose(terms[1], terms[0], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "shape", "box", "ratio"),
    [
        ("spherical", (5, 4, 1), ((1, 2), (0.5, 2), (0, 1)), 1 / (2 * np.pi)),
        ("spherical", (5, 1, 1), ((1, 2), (0, np.pi / 2), (0, 2 * np.pi)), 0.5),
        ("polar", (5, 8, 1), ((1, 2), (0, 2 * np.pi), (0, 3)), 3),
        ("cylindrical", (5, 4, 1), ((1, 2), (1, 2), (0, 2 * np.pi)), 1),
    ],
)
def test_cell_volumes_that_do_not_give_the_energy_are_named(geometry, shape, box, ratio):
    ds = from_fields({"density": lumpy(shape)}, box, geometry=geometry)
    energy, data = hp.add_gravity_fields(ds, G=1).energy(), ds.all_data()
    text = logged(lambda: data["gas", "self_gravity_binding_energy_density"])
    total = data["gas", "self_gravity_binding_energy_density"].d @ data["index", "cell_volume"].d
    assert total == pytest.approx(ratio * float(energy))
    assert text == "" if ratio == 1 else f"cell_volume is {ratio:.6g} times" in text


def test_wells_in_a_periodic_box_are_found_from_a_positive_depth():
    density = np.ones((24, 8, 8))
    density[5:7, 3:5, 3:5], density[17:19, 3:5, 3:5] = 50, 60
    ds = at_rest(density, ((0, 3), (0, 1), (0, 1)), periodic=True)
    hp.add_gravity_fields(ds, G=1, boundary="periodic")
    depth, made = ("gas", "self_gravity_well_depth"), []
    assert "never returns" in logged(lambda: made.append(Clump(ds.all_data(), depth)))
    find_clumps(made[0], made[0].max_val / 10, made[0].max_val, 2)
    assert len(made[0].leaves) == 2


def test_a_warning_outlives_its_dataset_and_is_repeated_for_a_namesake():
    def warn():
        container = from_fields({"density": np.ones((2, 3, 4))}).all_data()
        caveats.warn_once(container.ds, "A caveat.")

    with warnings_logged() as texts:
        for _ in range(2):
            warn()
            gc.collect()
    assert texts == ["UniformGridData: A caveat."] * 2
