"""cache=folder: hits, keys, damage, and disks that fail."""

import errno
import hashlib
import os
import pickle
import shutil
import signal
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.cli import main
from yt_hyperpot.engines.plans import Plan

import exact
import outputs
from meshes import by_name, cells_of, even_edges, lumpy
from outputs import DATA, POTENTIAL

EDGES, DENSITY = even_edges((7, 5, 6), starts=(-0.4, 2.1, 0)), lumpy((7, 5, 6))


def solve(folder, density=DENSITY, edges=EDGES, **options):
    return hp.potential(density, edges, cache=folder, **options)


@pytest.fixture
def entry(tmp_path):
    solve(tmp_path)
    (path,) = tmp_path.iterdir()
    return path


def test_a_hit_solves_nothing_and_gives_the_same_bits(tmp_path, solves, monkeypatch):
    folder = tmp_path / "not" / "yet"
    first = solve(str(folder), G=3)
    assert np.array_equal(solve(folder, np.asfortranarray(DENSITY), G=3, workers=1), first)
    assert np.array_equal(2 * solve(folder, G=1.5), first)
    with monkeypatch.context() as patch:
        patch.setattr(Plan, "set_up", None)
        solver = pickle.loads(pickle.dumps(hp.Solver(EDGES, cache=folder, G=3)))
        assert np.array_equal(solver.potential(DENSITY), first)
    assert len(solves) == 1
    assert np.array_equal(solve(None, G=3), first)
    g, again = (solver.acceleration(DENSITY)["y"] for _ in range(2))
    assert np.array_equal(g, again)
    assert len(solves) == 3


def test_all_that_changes_the_result_changes_the_key(tmp_path):
    nudged = DENSITY.copy()
    nudged[3, 2, 1] *= 1 + 1e-15
    plane = {"edges": {"x": EDGES["x"], "y": EDGES["y"]}, "density": DENSITY[..., 0]}
    wedge = {"r": np.linspace(1, 2, 8), "theta": np.linspace(0, np.pi, 6), "z": EDGES["z"] + 1}
    variants = [
        {},
        {"density": nudged},
        {"edges": EDGES | {"y": 1.001 * EDGES["y"]}},
        {"edges": EDGES | {"y": EDGES["y"] + [0, 0.01, 0, 0, 0, 0]}},
        {"edges": dict(zip("zyx", EDGES.values(), strict=True))},
        {"boundary": "periodic"},
        {"boundary": ("periodic", "isolated", "isolated")},
        {"mirror": "equator"},
        {"order": 4},
        {"tolerance": 1e-3},
        {"method": "hyperpotential"},
        {"method": "hyperpotential", "axes": ("y", "z")},
        plane,
        plane | {"missing_axis": "infinite"},
        {"edges": wedge, "geometry": "cylindrical", "boundary": "isolated"},
        {"edges": wedge, "geometry": "polar", "boundary": ("isolated", "periodic", "isolated")},
    ]
    for count, variant in enumerate(variants, 1):
        assert np.array_equal(solve(tmp_path, **variant), solve(None, **variant))
        assert len(list(tmp_path.iterdir())) == count

    h = hp.hyperpotential(DENSITY, EDGES, cache=tmp_path)
    assert np.array_equal(h, hp.hyperpotential(DENSITY, EDGES))
    centres, widths = cells_of(EDGES)
    for step in (1, -1):
        cells = by_name(centres[::step], "xyz"), by_name(widths[::step], "xyz")
        kept, fresh = (hp.Solver.from_cells(*cells, cache=c) for c in (tmp_path, None))
        assert np.array_equal(kept.potential(DENSITY.ravel()), fresh.potential(DENSITY.ravel()))


def _flip(place):
    return lambda data: data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "half a header": lambda data: data[:40],
    "truncated": lambda data: data[:-8],
    "longer": lambda data: data + b"\n",
    "a value": _flip(500),
    "the checksum": _flip(60),
    "the key": _flip(30),
    "the count": _flip(23),
    "the version": _flip(9),
    "a pickle": lambda data: pickle.dumps(DENSITY),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_entry_is_replaced_with_a_warning(entry, kind):
    whole = entry.read_bytes()
    entry.write_bytes(DAMAGE[kind](whole))
    with pytest.warns(UserWarning, match="computed again") as caught:
        assert np.array_equal(solve(entry.parent), solve(None))
    assert caught[0].filename == __file__
    assert entry.read_bytes() == whole


def test_another_densitys_entry_under_this_name_is_not_believed(entry):
    solve(entry.parent, 2 * DENSITY)
    (other,) = set(entry.parent.iterdir()) - {entry}
    other.replace(entry)
    with pytest.warns(UserWarning, match="another file"):
        assert np.array_equal(solve(entry.parent), solve(None))


