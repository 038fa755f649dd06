"""What holds whatever wrote the dataset: units, dummy axes, saved files and refusals."""

import numpy as np
import pytest
import yt
from yt.frontends.artio.api import ARTIODataset
from yt.testing import fake_amr_ds

import yt_hyperpot as hp
from yt_hyperpot.cli import main
from yt_hyperpot.datasets.codes import table as conventions
from yt_hyperpot.datasets.domain import Domain

import made_up
from logs import logged
from made_up import set_up
from meshes import lumpy
from outputs import DENSITY, POTENTIAL
from streams import from_fields, g_cgs

VALUES = lumpy((4, 6, 8))


def in_memory(fields, **keywords):
    return yt.load_uniform_grid(fields, VALUES.shape, periodicity=(False,) * 3, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("density", "units", "warns"),
    [
        (VALUES, {}, True),
        (VALUES, {"length_unit": "pc"}, True),
        (VALUES, {"length_unit": "cm", "mass_unit": "g"}, False),
        ((VALUES, "g/cm**3"), {}, False),
    ],
)
def test_arrays_without_units_do_not_get_the_physical_g_in_silence(density, units, warns):
    gravity, text = set_up(in_memory({"density": density}, **units))
    assert (g_cgs(gravity), "Pass G=" in text) == (pytest.approx(6.6743e-8), warns)


@pytest.mark.slow
def test_yts_default_gamma_is_named_until_the_caller_sets_it():
    fields = {"density": VALUES, "pressure": VALUES} | {f"velocity_{a}": VALUES for a in "xyz"}
    unset, given = from_fields(fields), from_fields(fields)
    given.gamma = 5 / 3
    assert "default gamma" in logged(hp.add_gravity_fields(unset).energy_budget)
    assert not logged(hp.add_gravity_fields(given).energy_budget)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("override", "warns"),
    [({"length_unit": "pc"}, True), ({"length_unit": "cm", "mass_unit": "g"}, False)],
)
def test_units_override_settles_g_once_it_has_length_and_mass(tmp_path, override, warns):
    override = {name: (1, unit) for name, unit in override.items()}
    ds = made_up.plotfile(tmp_path, {"density": VALUES}, units_override=override)
    assert ("Pass G=" in set_up(ds)[1]) == warns


def test_a_frontend_with_no_entry_says_what_it_assumes(monkeypatch):
    monkeypatch.setattr(conventions, "CODES", [])
    gravity, text = set_up(in_memory({"density": VALUES}))
    assert gravity.boundary == "isolated"
    assert all(words in text for words in ("no entry for StreamDataset", "boundary=", "G="))


def test_a_density_without_units_is_in_code_units():
    ds = in_memory({"rho": VALUES, "density": VALUES}, length_unit=3.0, mass_unit=7.0)
    hp.add_gravity_fields(ds)
    bare, text = set_up(ds, name="bare", density=("stream", "rho"))
    np.testing.assert_allclose(ds.r[bare.potential_field].d, ds.r[POTENTIAL].d, rtol=1e-12)
    assert "('stream', 'rho') has no units" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "edges", "dummies"),
    [
        ("cylindrical", {"r": (1, 2, 4), "theta": (0, 2 * np.pi, 6)}, ["z"]),
        ("cylindrical", {"r": (1, 2, 4), "z": (1, 2, 6)}, ["theta"]),
        ("spherical", {"r": (1, 2, 4), "theta": (0.5, 1, 6)}, ["phi"]),
        ("spherical", {"r": (1, 2, 4)}, ["theta", "phi"]),
    ],
)
def test_a_curved_meshs_dummy_axes_may_come_anywhere(geometry, edges, dummies):
    density = lumpy(tuple(count for *_, count in edges.values()))
    faces = {name: np.linspace(low, high, count + 1) for name, (low, high, count) in edges.items()}
    expected = np.sort(hp.potential(density, faces, geometry).ravel())
    extents = edges | dict.fromkeys(dummies, (0, 1, 1))
    first, second, third = extents
    for order in ((first, third, second), (third, first, second)):
        values = density.reshape([count for *_, count in extents.values()])
        values = values.transpose([list(extents).index(name) for name in order])
        box = [extents[name][:2] for name in order]
        ds = from_fields({"density": values}, box, geometry=geometry, axis_order=order)
        hp.add_gravity_fields(ds, G=1)
        np.testing.assert_allclose(np.sort(ds.r[POTENTIAL].d), expected, rtol=1e-5)


