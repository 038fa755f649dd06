"""Tests whose bodies run on every MPI rank. See tests/support/mpi_ranks.py.

Most set what the ranks solve together against what one solves alone, which other tests check.
"""

import contextlib
import gc
import hashlib
import os
import time

import numpy as np
import pytest
import yt
from divided import (
    CARTESIAN,
    CURVED,
    RING,
    octree,
    patches,
    stretched,
    uniform,
    whole_mesh_forbidden,
)

import yt_hyperpot as hp
from yt_hyperpot.datasets.mpi import ranks
from yt_hyperpot.engines.cartesian.multilevel import layering
from yt_hyperpot.engines.curved.fft import matrices as shift_matrices
from yt_hyperpot.engines.curved.tree import engines as tree_engines
from yt_hyperpot.engines.curved.tree import tree_sum
from yt_hyperpot.engines.numerics import convolution
from yt_hyperpot.engines.plans import Plan

import exact
import outputs
from meshes import lumpy
from mpi_ranks import world
from outputs import DENSITY, OPTIONS, POTENTIAL
from streams import BOX, cells_in, from_fields, g_cgs

pytestmark = [pytest.mark.ranks(3), pytest.mark.slow]
ON_TWO, ON_TWO_AND_THREE = pytest.mark.ranks(2), pytest.mark.ranks(2, 3)

# Importing this module starts MPI, which only the ranks may do.
MPI_MODULE = "yt_hyperpot.runtime.mpi"
EVERYTHING = ("potential", "acceleration", "energy")


@contextlib.contextmanager
def windows_made():
    """A list of the MPI windows that the package makes within the block."""
    from yt_hyperpot.runtime.mpi import MpiCommunicator

    windows, original = [], MpiCommunicator.window

    def window(comm, count):
        if (made := original(comm, count)) is not None:
            windows.append(made)
        return made

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MpiCommunicator, "window", window)
        yield windows


def assert_as_alone(ds, containers=(), kinds=EVERYTHING, bound=1e-11, has_windows=True, **options):
    """Only the last rank reads, which also shows that it needs no other to do so."""
    # The ranks divide the cells of a Cartesian mesh, but only the work of a curved one.
    is_divided = ds.geometry == "cartesian"
    guard = whole_mesh_forbidden() if is_divided else contextlib.nullcontext()
    with guard, windows_made() as windows:
        shared = hp.add_gravity_fields(ds, precompute=kinds, **options)
    assert bool(windows) == (is_divided and has_windows)
    if world().rank != world().size - 1:
        return
    alone = hp.add_gravity_fields(ds, name="alone", precompute=(), **options)
    suffixes = ["potential"]
    if kinds == EVERYTHING:
        suffixes += ["binding_energy_density", "acceleration_magnitude"]
        suffixes += [f"acceleration_{ds.coordinates.axis_order[0]}"]
        with whole_mesh_forbidden():
            energy = shared.energy()
        assert float(energy / alone.energy()) == pytest.approx(1, bound)
    for container in (ds.all_data(), *containers):
        for suffix in suffixes:
            with whole_mesh_forbidden():
                ours = container["gas", f"self_gravity_{suffix}"].d
            theirs = container["gas", f"alone_{suffix}"].d
            assert exact.worst_error(ours, theirs) < bound, (container, suffix)


UNIFORM = pytest.param(uniform, marks=ON_TWO_AND_THREE)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=ON_TWO_AND_THREE) if "uniform" in name else name
        for name in CARTESIAN
    ],
)
def test_cartesian(name, monkeypatch):
    monkeypatch.setattr(convolution, "_VALUES_PER_ROUND", 2000)
    make, options = CARTESIAN[name]
    ds = make()
    assert_as_alone(ds, getattr(ds.index, "grids", ()), **options)


