"""The real simulation outputs in tests/data and in the package, and what each run was given."""

import json
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import yt

import yt_hyperpot as hp

DATA = Path(__file__).parents[1] / "data"
SAMPLES = Path(hp.__file__).parent / "datasets/sample_outputs"
POTENTIAL = ("gas", "self_gravity_potential")
DENSITY = ("gas", "density")
REFERENCE_BODIES = json.loads((DATA / "reference_values.json").read_text())["bodies"]

# Athena and Athena++ record neither G nor the boundary.
OPTIONS = {
    "athena_periodic_fft": {"G": 2.5 / (4 * np.pi), "boundary": "periodic"},
    "athena_smr_periodic": {"G": 3 / (4 * np.pi), "boundary": "periodic"},
    "athena_amr_isolated": {"G": 1.0, "boundary": "isolated"},
    "athenac_isolated": {"G": 2.2 / (4 * np.pi), "boundary": "isolated"},
    # The potential of the first has the shear of the step before, and not the 0.294 of its time.
    "athenac_shearing_periodic": {"G": 0.85 / (4 * np.pi), "boundary": "periodic", "shear": 0.15},
    "athenac_shearing_stratified": {
        "G": 0.9 / (4 * np.pi),
        "boundary": ("periodic", "periodic", "isolated"),
        "shear": 1.616136,
    },
}
_ENTRIES = (
    "*.athdf",
    "DD0001/DD0001",
    "output_00002",
    "Data_000001",
    "plt*",
    "*.vtk",
    "snap*.hdf5",
)


# How well each code's own potential agrees with an independent sum over its cells: rms, slope.
INDEPENDENT_AGREEMENT = {
    "athena_periodic_fft": (4.1e-3, 1),
    "athena_smr_periodic": (4.2e-3, 1),
    "athena_amr_isolated": (1.9e-3, 1),
    "enzo_isolated_hydroperiodic": (3.6e-3, 1.003),
    "enzo_isolated_r4_gas_dm": (3.6e-3, 0.992),
    "enzo_cosmo_gas_dm": (2.4e-2, 0.987),
    "ramses_periodic_mpi": (4.2e-3, 1.000),
    "ramses_isolated_gas_dm": (2.4e-3, 1.000),
    "ramses_cosmo_gas_dm": (2.0e-2, 0.987),
    "gamer_isolated_amr": (1.8e-3, 1.004),
    "idefix_sph2d_selfgravity": (5.2e-3, 0.995),
    "castro_rz_amr": (2.9e-4, 1.000),
    "castro_rz_half": (2.8e-3, 0.998),
    "castro_isolated_amr": (2.5e-3, 1.005),
}


def unpack(name, folder):
    """Unpack an output into a new directory under `folder`, and give the path that yt opens."""
    target = Path(tempfile.mkdtemp(dir=folder))
    (packed,) = (path for home in (DATA, SAMPLES) for path in home.glob(f"{name}.tar.xz"))
    with tarfile.open(packed) as archive:
        archive.extractall(target, filter="data")
    return next(path for pattern in _ENTRIES for path in (target / name).glob(pattern))


def load(name, folder, **keywords):
    return yt.load(unpack(name, folder), **keywords)


def leaves(ds):
    """The centres and widths of a Cartesian dataset's leaves in cm, a row per cell."""
    everything = ds.all_data()
    return (
        np.stack([everything["index", prefix + axis].to_value("cm") for axis in "xyz"], axis=1)
        for prefix in ("", "d")
    )
