"""Estimates of memory beside real peaks, and two slender meshes that once needed gigabytes."""

import ctypes
import multiprocessing
import sys
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.problem import Problem
from yt_hyperpot.core.quantities import (
    ACCELERATION,
    MEAN_POTENTIAL,
    POTENTIAL,
    TIDAL_TENSOR,
    Quantity,
)
from yt_hyperpot.engines.plans import Plan, solve_at
from yt_hyperpot.engines.prepared import prepare_field
from yt_hyperpot.engines.protocol import ready_for
from yt_hyperpot.engines.torques import Term, cartesian_terms, read_terms
from yt_hyperpot.runtime import costs, memory
from yt_hyperpot.runtime.threads import Pool

from .cases import Grid
from .harness import THREADS, in_fresh_process
from .measuring import solved
from .memory_meshes import MESHES
from .pages import Table, ratio

FIELDS = {"ψ": POTENTIAL, "g": ACCELERATION, "tidal tensor": TIDAL_TENSOR}
QUICK_SCALE = 0.1
# Each mesh at points, with their number.
AT_POINTS = {
    "uniform": 100_000,
    "nested, periodic": 50_000,
    "ragged": 30_000,
    "shells": 400_000,
    "logarithmic sheet": 50_000,
    "stretched azimuth": 20_000,
    "thick, flared": 2000,
}
IS_LINUX = sys.platform == "linux"

Work = Callable[[], object]


def _status(name: str) -> float:
    return 1024 * memory.number_after(memory.kernel_text("/proc/self/status"), f"{name}:")


def _held() -> tuple[float, float]:
    """The bytes that this process holds, and its peak, less the pages of its libraries.

    Elsewhere than on Linux, these leave out what the compiled loops allocate for themselves.
    """
    if not IS_LINUX:
        return tracemalloc.get_traced_memory()
    return _status("VmRSS") - _status("RssFile"), _status("VmHWM") - _status("RssFile")


def _compared(work: Work, is_staged: bool) -> str:
    """Run some work in a process that ends with it, and return its estimate over its peak.

    The estimate is the one made before it starts. If it `is_staged`, it is the highest of the
    checks on the way, each with what was held by then.
    """
    if IS_LINUX:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    else:
        tracemalloc.start()
    before, firsts, checks = _held()[0], [], [0.0]
    admitted, require_memory = costs.admitted, memory.require_memory

    def note_cost(cost: costs.Cost, *rest: Any) -> Any:
        firsts.append(_held()[0] - before + cost.peak + cost.spare)
        return admitted(cost, *rest)

    def note_check(needed: float, *rest: Any) -> None:
        checks.append(_held()[0] - before + needed)
        require_memory(needed, *rest)

    for name, module in list(sys.modules.items()):
        for spied, spy in (("admitted", note_cost), ("require_memory", note_check)):
            if name.startswith("yt_hyperpot.") and spied in vars(module):
                setattr(module, spied, spy)
    planned = work()
    estimate = planned if isinstance(planned, float) else max(checks) if is_staged else firsts[0]
    peak = max(_held()[1] - before, 1)
    return f"{estimate / 1e6:,.0f} / {peak / 1e6:,.0f} = {ratio(estimate / peak)}"


_WAITING: list[Work] = []


def _run_waiting(is_staged: bool) -> str:
    return _compared(_WAITING[-1], is_staged)


def _forked(work: Work, is_staged: bool = False) -> str:
    """Compare in a copy of this process, which has the input and has imported everything."""
    _WAITING.append(work)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(_run_waiting, is_staged).result()


def _load(name: str, quick: bool) -> tuple[Problem, Execution, np.ndarray]:
    problem = MESHES[name](QUICK_SCALE if quick else 1)
    density = np.random.default_rng(0).lognormal(0, 1, problem.mesh.shape)
    return problem, Execution(Pool(THREADS)), density


