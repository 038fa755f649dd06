"""The energies of one region, in cgs, and per centimetre of any infinite axis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Bools, Floats
from ..core.quantities import ACCELERATION, POTENTIAL
from ..core.units import G_CGS
from ..datasets import binding, caveats, yt_compat
from ..datasets._types import FieldName
from ..datasets.body import Body, Window
from ..datasets.cut_cells import masses_of_region_cells, on_region_cells
from ..datasets.held_masses import HeldMasses, pair_energy, pair_virial, shared_grams
from ..datasets.leaf_gas import LeafGas
from ..datasets.log_names import named
from ..datasets.options import AnyRegion
from ..datasets.readers.gas import Gas
from ..datasets.regions import Region, repeats
from ..datasets.results import ResultStore
from ..datasets.selections import as_container
from ..runtime.communicator import SERIAL
from .surface_terms import NO_GAS, Frames, JoinedCells, SurfaceTerms

# The step in ln H of a central difference, whose error is below 1e-5 of the energy.
_THICKNESS_STEP = 0.01


class Energetics:
    """The energy terms of one region, each read or solved for when it is first needed.

    Parameters
    ----------
    results : ResultStore
        The dataset's settings and solved values.
    container : 3-D data container, clump, mask, covering grid or Region, optional
        The region; by default the source, or else the whole domain.
    particle_types : sequence of str, optional
        The particles that count; by default those in the potential.
    prefetch : sequence of field names
        Fields to read together with the density.
    workers : int, optional
        The threads for the self-energy, in place of the option's.
    has_point_masses : bool
        Whether the potential's point masses count.
    hubble_rate : float
        The H, in 1/s, of a flow Hx about the centre of mass that is added to the velocities.
    """

    _ranks = SERIAL
    """The MPI ranks among which the cells and particles are divided. Each has all point masses."""

    def __init__(
        self,
        results: ResultStore,
        container: "AnyRegion | Region | None" = None,
        particle_types: Sequence[str] | None = None,
        prefetch: Sequence[FieldName] = (),
        workers: int | None = None,
        has_point_masses: bool = True,
        hubble_rate: float = 0.0,
    ) -> None:
        ds, settings = results.dataset.ds, results.settings
        if container is None:
            container = ds.all_data() if settings.source is None else settings.source
        if isinstance(container, Region):
            self.region, self._container, is_all = container, container.container, container.is_all
        else:
            self._container = as_container(results.dataset, container, "container")
            is_all = results.dataset.is_all(self._container)
        self._hubble_rate = hubble_rate
        self._results, self._settings, self._prefetch = results, settings, prefetch
        self._particle_types = (
            settings.particles if particle_types is None else tuple(particle_types)
        )
        self._gas, self._workers = Gas(ds, settings), workers or settings.options.workers
        self._has_point_masses = has_point_masses and bool(settings.point_masses)
        self._is_all = (
            self._particle_types == settings.particles
            and self._has_point_masses == bool(settings.point_masses)
            and is_all
        )

    @cached_property
    def region(self) -> Region:
        """The cells and particles that the container selects."""
        return Region(
            self._results.dataset,
            self._container,
            self._particle_types,
            self._prefetch,
            self._has_point_masses,
        )

    @cached_property
    def masses(self) -> Floats:
        """The mass in each of the region's cells, with the deposit of its particles."""
        return self.region.density * self.region.volumes * self._settings.grams

    @cached_property
    def point_grams(self) -> Floats:
        """The region's point masses. One that is its own image counts with the mesh's share."""
        source = self._own_body.point_source if self.region.point_rows.size else None
        return np.empty(0) if source is None else shared_grams(source)

    @property
    def total_mass(self) -> float:
        """The region's mass in grams."""
        return float(self._ranks.total(self.masses.sum()) + self.point_grams.sum())

    @property
    def copies(self) -> int:
        """How many copies of the region make its whole body, by mirrors and wedges."""
        if self._is_all or self._settings.copies == 1:
            return self._settings.copies
        return self.region.copies

    @property
    def is_empty(self) -> bool:
        """Whether the region has no mass at all."""
        return self._ranks.all(not (self.masses.any() or self.point_grams.any()))

    @cached_property
    def _own_body(self) -> Body:
        """The region's mass, alone in space."""
        return self.region.body(replace(self.region.own_options, workers=self._workers))

    @cached_property
    def self_energy(self) -> float:
        """The energy ½∫ρψ dV, with ψ from the region's own mass."""
        if self._is_all:
            return self.energy_in_box()
        if self.is_empty:
            return 0.0
        if self.region.is_whole:
            self._warn_of_no_zero()
        return binding.energy(self._own_body)

    def energy_in_box(self) -> float:
        """Return the energy ½∫ρψ dV over the region, with ψ from all the mass in the domain."""
        whole, settings = self._results.of_whole_box, self._settings
        self._warn_of_no_zero()
        if self._is_all:
            return whole.energy
        cells = Region(whole.dataset, self._container, ())
        energy = 0.0
        if len(cells):
            density = whole.on_leaves(binding.BINDING_ENERGY_DENSITY)[0, cells.places]
            energy = float(density @ cells.volumes) * settings.grams / settings.per_volume
        if cells.point_rows.size and (source := whole.body().point_source) is not None:
            shares = shared_grams(source) * binding.at_point_masses(whole.body(), POTENTIAL)[0] / 2
            energy += float(shares[cells.point_rows].sum())
        return energy

    def binds(self, energy: float) -> bool:
        """Return whether −self_energy ≥ energy, with no solve if bounds on it can tell."""
        region = self.region
        is_plain = len(region.names) == 3 and not self._settings.domain.geometry.is_curved
        is_alone = not (region.is_whole or region.own_options.mirror or region.point_rows.size)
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
            total = self._ranks.total
            pairs = self.region.copies * total(self.masses.sum()) ** 2
            if total(len(self.region.particles)) and (deposit := self._own_body.deposit):
                pairs -= total(deposit.squared_masses()) / self._settings.centimetres**2
            return -float(self._settings.G.value.to(G_CGS)) * pairs
        virial = (-self.self_energy if infinite else self.self_energy) - self._vertical_virial()
        if self.point_grams.any() and (source := self._own_body.point_source) is not None:
            # Softened pairs do not scale so. Their virial is the same about any centre of symmetry.
            centre = self._symmetric(source.masses.positions.mean(axis=0))
            virial += pair_virial(source, centre) - pair_energy(source)
        return virial

    def _vertical_virial(self) -> float:
        """Return a thick sheet's ∫ρ z g_z dV = −dW/d ln H, which is no part of its 2-D virial."""
        if self._settings.one_cell_problem.kernel.thickness is None or self.is_empty:
            return 0.0
        body = self._own_body
        thickness = body.problem.kernel.thickness
        assert thickness is not None
        thinner, thicker = (
            binding.energy(body.variant(thickness=thickness.scaled(math.exp(step))))
            for step in (-_THICKNESS_STEP, _THICKNESS_STEP)
        )
        return (thinner - thicker) / (2 * _THICKNESS_STEP)

    def tidal_virial(self) -> float:
        """Return ∫ρ (x − centre of mass)·g dV, in the field of all that is outside the region."""
        region, domain = self.region, self._settings.domain
        if self._is_all or self.is_empty:
            return 0.0
        everyone = self._results.dataset.point_masses
        if region.is_whole and (everyone is None or len(everyone) == len(region.point_rows)):
            return 0.0
        body, (on_leaves, box) = self._own_body, self._box()
        masses: Floats = np.empty(0)
        positions: Floats = np.empty((3, 0))
        tides = positions
        if len(region):
            masses, positions = (
                masses_of_region_cells(body),
                domain.cartesian_positions(self._centres),
            )
            tides = on_leaves[:, region.places] - on_region_cells(body, ACCELERATION)
            tides = domain.cartesian_vectors(tides, self._centres)
        if region.point_rows.size:
            masses = np.append(masses, self.point_grams)
            positions = np.hstack([positions, self._held.masses.positions.T])
            tides = np.hstack([tides, self._tides_on_point_masses(box())])
        centre = self._symmetric(positions @ masses / masses.sum())
        arms = (positions.T - centre) * self._settings.centimetres
        return float((arms * tides.T).sum(axis=1) @ masses)

    def _tides_on_point_masses(self, box: Body) -> Floats:
        """Return the Cartesian pull on the region's point masses of all that is outside it."""
        geometry, rows = self._settings.domain.geometry, self.region.point_rows
        assert box.held is not None
        # The region may hold another wedge's image of a mass, whose pull is turned with it.
        local = geometry.vectors_from_cartesian(
            binding.at_point_masses(box, ACCELERATION).T[rows], box.held.points[rows]
        )
        of_all = geometry.vectors_to_cartesian(local, self._held.points).T
        return of_all - binding.at_point_masses(self._own_body, ACCELERATION)

    def _symmetric(self, centre: Floats) -> Floats:
        """Return a Cartesian point, moved onto the region's own mirrors and axis of symmetry."""
        planes = [self.region.own_mirrors.get(name, 0.0) for name in "xyz"]
        return np.where(self._free_axes, centre, planes)

    def _box(self) -> tuple[Floats, Callable[[], Body]]:
        """Return g on all leaves from all the mass in the domain, and a way to get that mass.

        If the region is joined across a face that is isolated for gravity, so is the domain.
        """
        whole, options = self._results.of_whole_box, self._settings.options
        windows = self.region.windows(options)
        if not windows or self._settings.domain.geometry.is_curved:
            return whole.on_leaves(ACCELERATION), whole.body
        ytLogger.warning(
            "The region lies across a face that is periodic for the fluid, but not for gravity. "
            "Its tide is that of the nearest image of each other cell of %s.",
            named(whole.dataset.ds),
        )
        everything = Region(whole.dataset, whole.dataset.ds.all_data(), self._settings.particles)
        values, body = np.empty((3, len(everything))), everything.body(options, windows)
        values[:, everything.places] = on_region_cells(body, ACCELERATION)
        return values, lambda: body

    @property
    def _held(self) -> HeldMasses:
        """The region's point masses, of which there must be some."""
        assert self._own_body.held is not None
        return self._own_body.held

    def _warn_of_no_zero(self) -> None:
        if text := caveats.no_zero(self._settings, "this energy or virial parameter"):
            ytLogger.warning("%s: %s", named(self._results.dataset.ds), text)

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of cells, and of particles and point masses."""
        region = self.region
        return region.count, sum(map(len, region.particles)) + len(region.point_rows)

    @cached_property
    def centre(self) -> Floats:
        """The Cartesian centre of mass where the region lies whole, in code units, or NaN."""
        if not (total := self._ranks.total(self._grams.sum())):
            return np.full(3, np.nan)
        return self._symmetric(self._ranks.total(self._positions() @ self._grams) / total)

    @cached_property
    def motion(self) -> tuple[float, Floats]:
        """The kinetic energy about the bulk velocity, and that velocity's Cartesian components."""
        velocities, masses = self._velocities(), self._grams
        if not (total := self._ranks.total(masses.sum())):
            return 0.0, np.zeros(3)
        bulk = self._free_axes * self._ranks.total(velocities @ masses) / total
        velocities = velocities - bulk[:, None]
        if self._hubble_rate:
            arms = self._positions() - self.centre[:, None]
            velocities += self._hubble_rate * self._settings.centimetres * arms
        return float(self._ranks.total((velocities**2).sum(axis=0) @ masses)) / 2, bulk

    def outline(self, has_velocity: bool = True) -> tuple[JoinedCells, Frames]:
        """Return what `SurfaceTerms` needs of this region. It keeps no container."""
        region, own = self.region, slice(self.region.count)
        moves = self._centres[:, own] - region.centres[:, own]
        cells = JoinedCells(np.zeros(region.count, int), region.places[own], moves)
        bulk = self.motion[1] if has_velocity else np.full(3, np.nan)
        return cells, Frames(self.centre[:, None], bulk[:, None], self._hubble_rate)

    def surface_terms(self) -> Callable[[], Floats] | str:
        """Return a function that gives the three surface terms, or else why there are none."""
        if self._settings.density is None:
            return NO_GAS
        arguments = self._results, yt_compat.unread_copy(self._container), self._particle_types
        options = self._has_point_masses, self._hubble_rate

        def compute() -> Floats:
            # Reading the region again spares each budget from keeping its cells.
            cells, frames = Energetics(*arguments, (), None, *options).outline()
            return SurfaceTerms(LeafGas(arguments[0].dataset, cells.leaves)).of(cells, frames)[:, 0]

        return compute

    @cached_property
    def _grams(self) -> Floats:
        """The masses of the gas's cells if it attracts, then of the particles and point masses."""
        region, settings = self.region, self._settings
        per_length = settings.centimetres**settings.one_cell_problem.kernel.infinite
        parts = [particles.masses / per_length for particles in region.particles]
        if self._has_gas:
            parts.insert(0, region.gas_density * region.volumes[: region.count] * settings.grams)
        return _joined([*parts, self.point_grams * (self._ranks.rank == 0)])

    def _positions(self) -> Floats:
        """Return rows of the x, y and z of the `_grams`, where the region lies whole."""
        region = self.region
        parts = [self._centres[:, : region.count]] * self._has_gas
        parts += [region.unwrapped(self._windows, own.positions) for own in region.particles]
        parts = list(map(self._settings.domain.cartesian_positions, parts))
        return _joined([*parts, self._held.masses.positions.T] if region.point_rows.size else parts)

    def _velocities(self) -> Floats:
        """Return their Cartesian velocities there."""
        region, settings = self.region, self._settings
        parts: list[Floats] = [np.empty((3, 0))]
        if self._has_gas:
            own, velocities = slice(region.count), region.gas("velocity")
            assert velocities is not None
            parts.append(region.moving(velocities, region.centres[:, own], self._centres[:, own]))
        if region.particles:
            given = np.hstack([particles.positions for particles in region.particles])
            moved = region.unwrapped(self._windows, given)
            parts.append(region.moving(region.particle_velocities(), given, moved))
        if region.point_rows.size:
            held, geometry = self._held, settings.domain.geometry
            velocities = geometry.vectors_to_cartesian(region.point_velocities().T, held.points).T
            if settings.shearing.is_box:
                moved = held.points[:, 0] - held.table.points[held.rows, 0]
                velocities = settings.shearing.of_images(velocities, moved)
            parts.append(velocities)
        return _joined(parts)

    @property
    def _has_gas(self) -> bool:
        return self._settings.density is not None and self.region.count > 0

    def announce(self, terms: Sequence[str]) -> None:
        """Warn of what is assumed or left out in these terms of `Gas`."""
        if self._settings.density is not None:
            self._gas.announce(terms)
        else:
            caveats.warn_once(self._results.dataset.ds, self._settings.shearing.motion_doubt())

    def integral(self, term: str) -> float | None:
        """Return the volume integral of a term of `Gas`, or None if the dataset lacks it."""
        region, settings = self.region, self._settings
        values = None if settings.density is None else region.gas(term)
        if values is None:
            return None
        total = self._ranks.total(values @ region.volumes[: region.count])
        return float(total) * settings.grams / settings.per_volume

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
        is_mirrored = [name in self.region.own_mirrors for name in "xyz"]
        is_mirrored[2] |= geometry.colatitude in self.region.own_mirrors
        return ~(np.array([is_round, is_round, is_shell]) | is_mirrored)


def _joined(parts: Sequence[Floats]) -> Floats:
    """Join arrays along their last axis, with no copy if only one has any values."""
    filled = [part for part in parts if part.size] or parts[:1]
    return filled[0] if len(filled) == 1 else np.concatenate(filled, axis=-1)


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
