"""Datasets in memory that have gas and sinks, on any geometry. Lengths are in cm."""

import numpy as np
import pytest
import yt

from grid_files import drop_unused_fields
from meshes import lumpy

BOX = ((-1.0, 1.0), (0.0, 1.5), (0.0, 1.0))
PLACES = np.array([[0.31, 0.52, 0.43], [-0.47, 0.93, 0.61], [0.72, 1.21, 0.17]])
GRAMS = np.array([1.3, 0.7, 2.1])
SPEEDS = np.array([[0.3, -0.1, 0.2], [-0.5, 0.4, 0.0], [0.1, 0.1, -0.6]])
ISOLATED = {"G": 1, "boundary": "isolated"}


def particles(kind, places=PLACES, grams=GRAMS, speeds=None, axes="xyz", **lengths):
    """The fields of one type. Its columns are along the dataset's axes, in their order."""
    places = np.array(places, float)
    speeds = np.zeros(places.shape) if speeds is None else speeds
    fields = {(kind, "particle_mass"): (np.array(grams, float), "g")}
    for number, axis in enumerate(axes):
        fields[kind, f"particle_position_{axis}"] = places[:, number].copy(), "code_length"
        fields[kind, f"particle_velocity_{axis}"] = speeds[:, number].copy(), "cm/s"
    return fields | {(kind, name): (np.array(own, float), "cm") for name, own in lengths.items()}


def dataset(extra=None, density=None, box=BOX, periodic=False, **keywords):
    """Gas at rest, by default lumpy and with three sinks."""
    density = lumpy((8, 6, 4)) if density is None else density
    fields = {"density": (density, "g/cm**3"), "pressure": (0 * density, "erg/cm**3")}
    fields |= {f"velocity_{axis}": (0 * density, "cm/s") for axis in "xyz"}
    fields |= particles("sink", speeds=SPEEDS) if extra is None else extra
    with pytest.MonkeyPatch.context() as patch:
        drop_unused_fields(patch)
        bounds, periodicity = np.array(box, float), (periodic,) * 3
        ds = yt.load_uniform_grid(
            fields, density.shape, bbox=bounds, periodicity=periodicity, **keywords
        )
        ds.index  # noqa: B018  (building the index defines the fields)
    return ds


def vectors(data, kind, prefix="self_gravity", axes="xyz"):
    """Rows of the acceleration fields in cgs."""
    return np.column_stack([data[kind, f"{prefix}_acceleration_{a}"].in_cgs().d for a in axes])
