"""A disc's profile against analytic discs, closed forms and quadratures of its field."""

import math

import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfcx, loggamma

import yt_hyperpot as hp
from yt_hyperpot.analysis.rings import in_cylinders

import outputs
from disc_meshes import dataset
from logs import warnings_logged

slow = pytest.mark.slow
G, GAMMA, HEIGHT, TURN = 0.3, 1.4, 0.15, math.tau
RADII = np.array([1.43, 0.9, 1.17])
DUMMY, TILT, CENTRE = [-0.5, 0.5], np.array([1, -2, 6]) / 41**0.5, np.array([0.11, -0.07, 0.03])
line, log = np.linspace, np.geomspace


def sigma(r):
    return np.exp(-r / 1.5)


def omega(r):
    return (r**2 + 0.25) ** -0.75


def shear_rate(r):
    return 1.5 * r**2 / (r**2 + 0.25)


def disc(is_sheet=False, centre=0, normal=(0, 0, 1), arms=0.0, spin=omega, has=None):
    def state(where):
        offsets = where - centre
        z = offsets @ normal
        around = np.cross(normal, offsets)
        r, phi = np.linalg.norm(around, axis=-1), np.arctan2(offsets[..., 1], offsets[..., 0])
        density = sigma(r) * (1 + arms * np.cos(2 * phi + 5 * r) * np.exp(-8 * (r - 1.1) ** 2))
        if not is_sheet:
            density *= np.exp(-((z / HEIGHT) ** 2) / 2) / (TURN**0.5 * HEIGHT)
        fields = {"density": density, "pressure": 0.01 * density / (r + 1)}
        fields["velocity"] = spin(r)[..., None] * around
        return {name: fields[name] for name in has or fields}

    return state


def gravity_of(ds, gamma=GAMMA, **options):
    if gamma is not None:
        ds.gamma = gamma
    options = {"G": G, "tolerance": 1e-4, "workers": 1, "boundary": "isolated"} | options
    return hp.add_gravity_fields(ds, **options)


def polar(state, count=24, end=TURN):
    return dataset("polar", [log(0.5, 2, 25), line(0, end, count + 1), DUMMY], state)


def profile_and_log(gravity, radii=RADII, **keywords):
    with warnings_logged() as texts:
        table = gravity.disc_profile(radii, **keywords)
    return {name: table[name].value for name in table.colnames}, "\n".join(texts)


