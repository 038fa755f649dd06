from ..._typing import Bools, Ints
from .acceptance import AcceptanceCriterion
from .tree import BoxTree

class PairSearch:
    def __init__(
        self,
        criterion: AcceptanceCriterion,
        targets: BoxTree,
        sources: BoxTree,
        is_needed: Bools,
        start: int,
        stop: int,
    ) -> None: ...
    def run(self) -> tuple[Ints, Ints]: ...
