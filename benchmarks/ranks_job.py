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


def nested_grids(root: int, levels: int, side: int) -> Any:
    """Levels of root³ cells, each half as wide as the last. Grids make their data when read."""
    noise = np.random.default_rng(0).lognormal(0, 1, (side,) * 3)
    grids = []
    for level in range(levels):
        width = side / root / 2**level
        for corner in np.ndindex((root // side,) * 3):
            left = 0.5 - 0.5 / 2**level + width * np.array(corner)
            grids.append(
                {"level": level, "left_edge": left, "right_edge": left + width}
                | {"dimensions": (side,) * 3, "density": lambda grid, _: (1 + grid.id % 7) * noise}
            )
    return yt.load_amr_grids(grids, (root,) * 3, periodicity=(False,) * 3)


def main() -> None:
    yt.set_log_level("critical")
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True
    yt.enable_parallelism()
    ds, add_fields = nested_grids(*map(int, sys.argv[1:])), hp.add_gravity_fields
    grids, idle = ds.index.grids, peak_bytes()
    WORLD.Barrier()
    start = time.perf_counter()
    field = add_fields(ds, G=1, workers=1, precompute="potential").potential_field
    figures = {"seconds": time.perf_counter() - start, "idle": idle}
    ds.all_data().quantities.extrema(field)
    figures |= {"with_extrema": time.perf_counter() - start, "peak": peak_bytes()}
    figures["sent"] = MpiCommunicator.of(WORLD).bytes_sent
    most = {name: max(WORLD.allgather(value)) for name, value in figures.items()}
    if WORLD.rank == 0:
        sample = [grid[field].d.diagonal().diagonal() for grid in grids[:: len(grids) // 7 + 1]]
        print(json.dumps(most | {"sample": np.concatenate(sample).tolist()}))


if __name__ == "__main__":
    main()
