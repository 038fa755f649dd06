from ..._typing import Floats

class KernelRules:
    def __init__(self, tolerance: float, derivatives: int) -> None: ...

def tabulate(
    kernel: KernelRules,
    is_polar: bool,
    sources: Floats,
    targets: Floats,
    moves: Floats,
    out: Floats,
) -> None: ...
