"""What lies beyond a mesh: empty space, or images of the mesh itself."""

from dataclasses import dataclass

from ..mesh import Mesh
from .parts import Part


@dataclass(frozen=True)
class Boundary(Part):
    """The images of a mesh that attract too. By default there are none.

    Attributes
    ----------
    periodic : frozenset of str
        The Cartesian axes along which the mesh repeats.
    mirror : float, optional
        The z or colatitude of a face of the mesh that is a plane of symmetry.
    wedges : int
        How many copies of the mesh fill the circle, if its azimuth is periodic.
    """

    periodic: frozenset[str] = frozenset()
    mirror: float | None = None
    wedges: int = 1

    def cache_description(self, mesh: Mesh) -> dict[str, object]:
        return super().cache_description(mesh) | {
            "periodic": [name in self.periodic for name in mesh.names],
            "mirror": None if self.mirror is None else float(self.mirror).hex(),
            "wedges": self.wedges,
        }
