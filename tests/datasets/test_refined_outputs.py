"""The yt field on refined and stretched Cartesian datasets."""

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.datasets import progress

import exact
import outputs
from meshes import cells_of, lumpy, sample, stretched_edges
from outputs import DENSITY, OPTIONS, POTENTIAL

# The boundary that each run had, and its G in cgs.
RUNS = {
    "athena_smr_periodic": ("periodic", 3 / (4 * np.pi)),
    "athena_amr_isolated": ("isolated", 1),
    "enzo_isolated_hydroperiodic": ("isolated", 6.674e-8),
    "enzo_isolated_r4_gas_dm": ("isolated", 6.674e-8),
    "enzo_cosmo_gas_dm": ("periodic", 6.674e-8),
    "ramses_periodic_mpi": ("periodic", 6.674e-8),
    "ramses_isolated_gas_dm": ("isolated", 6.674e-8),
    "ramses_cosmo_gas_dm": ("periodic", 0.9991 * 6.674e-8),
    "gamer_isolated_amr": ("isolated", 6.674e-8),
    "castro_isolated_amr": ("isolated", 6.674e-8),
}


def independent_error(ds, gravity, weight=1, count=4):
    """At the densest cell, both sides of a refinement edge, and some others."""
    density = ds.r[DENSITY].to_value("g/cm**3") * weight
    centres, widths = outputs.leaves(ds)
    is_finest = widths[:, 0] < 1.2 * widths[:, 0].min()
    inner = np.flatnonzero(is_finest)[centres[is_finest, 0].argmax()]
    outer = (np.linalg.norm(centres - centres[inner], axis=1) + 1e99 * is_finest).argmin()
    chosen = np.append(sample(density, count), [inner, outer])
    periods = ds.domain_width.to_value("cm") * (gravity.boundary == "periodic")
    expected = exact.potential(density, centres, widths, centres[chosen], periods)
    result = ds.r[gravity.potential_field].to_value("erg/g")
    return (
        np.abs(result[chosen] - gravity.G.to_value("cm**3/g/s**2") * expected).max()
        / np.abs(result).max()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
@pytest.mark.thinned(2)
def test_real_output_against_an_independent_sum(load, name):
    ds = load(name)
    gravity = hp.add_gravity_fields(ds, **OPTIONS.get(name, {}))
    assert gravity.boundary == RUNS[name][0]
    assert gravity.G.to_value("cm**3/g/s**2") == pytest.approx(RUNS[name][1], rel=3e-4)
    assert independent_error(ds, gravity, count=1 if gravity.boundary == "periodic" else 12) < 1e-6


@pytest.mark.slow
def test_a_plain_g_is_in_the_codes_own_units(load):
    ds = load("ramses_isolated_gas_dm")
    assert hp.add_gravity_fields(ds, G=1).G == hp.add_gravity_fields(ds, name="recorded").G


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["enzo_isolated_r4_gas_dm", "castro_isolated_amr", "ramses_periodic_mpi"]
)
def test_covered_cells_hold_the_mean_of_their_leaves(load, name):
    ds = load(name)
    hp.add_gravity_fields(ds)
    roots = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)[POTENTIAL].d
    centres, widths = outputs.leaves(ds)
    bounds = np.transpose(
        [edge.to_value("cm") for edge in (ds.domain_left_edge, ds.domain_right_edge)]
    )
    volume, total = (
        np.histogramdd(centres, roots.shape, bounds, weights=widths.prod(axis=1) * values)[0]
        for values in (1, ds.r[POTENTIAL].d)
    )
    assert exact.worst_error(roots, total / volume) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", ["enzo_isolated_hydroperiodic", "ramses_isolated_gas_dm"])
def test_source_selects_the_mass_that_attracts(load, name):
    ds = load(name)
    limit = np.median(ds.r[DENSITY].d)
    source = ds.all_data().cut_region([f"obj[{DENSITY}].d > {limit}"])
    gravity = hp.add_gravity_fields(ds, source=source)
    assert independent_error(ds, gravity, weight=ds.r[DENSITY].d > limit) < 1e-6


@pytest.mark.slow
def test_ramses_loaded_in_part_needs_a_source(load):
    whole = load("ramses_periodic_mpi")
    corners = ([0.05, 0.05, 0.05], [0.2, 0.2, 0.2])
    part = load("ramses_periodic_mpi", bbox=whole.box(*corners))
    with pytest.raises(ValueError, match=r"loaded only \d of this output's 6 files.*source="):
        hp.add_gravity_fields(part)
    for ds in (whole, part):
        hp.add_gravity_fields(ds, source=ds.box(*corners))
    assert exact.worst_error(*(ds.box(*corners)[POTENTIAL].d for ds in (part, whole))) < 2e-6