BOX, WIDE, THIN = line(-1.9, 2.1, 33), line(-2, 2, 41), line(-0.75, 0.75, 11)
POLE = np.pi / 2 + line(-0.7, 0.7, 21)
SHEET, WEDGE = {"missing_axis": "sheet"}, {"boundary": ("isolated", "periodic", "isolated")}
MESHES = {
    "polar": ("polar", [log(0.5, 2, 25), line(0, TURN, 13), DUMMY], None, {}),
    "polar refined": (
        "polar",
        [line(0.4, 2, 17), line(0, TURN, 9), DUMMY],
        [(4, 9), (2, 6), (0, 1)],
        {},
    ),
    "radial": ("cylindrical", [line(0, 2, 31), DUMMY, [0, TURN]], None, {}),
    "r-z half": ("cylindrical", [line(0, 2, 25), THIN[5:], [0, TURN]], None, {"mirror": "equator"}),
    "r-z refined": ("cylindrical", [WIDE[20:], THIN, [0, TURN]], [(0, 12), (1, 9), (0, 1)], {}),
    "periodic z": ("cylindrical", [line(0, 2, 25), THIN, [0, TURN]], None, WEDGE),
    "wedge": ("polar", [log(0.5, 2, 17), line(0, TURN / 4, 4), THIN], None, WEDGE),
    "r-theta": ("spherical", [log(0.5, 2.5, 41), POLE, [0, TURN]], None, {}),
    "spherical half": (
        "spherical",
        [log(0.5, 2.5, 33), POLE[:11], line(0, TURN, 5)],
        None,
        {"mirror": "equator"},
    ),
    "sheet": ("cartesian", [BOX, WIDE, DUMMY], None, SHEET),
    "sheet refined": ("cartesian", [BOX, BOX, DUMMY], [(6, 24), (6, 22), (0, 1)], SHEET),
    "box half": ("cartesian", [BOX, WIDE, THIN[5:]], None, {"mirror": "z"}),
    "tilted": ("cartesian", [BOX, WIDE, line(-1.3, 1.3, 21)], None, {}),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "polar" else slow) for n in MESHES]
)
def test_an_analytic_disc_on_every_geometry(name):
    geometry, edges, refined, options = MESHES[name]
    place = {"center": CENTRE * [1, 1, name == "tilted"]} if geometry == "cartesian" else {}
    place |= {"normal": TILT} if name == "tilted" else {}
    state = disc(
        any(own is DUMMY for own in edges), place.get("center", 0), place.get("normal", (0, 0, 1))
    )
    ds = dataset(geometry, edges, state, refined)
    if "boundary" in options:
        options = {"boundary": {"z" if name == "periodic z" else "theta": "periodic"}}
    found, said = profile_and_log(gravity_of(ds, tolerance=1e-3, **options), **place)
    assert not said
    kappa = omega(RADII) * np.sqrt(4 - 2 * shear_rate(RADII))
    speed = np.sqrt(GAMMA * 0.01 / (RADII + 1))
    expected = {
        "surface_density": (sigma(RADII), 4e-3),
        "angular_velocity": (omega(RADII), 4e-3),
        "epicyclic_frequency": (kappa, 1e-2),
        "sound_speed": (speed, 1e-3),
        "toomre_q": (speed * kappa / (np.pi * G * sigma(RADII)), 1e-2),
    }
    for column, (values, bound) in expected.items():
        np.testing.assert_allclose(found[column], values, rtol=bound, err_msg=column)
    assert np.abs(found["gravitational_stress"]).max() < 1e-4 * G
    heat = sigma(RADII) * speed**2 * shear_rate(RADII)
    np.testing.assert_allclose(found["alpha"], found["gravitational_stress"] / heat, rtol=1e-2)


