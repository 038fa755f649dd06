"""Every engine's estimate of memory against its real peak, and the notice of a slow solve."""

import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.inputs import read_cells, read_edges
from yt_hyperpot.core.options import Options
from yt_hyperpot.core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR
from yt_hyperpot.engines.cartesian.uniform import UniformEngine
from yt_hyperpot.engines.curved import CurvedPointEngine, ShiftEngine
from yt_hyperpot.engines.curved.fft import matrices
from yt_hyperpot.engines.hyperpotential.engines import HyperpotentialEngine
from yt_hyperpot.engines.particles import MassTree
from yt_hyperpot.engines.plans import Plan, solve_at
from yt_hyperpot.engines.prepared import prepare_field
from yt_hyperpot.engines.registry import CELL_ENGINES, evaluator_engine_for, point_engine_for
from yt_hyperpot.engines.thick import ThickTreeEngine
from yt_hyperpot.mesh.geometry import geometry_named
from yt_hyperpot.runtime import costs, memory
from yt_hyperpot.runtime.threads import Pool

from meshes import SPOT, around, at_random, by_name, even_edges, growing, lumpy, refined
from streams import from_fields

ONE_THREAD = Execution()


def problem_of(geometry, edges, refinement=(), **options):
    if refinement:
        cells = (by_name(rows, edges) for rows in refined(edges, *refinement))
        return Options(**options).problem(read_cells(*cells, geometry_named(geometry))[0])
    return Options(**options).problem(read_edges(edges, geometry_named(geometry))[0])


def sheet(rings, slots, radii=np.geomspace, stretch=1):
    turn = growing(0, 2 * np.pi, slots, stretch ** (1 / slots))
    return {"r": radii(0.4, 4, rings + 1), "theta": turn}


def flared(radii):
    return 0.05 * radii**1.25


BOX, LOOSE = even_edges((90, 64, 72)), {"tolerance": 1e-2}
DISC = {
    "r": np.geomspace(0.4, 4, 41),
    "theta": np.linspace(1.2, 2, 17),
    "phi": sheet(1, 64)["theta"],
}
PROBLEMS = {
    "uniform, order 4": lambda: problem_of("cartesian", BOX, order=4),
    "stretched": lambda: problem_of(
        "cartesian", {"x": growing(0, 1, 200, 1.01), "y": growing(0, 2, 150, 0.99)}
    ),
    "scattered": lambda: problem_of("cartesian", even_edges((10, 8, 8)), (at_random(0.15), 3)),
    "nested, mirrored": lambda: problem_of(
        "cartesian", even_edges((24, 24, 24)), (around(SPOT, 6), 2), mirror=("x", "z")
    ),
    "shells": lambda: problem_of("spherical", {"r": np.linspace(0, 1, 50_001)}),
    "logarithmic disc": lambda: problem_of("spherical", DISC),
    "even sheet": lambda: problem_of("polar", sheet(128, 512, np.linspace)),
    "stretched azimuth": lambda: problem_of("polar", sheet(100, 200, stretch=3), **LOOSE),
    "thick, logarithmic": lambda: problem_of("polar", sheet(256, 512), thickness=lambda r: r / 20),
    "thick, flared": lambda: problem_of("polar", sheet(96, 256), thickness=flared, **LOOSE),
    "thick, stretched": lambda: problem_of(
        "polar", sheet(40, 100, stretch=3), thickness=flared, **LOOSE
    ),
    "three steps": lambda: problem_of(
        "cartesian", even_edges((40, 30, 36)), method="hyperpotential"
    ),
}


