"""What FLASH and Cholla record, on made-up files that yt's frontends read."""

import numpy as np
import pytest

import yt_hyperpot as hp

import made_up
from logs import logged
from made_up import set_up
from meshes import lumpy
from outputs import POTENTIAL
from streams import g_cgs

SHAPE = (6, 4, 8)
DENSITY = lumpy(SHAPE)
SOLVED = {"dens": DENSITY, "gpot": -DENSITY}
EDGES = {name: np.linspace(0, 1, count + 1) for name, count in zip("xyz", SHAPE, strict=True)}
PERIODIC_FLUID = {f"{axis}l_boundary_type": "periodic" for axis in "xyz"}
ISOLATED = {"grav_boundary_type": "isolated"}
MOTION = np.array([lumpy(SHAPE, seed) for seed in (1, 2, 3)])
FLASH_MOTION = dict(zip(("velx", "vely", "velz"), MOTION, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "parameters", "is_recorded"),
    [
        (SOLVED, {}, True),
        ({"dens": DENSITY}, {"updategravity": True}, True),
        (SOLVED, {"usegravity": False}, False),
        ({"dens": DENSITY}, {"gconst": -981.0}, False),
    ],
)
def test_flashs_boundary_is_a_record_only_with_a_solver(tmp_path, fields, parameters, is_recorded):
    gravity, text = set_up(made_up.flash(tmp_path, fields, PERIODIC_FLUID | ISOLATED | parameters))
    assert gravity.boundary == "isolated"
    assert ("Pass boundary=" in text, "as FLASH recorded" in repr(gravity)) == (
        not is_recorded,
        is_recorded,
    )


def test_flashs_default_boundary_needs_no_warning_in_an_open_box(tmp_path):
    gravity, text = set_up(made_up.flash(tmp_path, SOLVED, ISOLATED | {"usegravity": False}))
    assert (gravity.boundary, text) == ("isolated", "")


@pytest.mark.slow
def test_flashs_mixed_and_dirichlet_boundaries(tmp_path):
    kinds = ("periodic", "isolated", "periodic")
    mixed = {f"grav_boundary_type_{axis}": kind for axis, kind in zip("xyz", kinds, strict=True)}
    ds = made_up.flash(tmp_path, SOLVED, PERIODIC_FLUID | mixed | {"grav_boundary_type": "mixed"})
    assert hp.add_gravity_fields(ds).boundary == kinds
    gravity, text = set_up(made_up.flash(tmp_path, SOLVED, {"grav_boundary_type": "dirichlet"}))
    assert gravity.boundary == "isolated"
    assert "dirichlet" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("switch", "geometry", "name", "top"),
    [
        ("quadrant", "cylindrical", "z", 1.0),
        ("mpole_2dsymmetryplane", "spherical", "theta", np.pi / 2),
    ],
)
def test_flashs_half_is_mirrored(tmp_path, switch, geometry, name, top):
    half = DENSITY[:, :, 0]
    parameters = ISOLATED | {switch: True, "geometry": geometry, "ymax": top}
    ds = made_up.flash(tmp_path, {"dens": half[:, :, None]}, parameters)
    hp.add_gravity_fields(ds, G=1)
    is_upper = geometry == "cylindrical"
    whole = np.hstack([half[:, ::-1], half] if is_upper else [half, half[:, ::-1]])
    edges = {"r": EDGES["x"], name: np.linspace(0, 2 * top, 9) - is_upper * top}
    expected = np.hsplit(hp.potential(whole, edges, geometry), 2)[is_upper]
    np.testing.assert_allclose(ds.r[POTENTIAL].d, expected.ravel(), rtol=1e-5)


