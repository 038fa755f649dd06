import enum

class Shape(enum.IntFlag):
    SPHERICAL = 1
    RING = 2
    FLAT = 4
    GRADIENT = 8
    TENSOR = 16