def peak_of(work):
    """The most that numpy and Python hold. The compiled loops allocate little for themselves."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_every_cell_engine_has_a_problem_here():
    engines = {Plan(make(), ONE_THREAD).engine_class for make in PROBLEMS.values()}
    assert engines == set(CELL_ENGINES)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "quantity"),
    [
        pytest.param(name, quantity, id=f"{name}-{quantity.name}")
        for name in PROBLEMS
        for quantity in (POTENTIAL, ACCELERATION, TIDAL_TENSOR, MEAN_POTENTIAL)
        if name != "three steps" or quantity == POTENTIAL
    ],
)
def test_a_solve_takes_about_its_estimate(name, quantity):
    problem = PROBLEMS[name]()
    density, plan = lumpy(problem.mesh.shape), Plan(problem, ONE_THREAD, quantity)
    cost = plan.cost(quantity)
    assert 0.75 < (cost.peak + cost.spare) / peak_of(lambda: plan.set_up()(density, quantity)) < 2


@pytest.mark.parametrize("quantity", [POTENTIAL, TIDAL_TENSOR])
def test_matrices_that_are_not_kept_leave_the_part_that_is_required(quantity, monkeypatch):
    monkeypatch.setattr(matrices, "available_bytes", lambda sharers: 0)
    problem = PROBLEMS["logarithmic disc"]()
    density, plan = lumpy(problem.mesh.shape), Plan(problem, ONE_THREAD, quantity)
    assert 0.9 < plan.cost(quantity).peak / peak_of(lambda: plan.set_up()(density, quantity)) < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [("uniform, order 4", 30_000), ("shells", 50_000), ("stretched azimuth", 20_000)],
)
def test_a_sum_at_points_takes_about_its_estimate(name, count):
    problem = PROBLEMS[name]().changed(order=2)
    mesh, density = problem.mesh, lumpy(problem.mesh.shape)
    hosts = np.random.default_rng(0).integers(mesh.size, size=count)
    points = mesh.tabulate(lambda axis: axis.lower + 0.3 * axis.widths)[hosts]
    engine = point_engine_for(problem, ONE_THREAD, ACCELERATION, count)
    peak = peak_of(lambda: solve_at(problem, ONE_THREAD, density, points, ACCELERATION))
    assert 0.5 < engine.cost(problem, ONE_THREAD, ACCELERATION, count).peak / peak < 2


@pytest.mark.parametrize("name", ["shells", "logarithmic disc", "thick, flared"])
def test_a_prepared_field_takes_about_its_estimate(name):
    problem = PROBLEMS[name]()
    density, engine = lumpy(problem.mesh.shape), evaluator_engine_for(problem, ONE_THREAD)
    peak = peak_of(lambda: prepare_field(problem, ONE_THREAD, density))
    assert 0.75 < engine.cost(problem, ONE_THREAD).peak / peak < 2


def test_a_later_quantity_is_refused_though_the_potential_fits(monkeypatch):
    solver, density = hp.Solver(BOX, workers=1), lumpy((90, 64, 72))
    monkeypatch.setattr(memory, "available_bytes", lambda sharers: 3e7)
    solver.potential(density)
    with pytest.raises(
        memory.NotEnoughMemoryError, match="The tidal tensor of 414,720 cells needs"
    ):
        solver.tidal_tensor(density)


def test_memory_that_runs_out_on_the_way_gives_the_same_error(monkeypatch):
    def starve(*_):
        raise MemoryError("Unable to allocate")

    monkeypatch.setattr(UniformEngine, "_solve", starve)
    with pytest.raises(memory.NotEnoughMemoryError, match="24 cells ran out of memory") as caught:
        hp.potential(lumpy((4, 3, 2)), even_edges((4, 3, 2)))
    assert "Unable to allocate" in str(caught.value.__cause__)


def test_threads_that_cannot_start_leave_their_tasks_to_the_others(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert Pool(4).map(abs, range(-9, 0)) == list(range(9, 0, -1))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")
def test_under_any_limit_on_addresses_a_solve_ends_or_is_refused():
    script = """
