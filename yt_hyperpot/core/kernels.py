"""The law by which one piece of mass attracts another, and the method that sums it."""

from dataclasses import dataclass

from ..mesh import Mesh
from .parts import Part
from .quantities import Method
from .thickness import Thickness


@dataclass(frozen=True)
class Kernel(Part):
    """Newton's 1/r, integrated along any infinite axes.

    Attributes
    ----------
    infinite : int
        How many of the Cartesian axes that the mesh lacks are infinite. Any other is a sheet's.
    method : {"exact", "hyperpotential"}
        Whether ψ comes from exact cell kernels, or from the three steps of Huré (2013).
    derivative_axes : tuple of str, optional
        The axes of the hyperpotential's derivative, if the caller chose them.
    thickness : Thickness, optional
        A sheet's vertical extent, over which the kernel is averaged. None means razor-thin.
    """

    infinite: int = 0
    method: Method = "exact"
    derivative_axes: tuple[str, ...] | None = None
    thickness: Thickness | None = None

    def cache_description(self, mesh: Mesh) -> dict[str, object]:
        always = ("infinite", "method", "derivative_axes")
        entries = super().cache_description(mesh) | {name: getattr(self, name) for name in always}
        return entries | (self.thickness.cache_description(mesh) if self.thickness else {})
