"""Nothing stale is served, and the Gravity object agrees with its fields."""

import copy
import pickle

import astropy.units as u
import numpy as np
import pytest
import yt

import yt_hyperpot as hp

from logs import logged
from meshes import lumpy
from outputs import DENSITY, POTENTIAL
from streams import from_fields

TOTAL = ("gas", "total")


def cloud(**more):
    fields = {"density": lumpy((6, 5, 4)), "pressure": lumpy((6, 5, 4))}
    ds = from_fields(fields | {f"velocity_{a}": lumpy((6, 5, 4)) for a in "xyz"} | more, nprocs=2)
    ds.gamma = 1.4
    return ds


def define(ds, name, factor, parent=DENSITY):
    def function(field, data):
        return (factor() if callable(factor) else factor) * data[parent]

    ds.add_field(name, function, sampling_type="cell", units="g/cm**3", force_override=True)


def answers(gravity, sphere):
    ds = gravity.ds
    return np.array(
        [
            ds.all_data()[POTENTIAL].min(),
            gravity.potential_at([0, 0, 0]),
            ds.r[POTENTIAL].min(),
            sphere["gas", "self_gravity_acceleration_x"].max(),
            ds.index.grids[0][POTENTIAL].min(),
            np.sqrt(-gravity.energy().d),
            np.sqrt(-gravity.energy(sphere).d),
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize("calls_again", [True, False])
@pytest.mark.parametrize("redefined", [TOTAL, ("gas", "part")])
def test_a_redefined_density_gives_new_answers(redefined, calls_again):
    ds = cloud()
    define(ds, ("gas", "part"), 1)
    define(ds, TOTAL, 1, ("gas", "part"))
    gravity, sphere = hp.add_gravity_fields(ds, G=1, density=TOTAL), ds.sphere("c", 0.3)
    before = answers(gravity, sphere)
    define(ds, redefined, 3)
    if calls_again:
        hp.add_gravity_fields(ds, G=1, density=TOTAL)
    np.testing.assert_allclose(answers(gravity, sphere), 3 * before, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("has_source", [False, True])
def test_calling_again_notices_a_changed_variable_and_else_solves_nothing(solves, has_source):
    ds, factor = cloud(), [1]
    define(ds, TOTAL, lambda: factor[0])
    options = {"G": 1, "density": TOTAL, "source": ds.sphere("c", 0.3) if has_source else None}
    depths = []
    for factor[0] in (1, 1, 2):
        hp.add_gravity_fields(ds, **options)
        depths.append(float(ds.r[POTENTIAL].min()))
    assert depths == pytest.approx(depths[0] * np.array([1, 1, 2]))
    assert len(solves) == 2


@pytest.mark.slow
def test_a_redefined_filter_gives_a_new_potential():
    particles = {("io", "particle_mass"): (np.array([1.0, 3]), "g")}
    for axis, place in zip("xyz", (0.2, 2.4, 0.8), strict=True):
        particles["io", f"particle_position_{axis}"] = np.full(2, place), "cm"
    ds, depths = from_fields({"density": np.zeros((6, 5, 4))} | particles), []
    for mass in (1, 3):
        function = (lambda m: lambda _, data: data["io", "particle_mass"].d == m)(mass)
        yt.add_particle_filter("chosen", function, ["particle_mass"], "io")
        ds.add_particle_filter("chosen")
        hp.add_gravity_fields(ds, G=1, particles="chosen")
        depths.append(float(ds.r[POTENTIAL].min()))
    assert depths[1] == pytest.approx(3 * depths[0])


@pytest.mark.slow
def test_a_replaced_gravity_keeps_a_field_of_its_own_and_says_so():
    ds = cloud()
    old, new = (hp.add_gravity_fields(ds, G=g) for g in (1, 2))
    assert "replaced" in logged(old.energy)
    assert "replaced" in repr(old)
    assert "replaced" not in logged(new.energy) + repr(new)
    assert new.potential_field == POTENTIAL != old.potential_field == old.potential_field
    data = ds.all_data()
    centres = np.stack([data["index", axis].d for axis in "xyz"], axis=1)
    for gravity in (old, new):
        np.testing.assert_allclose(
            data[gravity.potential_field], gravity.potential_at(centres), 1e-5
        )
    np.testing.assert_allclose(data[POTENTIAL], 2 * data[old.potential_field])


def test_get_gravity_gives_what_a_setup_function_made(tmp_path):
    ds = cloud()
    with pytest.raises(ValueError, match=r"add_gravity_fields\(ds, name='self_gravity'\)"):
        hp.get_gravity(ds)
    with pytest.raises(TypeError, match="one yt dataset"):
        hp.get_gravity("DD0001")
    first, second = hp.add_gravity_fields(ds, G=1), hp.add_gravity_fields(ds, G=2, name="other")
    assert (hp.get_gravity(ds), hp.get_gravity(ds, "other")) == (first, second)
    assert hp.add_gravity_fields(ds, G=3) is hp.get_gravity(ds)
    path = hp.load_sample("castro_rz_amr").output_dir
    (ds,) = yt.DatasetSeries([path], setup_function=hp.add_gravity_fields)
    assert hp.get_gravity(ds).boundary == "isolated"


@pytest.mark.slow
def test_astropy_quantities_everywhere(solves):
    ds = cloud(
        magnetic_field_x=lumpy((6, 5, 4)),
        magnetic_field_y=np.ones((6, 5, 4)),
        magnetic_field_z=np.ones((6, 5, 4)),
    )
    sphere = ds.sphere("c", 0.3)

    def everything(gravity):
        budget = gravity.energy_budget(sphere)
        terms = "mass bulk_velocity gravitational kinetic thermal pressure magnetic total"
        return [
            gravity.G,
            gravity.potential_at([0, 0, 0]),
            gravity.acceleration_at([[0, 0, 1]] * u.m),
            gravity.energy(),
            gravity.energy_in_box(sphere),
            *gravity.virial_term(sphere),
            gravity.virial_term(sphere).total,
            *(getattr(budget, name) for name in terms.split()),
        ]

    plain = hp.add_gravity_fields(ds, G=1)
    expected, depth, count = everything(plain), ds.r[POTENTIAL].min(), len(solves)
    gravity = hp.add_gravity_fields(ds, G=1, quantities="astropy")
    assert (ds.r[POTENTIAL].min(), len(solves)) == (depth, count)
    for found, unyts in zip(everything(gravity), expected, strict=True):
        assert isinstance(found, u.Quantity)
        assert u.allclose(found, unyts.in_cgs().to_astropy())
    assert gravity.virial_parameter(sphere) == pytest.approx(plain.virial_parameter(sphere))
    speed = gravity.rotation_curve([1] * u.m)["circular_velocity"]
    assert (speed**2 / gravity.potential_at([1, 0, 0] * u.m)).decompose().unit == u.one
    with pytest.raises(ValueError, match="quantities must be 'unyt' or 'astropy'"):
        hp.add_gravity_fields(ds, quantities="pint")


def test_pickling_a_gravity_says_what_to_do_instead():
    gravity = hp.add_gravity_fields(cloud(), G=1)
    for clone in (pickle.dumps, copy.deepcopy):
        with pytest.raises(TypeError, match="path and the options"):
            clone(gravity)
    assert copy.copy(gravity).energy() == gravity.energy()


@pytest.mark.slow
@pytest.mark.parametrize("change", ["pressure", "velocity", "gamma", "variable"])
def test_the_gass_terms_follow_their_definitions(change):
    factor = [1]

    def start():
        ds = cloud()
        ds.index  # noqa: B018  (yt 4.4.0 has no fields before this)
        scale(ds, "pressure", lambda: factor[0])
        return ds, ds.sphere("c", 0.3)

    def scale(ds, name, by):
        def function(field, data):
            return by() * data["stream", name]

        units = ds.field_info["gas", name].units
        ds.add_field(
            ("gas", name), function, sampling_type="cell", units=units, force_override=True
        )

    def apply(ds):
        factor[0] = 3 if change == "variable" else 1
        ds.gamma = 1.1 if change == "gamma" else 1.4
        if change in ("pressure", "velocity"):
            scale(ds, "velocity_x" if change == "velocity" else change, lambda: 2.5)

    def read(ds, sphere):
        budget = hp.add_gravity_fields(ds, G=4).energy_budget(sphere)
        return [float(budget.total), float(ds.r["gas", "self_gravity_bound"].sum())]

    used, fresh = start(), start()
    before = read(*used)
    for ds, _ in (used, fresh):
        apply(ds)
    assert read(*used) == read(*fresh)
    assert all(np.not_equal(before, read(*fresh)))


@pytest.mark.slow
def test_a_cut_region_follows_a_redefined_density():
    ds = cloud()
    define(ds, TOTAL, 1)
    gravity, condition = hp.add_gravity_fields(ds, G=1, density=TOTAL), ["obj['gas','total'].d > 2"]
    dense = ds.all_data().cut_region(condition)
    before = gravity.energy_budget(dense)
    define(ds, TOTAL, 2)
    assert (
        gravity.energy_budget(dense).total
        == gravity.energy_budget(ds.all_data().cut_region(condition)).total
    )
    assert gravity.energy_budget(dense).mass > 2 * before.mass


@pytest.mark.slow
def test_a_regions_energy_follows_a_variable_when_the_box_was_never_solved():
    ds, factor, energies = cloud(), [1], []
    define(ds, TOTAL, lambda: factor[0])
    sphere = ds.sphere("c", 0.3)
    for factor[0] in (1, 2):
        energies.append(float(hp.add_gravity_fields(ds, G=1, density=TOTAL).energy(sphere)))
    assert energies[1] == pytest.approx(4 * energies[0])
