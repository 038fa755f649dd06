"""How closely a result must match the field of the density."""

from dataclasses import dataclass

from ..mesh import Mesh
from .parts import Part


@dataclass(frozen=True)
class Accuracy(Part):
    """The error allowed, and what the values in the cells stand for.

    Attributes
    ----------
    tolerance : float
        The worst error of ψ, as a fraction of the largest |ψ|.
    order : {2, 4}
        2 for homogeneous cells, or 4 if the values are averages of a smooth density.
    """

    tolerance: float = 1e-6
    order: int = 2

    def cache_description(self, mesh: Mesh) -> dict[str, object]:
        always = {"tolerance": self.tolerance.hex(), "order": self.order}
        return super().cache_description(mesh) | always
