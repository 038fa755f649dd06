from ..._typing import Floats, Ints
from ..fft.plan import FFTPlan
from .toroidal_modes import ModeAliases

class RingKernel:
    modes: int
    def __init__(
        self,
        plan: FFTPlan,
        length: int,
        angles: Floats,
        width: float,
        folds: Ints,
        aliases: ModeAliases | None,
    ) -> None: ...
