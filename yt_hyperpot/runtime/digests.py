"""Hash large arrays on several threads."""

import hashlib

import numpy as np

from .threads import Pool, slices

_BYTES_PER_DIGEST = 2**22


def digest(values: np.ndarray, kind: str, pool: Pool) -> bytes:
    """Return the SHA-256 of the SHA-256s of each 4 MiB of the values, as `kind` in C order."""
    parts = slices(values.size, _BYTES_PER_DIGEST // np.dtype(kind).itemsize)

    def of_part(part: slice) -> bytes:
        flat = values.reshape(-1) if values.flags.c_contiguous else values.flat
        return hashlib.sha256(np.ascontiguousarray(flat[part], kind).data).digest()

    return hashlib.sha256(b"".join(pool.map(of_part, parts))).digest()
