"""The fields that hold a dataset's motion, heat and magnetism, where it has them."""

import logging
import math
from collections.abc import Collection, Iterator
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ..._typing import Floats
from ...core.inputs import require_finite
from ...core.units import Measured, conversion
from .. import yt_compat
from .._types import FieldName
from ..codes.gas_record import Reading
from ..codes.stored_gas import CODE_ENERGY_DENSITY, CODE_SPEED, per_mass, stored
from ..domain import code_values, plain_values
from ..log_names import named
from ..options import GAS_DENSITY
from ..settings import Settings
from .gas_fields import defining_module, is_users, magnetic_fields_on_disk

MAGNETIC = ("gas", "magnetic_energy_density")
_SPECIFIC_HEAT = ("gas", "specific_thermal_energy")
_HEATS = (_SPECIFIC_HEAT, ("gas", "thermal_energy_density"))
_PRESSURES = (("gas", "pressure"), ("gas", "thermal_pressure"))
_SOUND_SPEED = ("gas", "sound_speed")
_X = ("index", "x")
# Codes mimic an isothermal gas with a γ just above 1, whose P/(γ − 1) is no real heat.
_ISOTHERMAL_GAMMAS = (0.99, 1.01)
_ISOTHERMAL_HEAT = 1.5
"""Per pressure: the thermal motion of the gas's particles."""
# What a field without units is in, as a density without them is.
_CODE_UNITS = {
    "g/cm**3": "code_mass/code_length**3",
    "cm/s": CODE_SPEED,
    "g*cm/s/cm**3": "code_mass/(code_length**2*code_time)",
    "erg/g": f"({CODE_SPEED})**2",
    "erg/cm**3": CODE_ENERGY_DENSITY,
}
# The warnings given so far, each with the terms that were asked for.
_GIVEN: WeakKeyDictionary[Settings, set[tuple[str, ...]]] = WeakKeyDictionary()


def user_definable_fields(settings: Settings) -> list[FieldName]:
    """Return the fields that `Gas` prefers to the code's own, if the user adds them."""
    vectors = ("velocity", "momentum_density", "magnetic_field")
    components = [
        ("gas", f"{name}_{axis}") for name in vectors for axis in settings.domain.geometry.axes
    ]
    return [GAS_DENSITY, *_PRESSURES, *_HEATS, _SOUND_SPEED, MAGNETIC, *components]


