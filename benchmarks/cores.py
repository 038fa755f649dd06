"""Finding cores: beside astrodendro, beside a solve, and at ten times the size."""

import tracemalloc
from typing import Any

import numpy as np
import yt
from scipy.ndimage import gaussian_filter, laplace

import yt_hyperpot as hp

from .adaptive_meshes import ragged
from .harness import THREADS, in_fresh_process, timed
from .pages import Table, ratio
from .yt_reads import DENSITY, POTENTIAL, load


def rippled(size: int) -> tuple[Any, str]:
    """A periodic box whose potential has a well in every few thousand cells, and its boundary."""
    noise = np.random.default_rng(0).normal(size=(size,) * 3)
    return load(1 + laplace(gaussian_filter(noise, 3, mode="wrap"), mode="wrap")), "periodic"


def filaments(size: int) -> tuple[Any, str]:
    """The ragged mesh as an octree, with much the same mass in every leaf, and its boundary."""
    centres, widths = ragged(size)
    depth = round(-np.log2(widths.min()))
    # yt lists the nodes depth first, which is the order of their corners' interleaved bits.
    corners = np.rint((centres.T - widths / 2) * 2**depth).astype(np.int64)
    keys = sum(
        (corners[axis] >> bit & 1) << (3 * bit + 2 - axis) for axis, bit in np.ndindex(3, depth)
    )
    order = np.argsort(keys)
    keys, widths = keys[order], widths[order]
    # Before each leaf come the refined nodes that have the same corner.
    parents = sum(
        (keys % 8 ** (depth - level) == 0) & (widths < 0.75 / 2**level) for level in range(depth)
    )
    is_refined = np.ones(len(keys) + parents.sum(), np.uint8)
    is_refined[np.cumsum(parents + 1) - 1] = 0
    density = np.random.default_rng(0).lognormal(0, 1, len(keys)) / widths**3
    yt.set_log_level("error")
    fields = {DENSITY: (density[:, None], "g/cm**3")}
    return yt.load_octree(is_refined, fields, num_zones=1, partial_coverage=0), "isolated"


def solved(ds: Any, boundary: str) -> tuple[Any, float]:
    """A dataset's gravity, and the seconds of the first read of its potential."""
    gravity = hp.add_gravity_fields(ds, G=1.0, boundary=boundary, workers=THREADS)
    return gravity, timed(ds.all_data().__getitem__, POTENTIAL)[0]


def measured(make: Any, size: int) -> tuple[int, int, float, float, int]:
    """The cells and cores, the seconds of the solve and the first search, and a search's bytes."""
    ds, boundary = make(size)
    gravity, solve = solved(ds, boundary)
    seconds, cores = timed(gravity.find_cores)
    tracemalloc.start()
    gravity.find_cores()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return ds.r[POTENTIAL].size, len(cores), solve, seconds, peak


def dendrogram(size: int) -> tuple[float, bool]:
    """The seconds that astrodendro takes, and whether its leaves are the cores."""
    from astrodendro import Dendrogram, periodic_neighbours

    ds, boundary = rippled(size)
    cores, grid = solved(ds, boundary)[0].find_cores(), ds.index.grids[0]
    seconds, tree = timed(
        Dendrogram.compute,
        -grid[POTENTIAL].d,
        min_npix=27,
        neighbours=periodic_neighbours([0, 1, 2]),
    )
    leaves = {tuple(np.flatnonzero(tree.index_map == leaf.idx)) for leaf in tree.leaves}
    ids = grid[cores.id_field].d
    return seconds, leaves == {tuple(np.flatnonzero(ids == n)) for n in range(len(cores))}


def beside_astrodendro(quick: bool) -> Table:
    table = Table(("mesh", "cores", "astrodendro (s)", "yt_hyperpot (s)", "speed-up", "same cells"))
    size = 32 if quick else 128
    # Its time grows at least as fast as the cells, so eight times that of an eighth flatters it.
    eighth, is_same = in_fresh_process(dendrogram, size // 2)
    _, cores, _, ours, _ = in_fresh_process(measured, rippled, size)
    theirs = 8 * eighth
    same = "yes" if is_same else "no"
    table.add(f"{size}³", cores, f"{theirs:.0f}", f"{ours:.2f}", ratio(theirs / ours), same)
    return table


def scaling(quick: bool) -> Table:
    table = Table(
        (
            *("mesh", "cells", "cores", "solve (s)", "search (s)", "in solves"),
            *("ns per cell", "bytes per cell"),
        )
    )
    for name, make, sizes in (
        ("uniform, periodic", rippled, (16,) if quick else (128, 276)),
        ("ragged octree", filaments, (8,) if quick else (16, 32)),
    ):
        for size in sizes:
            cells, cores, solve, seconds, peak = in_fresh_process(measured, make, size)
            table.add(
                *(name, f"{cells:,}", f"{cores:,}", f"{solve:.2f}", f"{seconds:.2f}"),
                *(ratio(seconds / solve), f"{1e9 * seconds / cells:.0f}", f"{peak / cells:.0f}"),
            )
    return table


TABLES = {"cores": beside_astrodendro, "core_scaling": scaling}
