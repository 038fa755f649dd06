"""The form in which a code says how to read its gas, where yt's own fields fall short."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._types import FieldName, Lookup


class Reading(NamedTuple):
    """One quantity of the gas, computed from a container's fields."""

    fields: tuple[FieldName, ...]
    values: Lookup
    """The function that computes it in cgs, from a container that has `fields`."""


def scaled(name: FieldName, factor: float) -> Reading:
    """Return a reading of a field's bare numbers, as yt gives them, times their unit in cgs."""
    return Reading((name,), lambda data: data[name].d * factor)


@dataclass
class GasRecord:
    """What one output says of its gas. None means that it does not say."""

    gamma: float | None = None
    """The adiabatic index, which is 1 for an isothermal run."""
    default_gamma: float | None = None
    """What yt puts in `ds.gamma` without reading it. Any other value there is the user's."""
    gamma_doubt: str = ""
    """Why `gamma` is only a likely value. It is named if a term depends on it."""
    sound_speed: float | None = None
    """The sound speed of an isothermal run, in cm/s."""
    readings: dict[str, Reading | None] = field(default_factory=dict)
    """Readings that take the place of the frontend's fields, but not of the user's.

    The keys are "velocity_" and an axis's name, and "pressure", "heat" and "magnetic" for the
    energies per volume. None means that it is not on disk, and that yt's field is not to be used.
    "magnetic_field_" and an axis's name gives only the field's direction, so any unit will do.
    """
    doubts: dict[str, str] = field(default_factory=dict)
    """For "motion", "heat", "pressure" or "magnetic": what is assumed or missing, and the cure."""

    def doubt_heat(self, text: str) -> None:
        """Note a doubt about the heat and the pressure alike."""
        self.doubts |= {"heat": text, "pressure": text}
