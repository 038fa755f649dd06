import numpy as np

from ..._typing import Floats, Ints
from .integral_cache import IntegralCache
from .ring_kernel import RingKernel
from .tree import BoxTree

class Interactions:
    places: Floats | None
    def __init__(
        self,
        shape: int,
        tolerance: float,
        ring: RingKernel | None,
        sources: BoxTree,
        source_orders: list[int],
        targets: BoxTree,
        target_orders: list[int],
        has_grids: bool,
    ) -> None: ...
    def add_far(self, pairs: Ints, moments: Floats, expansions: Floats, out: Floats) -> None: ...
    def add_near_rings(self, pairs: Ints, density: Floats, out: Floats) -> None: ...
    def add_near_cells(
        self, pairs: Ints, density: Floats, out: Floats, cache: IntegralCache, allowances: Floats
    ) -> None: ...
    def add_kept_cells(
        self,
        pairs: Ints,
        density: Floats,
        out: Floats,
        cache: IntegralCache,
        kept: Floats | None,
        is_known: np.ndarray,
    ) -> None: ...
