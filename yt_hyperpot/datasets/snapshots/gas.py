"""The motion, heat, pressure and magnetism of a snapshot's particles, per unit of mass."""

import numpy as np

from ..._typing import Floats, Ints
from ..caveats import warn_once
from .particles import ParticleTable
from .settings import SnapshotSettings

# That of a monatomic gas, which yt also assumes for the temperature of SPH gas.
_DEFAULT_GAMMA = 5 / 3


def specific_term(table: ParticleTable, settings: SnapshotSettings, term: str) -> Floats | None:
    """Return each particle's "heat", "pressure" (P/ρ) or "magnetic" energy in erg/g, or None."""
    if term == "magnetic":
        return table.magnetic
    if (heat := table.heat) is None:
        return None
    gas = settings.record.gas
    if gas.gamma == 1:
        warn_once(table.ds, "The run was isothermal, so the gas's heat and pressure are left out.")
        return None
    warn_once(table.ds, gas.doubts.get(term, ""))
    return heat if term == "heat" else (_gamma(table, settings) - 1) * heat


def velocities_of(table: ParticleTable, rows: Ints) -> Floats:
    """Return some particles' velocities in cm/s, or refuse if their type has none."""
    velocities = table.velocities[rows]
    if (is_missing := np.isnan(velocities[:, 0])).any():
        row = rows[is_missing][0]
        kind = next(kind for kind, span in table.spans.items() if row < span.stop)
        name = kind, "particle_velocity_x"
        raise ValueError(f"{table.ds} has no field {name}, which a kinetic energy needs.")
    return velocities


def _gamma(table: ParticleTable, settings: SnapshotSettings) -> float:
    """Return the user's `ds.gamma`, or else the run's. Some of yt's frontends always set 5/3."""
    gas, given = settings.record.gas, getattr(table.ds, "gamma", None)
    recorded, may_be_yts = gas.gamma, gas.gamma is not None or gas.default_gamma is not None
    if given is not None and (given != _DEFAULT_GAMMA or not may_be_yts):
        return float(given)
    if recorded is None:
        warn_once(
            table.ds,
            "The pressure takes gamma = 5/3, as the snapshot records none. Set ds.gamma if the "
            "run's was another.",
        )
    return recorded or _DEFAULT_GAMMA
