from collections.abc import Sequence

from .._typing import Floats
from ..engines.convolution import Line

ROWS_PER_TILE: int

class Passes:
    slab_size: int
    scratch_size: int
    def __init__(self, lines: Sequence[Line], kernels: int) -> None: ...
    def to_slabs(
        self, values: Floats, offset: float, slabs: Floats, start: int, stop: int, scratch: Floats
    ) -> None: ...
    def convolve(self, slabs: Floats, kernels: Floats, scratch: Floats) -> None: ...
    def from_slabs(
        self, slabs: Floats, values: Floats, start: int, stop: int, scratch: Floats
    ) -> None: ...