@pytest.mark.slow
def test_stretched_grid():
    edges, density = stretched_edges((14, 9, 11)), lumpy((14, 9, 11))
    ds = yt.load_uniform_grid(
        {"density": (density, "g/cm**3")},
        density.shape,
        bbox=np.array([e[[0, -1]] for e in edges.values()]),
        cell_widths=[np.diff(e) for e in edges.values()],
    )
    hp.add_gravity_fields(ds, boundary="isolated", G=1)
    centres, widths = cells_of(edges)
    expected = exact.potential(density, centres, widths, centres[::31])
    assert exact.worst_error(ds.r[POTENTIAL].d[::31], expected) < 1e-6


def test_octree_from_memory():
    mask = np.array([1, 0, 0, 1, *[0] * 8, 0, 0, 1, 0, 1, *[0] * 14, 0, 0], np.uint8)
    values = lumpy((np.count_nonzero(mask == 0), 1))
    ds = yt.load_octree(mask, {DENSITY: (values, "g/cm**3")}, num_zones=1, partial_coverage=0)
    assert independent_error(ds, hp.add_gravity_fields(ds, boundary="isolated")) < 1e-6


def test_refined_dataset_in_two_dimensions():
    def grid(level, left, right, shape):
        return {
            "level": level,
            "left_edge": [*left, 0],
            "right_edge": [*right, 1],
            "dimensions": shape,
            "density": (lumpy(shape, level), "g/cm**3"),
        }

    grids = [grid(0, [0, 0], [1, 1], (16, 8, 1)), grid(1, [0.25, 0.5], [0.75, 0.875], (16, 6, 1))]
    ds = yt.load_amr_grids(grids, [16, 8, 1], refine_by=2)
    hp.add_gravity_fields(ds, boundary="isolated", G=1, missing_axis="infinite")
    centres, widths = outputs.leaves(ds)
    expected = exact.infinite_prisms(ds.r[DENSITY].d, centres, widths, centres)
    assert len(expected) == 128 - 24 + 96
    assert exact.worst_error(ds.r[POTENTIAL].d, expected) < 1e-6
    assert np.isfinite(ds.index.grids[0][POTENTIAL]).all()


@pytest.mark.slow
def test_a_recorded_shearing_box_that_lacks_its_rate_asks_for_it(load):
    ds = load("enzo_isolated_hydroperiodic")
    ds.parameters["LeftFaceBoundaryCondition"] = np.array([4, 3, 3])
    ds.parameters |= {"ShearingVelocityDirection": 1, "AngularVelocity": 0}
    with pytest.raises(ValueError, match=r"shear-periodic.*omega"):
        hp.add_gravity_fields(ds, boundary="periodic")
    hp.add_gravity_fields(ds, boundary=("isolated", "periodic", "isolated"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["athena_periodic_fft", "athena_amr_isolated"])
def test_long_solve_shows_yts_progress_bar(load, monkeypatch, name):
    shown = []

    class Bar:
        update = shown.append

        def finish(self):
            shown.append("done")

    monkeypatch.setattr(progress, "get_pbar", lambda title, total: Bar())
    monkeypatch.setattr(progress.ProgressBar, "DELAY_SECONDS", -1)
    ds = load(name)
    hp.add_gravity_fields(ds, **OPTIONS[name])
    ds.r[POTENTIAL]
    assert shown[-2:] == [100, "done"]
    assert shown[:-1] == sorted(set(shown[:-1]))
    assert len(set(shown)) > 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["enzo_isolated_hydroperiodic", "ramses_periodic_mpi"])
def test_source_of_covered_cells_is_refused(load, name):
    ds = load(name)
    coarse = ds.all_data()
    coarse.max_level = 0
    hp.add_gravity_fields(ds, source=coarse)
    with pytest.raises(ValueError, match="unset its max_level"):
        ds.r[POTENTIAL]


def test_octree_whose_fields_yt_would_misplace_is_refused():
    mask = np.array([1, *[0] * 8], np.uint8)
    ds = yt.load_octree(
        mask, {DENSITY: (lumpy((512, 1)), "g/cm**3")}, num_zones=4, partial_coverage=0
    )
    with pytest.raises(ValueError, match="num_zones above 2"):
        hp.add_gravity_fields(ds, boundary="isolated")
