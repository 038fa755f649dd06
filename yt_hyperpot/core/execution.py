"""How a problem is solved: on which threads and MPI ranks. None of this changes a result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from .._typing import Bools
from ..mesh import Mesh
from ..mesh.divided_locator import DividedLocator
from ..mesh.locating import Locator
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.threads import ONE_THREAD, Pool

SLAB_UNIT = 8
"""The transforms take up to this many neighbouring lines at once."""


@dataclass(frozen=True)
class Execution:
    """The threads and ranks that work on a solve. By default that is one thread.

    Attributes
    ----------
    pool : Pool
        The threads of this rank, and where they report their progress.
    comm : Communicator
        The MPI ranks that share the work.
    is_divided : bool
        Whether the ranks divide the cells too, as they do on a Cartesian mesh. The problem's mesh
        is then this rank's part, on axes that span the whole.
    slab_axis : str, optional
        The axis along which a uniform mesh is divided into slabs.
    needed : array of bool, optional
        The cells whose values are used, if not all. An engine may leave the others wrong.
    """

    pool: Pool = ONE_THREAD
    comm: Communicator = SERIAL
    is_divided: bool = False
    slab_axis: str | None = None
    needed: Bools | None = None

    @property
    def cell_owners(self) -> Communicator:
        """The MPI ranks among which the mesh is divided, or just this process."""
        return self.comm if self.is_divided else SERIAL

    def reporting_to(self, on_progress: Callable[[float], None] | None) -> "Execution":
        """Return a copy that reports its progress to this function, or with None, to none."""
        return replace(self, pool=Pool(self.pool.workers, on_progress))

    def on_this_rank(self) -> "Execution":
        """Return a copy in which this rank works on its own cells, without the others."""
        return replace(self, comm=self.comm.alone(), is_divided=False, slab_axis=None)

    def is_uniform(self, mesh: Mesh) -> bool:
        """Return whether the whole mesh is uniform, of which `mesh` may be this rank's slab."""
        return self.slab_axis is not None or mesh.is_uniform

    def slab_shares(self, mesh: Mesh) -> list[slice]:
        """Return each rank's intervals of the slab axis."""
        return self.comm.shares(mesh.axis(str(self.slab_axis)).steps, SLAB_UNIT)

    def own_slab(self, mesh: Mesh) -> Mesh:
        """Return this rank's slab of a whole uniform mesh."""
        share, axis = self.slab_shares(mesh)[self.comm.rank], mesh.axis(str(self.slab_axis))
        return mesh.with_axis(axis.slab(share.start, share.stop))

    def with_whole_axes(self, mesh: Mesh) -> Mesh:
        """Return the whole of a mesh that is this rank's slab. Any other has whole axes already."""
        if self.slab_axis is None:
            return mesh
        axis = mesh.axis(self.slab_axis)
        return mesh.with_axis(axis.slab(0, axis.steps))

    def as_cell_list(self, mesh: Mesh) -> Mesh:
        """Return this rank's cells as a list in C order, on axes that all ranks share."""
        cells = mesh.intervals()
        if self.slab_axis is not None:
            cells[mesh.names.index(self.slab_axis)] += self.slab_shares(mesh)[self.comm.rank].start
        return replace(self.with_whole_axes(mesh), cells=cells)

    def locator(self, mesh: Mesh) -> Locator:
        """Return a search of the whole mesh. If that is divided, all ranks must use it alike."""
        if not self.is_divided:
            return Locator(mesh)
        return DividedLocator(mesh, self.with_whole_axes(mesh), self.comm)
