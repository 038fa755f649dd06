"""The direct sum over boxes beside harmonica's, in pairs of a cell and a point per second."""

from harness import THREADS, best_of, header, row

# isort: split
import choclo.constants
import harmonica
import numpy as np

from yt_hyperpot.engines.direct import potential_at
from yt_hyperpot.inputs import read_edges
from yt_hyperpot.mesh.geometry import CARTESIAN
from yt_hyperpot.options import Options


def main():
    header("cells", "points", "harmonica (M pairs/s)", "yt_hyperpot", "ratio", "difference")
    for size, count in ((16, 4096), (32, 2000), (64, 300)):
        random = np.random.default_rng(0)
        density, points = random.lognormal(0, 1, (size,) * 3), random.random((3, count))
        low = np.indices(density.shape).reshape(3, -1).T / size
        prisms = np.stack([low, low + 1 / size], axis=2).reshape(-1, 6)
        peer, theirs = best_of(
            2, harmonica.prism_gravity, points, prisms, density.ravel(), "potential"
        )
        edges = dict.fromkeys("xyz", np.linspace(0, 1, size + 1))
        problem = Options(workers=THREADS).problem(read_edges(edges, CARTESIAN)[0])
        own, ours = best_of(3, potential_at, problem, density, points.T.copy())
        difference = (
            np.abs(ours + theirs / choclo.constants.GRAVITATIONAL_CONST).max() / -ours.min()
        )
        rates = (f"{density.size * count / seconds / 1e6:.1f}" for seconds in (peer, own))
        row(f"{size}³", count, *rates, f"{peer / own:.0f}", f"{difference:.0e}")


if __name__ == "__main__":
    main()
