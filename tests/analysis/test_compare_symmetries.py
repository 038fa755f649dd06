"""hp.compare on shearing boxes and mirrored bodies."""

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.analysis.comparison.face_values import FaceValues
from yt_hyperpot.mesh.geometry import CARTESIAN
from yt_hyperpot.mesh.leaves import Intervals, leaf_mesh

from logs import logged
from meshes import at_random, even_edges, refined, spelled
from outputs import OPTIONS
from streams import BOX, from_fields, midpoints

# What a sum by Fourier transforms, which shares nothing with the package, leaves of each.
INDEPENDENT_RMS = {"athenac_shearing_periodic": 2.46e-3, "athenac_shearing_stratified": 6.64e-4}
SHAPE = (14, 12, 10)


def words(result):
    return " ".join(str(result).split())


@pytest.mark.slow
@pytest.mark.parametrize("name", INDEPENDENT_RMS)
def test_real_shearing_boxes_agree_with_their_shear_and_with_no_hints(load, name):
    ds, run = load(name), OPTIONS[name]
    given, found = hp.compare(ds, shear=run["shear"]), hp.compare(ds)
    for result in (given, found):
        assert result.agrees
        assert result.rms < INDEPENDENT_RMS[name]
        assert result.boundary == run["boundary"]
        assert float(result.G) == pytest.approx(run["G"], rel=5e-3)
    assert (given.shear_is_fitted, found.shear_is_fitted) == (False, True)
    whole_turn = float(ds.domain_width[1] / ds.domain_width[0])
    assert found.as_dict()["shear"] == pytest.approx(run["shear"] % whole_turn, abs=1e-3)
    assert "does not record its shear, so it was fitted" in words(found)


@pytest.mark.slow
def test_a_potential_that_lags_a_step_is_told_from_the_outputs_time(load):
    ds = load("athenac_shearing_periodic")
    result = hp.compare(ds, q=1.5, omega=1)
    assert result.shear == pytest.approx(0.15, abs=1e-3)
    assert "of the time step before" in words(result)
    assert "time gives 0.29404" in words(result)
    stale = hp.compare(ds, shear=0.294038)
    assert not stale.agrees
    assert "step before: pass shear=0.15" in stale.causes[0]
    assert "both were tried" not in words(stale)
    assert "other sign" in hp.compare(ds, shear=-0.15).causes[0]
    assert "other sign" in words(hp.compare(ds, q=-1.5, omega=1))
    text = logged(lambda: hp.add_gravity_fields(ds, G=1, boundary="periodic"))
    assert "may be a shearing box" in text
    assert "q=1.5, omega=1.0" in text


def with_native(**options):
    """A smooth, off-centre body, whose "native" potential was solved with some options."""
    x, y, z = midpoints(SHAPE, BOX)
    density = np.exp(-((x + 0.1) ** 2 + (y - 2.3) ** 2 + (z - 0.5) ** 2) / 0.04)
    density += np.exp(-((x - 0.7) ** 2 + (y - 2.6) ** 2 + (z - 0.9) ** 2) / 0.03) / 2
    native = hp.potential(density, even_edges(SHAPE), **options)
    return from_fields({"density": density, "phi": (native, "cm**2/s**2")})


@pytest.mark.slow
@pytest.mark.parametrize("mirror", [("x",), ("x", "y")])
def test_mirrors_that_were_left_out_are_named(mirror):
    result = hp.compare(with_native(mirror=mirror), "phi", G=1, boundary="isolated")
    assert len(result.causes) == 1
    assert f"pass mirror={mirror}." in result.causes[0]


@pytest.mark.slow
def test_a_solver_that_ignores_the_shear_is_named():
    slab = spelled("ppi")
    ds = with_native(boundary=slab)
    assert "pass shear=0." in hp.compare(ds, "phi", G=1, boundary=slab, shear=0.25).causes[0]
    plain = hp.compare(ds, "phi", G=1, boundary=slab)
    assert (plain.agrees, plain.shear, plain.shear_is_fitted) == (True, 0, False)


@pytest.mark.parametrize("shear", [0.07, 0.31, -0.1])
def test_the_faces_of_a_refined_mesh_give_a_shearing_waves_strain(shear):
    centres, widths = refined(even_edges((16, 16, 3)), at_random(0.2), 1)
    along = dict(zip("xyz", map(Intervals.of_cells, centres.T, widths.T), strict=True))
    wave = np.cos(centres @ (2 * np.pi * np.array([shear / 0.7, 1 / 0.7, 0])) + 0.3)
    strain, _ = FaceValues(leaf_mesh(CARTESIAN, along), wave).likely_shear()
    assert strain == pytest.approx(shear % (0.7 / 1.3), abs=0.7 / 1.3 / 16 / 2)
