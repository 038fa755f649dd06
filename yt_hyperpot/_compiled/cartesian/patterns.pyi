from collections.abc import Sequence

from ..._typing import Ints

class Connector:
    strip_count: int
    plane_count: int
    most_links: int

    def __init__(
        self, axes: Sequence[Sequence[Ints]], source_starts: Ints, most_entries: int
    ) -> None: ...
    def counts(self) -> list[tuple[int, int]]: ...
    def fill(
        self, tables: Sequence[tuple[Ints, Ints]], strips: Ints, planes: Ints
    ) -> list[int]: ...
