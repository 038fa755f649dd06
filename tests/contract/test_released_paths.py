"""The import paths that version 0.1.0 offered still work."""

import importlib
import subprocess
import sys

import pytest

import yt_hyperpot as hp

OFFERED = {
    "": "Solver add_gravity_fields compare hyperkernels hyperpotential load_sample potential "
    "potential_field register_code",
    ".analysis": "Comparison Gravity add_gravity_fields compare",
    ".analysis.budget": "EnergyBudget VirialTerm",
    ".cache": "problem_key",
    ".cli": "main",
    ".datasets": "add_gravity_fields load_sample potential_field register_code",
    ".datasets.conventions": "CODES",
    ".datasets.divided": "have_one_problem team_box",
    ".datasets.fields": "add_gravity_fields",
    ".engines.curved": "AzimuthalTreeEngine ShellEngine ShiftEngine TreeEngine values_at",
    ".engines.multilevel": "MultilevelEngine",
    ".engines.scattered": "values_at",
    ".hyperkernels": "get",
    ".memory": "NotEnoughMemoryError",
    ".mesh": "Axis Mesh",
    ".solver": "Solver",
}


@pytest.mark.parametrize("path", OFFERED)
def test_a_path_gives_its_names(path):
    if path == ".datasets.divided":
        pytest.importorskip("mpi4py")
    module = importlib.import_module(f"yt_hyperpot{path}")
    for name in OFFERED[path].split():
        found = getattr(module, name)
        assert found is getattr(hp, name, found)
    with pytest.raises(AttributeError):
        module.no_such_name  # noqa: B018


@pytest.mark.slow
def test_the_paths_work_as_a_programs_first_imports():
    program = """
import sys
import yt_hyperpot
assert issubclass(yt_hyperpot.memory.NotEnoughMemoryError, MemoryError)
assert "yt" not in sys.modules
from yt_hyperpot.datasets.fields import add_gravity_fields
from yt_hyperpot.datasets import conventions
from yt_hyperpot.datasets.codes.table import CODES
from yt_hyperpot.analysis import *
from yt.extensions import hyperpot
assert conventions.CODES is CODES
assert hyperpot.add_gravity_fields is add_gravity_fields
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_engine_still_estimates_its_memory():
    engine = importlib.import_module("yt_hyperpot.engines.multilevel").MultilevelEngine
    edges = [{axis: [i**1.1 for i in range(n + 1)] for axis in "xyz"} for n in (8, 40)]
    small, large = (engine.bytes_needed(hp.Solver(own).problem) for own in edges)
    assert large > small + 8 * 40**3
