"""The Hubble flow in a region's kinetic terms, and each code's H(z)."""

import numpy as np
import pytest
import yt
from astropy.cosmology import LambdaCDM

import yt_hyperpot as hp

from gas_meshes import gravity_on
from snapshot_files import GADGET_UNITS, KM, KPC, cloud, write_hdf5

slow = pytest.mark.slow
HALO = cloud(30, 2, 10.0)


def rate(h, matter, dark, z):
    return LambdaCDM(100 * h, matter, dark).H(z).to_value("1/s")


@pytest.mark.parametrize("name", ["uniform", pytest.param("rings", marks=slow)])
def test_gas_that_falls_in_at_the_hubble_rate_is_at_rest(name):
    """The universe is open, which yt's own cosmology leaves out."""
    hubble = rate(0.7, 0.3, 0.2, 1.5)

    def gas(x, y, z):
        return {"density": 2 + z, "velocity": -hubble * np.array([x, y, z - 3])}

    gravity = gravity_on(name, gas, tolerance=1e-2)
    ds = gravity.ds
    with pytest.raises(ValueError, match="records no expansion"):
        gravity.virial_parameter(hubble_flow=True)
    ds.cosmological_simulation, ds.current_redshift = 1, 1.5
    with pytest.raises(ValueError, match="needs the run's cosmology"):
        gravity.catalogue([], hubble_flow=True)
    ds.hubble_constant, ds.omega_matter, ds.omega_lambda = 0.7, 0.3, 0.2
    mask = ds.all_data()["index", "z"].d < 0.6 * ds.domain_right_edge.d.min()
    peculiar, whole = (gravity.energy_budget(mask, hubble_flow=own) for own in (False, True))
    row = gravity.catalogue(mask, hubble_flow=True)[0]
    for term in ("kinetic", "surface_kinetic"):
        found = np.abs([float(getattr(whole, term)), row[term].value])
        assert (found < 1e-12 * float(getattr(peculiar, term))).all()


def whole_kinetic(ds, speed, hubble):
    """That of `HALO`, from the unit of its stored velocities."""
    length, mass = (float(ds.quan(1, f"code_{kind}").in_cgs()) for kind in ("length", "mass"))
    velocities = speed * HALO.velocities + hubble * length * HALO.positions
    velocities -= np.average(velocities, 0, HALO.masses)
    return mass * HALO.masses @ (velocities**2).sum(axis=1) / 2


@slow
@pytest.mark.parametrize(
    ("dark", "given"), [(0.0, {"HubbleParam": 0.7}), (0.7, {"HubbleParam": 1.0, "Hubble": 0.07})]
)
def test_gadget_without_lambda_or_without_h(dark, given, tmp_path):
    """yt takes the first for a static run, and gives the second an H₀ of 100 km/s/Mpc."""
    a, cosmology = 0.25, {"Omega0": 0.3, "OmegaLambda": dark} | given
    groups = {
        "Header": {"BoxSize": 10.0, "Time": a, "Redshift": 1 / a - 1} | cosmology,
        "Parameters": GADGET_UNITS | {"ComovingIntegrationOn": 1} | cosmology,
    }
    base = {"UnitLength_in_cm": KPC * a / 0.7} if not dark else {}
    ds = yt.load(write_hdf5(tmp_path / "snap", {1: HALO}, groups), unit_base=GADGET_UNITS | base)
    gravity = hp.add_gravity_fields(ds, softening=0.1, boundary="isolated", workers=1)
    expected = whole_kinetic(ds, KM * a**0.5, rate(0.7, 0.3, dark, 3))
    assert float(gravity.energy_budget(hubble_flow=True).kinetic) == pytest.approx(expected, 1e-6)
    row = gravity.catalogue(ds.all_data(), hubble_flow=True)[0]
    assert row["kinetic"].value == pytest.approx(expected, 1e-6)
