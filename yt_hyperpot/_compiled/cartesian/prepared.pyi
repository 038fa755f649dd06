from collections.abc import Sequence

from ..._typing import Bools, Floats, Ints

class NearCells:
    def __init__(
        self,
        layers: Sequence[tuple[list[Floats], list[int], Ints, Floats]],
        starts: Floats,
        periods: Sequence[float],
        shear: tuple[int, int, float] | None,
    ) -> None: ...
    def costs(self, points: Floats, layers_met: Bools, gaussians: Floats) -> Floats: ...

class BoxTree:
    def __init__(
        self,
        cells: NearCells,
        levels: Sequence[tuple[float, list[Floats], Floats, Ints, Floats, Ints, Bools]],
        spline: tuple[int, list[int], list[float], list[float], list[tuple[float, float]], Floats]
        | None,
        axes: Sequence[int],
        origins: Sequence[float],
        lowest: float,
        far_masses: Floats,
        middle: Floats,
    ) -> None: ...
    def evaluate(self, positions: Floats, derivatives: int) -> Floats: ...
