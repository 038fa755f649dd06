"""All that knows yt: reading leaves, serving fields, and the codes' conventions."""

from .conventions import register_code
from .fields import add_gravity_fields, potential_field
from .samples import load_sample

__all__ = ["add_gravity_fields", "load_sample", "potential_field", "register_code"]
