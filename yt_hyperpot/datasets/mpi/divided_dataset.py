"""The mass of a whole dataset, as one MPI rank has it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI
from unyt import Unit
from yt.data_objects.static_output import Dataset
from yt.geometry.grid_geometry_handler import GridIndex
from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ..._typing import Floats
from ...mesh.leaves import NotAMeshError
from ...mesh.tiling import fills_its_span
from ...runtime.communicator import Communicator
from ...runtime.mpi import SharedArray
from .._types import FieldName, Lookup
from ..log_names import named
from ..readers.particles import Particles
from ..readers.point_masses import PointMassTable
from ..readers.protocol import CellReader
from ..settings import Settings
from ..whole_dataset import WholeDataset, ambiguous_mass
from .grids import DividedGrids
from .octrees import DividedOctree


def divided_dataset(ds: Dataset, settings: Settings, comm: Communicator) -> WholeDataset:
    """Return this rank's part of a dataset. On a curved mesh, every rank holds all the cells."""
    SharedArray.free_dropped(comm)
    if not settings.domain.geometry.is_curved:
        kind = DividedGrids if isinstance(ds.index, GridIndex) else DividedOctree
        try:
            cells = kind(ds, settings, comm)
        except NotAMeshError as error:
            raise ambiguous_mass(ds, error) from None
        if cells.execution.slab_axis is not None or fills_its_span(cells.mesh, comm):
            return DividedDataset(ds, settings, cells)
        # Only the whole mesh tells an overlap from a gap, and names the cells.
        ytLogger.warning(
            "The cells of %s do not fill its domain, so each rank reads all.", named(ds)
        )
        return WholeDataset(ds, settings)
    dataset = WholeDataset(ds, settings)
    dataset.execution = replace(dataset.execution, comm=comm)
    return dataset


class DividedDataset(WholeDataset):
    """A dataset of which this rank reads, solves on and serves only its own cells."""

    def __init__(
        self, ds: Dataset, settings: Settings, reader: DividedGrids | DividedOctree
    ) -> None:
        super().__init__(ds, settings)
        self._reader, self.execution = reader, reader.execution
        self.problem = reader.problem(settings)

    @property
    def reader(self) -> CellReader:
        """The reader of this rank's cells."""
        return self._reader

    def can_take(self, settings: Settings) -> bool:
        return self._reader.can_take(settings)

    def with_settings(self, settings: Settings) -> "DividedDataset":
        return DividedDataset(self.ds, settings, self._reader)

    def read(self, field: FieldName, units: Unit) -> Floats:
        with _reading_alone():
            return super().read(field, units)

    def read_rows(self, rows_in: Lookup) -> Floats:
        """Return the rows that a function gives for containers, as [row, this rank's cell]."""
        with _reading_alone():
            return self._reader.read_rows(self.ds, rows_in)

    @cached_property
    def point_masses(self) -> PointMassTable | None:
        """All of the point masses, which every rank reads for itself."""
        with _reading_alone():
            return super().point_masses

    def own_particles(self, with_velocities: bool = False) -> list[Particles]:
        with _reading_alone():
            return super().own_particles(with_velocities)


@contextmanager
def _reading_alone() -> Iterator[None]:
    """Keep yt from communicating: ranks on different grids cannot pair up a field's reductions."""
    communication_system.push(MPI.COMM_SELF.Dup())
    try:
        yield
    finally:
        communication_system.pop()
