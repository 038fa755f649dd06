"""Read a gas from its variables on disk, for the codes whose magnetic energy is B²/2.

yt's own fields will not do for these. They take a default gamma, give B the wrong unit or leave it
in the heat, and subtract from the total energy a kinetic one that is about the bulk velocity.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from ...core.inputs import require_finite
from ...core.units import Measured
from .. import yt_compat
from .._types import FieldName, Lookup
from .gas_record import GasRecord, Reading

CODE_SPEED = "code_length/code_time"
CODE_ENERGY_DENSITY = "code_mass/(code_length*code_time**2)"
YTS_GAMMA = 5 / 3
"""What the frontends put in `ds.gamma` when the output has none."""


class GasNames(NamedTuple):
    """A code's variables, each with its spellings apart by spaces, in any letter case."""

    density: str
    velocity: str = ""
    momentum: str = ""
    magnetic: str = ""
    """In these three, {} stands for one of `labels`."""
    pressure: str = ""
    energy: str = ""
    """The total, per volume."""
    labels: str = "123"
    """What the code calls yt's three axes."""


class StoredGas:
    """The variables that one output has, all in code units."""

    def __init__(self, ds: Dataset, names: GasNames) -> None:
        self._axes = ds.coordinates.axis_order
        self._on_disk = {field[1].lower(): field for field in ds.field_list}
        self.speed_unit = float(ds.quan(1.0, CODE_SPEED).to("cm/s"))
        self.energy_unit = float(ds.quan(1.0, CODE_ENERGY_DENSITY).to("erg/cm**3"))
        self.density, self.pressure, self.energy = (
            self.find(name) for name in (names.density, names.pressure, names.energy)
        )
        self.velocity, self.momentum, self.magnetic = (
            self._components(name, names.labels)
            for name in (names.velocity, names.momentum, names.magnetic)
        )

    def find(self, spellings: str) -> FieldName | None:
        """Return the field on disk that has one of these names."""
        return next(filter(None, map(self._on_disk.get, spellings.lower().split())), None)

    @property
    def is_barotropic(self) -> bool:
        """Whether the output has the gas's motion but no energy, as that of an isothermal run."""
        return bool(self.velocity or self.momentum) and not (self.pressure or self.energy)

    def record(self, energy_has_motion: bool = True, energy_has_field: bool = True) -> GasRecord:
        """Return how to read every term.

        The options say what the stored energy holds beside the heat.
        """
        readings: dict[str, Reading | None] = {}
        for axis in {*self.velocity, *(self.momentum if self.density else ())}:
            readings[f"velocity_{axis}"] = self._velocity(axis)
        if self.magnetic:
            readings["magnetic"] = self.energy_reading(self._field_energy, *self.magnetic.values())
        for axis, field in self.magnetic.items():
            readings[f"magnetic_field_{axis}"] = Reading((field,), partial(stored, field=field))
        heat = self._heat(energy_has_motion, energy_has_field)
        if pressure := self.pressure:
            reading = self.energy_reading(lambda data: stored(data, pressure), pressure)
            readings |= {"pressure": reading, "heat": heat}
        elif heat:
            readings |= {"pressure": None, "heat": heat}
        return GasRecord(readings=readings)

    def energy_reading(self, values: Lookup, *fields: FieldName) -> Reading:
        """Return the reading of an energy per volume that `values` gives in code units."""
        return Reading(fields, lambda data: self.energy_unit * values(data))

    def _components(self, spellings: str, labels: str) -> dict[str, FieldName]:
        found = (self.find(spellings.replace("{}", label)) for label in labels)
        return {axis: field for axis, field in zip(self._axes, found, strict=True) if field}

    def _velocity(self, axis: str) -> Reading:
        if field := self.velocity.get(axis):
            return Reading((field,), lambda data: self.speed_unit * stored(data, field))
        momentum, density = self.momentum[axis], self.density
        assert density
        return Reading(
            (density, momentum),
            lambda data: self.speed_unit * per_mass(stored(data, momentum), stored(data, density)),
        )

    def _field_energy(self, data: YTDataContainer) -> Floats:
        return np.asarray(sum(stored(data, field) ** 2 for field in self.magnetic.values()) / 2)

    def _heat(self, has_motion: bool, has_field: bool) -> Reading | None:
        energy, density = self.energy, self.density
        motion = list((self.momentum or self.velocity).values())
        if not (energy and density and motion):
            return None

        def values(data: YTDataContainer) -> Floats:
            heat, mass = stored(data, energy), stored(data, density)
            if has_motion:
                squares = sum(stored(data, field) ** 2 for field in motion)
                heat = heat - (per_mass(squares, mass) if self.momentum else squares * mass) / 2
            return heat - self._field_energy(data) if has_field else heat

        return self.energy_reading(values, energy, density, *motion, *self.magnetic.values())


def yts_gamma(ds: Dataset) -> float | None:
    """Return `YTS_GAMMA`, or None if the user has set `ds.gamma`, even to that same value."""
    return None if yt_compat.has_replaced_gamma(ds, YTS_GAMMA) else YTS_GAMMA


def stored(data: YTDataContainer, field: FieldName) -> Floats:
    """Return a field's numbers as they are on disk, whatever units yt gives them."""
    values = data[field].to_value(data.ds.field_info[field].units or "dimensionless")
    require_finite(Measured(values, None, None, f"The field {field}"))
    return values


def per_mass(values: Floats | float, density: Floats) -> Floats:
    """Return values per volume divided by the density, and 0 in an empty cell."""
    return values / np.where(density == 0, np.inf, density)
