import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats, Ints

HIGHEST_ORDER: int
LARGEST_LEAF: int

def direct_sum(
    positions: Floats,
    masses: Floats,
    softenings: Floats,
    points: Floats,
    point_softenings: Floats,
    own: Ints,
    is_soft: bool,
    values: Floats,
    start: int,
    stop: int,
) -> None: ...

class Expansions:
    def __init__(
        self,
        positions: Floats,
        masses: Floats,
        softenings: Floats,
        cells: NDArray[np.uint8],
        periods: Floats,
        shear_offset: float,
        recurrence: Floats,
        swaps: Floats,
        axial_shift: Floats,
        axial_field: Floats,
        gradient: NDArray[np.uint8],
        multipoles: Floats,
    ) -> None: ...
    def expand(self, start: int, stop: int) -> None: ...
    def use_single(
        self, swaps: Floats, axial_field: Floats, multipoles: Floats, largest_mass: float
    ) -> None: ...
    def evaluate(
        self,
        cells: NDArray[np.uint8],
        points: Floats,
        softenings: Floats,
        own: Ints,
        places: Ints,
        root: int,
        images: Floats,
        outer_sphere: Floats,
        outer_local: Floats,
        outer_magnitude: float,
        accuracy: float,
        least_share: float,
        leaf_size: int,
        cheap_pairs: int,
        work: float,
        values: Floats,
        magnitudes: Floats,
        start: int,
        stop: int,
    ) -> int: ...
