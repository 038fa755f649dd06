"""Regions and their energies across a sheared face, against sums over the cells where they lie."""

from functools import partial

import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st

import yt_hyperpot as hp
from yt_hyperpot.datasets.codes.record import Code, Record
from yt_hyperpot.datasets.codes.recorded_shear import RecordedShear
from yt_hyperpot.datasets.cut_cells import Cut
from yt_hyperpot.mesh.geometry import CARTESIAN
from yt_hyperpot.mesh.leaves import Intervals, leaf_mesh

import exact
import sheared_sums
from logs import logged
from meshes import at_random, even_edges, lumpy, refined, spelled
from outputs import POTENTIAL
from streams import BOX, cells_in, from_fields, midpoints, pair_energy

SHAPE, SIDES, STARTS = (10, 7, 4), np.ptp(BOX, axis=1), np.array(BOX)[:, 0]
SHEAR, RATE = 0.8, 1.2
FLOW = {"q": 1.5, "omega": RATE / 1.5, "orbital_advection": False}
OPTIONS = {"G": 1, "boundary": spelled("ppi"), "shear": SHEAR, "workers": 1}
CENTRE = np.array([0.85, 2.15, 0.8])


def nearest(positions, centre=CENTRE):
    """The images of some positions that lie nearest to a centre, by the definition of shear."""
    turns = np.rint((centre[0] - positions[:, 0]) / SIDES[0])
    images = positions + np.outer(turns, [SIDES[0], -SHEAR * SIDES[0], 0])
    images[:, 1] += SIDES[1] * np.rint((centre[1] - images[:, 1]) / SIDES[1])
    return images


def gas(shape, box=BOX, seed=0, has_flow=True):
    fields = {f"velocity_{name}": lumpy(shape, seed + n) / 9 for n, name in enumerate("xyz", 1)}
    fields["velocity_y"] -= has_flow * RATE * midpoints(shape, box)[0]
    return fields | {"density": lumpy(shape, seed)}


def uniform(has_flow=True, **more):
    return from_fields(gas(SHAPE, has_flow=has_flow) | more, periodic=True)


def patched():
    """The corner that holds the centre is refined, and so is a strip of the opposite face."""
    grids, lines = [], list(even_edges(SHAPE).values())
    for level, low, high in (
        (0, (0, 0, 0), SHAPE),
        (1, (9, 0, 1), (10, 2, 3)),
        (1, (0, 3, 1), (1, 5, 2)),
    ):
        left, right = (
            np.array([line[n] for line, n in zip(lines, at, strict=True)]) for at in (low, high)
        )
        shape = tuple(np.subtract(high, low) * 2**level)
        fields = gas(shape, list(zip(left, right, strict=True)), len(grids))
        grid = {name: (v, "g/cm**3" if name == "density" else "cm/s") for name, v in fields.items()}
        grids.append(
            grid | {"left_edge": left, "right_edge": right, "level": level, "dimensions": shape}
        )
    return yt.load_amr_grids(grids, SHAPE, bbox=np.array(BOX), periodicity=(True,) * 3)


def ball(ds, radius=0.27):
    """A true ball about the centre, which reaches across the faces of both x and y."""

    def distance(field, data):
        columns = [data["index", name].d for name in "xyz"]
        rows = nearest(np.stack([column.ravel() for column in columns], axis=1))
        return np.linalg.norm(rows - CENTRE, axis=1).reshape(columns[0].shape)

    ds.add_field(("index", "distance"), distance, sampling_type="cell", units="")
    return ds.all_data().cut_region([f"obj['index', 'distance'] < {radius}"])


def joined(container):
    density, centres, widths = cells_in(container)
    assert np.ptp(centres[:, 0]) > 1
    return density, nearest(centres), widths


@pytest.mark.parametrize("make", [uniform, pytest.param(patched, marks=pytest.mark.slow)])
def test_a_region_across_the_face_has_the_energies_of_its_joined_cells(make):
    ds = make()
    region, gravity = ball(ds), hp.add_gravity_fields(ds, **OPTIONS, **FLOW)
    density, centres, widths = joined(region)
    budget = gravity.energy_budget(region)
    assert float(budget.gravitational) == pytest.approx(pair_energy(density, centres, widths), 1e-6)

    masses = density * widths.prod(axis=1)
    velocities = np.array([region["gas", f"velocity_{name}"].d for name in "xyz"])
    velocities[1] -= RATE * (centres[:, 0] - region["index", "x"].d)
    relative = velocities - (velocities @ masses / masses.sum())[:, None]
    assert float(budget.kinetic) == pytest.approx((relative**2).sum(axis=0) @ masses / 2, 1e-12)


