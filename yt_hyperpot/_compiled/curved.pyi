import enum

from .._typing import Floats, Ints
from ..engines.convolution import Line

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
def tabulate_modes(
    shape: int,
    azimuth: Azimuth,
    lows: Floats,
    widths: Floats,
    points: Floats,
    tolerance: float,
    out: Floats,
) -> None: ...

class Azimuth:
    modes: int
    def __init__(self, plan: Line, angles: Floats, width: float, folds: Ints) -> None: ...

class Memo: ...

class Interactions:
    def __init__(
        self,
        shape: int,
        azimuth: Azimuth | None,
        tolerance: float,
        lows: Floats,
        widths: Floats,
        source_boxes: Floats,
        target_boxes: Floats,
        members: Ints,
        largest_leaf: int,
        orders: list[int],
        lagrange: Floats,
    ) -> None: ...
    def add_far(self, pairs: Ints, moments: Floats, expansions: Floats, out: Floats) -> None: ...
    def add_near(self, pairs: Ints, density: Floats, out: Floats, memo: Memo) -> None: ...
