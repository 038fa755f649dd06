"""source=: the gravity of one container's mass, solved on its own cells."""

import numpy as np
import pytest
from yt.data_objects.level_sets.api import Clump

import yt_hyperpot as hp
from yt_hyperpot.datasets import whole_dataset

import exact
from logs import logged
from meshes import lumpy, sample
from outputs import DENSITY, OPTIONS, POTENTIAL
from streams import BOX, cells_in, from_fields, g_cgs

PULL = ("gas", "self_gravity_acceleration_x")


def independent(gravity, source, containers, middle=None, periods=(0, 0, 0)):
    """The worst error in each container, with all places at their image nearest to `middle`."""
    density, centres, widths = cells_in(source)
    size = source.ds.domain_width.to_value("cm")

    def nearest(at):
        return at if middle is None else at - size * np.rint((at - middle) / size)

    errors = []
    for container in containers:
        result, at = container[POTENTIAL].to_value("erg/g"), cells_in(container)[1]
        chosen = sample(-result, 0 if any(periods) else 8)
        expected = exact.potential(density, nearest(centres), widths, nearest(at[chosen]), periods)
        errors.append(exact.worst_error(result[chosen], g_cgs(gravity) * expected))
    return max(errors)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sphere", "cut", "clump", "boolean"])
@pytest.mark.parametrize("name", ["athena_amr_isolated", "ramses_periodic_mpi"])
@pytest.mark.thinned(3)
def test_the_rest_of_the_mesh_is_not_read_until_it_is_asked_for(load, monkeypatch, name, kind):
    ds = load(name)
    source = sphere = ds.sphere("max", (0.05 if "athena" in name else 0.1, "unitary"))
    if kind == "boolean":
        source = sphere - ds.sphere(sphere.center, sphere.radius / 2)
    elif kind != "sphere":
        limit = np.median(sphere[DENSITY].d)
        source = sphere.cut_region([f"obj[{DENSITY}].d > limit"], locals={"limit": limit})
    given = Clump(source, DENSITY) if kind == "clump" else source
    gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated", source=given)
    middle = sphere.center.to_value("cm")
    with monkeypatch.context() as patch:
        patch.setattr(whole_dataset, "read_cells", None)
        # yt is stepping through the source's own chunks when it first asks.
        lowest = source.quantities.extrema(POTENTIAL)[0]
        assert independent(gravity, source, [source], middle) < 1e-6
        near, energy = source[PULL].copy(), gravity.energy()
        binding = source["gas", "self_gravity_binding_energy_density"] * source["gas", "volume"]
    assert float(binding.sum().to("erg") / energy.to("erg")) == pytest.approx(1)
    assert lowest == source[POTENTIAL].min()
    assert energy == gravity.energy(source) < 0
    larger = ds.sphere(sphere.center, 2 * sphere.radius)
    assert independent(gravity, source, [larger], middle) < 1e-6
    assert np.isin(near, larger[PULL]).all()
    hp.add_gravity_fields(ds, G=2, boundary="isolated", source=given)
    np.testing.assert_allclose(source[PULL], 2 * near, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sphere", "box", "cut"])
def test_source_across_periodic_faces_is_one_body(kind):
    shape, corner = (14, 10, 12), np.array([-0.35, 2.77, 0.8])
    ds = from_fields({"density": lumpy(shape)}, periodic=True, nprocs=4)
    source = {
        "sphere": lambda: ds.sphere(corner, 0.25),
        "box": lambda: ds.region(
            corner, corner - [0.4, 0.2, 0.3], corner + np.array([0.3, 0.2, 0.3])
        ),
        "cut": lambda: ds.all_data().cut_region(
            ["abs(obj['index', 'x'].d - 0.3) > 0.4", "abs(obj['index', 'y'].d - 2.42) > 0.2"]
        ),
    }[kind]()
    gravity = hp.add_gravity_fields(ds, source=source, boundary="isolated")
    around = ds.region(corner, *corner + np.outer([-1, 1], [0.45, 0.25, 0.4]))
    assert independent(gravity, source, [source, around], corner) < 1e-6
    images = gravity.potential_at([[0.85, 2.15, 0.8], [40, 2.45, 0.8]]).to_value("erg/g")
    density, centres, widths = cells_in(source)
    size = np.diff(BOX).ravel()
    centres -= size * np.rint((centres - corner) / size)
    # A point of the domain takes its nearest image, and one outside it stays where it is.
    expected = exact.potential(
        density, centres, widths, np.array([[-0.45, 2.85, 0.8], [40, 2.45, 0.8]])
    )
    np.testing.assert_allclose(images, g_cgs(gravity) * expected, rtol=1e-6)

    gravity = hp.add_gravity_fields(ds, source=source, boundary="periodic")
    assert independent(gravity, source, [source, around], periods=np.diff(BOX).ravel()) < 2e-6


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [False, True])
def test_parts_are_joined_only_where_they_meet_across_a_periodic_face(periodic):
    ds = from_fields({"density": lumpy((14, 6, 5))}, periodic=periodic)
    source = ds.box([-0.4, 2.1, 0.5], [-0.2, 2.3, 0.9]) | ds.box(
        [0.6, 2.45 if periodic else 2.1, 0.5], [0.9, 2.6, 0.9]
    )
    gravity = hp.add_gravity_fields(ds, source=source, boundary="isolated")
    assert independent(gravity, source, [ds.all_data()]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("athena_cyl3d", [1, -0.5, -0.2], [1.6, 0.7, 0.3]),
        ("athena_sph3d_smr", [0.7, 1.4, 1], [1.3, 1.7, 2]),
        ("castro_rz_half", [2e8, 1e8, 0], [7e8, 5e8, 2 * np.pi]),
        ("idefix_polar2d", [0.7, -0.3, 0], [1.3, 0.5, 1]),
    ],
)
def test_curved_source_is_the_whole_mesh_with_the_rest_emptied(load, name, low, high):
    ds = load(name)
    source, axes = ds.box(low, high), ds.coordinates.axis_order

    def masked(field, data):
        offsets = [
            (data["index", n].d - a) % (np.inf if n == "r" or n == "z" else 2 * np.pi)
            for n, a in zip(axes, low, strict=True)
        ]
        return data[DENSITY] * np.all(
            [o < b - a for o, a, b in zip(offsets, low, high, strict=True)], axis=0
        )

    ds.add_field(("gas", "masked"), masked, sampling_type="cell", units="g/cm**3")
    options = {"G": 1, "tolerance": 1e-5} | OPTIONS.get(name, {})
    hp.add_gravity_fields(ds, source=source, **options)
    hp.add_gravity_fields(ds, name="all", density=("gas", "masked"), **options)
    for container in (source, ds.all_data())[: 1 if "smr" in name else 2]:
        assert exact.worst_error(container[POTENTIAL].d, container["gas", "all_potential"].d) < 2e-5


