"""The potential of one dataset under different assumptions, beside the code's own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from ...core.inputs import require_finite
from ...core.units import Measured
from ...datasets._types import FieldName
from ...datasets.codes.native import Native, advice
from ...datasets.domain import is_cosmological
from ...datasets.options import FieldOptions
from ...datasets.results import potential_on_leaves
from ...datasets.settings import Settings
from ...datasets.whole_dataset import read_cells
from .agreement import Agreement

STRATIFIED = ("periodic", "periodic", "isolated")
"""The boundary of a patch of a disc."""


class Candidate(NamedTuple):
    """Our potential under one set of options, and how well it fits."""

    options: FieldOptions
    settings: Settings
    ours: Floats
    """The exact potential on the leaves, in erg/g."""
    agreement: Agreement


class CandidateSolver:
    """Solves one dataset under several sets of options, and reads its mesh and potential once."""

    def __init__(
        self, ds: Dataset, settings: Settings, native: FieldName | str | None, fits_g: bool
    ) -> None:
        self.ds, self.fits_g = ds, fits_g
        self.is_cosmological = is_cosmological(ds)
        self.field = Native.of(ds, settings.code, settings.record, native)
        self.cells = read_cells(ds, settings.domain)
        self.mesh = self.cells.mesh.checked(rounded=self.cells.mesh.names)
        self.native = self.field.factor * self.cells.read(ds, self.field.field, self.field.units)
        what = f"The native potential {self.field.field}"
        require_finite(Measured(self.native, None, None, what), self.mesh)
        if not np.ptp(self.native):
            raise ValueError(f"{what} is the same in every cell. {advice(settings.code)}")

    def run(self, options: FieldOptions) -> Candidate:
        """Solve with these options, and with the G that fits best if `fits_g`."""
        settings = Settings(self.ds, options, is_provisional=True)
        ours = potential_on_leaves(self.ds, settings, self.cells)
        if not np.ptp(ours):
            raise ValueError(
                "Our potential is the same in every cell, so there is nothing to compare. Check "
                "density=, particles= and source=."
            )
        candidate = Candidate(options, settings, ours, Agreement.of(self.native, ours))
        return self.with_fitted_g(candidate) if self.fits_g else candidate

    def attempt(self, options: FieldOptions) -> Candidate | None:
        """Return the result of `run` for guessed options, or None if the dataset refuses them."""
        try:
            return self.run(options)
        except ValueError:
            return None

    def with_fitted_g(self, candidate: Candidate) -> Candidate:
        """Return the same candidate with the G that fits best, without solving again."""
        # The sign stays out of G, so that a wrong one shows.
        slope = abs(candidate.agreement.scale)
        options = replace(candidate.options, G=slope * candidate.settings.G.value)
        settings, ours = Settings(self.ds, options, is_provisional=True), slope * candidate.ours
        return Candidate(candidate.options, settings, ours, Agreement.of(self.native, ours))

    def agrees(self, agreement: Agreement) -> bool:
        """Return whether an agreement is as good as can be expected of this run."""
        return agreement.is_good(self.is_cosmological)