@pytest.mark.slow
def test_flashs_octant_is_an_eighth_of_the_whole_star(tmp_path):
    ds = made_up.flash(tmp_path, SOLVED, ISOLATED | {"octant": True})
    gravity = hp.add_gravity_fields(ds, G=1)
    assert "mirrored in x = 0, y = 0, z = 0 (as FLASH recorded)" in repr(gravity)
    assert "1/8 of the whole" in repr(gravity)
    whole = np.pad(DENSITY, [(count, 0) for count in SHAPE], "symmetric")
    edges = {name: np.append(-line[:0:-1], line) for name, line in EDGES.items()}
    expected = hp.potential(whole, edges)[6:, 4:, 8:]
    np.testing.assert_allclose(ds.r[POTENTIAL].d, expected.ravel(), rtol=1e-5)
    text = set_up(ds, mirror="z", name="half")[1]
    assert "mirror at the lower x face and the lower y face" in text


COSMOLOGY = {"usecosmology": True, "scalefactor": 0.25, "cosmologicalconstant": 0.7}
COSMOLOGY |= {"omegamatter": 0.3, "hubbleconstant": 2e-18}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "g", "warning"),
    [
        ({"grv_bhnewton": -1.0}, 6.67408e-8, ""),
        ({"grv_bhnewton": 2.0}, 2, ""),
        ({"grv_bhnewton": 2.0} | COSMOLOGY, 2, ""),
        ({"pc_unitsbase": "MKS"}, 6.67408e-11, "SI"),
    ],
)
def test_flashs_g(tmp_path, parameters, g, warning):
    gravity, text = set_up(made_up.flash(tmp_path, SOLVED, ISOLATED | parameters))
    assert g_cgs(gravity) == pytest.approx(g, rel=1e-9, abs=0)
    assert warning in text if warning else not text


@pytest.mark.slow
def test_flashs_mass_that_is_left_out_is_named(tmp_path):
    parameters = {"usesinkparticles": True, "ptmass": 3e4, "point_mass": 7.0}
    text = set_up(made_up.flash(tmp_path, SOLVED, ISOLATED | parameters))[1]
    assert all(name in text for name in ("sink particles", "ptmass (30000", "point_mass (7"))


@pytest.mark.slow
def test_flashs_sinks_attract_if_yt_reads_them(tmp_path):
    sink = {"posx": [0.4], "posy": [0.5], "posz": [0.6], "mass": [9.0]}
    ds = made_up.flash(tmp_path, SOLVED, ISOLATED | {"usesinkparticles": True}, sink)
    gravity, text = set_up(ds, particles=True, density=None, G=1)
    assert float(gravity.potential_at([1e4, 0, 0])) == pytest.approx(-9e-4, rel=1e-3)
    assert not text


@pytest.mark.slow
def test_what_changes_flashs_potential_is_reported(tmp_path):
    switches = ["grv_useExternalPotential", "mpole_3DAxisymmetry", "mpole_3daxisymmetric"]
    ds = made_up.flash(tmp_path, SOLVED, ISOLATED | {name.lower(): True for name in switches})
    assert [remark.split()[0] for remark in hp.compare(ds).as_dict()["remarks"]] == switches


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "permeability"), [("none", 1), ("CGS", 4 * np.pi), ("SI", 4e-7 * np.pi)]
)
def test_flashs_energies(tmp_path, system, permeability):
    field = dict(zip(("magx", "magy", "magz"), 2 * MOTION, strict=True))
    squares = (MOTION**2).sum(axis=0)
    energies = {"ener": 3 + squares / 2, "magp": 2 * squares}
    parameters = ISOLATED | {"unitsystem": system, "gamma": 1.4}
    ds = made_up.flash(tmp_path, SOLVED | FLASH_MOTION | field | energies, parameters)
    budget = hp.add_gravity_fields(ds).energy_budget()
    assert float(budget.thermal) == pytest.approx(3 * DENSITY.mean())
    assert float(budget.pressure) == pytest.approx(1.2 * DENSITY.mean())
    assert float(budget.magnetic) == pytest.approx(2 * squares.mean() / permeability)


