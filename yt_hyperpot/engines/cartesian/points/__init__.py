"""The field of any Cartesian mesh at scattered points. See docs/contributing/engines.md."""

from .descent import CartesianPointEngine, values_at
from .evaluator import CartesianEvaluatorEngine

__all__ = ["CartesianEvaluatorEngine", "CartesianPointEngine", "values_at"]
