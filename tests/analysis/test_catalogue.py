"""The catalogue, against budgets that are found one by one, and the regions that it takes."""

import numpy as np
import pytest
from astropy.table import QTable
from yt.data_objects.level_sets.api import Clump

import yt_hyperpot as hp
from yt_hyperpot.datasets.leaf_containers import LeafContainers

import snapshot_files
from gas_meshes import BOX, MESHES, empty_mesh, gravity_on, positions_of
from logs import logged
from outputs import DENSITY
from streams import cells_in, g_cgs, pair_energy
from with_sinks import particles

slow = pytest.mark.slow
TERMS = (
    *("mass", "gravitational", "kinetic", "thermal", "pressure", "magnetic", "total"),
    *("surface_pressure", "surface_kinetic", "surface_magnetic", "bulk_velocity"),
)


@pytest.fixture(scope="module")
def cold():
    """Gas with no pressure or field, whose columns are NaN."""
    return gravity_on("uniform", lambda *at: {"density": at[1], "velocity": np.array(at)})


def assert_as_one_by_one(gravity, regions, tolerance=1e-6, **options):
    table = gravity.catalogue(regions, **options)
    assert len(table) == len(regions)
    for row, region in zip(table, regions, strict=True):
        budget = gravity.energy_budget(region, **options)
        for name in TERMS:
            term, found = getattr(budget, name), row[name].value
            expected = np.nan if term is None else term.in_cgs().d
            # The total may cancel.
            size = np.abs(row["gravitational"].value if name == "total" else expected).max()
            allowed = tolerance if name in ("gravitational", "total") else 1e-9
            np.testing.assert_allclose(
                found, expected, 1e-9, allowed * np.nan_to_num(size), err_msg=name
            )
        assert row["share_of_body"] == budget.share_of_body
        assert row["virial_parameter"] == pytest.approx(
            budget.virial_parameter(), tolerance, nan_ok=True
        )
        if budget.surface_kinetic is not None:
            expected = budget.virial_parameter(surface=True)
            assert row["surface_virial_parameter"] == pytest.approx(
                expected, tolerance, nan_ok=True
            )
    return table


def ragged_masks(ds, count=3):
    """Ragged blobs in the mesh's coordinates. The first lies across the domain's corner."""
    random, fractions = np.random.default_rng(5), ds.all_data().fcoords.d - ds.domain_left_edge.d
    fractions = (fractions / ds.domain_width.d)[:, : ds.dimensionality]
    middles = [np.zeros(3), *random.uniform(0.3, 0.7, (count - 1, 3))]
    apart = [(fractions - middle[: ds.dimensionality] + 0.5) % 1 - 0.5 for middle in middles]
    return [(np.abs(own).max(axis=1) < 0.28) & (random.random(len(own)) < 0.8) for own in apart]


OTHERS = (
    *("octree", "sheared_patches", "mirrored", "sheet"),
    *("cylinder", "wedge", "half_sphere", "shells"),
)


@pytest.mark.parametrize("name", ["periodic", *(pytest.param(n, marks=slow) for n in OTHERS)])
def test_masks_on_every_mesh(name):
    tolerance = 1e-6 if MESHES[name][0] == "cartesian" else 1e-2
    gravity = gravity_on(name, tolerance=tolerance)
    masks = ragged_masks(gravity.ds, 2)
    table = assert_as_one_by_one(gravity, masks, tolerance)
    assert list(table["cells"]) == [mask.sum() for mask in masks]


@pytest.mark.parametrize("name", ["stretched", pytest.param("octree", marks=slow)])
def test_small_regions_take_no_solve_and_have_the_energy_of_a_direct_sum(name, solves):
    gravity = gravity_on(name, tolerance=1e-9)
    mask = ragged_masks(gravity.ds, 2)[1]
    mask[np.flatnonzero(mask)[150:]] = False
    row = gravity.catalogue([mask])[0]
    assert not solves
    density, centres, widths = (values[mask] for values in cells_in(gravity.ds.all_data()))
    expected = g_cgs(gravity) * pair_energy(density, centres, widths)
    assert row["gravitational"].value == pytest.approx(expected, rel=1e-7)
    masses = density * widths.prod(axis=1)
    assert row["center"].value == pytest.approx(masses @ centres / masses.sum())


