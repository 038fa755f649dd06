"""What the codes that write AMReX plotfiles record, on real outputs and on made-up ones."""

import re

import numpy as np
import pytest
import yt

import yt_hyperpot as hp

import made_up
import outputs
from logs import logged
from made_up import set_up
from meshes import lumpy
from outputs import POTENTIAL
from streams import g_cgs

SHAPE = (4, 6, 8)
DENSITY = lumpy(SHAPE)
SPEEDS = np.array([lumpy(SHAPE, seed) for seed in (1, 2, 3)])
MOTION = DENSITY * (SPEEDS**2).sum(axis=0) / 2
BULK = (DENSITY * SPEEDS).mean(axis=(1, 2, 3)) / DENSITY.mean()
KINETIC = MOTION.mean() - DENSITY.mean() * (BULK**2).sum() / 2
SOLAR_MASS = float(yt.YTQuantity(1, "Msun").to("g"))


def vector(pattern, values):
    return {pattern.format(axis): part for axis, part in zip("xyz", values, strict=True)}


def faces(*lower):
    """Lines of a job_info; each upper face is as the lower one, or open if that is a mirror."""
    pairs = zip("xyz", lower, strict=False)
    return "".join(
        f"   -{a}: {kind}\n   +{a}: {kind.replace('symmetry', 'outflow')}\n" for a, kind in pairs
    )


def terms(gravity, unit=1):
    budget = gravity.energy_budget()
    return [float(term) / unit for term in (budget.kinetic, budget.thermal, budget.pressure)]


GAS = {"density": DENSITY} | vector("{}mom", DENSITY * SPEEDS)
OPEN = faces("outflow", "outflow", "outflow")
PARAMETERS = " Inputs File Parameters\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job_info", "boundary", "warns"),
    [
        (None, "isolated", True),
        ("AMReX\n", "isolated", True),
        ("AMReX\ngeometry.is_periodic = 0 0 0\n", "isolated", False),
        ("AMReX\ngeometry.is_periodic = 1 1 1\n", "periodic", True),
        ("AMReX\n geometry.is_periodic: 1 0 1\n", ("periodic", "isolated", "periodic"), True),
        ("AMReX\n" + faces("interior", "interior", "interior"), "periodic", True),
    ],
)
def test_a_plotfile_of_any_code_follows_its_mesh(tmp_path, job_info, boundary, warns):
    ds = made_up.plotfile(tmp_path, GAS, {"job_info": job_info} if job_info else {})
    gravity, text = set_up(ds)
    assert (gravity.boundary, "Pass boundary=" in text) == (boundary, warns)
    assert re.search("cm, g and s.*Pass G=", text)


@pytest.mark.slow
def test_a_plotfile_without_job_info_is_compared(tmp_path):
    path = outputs.unpack("castro_isolated_amr", tmp_path)
    (path / "job_info").unlink()
    result = hp.compare(yt.load(path), ("boxlib", "phiGrav"), boundary="isolated", G=6.67428e-8)
    assert result.scale == pytest.approx(1.005, abs=2e-3)


def test_the_third_momentum_of_a_ring_is_round_the_axis(tmp_path):
    ones = np.ones((4, 4))
    fields = {"density": 2 * ones, "xmom": 0 * ones, "ymom": 0 * ones, "zmom": 6 * ones}
    ds = made_up.plotfile(tmp_path, fields | {"eden": 14 * ones}, geometry=1)
    budget = hp.add_gravity_fields(ds, G=1, mirror=False).energy_budget()
    np.testing.assert_allclose([budget.kinetic.d, budget.thermal.d], [9 * np.pi, 5 * np.pi])


def test_orions_gamma_and_faces_come_from_its_inputs(tmp_path):
    inputs = "hyp.cfl = 0.5\nmaterials.gamma = 1.25\ngeometry.is_periodic = 1 1 1\n"
    ds = made_up.plotfile(tmp_path, GAS | {"eden": MOTION + 4}, {"inputs": inputs})
    gravity = hp.add_gravity_fields(ds, G=1)
    assert (type(ds).__name__, gravity.boundary) == ("OrionDataset", "periodic")
    np.testing.assert_allclose(terms(gravity), [KINETIC, 4, 1])


def test_warpx_is_in_si_and_has_no_mass_density(tmp_path):
    header = "Checkpoint version: 1\n1\n0\n1\n0\n0\n1\n0\n1\n0 0 0\n1 1 1\n(0 0\n)\n"
    files = {"warpx_job_info": "WarpX\ngeometry.is_periodic = 0 0 0\n", "WarpXHeader": header}
    ds = made_up.plotfile(tmp_path, {"Ex": DENSITY, "mass": DENSITY}, files)
    with pytest.raises(ValueError, match="no density field"):
        hp.add_gravity_fields(ds)
    gravity, text = set_up(ds, density=("boxlib", "mass"))
    far = float(gravity.potential_at([1e4, 0, 0]).to("J/kg"))
    assert far == pytest.approx(-6.6743e-15 * DENSITY.mean(), rel=1e-3, abs=0)
    assert "G" not in text.replace(str(ds), "")


