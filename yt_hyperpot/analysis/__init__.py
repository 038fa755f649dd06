"""Questions asked of a dataset's potential."""

from .comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
