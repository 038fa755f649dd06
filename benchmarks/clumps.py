"""This package's validator for yt's clump finder, beside yt's own gravitationally_bound."""

from typing import Any

import numpy as np
import yt
from yt.data_objects.level_sets.api import Clump, find_clumps

import yt_hyperpot as hp

from .harness import THREADS, in_fresh_process, timed
from .pages import Table, ratio
from .yt_reads import DENSITY

VALIDATORS = ("gravitationally_bound", "self_gravity_bound")


def cloud(cores: tuple[int, ...], period: int, radius: float) -> Any:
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
    hp.add_gravity_fields(ds, workers=THREADS)
    return ds


def search(ds: Any, validator: str, **options: Any) -> tuple[float, float, int]:
    """The seconds of a whole search and of its validator, and the clumps that were kept."""
    master, spent = Clump(ds.all_data(), DENSITY), []
    master.add_validator(validator, **options)
    validate = master.validators.pop()

    def timed_validator(clump: Clump) -> bool:
        seconds, is_valid = timed(validate, clump)
        spent.append(seconds)
        return is_valid

    master.validators.append(timed_validator)
    total, _ = timed(find_clumps, master, 5e-21, 3e-20, 10)
    return total, sum(spent), len(master.children)


def rows(cores: tuple[int, ...], period: int, radius: float, *truncates: bool) -> list[tuple]:
    yt.set_log_level("error")
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True
    ds, found = cloud(cores, period, radius), []
    count = np.prod(cores)
    cells = np.count_nonzero(ds.r[DENSITY].d > 5e-21) // count
    for truncate in truncates:
        theirs, ours = (search(ds, validator, truncate=truncate) for validator in VALIDATORS)
        found.append(
            (
                *(f"{count} of {cells:,} cells", f"`{truncate}`"),
                *(f"{theirs[1]:.2f}", f"{ours[1]:.2f}", ratio(theirs[1] / ours[1])),
                *(f"{theirs[0]:.1f}, {ours[0]:.1f}", f"{theirs[2]}, {ours[2]}"),
            )
        )
    return found


def validators(quick: bool) -> Table:
    table = Table(
        (
            *("clumps", "`truncate`", "yt's validator (s)", "yt_hyperpot (s)", "speed-up"),
            *("whole search, with each (s)", "kept by each"),
        )
    )
    # On the large clumps, yt's validator takes as long without `truncate` as with it.
    full = ((8, 8, 4), 5, 2, True, False), ((2, 2, 1), 52, 25, True)
    for arguments in [((2, 2, 2), 5, 2, True, False)] if quick else full:
        for row in in_fresh_process(rows, *arguments):
            table.add(*row)
    return table


TABLES = {"clumps": validators}
