"""Energies, the virial theorem's terms, and the clump finder."""

import numpy as np
import pytest
import yt
from yt.data_objects.level_sets.api import Clump, find_clumps

import yt_hyperpot as hp
from yt_hyperpot.analysis.energetics import least_binding, most_binding

import exact
from meshes import cells_of, even_edges, lumpy
from outputs import DENSITY, POTENTIAL
from streams import BOX, cells_in, from_fields, midpoints, pair_energy, pull

CUBE = -0.94115632219
UNIT_BOX = ((0, 1),) * 3


def moving(shape, scale=1.0):
    fields = {
        f"velocity_{axis}": scale * np.log(lumpy(shape, n + 1)) + n for n, axis in enumerate("xyz")
    }
    return fields | {"density": lumpy(shape), "pressure": scale**2 * lumpy(shape, 5)}


@pytest.mark.slow
def test_cube_of_eight_cells_also_across_a_corner_of_a_periodic_box():
    ds = from_fields({"density": np.ones((2, 2, 2))}, UNIT_BOX)
    assert hp.add_gravity_fields(ds, G=1).energy().to_value("erg") == pytest.approx(CUBE, rel=1e-6)
    ds = from_fields({"density": np.ones((8, 8, 8))}, ((0, 4),) * 3, periodic=True)
    gravity = hp.add_gravity_fields(ds, G=1, boundary="periodic")
    for container in (ds.sphere([0, 0, 4], 0.6), ds.box([3.5, 1, 1], [4.5, 2, 2])):
        assert gravity.energy(container).to_value("erg") == pytest.approx(CUBE, rel=1e-6)
    assert abs(gravity.energy(ds.all_data())) < 1e-9


def test_own_energy_and_share_of_the_box_with_units():
    ds = from_fields({"density": lumpy((5, 4, 3))}, length_unit=(3.0, "m"), nprocs=2)
    gravity = hp.add_gravity_fields(ds, G=ds.quan(1, "cm**3/g/s**2"))
    left = ds.box([-0.4, 2.1, 0.3], [0.1, 2.8, 1.3])
    right = ds.all_data() - left
    for container in (left, ds.all_data()):
        expected = pair_energy(*cells_in(container))
        assert gravity.energy(container).to_value("erg") == pytest.approx(expected, rel=2e-6)
    shares = [gravity.energy_in_box(part) for part in (left, right)]
    from_field = hp.add_gravity_fields(ds, name="again", G=gravity.G)
    ds.r["gas", "again_binding_energy_density"]
    assert float(from_field.energy() / gravity.energy()) == pytest.approx(1, abs=1e-12)
    assert float(sum(shares) / gravity.energy()) == pytest.approx(1, abs=1e-12)
    # Each share is the part's own energy, and half of what the two parts have in common.
    common = [
        share - gravity.energy(part) for share, part in zip(shares, (left, right), strict=True)
    ]
    assert common[0] < 0
    assert float(common[0] / common[1]) == pytest.approx(1, abs=1e-4)
    summed = left["gas", "self_gravity_binding_energy_density"] * left["index", "cell_volume"]
    assert float(summed.sum().to("erg") / shares[0]) == pytest.approx(1, abs=1e-12)


