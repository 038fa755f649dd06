"""Wherever yt serves the density it serves the potential, with the same value at a cell.

The engine is replaced by one that returns the density, so that the two fields must agree.
"""

import warnings

import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.datasets.fields.serving import NativeCells
from yt_hyperpot.engines.plans import PreparedEngine

import exact
import outputs
from meshes import lumpy
from outputs import DENSITY, POTENTIAL


def _stream(nprocs):
    box = np.array([[-1, 2], [0, 1.6], [0.5, 1.5]])
    data = {"density": (lumpy((24, 16, 20)), "g/cm**3")}
    return yt.load_uniform_grid(data, (24, 16, 20), bbox=box, nprocs=nprocs)


STREAMS = {"one grid": lambda: _stream(1), "many grids": lambda: _stream(6)}
NAMES = [
    *STREAMS,
    "athena_periodic_fft",
    "athena_smr_periodic",
    "enzo_isolated_r4_gas_dm",
    "gamer_isolated_amr",
    "castro_isolated_amr",
    "ramses_periodic_mpi",
]


@pytest.fixture(scope="module", params=NAMES)
def echo(request, tmp_path_factory):
    """A dataset whose potential field holds its density, times a constant."""
    name = request.param
    ds = STREAMS[name]() if name in STREAMS else outputs.load(name, tmp_path_factory.mktemp("ds"))
    ds.force_periodicity()
    hp.add_gravity_fields(ds, boundary="isolated", G=1.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PreparedEngine, "__call__", lambda self, density, quantity: density.copy())
        everything = ds.all_data()
        ratio = everything[POTENTIAL].d[0] / everything[DENSITY].d[0]
    return ds, ratio


def _at(ds, *fractions):
    return ds.domain_left_edge + ds.domain_width * fractions


def _sphere(ds):
    return ds.sphere(_at(ds, 0.45, 0.5, 0.55), ds.domain_width.min() / 4)


def _box(ds):
    return ds.box(_at(ds, 0.1, 0.3, 0.2), _at(ds, 0.6, 0.7, 0.9))


def _cut_on_the_field(ds):
    limit = np.median(ds.all_data()[POTENTIAL].d)
    return ds.all_data().cut_region([f"obj[{POTENTIAL}].d > {limit}"])


def _coarse_corner(ds):
    return ds.domain_left_edge + 3 * ds.domain_width / ds.domain_dimensions


CONTAINERS = {
    "all_data": lambda ds: ds.all_data(),
    "sphere": _sphere,
    "box": _box,
    "disk": lambda ds: ds.disk(ds.domain_center, [1, 2, 3], *ds.domain_width.min() / [3, 9]),
    "boolean": lambda ds: _box(ds) - _sphere(ds),
    "cut_region": _cut_on_the_field,
    "ray": lambda ds: ds.ray(_at(ds, 0.03, 0.1, 0.2), _at(ds, 0.9, 0.83, 0.71)),
    "ortho_ray": lambda ds: ds.ortho_ray(0, tuple(_at(ds, 0.5, 0.51, 0.47)[1:])),
    "point": lambda ds: ds.point(_at(ds, 0.47, 0.52, 0.49)),
    "slice": lambda ds: ds.slice(1, _at(ds, 0.5, 0.51, 0.5)[1]),
    "cutting": lambda ds: ds.cutting([1, 2, 3], _at(ds, 0.47, 0.52, 0.49)),
    "projection": lambda ds: ds.proj([DENSITY, POTENTIAL], 2, weight_field=("index", "ones")),
    "covering_grid": lambda ds: ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions),
    "finer covering_grid": lambda ds: ds.covering_grid(1, _coarse_corner(ds), [18, 16, 20]),
    "smoothed_covering_grid": lambda ds: ds.smoothed_covering_grid(1, _coarse_corner(ds), [18] * 3),
    "arbitrary_grid": lambda ds: ds.arbitrary_grid(
        _at(ds, 0.2, 0.2, 0.3), _at(ds, 0.7, 0.6, 0.8), [9] * 3
    ),
    "grid": lambda ds: ds.index.grids[-1],
    "ghost zones": lambda ds: ds.index.grids[0].retrieve_ghost_zones(2, [DENSITY, POTENTIAL]),
}


def assert_echoes(potential, density, ratio):
    # Some codes store the density of covered cells in single precision.
    assert exact.worst_error(np.asarray(potential) / ratio, density) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("kind", CONTAINERS)
def test_container(echo, kind):
    ds, ratio = echo
    if kind in ("grid", "ghost zones") and not hasattr(ds.index, "grids"):
        pytest.skip("an octree has no grids")
    container = CONTAINERS[kind](ds)
    assert_echoes(container[POTENTIAL], container[DENSITY], ratio)


@pytest.mark.slow
def test_gradient(echo):
    ds, ratio = echo
    # Some frontends predefine the density's gradient with a stencil of their own.
    ds.add_field(
        ("gas", "copy"),
        lambda field, data: data[DENSITY],
        sampling_type="cell",
        units=ds.field_info[DENSITY].units,
        validators=[NativeCells()],
    )
    sphere, gradients = _sphere(ds), []
    for field in (POTENTIAL, ("gas", "copy")):
        with warnings.catch_warnings():
            # yt cannot fill ghost zones at Athena++'s level boundaries, for any field.
            warnings.filterwarnings("ignore", "Something went wrong during field computation")
            gradient = sphere[ds.add_gradient_fields(field)[1]]
        gradients.append(gradient.to(sphere[field].units / ds.units.cm).d)
    # It marks those ghost zones with -999, which has no scale.
    is_filled = (
        np.abs(gradients[1])
        < np.abs(sphere[DENSITY].d / sphere["index", "dy"].to_value("cm")).max()
    )
    assert is_filled.mean() > 0.5
    assert_echoes(gradients[0][is_filled], gradients[1][is_filled], ratio)


@pytest.mark.slow
def test_off_axis_projection(echo):
    ds, ratio = echo
    width = ds.domain_width.min() / 2
    # With a weight, yt 4.4.0 projects an octree's first field again in place of any later one.
    images = [
        yt.off_axis_projection(ds, ds.domain_center, [1, 2, 3], width, 16, field)
        for field in (POTENTIAL, DENSITY)
    ]
    assert_echoes(*images, ratio)


@pytest.mark.slow
def test_profile(echo):
    ds, ratio = echo
    profile = yt.create_profile(
        _box(ds), ("index", "x"), [POTENTIAL, DENSITY], n_bins=5, logs={("index", "x"): False}
    )
    assert_echoes(profile[POTENTIAL], profile[DENSITY], ratio)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sphere", "covering_grid"])
def test_save_as_dataset(echo, kind, tmp_path):
    container = CONTAINERS[kind](echo[0])
    saved = yt.load(container.save_as_dataset(str(tmp_path / "saved"), [POTENTIAL]))
    stored = saved.data["grid", POTENTIAL[1]].to(container[POTENTIAL].units)
    np.testing.assert_allclose(stored.d, container[POTENTIAL].d, rtol=1e-14)


@pytest.mark.slow
def test_converting_units_in_place_does_not_change_the_solution(echo):
    ds, ratio = echo
    ds.all_data()[POTENTIAL].convert_to_units("km**2/s**2")
    if hasattr(ds.index, "grids"):
        ds.index.grids[0][POTENTIAL][...] = 0
        ds.index.clear_all_data()
    assert_echoes(ds.all_data()[POTENTIAL], ds.all_data()[DENSITY], ratio)
