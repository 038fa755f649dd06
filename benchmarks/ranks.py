"""Cartesian datasets on MPI ranks of one thread, and a model of a run too large to make here."""

import json
import math
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from yt_hyperpot.core.execution import SLAB_UNIT

from .pages import Table

_MODEL_CELLS, _MODEL_RANKS = 1e10, 1000
# Each rank's share of its node's link.
_MODEL_BYTES_PER_SECOND = 1e8


class Grids(NamedTuple):
    root: int
    levels: int
    side: int

    @property
    def leaves(self) -> int:
        return self.root**3 * (7 * self.levels + 1) // 8


def _meshes(quick: bool) -> tuple[Grids, Grids]:
    return (Grids(32, 1, 8), Grids(32, 2, 8)) if quick else (Grids(512, 1, 64), Grids(128, 6, 32))


def _launch(grids: Grids, ranks: int, task: str = "solve") -> dict[str, Any]:
    variables = {"OPENBLAS_NUM_THREADS": "1"}
    if ranks > (os.cpu_count() or 1):
        variables["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
    launcher = Path(sys.executable).with_name("mpiexec")
    job = [sys.executable, "-m", f"{__package__}.ranks_job", task, *map(str, grids)]
    output = subprocess.check_output(
        [launcher, "-n", str(ranks), *job],
        cwd=Path(__file__).parents[1],
        env=os.environ | variables,
    )
    return json.loads(output)


@cache
def _one_and_two(grids: Grids, task: str) -> list[dict[str, Any]]:
    rounds = [[_launch(grids, ranks, task) for ranks in (1, 2)] for _ in range(3)]
    return [min(runs, key=lambda run: run["seconds"]) for runs in zip(*rounds, strict=True)]


def speed_up(quick: bool) -> Table:
    table = Table(
        (
            *("mesh", "one rank (s)", "two (s)", "ratio", "with `extrema`"),
            *("peak, one rank (GB)", "each of two", "share", "share above yt's own", "difference"),
        )
    )
    for label, grids in zip(("uniform", "nested"), _meshes(quick), strict=True):
        one, two = _one_and_two(grids, "solve")
        difference = np.abs(np.subtract(one["sample"], two["sample"])).max() / -min(one["sample"])
        table.add(
            f"{label}, {grids.leaves:,} leaves",
            *(f"{run['seconds']:.2f}" for run in (one, two)),
            f"{one['seconds'] / two['seconds']:.2f}",
            f"{one['with_extrema'] / two['with_extrema']:.2f}",
            *_memory(one, two),
            f"{difference:.0e}",
        )
    return table


def comparison(quick: bool) -> Table:
    table = Table(
        (
            *("mesh", "one rank (s)", "two (s)", "speed-up", "peak, one rank (GB)", "each of two"),
            *("share", "share above yt's own", "difference in rms"),
        )
    )
    uniform, nested = _meshes(quick)
    for label, grids in (("uniform", uniform if quick else Grids(224, 1, 32)), ("nested", nested)):
        one, two = _one_and_two(grids, "compare")
        table.add(
            f"{label}, {grids.leaves:,} leaves",
            *(f"{run['seconds']:.2f}" for run in (one, two)),
            f"{one['seconds'] / two['seconds']:.2f}",
            *_memory(one, two),
            f"{abs(two['sample'][0] - one['sample'][0]):.0e}",
        )
    return table


def _memory(one: dict[str, Any], two: dict[str, Any]) -> list[str]:
    return [
        *(f"{run['peak'] / 1e9:.2f}" for run in (one, two)),
        f"{two['peak'] / one['peak']:.0%}",
        f"{(two['peak'] - two['idle']) / (one['peak'] - one['idle']):.0%}",
    ]


def model(quick: bool) -> Table:
    """From the time and memory of a cell on two ranks, and the bytes that it sends on eight."""
    uniform, nested = _meshes(quick)
    side = math.ceil(_MODEL_CELLS ** (1 / 3))
    slab = SLAB_UNIT * math.ceil(side / SLAB_UNIT / _MODEL_RANKS) * side**2
    share = _MODEL_CELLS / _MODEL_RANKS
    table = Table(
        (
            *("mesh", "measured: MB sent by each of 8 ranks", "model: cells a rank"),
            *("MB sent", "computing (s)", "sending (s)", "its cells' memory (GB)"),
        )
    )
    for label, grids, cells in (("uniform", uniform, slab), ("nested", nested, share)):
        sent, two = _launch(grids, 8)["sent"], _one_and_two(grids, "solve")[1]
        growth = cells / (grids.leaves / 8)
        if grids is uniform:
            # An eighth stayed on its own rank, and so did the grids, which will go out and back.
            volume, slower = sent * growth * 8 / 7 + 16 * cells, math.log(side, grids.root)
        else:
            # An octant has three faces towards other ranks, and an inner part has six.
            volume, slower = 2 * sent * growth ** (2 / 3), 1
        halves = cells / (grids.leaves / 2)
        table.add(
            label,
            f"{sent / 1e6:.0f}",
            f"{cells:.1e}",
            f"{volume / 1e6:.0f}",
            f"{two['seconds'] * halves * slower:.1f}",
            f"{volume / _MODEL_BYTES_PER_SECOND:.1f}",
            f"{(two['peak'] - two['idle']) * halves / 1e9:.1f}",
        )
    return table


TABLES = {"ranks": speed_up, "ranks-compare": comparison, "ranks-model": model}
