"""What accelerations, cell means, order 4 and many points cost, beside the potential."""

from dataclasses import dataclass

import numpy as np

from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import MEAN_POTENTIAL
from yt_hyperpot.engines.plans import Plan
from yt_hyperpot.runtime.threads import Pool

from . import catalogue
from .cases import MeshCase, Points
from .harness import THREADS, best_within, in_fresh_process, timed
from .measuring import Reference, reference
from .pages import Table


@dataclass(frozen=True)
class Cost:
    seconds: float
    error: float | None = None

    def over(self, unit: float) -> str:
        return f"{self.seconds / unit:.1f}" + ("" if self.error is None else f" ({self.error:.0e})")


def _stacked(components: Points) -> np.ndarray:
    return np.array([values.ravel() for values in components.values()])


def _potential_and_acceleration(case: MeshCase, density: np.ndarray) -> tuple[float, float, Points]:
    """The seconds of a first call for ψ and of g after it, and g."""
    set_up, solver = timed(case.solver, workers=THREADS)
    first = set_up + timed(solver.potential, density)[0]
    return first, *timed(solver.acceleration, density)


def _measure(case: MeshCase, count: int, cells: Reference, is_curved: bool) -> dict[str, Cost]:
    case.load()
    density, points = case.density(), case.random_points(count)
    solver, exact = case.point_solver(workers=THREADS), case.point_solver(tolerance=1e-10)
    # One tight sum serves both the cells and the points.
    few = np.arange(min(count, len(cells.indices)))
    centres = case.positions(cells.indices)
    both = {name: np.append(centres[name], points[name][few]) for name in centres}
    g_cells, g_points = np.split(
        _stacked(exact.acceleration(density, both)), [len(cells.indices)], 1
    )

    alone, extra, g = _potential_and_acceleration(case, density)
    if alone + extra < 3:
        again = _potential_and_acceleration(case, density)[:2]
        alone, extra = min(alone, again[0]), min(extra, again[1])
    costs = {
        "ψ": Cost(alone),
        "ψ and g": Cost(alone + extra, Reference(cells.indices, g_cells).error(_stacked(g))),
    }
    if is_curved:
        # Only datasets offer the means, and no sum at points can check them.
        engine = Plan(case.solver().problem, Execution(Pool(THREADS))).set_up()
        costs["means"] = Cost(timed(engine, density, MEAN_POTENTIAL)[0])
    else:
        seconds, psi = best_within(1, lambda: case.set_up(workers=THREADS, order=4)(density))
        smooth = case.point_solver(tolerance=1e-10, order=4).potential(density, centres)
        costs["order 4"] = Cost(seconds, Reference(cells.indices, smooth).error(psi))
    if count:
        psi_points = exact.potential(density, {name: points[name][few] for name in points})
        seconds, psi = timed(solver.potential, density, points)
        costs["ψ at points"] = Cost(seconds, Reference(few, psi_points).error(psi))
        seconds, g = timed(solver.acceleration, density, points)
        costs["g at points"] = Cost(seconds, Reference(few, g_points).error(_stacked(g)))
    return costs


def cartesian(quick: bool) -> Table:
    table = Table(("mesh", "cells", "ψ (s)", "ψ and g", "ψ at points", "g at points", "ψ, order 4"))
    for name in ("uniform", "nested", "ragged"):
        case = catalogue.mesh(name, quick)
        costs = in_fresh_process(_measure, case, 1000 if quick else 10**6, reference(case), False)
        unit, keys = costs["ψ"].seconds, ("ψ and g", "ψ at points", "g at points", "order 4")
        table.add(name, f"{case.size:,}", f"{unit:.2f}", *(costs[key].over(unit) for key in keys))
    return table


def curved(quick: bool) -> Table:
    table = Table(
        (
            *("mesh", "cells", "ψ (s)", "ψ and g", "cell means, for energies"),
            *("points", "ψ there (s)", "g there (s)"),
        )
    )
    # The trees get smaller meshes than usual: their means would take minutes.
    for name, size, count in (
        ("disc", None, 10**4),
        ("stretched disc", 64, 0),
        ("stretched azimuth", 24, 0),
        ("axisymmetric", 256, 10**5),
        ("thin disc", None, 10**5),
    ):
        case, count = catalogue.mesh(name, quick, size), min(count, 100) if quick else count
        costs = in_fresh_process(_measure, case, count, reference(case), True)
        unit, at_points = costs["ψ"].seconds, ("", "", "")
        if count:
            at_points = f"{count:,}", costs["ψ at points"].over(1), costs["g at points"].over(1)
        ratios = costs["ψ and g"].over(unit), costs["means"].over(unit)
        table.add(name, f"{case.size:,}", f"{unit:.2f}", *ratios, *at_points)
    return table


TABLES = {"forces": cartesian, "curved-forces": curved}
