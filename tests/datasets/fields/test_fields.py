"""The yt fields on uniform outputs: values, options, registration and life cycle."""

import gc
import logging
import weakref
from concurrent.futures import ThreadPoolExecutor

import astropy.constants
import numpy as np
import pytest
import yt
from yt.fields.local_fields import local_fields
from yt.testing import fake_hexahedral_ds, fake_particle_ds

import yt_hyperpot as hp
from yt_hyperpot.engines.plans import PreparedEngine

import exact
import outputs
from meshes import cells_of, even_edges, lumpy, sample
from outputs import DENSITY, OPTIONS, POTENTIAL

ATHENA = "athena_periodic_fft"
G = astropy.constants.G.cgs.value


def stream(shape=(12, 8, 10), values=None, units="g/cm**3", **keywords):
    values = lumpy(shape) if values is None else values
    box = np.array([[e[0], e[-1]] for e in even_edges(shape).values()])
    keywords = {"periodicity": (False,) * 3, "length_unit": (2.0, "cm"), "bbox": box} | keywords
    return yt.load_uniform_grid({"density": (values, units)}, shape, **keywords)


def expected_on_stream(shape=(12, 8, 10)):
    centres, widths = cells_of(even_edges(shape))
    return G * exact.potential(lumpy(shape), 2 * centres, 2 * widths, 2 * centres[::37])


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["isolated", "periodic"])
def test_athena_against_an_independent_sum(load, boundary):
    ds = load(ATHENA)
    hp.add_gravity_fields(ds, G=0.2, boundary=boundary)
    density, result = ds.r[DENSITY].d, ds.r[POTENTIAL].to_value("erg/g")
    centres, widths = outputs.leaves(ds)
    chosen = sample(density)
    periods = ds.domain_width.d * (boundary == "periodic")
    expected = 0.2 * exact.potential(density, centres, widths, centres[chosen], periods)
    assert exact.worst_error(result[chosen], expected) < 1e-6


@pytest.mark.slow
def test_athena_beside_its_own_potential(load):
    ds = load(ATHENA)
    hp.add_gravity_fields(ds, **OPTIONS[ATHENA])
    ours, native = ds.r[POTENTIAL].d, ds.r["athena_pp", "phi"].d
    # Athena++'s own second-order solver is 0.6% from the exact sum.
    assert np.std(native - ours) / np.sqrt(np.mean(ours**2)) == pytest.approx(5.9e-3, rel=0.1)
    assert np.polyfit(ours, native, 1)[0] == pytest.approx(1.004, abs=1e-3)


@pytest.mark.slow
def test_physical_units_give_astropys_g_and_open_faces_an_isolated_boundary(caplog):
    ds = stream()
    with caplog.at_level(logging.INFO, "yt"):
        yt.mylog.addHandler(caplog.handler)
        gravity = hp.add_gravity_fields(ds)
        yt.mylog.removeHandler(caplog.handler)
    assert "isolated (the mesh is not periodic)" in caplog.text
    assert (gravity.boundary, gravity.G.to_value("cm**3/g/s**2")) == ("isolated", G)
    assert exact.worst_error(ds.r[POTENTIAL].to_value("erg/g")[::37], expected_on_stream()) < 1e-6


@pytest.mark.slow
def test_athena_needs_g_and_the_boundary(load):
    with pytest.raises(ValueError, match="boundary='isolated' or boundary='periodic'"):
        hp.add_gravity_fields(load(ATHENA), G=1)
    for override in ({}, {"length_unit": (1, "pc")}):
        with pytest.raises(ValueError, match=r"Pass G .* units_override"):
            hp.add_gravity_fields(load(ATHENA, units_override=override), boundary="periodic")


@pytest.mark.slow
def test_g_as_a_number_or_a_quantity_with_units_override(load):
    units = {"length_unit": (1, "pc"), "mass_unit": (3, "Msun"), "time_unit": (2, "Myr")}
    ds, plain = load(ATHENA, units_override=units), load(ATHENA)
    in_code_units = float(ds.quan(G, "cm**3/g/s**2").to("code_length**3/code_mass/code_time**2"))
    hp.add_gravity_fields(plain, boundary="isolated", G=in_code_units)
    for number, g in enumerate(
        [None, in_code_units, astropy.constants.G, ds.quan(G, "cm**3/g/s**2")]
    ):
        field = hp.add_gravity_fields(
            ds, name=f"g{number}", boundary="isolated", G=g
        ).potential_field
        result = ds.r[field].to_value("code_length**2/code_time**2")
        np.testing.assert_allclose(result, plain.r[POTENTIAL].d, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("missing_axis", "units", "thickness"),
    [("sheet", "g/cm**2", 1), ("sheet", "g/cm**3", 2), ("infinite", "g/cm**3", 2)],
)
def test_two_dimensions(missing_axis, units, thickness):
    values = lumpy((12, 8, 1))
    box = np.array([[-0.4, 0.9], [2.1, 2.8], [0, 7]])
    ds = yt.load_uniform_grid(
        {"mass_2d": (values, units)}, values.shape, 2.0, box, periodicity=(False,) * 3
    )
    with pytest.raises(ValueError, match="missing_axis='sheet'"):
        hp.add_gravity_fields(ds, density=("stream", "mass_2d"))
    hp.add_gravity_fields(ds, density=("stream", "mass_2d"), missing_axis=missing_axis)
    centres, widths = cells_of(even_edges((12, 8)))
    reference = exact.potential if missing_axis == "sheet" else exact.infinite_prisms
    expected = 2 * thickness * G * reference(values, centres, widths, centres)
    assert exact.worst_error(ds.r[POTENTIAL].to_value("erg/g"), expected) < 1e-6


