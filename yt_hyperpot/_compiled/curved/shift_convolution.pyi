from ..._typing import Floats, Ints
from ..fft.plan import FFTPlan

BLOCK: int

class ShiftConvolution:
    frequencies: int
    def __init__(self, plan: FFTPlan) -> None: ...
    def set_tiles(
        self, table: Floats, parities: Ints, blocks: Ints, sources: Ints, tiles: Floats
    ) -> None: ...
    def spectra(self, modes: Floats, scales: Floats) -> Floats: ...
    def convolve(
        self, tiles: Floats, sources: Ints, starts: Ints, spectra: Floats, target: int, out: Floats
    ) -> None: ...
