from .._typing import Floats

def interval_means(
    offsets: Floats, halves: Floats, rates: Floats, period: float, out: Floats
) -> None: ...
