"""Choose the instruction set of the vector loops, once, when the package is imported.

A module's baseline build lies in its package's folder, and each wider one in a subfolder that has
the path's name. Python takes the first that it finds along the package's `__path__`.
"""

import os
from pathlib import Path

from .common.processor import vector_bits

VARIABLE = "YT_HYPERPOT_VECTORS"
_BITS = {"baseline": 128, "avx2": 256, "avx512": 512}


def _is_built(name: str) -> bool:
    return name == "baseline" or any(Path(__file__).parent.glob(f"*/{name}/*"))


def _chosen(name: str) -> str:
    """Return the path that the environment names, or else the widest that can run."""
    if not name or name in AVAILABLE:
        return name or AVAILABLE[-1]
    if name not in _BITS:
        cause = "is not a vector path"
    elif _is_built(name):
        cause = "needs instructions that this processor lacks"
    else:
        cause = "is not part of this build of yt_hyperpot"
    raise ValueError(
        f"{VARIABLE}={name!r} {cause}. Unset it, or choose from: {', '.join(AVAILABLE)}."
    )


AVAILABLE = [name for name, bits in _BITS.items() if bits <= vector_bits() and _is_built(name)]
"""The paths that can run here, narrowest first."""
CHOSEN = _chosen(os.environ.get(VARIABLE, ""))


def wider_builds(package_file: str) -> list[str]:
    """Return the folders to search before a package's own, widest first."""
    names = AVAILABLE[AVAILABLE.index(CHOSEN) : 0 : -1]
    return [str(Path(package_file).with_name(name)) for name in names]