@pytest.mark.slow
def test_orbital_advection_has_its_flow_put_back_and_is_asked_for():
    whole, advected = uniform(), uniform(has_flow=False)
    plain = hp.add_gravity_fields(whole, **OPTIONS, **FLOW)
    restored = hp.add_gravity_fields(advected, **OPTIONS, **FLOW | {"orbital_advection": True})
    region = ball(advected)
    for first, second in ((ball(whole), region), (None, None)):
        expected, found = plain.energy_budget(first), restored.energy_budget(second)
        assert float(found.kinetic) == pytest.approx(float(expected.kinetic), 1e-12)
        np.testing.assert_allclose(found.bulk_velocity.d, expected.bulk_velocity.d, 1e-12)
    bound = [ds.r["gas", "self_gravity_bound"].d for ds in (whole, advected)]
    np.testing.assert_array_equal(*bound)

    unsaid = hp.add_gravity_fields(advected, name="unsaid", **OPTIONS)
    assert float(unsaid.energy(region)) == pytest.approx(float(restored.energy(region)))
    with pytest.raises(
        ValueError, match=r"across the sheared face.*q=.*omega=.*orbital_advection="
    ):
        unsaid.energy_budget(region)
    inner = advected.sphere([0.2, 2.4, 0.8], 0.2)
    assert "Pass orbital_advection=" in logged(lambda: unsaid.energy_budget(inner))


@pytest.mark.slow
def test_the_bound_field_takes_the_bulk_velocity_on_the_centres_side():
    still = {f"velocity_{name}": np.zeros(SHAPE) for name in "xyz"}
    ds = from_fields(still | {"density": 1 + lumpy(SHAPE)}, periodic=True)
    flow = {"q": 1.5, "omega": 4, "orbital_advection": True}
    hp.add_gravity_fields(ds, **OPTIONS | {"G": 2, "boundary": "periodic"}, **flow)
    strip = ds.box([0.6, 2.1, 0.3], [1.2, 2.8, 1.3])
    strip.set_field_parameter("bulk_velocity", ds.arr([0, -6 * 0.9, 0], "cm/s"))
    speed = 6 * (nearest(cells_in(strip)[1])[:, 0] - 0.9)
    expected = speed**2 / 2 + strip[POTENTIAL].d < 0
    assert expected[strip["index", "x"].d < 0].any()
    np.testing.assert_array_equal(strip["gas", "self_gravity_bound"].d, expected)


@pytest.mark.slow
def test_the_tide_on_a_joined_region_is_that_of_all_else():
    ds = uniform()
    region, gravity = ball(ds, 0.2), hp.add_gravity_fields(ds, **OPTIONS, tolerance=1e-8)
    density, centres, widths = joined(region)
    of_all = np.array([region["gas", f"self_gravity_acceleration_{n}"].d for n in "xyz"])
    tides, masses = (
        of_all - exact.acceleration(density, centres, widths, centres),
        density * widths.prod(axis=1),
    )
    arms = centres - masses @ centres / masses.sum()
    expected = (arms * tides.T).sum(axis=1) @ masses
    assert float(gravity.virial_term(region).tidal) == pytest.approx(expected, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["ipi", "ppi"])
