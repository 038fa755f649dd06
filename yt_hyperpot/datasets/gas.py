"""The fields that hold a dataset's motion, heat and magnetism, where it has them."""

from collections.abc import Collection
from typing import Any

import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..inputs import require_finite
from ..units import Measured, conversion
from .codes.gas_record import FieldName, Reading
from .density import GAS_DENSITY
from .domain import plain_values
from .settings import Settings

MAGNETIC = ("gas", "magnetic_energy_density")
_SPECIFIC_HEAT = ("gas", "specific_thermal_energy")
_HEAT = ("gas", "thermal_energy_density")
_PRESSURES = (("gas", "pressure"), ("gas", "thermal_pressure"))
# Codes mimic an isothermal gas with a γ just above 1, whose P/(γ − 1) is no real heat.
_ISOTHERMAL_GAMMA = 1.01


class Gas:
    """Reads plain arrays in cgs from any container. Energies are per volume, as a sheet's density.

    Which fields exist is looked up at each call, since the caller may add them at any time.
    """

    def __init__(self, ds: Any, settings: Settings) -> None:
        self._ds, self._settings, self._record = ds, settings, settings.record.gas

    def fields(self, thermal: bool, magnetic: bool) -> list[FieldName]:
        """Those that the kinetic energy and these terms are read from."""
        readings = [*self._motion(), *[self._heat()] * thermal, *[self._magnetic()] * magnetic]
        fields = [field for reading in readings if reading for field in reading.fields]
        density = self._first(GAS_DENSITY, self._settings.density)
        return list(dict.fromkeys(filter(None, [density, *fields])))

    @property
    def has_velocity(self) -> bool:
        axes = self._settings.domain
        found = dict(zip(axes.geometry.axes, self._motion(), strict=True))
        return all(found[name] for name in axes.axes)

    def velocity(self, data: Any) -> Floats:
        """The components along the geometry's axes. One along a missing axis may be absent."""
        if not self.has_velocity:
            names = ", ".join(f"('gas', 'velocity_{n}')" for n in self._settings.domain.axes)
            raise ValueError(f"{self._ds} has no gas velocity. Add the fields {names}.")
        components = [reading.values(data) if reading else 0.0 for reading in self._motion()]
        return np.array(np.broadcast_arrays(*components))

    def density(self, data: Any) -> Floats:
        """The gas's own, whatever density attracts."""
        field = self._density_field
        if field == self._settings.density:
            values = plain_values(data[field], self._settings.density_units)
            return values * self._settings.per_volume
        return self._per_volume(field, "g").values(data)

    def heat(self, data: Any) -> Floats | None:
        return _values(self._heat(), data)

    def pressure(self, data: Any) -> Floats | None:
        return _values(self._pressure(), data)

    def magnetic(self, data: Any) -> Floats | None:
        return _values(self._magnetic(), data)

    def announce(self, terms: Collection[str]) -> None:
        """Warn of what is assumed or left out in any of "heat", "pressure" and "magnetic"."""
        for text in dict.fromkeys(filter(None, map(self._caveat, terms))):
            ytLogger.warning("%s: %s", self._ds, text)

    def _caveat(self, term: str) -> str:
        if term in self._record.doubts or term == "magnetic":
            return self._record.doubts.get(term, "")
        if not (self._stored_pressure() or self._stored_heat()):
            return (
                "There is no pressure or thermal energy, so the gas's heat is left out. Add the "
                "field ('gas', 'pressure'), and set ds.gamma (to 1 if the run is isothermal)."
            )
        if not (self._heat() if term == "heat" else self._pressure()):
            return f"The {term} is left out, as gamma is not recorded. Set ds.gamma."
        is_derived = not (self._stored_heat() if term == "heat" else self._stored_pressure())
        if is_derived and self._record.gamma is None and self._gamma == self._record.default_gamma:
            return f"The {term} takes yt's default gamma, {self._gamma:.4g}. Set ds.gamma if wrong."
        return ""

    @property
    def _gamma(self) -> float | None:
        own = getattr(self._ds, "gamma", None)
        # Cholla's is an array of one value.
        gamma = None if own is None else float(np.ravel(own)[0])
        if self._record.gamma is not None and gamma in (None, self._record.default_gamma):
            return self._record.gamma
        return gamma

    @property
    def _is_isothermal(self) -> bool:
        gamma = self._gamma
        return gamma is not None and 2 - _ISOTHERMAL_GAMMA <= gamma <= _ISOTHERMAL_GAMMA

    @property
    def _density_field(self) -> FieldName:
        return self._first(GAS_DENSITY, self._settings.density) or GAS_DENSITY

    def _heat(self) -> Reading | None:
        if self._is_isothermal:
            return _times(self._pressure(), 1.5)
        heat, gamma = self._stored_heat(), self._gamma
        if heat or gamma is None or gamma <= 1:
            return heat
        return _times(self._stored_pressure(), 1 / (gamma - 1))

    def _pressure(self) -> Reading | None:
        pressure, gamma = self._stored_pressure(), self._gamma
        if pressure or gamma is None or gamma <= 1:
            return pressure
        return _times(self._stored_heat(), gamma - 1)

    def _stored_pressure(self) -> Reading | None:
        speed = self._record.sound_speed
        if speed is not None and not self._users(*_PRESSURES):
            return Reading((self._density_field,), lambda data: speed**2 * self.density(data))
        field = self._first(*_PRESSURES, self._settings.code.pressure)
        return self._recorded("pressure", *_PRESSURES) or (field and self._per_volume(field))

    def _stored_heat(self) -> Reading | None:
        if reading := self._recorded("heat", _SPECIFIC_HEAT, _HEAT):
            return reading
        field = self._first(_SPECIFIC_HEAT, _HEAT, self._settings.code.thermal_energy)
        if field == _SPECIFIC_HEAT:
            return Reading(
                (self._density_field, field),
                lambda data: self.density(data) * _read(data, _SPECIFIC_HEAT, "erg/g"),
            )
        return field and self._per_volume(field)

    def _magnetic(self) -> Reading | None:
        field = self._first(MAGNETIC)
        return self._recorded("magnetic", MAGNETIC) or (field and self._per_volume(field))

    def _motion(self) -> list[Reading | None]:
        return list(map(self._velocity_along, self._settings.domain.geometry.axes))

    def _velocity_along(self, axis: str) -> Reading | None:
        name, own = f"velocity_{axis}", self._ds.dataset_type
        if reading := self._recorded(name, ("gas", name)):
            return reading
        momentum = "gas", f"momentum_density_{axis}"
        # On a cylindrical mesh, yt takes a stream's velocity_z for that along the third axis.
        if self._settings.domain.geometry.is_curved and (own, "velocity_r") in self._ds.field_list:
            field = self._first((own, name))
        else:
            field = self._first(("gas", name), momentum)
        if field is None:
            return None
        if field != momentum:
            return Reading((field,), lambda data: _read(data, field, "cm/s"))

        def from_momentum(data: Any) -> Floats:
            density = self.density(data)
            return _read(data, momentum, "g/(cm**2*s)") / np.where(density == 0, np.inf, density)

        return Reading((self._density_field, momentum), from_momentum)

    def _recorded(self, key: str, *fields: FieldName) -> Reading | None:
        """The code's own way to read a quantity, unless the user has added one of `fields`."""
        return None if self._users(*fields) else self._record.readings.get(key)

    def _users(self, *fields: FieldName) -> bool:
        """Whether any of these fields is defined by the user, and not by yt or a frontend."""
        infos = [self._ds.field_info[field] for field in fields if field in self._ds.field_info]
        modules = [str(getattr(info._function, "__module__", "")) for info in infos]
        return any(module.split(".")[0] not in ("yt", "yt_idefix") for module in modules)

    def _first(self, *fields: FieldName | None) -> FieldName | None:
        return next((field for field in fields if field in self._ds.field_info), None)

    def _per_volume(self, field: FieldName, cgs: str = "erg") -> Reading:
        def values(data: Any) -> Floats:
            if self._settings.outline.thin and conversion(data[field].units, f"{cgs}/cm**2"):
                return _read(data, field, f"{cgs}/cm**2") / self._settings.centimetres
            return _read(data, field, f"{cgs}/cm**3")

        return Reading((field,), values)


def _values(reading: Reading | None, data: Any) -> Floats | None:
    return None if reading is None else reading.values(data)


def _times(reading: Reading | None, factor: float) -> Reading | None:
    if reading is None:
        return None
    return Reading(reading.fields, lambda data: factor * reading.values(data))


def _read(data: Any, field: FieldName, cgs: str) -> Floats:
    values = data[field]
    given = Measured(values.view(np.ndarray), values.units, None, f"The field {field}")
    require_finite(given)
    return given.values * given.factor_to(cgs, "the quantity that it is named for")
