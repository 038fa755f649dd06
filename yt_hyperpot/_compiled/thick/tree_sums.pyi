from ..._typing import Floats, Ints
from .cell_fields import KernelRules

MOST_NODES: int

class BoxTree:
    def __init__(
        self,
        is_polar: bool,
        sources: Floats,
        densities: Floats,
        shapes: Floats,
        links: Ints,
        nodes: Floats,
        variances: Floats,
        masses: Floats,
    ) -> None: ...
    def gather(self, kernel: KernelRules, boxes: Ints) -> None: ...
    def sum_at(
        self, kernel: KernelRules, targets: Floats, images: Floats, out: Floats, magnitudes: Floats
    ) -> None: ...
    def sum_over(
        self,
        kernel: KernelRules,
        targets: Floats,
        halves: Floats,
        rules: Floats,
        widths_apart: float,
        images: Floats,
        out: Floats,
        pairs: Ints,
    ) -> int: ...

def separable_sums(
    squared_rates: Floats,
    weights: Floats,
    first: Floats,
    first_rows: Ints,
    second: Floats,
    second_rows: Ints,
    variances: Floats,
    softenings: Floats,
    out: Floats,
) -> None: ...
