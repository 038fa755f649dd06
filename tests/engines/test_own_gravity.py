"""No deposited particle feels or binds itself."""

import itertools

import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st
from yt.data_objects.level_sets.api import Clump

import yt_hyperpot as hp
from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.quantities import TIDAL_TENSOR
from yt_hyperpot.engines import own_gravity
from yt_hyperpot.engines.plans import solve_at

import sheared_sums
from logs import logged
from meshes import lumpy
from outputs import DENSITY
from streams import BOX, pair_energy, with_particles

TURN = (0, 2 * np.pi)
# The shape, the domain, and the keywords of the dataset and of the solve.
MESHES = {
    "solid": ((7, 5, 6), BOX, {}, {}),
    "sheet": ((7, 5, 1), BOX, {}, {"missing_axis": "sheet"}),
    "lines": ((7, 5, 1), BOX, {}, {"missing_axis": "infinite"}),
    "strips": ((7, 1, 1), BOX, {}, {"missing_axis": "sheet"}),
    "slabs": ((7, 1, 1), BOX, {}, {"missing_axis": "infinite"}),
    "cylinder": ((4, 3, 6), ((0.5, 2), (0.2, 1), TURN), {"geometry": "cylindrical"}, {}),
    "rings": ((6, 5, 1), ((0, 2), (0.2, 1), TURN), {"geometry": "cylindrical"}, {}),
    "polar": ((6, 9, 1), ((0.5, 2), TURN, (0, 1)), {"geometry": "polar"}, {}),
    "sphere": ((4, 4, 5), ((0.5, 2), (0.4, 2), TURN), {"geometry": "spherical"}, {}),
    "shells": ((9, 1, 1), ((0, 2), (0, np.pi), TURN), {"geometry": "spherical"}, {}),
}


def scattered(box, count, seed=0):
    random, (low, high) = np.random.default_rng(seed), np.transpose(box)
    return random.uniform(low, high, (count, 3)), random.uniform(1, 3, count)


def at_particles(ds, kind="io"):
    data = ds.all_data()
    names = ["potential", *(f"acceleration_{axis}" for axis in ds.coordinates.axis_order)]
    return np.array([data[kind, f"self_gravity_{name}"].d for name in names])


def at_point(gravity, point):
    order = gravity.ds.coordinates.axis_order
    at = {
        n: x
        for n, x, cells in zip(order, point, gravity.ds.domain_dimensions, strict=True)
        if cells > 1
    }
    return np.append(gravity.potential_at(at).d, gravity.acceleration_at(at).d)


def assert_close(found, expected, tolerance=2e-5):
    for part in (slice(1), slice(1, None)):
        atol = tolerance * np.abs(expected[part]).max()
        np.testing.assert_allclose(found[part], expected[part], rtol=0, atol=atol)


@pytest.mark.slow
@pytest.mark.parametrize("name", MESHES)
def test_a_particle_feels_what_would_be_there_without_it(name):
    shape, box, keywords, options = MESHES[name]
    positions, masses = scattered(box, 3)
    positions[1] = positions[0] + 0.01 * np.ptp(box, axis=1) * (-1, 1, 1)

    def gravity(masses):
        ds = with_particles(0.1 * lumpy(shape), positions, masses, box, **keywords)
        return hp.add_gravity_fields(ds, G=1, particles="io", **options)

    expected = [at_point(gravity(masses * (np.arange(3) != n)), positions[n]) for n in range(3)]
    assert_close(at_particles(gravity(masses).ds), np.transpose(expected))


def tides_at_particles(ds):
    pairs = itertools.combinations_with_replacement(ds.coordinates.axis_order, 2)
    return np.array([ds.r["io", f"self_gravity_tidal_tensor_{a}{b}"].d for a, b in pairs])


