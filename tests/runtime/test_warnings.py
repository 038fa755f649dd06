"""A warning names the user's line, and is not lost if the call then fails."""

import numpy as np
import pytest

import yt_hyperpot as hp

from streams import from_fields

UPPER_HALF = {"r": [1, 2], "z": [0, 1]}
HALF_WARNING = "mirror='equator'"


def on_a_dataset():
    box = ((1, 2), (0, 1), (0, 2 * np.pi))
    ds = from_fields({"density": np.ones((2, 2, 4))}, box, geometry="cylindrical")
    return hp.add_gravity_fields(ds, G=1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: hp.potential([[1]], UPPER_HALF, "cylindrical"),
        lambda: hp.Solver(UPPER_HALF, "cylindrical"),
        lambda: hp.Solver.from_cells(
            {"r": [1.5], "z": [0.5]}, {"r": [1.0], "z": [1.0]}, geometry="cylindrical"
        ),
        on_a_dataset,
    ],
)
def test_a_warning_names_the_callers_file(call):
    with pytest.warns(UserWarning, match=HALF_WARNING) as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


def test_a_warning_comes_through_a_later_error_and_is_not_repeated():
    with pytest.warns(UserWarning, match=HALF_WARNING), pytest.raises(ValueError, match="NaN"):
        hp.potential([[np.nan]], UPPER_HALF, "cylindrical")
    # Any warning here would be an error.
    assert hp.potential([[1]], UPPER_HALF, "cylindrical", mirror=False) < 0
