from collections.abc import Sequence

from ..._typing import Floats
from .plan import FFTPlan

ROWS_PER_TILE: int
COLUMNS_PER_TILE: int

class ConvolutionPasses:
    scratch_size: int
    def __init__(self, plans: Sequence[FFTPlan], kernels: int) -> None: ...
    def slab_size(self, columns: int) -> int: ...
    def transform(
        self,
        values: Floats,
        offset: float,
        slabs: Floats,
        rows: slice,
        columns: slice,
        is_inverse: bool,
        scratch: Floats,
    ) -> None: ...
    def convolve(self, parts: Sequence[Floats], kernels: Floats, scratch: Floats) -> None: ...