import os, re, resource, numpy as np, yt_hyperpot as hp
edges = {"x": np.geomspace(1, 4, 81), "y": np.geomspace(1, 3, 65), "z": np.linspace(0, 2, 49)}
density = np.random.default_rng(0).lognormal(size=(80, 64, 48))
size = 1024 * int(re.search(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[1])
for megabytes in (20, 60, 120, 200, 300, 600):
    if not os.fork():
        resource.setrlimit(resource.RLIMIT_AS, (size + megabytes * 2**20,) * 2)
        try:
            hp.Solver(edges, workers=2).acceleration(density)
        except MemoryError as error:
            os._exit(10 if "needs about" in str(error) else 1)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert set(run.stdout.split()) == {"10", "0"}


class StartedError(Exception):
    """Stands for the work itself, which these tests cannot wait for."""


def stop(monkeypatch, owner, name):
    def start(*_, **__):
        raise StartedError

    monkeypatch.setattr(owner, name, start)


def notice_before(work):
    """The one warning that has come by the time that the work starts. It points at this file."""
    with (
        pytest.warns(UserWarning, match="will take roughly") as caught,
        pytest.raises(StartedError),
    ):
        work()
    (notice,) = caught
    assert notice.filename == __file__
    return str(notice.message)


def test_the_notice_is_not_held_back_until_the_solve_has_ended(monkeypatch):
    """Warnings are errors here, so one that comes in time stops the solve."""
    started = []
    monkeypatch.setattr(HyperpotentialEngine, "_solve", lambda *_: started.append(1))
    edges = {"r": growing(0, 1, 130, 1.01), "z": growing(-1, 2, 130, 1.01)}
    with pytest.raises(UserWarning, match="16,900 cells will take roughly 2 minutes on one core"):
        hp.hyperpotential(np.ones((130, 130)), edges, "cylindrical", workers=1)
    assert not started


def test_a_large_thick_sheet_is_announced_with_what_would_be_quicker(monkeypatch):
    stop(monkeypatch, ThickTreeEngine, "_solve")
    solver = hp.Solver(even_edges((1500, 1000), starts=(1, 1)), thickness=flared, workers=1)
    assert "a constant thickness" in notice_before(lambda: solver.potential(np.ones((1500, 1000))))


def test_a_slow_set_up_is_announced_before_it_starts(monkeypatch):
    stop(monkeypatch, ShiftEngine, "__init__")
    monkeypatch.setattr(memory, "available_bytes", lambda sharers: 1e12)
    edges = {"r": np.geomspace(1, 9, 1025), "theta": np.linspace(1.4, 1.7, 257)}
    edges["phi"] = np.linspace(0, 2 * np.pi, 257)
    assert "67,108,864 cells" in notice_before(lambda: hp.Solver(edges, "spherical", workers=1))


def test_many_points_on_a_curved_mesh_are_announced(monkeypatch):
    stop(monkeypatch, CurvedPointEngine, "_solve")
    solver, at = hp.Solver(DISC, "spherical", workers=1), dict.fromkeys(DISC, np.ones(2_000_000))
    assert "at 2,000,000 points" in notice_before(lambda: solver.potential(lumpy((40, 16, 64)), at))


def test_many_points_of_an_evaluator_are_announced(monkeypatch):
    field = hp.Solver(DISC, "spherical", workers=1).evaluator(lumpy((40, 16, 64)))
    stop(monkeypatch, Pool, "map")
    assert "at 1,000,000 points" in notice_before(lambda: field.potential(np.ones((10**6, 3))))


def test_dense_softening_is_announced_and_slight_softening_is_not(monkeypatch):
    stop(monkeypatch, MassTree, "_sum_to_tolerance")
    positions = np.random.default_rng(0).random((400_000, 3))
    with pytest.raises(StartedError):
        hp.PointMasses(positions, 1, softening=0.02, workers=1).potential()
    # All pairs of the unit cube are within √3.
    dense = hp.PointMasses(positions, 1, softening=1.8, workers=1)
    assert "about 400,000 such masses" in notice_before(dense.potential)


def test_each_quantity_of_a_solver_is_announced_once(monkeypatch):
    solver, density = hp.Solver(even_edges((4, 3, 2)), workers=1), lumpy((4, 3, 2))
    monkeypatch.setattr(costs, "_LONG_SECONDS", 1e-12)
    with pytest.warns(UserWarning, match="will take") as caught:
        [solve(density) for solve in 2 * [solver.potential, solver.acceleration]]
    assert [str(own.message).split(" will")[0] for own in caught] == [
        "A solve on 24 cells",
        "The acceleration of 24 cells",
    ]


def test_a_field_of_a_dataset_is_announced(monkeypatch):
    ds = from_fields({"density": lumpy((7, 4, 3))})
    hp.add_gravity_fields(ds, G=1, boundary="isolated")
    monkeypatch.setattr(costs, "_LONG_SECONDS", 1e-12)
    with pytest.warns(UserWarning, match="A solve on 84 cells will take") as caught:
        ds.r["gas", "self_gravity_potential"]
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("seconds", "cores", "text"),
    [(61, 1, "1 minute on one core"), (4400, 2, "40 minutes on 2 cores"), (1e5, 4, "7 hours")],
)
def test_the_time_is_shared_among_the_cores_and_rounded(seconds, cores, text):
    with pytest.warns(UserWarning, match=f"This will take roughly {text}"):
        costs.announce(seconds, "This", "", cores)
    costs.announce(59 * cores, "This", "", cores)
