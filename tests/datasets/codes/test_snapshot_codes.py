"""Made-up snapshots in each code's layout, read by yt's own frontends, against direct sums."""

import ast

import numpy as np
import pytest
import yt

import yt_hyperpot as hp

from logs import logged, warnings_logged
from snapshot_files import (
    GADGET_MASS,
    GADGET_UNITS,
    KM,
    KPC,
    PSI,
    by_cloud,
    cloud,
    field_of,
    own_field,
    write_gadget_binary,
    write_hdf5,
    write_tipsy,
)

# yt takes about a second to define a snapshot's fields.
pytestmark = pytest.mark.slow

BOX = 10.0
GAS, HALO = cloud(40, 1, BOX), cloud(30, 2, BOX)
BOTH, KINDS = (GAS, HALO), ("PartType0", "PartType1")
SPH = {"SmoothingLength": np.linspace(0.5, 2, 40), "Density": 1.0, "InternalEnergy": 3.0}
G_IN_GADGET = 6.6738e-8 * GADGET_MASS / (KPC * KM**2)


def assert_close(values, expected, tolerance=3e-6):
    assert np.abs(values - expected).max() <= tolerance * np.abs(expected).max()


def kinetic(clouds):
    _, velocities, masses = map(np.concatenate, zip(*clouds, strict=True))
    return ((velocities - masses @ velocities / masses.sum()) ** 2).sum(axis=1) @ masses / 2


def gadget_4(folder, config, parameters=None, header=None, files=1, arrays=None):
    table = {"SofteningClassOfPartType0": 1, "SofteningClassOfPartType1": 0}
    table |= {"SofteningComovingClass0": 0.5, "SofteningComovingClass1": 0.2}
    table |= {"SofteningMaxPhysClass0": 0.1, "SofteningMaxPhysClass1": 0.1}
    groups = {
        "Header": {"BoxSize": BOX} | (header or {}),
        "Parameters": GADGET_UNITS | table | {"ComovingIntegrationOn": 0} | (parameters or {}),
        "Config": {"SELFGRAVITY": ""} | config,
    }
    return write_hdf5(folder / "snap", {0: GAS, 1: HALO}, groups, arrays or {0: SPH}, files)


def test_gadget_4_in_several_files_and_with_one_missing(tmp_path):
    path = gadget_4(tmp_path, {}, files=3)
    ds = yt.load(path)
    hp.add_gravity_fields(ds)
    expected = own_field(BOTH, (0.56, 1.4))[0] * G_IN_GADGET * KM**2
    by_id = dict(zip([*range(40), *range(1000, 1030)], expected, strict=True))
    for kind in ("all", "PartType0", "nbody"):
        sphere, count = ds.sphere([4, 4, 4], 3), 0
        for chunk in sphere.chunks([], "io"):
            numbers = chunk[kind, "particle_index"].d.astype(int)
            assert_close(chunk[kind, PSI].d, np.array([by_id[number] for number in numbers]))
            count += 1
        assert count == 3

    (tmp_path / "snap.2.hdf5").unlink()
    for index in tmp_path.glob("*.ewah"):
        index.unlink()
    assert "leaves out 23 of its 70 particles" in logged(
        lambda: hp.add_gravity_fields(yt.load(path))
    )


def test_a_bounding_box_changes_neither_the_period_nor_the_mass(tmp_path):
    path = gadget_4(tmp_path, {"PERIODIC": "", "GRAVITY_TALLBOX": 2.0}, files=2)
    ds = yt.load(path, bounding_box=[[-1, 4], [0, BOX], [0, BOX]])
    data, beyond = ds.all_data(), ds.sphere([3, 4, 4], 4)
    dropped = 70 - len(data["all", "particle_mass"])
    assert f"{dropped} particles lie outside" in logged(lambda: hp.add_gravity_fields(ds))
    assert hp.get_gravity(ds).boundary == ("periodic", "periodic", "isolated")
    expected = own_field(BOTH, (0.56, 1.4), (BOX, BOX, 0))[0][40:] * G_IN_GADGET * KM**2
    assert beyond["PartType1", "particle_position_x"].d.max() > 4
    for own in (data, beyond):
        numbers = own["PartType1", "particle_index"].d.astype(int) - 1000
        assert_close(own["PartType1", PSI].d, expected[numbers])
    inside = hp.add_gravity_fields(ds, source=data, name="inside").energy_budget().mass
    assert float(inside / data["all", "particle_mass"].sum()) == pytest.approx(1)


