"""Bad arrays and options are refused by name, before any solve."""

import _thread
import signal
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.utils.masked import Masked

import yt_hyperpot as hp
from yt_hyperpot.runtime.threads import Pool

from meshes import even_edges, lumpy

DENSITY, EDGES = lumpy((5, 4, 3)), even_edges((5, 4, 3))
BAD = np.zeros(DENSITY.shape, bool)
BAD[1, 2, 0] = BAD[4, 0, 1] = True


@pytest.mark.parametrize(
    ("density", "fault"),
    [
        (np.where(BAD, np.nan, DENSITY), "NaN or infinite"),
        (np.where(BAD, -np.inf, DENSITY).astype(np.float32), "NaN or infinite"),
        (np.ma.array(DENSITY, mask=BAD), "masked"),
        (Masked(DENSITY, BAD), "masked"),
        (list(np.ma.array(DENSITY, mask=BAD)), "masked"),
    ],
)
def test_bad_cells_are_counted_and_located(density, fault, solves):
    with pytest.raises(ValueError, match=rf"{fault} in 2 cells.*\(1, 2, 0\) \(x = -0.01, y = 2.5"):
        hp.potential(density, EDGES)
    assert not solves


def test_masked_quantity():
    edges = {name: values * u.m for name, values in EDGES.items()}
    for masked in (
        Masked(DENSITY * u.kg / u.m**3, BAD),
        np.ma.array(DENSITY * u.kg / u.m**3, mask=BAD),
    ):
        with pytest.raises(ValueError, match="masked in 2 cells"):
            hp.potential(masked, edges)


def test_large_finite_floats_are_not_taken_for_infinite():
    result = hp.potential(np.full((5, 4, 3), 2.0**127, np.float32), EDGES)
    np.testing.assert_allclose(result / 2.0**127, hp.potential(np.ones((5, 4, 3)), EDGES))


@pytest.mark.parametrize(
    ("density", "edges", "error", "message"),
    [
        (DENSITY.T, EDGES, ValueError, r"shape \(3, 4, 5\).*\(5, 4, 3\)"),
        (DENSITY + 1j, EDGES, TypeError, "real numbers"),
        (None, EDGES, TypeError, "real numbers"),
        (DENSITY, list(EDGES.values()), TypeError, "dict"),
        (DENSITY, {}, ValueError, "empty"),
        (DENSITY, EDGES | {"y": EDGES["y"][::-1]}, ValueError, r"edges\['y'\] must increase"),
        (DENSITY, EDGES | {"z": [0, 1, 1, 2]}, ValueError, "edge 2 .* not above edge 1"),
        (DENSITY, EDGES | {"z": [0, 1, np.nan, 2]}, ValueError, "NaN"),
        (DENSITY, EDGES | {"z": [0]}, ValueError, "at least two"),
        (DENSITY, {"r": [0, 1]}, ValueError, "axes of cartesian geometry are x, y, z"),
        (DENSITY[:, 0, 0], {"x": EDGES["x"]}, ValueError, "needs missing_axis"),
    ],
)
def test_bad_arrays(density, edges, error, message):
    with pytest.raises(error, match=message):
        hp.potential(density, edges)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"boundary": "open"}, ValueError, "'isolated' or 'periodic', not 'open'"),
        ({"boundary": True}, ValueError, "'isolated' or 'periodic'"),
        ({"boundary": ("periodic",) * 2}, ValueError, "one for each of the axes x, y, z"),
        ({"boundary": {"x": "periodic"}}, ValueError, "one for each of the axes"),
        ({"boundary": ("shear-periodic", "periodic", "isolated")}, ValueError, "shear-periodic"),
        ({"missing_axis": "thin"}, ValueError, "'sheet' or 'infinite'"),
        ({"missing_axis": "sheet"}, ValueError, "has all three axes"),
        ({"method": "tree"}, ValueError, "method must be"),
        ({"order": 3}, ValueError, "order must be"),
        ({"geometry": "geographic"}, ValueError, "geometries are 'cartesian'"),
        ({"tolerance": 1e-12}, ValueError, "from 1e-10 to 1e-2"),
        ({"tolerance": np.nan}, ValueError, "from 1e-10 to 1e-2"),
        ({"tolerance": "1e-6"}, TypeError, "must be a number"),
        ({"workers": 0}, ValueError, "positive integer"),
        ({"workers": 1.5}, TypeError, "positive integer"),
        ({"G": -1}, ValueError, "positive and finite"),
        ({"G": "cgs"}, TypeError, "real numbers"),
        ({"softening": 1}, TypeError, "Unknown option 'softening'.*tolerance"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        hp.potential(DENSITY, EDGES, **options)


def test_solve_too_large_for_memory_is_refused_with_the_estimate():
    shape = (20_000,) * 3
    with pytest.raises(ValueError, match=r"needs about 192,\d+\.\d+ GB") as caught:
        hp.potential(np.broadcast_to(1.0, shape), even_edges(shape))
    assert isinstance(caught.value, MemoryError)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")
def test_address_space_limit_is_respected_and_arrays_need_no_yt():
    script = """
import resource, sys, numpy as np, yt_hyperpot as hp
hp.potential(np.ones((2, 2)), {"x": [0, 1, 2], "y": [0, 1, 2]})
assert not {"yt", "unyt", "astropy"} & set(sys.modules)
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
hp.Solver({name: np.arange(513) for name in "xyz"})
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "NotEnoughMemoryError: A solve on 134,217,728 cells needs about 3.2" in run.stderr


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_interrupt_drops_the_remaining_tasks(workers, request):
    # A background job starts with this signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    done = []

    def work(task):
        if task == 3:
            _thread.interrupt_main()
        np.sort(np.random.default_rng(task).random(500_000))
        done.append(task)

    with pytest.raises(KeyboardInterrupt):
        Pool(workers).run(work, range(500))
    assert len(done) < 250