def stress_from_field(gravity, radius, heights, weights, cells):
    """The definition, by Gauss's rule in each of so many cells round half of the cylinder."""
    nodes, shares = np.polynomial.legendre.leggauss(6)
    phi = (np.arange(cells // 2)[:, None] + (1 + nodes) / 2).ravel() * TURN / cells
    (phi, z), shares = (
        np.broadcast_arrays(phi, heights[:, None]),
        np.tile(shares, cells // 2) / cells,
    )
    x = np.stack([radius * np.cos(phi), radius * np.sin(phi), z], axis=-1)
    g = np.asarray(gravity.evaluator().acceleration(x))
    outward = g[..., 0] * np.cos(phi) + g[..., 1] * np.sin(phi)
    around = g[..., 1] * np.cos(phi) - g[..., 0] * np.sin(phi)
    outward -= (outward @ shares)[:, None]
    return (outward * around) @ shares @ weights / (4 * np.pi * G)


# R = 1 is a face of the first three, where the torque is exact. Elsewhere it is of second order.
SPIRALS = {
    "thin": ("polar", [log(0.5, 2, 17), line(0, TURN, 25), DUMMY], {}, 2e-3),
    "thick": ("polar", [log(0.5, 2, 17), line(0, TURN, 25), DUMMY], {"thickness": 0.15}, 1e-4),
    "cylindrical": ("polar", [line(0.5, 2, 7), line(0, TURN, 13), line(-0.3, 0.3, 3)], {}, 2e-3),
    "spherical": ("spherical", [log(0.5, 2, 17), POLE[4:17:3], line(0, TURN, 13)], {}, 3e-2),
    "cartesian": ("cartesian", [WIDE[3:-3], WIDE[3:-3], THIN[::2]], {}, 3e-2),
}


@slow
@pytest.mark.parametrize("name", SPIRALS)
def test_the_stress_is_the_integral_over_all_heights_and_gives_the_torque(name):
    geometry, edges, options, bound = SPIRALS[name]
    gravity = gravity_of(dataset(geometry, edges, disc(edges[2] is DUMMY, arms=0.5)), **options)
    stress = gravity.disc_profile([1.0])["gravitational_stress"].value[0]
    u, scale = np.arange(0.15, 8.5 if name == "thin" else 5, 0.3), 0.003 if name == "thin" else 0.1
    rule = scale * np.sinh(u), 0.6 * scale * np.cosh(u)
    assert stress == pytest.approx(stress_from_field(gravity, 1, *rule, 24), rel=bound)
    if geometry == "polar":
        torque = gravity.rotation_curve([1.0])["enclosed_torque"].value[0]
        assert torque == pytest.approx(-TURN * stress, rel=1e-9)


@slow
def test_a_logarithmic_spiral_has_the_stress_of_kalnajs_kernel():
    """Σ = R^(-3/2) cos(p ln R + mφ) has ψ = −2πGK(p) R Σ, and carries the torque −π²Gm dK/dp."""
    m, p = 2, 12.0

    def state(where):
        r, phi = np.hypot(where[..., 0], where[..., 1]), np.arctan2(where[..., 1], where[..., 0])
        return {
            "density": r**-1.5 * np.cos(p * np.log(r) + m * phi) * np.exp(-((np.log(r) / 2.4) ** 8))
        }

    def kernel(p):
        half = (m + 0.5 + 1j * p) / 2
        return np.exp(2 * (loggamma(half) - loggamma(half + 0.5)).real) / 2

    ds = dataset("polar", [log(np.exp(-3), np.exp(3), 385), line(0, TURN, 65), DUMMY], state)
    stress = gravity_of(ds).disc_profile([0.8, 1, 1.3])["gravitational_stress"].value
    flux = np.pi**2 * G * m * (kernel(p - 1e-4) - kernel(p + 1e-4)) / 2e-4
    np.testing.assert_allclose(TURN * np.array([0.8, 1, 1.3]) ** 2 * stress, flux, rtol=1e-2)


@slow
def test_halves_and_wedges_give_the_whole_disc():
    edges = [line(0.5, 2, 9), line(0, TURN, 13), line(-0.4, 0.4, 5)]
    whole = gravity_of(dataset("polar", edges, disc(arms=0.5))).disc_profile(RADII)
    ds = dataset("polar", [edges[0], edges[1][:7], edges[2][2:]], disc(arms=0.5))
    gravity = gravity_of(ds, mirror="equator", boundary={"theta": "periodic"})
    part = gravity.disc_profile(RADII)
    for name in whole.colnames:
        np.testing.assert_allclose(part[name].value, whole[name].value, rtol=1e-3, err_msg=name)
    curve = gravity.rotation_curve(RADII)
    assert (part.meta["share_of_body"], curve.meta["share_of_body"]) == (1, 0.25)
    torque = -TURN * RADII**2 * part["gravitational_stress"].value
    np.testing.assert_allclose(4 * curve["enclosed_torque"].value, torque, rtol=1e-9)


@slow
def test_point_masses_are_in_the_stress_and_a_source_has_its_own_gas():
    ds = polar(disc(True, arms=0.5), 12)
    planet = hp.PointMasses([[1, 0.1, 0]], [0.1], softening=0.2)
    gravity = gravity_of(ds, point_masses=planet, thickness=0.1)
    u = np.arange(0.15, 5, 0.3)
    heights, weights, radius = 0.1 * np.sinh(u), 0.06 * np.cosh(u), 2**0.5
    phi, z = np.broadcast_arrays(TURN * (np.arange(384) + 0.5) / 384, heights[:, None])
    g = gravity.acceleration_at({"r": radius, "theta": phi, "z": z}).d
    expected = (g[..., 0] * g[..., 1]).mean(axis=1) @ weights / (4 * np.pi * G)
    stress, beyond = gravity.disc_profile([radius, 3])["gravitational_stress"].value
    assert abs(beyond) < 1e-3 * stress
    assert stress == pytest.approx(expected, rel=3e-3)
    torque, net = gravity.rotation_curve([radius, 3])["enclosed_torque"].value
    assert torque == pytest.approx(-TURN * radius**2 * expected, rel=3e-3)
    assert abs(net) < 1e-3 * abs(torque)

    inner = gravity_of(ds, name="inner", source=gravity.ball({"r": 0, "theta": 0}, 1.3))
    found, said = profile_and_log(inner)
    np.testing.assert_allclose(found["surface_density"], sigma(RADII) * (RADII < 1.3), rtol=1e-2)
    assert "no gas" in said


@slow
def test_a_side_mirror_turns_its_image_the_other_way():
    ds = dataset("cartesian", [WIDE[20:], WIDE, DUMMY], disc(True, arms=0.3))
    found, said = profile_and_log(gravity_of(ds, mirror="x", **SHEET))
    np.testing.assert_allclose(found["surface_density"], sigma(RADII), rtol=4e-3)
    assert not found["angular_velocity"].any()
    assert not found["gravitational_stress"].any()
    assert "does not rotate" in said


# A shearing wave

LX, LY, STRAIN, Q, OMEGA = 2.0, 3.0, 0.45, 1.2, 0.8
KY = TURN / LY
KX = STRAIN * KY
K = math.hypot(KX, KY)
PLACES = np.array([-1, -0.37, 0.2, 0.93])


def shearing_box(heights, refined=None, **options):
    def state(where):
        density = 2 + np.cos(where @ [KX, KY, 0])
        return {"density": density, "pressure": 0.04 * density}

    edges = [line(-1, 1, 17), line(0, LY, 25), heights]
    boundary = {"x": "periodic", "y": "periodic"}
    if heights is not DUMMY:
        boundary |= options.pop("boundary", {"z": "isolated"})
    options = {"shear": STRAIN, "q": Q, "omega": OMEGA, "boundary": boundary} | options
    return gravity_of(dataset("cartesian", edges, state, refined), **options)


WAVES = {
    # The stress of a razor-thin wave of unit amplitude is πG kx ky / 2k³. These multiply it.
    "thin": (DUMMY, SHEET, 1, 1.0),
    "refined": (DUMMY, SHEET | {"refined": [(2, 10), (0, 24), (0, 1)]}, 1, 1.0),
    "thick": (DUMMY, SHEET | {"thickness": 0.2}, 1, None),
    "softened": (
        DUMMY,
        SHEET | {"thickness": 0.2, "profile": "softened"},
        1,
        (1 + 0.2 * K) * np.exp(-0.2 * K),
    ),
    "periodic": (line(0, 0.5, 3), {"boundary": {"z": "periodic"}}, 0.5, 4 * 0.5 / K),
    "infinite": (DUMMY, {"missing_axis": "infinite"}, 1, 4 / K),
    "slab": (line(-0.25, 0.25, 5), {}, 0.5, None),
    "half": (line(0, 0.25, 3), {"mirror": "z"}, 0.5, None),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "thin" else slow) for n in WAVES]
)
def test_a_shearing_wave_has_its_closed_form(name):
    heights, options, column, factor = WAVES[name]
    if name == "thick":
        # The mean of (1 + k|z − z′|) exp(−k|z − z′|) over two Gaussians.
        s = 0.2 * K
        factor = (1 - 2 * s**2) * erfcx(s) + 2 * s / np.pi**0.5
    elif factor is None:
        s = 0.5 * K
        factor = 2 * (2 * s - 3 + (3 + s) * np.exp(-s)) / K**2
    found, said = profile_and_log(shearing_box(heights, **dict(options)), PLACES)
    stress = np.pi * G * KX * KY / (2 * K**3) * factor
    np.testing.assert_allclose(found["gravitational_stress"], stress, rtol=1.2e-2)
    kappa, speed = OMEGA * (2 * (2 - Q)) ** 0.5, (GAMMA * 0.04) ** 0.5
    alpha = found["gravitational_stress"] / (2 * column * speed**2 * Q)
    toomre_q = np.nan if name == "infinite" else speed * kappa / (np.pi * G * 2 * column)
    expected = [PLACES, 2 * column, OMEGA, kappa, speed, toomre_q]
    for (key, values), right in zip(found.items(), expected, strict=False):
        np.testing.assert_allclose(values, right, rtol=2e-3, err_msg=key)
    np.testing.assert_allclose(found["alpha"], alpha, rtol=2e-3)
    assert ("per unit of height" in said) if name == "infinite" else not said


@slow
def test_a_real_shearing_box_against_its_fourier_modes(tmp_path):
    name = "athenac_shearing_stratified"
    ds = outputs.load(name, tmp_path)
    options = outputs.OPTIONS[name] | {"tolerance": 1e-4, "workers": 1}
    with pytest.raises(ValueError, match=r"q= .* and omega="):
        hp.add_gravity_fields(ds, **options).disc_profile([0])
    gravity = hp.add_gravity_fields(ds, **options, q=1.5, omega=0.8)
    x = np.linspace(-2, 2, 41)
    stress = gravity.disc_profile(x)["gravitational_stress"].value[1:]

    density = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)[outputs.DENSITY].d
    ky, z = TURN * np.fft.fftfreq(48, 0.1), 0.1 * np.arange(32)
    phases = np.exp(-1j * options["shear"] * ky * (x[1:, None] - 0.05))[..., None]
    modes = np.fft.fft(np.fft.fft(density, axis=1) * phases, axis=0) / (40 * 48) * 0.1
    kx = TURN * np.fft.fftfreq(40, 0.1)[:, None] + options["shear"] * ky
    k = np.hypot(kx, ky) + 1e-30
    apart = k[..., None, None] * np.abs(z - z[:, None])
    pairs = np.einsum("xyi,xyij,xyj->xy", modes, (1 + apart) * np.exp(-apart), modes.conj()).real
    mean = np.pi * options["G"] * (kx * ky / k**3 * pairs).sum()
    assert stress.mean() == pytest.approx(mean, rel=2e-2)


