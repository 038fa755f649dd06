from ..._typing import Floats

def add_sum(
    centres: Floats, halves: Floats, density: Floats, points: Floats, tolerance: float, out: Floats
) -> None: ...
