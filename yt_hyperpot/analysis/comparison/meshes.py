"""The potential of one mesh under different assumptions, beside the code's own."""

from functools import cached_property

import numpy as np
from yt.data_objects.static_output import Dataset

from ..._typing import Floats, Ints
from ...core.inputs import require_finite
from ...core.units import Measured
from ...datasets._types import FieldName
from ...datasets.codes.native import Native, advice
from ...datasets.options import FieldOptions
from ...datasets.results import potential_on_leaves
from ...datasets.settings import Settings
from ...datasets.whole_dataset import read_cells
from .candidates import CandidateSolver
from .face_values import FaceValues

STRATIFIED = ("periodic", "periodic", "isolated")
"""The boundary of a patch of a disc."""


class MeshCandidates(CandidateSolver[Settings]):
    """Solves one dataset under several sets of options, and reads its mesh and potential once."""

    def __init__(self, ds: Dataset, settings: Settings, native: FieldName | str | None) -> None:
        super().__init__(ds)
        self.field = Native.of(ds, settings.code, settings.record, native)
        self.cells = read_cells(ds, settings.domain)
        self.mesh = self.cells.mesh.checked(rounded=self.cells.mesh.names)
        self.native_field, self.is_volume = self.field.field, len(self.mesh.names) == 3
        self.has_choice_of_boundary = not self.mesh.geometry.is_curved
        self.native = self.field.factor * self.cells.read(ds, self.field.field, self.field.units)
        what = f"The native potential {self.field.field}"
        require_finite(Measured(self.native, None, None, what), self.mesh)
        if not np.ptp(self.native):
            raise ValueError(f"{what} is the same in every cell. {advice(settings.code)}")

    @cached_property
    def faces(self) -> FaceValues:
        """The code's potential at the faces of a Cartesian domain."""
        return FaceValues(self.mesh, self.native)

    def settings_for(self, options: FieldOptions) -> Settings:
        """Return the provisional settings of some options."""
        return Settings(self.ds, options, is_provisional=True)

    def potentials(self, settings: Settings) -> tuple[Floats, Floats]:
        """Return the code's potential and ours, on the leaves."""
        ours = potential_on_leaves(self.ds, settings, self.cells)
        if not np.ptp(ours):
            raise ValueError(
                "Our potential is the same in every cell, so there is nothing to compare. Check "
                "density=, particles= and source=."
            )
        return self.native, ours

    def groups(self) -> dict[int, Ints]:
        """Return the flat indices of each refinement level's leaves."""
        levels = self.cells.levels()
        return {int(level): np.flatnonzero(levels == level) for level in np.unique(levels)}