@slow
def test_refining_a_boxs_cells_leaves_the_stress_on_their_faces():
    def state(where):
        x, y, _ = np.moveaxis((np.floor(4 * where) + 0.5) / 4, -1, 0)
        return {"density": 2 + np.sin(3 * x + 2 * y**2)}

    edges = [line(-1, 1, 9), line(-1.5, 1.5, 13), DUMMY]
    options = SHEET | {"boundary": "periodic", "shear": 0.4, "q": Q, "omega": OMEGA}
    plain, refined = (
        gravity_of(dataset("cartesian", edges, state, patch), **options).disc_profile([-0.5, 0.5])
        for patch in (None, [(4, 8), (4, 8), (0, 1)])
    )
    np.testing.assert_allclose(refined["gravitational_stress"], plain["gravitational_stress"], 3e-3)


@slow
@pytest.mark.parametrize("flares", [False, True])
def test_a_softened_discs_stress_is_the_flux_of_angular_momentum(flares):
    """The reference is the torque between points, which so long a softening makes accurate."""
    ds, law = polar(disc(True, arms=0.5), 24), lambda r: 0.3 * r**flares
    r, phi, dr, dphi = (ds.r["index", name].d for name in ("r", "theta", "dr", "dtheta"))
    radius = (r + dr / 2)[np.abs(r - 1.1).argmin()]
    nodes = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[..., None] / 12**0.5
    radii, angles = r + nodes[0] * dr, phi + nodes[1] * dphi
    masses = (ds.r[outputs.DENSITY].d * radii * dr * dphi / 4).ravel()
    at, lengths = (radii * np.exp(1j * angles)).ravel(), law(radii.ravel())
    torque = sum(
        G
        * masses[n]
        * masses
        @ ((at[n].conj() * at).imag / np.hypot(abs(at - at[n]), lengths[n]) ** 3)
        for n in np.flatnonzero(abs(at) < radius)
    )
    gravity = gravity_of(ds, thickness=law if flares else 0.3, profile="softened")
    found, said = profile_and_log(gravity, [radius])
    assert found["gravitational_stress"][0] == pytest.approx(-torque / TURN / radius**2, rel=3e-3)
    assert ("net torque" in said) == flares


