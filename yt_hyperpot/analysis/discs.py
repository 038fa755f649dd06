"""A disc's rotation curve, and the torque that its own gravity puts on it."""

import math
from typing import Literal, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike
from yt.funcs import parse_center_array

from .._typing import Floats, Ints
from ..core.inputs import Coordinates, require_finite
from ..core.quantities import ACCELERATION, POTENTIAL
from ..core.units import measure
from ..datasets.body import Body
from ..datasets.containers import is_round
from ..datasets.points import as_quantity, read_points, to_code_length
from ..datasets.results import ResultStore
from ..engines.torques import Term, cartesian_terms
from ..mesh.geometry import CYLINDRICAL
from ..mesh.locating import Locator

_FEWEST_AZIMUTHS, _MOST_AZIMUTHS = 64, 2048

Centre = ArrayLike | Coordinates | str | tuple[str, str | tuple[str, str]]
"""A point, or one of yt's names for one, such as "max" or ("min", field)."""
Normal = Literal["x", "y", "z"] | ArrayLike


class Midplane(NamedTuple):
    """The plane in which a disc rotates."""

    centre: Floats
    """The centre of rotation, in Cartesian code units."""
    axes: Floats
    """Rows of unit vectors: two in the plane, and its normal."""


def rotation_curve(
    results: ResultStore, radii: ArrayLike, center: Centre | None, normal: Normal | None
) -> QTable:
    """Return the table that `Gravity.rotation_curve` describes."""
    settings = results.settings
    radii, plane = _read_radii(results, radii), _read_plane(results, center, normal)
    body, centimetres = results.body(), settings.centimetres
    inward = -_mean_radial_acceleration(results, plane, radii)
    squared = inward * radii * centimetres
    low, high, masses, torques = _annuli(results, body, plane)
    geometry, bounds = settings.domain.geometry, radii
    if geometry.is_curved:
        # Within a curved cell, mass is spread evenly in r² or r³.
        bounds, low, high = (geometry.volume_coordinate("r", r) for r in (radii, low, high))
    mass, _ = _enclosed(bounds, low, high, masses)
    torque, slope = _enclosed(bounds, low, high, torques)
    if geometry.is_curved:
        slope *= (3 if geometry.is_spherical else 2) * geometry.volume_factor("r", radii)
    per_length = u.cm**-settings.one_cell_problem.kernel.infinite
    columns = {
        "radius": radii * centimetres * u.cm,
        "circular_velocity": np.sqrt(np.where(squared >= 0, squared, np.nan)) * u.cm / u.s,
        "radial_acceleration": -inward * u.cm / u.s**2,
        "enclosed_mass": mass * u.g * per_length,
        "torque_per_radius": slope / centimetres * u.erg / u.cm * per_length,
        "enclosed_torque": torque * u.erg * per_length,
    }
    meta = {"center": plane.centre * centimetres * u.cm, "normal": plane.axes[2].tolist()}
    return QTable(columns, meta=meta)


def _read_radii(results: ResultStore, radii: ArrayLike) -> Floats:
    """Return the checked radii, in code units."""
    given = measure(as_quantity(results.dataset.ds, radii), "radii")
    require_finite(given)
    if given.values.ndim > 1:
        raise ValueError(f"radii must be a 1-D array, but its shape is {given.values.shape}.")
    if (given.values < 0).any():
        raise ValueError(f"radii must be 0 or more, but one is {given.values.min():g}.")
    return np.atleast_1d(given.values).astype(float) * to_code_length(results.settings, given)


def _read_plane(results: ResultStore, center: Centre | None, normal: Normal | None) -> Midplane:
    """Return the midplane that the arguments and the mesh's geometry define."""
    settings = results.settings
    domain, geometry = settings.domain, settings.domain.geometry
    if geometry.is_curved:
        if normal is not None:
            raise ValueError(
                f"A {geometry.name} mesh rotates about its own axis; leave out normal."
            )
        return Midplane(np.array([0, 0, _midplane_height(results, center)]), np.eye(3))
    if len(domain.axes) == 1:
        raise ValueError("A 1-D Cartesian dataset has no plane to rotate in.")
    missing = [float(name not in domain.axes) for name in geometry.axes]
    default = missing if any(missing) else [0.0, 0.0, 1.0]
    third = np.array(default) if normal is None else _read_normal(normal)
    if any(missing) and abs(third @ default) < 1 - 1e-12:
        raise ValueError("A 2-D dataset rotates about its missing axis; leave out normal.")
    first = np.cross(np.roll(np.eye(3)[np.argmax(np.abs(third))], -1), third)
    first /= np.linalg.norm(first)
    if center is None:
        centre = _default_centre(results)
        if settings.one_cell_problem.boundary.mirror is not None:
            centre[2] = settings.one_cell_problem.boundary.mirror
    else:
        centre = results.body().placed(_read_centre(results, center)[None])[0]
    return Midplane(centre, np.array([first, np.cross(third, first), third]))