@pytest.mark.parametrize(
    ("axes", "missing"),
    [("zxy", None), ("xz", "sheet"), ("yx", "infinite"), ("y", "sheet"), ("z", "infinite")],
)
def test_one_cells_tides_are_those_that_the_engines_give(axes, missing):
    ends = dict(zip(axes, [(0.1, 0.5), (-0.3, 0.6), (1, 1.2)], strict=False))
    problem = hp.Solver(ends, missing_axis=missing, tolerance=1e-9).problem
    mesh, points = problem.mesh, np.zeros((30, 3))
    centre, width = (
        np.array([getattr(a, name) for a in mesh.axes]) for name in ("centres", "widths")
    )
    offsets = np.random.default_rng(0).uniform(-0.9, 0.9, (len(axes), 30))
    points[:, ["xyz".index(name) for name in mesh.names]] = (centre + width * offsets).T
    wanted = solve_at(problem, Execution(), np.ones(mesh.shape), points, TIDAL_TENSOR)
    found = own_gravity.cells_at(problem, centre, width, points, TIDAL_TENSOR)
    assert np.abs(found - wanted).max() < 1e-7 * np.abs(wanted).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["solid", "polar"])
def test_a_particle_has_the_tides_that_would_be_there_without_it(name):
    shape, box, keywords, options = MESHES[name]
    positions = scattered(box, 1, seed=2)[0]
    heavy, massless = (
        hp.add_gravity_fields(
            with_particles(lumpy(shape), positions, [mass], box, **keywords),
            G=1,
            particles="io",
            **options,
        ).ds
        for mass in (3, 0)
    )
    wanted = tides_at_particles(massless)
    assert np.abs(tides_at_particles(heavy) - wanted).max() < 2e-4 * np.abs(wanted).max()


@pytest.mark.slow
@pytest.mark.parametrize("is_large", [False, True])
def test_a_cloud_across_a_sheared_face_is_taken_out_whole(is_large, monkeypatch):
    """What is left is the field of its images, which is the same anywhere in an empty box."""
    if is_large:
        monkeypatch.setattr(own_gravity, "_PAIRS_OF_A_LARGE_CLOUD", 1)
    options = {"boundary": ("periodic", "periodic", "isolated"), "shear": 0.27, "G": 1}
    ds = with_particles(np.zeros((12,) * 3), [[0.99, 0.03, 0.5]], [1], ((0, 1),) * 3, periodic=True)
    gravity = hp.add_gravity_fields(ds, particles="io", **options)
    origin = np.zeros((1, 3))
    images = sheared_sums.field(np.ones(1), origin, origin, origin, (1, 1, 0), 0.27)
    assert float(gravity.energy()) == pytest.approx(images.potential[0] / 2, rel=2e-3)
    np.testing.assert_allclose(at_particles(ds)[:, 0], [*images.potential, 0, 0, 0], atol=0.03)
    np.testing.assert_allclose(tides_at_particles(ds), images.tidal_tensor, atol=0.2)