@pytest.fixture
def saved(tmp_path):
    def save_and_load(container, *others):
        return yt.load(
            container.save_as_dataset(
                str(made_up.new_folder(tmp_path) / "part.h5"), [DENSITY, *others]
            )
        )

    return save_and_load


def whole(ds):
    return ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)


@pytest.mark.slow
def test_parts_of_a_cosmological_box_are_not_periodic_where_they_are_cut(load, saved):
    ds = load("enzo_cosmo_gas_dm")
    for shape, boundary, warns in (
        ([6, 6, 6], "isolated", False),
        ([24, 24, 4], ("periodic", "periodic", "isolated"), True),
        ([24, 24, 24], "periodic", False),
    ):
        gravity, text = set_up(saved(ds.covering_grid(0, [0, 0, 0], shape)))
        assert (gravity.boundary, bool(text)) == (boundary, warns)


@pytest.mark.slow
def test_a_saved_grid_in_code_units_does_not_get_the_physical_g_in_silence(load, saved):
    ds = load("athena_periodic_fft")
    assert "Pass G=" in set_up(saved(whole(ds)), boundary="periodic")[1]


@pytest.mark.slow
def test_a_saved_sheet_is_not_taken_for_a_slab(saved):
    ds = from_fields({"density": VALUES[:, :, :1]})
    again = saved(whole(ds))
    with pytest.raises(ValueError, match="missing_axis="):
        hp.add_gravity_fields(again, G=1, boundary="isolated")
    for each in (ds, again):
        hp.add_gravity_fields(each, G=1, boundary="isolated", missing_axis="sheet")
    np.testing.assert_allclose(again.r[POTENTIAL].d, ds.r[POTENTIAL].d, rtol=1e-12)


@pytest.mark.slow
def test_a_grid_that_yt_reloads_with_other_cells_is_refused(load, saved):
    by_four = load("enzo_isolated_r4_gas_dm")
    with pytest.raises(ValueError, match=r"were saved 0\.015625 wide.*reloads them 0\.03125"):
        hp.add_gravity_fields(saved(by_four.covering_grid(1, [0.25] * 3, [4] * 3)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "word"),
    [
        ({"Comoving": 1}, "comoving"),
        ({"LeftFaceBoundaryCondition": [4, 3, 3]}, "shear"),
        ({"Boundary": {"X1-beg": "shearingbox"}}, "shear"),
        ({"octant": 1}, "mirror"),
        ({"-x": "symmetry"}, "mirror"),
    ],
)
def test_saving_a_run_does_not_hide_what_it_is_refused_for(saved, parameters, word):
    ds = in_memory({"density": VALUES}, parameters=parameters)
    with pytest.raises(ValueError, match=word):
        hp.add_gravity_fields(saved(whole(ds)), G=1, boundary="periodic")


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [["--boundary", "periodic,isolated,periodic"], ["--mirror", "equator"]]
)
def test_the_file_of_a_solve_gives_the_same_potential_again(tmp_path, flags):
    path, written = made_up.plotfile(tmp_path, {"density": VALUES}).output_dir, tmp_path / "psi.h5"
    assert main(["solve", path, "--G", "3", *flags, "-o", str(written)]) == 0
    ds = yt.load(written)
    gravity, text = set_up(ds, name="again")
    assert not text
    np.testing.assert_allclose(ds.r[gravity.potential_field].d, ds.r[POTENTIAL].d, rtol=1e-9)
    assert hp.compare(ds).rms < 1e-9
    ds.parameters["yt_hyperpot_particles"] = "io"
    assert "the particles (io)" in set_up(ds, name="gas")[1]


