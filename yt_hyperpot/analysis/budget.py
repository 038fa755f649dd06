"""The energy budget and the virial term of a region, with units."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from .._typing import Floats
from ..core.units import AnyQuantity
from ..datasets.caveats import warn_once
from ..datasets.space import Space
from .energetics import Energetics
from .result_units import ResultUnits
from .snapshot_energetics import SnapshotEnergetics
from .surface_terms import NO_DIRECTION, NO_RATE, refusal_of
from .tables import TextTable, number_and_unit

GAS_TERMS = {"thermal": "heat", "pressure": "pressure", "magnetic": "magnetic"}
"""The budget's volume integrals, and the term of `Gas` that each is of."""
SURFACE_TERMS = ("surface_pressure", "surface_kinetic", "surface_magnetic")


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


class _Surface(NamedTuple):
    """The surface terms, or the reason why there are none."""

    pressure: "AnyQuantity | None" = None
    kinetic: "AnyQuantity | None" = None
    magnetic: "AnyQuantity | None" = None
    refusal: str = ""


@dataclass(frozen=True, repr=False)
class EnergyBudget:
    """A region's mass and energies, from `Gravity.energy_budget`. It prints as a table.

    The three surface terms are computed when the first is read, or when the budget is printed or
    pickled. Until then, the budget keeps its dataset in memory.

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

    @property
    def surface_pressure(self) -> "AnyQuantity | None":
        """The surface term ∮ P x·dA, with x from the centre of mass.

        Returns
        -------
        quantity or None
            None if the output lacks what it needs, or has no mesh.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("athena_periodic_fft")
        >>> gravity = hp.add_gravity_fields(ds, G=0.2, boundary="periodic", tolerance=1e-3)
        >>> budget = gravity.energy_budget(ds.sphere("max", 0.25))
        >>> print(0 < budget.surface_pressure < 3 * budget.pressure)
        True
        """
        return self._surface.pressure

    @property
    def surface_kinetic(self) -> "AnyQuantity | None":
        """The surface term ∮ ρ (x·v) v·dA, with v about the bulk velocity.

        Returns
        -------
        quantity or None
            None if the output lacks what it needs, or has no mesh.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("athena_periodic_fft")
        >>> gravity = hp.add_gravity_fields(ds, G=0.2, boundary="periodic", tolerance=1e-3)
        >>> budget = gravity.energy_budget(ds.sphere("max", 0.25))
        >>> print(budget.surface_kinetic < budget.surface_pressure)
        True
        """
        return self._surface.kinetic

    @property
    def surface_magnetic(self) -> "AnyQuantity | None":
        """The surface term ∮ (B² x/8π − (x·B) B/4π)·dA.

        Returns
        -------
        quantity or None
            None if the output lacks what it needs, or has no mesh.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("athena_periodic_fft")
        >>> gravity = hp.add_gravity_fields(ds, G=0.2, boundary="periodic", tolerance=1e-3)
        >>> budget = gravity.energy_budget(ds.sphere("max", 0.25))
        >>> print(budget.magnetic, budget.surface_magnetic)
        None None
        """
        return self._surface.magnetic

    def virial_parameter(
        self, thermal: bool = True, magnetic: bool = True, surface: bool = False
    ) -> float:
        """Return the virial parameter (2K + 3∫P dV + E_B) / |W|, with 2∫P dA on a sheet.

        Parameters
        ----------
        thermal, magnetic : bool, default True
            Whether the pressure and the magnetic energy count, if the output has them.
        surface : bool, default False
            Whether the surface term of each that counts is taken off the numerator.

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
        if surface and (refusal := self._surface.refusal):
            raise ValueError(f"surface=True cannot be used. {refusal}")
        support, outer = 2 * self.kinetic, ["kinetic"]
        if thermal and self.pressure is not None:
            support, outer = support + self._dimensions * self.pressure, [*outer, "pressure"]
        if magnetic and self.magnetic is not None:
            support, outer = support + self.magnetic, [*outer, "magnetic"]
        if self.gravitational == 0:
            return math.nan
        for name in outer if surface else ():
            if (term := getattr(self._surface, name)) is None:
                raise ValueError(NO_DIRECTION if name == "magnetic" else NO_RATE)
            support = support - term
        return float(support / abs(self.gravitational))

    @property
    def _surface(self) -> _Surface:
        # It is no field of the dataclass, which keeps those that were released.
        known = vars(self).get("_surface", _Surface(refusal="This budget has no region."))
        if callable(known):
            known = vars(self)["_surface"] = known()
        return known

    def __getstate__(self) -> dict[str, Any]:
        surface = self._surface
        return vars(self) | {"_surface": surface}

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> TextTable:
        names = ["mass", "gravitational", "kinetic", *GAS_TERMS, "total", *SURFACE_TERMS]
        terms = {name: getattr(self, name) for name in names}
        rows = [(n, *number_and_unit(term)) for n, term in terms.items() if term is not None]
        rows.append(("virial_parameter", f"{self.virial_parameter():.4g}", ""))
        with suppress(ValueError):
            rows.append(("  with surface=True", f"{self.virial_parameter(surface=True):.4g}", ""))
        velocity, unit = number_and_unit(self.bulk_velocity, ".4g")
        notes = [f"bulk_velocity: ({velocity}) {unit}"]
        if unknown := [name for name, term in terms.items() if term is None]:
            notes.append(f"not available: {', '.join(unknown)}")
        title = "EnergyBudget"
        if self.share_of_body != 1:
            title += f" (share_of_body={self.share_of_body:g})"
        return TextTable(title, rows, "<><", notes=[*notes, self._surface.refusal])


