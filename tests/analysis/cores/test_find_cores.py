"""`Gravity.find_cores` on datasets: the regions, the table, the id field and the bound parts."""

from functools import partial

import numpy as np
import pytest
import yt

import yt_hyperpot as hp

import dendrograms
import with_sinks
from logs import logged
from meshes import lumpy, spelled
from outputs import DENSITY, POTENTIAL
from streams import BOX, from_fields, midpoints

ID = ("gas", "self_gravity_core_id")
SHAPE, SIDES, STARTS = (18, 10, 14), np.ptp(BOX, axis=1), np.array(BOX)[:, 0]
# As fractions of the box. The first lies across the faces of x.
SPOTS = np.array([[0.02, 0.35, 0.3], [0.45, 0.8, 0.72], [0.55, 0.2, 0.2]])
OPTIONS = {"G": 1, "workers": 1}


def clumps(shape=SHAPE, axes="xyz", speed=0.06):
    """Three clumps of gas that is stirred, hot and magnetised."""
    places = np.stack(midpoints(shape, [(0, 1)] * 3), axis=-1)
    squares = (((places[..., None, :] - SPOTS + 0.5) % 1 - 0.5) ** 2).sum(axis=-1)
    density = np.exp(-squares / 0.015) @ [30, 24, 20] + 0.2 * lumpy(shape) ** 0.3
    fields = {"density": density, "pressure": speed**2 * density * lumpy(shape, 1) ** 0.3}
    for number, axis in enumerate(axes):
        stirring = np.random.default_rng(number).normal(size=shape) * (1 + 4 / (1 + density))
        fields[f"velocity_{axis}"] = speed * (stirring + 5 - 4 * number)
    return (
        fields | {"magnetic_field_x": speed * lumpy(shape, 2) ** 0.3} if axes == "xyz" else fields
    )


def loaded(fields, *arguments, **keywords):
    ds = from_fields(fields, *arguments, **keywords)
    ds.gamma = 5 / 3
    return ds


def test_the_result_and_its_field():
    fields = clumps()
    ds = loaded(fields, periodic=True)
    gravity, box = hp.add_gravity_fields(ds, boundary="periodic", **OPTIONS), ds.all_data()
    cores, psi = gravity.find_cores(), box[POTENTIAL].to_value("erg/g")
    table, ids = cores.table, box[ID].d.copy()
    assert len(cores) == len(table) == 3
    assert repr(cores).startswith("<3 cores of")
    assert set(ids) == {-1, 0, 1, 2}
    assert np.all(np.diff([psi[ids == n].min() for n in range(3)]) > 0)
    spots = (table["center"].to_value("cm") - STARTS) / SIDES
    assert (np.abs(spots[np.argsort(spots[:, 0])] - SPOTS) < 1 / np.array(SHAPE)).all()
    assert not table["touches_edge"].any()
    for number, (core, row) in enumerate(zip(cores, table, strict=True)):
        assert list(core[ID].d) == [number] * row["cells"] == list(ids[ids == number])
        assert row["depth"].to_value("erg/g") == pytest.approx(np.ptp(psi[ids == number]))
        assert row["mass"].to_value("g") == pytest.approx(core["gas", "mass"].sum().d)
    budget = gravity.energy_budget(cores[0])
    assert table["virial_parameter"][0] == pytest.approx(budget.virial_parameter(), rel=1e-5)

    peaks = gravity.find_cores(min_cells=1, field=DENSITY)
    assert box[ID].max() == len(peaks) - 1 > 3
    assert peaks[0][DENSITY].max().d == fields["density"].max()
    assert peaks.table["depth"][0].to_value("g/cm**3") == np.ptp(peaks[0][DENSITY].d)


def _sinks():
    places = STARTS + SIDES * np.vstack([SPOTS[:2] + 0.03, [0.93, 0.3, 0.31], [0.8, 0.7, 0.9]])
    speeds = np.random.default_rng(4).normal(0, 0.5, (4, 3))
    return places, np.array([0.03, 0.02, 0.01, 0.001]), speeds


_SHEAR = {"boundary": spelled("ppi"), "shear": 0.02, "q": 1.5, "omega": 0.4}
CASES = {
    "periodic": {"boundary": "periodic"},
    "density peaks": {"boundary": "periodic", "field": DENSITY},
    "sheared": _SHEAR | {"orbital_advection": True, "particles": "sink"},
    "point masses": {"boundary": "periodic", "point_masses": "sink"},
    "mirror": {"boundary": "isolated", "mirror": "x"},
}


