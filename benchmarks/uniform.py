"""An isolated uniform mesh, beside a hand-written zero-padded FFT, as arrays and through yt.

Run it as `(ulimit -v 16000000; python benchmarks/uniform.py)`.
"""

from harness import CUBE_CENTRE, THREADS, best_of, header, in_fresh_process, peak_bytes, row, timed

# isort: split
import numpy as np
import scipy.fft

import yt_hyperpot as hp

SIZE = 256


def density_and_edges(size):
    density = np.random.default_rng(0).lognormal(0, 1, (size,) * 3)
    return density, {name: np.linspace(0, 1, size + 1) for name in "xyz"}


class PaddedFFT:
    """What users write by hand: point masses, with the cell's own term at lag zero."""

    def __init__(self, edges, workers):
        self.size, self.workers = len(edges["x"]) - 1, workers
        lag = np.arange(2 * self.size)
        squares = np.minimum(lag, 2 * self.size - lag) ** 2.0
        kernel = squares[:, None, None] + squares[:, None] + squares
        kernel[0, 0, 0] = CUBE_CENTRE**-2
        np.sqrt(kernel, out=kernel)
        np.divide(-1 / self.size**2, kernel, out=kernel)
        self.spectrum = scipy.fft.rfftn(kernel, workers=workers)

    def potential(self, density):
        padded = (2 * self.size,) * 3
        product = scipy.fft.rfftn(density, padded, workers=self.workers)
        product *= self.spectrum
        result = scipy.fft.irfftn(product, padded, workers=self.workers, overwrite_x=True)
        return result[: self.size, : self.size, : self.size].copy()


def measure(kind, size, workers=THREADS):
    density, edges = density_and_edges(size)
    set_up, solver = timed(kind, edges, workers=workers)
    first = set_up + timed(solver.potential, density)[0]
    peak = peak_bytes()
    repeat, result = best_of(3 if size <= SIZE else 1, solver.potential, density)
    chosen = np.append(np.random.default_rng(1).integers(density.size, size=7), density.argmax())
    index = np.unravel_index(chosen, density.shape)
    at = {name: (along + 0.5) / size for name, along in zip("xyz", index, strict=True)}
    exact = hp.potential(density, edges, at=at, tolerance=1e-10)
    return first, repeat, peak, np.abs(result[index] - exact).max() / np.abs(result).max()


def through_yt(grids):
    import yt

    yt.set_log_level("error")
    density, edges = density_and_edges(SIZE)
    solve = best_of(3, hp.potential, density, edges, workers=THREADS)[0]
    reads = []
    for _ in range(3):
        for field in ("density", "self_gravity_potential"):
            ds = yt.load_uniform_grid(
                {"density": (density, "g/cm**3")}, density.shape, nprocs=grids
            )
            hp.add_gravity_fields(ds, boundary="isolated", workers=THREADS)
            reads.append(timed(ds.all_data().__getitem__, ("gas", field))[0])
    return solve, min(reads[::2]), min(reads[1::2])


def main():
    header("method", "first call (s)", "repeat (s)", "peak memory (GB)", "error")
    results = {}
    for label, *case in [
        ("padded `rfftn`, 256³", PaddedFFT, SIZE),
        ("yt_hyperpot, 256³", hp.Solver, SIZE),
        ("yt_hyperpot, 256³, one thread", hp.Solver, SIZE, 1),
        ("yt_hyperpot, 512³", hp.Solver, 2 * SIZE),
    ]:
        first, repeat, peak, error = results[label] = in_fresh_process(measure, *case)
        row(label, f"{first:.2f}", f"{repeat:.2f}", f"{peak / 1e9:.2f}", f"{error:.0e}")
    peer, ours, *_ = results.values()
    row("ratio at 256³", *(f"{peer[n] / ours[n]:.1f}" for n in range(3)), "")

    header("grids", "solve (s)", "density read (s)", "first potential read (s)", "allowed (s)")
    for grids in (1, 64, 512, 4096):
        solve, density, field = in_fresh_process(through_yt, grids)
        row(grids, *(f"{seconds:.2f}" for seconds in (solve, density, field, 2 * solve + density)))


if __name__ == "__main__":
    main()
