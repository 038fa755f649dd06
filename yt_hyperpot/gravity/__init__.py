"""Add a dataset's gravity fields, and answer the questions that are not fields."""

from .adding import add_gravity_fields, get_gravity, potential_field
from .dataset_gravity import Gravity

__all__ = ["Gravity", "add_gravity_fields", "get_gravity", "potential_field"]
