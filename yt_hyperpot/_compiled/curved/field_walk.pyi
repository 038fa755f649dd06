from ..._typing import Floats, Ints

MOST_PAIRS: int
MOST_DEPTH: int

class TreeWalker:
    def __init__(
        self,
        *,
        shape: int,
        counts: tuple[int, ...],
        intervals: Floats,
        rules: Floats,
        boxes: Floats,
        nodes: Floats,
        cells: Ints,
        links: Ints,
        density: Floats,
        middle: float,
        least_radius: float,
        zone_radii: Floats,
        zone_roots: Ints,
        series: Floats,
        tolerances: Floats,
        shares: Floats,
        totals: Floats,
    ) -> None: ...
    def evaluate(
        self, positions: Floats, derivatives: int, largest: float, unit: float, factor: float
    ) -> Floats: ...
