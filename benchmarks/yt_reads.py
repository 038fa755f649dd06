"""Datasets in memory, and the first read of a field from one."""

from typing import Any

import numpy as np
import yt

import yt_hyperpot as hp

from .harness import THREADS, timed
from .measuring import Reference

DENSITY = ("gas", "density")
POTENTIAL = ("gas", "self_gravity_potential")


def load(density: np.ndarray, **keywords: Any) -> Any:
    yt.set_log_level("error")
    fields = {"density": (density, "g/cm**3")}
    return yt.load_uniform_grid(fields, density.shape, periodicity=(False,) * 3, **keywords)


def timed_read(ds: Any, field: tuple[str, str], **options: Any) -> float:
    """With G = 1, as the references have."""
    hp.add_gravity_fields(ds, G=1.0, workers=THREADS, **options)
    return timed(ds.all_data().__getitem__, field)[0]


def error_of(ds: Any, exact: Reference) -> float:
    whole = np.empty(ds.domain_dimensions)
    for grid in ds.index.grids:
        start = grid.get_global_startindex()
        whole[tuple(map(slice, start, start + grid.ActiveDimensions))] = grid[POTENTIAL].d
    return exact.error(whole)
