"""The energies of one region, in cgs, and per centimetre of any infinite axis."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Bools, Floats
from ..core.quantities import ACCELERATION
from ..core.units import G_CGS
from ..datasets import binding, caveats
from ..datasets._types import FieldName
from ..datasets.body import Window
from ..datasets.options import Container, require_own, selection_of
from ..datasets.readers.gas import Gas
from ..datasets.regions import Region, repeats
from ..datasets.results import ResultStore


class Energetics:
    """The energy terms of one region, each read or solved for when it is first needed.

    Parameters
    ----------
    results : ResultStore
        The dataset's settings and solved values.
    container : 3-D data container or clump, optional
        The region; by default the source, or else the whole domain.
    particle_types : sequence of str, optional
        The particles that count; by default those in the potential.
    prefetch : sequence of field names
        Fields to read together with the density.
    workers : int, optional
        The threads for the self-energy, in place of the option's.
    """

    def __init__(
        self,
        results: ResultStore,
        container: "Container | None" = None,
        particle_types: Sequence[str] | None = None,
        prefetch: Sequence[FieldName] = (),
        workers: int | None = None,
    ) -> None:
        ds, settings = results.dataset.ds, results.settings
        if container is None:
            container = ds.all_data() if settings.source is None else settings.source
        self._container = selection_of(container, "container")
        require_own(ds, self._container, "container")
        self._results, self._settings, self._prefetch = results, settings, prefetch
        self._particle_types = (
            settings.particles if particle_types is None else tuple(particle_types)
        )
        self._gas, self._workers = Gas(ds, settings), workers or settings.options.workers
        self._is_all = self._particle_types == settings.particles and results.dataset.is_all(
            self._container
        )

    @cached_property
    def region(self) -> Region:
        """The cells and particles that the container selects."""
        return Region(self._results.dataset, self._container, self._particle_types, self._prefetch)

    @cached_property
    def masses(self) -> Floats:
        """The mass in each of the region's cells, with the deposit of its particles."""
        return self.region.density * self.region.volumes * self._settings.grams

    @cached_property
    def self_energy(self) -> float:
        """The energy ½∫ρψ dV, with ψ from the region's own mass."""
        if self._is_all:
            return self.energy_in_box()
        if not self.masses.any():
            return 0.0
        if self.region.is_whole:
            self._warn_of_no_zero()
        return binding.energy(
            self.region.body(replace(self.region.own_options, workers=self._workers))
        )

    def energy_in_box(self) -> float:
        """Return the energy ½∫ρψ dV over the region, with ψ from all the mass in the domain."""
        whole, settings = self._results.of_whole_box, self._settings
        self._warn_of_no_zero()
        if self._is_all:
            return whole.energy
        cells = Region(whole.dataset, self._container, ())
        if not len(cells):
            return 0.0
        density = whole.on_leaves(binding.BINDING_ENERGY_DENSITY)[0, cells.places]
        return float(density @ cells.volumes) * settings.grams / settings.per_volume

    def binds(self, energy: float) -> bool:
        """Return whether −self_energy ≥ energy, with no solve if bounds on it can tell."""
        region = self.region
        is_plain = len(region.names) == 3 and not self._settings.domain.geometry.is_curved
        is_alone = not (region.is_whole or region.own_options.mirror)
        is_positive = self.masses.any() and self.masses.min() >= 0
        if is_plain and is_alone and is_positive and self._settings.options.order == 2:
            scale = float(self._settings.G.value.to(G_CGS)) / self._settings.centimetres
            # The bounds count each particle's cloud on itself, so only the upper one holds then.
            least = (
                0 if region.particles else least_binding(self.masses, self._centres, region.widths)
            )
            if energy <= scale * least:
                return True
            if energy > scale * most_binding(self.masses, region.volumes):
                return False
        return -self.self_energy >= energy

    def own_virial(self) -> float:
        """Return ∫ρ x·g dV in the region's own field.

        The kernel's scaling with distance gives it from the energy or the mass, with no new solve.
        """
        infinite = self._settings.one_cell_problem.kernel.infinite
        if any(self._settings.one_cell_problem.periodic) and self.region.is_whole:
            raise ValueError(
                "A periodic box has no centre, and so no virial term. Pass a region of it."
            )
        if infinite == 1:
            images = 2 if self.region.own_options.mirror else 1
            pairs = images * self.masses.sum() ** 2
            if self.region.particles and (
                deposit := self.region.body(self.region.own_options).deposit
            ):
                pairs -= deposit.squared_masses() / self._settings.centimetres**2
            return -float(self._settings.G.value.to(G_CGS)) * pairs
        return -self.self_energy if infinite else self.self_energy

    def tidal_virial(self) -> float:
        """Return ∫ρ (x − centre of mass)·g dV, in the field of all that is outside the region."""
        if self._is_all or not self.masses.any() or self.region.is_whole:
            return 0.0
        region, settings = self.region, self._settings
        body = region.body(region.own_options)
        whole = self._acceleration_in_box()[:, region.places]
        domain, masses = settings.domain, body.masses()
        positions = domain.cartesian_positions(self._centres)
        centre = np.where(self._free_axes, positions @ masses / masses.sum(), 0)
        if region.own_options.mirror and not settings.domain.geometry.colatitude:
            centre[2] = settings.one_cell_problem.boundary.mirror
        tidal = domain.cartesian_vectors(whole - body.on_cells(ACCELERATION), self._centres)
        return settings.centimetres * float(((positions.T - centre) * tidal.T).sum(axis=1) @ masses)

    def _acceleration_in_box(self) -> Floats:
        """Return g on all leaves, from all the mass in the domain.

        If the region is joined across a face that is isolated for gravity, so is the domain.
        """
        whole, options = self._results.of_whole_box, self._settings.options
        windows = self.region.windows(options)
        if not windows or self._settings.domain.geometry.is_curved:
            return whole.on_leaves(ACCELERATION)
        ytLogger.warning(
            "The region lies across a face that is periodic for the fluid, but not for gravity. "
            "Its tide is that of the nearest image of each other cell of %s.",
            whole.dataset.ds,
        )
        everything = Region(whole.dataset, whole.dataset.ds.all_data(), self._settings.particles)
        values = np.empty((3, len(everything)))
        values[:, everything.places] = everything.body(options, windows).on_cells(ACCELERATION)
        return values

    def _warn_of_no_zero(self) -> None:
        if text := caveats.no_zero(self._settings, "this energy or virial parameter"):
            ytLogger.warning("%s: %s", self._results.dataset.ds, text)

    @cached_property
    def motion(self) -> tuple[float, Floats]:
        """The kinetic energy about the bulk velocity, and that velocity's Cartesian components."""
        region, settings = self.region, self._settings
        domain = settings.domain
        parts: list[tuple[Floats, Floats]] = []
        if settings.density is not None and region.count:
            own = slice(region.count)
            masses = region.gas_density * region.volumes[own] * settings.grams
            velocities = self._gas.velocity(self._container)
            parts.append((masses, domain.cartesian_vectors(velocities, self._centres[:, own])))
        unit = settings.record.particle_velocity_unit
        for particles in region.particles:
            positions = region.unwrapped(self._windows, particles.positions)
            velocities = domain.cartesian_vectors(particles.velocities(domain, unit), positions)
            per_length = settings.centimetres**settings.one_cell_problem.kernel.infinite
            parts.append((particles.masses / per_length, velocities))
        if not (total := sum(masses.sum() for masses, _ in parts)):
            return 0.0, np.zeros(3)
        bulk = self._free_axes * sum(velocities @ masses for masses, velocities in parts) / total
        twice = sum(
            ((moving - bulk[:, None]) ** 2).sum(axis=0) @ masses for masses, moving in parts
        )
        return float(twice) / 2, bulk

    def announce(self, terms: Sequence[str]) -> None:
        """Warn of what is assumed or left out in these terms of `Gas`."""
        if self._settings.density is not None:
            self._gas.announce(terms)

    def integral(self, term: str) -> float | None:
        """Return the volume integral of a term of `Gas`, or None if the dataset lacks it."""
        region, settings = self.region, self._settings
        values = None if settings.density is None else getattr(self._gas, term)(self._container)
        if values is None:
            return None
        return float(values @ region.volumes[: region.count]) * settings.grams / settings.per_volume

    @cached_property
    def _windows(self) -> dict[str, Window]:
        return self.region.windows(self.region.own_options)

    @cached_property
    def _centres(self) -> Floats:
        """The cells' centres, made contiguous across any periodic face that cuts the region."""
        return self.region.unwrapped(self._windows, self.region.centres)

    @cached_property
    def _free_axes(self) -> Bools:
        """The Cartesian axes along which the body's symmetry lets its centre move."""
        geometry, options = self._settings.domain.geometry, self.region.own_options
        names = self.region.names
        is_ring = self._settings.one_cell_problem.boundary.wedges > 1 and repeats(
            options, str(geometry.azimuth)
        )
        is_round = is_ring or (geometry.is_curved and geometry.azimuth not in names)
        is_shell = geometry.colatitude is not None and geometry.colatitude not in names
        return np.array([not is_round, not is_round, not (options.mirror or is_shell)])


