from ..._typing import Floats, Ints

def cut_boxes(
    is_spherical: bool, by_count: bool, intervals: Floats, cells: Ints, members: Ints, cuts: Ints
) -> None: ...

class MassGatherer:
    terms: int
    def __init__(
        self,
        *,
        is_spherical: bool,
        intervals: Floats,
        own_moments: Floats,
        to_nodes: Floats,
        cells: Ints,
        density: Floats,
        links: Ints,
        counts: tuple[int, ...],
        boxes: Floats,
        nodes: Floats,
    ) -> None: ...
    def gather(self, box: int, depth: int, slots: Ints, known: Floats, moments: Floats) -> None: ...
    def bound(self, numbers: Ints) -> None: ...
