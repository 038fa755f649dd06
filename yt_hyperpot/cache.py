"""Keep solutions in a folder between runs. docs/reference/formats.md describes the format."""

import hashlib
import json
import math
import os
import struct
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._typing import Floats
from .core.execution import Execution
from .core.problem import Problem
from .core.quantities import HYPERPOTENTIAL, POTENTIAL, Quantity
from .engines.spot_checks import is_right, may_be_wrong
from .runtime.digests import digest
from .runtime.threads import ONE_THREAD, Pool
from .runtime.warnings import warn

_MAGIC, _VERSION = b"YTHYPPOT", 1
# The same layout and key, for an entry that would have to be checked if it were in format 1.
_TRUSTED_VERSION = 2
# Magic, version, the number of values, the key, and the digest of the values.
_HEADER = struct.Struct("<8sQQ32s32s")
# A partial file of this age has lost its writer.
_ABANDONED_SECONDS = 86400
# The headers of the entries that have passed their check in this process.
_PASSED: set[bytes] = set()


def problem_key(problem: Problem, pool: Pool = ONE_THREAD) -> bytes:
    """Return a digest that is the same for two problems only if their solutions are.

    It covers the mesh, the kernel, the boundary and the accuracy, but not the density.

    Parameters
    ----------
    problem : Problem
        The problem, such as a `Solver`'s.
    pool : Pool, optional
        The threads that hash a large mesh; one by default.

    Returns
    -------
    bytes
        The 32 bytes of a SHA-256.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> from yt_hyperpot.cache import problem_key
    >>> cube = {axis: [0, 1] for axis in "xyz"}
    >>> key = problem_key(hp.Solver(cube).problem)
    >>> key == problem_key(hp.Solver(cube, workers=1).problem)
    True
    >>> key == problem_key(hp.Solver(cube, tolerance=1e-3).problem)
    False
    """
    description = problem.mesh.cache_description(pool)
    for part in problem.parts.values():
        description |= part.cache_description(problem.mesh)
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).digest()


def _entry_key(
    problem: Problem, execution: Execution, density: np.ndarray, quantity: Quantity
) -> bytes:
    if quantity == HYPERPOTENTIAL:
        # Format 1 knows it as the potential of a method "H".
        problem, quantity = problem.changed(method="H"), POTENTIAL
    pool, comm = execution.pool, execution.comm
    parts = _MAGIC, b"%d" % _VERSION, quantity.name.encode(), problem_key(problem, pool)
    key = hashlib.sha256(b"".join(parts) + digest(density, "<f8", pool)).digest()
    if execution.is_divided:
        return hashlib.sha256(b"".join(comm.gather(key)) + b"%d" % comm.rank).digest()
    return key


def cached(
    folder: Path | None,
    problem: Problem,
    execution: Execution,
    density: np.ndarray,
    quantity: Quantity,
    solve: Callable[[], Floats],
) -> Floats:
    """Return what `solve` gives, from the folder if it is there. A faulty folder only warns.

    An entry in format 1 of a kind that may be wrong is checked first, and replaced if it is.
    """
    if folder is None:
        return solve()
    pool, comm = execution.pool, execution.comm
    key = _entry_key(problem, execution, density, quantity)
    entry = _entry_in(folder, key, quantity.shape_on_cells(problem.mesh), pool)
    if (
        comm.all(entry is not None)
        and entry
        and _is_sound(entry, problem, execution, density, quantity)
    ):
        return entry.values
    found_version = entry.version if entry else None
    del entry
    result = solve()
    version = _TRUSTED_VERSION if may_be_wrong(problem, execution, density, quantity) else _VERSION
    if found_version != version and (execution.is_divided or comm.rank == 0):
        _keep(folder, key, version, result, pool)
    return result


