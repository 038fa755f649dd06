from ..._typing import Floats, Ints
from .ring_kernel import RingKernel

def tabulate_modes(
    shape: int,
    ring: RingKernel,
    lows: Floats,
    widths: Floats,
    points: Floats,
    weights: Floats,
    tolerance: float,
    out: Floats,
) -> Ints: ...
