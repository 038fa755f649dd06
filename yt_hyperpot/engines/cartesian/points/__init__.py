"""The field of any Cartesian mesh at scattered points. docs/engines.md explains the method."""

from .descent import values_at

__all__ = ["values_at"]
