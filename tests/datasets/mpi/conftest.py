"""Fixtures for the tests that run on MPI ranks. Any other test here gets the usual ones."""

import functools
import tempfile
from pathlib import Path

import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.datasets.mpi import ranks

import outputs
from mpi_ranks import TIMEOUT, world


@pytest.fixture(autouse=True)
def parallel(request, monkeypatch):
    if request.node.get_closest_marker("ranks"):
        assert _enable_parallelism_once()
        # On a busy machine, ranks may be far apart.
        monkeypatch.setattr(ranks._MEETINGS, "_seconds", TIMEOUT)
        monkeypatch.setattr(ranks._MEETINGS, "failures", 0)
        # yt drops a message that is the same as the last, even if that was another test's.
        yt.mylog.warning("%s", request.node.name)


@functools.cache
def _enable_parallelism_once():
    return yt.enable_parallelism()


@pytest.fixture
def tmp_path(request, tmp_path):
    """One folder for all ranks, which is removed with their working directory."""
    if not request.node.get_closest_marker("ranks"):
        return tmp_path
    return Path(world().bcast(tempfile.mkdtemp(dir=Path.cwd()) if world().rank == 0 else None))


@pytest.fixture
def load(tmp_path):
    """Open a real output on all ranks, which the first unpacks."""

    def opened(name):
        if not (outputs.DATA / f"{name}.tar.xz").exists():
            return hp.load_sample(name)
        return yt.load(world().bcast(outputs.unpack(name, tmp_path) if world().rank == 0 else None))

    return opened
