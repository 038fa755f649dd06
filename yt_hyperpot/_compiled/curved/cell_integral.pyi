from ..._typing import Floats

def add_sum(
    shape: int,
    lows: Floats,
    widths: Floats,
    density: Floats,
    points: Floats,
    tolerance: float,
    out: Floats,
) -> None: ...
