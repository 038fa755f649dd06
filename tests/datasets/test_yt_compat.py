"""Each function of yt_compat against yt itself, so that a change in yt fails here first.

Where a function works round something, its test also shows that yt still needs that.
"""

import gc
import inspect
import math
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yt
import yt.testing
from yt.utilities.exceptions import GenerationInProgress, YTFieldNotFound
from yt.utilities.object_registries import data_object_registry
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

import yt_hyperpot as hp
from yt_hyperpot.datasets import yt_compat
from yt_hyperpot.datasets.fields.serving import NativeCells

import grid_files
from meshes import lumpy
from outputs import DENSITY, POTENTIAL
from streams import from_fields

SHAPE = (8, 6, 4)
CELLS = math.prod(SHAPE)
FRAGILE = ("gas", "fragile")
ATHENA, RAMSES = "athena_periodic_fft", "ramses_periodic_mpi"


@pytest.fixture
def ds():
    return from_fields({"density": lumpy(SHAPE)}, periodic=True, nprocs=4)


def add_field(ds, name, function, **keywords):
    ds.add_field(name, function, sampling_type="cell", units="g/cm**3", **keywords)


def test_every_function_has_a_test():
    functions = inspect.getmembers(yt_compat, inspect.isroutine)
    own = [n for n, f in functions if f.__module__ == yt_compat.__name__ and n[0] != "_"]
    assert len(own) > 15
    assert [n for n in own if not any(test.startswith(f"test_{n}") for test in globals())] == []


@pytest.mark.slow
def test_kept_on_is_shared_with_proxies_and_freed_with_the_dataset():
    ds, other = (from_fields({"density": lumpy(SHAPE)}) for _ in range(2))
    kept = yt_compat.kept_on(ds.all_data().ds, "a", set)
    assert yt_compat.kept_on(ds, "a", set) is kept
    assert yt_compat.kept_on(other, "a", set) is not kept
    kept.add(ds)
    reference = weakref.ref(kept)
    del ds, kept
    gc.collect()
    assert reference() is None


def test_hdf5_attributes(load, ds):
    assert yt_compat.hdf5_attributes(load(ATHENA))["Coordinates"] == b"cartesian"
    assert yt_compat.hdf5_attributes(ds) == {}


def test_hdf5_attributes_of_groups(tmp_path):
    fields = {"density": lumpy(SHAPE)}
    for write, group, name in (
        (grid_files.parthenon, "Info", "BoundaryConditions"),
        (grid_files.chombo, "/level_0", "dx"),
    ):
        (folder := tmp_path / write.__name__).mkdir()
        assert name in yt_compat.hdf5_attributes(yt.load(write(folder, fields)), group)


@pytest.mark.parametrize(("name", "factor"), [("gaussian", 4 * math.pi), ("lorentz_heaviside", 1)])
def test_magnetic_normalization(name, factor):
    ds = hp.load_sample(ATHENA, magnetic_normalization=name)
    assert yt_compat.magnetic_normalization(ds) == pytest.approx(factor)


def test_has_replaced_gamma_even_by_the_same_value(load):
    ds = load(ATHENA)
    assert ds.gamma == 5 / 3
    assert not yt_compat.has_replaced_gamma(ds, 5 / 3)
    ds.gamma = 5 / 3
    assert yt_compat.has_replaced_gamma(ds, 5 / 3)


def test_idefix_inifile(load, ds):
    run = load("idefix_polar2d")
    path = Path(yt_compat.idefix_inifile(run))
    assert path == Path(run.directory, "idefix.ini")
    path.rename(path.with_suffix(".txt"))
    assert yt_compat.idefix_inifile(type(run)(run.filename, unit_system="code")) == ""
    assert yt_compat.idefix_inifile(ds) is None


def test_idefix_definitions_header(load, ds, tmp_path):
    (header := tmp_path / "elsewhere.hpp").write_text("")
    run = load("idefix_polar2d", definitions_header=header)
    assert yt_compat.idefix_definitions_header(run) == str(header)
    assert yt_compat.idefix_definitions_header(ds) == ""


