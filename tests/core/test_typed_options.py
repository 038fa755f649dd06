"""Angles typed to four decimals, and boundaries that name only some axes."""

import numpy as np
import pytest
import yt

import yt_hyperpot as hp

from meshes import lumpy

RADII = np.geomspace(0.4, 2.5, 6)


def fields(geometry, ends, **options):
    """ψ and g, on four cells between the ends of each angle."""
    edges = {"r": RADII} | {name: np.linspace(*own, 5) for name, own in ends.items()}
    solver, density = hp.Solver(edges, geometry, **options), lumpy((5, *[4] * len(ends)))
    return np.array([solver.potential(density), *solver.acceleration(density).values()])


def assert_same(first, second):
    np.testing.assert_allclose(first, second, atol=1e-9 * np.abs(second).max())


@pytest.mark.slow
@pytest.mark.parametrize("typed", [1.5708, 1.5707, 1.57079, 1.5708 + 1e-15])
@pytest.mark.parametrize("other_end", [0, 1.3, 2])
def test_a_typed_midplane(typed, other_end):
    given, meant = ({"theta": sorted([other_end, end])} for end in (typed, np.pi / 2))
    with pytest.warns(UserWarning, match="mirror='equator'"):
        fields("spherical", given)
    assert_same(*(fields("spherical", ends, mirror="equator") for ends in (given, meant)))


def test_a_face_that_only_lies_near_the_midplane_is_no_mirror():
    with pytest.raises(ValueError, match=r"from 1\.3 to 1\.5705"):
        fields("spherical", {"theta": (1.3, 1.5705)}, mirror="equator")


def test_a_typed_pole():
    assert_same(*(fields("spherical", {"theta": (0, end)}) for end in (3.1416, np.pi)))
    edges = {"r": RADII, "theta": np.linspace(0, np.pi, 5)}
    at = {"r": 1, "theta": [3.1416, np.pi]}
    assert_same(*hp.potential(lumpy((5, 4)), edges, "spherical", at))
    with pytest.raises(ValueError, match=r"must lie in \[0, π\]"):
        fields("spherical", {"theta": (0, 3.142)})


def test_a_mesh_that_keeps_off_the_poles_is_left_as_it_is():
    ends = 5e-5, np.pi - 5e-5
    solver = hp.Solver({"r": RADII, "theta": np.linspace(*ends, 5)}, "spherical")
    assert solver.problem.mesh.axis("theta").ends == pytest.approx(ends, abs=1e-15)


@pytest.mark.parametrize(
    ("start", "stop", "count"),
    [(0, 3.1416, 2), (0, 1.5707, 4), (0, 1.2566, 5), (-0.3927, 0.3927, 8), (0, 0.0982, 64)],
)
def test_a_typed_wedge(start, stop, count):
    given, meant = ({"theta": (start, end)} for end in (stop, start + 2 * np.pi / count))
    with pytest.warns(UserWarning, match=f"2π/{count},.*boundary={{'theta': 'periodic'}}"):
        fields("polar", given)
    assert_same(
        fields("polar", given, boundary={"theta": "periodic"}),
        fields("polar", meant, boundary=("isolated", "periodic")),
    )


@pytest.mark.parametrize(("start", "stop"), [(0, 6.2832), (-3.1416, 3.1416)])
def test_a_typed_circle(start, stop):
    assert_same(*(fields("polar", {"theta": (start, end)}) for end in (stop, start + 2 * np.pi)))
    with pytest.raises(ValueError, match="at most 2π"):
        fields("polar", {"theta": (start, stop + 2e-4)})


def test_a_periodic_circle_that_is_cut_short_closes():
    assert_same(
        fields("polar", {"theta": (0, 6.2831)}, boundary={"theta": "periodic"}),
        fields("polar", {"theta": (0, 2 * np.pi)}),
    )


@pytest.mark.parametrize("extent", [0.785, 0.1, 0.02])
def test_other_extents_are_not_taken_for_wedges(extent):
    with pytest.raises(ValueError, match="must span 2π/n"):
        fields("polar", {"theta": (0, extent)}, boundary={"theta": "periodic"})


def test_a_curved_mesh_needs_only_its_azimuth_named():
    wedge = {"theta": (1, 2), "phi": (0, np.pi / 2)}
    for kind in ("periodic", "isolated"):
        assert_same(
            fields("spherical", wedge, boundary={"phi": kind}),
            fields("spherical", wedge, boundary=("isolated", "isolated", kind)),
        )
    rings = {"theta": (1, 2)}
    assert_same(fields("spherical", rings, boundary={"r": "isolated"}), fields("spherical", rings))


@pytest.mark.parametrize(
    ("geometry", "names", "boundary", "message"),
    [
        ("cartesian", "x y z", {"x": "periodic"}, "leaves out y and z"),
        ("cartesian", "x y", {"y": "isolated"}, "leaves out x,"),
        ("polar", "r theta", {"r": "isolated"}, "leaves out theta"),
        ("polar", "r theta", {"phi": "periodic"}, "names 'phi'"),
        ("spherical", "r theta", {"theta": "periodic"}, "cannot be periodic along theta"),
    ],
)
def test_a_dict_that_does_not_settle_the_boundary_is_refused(geometry, names, boundary, message):
    with pytest.raises(ValueError, match=message):
        hp.Solver({name: [1, 2] for name in names.split()}, geometry, boundary=boundary)


@pytest.mark.slow
def test_a_dataset_takes_typed_angles_and_a_short_dict():
    def potential(angle, boundary):
        ds = yt.load_uniform_grid(
            {"density": (lumpy((4, 4, 4)), "g/cm**3")},
            (4, 4, 4),
            bbox=np.array([[1, 2], [1, angle], [0, angle]]),
            geometry="spherical",
        )
        hp.add_gravity_fields(ds, G=1, boundary=boundary, mirror="equator")
        return ds.r["gas", "self_gravity_potential"].d

    assert_same(
        potential(1.5708, {"phi": "periodic"}),
        potential(np.pi / 2, ("isolated", "isolated", "periodic")),
    )
