"""Questions asked of a dataset's potential."""

from .comparison import Comparison, compare
from .gravity import Gravity, add_gravity_fields, get_gravity

__all__ = ["Comparison", "Gravity", "add_gravity_fields", "compare", "get_gravity"]