def test_plummer_sphere_on_shells():
    edges = np.append(0, np.geomspace(0.01, 300, 400))
    density = np.diff(edges**3 / (1 + edges**2) ** 1.5) / np.diff(4 * np.pi / 3 * edges**3)
    ds = from_fields(
        {"density": density[:, None, None]},
        ((0, 300), (0, 1), (0, 1)),
        geometry="spherical",
        cell_widths=[np.diff(edges), np.ones(1), np.ones(1)],
    )
    assert float(hp.add_gravity_fields(ds, G=1).energy()) == pytest.approx(
        -3 * np.pi / 32, rel=2e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("mesh", ["cartesian", "rings", "half", "wedge"])
def test_polytrope_has_its_energy_and_is_in_virial_equilibrium(mesh):
    """Of index 1: M = 4/π, W = −¾ M² and P = 2ρ²/π."""
    shape, box, geometry, options, share = {
        "cartesian": ((40, 36, 44), ((-1.1, 1.2), (-1, 1.1), (-1.3, 1)), "cartesian", {}, 1),
        "rings": ((24, 48, 1), ((0, 1), (-1, 1.1), (0, 1)), "cylindrical", {}, 1),
        "half": (
            (24, 24, 1),
            ((0, 1), (0, 1), (0, 1)),
            "cylindrical",
            {"mirror": "equator"},
            1 / 2,
        ),
        "wedge": (
            (24, 6, 3),
            ((0, 1), (0, np.pi), (0, np.pi / 2)),
            "spherical",
            {"boundary": ("isolated", "isolated", "periodic")},
            1 / 4,
        ),
    }[mesh]
    at = midpoints(shape, box)
    radius = np.linalg.norm(
        at[: {"cartesian": 3, "cylindrical": 2, "spherical": 1}[geometry]], axis=0
    )
    density = exact.polytrope(radius)[0]
    axes = {"cartesian": "xyz", "cylindrical": ("r", "z"), "spherical": ("r", "theta", "phi")}
    fields = {f"velocity_{axis}": (0 * density, "cm/s") for axis in axes[geometry]}
    ds = from_fields(
        fields | {"density": density, "pressure": 2 / np.pi * density**2}, box, geometry=geometry
    )
    budget = hp.add_gravity_fields(ds, G=1, **options).energy_budget()
    assert float(budget.mass) == pytest.approx(share * 4 / np.pi, rel=2e-3)
    assert float(budget.gravitational) == pytest.approx(-share * 12 / np.pi**2, rel=4e-3)
    assert budget.virial_parameter() == pytest.approx(1, abs=5e-3)
    assert budget.virial_parameter(thermal=False) == 0
    assert budget.magnetic is None


@pytest.mark.slow
def test_budget_against_yts_own_sums():
    shape = (8, 6, 5)
    ds = from_fields(
        moving(shape) | {f"magnetic_field_{a}": lumpy(shape, 9) for a in "xyz"}, length_unit=2.0
    )
    ds.gamma = 1.4
    gravity, sphere = hp.add_gravity_fields(ds, G=1), ds.sphere([0.2, 2.4, 0.7], 0.35)
    sphere.set_field_parameter(
        "bulk_velocity", bulk := sphere.quantities.bulk_velocity(use_particles=False)
    )
    kinetic = (sphere["gas", "mass"] * sphere["gas", "velocity_magnitude"] ** 2).sum() / 2
    pressure, magnetic = (
        (sphere["gas", name] * sphere["gas", "volume"]).sum()
        for name in ("pressure", "magnetic_energy_density")
    )
    budget, own = gravity.energy_budget(sphere), gravity.energy(sphere)
    np.testing.assert_allclose(budget.bulk_velocity, bulk)
    assert float(budget.total / (own + kinetic + pressure / 0.4 + magnetic)) == pytest.approx(1)
    for options, support in [
        ({}, 2 * kinetic + 3 * pressure + magnetic),
        ({"magnetic": False}, 2 * kinetic + 3 * pressure),
    ]:
        assert gravity.virial_parameter(sphere, **options) == pytest.approx(float(-support / own))


@pytest.mark.slow
def test_bulk_motion_on_a_curved_mesh_is_cartesian():
    shape, box = (5, 6, 8), ((1, 2), (0.5, 2), (0, 2 * np.pi))
    _, theta, phi = midpoints(shape, box)
    across = 3 * np.cos(phi) - np.sin(phi)
    fields = {
        "density": lumpy(shape),
        "velocity_r": across * np.sin(theta) + 2 * np.cos(theta),
        "velocity_theta": across * np.cos(theta) - 2 * np.sin(theta),
        "velocity_phi": -3 * np.sin(phi) - np.cos(phi),
    }
    ds = from_fields(fields, box, geometry="spherical")
    budget = hp.add_gravity_fields(ds, G=1e-9).energy_budget()
    np.testing.assert_allclose(budget.bulk_velocity.d, [3, -1, 2])
    assert budget.kinetic < 1e-20
    comoving = ds.all_data()
    comoving.set_field_parameter("bulk_velocity", budget.bulk_velocity)
    assert comoving["gas", "self_gravity_bound"].all()
    assert not ds.r["gas", "self_gravity_bound"].any()


def test_rings_keep_their_rotation_and_expansion_as_kinetic_energy():
    ones = np.ones((4, 3, 1))
    fields = {
        "density": ones,
        "velocity_r": ones,
        "velocity_z": 5 * ones,
        "velocity_theta": 2 * ones,
    }
    ds = from_fields(fields, ((0, 2), (-1, 2), (0, 1)), geometry="cylindrical")
    assert float(hp.add_gravity_fields(ds).energy_budget().kinetic) == pytest.approx(
        12 * np.pi * 5 / 2
    )


@pytest.mark.slow
def test_an_image_is_a_regions_own_only_if_they_are_joined():
    density = lumpy((5, 4, 6))
    half = from_fields({"density": density}, (*BOX[:2], (0, 1.2)))
    whole = from_fields(
        {"density": np.dstack([density[..., ::-1], density])}, (*BOX[:2], (-1.2, 1.2))
    )
    mirrored, plain = hp.add_gravity_fields(half, mirror="equator"), hp.add_gravity_fields(whole)
    for bottom, start, share in ((0.4, 0.4, 1), (0, -0.8, 0.5)):
        part, same = (
            half.box([-0.4, 2.1, bottom], [0.4, 2.8, 0.8]),
            whole.box([-0.4, 2.1, start], [0.4, 2.8, 0.8]),
        )
        np.testing.assert_allclose(
            mirrored.virial_term(part), share * np.array(plain.virial_term(same)), rtol=1e-4
        )


@pytest.mark.slow
def test_tidal_term_against_an_independent_sum():
    ds = from_fields({"density": lumpy((8, 6, 5))}, length_unit=2.0)
    gravity = hp.add_gravity_fields(ds, G=ds.quan(1, "cm**3/g/s**2"))
    sphere = ds.sphere([0.1, 2.4, 0.7], 0.25)
    (density, centres, widths), rest = cells_in(sphere), cells_in(ds.all_data() - sphere)
    masses = density * widths.prod(axis=1)
    tide = pull(lambda at: exact.isolated(*rest, at), centres, widths / 30)
    expected = masses @ ((centres - masses @ centres / masses.sum()) * tide).sum(axis=1)
    term = gravity.virial_term(sphere)
    assert float(term.tidal) == pytest.approx(expected, rel=1e-4)
    assert term.own == gravity.energy(sphere)
    alone = hp.add_gravity_fields(ds, name="alone", G=gravity.G, source=sphere)
    assert float(alone.virial_term().total / term.total) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "missing_axis", "units"),
    [
        ((30, 24, 28), None, "erg"),
        ((90, 80, 1), "infinite", "erg/cm"),
        ((300, 1, 1), "infinite", "erg/cm**2"),
    ],
)
def test_own_virial_term_is_the_integral_that_it_stands_for(shape, missing_axis, units):
    x, y, z = midpoints(shape, BOX)
    ds = from_fields({"density": 1 + x + np.sin(3 * y * z) ** 2}, length_unit=2.0)
    term = hp.add_gravity_fields(ds, missing_axis=missing_axis).virial_term()
    axes, cells = "xyz"[: ds.dimensionality], ds.all_data()
    masses = cells[DENSITY].d * np.prod(
        [cells["index", f"d{a}"].to_value("cm") for a in axes], axis=0
    )
    work = sum(
        (cells["index", a] - ds.domain_center["xyz".index(a)]).to_value("cm")
        * cells["gas", f"self_gravity_acceleration_{a}"].d
        for a in axes
    )
    assert term.own.to_value(units) == pytest.approx(masses @ work, rel=2e-3)
    assert term.tidal == 0


