"""A hundred outputs on one mesh, and a hit in the cache beside reading the density."""

from harness import THREADS, header, in_fresh_process, peak_bytes, row, timed

# isort: split
import gc
import tempfile

import numpy as np
import yt

import yt_hyperpot as hp

POTENTIAL = ("gas", "self_gravity_potential")
yt.set_log_level("error")


def output(seed, shape, **keywords):
    density = np.random.default_rng(seed).lognormal(0, 1, shape)
    fields = {"density": (density, "g/cm**3")}
    return yt.load_uniform_grid(fields, shape, periodicity=(False,) * 3, **keywords)


def read(ds, field=POTENTIAL, **options):
    hp.add_gravity_fields(ds, workers=THREADS, **options)
    return timed(lambda: ds.r[field])[0]


def series():
    box = np.array([[0.5, 2], [-0.3, 0.4], [0, 2 * np.pi]])
    seconds, peaks = [], []
    for seed in range(100):
        seconds.append(read(output(seed, (96, 32, 128), bbox=box, geometry="cylindrical")))
        gc.collect()  # yt's datasets hold cycles
        peaks.append(peak_bytes() / 1e9)
    return seconds[0], np.median(seconds[2:]), peaks[9], peaks[99]


def cache():
    def best(*arguments, **options):
        runs = (read(output(0, (256,) * 3, nprocs=64), *arguments, **options) for _ in range(2))
        return min(runs)

    with tempfile.TemporaryDirectory() as folder:
        miss = read(output(0, (256,) * 3, nprocs=64), cache=folder)
        return best(("gas", "density")), miss, best(cache=folder)


if __name__ == "__main__":
    header("first output (s)", "later ones (s)", "peak after 10 (GB)", "after 100 (GB)")
    row(*(f"{value:.2f}" for value in in_fresh_process(series)))
    header("density alone (s)", "ψ, solved and written (s)", "ψ from the cache (s)")
    row(*(f"{value:.2f}" for value in in_fresh_process(cache)))
