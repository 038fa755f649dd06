"""Cylindrical and spherical meshes. docs/engines.md says which engine takes which."""

from .points import values_at
from .shells import ShellEngine
from .shifts import ShiftEngine
from .tree_engines import AzimuthalTreeEngine, TreeEngine

__all__ = ["AzimuthalTreeEngine", "ShellEngine", "ShiftEngine", "TreeEngine", "values_at"]
