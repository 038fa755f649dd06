"""The field of point masses, by a fast multipole method on an adaptive tree.

`mass_tree` is the way in, and controls the error. `sweep` makes one pass over the cells of `tree`,
with the coefficients of `harmonics`. Periodic images come from `tiling` and `lattice`.
`near_misses` looks after points that rounding has moved off a mass.
"""

from .mass_tree import MassTree, count_coincident
from .spline import spline_potential, spline_pull

__all__ = ["MassTree", "count_coincident", "spline_potential", "spline_pull"]