def test_field_info_takes_every_form_of_name(ds):
    for name in (DENSITY, ds.fields.gas.density):
        assert yt_compat.field_info(ds, name) is ds.field_info[DENSITY]
    assert yt_compat.field_info(ds, "density").is_alias_to(ds.field_info[DENSITY])
    with pytest.raises(YTFieldNotFound):
        yt_compat.field_info(ds, "dust")


def test_function_of(ds):
    def double(field, data):
        return 2 * data[DENSITY]

    add_field(ds, ("gas", "double"), double)
    assert yt_compat.function_of(ds.field_info["gas", "double"]) is double


def test_prefer_gas_fields(ds):
    add_field(ds, ("gas", "twice"), lambda field, data: 2 * data[DENSITY])
    add_field(ds, ("stream", "twice"), lambda field, data: 0 * data[DENSITY])
    with pytest.raises(ValueError, match="ambiguous"):
        ds.r["twice"]
    yt_compat.prefer_gas_fields(ds, {"twice"})
    for name in ("twice", ("unknown", "twice")):
        np.testing.assert_array_equal(ds.all_data()[name], 2 * ds.r[DENSITY])
    assert not ds.r["stream", "twice"].any()


@pytest.mark.slow
def test_use_linear_profile_axes(ds, monkeypatch):
    # The patch is taken off again after the test.
    monkeypatch.setattr(yt.ProfilePlot, "__init__", yt.ProfilePlot.__init__)
    linear = ("gas", "linear")
    add_field(ds, linear, lambda field, data: data[DENSITY], take_log=False)

    def scales(**keywords):
        axes = yt.ProfilePlot(ds, linear, linear, **keywords)[linear].axes
        return axes.get_xscale(), axes.get_yscale()

    assert scales() == ("log", "log")
    yt_compat.use_linear_profile_axes(lambda info: info.name == linear)
    assert scales() == ("linear", "linear")
    assert scales(x_log=True) == ("log", "linear")


def test_chunk_style(ds):
    data = ds.all_data()
    assert yt_compat.chunk_style(data) is None
    for style in ("io", "spatial"):
        assert {yt_compat.chunk_style(chunk) for chunk in data.chunks([], style)} == {style}
    assert yt_compat.chunk_style(data) == "all"


def test_grids_in_chunk_come_in_the_order_of_its_cells(ds):
    data = ds.all_data()
    density = data[DENSITY].d
    by_grid = [grid[DENSITY].d.ravel() for grid in yt_compat.grids_in_chunk(data)]
    assert len(by_grid) == 4
    np.testing.assert_array_equal(np.concatenate(by_grid), density)


def test_restrict_to_grids(ds):
    data, grids = ds.all_data(), ds.index.grids[1:3]
    yt_compat.restrict_to_grids(data, list(grids))
    expected = np.concatenate([grid[DENSITY].d.ravel() for grid in grids])
    np.testing.assert_array_equal(data[DENSITY].d, expected)


def test_has_max_level(ds):
    data = ds.all_data()
    assert not yt_compat.has_max_level(data)
    data.max_level = 0
    assert yt_compat.has_max_level(data)


def test_is_narrowed_grid(ds):
    arguments = 0, ds.domain_left_edge, ds.domain_dimensions
    assert not yt_compat.is_narrowed_grid(ds.covering_grid(*arguments))
    assert yt_compat.is_narrowed_grid(ds.covering_grid(*arguments, data_source=ds.all_data()))


def test_data_source(ds):
    sphere = ds.sphere("c", 0.3)
    assert yt_compat.data_source(ds.all_data(data_source=sphere)) is sphere


def test_has_data_source(ds):
    assert not yt_compat.has_data_source(ds.all_data())
    assert yt_compat.has_data_source(ds.all_data(data_source=ds.sphere("c", 0.3)))


@pytest.mark.slow
@pytest.mark.parametrize("is_cut", [False, True])
def test_unread_copy_is_whole_while_the_original_is_at_a_chunk(ds, is_cut):
    data = ds.all_data(data_source=ds.sphere("c", 0.3))
    assert data.clone()[DENSITY].size == CELLS > data[DENSITY].size
    if is_cut:
        limit = np.median(data[DENSITY].d)
        data = data.cut_region([f"obj[{DENSITY}].d > limit"], locals={"limit": limit})
    whole = data[DENSITY].copy()
    for chunk in data.chunks([], "spatial"):
        np.testing.assert_array_equal(yt_compat.unread_copy(chunk)[DENSITY], whole)
        assert yt_compat.chunk_style(chunk) == "spatial"


