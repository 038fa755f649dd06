"""The field of point masses, by a fast multipole method on an adaptive tree.

`mass_tree` is the way in, and controls the error. `sweep` makes one pass over the cells of `tree`,
with the coefficients of `harmonics`. Periodic images come from `tiling` and `lattice`.
`prepared` serves single points, and `near_misses` those that rounding has moved off a mass.
"""

from .mass_tree import MassTree, count_coincident
from .periods import Periods
from .spline import spline_potential, spline_pull, spline_stretch

__all__ = [
    "MassTree",
    "Periods",
    "count_coincident",
    "spline_potential",
    "spline_pull",
    "spline_stretch",
]
