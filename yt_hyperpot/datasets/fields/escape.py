"""The escape speed, and what it means where the potential has no zero at infinity."""

import numpy as np
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from .. import caveats
from ..space import Space


def escape_speeds(ds: Dataset, settings: Space, potential: Floats) -> Floats:
    """Return √(−2ψ) in cm/s, from ψ in erg/g. It is 0 where ψ is positive."""
    if not settings.one_cell_problem.is_free_space:
        caveats.warn_once(
            ds,
            "The mass goes on for ever along some axes, so its potential has no zero at infinity. "
            "The escape speed is only that which reaches ψ = 0 (the mean, in a periodic box), and "
            "is 0 where ψ is positive. For that of one body, add the fields with source= and "
            "boundary='isolated'.",
        )
    return np.sqrt(np.maximum(-2 * potential, 0))
