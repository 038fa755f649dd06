"""The mass of a whole box, as one rank of a team has it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from mpi4py import MPI
from yt.geometry.grid_geometry_handler import GridIndex
from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ..._typing import Floats
from ...mesh.leaves import NotAMeshError
from ...mesh.tiling import fills_its_span
from ...mpi import SharedArray
from ...team import Team
from ..box import Box, ambiguous_mass
from ..particles import Particles
from ..settings import Settings
from .grids import DividedGrids
from .octrees import DividedOctree


def team_box(ds: Any, settings: Settings, team: Team) -> Box:
    SharedArray.free_dropped(team)
    if not settings.domain.geometry.is_curved:
        kind = DividedGrids if isinstance(ds.index, GridIndex) else DividedOctree
        try:
            cells = kind(ds, settings, team)
        except NotAMeshError as error:
            raise ambiguous_mass(ds, error) from None
        if cells.problem.cut is not None or fills_its_span(cells.problem.mesh, team):
            return _DividedBox(ds, settings, cells)
        # Only the whole mesh tells an overlap from a gap, and names the cells.
        ytLogger.warning("The cells of %s do not fill its domain, so each rank reads all.", ds)
        return Box(ds, settings)
    box = Box(ds, settings)
    box.problem = replace(box.problem, team=team)
    return box


class _DividedBox(Box):
    def __init__(self, ds: Any, settings: Settings, cells: DividedGrids | DividedOctree) -> None:
        super().__init__(ds, settings, cells)  # type: ignore[arg-type]
        self.problem, self._holders = cells.problem, cells.particle_holders

    def _density(self) -> Floats:
        with _reading_alone():
            return super()._density()

    def _particles(self) -> list[Particles]:
        with _reading_alone():
            return super()._particles()

    def _particle_holders(self) -> Iterable[Any]:
        return self._holders(self.ds)


@contextmanager
def _reading_alone() -> Iterator[None]:
    """Ranks that read different grids could not pair up a reduction within a derived field."""
    communication_system.push(MPI.COMM_SELF.Dup())
    try:
        yield
    finally:
        communication_system.pop()