@pytest.mark.slow
def test_images_in_side_mirrors_attract():
    ds = with_particles(np.zeros((12, 12, 12)), [[0.5, 0.75, 0.5]], [1], ((0, 1),) * 3)
    gravity = hp.add_gravity_fields(ds, G=1, particles="io", mirror=("x", "y"))
    potential = -(1 + 1 / 1.5 + 1 / np.hypot(1, 1.5))
    assert at_particles(ds)[0, 0] == pytest.approx(potential, rel=2e-3)
    assert float(gravity.energy()) == pytest.approx(potential / 2, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.thinned(3)
def test_the_energy_is_linear_in_each_particles_mass(name, order):
    shape, box, keywords, options = MESHES[name]
    positions, _ = scattered(box, 2, seed=1)

    def energy(mass):
        ds = with_particles(0.1 * lumpy(shape), positions, [mass, 2], box, **keywords)
        return float(
            hp.add_gravity_fields(ds, G=1, particles="io", order=order, **options).energy()
        )

    none, one, many = map(energy, (0, 1, 40))
    assert many - none == pytest.approx(40 * (one - none), rel=1e-4)


def refined(positions, masses, levels, geometry="cartesian", box=((0, 1),) * 3, names="xyz"):
    """An empty mesh of 4³ cells, refined again and again in its middle."""
    low, size, grids = np.array(box)[:, 0], np.ptp(box, axis=1), []
    for level in range(levels + 1):
        ends = (low + size * (0.5 + side * 0.5 ** (level + 1)) for side in (-1, 1))
        grid = dict(zip(("left_edge", "right_edge"), ends, strict=True))
        grids.append(grid | {"level": level, "dimensions": [4] * 3})
        grids[-1]["gas", "density"] = np.zeros((4, 4, 4)), "g/cm**3"
    grids[0]["io", "particle_mass"] = np.array(masses, float), "g"
    for name, column in zip(names, np.transpose(positions), strict=True):
        grids[0]["io", f"particle_position_{name}"] = column.copy(), "code_length"
    return yt.load_amr_grids(
        grids, [4] * 3, np.array(box, float), geometry=geometry, periodicity=(False,) * 3
    )


@pytest.mark.slow
def test_a_sink_in_tiny_cells_keeps_the_digits_of_a_distant_pull():
    sink, other = 0.5 + np.array([0.3, -0.2, 0.45]) / 2**10, np.array([0.125, 0.875, 0.125])
    ds = refined([sink, other], [1, 1], levels=8)
    gravity = hp.add_gravity_fields(ds, G=1, particles="io")
    without = hp.add_gravity_fields(refined([sink, other], [0, 1], 8), G=1, particles="io")
    own = np.abs(ds.r["io", "particle_position_x"].d - 0.5).argmin()
    assert_close(at_particles(ds)[:, own], at_point(without, sink), 1e-4)
    assert float(gravity.energy()) == pytest.approx(float(without.potential_at(sink)), rel=1e-5)


@pytest.mark.slow
def test_energy_on_a_refined_curved_mesh():
    box, names = ((1, 2), (0.1, 0.9), TURN), ("r", "z", "theta")
    positions = [[1.13, 0.21, 0.05], [1.52, 0.45, 3.0]]

    def energy(mass):
        ds = refined(positions, [mass, 1], 1, "cylindrical", box, names)
        return float(hp.add_gravity_fields(ds, G=1, particles="io").energy())

    assert energy(50) == pytest.approx(50 * energy(1), rel=1e-4)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.lists(st.sampled_from([0.0, 0.03, 0.25, 0.5, 0.97]), min_size=3, max_size=3))
def test_a_lone_particle_in_a_periodic_cube_feels_its_images_alone(position):
    ds = with_particles(np.zeros((16,) * 3), [position], [1], ((0, 1),) * 3, periodic=True)
    gravity = hp.add_gravity_fields(ds, G=1, particles="io", boundary="periodic")
    # The Madelung constant of a cubic lattice, less the background's part within the cloud.
    share = (16 * np.array(position) - 0.5) % 1
    spread = 2 * np.pi / 3 * np.sum(1 / 12 + share * (1 - share)) / 16**2
    assert float(gravity.energy()) == pytest.approx(2.837297 / 2 - spread, rel=1e-4)
    np.testing.assert_allclose(at_particles(ds)[:, 0], [2.837297 - spread, 0, 0, 0], atol=2e-3)


@pytest.mark.slow
def test_mirror_and_wedge_images_attract():
    box, position = ((1, 2), (0, 1), (0, np.pi)), [1.5, 0.5, 0.01]
    ds = with_particles(np.zeros((16, 16, 64)), [position], [1], box, geometry="cylindrical")
    options = {"mirror": "equator", "boundary": ("isolated", "isolated", "periodic")}
    gravity = hp.add_gravity_fields(ds, G=1, particles="io", **options)
    potential = -(1 + 1 / 3 + 1 / np.hypot(1, 3))
    assert at_particles(ds)[0, 0] == pytest.approx(potential, rel=2e-3)
    assert float(gravity.energy()) == pytest.approx(potential / 2, rel=2e-3)


