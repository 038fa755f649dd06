"""The potential of one dataset under different assumptions, beside the code's own."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...core.inputs import require_finite
from ...core.units import Measured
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
    """In erg/g."""
    agreement: Agreement


class CandidateSolver:
    """Runs trials on one dataset, whose mesh and native potential it reads once."""

    def __init__(self, ds: Any, settings: Settings, native: Any, fits_g: bool) -> None:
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
        """`run` for options that are ours to try, or None if this dataset refuses them."""
        try:
            return self.run(options)
        except ValueError:
            return None

    def with_fitted_g(self, candidate: Candidate) -> Candidate:
        """The same trial with the G that fits best, at no further solve."""
        # The sign stays out of G, so that a wrong one shows.
        slope = abs(candidate.agreement.scale)
        options = replace(candidate.options, G=slope * candidate.settings.G.value)
        settings, ours = Settings(self.ds, options, is_provisional=True), slope * candidate.ours
        return Candidate(candidate.options, settings, ours, Agreement.of(self.native, ours))

    def agrees(self, agreement: Agreement) -> bool:
        """Whether these figures are as good as can be expected of this run."""
        return agreement.is_good(self.is_cosmological)