def test_a_source_across_the_face(boundary):
    ds = uniform()
    region = ball(ds, 0.2)
    density, centres, widths = joined(region)
    with pytest.MonkeyPatch.context() as patch:
        # The fluid shears by the run's record, whatever gravity's boundary is.
        patch.setattr("yt_hyperpot.datasets.settings.code_of", lambda ds: recording_code())
        hp.add_gravity_fields(ds, G=1, boundary=spelled(boundary), source=region)
    if boundary == "ppi":
        periods = (*SIDES[:2], 0)
        expected = sheared_sums.field(density, centres, widths, centres, periods, SHEAR).potential
    else:
        periods = (0, SIDES[1] * (boundary == "ipi"), 0)
        expected = exact.potential(density, centres, widths, centres, periods)
    np.testing.assert_allclose(region[POTENTIAL].d, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.slow
def test_a_region_joins_by_the_fluids_shift_whatever_gravity_does_or_warns():
    ds = from_fields(gas(SHAPE), periodic=True, sim_time=SHEAR / RATE)
    region = ball(ds, 0.2)
    expected = pair_energy(*joined(region))
    for more in ({}, {"shear": 0}):
        alone = hp.add_gravity_fields(ds, G=1, boundary="isolated", source=region, **FLOW, **more)
        assert float(alone.energy()) == pytest.approx(expected, 1e-6)
    plain = hp.add_gravity_fields(ds, name="plain", **OPTIONS | {"shear": 0}, **FLOW)
    assert "no shift" not in logged(lambda: plain.energy(ds.sphere([0.2, 2.4, 0.8], 0.2)))
    assert "joined with no shift" in logged(lambda: plain.energy(region))


@pytest.mark.slow
def test_a_region_reaches_round_y_only_if_it_does_once_joined():
    ds = uniform()
    gravity = hp.add_gravity_fields(ds, **OPTIONS, tolerance=1e-2)
    for radius, is_round in ((0.27, False), (0.42, True)):
        said = logged(partial(gravity.energy, gravity.ball(CENTRE, radius)))
        assert ("round the periodic axis y" in said) == is_round


def recording_code():
    record = Record(sheared=[0], shear=RecordedShear(strain=SHEAR))
    return Code("a code", (), lambda ds, parameters: record)


@pytest.mark.slow
@pytest.mark.parametrize(("how", "order"), [("particles", 2), ("point_masses", 4)])
def test_a_shift_of_whole_cells_equals_the_same_body_inside_the_box(how, order):
    """The shift is two cells and a trace, so that cells are cut and yet the bodies are alike."""
    places = np.array([[0.88, 2.17, 0.7], [-0.38, 2.33, 0.85], [-0.3, 2.4, 0.75]])
    motion, budgets = np.random.default_rng(1).normal(size=(3, 3)), []
    mask = np.zeros(SHAPE, bool)
    mask[-2:, :2, 1:3] = mask[:2, 2:4, 1:3] = mask[-3:, :3, :] = mask[:3, 2:5, :] = True
    mask[-3:, -1], mask[:3, 1] = True, True

    def inside(values):
        values = values.copy()
        values[:5] = np.roll(values[:5], -2, axis=1)
        return np.roll(values, (5, 2), axis=(0, 1))

    for is_across in (True, False):
        fields, at, velocities = gas(SHAPE) | {"mask": 1.0 * mask}, places.copy(), motion.copy()
        if not is_across:
            fields["velocity_y"][:5] -= RATE * SIDES[0]
            fields = {name: inside(values) for name, values in fields.items()}
            velocities[1:, 1] -= RATE * SIDES[0]
            at[1:] += [SIDES[0], -0.2, 0]
            at += [-0.65, 0.2, 0]
        fields["mask"] = fields["mask"], ""
        fields["io", "particle_mass"] = np.array([0.05, 0.03, 0.02]), "g"
        for name, position, velocity in zip("xyz", at.T, velocities.T, strict=True):
            fields["io", f"particle_position_{name}"] = position.copy(), "cm"
            fields["io", f"particle_velocity_{name}"] = velocity.copy(), "cm/s"
        ds = from_fields(fields, periodic=True)
        options = OPTIONS | {"shear": (0.2 + 1e-8) / 1.3, "order": order, how: "io"}
        gravity = hp.add_gravity_fields(ds, **options, **FLOW)
        budget = gravity.energy_budget(ds.all_data().cut_region(["obj['stream', 'mask'] > 0"]))
        budgets.append(
            [float(term) for term in (budget.mass, budget.gravitational, budget.kinetic)]
        )
    np.testing.assert_allclose(*budgets, rtol=1e-5)


@pytest.mark.slow
def test_yts_own_sphere_is_warned_of_and_its_cells_count_where_they_are():
    ds = uniform()
    gravity, sphere = hp.add_gravity_fields(ds, **OPTIONS), ds.sphere([0.85, 2.45, 0.8], 0.2)
    assert not logged(lambda: gravity.energy(ds.box([0.6, 2.1, 0.6], [1.1, 2.8, 1.0]))).count(
        "yt wraps"
    )
    assert "without the shear's shift" in logged(lambda: gravity.energy(sphere))
    density, centres, widths = cells_in(sphere)
    is_beyond = centres[:, 0] < 0
    energies = [
        pair_energy(
            density, centres + np.outer(is_beyond, [1.3, -SHEAR * 1.3 + m * 0.7, 0]), widths
        )
        for m in (1, 2)
    ]
    assert float(gravity.energy(sphere)) in [pytest.approx(energy, 1e-6) for energy in energies]


@settings(max_examples=10)
@given(st.floats(-0.35, 0.35), st.booleans(), st.sampled_from([2, 3]))
def test_cut_cells_fill_the_moved_cells_and_no_more(slide, is_periodic, ratio):
    centres, widths = refined(even_edges((4, 5, 2)), at_random(0.2, 0.1), 2, ratio)
    along = dict(zip("xyz", map(Intervals.of_cells, centres.T, widths.T), strict=True))
    moves = slide * (centres[:, 0] < 0.25)
    cut = Cut.of(leaf_mesh(CARTESIAN, along), moves, is_periodic)
    assert cut.mesh.size <= 2 * len(centres) + is_periodic * len(centres) // 4
    volumes = np.bincount(cut.parents, cut.mesh.volumes())
    np.testing.assert_allclose(volumes, widths.prod(axis=1), rtol=1e-8)
    apart = cut.mesh.tabulate(lambda axis: axis.centres) - centres[cut.parents]
    apart[:, 1] = (apart[:, 1] - moves[cut.parents] + 0.35) % 0.7 - 0.35
    room = (widths[cut.parents] - cut.mesh.tabulate(lambda axis: axis.widths)) / 2
    assert (np.abs(apart) <= room + 1e-10).all()


@pytest.mark.slow
def test_a_given_point_mass_outside_the_box_is_moved_to_its_sheared_image():
    inside, psi = np.array([[-0.3, 2.4, 0.75]]), []
    for position in (inside, np.add(inside, [1.3, -SHEAR * 1.3, 0])):
        ds, star = uniform(), hp.PointMasses(position, [0.5])
        hp.add_gravity_fields(ds, **OPTIONS, density=None, point_masses=star, tolerance=1e-4)
        psi.append(ds.r[POTENTIAL].d)
    np.testing.assert_allclose(*psi, rtol=1e-9)
