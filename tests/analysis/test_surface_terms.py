"""The surface terms of the virial theorem, against Gauss's theorem and closed forms."""

import copy
import dataclasses
import functools
import math
import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import yt_hyperpot as hp
from yt_hyperpot.mesh.geometry import geometry_named

from gas_meshes import BOX, MESHES, empty_mesh, fill, gravity_on, lumpy_gas, positions_of
from logs import logged
from streams import from_fields

slow = pytest.mark.slow
AXISYMMETRIC = ("wedge", "rings", "half_sphere")


def terms(budget):
    return np.array(
        [float(getattr(budget, f"surface_{n}")) for n in ("pressure", "kinetic", "magnetic")]
    )


@functools.cache
def uniform_stress(name):
    field = [0, 0, 1.3] if name in AXISYMMETRIC else [0.4, -0.9, 1.3]
    own = {"pressure": 2.5, "magnetic_field": field}
    return gravity_on(name, lambda *at: lumpy_gas(*at) | own, tolerance=1e-2)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[slow] * (n != "periodic")) for n in MESHES]
)
@settings(max_examples=4, phases=[Phase.generate])
@given(seed=st.integers(0, 2**30), share=st.sampled_from([0.03, 0.2, 0.7, 0.97]))
def test_a_uniform_pressure_and_field_cancel_on_any_region(name, seed, share):
    gravity = uniform_stress(name)
    mask = np.random.default_rng(seed).random(len(gravity.ds.all_data().ires)) < share
    row = gravity.catalogue([mask])[0]
    dimensions = 2 if name in ("sheet", "disc") else 3
    assert row["surface_pressure"].value == pytest.approx(dimensions * row["pressure"].value, 1e-12)
    # No field on shells is uniform.
    if name != "shells":
        assert row["surface_magnetic"].value == pytest.approx(row["magnetic"].value, 1e-12)


def smooth_gas(x, y, z):
    return {
        "density": 1.5 + 0.5 * np.sin(x + 2 * y) * np.cos(z),
        "pressure": 2 + np.sin(2 * x - y + 1.5 * z),
        "velocity": np.array([np.sin(y + z) + x, np.cos(x - z) + 0.5 * y, x * y - z]),
        "magnetic_field": np.array([np.cos(y) + x * z, np.sin(x + z), 1 + y * z]),
    }


def by_gauss(gas, geometry, names, ranges, centre, bulk):
    """∫ ∇·(x·Π) dV over a box of coordinates, by quadrature and differences."""
    nodes, weights = np.polynomial.legendre.leggauss(14)
    lines = [(low + high + (high - low) * nodes) / 2 for low, high in ranges]
    at = dict(zip(names, np.meshgrid(*lines, indexing="ij"), strict=True))
    volumes = np.einsum("i,j,k", *[weights] * 3) * np.prod(np.ptp(ranges, axis=1) / 2)
    volumes *= math.prod(geometry.volume_factor(name, at[name]) for name in names)
    points = geometry.to_cartesian(np.stack([at[name] for name in geometry.axes], axis=-1))

    def fluxes(points):
        state, arms = gas(*np.moveaxis(points, -1, 0)), points - centre
        v, b = (np.moveaxis(state[name], 0, -1) for name in ("velocity", "magnetic_field"))
        v = v - bulk
        kinetic = (state["density"] * (arms * v).sum(-1))[..., None] * v
        magnetic = (b * b).sum(-1, keepdims=True) * arms - 2 * (arms * b).sum(-1, keepdims=True) * b
        return np.array([state["pressure"][..., None] * arms, kinetic, magnetic / (8 * np.pi)])

    steps = enumerate(1e-5 * np.eye(3))
    spread = sum((fluxes(points + s) - fluxes(points - s))[..., n] for n, s in steps) / 2e-5
    return (spread * volumes).sum(axis=(1, 2, 3))