def cached_sum(
    folder: Path | None,
    description: Mapping[str, object],
    arrays: Sequence[Floats],
    shape: tuple[int, ...],
    solve: Callable[[], Floats],
    execution: Execution,
) -> Floats:
    """Return a sum over point masses, from the folder if it is there.

    The key covers the `description`, which JSON must be able to hold, and the `arrays`. All ranks
    have the whole of those, and of the result.
    """
    if folder is None:
        return solve()
    pool, comm = execution.pool, execution.comm
    text = json.dumps({**description, "shapes": [own.shape for own in arrays]}, sort_keys=True)
    parts = _MAGIC, b"%d" % _VERSION, b"point masses", text.encode()
    key = hashlib.sha256(b"".join([*parts, *(digest(own, "<f8", pool) for own in arrays)])).digest()
    entry = _entry_in(folder, key, shape, pool)
    if comm.all(entry is not None) and entry:
        return entry.values
    result = solve()
    if comm.rank == 0:
        _keep(folder, key, _VERSION, result, pool)
    return result


def _entry_in(folder: Path, key: bytes, shape: tuple[int, ...], pool: Pool) -> "_Entry | None":
    """Return a key's entry, or None if it has none. A faulty one only warns."""
    path = folder / f"{key.hex()}.hyperpot"
    try:
        return _read(path, key, shape, pool)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, _UnusableError) as fault:
        warn(f"The cache entry {path} cannot be used, and is computed again: {fault}.")
    return None


def _keep(folder: Path, key: bytes, version: int, result: Floats, pool: Pool) -> None:
    """Write a key's entry. A faulty folder only warns."""
    try:
        _write(folder / f"{key.hex()}.hyperpot", key, version, result, pool)
    except OSError as fault:
        warn(f"The solution is not kept, as the cache {folder} cannot be written to: {fault}.")


class _UnusableError(Exception):
    """A file in the cache is damaged, or is not an entry."""


class _Entry(NamedTuple):
    """The contents of one file of the cache."""

    values: Floats
    version: int
    header: bytes


def _is_sound(
    entry: _Entry, problem: Problem, execution: Execution, density: np.ndarray, quantity: Quantity
) -> bool:
    """Return whether an entry is trusted, or passes its check. All ranks get one answer."""
    comm, is_trusted = execution.comm, entry.version == _TRUSTED_VERSION or entry.header in _PASSED
    if comm.all(is_trusted) or not may_be_wrong(problem, execution, density, quantity):
        return True
    if has_passed := comm.all(is_right(problem, execution, density, quantity, entry.values)):
        _PASSED.add(entry.header)
    return has_passed


def _read(path: Path, key: bytes, shape: tuple[int, ...], pool: Pool) -> _Entry:
    # Opening a pipe would wait for ever.
    if path.exists() and not path.is_file():
        raise _UnusableError("it is not a regular file")
    with path.open("rb") as file:
        header = file.read(_HEADER.size).ljust(_HEADER.size)
        magic, version, own_count, own_key, checksum = _HEADER.unpack(header)
        is_known = magic == _MAGIC and version in (_VERSION, _TRUSTED_VERSION)
        if not is_known or (own_count, own_key) != (math.prod(shape), key):
            raise _UnusableError("its header is damaged, or that of another file")
        values = np.empty(own_count, "<f8")
        if file.readinto(values.data) != values.nbytes or file.read(1):
            raise _UnusableError("it has the wrong length")
    if digest(values, "<f8", pool) != checksum:
        raise _UnusableError("its checksum is wrong")
    return _Entry(values.astype(float, copy=False).reshape(shape), version, header)


def _write(path: Path, key: bytes, version: int, result: Floats, pool: Pool) -> None:
    """Write an entry that readers see whole or not at all. Its checksum covers a crash."""
    values = np.ascontiguousarray(result, "<f8").reshape(-1)
    header = _HEADER.pack(_MAGIC, version, values.size, key, digest(values, "<f8", pool))
    path.parent.mkdir(parents=True, exist_ok=True)
    for earlier in path.parent.glob(f"{path.name}.*.partial"):
        with suppress(OSError):
            if time.time() - earlier.stat().st_mtime > _ABANDONED_SECONDS:
                earlier.unlink()
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(header)
            file.write(values.data)
        os.replace(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()
