"""What the questions about energy give back, with units."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..datasets.settings import Settings
from .energetics import Energetics


class VirialTerm(NamedTuple):
    """∫ρ x·g dV about the region's centre of mass. A negative part compresses."""

    own: Any
    """From the region's own mass."""
    tidal: Any
    """From the rest of the box, and from any periodic or mirror images."""

    @property
    def total(self) -> Any:
        """The sum of the two."""
        return self.own + self.tidal


@dataclass(frozen=True)
class EnergyBudget:
    """A region's energies. A term that the output lacks is None."""

    mass: Any
    bulk_velocity: Any
    """In Cartesian components."""
    gravitational: Any
    """The self-energy W."""
    kinetic: Any
    """About the bulk velocity."""
    thermal: Any
    pressure: Any
    """∫P dV."""
    magnetic: Any
    _dimensions: int = field(repr=False)

    @classmethod
    def of(cls, ds: Any, settings: Settings, terms: Energetics) -> "EnergyBudget":
        require_finite_body(settings)
        kinetic, bulk = terms.motion
        terms.announce(("heat", "pressure", "magnetic"))
        energies = (
            terms.self_energy,
            kinetic,
            *map(terms.integral, ("heat", "pressure", "magnetic")),
        )
        gravitational, moving, thermal, pressure, magnetic = (
            None if value is None else as_energy(ds, settings, value) for value in energies
        )
        mass, velocity = (
            in_unit_system(ds, terms.masses.sum(), "g"),
            in_unit_system(ds, bulk, "cm/s"),
        )
        dimensions = 3 - settings.outline.thin
        return cls(mass, velocity, gravitational, moving, thermal, pressure, magnetic, dimensions)

    @property
    def total(self) -> Any:
        """Negative if the region is bound."""
        terms = (self.kinetic, self.thermal, self.magnetic)
        return sum((term for term in terms if term is not None), self.gravitational)

    def virial_parameter(self, thermal: bool = True, magnetic: bool = True) -> float:
        """(2K + 3∫P dV + E_B) / |W|, with 2∫P dA on a sheet. NaN if there is no mass."""
        support = 2 * self.kinetic
        if thermal and self.pressure is not None:
            support = support + self._dimensions * self.pressure
        if magnetic and self.magnetic is not None:
            support = support + self.magnetic
        return float(support / abs(self.gravitational)) if self.gravitational else math.nan


def require_finite_body(settings: Settings) -> None:
    if settings.outline.infinite:
        raise ValueError(
            "A body that is infinite along an axis has no zero of energy, so nothing can be "
            "weighed against its self-energy. Use gravity.virial_term, which needs none."
        )


def in_unit_system(ds: Any, values: Any, cgs: str) -> Any:
    given = ds.arr(values, cgs) if getattr(values, "ndim", 0) else ds.quan(float(values), cgs)
    return given.to(ds.unit_system[given.units.dimensions])


def as_energy(ds: Any, settings: Settings, value: float) -> Any:
    return in_unit_system(ds, value, ("erg", "erg/cm", "erg/cm**2")[settings.outline.infinite])
