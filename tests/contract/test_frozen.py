"""No number and no cache key has moved from its record."""

import json

import numpy as np
import pytest
import yt

from yt_hyperpot._compiled.vector_paths import CHOSEN

import frozen

RECORDED = json.loads(frozen.RECORD.read_text())
# A mesh that is fitted to its cells takes its last bits from the BLAS and from numpy's powers.
# Those differ with AVX-512 and without, and so do its keys, and the ties that its tree breaks.
WITHOUT_AVX512 = json.loads(frozen.RECORD_WITHOUT_AVX512.read_text())
# Of the largest value. Other processors and libraries round differently.
ROUNDING = 1e-11
# These sum at points in single precision, which two lanes round in another order than the record's.
SINGLE_ROUNDING = {"mirrored wedge": 1e-6, "polar output": 1e-6} if CHOSEN == "baseline" else {}


@pytest.mark.parametrize("name", frozen.CASES)
def test_results_and_keys_are_as_recorded(name, tmp_path):
    found, recorded = frozen.observed(name, tmp_path), RECORDED[name]
    if name in WITHOUT_AVX512 and found["keys"] == WITHOUT_AVX512[name]["keys"]:
        recorded = WITHOUT_AVX512[name]
    if name not in frozen.OF_REAL_OUTPUTS or yt.__version__ == RECORDED["yt"]:
        assert found["keys"] == recorded["keys"]
    assert found["results"].keys() == recorded["results"].keys()
    rounding = SINGLE_ROUNDING.get(name, ROUNDING)
    for what, values in recorded["results"].items():
        np.testing.assert_allclose(
            found["results"][what], values, rtol=0, atol=rounding * values[0], err_msg=what
        )
