"""Every engine on each vector path that this processor has, on one thread."""

import multiprocessing
import os
import resource
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

import yt_hyperpot as hp
from yt_hyperpot._compiled import vector_paths
from yt_hyperpot.core.thickness import AspectRatio

from . import catalogue
from .cases import Case, MeshCase
from .harness import limit_threads
from .pages import Table

# It makes its input, and returns the call that is timed.
Work = Callable[[], Callable[[], np.ndarray]]

_PATHS = {"baseline": "baseline", "avx2": "AVX2", "avx512": "AVX-512"}
_ROUNDS = 2


def _first_solve(case: Case) -> Callable[[], np.ndarray]:
    case.load()
    density = case.density()
    return lambda: case.set_up(workers=1)(density)


def _forces(case: MeshCase, count: int) -> Callable[[], np.ndarray]:
    case.load()
    density, points = case.density(), case.random_points(count)
    solver = case.point_solver(workers=1)
    geometry = solver.problem.mesh.geometry
    positions = geometry.to_cartesian(np.column_stack([points[name] for name in geometry.axes]))
    return lambda: solver.evaluator(density).acceleration(positions)


def _point_masses(count: int, tolerance: float) -> Callable[[], np.ndarray]:
    random = np.random.default_rng(0)
    positions = random.normal(size=(count, 3)) * random.lognormal(0, 1, (count, 1))
    stars = partial(hp.PointMasses, positions, np.ones(count), tolerance=tolerance, workers=1)
    return lambda: stars().potential()


def works(quick: bool) -> Iterator[tuple[str, Work]]:
    def mesh(name: str, size: int) -> MeshCase:
        return catalogue.mesh(name, quick, size)

    def count(full: int) -> int:
        return 500 if quick else full

    sheet = mesh("thin disc", 128)
    cases = {
        "uniform": mesh("uniform", 256),
        "multilevel, nested": mesh("nested", 64),
        "multilevel, ragged": mesh("ragged", 16),
        "curved, by FFT": mesh("disc", 64),
        "curved, by FFT and tree": mesh("stretched disc", 48),
        "curved, by tree": mesh("stretched azimuth", 24),
        "curved, refined": mesh("planet", 64),
        "curved, axisymmetric": mesh("axisymmetric", 128),
        "thick disc": replace(sheet, options=sheet.options | {"thickness": np.sqrt}),
        "thick square": replace(mesh("sheet", 64), options={"thickness": AspectRatio(0.05)}),
        "direct sum": catalogue.direct_sum(mesh("uniform", 32), count(1000)),
        "points, Cartesian": catalogue.at_points(mesh("nested", 32), count(100_000)),
        "points, curved": catalogue.at_points(mesh("disc", 32), count(10_000)),
    }
    for label, case in cases.items():
        yield label, partial(_first_solve, case)
    yield "evaluator, Cartesian", partial(_forces, mesh("nested", 32), count(20_000))
    yield "evaluator, curved", partial(_forces, mesh("disc", 32), count(5000))
    yield "point masses", partial(_point_masses, count(200_000), 1e-6)
    yield "point masses, at 1e-9", partial(_point_masses, count(50_000), 1e-9)


def _user_seconds() -> float:
    """The system's time for fresh pages is the same on every path, and would flatter the slow."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_utime


def _measure(work: Work) -> tuple[float, np.ndarray]:
    """The processor time of a call, and a sample of its result."""
    call = work()
    start = _user_seconds()
    result = call().ravel()
    return max(_user_seconds() - start, 1e-3), result[:: 1 + len(result) // 10_000]


def on_path(path: str, work: Work) -> tuple[float, np.ndarray]:
    """A path is chosen at import, so each needs a new interpreter."""
    context = multiprocessing.get_context("spawn")
    with (
        mock.patch.dict(os.environ, {vector_paths.VARIABLE: path}),
        ProcessPoolExecutor(1, context, limit_threads, (1,)) as pool,
    ):
        return pool.submit(_measure, work).result()


def by_path(quick: bool) -> Table:
    times = [f"{name} (s)" for name in _PATHS.values()]
    table = Table(("engine", *times, "baseline over AVX2", "AVX2 over AVX-512", "difference"))
    for label, work in works(quick):
        seconds, results = {}, {}
        for path in vector_paths.AVAILABLE * (1 if quick else _ROUNDS):
            taken, results[path] = on_path(path, work)
            seconds[path] = min(taken, seconds.get(path, taken))
        ratios = [
            f"{seconds[narrow] / seconds[wide]:.1f}" if wide in seconds else ""
            for narrow, wide in (("baseline", "avx2"), ("avx2", "avx512"))
        ]
        difference = np.ptp(list(results.values()), axis=0).max() / abs(results["baseline"]).max()
        cells = [f"{seconds[path]:.2f}" if path in seconds else "" for path in _PATHS]
        table.add(label, *cells, *ratios, f"{difference:.0e}")
    return table


TABLES = {"processors": by_path}
