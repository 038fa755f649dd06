"""Refined and stretched Cartesian meshes, in linear time. docs/engines.md explains the method."""

from .engine import MultilevelEngine

__all__ = ["MultilevelEngine"]
