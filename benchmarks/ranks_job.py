"""What each MPI rank of the section `ranks` runs. Rank 0 prints the measurements as JSON."""

import json
import sys
import time
from typing import Any

import numpy as np
import yt
from mpi4py import MPI

import yt_hyperpot as hp
from yt_hyperpot.runtime.mpi import MpiCommunicator

from .harness import peak_bytes

WORLD = MPI.COMM_WORLD
# A ball whose density falls as 1 − r²/a². Its potential in closed form stands for a code's own.
CENTRE, RADIUS = (0.47, 0.55, 0.52), 0.35


def nested_grids(root: int, levels: int, side: int, **fields: Any) -> Any:
    """Levels of root³ cells, each half as wide as the last. Grids make their data when read."""
    grids = []
    for level in range(levels):
        width = side / root / 2**level
        for corner in np.ndindex((root // side,) * 3):
            left = 0.5 - 0.5 / 2**level + width * np.array(corner)
            grids.append(
                {"level": level, "left_edge": left, "right_edge": left + width}
                | {"dimensions": (side,) * 3, **fields}
            )
    return yt.load_amr_grids(grids, (root,) * 3, periodicity=(False,) * 3)


def squared_radii(grid: Any) -> Any:
    """From the centre of the ball, in units of its radius."""
    x, y, z = (
        ((left + width * (np.arange(count) + 0.5) - centre) / RADIUS) ** 2
        for left, width, count, centre in zip(
            grid.LeftEdge.d, grid.dds.d, grid.ActiveDimensions, CENTRE, strict=True
        )
    )
    return x[:, None, None] + y[:, None] + z


def ball_density(grid: Any, _: object) -> Any:
    return np.maximum(1 - squared_radii(grid), 0)


def ball_potential(grid: Any, _: object) -> Any:
    squares = squared_radii(grid)
    inside, outside = (
        1 / 4 - squares / 6 + squares**2 / 20,
        2 / 15 / np.sqrt(np.maximum(squares, 1)),
    )
    return -4 * np.pi * RADIUS**2 * np.where(squares < 1, inside, outside)


def compare(*shape: int) -> tuple[dict[str, float], list[float]]:
    ds, run = nested_grids(*shape, density=ball_density, native=ball_potential), hp.compare
    ds.index  # noqa: B018
    idle = peak_bytes()
    WORLD.Barrier()
    start, cpu = time.perf_counter(), time.process_time()
    result = run(ds, "native", G=1, boundary="isolated", workers=1)
    figures = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu}
    assert result.agrees
    return figures | {"idle": idle, "peak": peak_bytes()}, [result.rms, result.max]


def solve(*shape: int) -> tuple[dict[str, float], list[float]]:
    noise = np.random.default_rng(0).lognormal(0, 1, (shape[-1],) * 3)
    ds = nested_grids(*shape, density=lambda grid, _: (1 + grid.id % 7) * noise)
    add_fields = hp.add_gravity_fields
    grids, idle = ds.index.grids, peak_bytes()
    WORLD.Barrier()
    start = time.perf_counter()
    field = add_fields(ds, G=1, workers=1, precompute="potential").potential_field
    figures = {"seconds": time.perf_counter() - start, "idle": idle}
    ds.all_data().quantities.extrema(field)
    figures |= {"with_extrema": time.perf_counter() - start, "peak": peak_bytes()}
    figures["sent"] = MpiCommunicator.of(WORLD).bytes_sent
    sample = [grid[field].d.diagonal().diagonal() for grid in grids[:: len(grids) // 7 + 1]]
    return figures, np.concatenate(sample).tolist()


def main() -> None:
    yt.set_log_level("critical")
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True
    yt.enable_parallelism()
    figures, sample = {"solve": solve, "compare": compare}[sys.argv[1]](*map(int, sys.argv[2:]))
    most = {name: max(WORLD.allgather(value)) for name, value in figures.items()}
    if WORLD.rank == 0:
        print(json.dumps(most | {"sample": sample}))


if __name__ == "__main__":
    main()
