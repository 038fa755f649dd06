import enum

from .._typing import Bools, Floats, Ints
from ..engines.curved.tree.clusters import Clusters
from ..engines.curved.tree.pairs import Interpolation
from ..engines.numerics.convolution import Line

class Shape(enum.IntFlag):
    SPHERICAL = 1
    RING = 2
    FLAT = 4
    GRADIENT = 8

def bound_runs(lows: Floats, widths: Floats | None, members: Ints, bounds: Floats) -> None: ...
def cut_runs(
    members: Ints, axes: Ints, middles: Floats, centres: Floats, order: Ints, counts: Ints
) -> None: ...
def box_gaps(first: Floats, second: Floats, is_spherical: bool) -> Floats: ...
def add_sum(
    shape: int,
    lows: Floats,
    widths: Floats,
    density: Floats,
    points: Floats,
    tolerance: float,
    out: Floats,
) -> None: ...
def tabulate_modes(
    shape: int,
    azimuth: Azimuth,
    lows: Floats,
    widths: Floats,
    points: Floats,
    weights: Floats,
    tolerance: float,
    out: Floats,
) -> Ints: ...

class Harmonics:
    def __init__(self, most: int, modes: Ints, places: Ints, even: Floats, odd: Floats) -> None: ...

class Azimuth:
    modes: int
    def __init__(
        self,
        plan: Line,
        length: int,
        angles: Floats,
        width: float,
        folds: Ints,
        harmonics: Harmonics | None,
    ) -> None: ...

class Memo:
    def __init__(self, shape: int) -> None: ...

class Series:
    def __init__(self, tree: Clusters, orders: list[int]) -> None: ...
    def gather_cells(self, leaves: Ints, density: Floats, moments: Floats) -> None: ...
    def gather_children(self, parents: Ints, moments: Floats) -> None: ...
    def add_parents(self, children: Ints, expansions: Floats) -> None: ...
    def add_at_points(self, leaves: Ints, expansions: Floats, out: Floats) -> None: ...

class Judge:
    def __init__(
        self,
        shape: int,
        trees: tuple[Clusters, Clusters],
        boxes: list[Floats],
        accuracy: Interpolation,
        nodes_per_cell: float,
        allowances: Floats,
        masses: Floats,
    ) -> None: ...

class PairSearch:
    def __init__(
        self,
        judge: Judge,
        targets: Clusters,
        sources: Clusters,
        is_needed: Bools,
        start: int,
        stop: int,
    ) -> None: ...
    def run(self) -> tuple[Ints, Ints]: ...

class Interactions:
    def __init__(
        self,
        shape: int,
        tolerance: float,
        azimuth: Azimuth | None,
        sources: Clusters,
        source_orders: list[int],
        targets: Clusters,
        target_orders: list[int],
    ) -> None: ...
    def add_far(self, pairs: Ints, moments: Floats, expansions: Floats, out: Floats) -> None: ...
    def add_near_rings(self, pairs: Ints, density: Floats, out: Floats) -> None: ...
    def add_near_cells(
        self, pairs: Ints, density: Floats, out: Floats, memo: Memo, allowances: Floats
    ) -> None: ...