@pytest.mark.parametrize(
    "name", ["uniform", *(pytest.param(n, marks=slow) for n in ("stretched", "patches", "sphere"))]
)
def test_the_terms_converge_at_second_order(name):
    """The region reaches the domain's edge, and its faces lie along and across changes of level."""
    geometry, box, _, layout, _ = MESHES[name]
    errors = []
    for count in (8, 16):
        ds = empty_mesh(geometry, np.array(box), np.array([count] * 3), layout)
        fill(ds, smooth_gas)
        gravity, data = hp.add_gravity_fields(ds, tolerance=1e-2, workers=1), ds.all_data()
        names, mask, ranges = list(ds.coordinates.axis_order), True, []
        for axis, (low, high) in zip(names, [(0.25, 0.5), (0.4, 1), (0.1, 0.5)], strict=True):
            at, half = data["index", axis].d, data["index", f"d{axis}"].d / 2
            edges = np.unique((at + half)[half == half.max()] if layout == "patches" else at + half)
            ranges.append(edges[[round(8 * end) * count // 8 - 1 for end in (low, high)]])
            mask = mask & (at > ranges[-1][0]) & (at < ranges[-1][1])
        row = gravity.catalogue(mask)[0]
        frame = row["center"].value, row["bulk_velocity"].value
        expected = by_gauss(smooth_gas, geometry_named(geometry), names, np.array(ranges), *frame)
        found = [row[f"surface_{term}"].value for term in ("pressure", "kinetic", "magnetic")]
        errors.append(np.abs(found / expected - 1))
    assert (errors[1] < errors[0] / 3.3).all()
    assert errors[1].max() < 0.03


@pytest.mark.parametrize("name", ["patches", pytest.param("octree", marks=slow)])
def test_a_linear_pressure_is_exact_on_faces_between_levels(name):
    """Each patch of the boundary has its middle's pressure, which is summed here pair by pair."""
    slope = np.array([0.7, -0.4, 0.9])
    ds = empty_mesh("cartesian", np.array(BOX), np.array(MESHES[name][2]), name)
    fill(ds, lambda *at: {"density": 1.0, "pressure": 5 + np.tensordot(slope, at, 1)})
    centres, halves = positions_of(ds.all_data()), ds.all_data().fwidth.d.T / 2
    middle, width = np.mean(BOX, axis=1)[:, None], np.ptp(BOX, axis=1)[:, None]
    mask = np.random.default_rng(1).random(centres.shape[1]) < 0.4
    mask &= (np.abs(centres - middle) + halves < 0.499 * width).all(axis=0)
    row = hp.add_gravity_fields(ds, boundary="isolated").catalogue(mask)[0]
    low, high = centres - halves, centres + halves
    start = np.maximum(low[:, mask, None], low[:, None, ~mask])
    stop = np.minimum(high[:, mask, None], high[:, None, ~mask])
    expected = 0
    for axis in range(3):
        sides = np.delete(stop - start, axis, axis=0).clip(0).prod(axis=0)
        areas = sides * (np.abs(stop - start)[axis] < 1e-12)
        normals = np.sign(centres[axis, ~mask] - centres[axis, mask, None])
        arms = start[axis] - row["center"][axis].value
        expected += (
            (5 + np.tensordot(slope, (start + stop) / 2, 1)) * arms * normals * areas
        ).sum()
    assert row["surface_pressure"].value == pytest.approx(expected, rel=1e-11)


def test_the_kinetic_term_of_a_uniform_expansion():
    """With v = Hx on a box, it is ρH² ∮ x² x·dA, in which the faces' midpoints lack 2h²/12."""
    flow = {"density": 1.7, "velocity": None}
    gravity = gravity_on("uniform", lambda *at: flow | {"velocity": 0.3 * np.array(at) + 2})
    sides, cell = np.ptp(BOX, axis=1), np.ptp(BOX, axis=1) / MESHES["uniform"][2]
    expected = 1.7 * 0.3**2 * sides.prod() * (5 * sides @ sides - 2 * cell @ cell) / 12
    assert float(gravity.energy_budget().surface_kinetic) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["sheared", pytest.param("sheared_patches", marks=slow)])
def test_a_slab_in_the_shear_flow_is_the_same_across_the_sheared_face(name):
    def flow(x, y, z):
        return {"density": 1.0, "pressure": 2.0, "velocity": [0 * x, -1.5 * 0.7 * x, 0 * x]}

    gravity = gravity_on(name, flow, tolerance=1e-2)
    x = (positions_of(gravity.ds.all_data())[0] - BOX[0][0]) / np.ptp(BOX[0])
    row = gravity.catalogue((x < 0.25) | (x > 0.75))[0]
    # Only the y faces have a flux, and by symmetry each has ρ v² Ly/2. They lack the finer cells.
    allowed = 0.07 if "patches" in name else 1e-12
    assert row["surface_kinetic"].value == pytest.approx(2 * row["kinetic"].value, rel=allowed)
    assert row["surface_pressure"].value == pytest.approx(3 * row["pressure"].value, rel=1e-12)


@slow
def test_a_sheared_face_takes_the_pressure_of_the_shifted_image():
    lx, ly, _ = np.ptp(BOX, axis=1)
    wave = 2 * np.pi / ly * np.array([0.37, 1])

    def pressure(x, y):
        return 2 + np.cos(wave[0] * x + wave[1] * y)

    gas = {"density": 1.0, "velocity": [0.0] * 3}
    gravity = gravity_on("sheared", lambda x, y, z: gas | {"pressure": pressure(x, y)}, finer=6)
    low, high = np.array(BOX).T
    low[0], high[1] = high[0] - lx / 8, low[1] + ly / 3
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x, y = (low + (high - low) * (1 + nodes[:, None]) / 2).T[:2]
    middle, sides = (low + high) / 2, high - low
    arms = (x - middle[0])[:, None] * wave[0] + (y - middle[1]) * wave[1]
    spread = 3 * pressure(x[:, None], y) - arms * np.sin(wave[0] * x[:, None] + wave[1] * y)
    expected = weights @ spread @ weights * sides.prod() / 4
    found = gravity.energy_budget(gravity.ds.box(low, high)).surface_pressure
    assert float(found) == pytest.approx(expected, rel=2e-3)


@slow
def test_rolling_a_periodic_box_changes_no_term():
    random, shape = np.random.default_rng(0), (8, 6, 10)
    names = [
        "density",
        "pressure",
        *(f"{v}_{a}" for v in ("velocity", "magnetic_field") for a in "xyz"),
    ]
    fields = {name: random.uniform(1, 2, shape) for name in names}
    mask = np.zeros(shape, bool)
    mask[2:5, 1:4, 3:7] = random.random((3, 3, 4)) < 0.8
    found = []
    for shift in ((0, 0, 0), (4, 2, 5)):
        ds = from_fields(
            {n: np.roll(v, shift, (0, 1, 2)) for n, v in fields.items()}, periodic=True
        )
        gravity = hp.add_gravity_fields(ds, boundary="periodic", workers=1)
        found.append(terms(gravity.energy_budget(np.roll(mask, shift, (0, 1, 2)))))
    assert found[1] == pytest.approx(found[0], rel=1e-11)


@functools.cache
def lane_emden():
    """ψ(ξ) of the isothermal sphere, whose density is exp(−ψ)."""

    def slopes(xi, y):
        return y[1], np.exp(-y[0]) - 2 * y[1] / xi

    start = 1e-4
    return solve_ivp(
        slopes, (start, 20), (start**2 / 6, start / 3), dense_output=True, rtol=1e-10, atol=1e-12
    ).sol


def bonnor_ebert(centre):
    """With c = 1 and a central density of 1/4πG, lengths are ξ."""

    def gas(*at):
        xi = np.sqrt(sum((x - middle) ** 2 for x, middle in zip(at, centre, strict=True)))
        density = np.exp(-lane_emden()(xi.clip(1e-4, 20).ravel())[0]).reshape(xi.shape) / (
            4 * np.pi
        )
        return {"density": density, "pressure": density, "velocity": [0.0] * 3}

    return gas


@pytest.mark.parametrize(
    ("geometry", "box", "shape"),
    [
        ("spherical", ((0, 6.451), (0, np.pi), (0, 2 * np.pi)), (16, 1, 1)),
        pytest.param("cylindrical", ((0, 6), (-6, 7), (0, 2 * np.pi)), (12, 24, 1), marks=slow),
        pytest.param("cartesian", ((-6, 7), (-6.5, 6), (-6, 6)), (16, 16, 16), marks=slow),
    ],
)
def test_a_bonnor_ebert_sphere_is_in_equilibrium_with_its_surface_term(geometry, box, shape):
    errors = []
    for finer in (1, 2):
        counts = np.where(np.array(shape) > 1, finer * np.array(shape), 1)
        ds = empty_mesh(geometry, np.array(box, float), counts)
        fill(ds, bonnor_ebert((0, 0, 0)))
        gravity = hp.add_gravity_fields(ds, G=1.0, workers=1, tolerance=1e-5)
        radii = np.linalg.norm(positions_of(ds.all_data()), axis=0)
        budget = gravity.energy_budget(radii < (7 if geometry == "spherical" else 5))
        assert budget.virial_parameter() > 1.5
        errors.append(abs(budget.virial_parameter(surface=True) - 1))
    assert errors[1] < min(errors[0] / 3.3, 0.01)


@slow
def test_the_options_take_off_the_terms_that_count():
    gravity = gravity_on("uniform")
    region = gravity.ds.sphere("c", 0.3)
    budget = gravity.energy_budget(region)
    pressure, kinetic, magnetic = terms(budget) / abs(float(budget.gravitational))
    for options, taken in (
        ({}, pressure + kinetic + magnetic),
        ({"thermal": False}, kinetic + magnetic),
        ({"magnetic": False}, pressure + kinetic),
    ):
        found = gravity.virial_parameter(region, surface=True, **options)
        assert found == pytest.approx(budget.virial_parameter(**options) - taken)


def test_a_budget_keeps_its_fields_and_finds_its_surface_only_when_asked(monkeypatch):
    gravity = gravity_on("uniform")
    with monkeypatch.context() as patch:
        patch.setattr("yt_hyperpot.analysis.energetics.SurfaceTerms", None)
        budget = gravity.energy_budget(gravity.ds.sphere("c", 0.3))
        assert budget.virial_parameter() > 0
    assert [field.name for field in dataclasses.fields(budget)][-3:] == [
        *("magnetic", "_dimensions", "share_of_body")
    ]
    for twin in (pickle.loads(pickle.dumps(budget)), copy.deepcopy(budget)):
        assert (terms(twin) == terms(budget)).all()


@pytest.mark.parametrize("quantities", ["unyt", "astropy"])
def test_a_budget_prints_as_an_aligned_table(quantities):
    budget = gravity_on("mirrored", quantities=quantities).energy_budget()
    title, *lines = str(budget).splitlines()
    assert "share_of_body=0.25" in title
    energies = [line for line in lines if line.endswith(" erg")]
    assert len(energies) == 9
    assert len(set(map(len, energies))) == 1
    assert f"{budget.surface_kinetic.value:.4e}" in budget._repr_html_()


def test_an_energy_alone_gives_no_magnetic_surface_term():
    gas = {name: np.ones((4, 4, 4)) for name in ("density", *(f"velocity_{a}" for a in "xyz"))}
    ds = from_fields(gas)
    ds.add_field(
        ("gas", "magnetic_energy_density"),
        lambda field, data: data["gas", "density"] * data.ds.quan(1, "erg/g"),
        "cell",
        units="erg/cm**3",
        force_override=True,
    )
    budget = hp.add_gravity_fields(ds).energy_budget()
    assert "direction of B" in logged(lambda: str(budget))
    assert budget.surface_magnetic is budget.surface_pressure is None
    with pytest.raises(ValueError, match="magnetic=False"):
        budget.virial_parameter(surface=True)
    assert budget.virial_parameter(magnetic=False, surface=True) == pytest.approx(0)


@slow
def test_a_sheared_face_of_unknown_rate_has_no_kinetic_term():
    gravity = gravity_on("sheared", q=None, omega=None, tolerance=1e-2)
    x = positions_of(gravity.ds.all_data())[0]
    table = gravity.catalogue([x < -0.1, np.abs(x - 0.25) < 0.2])
    assert list(np.isnan(table["surface_kinetic"])) == [True, False]
    assert np.isfinite(table["surface_pressure"]).all()
    with pytest.raises(ValueError, match="Pass q="):
        gravity.virial_parameter(x < -0.1, surface=True)
