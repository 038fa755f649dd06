import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats, Ints

def drain(values: Floats, lower: Ints, upper: Ints, downhill: Ints) -> None: ...
def number_basins(downhill: Ints) -> tuple[Ints, int]: ...
def crossings(basins: Ints, lower: Ints, upper: Ints) -> Ints: ...
def lowest_values(values: Floats, basins: Ints, starts: Ints) -> Floats: ...
def join_basins(
    levels: Floats,
    pairs: Ints,
    values: Floats,
    basins: Ints,
    count: int,
    min_cells: int,
    noise: float,
    rounding: float,
) -> tuple[Ints, Floats]: ...
def bound_counts(
    starts: Ints,
    levels: Floats,
    masses: Floats,
    velocities: Floats,
    energies: Floats,
    is_free: NDArray[np.uint8],
) -> Ints: ...
