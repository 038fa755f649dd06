"""Measure the constants in the Cartesian engines' estimates of their own errors.

    python scripts/error_factors.py multilevel --cases 110
    python scripts/error_factors.py tides --cases 22
    python scripts/error_factors.py uniform points --cases 90

Each case is a random mesh, boundary and tolerance, with members of the families of densities in
tests/support/families.py. The reference is the same engine at much higher orders, which the tests
check against closed forms. Each line of the output is the worst ratio of an error to its estimate
or its bound, and the case that gave it.

The factors in `multilevel/errors.py` are at least 1.5 times the "interpolation" and "gaussians"
ratios. "tides" checks the estimate in `multilevel/tides.py`, which should be 1.5 times any
error. Every other "over the tolerance" ratio must be below 1: those check the fixed orders of
the uniform engine and of densities that cannot cancel, and the constants in
`engines/error_budget.py`.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

from yt_hyperpot.core.options import Options
from yt_hyperpot.core.problem import Problem
from yt_hyperpot.core.quantities import (
    ACCELERATION,
    MEAN_POTENTIAL,
    POTENTIAL,
    TIDAL_TENSOR,
    Quantity,
)
from yt_hyperpot.engines import error_budget
from yt_hyperpot.engines.cartesian.multilevel.passes import Passes
from yt_hyperpot.engines.cartesian.multilevel.tides import Tides
from yt_hyperpot.engines.plans import Plan, solve_at
from yt_hyperpot.engines.tightening import cannot_cancel

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
import families

QUANTITIES = [POTENTIAL, ACCELERATION, MEAN_POTENTIAL]
EXECUTION = Options().execution()
DENSITIES_PER_CASE = 8
Ratios = Iterator[tuple[str, float, str]]
"""What was measured, the ratio, and the family of the density."""


def densities(cells: families.Cells, random: np.random.Generator) -> Iterator[tuple]:
    for name in random.choice(list(families.DENSITIES), DENSITIES_PER_CASE, replace=False):
        if np.ptp(density := families.DENSITIES[name](cells, random)):
            yield str(name), density


def over_tolerance(
    got: np.ndarray, wanted: np.ndarray, problem: Problem, quantity: Quantity
) -> float:
    allowed = error_budget.allowed_error(problem, quantity)
    # A field that vanishes by symmetry leaves only rounding.
    return np.abs(got - wanted).max() / max(allowed * np.abs(wanted).max(), 1e-13)


def multilevel(problem: Problem, cells: families.Cells, random: np.random.Generator) -> Ratios:
    """The same tree with far better Gaussians tells the two parts of the error apart."""
    usual, reference = (
        Passes(problem, EXECUTION),
        Passes(problem.changed(tolerance=problem.tolerance / 100), EXECUTION),
    )
    better_gaussians = mock.patch.object(error_budget, "MULTILEVEL_GAUSSIANS", 1e-3)
    with better_gaussians:
        interpolating = Passes(problem, EXECUTION)
    for name, density in densities(cells, random):
        quantity = QUANTITIES[random.choice(3, p=[0.55, 0.4, 0.05])]
        got, parts = usual.solve(density, quantity, estimate=True)
        wanted = reference.solve(density, quantity, estimate=False)[0]
        with better_gaussians:
            between = interpolating.solve(density, quantity, estimate=False)[0]
        # The better solves keep a hundredth of the Gaussians' error, and all keep their rounding.
        rounding = 1e-12 * np.abs(wanted).max()
        rest = np.abs(between - wanted).max() - 0.05 * parts.gaussians - rounding
        label = "g" if quantity == ACCELERATION else "ψ"
        if parts.interpolation:
            yield f"{label}, interpolation", rest / parts.interpolation, name
        yield (
            f"{label}, gaussians",
            (np.abs(got - between).max() - rounding) / parts.gaussians,
            name,
        )
        if cannot_cancel(problem, EXECUTION, density):
            ratio = over_tolerance(got, wanted, problem, quantity)
            yield f"{label} of one sign, over the tolerance", ratio, name


def tides(problem: Problem, cells: families.Cells, random: np.random.Generator) -> Ratios:
    usual, reference = (
        Passes(problem.changed(tolerance=problem.tolerance / factor), EXECUTION)
        for factor in (1, 30)
    )
    kind = "sheet" if problem.thin else "solid"
    for name, density in densities(cells, random):
        tensor = Tides(problem, EXECUTION, density)
        (got, estimate), (wanted, _) = map(tensor.attempt, (usual, reference))
        if estimate:
            yield f"{kind}, over the estimate", np.abs(got - wanted).max() / estimate, name
        ratio = over_tolerance(got, wanted, problem, TIDAL_TENSOR)
        yield f"{kind}, first attempt over the tolerance", ratio, name


def uniform(problem: Problem, cells: families.Cells, random: np.random.Generator) -> Ratios:
    usual, reference = (
        Plan(own, EXECUTION).set_up() for own in (problem, problem.changed(tolerance=1e-12))
    )
    for name, density in densities(cells, random):
        for quantity in QUANTITIES:
            got, wanted = usual(density, quantity), reference(density, quantity)
            ratio = over_tolerance(got, wanted, problem, quantity)
            yield f"{quantity.name}, over the tolerance", ratio, name


def points(problem: Problem, cells: families.Cells, random: np.random.Generator) -> Ratios:
    reference = problem.changed(tolerance=problem.tolerance / 300)
    for name, density in densities(cells, random):
        at = cells.points(random, str(random.choice(families.PLACES)))
        quantity = QUANTITIES[random.choice(2)]
        got, wanted = (
            solve_at(own, EXECUTION, density, at, quantity) for own in (problem, reference)
        )
        yield (
            f"{quantity.name}, over the tolerance",
            over_tolerance(got, wanted, problem, quantity),
            name,
        )


MEASURES = {"multilevel": multilevel, "tides": tides, "uniform": uniform, "points": points}


def report(engine: str, seeds: range) -> None:
    measure = MEASURES[engine]
    worst: dict[str, tuple[float, str]] = {}
    for seed in seeds:
        random = np.random.default_rng(seed)
        shapes = families.SHAPES if engine in ("multilevel", "tides") else families.SMALL_SHAPES
        case = families.random_case(random, shapes[seed % len(shapes)])
        if engine == "uniform":
            sides = tuple(random.choice([1, 1, 3, 30, 300], len(case.shape)).tolist())
            case = case._replace(sides=sides, refinement="none", growth=1)
        tolerance = 10.0 ** -int(random.integers(2, 7 if len(case.shape) == 3 else 8))
        cells = case.cells()
        for what, ratio, name in measure(case.problem(cells, tolerance), cells, random):
            if ratio > worst.get(what, (-np.inf,))[0]:
                worst[what] = ratio, f"{name}, tolerance {tolerance:g}, seed {seed}: {tuple(case)}"
                print(f"  so far, {what}: {ratio:.2g} ({worst[what][1]})", file=sys.stderr)
    for what, (ratio, case_text) in sorted(worst.items()):
        print(f"{engine}, {what}: {ratio:.2g} ({case_text})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("engines", nargs="+", choices=list(MEASURES))
    parser.add_argument("--cases", type=int, default=110, help="how many random cases")
    parser.add_argument("--seed", type=int, default=0, help="that of the first case")
    arguments = parser.parse_args()
    # The references ask for more digits than the longest boxes have.
    warnings.filterwarnings("ignore", "The field is a tiny difference")
    for chosen in arguments.engines:
        report(chosen, range(arguments.seed, arguments.seed + arguments.cases))