def test_ranks_agree_on_the_layers_of_a_ragged_octree(monkeypatch):
    monkeypatch.setattr(layering, "_MOST_EMPTY", 0)
    seen, original = [], layering.Layering._suit_ragged
    monkeypatch.setattr(
        layering.Layering, "_suit_ragged", lambda *a, **k: seen.append(original(*a, **k))
    )
    make, options = CARTESIAN["octree"]
    assert_as_alone(make(), **options | {"tolerance": 1e-7})
    assert seen


@pytest.mark.parametrize(
    "name",
    [
        "uniform",
        "uniform octant",
        "uniform sheared sheet",
        "sheared patches",
        "octant of patches",
        "octree",
    ],
)
def test_the_tidal_tensor_of_a_divided_mesh(name):
    make, options = CARTESIAN[name]
    ds = make()
    with whole_mesh_forbidden():
        hp.add_gravity_fields(ds, precompute="tidal_tensor", **options)
    if world().rank == 0:
        hp.add_gravity_fields(ds, name="alone", precompute=(), **options)
        for pair in ("xx", "xy", "yy", "zz", *["yz"] * ("sheet" not in name)):
            with whole_mesh_forbidden():
                ours = ds.r["gas", f"self_gravity_tidal_tensor_{pair}"].d
            assert exact.worst_error(ours, ds.r["gas", f"alone_tidal_tensor_{pair}"].d) < 1e-11


@pytest.mark.parametrize("shape", [(17, 1, 1), (2, 1, 1)])
def test_a_line_of_cells(shape):
    # A line is divided as a list of cells, for which one process has a quicker engine.
    assert_as_alone(uniform(shape, 1), missing_axis="infinite", tolerance=1e-10, bound=1e-9)


@pytest.mark.parametrize("make", [UNIFORM, patches])
def test_against_an_independent_sum(make):
    ds = make()
    gravity = hp.add_gravity_fields(ds)
    density, centres, widths = cells_in(ds.all_data())
    chosen = slice(world().rank, None, 211)
    expected = g_cgs(gravity) * exact.potential(density, centres, widths, centres[chosen])
    assert exact.worst_error(ds.r[POTENTIAL].d[chosen], expected) < 1e-6


@pytest.mark.parametrize(
    "name",
    [
        "athena_smr_periodic",
        "enzo_isolated_r4_gas_dm",
        "ramses_isolated_gas_dm",
        "ramses_periodic_mpi",
        pytest.param("gamer_isolated_amr", marks=ON_TWO),
        pytest.param("castro_isolated_amr", marks=ON_TWO),
        pytest.param("enzo_cosmo_gas_dm", marks=ON_TWO),
    ],
)
def test_real_cartesian_outputs(load, name):
    ds = load(name)
    containers = [ds.sphere("c", ds.domain_width.min() / 4), *getattr(ds.index, "grids", ())[:9]]
    if "ramses" in name:
        containers.append(coarse := ds.all_data())
        coarse.max_level = 1
    assert_as_alone(ds, containers, "potential", particles=True, **OPTIONS.get(name, {}))


def test_ghost_cells_of_an_octree_come_from_other_ranks(load):
    ds = load("ramses_periodic_mpi")
    gradients = []
    for name, kinds in (("shared", None), ("alone", ())):
        field = hp.add_gravity_fields(ds, name=name, precompute=kinds).potential_field
        gradients.append(ds.r[ds.add_gradient_fields(field)[0]].d)
    assert exact.worst_error(*gradients) < 1e-11


def test_yts_reductions_count_each_ramses_file_once(load):
    ds, mass = load("ramses_periodic_mpi"), ("gas", "mass")
    hp.add_gravity_fields(ds, tolerance=1e-2)
    centres = np.random.default_rng(0).uniform(0.2, 0.8, (3, 3))
    spheres = [ds.sphere(centre, 0.15) for centre in centres]
    files = [[c._current_chunk.objs[0].domain_id for c in s.chunks([], "io")] for s in spheres]
    assert all(other == files for other in world().allgather(files))
    totals = [sphere.quantities.total_quantity(mass).d for sphere in spheres]
    assert totals == pytest.approx([ds.sphere(c, 0.15)[mass].d.sum() for c in centres], 1e-12)
    # Nor may a rank lose the files that the others' containers lack.
    corner = np.full(3, 0.75 * (world().rank % 2))
    inside = ds.box(corner, corner + 0.25)["index", "cell_volume"].to_value("code_length**3")
    assert inside.sum() == pytest.approx(0.25**3)