def test_gadget_4_with_a_narrow_box_and_adaptive_softening(tmp_path):
    config = {"PERIODIC": "", "LONG_X_BITS": 1.0, "ADAPTIVE_HYDRO_SOFTENING": ""}
    adaptive = {"GasSoftFactor": 0.5, "MinimumComovingHydroSoftening": 0.125}
    adaptive |= {"AdaptiveHydroSofteningSpacing": 2.0, "GravityConstantInternal": 3.0}
    ds = yt.load(gadget_4(tmp_path, config, adaptive))
    hp.add_gravity_fields(ds)
    # The steps are 0.35, 0.7 and 1.4, and their geometric means part them.
    wanted = SPH["SmoothingLength"] / 2
    radii = np.select([wanted < 0.35 * 2**0.5, wanted < 0.7 * 2**0.5], [0.35, 0.7], 1.4)
    expected = 3 * KM**2 * own_field(BOTH, (radii, 1.4), (BOX / 2, BOX, BOX))[0]
    assert_close(field_of(ds.all_data(), KINDS), expected)


def test_softening_by_mass_is_asked_for(tmp_path):
    config = {"INDIVIDUAL_GRAVITY_SOFTENING": "2+4", "EXTERNALGRAVITY": "", "ISOTHERM_EQS": ""}
    ds = yt.load(gadget_4(tmp_path, config))
    with pytest.raises(ValueError, match=r"'PartType1' \(the run chose it by each particle's"):
        hp.add_gravity_fields(ds)
    warnings = logged(lambda: hp.add_gravity_fields(ds, softening={"PartType1": 1}))
    assert "external potential" in warnings
    assert "isothermal" in logged(hp.get_gravity(ds).energy_budget)
    assert_close(field_of(ds.r[:], KINDS), own_field(BOTH, (0.56, 1))[0] * G_IN_GADGET * KM**2)


def test_units_that_yt_ignores_and_a_comoving_run_without_lambda(tmp_path):
    length, mass, speed, a, h = 1e3 * KPC, GADGET_MASS / 50, 300.0, 0.25, 0.5
    run = dict(zip(GADGET_UNITS, (length, mass, speed), strict=True))
    run |= {"ComovingIntegrationOn": 1, "HubbleParam": h, "Omega0": 1.0, "OmegaLambda": 0.0}
    path = gadget_4(tmp_path, {"PERIODIC": ""}, run, {"Time": a, "Redshift": 3.0})
    psi = own_field(BOTH, (0.56, 2.8 * 0.1 / a), [BOX] * 3)[0] * 6.6738e-8 * mass / (a * length)

    ds = yt.load(path)
    warning = logged(lambda: hp.add_gravity_fields(ds))
    assert_close(field_of(ds.all_data(), KINDS), psi)

    advised = ast.literal_eval(warning.partition("unit_base=")[2].rstrip("."))
    ds = yt.load(path, unit_base=advised)
    assert not logged(lambda: hp.add_gravity_fields(ds))
    budget, masses = hp.get_gravity(ds).energy_budget(), np.append(GAS.masses, HALO.masses)
    assert float(budget.gravitational) == pytest.approx(psi @ masses * mass / h / 2, rel=1e-5)
    assert float(budget.kinetic) == pytest.approx(kinetic(BOTH) * a * speed**2 * mass / h, rel=1e-5)
    assert float(budget.thermal) == pytest.approx(3 * GAS.masses.sum() * speed**2 * mass / h, 1e-5)
    assert float(budget.pressure / budget.thermal) == pytest.approx(2 / 3)


