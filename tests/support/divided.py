"""Small datasets of every kind that MPI ranks divide, and a guard against reading one whole."""

import contextlib
import functools

import numpy as np
import pytest
import yt

from yt_hyperpot.datasets.whole_dataset import WholeDataset
from yt_hyperpot.engines.particles import MassTree

from meshes import lumpy
from outputs import DENSITY
from streams import BOX, from_fields

# yt checks the alignment of patches to the last bit.
EXACT_BOX = ((-0.5, 1), (2, 2.5), (0.25, 1.5))
HALF_BOX = (*EXACT_BOX[:2], (0, 1.25))


@contextlib.contextmanager
def whole_mesh_forbidden():
    # Unlike a property, this leaves a divided dataset free to set its own problem.
    refusal = functools.cached_property(lambda _: pytest.fail("It fell back on the whole mesh."))
    refusal.__set_name__(WholeDataset, "problem")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(WholeDataset, "problem", refusal)
        patch.setattr(WholeDataset, "cells", property(refusal.func))
        yield


def targets_of_mass_trees(monkeypatch):
    """A list that gains the number of targets of each sum over point masses."""
    sizes, original = [], MassTree._field

    def field(tree, targets, quantity):
        sizes.append(len(targets.points))
        return original(tree, targets, quantity)

    monkeypatch.setattr(MassTree, "_field", field)
    return sizes


def uniform(shape=(18, 10, 22), grids=6, box=BOX, seed=0, **keywords):
    return from_fields({"density": lumpy(shape, seed)}, box, nprocs=grids, **keywords)


def stretched(box=BOX, shape=(11, 7, 9), growths=(3, 1, 0.4), **keywords):
    widths = [np.geomspace(1, growth, n) for growth, n in zip(growths, shape, strict=True)]
    widths = [w * (high - low) / w.sum() for w, (low, high) in zip(widths, box, strict=True)]
    return uniform(shape, 1, box, cell_widths=widths, **keywords)


def patches(box=EXACT_BOX, corners=((2, 1, 3), (7, 4, 9)), particles=(), **keywords):
    """A root grid, and a large grid on each finer level, from its corner on the level above."""
    root, low, size = np.array([12, 8, 10]), np.array(box)[:, 0], np.diff(box)[:, 0]
    places = [(0, np.zeros(3), root)]
    places += [
        (n + 1, 2 * np.array(c), np.array([12, 10, 8]) - 2 * n) for n, c in enumerate(corners)
    ]
    grids = [
        {
            "level": level,
            "left_edge": low + size * start / (root << level),
            "right_edge": low + size * (start + shape) / (root << level),
            "dimensions": shape,
            "density": (lumpy(shape, level), "g/cm**3"),
        }
        for level, start, shape in places
    ]
    grids[0].update(particles)
    return yt.load_amr_grids(grids, root, bbox=np.array(box), periodicity=(False,) * 3, **keywords)


def octree():
    random, mask = np.random.default_rng(3), []

    def descend(depth):
        mask.append(depth < 1 or (depth < 4 and random.random() < 0.3))
        for _ in range(8 * mask[-1]):
            descend(depth + 1)

    descend(0)
    mask = 8 * np.array(mask, np.uint8)
    data = {DENSITY: lumpy((np.count_nonzero(mask == 0), 1))}
    return yt.load_octree(mask, data, np.array(BOX), num_zones=1, partial_coverage=0)


def dust(box):
    """The fields of some particles, half of which lie within a cell of the x faces."""
    rng, (low, high) = np.random.default_rng(5), np.array(box).T[..., None]
    fractions = rng.random((3, 40))
    fractions[0, ::2] = rng.uniform(-0.03, 0.03, 20) % 1
    rows = zip("xyz", low + (high - low) * fractions, strict=True)
    fields = {("io", f"particle_position_{name}"): (row, "cm") for name, row in rows}
    fields["io", "particle_mass"] = rng.random(40) / 20, "g"
    return fields | {("io", f"particle_velocity_{n}"): (rng.normal(size=40), "cm/s") for n in "xyz"}


SHEARED = {"boundary": ("periodic", "periodic", "isolated"), "shear": 0.37}
AT_FACE = ((0, 1, 3), (0, 4, 9))


CARTESIAN = {
    "uniform": (uniform, {}),
    "uniform in one grid": (lambda: uniform((21, 9, 13), 1), {"order": 4}),
    "uniform periodic": (uniform, {"boundary": "periodic", "order": 4}),
    "uniform and long": (
        lambda: uniform((40, 3, 7)),
        {"boundary": ("periodic", *["isolated"] * 2)},
    ),
    "uniform, with ranks to spare": (lambda: uniform((3, 2, 3), 1), {"order": 4}),
    "uniform half": (lambda: uniform(box=HALF_BOX), {"mirror": "equator", "order": 4}),
    "uniform sheet": (lambda: uniform((26, 19, 1), 4), {"missing_axis": "sheet", "order": 4}),
    "uniform octant": (uniform, {"mirror": ("x", "y", "z"), "order": 4}),
    "uniform octant, with ranks to spare": (
        lambda: uniform((3, 2, 3), 1),
        {"mirror": ("x", "y", "z")},
    ),
    "uniform and sheared": (
        lambda: uniform((60, 40, 34), 4, ((0, 6), (0, 3), (0, 4))),
        {"boundary": ("periodic", "periodic", "isolated"), "shear": 0.13},
    ),
    "uniform sheared sheet": (
        lambda: uniform((50, 63, 1), 4),
        {"boundary": "periodic", "missing_axis": "sheet", "shear": 0.13, "order": 4},
    ),
    "stretched": (stretched, {"order": 4}),
    "patches": (patches, {}),
    "periodic patches": (patches, {"boundary": "periodic", "order": 4}),
    "half patches": (lambda: patches(HALF_BOX), {"mirror": "equator"}),
    "octree": (octree, {"boundary": "isolated", "order": 4}),
    "sheared in slabs of x": (lambda: uniform((22, 6, 5)), SHEARED | {"order": 4}),
    "sheared, with particles": (
        lambda: from_fields({"density": lumpy((18, 10, 22))} | dust(BOX), nprocs=6),
        SHEARED | {"particles": "io"},
    ),
    "sheared patches": (lambda: patches(corners=AT_FACE), SHEARED | {"order": 4}),
    "sheared patches, with particles": (
        lambda: patches(corners=AT_FACE, particles=dust(EXACT_BOX)),
        SHEARED | {"particles": "io"},
    ),
    "octant of patches": (patches, {"mirror": ("x", "y", "z")}),
}


RING = ((0.5, 2), (-0.3, 0.4), (0, 2 * np.pi))
CURVED = {
    "cylinder": lambda: uniform((5, 6, 12), 2, RING, geometry="cylindrical"),
    "thin disc": lambda: stretched(
        [RING[0], RING[2], (0, 1)], (9, 14, 1), (4 ** (8 / 9), 1, 1), geometry="polar"
    ),
    "stretched rings": lambda: stretched(RING, (9, 7, 4), (3, 2, 1), geometry="cylindrical"),
    "stretched azimuth": lambda: stretched(RING, (4, 4, 6), (3, 2, 2), geometry="cylindrical"),
    "axisymmetric": lambda: uniform((14, 11, 1), 2, RING, geometry="cylindrical"),
}
