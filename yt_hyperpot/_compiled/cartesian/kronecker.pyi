from ..._typing import Floats, Ints

VECTOR: int

class Sweep:
    def __init__(
        self,
        blocks: Ints,
        links: Ints,
        planes: Ints,
        matrices: Floats,
        reach: Ints,
        most_links: int,
    ) -> None: ...

def apply(
    x: Sweep,
    y: Sweep,
    z: Sweep,
    start: int,
    stop: int,
    source: Floats,
    target: Floats,
    scratch: Floats,
    flags: Ints,
) -> None: ...
def product(values: Floats, matrix: Floats, columns: int, out: Floats) -> None: ...
