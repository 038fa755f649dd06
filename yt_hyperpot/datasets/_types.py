"""Type aliases that the modules of the dataset layer share."""

from collections.abc import Callable

from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.fields.derived_field import DerivedField

from .._typing import Floats

FieldName = tuple[str, str]
"""A field's type and name, such as ("gas", "density")."""
FieldFunction = Callable[[DerivedField, YTDataContainer], unyt_array]
"""The function of a derived field, as `ds.add_field` takes it."""
Lookup = Callable[[YTDataContainer], Floats]
"""A function that returns a value for each cell of a container."""
