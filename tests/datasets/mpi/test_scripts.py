"""Whole scripts under mpiexec, from the start of MPI to its end."""

import json
from pathlib import Path

import pytest
import yt

import yt_hyperpot as hp

import outputs
from mpi_ranks import launch, needs_mpi

pytestmark = [needs_mpi, pytest.mark.slow]


def test_the_guides_script_gives_one_answer_on_any_ranks(tmp_path):
    script = Path(__file__).parents[3] / "examples/on_a_cluster.py"
    # The second run treats each rank as a node of its own.
    runs = [launch(n, script, folder=tmp_path, MPIR_CVAR_NOLOCAL="1") for n in (1, 2)]
    assert [run.returncode for run in runs] == [0, 0], runs[0].stderr + runs[1].stderr
    assert "erg" in runs[0].stdout
    assert runs[0].stdout == runs[1].stdout


COMMAND = "-c", "import sys, yt_hyperpot.cli as cli; sys.exit(cli.main())"


def test_the_command_compares_on_all_ranks_and_speaks_once(tmp_path):
    path = outputs.unpack("athena_smr_periodic", tmp_path)
    flags = "--parallel", "--tolerance", "1e-3", "--json", "--plot", "check.png"
    done = launch(2, *COMMAND, "compare", path, *flags, folder=tmp_path)
    assert (done.returncode, done.stderr.count("Wrote check.png")) == (0, 1), done.stderr
    assert "whole mesh" not in done.stderr
    alone = hp.compare(yt.load(path), tolerance=1e-3)
    assert json.loads(done.stdout)["rms"] == pytest.approx(alone.rms, 1e-6)


def test_a_series_goes_on_without_an_output_unless_only_some_ranks_lack_it(tmp_path):
    path = outputs.unpack("athena_smr_periodic", tmp_path)
    script = f"""
import sys, yt_hyperpot.cli as cli, yt_hyperpot.command.parallel as parallel
from mpi4py import MPI
parallel._PATIENCE_SECONDS = 3
good = {str(path)!r}
uneven = "uneven" if MPI.COMM_WORLD.rank else good
flags = "--parallel", "--tolerance", "1e-2", "--boundary", "periodic", "--G", "1"
sys.exit(cli.main(["energies", "absent", good, uneven, *flags]))
"""
    done = launch(2, "-c", script, folder=tmp_path)
    assert done.returncode
    assert "error: absent has no row" in done.stderr
    assert "On rank 1: uneven has no row" in done.stderr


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