def _default_centre(results: ResultStore) -> Floats:
    """Return the centre of the domain or of a round source, or else the source's centre of mass."""
    source, body, axes = results.source, results.body(), results.settings.domain.axes
    if source is None or is_round(source) or not body.averages.any():
        middle = results.dataset.ds.domain_center if source is None else source.center
        middle = middle.to_value("code_length")
        return body.placed(np.array([[middle[axes[n]] if n in axes else 0.0 for n in "xyz"]]))[0]
    masses, centres = np.abs(body.masses()).ravel(), body.mesh.tabulate(lambda axis: axis.centres)
    heaviest = centres[masses.argmax()]
    return heaviest + masses @ _to_nearest_image(body, centres - heaviest) / masses.sum()


def _to_nearest_image(body: Body, offsets: Floats) -> Floats:
    """Change Cartesian offsets, in place, to those of the nearest periodic image."""
    for name, period in zip(body.mesh.names, body.problem.periods, strict=True):
        if period:
            along = offsets[:, "xyz".index(name)]
            along -= period * np.rint(along / period)
    return offsets


def _read_centre(results: ResultStore, center: Centre) -> Floats:
    ds = results.dataset.ds
    if isinstance(center, str) or (isinstance(center, tuple) and isinstance(center[0], str)):
        center = parse_center_array(center, ds=ds)
    points, shape = read_points(ds, results.settings, center, "center")
    if shape:
        raise ValueError(f"center must be one point, not {len(points)}.")
    return points[0]


def _read_normal(normal: Normal) -> Floats:
    if isinstance(normal, str) and normal in ("x", "y", "z"):
        return np.eye(3)["xyz".index(normal)]
    vector = np.empty(0) if isinstance(normal, str) else measure(normal, "normal").values
    if vector.shape != (3,) or not 0 < (length := np.linalg.norm(vector.astype(float))) < math.inf:
        raise ValueError(f"normal must be 'x', 'y', 'z' or a non-zero 3-vector, not {normal!r}.")
    return vector.astype(float) / length


def _midplane_height(results: ResultStore, center: Centre | None) -> float:
    """Return the z of a curved mesh's midplane."""
    problem = results.settings.one_cell_problem
    mesh = problem.mesh
    if center is not None:
        if mesh.geometry.is_spherical or (point := _read_centre(results, center))[0]:
            raise ValueError(
                f"A {mesh.geometry.name} mesh rotates about its own axis. center can only set the "
                "midplane of a cylindrical one, as in center={'r': 0, 'z': 0.5}."
            )
        return float(point[1])
    if "z" not in mesh.names:
        return 0.0
    if problem.boundary.mirror is not None:
        return problem.boundary.mirror
    start, stop = mesh.axis("z").ends
    if not start <= 0 <= stop:
        raise ValueError(
            "The mesh does not reach z = 0. Give its midplane, as in center={'r': 0, 'z': 0.5}."
        )
    return 0.0


def _mean_radial_acceleration(results: ResultStore, plane: Midplane, radii: Floats) -> Floats:
    """Return the radial acceleration in the midplane, averaged round each circle."""
    body, geometry = results.body(), results.settings.domain.geometry
    angles = [_azimuths(body, radius) for radius in radii]
    ring = np.repeat(np.arange(len(radii)), [len(own) for own in angles]).astype(np.intp)
    azimuth, radius = np.concatenate([[], *angles]), radii[ring]
    if geometry.is_curved:
        level = math.pi / 2 if geometry.is_spherical else plane.centre[2]
        points = np.column_stack([radius, np.full_like(radius, level), azimuth])
        outward = np.tile([1.0, 0, 0], (len(points), 1))
    else:
        unit_circle = np.column_stack([np.ones_like(azimuth), np.zeros_like(azimuth), azimuth])
        outward = CYLINDRICAL.to_cartesian(unit_circle)[:, :2] @ plane.axes[:2]
        points = plane.centre + radius[:, None] * outward

    # In a sheet of homogeneous cells g is infinite on every edge; its mean across a cell is not.
    steps = np.zeros(len(points))
    if body.problem.thin:
        steps = np.minimum(_local_widths(body, points, outward), 2 * radius)
    values = np.zeros(len(points))
    is_exact, is_mean = (steps == 0) & (radius > 0), steps > 0
    vectors = body.at(points[is_exact], ACCELERATION)
    values[is_exact] = (vectors.T * outward[is_exact]).sum(axis=1)
    halves = (steps[:, None] / 2 * outward)[is_mean]
    ends = np.vstack([points[is_mean] - halves, points[is_mean] + halves])
    inner, outer = body.variant(method="exact").at(ends, POTENTIAL).reshape(2, -1)
    values[is_mean] = (inner - outer) / (steps[is_mean] * results.settings.centimetres)
    return np.bincount(ring, values, len(radii)) / np.bincount(ring, minlength=len(radii))


