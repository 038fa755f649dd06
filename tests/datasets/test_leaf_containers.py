"""A container of any leaves is what yt's own cut region of them would be."""

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.datasets.fields.registration import registered_results
from yt_hyperpot.datasets.leaf_containers import LeafContainer, LeafContainers

from meshes import lumpy
from outputs import DENSITY, OPTIONS, POTENTIAL
from streams import BOX, from_fields, with_particles

SHAPE = (12, 10, 14)


def whole(ds, **options):
    """A dataset's gravity, its mesh with its settings, and the density of each leaf."""
    gravity = hp.add_gravity_fields(ds, tolerance=1e-3, **options)
    dataset = registered_results(ds, "self_gravity").dataset
    return gravity, dataset, dataset.cells.read(ds, DENSITY, ds.r[DENSITY].units).ravel()


@pytest.mark.parametrize(
    "name",
    [
        "castro_rz_amr",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("ramses_periodic_mpi", "athena_smr_periodic")
        ),
    ],
)
def test_it_matches_a_cut_on_density(name, load):
    ds = load(name)
    gravity, dataset, density = whole(ds, **OPTIONS.get(name, {}))
    threshold, fields = float(np.quantile(density, 0.97)), set(ds.field_info)
    ours = LeafContainer(dataset, np.flatnonzero(density > threshold))
    yts = ds.all_data().cut_region([f"obj['gas', 'density'].d > {threshold!r}"])
    assert type(yts).__name__ == "YTCutRegion"
    for field in (DENSITY, POTENTIAL, ("index", "cell_volume")):
        np.testing.assert_array_equal(np.sort(ours[field]), np.sort(yts[field]))
    mass = [each.quantities.total_quantity(("gas", "mass")).d for each in (ours, yts)]
    np.testing.assert_allclose(*mass, rtol=1e-12)
    columns = [ds.proj(DENSITY, 2, data_source=each)[DENSITY].max().d for each in (ours, yts)]
    np.testing.assert_allclose(*columns, rtol=1e-12)
    np.testing.assert_allclose(gravity.energy(ours).d, gravity.energy(yts).d, rtol=1e-9)
    assert set(ds.field_info) == fields


def test_pieces_across_periodic_faces_are_read_alone():
    density = lumpy(SHAPE)
    ds = from_fields({"density": density}, periodic=True, nprocs=8)
    _, dataset, _ = whole(ds, boundary="periodic")
    chosen = np.zeros(SHAPE, bool)
    chosen[np.ix_([11, 0, 1], [4, 5], [13, 0])] = True
    region = LeafContainer(dataset, np.flatnonzero(chosen))
    assert sorted(region[DENSITY].d) == sorted(density[chosen])
    assert len(region.base_object[DENSITY]) == 12
    assert sum(mask.sum() for _, mask in region.blocks) == 12
    assert len(region.clone()[DENSITY]) == 12
    assert len(region.include_above(DENSITY, 1.0)[DENSITY]) == (density[chosen] > 1).sum()
    plane = ds.slice(0, BOX[0][0] + 0.01, data_source=region)
    assert sorted(plane[DENSITY].d) == sorted(density[0][chosen[0]])


def test_it_holds_the_particles_in_its_cells():
    random = np.random.default_rng(0)
    positions = random.uniform(*np.transpose(BOX), (np.prod(SHAPE), 3))
    masses = random.uniform(1, 2, len(positions))
    ds = with_particles(lumpy(SHAPE), positions, masses)
    _, dataset, _ = whole(ds)
    chosen = random.random(SHAPE) < 0.3
    hosts = ((positions - np.transpose(BOX)[0]) / np.ptp(BOX, axis=1) * SHAPE).astype(int)
    region = LeafContainer(dataset, np.flatnonzero(chosen))
    assert sorted(region["io", "particle_mass"].d) == sorted(masses[chosen[tuple(hosts.T)]])


def test_lists_empty_sets_and_bad_indices():
    ds = from_fields({"density": lumpy(SHAPE)})
    _, dataset, density = whole(ds)
    regions = LeafContainers(dataset, np.array([7, 3, 7, 90]), np.array([0, 3, 3, 4]))
    assert [list(region[DENSITY].d) for region in regions] == [
        list(density[[3, 7]]),
        [],
        [density[90]],
    ]
    assert regions[-1] is regions[2] is regions[1:][1]
    regions[2].set_field_parameter("center", ds.arr(regions[2].fcoords[0]))
    assert regions[2]["index", "radius"] == yt.YTQuantity(0, "cm")
    for bad in ([-1], [density.size], [0.5]):
        with pytest.raises(ValueError, match="leaves must be integers"):
            LeafContainer(dataset, bad)
