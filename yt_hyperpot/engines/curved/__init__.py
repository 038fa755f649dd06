"""Cylindrical and spherical meshes. docs/contributing/engines.md says which engine takes which."""

from .evaluator import CurvedEvaluatorEngine, ShellEvaluatorEngine
from .fft.engine import ShiftEngine
from .periodic.evaluator import PeriodicCylinderEvaluatorEngine
from .points import CurvedPointEngine, values_at
from .shells import ShellEngine, ShellPointEngine
from .tree.engines import AzimuthalTreeEngine, TreeEngine

__all__ = [
    "AzimuthalTreeEngine",
    "CurvedEvaluatorEngine",
    "CurvedPointEngine",
    "PeriodicCylinderEvaluatorEngine",
    "ShellEngine",
    "ShellEvaluatorEngine",
    "ShellPointEngine",
    "ShiftEngine",
    "TreeEngine",
    "values_at",
]
