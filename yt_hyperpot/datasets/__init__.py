"""All that knows yt: reading leaves, serving fields, and the codes' conventions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .._released_paths import moved_names

if TYPE_CHECKING:
    from .codes.table import register_code
    from .samples import load_sample

__all__ = ["add_gravity_fields", "load_sample", "potential_field", "register_code"]

# These are loaded on first use, so that the command can read `options` without importing yt.
_NEEDING_YT = {"load_sample": ".samples", "register_code": ".codes.table"}


def __getattr__(name: str) -> Any:
    if name in _NEEDING_YT:
        return getattr(import_module(_NEEDING_YT[name], __name__), name)
    return moved_names(__name__)(name)
