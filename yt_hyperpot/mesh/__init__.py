"""Plain descriptions of cells: geometry, edges and levels."""

from .axis import Axis
from .mesh import Mesh

__all__ = ["Axis", "Mesh"]
