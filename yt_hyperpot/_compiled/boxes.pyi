from .._typing import Floats

def tabulate(
    across: Floats, along: Floats, half: Floats, tolerance: float, out: Floats
) -> None: ...
def add_sum(
    centres: Floats, halves: Floats, density: Floats, points: Floats, tolerance: float, out: Floats
) -> None: ...
