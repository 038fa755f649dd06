"""All of a dataset's leaves. Each part is read only when it is needed."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from unyt import Unit
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset
from yt.geometry.grid_geometry_handler import GridIndex

from .._typing import Floats, Ints
from ..core.inputs import require_finite
from ..core.problem import Problem
from ..core.units import Measured
from ..mesh.leaves import NotAMeshError
from ..mesh.locating import Directory, Locator, Pieces, cloud_pieces
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.memory import require_memory
from . import yt_compat
from ._types import FieldName, Lookup
from .binding import CellQuantity, integral
from .body import Body
from .containers import is_box, limits_levels
from .definitions import Definitions
from .deposit import Deposit
from .domain import Domain
from .held_masses import HeldMasses
from .readers.attracting import read_attracting
from .readers.grids import GridCells
from .readers.octrees import OctreeCells
from .readers.particles import Particles, particle_density
from .readers.point_masses import PointMassTable
from .readers.protocol import CellReader, WholeMeshReader
from .reuse import shared_set_up
from .settings import Settings


class WholeDataset:
    """A dataset with its settings: the mesh of all its leaves, and all the mass on that mesh."""

    def __init__(
        self, ds: Dataset, settings: Settings, cells: WholeMeshReader | None = None
    ) -> None:
        yt_compat.select_files_alike(ds)
        self.ds, self.settings, self._cells = ds, settings, cells
        self.execution = settings.options.execution()
        self.definitions = Definitions.of_mass(ds, settings)
        self._checksum: int | None = None
        self._body_masses: dict[tuple[str, ...], Floats] = {}

    @property
    def cells(self) -> WholeMeshReader:
        """The reader of all the leaves."""
        self._cells = self._cells or read_cells(self.ds, self.settings.domain)
        return self._cells

    @property
    def reader(self) -> CellReader:
        """The reader of the cells that this process solves on."""
        return self.cells

    @cached_property
    def problem(self) -> Problem:
        """The problem on the cells that this process solves on."""
        return self.settings.problem(self.cells.mesh)

    def can_take(self, settings: Settings) -> bool:
        """Return whether `with_settings` can keep this process's cells."""
        return True

    def with_settings(self, settings: Settings) -> "WholeDataset":
        """Return the same cells and MPI ranks with other settings, without reading them again."""
        other = WholeDataset(self.ds, settings, self.cells)
        other.execution = replace(other.execution, comm=self.execution.comm)
        return other

    def read(self, field: FieldName, units: Unit) -> Floats:
        """Return a field's values on the cells that this process solves on."""
        return self.reader.read(self.ds, field, units)

    @cached_property
    def locator(self) -> Locator:
        """The search for the cell that holds a point."""
        return Locator(self.problem.mesh)

    @cached_property
    def is_regular(self) -> bool:
        """Whether every cell is a whole fraction of one Cartesian root cell."""
        grids = getattr(self.ds.index, "grids", [None])
        return not (self.settings.domain.geometry.is_curved or hasattr(grids[0], "cell_widths"))

    @cached_property
    def point_masses(self) -> PointMassTable | None:
        """All of the point masses, if the options ask for any."""
        return PointMassTable(self.ds, self.settings) if self.settings.point_masses else None

    def is_all(self, container: YTSelectionContainer) -> bool:
        """Return whether a container plainly is the whole box, as `ds.all_data()` is."""
        domain = self.settings.domain
        return (
            is_box(container)
            and not yt_compat.has_data_source(container)
            and not (limits_levels(container) or container.min_level)
            and (container.left_edge.to_value("code_length") <= domain.left).all()
            and (container.right_edge.to_value("code_length") >= domain.right).all()
        )

    def body(self) -> Body:
        """Return all the mass that attracts. Its density is read on first use."""
        deposit = Deposit(self.settings, self.problem, self.execution, self.own_particles)
        held = None if self.point_masses is None else HeldMasses.all_of(self.point_masses)
        return self.body_of(
            self._density, self.problem, deposit if self.settings.particles else None, held
        )

    def body_of(
        self,
        read_density: Callable[[], Floats],
        problem: Problem,
        deposit: Deposit | None = None,
        held: HeldMasses | None = None,
    ) -> Body:
        """Return a body with any density on the whole mesh."""
        cache, set_up = self.settings.options.cache_folder, partial(shared_set_up, self.ds)
        return Body(
            self.settings,
            problem,
            self.execution,
            read_density,
            deposit=deposit,
            held=held,
            cache=cache,
            set_up=set_up,
        )

    def lookups(self, quantity: CellQuantity, values: Floats) -> dict[int, Lookup]:
        """Return a lookup for each component of a result that does not vanish by symmetry."""
        components = self.settings.domain.components(quantity.derivatives)
        return {number: self.reader.lookup(values[number]) for number in components}

    def integral(self, per_volume: Floats) -> float:
        """Return the integral over the whole domain of an amount per cm³."""
        return integral(self.settings, self.problem.mesh, self.execution, per_volume)

    def _density(self) -> Floats:
        settings, mesh = self.settings, self.problem.mesh
        if settings.density is None:
            density: Floats = np.zeros(mesh.shape)
        else:
            density = self.read(settings.density, settings.density_units)
            require_finite(Measured(density, None, None, f"The density {settings.density}"), mesh)
        for particles in self.own_particles():
            density += self.deposited(particles)
        if self.definitions.are_the_users(self.ds):
            self._checksum = zlib.crc32(np.ascontiguousarray(density).data)
        return density

    def body_masses(self, kinds: Sequence[str]) -> Floats:
        """Return the mass in grams of each body that these kinds of particle make up, by label."""
        if (key := tuple(kinds)) not in self._body_masses:
            parts = self.to_deposit(lambda: [self.ds.all_data()], kinds)
            everyone = Particles.joined("", parts, self.settings.domain)
            self._body_masses[key] = np.bincount(everyone.labels, everyone.masses).astype(float)
        return self._body_masses[key]

    def density_differs(self) -> bool:
        """Return whether the user's functions give another density than when it was last read."""
        if (before := self._checksum) is not None:
            self._density()
        return self._checksum != before

    def point_masses_differ(self) -> bool:
        """Return whether the user's functions give other point masses than were last read."""
        table = vars(self).get("point_masses")
        return table is not None and table.differs_from(PointMassTable(self.ds, self.settings))

    def to_deposit(
        self,
        holders: Callable[[], Iterable[YTSelectionContainer]],
        kinds: Sequence[str],
        comm: Communicator = SERIAL,
        with_velocities: bool = False,
    ) -> list[Particles]:
        """Return each kind's particles in some containers, but none that is a point mass."""
        parts = read_attracting(holders, kinds, self.settings, comm, with_velocities)
        if not parts or (table := self.point_masses) is None:
            return parts
        return [table.taken_from(part) for part in parts]

    def own_particles(self, with_velocities: bool = False) -> list[Particles]:
        """Return this process's share of the particles that are deposited."""
        holders = partial(self.reader.particle_holders, self.ds)
        owners = self.execution.cell_owners
        return self.to_deposit(holders, self.settings.particles, owners, with_velocities)

    def volumes(self, leaves: Ints) -> Floats:
        """Return `Mesh.volumes` of some leaves."""
        mesh = self.problem.mesh
        return replace(mesh, cells=np.array(self.locator.rows(leaves))).volumes()

    def cloud_pieces(self, positions: Floats, masses: Floats) -> Pieces:
        """Return the parts into which the leaves cut some particles' clouds, on this process."""
        problem, none = self.problem, np.empty(0, int)
        directory = Directory(problem.mesh, SERIAL, self.locator)
        batches = cloud_pieces(directory, problem.wraps, positions, masses, problem.shear_offset)
        particles, cells, grams, outside = zip((none, none, masses[:0], 0), *batches, strict=True)
        return Pieces._make([*map(np.concatenate, (particles, cells, grams)), sum(outside)])

    def deposited(self, particles: Particles) -> Floats:
        """Return the particles' density on the whole mesh, in the density field's units."""
        settings = self.settings
        in_field_units = settings.centimetres**3 * settings.per_volume
        return (
            particle_density(particles, self.problem, self.execution.cell_owners) / in_field_units
        )


def read_cells(ds: Dataset, domain: Domain) -> WholeMeshReader:
    """Return the reader of all of a dataset's leaves."""
    yt_compat.select_files_alike(ds)
    try:
        if not isinstance(ds.index, GridIndex):
            return OctreeCells(ds, domain)
        stored = int(ds.index.grid_dimensions.prod(axis=1, dtype="int64").sum())
        require_memory(32 * stored, f"A solve on {stored:,} cells")
        return GridCells(ds, domain)
    except NotAMeshError as error:
        raise ambiguous_mass(ds, error) from None


def ambiguous_mass(ds: Dataset, error: NotAMeshError) -> ValueError:
    """Return the error for leaves that overlap or do not line up."""
    return ValueError(
        f"The leaves that yt gives for {ds} are not a mesh, so its mass is ambiguous. "
        f"{error.fault} Each grid must lie within one parent of the level above, apart from "
        "its siblings; load_octree may need partial_coverage=0."
    )
