"""A mesh for each engine and adapter, at sizes whose solves take some tens of megabytes.

Each is made from a scale: 1 in a full run, and less in a quick one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from yt_hyperpot.core.inputs import read_cells, read_edges
from yt_hyperpot.core.options import Options
from yt_hyperpot.core.problem import Problem
from yt_hyperpot.mesh.geometry import geometry_named

from . import adaptive_meshes, curved_meshes

Edges = dict[str, np.ndarray]
Make = Callable[[float], Problem]

SHEARED = {"boundary": ("periodic", "periodic", "isolated"), "shear": 0.237}
# The slowest engines get fewer digits, so that the section is short.
LOOSE = {"tolerance": 1e-3}


def _edges(scale: float, **axes: tuple[Callable[..., np.ndarray], float, float, int]) -> Edges:
    return {
        name: spacing(start, stop, max(round(scale * count), 3) + 1)
        for name, (spacing, start, stop, count) in axes.items()
    }


def _tensor(geometry: str, options: dict[str, Any], **axes: Any) -> Make:
    def make(scale: float) -> Problem:
        mesh = read_edges(_edges(scale, **axes), geometry_named(geometry))[0]
        return Options(**options).problem(mesh)

    return make


def _listed(geometry: str, cells: curved_meshes.Cells, **options: Any) -> Problem:
    return Options(**options).problem(read_cells(*cells, geometry_named(geometry))[0])


def _cubes(make: Callable[[int], adaptive_meshes.Cells], size: int, **options: Any) -> Make:
    def problem(scale: float) -> Problem:
        centres, widths = make(4 * max(round(scale * size / 4), 1))
        cells = dict(zip("xyz", centres.T, strict=True)), dict.fromkeys("xyz", widths)
        return _listed("cartesian", cells, **options)

    return problem


def _with_gaps(size: int) -> adaptive_meshes.Cells:
    centres = (np.indices((size,) * 3).reshape(3, -1).T + 0.5) / size
    centres = centres[np.linalg.norm(centres - 0.5, axis=1) < 0.5]
    return centres, np.full(len(centres), 1 / size)


def _box(**options: Any) -> Make:
    axes = {"x": (even, 0, 1.3, 160), "y": (even, 0, 1, 128), "z": (even, 0, 0.9, 108)}
    return _tensor("cartesian", options, **axes)


def _disc(radii: Callable[..., np.ndarray], counts: tuple[int, ...], **options: Any) -> Make:
    """A polar sheet, or with three counts a spherical mesh. A wedge is a quarter of the circle."""
    turn = 2 * np.pi / (4 if "boundary" in options else 1)
    radial, around = (
        (radii, 0.4, 4, counts[0]),
        (options.pop("azimuths", even), 1, 1 + turn, counts[-1]),
    )
    if len(counts) == 2:
        return _tensor("polar", options, r=radial, theta=around)
    top = np.pi / 2 if "mirror" in options else 2
    return _tensor("spherical", options, r=radial, theta=(even, 1.2, top, counts[1]), phi=around)


def _flat(radii: np.ndarray) -> np.ndarray:
    return 0.05 * radii


def _flared(radii: np.ndarray) -> np.ndarray:
    return 0.05 * radii**1.25


even, log = np.linspace, np.geomspace

MESHES: dict[str, Make] = {
    "uniform": _box(),
    "uniform, periodic": _box(boundary="periodic"),
    "uniform, sheared": _tensor(
        "cartesian", SHEARED, x=(even, 0, 1.3, 128), y=(even, 0, 1, 100), z=(even, 0, 0.9, 80)
    ),
    "uniform, order 4": _box(order=4),
    "uniform, with gaps": _cubes(_with_gaps, 112),
    "stretched": _tensor("cartesian", {}, x=(log, 1, 4, 96), y=(log, 1, 5, 80), z=(even, 0, 3, 72)),
    "nested": _cubes(adaptive_meshes.nested, 48),
    "nested, periodic": _cubes(adaptive_meshes.nested, 40, boundary="periodic"),
    "nested, order 4": _cubes(adaptive_meshes.nested, 32, order=4),
    "nested, two mirrors": _cubes(adaptive_meshes.nested, 32, mirror=("x", "z")),
    "ragged": _cubes(adaptive_meshes.ragged, 12),
    "scattered": _cubes(adaptive_meshes.scattered, 12),
    "shells": _tensor("spherical", {}, r=(even, 0, 1, 400_000)),
    "logarithmic disc": _disc(log, (64, 32, 128)),
    "its mirrored wedge": _disc(log, (64, 16, 96), boundary={"phi": "periodic"}, mirror="equator"),
    "logarithmic sheet": _disc(log, (768, 1536)),
    "even disc": _disc(even, (72, 24, 96), **LOOSE),
    "even sheet": _disc(even, (512, 1024)),
    "axisymmetric": _tensor("cylindrical", {}, r=(log, 0.1, 1, 128), z=(log, 1, 3, 128)),
    "stretched azimuth": _disc(log, (32, 10, 40), azimuths=log, **LOOSE),
    "planet": lambda scale: _listed(
        "spherical", curved_meshes.planet(max(round(48 * scale), 16)), **LOOSE
    ),
    "thick, logarithmic": _disc(log, (768, 1536), thickness=_flat),
    "thick, flared": _disc(log, (384, 768), thickness=_flared),
    "thick, Cartesian": _tensor(
        "cartesian", {"thickness": _flared, **LOOSE}, x=(even, 1, 2, 128), y=(even, 0, 1, 96)
    ),
    "three steps": _tensor(
        "cartesian",
        {"method": "hyperpotential"},
        x=(even, 0, 1.3, 80),
        y=(even, 0, 1, 64),
        z=(even, 0, 0.9, 54),
    ),
}