@pytest.mark.slow
def test_flashs_gamma_is_each_cells_own_or_else_doubted(tmp_path):
    fields, helmholtz = SOLVED | FLASH_MOTION | {"pres": DENSITY}, {"eos_coulombmult": 1.0}
    parameters = ISOLATED | helmholtz | {"gamma": 1.6667}
    gravity = hp.add_gravity_fields(made_up.flash(tmp_path, fields, parameters))
    assert "not ideal" in logged(gravity.energy_budget)
    ds = made_up.flash(tmp_path, fields | {"game": np.full(SHAPE, 1.25)}, parameters)
    assert float(hp.add_gravity_fields(ds).energy_budget().thermal) == pytest.approx(
        4 * DENSITY.mean()
    )


def cholla_with_g(folder, g, header=made_up.CHOLLA_UNITS):
    fields = {"density": DENSITY, "grav_potential": g * hp.potential(DENSITY, EDGES)}
    return made_up.cholla(folder, fields, header)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("g", "header", "warning"),
    [
        (4.49451e-18, made_up.CHOLLA_UNITS, ""),
        (4.49451e-18, {}, "no units"),
        (1, made_up.CHOLLA_UNITS, "Spherical_Overdensity_3D"),
    ],
)
def test_chollas_g_is_in_its_own_units(tmp_path, g, header, warning):
    ds = cholla_with_g(tmp_path, g, header)
    text = set_up(ds, boundary="isolated")[1]
    ours = ds.r[POTENTIAL].to_value("code_length**2/code_time**2")
    np.testing.assert_allclose(ours, ds.r["cholla", "grav_potential"].d, rtol=1e-6)
    assert warning in text if warning else not text


def test_cholla_in_other_units_takes_the_physical_g(tmp_path):
    ds = cholla_with_g(tmp_path, 4.5e-9, made_up.CHOLLA_UNITS | {"length_unit": 3.0857e18})
    assert g_cgs(hp.add_gravity_fields(ds, boundary="isolated")) == pytest.approx(6.6743e-8)


@pytest.mark.slow
def test_a_cosmological_cholla_run_is_refused(tmp_path):
    ds = cholla_with_g(tmp_path, 1e-5, made_up.CHOLLA_UNITS | {"Current_a": 0.25, "H0": 67.0})
    with pytest.raises(ValueError, match=r"cosmological Cholla.*comoving"):
        hp.add_gravity_fields(ds, boundary="periodic")


@pytest.mark.slow
def test_chollas_particle_file_is_named(tmp_path):
    ds = cholla_with_g(tmp_path, 4.49451e-18)
    (next(tmp_path.iterdir()) / "3_particles.h5.0").touch()
    assert "particles in the file beside it" in set_up(ds, boundary="isolated")[1]


@pytest.mark.slow
def test_chollas_field_on_the_faces_is_energy_and_not_heat(tmp_path):
    faces = [lumpy(tuple(SHAPE + np.eye(3, dtype=int)[axis]), axis) for axis in range(3)]
    means = [(np.delete(b, 0, axis) + np.delete(b, -1, axis)) / 2 for axis, b in enumerate(faces)]
    magnetic = sum(b**2 for b in means) / 2
    fields = {"density": DENSITY, "Energy": 3 + magnetic + (MOTION**2).sum(axis=0) / DENSITY / 2}
    for axis, momentum, field in zip("xyz", MOTION, faces, strict=True):
        fields |= {f"momentum_{axis}": momentum, f"magnetic_{axis}": field}
    ds = made_up.cholla(tmp_path, fields, {"gamma": 1.5})
    budget = hp.add_gravity_fields(ds, G=1, boundary="isolated").energy_budget(ds.r[:0.5, :, :])
    terms = [float(term) for term in (budget.thermal, budget.pressure, budget.magnetic)]
    np.testing.assert_allclose(terms, [1.5, 0.75, magnetic[:3].mean() / 2])
    assert ds.r["gas", "self_gravity_bound"].size == DENSITY.size
