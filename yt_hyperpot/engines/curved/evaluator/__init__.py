"""The field of a curved mesh, prepared once so that any later point is cheap."""

from .engine import CurvedEvaluatorEngine
from .shells import ShellEvaluatorEngine

__all__ = ["CurvedEvaluatorEngine", "ShellEvaluatorEngine"]