@pytest.mark.slow
def test_empty_and_wrong_containers():
    ds = from_fields(moving((6, 5, 4)), periodic=True)
    gravity = hp.add_gravity_fields(ds, boundary="periodic")
    nothing = ds.all_data().cut_region([f"obj[{DENSITY}].d < 0"])
    for empty in (nothing, ds.box([0, 2.1, 0.3], [0.01, 2.11, 0.31])):
        for energy in (
            gravity.energy(empty),
            gravity.energy_in_box(empty),
            *gravity.virial_term(empty),
        ):
            assert energy.to_value("erg") == 0
        assert np.isnan(gravity.virial_parameter(empty))
    with pytest.raises(TypeError, match="3-D data container"):
        gravity.energy(ds.slice(0, 0.1))
    with pytest.raises(ValueError, match="is a container of"):
        gravity.energy(from_fields(moving((6, 5, 4))).all_data())
    with pytest.raises(ValueError, match="periodic box has no centre"):
        gravity.virial_term()
    with pytest.raises(ValueError, match="no gas velocity"):
        hp.add_gravity_fields(from_fields({"density": lumpy((3, 4, 5))})).virial_parameter()


@pytest.mark.slow
def test_particles_count_on_any_domain():
    positions, masses = (
        np.array([[0.05, 2.45, 0.75], [0.25, 2.45, 0.75], [0.75, 2.45, 0.75]]),
        [2.0, 6, 50],
    )
    fields = {f"velocity_{a}": np.zeros((13, 7, 10)) for a in "xyz"} | {
        "density": np.zeros((13, 7, 10))
    }
    for axis, column in zip("xyz", positions.T, strict=True):
        fields["io", f"particle_position_{axis}"] = column, "cm"
        fields["io", f"particle_velocity_{axis}"] = np.array([3.0, -1, 9]) * (axis == "y"), "cm/s"
    ds = from_fields(fields | {("io", "particle_mass"): (np.array(masses), "g")})
    gravity = hp.add_gravity_fields(ds, G=1, particles="all")
    clouds = np.array(masses[:2]) * 1e3, positions[:2], np.full((2, 3), 0.1)
    own = sum(pair_energy(*(part[[n]] for part in clouds)) for n in range(2))
    expected = pair_energy(*clouds) - own
    for container in (
        ds.sphere(positions[0], 0.3),
        ds.all_data().cut_region(["obj['index', 'x'].d < 0.4"]),
    ):
        budget = gravity.energy_budget(container)
        assert float(budget.gravitational) == pytest.approx(expected, rel=1e-4)
        assert (float(budget.mass), float(budget.kinetic)) == pytest.approx((8, 12))