@pytest.mark.slow
def test_every_energy_leaves_the_own_cloud_out():
    shape, widths = (13, 7, 10), np.full((1, 3), 0.1)
    ds = with_particles(0.2 * lumpy(shape), [[0.05, 2.45, 0.75]], [5])
    gravity = hp.add_gravity_fields(ds, G=1, particles="io")
    core = ds.sphere([0.05, 2.45, 0.75], 0.21)
    centres = np.stack([core["index", axis].d for axis in "xyz"], axis=1)
    cloud = 5e3 * np.isclose(centres, [0.05, 2.45, 0.75]).all(axis=1)
    both = pair_energy(core[DENSITY].d + cloud, centres, widths + 0 * centres)
    expected = both - pair_energy(np.array([5e3]), np.zeros((1, 3)), widths)
    of_source = hp.add_gravity_fields(ds, G=1, particles="io", source=core, name="core")
    density = core["gas", "core_binding_energy_density"]
    for found in (
        gravity.energy(core),
        gravity.virial_term(core).own,
        of_source.energy(),
        density.sum() / 1e3,
    ):
        assert float(found) == pytest.approx(expected, rel=1e-4)
    total = ds.r["gas", "self_gravity_binding_energy_density"].d.sum() / 1e3
    assert total == pytest.approx(float(gravity.energy()), rel=1e-9)

    ds.gamma, clump = 2, Clump(core, DENSITY)
    clump.add_validator("self_gravity_bound")
    for share, is_bound in ((0.9, True), (1.1, False)):
        heat = ds.quan(-share * expected / 1e-3 / len(centres), "erg/cm**3")
        function = (lambda p: lambda field, data: p * data["index", "ones"])(heat)
        ds.add_field(
            ("gas", "pressure"),
            function,
            sampling_type="cell",
            units="erg/cm**3",
            force_override=True,
        )
        core.clear_data()
        assert clump.validators[0](clump) == is_bound


def test_a_lone_particle_has_no_energy_and_a_line_no_virial_term():
    ds = with_particles(np.zeros((7, 5, 6)), [[0.1, 2.3, 0.77]], [5])
    assert hp.add_gravity_fields(ds, G=1, particles="io").energy() == 0
    assert not at_particles(ds).any()
    ds = with_particles(np.zeros((7, 5, 1)), [[0.1, 2.3, 0.5], [0.6, 2.6, 0.5]], [5, 2])
    gravity = hp.add_gravity_fields(ds, G=1, particles="io", missing_axis="infinite")
    assert float(gravity.virial_term().own) == pytest.approx(-2 * 5 * 2)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"order": 4}, {"method": "hyperpotential"}])
def test_other_methods_take_the_cloud_out_too(options):
    positions, masses = scattered(BOX, 3)
    found = []
    for keywords in (options, {}):
        ds = with_particles(np.ones((7, 5, 6)), positions, masses)
        hp.add_gravity_fields(ds, G=1, particles="io", **keywords)
        found.append(at_particles(ds))
    assert_close(*found)


@pytest.mark.slow
def test_particles_in_one_place_feel_each_other_and_a_test_particle_feels_both():
    ds = with_particles(np.zeros((13, 7, 10)), [[0.05, 2.45, 0.75]] * 3, [1, 3, 10])
    yt.add_particle_filter(
        "light", lambda _, data: data["io", "particle_mass"].d < 5, filtered_type="io"
    )
    ds.add_particle_filter("light")
    hp.add_gravity_fields(ds, G=1, particles="light")
    # At the centre of a unit cube, ∫ dV / d = 2.380077.
    expected = -23.80077 * np.array([3, 1, 4])
    for kind, count in (("io", 3), ("all", 3), ("light", 2)):
        np.testing.assert_allclose(at_particles(ds, kind)[0], expected[:count], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sheet", "polar"])
def test_a_particle_on_a_sheets_cell_edge_feels_the_mean_pull_of_the_rest(name):
    shape, box, keywords, options = MESHES[name]
    low, size = np.array(box)[:, 0], np.ptp(box, axis=1)
    position = low + size * [2 / shape[0], 3 / shape[1], 0.5]
    heavy, light = (
        hp.add_gravity_fields(
            with_particles(lumpy(shape), [position], [mass], box, **keywords),
            G=1,
            particles="io",
            **options,
        )
        for mass in (9, 0)
    )
    assert_close(at_particles(heavy.ds)[:, 0], at_point(light, position))


@pytest.mark.slow
@pytest.mark.parametrize("height", [0, 0.3])
def test_a_particle_that_is_its_own_mirror_image_is_named(height):
    ds = with_particles(lumpy((4, 3, 3)), [[0.3, 0.4, height]], [1], ((0, 1),) * 3)
    gravity = hp.add_gravity_fields(ds, G=1, particles="io", mirror="equator")
    assert ("mirror plane" in logged(gravity.energy)) == (height == 0)