@pytest.mark.parametrize(
    "name", [n if n == "sheared" else pytest.param(n, marks=pytest.mark.slow) for n in CASES]
)
def test_bound_parts_match_a_direct_loop(name):
    options, fields, (places, grams, speeds) = dict(CASES[name]), clumps(speed=0.33), _sinks()
    ds = loaded(fields | with_sinks.particles("sink", places, grams, speeds), periodic=True)
    field = options.pop("field", None)
    cores = hp.add_gravity_fields(ds, **options, **OPTIONS).find_cores(8, field)
    flat, volume = {key: values.ravel() for key, values in fields.items()}, np.prod(SIDES / SHAPE)

    # The items are the cells, and then any sinks.
    count = 4 * ("particles" in options or "point_masses" in options)
    hosts = np.ravel_multi_index(((places - STARTS) / SIDES * SHAPE).astype(int).T, SHAPE)
    hosts = np.append(np.arange(flat["density"].size), hosts[:count])
    masses = np.append(flat["density"] * volume, grams[:count])
    velocities = np.vstack([np.transpose([flat[f"velocity_{a}"] for a in "xyz"]), speeds[:count]])
    energies = volume * (1.5 * flat["pressure"] + flat["magnetic_field_x"] ** 2 / (8 * np.pi))
    energies, x = np.pad(energies, (0, count)), np.append(ds.r["index", "x"].d, places[:count, 0])
    psi, ids = ds.r[POTENTIAL].to_value("erg/g")[hosts], ds.r[ID].d[hosts]
    levels, shares = psi if field is None else -flat["density"][hosts], []

    for number, row in enumerate(cores.table):
        own, moving = ids == number, velocities.copy()
        if name == "sheared":
            nearest = x - SIDES[0] * np.rint((x - row["center"][0].value) / SIDES[0])
            moving[:, 1] -= 0.6 * nearest
        is_free = np.array([name != "mirror" or x[own].min() > x.min(), True, True])
        terms = (values[own] for values in (levels, psi, masses, moving, energies))
        is_bound = dendrograms.bound_items(*terms, is_free)
        assert list(cores.bound_regions[number].leaves) == list(np.unique(hosts[own][is_bound]))
        assert row["bound_mass"].to_value("g") == pytest.approx(masses[own][is_bound].sum())
        assert row["mass"].to_value("g") == pytest.approx(masses[own].sum())
        shares.append(is_bound.mean())
    assert any(0 < share < 1 for share in shares)


@pytest.mark.slow
def test_a_wedges_core_is_bound_as_it_is_in_the_whole_circle():
    fields = clumps((12, 14, 10), ("r", "theta", "z"), 0.4)
    fields = {name: np.roll(values, (3, -5), (0, 1)) for name, values in fields.items()}
    tables = []
    for copies in (1, 3):
        tiled = {name: np.tile(values, (1, copies, 1)) for name, values in fields.items()}
        ds = loaded(tiled, ((1, 2), (0, copies * 2 * np.pi / 3), (1, 2)), geometry="polar")
        boundary = {"r": "isolated", "theta": "periodic", "z": "isolated"}
        tables.append(hp.add_gravity_fields(ds, boundary=boundary, **OPTIONS).find_cores(8).table)
    wedge, whole = tables
    assert ((wedge["bound_mass"] > 0) & (wedge["bound_mass"] < 0.999 * wedge["mass"])).any()
    for name in ("cells", "bound_mass", "touches_edge"):
        np.testing.assert_allclose(wedge[name].value.repeat(3), whole[name].value, rtol=1e-9)


@pytest.mark.slow
def test_finer_cells_give_the_same_cores():
    coarse, tables = clumps(), []
    for ratio in (1, 2):
        ds = loaded({"density": np.kron(coarse["density"], np.ones((ratio,) * 3))}, periodic=True)
        gravity = hp.add_gravity_fields(ds, boundary="periodic", **OPTIONS)
        tables.append(gravity.find_cores(27 * ratio**3).table)
    np.testing.assert_allclose(tables[0]["mass"].value, tables[1]["mass"].value, rtol=0.1)
    assert (np.abs((tables[0]["center"] - tables[1]["center"]).value) < SIDES / SHAPE).all()


@pytest.mark.slow
def test_only_an_open_face_is_an_edge():
    density = np.ones((8, 6, 6))
    density[:2, 2:4, 2:4], density[4:6, 2:4, 2:4], density[6:, :2, :2] = 5, 4, 3
    for mirror, expected in ((None, [True, False, True]), ("x", [False, False, True])):
        gravity = hp.add_gravity_fields(
            loaded({"density": density}), boundary="isolated", mirror=mirror, **OPTIONS
        )
        assert list(gravity.find_cores(8, DENSITY).table["touches_edge"]) == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ramses_periodic_mpi", "castro_rz_amr"])
