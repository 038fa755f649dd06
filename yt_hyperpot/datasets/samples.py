"""Small real simulation outputs that ship with the package."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path
from typing import Literal

import yt
from yt.data_objects.static_output import Dataset

from ..core.options import check_choice

SampleName = Literal["athena_periodic_fft", "castro_rz_amr", "enzo_isolated_hydroperiodic"]

_FOLDER = Path(__file__).parent / "sample_outputs"
# The file that yt opens, within each sample's folder.
_SAMPLES: dict[SampleName, str] = {
    "athena_periodic_fft": "periodic_fft.out1.00001.athdf",
    "castro_rz_amr": "plt00006",
    "enzo_isolated_hydroperiodic": "DD0001/DD0001",
}


def load_sample(name: SampleName = "athena_periodic_fft", **keywords: object) -> Dataset:
    """Open one of the simulation outputs that ship with the package. Nothing is downloaded.

    Parameters
    ----------
    name : str, default 'athena_periodic_fft'
        The sample:

        - 'athena_periodic_fft': Athena++, uniform, run with periodic gravity and 4πG = 2.5, which
          the file does not record.
        - 'enzo_isolated_hydroperiodic': Enzo, four levels, with isolated gravity and periodic gas.
        - 'castro_rz_amr': Castro, axisymmetric, three levels.
    **keywords
        Keywords of ``yt.load``.

    Returns
    -------
    Dataset
        A new dataset, in a temporary folder that is removed when Python exits.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> print(ds, ds.geometry)
    plt00006 cylindrical
    """
    check_choice("The sample's name", name, list(_SAMPLES))
    # yt may write beside the data, and gives one shared object for each path.
    folder = Path(tempfile.mkdtemp(dir=_scratch()))
    shutil.unpack_archive(_FOLDER / f"{name}.zip", folder)
    return yt.load(folder / name / _SAMPLES[name], **keywords)


@functools.cache
def _scratch() -> str:
    folder = tempfile.mkdtemp(prefix="yt_hyperpot_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