def test_unlisted_cut_region():
    assert issubclass(yt_compat.UnlistedCutRegion, data_object_registry["cut_region"])
    assert not issubclass(data_object_registry["cut_region"], yt_compat.UnlistedCutRegion)


def test_evaluate_on_cut_region(ds):
    count = ("gas", "count")
    add_field(
        ds, count, lambda field, data: data[DENSITY].uq * data[DENSITY].size + 0 * data[DENSITY]
    )
    plain, direct = (ds.all_data().cut_region(["obj['index', 'x'].d > 0.25"]) for _ in range(2))
    yt_compat.evaluate_on_cut_region(direct, lambda info: info.name == count)
    assert plain[count].d.tolist() == [CELLS] * (CELLS // 2)
    assert direct[count].d.tolist() == [CELLS // 2] * (CELLS // 2)
    np.testing.assert_array_equal(direct[DENSITY], plain[DENSITY])


def add_fragile_field(ds, is_guarded=True):
    """Add a copy of the density that raises while the list that is returned is not empty."""
    faults = []

    def values(data):
        if faults:
            raise faults[0]
        return data[DENSITY]

    def fragile(field, data):
        if not (is_guarded and faults):
            return values(data)
        with yt_compat.containers_restored_on_error(data):
            return values(data)

    add_field(ds, FRAGILE, fragile, validators=[NativeCells()])
    return faults


def test_yt_still_leaves_a_container_locked_after_an_error(ds):
    add_fragile_field(ds, is_guarded=False).append(OSError)
    data = ds.all_data()
    with pytest.raises(OSError):  # noqa: PT011
        data[FRAGILE]
    with pytest.raises(GenerationInProgress):
        data["index", "x"]


@pytest.fixture
def second_thread():
    """With another thread alive, a locked container need not be one that is asking."""
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    thread.start()
    yield
    done.set()
    thread.join()


READS = {
    "whole": lambda data: data[FRAGILE],
    "by chunk": lambda data: data.quantities.extrema(FRAGILE),
    "by block": lambda data: [block[FRAGILE] for block in data.chunks([], "spatial")],
    "projection": lambda data: data.ds.proj(FRAGILE, "x", data_source=data),
}
CONTAINERS = {
    "box": lambda ds: ds.all_data(),
    "cut": lambda ds: ds.all_data().cut_region(["obj['index', 'x'].d > 0"]),
}


def assert_survives(ds, make, read):
    faults, data = add_fragile_field(ds), make(ds)
    gradient = ds.add_gradient_fields(FRAGILE)[0]
    faults.append(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        read(data) if read else data[gradient]
    faults.clear()
    for field in (("index", "x"), FRAGILE):
        np.testing.assert_array_equal(data[field], make(ds)[field])


@pytest.mark.slow
@pytest.mark.usefixtures("second_thread")
@pytest.mark.parametrize("kind", CONTAINERS)
@pytest.mark.parametrize("read", READS)
def test_containers_restored_on_error(ds, kind, read):
    assert_survives(ds, CONTAINERS[kind], READS[read])


@pytest.mark.slow
@pytest.mark.usefixtures("second_thread")
@pytest.mark.parametrize(
    "make",
    [
        lambda ds: ds.index.grids[1],
        lambda ds: ds.covering_grid(0, ds.domain_left_edge, SHAPE),
        lambda ds: ds.ortho_ray(0, (2.4, 0.7)),
    ],
)
def test_containers_restored_on_error_if_they_are_no_plain_selection(ds, make):
    assert_survives(ds, make, READS["whole"])


@pytest.mark.slow
@pytest.mark.usefixtures("second_thread")
@pytest.mark.parametrize("name", [ATHENA, RAMSES])
def test_note_resampling_restores_the_reader_of_a_gradient(load, name):
    assert_survives(load(name), lambda ds: ds.sphere("c", (0.1, "unitary")), None)


@pytest.mark.slow
@pytest.mark.parametrize("style", ["io", "spatial"])
def test_containers_restored_on_error_leave_another_loop_at_its_chunk(load, style):
    ds = load(RAMSES if style == "io" else ATHENA)
    add_fragile_field(ds).append(OSError)
    cells = 0
    for chunk in ds.all_data().chunks([], style):
        with pytest.raises(OSError):  # noqa: PT011
            ds.sphere("c", (0.1, "unitary"))[FRAGILE]
        cells += chunk["index", "ones"].size
    assert cells == ds.r["index", "ones"].size


def test_containers_restored_on_error_in_a_real_solve():
    density = lumpy(SHAPE)
    density[1, 1, 1] = np.nan
    ds = from_fields({"density": density}, periodic=True, nprocs=4)
    hp.add_gravity_fields(ds, boundary="periodic")
    data = ds.all_data()
    with pytest.raises(ValueError, match="NaN"):
        data[ds.add_gradient_fields(POTENTIAL)[0]]
    assert data["index", "x"].size == CELLS


@pytest.mark.slow
@pytest.mark.parametrize("ghosts", [0, 1])
def test_oct_zones(load, ghosts):
    ds, seen = load(RAMSES), set()

    def note(field, data):
        if hasattr(data, "oct_handler"):
            zones, layers = yt_compat.oct_zones(data)
            seen.add((*zones, layers, data[DENSITY].shape[0]))
        return data[DENSITY]

    add_field(ds, ("gas", "noted"), note, validators=[yt.ValidateSpatial(ghosts, [DENSITY])])
    ds.sphere("c", (0.1, "unitary"))["gas", "noted"]
    assert seen == {(2, 2, 2, ghosts, 2 + 2 * ghosts)}


def test_union_of_has_bounds_that_may_be_converted_in_place(ds):
    halves = [ds.r[: (0.5, "unitary"), :, :], ds.r[(0.5, "unitary") :, :, :]]
    assert not ds.union(halves)._get_bbox()[0].flags.writeable
    union = yt_compat.union_of(ds, halves)
    assert all(edge.flags.writeable for edge in union._get_bbox())
    np.testing.assert_array_equal(union.get_bbox(), [ds.domain_left_edge, ds.domain_right_edge])
    assert union[DENSITY].size == CELLS


@pytest.mark.slow
def test_shaped_like_octs(load):
    ds = load(RAMSES)

    def rebuilt(field, data):
        if not hasattr(data, "oct_handler"):
            return data[DENSITY]
        return ds.arr(yt_compat.shaped_like_octs(data, data.icoords[:, 0] * 1.0), "g/cm**3")

    add_field(ds, ("gas", "column"), rebuilt, validators=[yt.ValidateSpatial(0)])
    data = ds.sphere("c", (0.1, "unitary"))
    np.testing.assert_array_equal(data["gas", "column"].d, data.icoords[:, 0])
    assert yt_compat.shaped_like_octs(data, np.arange(8.0)).shape == (8,)


@pytest.mark.slow
@pytest.mark.parametrize("is_patched", [False, True])
def test_select_files_alike(load, monkeypatch, is_patched):
    """A rank that has read the files' octs must list the same files as one that has not."""
    ds = load(RAMSES)
    if is_patched:
        ranks = [SimpleNamespace(size=2), *communication_system.communicators]
        with monkeypatch.context() as patch:
            ds.index  # noqa: B018
            patch.setattr(communication_system, "communicators", ranks)
            yt_compat.select_files_alike(ds)
    boxes = [([x, 0.4, 0.4], [x + 0.09, 0.49, 0.49]) for x in (0.1, 0.4, 0.7)]

    def files():
        counts = []
        for corners in boxes:
            (data := ds.box(*(ds.arr(corner, "unitary") for corner in corners))).get_data()
            counts.append(len(yt_compat.grids_in_chunk(data)))
        return counts

    before = files()
    ds.r[DENSITY]
    assert (files() == before) == is_patched


@pytest.mark.slow
def test_sph_type():
    ds = yt.load_particles({f"particle_position_{axis}": np.full(2, 0.5) for axis in "xyz"})
    assert yt_compat.sph_type(ds) is None
    assert yt_compat.sph_type(yt.testing.fake_sph_orientation_ds()) == "io"
