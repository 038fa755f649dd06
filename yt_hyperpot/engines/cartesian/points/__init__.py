"""The field of any Cartesian mesh at scattered points. docs/engines.md explains the method."""

from .descent import CartesianPointEngine, values_at

__all__ = ["CartesianPointEngine", "values_at"]
