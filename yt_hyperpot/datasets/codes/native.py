"""Find a simulation code's own potential, and what converts it to ours."""

from typing import NamedTuple

from unyt import Unit
from yt.data_objects.static_output import Dataset

from ...core.units import conversion
from .._types import FieldName
from ..density_field import cell_field
from .table import Code, Record


class Native(NamedTuple):
    """The field that holds a simulation code's own potential."""

    field: FieldName
    units: Unit
    """As yt has them."""
    factor: float
    """From those to erg/g, negative in wells."""

    @classmethod
    def of(cls, ds: Dataset, code: Code, record: Record, given: object) -> "Native":
        """Return the field that is `given`, or else the first of the code's that is on disk."""
        on_disk = [name for name in code.native if name in ds.field_list]
        if given is None and not on_disk:
            raise ValueError(f"{ds} holds no potential of its own. {advice(code)}")
        name, units = cell_field(ds, on_disk[0] if given is None else given, "native", "pot")
        info = ds.field_info[name]
        is_the_codes = any(info.is_alias_to(ds.field_info[own]) for own in on_disk)
        meant = units
        if units.is_dimensionless:
            # A code's entry may spell out code velocity squared, where yt's unit for it is wrong.
            applies = is_the_codes or code.native_units.startswith("code_length**2/")
            meant = ds.quan(1.0, code.native_units if applies else "code_velocity**2").units
        factor = conversion(meant, "erg/g")
        if factor is None:
            raise ValueError(
                f"The native potential {name} has the units {str(units)!r}. Pass a field that is "
                "an energy per mass, or has no units and is in code velocity squared."
            )
        return cls(name, units, factor * (record.native_factor if is_the_codes else 1))


def advice(code: Code) -> str:
    """Return a sentence on how to make a code write its potential."""
    return f"To have {code.name} write one, {code.to_write_native}."