@ON_TWO_AND_THREE
@pytest.mark.parametrize(
    "options",
    [
        {"boundary": "periodic"},
        {"boundary": "periodic", "shear": 0.13},
        {"boundary": "isolated", "mirror": ("x", "y", "z")},
    ],
    ids=["periodic", "sheared", "octant"],
)
def test_particles_on_a_uniform_mesh(options):
    random = np.random.default_rng(5)
    fields = {"density": lumpy((12, 10, 14)), "particle_mass": (random.random(300) / 9, "g")}
    for axis, ends in zip("xyz", BOX, strict=True):
        fields[f"particle_position_{axis}"] = random.uniform(*ends, 300), "code_length"
    ds = from_fields(fields, nprocs=4)
    assert_as_alone(ds, particles="all", **options)


@pytest.mark.parametrize("name", ["ramses_sinks", "ramses_sinks_direct"])
def test_sinks_do_not_bind_themselves(load, name):
    assert_as_alone(load(name), particles="all")


def test_point_masses_beside_deposited_particles(load):
    stars = hp.PointMasses([[0.4, 0.55, 0.5], [1.5, 0.2, 0.3]], [0.5, 2])
    assert_as_alone(load("ramses_sinks"), bound=1e-5, particles=True, point_masses=[True, stars])


@pytest.mark.parametrize("boundary", ["isolated", "periodic"])
def test_point_masses_on_slabs(boundary):
    stars = hp.PointMasses([[0.25, 2.4, 0.8], [0.7, 2.2, 0.41], [3, 3, 3]], [1, 2, 3], [0, 0.2, 0])
    assert_as_alone(uniform(), bound=1e-5, point_masses=stars, boundary=boundary)


@pytest.mark.parametrize("name", CURVED)
def test_curved(name):
    assert_as_alone(CURVED[name](), tolerance=1e-4)


@pytest.mark.ranks(3)
def test_a_curved_solid_that_is_planned_for_its_density(monkeypatch):
    monkeypatch.setattr(tree_engines, "_FEWEST_CELLS_OF_LARGE", 0)
    ds = stretched(RING, (10, 9, 14), (3, 2, 2), geometry="cylindrical")
    assert_as_alone(ds, kinds="potential", tolerance=1e-4)


@pytest.mark.parametrize(
    ("name", "along_z"),
    [
        ("thin disc", "isolated"),
        ("cylinder", "periodic"),
        ("stretched rings", "periodic"),
        ("axisymmetric", "isolated"),
    ],
)
def test_the_tidal_tensor_of_curved_meshes(name, along_z):
    ds, options = CURVED[name](), {"tolerance": 1e-3}
    if along_z == "periodic":
        options["boundary"] = "isolated", along_z, "isolated"
    hp.add_gravity_fields(ds, precompute="tidal_tensor", **options)
    if world().rank == world().size - 1:
        hp.add_gravity_fields(ds, name="alone", precompute=(), **options)
        for pair in ("rr", "thetatheta", "zz"):
            ours = ds.r["gas", f"self_gravity_tidal_tensor_{pair}"].d
            assert exact.worst_error(ours, ds.r["gas", f"alone_tidal_tensor_{pair}"].d) < 1e-11


@pytest.mark.parametrize("name", ["cylinder", "thin disc"])
def test_matrices_that_one_rank_has_no_room_for(name, monkeypatch):
    if world().rank == 1:
        monkeypatch.setattr(shift_matrices, "available_bytes", lambda sharers: 0)
    assert_as_alone(CURVED[name](), kinds="potential", tolerance=1e-3)


