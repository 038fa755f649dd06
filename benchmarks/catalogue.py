"""The benchmarks' meshes, by name. Sections that name the same one share its measurements."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from . import adaptive_meshes, curved_meshes
from .cases import Acceleration, AtPoints, DirectSum, Grid, Leaves, MeshCase
from .curved_cases import CellList


def _cube(size: int) -> Grid:
    return Grid("cartesian", dict.fromkeys("xyz", np.linspace(0, 1, size + 1)))


def _sheet(size: int) -> Grid:
    edges = dict.fromkeys("xy", np.linspace(0, 1, size + 1))
    return Grid("cartesian", edges, {"missing_axis": "sheet"})


def _refined(make: Callable[[int], adaptive_meshes.Cells], size: int) -> Leaves:
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    return Leaves.save(folder, *make(size))


def _curved(make: Callable[[int], curved_meshes.Mesh], size: int) -> Grid:
    return Grid(*make(size))


def _planet(size: int) -> CellList:
    return CellList("spherical", partial(curved_meshes.planet, size))


def _fake_amr(geometry: str, size: int) -> CellList:
    """`size` counts the finest cells that would span an axis. The root has 32."""
    return CellList(geometry, partial(curved_meshes.fake_amr, geometry, size.bit_length() - 6))


# How to make each, and its cells along the first axis in a full run and in a quick one.
_MESHES: dict[str, tuple[Callable[[int], MeshCase], int, int]] = {
    "uniform": (_cube, 256, 16),
    "sheet": (_sheet, 4096, 64),
    "nested": (partial(_refined, adaptive_meshes.nested), 64, 8),
    "ragged": (partial(_refined, adaptive_meshes.ragged), 32, 4),
    "disc": (partial(_curved, curved_meshes.disc), 128, 16),
    "stretched disc": (partial(_curved, curved_meshes.stretched_disc), 128, 8),
    "stretched azimuth": (partial(_curved, curved_meshes.stretched_azimuth), 51, 6),
    "axisymmetric": (partial(_curved, curved_meshes.axisymmetric), 512, 16),
    "thin disc": (partial(_curved, curved_meshes.thin_disc), 1024, 32),
    "planet": (_planet, 128, 16),
    "focused azimuth": (partial(_curved, curved_meshes.focused_azimuth), 64, 8),
    "star": (partial(_curved, curved_meshes.star), 128, 8),
    **{
        f"fake_amr_ds, {geometry}": (partial(_fake_amr, geometry), 512, 32)
        for geometry in ("cartesian", "cylindrical", "polar", "spherical")
    },
}


def mesh(name: str, quick: bool, size: int | None = None) -> MeshCase:
    """`size` replaces the usual number of cells along the first axis, in a full run."""
    _, usual, tiny = _MESHES[name]
    return _mesh(name, tiny if quick else size or usual)


@cache
def _mesh(name: str, size: int) -> MeshCase:
    return _MESHES[name][0](size)


@cache
def acceleration(case: MeshCase) -> Acceleration:
    return Acceleration(case)


@cache
def at_points(case: MeshCase, count: int) -> AtPoints:
    return AtPoints(case, count)


@cache
def direct_sum(case: MeshCase, count: int) -> DirectSum:
    return DirectSum(case, count)


def cubed(case: Grid) -> str:
    """The shape of a cube or a square, as 256³."""
    return f"{case.shape[0]}{'²' if len(case.shape) == 2 else '³'}"
