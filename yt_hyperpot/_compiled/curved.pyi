import enum

from .._typing import Floats

class Shape(enum.IntFlag):
    SPHERICAL = 1
    RING = 2
    FLAT = 4

def add_sum(
    shape: int,
    lows: Floats,
    widths: Floats,
    density: Floats,
    points: Floats,
    tolerance: float,
    out: Floats,
) -> None: ...