class Gas:
    """A reader of the gas's state in cgs, from any container. Energies are per volume.

    A term comes from a field that the user added, else from the code's record, else from yt.
    Which fields exist is looked up at each call, since the caller may add them at any time.
    """

    def __init__(self, ds: Dataset, settings: Settings) -> None:
        self._ds, self._settings, self._record = ds, settings, settings.record.gas

    def fields(self, thermal: bool, magnetic: bool) -> list[FieldName]:
        """Return the fields that the kinetic energy and these terms are read from."""
        readings = [*self._motion(), *[self._heat()] * thermal, *[self._magnetic()] * magnetic]
        fields = [field for reading in readings if reading for field in reading.fields]
        fields += [_X] * self._settings.shearing.is_box
        return list(dict.fromkeys(filter(None, [self._first(self._density_field), *fields])))

    @property
    def has_velocity(self) -> bool:
        """Whether there is a component along each axis of the mesh."""
        return not self._axes_without_velocity()

    def velocity_advice(self, subject: str) -> str:
        """Return a text on the components that the velocity lacks, which starts with `subject`."""
        missing = self._axes_without_velocity()
        names = ", ".join(f"('gas', 'velocity_{name}')" for name in missing)
        return (
            f"{subject} has no gas velocity or momentum along {', '.join(missing)}. Have the code "
            f"write it, or add {names}."
        )

    def read(self, term: str, data: YTDataContainer) -> Floats | None:
        """Return what the method of this name gives."""
        return getattr(self, term)(data)

    def attracting(self, data: YTDataContainer) -> Floats:
        """Return the density that attracts, in its field's own units. With none, it is 0."""
        settings = self._settings
        if settings.density is None:
            return np.zeros(len(data.ires))
        density = plain_values(data[settings.density], settings.density_units)
        require_finite(Measured(density, None, None, f"The density {settings.density}"))
        return density

    def velocity(self, data: YTDataContainer) -> Floats:
        """Return the velocity along the geometry's axes. It may be absent along a missing axis.

        In a shearing box it includes the flow, even if the stored velocity leaves that out.
        """
        if not self.has_velocity:
            raise ValueError(self.velocity_advice(str(self._ds)))
        components = [reading.values(data) if reading else 0.0 for reading in self._motion()]
        velocity, shearing = np.array(np.broadcast_arrays(*components)), self._settings.shearing
        # What the run recorded holds for its own field, and not for one that the user defines.
        is_own = self._users(("gas", f"velocity_{shearing.along}"))
        if not shearing.orbital_advection or (
            is_own and not self._settings.asked.orbital_advection
        ):
            return velocity
        return shearing.with_flow(velocity, code_values(data[_X], "code_length"))

    def velocity_along(self, data: YTDataContainer, axis: str) -> Floats | None:
        """Return one component of the velocity as it is stored, or None if the dataset lacks it."""
        return _values(self._velocity_along(axis), data)

    def frame_doubt(self) -> str:
        """Return what the run's record says against its stored velocities, if they are in use."""
        fields = {field for reading in self._motion() if reading for field in reading.fields}
        is_own = self._users(*fields - {self._density_field})
        return "" if is_own else self._record.doubts.get("motion", "")

    def density(self, data: YTDataContainer) -> Floats:
        """Return the gas's own density, whatever density attracts."""
        field = self._density_field
        if field == self._settings.density:
            values = plain_values(data[field], self._settings.density_units)
            return values * self._settings.per_volume
        return self._per_volume(field, "g").values(data)

    def heat(self, data: YTDataContainer) -> Floats | None:
        """Return the thermal energy per volume, or None if the dataset lacks it."""
        return _values(self._heat(), data)

    def pressure(self, data: YTDataContainer) -> Floats | None:
        """Return the thermal pressure, or None if the dataset lacks it."""
        return _values(self._pressure(), data)

    def bulk_modulus(self, data: YTDataContainer) -> Floats | None:
        """Return γP = ρc², or None. A warning says what is lacking, or what γ is assumed."""
        pressure, gamma, record = self._pressure(), self._gamma, self._record
        if pressure is not None and self._from_sound_speed() and not self._users(*_PRESSURES):
            return pressure.values(data)
        if pressure is None or gamma is None or not gamma > 0:
            has_energy = pressure or self._stored_heat()
            ytLogger.warning(
                "%s has no sound speed, as %s.",
                named(self._ds),
                "it records no gamma. Set ds.gamma (to 1 if the run is isothermal)"
                if has_energy
                else "it has no pressure. Add the field ('gas', 'sound_speed') or "
                "('gas', 'pressure')",
            )
            return None
        is_default = record.gamma is None and gamma == record.default_gamma
        doubt = "which is yt's default" if is_default else record.gamma_doubt
        if doubt and not self._is_gamma_set:
            ytLogger.warning(
                "%s: The sound speed takes gamma = %.4g, %s. Set ds.gamma if the run's was "
                "another (to 1 if it was isothermal).",
                *(self._ds, gamma, doubt),
            )
        if (doubt := record.doubts.get("pressure", "")) and not self._users(*pressure.fields):
            ytLogger.warning("%s: %s", named(self._ds), doubt)
        return gamma * pressure.values(data)

    def magnetic(self, data: YTDataContainer) -> Floats | None:
        """Return the magnetic energy per volume, or None if the dataset lacks it."""
        return _values(self._magnetic(), data)

    def magnetic_root(self, data: YTDataContainer) -> Floats | None:
        """Return B/√(8π) along the geometry's axes, or None if its direction is unknown.

        Its square is the magnetic energy, so the units of the stored components do not matter.
        """
        components = self._magnetic_components()
        if not any(components) or (energy := self.magnetic(data)) is None:
            return None
        field = np.array([own.values(data) if own else np.zeros(len(energy)) for own in components])
        field *= np.sqrt(per_mass(energy, np.einsum("in,in->n", field, field)))
        return field

    def announce(self, terms: Collection[str]) -> None:
        """Warn of what is assumed or left out in the motion, and in these other terms.

        The terms are "heat", "pressure" and "magnetic". A warning is given once for each set of
        them, so that chunks and clumps do not repeat it.
        """
        if not ytLogger.isEnabledFor(logging.WARNING):
            return
        given = _GIVEN.setdefault(self._settings, set())
        for term in ("motion", *terms):
            for text in self._caveats(term):
                if (key := (text, *terms)) not in given:
                    given.add(key)
                    ytLogger.warning("%s: %s", named(self._ds), text)

    def _caveats(self, term: str) -> Iterator[str]:
        readings = self._motion() if term == "motion" else [getattr(self, f"_{term}")()]
        fields = {field for reading in readings if reading for field in reading.fields}
        is_own = self._users(*fields - {self._density_field})
        if doubt := not is_own and self._record.doubts.get(term):
            yield doubt
        if term == "motion" and not is_own and (text := self._settings.shearing.motion_doubt()):
            yield text
        if any(readings):
            if term in ("heat", "pressure"):
                yield from self._gamma_caveats(term)
        elif not doubt:
            yield from self._absence(term)

    def _absence(self, term: str) -> Iterator[str]:
        """Yield why a term is left out, unless the run has no such thing."""
        if term == "magnetic" and self._magnetic_on_disk:
            yield (
                f"The magnetic energy is left out, as {self._magnetic_on_disk[0]} is not in a form "
                f"or unit that is known. Add the field {MAGNETIC}."
            )
        if term not in ("heat", "pressure"):
            return
        if not (self._stored_pressure() or self._stored_heat()):
            yield (
                "There is no pressure or thermal energy, so the gas's heat is left out. Add the "
                "field ('gas', 'pressure'), and set ds.gamma (to 1 if the run is isothermal)."
            )
        else:
            state = "is not recorded" if self._gamma is None else f"is {self._gamma:.4g}"
            name = "heat (the thermal energy)" if term == "heat" else term
            yield f"The {name} is left out, as gamma {state}. Set ds.gamma to 1 or more."

    def _gamma_caveats(self, term: str) -> Iterator[str]:
        record, gamma = self._record, self._gamma
        is_stored = self._stored_heat() if term == "heat" else self._stored_pressure()
        if is_stored or self._is_gamma_set or gamma is None:
            return
        if record.gamma is None and gamma == record.default_gamma:
            yield (
                f"The {term} takes yt's default gamma, {gamma:.4g}, as the output records none. "
                "Set ds.gamma if the run's was another."
            )
        elif record.gamma_doubt:
            yield (
                f"The {term} takes gamma = {gamma:.4g}, {record.gamma_doubt}. "
                "Set ds.gamma if the run's was another."
            )

    @cached_property
    def _magnetic_on_disk(self) -> list[FieldName]:
        return magnetic_fields_on_disk(self._ds)

    @property
    def _datasets_gamma(self) -> float | None:
        own = getattr(self._ds, "gamma", None)
        # Cholla's is an array of one value.
        return None if own is None else float(np.ravel(own)[0])

    @property
    def _is_gamma_set(self) -> bool:
        """Whether `ds.gamma` was set by the user, or read by the frontend."""
        return self._datasets_gamma not in (None, self._record.default_gamma)

    @property
    def _gamma(self) -> float | None:
        if self._is_gamma_set or self._record.gamma is None:
            return self._datasets_gamma
        return self._record.gamma

    @property
    def _is_isothermal(self) -> bool:
        low, high = _ISOTHERMAL_GAMMAS
        return (gamma := self._gamma) is not None and low <= gamma <= high

    @property
    def _density_field(self) -> FieldName:
        own = self._first(GAS_DENSITY, self._settings.code.bare_density, self._settings.density)
        return own or GAS_DENSITY

    def _heat(self) -> Reading | None:
        if self._is_isothermal and not self._users(*_HEATS):
            return _times(self._pressure(), _ISOTHERMAL_HEAT)
        heat, gamma = self._stored_heat(), self._gamma
        if (
            heat
            and gamma is None
            and not self._users(*_HEATS)
            and (pressure := self._stored_pressure())
        ):
            return _isothermal_where_due(heat, pressure)
        if heat or gamma is None or not gamma > 1:
            return heat
        return _times(self._stored_pressure(), 1 / (gamma - 1))

    def _pressure(self) -> Reading | None:
        pressure, gamma = self._stored_pressure(), self._gamma
        if pressure or gamma is None:
            return pressure
        # With γ = 1, or from the user, an isothermal gas's heat can only be the real one.
        if self._is_isothermal and (gamma <= 1 or self._users(*_HEATS)):
            return _times(self._stored_heat(), 1 / _ISOTHERMAL_HEAT)
        return _times(self._stored_heat(), gamma - 1) if gamma > 1 else None

    def _stored_pressure(self) -> Reading | None:
        """Return the pressure, if it is known without gamma."""
        if own := self._users(*_PRESSURES):
            return self._per_volume(own)
        return self._from_sound_speed() or self._outputs_pressure()

    def _from_sound_speed(self) -> Reading | None:
        """Return the pressure of an isothermal gas, if its sound speed is given or recorded."""
        # yt's own sound speed is made from the pressure, so only one that was given will do.
        loaded = [name for name in self._ds.field_list if name[1] == _SOUND_SPEED[1]]
        given = self._users(_SOUND_SPEED) or self._first(*loaded)
        if given and (self._is_isothermal or not self._has_energy):
            return Reading(
                (self._density_field, given),
                lambda data: _read(data, given, "cm/s") ** 2 * self.density(data),
            )
        if (speed := self._record.sound_speed) is not None:
            return Reading((self._density_field,), lambda data: speed**2 * self.density(data))
        return None

    @property
    def _has_energy(self) -> bool:
        return bool(self._outputs_pressure() or self._stored_heat())

    def _outputs_pressure(self) -> Reading | None:
        if "pressure" in self._record.readings:
            return self._record.readings["pressure"]
        for field in filter(None, map(self._first, (*_PRESSURES, self._settings.code.pressure))):
            # yt's fallback is (ds.gamma − 1) times the heat, whatever gamma the run recorded.
            if defining_module(self._ds, field) != "yt.fields.fluid_fields":
                return self._per_volume(field)
        return None

    def _stored_heat(self) -> Reading | None:
        """Return the heat, if it is known without gamma."""
        field = self._users(*_HEATS)
        if not field and "heat" in self._record.readings:
            return self._record.readings["heat"]
        field = field or self._first(*_HEATS, self._settings.code.thermal_energy)
        if field == _SPECIFIC_HEAT:
            return Reading(
                (self._density_field, field),
                lambda data: self.density(data) * _read(data, _SPECIFIC_HEAT, "erg/g"),
            )
        return field and self._per_volume(field)

    def _magnetic(self) -> Reading | None:
        if self._users(MAGNETIC):
            return self._per_volume(MAGNETIC)
        names = [f"magnetic_field_{axis}" for axis in self._settings.domain.geometry.axes]
        if not self._users(*(("gas", name) for name in names)):
            if "magnetic" in self._record.readings:
                return self._record.readings["magnetic"]
            if self._first(MAGNETIC):
                return self._per_volume(MAGNETIC)
        # yt has no energy if a component is missing or was added later.
        own = self._ds.dataset_type
        found = (self._first(("gas", name), (own, name)) for name in names)
        fields = tuple(field for field in found if field and self._ds.field_info[field].units)
        if not fields:
            return None
        return Reading(
            fields, lambda data: np.sum([_field_energy(data, f) for f in fields], axis=0)
        )

    def _magnetic_components(self) -> list[Reading | None]:
        """Return B along each of the geometry's axes, all in any one unit."""
        names = [f"magnetic_field_{axis}" for axis in self._settings.domain.geometry.axes]
        recorded = [self._record.readings.get(name) for name in names]
        if any(recorded) and not self._users(*(("gas", name) for name in names)):
            return recorded
        own, is_curved = self._ds.dataset_type, self._settings.domain.geometry.is_curved
        # As with the velocity, yt mistakes the axes of a stream on a curved mesh.
        is_stream = is_curved and (own, "magnetic_field_r") in self._ds.field_list
        fields = [
            self._users(("gas", name))
            or self._first(None if is_stream else ("gas", name), (own, name))
            for name in names
        ]
        return [field and Reading((field,), partial(_in_any_unit, field)) for field in fields]

    def _motion(self) -> list[Reading | None]:
        return list(map(self._velocity_along, self._settings.domain.geometry.axes))

    def _axes_without_velocity(self) -> list[str]:
        return [name for name in self._settings.domain.axes if not self._velocity_along(name)]

    def _velocity_along(self, axis: str) -> Reading | None:
        name, own = f"velocity_{axis}", self._ds.dataset_type
        field, momentum = self._users(("gas", name)), ("gas", f"momentum_density_{axis}")
        if not field and name in self._record.readings:
            return self._record.readings[name]
        # On a cylindrical mesh, yt takes a stream's velocity_z for that along the third axis.
        if self._settings.domain.geometry.is_curved and (own, "velocity_r") in self._ds.field_list:
            field = field or self._first((own, name))
        else:
            field = field or self._first(("gas", name), momentum, (own, name), (own, momentum[1]))
        if field is None:
            return None
        if field[1] == name:
            return Reading((field,), lambda data: _read(data, field, "cm/s"))
        flux = self._per_volume(field, "g*cm/s")
        return Reading(
            (self._density_field, field),
            lambda data: per_mass(flux.values(data), self.density(data)),
        )

    def _users(self, *fields: FieldName) -> FieldName | None:
        """Return the first of these fields that the user has defined."""
        return next((field for field in fields if is_users(self._ds, field)), None)

    def _first(self, *fields: FieldName | None) -> FieldName | None:
        return next((field for field in fields if field in self._ds.field_info), None)

    def _per_volume(self, field: FieldName, cgs: str = "erg") -> Reading:
        """Return a reading of a field that is `cgs` per volume, or per area on a sheet."""

        def values(data: YTDataContainer) -> Floats:
            if self._settings.one_cell_problem.thin and conversion(
                data[field].units, f"{cgs}/cm**2"
            ):
                return _read(data, field, f"{cgs}/cm**2") / self._settings.centimetres
            return _read(data, field, f"{cgs}/cm**3")

        return Reading((field,), values)