@pytest.mark.slow
def test_order_4_sees_no_slope_at_the_sources_edge():
    density = lumpy((12, 10, 8))
    ds = from_fields({"density": density})
    part = from_fields({"density": density[:6]}, ((-0.4, 0.25), *BOX[1:]))
    source = ds.box([-0.4, 2.1, 0.3], [0.25, 2.8, 1.3])
    hp.add_gravity_fields(ds, source=source, order=4)
    hp.add_gravity_fields(part, order=4)
    for field in (POTENTIAL, PULL):
        whole = ds.r[field].d.reshape(density.shape)
        assert exact.worst_error(whole[:6].ravel(), part.r[field].d) < 1e-5


def test_empty_source_attracts_nothing():
    ds = from_fields({"density": lumpy((6, 5, 4))})
    empty = ds.all_data().cut_region([f"obj[{DENSITY}].d < 0"])
    gravity = hp.add_gravity_fields(ds, source=empty)
    assert "source holds no cell" in logged(lambda: ds.r[POTENTIAL])
    assert not ds.r[POTENTIAL].any()
    assert gravity.energy().d == gravity.potential_at([0, 0, 0]).d == 0


@pytest.mark.slow
def test_hyperpotential_method_joins_a_source_too():
    density, values = lumpy((12, 8, 10)), []
    for shift in (0, 6):
        ds = from_fields({"density": np.roll(density, shift, 0)}, periodic=True)
        source = ds.sphere([0.25 + 0.65 * shift / 6, 2.45, 0.8], 0.3)
        hp.add_gravity_fields(ds, source=source, boundary="isolated", method="hyperpotential")
        values.append(np.sort(source[POTENTIAL].d))
    assert exact.worst_error(*values) < 1e-5


def test_ragged_curved_source_at_order_4_is_the_list_of_its_cells():
    ds = from_fields(
        {"density": lumpy((6, 5, 12))}, ((1, 2), (0, 1), (0, 2 * np.pi)), geometry="cylindrical"
    )
    cut = "obj['index', 'r'].d + obj['index', 'z'].d < 1.3 + np.cos(obj['index', 'theta'].d)"
    source = ds.all_data().cut_region([cut], locals={"np": np})
    hp.add_gravity_fields(ds, G=1, source=source, order=4, mirror=False)
    centres, widths = (
        {n: source["index", d + n].d for n in ("r", "z", "theta")} for d in ("", "d")
    )
    expected = hp.Solver.from_cells(
        centres, widths, geometry="cylindrical", order=4, mirror=False
    ).potential(source[DENSITY].d)
    assert exact.worst_error(source[POTENTIAL].d, expected) < 2e-6
