"""The yt field on real cylindrical, polar and spherical outputs."""

import numpy as np
import pytest
import yt
from yt.testing import fake_amr_ds

import yt_hyperpot as hp
from yt_hyperpot._compiled.curved import cell_integral
from yt_hyperpot.engines.plans import PreparedEngine

import exact
from meshes import lumpy, sample
from outputs import DENSITY, POTENTIAL

# The options that each needs, and the engine that must take it.
RUNS = {
    "athena_cyl3d": ({"G": 1}, "Shift"),
    "athena_sph2d_half": ({"G": 1, "mirror": "equator"}, "Tree"),
    "athena_sph3d_smr": ({"G": 1}, "AzimuthalTree"),
    "athena_sph3d_wedge": ({"G": 1}, "Shift"),
    "idefix_polar2d": ({}, "Shift"),
    "idefix_sph2d_selfgravity": ({}, "Tree"),
    "castro_rz_amr": ({}, "Tree"),
    "castro_rz_half": ({}, "Tree"),
}


def direct_sum_error(ds, gravity, is_mirrored):
    """Cell by cell from yt's own coordinates, at the poles, the inner edge, the seam and others."""
    geometry = "spherical" if ds.geometry == "spherical" else "cylindrical"
    order = ("r", "theta", "phi") if geometry == "spherical" else ("r", "z", "theta")
    active = ds.coordinates.axis_order[: ds.dimensionality]
    centres, widths = (
        np.stack([ds.r["index", prefix + name].d * (name in active) for name in order], axis=1)
        for prefix in ("", "d")
    )
    density, result = ds.r[DENSITY].to_value("g/cm**3"), ds.r[POTENTIAL].to_value("erg/g")
    chosen = np.array([*sample(density, 5), *centres.argmin(axis=0), *centres.argmax(axis=0)])
    shape = (geometry == "spherical") + 2 * (order[2] not in active) + 4 * (order[1] not in active)
    points, total = centres[chosen], np.zeros(len(chosen))
    for _ in range(1 + is_mirrored):
        cell_integral.add_sum(shape, centres - widths / 2, widths, density, points, 1e-9, total)
        points[:, 1] = np.pi * (geometry == "spherical") - points[:, 1]
    expected = -gravity.G.to_value("cm**3/g/s**2") * total
    return np.abs(result[chosen] - expected).max() / np.abs(result).max()


@pytest.fixture
def engines(monkeypatch):
    used, original = [], PreparedEngine.__call__

    def record(solve, *arguments):
        used.append(type(solve.engine).__name__.removesuffix("Engine"))
        return original(solve, *arguments)

    monkeypatch.setattr(PreparedEngine, "__call__", record)
    return used


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_real_output_against_the_direct_sum(load, engines, name):
    ds, (options, engine) = load(name), RUNS[name]
    gravity = hp.add_gravity_fields(ds, **options)
    assert direct_sum_error(ds, gravity, name.endswith("half")) < 1e-6
    assert engines == [engine]


@pytest.mark.slow
def test_recorded_mirror_can_be_turned_off(load):
    ds = load("castro_rz_half")
    assert direct_sum_error(ds, hp.add_gravity_fields(ds, mirror=False), False) < 1e-6


@pytest.mark.slow
def test_a_second_mirror_across_one_axis_is_refused_by_name(load):
    ds = load("castro_rz_half")
    ds.parameters["+y"] = "symmetry"
    with pytest.raises(ValueError, match="mirror symmetry at the upper z face"):
        hp.add_gravity_fields(ds)


def test_unexplained_half_warns(load):
    with pytest.warns(UserWarning, match="ends at the midplane"):
        hp.add_gravity_fields(load("athena_sph2d_half"), G=1)


def test_wedge_warns_or_is_repeated():
    density, box = lumpy((9, 6, 5)), np.array([[1, 2], [-0.3, 0.5], [0, np.pi / 2]])
    ds = yt.load_uniform_grid(
        {"density": (density, "g/cm**3")}, density.shape, bbox=box, geometry="cylindrical"
    )
    with pytest.warns(UserWarning, match="wedge of 2π/4"):
        hp.add_gravity_fields(ds, name="alone")
    hp.add_gravity_fields(ds, G=1, boundary={"r": "isolated", "z": "isolated", "theta": "periodic"})
    edges = {
        "r": np.linspace(1, 2, 10),
        "z": np.linspace(-0.3, 0.5, 7),
        "theta": np.linspace(0, 2 * np.pi, 21),
    }
    expected = hp.potential(np.tile(density, 4), edges, "cylindrical")[..., :5]
    assert exact.worst_error(ds.index.grids[0][POTENTIAL].d, expected) < 1e-6
    with pytest.raises(ValueError, match="cannot be periodic along r"):
        hp.add_gravity_fields(ds, boundary="periodic")


def test_one_dimensional_sphere():
    density, expected = exact.polytrope((np.arange(400) + 0.5) / 400)
    box = np.array([[0, 1], [0, np.pi], [0, 2 * np.pi]])
    ds = yt.load_uniform_grid(
        {"density": (density[:, None, None], "g/cm**3")},
        (400, 1, 1),
        bbox=box,
        geometry="spherical",
    )
    hp.add_gravity_fields(ds, G=1)
    assert exact.worst_error(ds.r[POTENTIAL].d, expected) < 1e-5


@pytest.mark.parametrize("geometry", ["geographic", "internal_geographic", "spectral_cube"])
def test_geometries_with_no_gravity(geometry):
    ds = fake_amr_ds(geometry="geographic")
    assert ds.index.num_grids
    ds.geometry = geometry
    with pytest.raises(ValueError, match=f"no self-gravity in geometry '{geometry}'"):
        hp.add_gravity_fields(ds)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["athena_cyl3d", "athena_sph3d_smr", "idefix_polar2d", "castro_rz_amr"]
)
def test_containers_and_slices_serve_each_cell_its_own_value(load, monkeypatch, name):
    """With an engine that returns the density, the two fields must agree."""
    monkeypatch.setattr(PreparedEngine, "__call__", lambda self, density, quantity: density.copy())
    ds = load(name)
    hp.add_gravity_fields(ds, G=1)
    middle, normal = ds.domain_left_edge + 0.43 * ds.domain_width, ds.coordinates.axis_order[2]
    plot = yt.SlicePlot(ds, normal, [DENSITY, POTENTIAL])
    plot.render()
    for data in (
        ds.all_data(),
        ds.box(ds.domain_left_edge, middle + 0.3 * ds.domain_width),
        ds.all_data().cut_region([f"obj['index', 'r'].d < {middle.d[0]}"]),
        ds.point(middle),
        ds.slice(0, middle[0]),
        ds.index.grids[0],
        ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions),
        plot.frb,
    ):
        values = (np.nan_to_num(data[field].d) for field in (POTENTIAL, DENSITY))
        assert exact.worst_error(*values) < 1e-6
