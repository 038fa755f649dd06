"""Refined Cartesian meshes beside pytreegrav and FMM3D, by tolerance, and by size.

Run it as `(ulimit -v 16000000; python benchmarks/adaptive.py)`.
"""

from harness import CUBE_CENTRE, THREADS, best_of, header, in_fresh_process, peak_bytes, row, timed

# isort: split
import tracemalloc

import numpy as np

import yt_hyperpot as hp

import peers
from adaptive_meshes import nested, ragged


class Case:
    def __init__(self, centres, widths):
        self.centres, self.widths = centres, widths
        self.density = np.random.default_rng(0).lognormal(0, 1, len(widths)) / widths**2
        others = np.random.default_rng(1).integers(len(widths), size=60)
        self.chosen = np.append(others, self.density.argmax())

    def solver(self, tolerance=1e-6, workers=THREADS):
        centres = dict(zip("xyz", self.centres.T, strict=True))
        widths = dict.fromkeys("xyz", self.widths)
        return hp.Solver.from_cells(centres, widths, tolerance=tolerance, workers=workers)

    def solve(self, *options):
        return self.solver(*options).potential(self.density)

    def exact(self):
        at = dict(zip("xyz", self.centres[self.chosen].T, strict=True))
        return self.solver(1e-10).potential(self.density, at)


def beside_peers(make):
    case = Case(*make())
    exact, masses = case.exact(), case.density * case.widths**3
    header(f"{make.__name__}, {len(masses):,} leaves", "time (s)", "pytreegrav's over it", "error")
    peer, tree = peers.pytreegrav(case.centres, masses)

    def report(label, seconds, result):
        error = np.abs(result[case.chosen] - exact).max() / np.abs(result).max()
        row(label, f"{seconds:.2f}", f"{peer / seconds:.2g}", f"{error:.0e}")

    report("pytreegrav, defaults", peer, tree)
    if make is nested:
        seconds, result = in_fresh_process(peers.fmm3d, case.centres, masses)
        report("FMM3D, eps 1e-6", seconds, result)
        own = CUBE_CENTRE * case.density * case.widths**2
        report("FMM3D, plus each cell's own term", seconds, result - own)
    for tolerance in (1e-2, 1e-6, 1e-10):
        report(
            f"yt_hyperpot, tolerance {tolerance:.0e}",
            *best_of(3 if make is nested else 2, case.solve, tolerance),
        )
    report("yt_hyperpot, 1e-06, one thread", *best_of(2, case.solve, 1e-6, 1))
    report(
        "yt_hyperpot, 1e-06, a further density", *best_of(2, case.solver().potential, case.density)
    )


def scaling(make, size):
    case = Case(*make(size))
    seconds = timed(case.solve)[0]
    # Making the mesh would hide the solver's peak in the process's, so trace a second solve.
    tracemalloc.start()
    case.solve()
    return len(case.widths), seconds, tracemalloc.get_traced_memory()[1], peak_bytes()


def main():
    for make in (nested, ragged):
        beside_peers(make)
    header("mesh", "leaves", "µs a leaf", "solver's bytes a leaf", "process's bytes a leaf")
    for make, sizes in ((nested, (28, 64, 132)), (ragged, (13, 32, 60))):
        for size in sizes:
            count, seconds, own, whole = in_fresh_process(scaling, make, size)
            row(
                make.__name__,
                f"{count:,}",
                f"{1e6 * seconds / count:.2f}",
                own // count,
                whole // count,
            )


if __name__ == "__main__":
    main()
