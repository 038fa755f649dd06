from ..._typing import Floats
from .tree import BoxTree

def box_gaps(first: Floats, second: Floats, is_spherical: bool) -> Floats: ...

class AcceptanceCriterion:
    def __init__(
        self,
        *,
        shape: int,
        targets: BoxTree,
        sources: BoxTree,
        target_boxes: Floats,
        source_boxes: Floats,
        digits: float,
        most_nodes: int,
        least_room: float,
        nodes_per_cell: float,
        allowances: Floats,
        masses: Floats,
        distant: float,
    ) -> None: ...
