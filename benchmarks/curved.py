"""Curved meshes, in units of T: pytreegrav's time on the 128×48×192 spherical disc.

Run it as `(ulimit -v 16000000; python benchmarks/curved.py)`. Name meshes to run only those, or
`points` for the table of points alone.
"""

from harness import THREADS, best_of, header, in_fresh_process, peak_bytes, row, timed

# isort: split
import sys

import numpy as np

import yt_hyperpot as hp

import peers


def growing(start, stop, count, overall):
    """Edges whose last cell is `overall` times as wide as the first."""
    faces = np.append(0, np.cumsum(np.geomspace(1, overall, count)))
    return start + (stop - start) * faces / faces[-1]


def disc(scale=1.0, stretched=False, azimuth_stretch=1):
    radial, polar, around = (round(scale * count) for count in (128, 48, 192))
    return "spherical", {
        "r": growing(0.4, 4, radial, 4) if stretched else np.geomspace(0.4, 4, radial + 1),
        "theta": growing(np.pi / 2 - 0.4, np.pi / 2 + 0.45, polar, 2 if stretched else 1),
        "phi": growing(0, 2 * np.pi, around, azimuth_stretch),
    }


def axisymmetric(count):
    return "cylindrical", {"r": growing(0, 4, count, 8), "z": growing(-1.5, 2, count, 0.3)}


def thin_disc(count):
    edges = {
        "r": np.geomspace(0.4, 4, count + 1),
        "theta": np.linspace(0, 2 * np.pi, 2 * count + 1),
    }
    return "polar", edges


CASES = {
    "disc": disc(),
    "disc, ten times the cells": disc(2.16),
    "disc, stretched r and theta": disc(stretched=True),
    "the same, ten times the cells": disc(2.16, stretched=True),
    "small disc, stretched azimuth too": disc(0.4, True, 3),
    "axisymmetric, stretched": axisymmetric(512),
    "axisymmetric, ten times the cells": axisymmetric(1620),
    "thin disc": thin_disc(1024),
    "thin disc, ten times the cells": thin_disc(3240),
}
POINTS = {"disc": 10**4, "axisymmetric, stretched": 10**6, "thin disc": 10**6}


def case(label):
    geometry, edges = CASES[label]
    density = np.random.default_rng(0).lognormal(0, 1, [len(e) - 1 for e in edges.values()])
    return geometry, edges, density, {name: (e[1:] + e[:-1]) / 2 for name, e in edges.items()}


def error_of(result, label):
    geometry, edges, density, centres = case(label)
    chosen = [0, density.argmax(), *np.random.default_rng(1).integers(density.size, size=2)]
    index = np.unravel_index(chosen, density.shape)
    at = {name: centres[name][own] for name, own in zip(centres, index, strict=True)}
    exact = hp.potential(density, edges, geometry, at, tolerance=1e-9)
    return np.abs(result.reshape(density.shape)[index] - exact).max() / np.abs(result).max()


def measure(label):
    geometry, edges, density, _ = case(label)
    set_up, solver = timed(hp.Solver, edges, geometry, workers=THREADS)
    repeat, result = timed(solver.potential, density)
    first, peak = set_up + repeat, peak_bytes()
    if repeat < 1:
        repeat = best_of(2, solver.potential, density)[0]
    return density.size, first, repeat, peak, error_of(result, label)


def beyond_the_potential(label):
    """The first call's seconds, and those of the acceleration and the cell means over that."""
    geometry, edges, density, _ = case(label)
    set_up, solver = timed(hp.Solver, edges, geometry, workers=THREADS)
    first = set_up + timed(solver.potential, density)[0]
    forces = timed(solver.acceleration, density)[0]
    means = timed(solver._solve, density, "mean_potential")[0]
    return first, (first + forces) / first, means / first


def at_points(label, count):
    """Seconds for the potential and for the acceleration, at points that are spread like cells."""
    geometry, edges, density, _ = case(label)
    random = np.random.default_rng(2)
    at = {
        name: np.interp(random.uniform(0, len(faces) - 1, count), np.arange(len(faces)), faces)
        for name, faces in edges.items()
    }
    solver = hp.Solver(edges, geometry, workers=THREADS)
    return [timed(method, density, at)[0] for method in (solver.potential, solver.acceleration)]


def tree_code():
    _, edges, density, centres = case("disc")
    r, theta, phi = np.meshgrid(*centres.values(), indexing="ij")
    xyz = r * [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    sides = np.diff(edges["r"] ** 3) / 3, -np.diff(np.cos(edges["theta"])), np.diff(edges["phi"])
    masses = density * np.einsum("i,j,k->ijk", *sides)
    seconds, result = peers.pytreegrav(np.ascontiguousarray(xyz.reshape(3, -1).T), masses.ravel())
    return seconds, error_of(result, "disc")


def points_table(labels):
    header("mesh", "points", "potential (s)", "acceleration (s)")
    for label in filter(POINTS.get, labels):
        seconds = in_fresh_process(at_points, label, POINTS[label])
        row(label, f"{POINTS[label]:,}", *(f"{value:.1f}" for value in seconds))


def main():
    if sys.argv[1:] == ["points"]:
        points_table(POINTS)
        return
    unit, error = in_fresh_process(tree_code)
    print(f"T = {unit:.1f} s, with an error of {error:.0e}")
    header("mesh", "cells", "first call (T)", "repeat (T)", "peak memory (GB)", "error")
    for label in sys.argv[1:] or CASES:
        count, first, repeat, peak, error = in_fresh_process(measure, label)
        figures = (f"{value:.2f}" for value in (first / unit, repeat / unit, peak / 1e9))
        row(label, f"{count:,}", *figures, f"{error:.0e}")
    labels = sys.argv[1:] or [label for label in CASES if "ten times" not in label]
    header("mesh", "potential (s)", "with acceleration (ratio)", "cell means alone (ratio)")
    for label in labels:
        row(label, *(f"{value:.2f}" for value in in_fresh_process(beyond_the_potential, label)))
    points_table(labels)


if __name__ == "__main__":
    main()
