"""Exact self-gravity for yt and for plain arrays, by hyperkernel convolution (Huré 2013)."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from . import hyperkernels
from .solver import Solver, hyperpotential, potential

if TYPE_CHECKING:
    from .analysis import add_gravity_fields, compare, get_gravity
    from .datasets import load_sample, potential_field, register_code

__all__ = [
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
__version__ = version("yt_hyperpot")


def __getattr__(name: str) -> Any:
    # yt is slow to import, and arrays do not need it.
    if name in __all__:
        layer = (
            ".analysis" if name in ("add_gravity_fields", "compare", "get_gravity") else ".datasets"
        )
        return getattr(import_module(layer, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
