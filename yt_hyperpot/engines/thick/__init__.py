"""Sheets of finite thickness: polar, radial and Cartesian."""

from .ring_engines import ThickRingEngine, ThickShiftEngine
from .tree_engines import ThickEvaluatorEngine, ThickPointEngine, ThickTreeEngine

__all__ = [
    "ThickEvaluatorEngine",
    "ThickPointEngine",
    "ThickRingEngine",
    "ThickShiftEngine",
    "ThickTreeEngine",
]