def budget_of(units: ResultUnits, terms: Energetics | SnapshotEnergetics) -> EnergyBudget:
    """Return a region's budget, with a warning for whatever its gas's energies assume."""
    require_finite_body(units.settings)
    kinetic, bulk_velocity = terms.motion
    gas_terms = list(GAS_TERMS.values())
    terms.announce(gas_terms)
    gravitational = terms.self_energy
    thermal, pressure, magnetic = (
        None if value is None else units.energy(value) for value in map(terms.integral, gas_terms)
    )
    budget = EnergyBudget(
        mass=units.quantity(terms.total_mass, "g"),
        bulk_velocity=units.quantity(bulk_velocity, "cm/s"),
        gravitational=units.energy(gravitational),
        kinetic=units.energy(kinetic),
        thermal=thermal,
        pressure=pressure,
        magnetic=magnetic,
        _dimensions=3 - units.settings.one_cell_problem.thin,
        share_of_body=1 / terms.copies,
    )
    vars(budget)["_surface"] = partial(_surface_of, units, terms.surface_terms())
    return budget


def _surface_of(units: ResultUnits, compute: Callable[[], Floats] | str) -> _Surface:
    """Return the surface terms. A failure is only logged, so that a budget can always print."""
    if isinstance(compute, str):
        refusal = compute
    else:
        try:
            terms = [None if math.isnan(own) else units.energy(own) for own in compute()]
            return _Surface._make([*terms, ""])
        except ValueError as error:
            refusal = refusal_of(error)
    warn_once(units.ds, refusal)
    return _Surface(refusal=refusal)


def virial_term_of(units: ResultUnits, terms: Energetics | SnapshotEnergetics) -> VirialTerm:
    """Return a region's virial term."""
    parts = units.energy(terms.own_virial()), units.energy(terms.tidal_virial())
    if (copies := terms.copies) == 1:
        return VirialTerm(*parts)
    term = _PartOfVirialTerm(*parts)
    term.copies = copies
    return term


def require_finite_body(settings: Space) -> None:
    """Refuse a body that is infinite along an axis, whose energy has no zero."""
    if settings.one_cell_problem.kernel.infinite:
        raise ValueError(
            "A body that is infinite along an axis has no zero of energy, so nothing can be "
            "weighed against its self-energy. Use gravity.virial_term, which needs none."
        )
