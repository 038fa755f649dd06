"""The curved meshes of the benchmarks, as a geometry and either edges or cells."""

import numpy as np

Mesh = tuple[str, dict[str, np.ndarray]]
# The centres and the widths, by axis.
Cells = tuple[dict[str, np.ndarray], dict[str, np.ndarray]]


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


def star(radial: int) -> Mesh:
    """The whole sphere, uniform in r from the origin, in the proportions 128×64×128."""
    return "spherical", {
        "r": np.linspace(0, 1, radial + 1),
        "theta": np.linspace(0, np.pi, radial // 2 + 1),
        "phi": np.linspace(0, 2 * np.pi, radial + 1),
    }


def focused_azimuth(radial: int) -> Mesh:
    """A disc whose azimuth is finest near 0, in the proportions 64×24×96."""
    angles = np.sinh(np.linspace(-2, 2, radial * 3 // 2 + 1)) / np.sinh(2) * np.pi
    return "spherical", {
        "r": np.geomspace(0.4, 2.5, radial + 1),
        "theta": np.pi / 2 + np.linspace(-0.3, 0.3, radial * 3 // 8 + 1),
        "phi": angles,
    }


def planet(radial: int) -> Cells:
    """A logarithmic disc in the proportions 128×16×256, with five levels round a planet."""
    shape, levels, reach = (radial, radial // 8, 2 * radial), 5, radial / 16
    low, high = np.array([-0.8, np.pi / 2 - 0.2, -np.pi]), np.array([0.8, np.pi / 2 + 0.2, np.pi])
    width, parts = (high - low) / shape, []
    corners = low + np.indices(shape).reshape(3, -1).T * width
    for level in range(levels + 1):
        is_near = (abs(corners + width / 2 - [0, np.pi / 2, 0]) < reach * width).all(axis=1)
        is_split = is_near & (level < levels)
        parts.append(np.hstack([corners[~is_split], corners[~is_split] + width]))
        width = width / 2
        children = np.indices((2, 2, 2)).reshape(3, -1).T * width
        corners = (corners[is_split, None] + children).reshape(-1, 3)
    lower, upper = np.hsplit(np.vstack(parts), 2)
    lower[:, 0], upper[:, 0] = np.exp(lower[:, 0]), np.exp(upper[:, 0])
    names, centres, widths = ("r", "theta", "phi"), (lower + upper) / 2, upper - lower
    return dict(zip(names, centres.T, strict=True)), dict(zip(names, widths.T, strict=True))


def fake_amr(geometry: str, levels: int) -> Cells:
    """The leaves of yt's `fake_amr_ds`, down to so many levels of refinement."""
    import yt
    from yt.testing import fake_amr_ds

    yt.set_log_level("error")
    ds = fake_amr_ds(geometry=geometry)
    leaves, names = ds.all_data(), ds.coordinates.axis_order
    leaves.max_level = levels
    centres = {name: leaves["index", name].d for name in names}
    return centres, {name: leaves["index", f"d{name}"].d for name in names}
