"""Time series, and fields that several threads ask for at once."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.engines.plans import Plan

import exact
import outputs
from meshes import lumpy
from outputs import OPTIONS, POTENTIAL
from streams import BOX, from_fields

pytestmark = pytest.mark.slow


@pytest.fixture
def set_ups(monkeypatch):
    """A weak reference to every engine that is set up."""
    made, original = [], Plan.set_up

    def record(plan):
        made.append(weakref.ref(solve := original(plan)))
        return solve

    monkeypatch.setattr(Plan, "set_up", record)
    return made


def alive(references):
    gc.collect()
    return [reference() is not None for reference in references]


def check(shape, seed, **options):
    density = lumpy(shape, seed)
    ds = from_fields({"density": density})
    hp.add_gravity_fields(ds, G=1, **options)
    ours = ds.r[POTENTIAL].d
    assert ds.r["gas", "self_gravity_acceleration_x"].any()
    return ds, ours, density


def test_outputs_on_one_mesh_share_a_set_up_and_leave_nothing_else(set_ups):
    datasets, results = [], []
    for seed in range(4):
        ds, *result = check((9, 5, 7), seed)
        datasets.append(weakref.ref(ds))
        results.append(result)
    del ds
    assert alive(set_ups) == [True]
    assert not any(alive(datasets))

    # Another mesh or option takes its place, and goes with its dataset.
    ds = check((9, 5, 7), 0, tolerance=1e-4)
    assert alive(set_ups) == [False, True]
    del ds
    assert alive(set_ups) == [False, False]

    edges = {
        name: np.linspace(*ends, n + 1) for name, ends, n in zip("xyz", BOX, (9, 5, 7), strict=True)
    }
    for ours, density in results:
        assert exact.worst_error(ours, hp.potential(density, edges).ravel()) < 1e-12


def test_piter_over_refined_outputs(tmp_path, set_ups):
    name = "athena_smr_periodic"
    series = yt.DatasetSeries([str(outputs.unpack(name, tmp_path)) for _ in range(3)])
    storage = {}
    for number, (store, ds) in enumerate(series.piter(storage=storage), 1):
        hp.add_gravity_fields(
            ds, boundary="periodic", G=number * OPTIONS[name]["G"], tolerance=2e-6
        )
        store.result = float(ds.r[POTENTIAL].min())
    assert len(set_ups) == 1
    assert storage[0] < 0
    assert list(storage.values()) == pytest.approx(storage[0] * np.arange(1, 4), 1e-12)


@pytest.mark.parametrize("name", ["enzo_isolated_hydroperiodic", "ramses_periodic_mpi"])
def test_threads_get_one_solve_and_the_right_values(load, solves, name):
    def spheres(ds):
        hp.add_gravity_fields(ds)
        return [ds.sphere("c", ds.domain_width[0] * radius) for radius in (0.1, 0.2, 0.3, 0.4)]

    expected = [sphere[POTENTIAL].d for sphere in spheres(load(name))]
    solves.clear()
    ds, together = load(name), threading.Barrier(4)

    def read(sphere):
        together.wait()
        return sphere[POTENTIAL].d

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(read, spheres(ds)))
    assert len(solves) == 1
    for result, values in zip(results, expected, strict=True):
        assert np.array_equal(result, values)
