"""Tell who defined a dataset's fields, and find the magnetic ones."""

import re

from yt.data_objects.static_output import Dataset

from ...core.units import conversion
from .. import yt_compat
from .._types import FieldName

# As in Bx, b_1, Bcc1, Vs-BX1s, magx, magp, mag_field_x, X-magnfield and MagneticField1.
_MAGNETIC_NAME = re.compile(r"(^|[-_])(b(cc|x|field)?_?[1-3xyz]s?|mag[xyzp])$|magn|mag_field", re.I)


def defining_module(ds: Dataset, field: FieldName) -> str:
    """Return the name of the module that has the field's function."""
    function = yt_compat.function_of(ds.field_info[field])
    # A partial function knows only functools.
    return str(getattr(getattr(function, "func", function), "__module__", ""))


def is_users(ds: Dataset, field: FieldName) -> bool:
    """Return whether the dataset has this field from the user, and not from yt or a frontend."""
    if field not in ds.field_info:
        return False
    frontend = type(ds.field_info).__module__.partition(".")[0]
    # The functions of a user's plugin file have plain "yt" for their module.
    return not defining_module(ds, field).startswith(("yt.", f"{frontend}."))


def magnetic_fields_on_disk(ds: Dataset) -> list[FieldName]:
    """Return the cell fields whose names or units are those of a magnetic field."""

    def is_magnetic(field: FieldName) -> bool:
        info = ds.field_info.get(field)
        if info is None or info.sampling_type == "particle":
            return False
        if not info.units:
            return bool(_MAGNETIC_NAME.search(field[1].replace("magnitude", "")))
        units = ds.quan(1.0, info.units).units
        return bool(conversion(units, "gauss") or conversion(units, "T"))

    return list(filter(is_magnetic, ds.field_list))
