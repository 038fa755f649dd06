"""The release's wrong cache entries are replaced, and its sound ones still serve."""

import shutil

import numpy as np
import pytest

from yt_hyperpot import cache
from yt_hyperpot.core.quantities import ACCELERATION
from yt_hyperpot.mesh import axis

import released
from below_solver import on_cells
from exact import worst_error

WRONG, RIGHT = (
    [(name, quantity) for name, case in released.STORED.items() for quantity in case[column]]
    for column in (2, 3)
)


@pytest.fixture
def checks(monkeypatch):
    """A list that grows by one with every check of an entry."""
    calls, original = [], cache.is_right
    monkeypatch.setattr(cache, "is_right", lambda *args: calls.append(1) or original(*args))
    monkeypatch.setattr(cache, "_PASSED", set())
    return calls


@pytest.fixture(autouse=True)
def radii_as_released(monkeypatch):
    """The octant's entries have these radii, whose last bit depends on the processor's `pow`."""
    radii = np.array([1, 1.189207115002721, 1.414213562373095, 1.6817928305074288, 2 - 2**-52])
    original = axis.exact_if_geometric

    def exact_if_geometric(*arguments):
        edges = original(*arguments)
        return radii if len(edges) == 5 and np.allclose(edges, radii, 1e-15, 0) else edges

    monkeypatch.setattr(axis, "exact_if_geometric", exact_if_geometric)


def stored(name, quantity, tmp_path):
    """A copy of a case's entries, and a function that solves with them or with other options."""
    folder = shutil.copytree(released.folder_of(name), tmp_path / "cache")
    build, density, *_ = released.STORED[name]

    def solve(cache=folder, **options):
        return on_cells(
            build(cache=tmp_path, **options), density, quantity, None if options else cache
        )

    return folder, solve


def state_of(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "quantity"), WRONG)
def test_a_wrong_entry_is_replaced_and_then_trusted(name, quantity, tmp_path, solves, checks):
    folder, solve = stored(name, quantity, tmp_path)
    before, result = state_of(folder), solve()
    after, count = state_of(folder), len(solves)
    assert after.keys() == before.keys()
    (path,) = (path for path in after if after[path] != before[path])
    assert np.array_equal(solve(), result)
    assert (len(solves), len(checks)) == (count, 1)
    assert np.array_equal(result, solve(cache=None))
    # It deserved it, by the tolerance or by the digits of some cell's g.
    old = np.frombuffer(before[path][0][88:], "<f8").reshape(result.shape)
    right = solve(tolerance=1e-9)
    if quantity == ACCELERATION:
        assert (np.linalg.norm(old - right, axis=0) > 1e-4 * np.linalg.norm(right, axis=0)).any()
    else:
        assert worst_error(old, right) > 2e-6


@pytest.mark.slow
@pytest.mark.parametrize(("name", "quantity"), RIGHT)
def test_a_sound_entry_serves_and_is_left_alone(name, quantity, tmp_path, solves, checks):
    folder, solve = stored(name, quantity, tmp_path)
    before, result = state_of(folder), solve()
    assert np.array_equal(solve(), result)
    assert not solves
    assert len(checks) <= 1
    assert state_of(folder) == before
    bound = 1e-5 if quantity == ACCELERATION else 1e-6
    assert worst_error(result, solve(tolerance=1e-9)) < bound


@pytest.mark.parametrize(("name", "version"), [("disc", 1), ("periodic sheet", 1), ("ball", 2)])
def test_only_kinds_that_would_be_checked_leave_format_1(name, version, tmp_path, checks):
    solver = released.SOLVERS[name](cache=tmp_path)
    for _ in range(2):
        solver.potential(released.density_for(solver))
    (path,) = tmp_path.iterdir()
    assert path.read_bytes()[8:16] == version.to_bytes(8, "little")
    assert not checks
