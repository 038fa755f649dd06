"""Refined and stretched Cartesian meshes, in linear time. See docs/contributing/engines.md."""

from .engine import MultilevelEngine

__all__ = ["MultilevelEngine"]
