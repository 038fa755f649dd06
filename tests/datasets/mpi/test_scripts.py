"""Real MPI ranks run `on_ranks.py`. What needs no MPI is tested here."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yt
from hypothesis import given
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.mesh.partition import bisect

from meshes import lumpy
from outputs import POTENTIAL
from streams import from_fields

MPIEXEC = Path(sys.executable).with_name("mpiexec")
needs_mpi = pytest.mark.skipif(sys.platform == "win32", reason="PyPI has no mpich for Windows")


def launch(ranks, *arguments, folder, **variables):
    # Waiting ranks must yield their core, since there may be fewer cores than ranks.
    variables |= {"MPIEXEC_TIMEOUT": "400", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *arguments]
    return subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )


@needs_mpi
@pytest.mark.parametrize(("ranks", "chosen"), [(3, "not few_ranks"), (2, "few_ranks or uniform")])
def test_on_ranks(ranks, chosen, tmp_path):
    script = Path(__file__).with_name("on_ranks.py")
    search = os.pathsep.join(filter(None, [str(script.parent), os.environ.get("PYTHONPATH")]))
    done = launch(ranks, script, "-k", chosen, folder=tmp_path, PYTHONPATH=search)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == ranks


@needs_mpi
def test_the_guides_script_gives_one_answer_on_any_ranks(tmp_path):
    script = Path(__file__).parents[3] / "examples/on_a_cluster.py"
    # The second run treats each rank as a node of its own.
    runs = [launch(n, script, folder=tmp_path, MPIR_CVAR_NOLOCAL="1") for n in (1, 2)]
    assert [run.returncode for run in runs] == [0, 0], runs[0].stderr + runs[1].stderr
    assert "erg" in runs[0].stdout
    assert runs[0].stdout == runs[1].stdout


@needs_mpi
def test_values_outlive_a_fork_and_the_end_of_mpi(tmp_path):
    script = """
import os, sys, numpy as np, yt, yt_hyperpot as hp
from mpi4py import MPI
yt.enable_parallelism()
data = {"density": np.random.default_rng(0).random((8, 6, 12))}
ds = yt.load_uniform_grid(data, (8, 6, 12), nprocs=2)
field = hp.add_gravity_fields(ds, boundary="isolated").potential_field
shared = ds.r[field].d
if not (child := os.fork()):
    os._exit(not np.allclose(ds.r[field].d, shared, 1e-12, 0))
assert os.waitpid(child, 0)[1] == 0
MPI.Finalize()
print(np.allclose(ds.r[field].d, shared, 1e-12, 0), flush=True)
os._exit(0)  # yt itself cannot free its communicators now
"""
    done = launch(2, "-c", script, folder=tmp_path)
    assert (done.returncode, done.stdout.count("True")) == (0, 2), done.stderr


def test_an_overlap_beside_a_gap_of_its_size_is_refused():
    grids = [
        {"level": 0, "left_edge": [low, 0, 0], "right_edge": [low + 0.5, 1, 1]}
        | {"dimensions": (4, 8, 8), "density": (lumpy((4, 8, 8)), "g/cm**3")}
        for low in (0, 0.25)
    ]
    with pytest.raises(ValueError, match="Cells overlap"):
        hp.add_gravity_fields(yt.load_amr_grids(grids, (8, 8, 8)), boundary="isolated").energy()


def test_precompute_solves_at_once_on_one_process(solves):
    ds = from_fields({"density": lumpy((6, 5, 4))})
    gravity = hp.add_gravity_fields(ds, precompute=["energy", "potential"])
    assert len(solves) == 2
    assert ds.r[POTENTIAL].max() < 0
    assert gravity.energy() < 0
    hp.add_gravity_fields(ds, precompute="acceleration")
    assert len(solves) == 3
    assert ds.r["gas", "self_gravity_acceleration_y"].any()
    assert len(solves) == 3
    with pytest.raises(ValueError, match=r"precompute must be 'potential' or .*, not 'force'"):
        hp.add_gravity_fields(ds, precompute="force")


@given(st.integers(1, 17), st.integers(0, 99))
def test_bisection_is_balanced_and_its_parts_lie_apart(ranks, seed):
    random = np.random.default_rng(seed)
    places, weights = random.normal(size=(600, 3)) * [1, 3, 0.5], random.uniform(0.5, 1, 600)
    owners = bisect(places, weights, ranks)
    assert np.abs(np.bincount(owners, weights, ranks) - weights.sum() / ranks).max() < 2
    parts = [places[owners == rank] for rank in range(ranks)]
    for number, one in enumerate(parts):
        for other in parts[number + 1 :]:
            assert (one.max(axis=0) <= other.min(axis=0)).any()