def with_stars(name, **options):
    random, (low, high) = np.random.default_rng(2), np.array(BOX).T
    fields = {}
    for kind, count in (("dm", 150), ("sink", 30)):
        places, grams = random.uniform(low, high, (count, 3)), random.uniform(0, 0.02, count)
        fields |= particles(kind, places, grams, 1e-4 * random.normal(size=(count, 3)))
    return gravity_on(name, stored=fields, **options)


@slow
@pytest.mark.parametrize("name", ["periodic", "sheared"])
def test_every_kind_of_region_with_particles_and_point_masses(name, monkeypatch):
    monkeypatch.setattr("yt_hyperpot.datasets.leaf_regions._PASSES_BEFORE_A_TREE", 1)
    gravity = with_stars(name, particles="dm", point_masses="sink", softening=0.2)
    ds, corner = gravity.ds, np.array(BOX)[:, 0]
    sphere = ds.sphere(corner + 0.4, 0.27)
    regions = [
        *(*ragged_masks(ds, 2), sphere, ds.sphere(corner + 0.05, 0.29)),
        *(ds.box(corner + 0.1, corner + 0.52), gravity.ball(corner + 0.1, 0.25)),
        sphere.include_above(DENSITY, float(np.median(sphere[DENSITY].d))),
        ds.all_data(data_source=sphere),
    ]
    table = assert_as_one_by_one(gravity, regions)
    assert table["particles"][2] == sum(len(sphere[k, "particle_mass"]) for k in ("dm", "sink"))


def test_particles_are_deposited_on_their_own_cells_alone(monkeypatch, solves):
    gravity = with_stars("uniform", particles="dm", point_masses="sink")
    monkeypatch.setattr("yt_hyperpot.datasets.whole_dataset.WholeDataset.deposited", None)
    masks = ragged_masks(gravity.ds, 2)[1:]
    assert gravity.catalogue(masks)["particles"][0] > 10
    assert not solves
    assert_as_one_by_one(gravity, masks)


@slow
def test_haloes_of_a_real_output(load):
    ds = load("ramses_cosmo_gas_dm")
    gravity = hp.add_gravity_fields(ds, workers=1, tolerance=1e-4, particles=True)
    regions = [ds.sphere("max", 0.12 * ds.domain_width.min()), ragged_masks(ds, 1)[0]]
    assert_as_one_by_one(gravity, regions, 1e-4, hubble_flow=True)


@pytest.mark.parametrize("is_periodic", [True, pytest.param(False, marks=slow)])
def test_spheres_and_boxes_have_the_cells_that_yt_selects(is_periodic):
    box = np.array([(0, 1), (0, 1), (0, 1)] if is_periodic else BOX, float)
    ds = empty_mesh("cartesian", box, np.array([16, 16, 16]), "blocks", is_periodic)
    random, shapes = np.random.default_rng(0), []
    for number in range(12):
        # Some have cells' centres exactly on their surfaces.
        at = (random.integers(0, 16, 3) + 0.5) / 16 if number % 2 else random.random(3)
        middle, size = box[:, 0] + at * np.ptp(box, axis=1), random.integers(2, 5) / 16
        corners = np.array([middle - size, middle + size])
        shapes += [
            ds.sphere(middle, size),
            ds.box(*(corners if is_periodic else corners.clip(*box.T))),
        ]
    table = hp.add_gravity_fields(ds, boundary="isolated", workers=1).catalogue(shapes)
    assert list(table["cells"]) == [len(shape.ires) for shape in shapes]


@slow
def test_masks_and_covering_grids_stand_for_their_cells():
    gravity = gravity_on("periodic")
    ds, (low, high) = gravity.ds, np.array(BOX).T
    cell, block = (high - low) / ds.domain_dimensions, np.zeros(ds.domain_dimensions, bool)
    block[np.ix_([7, 0, 1], range(1, 3), range(2, 6))] = True
    left = low + cell * [-1, 1, 2]
    box = ds.box(left, left + cell * [3, 2, 4])
    index = ((positions_of(ds.all_data()).T - low) // cell).astype(int)
    grid = ds.covering_grid(0, left + 0.2 * cell, [3, 2, 4])
    expected = float(gravity.energy(box))
    for region in (block, block[tuple(index.T)], grid):
        assert float(gravity.energy(region)) == pytest.approx(expected, rel=1e-12)
        part = hp.add_gravity_fields(ds, name="part", source=region, boundary="isolated")
        assert float(part.energy()) == pytest.approx(expected, rel=1e-12)
    assert list(gravity.catalogue(np.array([block, ~block]))["cells"]) == [24, 456]
    assert list(gravity.catalogue(block)["cells"]) == [24]


@slow
def test_a_covering_grid_takes_finer_leaves_and_stretched_cells():
    gravity = gravity_on("patches")
    ds = gravity.ds
    whole = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)
    assert gravity.catalogue(whole)["cells"][0] == len(ds.all_data().ires)
    gravity = gravity_on("stretched")
    block = np.zeros(gravity.ds.domain_dimensions, bool)
    block[:3, :2, :4] = True
    grid = gravity.ds.covering_grid(0, gravity.ds.domain_left_edge, [3, 2, 4])
    assert gravity.energy(grid) == gravity.energy(block)


