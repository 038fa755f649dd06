"""The energies of a whole box that is divided among MPI ranks, against those of one process."""

import numpy as np
import pytest
from divided import CARTESIAN, CURVED, patches, uniform, whole_mesh_forbidden

import yt_hyperpot as hp

from mpi_ranks import world
from outputs import DENSITY, OPTIONS

pytestmark = [pytest.mark.ranks(3), pytest.mark.slow]

TERMS = ["mass", "bulk_velocity", "gravitational", "kinetic", "thermal", "pressure", "magnetic"]
TERMS += ["surface_pressure", "surface_kinetic", "surface_magnetic"]
STARS = hp.PointMasses([[0.25, 2.4, 0.8], [0.7, 2.2, 0.41]], [0.1, 0.2], [0, 0.2])
FLOW = {"q": 1.5, "omega": 0.7, "orbital_advection": True}
CASES = CARTESIAN | {
    "periodic fluid": (lambda: uniform(periodic=True), {"boundary": "isolated"}),
    "stars at order 4": (patches, {"point_masses": STARS, "order": 4}),
}


def stir(ds):
    """Give the gas an uneven velocity, pressure and magnetic field."""

    def add(name, units, number):
        def values(field, data):
            x, y = (data["index", axis].d for axis in ds.coordinates.axis_order[:2])
            wave = 1.2 + np.sin(number * x + 3 * y + data[DENSITY].d)
            return data.ds.arr(wave, units)

        ds.add_field(("gas", name), values, sampling_type="cell", units=units, force_override=True)

    for number, axis in enumerate(ds.coordinates.axis_order):
        add(f"velocity_{axis}", "cm/s", number)
        add(f"magnetic_field_{axis}", "gauss", 3 + number)
    add("pressure", "erg/cm**3", 7)
    ds.gamma = 1.4
    return ds


def assert_same_budget(ours, theirs):
    for name in TERMS:
        if (expected := getattr(theirs, name)) is None:
            assert getattr(ours, name) is None, name
        else:
            bound = 1e-6 if name == "gravitational" else 1e-9
            error = np.abs(getattr(ours, name) - expected).max()
            assert error <= bound * np.abs(expected).max(), name


def assert_as_alone(ds, hubble_flow=False, **options):
    shared = hp.add_gravity_fields(ds, precompute=(), **options)
    with whole_mesh_forbidden():
        budget = shared.energy_budget(hubble_flow=hubble_flow, collective=True)
        text = repr(budget) if world().rank else ""
    if world().rank == 1:
        alone = hp.add_gravity_fields(ds, name="alone", precompute=(), **options)
        assert_same_budget(budget, alone.energy_budget(hubble_flow=hubble_flow))
        assert "surface_kinetic" in text
        return budget


@pytest.mark.thinned(5)
@pytest.mark.parametrize("name", CASES)
def test_budgets(name):
    make, options = CASES[name]
    budget = assert_as_alone(stir(make()), **options | (FLOW if "shear" in options else {}))
    assert budget is None or all(getattr(budget, term) is not None for term in TERMS)


@pytest.mark.thinned(12)
@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ramses_sinks", {}),
        ("ramses_sinks_direct", {"point_masses": True}),
        ("ramses_periodic_mpi", {}),
        ("enzo_cosmo_gas_dm", {"hubble_flow": True}),
        ("athena_smr_periodic", {}),
        ("gamer_isolated_amr", {}),
    ],
)
def test_real_outputs(load, name, options):
    assert_as_alone(load(name), particles=True, **options, **OPTIONS.get(name, {}))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: uniform((12, 9, 1), 2), {"missing_axis": "infinite"}),
        (lambda: uniform((7, 6, 9), 2), {"point_masses": STARS}),
    ],
    ids=["infinite", "stars"],
)
def test_the_energy_and_the_virial_term_need_no_keyword(make, options):
    shared = hp.add_gravity_fields(ds := make(), **options)
    with whole_mesh_forbidden():
        ours = shared.energy(), shared.virial_term(ds.all_data()).own
    alone = hp.add_gravity_fields(ds, name="alone", precompute=(), **options)
    assert np.divide(ours, (alone.energy(), alone.virial_term().own)) == pytest.approx(1, 1e-6)


def test_a_curved_mesh_and_a_region():
    gravity = hp.add_gravity_fields(ds := stir(CURVED["axisymmetric"]()), tolerance=1e-3)
    alone = hp.add_gravity_fields(ds, name="alone", precompute=(), tolerance=1e-3)
    for region in (None, ds.all_data().include_above(DENSITY, 0.5 + world().rank / 9)):
        ours = gravity.virial_parameter(region, collective=True)
        assert ours == pytest.approx(alone.virial_parameter(region), 1e-9)
