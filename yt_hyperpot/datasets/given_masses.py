"""Read the caller's own `hp.PointMasses` into a dataset's units, with or without a mesh."""

import numpy as np
from unyt import unyt_quantity
from yt.data_objects.static_output import Dataset

from ..core.units import G_CGS, measure
from ..engines.masses_on_meshes.images import Masses
from ..point_masses import PointMasses
from .codes.record import Record
from .codes.table import g_quantity
from .softening import code_lengths, one_for_each


def read_given(ds: Dataset, given: PointMasses, grams: float = 1.0) -> Masses:
    """Return the masses in code lengths, and in a unit of mass of so many grams."""
    positions = code_lengths(ds, given.positions, "positions").reshape(-1, 3)
    weights = measure(given.masses, "masses")
    code_mass = float(ds.quan(1.0, "code_mass").to("g"))
    unit = code_mass if weights.unit is None else weights.factor_to("g", "a mass")
    lengths = code_lengths(ds, given.softening, "softening")
    softenings = one_for_each(lengths, len(positions), "softening")
    return Masses(positions, weights.values * (unit / grams), softenings)


def require_same_gravity(
    ds: Dataset,
    given: PointMasses,
    periods: tuple[float, float, float],
    g: unyt_quantity | None,
    record: Record,
) -> None:
    """Refuse masses whose own periods or G are not the dataset's. None is a G not yet known."""
    own = [0 if p is None else float(code_lengths(ds, p, "periods")) for p in given.periods or ()]
    if any(own) and not np.allclose(own, periods, rtol=1e-6, atol=0):
        raise ValueError(
            f"The hp.PointMasses has other periods than the gravity of {ds}. It has the periods "
            f"{own} in code units and the dataset {list(periods)}, where 0 is an open axis. Leave "
            "periods out, as boundary= sets them for all of the mass."
        )
    if given.G is None or g is None:
        return
    own_g = float(g_quantity(ds, given.G, record.G_units).to(G_CGS))
    # Published values of the physical constant differ by less than this.
    if not np.isclose(own_g, float(g.to(G_CGS)), rtol=2e-3, atol=0):
        raise ValueError(
            f"The hp.PointMasses has its own G, {own_g:.6g} in cgs, but the dataset's is "
            f"{float(g.to(G_CGS)):.6g}. Leave it out, as G= sets it for all of the mass."
        )