def test_a_binary_snapshot_is_asked_for_what_it_lacks(tmp_path):
    ds = yt.load(write_gadget_binary(tmp_path / "snap_000", HALO, BOX))
    with pytest.raises(ValueError, match="Pass boundary='isolated' or boundary='periodic'"):
        hp.add_gravity_fields(ds, softening=1)
    with pytest.raises(ValueError, match="does not record the softening of the particles 'Halo'"):
        hp.add_gravity_fields(ds, boundary="isolated")
    options = {"boundary": "isolated", "softening": (1500, "pc")}
    assert "neither G nor its units" in logged(lambda: hp.add_gravity_fields(ds, **options))
    gravity = hp.add_gravity_fields(ds, G=2, **options)
    assert gravity.potential_field == ("all", PSI)
    assert_close(ds.r["Halo", PSI].d, 2 * KM**2 * own_field([HALO], [1.5])[0])
    with pytest.raises(ValueError, match=r"holds no potential of its own.*OUTPUTPOTENTIAL"):
        hp.compare(ds, **options)


def test_a_plain_g_is_in_a_comoving_runs_own_units(tmp_path):
    ds = yt.load(write_gadget_binary(tmp_path / "snap_000", HALO, BOX, a=0.5, total=35))
    gravity = hp.add_gravity_fields(ds, softening=1, G=2)
    assert "without 5 particles that yt did not load" in repr(gravity)
    assert "boundary periodic" in repr(gravity)
    assert_close(ds.r["Halo", PSI].d, 2 * KM**2 / 0.5 * own_field([HALO], [1], [BOX] * 3)[0])


def test_compare_finds_an_own_term_and_a_g_that_are_not_recorded(tmp_path):
    psi = own_field([HALO], [1])[0]
    for name, stored in (("kept", G_IN_GADGET * (psi - 2.8 * HALO.masses)), ("unit", psi)):
        arrays = {1: {"Potential": stored}}
        ds = yt.load(write_hdf5(tmp_path / name, {1: HALO}, {"Header": {"BoxSize": BOX}}, arrays))
        result = hp.compare(ds, softening=1, G=G_IN_GADGET if name == "kept" else None)
        assert (result.boundary, result.boundary_is_chosen) == ("isolated", True)
        if name == "kept":
            assert "seems to keep each particle's own" in result.causes[0]
    assert (result.agrees, result.G_is_fitted) == (True, True)
    assert "G = 1 in code units" in " ".join(str(result).split())


def test_arepo_in_a_long_box_with_a_magnetic_field(tmp_path):
    parameters = {"SofteningTypeOfPartType0": 0, "SofteningComovingType0": 0.25}
    config = {"VORONOI": "", "LONG_Z": 1.5, "GAMMA": "(7./5.)"}
    groups = {"Header": {"BoxSize": BOX}, "Parameters": GADGET_UNITS | parameters, "Config": config}
    arrays = {0: SPH | {"MagneticField": np.tile([300.0, 0, 0], (40, 1))}}
    ds = yt.load(write_hdf5(tmp_path / "snap", {0: GAS}, groups, arrays))
    budget = hp.add_gravity_fields(ds).energy_budget()
    psi, magnetic = G_IN_GADGET * own_field([GAS], [0.7], (BOX, BOX, 15))[0], 300**2 / (8 * np.pi)
    assert_close(ds.r["gas", PSI].d, psi * KM**2)
    assert float(budget.pressure / budget.thermal) == pytest.approx(0.4)
    assert float(budget.magnetic / budget.thermal) == pytest.approx(magnetic / 3)
    energies = (GAS.velocities**2).sum(axis=1) / 2 + psi + 3
    assert 0 < (energies + magnetic < 0).sum() < (energies < 0).sum()
    assert np.array_equal(ds.r["gas", "self_gravity_bound"], energies + magnetic < 0)


