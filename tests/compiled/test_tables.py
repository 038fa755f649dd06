"""Every table of coefficients in `cython_src` is what its script in `scripts/tables` derives."""

import re
import runpy
from fractions import Fraction
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
TABLE = re.compile(r"static const \w+ (\w+)(?:\[\d+\])+ = \{(.*?)\};", re.DOTALL)
PARAMETERS = np.append(np.geomspace(1e-16, 1e-3, 30), np.linspace(0.002, 1, 200))


def script(name):
    return runpy.run_path(str(ROOT / "scripts" / "tables" / f"{name}.py"))


def number(text):
    numerator, _, denominator = text.strip(" \n{}f").partition(" / ")
    return Fraction(numerator) / Fraction(denominator or 1)


@pytest.fixture(scope="module")
def in_source():
    return {
        name: [number(entry) for entry in body.split(",") if entry.strip()]
        for header in ROOT.glob("cython_src/curved/*.h")
        for name, body in TABLE.findall(header.read_text("utf8"))
    }


def as_fit(entries):
    return np.array(entries, float).reshape(2, -1)


def evaluated(fit):
    return polyval(PARAMETERS, fit[0]) - np.log(PARAMETERS) * polyval(PARAMETERS, fit[1])


def test_every_table_is_checked_here(in_source):
    fits = {f"{kind}_{name}" for kind in ("QUICK", "SINGLE") for name in "KED"}
    assert in_source.keys() == {"INVERSE_ROOT", "K_SERIES", "GAP_SERIES", *fits}


def test_the_inverse_root_is_its_scripts_and_has_nine_digits(in_source):
    derivation, table = script("inverse_root"), np.array(in_source["INVERSE_ROOT"], float)
    # Over so short a range, powers of t magnify the interpolant's rounding a millionfold.
    np.testing.assert_allclose(table, derivation["tables"]()["INVERSE_ROOT"], rtol=1e-7)
    t = np.linspace(*derivation["range_of_t"](), 1000)
    assert np.abs(polyval(t, table) * np.sqrt(t) - 1).max() < 8e-10


def test_the_series_are_their_scripts(in_source):
    for name, terms in script("elliptic_series")["tables"]().items():
        assert in_source[name] == terms


def test_the_quick_fits_are_their_scripts_to_the_last_digit(in_source):
    for name, fit in script("elliptic_fits")["quick_tables"]().items():
        np.testing.assert_allclose(as_fit(in_source[name]), fit, rtol=0, atol=0.51e-12)


def test_the_single_precision_fits_have_their_scripts_values(in_source):
    for name, fit in script("elliptic_fits")["single_tables"]().items():
        np.testing.assert_allclose(evaluated(as_fit(in_source[name])), evaluated(fit), rtol=5e-9)


@pytest.mark.parametrize(("kind", "accuracy"), [("QUICK", 1e-10), ("SINGLE", 1e-7)])
def test_the_fits_are_as_accurate_as_their_comments_say(in_source, kind, accuracy):
    # Carlson's forms take m = 1 − k² directly, and do not cancel at either end.
    exact = {
        "K": lambda m: mp.elliprf(0, m, 1),
        "E": lambda m: 2 * mp.elliprg(0, m, 1),
        "D": lambda m: mp.elliprd(0, m, 1) / 3,
    }
    for name, integral in exact.items():
        found = evaluated(as_fit(in_source[f"{kind}_{name}"]))
        np.testing.assert_allclose(found, [float(integral(m)) for m in PARAMETERS], rtol=accuracy)