@pytest.mark.slow
def test_bound_cells_follow_a_pressure_that_is_added_later():
    fields = {"density": lumpy((6, 5, 4))}
    ds = from_fields(fields | {f"velocity_{a}": np.zeros((6, 5, 4)) for a in "xyz"}, nprocs=2)
    ds.gamma = 2
    hp.add_gravity_fields(ds, G=1)
    assert ds.r["gas", "self_gravity_bound"].all()
    heat = np.median(-ds.r[POTENTIAL]) * 1.001
    ds.add_field(
        ("gas", "pressure"),
        lambda field, data: heat * data[DENSITY],
        sampling_type="cell",
        units="erg/cm**3",
        force_override=True,
    )
    expected = ds.r[POTENTIAL] + heat < 0
    assert ds.all_data().quantities.total_quantity(("gas", "self_gravity_bound")) == expected.sum()


@pytest.mark.slow
def test_bound_cells_on_a_real_output(load):
    ds = load("enzo_isolated_hydroperiodic")
    hp.add_gravity_fields(ds)
    cells = ds.all_data()
    energy = cells["gas", "velocity_magnitude"] ** 2 / 2 + cells["gas", "specific_thermal_energy"]
    hp.add_gravity_fields(
        ds, G=hp.add_gravity_fields(ds).G * np.median(-energy / cells[POTENTIAL]).d * 1.01
    )
    np.testing.assert_array_equal(cells["gas", "self_gravity_bound"], energy + cells[POTENTIAL] < 0)
    assert 0.3 < cells["gas", "self_gravity_bound"].mean() < 0.7


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 1), (9, 2, 1), (4, 3, 3)])
def test_bounds_enclose_the_energy(shape):
    centres, widths = cells_of(even_edges(shape))
    density, volumes = lumpy(shape).ravel(), widths.prod(axis=1)
    binding = -pair_energy(density, centres, widths)
    assert binding / 2 < least_binding(density * volumes, centres.T, widths.T) < binding
    assert binding < most_binding(density * volumes, volumes) < 2 * binding
    assert most_binding(volumes, volumes) == pytest.approx(
        0.6 * 0.91**2 / np.cbrt(0.91 * 3 / (4 * np.pi))
    )