def _cell_row(name: str, quick: bool) -> list[str]:
    problem, execution, density = _load(name, quick)
    mesh, engine = problem.mesh, Plan(problem, Execution()).engine_class

    def solve(quantity: Quantity) -> float:
        plan = Plan(problem, execution, quantity)
        plan.set_up()(density, quantity)
        return float(plan.cost(quantity).peak + plan.cost(quantity).spare)

    def torque() -> None:
        terms = [Term(None, 1.0)]
        if not mesh.geometry.is_curved:
            terms = cartesian_terms(mesh, np.ones((1, 3)), np.array([0.0, 0, 1]))
        for _ in read_terms(problem, execution, density, terms):
            pass

    row = [engine.__name__.removesuffix("Engine"), f"{mesh.size:,}"]
    for quantity in (*FIELDS.values(), MEAN_POTENTIAL):
        row.append(_forked(partial(solve, quantity)) if quantity in engine.quantities else "")
    turns = not mesh.geometry.is_curved or mesh.geometry.azimuth in mesh.names
    return [*row, _forked(torque) if turns and engine.method == "exact" else ""]


def _point_row(name: str, quick: bool) -> list[str]:
    problem, execution, density = _load(name, quick)
    mesh, count = problem.mesh, AT_POINTS[name] // (100 if quick else 1)
    random = np.random.default_rng(2)
    hosts = random.integers(mesh.size, size=count)
    points = mesh.tabulate(lambda axis: axis.lower)[hosts]
    points += mesh.tabulate(lambda axis: axis.widths)[hosts] * random.random((count, 3))
    works: list[Work] = [
        partial(solve_at, problem, execution, density, points, quantity)
        for quantity in FIELDS.values()
    ]
    works.append(lambda: ready_for(prepare_field(problem, execution, density), np.inf))
    is_staged = not mesh.geometry.is_curved
    return [f"{count:,}", *(_forked(work, is_staged) for work in works)]


def _mass_row(period: float | None, quick: bool) -> list[str]:
    count, random = 3000 if quick else 200_000, np.random.default_rng(0)
    positions = random.normal(size=(count, 3)) * random.lognormal(size=(count, 1))
    masses = hp.PointMasses(positions, 1, periods=(period,) * 3, workers=THREADS)
    works = masses.potential, masses.acceleration, masses.tidal_tensor, masses.evaluator
    return [f"{count:,}", *map(_forked, works)]


def at_cells(quick: bool) -> Table:
    table = Table(("mesh", "engine", "cells", *FIELDS, "cell means of ψ", "torque"))
    for name in MESHES:
        table.add(name, *in_fresh_process(_cell_row, name, quick, threads=1))
    return table


def at_points(quick: bool) -> Table:
    table = Table(("mass", "points", *FIELDS, "evaluator"))
    for name in AT_POINTS:
        table.add(name, *in_fresh_process(_point_row, name, quick, threads=1))
    for name, period in (("point masses", None), ("point masses, periodic", 4.0)):
        table.add(name, *in_fresh_process(_mass_row, period, quick, threads=1))
    return table


def slender(quick: bool) -> Table:
    long = {"x": np.geomspace(1, 1e3, 129 if quick else 4097), "y": np.linspace(0, 1e3, 17)}
    thin = {
        "y": np.linspace(0, 0.0023, 13),
        "x": np.linspace(0, 342, 8),
        "z": np.array([0, 1, 2.5, 4.1]),
    }
    cases = {
        "a sheet with one long logarithmic axis": Grid(
            "cartesian", long, {"missing_axis": "sheet"}
        ),
        "a periodic box of 0.0023 × 342 × 4.1": Grid("cartesian", thin, {"boundary": "periodic"}),
    }
    table = Table(("mesh", "cells", "first call (s)", "its memory (MB)", "error"))
    for name, case in cases.items():
        own = solved(case)
        figures = f"{own.first:.2f}", f"{own.own_bytes / 1e6:.0f}", f"{own.error:.0e}"
        table.add(name, f"{case.size:,}", *figures)
    return table


TABLES = {"memory_at_cells": at_cells, "memory_at_points": at_points, "slender": slender}
