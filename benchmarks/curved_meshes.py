"""The curved meshes of the benchmarks, as a geometry and edges."""

import numpy as np

Mesh = tuple[str, dict[str, np.ndarray]]


def _growing(start: float, stop: float, count: int, overall: float) -> np.ndarray:
    """Edges whose last cell is `overall` times as wide as the first."""
    faces = np.append(0, np.cumsum(np.geomspace(1, overall, count)))
    return start + (stop - start) * faces / faces[-1]


def disc(radial: int, stretched: bool = False, azimuth_stretch: float = 1) -> Mesh:
    """Cells in the proportions 128×48×192."""
    polar, around = round(radial * 48 / 128), round(radial * 192 / 128)
    return "spherical", {
        "r": _growing(0.4, 4, radial, 4) if stretched else np.geomspace(0.4, 4, radial + 1),
        "theta": _growing(np.pi / 2 - 0.4, np.pi / 2 + 0.45, polar, 2 if stretched else 1),
        "phi": _growing(0, 2 * np.pi, around, azimuth_stretch),
    }


def stretched_disc(radial: int) -> Mesh:
    return disc(radial, stretched=True)


def stretched_azimuth(radial: int) -> Mesh:
    return disc(radial, stretched=True, azimuth_stretch=3)


def axisymmetric(count: int) -> Mesh:
    return "cylindrical", {"r": _growing(0, 4, count, 8), "z": _growing(-1.5, 2, count, 0.3)}


def thin_disc(count: int) -> Mesh:
    return "polar", {
        "r": np.geomspace(0.4, 4, count + 1),
        "theta": np.linspace(0, 2 * np.pi, 2 * count + 1),
    }
