import enum

from .._typing import Floats, Ints
from ..engines.convolution import Line
from ..engines.curved.clusters import Clusters

class Shape(enum.IntFlag):
    SPHERICAL = 1
    RING = 2
    FLAT = 4
    GRADIENT = 8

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
    weights: Floats,
    tolerance: float,
    out: Floats,
) -> None: ...

class Azimuth:
    modes: int
    def __init__(self, plan: Line, angles: Floats, width: float, folds: Ints) -> None: ...

class Memo:
    def __init__(self, shape: int, tolerance: float) -> None: ...

class Interactions:
    def __init__(
        self,
        shape: int,
        tolerance: float,
        azimuth: Azimuth | None,
        sources: Clusters,
        source_orders: list[int],
        targets: Clusters,
        target_orders: list[int],
        lagrange: Floats,
    ) -> None: ...
    def add_far(self, pairs: Ints, moments: Floats, expansions: Floats, out: Floats) -> None: ...
    def add_near_rings(self, pairs: Ints, density: Floats, out: Floats) -> None: ...
    def add_near_cells(self, pairs: Ints, density: Floats, out: Floats, memo: Memo) -> None: ...
