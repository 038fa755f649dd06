"""Datasets on every kind of mesh, whose gas is any function of Cartesian position, in cgs."""

import math

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.mesh.geometry import geometry_named

from grid_files import drop_unused_fields

BOX = ((-0.4, 0.9), (2.1, 2.8), (0.3, 1.3))
TURN, SHELL = (0.3, 0.3 + math.tau), (0.4, 1.5)
SHEARED = {
    "boundary": "periodic",
    "q": 1.5,
    "omega": 0.7,
    "shear": 0.37,
    "orbital_advection": False,
}
# The geometry, the box, the root's shape, how it is divided, and the options of the solve.
MESHES = {
    "uniform": ("cartesian", BOX, (8, 6, 10), "", {}),
    "periodic": ("cartesian", BOX, (8, 6, 10), "blocks", {"boundary": "periodic"}),
    "stretched": ("cartesian", BOX, (8, 6, 10), "stretched", {}),
    "patches": ("cartesian", BOX, (8, 6, 8), "patches", {"boundary": "periodic"}),
    "octree": ("cartesian", BOX, (2, 2, 2), "octree", {"boundary": "periodic"}),
    "sheared": ("cartesian", BOX, (8, 6, 4), "", SHEARED),
    "sheared_patches": ("cartesian", BOX, (8, 6, 4), "patches", SHEARED),
    "mirrored": ("cartesian", BOX, (8, 6, 10), "", {"mirror": ("x", "z")}),
    "sheet": ("cartesian", BOX, (12, 10, 1), "patches", {"missing_axis": "sheet"}),
    "cylinder": ("cylindrical", ((0, 1), (-0.4, 0.5), TURN), (4, 4, 8), "patches", {}),
    "wedge": (
        *("cylindrical", (SHELL, (-0.4, 0.5), (0, math.pi / 2)), (4, 4, 6), ""),
        {"boundary": {"r": "isolated", "z": "isolated", "theta": "periodic"}},
    ),
    "rings": ("cylindrical", ((0, 1), (-0.4, 0.5), (0, math.tau)), (8, 8, 1), "patches", {}),
    "disc": ("polar", (SHELL, TURN, (-0.5, 0.5)), (6, 12, 1), "stretched", {}),
    "sphere": ("spherical", ((0, 1), (0, math.pi), TURN), (4, 4, 6), "stretched", {}),
    "half_sphere": (
        *("spherical", (SHELL, (0, math.pi / 2), (0, math.tau)), (8, 6, 1), ""),
        {"mirror": "equator"},
    ),
    "shells": ("spherical", ((0, 1), (0, math.pi), (0, math.tau)), (16, 1, 1), "", {}),
}
_UNITS = {"density": "g/cm**3", "pressure": "erg/cm**3", "velocity": "cm/s", "magnetic": "gauss"}


def lumpy_gas(x, y, z):
    waves = [np.sin(3 * x + n) * np.cos(2 * y - n * z) + 0.3 * n for n in range(8)]
    return {
        "density": 1.2 + waves[0],
        "pressure": 1e-8 * (1.1 + waves[1]),
        "velocity": 1e-4 * np.array(waves[2:5]),
        "magnetic_field": 1e-4 * np.array(waves[5:]),
    }


def gravity_on(name, gas=lumpy_gas, finer=1, stored=(), **options):
    """`gas` gives fields by name, with Cartesian vectors. `finer` multiplies the root's cells."""
    geometry, box, shape, layout, own = MESHES[name]
    shape = np.array([count * finer if count > 1 else 1 for count in shape])
    is_periodic = own.get("boundary") == "periodic"
    ds = empty_mesh(geometry, np.array(box, float), shape, layout, is_periodic, dict(stored))
    fill(ds, gas)
    return hp.add_gravity_fields(ds, workers=1, **({"boundary": "isolated"} | own | options))


