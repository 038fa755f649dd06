"""The rotation curve of a snapshot's particles, and the torque on them."""

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from .._typing import Bools, Floats
from ..core.quantities import ACCELERATION
from ..datasets.balls import has_centre
from ..datasets.caveats import warn_once
from ..datasets.snapshots.body import as_periods
from ..datasets.snapshots.joining import Joining
from ..datasets.snapshots.results import SnapshotResults
from ..datasets.snapshots.settings import gas_type
from .discs import Centre, Normal, read_centre, read_radii
from .rotation_table import (
    Contribution,
    Midplane,
    check_switches,
    in_shells,
    mean_radial_pull,
    read_normal,
    require_whole_spheres,
    rotation_table,
    sum_within,
)
from .spheres import spread_within

# For the torque per radius, each particle is spread over this fraction of its radius either way.
_SPREAD = 0.05
# The domain's centre gets a warning if it misses that of the mass by this fraction of its size.
_OFF_CENTRE = 0.2


def rotation_curve(
    results: SnapshotResults,
    radii: ArrayLike,
    center: Centre | None,
    normal: Normal | None,
    components: bool,
    shells: bool,
) -> QTable:
    """Return the table that `Gravity.rotation_curve` describes."""
    check_switches(components=components, shells=shells)
    ds, settings, body = results.ds, results.settings, results.field.body
    radii, periods = read_radii(ds, settings, radii), as_periods(settings.periods)
    if shells:
        require_whole_spheres(radii, periods)
    centre = _default_centre(results) if center is None else read_centre(ds, settings, center)
    plane = Midplane.about(
        results.field.moved(centre[None])[0], read_normal("z" if normal is None else normal)
    )
    offsets, grams = (
        plane.offsets(body.masses.positions, periods),
        body.masses.masses * settings.grams,
    )
    distances = np.linalg.norm(offsets if shells else offsets[:, :2], axis=1)

    def contribution(is_in: Bools) -> Contribution:
        within = sum_within(radii, distances[is_in], grams[is_in])
        if shells:
            return in_shells(radii * settings.centimetres, within, float(settings.G.value))
        tolerance, pool = settings.asked.tolerance, settings.asked.execution().pool
        pull = mean_radial_pull(body.masses.subset(is_in), plane, radii, periods, tolerance, pool)
        return Contribution(pull * settings.potential_unit / settings.centimetres, within)

    members = _members(results) if components else {"all": np.ones(len(grams), bool)}
    parts = {name: contribution(is_in) for name, is_in in members.items()}
    table = rotation_table(radii, plane, settings.centimetres, parts, components)
    if not shells:
        pulls = plane.axes @ results.field.at_sources(ACCELERATION)
        torques = offsets[:, 0] * pulls[1] - offsets[:, 1] * pulls[0]
        torques *= grams * settings.centimetres
        off_axis = distances > 0
        low, high = np.outer([1 - _SPREAD, 1 + _SPREAD], distances[off_axis])
        slope = spread_within(radii, low, high, torques[off_axis])[1]
        table["torque_per_radius"] = slope / settings.centimetres * u.erg / u.cm
        table["enclosed_torque"] = sum_within(radii, distances, torques) * u.erg
    return table


def _members(results: SnapshotResults) -> dict[str, Bools]:
    """Return which of the attracting masses each component has. None is in two."""
    table, is_source = results.mass.table, results.field.is_source
    is_left, members = is_source.copy(), {}
    for kind in results.settings.particles:
        is_own = np.zeros(len(is_source), bool)
        is_own[table.every_row(kind)] = True
        members["gas" if kind == gas_type(results.ds) else kind] = (is_own & is_left)[is_source]
        is_left &= ~is_own
    if results.settings.added:
        members["point_masses"] = is_left[is_source]
    return members


def _default_centre(results: SnapshotResults) -> Floats:
    """Return the centre of the domain or of a round source, or else the source's centre of mass."""
    ds, settings = results.ds, results.settings
    positions, masses, _ = results.field.body.masses
    source, has_mass = settings.source, masses.sum() != 0
    if source is not None:
        if has_centre(source) or not has_mass:
            return source.center.to_value("code_length")
        return np.average(Joining(settings, source, positions).moved(positions), 0, masses)
    centre = (settings.domain.left + settings.domain.right) / 2
    if has_mass and not settings.periods.any():
        # Without a box of its own, a snapshot's domain is wherever its outliers are.
        mean = np.average(positions, 0, masses)
        size = np.median(np.linalg.norm(positions - mean, axis=1))
        if np.linalg.norm(mean - centre) > _OFF_CENTRE * size:
            warn_once(
                ds,
                "The rotation curve is about the middle of yt's domain, which is far from the "
                f"centre of mass, {mean.round(6).tolist()} in code units. Pass center= with a "
                f"point, or with ('min', ('all', '{settings.asked.name}_potential')).",
            )
    return centre