@pytest.mark.parametrize("name", ["even", "flared", "H ∝ r", "flared disc"])
def test_a_thick_sheet(name):
    laws = {"even": 0.1, "H ∝ r": lambda r: 0.1 * r}
    options = {"thickness": laws.get(name, lambda r: 0.03 * r**2), "tolerance": 1e-4}
    if name in ("even", "flared"):
        ds = uniform((10, 9, 1), 2)
        options |= {"missing_axis": "sheet", "mirror": "y", "order": 4}
    else:
        ds = CURVED["thin disc"]()
    # Ranks hand their cells to the tree in another order, which may change its boxes.
    assert_as_alone(ds, bound=1e-5 if name == "flared" else 1e-11, **options)


def test_half_of_a_wedge():
    box = RING[0], (0, 0.4), (0.1, 0.1 + np.pi / 2)
    ds = stretched(box, (4, 3, 4), (3, 2, 2), geometry="cylindrical")
    boundary = "isolated", "isolated", "periodic"
    assert_as_alone(ds, kinds="potential", mirror="equator", boundary=boundary, tolerance=1e-3)


def test_curved_work_is_shared(monkeypatch):
    work = {}

    def counting(module, name, size):
        def counted(*arguments):
            result = original(*arguments)
            work.setdefault(name, []).append(size(arguments, result))
            return result

        original = getattr(module, name)
        monkeypatch.setattr(module, name, counted)

    counting(shift_matrices, "tabulate_modes", lambda given, _: len(given[4]))
    counting(tree_sum, "find_pairs", lambda _, pairs: len(pairs.near))
    wide = uniform((90, 70, 1), 1, RING, geometry="cylindrical")
    for ds in (CURVED["cylinder"](), CURVED["thin disc"](), wide):
        totals = []
        for name, kinds in (("shared", None), ("alone", ())):
            work.clear()
            field = hp.add_gravity_fields(ds, name=name, precompute=kinds, tolerance=1e-2)
            assert ds.r[field.potential_field].max() < 0
            totals.append(sum(map(sum, work.values())))
        assert 0 < totals[0] < 1.6 * totals[1] / world().size


@ON_TWO
@pytest.mark.parametrize("name", ["athena_sph3d_wedge", "castro_rz_half"])
def test_real_curved_outputs(load, name):
    assert_as_alone(load(name), kinds="potential", G=1)


@pytest.mark.parametrize(
    "make",
    [
        UNIFORM,
        pytest.param(lambda: uniform(grids=1), id="one grid"),
        patches,
        "ramses_periodic_mpi",
    ],
)
def test_each_rank_reads_only_its_share(make, load):
    ds, counts = load(make) if isinstance(make, str) else make(), []

    def counted(field, data):
        counts.append(data[DENSITY].size)
        return data[DENSITY]

    ds.add_field(("gas", "counted"), counted, sampling_type="cell", units="g/cm**3")
    counts.clear()
    hp.add_gravity_fields(ds, density=("gas", "counted"), precompute=EVERYTHING)
    cells = ds.r[POTENTIAL].size
    assert 0 < sum(counts) < 1.55 * cells / world().size


def test_yts_parallel_tasks_and_what_was_not_precomputed(monkeypatch):
    monkeypatch.setattr(ranks._MEETINGS, "_seconds", 0.1)
    results = []
    for kinds in (None, ()):
        ds = patches()
        gravity = hp.add_gravity_fields(ds, precompute=kinds)
        results.append(
            [
                *ds.all_data().quantities.extrema(POTENTIAL).d,
                ds.proj(POTENTIAL, 1)[POTENTIAL].d.sum(),
                ds.all_data().profile(("index", "y"), POTENTIAL)[POTENTIAL].d.sum(),
            ]
        )
        if world().rank == 1:
            results[-1] += [
                ds.r["gas", "self_gravity_acceleration_z"].d.max(),
                gravity.energy().d,
                gravity.energy(ds.sphere("c", 0.3)).d,
                gravity.potential_at([0.1, 2.2, 5]).d,
            ]
    np.testing.assert_allclose(*results, rtol=1e-11)


