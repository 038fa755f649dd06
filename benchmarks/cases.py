"""What is solved: a mesh with a density, and the few exact values that an error is taken from.

A case is small enough to send to another process, and makes its arrays there.
"""

import math
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import yt_hyperpot as hp
from yt_hyperpot.core.inputs import read_edges
from yt_hyperpot.core.options import Options
from yt_hyperpot.core.quantities import POTENTIAL
from yt_hyperpot.engines.cartesian.direct import DirectSumEngine
from yt_hyperpot.mesh.geometry import CARTESIAN

Points = dict[str, np.ndarray]
Solve = Callable[[np.ndarray], ArrayLike]
# ∫ dV / d over a unit cube, at its centre.
CUBE_CENTRE = 2.3800773639795536


class Case(ABC):
    """Cases are told apart by identity: `catalogue` makes each one once."""

    # How many pairs of a cell and a point its reference may take.
    pairs = 10**8

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of values in a result."""

    @abstractmethod
    def density(self) -> np.ndarray: ...

    @abstractmethod
    def solver(self, **options: Any) -> hp.Solver: ...

    @abstractmethod
    def positions(self, indices: np.ndarray) -> Points:
        """Where some values of the flattened result lie."""

    def load(self) -> None:  # noqa: B027  (a grid has nothing to load)
        """Get the input ready, before the clock starts."""

    def set_up(self, **options: Any) -> Solve:
        return self.solver(**options).potential

    def point_solver(self, **options: Any) -> hp.Solver:
        """A solver that has a cache puts off the set-up for cell centres, which points skip."""
        with tempfile.TemporaryDirectory() as folder:
            return self.solver(cache=folder, **options)

    def exact(self, density: np.ndarray, indices: np.ndarray, **options: Any) -> np.ndarray:
        """Some values of the flattened result, from the sum at points."""
        solver = self.point_solver(tolerance=1e-10, **options)
        return solver.potential(density, self.positions(indices))

    def sample(self, density: np.ndarray) -> np.ndarray:
        """The first cell, the densest, and as many others as a direct sum affords."""
        others = np.random.default_rng(1).integers(self.size, size=60)
        return np.append([0, density.argmax()], others[: max(2, self.pairs // self.size)])


class MeshCase(Case):
    @abstractmethod
    def random_points(self, count: int) -> Points:
        """Points in cells drawn at random, as particles would be in a mesh refined on mass."""

    @abstractmethod
    def point_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of x, y and z for each cell, and its mass."""