def test_gizmo_in_a_comoving_box(tmp_path):
    a, h, g = 0.5, 0.7, 43007.1
    header = {"GIZMO_version": 2022, "BoxSize": BOX, "Time": a, "Redshift": 1.0, "HubbleParam": h}
    header |= {"ComovingIntegrationOn": 1, "Omega_Matter": 0.3, "Omega_Lambda": 0.7}
    header |= {"Omega_Baryon": 0.05, "Omega_Radiation": 0.0, "Kernel_Function_ID": 3}
    header |= {"UnitLength_In_CGS": KPC / h, "UnitMass_In_CGS": GADGET_MASS / h}
    header |= {"UnitVelocity_In_CGS": KM, "Gravitational_Constant_In_Code_Inits": g}
    header["Fixed_ForceSoftening_Keplerian_Kernel_Extent"] = [0.01, 0.8, 0, 0, 0, 0]
    psi = own_field(BOTH, (SPH["SmoothingLength"], 0.8), [BOX] * 3)[0]
    masses = np.append(GAS.masses, HALO.masses)
    own = 2.8372975 * masses ** (2 / 3) * masses.sum() ** (1 / 3) / BOX
    gas, halo = by_cloud(g * (psi - own), BOTH)
    arrays = {0: SPH | {"Potential": gas}, 1: {"Potential": halo}}
    ds = yt.load(write_hdf5(tmp_path / "snap", {0: GAS, 1: HALO}, {"Header": header}, arrays))

    with warnings_logged() as warnings:
        fixed = hp.compare(ds)
    assert "ADAPTIVE_GRAVSOFT_FORGAS" in warnings[0]
    assert (fixed.code, fixed.agrees) == ("GIZMO", False)
    assert "seems to be adaptive" in fixed.causes[0]
    adaptive = {"softening": {"gas": "smoothing_length"}}
    assert hp.compare(ds, **adaptive).rms < 1e-5
    assert not logged(lambda: hp.add_gravity_fields(ds, **adaptive))
    assert_close(field_of(ds.all_data(), KINDS), psi * g * KM**2 / a)


def test_swift_with_two_systems_of_units(tmp_path):
    a, length, mass, time, holes = 0.5, 3e24, 2e43, 3e19, cloud(3, 3, BOX)

    def units(*values):
        names = ("length in cgs (U_L)", "mass in cgs (U_M)", "time in cgs (U_t)")
        system = {f"Unit {name}": value for name, value in zip(names, values, strict=True)}
        return system | {"Unit temperature in cgs (U_T)": 1.0}

    ending = "softening length (Plummer equivalent)"
    cosmology = {"Omega_lambda": "0.7", "Omega_cdm": "0.25", "Omega_b": "0.05", "h": "0.7"}
    groups = {
        "Header": {"Code": "SWIFT", "BoxSize": [BOX, BOX, 12], "Dimension": 3, "Redshift": 1.0},
        "Units": units(length, mass, time),
        "InternalCodeUnits": units(length / 10, mass, time),
        "PhysicalConstants/InternalUnits": {"newton_G": 5e4},
        "Policy": {"cosmological integration": 1, "self gravity": 1},
        "Parameters": {f"Cosmology:{name}": value for name, value in cosmology.items()}
        | {"InitialConditions:periodic": "1"},
        "HydroScheme": {"Adiabatic index": [1.5]},
        "SubgridScheme": {},
        "Cosmology": {"H [internal units]": [1.3]},
        "GravityScheme": {
            "Softening style": "Wendland-C2",
            f"Comoving DM {ending}  [internal units]": [5.0],
            f"Maximal physical DM {ending} [internal units]": [2.0],
            f"Comoving baryon {ending}  [internal units]": [1.0],
            f"Maximal physical baryon {ending} [internal units]": [2.0],
        },
    }
    clouds, g = (GAS, HALO, holes), 5e4 / 10**3
    psi = g * own_field(clouds, (0.28, 2.8 * 0.4, 2.8 * 0.25), (BOX, BOX, 12))[0]
    stored = [{"Potentials": own} for own in by_cloud(psi, clouds)]
    stored[0] |= {"SmoothingLengths": 1.0, "Densities": 1.0, "InternalEnergies": 3.0}
    stored[2] |= {"Softenings": 0.25, "DynamicalMasses": holes.masses, "Masses": None}
    numbered = (dict(zip((0, 1, 5), own, strict=True)) for own in (clouds, stored))
    ds = yt.load(write_hdf5(tmp_path / "snap", next(numbered), groups, next(numbered)))

    assert "Wendland C2" in logged(lambda: hp.add_gravity_fields(ds))
    speed = length / time
    assert_close(field_of(ds.all_data(), (*KINDS, "PartType5")), psi * speed**2 / a)
    budget = hp.get_gravity(ds).energy_budget()
    assert float(budget.kinetic) == pytest.approx(kinetic(clouds) * mass * speed**2)
    heat = 3 * a**-1.5 * GAS.masses.sum() * mass * speed**2
    assert (float(budget.thermal), float(budget.pressure)) == pytest.approx((heat, heat / 2))
    table = hp.get_gravity(ds).catalogue([], hubble_flow=True)
    assert table.meta["HUBBLE_S"] * time == pytest.approx(1.3)
    result = hp.compare(ds)
    assert (result.code, result.scale) == ("SWIFT", pytest.approx(1, abs=1e-5))


