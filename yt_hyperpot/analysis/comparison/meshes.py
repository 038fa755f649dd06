"""The potential of one mesh under different assumptions, beside the code's own."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ..._typing import Floats, Ints
from ...core.inputs import require_finite
from ...core.quantities import POTENTIAL
from ...core.units import Measured
from ...datasets.attracting_mass import AttractingMass
from ...datasets.codes.native import Native, advice
from ...datasets.mpi.sharing import dataset_among
from ...datasets.options import FieldOptions
from ...datasets.settings import Settings
from ...datasets.whole_dataset import WholeDataset
from ...mesh.surfaces import near_domain_faces
from ...runtime.communicator import SERIAL, Communicator
from .candidates import Candidate, CandidateSolver
from .face_values import DEPTH, FaceValues

STRATIFIED = ("periodic", "periodic", "isolated")
"""The boundary of a patch of a disc."""


class Leaves:
    """The leaves that this process holds, and the code's potential in them, in erg/g."""

    def __init__(self, dataset: WholeDataset, field: Native) -> None:
        self.dataset, self.ranks = dataset, dataset.execution.cell_owners
        self.mesh = mesh = dataset.reader.mesh
        if mesh.geometry.is_curved:
            self.mesh = mesh.checked(rounded=mesh.names)
        self.native = field.factor * dataset.read(field.field, field.units)
        what = f"The native potential {field.field}"
        require_finite(Measured(self.native, None, None, what), self.mesh)
        if self.is_constant(self.native):
            raise ValueError(f"{what} is the same in every cell. {advice(dataset.settings.code)}")

    def face_values(self) -> FaceValues:
        """Return the code's potential at the faces of a Cartesian domain."""
        mesh, native = self.mesh, self.native
        if mesh.cells is not None:
            # A search of all the leaves would take more memory than their solve.
            is_near = near_domain_faces(mesh, DEPTH)
            mesh, native = replace(mesh, cells=mesh.cells[:, is_near].copy()), native[is_near]
        locator = self.dataset.execution.locator(mesh)
        return FaceValues(locator.mesh, native, locator)

    def is_constant(self, values: Floats) -> bool:
        """Return whether some values are the same in all the ranks' leaves."""
        ends = self.ranks.gather({values.min(), values.max()} if values.size else set())
        return len(set().union(*ends)) == 1

    def by_level(self) -> dict[int, Ints]:
        """Return the flat indices of the leaves here, for each level that any rank has."""
        levels = self.dataset.reader.levels().ravel()
        own = np.flatnonzero(np.bincount(levels)).tolist()
        every = sorted(set().union(*self.ranks.gather(own)))
        return {level: np.flatnonzero(levels == level) for level in every}


class MeshCandidates(CandidateSolver[Settings]):
    """Solves one dataset under several sets of options, and reads its mesh and potential once."""

    def __init__(
        self, ds: Dataset, settings: Settings, field: Native, comm: Communicator = SERIAL
    ) -> None:
        super().__init__(ds, comm)
        self.field = field
        first = Leaves(dataset_among(comm, ds, settings), self.field)
        self._leaves, self.owners = [first], first.ranks
        self.mesh = first.dataset.execution.with_whole_axes(first.mesh)
        """Its axes are those of the whole mesh, though it may list only this rank's cells."""
        self.native_field, self.is_volume = self.field.field, len(self.mesh.names) == 3
        self.has_choice_of_boundary = not self.mesh.geometry.is_curved

    @cached_property
    def faces(self) -> FaceValues:
        """The code's potential at the faces of a Cartesian domain."""
        return self._leaves[0].face_values()

    def settings_for(self, options: FieldOptions) -> Settings:
        """Return the provisional settings of some options."""
        return Settings(self.ds, options, is_provisional=True)

    def leaves(self, settings: Settings) -> Leaves:
        """Return this process's leaves. Which slab a rank holds may depend on the boundary."""
        for leaves in self._leaves:
            if leaves.dataset.can_take(settings):
                return leaves
        self._leaves.append(Leaves(dataset_among(self.comm, self.ds, settings), self.field))
        return self._leaves[-1]

    def potentials(self, settings: Settings) -> tuple[Floats, Floats]:
        """Return the code's potential and ours, on the leaves."""
        leaves = self.leaves(settings)
        ours = AttractingMass(leaves.dataset.with_settings(settings)).on_whole_mesh(POTENTIAL)[0]
        if leaves.is_constant(ours):
            raise ValueError(
                "Our potential is the same in every cell, so there is nothing to compare. Check "
                "density=, particles= and source=."
            )
        return leaves.native, ours

    def alone(self, candidate: Candidate) -> tuple["MeshCandidates", Candidate]:
        """Return a solver of the whole mesh on this process, and a candidate solved again by it."""
        ytLogger.warning(
            "This rank reads the whole mesh and solves again, to draw it. To keep the mesh "
            "divided, call plot on all ranks."
        )
        solver = MeshCandidates(self.ds, candidate.settings, self.field)
        native, ours = solver.potentials(candidate.settings)
        return solver, candidate._replace(native=native, ours=ours)

    def groups(self, settings: Settings) -> dict[int, Ints]:
        """Return the flat indices of each refinement level's leaves."""
        return self.leaves(settings).by_level()