@slow
def test_clumps_and_lists_of_leaves():
    gravity = gravity_on("uniform")
    dense = gravity.ds.all_data().include_above(DENSITY, 1.7)
    leaves = np.flatnonzero(gravity.ds.r[DENSITY].d > 1.7)
    lists = LeafContainers(gravity._results.dataset, leaves, np.array([0, len(leaves)]))
    tables = [gravity.catalogue(own) for own in (Clump(dense, DENSITY), lists, iter([lists[0]]))]
    assert [t["total"][0].value for t in tables] == pytest.approx(
        [float(gravity.energy_budget(dense).total)] * 3, 1e-6
    )


@pytest.mark.parametrize(
    ("region", "error", "text"),
    [
        (np.ones(480, int), TypeError, "indices, labels or weights"),
        (np.ones((10, 6, 8), bool), ValueError, r"regions\[0\].*\(8, 6, 10\)"),
        ("sphere", TypeError, r"regions\[0\] must be"),
    ],
)
def test_an_ambiguous_region_is_refused(region, error, text, cold):
    with pytest.raises(error, match=text):
        cold.catalogue([region])


def test_empty_regions_and_missing_terms():
    ds = empty_mesh("cartesian", np.array(BOX), np.array([4, 4, 4]), is_periodic=True)
    gravity, masks = (
        hp.add_gravity_fields(ds, boundary="periodic"),
        np.arange(64) < [[0], [3], [64]],
    )
    made = []
    assert "kinetic terms are NaN" in logged(lambda: made.append(gravity.catalogue(masks)))
    empty, some, whole = table = made[0]
    assert empty["cells"] == empty["mass"].value == empty["gravitational"].value == 0
    assert np.isnan(
        [*empty["center"].value, empty["virial_parameter"], some["kinetic"].value]
    ).all()
    assert some["gravitational"] < 0 < whole["mass"].value
    assert {"kinetic", "thermal", "surface_magnetic"} <= set(table.meta["MISSING"].split())
    assert len(none := gravity.catalogue([])) == 0
    assert none.colnames == table.colnames


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "hdf5"])
@pytest.mark.parametrize("count", [0, 2])
def test_a_table_is_read_back_with_its_units(suffix, count, tmp_path, cold):
    table = cold.catalogue([ragged_masks(cold.ds)[1], np.zeros(480, bool)][:count])
    table.write(path := tmp_path / f"table.{suffix}")
    read = QTable.read(path, **({"mask_invalid": False} if suffix == "fits" else {}))
    assert dict(read.meta) == pytest.approx(table.meta)
    for name in table.colnames:
        assert read[name].unit == table[name].unit
        np.testing.assert_array_equal(read[name].value.ravel(), table[name].value.ravel())


@slow
def test_a_snapshot_has_every_term_but_the_surface_ones():
    cloud = snapshot_files.cloud(200, 1)
    ds = snapshot_files.in_memory({"dm": cloud}, periodic=True)
    gravity = hp.add_gravity_fields(ds, G=1.0, softening=0.02, boundary="periodic", workers=1)
    regions = [ds.sphere([0.4, 0.5, 0.4], 0.25), ds.sphere([0.98, 0.99, 0.01], 0.001)]
    table = assert_as_one_by_one(gravity, regions)
    inside = np.linalg.norm(cloud.positions - [0.4, 0.5, 0.4], axis=1) < 0.25
    centre = np.average(cloud.positions[inside], 0, cloud.masses[inside])
    assert table["center"][0].value == pytest.approx(centre)
    assert list(table["particles"]) == [inside.sum(), 0]
    with pytest.raises(ValueError, match="no boundary faces"):
        gravity.virial_parameter(regions[0], surface=True)
    with pytest.raises(TypeError, match="has no mesh"):
        gravity.energy(inside)
