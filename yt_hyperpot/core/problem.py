"""What an engine is given, and what it must do. It knows neither yt nor units."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from .._typing import Bools, Floats
from ..mesh import Mesh
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.threads import Pool

Quantity = Literal["potential", "acceleration", "mean_potential"]
SLAB_UNIT = 4
"""The transforms take this many neighbouring lines at once."""


@dataclass(frozen=True)
class Problem:
    """A mesh, the space round it, and the accuracy wanted."""

    mesh: Mesh
    periodic: tuple[bool, ...]
    """Whether each axis of the mesh repeats."""
    infinite: int
    """How many Cartesian axes that the mesh lacks are infinite. Any other is razor-thin."""
    tolerance: float
    pool: Pool
    mirror: float | None = None
    """The z or colatitude of a face of the mesh that is a plane of symmetry."""
    wedges: int = 1
    """How many copies of the mesh fill the circle, if its azimuth is periodic."""
    method: str = "exact"
    """Or "hyperpotential", or "H" for that method without its last step."""
    derivative_axes: object = None
    """The axes of the hyperpotential's derivative, if the caller chose them."""
    order: int = 2
    """4 if the values are averages of a smooth density. Engines see homogeneous cells only."""
    needed: Bools | None = None
    """The cells whose potential is used, if not all. An engine may leave the others wrong."""
    comm: Communicator = SERIAL
    """On a curved mesh its ranks share the work. On a Cartesian one they divide the cells too:
    `mesh` is then this rank's part, on axes that span the whole."""
    cut: str | None = None
    """The axis along which a uniform mesh is divided into slabs, as `slab_shares` says."""

    @property
    def is_divided(self) -> bool:
        return self.comm.size > 1 and not self.mesh.geometry.is_curved

    @property
    def is_uniform(self) -> bool:
        return self.cut is not None or self.mesh.is_uniform

    @property
    def slab_shares(self) -> list[slice]:
        """Each rank's intervals of the axis that is cut."""
        return self.comm.shares(self.mesh.axis(str(self.cut)).steps, SLAB_UNIT)

    def own_slab(self) -> "Problem":
        """This rank's part of a problem that has its `cut`, but still the whole mesh."""
        share, axis = self.slab_shares[self.comm.rank], self.mesh.axis(str(self.cut))
        return replace(self, mesh=self.mesh.with_axis(axis.slab(share.start, share.stop)))

    @property
    def holders(self) -> Communicator:
        """Those that have the cells between them."""
        return self.comm if self.is_divided else SERIAL

    @property
    def thin(self) -> int:
        """1 for a razor-thin sheet, or else 0."""
        if self.mesh.geometry.is_curved:
            return int("z" in self.mesh.geometry.axes and "z" not in self.mesh.names)
        return 3 - len(self.mesh.axes) - self.infinite

    @property
    def thin_axis(self) -> int:
        """A sheet's normal, among the geometry's axes. Of two missing axes it is the later."""
        names = self.mesh.geometry.axes
        if self.mesh.geometry.is_curved:
            return names.index("z")
        return max(number for number, name in enumerate(names) if name not in self.mesh.names)

    @property
    def wraps(self) -> list[bool]:
        """Whether each axis's two ends meet: it is periodic, or an azimuth that closes."""
        mesh = self.mesh
        closes = mesh.is_full_circle or self.wedges > 1
        return [
            periodic or (closes and name == mesh.geometry.azimuth)
            for name, periodic in zip(mesh.names, self.periodic, strict=True)
        ]

    @property
    def periods(self) -> list[float]:
        """The period of each axis, or 0."""
        return [
            axis.extent if periodic else 0.0
            for axis, periodic in zip(self.mesh.axes, self.periodic, strict=True)
        ]

    @property
    def is_free_space(self) -> bool:
        """Whether the kernel is plain 1/r."""
        return not (self.infinite or any(self.periodic))

    def inert_density(self, density: np.ndarray) -> float:
        """A constant that has no effect, but would take digits from small fluctuations.

        It is the mean, if the cells fill a space that repeats in all directions.
        """
        if sum(self.periodic) + self.infinite < 3:
            return 0.0
        mesh, total = self.mesh, self.holders.total
        if self.is_uniform:
            return float(total(density.sum(dtype=float)) / total(density.size))
        volumes = np.broadcast_to(mesh.volumes(), mesh.shape)
        volume = total(volumes.sum())
        is_filled = mesh.cells is None or math.isclose(
            volume, math.prod(self.periods), rel_tol=1e-13
        )
        return float(total(np.sum(density * volumes)) / volume) if is_filled else 0.0


class Engine(Protocol):
    """Set up once for a problem, then applied to any number of densities."""

    repeats_wedges: bool
    """If not, it is given the whole circle."""

    def __init__(self, problem: Problem) -> None: ...

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        """Peak memory of the set-up and one solve, from a quick estimate."""
        ...

    def potential(self, density: np.ndarray) -> Floats:
        """ψ for G = 1, as a new array. `density` has the mesh's shape and any real type."""
        ...


class ExactEngine(Engine, Protocol):
    """An engine of the exact cell kernels. What only these two need is set up on first use."""

    def acceleration(self, density: np.ndarray) -> Floats:
        """−∇ψ, with a first axis of orthonormal components in the order of the mesh's axes."""
        ...

    def mean_potential(self, density: np.ndarray) -> Floats:
        """ψ averaged over each cell's volume."""
        ...