def test_every_cell_of_a_refined_output_has_a_true_id(name, load):
    ds = load(name)
    bumps = "gas", "bumps"
    ds.add_field(bumps, lambda field, data: np.sin(30 * np.log(data[DENSITY].d)), "cell", units="")
    cores = hp.add_gravity_fields(ds).find_cores(1, bumps)
    counts = np.bincount(ds.r[ID].d.astype(int) + 1)[1:]
    assert list(counts) == [len(cores.regions.leaves_of(n)) for n in range(len(cores))]
    assert ds.proj(ID, 2, method="max")[ID].max() == len(cores) - 1 > 1
    coarse = ds.all_data()
    coarse.max_level = 0
    axes = slice(ds.dimensionality)
    roots = ds.all_data().icoords[:, axes] >> ds.all_data().ires[:, None]
    least, most = (np.full(ds.domain_dimensions[axes], bound) for bound in (np.inf, -np.inf))
    np.minimum.at(least, tuple(roots.T), ds.r[ID].d)
    np.maximum.at(most, tuple(roots.T), ds.r[ID].d)
    expected = np.where(least == most, least, -1)[tuple(coarse.icoords[:, axes].T)]
    assert (least != most).any()
    np.testing.assert_array_equal(coarse[ID].d, expected)


@pytest.mark.slow
def test_the_whole_box_has_the_point_masses_off_its_mesh():
    density, star = 1e-3 * lumpy((8, 6, 4)), hp.PointMasses([[1.2, 0.7, 0.5]], [2.0])
    gravity = hp.add_gravity_fields(
        with_sinks.dataset({}, density), point_masses=star, **with_sinks.ISOLATED
    )
    (row,) = gravity.find_cores().table
    assert row["bound_mass"].value == pytest.approx(2 + 3 * density.mean())
    assert row["mass"].value == pytest.approx(row["bound_mass"].value)


@pytest.mark.slow
def test_wells_within_the_solvers_error_are_named():
    ds = loaded({"density": lumpy(SHAPE)}, periodic=True)
    for tolerance, is_named in ((1e-2, True), (1e-8, False)):
        gravity = hp.add_gravity_fields(ds, boundary="periodic", tolerance=tolerance, **OPTIONS)
        assert ("may not be real" in logged(partial(gravity.find_cores, 1))) == is_named


def test_a_uniform_periodic_box_has_none():
    density = 0.1 + 1e-16 * np.random.default_rng(0).integers(0, 2, (9, 7, 11))
    ds = loaded(clumps(density.shape) | {"density": density}, periodic=True)
    cores = hp.add_gravity_fields(ds, boundary="periodic", **OPTIONS).find_cores(1)
    assert len(cores) == len(cores.table) == len(cores.bound_regions) == 0
    assert {"bound_mass", "touches_edge", "virial_parameter"} <= set(cores.table.colnames)
    assert (ds.r[ID] == -1).all()


@pytest.mark.slow
def test_an_infinite_core_has_a_mass_per_length_and_no_budget():
    density = clumps((18, 10, 1))["density"]
    gravity = hp.add_gravity_fields(
        loaded({"density": density}), boundary="isolated", missing_axis="infinite", **OPTIONS
    )
    cores = gravity.find_cores(density.size)
    text = logged(lambda: cores.table)
    assert "no zero of energy" in text
    assert "at rest" in text
    mass = density.mean() * SIDES[0] * SIDES[1]
    assert cores.table["mass"].to_value("g/cm") == pytest.approx([mass])


def test_bad_input_is_named():
    holed = np.where(lumpy((4, 4, 4)) > 5, np.nan, 1)
    ds = loaded({"density": lumpy((4, 4, 4)), "pressure": holed})
    gravity = hp.add_gravity_fields(ds, boundary="isolated", **OPTIONS)
    for error, text, arguments in (
        (ValueError, "at least 1", (0,)),
        (TypeError, "whole number", (2.5,)),
        (ValueError, "has no field", (1, ("gas", "absent"))),
        (ValueError, "NaN or infinite", (1, ("gas", "pressure"))),
    ):
        with pytest.raises(error, match=text):
            gravity.find_cores(*arguments)
    snapshot = yt.load_particles(with_sinks.particles("io"), bbox=np.array(with_sinks.BOX))
    with pytest.raises(ValueError, match="no mesh"):
        hp.add_gravity_fields(snapshot, softening=0.1, boundary="isolated", G=1).find_cores()


def test_a_sorted_table_still_names_its_cores():
    gravity = hp.add_gravity_fields(loaded(clumps()), boundary="periodic", **OPTIONS)
    cores = gravity.find_cores()
    heavy = cores[cores.table["mass"] > cores.table["mass"].min()]
    cores.table.sort("mass")
    assert list(cores.table["id"]) != [0, 1, 2]
    assert [len(core.leaves) for core in cores[cores.table["id"]]] == list(cores.table["cells"])
    assert set(map(id, heavy)) == set(map(id, cores[cores.table["id"][1:]]))


def test_a_table_is_refused_once_the_density_is_another():
    ds = loaded(clumps())
    cores = hp.add_gravity_fields(ds, boundary="periodic", **OPTIONS).find_cores()

    def tripled(field, data):
        return 3 * data["stream", "density"]

    ds.add_field(DENSITY, tripled, "cell", units="g/cm**3", force_override=True)
    with pytest.raises(ValueError, match="Call find_cores again"):
        _ = cores.table
