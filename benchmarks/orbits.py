"""One force at a time from Python, as an orbit needs it, and the tidal tensor at all cells."""

import pickle
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import yt_hyperpot as hp

from . import catalogue
from .cases import MeshCase
from .harness import best_within, in_fresh_process, timed
from .pages import Table, ratio

_MESHES = (("uniform", 128), ("nested", None), ("ragged", None), ("disc", None))
_CHECKED = 8


def _seconds_each(force: Callable[[np.ndarray], object], positions: np.ndarray) -> float:
    """The mean time of a call. The positions are scattered, so few of their data are in cache."""
    start = time.perf_counter()
    for count, position in enumerate(positions, 1):
        force(position)
        if count % 16 == 0 and time.perf_counter() - start > 1:
            break
    return (time.perf_counter() - start) / count


def _forces(case: MeshCase) -> tuple[str, ...]:
    case.load()
    density, points = case.density(), case.random_points(20_000)
    solve = best_within(1, lambda: case.set_up(workers=1)(density))[0]
    solver = case.point_solver(workers=1)
    geometry = solver.problem.mesh.geometry
    rows = np.column_stack([points[name] for name in geometry.axes])
    preparation, field = timed(solver.evaluator, density)
    each = _seconds_each(field.acceleration, geometry.to_cartesian(rows))
    alone = best_within(1, solver.acceleration, density, {n: v[:1] for n, v in points.items()})[0]

    few = {name: values[:_CHECKED] for name, values in points.items()}
    exact = case.point_solver(tolerance=1e-9).acceleration(density, few)
    expected = np.column_stack([exact[name] for name in geometry.axes])
    expected = geometry.vectors_to_cartesian(expected, rows[:_CHECKED])
    error = field.acceleration(geometry.to_cartesian(rows[:_CHECKED])) - expected
    return (
        f"{1e6 * each:.0f} ({np.abs(error).max() / np.abs(expected).max():.0e})",
        f"{solve / each:,.0f}",
        f"{alone / each:,.0f}",
        ratio(preparation / solve),
        f"{len(pickle.dumps(field)) / case.size:.0f}",
    )


def forces(quick: bool) -> Table:
    table = Table(
        (
            *("mesh", "cells", "one force (µs)", "forces in the time of a solve"),
            *("speed-up over an unprepared point", "preparation, in solves", "bytes a cell"),
        )
    )
    for name, size in _MESHES:
        case = catalogue.mesh(name, quick, size)
        table.add(name, f"{case.size:,}", *in_fresh_process(_forces, case, threads=1))
    return table


_LUMPS = np.array([[0, 0, 0, 0.12, 1], [0.21, -0.1, 0.05, 0.05, 0.15], [-0.1, 0.25, 0, 0.04, 0.05]])
"""The centre, width and mass of each Gaussian in a galaxy with two satellites."""


def _galaxy(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return sum(
        mass
        * np.exp(-((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) / (2 * width**2))
        / (2 * np.pi * width**2) ** 1.5
        for a, b, c, width, mass in _LUMPS
    )


def _beside_galpy(size: int) -> list[tuple[str, ...]]:
    from galpy.orbit import Orbit
    from galpy.potential import MultipoleExpansionPotential

    edges = dict.fromkeys("xyz", np.linspace(-0.7, 0.7, size + 1))
    centres = (edges["x"][1:] + edges["x"][:-1]) / 2
    density = _galaxy(*np.meshgrid(centres, centres, centres, indexing="ij", sparse=True))
    positions = np.random.default_rng(0).normal(0, 0.15, (5000, 3))
    few = dict(zip("xyz", positions[:200].T, strict=True))
    exact = np.transpose([*hp.Solver(edges, tolerance=1e-9).acceleration(density, few).values()])

    def through_galpy(potential: object, position: np.ndarray) -> list[float]:
        R, phi = np.hypot(*position[:2]), np.arctan2(position[1], position[0])
        outward = potential.Rforce(R, position[2], phi=phi)
        around = potential.phitorque(R, position[2], phi=phi) / R
        x, y = (outward + 1j * around) * np.exp(1j * phi) * np.array([1, -1j])
        return [x.real, y.real, potential.zforce(R, position[2], phi=phi)]

    def row(name: str, seconds: float, force: Callable[[np.ndarray], object]) -> tuple[str, ...]:
        error = np.abs([force(x) for x in positions[:200]] - exact).max() / np.abs(exact).max()
        return name, f"{seconds:.2f}", ratio(1e6 * _seconds_each(force, positions)), f"{error:.0e}"

    seconds, field = timed(hp.Solver(edges, workers=1).evaluator, density)
    rows = [
        row("yt_hyperpot", seconds, field.acceleration),
        row("yt_hyperpot, through galpy", seconds, partial(through_galpy, field.to_galpy())),
    ]
    seconds, multipoles = timed(
        MultipoleExpansionPotential.from_density,
        lambda R, z, phi: _galaxy(R * np.cos(phi), R * np.sin(phi), z),
        L=16,
        rgrid=np.geomspace(1e-3, 2, 201),
    )
    rows.append(row("galpy's multipoles, L = 16", seconds, partial(through_galpy, multipoles)))
    # Its leapfrog takes one force for each step. The difference of two runs drops the set-up.
    short, long = (
        timed(
            Orbit([0.2, 0.1, 1.5, 0.02, 0.1, 0]).integrate,
            np.array([0, steps * 2.0**-12]),
            multipoles,
            method="leapfrog_c",
            dt=2.0**-12,
        )[0]
        for steps in (2**10, 2**10 + 2**16)
    )
    in_c = ratio(1e6 * (long - short) / 2**16)
    return [*rows, ("the same, in galpy's C integrator", rows[-1][1], in_c, rows[-1][3])]


def peers(quick: bool) -> Table:
    table = Table(("method", "preparation (s)", "one force (µs)", "error"))
    for row in in_fresh_process(_beside_galpy, 16 if quick else 128, threads=1):
        table.add(*row)
    return table


def _tides(case: MeshCase) -> tuple[str, ...]:
    case.load()
    density = case.density()
    pull = best_within(1, lambda: case.solver(workers=1).acceleration(density))[0]
    seconds, tensor = best_within(2, lambda: case.solver(workers=1).tidal_tensor(density))
    cells = case.sample(density)[:_CHECKED]
    exact = case.point_solver(tolerance=1e-9).tidal_tensor(density, case.positions(cells))
    worst = max(np.abs(tensor[pair].ravel()[cells] - exact[pair]).max() for pair in exact)
    largest = max(np.abs(values).max() for values in tensor.values())
    return f"{pull:.2f}", f"{seconds:.2f}", ratio(seconds / pull), f"{worst / largest:.0e}"


def tides(quick: bool) -> Table:
    table = Table(("mesh", "cells", "g (s)", "tensor (s)", "tensor over g", "its error"))
    for name, size in _MESHES:
        case = catalogue.mesh(name, quick, size)
        table.add(name, f"{case.size:,}", *in_fresh_process(_tides, case, threads=1))
    return table


TABLES = {"one-force": forces, "one-force-peers": peers, "tides": tides}
