from ..._typing import Bools, Floats, Ints

def split(points: Floats, labels: Ints, runs: Ints, middles: Floats, counts: Ints) -> None: ...
def interpolate(
    values: Floats,
    places: Ints,
    count: int,
    is_series: bool,
    corners: Floats,
    width: float,
    runs: Ints,
    points: Floats,
    derivatives: int,
    out: Floats,
) -> None: ...

class DensityLayer:
    def __init__(
        self, faces: list[Floats], sides: list[int], keys: Ints, values: Floats
    ) -> None: ...
    def occupied(self, windows: Ints) -> Bools: ...
    def has_mass(self, windows: Ints) -> bool: ...
    def peaks_and_masses(self) -> Floats: ...
    def add_narrow(
        self,
        windows: Ints,
        runs: Ints,
        gaussians: Floats,
        shift: Floats,
        points: Floats,
        derivatives: int,
        out: Floats,
    ) -> None: ...
