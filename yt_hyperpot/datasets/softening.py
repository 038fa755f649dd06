"""Read the option `softening`: a length, an array, a field's name, or a dict of those by type."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TypeGuard

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from .._typing import Floats
from ..core.inputs import require_finite
from ..core.units import Measured, measure
from ._types import FieldName
from .domain import code_values
from .particle_types import particle_count

Recorded = float | Floats | Callable[[YTDataContainer, str], Floats] | None
"""Support radii in code units: one, one for each particle, or a function that reads them."""


def read_softening(
    data: YTDataContainer, kind: str, option: object, recorded: Recorded = None
) -> Floats | None:
    """Return the support radius of each of a type's particles in a container, in code units.

    Parameters
    ----------
    data : yt container
        An array in the option has one length for each of its particles, in yt's order.
    kind : str
        The particle type, or a filter.
    option : object
        The value of ``softening=``.
    recorded : float, array or callable, optional
        What the run recorded. It applies if the option says nothing of this type.

    Returns
    -------
    array or None
        None if neither the option nor the run gives a softening.
    """
    ds, given = data.ds, option_for(data.ds, kind, option)
    if given is None and recorded is None:
        return None
    count, what = particle_count(data, kind), f"The softening of {kind!r}"
    if given is None:
        lengths = np.asarray(recorded(data, kind) if callable(recorded) else recorded, float)
    elif (field := softening_field(ds, kind, option)) is not None:
        lengths, what = _field_lengths(data, field), f"The softening field {field}"
    else:
        lengths = code_lengths(ds, given, what)
    return one_for_each(lengths, count, what)


def option_for(ds: Dataset, kind: str, option: object) -> object:
    """Return what the option says of one type, or None.

    A dict is searched for the type, then for those that it is a filter of, then for their unions.
    """
    if not isinstance(option, Mapping):
        return option
    return next((option[name] for name in _names_of(ds, kind) if name in option), None)


def softening_field(ds: Dataset, kind: str, option: object) -> FieldName | None:
    """Return the field that the option names for one type, or None if it names none."""
    given = option_for(ds, kind, option)
    if not is_field_name(given):
        return None
    holder, name = (kind, given) if isinstance(given, str) else given
    if holder not in _names_of(ds, kind) or (kind, name) not in ds.field_info:
        lengths = [
            own
            for (of, own), info in ds.field_info.items()
            if of == kind and any(word in own.lower() for word in ("soft", "smooth", "radius"))
        ]
        raise ValueError(
            f"softening={given!r} names no field of the particles {kind!r}. Pass a length such as "
            f"(10, 'au'), a dict by type, or one of their fields: {', '.join(lengths[:6]) or '…'}."
        )
    return kind, name


def require_known_types(ds: Dataset, option: object, kinds: Collection[str]) -> None:
    """Refuse a dict that names none of these types, and an array for more than one of them."""
    if isinstance(option, Mapping):
        known = {name for kind in kinds for name in _names_of(ds, kind)}
        if unknown := [name for name in option if name not in known]:
            raise ValueError(
                f"softening names the type {unknown[0]!r}, which is not among the point masses: "
                f"{', '.join(map(repr, kinds)) or 'there are none'}."
            )
        return
    is_length = not (option is None or is_field_name(option))
    if len(kinds) > 1 and is_length and code_lengths(ds, option, "softening").ndim:
        raise ValueError(
            f"softening is one array, but the point masses are {', '.join(map(repr, kinds))}. "
            "Pass a dict with an array for each type."
        )


def is_field_name(given: object) -> TypeGuard[str | FieldName]:
    """Return whether a softening is "name" or (type, "name"), and not (value, "unit")."""
    if isinstance(given, tuple):
        return len(given) == 2 and all(isinstance(item, str) for item in given)
    return isinstance(given, str)


def code_lengths(ds: Dataset, given: object, what: str) -> Floats:
    """Return plain code lengths, from those, from a quantity, or from yt's (values, "unit")."""
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str):
        values = measure(given[0], what)
        if values.unit is not None:
            raise ValueError(f"{what} has a unit twice; pass a quantity, or (numbers, 'unit').")
        given = ds.arr(values.values, given[1])
    lengths = measure(given, what)
    if lengths.values.dtype == bool:
        raise TypeError(f"{what} must be a length, not {given!r}.")
    require_finite(lengths)
    return lengths.values.astype(float) * _to_code_length(ds, lengths)


def one_for_each(lengths: Floats, count: int, what: str) -> Floats:
    """Return `count` softenings, having checked that there are 1 or so many, and none negative."""
    if lengths.shape not in ((), (count,)):
        raise ValueError(
            f"{what} has the shape {lengths.shape}, but there are {count} masses. Pass one length, "
            "or one for each."
        )
    require_finite(Measured(lengths, None, None, what))
    if (lengths < 0).any():
        raise ValueError(
            f"{what} is negative ({lengths.min():g} in code units). Pass 0 or more: it is the "
            "radius beyond which gravity is Newton's."
        )
    return np.broadcast_to(lengths, count).astype(float)


def _names_of(ds: Dataset, kind: str) -> Iterator[str]:
    """Yield a type, those that it is a filter of, and the unions that hold the last of them."""
    yield kind
    while kind in ds.known_filters:
        kind = ds.known_filters[kind].filtered_type
        yield kind
    unions = sorted(ds.particle_unions.items(), key=lambda item: (len(item[1].sub_types), item[0]))
    yield from (name for name, union in unions if kind in union.sub_types)


def _field_lengths(data: YTDataContainer, field: FieldName) -> Floats:
    """Return a field's values in code lengths. One that has no units is in them already."""
    values = data[field]
    if not values.units.is_dimensionless:
        measure(values, f"The softening field {field}").factor_to("cm", "a length")
    return code_values(values, "code_length")


def _to_code_length(ds: Dataset, lengths: Measured) -> float:
    if lengths.unit is None:
        return 1.0
    return lengths.factor_to("cm", "a length") / float(ds.quan(1.0, "code_length").to("cm"))
