"""The energies of a whole box that is divided among MPI ranks. It needs mpi4py."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .._typing import Floats
from ..datasets.attracting_mass import AttractingMass
from ..datasets.mpi.divided_dataset import DividedDataset
from ..datasets.rank_region import OuterGas, RankRegion
from ..datasets.results import ResultStore
from ..mesh.surfaces import Patches
from .energetics import Energetics
from .surface_terms import NO_GAS, Frames, JoinedCells, SurfaceTerms, refusal_of


class BoxEnergetics(Energetics):
    """The terms of the whole box, to which each rank adds its own cells and particles.

    All ranks must ask for the same terms together. `results` must know the box's energy.
    """

    def __init__(self, results: ResultStore, mass: AttractingMass, hubble_rate: float) -> None:
        super().__init__(results, hubble_rate=hubble_rate)
        self._mass, self._ranks = mass, mass.dataset.execution.comm

    @cached_property
    def region(self) -> RankRegion:
        assert isinstance(self._mass.dataset, DividedDataset)
        return RankRegion(self._mass.dataset, self._mass.body())

    def surface_terms(self) -> Callable[[], Floats] | str:
        """Work out the surface terms now, so that any rank can read them alone."""
        if self._settings.density is None:
            return NO_GAS
        frames = Frames(self.centre[:, None], self.motion[1][:, None], self._hubble_rate)

        def compute() -> Floats:
            gas, axes = OuterGas(self.region), len(self.region.names)
            own = np.arange(gas.count)
            cells = JoinedCells(np.zeros_like(own), own, np.zeros((axes, len(own))))
            return np.asarray(self._ranks.total(_OnBoxFaces(gas).of(cells, frames)[:, 0]))

        terms = self._ranks.attempt(compute, ValueError)
        return refusal_of(terms) if isinstance(terms, Exception) else terms.copy

    @property
    def _has_gas(self) -> bool:
        return self._settings.density is not None


class _OnBoxFaces(SurfaceTerms):
    """The surface terms without the faces where one rank's cells meet another's."""

    def _boundary(self, cells: JoinedCells, shifts: Floats) -> Iterator[tuple[int, int, Patches]]:
        for number, side, patches in super()._boundary(cells, shifts) if len(cells.leaves) else ():
            face = self._mesh.axes[number].span[side > 0]
            yield number, side, patches.subset(patches.low[number] == face)
