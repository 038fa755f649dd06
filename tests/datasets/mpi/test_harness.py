"""The plugin behind `pytest.mark.ranks` reports whatever goes wrong on any rank, and goes on."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import mpi_ranks

CASES = """
import os, time, warnings
import pytest
from mpi_ranks import world

pytestmark = pytest.mark.ranks(2)

@pytest.mark.parametrize("size", [2, pytest.param(1, marks=pytest.mark.ranks(1, 2))])
def test_size(size):
    assert world().size == size

def test_failure():
    assert world().rank == 0
    world().Barrier()

def test_warning():
    warnings.warn("take care")

def test_crash():
    if world().rank == 1:
        os._exit(3)

@pytest.mark.ranks(2, timeout=1)
def test_hang():
    time.sleep(100 * world().rank)

def test_skip():
    pytest.skip("not today")

def test_after_all_that():
    assert world().allreduce(1) == 2
"""
EXPECTED = {
    "test_size[2-2ranks]": None,
    "test_size[1-1ranks]": None,
    "test_size[1-2ranks]": ("failure", "Rank 0 failed", "Rank 1 failed", "assert 2 == 1"),
    "test_failure[2ranks]": ("failure", "Rank 1 failed", "1 of 2 ranks did not finish"),
    "test_warning[2ranks]": ("failure", "take care"),
    "test_crash[2ranks]": ("failure", "A rank crashed"),
    "test_hang[2ranks]": ("failure", "ran for more than 1 s"),
    "test_skip[2ranks]": ("skipped", "not today"),
    "test_after_all_that[2ranks]": None,
}


@pytest.mark.slow
@mpi_ranks.needs_mpi
def test_each_case_has_its_own_outcome(tmp_path):
    (tmp_path / "test_cases.py").write_text(CASES)
    (tmp_path / "conftest.py").write_text("pytest_plugins = ['mpi_ranks']")
    (tmp_path / "pytest.ini").write_text("[pytest]\nfilterwarnings = error")
    variables = {name: text for name, text in os.environ.items() if not name.startswith("PYTEST_")}
    variables["PYTHONPATH"] = str(Path(mpi_ranks.__file__).parent)
    variables["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    command = [sys.executable, "-m", "pytest", "--junitxml=report.xml"]
    subprocess.run(command, cwd=tmp_path, env=variables, timeout=mpi_ranks.TIMEOUT)

    report = ElementTree.parse(tmp_path / "report.xml")
    outcomes = {case.get("name"): list(case) for case in report.iter("testcase")}
    assert outcomes.keys() == EXPECTED.keys()
    for name, expected in EXPECTED.items():
        if expected is None:
            assert not outcomes[name], name
        else:
            (outcome,), (kind, *texts) = outcomes[name], expected
            assert outcome.tag == kind, name
            assert all(text in outcome.text for text in texts), outcome.text
