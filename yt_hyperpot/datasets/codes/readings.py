"""Build readings of a gas out of variables on disk, where `StoredGas` does not fit the code."""

from collections.abc import Sequence

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from .._types import FieldName
from .gas_record import Reading
from .stored_gas import stored


def on_disk(ds: Dataset, kind: str, *names: str) -> list[FieldName]:
    """Return the named fields that the output holds, in the order given."""
    return [(kind, name) for name in names if (kind, name) in ds.field_list]


def in_cgs(ds: Dataset, code_units: str) -> float:
    """Return the size of a code unit in cgs."""
    return float(ds.quan(1.0, code_units).in_cgs())


def total(fields: Sequence[FieldName], unit: float) -> Reading:
    """Return a reading of the sum of some fields, whose unit in cgs is `unit`."""
    return Reading(tuple(fields), lambda data: unit * _sum(data, fields, 1))


def half_square(components: Sequence[FieldName], unit: float) -> Reading:
    """Return a reading of half a vector's square, such as B²/2, whose unit in cgs is `unit`."""
    return Reading(tuple(components), lambda data: unit / 2 * _sum(data, components, 2))


def less(whole: Reading, part: Reading) -> Reading:
    """Return a reading of one reading less another."""
    return Reading(whole.fields + part.fields, lambda data: whole.values(data) - part.values(data))


def heat_from_specific(
    energy: FieldName, density: FieldName, velocities: Sequence[FieldName], unit: float
) -> Reading:
    """Return the heat per volume, from an energy per mass that includes these velocities."""
    specific = less(total([energy], unit), half_square(velocities, unit))
    return Reading(
        (*specific.fields, density), lambda data: specific.values(data) * stored(data, density)
    )


def _sum(data: YTDataContainer, fields: Sequence[FieldName], power: int) -> Floats:
    return np.asarray(sum(stored(data, field) ** power for field in fields), float)