def _azimuths(body: Body, radius: float) -> Floats:
    """Return even steps round a circle, or one of its wedges, as fine as the finest cells."""
    mesh, start, extent = body.mesh, 0.0, math.tau / body.problem.boundary.wedges
    if not mesh.geometry.is_curved:
        wanted = max(
            math.tau * radius / min(axis.widths.min() for axis in mesh.axes), _FEWEST_AZIMUTHS
        )
        count = 4 * math.ceil(min(wanted, _MOST_AZIMUTHS) / 4)
    elif mesh.geometry.azimuth in mesh.names:
        axis = mesh.axis(str(mesh.geometry.azimuth))
        start, count = axis.ends[0], min(round(extent / axis.widths.min()), 4 * _MOST_AZIMUTHS)
    else:
        count = 1
    return start + extent * (np.arange(count) + 0.5) / count


def _local_widths(body: Body, points: Floats, outward: Floats) -> Floats:
    """Return the width along `outward` of the cell at each point, or 0 well clear of all cells."""
    mesh, locator = body.mesh, Locator(body.mesh)
    columns = [mesh.geometry.axes.index(name) for name in mesh.names]
    at = locator.wrapped(locator.in_steps(list(points.T[columns])), body.problem.wraps)
    start, stop = np.array([axis.span for axis in mesh.axes], float).T[..., None]
    nearest = np.clip(at, start, np.nextafter(stop, start))
    cell = locator.find(nearest)
    low, high = locator.bounds(np.maximum(cell, 0))
    steps = np.array([[axis.step] for axis in mesh.axes])
    widths = np.linalg.norm((high - low) * steps * outward.T[columns], axis=0)
    is_near = (np.abs(at - nearest) <= high - low).all(axis=0)
    # A gap in the mesh may be bordered by cells, whose edges the point must not fall on.
    finest = min(a.widths.min() for a in mesh.axes if not mesh.geometry.is_angle(a.name))
    return np.where(is_near, np.where(cell >= 0, widths, finest), 0)


def _annuli(
    results: ResultStore, body: Body, plane: Midplane
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each cell's inner radius, outer radius and mass, and the torque on it."""
    mesh = body.mesh
    masses = body.masses().ravel()
    centres, widths = mesh.tabulate(lambda a: a.centres), mesh.tabulate(lambda a: a.widths)
    if mesh.geometry.is_curved:
        radius, width = centres[:, 0], widths[:, 0]
        if mesh.geometry.azimuth not in mesh.names:
            return radius - width / 2, radius + width / 2, masses, np.zeros_like(masses)
        terms = [Term(None, 1.0)]
    else:
        offsets = _to_nearest_image(body, centres - plane.centre)
        terms = cartesian_terms(mesh, offsets, plane.axes[2])
        across = offsets @ plane.axes[:2].T @ plane.axes[:2]
        radius = np.linalg.norm(across, axis=1)
        # A range of this width has the variance of the cell itself along the radius.
        width = np.linalg.norm(widths * across, axis=1) / np.where(radius > 0, radius, 1)
        width = np.where(radius > 0, width, widths.max(axis=1))
    torques = results.torques(terms)
    return np.maximum(radius - width / 2, 0), radius + width / 2, masses, torques


def _enclosed(radii: Floats, low: Floats, high: Floats, amounts: Floats) -> tuple[Floats, Floats]:
    """Return the amount inside each radius, and its slope.

    Each of the `amounts` is spread evenly from its `low` to its `high`.
    """
    order = np.argsort(radii)
    first, last = (np.searchsorted(radii[order], ends) for ends in (low, high))

    def summed_from(start: Ints, weights: Floats) -> np.ndarray:
        return np.cumsum(np.bincount(start, weights, len(radii) + 1))[np.argsort(order)]

    slopes = np.where(first < last, amounts / (high - low), 0)
    slope = summed_from(first, slopes) - summed_from(last, slopes)
    offset = summed_from(first, slopes * low) - summed_from(last, slopes * low)
    return summed_from(last, amounts) + slope * radii - offset, slope
