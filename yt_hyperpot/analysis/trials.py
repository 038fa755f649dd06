"""The potential of one dataset under different assumptions, beside the code's own."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..datasets.box import read_cells
from ..datasets.native import Native, advice
from ..datasets.settings import FieldOptions, Settings
from ..datasets.solution import solve
from ..inputs import require_finite
from ..units import Measured
from .agreement import Agreement


class Trial(NamedTuple):
    options: FieldOptions
    settings: Settings
    ours: Floats
    """In erg/g."""
    agreement: Agreement


class Trials:
    """Reads the mesh and the native potential once."""

    def __init__(self, ds: Any, settings: Settings, native: Any, fits_g: bool) -> None:
        self.ds, self._fits_g = ds, fits_g
        self.field = Native.of(ds, settings.code, settings.record, native)
        self.cells = read_cells(ds, settings.domain)
        self.mesh = self.cells.mesh.checked(rounded=self.cells.mesh.names)
        self.native = self.field.factor * self.cells.read(ds, self.field.field, self.field.units)
        what = f"The native potential {self.field.field}"
        require_finite(Measured(self.native, None, None, what), self.mesh)
        if not np.ptp(self.native):
            raise ValueError(f"{what} is the same in every cell. {advice(settings.code)}")

    def run(self, options: FieldOptions) -> Trial:
        settings = Settings(self.ds, options, is_provisional=True)
        ours = solve(self.ds, settings, self.cells)
        if not np.ptp(ours):
            raise ValueError(
                "Our potential is the same in every cell, so there is nothing to compare. Check "
                "density=, particles= and source=."
            )
        if self._fits_g:
            # The sign stays out of G, so that a wrong one shows.
            slope = abs(Agreement.of(self.native, ours).scale)
            settings = Settings(self.ds, replace(options, G=slope * settings.G.value))
            ours *= slope
        return Trial(options, settings, ours, Agreement.of(self.native, ours))
