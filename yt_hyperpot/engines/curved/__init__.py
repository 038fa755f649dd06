"""Cylindrical and spherical meshes. docs/engines.md says which engine takes which."""

from .fft.engine import ShiftEngine
from .points import values_at
from .shells import ShellEngine
from .tree.engines import AzimuthalTreeEngine, TreeEngine

__all__ = ["AzimuthalTreeEngine", "ShellEngine", "ShiftEngine", "TreeEngine", "values_at"]