def test_a_rank_reads_while_the_others_stay_out_of_mpi(tmp_path):
    ds, flag = uniform(), tmp_path / "read"
    hp.add_gravity_fields(ds)
    if world().rank == 0:
        assert ds.r[POTENTIAL].max() < 0
        flag.touch()
    while not flag.exists():
        time.sleep(0.01)


def test_potential_field_shares_only_if_asked(solves):
    ds = uniform()
    ds.add_field(("gas", "lazy"), hp.potential_field(), sampling_type="cell", units="erg/g")
    assert not solves
    ds.add_field(
        ("gas", "eager"),
        hp.potential_field(precompute="potential"),
        sampling_type="cell",
        units="erg/g",
    )
    if world().rank == 1:
        ds.add_gradient_fields(("gas", "eager"))
        eager = ds.r["gas", "eager"].d
        assert len(solves) == 1
        assert exact.worst_error(eager, ds.r["gas", "lazy"].d) < 1e-11


def test_a_source_needs_no_other_rank():
    ds = uniform()
    source = ds.sphere("c", 0.3)  # yt builds its index collectively
    if world().rank == 1:
        hp.add_gravity_fields(ds, source=source)
        assert source[POTENTIAL].max() < 0


class UnreadableError(OSError):
    pass


@pytest.mark.parametrize(
    "make", [UNIFORM, patches, pytest.param(CURVED["cylinder"], id="cylinder")]
)
@pytest.mark.parametrize("fault", ["nan", "own error", "local error", "option", "memory"])
def test_an_error_on_one_rank_is_raised_on_all(make, fault, monkeypatch):
    ds, is_faulty, armed = make(), world().rank == 1, []

    class LocalError(KeyError):
        pass

    kind, text = {
        "nan": (ValueError, "NaN or infinite"),
        "own error": (UnreadableError, "bad sector"),
        "local error": (KeyError, "bad sector"),
        "option": (ValueError, "order must be"),
        "memory": (MemoryError, "only 0.00 GB"),
    }[fault]

    def density(field, data):
        if armed and "error" in fault:
            raise (UnreadableError if fault == "own error" else LocalError)(text)
        return data[DENSITY] * (np.nan if armed and fault == "nan" else 1)

    ds.add_field(("gas", "faulty"), density, sampling_type="cell", units="g/cm**3")
    with monkeypatch.context() as patch:
        armed += [True] * is_faulty
        if is_faulty and fault == "memory":
            patch.setattr("yt_hyperpot.runtime.memory._ALWAYS_FITS", 0)
            patch.setattr("yt_hyperpot.runtime.memory.available_bytes", lambda sharers: 0)
        order = 3 if is_faulty and fault == "option" else 2
        with pytest.raises(kind, match=text):
            hp.add_gravity_fields(ds, density=("gas", "faulty"), order=order)
    armed.clear()
    hp.add_gravity_fields(ds, density=("gas", "faulty"))
    assert len(set(world().allgather(ds.r[POTENTIAL].d.min()))) == 1


@pytest.mark.parametrize("lows", [(0, 0.25, 0.5), (0, 0.25)])
def test_cells_that_overlap_on_different_ranks_are_refused(lows):
    grids = [
        {"level": 0, "left_edge": [low, 0, 0], "right_edge": [low + 0.5, 1, 1]}
        | {"dimensions": (4, 8, 8), "density": (lumpy((4, 8, 8)), "g/cm**3")}
        for low in lows
    ]
    ds = yt.load_amr_grids(grids, (8, 8, 8))
    with pytest.raises(ValueError, match="Cells overlap"):
        hp.add_gravity_fields(ds, boundary="isolated")