def castro(folder, fields, parameters="", files=()):
    job_info = f" Castro Job Information\n{OPEN}{PARAMETERS}{parameters}"
    return made_up.plotfile(folder, fields, {"job_info": job_info} | dict(files))


@pytest.mark.parametrize(
    ("files", "mass"), [({}, "2e+33"), ({"point_mass": "2.5e33\n"}, "2.5e+33")]
)
def test_castros_point_mass_is_named_with_its_present_value(tmp_path, files, mass):
    ds = castro(tmp_path, GAS, "castro.use_point_mass = 1\ncastro.point_mass = 2e33\n", files)
    assert f"point mass ({mass} g)" in set_up(ds)[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rho_e", "eint_e", "rho_E"])
def test_castros_energies_from_any_of_its_variables(tmp_path, name):
    stored = {"rho_e": 3 + 0 * DENSITY, "eint_e": 3 / DENSITY, "rho_E": 3 + MOTION + 6}
    fields = GAS | vector("B_{}", np.full((3, *SHAPE), 2.0)) | {name: stored[name]}
    gravity = hp.add_gravity_fields(castro(tmp_path, fields, "eos.eos_gamma = 1.5\n"))
    np.testing.assert_allclose(terms(gravity), [KINETIC, 3, 1.5])
    assert float(gravity.energy_budget().magnetic) == pytest.approx(6)


def test_castros_rotating_frame_is_named(tmp_path):
    ds = castro(tmp_path, GAS, "castro.do_rotation = 1\ncastro.rotational_period = 40\n")
    assert "rotational_period = 40" in logged(hp.add_gravity_fields(ds).energy_budget)


@pytest.mark.slow
def test_nyx_agrees_with_its_own_potential(load):
    result = hp.compare(load("nyx_cosmo", hint="NyxDataset"))
    assert (result.boundary, result.particles, result.agrees) == ("periodic", ("DM",), True)
    assert (result.rms, result.scale) == pytest.approx((1.26e-2, 1.008), abs=1e-3)


@pytest.mark.slow
def test_the_budget_of_nyxs_particles(load):
    ds = load("nyx_cosmo", hint="NyxDataset")
    budget = hp.add_gravity_fields(ds, density=None, particles=True).energy_budget()
    masses = ds.r["DM", "particle_mass"].d * SOLAR_MASS
    speeds = 1e5 * np.array([ds.r["DM", f"particle_{axis}vel"].d for axis in "xyz"])
    about_bulk = speeds - (speeds @ masses / masses.sum())[:, None]
    assert float(budget.mass) == pytest.approx(masses.sum())
    assert float(budget.kinetic) == pytest.approx((about_bulk**2).sum(axis=0) @ masses / 2)


@pytest.mark.slow
def test_nyx_loaded_as_any_plotfile_is_refused(load):
    with pytest.raises(ValueError, match="hint='NyxDataset'"):
        hp.add_gravity_fields(load("nyx_cosmo", hint="AMReXDataset"))


def nyx(folder, fields=GAS, parameters="geometry.is_periodic = 1 1 1\n", kinds="", particles=()):
    """At an expansion factor of 1/4."""
    cosmology = "Omega_m (comoving): 0.3\nOmega_lambda (comoving): 0.7\nh (comoving): 0.7\n"
    job_info = f" Nyx Job Information\n Cosmology Information\n{cosmology}{kinds}{parameters}"
    return made_up.plotfile(folder, fields, {"job_info": job_info, "comoving_a": "0.25"}, particles)


def test_a_plain_g_is_in_nyxs_own_units(tmp_path):
    ds = nyx(tmp_path, parameters="nyx.do_grav = 1\n")
    grid = ds.covering_grid(0, ds.domain_left_edge, SHAPE)
    saved = yt.load(grid.save_as_dataset(str(tmp_path / "grid.h5"), [("boxlib", "density")]))
    edges = {name: np.linspace(0, 1, count + 1) for name, count in zip("xyz", SHAPE, strict=True)}
    expected = hp.potential(DENSITY, edges, boundary="periodic").ravel() / 0.25
    for each, given, g in ((ds, 2, 2), (saved, 2, 2), (ds, None, 5.404704e-8 / (4 * np.pi))):
        hp.add_gravity_fields(each, G=given)
        potential = each.r[POTENTIAL].to_value("km**2/s**2")
        np.testing.assert_allclose(potential / g, expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("stored", [{"rho_e": 3 + 0 * DENSITY}, {"rho_E": 3 + MOTION}])
def test_nyxs_gas_is_in_km_per_second(tmp_path, stored):
    gravity = hp.add_gravity_fields(nyx(tmp_path, GAS | stored))
    np.testing.assert_allclose(terms(gravity, SOLAR_MASS * 1e10), [KINETIC, 3, 2])


@pytest.mark.slow
def test_nyxs_open_faces_and_mirrors(tmp_path):
    for parameters in ("geometry.is_periodic = 0 0 0\n", "gravity.dirichlet_bcs = 1\n"):
        assert hp.add_gravity_fields(nyx(tmp_path, GAS, parameters)).boundary == "isolated"
    half = nyx(tmp_path, GAS, "", faces("symmetry", "outflow", "outflow"))
    assert "mirrored in x = 0 (as Nyx recorded)" in repr(hp.add_gravity_fields(half))


PARTICLE = {"x": [0.3], "y": [0.4], "z": [0.6]}


@pytest.mark.slow
def test_nyxs_unread_particles_are_named(tmp_path):
    fields, particles = GAS | {"neutrino_mass_density": DENSITY}, {"AGN": PARTICLE | {"mass": [1]}}
    text = set_up(nyx(tmp_path, fields, "nyx.do_dm_particles = 1\n", particles=particles))[1]
    assert re.findall(r"leaves out the ([\w ]+) particles", text) == [
        "dark matter",
        "AGN",
        "neutrino",
    ]


def maestro(folder, kinds, parameters, fields=()):
    job_info = f" MAESTROeX Job Information\n{kinds}{PARAMETERS}{parameters}"
    return made_up.plotfile(folder, dict(fields) or {"rho": DENSITY}, {"job_info": job_info})


def test_maestros_boundaries(tmp_path):
    slab = ("periodic", "periodic", "isolated")
    ds = maestro(tmp_path, faces("interior", "interior", "slipwall"), "")
    assert hp.add_gravity_fields(ds).boundary == slab
    ds = maestro(tmp_path, "", "bcx_lo = -1\nbcy_lo = -1\nbcz_lo = 14\n")
    assert hp.add_gravity_fields(ds).boundary == slab
    octant = maestro(tmp_path, OPEN, "[*] maestro.octant = 1\n")
    assert "mirrored in x = 0, y = 0, z = 0" in repr(hp.add_gravity_fields(octant))
    ds = maestro(
        tmp_path, OPEN, "maestro.do_planar_invsq_grav = 1\nmaestro.planar_invsq_mass = 3e33"
    )
    assert "(3e+33 g)" in set_up(ds)[1]


def test_maestros_star(tmp_path):
    fields = {"rho": DENSITY, "p0": 2 + 0 * DENSITY, "rhoh": 7 + 0 * DENSITY}
    fields |= vector("vel{}", SPEEDS / 4) | vector("w0{}", 3 * SPEEDS / 4)
    gravity, text = set_up(maestro(tmp_path, OPEN, "[*] maestro.spherical = 1\n", fields))
    assert (gravity.boundary, g_cgs(gravity), text) == ("isolated", 6.67428e-8, "")
    np.testing.assert_allclose(terms(gravity), [KINETIC, 5, 2])


def quokka(folder, metadata="{}", particles=()):
    fields = {"gasDensity": DENSITY, "gasEnergy": MOTION + 5, "gasInternalEnergy": 3 + 0 * DENSITY}
    fields |= vector("{}-GasMomentum", DENSITY * SPEEDS) | {"x-BField": 2 + 0 * DENSITY}
    return made_up.plotfile(folder, fields, {"metadata.yaml": metadata}, particles)


def test_quokkas_gas(tmp_path):
    ds = quokka(tmp_path)
    gravity, text = set_up(ds)
    assert re.search("Pass boundary=.*gravity.Gconst", text, re.S)
    assert "gamma" in logged(gravity.energy_budget)
    ds.gamma = 1.5
    np.testing.assert_allclose(terms(gravity), [KINETIC, 3, 1.5])
    assert float(gravity.energy_budget().magnetic) == pytest.approx(2)


@pytest.mark.parametrize(("length", "warns"), [("1", False), (".nan", False), ("3.0e+18", True)])
def test_quokkas_g_is_read_from_its_metadata(tmp_path, length, warns):
    metadata = f"quokka_version: 25.03\nunits:\n  unit_length: {length}\nconstants:\n  G: 0.25\n"
    gravity, text = set_up(quokka(tmp_path, metadata), boundary="isolated")
    assert (g_cgs(gravity), "units_override" in text) == (pytest.approx(0.25), warns)


@pytest.mark.slow
def test_quokkas_unnamed_particle_components(tmp_path):
    columns = {axis: [0.3, 0.7] for axis in "xyz"}
    components = ([2, 2], [3, -3], [0, 0], [0, 0])
    columns |= {f"real_comp{number}": column for number, column in enumerate(components)}
    ds = quokka(tmp_path, particles={"CIC_particles": columns})
    budget = hp.add_gravity_fields(ds, G=1, density=None, particles=True).energy_budget()
    assert (float(budget.mass), float(budget.kinetic)) == pytest.approx((4, 18))
