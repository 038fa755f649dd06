"""The real simulation outputs that the tests hold, and what each run was given."""

import json
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import yt

import yt_hyperpot as hp

DATA = Path(__file__).parent / "data"
POTENTIAL = ("gas", "self_gravity_potential")
DENSITY = ("gas", "density")
REFERENCE_BODIES = json.loads((DATA / "reference_values.json").read_text())["bodies"]

# Athena++ records neither G nor the boundary.
OPTIONS = {
    "athena_periodic_fft": {"G": 2.5 / (4 * np.pi), "boundary": "periodic"},
    "athena_smr_periodic": {"G": 3 / (4 * np.pi), "boundary": "periodic"},
    "athena_amr_isolated": {"G": 1.0, "boundary": "isolated"},
}
_ENTRIES = ("*.athdf", "DD0001/DD0001", "output_00002", "Data_000001", "plt*", "*.vtk")


def unpack(name, folder):
    """Unpack an output into a new directory under `folder`, and give the path that yt opens."""
    target = Path(tempfile.mkdtemp(dir=folder))
    with tarfile.open(DATA / f"{name}.tar.xz") as archive:
        archive.extractall(target, filter="data")
    return next(path for pattern in _ENTRIES for path in (target / name).glob(pattern))


def load(name, folder, **keywords):
    if not (DATA / f"{name}.tar.xz").exists():
        return hp.load_sample(name, **keywords)
    return yt.load(unpack(name, folder), **keywords)


def leaves(ds):
    """The centres and widths of a Cartesian dataset's leaves in cm, a row per cell."""
    everything = ds.all_data()
    return (
        np.stack([everything["index", prefix + axis].to_value("cm") for axis in "xyz"], axis=1)
        for prefix in ("", "d")
    )