@pytest.mark.parametrize("differs", ["one cell", "G", "unit", "threshold"])
def test_ranks_with_different_problems_do_not_mix_them(differs):
    def own(name):
        return 1 + 0.3 * world().rank * (differs == name)

    values, threshold = lumpy((18, 10, 22)), own("threshold")
    values[3, 7, 1] *= own("one cell")
    ds = from_fields({"density": values}, nprocs=4, length_unit=own("unit"))

    def dense(field, data):
        return data[DENSITY] * (data[DENSITY].d > threshold)

    ds.add_field(("gas", "dense"), dense, sampling_type="cell", units="g/cm**3")
    options = {"G": ds.quan(own("G"), "cm**3/g/s**2"), "density": ("gas", "dense")}
    hp.add_gravity_fields(ds, **options)
    hp.add_gravity_fields(ds, name="alone", precompute=(), **options)
    assert np.array_equal(ds.r[POTENTIAL], ds.r["gas", "alone_potential"])


def test_a_density_may_use_one_of_yts_reductions():
    ds = patches()

    def excess(field, data):
        return data[DENSITY] - (ds.all_data().mean(DENSITY) if armed else 0 * data[DENSITY])

    armed = False
    ds.add_field(("gas", "excess"), excess, sampling_type="cell", units="g/cm**3")
    armed = True
    hp.add_gravity_fields(ds, density=("gas", "excess"))
    density, centres, widths = cells_in(ds.all_data())
    expected = exact.potential(density - density.mean(), centres, widths, centres[::300])
    assert exact.worst_error(ds.r[POTENTIAL].d[::300], 6.6743e-8 * expected) < 1e-6


def test_too_many_results_are_an_error_and_not_a_crash(monkeypatch):
    monkeypatch.setattr(f"{MPI_MODULE}._MOST_WINDOWS", 0)
    with pytest.raises(RuntimeError, match="Drop the datasets"):
        hp.add_gravity_fields(uniform())


@pytest.mark.parametrize("make", [UNIFORM, patches, octree])
def test_an_mpi_without_windows_gives_the_same_values(make, monkeypatch):
    from mpi4py import MPI

    from yt_hyperpot.runtime.mpi import MpiCommunicator

    class RefusedWindow:
        @staticmethod
        def Allocate(*arguments):
            raise MPI.Exception(MPI.ERR_WIN)

    ds, warnings = make(), []
    # A communicator remembers the refusal, so this test gets one of its own.
    own = MpiCommunicator(world())
    monkeypatch.setattr(MpiCommunicator, "of", lambda _: own)
    monkeypatch.setattr(f"{MPI_MODULE}._BYTES_PER_MESSAGE", 1000)
    monkeypatch.setattr(MPI, "Win", RefusedWindow)
    monkeypatch.setattr(yt.mylog, "warning", lambda text, *_: warnings.append(text))
    assert_as_alone(ds, getattr(ds.index, "grids", ()), has_windows=False, boundary="isolated")
    assert "".join(warnings).count("MPI4PY_RC_THREAD_LEVEL=serialized") == (world().rank == 0)


def test_no_message_of_a_gather_is_longer_than_mpi_can_count(monkeypatch):
    from mpi4py import MPI

    from yt_hyperpot.runtime.mpi import MpiCommunicator

    class Narrow(MPI.Intracomm):
        def Allgatherv(self, own, joined):
            assert joined[0].nbytes <= 1000
            super().Allgatherv(own, joined)

        def Bcast(self, part, root):
            assert part.nbytes <= 1000
            super().Bcast(part, root)

        allgather = None

    comm = MpiCommunicator(world())
    comm.mpi_comm = Narrow(comm.mpi_comm)
    monkeypatch.setattr(f"{MPI_MODULE}._BYTES_PER_MESSAGE", 1000)
    for count in (0, 3, 700):
        items = [{"values": list(range(count * rank))} for rank in range(world().size)]
        assert comm.gather(items[world().rank]) == items


@ON_TWO
def test_piter(tmp_path):
    name = "athena_smr_periodic"
    paths = [str(outputs.unpack(name, tmp_path)) for _ in range(3 * (world().rank == 0))]
    storage = {}
    for store, ds in yt.DatasetSeries(world().bcast(paths)).piter(storage=storage):
        hp.add_gravity_fields(ds, boundary="periodic", G=1 + store.result_id, tolerance=1e-3)
        store.result = float(ds.all_data().min(POTENTIAL))
    assert [storage[n] / storage[0] for n in range(3)] == pytest.approx([1, 2, 3], 1e-12)


