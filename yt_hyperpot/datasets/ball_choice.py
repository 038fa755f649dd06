"""Choose the container for a ball: yt's sphere where that is one, and otherwise a `Ball`."""

import itertools
import math

import numpy as np
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
from yt.data_objects.static_output import Dataset
from yt.utilities.exceptions import YTSphereTooSmall
from yt.utilities.logger import ytLogger

from .._typing import Floats
from . import yt_compat
from .balls import Ball, BallShape
from .domain import Domain
from .periodic_cuts import wraps_round
from .settings import Settings
from .snapshots.settings import SnapshotSettings

# The box is wider than the ball by this fraction of its coordinates, which may be single precision.
_MARGIN = 1e-6


def ball(
    ds: Dataset, settings: Settings | SnapshotSettings, centre: Floats, radius: float
) -> YTSelectionContainer3D:
    """Return the ball about a point in the geometry's coordinates: yt's sphere, if that is one."""
    domain, periods = settings.domain, _periods(ds, settings)
    outline = _outline(settings, centre, radius, periods)
    position = ds.arr(outline.centre_in(domain), "code_length")
    sphere = _sphere(ds, domain, outline, position)
    if isinstance(settings, SnapshotSettings):
        # yt's sphere also takes the gas whose smoothing kernels reach into it.
        if sphere is not None and yt_compat.sph_type(ds) is None:
            return sphere
        return Ball(
            ds.all_data() if sphere is None else sphere, outline, domain, radius, has_cells=False
        )
    # It also takes the cell that holds its centre, however large.
    if sphere is not None and outline.holds(list(ds.point(position).fcoords.d.T)).all():
        return sphere
    _warn_of_rings(domain, centre)
    return Ball(ds.region(ds.domain_center, *_box(ds, domain, outline)), outline, domain, radius)


def _periods(ds: Dataset, settings: Settings | SnapshotSettings) -> dict[str, float]:
    """Return the period of each axis whose two ends meet, for the fluid or for gravity."""
    if isinstance(settings, SnapshotSettings):
        recorded = settings.record.periodic or (True,) * 3
        wraps = (settings.periods > 0) | (np.array(ds.periodicity) & recorded)
        return {name: float(settings.box[n]) for n, name in enumerate("xyz") if wraps[n]}
    mesh = settings.one_cell_problem.mesh
    periods = {a.name: a.extent for a in mesh.axes if wraps_round(ds, settings, a.name)}
    if mesh.geometry.azimuth is not None:
        periods.setdefault(mesh.geometry.azimuth, math.tau)
    return periods


def _outline(
    settings: Settings | SnapshotSettings, centre: Floats, radius: float, periods: dict[str, float]
) -> BallShape:
    domain, problem = settings.domain, settings.one_cell_problem
    names, centres = domain.geometry.axes, [centre.copy()]
    slide = 0.0
    if isinstance(settings, Settings) and settings.shearing.is_box:
        low, high = domain.ends(domain.axes["x"])
        if not low <= centre[0] - radius <= centre[0] + radius <= high:
            slide = settings.shearing.offset("A ball that lies across the sheared face")
    for name, period in periods.items():
        if name in domain.axes and name != domain.geometry.azimuth:
            turns = (centres[0][names.index(name)] - domain.left[domain.axes[name]]) // period
            centres[0][names.index(name)] -= turns * period
            centres[0][1] -= turns * slide * (name == "x")
    if slide:
        step = np.array([periods["x"], slide, 0])
        centres += [centres[0] + step, centres[0] - step]
        periods = {name: period for name, period in periods.items() if name != "x"}
    for name, plane in problem.mirrors.items():
        centres += [np.where(np.array(names) == name, 2 * plane - own, own) for own in centres]
    if problem.thin:
        # A sheet cuts a smaller circle out of a ball whose centre is above it.
        radius = math.sqrt(max(radius**2 - centre[problem.thin_axis] ** 2, 0))
    x, y, z = (float(periods.get(name, 0)) for name in names)
    triples = tuple((float(a), float(b), float(c)) for a, b, c in centres)
    return BallShape(domain.geometry.name, tuple(domain.axes), triples, radius, (x, y, z))


def _sphere(
    ds: Dataset, domain: Domain, outline: BallShape, position: Floats
) -> YTSelectionContainer3D | None:
    """Return yt's sphere, if its distances are the true ones."""
    if domain.geometry.is_curved or list(domain.axes) != list("xyz"):
        return None
    low, high = np.transpose(outline.ranges(outline.centres[0]))
    crosses = (low < domain.left) | (high > domain.right)
    wraps_otherwise = np.array(ds.periodicity) != (np.array(outline.periods) > 0)
    if (crosses & wraps_otherwise).any() or (len(outline.centres) > 1 and crosses.any()):
        return None
    if not ((domain.left <= outline.centres[0]) & (outline.centres[0] < domain.right)).all():
        return None
    try:
        return ds.sphere(position, outline.radius)
    # The index of yt.load_octree lacks the max_level that a sphere asks for.
    except (YTSphereTooSmall, AttributeError):
        return None


def _box(ds: Dataset, domain: Domain, outline: BallShape) -> tuple[Floats, Floats]:
    """Return the corners of a box that holds the ball. yt wraps it round periodic faces."""
    left, right = domain.left.copy(), domain.right.copy()
    columns = {name: domain.geometry.axes.index(name) for name in domain.axes}

    def meets_domain(ranges: list[tuple[float, float]]) -> bool:
        return all(
            outline.periods[n] or (ranges[n][0] <= right[axis] and ranges[n][1] >= left[axis])
            for n, axis in zip(columns.values(), domain.axes.values(), strict=True)
        )

    everyone = [outline.ranges(centre) for centre in outline.centres]
    ranges = np.array(list(filter(meets_domain, everyone)) or everyone[:1])
    for name, axis in domain.axes.items():
        (start, stop), period = domain.ends(axis), outline.periods[columns[name]]
        own, margin = ranges[:, columns[name]], _MARGIN * max(abs(start), abs(stop))
        low, high = own[:, 0].min() - margin, own[:, 1].max() + margin
        if high - low >= stop - start and period:
            continue
        if period and ds.periodicity[axis] and math.isclose(period, stop - start, rel_tol=_MARGIN):
            shift = period * (((low + high) / 2 - start) // period)
            left[axis], right[axis] = low - shift, high - shift
            continue
        images = [(low, high)]
        if period:
            first = period * ((high - start) // period)
            images = [(low - first + n * period, high - first + n * period) for n in (0, 1)]
            images = [pair for pair in images if pair[0] < stop] or images[:1]
        ends = list(itertools.chain(*images))
        left[axis] = np.clip(min(ends), start, stop - margin)
        right[axis] = np.clip(max(ends), left[axis] + margin / 2, stop)
    return left, right


def _warn_of_rings(domain: Domain, centre: Floats) -> None:
    geometry = domain.geometry
    if not domain.missing_angles:
        return
    is_shells = geometry.colatitude in domain.missing_angles
    distance = centre[0] if is_shells else geometry.to_meridional(centre[0], centre[1])[0]
    if distance > _MARGIN * centre[0]:
        ytLogger.warning(
            "The cells of this mesh are whole %s, so a ball about a point off its %s takes each of "
            "them that passes through it, and is a %s.",
            *(("shells", "origin", "thick shell") if is_shells else ("rings", "axis", "torus")),
        )
