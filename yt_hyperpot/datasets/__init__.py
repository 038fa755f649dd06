"""All that knows yt: reading leaves, serving fields, and the codes' conventions."""

from .._released_paths import moved_names
from .codes.table import register_code
from .samples import load_sample

__all__ = ["add_gravity_fields", "load_sample", "potential_field", "register_code"]
__getattr__ = moved_names(__name__)
