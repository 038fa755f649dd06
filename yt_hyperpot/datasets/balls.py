"""A container that is a true ball, where yt's sphere is not one.

yt's selectors are compiled, and measure distance as if every axis were straight and unsheared. So a
ball is a cut region of the box of coordinates that holds it.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
from yt.data_objects.static_output import Dataset
from yt.funcs import iter_fields
from yt.utilities.exceptions import YTSphereTooSmall
from yt.utilities.logger import ytLogger

from .._typing import Bools, Floats
from ..mesh.geometry import geometry_named
from . import yt_compat
from ._types import FieldName
from .containers import is_round
from .domain import Domain, code_values
from .particle_types import particle_positions
from .periodic_cuts import wraps_round
from .settings import Settings
from .snapshots.settings import SnapshotSettings, is_snapshot

# The box is wider than the ball by this fraction of its coordinates, which may be single precision.
_MARGIN = 1e-6

Triple = tuple[float, float, float]


class BallShape(NamedTuple):
    """The points within a distance of a centre or of its images. Lengths are in code units.

    Triples are along the geometry's axes. The `repr` is the Python that makes the shape again.
    """

    geometry: str
    axes: tuple[str, ...]
    """The axes of the mesh. Along any other, each cell is taken to have the centre's coordinate."""
    centres: tuple[Triple, ...]
    """The centre, and its images in mirrors and across sheared faces."""
    radius: float
    periods: Triple
    """The period of each axis or wedge, or 0."""

    def holds(self, coordinates: Sequence[Floats]) -> Bools:
        """Return whether each point is inside, from an array for each of the mesh's axes."""
        given = dict(zip(self.axes, coordinates, strict=True))
        return np.any([self._squared(given, own) <= self.radius**2 for own in self.centres], axis=0)

    def holds_cells(self, data: YTDataContainer) -> Bools:
        """Return whether the centre of each of a container's cells is inside."""
        return self.holds([code_values(data["index", name], "code_length") for name in self.axes])

    def _squared(self, given: Mapping[str, Floats], centre: Triple) -> Floats:
        geometry, gaps = geometry_named(self.geometry), []
        for name, middle, period in zip(geometry.axes, centre, self.periods, strict=True):
            gap = np.asarray(given.get(name, middle) - middle)
            gaps.append(gap - period * np.rint(gap / period) if period else gap)
        first, second, third = gaps
        if not geometry.is_curved:
            return first**2 + second**2 + third**2
        product, across = 4 * centre[0] * given["r"], np.sin(third / 2) ** 2
        if not geometry.is_spherical:
            return first**2 + second**2 + product * across
        sines = math.sin(centre[1]) * np.sin(centre[1] + second)
        return first**2 + product * (np.sin(second / 2) ** 2 + sines * across)

    def ranges(self, centre: Triple) -> list[tuple[float, float]]:
        """Return the range of each coordinate in the ball about one centre, with no wrapping."""
        geometry, reaches = geometry_named(self.geometry), [self.radius] * 3

        def angle(distance: float) -> float:
            return math.asin(self.radius / distance) if self.radius < distance else math.inf

        if geometry.is_spherical:
            reaches[1:] = angle(centre[0]), angle(centre[0] * math.sin(centre[1]))
        elif geometry.is_curved:
            reaches[2] = angle(centre[0])
        return [(own - reach, own + reach) for own, reach in zip(centre, reaches, strict=True)]


class Ball(yt_compat.UnlistedCutRegion):
    """The cells whose centres lie in a ball, and the particles that do.

    Attributes
    ----------
    center, radius : quantity
        As for yt's sphere.
    outline : BallShape
        The test of a position.
    """

    def __init__(
        self, base: YTSelectionContainer3D, outline: BallShape, domain: Domain, radius: float
    ) -> None:
        # yt copies only the text of a condition to a further cut or a clump, so that must say all.
        module = f"__import__('importlib').import_module({__name__!r})"
        super().__init__(base, [f"{module}.{outline!r}.holds_cells(obj)"], ds=base.ds)
        self.outline, self._domain = outline, domain
        self.radius = base.ds.quan(radius, "code_length")
        # Fields are evaluated on the base object, which must see a new centre or bulk velocity.
        self.field_parameters = base.field_parameters
        # Given it earlier, yt would warn of a centre off the mesh, such as a disc's star.
        self.center = base.center = base.ds.arr(_in_yts_order(domain, outline), "code_length")
        self.set_field_parameter("center", self.center)

    @property
    def selector(self) -> object:
        """What yt narrows other containers by. Without cells, a cut region has none of its own."""
        return self.base_object.selector if is_snapshot(self.ds) else super().selector

    def get_data(self, fields: FieldName | Sequence[FieldName] | None = None) -> None:
        """Read some fields. yt's own cut regions choose particles by their cells, or not at all."""
        base = self.base_object
        infos = [yt_compat.field_info(self.ds, field) for field in iter_fields(fields)]
        base.get_data([info.name for info in infos])
        masks: dict[str | None, Bools] = {}
        for info in infos:
            kind = info.name[0] if info.sampling_type == "particle" else None
            if info.name[0] not in self.ds.particle_types:
                kind = yt_compat.sph_type(self.ds) if info.is_sph_field or kind else None
            if kind not in masks:
                masks[kind] = (
                    self.outline.holds_cells(base)
                    if kind is None
                    else self.outline.holds(list(particle_positions(base, kind, self._domain)))
                )
            self.field_data[info.name] = base[info.name][masks[kind]]


def has_centre(container: YTDataContainer) -> bool:
    """Return whether a container is a ball, or one of yt's round shapes."""
    return isinstance(container, Ball) or is_round(container)


def ball(
    ds: Dataset, settings: Settings | SnapshotSettings, centre: Floats, radius: float
) -> YTSelectionContainer3D:
    """Return the ball about a point in the geometry's coordinates: yt's sphere, if that is one."""
    domain, periods = settings.domain, _periods(ds, settings)
    outline = _outline(settings, centre, radius, periods)
    position = ds.arr(_in_yts_order(domain, outline), "code_length")
    sphere = _sphere(ds, domain, outline, position)
    if isinstance(settings, SnapshotSettings):
        # yt's sphere also takes the gas whose smoothing kernels reach into it.
        if sphere is not None and yt_compat.sph_type(ds) is None:
            return sphere
        return Ball(ds.all_data() if sphere is None else sphere, outline, domain, radius)
    # It also takes the cell that holds its centre, however large.
    if sphere is not None and outline.holds(list(ds.point(position).fcoords.d.T)).all():
        return sphere
    _warn_of_rings(domain, centre)
    return Ball(ds.region(ds.domain_center, *_box(ds, domain, outline)), outline, domain, radius)


def _in_yts_order(domain: Domain, outline: BallShape) -> Floats:
    """Return the ball's centre along yt's axes, in the middle of any dummy one."""
    middle = (domain.left + domain.right) / 2
    for name, axis in domain.axes.items():
        middle[axis] = outline.centres[0][domain.geometry.axes.index(name)]
    return middle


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
