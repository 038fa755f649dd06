"""The form in which a code says how to read its gas, where yt's own fields fall short."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._typing import Floats
from .._types import FieldName


class Reading(NamedTuple):
    """One quantity of the gas, computed from a container's fields."""

    fields: tuple[FieldName, ...]
    values: Callable[[Any], Floats]
    """In cgs, from a container that has `fields`."""


def scaled(name: FieldName, factor: float) -> Reading:
    """A field's bare numbers, as yt gives them, times their unit in cgs."""
    return Reading((name,), lambda data: data[name].d * factor)


@dataclass
class GasRecord:
    """What one output says of its gas. None means that it does not say."""

    gamma: float | None = None
    """1 for an isothermal run."""
    default_gamma: float | None = None
    """What yt puts in `ds.gamma` without reading it. Any other value there is the user's."""
    gamma_doubt: str = ""
    """Why `gamma` is only a likely value. It is named if a term depends on it."""
    sound_speed: float | None = None
    """Of an isothermal run, in cm/s."""
    readings: dict[str, Reading | None] = field(default_factory=dict)
    """In place of the frontend's fields, but not of any that the user has added.

    The keys are "velocity_" and an axis's name, and "pressure", "heat" and "magnetic" for the
    energies per volume. None means that it is not on disk, and that yt's field is not to be used.
    """
    doubts: dict[str, str] = field(default_factory=dict)
    """For "motion", "heat", "pressure" or "magnetic": what is assumed or missing, and the cure."""

    def doubt_heat(self, text: str) -> None:
        """Note a doubt about the heat and the pressure alike."""
        self.doubts |= {"heat": text, "pressure": text}