def empty_mesh(geometry, box, shape, layout="", is_periodic=False, particles=None):
    with pytest.MonkeyPatch.context() as patch:
        drop_unused_fields(patch)
        ds = _load(geometry, box, shape, layout, is_periodic, particles)
        ds.index  # noqa: B018  (building the index defines the fields)
    return ds


def _load(geometry, box, shape, layout, is_periodic, particles):
    keywords = {"bbox": box, "periodicity": (is_periodic,) * 3}
    if layout == "octree":
        return _octree(round(math.log2(shape[0])), keywords)
    keywords["geometry"] = geometry
    if layout == "patches":
        return yt.load_amr_grids(_patches(box, shape), shape, **keywords)
    if layout == "stretched":
        widths = [np.geomspace(1, 2.5 if n % 2 else 0.5, count) for n, count in enumerate(shape)]
        lengths = np.ptp(box, axis=1)
        keywords["cell_widths"] = [
            w * size / w.sum() for w, size in zip(widths, lengths, strict=True)
        ]
    fields = {"density": (np.ones(shape), "g/cm**3")} | (particles or {})
    return yt.load_uniform_grid(fields, shape, nprocs=4 if layout == "blocks" else 1, **keywords)


def _patches(box, shape):
    """The root, a patch on its lower x face, and within that one that touches the root too."""
    grids, is_real = [], shape > 1
    for level, (start, stop) in enumerate([(0, 1), (0, 0.5), (0.25, 0.5)]):
        first = np.floor(start * shape) + np.array([0, 1, 1]) * (level > 0) * shape // 4
        last = first + np.floor((stop - start) * shape)
        first, last = np.where(is_real, first, 0), np.where(is_real, last, 1)
        counts = ((last - first) * np.where(is_real, 2**level, 1)).astype(int)
        left, right = (box[:, 0] + np.ptp(box, axis=1) * end / shape for end in (first, last))
        grids.append({"left_edge": left, "right_edge": right, "level": level, "dimensions": counts})
        grids[-1]["density"] = np.ones(counts), "g/cm**3"
    return grids


def _octree(depth, keywords):
    random, mask = np.random.default_rng(3), []

    def grow(level):
        mask.append(level < depth + 1 or (level < depth + 3 and random.random() < 0.3))
        for _ in range(8 * mask[-1]):
            grow(level + 1)

    grow(0)
    density = np.ones((len(mask) - sum(mask), 1))
    return yt.load_octree(
        np.array(mask, np.uint8),
        {("stream", "density"): (density, "g/cm**3")},
        num_zones=1,
        partial_coverage=0,
        **keywords,
    )


def points_of(data):
    """The geometry, and rows of its three coordinates. A sheet has z = 0, and rings φ = 0."""
    ds = data.ds
    geometry, columns = geometry_named(str(ds.geometry)), []
    for name in geometry.axes:
        is_real = ds.domain_dimensions[ds.coordinates.axis_id[name]] > 1 or ds.dimensionality == 3
        columns.append(data["index", name].d * (is_real or name == geometry.colatitude))
    return geometry, np.stack(columns, axis=-1)


def positions_of(data):
    geometry, points = points_of(data)
    return np.moveaxis(geometry.to_cartesian(points), -1, 0)


def fill(ds, gas):
    def add(name, kind, component=None):
        def function(field, data):
            geometry, points = points_of(data)
            values = gas(*positions_of(data))[kind]
            if component is None:
                return data.ds.arr(values + np.zeros(points.shape[:-1]), units)
            vectors = np.stack(np.broadcast_arrays(*values, points[..., 0])[:3], axis=-1)
            return data.ds.arr(
                geometry.vectors_from_cartesian(vectors, points)[..., component], units
            )

        units = _UNITS[kind.split("_")[0]]
        ds.add_field(("gas", name), function, "cell", units=units, force_override=True)

    ds.gamma = 1.4
    for kind in gas(*np.ones((3, 1))):
        if kind in ("density", "pressure"):
            add(kind, kind)
            continue
        for number, axis in enumerate(geometry_named(str(ds.geometry)).axes):
            add(f"{kind}_{axis}", kind, number)
