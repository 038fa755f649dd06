"""The check of rounding measures a thick sheet by its own cells' field."""

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import ACCELERATION
from yt_hyperpot.engines.rounding import check_digits


def test_a_field_that_is_rounding_beside_a_thick_cells_own_is_named():
    """So small a field would have vanished by symmetry on a thin sheet."""
    edges, density = {"x": np.arange(5), "y": np.arange(5)}, np.arange(1.0, 17).reshape(4, 4)

    def check(**options):
        problem = hp.Solver(edges, boundary="periodic", **options).problem
        check_digits(problem, Execution(), density, np.zeros((2, 4, 4)), ACCELERATION)

    check()
    with pytest.warns(UserWarning, match="Rounding may leave an error of"):
        check(thickness=1e5, profile="softened")
