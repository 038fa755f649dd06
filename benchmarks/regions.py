"""Cataloguing a thousand small regions: beside a solve, and at ten times the size."""

import tracemalloc
from typing import Any

import numpy as np
import yt
from scipy.spatial import KDTree

from yt_hyperpot.datasets.leaf_containers import LeafContainers

from .cores import filaments, solved
from .harness import in_fresh_process, timed
from .pages import Table, ratio

UNITS = {"pressure": "erg/cm**3"} | {f"velocity_{axis}": "cm/s" for axis in "xyz"}


def turbulent(size: int) -> tuple[Any, str]:
    """A periodic box of random gas, and its boundary."""
    yt.set_log_level("error")
    random, shape = np.random.default_rng(0), (size,) * 3
    units = UNITS | {"density": "g/cm**3"}
    fields = {name: (random.uniform(1, 2, shape), unit) for name, unit in units.items()}
    return yt.load_uniform_grid(fields, shape), "periodic"


def moving_filaments(size: int) -> tuple[Any, str]:
    """The ragged octree, with a pressure and a velocity that follow its density."""
    ds, boundary = filaments(size)
    for name, unit in UNITS.items():

        def values(field: Any, data: Any) -> Any:
            return data.ds.arr(np.sqrt(data["gas", "density"].d), field.units)

        ds.add_field(("gas", name), values, "cell", units=unit, force_override=True)
    return ds, boundary


def sizes(count: int) -> np.ndarray:
    return np.geomspace(27, 3000, count)


def as_spheres(gravity: Any, count: int) -> list[Any]:
    """yt's spheres, some of which lie across the faces."""
    ds, centres = gravity.ds, np.random.default_rng(1).random((count, 3))
    radii = np.cbrt(sizes(count) * 3 / (4 * np.pi)) / ds.domain_dimensions[0]
    return list(map(ds.sphere, centres, radii))


def as_cores(gravity: Any, count: int) -> LeafContainers:
    """The leaves that are nearest to random ones, in the form that `find_cores` gives."""
    dataset = gravity._results.dataset
    centres = dataset.problem.mesh.tabulate(lambda axis: axis.centres)
    tree = KDTree(centres, 64, False, balanced_tree=False, boxsize=1)
    seeds = np.random.default_rng(1).choice(centres, count)
    parts = [tree.query(seed, round(n))[1] for seed, n in zip(seeds, sizes(count), strict=True)]
    return LeafContainers(dataset, np.concatenate(parts), np.cumsum([0, *map(len, parts)]))


def measured(make: Any, size: int, select: Any, count: int) -> tuple[int, int, float, float, int]:
    """The cells of the mesh and the regions, the seconds of a solve and a catalogue, its bytes."""
    gravity, solve = solved(*make(size))
    gravity.ds.gamma = 5 / 3
    regions = select(gravity, count)
    seconds, table = timed(gravity.catalogue, regions)
    tracemalloc.start()
    gravity.catalogue(regions)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return len(gravity.ds.all_data().ires), int(table["cells"].sum()), solve, seconds, peak


def catalogues(quick: bool) -> Table:
    table = Table(
        (
            *("mesh", "cells", "regions", "their cells", "solve (s)", "catalogue (s)"),
            *("in solves", "memory (MB)"),
        )
    )
    for name, make, size, select, count in (
        ("uniform", turbulent, 60, as_cores, 100),
        ("uniform", turbulent, 128, as_cores, 1000),
        ("uniform", turbulent, 128, as_spheres, 1000),
        ("ragged octree", moving_filaments, 32, as_cores, 1000),
    ):
        size, count = (size // 4, 5) if quick else (size, count)
        cells, held, solve, seconds, peak = in_fresh_process(measured, make, size, select, count)
        table.add(
            *(name, f"{cells:,}", f"{count:,} {select.__name__.removeprefix('as_')}", f"{held:,}"),
            *(f"{solve:.2f}", f"{seconds:.2f}", ratio(seconds / solve), f"{peak / 1e6:.0f}"),
        )
    return table


TABLES = {"catalogues": catalogues}