@pytest.mark.slow
def test_validator_turns_at_the_exact_energy_with_or_without_bounds(solves):
    ds = from_fields(moving((8, 6, 5)))
    ds.gamma = 5 / 3
    sphere = ds.sphere([0.2, 2.4, 0.7], 0.3)
    budget = hp.add_gravity_fields(ds, G=1).energy_budget(sphere)
    for thermal in (False, True):
        critical = -float((budget.kinetic + thermal * budget.thermal) / budget.gravitational)
        for factor in (0.2, 0.999, 1.001, 5):
            hp.add_gravity_fields(ds, G=factor * critical)
            for truncate in (True, False):
                clump, before = Clump(sphere, DENSITY), len(solves)
                clump.add_validator("self_gravity_bound", thermal, truncate=truncate, num_threads=1)
                assert clump._validate() == (factor > 1)
                assert len(solves) - before == (not truncate or abs(factor - 1) < 0.1)
    clump.validators.clear()
    clump.add_validator("self_gravity_bound", use_magnetic_energy=True)
    with pytest.raises(ValueError, match="use_magnetic_energy=False"):
        clump.validators[0](clump)


def test_info_item_marks_the_hot_leaf_that_yt_never_validates(tmp_path):
    at = np.array(midpoints((24, 12, 12), ((0, 2), (0, 1), (0, 1))))
    cold, hot = (np.exp(-((at.T - [x, 0.5, 0.45]) ** 2).sum(axis=-1).T / 0.03) for x in (0.4, 1.5))
    fields = {f"velocity_{axis}": 0 * at[0] for axis in "xyz"}
    fields |= {"density": 1 + 300 * (cold + hot), "pressure": 1 + 1e5 * hot}
    ds = from_fields(fields, ((0, 2), (0, 1), (0, 1)))
    ds.gamma = 5 / 3
    hp.add_gravity_fields(ds, G=1)
    for thermal, expected in ((True, [True, False]), (False, [True, True])):
        master = Clump(ds.all_data(), DENSITY)
        master.add_validator("self_gravity_bound", thermal)
        master.add_info_item("self_gravity_bound", use_thermal_energy=thermal)
        find_clumps(master, 20, master.max_val, 4)
        leaves = sorted(master.leaves, key=lambda leaf: float(leaf["index", "x"].mean()))
        assert [leaf.info["self_gravity_bound"][1] for leaf in leaves] == expected
        saved = yt.load(master.save_as_dataset(str(tmp_path / f"clumps_{thermal}"), [DENSITY]))
        assert sum(int(leaf["clump", "self_gravity_bound"]) for leaf in saved.leaves) == sum(
            expected
        )


def test_clump_finder_keeps_the_cold_core_and_saves_its_energies(tmp_path):
    at = np.array(midpoints((32, 16, 16), ((0, 2), (0, 1), (0, 1))))
    blobs = [np.exp(-((at.T - [x, 0.5, 0.45]) ** 2).sum(axis=-1).T / 0.015) for x in (0.3, 1, 1.7)]
    fields = {f"velocity_{axis}": 0 * at[0] for axis in "xyz"}
    fields |= {"density": 1 + 300 * sum(blobs), "pressure": 1 + 1e5 * blobs[1]}
    ds = from_fields(fields, ((0, 2), (0, 1), (0, 1)))
    ds.gamma = 5 / 3
    gravity, depth = hp.add_gravity_fields(ds, G=1), ("gas", "self_gravity_well_depth")
    master = Clump(ds.all_data(), depth)
    master.add_validator("self_gravity_bound")
    master.add_info_item("self_gravity_energy")
    master.add_info_item("self_gravity_virial_parameter")
    find_clumps(master, 0.75 * master.max_val, master.max_val, 2)
    places = sorted(float(leaf.quantities.center_of_mass()[0]) for leaf in master.leaves)
    assert places == pytest.approx([0.3, 1.7], abs=0.03)
    saved = yt.load(master.save_as_dataset(str(tmp_path / "clumps"), [DENSITY]))
    for leaf, stored in zip(master.leaves, saved.leaves, strict=True):
        assert float(stored["clump", "self_gravity_energy"].to("erg")) == pytest.approx(
            float(gravity.energy(leaf))
        )
        assert float(stored["clump", "self_gravity_virial_parameter"]) == pytest.approx(
            gravity.virial_parameter(leaf)
        )
