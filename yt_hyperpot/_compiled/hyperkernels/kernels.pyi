import enum

from ..._typing import Floats

class Kind(enum.IntEnum):
    RECTANGLE_XY = 0
    RECTANGLE_XZ = 1
    RECTANGLE_YZ = 2
    MERIDIONAL_SHEET = 3
    POLAR_SECTOR = 4
    WALL = 5
    DISC = 6
    WHOLE_WALL = 7
    MERIDIONAL_SECTOR = 8
    CONE = 9
    PATCH = 10
    WHOLE_CONE = 11
    CAP = 12
    SHELL = 13

def evaluate(kind: Kind, field: Floats, source: Floats, out: Floats) -> None: ...
def tabulate(kind: Kind, field: Floats, source: Floats, out: Floats) -> None: ...