def test_derived_density_and_several_potentials():
    ds = stream(nprocs=4)
    ds.add_field(
        ("gas", "hole"),
        lambda field, data: -3 * data[DENSITY],
        sampling_type="cell",
        units="kg/m**3",
    )
    hp.add_gravity_fields(ds)
    hp.add_gravity_fields(ds, name="hole", density=("gas", "hole"))
    np.testing.assert_allclose(ds.r["gas", "hole_potential"].d, -3 * ds.r[POTENTIAL].d, rtol=1e-12)


def test_one_solve_on_first_use_and_none_for_detection(solves):
    ds = stream(nprocs=4)
    hp.add_gravity_fields(ds)
    ds.add_gradient_fields(POTENTIAL)
    ds.add_field(
        ("gas", "twice"),
        lambda field, data: 2 * data[POTENTIAL],
        sampling_type="cell",
        units="erg/g",
    )
    assert not solves
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda grid: grid[POTENTIAL], ds.index.grids))
    hp.add_gravity_fields(ds)
    np.testing.assert_array_equal(ds.r["gas", "twice"], 2 * ds.r[POTENTIAL])
    assert ds.covering_grid(0, ds.domain_left_edge, 4)[POTENTIAL].max() < 0
    assert len(solves) == 1


def test_new_options_replace_the_field_in_old_containers_too():
    ds = stream()
    hp.add_gravity_fields(ds, G=1)
    everything, grid = ds.all_data(), ds.index.grids[0]
    before = everything[POTENTIAL].copy(), grid[POTENTIAL].copy()
    hp.add_gravity_fields(ds, G=2)
    np.testing.assert_allclose(everything[POTENTIAL].d, 2 * before[0].d, rtol=1e-14)
    np.testing.assert_allclose(grid[POTENTIAL].d, 2 * before[1].d, rtol=1e-14)


@pytest.mark.slow
def test_a_field_of_yts_is_never_overwritten(load):
    with pytest.raises(ValueError, match=r"already has a field.*name="):
        hp.add_gravity_fields(load("enzo_isolated_hydroperiodic"), name="gravitational")


@pytest.fixture
def global_field():
    function = hp.potential_field(boundary="isolated")
    yt.add_field(("gas", "phi"), function=function, sampling_type="cell", units="km**2/s**2")
    yield "gas", "phi"
    del local_fields["gas", "phi"]


@pytest.mark.slow
def test_yt_add_field_serves_each_dataset_its_own(global_field, load):
    for shape in [(12, 8, 10), (6, 9, 4)]:
        ds = stream(shape)
        result = ds.covering_grid(0, [-0.4, 2.1, 0.3], shape)[global_field]
        assert (
            exact.worst_error(result.to_value("erg/g").ravel()[::37], expected_on_stream(shape))
            < 1e-6
        )
    # Datasets that it cannot serve still open.
    particles = fake_particle_ds()
    assert particles.r["all", "particle_mass"].size
    without_g = load(ATHENA)
    assert without_g.r[DENSITY].size
    with pytest.raises(ValueError, match="Pass G"):
        without_g.r[global_field]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sphere", "covering_grid"])
def test_yt_add_field_leaves_saved_values_readable(global_field, kind, tmp_path):
    ds = stream()
    part = ds.sphere("c", 0.3) if kind == "sphere" else ds.covering_grid(0, ds.domain_left_edge, 5)
    saved = yt.load(part.save_as_dataset(str(tmp_path / "part"), [global_field, DENSITY]))
    stored = (saved.data if kind == "sphere" else saved.r)[global_field]
    np.testing.assert_allclose(stored.d, part[global_field].d.ravel(), rtol=1e-14)


@pytest.mark.slow
def test_memory_is_freed_with_the_dataset(global_field, monkeypatch):
    results, original = [], PreparedEngine.__call__

    def remember(*arguments):
        result = original(*arguments)
        results.append(weakref.ref(result if result.base is None else result.base))
        return result

    monkeypatch.setattr(PreparedEngine, "__call__", remember)
    ds = stream()
    hp.add_gravity_fields(ds)
    assert ds.r[POTENTIAL].size == ds.r[global_field].size
    assert [result() is None for result in results] == [False, False]
    del ds
    gc.collect()
    assert [result() is None for result in results] == [True, True]


