"""One MPI rank's part of the whole box, as a region, and the gas beside the box's faces."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from .._typing import Floats
from ..core.options import Options
from ..engines.fourth_order.ghost_cells import CellHalo
from ..mesh.surfaces import near_domain_faces
from .body import Body, Window
from .leaf_gas import LeafGas
from .mpi.divided_dataset import DividedDataset
from .periodic_cuts import wraps_round
from .readers.gas import Gas
from .regions import Region
from .shearing import ON_SHEARED_FACE
from .whole_dataset import WholeDataset


class RankRegion(Region):
    """The cells and particles that this rank holds, with all the point masses.

    All ranks must read its gas together.
    """

    def __init__(self, dataset: DividedDataset, body: Body) -> None:
        self._start(dataset, dataset.ds.all_data())
        self._divided, self._body, mesh = dataset, body, dataset.problem.mesh
        self.centres = np.array(
            [self._flat(mesh.per_cell(axis.name, axis.centres)) for axis in mesh.axes]
        )
        self.count, self._table = mesh.size, dataset.point_masses
        self.point_rows = self._point_masses_inside()
        self.particles = [part for part in dataset.own_particles(with_velocities=True) if len(part)]

    def gas(self, term: str) -> Floats | None:
        gas = Gas(self.dataset.ds, self.settings)

        def rows_in(data: YTDataContainer) -> Floats:
            values = gas.read(term, data)
            return np.empty((0, len(data.ires))) if values is None else np.atleast_2d(values)

        rows = self._divided.read_rows(rows_in)
        return None if not len(rows) else rows if len(rows) > 1 else rows[0]

    @cached_property
    def gas_density(self) -> Floats:
        density = self.gas("attracting") if self.settings.particles else self.density
        assert density is not None
        return density

    @cached_property
    def density(self) -> Floats:
        return self._body.averages.ravel()

    @cached_property
    def volumes(self) -> Floats:
        return self._flat(self.dataset.problem.mesh.volumes())

    @cached_property
    def is_whole(self) -> bool:
        return True

    @cached_property
    def own_options(self) -> Options:
        return self.settings.options

    @cached_property
    def own_mirrors(self) -> dict[str, float]:
        return self._one_cell_problem.mirrors

    def windows(self, options: Options) -> dict[str, Window]:
        return {}

    def body(self, options: Options, windows: dict[str, Window] | None = None) -> Body:
        return self._body

    def _flat(self, values: Floats) -> Floats:
        return np.broadcast_to(values, self.dataset.problem.mesh.shape).ravel()


class OuterGas(LeafGas):
    """The gas in a rank's cells near the box's faces, and in other ranks' cells round those.

    Its `dataset` has a mesh of these cells alone, of which the first `count` are the rank's own. A
    sheet has flat faces too, and so keeps all its cells. All ranks must make it together.
    """

    _TERMS = ("pressure", "attracting", "velocity", "magnetic", "magnetic_root")

    def __init__(self, region: RankRegion) -> None:
        ds, settings, execution = region.dataset.ds, region.settings, region.dataset.execution
        problem, mesh = region.dataset.problem, execution.as_cell_list(region.dataset.problem.mesh)
        # A value on a face takes the gradient in the cell behind it, and so that cell's neighbours.
        is_outer = near_domain_faces(mesh, depth=2) | bool(problem.thin)
        # Cells meet across the faces that the fluid crosses, whatever gravity's boundary is.
        wraps = frozenset(name for name in mesh.names if wraps_round(ds, settings, name))
        offset = settings.shearing.offset(ON_SHEARED_FACE) if "x" in wraps else 0.0
        outer = problem.with_mirrors({}).changed(
            replace(mesh, cells=mesh.intervals()[:, is_outer]),
            periodic=wraps,
            shear=offset and -offset / mesh.axis("x").extent,
        )
        halo, self.count = CellHalo(outer, execution), outer.mesh.size
        near = WholeDataset(ds, settings)
        near.problem = halo.problem
        super().__init__(near)
        for term in self._TERMS:
            own = region.gas(term) if term != "velocity" or self.has_velocity else None
            self._values[term] = None if own is None else halo.around(own.T[is_outer]).T
