"""Compare a dataset's exact potential with the one that its simulation code computed."""

from .report import Comparison, compare

__all__ = ["Comparison", "compare"]
