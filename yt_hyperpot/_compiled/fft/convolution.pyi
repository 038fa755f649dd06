from collections.abc import Sequence

import numpy as np

from ..._typing import Floats, Ints
from .plan import FFTPlan

ROWS_PER_TILE: int
COLUMNS_PER_TILE: int
COLUMNS_PER_GROUP: int

class ConvolutionPasses:
    scratch_size: int
    def __init__(
        self,
        plans: Sequence[FFTPlan],
        real_tables: Sequence[tuple[np.ndarray, Ints, Ints, int] | None],
        odd: Sequence[Sequence[bool]],
    ) -> None: ...
    def slab_size(self, columns: int) -> int: ...
    def transform(
        self,
        values: Floats,
        offset: float,
        slabs: Floats,
        row: int,
        column: int,
        kernel: int,
        is_inverse: bool,
        scratch: Floats,
    ) -> None: ...
    def convolve(
        self,
        parts: Sequence[Floats],
        spectra: Floats,
        scratch: Floats,
        angles: Floats | None = None,
        along: int = 0,
    ) -> None: ...
