"""Analyses of a dataset's gravity: energies, clumps, rotation curves and comparisons."""

from .._released_paths import moved_names
from .comparison import Comparison, compare

__all__ = ["Comparison", "Gravity", "add_gravity_fields", "compare"]
__getattr__ = moved_names(__name__)
