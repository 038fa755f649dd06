import astropy.constants
import astropy.table
import astropy.units as u
import numpy as np
import pytest
import unyt
import yt

import yt_hyperpot as hp

from meshes import even_edges, lumpy

DENSITY, EDGES = lumpy((5, 4, 3)), even_edges((5, 4, 3))
PLAIN = hp.potential(DENSITY, EDGES)
G = astropy.constants.G


def test_astropy_with_mixed_units():
    edges = {
        "x": EDGES["x"] * u.pc,
        "y": (EDGES["y"] * u.pc).to(u.km),
        "z": EDGES["z"] / 1e3 * u.kpc,
    }
    result = hp.potential(DENSITY * u.Msun / u.au**3, edges)
    assert u.allclose(result, PLAIN * G * u.Msun / u.au**3 * u.pc**2, rtol=1e-12)


@pytest.mark.parametrize("edge_unit", [unyt.km, u.km])
def test_unyt_density_gives_unyt(edge_unit):
    edges = {name: values * edge_unit for name, values in EDGES.items()}
    result = hp.potential(
        DENSITY * unyt.kg / unyt.m**3, edges, G=2 * unyt.m**3 / unyt.kg / unyt.s**2
    )
    np.testing.assert_allclose(result.to_value("km**2/s**2"), 2 * PLAIN, rtol=1e-12)


def test_a_datasets_code_units_are_understood():
    ds = yt.load_uniform_grid({"density": DENSITY}, DENSITY.shape, length_unit=3.0, mass_unit=5.0)
    edges = {name: ds.arr(values, "code_length") for name, values in EDGES.items()}
    result = hp.potential(ds.arr(DENSITY, "code_density"), edges)
    expected = PLAIN * G.cgs.value * 5 / 3**3
    np.testing.assert_allclose(result.to_value("code_length**2/s**2"), expected, rtol=1e-12)


def test_sheet_takes_a_surface_density():
    plain = {name: EDGES[name] for name in "xy"}
    edges = {name: values * u.pc for name, values in plain.items()}
    result = hp.potential(DENSITY[..., 0] * u.Msun / u.pc**2, edges)
    assert u.allclose(result, hp.potential(DENSITY[..., 0], plain) * G * u.Msun / u.pc, rtol=1e-12)
    with pytest.raises(ValueError, match="surface density"):
        hp.potential(DENSITY[..., 0] * u.Msun / u.pc**3, edges)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda values: list(values * unyt.m),
        lambda values: list(values * u.m),
        lambda values: astropy.table.Column(values, unit="m"),
        lambda values: astropy.table.MaskedColumn(values, unit="m"),
    ],
)
def test_units_are_not_lost_in_lists_or_columns(wrap):
    result = hp.potential(DENSITY * u.kg / u.m**3, {name: wrap(e) for name, e in EDGES.items()})
    assert u.allclose(result, PLAIN * G * u.kg / u.m, rtol=1e-12)


def test_plain_g_scales_the_result():
    np.testing.assert_allclose(hp.potential(DENSITY, EDGES, G=0.25), PLAIN / 4, rtol=1e-15)


IN_METRES = {name: values * u.m for name, values in EDGES.items()}
IN_SI = DENSITY * u.kg / u.m**3


@pytest.mark.parametrize(
    ("density", "edges", "options", "message"),
    [
        (DENSITY * u.kg, IN_METRES, {}, "must be a mass density"),
        (DENSITY * unyt.K, IN_METRES, {}, "must be a mass density"),
        (IN_SI, IN_METRES | {"y": EDGES["y"] * u.s}, {}, r"edges\['y'\].*must be a length"),
        (IN_SI, IN_METRES | {"y": EDGES["y"]}, {}, r"edges\['y'\] has no units"),
        (IN_SI, EDGES, {}, "density has units"),
        (DENSITY, IN_METRES, {}, "density has no units"),
        (IN_SI, IN_METRES, {"G": 1.0}, "G has no units"),
        (DENSITY, EDGES, {"G": G}, "G has units"),
        (IN_SI, IN_METRES, {"G": 1 * yt.units.G}, "must be a gravitational constant"),
    ],
)
def test_wrong_units(density, edges, options, message):
    with pytest.raises(ValueError, match=message):
        hp.potential(density, edges, **options)
