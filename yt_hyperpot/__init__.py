"""Exact self-gravity for yt and for plain arrays, by hyperkernel convolution (Huré 2013)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import hyperkernels
from ._released_paths import moved_names
from ._version import __version__ as __version__
from .point_masses import PointMasses
from .solver import Solver, hyperpotential, potential

if TYPE_CHECKING:
    from .analysis import compare
    from .datasets import load_sample, register_code
    from .gravity import add_gravity_fields, get_gravity, potential_field

__all__ = [
    "PointMasses",
    "Solver",
    "add_gravity_fields",
    "compare",
    "get_gravity",
    "hyperkernels",
    "hyperpotential",
    "load_sample",
    "potential",
    "potential_field",
    "register_code",
]

# yt is slow to import, and arrays do not need it. So these are loaded on first use.
_NEEDING_YT = {
    "add_gravity_fields": ".gravity",
    "get_gravity": ".gravity",
    "compare": ".analysis",
    "load_sample": ".datasets",
    "potential_field": ".gravity",
    "register_code": ".datasets",
}


def __getattr__(name: str) -> Any:
    if name in _NEEDING_YT:
        return getattr(import_module(_NEEDING_YT[name], __name__), name)
    return moved_names(__name__)(name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
