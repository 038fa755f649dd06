"""The fields that hold a dataset's motion, heat and magnetism, where it has them."""

from typing import Any

import numpy as np

from .._typing import Floats
from ..inputs import require_finite
from ..units import Measured, conversion
from .conventions import FieldName
from .domain import plain_values
from .settings import GAS_DENSITY, Settings

MAGNETIC = ("gas", "magnetic_energy_density")
_SPECIFIC_HEAT = ("gas", "specific_thermal_energy")


class Gas:
    """Reads plain arrays in cgs from any container. Energies are per volume, as a sheet's density.

    Which fields exist is looked up at each call, since the caller may add them at any time.
    """

    def __init__(self, ds: Any, settings: Settings) -> None:
        self._ds, self._settings = ds, settings

    def fields(self, thermal: bool, magnetic: bool) -> list[FieldName]:
        """Those that the kinetic energy and these terms are read from."""
        fields = [self._first(GAS_DENSITY, self._settings.density), *self._motion_fields()]
        fields += [self._pressure_field(), self._heat_field()] * thermal
        fields += [self._first(MAGNETIC)] * magnetic
        return list(filter(None, fields))

    @property
    def has_velocity(self) -> bool:
        axes = self._settings.domain
        found = dict(zip(axes.geometry.axes, self._motion_fields(), strict=True))
        return all(found[name] for name in axes.axes)

    def velocity(self, data: Any) -> Floats:
        """The components along the geometry's axes. One along a missing axis may be absent."""
        if not self.has_velocity:
            names = ", ".join(f"('gas', 'velocity_{n}')" for n in self._settings.domain.axes)
            raise ValueError(f"{self._ds} has no gas velocity. Add the fields {names}.")
        components: list[Any] = []
        for field in self._motion_fields():
            if field is None:
                components.append(np.float64(0))
            elif "momentum" in field[1]:
                density = _read(data, GAS_DENSITY, "g/cm**3")
                momentum = _read(data, field, "g/(cm**2*s)")
                components.append(momentum / np.where(density == 0, np.inf, density))
            else:
                components.append(_read(data, field, "cm/s"))
        return np.array(np.broadcast_arrays(*components))

    def density(self, data: Any) -> Floats:
        """The gas's own, whatever density attracts."""
        field = self._first(GAS_DENSITY, self._settings.density) or GAS_DENSITY
        if field == self._settings.density:
            values = plain_values(data[field], self._settings.density_units)
            return values * self._settings.per_volume
        return self._per_volume(data, field, "g")

    def heat(self, data: Any) -> Floats | None:
        field = self._heat_field()
        if field == _SPECIFIC_HEAT:
            return self.density(data) * _read(data, field, "erg/g")
        if field is not None:
            return self._per_volume(data, field)
        field, gamma = self._pressure_field(), self._gamma
        return (
            None if field is None or gamma is None else self._per_volume(data, field) / (gamma - 1)
        )

    def pressure(self, data: Any) -> Floats | None:
        if (field := self._pressure_field()) is not None:
            return self._per_volume(data, field)
        heat, gamma = self.heat(data), self._gamma
        return None if heat is None or gamma is None else (gamma - 1) * heat

    def magnetic(self, data: Any) -> Floats | None:
        return self._per_volume(data, MAGNETIC) if self._first(MAGNETIC) else None

    @property
    def _gamma(self) -> float | None:
        gamma = getattr(self._ds, "gamma", None)
        return float(gamma) if gamma is not None and gamma > 1 else None

    def _first(self, *fields: FieldName | None) -> FieldName | None:
        return next((field for field in fields if field in self._ds.field_info), None)

    def _motion_fields(self) -> list[FieldName | None]:
        domain, own = self._settings.domain, self._ds.dataset_type
        # On a cylindrical mesh, yt takes a stream's velocity_z for that along the third axis.
        if domain.geometry.is_curved and (own, "velocity_r") in self._ds.field_list:
            return [self._first((own, f"velocity_{name}")) for name in domain.geometry.axes]
        return [
            self._first(("gas", f"velocity_{name}"), ("gas", f"momentum_density_{name}"))
            for name in domain.geometry.axes
        ]

    def _pressure_field(self) -> FieldName | None:
        return self._first(("gas", "pressure"), self._settings.code.pressure)

    def _heat_field(self) -> FieldName | None:
        return self._first(
            _SPECIFIC_HEAT, ("gas", "thermal_energy_density"), self._settings.code.thermal_energy
        )

    def _per_volume(self, data: Any, field: FieldName, cgs: str = "erg") -> Floats:
        if self._settings.outline.thin and conversion(data[field].units, f"{cgs}/cm**2"):
            return _read(data, field, f"{cgs}/cm**2") / self._settings.centimetres
        return _read(data, field, f"{cgs}/cm**3")


def _read(data: Any, field: FieldName, cgs: str) -> Floats:
    values = data[field]
    given = Measured(values.view(np.ndarray), values.units, None, f"The field {field}")
    require_finite(given)
    return given.values * given.factor_to(cgs, "the quantity that it is named for")
