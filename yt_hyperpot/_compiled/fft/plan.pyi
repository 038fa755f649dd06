import numpy as np
from numpy.typing import NDArray

from ..._typing import Ints

class FFTPlan:
    def __init__(
        self,
        *,
        cells: int,
        length: int,
        halves: int,
        radices: Ints,
        roots: NDArray[np.complex128],
        frequency: Ints,
        position: Ints,
    ) -> None: ...
