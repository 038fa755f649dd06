"""The expansion rate of a cosmological run."""

import math

from yt.data_objects.static_output import Dataset

from .domain import is_cosmological
from .settings import Settings
from .snapshots.settings import SnapshotSettings


def hubble_rate(ds: Dataset, settings: Settings | SnapshotSettings) -> float:
    """Return H(z) in 1/s, or refuse a run that did not expand.

    Every code's velocities are read as proper and peculiar, and its lengths as proper. So the whole
    velocity at a distance x from a body's centre is v + Hx.
    """
    rate = settings.record.hubble_rate
    if rate == 0 or (rate is None and not is_cosmological(ds)):
        raise ValueError(
            f"hubble_flow=True needs a run in comoving coordinates, but {ds} records no expansion. "
            "Its velocities are whole as they are, so leave out hubble_flow."
        )
    if rate is not None:
        return rate
    h, matter = (float(getattr(ds, name, 0)) for name in ("hubble_constant", "omega_matter"))
    if not (h > 0 and matter > 0):
        raise ValueError(
            f"hubble_flow=True needs the run's cosmology, but {ds} has hubble_constant = {h:g} and "
            f"omega_matter = {matter:g}. Load it with its parameter file, or set these and "
            "omega_lambda on the dataset."
        )
    # yt's own ds.cosmology is always flat (data_objects/static_output.py, `set_cosmology`).
    z, radiation = float(ds.current_redshift), float(getattr(ds, "omega_radiation", 0))
    dark = float(ds.omega_lambda)
    curvature = 1 - matter - radiation - dark
    if getattr(ds, "use_dark_factor", False):
        dark *= float(ds.cosmology.get_dark_factor(z))
    squared = dark + (1 + z) ** 2 * (curvature + (1 + z) * (matter + (1 + z) * radiation))
    return float(ds.quan(100 * h, "km/s/Mpc").to("1/s")) * math.sqrt(squared)