def _values(reading: Reading | None, data: YTDataContainer) -> Floats | None:
    return None if reading is None else reading.values(data)


def _times(reading: Reading | None, factor: float) -> Reading | None:
    if reading is None:
        return None
    return Reading(reading.fields, lambda data: factor * reading.values(data))


def _isothermal_where_due(heat: Reading, pressure: Reading) -> Reading:
    """Return the heat, by the γ that its ratio to the pressure shows in each cell."""

    def values(data: YTDataContainer) -> Floats:
        heats, pressures = heat.values(data), pressure.values(data)
        is_isothermal = (pressures > 0) & (pressures <= (_ISOTHERMAL_GAMMAS[1] - 1) * heats)
        return np.where(is_isothermal, _ISOTHERMAL_HEAT * pressures, heats)

    return Reading(heat.fields + pressure.fields, values)


def _field_energy(data: YTDataContainer, component: FieldName) -> Floats:
    if conversion(data[component].units, "T"):
        return (1e4 * _read(data, component, "T")) ** 2 / (8 * math.pi)
    factor = yt_compat.magnetic_normalization(data.ds)
    return _read(data, component, "gauss") ** 2 / (2 * factor)


def _in_any_unit(component: FieldName, data: YTDataContainer) -> Floats:
    """Return a component of B in gauss, or its bare numbers if it has no such unit."""
    for unit, gauss in (("T", 1e4), ("gauss", 1)):
        if conversion(data[component].units, unit):
            return gauss * _read(data, component, unit)
    return stored(data, component)


def _read(data: YTDataContainer, field: FieldName, cgs: str) -> Floats:
    values = data[field]
    units = values.units
    if units.is_dimensionless and cgs in _CODE_UNITS:
        units = data.ds.quan(1.0, _CODE_UNITS[cgs]).units
    given = Measured(values.view(np.ndarray), units, None, f"The field {field}")
    require_finite(given)
    return given.values * given.factor_to(cgs, "the quantity that it is named for")
