"""The energy budget and the virial term of a region, with units."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ..core.units import AnyQuantity
from ..datasets.space import Space
from .energetics import Energetics
from .result_units import ResultUnits
from .snapshot_energetics import SnapshotEnergetics


class VirialTerm(NamedTuple):
    """The virial theorem's gravitational term ∫ρ x·g dV, from `Gravity.virial_term`.

    x is measured from the region's centre of mass. A negative part compresses the region.

    Attributes
    ----------
    own : quantity
        The part from the region's own mass.
    tidal : quantity
        The part from the rest of the domain, and from any periodic or mirror images.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("athena_periodic_fft")
    >>> gravity = hp.add_gravity_fields(ds, G=0.2, boundary="periodic", tolerance=1e-3)
    >>> sphere = ds.sphere("max", 0.25)
    >>> own, tidal = gravity.virial_term(sphere)
    >>> print(own < 0, tidal < 0)
    True False
    """

    own: AnyQuantity
    tidal: AnyQuantity

    @property
    def total(self) -> AnyQuantity:
        """The whole term.

        Returns
        -------
        quantity
            The sum of `own` and `tidal`.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("athena_periodic_fft")
        >>> gravity = hp.add_gravity_fields(ds, G=0.2, boundary="periodic", tolerance=1e-3)
        >>> sphere = ds.sphere("max", 0.25)
        >>> term = gravity.virial_term(sphere)
        >>> print(f"{float(term.total / term.own):.1f}")
        0.7
        """
        return self.own + self.tidal


class _PartOfVirialTerm(VirialTerm):
    """The term of a region that its images join, whose `repr` says so."""

    copies = 1

    def __repr__(self) -> str:
        return f"{VirialTerm(*self)!r}, for the mesh's 1/{self.copies} of the whole body"


@dataclass(frozen=True)
class EnergyBudget:
    """A region's mass and energies, from `Gravity.energy_budget`.

    Attributes
    ----------
    mass : quantity
        The mass of the gas and of the particles and point masses that attract.
    bulk_velocity : quantity
        The velocity of the centre of mass, in Cartesian components.
    gravitational : quantity
        The self-energy W.
    kinetic : quantity
        The kinetic energy K about the bulk velocity.
    thermal : quantity or None
        The thermal energy. This term and the next two are None if the output lacks them.
    pressure : quantity or None
        The integral ∫P dV.
    magnetic : quantity or None
        The magnetic energy E_B.
    share_of_body : float
        The part of a symmetric body that the mass and the energies are for. It is 1 unless the
        region is joined to its images: 1/8 for a star in an octant, and 1/n for one of n wedges.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
    >>> budget = gravity.energy_budget()
    >>> print(f"{budget.gravitational:.1e}, {budget.thermal:.1e}, {budget.magnetic}")
    -1.4e+47 erg, 5.8e+46 erg, None
    """

    mass: AnyQuantity
    bulk_velocity: AnyQuantity
    gravitational: AnyQuantity
    kinetic: AnyQuantity
    thermal: "AnyQuantity | None"
    pressure: "AnyQuantity | None"
    magnetic: "AnyQuantity | None"
    _dimensions: int = field(repr=False)
    share_of_body: float = 1.0

    @property
    def total(self) -> AnyQuantity:
        """The sum of the gravitational, kinetic, thermal and magnetic energies.

        Returns
        -------
        quantity
            An energy that is negative if the region is bound.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(gravity.energy_budget().total < 0)
        True
        """
        terms = (self.kinetic, self.thermal, self.magnetic)
        return sum((term for term in terms if term is not None), self.gravitational)

    def virial_parameter(self, thermal: bool = True, magnetic: bool = True) -> float:
        """Return the virial parameter (2K + 3∫P dV + E_B) / |W|, with 2∫P dA on a sheet.

        Parameters
        ----------
        thermal, magnetic : bool, default True
            Whether the pressure and the magnetic energy count, if the output has them.

        Returns
        -------
        float
            1 for an isolated body in equilibrium, and NaN if there is no mass.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("athena_periodic_fft")
        >>> gravity = hp.add_gravity_fields(ds, G=0.2, boundary="periodic", tolerance=1e-3)
        >>> sphere = ds.sphere("max", 0.25)
        >>> budget = gravity.energy_budget(sphere)
        >>> budget.virial_parameter(thermal=False) < budget.virial_parameter()
        True
        """
        support = 2 * self.kinetic
        if thermal and self.pressure is not None:
            support = support + self._dimensions * self.pressure
        if magnetic and self.magnetic is not None:
            support = support + self.magnetic
        return float(support / abs(self.gravitational)) if self.gravitational != 0 else math.nan


def budget_of(units: ResultUnits, terms: Energetics | SnapshotEnergetics) -> EnergyBudget:
    """Return a region's budget, with a warning for whatever its gas's energies assume."""
    require_finite_body(units.settings)
    kinetic, bulk_velocity = terms.motion
    gas_terms = "heat", "pressure", "magnetic"
    terms.announce(gas_terms)
    gravitational = terms.self_energy
    thermal, pressure, magnetic = (
        None if value is None else units.energy(value) for value in map(terms.integral, gas_terms)
    )
    return EnergyBudget(
        mass=units.quantity(terms.total_mass, "g"),
        bulk_velocity=units.quantity(bulk_velocity, "cm/s"),
        gravitational=units.energy(gravitational),
        kinetic=units.energy(kinetic),
        thermal=thermal,
        pressure=pressure,
        magnetic=magnetic,
        _dimensions=3 - units.settings.one_cell_problem.thin,
        share_of_body=1 / _copies(terms),
    )


def virial_term_of(units: ResultUnits, terms: Energetics | SnapshotEnergetics) -> VirialTerm:
    """Return a region's virial term."""
    parts = units.energy(terms.own_virial()), units.energy(terms.tidal_virial())
    if (copies := _copies(terms)) == 1:
        return VirialTerm(*parts)
    term = _PartOfVirialTerm(*parts)
    term.copies = copies
    return term


def _copies(terms: Energetics | SnapshotEnergetics) -> int:
    return terms.copies if isinstance(terms, Energetics) else 1


def require_finite_body(settings: Space) -> None:
    """Refuse a body that is infinite along an axis, whose energy has no zero."""
    if settings.one_cell_problem.kernel.infinite:
        raise ValueError(
            "A body that is infinite along an axis has no zero of energy, so nothing can be "
            "weighed against its self-energy. Use gravity.virial_term, which needs none."
        )
