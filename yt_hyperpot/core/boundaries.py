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
        The axes among x, y and z along which the mesh repeats.
    mirror : float, optional
        The z or colatitude of a face of the mesh that is a plane of symmetry.
    wedges : int
        How many copies of the mesh fill the circle, if its azimuth is periodic.
    side_mirrors : tuple of (str, float)
        The name and the coordinate of each face along x or y that is a plane of symmetry.
    shear : float
        With x and y periodic, f(x, y, z) = f(x + Lx, y − shear Lx, z). It is reduced to the value
        that shifts the nearest image by at most half of Ly.
    """

    periodic: frozenset[str] = frozenset()
    mirror: float | None = None
    wedges: int = 1
    side_mirrors: tuple[tuple[str, float], ...] = ()
    shear: float = 0.0

    def cache_description(self, mesh: Mesh) -> dict[str, object]:
        return super().cache_description(mesh) | {
            "periodic": [name in self.periodic for name in mesh.names],
            "mirror": None if self.mirror is None else float(self.mirror).hex(),
            "wedges": self.wedges,
        }