def least_binding(masses: Floats, centres: Floats, widths: Floats) -> float:
    """Return a lower bound on −W/G: M² / (2 √⟨d²⟩) over all pairs, by Jensen's inequality."""
    total = masses.sum()
    offsets = centres - (centres @ masses / total)[:, None]
    variance = (offsets**2 + widths**2 / 12).sum(axis=0) @ masses / total
    return float(total**2 / (2 * math.sqrt(2 * variance)))


def most_binding(masses: Floats, volumes: Floats) -> float:
    """Return an upper bound on −W/G, by Riesz's inequality.

    It is the value for the same cells rearranged into spherical shells, the densest innermost.
    """
    order = np.argsort(-masses / volumes)
    masses = masses[order]
    outer = np.cbrt(np.cumsum(volumes[order]) * 3 / (4 * math.pi))
    ratio = np.append(0, outer[:-1]) / outer
    # The shell's mean of 1/r and its own energy, with the factors 1 − ratio cancelled.
    spread = 1 + ratio + ratio**2
    mean_inverse = 1.5 * (1 + ratio) / spread
    own = 0.3 * (2 + 4 * ratio + 6 * ratio**2 + 3 * ratio**3) / spread**2
    within = np.cumsum(masses) - masses
    return float(np.sum(masses * (within * mean_inverse + masses * own) / outer))
