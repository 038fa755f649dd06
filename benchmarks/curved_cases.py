"""A list of cells in any geometry, as a case."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import yt_hyperpot as hp

from .cases import Case, MeshCase, Points
from .curved_meshes import Cells


@dataclass(eq=False)
class CellList(MeshCase):
    """The cells that `make` returns. Each process makes them for itself."""

    geometry: str
    make: Callable[[], Cells]
    pairs = Case.pairs // 15

    @cached_property
    def cells(self) -> Cells:
        return self.make()

    def __getstate__(self) -> dict[str, Any]:
        return {"geometry": self.geometry, "make": self.make}

    def load(self) -> None:
        _ = self.cells

    @property
    def size(self) -> int:
        return len(next(iter(self.cells[0].values())))

    def density(self) -> np.ndarray:
        return np.random.default_rng(0).lognormal(0, 1, self.size)

    def solver(self, **options: Any) -> hp.Solver:
        return hp.Solver.from_cells(*self.cells, self.geometry, mirror=False, **options)

    def positions(self, indices: np.ndarray) -> Points:
        return {name: values[indices] for name, values in self.cells[0].items()}

    def random_points(self, count: int) -> Points:
        random, widths = np.random.default_rng(2), self.cells[1]
        hosts = random.integers(self.size, size=count)
        return {
            name: centres + widths[name][hosts] * (random.random(count) - 0.5)
            for name, centres in self.positions(hosts).items()
        }

    def point_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Only for a spherical mesh, as no other list is given to a particle code."""
        centres, widths = self.cells
        r, theta, phi = centres["r"], centres["theta"], centres["phi"]
        xyz = r * [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        radial = widths["r"] * (r**2 + widths["r"] ** 2 / 12)
        volumes = radial * 2 * np.sin(theta) * np.sin(widths["theta"] / 2) * widths["phi"]
        return xyz.T.copy(), self.density() * volumes
