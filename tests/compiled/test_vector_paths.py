"""Each vector path can be forced, keeps the contract, and works with the others."""

import functools
import os
import pickle
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from yt_hyperpot._compiled import vector_paths
from yt_hyperpot._compiled.cartesian.kronecker import CAN_BUNDLE
from yt_hyperpot._compiled.vector_paths import AVAILABLE, VARIABLE

import on_vector_path
from mpi_ranks import launch, needs_mpi
from on_vector_path import TOLERANCE

pytestmark = pytest.mark.slow
# Of the uniform convolution, and of the curved one. Microsoft's compiler has no vectors.
LANES = {"baseline": (2, 2) if CAN_BUNDLE else (1, 1), "avx2": (4, 4), "avx512": (8, 4)}


def python_on(path, *arguments):
    environment = os.environ | {VARIABLE: path}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )


default_results = functools.cache(lambda tolerance: on_vector_path.results(tolerance)[0])


def assert_close(found, expected, tolerance):
    for (name, derivatives), values in found.items():
        exact = expected[name, derivatives]
        bound = tolerance * 10**derivatives * np.abs(exact).max()
        np.testing.assert_allclose(values, exact, rtol=0, atol=bound, err_msg=name)


@pytest.mark.parametrize("path", [path for path in AVAILABLE if path != vector_paths.CHOSEN])
def test_a_forced_path_keeps_the_contract_and_its_evaluators_open_here(path, tmp_path):
    run = python_on(path, on_vector_path.__file__, tmp_path / "results")
    assert run.returncode == 0, run.stderr
    state, found, fields = pickle.loads((tmp_path / "results").read_bytes())
    assert state == (path, *LANES[path])
    assert found.keys() == default_results(TOLERANCE).keys()
    assert_close(found, default_results(1e-9), TOLERANCE)
    is_baseline = "baseline" in (path, vector_paths.CHOSEN)
    agreement = TOLERANCE / 10 if is_baseline else 1e-13
    assert_close(found, default_results(TOLERANCE), agreement)
    assert_close(on_vector_path.evaluated(fields), found, agreement)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc/cpuinfo")
def test_every_path_that_the_kernel_reports_is_available():
    with open("/proc/cpuinfo") as file:
        flags = set(file.read().split()) if platform.machine() == "x86_64" else set()
    needs = {"baseline": "", "avx2": "avx2 fma", "avx512": "avx512f avx512dq avx512vl"}
    assert [path for path, names in needs.items() if flags >= set(names.split())] == AVAILABLE


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
def test_the_headers_compile_without_vector_types_as_for_microsofts_compiler():
    sources = Path(__file__).parents[2] / "cython_src"
    text = "".join(path.read_text("utf8") for path in sources.glob("*/*.p[yx][xd]"))
    headers = sorted(set(re.findall(r'extern from "(\w+/\w+\.h)"', text)))
    assert "fft/convolution.h" in headers
    command = ["cc", "-fsyntax-only", "-w", "-DHAS_VECTORS=0", "-I.", "-x", "c", *headers]
    run = subprocess.run(command, cwd=sources, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_an_unknown_path_is_refused_at_import():
    error = python_on("sse9", "-c", "import yt_hyperpot").stderr.splitlines()[-1]
    assert error.startswith(f"ValueError: {VARIABLE}='sse9' is not a vector path.")
    assert error.endswith(f"choose from: {', '.join(AVAILABLE)}.")


@pytest.mark.parametrize(
    ("is_built", "cause"), [(True, "this processor lacks"), (False, "not part of this build")]
)
def test_a_path_that_cannot_run_is_refused(is_built, cause, monkeypatch):
    monkeypatch.setattr(vector_paths, "AVAILABLE", ["baseline"])
    monkeypatch.setattr(vector_paths, "_is_built", lambda name: is_built)
    with pytest.raises(ValueError, match=f"'avx2' .*{cause}.* choose from: baseline.$"):
        vector_paths._chosen("avx2")


_ON_UNLIKE_RANKS = f"""
import os
from mpi4py import MPI
os.environ["{VARIABLE}"] = {[AVAILABLE[-1], AVAILABLE[0]]}[MPI.COMM_WORLD.rank]
import numpy as np, yt, yt_hyperpot as hp

yt.enable_parallelism()
turn = [0, 2 * np.pi]
for shape, geometry, box, options in (
    ((9, 11, 27), "cartesian", [[0, 1], [0, 2], [0, 3]], dict(boundary="isolated")),
    ((9, 11, 27), "cartesian", [[0, 1], [0, 2], [0, 3]], dict(boundary="periodic", shear=0.3)),
    ((1, 6, 22), "cylindrical", [[1, 2], [0, 1], turn], dict(boundary="isolated")),
):
    density = np.random.default_rng(0).lognormal(size=shape)
    data = dict(density=(density, "g/cm**3"))
    ds = yt.load_uniform_grid(data, shape, bbox=np.array(box), geometry=geometry)
    hp.add_gravity_fields(ds, G=1, **options)
    names = ds.coordinates.axis_order
    edges = dict(zip(names, (np.linspace(*ends, n + 1) for ends, n in zip(box, shape))))
    solver = hp.Solver(edges, geometry, **options)
    for field, expected in (
        ("potential", solver.potential(density)),
        ("acceleration_z", solver.acceleration(density)["z"]),
    ):
        found = ds.index.grids[0]["gas", "self_gravity_" + field].d
        assert abs(found - expected).max() < 1e-7 * abs(expected).max(), (geometry, field)
"""


@needs_mpi
@pytest.mark.skipif(len(AVAILABLE) < 2, reason="this processor has one path")
def test_ranks_on_unlike_paths_solve_together(tmp_path):
    run = launch(2, "-m", "mpi4py", "-c", _ON_UNLIKE_RANKS, folder=tmp_path)
    assert run.returncode == 0, run.stderr[-3000:]