def test_a_folder_in_an_entrys_place_is_left_alone(entry):
    entry.unlink()
    (entry / "mine").mkdir(parents=True)
    with pytest.warns(UserWarning, match="computed again|not kept") as caught:
        assert np.array_equal(solve(entry.parent), solve(None))
    assert len(caught) == 2
    assert sorted(entry.parent.rglob("*")) == [entry, entry / "mine"]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_costs_a_warning(tmp_path, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "replace" if number == errno.ENOSPC else "mkdir", refuse)
    with pytest.warns(UserWarning, match=f"not kept.*{os.strerror(number)}"):
        assert np.array_equal(solve(tmp_path / "cache"), solve(None))
    assert not list(tmp_path.glob("*/*"))


def start(folder, before=""):
    script = (
        f"import meshes, yt_hyperpot as hp\n{before}\n"
        "edges = meshes.even_edges((7, 5, 6), starts=(-0.4, 2.1, 0))\n"
        f"print(hp.potential(meshes.lumpy((7, 5, 6)), edges, cache={str(folder)!r}).sum())"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-B", "-W", "error", "-c", script]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs POSIX limits")
def test_a_process_killed_while_writing_leaves_a_safe_folder(tmp_path):
    die_after_1000_bytes = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    )
    assert start(tmp_path, die_after_1000_bytes).wait() == -signal.SIGXFSZ
    (partial,) = tmp_path.iterdir()
    assert partial.stat().st_size == 1000
    assert np.array_equal(solve(tmp_path), solve(None))

    # It may still have a writer, until it is a day old.
    (entry,) = set(tmp_path.iterdir()) - {partial}
    assert partial.exists()
    entry.unlink()
    os.utime(partial, (0, 0))
    solve(tmp_path)
    assert list(tmp_path.iterdir()) == [entry]


@pytest.mark.slow
def test_processes_share_a_folder(tmp_path):
    processes = [start(tmp_path) for _ in range(2)]
    assert [float(process.communicate()[0]) for process in processes] == [solve(None).sum()] * 2
    assert len(list(tmp_path.iterdir())) == 1


def test_an_entry_of_format_1_is_as_documented_and_still_serves(tmp_path, solves):
    shutil.copytree(DATA / "cache_format_1", tmp_path / "cache")
    edges = {"x": [0, 1, 2], "y": [0, 0.5, 2], "z": [-1, 1]}
    density = np.array([[[1.0], [2]], [[0], [4]]])
    result = solve(tmp_path / "cache", density, edges)
    assert not solves
    centres, widths = cells_of(edges)
    assert (
        exact.worst_error(result.ravel(), exact.potential(density, centres, widths, centres)) < 1e-6
    )

    (path,) = (tmp_path / "cache").iterdir()
    data = path.read_bytes()
    magic, version, count, key, checksum = struct.unpack("<8sQQ32s32s", data[:88])
    assert (magic, version, count, key.hex()) == (b"YTHYPPOT", 1, 4, path.stem)
    assert checksum == hashlib.sha256(hashlib.sha256(data[88:]).digest()).digest()
    assert np.array_equal(np.frombuffer(data[88:], "<f8"), result.ravel())


def test_a_bad_cache_option(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(ValueError, match="is a file"):
        solve(tmp_path / "file")
    for value in (True, ""):
        with pytest.raises(TypeError, match="path of a folder"):
            solve(value)


@pytest.mark.slow
def test_on_a_dataset(load, tmp_path, monkeypatch, solves):
    def run(**options):
        monkeypatch.chdir(tmp_path)
        ds = load("enzo_isolated_r4_gas_dm")
        gravity = hp.add_gravity_fields(ds, cache="kept", tolerance=1e-3, **options)
        monkeypatch.chdir(Path(ds.directory))
        return ds.r[POTENTIAL].d, ds.r["gas", "self_gravity_acceleration_y"].d, gravity.energy().d

    for first, again in zip(run(particles="all"), run(particles="all"), strict=True):
        assert np.array_equal(first, again)
    assert len(solves) == len(list((tmp_path / "kept").iterdir())) == 3
    run()
    assert len(solves) == 6
    assert len(list(tmp_path.rglob("*.hyperpot"))) == len(solves)


@pytest.mark.slow
def test_the_command_takes_a_cache(tmp_path, solves):
    path = outputs.unpack("castro_isolated_amr", tmp_path)
    for name in ("a.png", "b.png"):
        assert main(["plot", str(path), "-o", str(tmp_path / name), "--cache", str(tmp_path)]) == 0
    assert len(solves) == 1