def test_tipsy_with_and_without_its_parameters(tmp_path):
    kinds, psi = ("Gas", "DarkMatter"), own_field(BOTH, (1, 1))[0]
    path = write_tipsy(tmp_path / "run.00010", GAS, HALO, (0.5, 0.5), by_cloud(psi, BOTH))
    ds = yt.load(path)
    with pytest.raises(ValueError, match="does not record gravity's boundary"):
        hp.add_gravity_fields(ds)
    assert "right in code units only" in logged(
        lambda: hp.add_gravity_fields(ds, boundary="isolated")
    )
    assert_close(field_of(ds.all_data(), kinds, units="code_velocity**2"), psi)

    run = {"dKpcUnit": 2, "dMsolUnit": 1e10, "dMeanMolWeight": 0.6}
    ds = yt.load(write_tipsy(path, GAS, HALO, (0.5, 0.5), by_cloud(psi, BOTH), **run))
    with warnings_logged() as warnings:
        result, gravity = hp.compare(ds), hp.add_gravity_fields(ds)
    assert not warnings
    assert (result.rms < 1e-6, result.scale) == (True, pytest.approx(1))
    assert (gravity.boundary, float(gravity.G)) == ("isolated", pytest.approx(6.674e-8, rel=1e-4))
    assert "molecular weight of 0.6" in logged(gravity.energy_budget)
    heat = 1.5 * 1.3807e-16 * 1e4 / (0.6 * 1.6737e-24) * GAS.masses.sum() * 1.9884e43
    assert float(gravity.energy_budget().thermal) == pytest.approx(heat, rel=1e-3)


def test_tipsy_in_a_comoving_box(tmp_path):
    a, clouds = 0.25, [own._replace(positions=own.positions / 16 - 0.5) for own in BOTH]
    run = {"bPeriodic": 1, "bComove": 1, "dPeriod": 1, "dKpcUnit": 5e4, "dMsolUnit": 1.7e16}
    run |= {"dHubble0": (8 * np.pi / 3) ** 0.5, "dOmega0": 0.3, "dLambda": 0.7}
    run |= {"bPhysicalSoft": 1, "dSoftMax": 3}
    ds = yt.load(write_tipsy(tmp_path / "run.00010", *clouds, (1 / 64, 1 / 128), time=a, **run))
    assert "mean of its two softenings" in logged(lambda: hp.add_gravity_fields(ds))
    unit = 6.674e-8 * 1.7e16 * 1.9884e33 / (5e4 * KPC)
    psi = own_field(clouds, (6 / 64, 6 / 128), (1, 1, 1))[0] * unit / a
    assert_close(field_of(ds.all_data(), ("Gas", "DarkMatter")), psi, 2e-4)
    peculiar = kinetic(clouds) * a**2 * unit * 1.7e16 * 1.9884e33
    assert float(hp.get_gravity(ds).energy_budget().kinetic) == pytest.approx(peculiar, rel=1e-3)


def test_positions_that_yt_clips_are_named(tmp_path):
    ds = yt.load(write_tipsy(tmp_path / "run.00010", GAS, HALO, (1, 1), bPeriodic=1, dPeriod=BOX))
    outside = (np.vstack([GAS.positions, HALO.positions]) > BOX / 2).any(axis=1).sum()
    assert f"{outside} particles lie on the faces" in logged(lambda: hp.add_gravity_fields(ds))

    ds = yt.load(tmp_path / "run.00010", bounding_box=[[0, BOX / 2]] * 3)
    assert f"leaves out {outside} of its 70" in logged(lambda: hp.add_gravity_fields(ds))
