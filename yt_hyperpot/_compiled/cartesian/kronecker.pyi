from collections.abc import Sequence

from ..._typing import Floats, Ints

VECTOR: int
CAN_BUNDLE: bool

class Sweep:
    def __init__(self, blocks: Ints, links: Ints, matrices: Floats, reach: Ints) -> None: ...
    def count_work(self, starts: Ints, depths: Ints, work: Floats) -> None: ...

def apply(
    sweeps: Sequence[Sweep],
    strips: Ints,
    planes: Ints,
    source: Floats,
    source_places: Ints,
    source_volumes: Ints,
    target: Floats,
    target_places: Ints,
    rooms: Sequence[int],
    most_links: int,
    at_once: int,
    scale: float,
) -> None: ...
def product(values: Floats, matrix: Floats, columns: int, out: Floats) -> None: ...