# What cannot be given

GAS = "surface_density angular_velocity epicyclic_frequency sound_speed toomre_q alpha"
FAULTS = {
    "has no pressure": (disc(True, has=("density", "velocity")), "sound_speed toomre_q alpha"),
    "no velocity along theta": (
        disc(True, has=("density", "pressure")),
        "angular_velocity epicyclic_frequency toomre_q alpha",
    ),
    "κ² is negative": (disc(True, spin=lambda r: r**-3), "epicyclic_frequency toomre_q"),
    "does not rotate": (disc(True, spin=np.zeros_like), "alpha"),
    "hardly rotates": (disc(True, spin=lambda r: 1e-4 * omega(r)), ""),
    "no shear": (disc(True, spin=np.ones_like), "alpha"),
}


@slow
@pytest.mark.parametrize("cause", FAULTS)
def test_what_cannot_be_given_is_nan_and_the_cause_is_named(cause):
    state, lost = FAULTS[cause]
    found, said = profile_and_log(gravity_of(polar(state, 4), tolerance=1e-2))
    assert [name for name, values in found.items() if np.isnan(values).any()] == lost.split()
    assert cause in said


def test_radii_at_the_edges_and_beyond():
    radii = np.array([0.5, 2, 0.49, 2.01])
    found, said = profile_and_log(gravity_of(polar(disc(True), 4), tolerance=1e-2), radii)
    np.testing.assert_allclose(found["surface_density"][:2], sigma(radii[:2]), rtol=1e-3)
    np.testing.assert_allclose(found["angular_velocity"][:2], omega(radii[:2]), rtol=1e-3)
    assert all(np.isnan(found[name][2:]).all() for name in GAS.split())
    assert "At 2 radii from 0.49 to 2.01 in code units, the circle is not wholly on" in said