@pytest.mark.slow
def test_ds_add_field_fails_early_and_can_be_corrected(load):
    ds = load(ATHENA)
    with pytest.raises(ValueError, match="Pass G"):
        ds.add_field(
            ("gas", "psi"),
            hp.potential_field(boundary="periodic"),
            sampling_type="cell",
            units="erg/g",
        )
    with pytest.raises(ValueError, match="needs units such as 'erg/g'"):
        ds.add_field(
            ("gas", "psi"), hp.potential_field(**OPTIONS[ATHENA]), sampling_type="cell", units="erg"
        )
    ds.add_field(
        ("gas", "psi"), hp.potential_field(**OPTIONS[ATHENA]), sampling_type="cell", units="erg/g"
    )
    hp.add_gravity_fields(ds, **OPTIONS[ATHENA])
    np.testing.assert_allclose(ds.r["gas", "psi"].d, ds.r[POTENTIAL].d, rtol=1e-14)


@pytest.mark.slow
def test_time_series_setup_function(load):
    paths = [load(ATHENA).filename for _ in range(2)]
    series = yt.DatasetSeries(
        paths, setup_function=lambda ds: hp.add_gravity_fields(ds, **OPTIONS[ATHENA])
    )
    first, second, again = (ds.r[POTENTIAL] for ds in (*series, series[0]))
    np.testing.assert_array_equal(first.d, second.d)
    np.testing.assert_array_equal(first.d, again.d)


@pytest.mark.slow
def test_interrupted_solve_leaves_the_dataset_usable(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    ds = stream()
    hp.add_gravity_fields(ds)
    everything = ds.all_data()
    with monkeypatch.context() as patch:
        patch.setattr(PreparedEngine, "__call__", interrupt)
        with pytest.raises(KeyboardInterrupt):
            everything[POTENTIAL]
    assert everything[DENSITY].shape == (960,)
    assert exact.worst_error(everything[POTENTIAL].d[::37], expected_on_stream()) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "use",
    [
        lambda data: data[POTENTIAL],
        lambda data: data.quantities.extrema(POTENTIAL),
        lambda data: data.ds.proj(POTENTIAL, "x", data_source=data),
        lambda data: data.cut_region(["obj['gas', 'density'] > 0"])[POTENTIAL],
    ],
)
def test_container_of_many_grids_survives_a_failed_solve(load, monkeypatch, use):
    ds = load(ATHENA)
    hp.add_gravity_fields(ds, **OPTIONS[ATHENA])
    everything = ds.all_data()
    with monkeypatch.context() as patch:
        patch.setattr(PreparedEngine, "__call__", None)
        with pytest.raises(TypeError):
            use(everything)
    np.testing.assert_array_equal(everything[DENSITY], ds.r[DENSITY])
    np.testing.assert_array_equal(everything[POTENTIAL], ds.r[POTENTIAL])


def test_nan_density_is_located():
    values = lumpy((12, 8, 10))
    values[3, 1, 7] = np.nan
    ds = stream(values=values, nprocs=4)
    hp.add_gravity_fields(ds)
    with pytest.raises(ValueError, match=r"NaN or infinite in 1 cell; .* \(3, 1, 7\)"):
        ds.r[POTENTIAL]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "options", "error", "message"),
    [
        (stream, {"density": ("gas", "dust")}, ValueError, "no density field.*'gas', 'density'"),
        (stream, {"density": ("index", "ones")}, ValueError, "must be a mass per volume"),
        (stream, {"density": np.ones(3)}, TypeError, "must name a field"),
        (stream, {"name": 3}, TypeError, "name must be a string"),
        (stream, {"source": "sphere"}, TypeError, "3-D data container"),
        (stream, {"boundary": "reflecting"}, ValueError, "'isolated' or 'periodic'"),
        (lambda: stream(geometry="geographic"), {}, ValueError, "geometry 'geographic'"),
        (fake_particle_ds, {}, ValueError, "does not record gravity.s boundary"),
        (fake_hexahedral_ds, {}, ValueError, "unstructured mesh"),
        (lambda: "DD0001", {}, TypeError, "one yt dataset"),
    ],
)
def test_bad_datasets_and_options(make, options, error, message):
    with pytest.raises(error, match=message):
        hp.add_gravity_fields(make(), **options)


def test_any_one_cell_axis_may_be_the_missing_one():
    ds = stream((12, 1, 10), length_unit=1.0)
    assert "razor-thin" in repr(hp.add_gravity_fields(ds, missing_axis="sheet", G=1))
    edges = even_edges((12, 1, 10))
    expected = hp.potential(lumpy((12, 10)), {name: edges[name] for name in "xz"})
    assert exact.worst_error(ds.r[POTENTIAL].d, expected.ravel()) < 1e-12
