"""What the questions about energy give back, with units."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import astropy.units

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
    def of(cls, units: "Units", terms: Energetics) -> "EnergyBudget":
        settings = units.settings
        require_finite_body(settings)
        kinetic, bulk = terms.motion
        terms.announce(("heat", "pressure", "magnetic"))
        energies = (
            terms.self_energy,
            kinetic,
            *map(terms.integral, ("heat", "pressure", "magnetic")),
        )
        gravitational, moving, thermal, pressure, magnetic = (
            None if value is None else units.energy(value) for value in energies
        )
        mass, velocity = (
            units.of(terms.masses.sum(), "g"),
            units.of(bulk, "cm/s"),
        )
        dimensions = 3 - settings.one_cell_problem.thin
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
        return float(support / abs(self.gravitational)) if self.gravitational != 0 else math.nan


def require_finite_body(settings: Settings) -> None:
    if settings.one_cell_problem.kernel.infinite:
        raise ValueError(
            "A body that is infinite along an axis has no zero of energy, so nothing can be "
            "weighed against its self-energy. Use gravity.virial_term, which needs none."
        )


class Units(NamedTuple):
    """Makes quantities of a dataset's answers: unyt's in its unit system, or astropy's in cgs."""

    ds: Any
    settings: Settings
    is_astropy: bool = False

    def of(self, values: Any, cgs: str) -> Any:
        if self.is_astropy:
            return astropy.units.Quantity(values, cgs)
        ds = self.ds
        given = ds.arr(values, cgs) if getattr(values, "ndim", 0) else ds.quan(float(values), cgs)
        # By name: a unit system's own units know none of this dataset's code units.
        return given.to(str(ds.unit_system[given.units.dimensions]))

    def energy(self, value: float) -> Any:
        return self.of(
            value, ("erg", "erg/cm", "erg/cm**2")[self.settings.one_cell_problem.kernel.infinite]
        )