@dataclass(eq=False)
class Grid(MeshCase):
    geometry: str
    edges: dict[str, np.ndarray]
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(faces) - 1 for faces in self.edges.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def pairs(self) -> int:
        """Curved cells cost far more than boxes."""
        return Case.pairs if self.geometry == "cartesian" else Case.pairs // 15

    def density(self) -> np.ndarray:
        return np.random.default_rng(0).lognormal(0, 1, self.shape)

    def solver(self, **options: Any) -> hp.Solver:
        return hp.Solver(self.edges, self.geometry, **self.options, **options)

    def positions(self, indices: np.ndarray) -> Points:
        along = zip(self.edges.items(), np.unravel_index(indices, self.shape), strict=True)
        return {name: (faces[index] + faces[index + 1]) / 2 for (name, faces), index in along}

    def random_points(self, count: int) -> Points:
        random = np.random.default_rng(2)
        return {
            name: np.interp(random.uniform(0, len(faces) - 1, count), np.arange(len(faces)), faces)
            for name, faces in self.edges.items()
        }

    def point_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Only for a spherical mesh, as no other grid is given to a particle code."""
        centres, edges = self.positions(np.arange(self.size)), self.edges
        r, theta, phi = centres["r"], centres["theta"], centres["phi"]
        xyz = r * [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        sides = map(np.diff, (edges["r"] ** 3 / 3, -np.cos(edges["theta"]), edges["phi"]))
        return xyz.T.copy(), (self.density() * np.einsum("i,j,k->ijk", *sides)).ravel()


@dataclass(eq=False)
class Leaves(MeshCase):
    """Cubes, kept in files: making them anew would take long, and hide a solver's peak memory."""

    folder: Path

    @classmethod
    def save(cls, folder: Path, centres: np.ndarray, widths: np.ndarray) -> "Leaves":
        np.save(folder / "centres.npy", centres)
        np.save(folder / "widths.npy", widths)
        noise = np.random.default_rng(0).lognormal(0, 1, len(widths))
        np.save(folder / "density.npy", noise / widths**2)
        return cls(folder)

    @cached_property
    def centres(self) -> np.ndarray:
        return np.load(self.folder / "centres.npy")

    @cached_property
    def widths(self) -> np.ndarray:
        return np.load(self.folder / "widths.npy")

    def __getstate__(self) -> dict[str, Path]:
        return {"folder": self.folder}

    def load(self) -> None:
        _ = self.centres, self.widths

    @property
    def size(self) -> int:
        return len(np.load(self.folder / "widths.npy", mmap_mode="r"))

    def density(self) -> np.ndarray:
        return np.load(self.folder / "density.npy")

    def solver(self, **options: Any) -> hp.Solver:
        widths = dict.fromkeys("xyz", self.widths)
        return hp.Solver.from_cells(_named(self.centres), widths, **options)

    def positions(self, indices: np.ndarray) -> Points:
        return _named(self.centres[indices])

    def random_points(self, count: int) -> Points:
        random = np.random.default_rng(2)
        hosts, offsets = random.integers(self.size, size=count), random.random((count, 3)) - 0.5
        return _named(self.centres[hosts] + self.widths[hosts, None] * offsets)

    def point_masses(self) -> tuple[np.ndarray, np.ndarray]:
        return self.centres, self.density() * self.widths**3


@dataclass(eq=False)
class OfMesh(Case):
    """Another result of a mesh than its potential at the cells."""

    mesh: MeshCase

    def load(self) -> None:
        self.mesh.load()

    def density(self) -> np.ndarray:
        return self.mesh.density()

    def solver(self, **options: Any) -> hp.Solver:
        return self.mesh.solver(**options)


class Acceleration(OfMesh):
    """The components of g at the cells."""

    @property
    def size(self) -> int:
        return self.mesh.size

    def positions(self, indices: np.ndarray) -> Points:
        return self.mesh.positions(indices)

    def set_up(self, **options: Any) -> Solve:
        solver = self.solver(**options)
        return lambda density: list(solver.acceleration(density).values())

    def exact(self, density: np.ndarray, indices: np.ndarray, **options: Any) -> np.ndarray:
        solver = self.point_solver(tolerance=1e-10, **options)
        return np.array(list(solver.acceleration(density, self.positions(indices)).values()))


@dataclass(eq=False)
class AtPoints(OfMesh):
    """The potential of a mesh at points that are spread like its cells."""

    count: int

    @cached_property
    def points(self) -> Points:
        return self.mesh.random_points(self.count)

    def load(self) -> None:
        self.mesh.load()
        _ = self.points

    @property
    def size(self) -> int:
        return self.count

    def positions(self, indices: np.ndarray) -> Points:
        return {name: values[indices] for name, values in self.points.items()}

    def set_up(self, **options: Any) -> Solve:
        return partial(self.point_solver(**options).potential, at=self.points)

    def sample(self, density: np.ndarray) -> np.ndarray:
        return np.arange(min(self.count, len(self.mesh.sample(density))))


class DirectSum(AtPoints):
    """By the direct sum, although the package would choose its fast one for so many points."""

    def set_up(self, **options: Any) -> Solve:
        checked, mesh = Options(**options), read_edges(self.mesh.edges, CARTESIAN)[0]
        engine = DirectSumEngine(checked.problem(mesh), checked.execution())
        points = np.column_stack(list(self.points.values()))
        return partial(engine.solve, points=points, quantity=POTENTIAL)


def _named(rows: np.ndarray) -> Points:
    return dict(zip("xyz", rows.T, strict=True))
