"""What accelerations, cell means, order 4 and a million points cost on Cartesian meshes.

Run it as `(ulimit -v 16000000; python benchmarks/forces.py)`.
"""

from harness import THREADS, best_of, header, in_fresh_process, row

# isort: split
import numpy as np

import yt_hyperpot as hp

from adaptive_meshes import nested, ragged

POINTS = 10**6


def uniform(size):
    """(solver from options, density, points, some cells and their centres)"""
    random = np.random.default_rng(0)
    edges = dict.fromkeys("xyz", np.linspace(0, 1, size + 1))
    chosen = random.integers(size**3, size=40)
    centres = (np.array(np.unravel_index(chosen, (size,) * 3)) + 0.5) / size
    density, points = random.lognormal(0, 1, (size,) * 3), random.random((3, POINTS))
    return lambda **options: hp.Solver(edges, **options), density, points, chosen, centres


def refined(make):
    """Points lie in cells drawn at random, as particles would in a mesh refined on mass."""
    random, (centres, widths) = np.random.default_rng(0), make()
    cells = dict(zip("xyz", centres.T, strict=True)), dict.fromkeys("xyz", widths)
    hosts, chosen = random.integers(len(widths), size=POINTS), random.integers(len(widths), size=40)
    points = centres[hosts].T + widths[hosts] * random.uniform(-0.5, 0.5, (3, POINTS))
    density = random.lognormal(0, 1, len(widths)) / widths**2
    return lambda **o: hp.Solver.from_cells(*cells, **o), density, points, chosen, centres[chosen].T


def named(points):
    return dict(zip("xyz", points, strict=True))


def stacked(components):
    return np.array([values.ravel() for values in components.values()])


def measure(build, argument):
    make, density, points, chosen, centres = build(argument)

    def both():
        solver = make(workers=THREADS)
        solver.potential(density)
        return solver.acceleration(density)

    alone, _ = best_of(3, lambda: make(workers=THREADS).potential(density))
    together, g = best_of(3, both)
    fourth, _ = best_of(2, lambda: make(workers=THREADS, order=4).potential(density))
    solver, exact = make(workers=THREADS), make(tolerance=1e-10)
    psi_seconds, psi = best_of(2, solver.potential, density, named(points))
    g_seconds, pull = best_of(1, solver.acceleration, density, named(points))

    g, pull, few = stacked(g), stacked(pull), named(points[:, :40])
    errors = (
        abs(g[:, chosen] - stacked(exact.acceleration(density, named(centres)))).max()
        / abs(g).max(),
        abs(psi[:40] - exact.potential(density, few)).max() / abs(psi).max(),
        abs(pull[:, :40] - stacked(exact.acceleration(density, few))).max() / abs(pull).max(),
    )
    costs = (together, psi_seconds, g_seconds)
    cells = (f"{cost / alone:.1f} ({error:.0e})" for cost, error in zip(costs, errors, strict=True))
    return f"{density.size:,}", f"{alone:.2f}", *cells, f"{fourth / alone:.1f}"


def main():
    header("mesh", "cells", "ψ (s)", "ψ and g", "ψ at points", "g at points", "ψ, order 4")
    for label, build, argument in (
        ("uniform", uniform, 128),
        ("uniform", uniform, 256),
        ("nested", refined, nested),
        ("ragged", refined, ragged),
    ):
        row(label, *in_fresh_process(measure, build, argument))


if __name__ == "__main__":
    main()
