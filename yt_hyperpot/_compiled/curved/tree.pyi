from ..._typing import Floats, Ints

class BoxTree:
    def __init__(
        self,
        *,
        lows: Floats,
        widths: Floats,
        centres: Floats,
        cell_bounds: Floats,
        centre_bounds: Floats,
        members: Ints,
        parents: Ints,
        first_children: Ints,
        slots: Ints,
        owners: Ints,
        largest_leaf: int,
    ) -> None: ...

def bound_runs(lows: Floats, widths: Floats | None, members: Ints, bounds: Floats) -> None: ...
def cut_runs(
    members: Ints, axes: Ints, middles: Floats, centres: Floats, order: Ints, counts: Ints
) -> None: ...
