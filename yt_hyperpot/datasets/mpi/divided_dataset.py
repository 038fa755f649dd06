"""The mass of a whole dataset, as one MPI rank has it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI
from yt.data_objects.static_output import Dataset
from yt.geometry.grid_geometry_handler import GridIndex
from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ..._typing import Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...mesh.leaves import NotAMeshError
from ...mesh.tiling import fills_its_span
from ...runtime.communicator import Communicator
from ...runtime.mpi import SharedArray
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
        if cells.execution.slab_axis is not None or fills_its_span(cells.problem.mesh, comm):
            return _DividedDataset(ds, settings, cells, cells.problem, cells.execution)
        # Only the whole mesh tells an overlap from a gap, and names the cells.
        ytLogger.warning("The cells of %s do not fill its domain, so each rank reads all.", ds)
        return WholeDataset(ds, settings)
    dataset = WholeDataset(ds, settings)
    dataset.execution = replace(dataset.execution, comm=comm)
    return dataset


class _DividedDataset(WholeDataset):
    """A dataset of which this rank reads, solves on and serves only its own cells."""

    def __init__(
        self,
        ds: Dataset,
        settings: Settings,
        reader: CellReader,
        problem: Problem,
        execution: Execution,
    ) -> None:
        super().__init__(ds, settings)
        self._reader, self.problem, self.execution = reader, problem, execution

    @property
    def reader(self) -> CellReader:
        """The reader of this rank's cells."""
        return self._reader

    def _density(self) -> Floats:
        with _reading_alone():
            return super()._density()

    @cached_property
    def point_masses(self) -> PointMassTable | None:
        """All of the point masses, which every rank reads for itself."""
        with _reading_alone():
            return super().point_masses

    def _particles(self) -> list[Particles]:
        with _reading_alone():
            return super()._particles()


@contextmanager
def _reading_alone() -> Iterator[None]:
    """Keep yt from communicating: ranks on different grids cannot pair up a field's reductions."""
    communication_system.push(MPI.COMM_SELF.Dup())
    try:
        yield
    finally:
        communication_system.pop()