@slow
def test_a_cartesian_disc_ends_where_its_circle_leaves_the_box_or_nears_the_axis():
    gravity = gravity_of(dataset("cartesian", [BOX, WIDE, DUMMY], disc(True)), **SHEET)
    found, said = profile_and_log(gravity, [0, 0.05, 1.9, 1.95], center=[0, 0])
    assert np.isnan(found["surface_density"]).tolist() == [True, True, False, True]
    assert "do not resolve the axis" in said
    assert "from 0 to 1.9." in said


@slow
def test_a_gap_has_no_gas_and_leaves_its_neighbours_alone():
    def state(where):
        fields, r = disc(True)(where), np.hypot(where[..., 0], where[..., 1])
        return fields | {
            name: fields[name] * (abs(r - 1) > 0.1) for name in ("density", "pressure")
        }

    found, said = profile_and_log(gravity_of(polar(state, 4), tolerance=1e-2), [1, 1.17])
    np.testing.assert_allclose(found["surface_density"], [0, sigma(1.17)], rtol=2e-2)
    np.testing.assert_allclose(found["angular_velocity"], [np.nan, omega(1.17)], rtol=1e-3)
    assert "there is no gas" in said


@slow
def test_gamma_is_named_if_assumed_and_is_not_applied_to_a_given_sound_speed():
    _, said = profile_and_log(gravity_of(polar(disc(True), 4), gamma=None, tolerance=1e-2))
    assert "takes gamma = 1.667" in said
    ds = polar(disc(True, has=("density", "velocity")), 4)
    speed = ds.quan(0.07, "cm/s")
    ds.add_field(
        ("gas", "sound_speed"),
        lambda field, data: speed * data["index", "ones"],
        "cell",
        units="cm/s",
        force_override=True,
    )
    found, said = profile_and_log(gravity_of(ds, gamma=None, tolerance=1e-2))
    np.testing.assert_allclose(found["sound_speed"], 0.07)
    assert not said


