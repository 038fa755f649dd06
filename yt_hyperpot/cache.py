"""Keep solutions in a folder between runs. docs/series.md describes the format."""

import hashlib
import json
import math
import os
import struct
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._typing import Floats
from .core.problem import Problem, Quantity
from .engines.spot_checks import is_right, may_be_wrong
from .runtime.threads import Pool, slices
from .runtime.warnings import warn

_MAGIC, _VERSION = b"YTHYPPOT", 1
# The same layout and key, for an entry that would have to be checked if it were in format 1.
_TRUSTED_VERSION = 2
# Magic, version, the number of values, the key, and the digest of the values.
_HEADER = struct.Struct("<8sQQ32s32s")
_BYTES_PER_DIGEST = 2**22
# A partial file of this age has lost its writer.
_ABANDONED_SECONDS = 86400
# The headers of the entries that have passed their check in this process.
_PASSED: set[bytes] = set()


def digest(values: np.ndarray, kind: str, pool: Pool) -> bytes:
    """SHA-256 of the SHA-256s of each 4 MiB of the values, as `kind` in C order."""
    parts = slices(values.size, _BYTES_PER_DIGEST // np.dtype(kind).itemsize)
    digests = [b""] * len(parts)

    def add(number: int) -> None:
        flat = values.reshape(-1) if values.flags.c_contiguous else values.flat
        piece = np.ascontiguousarray(flat[parts[number]], kind)
        digests[number] = hashlib.sha256(piece.data).digest()

    pool.run(add, range(len(parts)))
    return hashlib.sha256(b"".join(digests)).digest()


def problem_key(problem: Problem) -> bytes:
    """The same for any two problems whose solutions are the same."""
    mesh, pool, axes = problem.mesh, problem.pool, problem.derivative_axes
    description = {
        "geometry": mesh.geometry.name,
        "axes": [
            [
                axis.name,
                *(float(number).hex() for number in (axis.origin, axis.step, *axis.span)),
                *(digest(faces, "<f8", pool).hex() for faces in (axis.low, axis.high)),
            ]
            for axis in mesh.axes
        ],
        "cells": None if mesh.cells is None else digest(mesh.cells, "<i4", pool).hex(),
        "periodic": [bool(repeats) for repeats in problem.periodic],
        "infinite": problem.infinite,
        "mirror": None if problem.mirror is None else float(problem.mirror).hex(),
        "wedges": problem.wedges,
        "method": problem.method,
        "derivative_axes": None if axes is None else np.ravel(np.array(axes, str)).tolist(),
        "order": problem.order,
        "tolerance": problem.tolerance.hex(),
    }
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).digest()


def cached(
    folder: Path | None,
    problem: Problem,
    density: np.ndarray,
    quantity: Quantity,
    solve: Callable[[], Floats],
) -> Floats:
    """What `solve` gives, from the folder if it is there. No fault of the folder's is an error.

    An entry in format 1 of a kind that may be wrong is checked first, and replaced if it is.
    """
    if folder is None:
        return solve()
    mesh, pool, comm = problem.mesh, problem.pool, problem.comm
    parts = _MAGIC, b"%d" % _VERSION, quantity.encode(), problem_key(problem)
    key = hashlib.sha256(b"".join(parts) + digest(density, "<f8", pool)).digest()
    if problem.is_divided:
        key = hashlib.sha256(b"".join(comm.gather(key)) + b"%d" % comm.rank).digest()
    path = folder / f"{key.hex()}.hyperpot"
    shape = (len(mesh.axes), *mesh.shape) if quantity == "acceleration" else mesh.shape
    entry = None
    try:
        entry = _read(path, key, shape, pool)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, _UnusableError) as fault:
        warn(f"The cache entry {path} cannot be used, and is computed again: {fault}.")
    if comm.all(entry is not None) and entry and _is_sound(entry, problem, density, quantity):
        return entry.values
    found_version = entry.version if entry else None
    del entry
    result = solve()
    version = _TRUSTED_VERSION if may_be_wrong(problem, density, quantity) else _VERSION
    try:
        if found_version != version and (problem.is_divided or comm.rank == 0):
            _write(path, key, version, result, pool)
    except OSError as fault:
        warn(f"The solution is not kept, as the cache {folder} cannot be written to: {fault}.")
    return result


class _UnusableError(Exception):
    pass


class _Entry(NamedTuple):
    values: Floats
    version: int
    header: bytes


def _is_sound(entry: _Entry, problem: Problem, density: np.ndarray, quantity: Quantity) -> bool:
    """Whether an entry is trusted, or passes its check. All ranks get one answer."""
    comm, is_trusted = problem.comm, entry.version == _TRUSTED_VERSION or entry.header in _PASSED
    if comm.all(is_trusted) or not may_be_wrong(problem, density, quantity):
        return True
    if has_passed := comm.all(is_right(problem, density, quantity, entry.values)):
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
    """Readers see the whole entry or none. The checksum covers a crash of the machine itself."""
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
