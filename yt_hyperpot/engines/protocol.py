"""What an engine is given, and what it must do. It knows neither yt nor units."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._typing import Floats
from ..mesh import Mesh
from ..threads import Pool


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

    @property
    def thin(self) -> int:
        return 3 - len(self.mesh.axes) - self.infinite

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

    @property
    def is_closed(self) -> bool:
        """Whether space repeats in all directions, so that the mean density does not attract."""
        return sum(self.periodic) + self.infinite == 3


class Engine(Protocol):
    """Set up once for a problem, then applied to any number of densities."""

    def __init__(self, problem: Problem) -> None: ...

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        """Peak memory of the set-up and one solve, from a quick estimate."""
        ...

    def potential(self, density: np.ndarray) -> Floats:
        """ψ for G = 1, as a new array. `density` has the mesh's shape and any real type."""
        ...