@slow
def test_a_lone_wedge_has_means_over_itself():
    found, said = profile_and_log(gravity_of(polar(disc(True), 4, 1.0), tolerance=1e-2))
    np.testing.assert_allclose(found["surface_density"], sigma(RADII), rtol=1e-3)
    assert np.isnan(found["alpha"]).all()
    assert "part of the circle" in said


@slow
def test_a_spherical_mesh_warns_where_it_cuts_the_columns():
    gravity = gravity_of(dataset("spherical", [log(0.5, 2, 41), POLE, [0, TURN]], disc()))
    found, said = profile_and_log(gravity, [1.5, 1.97])
    assert found["surface_density"][0] == pytest.approx(sigma(1.5), rel=4e-3)
    assert found["surface_density"][1] < 0.98 * sigma(1.97)
    assert "At the radius 1.97 in code units, the mesh's outer sphere" in said


@slow
def test_refusals():
    with pytest.raises(ValueError, match="leave out center"):
        shearing_box(DUMMY, **SHEET).disc_profile([0], center=[0, 0])
    shells = dataset("spherical", [line(0, 1, 5), [0, np.pi], [0, TURN]], disc(has=["density"]))
    with pytest.raises(ValueError, match="spherical shells"):
        gravity_of(shells).disc_profile([0.5])
    fields = {f"particle_position_{name}": np.array([0.2, 0.7]) for name in "xyz"}
    snapshot = yt.load_particles(fields | {"particle_mass": np.ones(2)})
    with pytest.raises(ValueError, match="needs gas on a mesh"):
        gravity_of(snapshot, softening=0.1).disc_profile([0.5])


@slow
def test_a_real_isothermal_disc(tmp_path):
    ds = outputs.load("idefix_polar2d", tmp_path)
    r, density = (ds.r[field].d.reshape(128, 192) for field in (("index", "r"), outputs.DENSITY))
    spin = (density * ds.r["gas", "velocity_theta"].d.reshape(128, 192) / r).sum(axis=1)
    table = hp.add_gravity_fields(ds, tolerance=1e-3, workers=1).disc_profile(r[:, 0])
    np.testing.assert_allclose(table["surface_density"].value, density.mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(table["angular_velocity"].value, spin / density.sum(1), rtol=1e-4)
    np.testing.assert_allclose(table["sound_speed"].value, 0.05)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_any_cylinder_holds_its_share_of_a_box(seed):
    """A cylinder that goes through a slab's two large faces has the volume πR² L / cos i."""
    random = np.random.default_rng(seed)
    normal = np.append(random.uniform(-0.4, 0.4, 2) * random.integers(2), 1)
    normal /= np.linalg.norm(normal)
    edges = [np.sort(np.r_[-2, 2, random.uniform(-2, 2, 4)]) for _ in "xy"] + [np.r_[-0.2, 0, 0.3]]
    centres, widths = (
        np.stack(np.meshgrid(*map(own, edges), indexing="ij"), axis=-1).reshape(-1, 3)
        for own in (lambda e: (e[1:] + e[:-1]) / 2, np.diff)
    )
    across, radii = centres - np.outer(centres @ normal, normal), np.array([0.5, 0.7, 1.3])
    found = in_cylinders(across, widths, normal, radii, widths.prod(axis=1)[None])[0]
    np.testing.assert_allclose(found.cumsum()[:3], np.pi * radii**2 * 0.5 / normal[2], rtol=1e-3)
    assert found.sum() == pytest.approx(8)