def test_groups_of_ranks_share_a_set_up_and_free_each_output(monkeypatch):
    set_ups, original = [], Plan.set_up
    monkeypatch.setattr(Plan, "set_up", lambda plan: set_ups.append(1) or original(plan))
    gc.collect()
    storage = {}
    with windows_made() as windows:
        for store, seed in yt.parallel_objects(range(9), njobs=2, storage=storage):
            ds = uniform((7, 6, 9), 2, seed=seed)
            gc.collect()
            hp.add_gravity_fields(ds, G=1)
            store.result = float(ds.all_data().min(POTENTIAL))
    assert len(set_ups) <= 2
    # A window that has been freed is false.
    assert sum(map(bool, windows)) <= 1
    edges = {n: np.linspace(*ends, k + 1) for n, ends, k in zip("xyz", BOX, (7, 6, 9), strict=True)}
    for seed in range(9):
        assert storage[seed] == pytest.approx(
            hp.potential(lumpy((7, 6, 9), seed), edges).min(), 1e-11
        )


def test_values_stay_while_any_rank_has_the_dataset():
    ds = uniform()
    hp.add_gravity_fields(ds)
    expected = ds.r[POTENTIAL].d
    if world().rank:
        del ds
    hp.add_gravity_fields(uniform(seed=1))
    if world().rank == 0:
        assert np.array_equal(ds.r[POTENTIAL].d, expected)


@pytest.mark.parametrize("make", [UNIFORM, pytest.param(CURVED["cylinder"], id="cylinder")])
def test_cache(make, tmp_path, solves, recwarn):
    def run(**keywords):
        hp.add_gravity_fields(ds := make(), cache=tmp_path, **keywords)
        return ds.r[POTENTIAL].d

    first = run()
    assert np.array_equal(run(), first)
    files, entries = sorted(tmp_path.iterdir()), world().size if make is uniform else 1
    assert (len(solves), len(files)) == (1, entries)
    world().Barrier()
    if world().rank == 0:
        files[-1].write_bytes(files[-1].read_bytes()[:-8])
    assert np.array_equal(run(), first)
    assert np.array_equal(run(), first)
    assert len(solves) == 2
    assert any(world().allgather(any("cannot be used" in str(w.message) for w in recwarn)))


@ON_TWO
def test_ranks_check_their_cache_entries_together(tmp_path, solves):
    def count_solves():
        solves.clear()
        options = {"boundary": "periodic", "order": 4, "tolerance": 1e-4, "cache": tmp_path}
        hp.add_gravity_fields(patches(), precompute=EVERYTHING, **options)
        world().Barrier()
        return len(solves)

    def to_format_1(factor):
        for path in tmp_path.iterdir() if world().rank == 0 else ():
            data = path.read_bytes()
            values = (factor * np.frombuffer(data[88:], "<f8")).tobytes()
            checksum = hashlib.sha256(hashlib.sha256(values).digest()).digest()
            path.write_bytes(data[:8] + (1).to_bytes(8, "little") + data[16:56] + checksum + values)
        world().Barrier()

    counts = [count_solves()]
    for factor in (1, 1.01):
        to_format_1(factor)
        counts += [count_solves(), count_solves()]
    assert counts == [3, 0, 0, 3, 0]
    assert len(list(tmp_path.iterdir())) == 6


def test_threads_fit_the_node(monkeypatch):
    workers, original = [], Plan.set_up

    def set_up(plan):
        workers.append(plan.execution.pool.workers)
        return original(plan)

    monkeypatch.setattr(Plan, "set_up", set_up)
    # No other test has this mesh, whose set-up would have been kept.
    hp.add_gravity_fields(uniform((9, 11, 13), 3))
    assert world().allreduce(max(workers)) <= max(os.cpu_count(), world().size)
