from ..._typing import Floats, Ints
from .tree import BoxTree

class NearSolids:
    def __init__(
        self,
        shape: int,
        tolerance: float,
        sources: BoxTree,
        targets: BoxTree,
        places: Floats | None,
        allowances: Floats,
    ) -> None: ...
    def add(self, pairs: Ints, density: Floats, out: Floats) -> None: ...
