import collections
import contextlib
import functools
import gc
import importlib
import os
import tempfile
from pathlib import Path

# The test processes share the cores, on which a threaded BLAS would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
import yt
from hypothesis import HealthCheck, settings

import grid_files
import outputs

pytest_plugins = ["mpi_ranks"]

matplotlib.use("agg")
yt.set_log_level("error")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_sessionstart():
    """Import galpy beside settings that stop its search of the network for a newer version."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path(".galpyrc").write_text("[version-check]\ndo-check = False\n")
        with contextlib.suppress(ImportError):
            importlib.import_module("galpy")


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="run what `thinned` leaves out too")


def pytest_collection_modifyitems(config, items):
    """Keep every nth case of a test that is marked ``thinned(n)``, unless all are asked for."""
    if config.option.every_case or config.option.keyword:
        return
    seen, kept, left_out = collections.Counter(), [], []
    for item in items:
        mark, test = item.get_closest_marker("thinned"), item.nodeid.partition("[")[0]
        (left_out if mark and seen[test] % mark.args[0] else kept).append(item)
        seen[test] += 1
    items[:] = kept
    config.hook.pytest_deselected(items=left_out)


def pytest_collection_finish():
    """Spare the garbage collector the modules and the tests, which it would scan over and over."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """yt's development branch at e3fb8ab76 reads no RAMSES cell, with or without this package."""
    report = yield
    is_yts = report.failed and "expected 'uint8_t' but got 'unsigned int'" in report.longreprtext
    if is_yts and "dev" in yt.__version__:
        report.outcome, report.wasxfail = "skipped", "yt's RAMSES reader is broken"
    return report


@pytest.fixture(autouse=True)
def _few_fields(request, monkeypatch):
    """Open datasets more quickly, but leave yt whole for the tests of what users type."""
    if request.path.parent.name not in ("manual", "command", "fields"):
        grid_files.drop_unused_fields(monkeypatch)


@pytest.fixture
def load(tmp_path):
    """Opens a fresh copy of a real output, by name."""
    return functools.partial(outputs.load, folder=tmp_path)


@pytest.fixture
def solves(monkeypatch):
    """A list that grows by one with every solve."""
    from yt_hyperpot.engines.plans import PreparedEngine

    calls, original = [], PreparedEngine.__call__
    monkeypatch.setattr(
        PreparedEngine, "__call__", lambda *args: calls.append(1) or original(*args)
    )
    return calls