@pytest.mark.slow
def test_what_has_no_mesh_is_refused_for_what_it_is(tmp_path, saved):
    ds = from_fields({"density": VALUES})
    arrays = yt.save_as_dataset(ds, str(tmp_path / "arrays.h5"), {"density": ds.r[DENSITY]})
    for each, reason in (
        (saved(ds.all_data()), "saved data container"),
        (saved(ds.slice("x", 0)), "saved slice or projection"),
        (yt.load(arrays), "saved arrays"),
        (fake_amr_ds(geometry="geographic"), "latitude, longitude"),
    ):
        with pytest.raises(ValueError, match=reason):
            hp.add_gravity_fields(each, G=1, boundary="isolated")


def test_artio_is_refused_as_an_octree():
    unopened = object.__new__(ARTIODataset)
    unopened._input_filename = "galaxy.art"
    with pytest.raises(ValueError, match=r"galaxy\.art is an octree"):
        Domain.of(unopened, False)


@pytest.mark.slow
def test_a_saved_grid_keeps_its_runs_own_g_or_says_that_it_cannot(load, saved):
    ds = load("enzo_isolated_hydroperiodic")
    for factor in (1, 50):
        ds.parameters["GravitationalConstant"] *= factor
        gravity, text = set_up(saved(whole(ds)), boundary="isolated")
        assert (g_cgs(gravity), text) == (pytest.approx(6.674e-8 * factor, rel=1e-3), "")
    ds = load("athena_periodic_fft", units_override={"length_unit": (1, "pc")})
    assert "Pass G=" in set_up(saved(whole(ds)), boundary="periodic")[1]


@pytest.mark.slow
def test_a_saved_box_keeps_its_mirror_and_names_its_point_mass(saved):
    ds = in_memory({"density": (VALUES, "g/cm**3")})
    ds.parameters |= {"-z": "symmetry", "castro.use_point_mass": 1}
    again = saved(whole(ds))
    assert "central point mass" in set_up(again, G=1, boundary="isolated")[1]
    hp.add_gravity_fields(ds, G=1, mirror="equator")
    np.testing.assert_allclose(np.sort(again.r[POTENTIAL].d), np.sort(ds.r[POTENTIAL].d))


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{"Gamma": 1.001}, {}])
def test_a_saved_isothermal_gas_has_its_true_heat(saved, parameters):
    fields = {"density": (VALUES, "g/cm**3"), "pressure": (VALUES, "erg/cm**3")}
    fields["specific_thermal_energy"] = np.full(VALUES.shape, 1e3), "erg/g"
    fields |= {f"velocity_{axis}": (VALUES, "cm/s") for axis in "xyz"}
    ds = in_memory(fields)
    ds.parameters |= parameters
    again = saved(whole(ds), *(("gas", name) for name in fields if name != "density"))
    budget = hp.add_gravity_fields(again, G=1, boundary="isolated").energy_budget()
    assert float(budget.thermal) == pytest.approx(1.5 * VALUES.mean())


def test_a_loaded_sound_speed_gives_the_pressure_and_a_magnetic_pressure_is_named():
    fields = {
        "density": (VALUES, "g/cm**3"),
        "sound_speed": (2 + 0 * VALUES, "cm/s"),
        "magp": VALUES,
    }
    ds = in_memory(fields | {f"velocity_{axis}": (VALUES, "cm/s") for axis in "xyz"})
    ds.gamma, budgets = 1, []
    gravity = hp.add_gravity_fields(ds, G=1)
    assert "magp" in logged(lambda: budgets.append(gravity.energy_budget()))
    assert float(budgets[0].pressure) == pytest.approx(4 * VALUES.mean())
