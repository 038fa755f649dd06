"""The outputs that ship with the package."""

import sys
from pathlib import Path

import pytest

import yt_hyperpot as hp

from logs import logged
from outputs import SAMPLES

KINDS = {
    "athena_periodic_fft": "AthenaPP",
    "athenac_shearing_stratified": "Athena",
    "castro_rz_amr": "Castro",
    "enzo_isolated_hydroperiodic": "Enzo",
    "gadget_cosmo": "GadgetHDF5",
    "gadget_isolated": "GadgetHDF5",
    "idefix_polar2d": "IdefixVtk",
    "ramses_periodic_mpi": "RAMSES",
    "ramses_sinks": "RAMSES",
}


@pytest.mark.parametrize("name", sorted(path.name.split(".")[0] for path in SAMPLES.iterdir()))
def test_every_packaged_output_opens(name):
    ds = hp.load_sample(name)
    assert type(ds).__name__ == f"{KINDS[name]}Dataset"
    assert name in Path(ds.filename).parts
    assert f"- '{name}':" in hp.load_sample.__doc__


def test_each_call_gives_a_dataset_of_its_own():
    assert hp.load_sample("gadget_cosmo") is not hp.load_sample("gadget_cosmo")


def test_unknown_sample_lists_the_others():
    with pytest.raises(ValueError, match="athena_periodic_fft"):
        hp.load_sample("IsolatedGalaxy")


@pytest.mark.parametrize(
    ("name", "module"), [("idefix_polar2d", "yt_idefix"), ("ramses_sinks", "pandas")]
)
def test_a_missing_reader_is_named(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install .?{module}"):
        hp.load_sample(name)


def test_a_ramses_sample_opens_without_a_traceback_in_the_log():
    assert "f90nml" not in logged(lambda: hp.load_sample("ramses_periodic_mpi"))
