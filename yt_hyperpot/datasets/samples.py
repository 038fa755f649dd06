"""Small real simulation outputs that ship with the package."""

import atexit
import functools
import importlib.util
import logging
import shutil
import tarfile
import tempfile
from pathlib import Path
from typing import Literal

import yt
from yt.data_objects.static_output import Dataset

from ..core.options import check_choice

SampleName = Literal[
    "athena_periodic_fft",
    "athenac_shearing_stratified",
    "castro_rz_amr",
    "enzo_isolated_hydroperiodic",
    "gadget_cosmo",
    "gadget_isolated",
    "idefix_polar2d",
    "ramses_periodic_mpi",
    "ramses_sinks",
]

_FOLDER = Path(__file__).parent / "sample_outputs"
# What yt opens, within each sample's folder.
_SAMPLES: dict[SampleName, str] = {
    "athena_periodic_fft": "periodic_fft.out1.00001.athdf",
    "athenac_shearing_stratified": "strat.0004.vtk",
    "castro_rz_amr": "plt00006",
    "enzo_isolated_hydroperiodic": "DD0001/DD0001",
    "gadget_cosmo": "snapshot_000.hdf5",
    "gadget_isolated": "snapshot_000.hdf5",
    "idefix_polar2d": "data.0001.vtk",
    "ramses_periodic_mpi": "output_00002",
    "ramses_sinks": "output_00002",
}
# The module without which yt cannot open a sample, and what to ask pip for.
_READERS = {"idefix_polar2d": ("yt_idefix", "yt_idefix"), "ramses_sinks": ("pandas", '"pandas<3"')}


def load_sample(name: SampleName = "athena_periodic_fft", **keywords: object) -> Dataset:
    """Open one of the simulation outputs that ship with the package. Nothing is downloaded.

    Parameters
    ----------
    name : str, default 'athena_periodic_fft'
        The sample:

        - 'athena_periodic_fft': Athena++, uniform, run with periodic gravity and 4πG = 2.5, which
          the file does not record.
        - 'athenac_shearing_stratified': Athena, a stratified shearing box, run with 4πG = 0.9,
          q = 1.5 and Ω = 0.8, which the file does not record.
        - 'castro_rz_amr': Castro, axisymmetric, three levels.
        - 'enzo_isolated_hydroperiodic': Enzo, four levels, with isolated gravity and periodic gas.
        - 'gadget_cosmo': Gadget-4, gas and dark matter in a periodic box at redshift 2.1.
        - 'gadget_isolated': Gadget-4, an isolated galaxy of 10,000 particles.
        - 'idefix_polar2d': Idefix, a 2-D disc round a star, with G = 1. It needs ``yt_idefix``.
        - 'ramses_periodic_mpi': RAMSES, a periodic cloud, four levels.
        - 'ramses_sinks': RAMSES, an isolated cloud with three sinks. It needs ``pandas``.
    **keywords
        Keywords of ``yt.load``.

    Returns
    -------
    Dataset
        A new dataset, in a temporary folder that is removed when Python exits.

    Raises
    ------
    ImportError
        If yt needs another package to read this sample, and it is not installed.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> print(ds, ds.geometry)
    plt00006 cylindrical
    """
    check_choice("The sample's name", name, list(_SAMPLES))
    if name in _READERS:
        module, requirement = _READERS[name]
        if importlib.util.find_spec(module) is None:
            raise ImportError(
                f"yt needs {module} to read the sample {name!r}: pip install {requirement}"
            )
    # yt may write beside the data, and gives one shared object for each path.
    folder = Path(tempfile.mkdtemp(dir=_scratch()))
    with tarfile.open(_FOLDER / f"{name}.tar.xz") as archive:
        # Python 3.12 warns if there is no filter, and before 3.11.4 there are none to choose from.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    yt.mylog.addFilter(_is_not_about_f90nml)
    try:
        return yt.load(folder / name / _SAMPLES[name], **keywords)
    finally:
        yt.mylog.removeFilter(_is_not_about_f90nml)


def _is_not_about_f90nml(record: logging.LogRecord) -> bool:
    """yt logs a traceback if it lacks f90nml for RAMSES's namelist, which we read without it."""
    return "missing package f90nml" not in record.getMessage()


@functools.cache
def _scratch() -> str:
    folder = tempfile.mkdtemp(prefix="yt_hyperpot_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
