"""Comparisons that MPI ranks share, against those of one process."""

import contextlib

import numpy as np
import pytest
from divided import octree, patches, uniform, whole_mesh_forbidden

import yt_hyperpot as hp
from yt_hyperpot.datasets.mpi import ranks

from logs import logged
from meshes import lumpy
from mpi_ranks import TIMEOUT, world
from outputs import DENSITY
from streams import BOX, from_fields, midpoints

pytestmark = [pytest.mark.ranks(3), pytest.mark.slow]

G = 6.6743e-8, "cm**3/g/s**2"
QUICK = {"tolerance": 1e-4}


def with_native(ds, change=lambda psi, data: psi, **options):
    """Add the field "native": a potential with these options, as a code might have got it."""
    exact = hp.add_gravity_fields(ds, name="code", **QUICK, **options).potential_field

    def native(field, data):
        noisy = data[exact].d * (1 + 1e-3 * np.sin(9 * data[DENSITY].d))
        return data.ds.arr(change(noisy, data), "erg/g")

    ds.add_field(("gas", "native"), native, sampling_type="cell", units="erg/g")
    return ds


def assert_alike(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = list(ours.values()), list(theirs.values())
    if isinstance(ours, list):
        for pair in zip(ours, theirs, strict=True):
            assert_alike(*pair)
    else:
        assert ours == (
            pytest.approx(theirs, QUICK["tolerance"]) if isinstance(ours, float) else theirs
        )


def compared_as_alone(ds, native=None, **options):
    is_divided = ds.geometry == "cartesian"
    with whole_mesh_forbidden() if is_divided else contextlib.nullcontext():
        shared = hp.compare(ds, native, **QUICK | options)
    if world().rank == world().size - 1:
        alone = hp.compare(ds, native, collective=False, **QUICK | options)
        assert_alike(shared.as_dict(), alone.as_dict())
        assert str(shared) == str(alone)
    return shared


@pytest.mark.thinned(17)
@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize(
    "name",
    [
        "ramses_periodic_mpi",
        "athena_periodic_fft",
        "athena_smr_periodic",
        "athenac_shearing_periodic",
        "enzo_isolated_r4_gas_dm",
        "ramses_isolated_gas_dm",
        "gamer_isolated_amr",
        "castro_rz_half",
        "gadget_isolated",
    ],
)
def test_real_outputs(load, name):
    assert compared_as_alone(load(name), tolerance=1e-6 if "gadget" in name else 1e-4).agrees


def star(psi, data):
    offsets = (data["index", axis].d - at for axis, at in zip("xyz", (0.2, 2.3, 1.9), strict=True))
    return psi - 1e-7 / np.sqrt(sum(offset**2 for offset in offsets))


def shearing_wave(strain, shape=(16, 24, 6)):
    x, y, _ = midpoints(shape, BOX)
    wave = np.cos(2 * np.pi * (y + strain * x) / np.ptp(BOX[1]))
    return from_fields({"density": 2 + wave + lumpy(shape) / 20}, nprocs=2)


MISTAKES = {
    "star": (lambda: with_native(patches(), star), {}, "point mass of 1.5 g"),
    # The slabs that suit the first guess lie across y, which a shear needs whole.
    "shear": (
        lambda: with_native(shearing_wave(0.37), boundary="periodic", shear=0.37),
        {"boundary": "periodic"},
        "fitted: qΩt = 0.3",
    ),
    "mirror": (lambda: with_native(uniform((9, 8, 7), 2), mirror="x"), {}, "mirror=('x',)"),
    "scale": (
        lambda: with_native(octree(), lambda psi, _: 4 * np.pi * psi, boundary="isolated"),
        {"boundary": "isolated"},
        "near 4π",
    ),
    "ranks to spare": (
        lambda: with_native(uniform((4, 3, 4), 1), boundary="periodic"),
        {"boundary": "isolated"},
        "boundary='periodic'",
    ),
}


@pytest.mark.thinned(2)
@pytest.mark.parametrize("name", MISTAKES)
def test_causes_are_found(name):
    make, options, cause = MISTAKES[name]
    assert cause in str(compared_as_alone(make(), "native", G=G, **options))


def drawn(figure):
    images = [panel.images[0].get_array() for panel in figure.axes[:3]]
    return *images, np.concatenate([line.get_ydata() for line in figure.axes[3].lines])


@pytest.mark.ranks(2)
@pytest.mark.thinned(2)
@pytest.mark.parametrize(("make", "view"), [(patches, {}), (uniform, {"normal": (1, 0, 2)})])
def test_the_figure_is_the_same_together_and_alone(make, view):
    result = hp.compare(with_native(make()), "native", collective=True, **QUICK)
    with whole_mesh_forbidden():
        together = result.plot(**view)
    if world().rank == 1:
        alone = []
        assert "reads the whole mesh" in logged(
            lambda: alone.append(result.plot(collective=False, **view))
        )
        for ours, theirs in zip(drawn(together), drawn(alone[0]), strict=True):
            np.testing.assert_allclose(ours, theirs, 1e-6, 1e-8)


@pytest.mark.parametrize("callers", [{0}, {1}, {0, 2}], ids=str)
def test_ranks_that_call_without_the_others_work_alone(callers, monkeypatch):

    gravity = hp.add_gravity_fields(ds := with_native(uniform((7, 6, 9), 2)), **QUICK)
    expected = hp.compare(ds, "native", **QUICK).rms, float(gravity.potential_at([0, 2.2, 1]))
    monkeypatch.setattr(ranks._MEETINGS, "_seconds", 0.1)
    if world().rank in callers:
        found = []
        warnings = logged(lambda: found.append(hp.compare(ds, "native", **QUICK).rms))
        assert "Not all ranks came to compare" in warnings
        warnings = logged(lambda: found.append(float(gravity.potential_at([0, 2.2, 1]))))
        assert "Not all ranks" not in warnings
        assert tuple(found) == pytest.approx(expected, 1e-4)
    world().Barrier()
    # What they left unread does not confuse a later call of all.
    monkeypatch.setattr(ranks._MEETINGS, "_seconds", TIMEOUT)
    with whole_mesh_forbidden():
        assert hp.compare(ds, "native", **QUICK).rms == pytest.approx(expected[0], 1e-4)


@pytest.mark.parametrize("differs", ["whole number", "option", "object"])
def test_ranks_with_different_potentials_do_not_mix_them(differs):
    number = 1 + world().rank * (differs == "whole number")
    hidden = [1 + world().rank * (differs == "object")]
    ds = with_native(uniform((7, 6, 9), 2))

    def own(field, data):
        return number * hidden[0] * data["gas", "native"]

    ds.add_field(("gas", "own"), own, sampling_type="cell", units="erg/g")
    options = QUICK | ({"boundary": "isolated"} if differs == "option" and world().rank else {})
    assert hp.compare(ds, "own", **options).scale == pytest.approx(number * hidden[0], 1e-2)


def test_a_fault_on_one_rank_is_raised_on_all():
    def spoilt(psi, data):
        return np.where((data["index", "z"].d > 1.2) & (data["index", "x"].d < -0.3), np.nan, psi)

    with pytest.raises(ValueError, match=r"native potential .* NaN"):
        hp.compare(with_native(uniform(), spoilt), "native")
    with pytest.raises(TypeError, match="collective must be True, False or None, not 'yes'"):
        hp.compare(uniform(), collective="yes")
