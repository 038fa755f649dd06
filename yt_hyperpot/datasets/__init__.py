"""All that knows yt: reading leaves, serving fields, and the codes' conventions."""

from typing import Any

from . import fields
from .conventions import register_code
from .fields import potential_field
from .samples import load_sample

__all__ = ["add_gravity_fields", "load_sample", "potential_field", "register_code"]


def __getattr__(name: str) -> Any:
    if name == "add_gravity_fields":
        return fields.add_gravity_fields
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
