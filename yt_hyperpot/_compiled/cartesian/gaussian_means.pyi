from ..._typing import Floats

def factors(
    offsets: Floats,
    halves: Floats,
    spreads: Floats,
    rates: Floats,
    period: float,
    derivatives: int,
    out: Floats,
) -> None: ...
