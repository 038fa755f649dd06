from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats

def outer_weights(
    positions: Floats,
    masses: Floats,
    cells: NDArray[np.uint8],
    order: int,
    out: Floats,
    start: int,
    stop: int,
) -> None: ...

class Walker:
    def __init__(
        self,
        positions: Floats,
        masses: Floats,
        softenings: Floats,
        cells: NDArray[np.uint8],
        multipoles: Floats,
        outer_weights: Floats,
        images: Floats,
        root: int,
        order: int,
        cheap_count: int,
        accuracies: Sequence[float],
        finest: float,
        same_place: float,
        suspicious: float,
    ) -> None: ...
    def set_far_images(
        self,
        periods: Sequence[float],
        shear_offset: float,
        corner: Floats,
        sphere: Floats,
        local: Floats,
        curvature: float,
        recurrence: Floats,
        gradient: NDArray[np.uint8],
    ) -> None: ...
    def set_even_images(
        self, open_axes: Sequence[int], centre: Floats, reach: float, moments: Floats
    ) -> None: ...
    def evaluate(self, positions: Floats, values: Floats) -> int: ...
