"""This package's validator for yt's clump finder, beside yt's own gravitationally_bound."""

import harness

# isort: split
import numpy as np
import yt
from yt.data_objects.level_sets.api import Clump, find_clumps

import yt_hyperpot as hp

DENSITY = ("gas", "density")
VALIDATORS = ("gravitationally_bound", "self_gravity_bound")


def cloud(cores, period, radius):
    """A lattice of round cores, whose heat is from 1/5 to 5 times their binding energy."""
    random, index = np.random.default_rng(0), np.indices(np.multiply(cores, period))
    distance = np.linalg.norm(index % period - (period - 1) / 2, axis=0)
    density = np.where(distance < radius, random.uniform(1, 2, distance.shape), 1e-3) * 1e-20
    cell = 3e16
    binding = 0.6 * 6.674e-8 * 1.5e-20 * 4 * np.pi / 3 * (radius * cell) ** 2
    ratios = random.permutation(np.geomspace(0.2, 5, np.prod(cores))).reshape(cores)
    fields = {
        "density": (density, "g/cm**3"),
        "specific_thermal_energy": (binding * ratios[tuple(index // period)], "erg/g"),
    }
    for axis in "xyz":
        fields[f"velocity_{axis}"] = random.normal(0, 0.1 * binding**0.5, density.shape), "cm/s"
    box = np.outer(density.shape, [0.0, 1.0])
    ds = yt.load_uniform_grid(fields, density.shape, cell, box, periodicity=(False,) * 3)
    hp.add_gravity_fields(ds)
    return ds


def search(ds, validator, **options):
    """The seconds of a whole search and of its validator, and the clumps that were kept."""
    master, spent = Clump(ds.all_data(), DENSITY), []
    master.add_validator(validator, **options)
    validate = master.validators.pop()

    def timed_validator(clump):
        seconds, is_valid = harness.timed(validate, clump)
        spent.append(seconds)
        return is_valid

    master.validators.append(timed_validator)
    total, _ = harness.timed(find_clumps, master, 5e-21, 3e-20, 10)
    return total, sum(spent), len(master.children)


def compare(title, ds):
    for truncate in (True, False):
        theirs, ours = (search(ds, validator, truncate=truncate) for validator in VALIDATORS)
        harness.row(
            title,
            truncate,
            *(f"{run[1]:.2f} s" for run in (theirs, ours)),
            f"{theirs[1] / ours[1]:.1f}",
            *(f"{run[0]:.1f} s" for run in (theirs, ours)),
            f"{theirs[2]}, {ours[2]}",
        )


if __name__ == "__main__":
    yt.set_log_level("error")
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True
    harness.header(
        "clumps",
        "truncate",
        "yt's validator",
        "ours",
        "ratio",
        "search with yt's",
        "with ours",
        "kept by each",
    )
    compare("1000 of 27 cells", cloud((10, 10, 10), 5, 2))
    compare("4 of 1.0e5 cells", cloud((2, 2, 1), 60, 29))
