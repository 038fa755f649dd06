"""A disc's rotation curve, and the torque that its own gravity puts on it."""

import math
from functools import partial
from typing import Literal

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike
from yt.data_objects.static_output import Dataset
from yt.funcs import parse_center_array
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..core.inputs import Coordinates, require_finite
from ..core.quantities import ACCELERATION, POTENTIAL
from ..core.units import G_CGS, measure
from ..datasets import binding
from ..datasets.balls import has_centre
from ..datasets.body import Body
from ..datasets.caveats import warn_of_outer_centre
from ..datasets.held_masses import shared_grams
from ..datasets.points import as_quantity, is_plain, read_points, to_code_length
from ..datasets.results import ResultStore
from ..datasets.space import Space
from ..engines.masses_on_meshes.images import Masses, mirror_planes, nearest_offsets, periods_of
from ..engines.torques import Term, cartesian_terms
from ..mesh.geometry import CYLINDRICAL
from ..mesh.locating import Locator
from ..point_source import PointSource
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
from .spheres import mass_in_spheres, spread_within

_FEWEST_AZIMUTHS, _MOST_AZIMUTHS = 64, 2048
# A mass within this fraction of a cell's width of its edge lies on that edge.
_ON_EDGE = 1e-4
# A thickness of this many cells' widths smooths the pull on their edges by itself.
_SMOOTHING_THICKNESS = 0.05

Centre = ArrayLike | Coordinates | str | tuple[str, str | tuple[str, str]]
"""A point, or one of yt's names for one, such as "max" or ("min", field)."""
Normal = Literal["x", "y", "z"] | ArrayLike


def rotation_curve(
    results: ResultStore,
    radii: ArrayLike,
    center: Centre | None,
    normal: Normal | None,
    components: bool = False,
    shells: bool = False,
) -> QTable:
    """Return the table that `Gravity.rotation_curve` describes."""
    check_switches(components=components, shells=shells)
    settings = results.settings
    infinite = settings.one_cell_problem.kernel.infinite
    if shells and infinite:
        raise ValueError(
            "With an infinite axis, spheres do not give the gravity. Leave out shells."
        )
    if shells and settings.one_cell_problem.kernel.thickness:
        raise ValueError(
            "The mass within spheres is not known for a sheet with a thickness. Leave out shells, "
            "or thickness."
        )
    radii, plane = (
        read_radii(results.dataset.ds, settings, radii),
        read_plane(results, center, normal),
    )
    body = results.body()
    cells = _by_type(body) if components else {"cells": body.without_point_masses()}
    parts = (_in_spheres if shells else _in_midplane)(body, cells, plane, radii)
    table = rotation_table(radii, plane, settings.centimetres, parts, components, infinite)
    # The masses and torques in the midplane are those on the mesh, but spheres hold its images too.
    table.meta["share_of_body"] = 1.0 if shells else 1 / settings.copies
    if not shells:
        torque, slope = _torques(results, plane, radii)
        table["torque_per_radius"] = slope / settings.centimetres * u.erg / u.cm ** (1 + infinite)
        table["enclosed_torque"] = torque * u.erg / u.cm**infinite
    return table


def _by_type(body: Body) -> dict[str, Body]:
    """Return the gas and each deposited type as a body of its own."""
    cells, settings = body.without_point_masses(), body.settings
    found = {} if body.deposit is None else body.deposit.densities_by_type()
    densities = {kind: found.get(kind, np.zeros(body.mesh.shape)) for kind in settings.particles}
    if reserved := densities.keys() & {"gas", "point_masses"}:
        raise ValueError(
            f"The particle type {reserved.pop()!r} has the name of another component. Pass a "
            "filter with another name as particles=."
        )
    if settings.density is not None:
        densities = {"gas": cells.averages - sum(found.values()), **densities}
    return {name: cells.variant(density) for name, density in densities.items()}


def _in_midplane(
    body: Body, cells: dict[str, Body], plane: Midplane, radii: Floats
) -> dict[str, Contribution]:
    """Return each part's mean pull round circles, and its mass within them."""
    bounds = _volume_bounds(body, plane, radii)
    parts = {
        name: Contribution(
            _mean_radial_acceleration(own, plane, radii),
            spread_within(*bounds, own.masses().ravel())[0],
        )
        for name, own in cells.items()
    }
    if (source := body.point_source) is not None:
        periods, tolerance = periods_of(body.problem), body.problem.tolerance
        pull = mean_radial_pull(
            source.with_images, plane, radii, periods, tolerance, body.execution.pool
        )
        parts["point_masses"] = Contribution(
            pull * source.scale.of(ACCELERATION, body.mesh),
            sum_within(
                radii, _radii_of(body, plane, source.masses.positions), shared_grams(source)
            ),
        )
    return parts


def _in_spheres(
    body: Body, cells: dict[str, Body], plane: Midplane, radii: Floats
) -> dict[str, Contribution]:
    """Return each part's mass within spheres, with its images, and the pull of that mass."""
    periods, settings = periods_of(body.problem), body.settings
    require_whole_spheres(radii, periods)
    grams: dict[str, Floats] = {}
    if cells:
        masses = np.array([own.masses().ravel() for own in cells.values()])
        grams |= zip(cells, mass_in_spheres(body.problem, masses, plane.centre, radii), strict=True)
    if (source := body.point_source) is not None:
        distances = np.linalg.norm(plane.offsets(source.with_images.positions, periods), axis=1)
        grams["point_masses"] = sum_within(radii, distances, source.with_images.masses)
    g = float(settings.G.value.to(G_CGS))
    return {name: in_shells(radii * settings.centimetres, own, g) for name, own in grams.items()}


def read_radii(ds: Dataset, settings: Space, radii: ArrayLike, is_signed: bool = False) -> Floats:
    """Return the checked radii, in code units. Those of a shearing box are x, which has a sign."""
    given = measure(as_quantity(ds, radii), "radii")
    require_finite(given)
    if given.values.ndim > 1:
        raise ValueError(f"radii must be a 1-D array, but its shape is {given.values.shape}.")
    if not is_signed and (given.values < 0).any():
        raise ValueError(f"radii must be 0 or more, but one is {given.values.min():g}.")
    return np.atleast_1d(given.values).astype(float) * to_code_length(settings, given)


def read_radius(ds: Dataset, settings: Space, radius: ArrayLike) -> float:
    """Return one checked, positive radius, in code units."""
    given = measure(as_quantity(ds, radius), "radius")
    require_finite(given)
    if given.values.size != 1 or given.values.dtype == bool or not given.values.item() > 0:
        raise ValueError(f"radius must be one positive length, not {radius!r:.60}.")
    return float(given.values.item()) * to_code_length(settings, given)


def read_plane(results: ResultStore, center: Centre | None, normal: Normal | None) -> Midplane:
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
    third = np.array(default) if normal is None else read_normal(normal)
    if any(missing) and abs(third @ default) < 1 - 1e-12:
        raise ValueError("A 2-D dataset rotates about its missing axis; leave out normal.")
    if center is None:
        centre = _default_centre(results)
        for name, plane in settings.one_cell_problem.mirrors.items():
            centre["xyz".index(name)] = plane
    else:
        centre = results.body().placed(
            read_centre(results.dataset.ds, results.settings, center)[None]
        )[0]
    return Midplane.about(centre, third)


def _default_centre(results: ResultStore) -> Floats:
    """Return the centre of the domain or of a round source, or else the source's centre of mass."""
    source, body, axes = results.source, results.body(), results.settings.domain.axes
    weights = np.empty(0) if body.point_source is None else shared_grams(body.point_source)
    if source is None or has_centre(source) or not (body.averages.any() or weights.any()):
        middle = results.dataset.ds.domain_center if source is None else source.center
        middle = middle.to_value("code_length")
        return body.placed(np.array([[middle[axes[n]] if n in axes else 0.0 for n in "xyz"]]))[0]
    masses = np.abs(np.append(body.masses(), weights))
    centres = body.mesh.tabulate(lambda axis: axis.centres)
    if body.held is not None:
        centres = np.vstack([centres, body.held.masses.positions * [n in axes for n in "xyz"]])
    heaviest = centres[masses.argmax()]
    offsets = nearest_offsets(centres - heaviest, periods_of(body.problem))
    return heaviest + masses @ offsets / masses.sum()


def read_centre(ds: Dataset, settings: Space, center: Centre) -> Floats:
    """Return the point that the argument `center` stands for, in code units."""
    if isinstance(center, str) or (isinstance(center, tuple) and isinstance(center[0], str)):
        center = parse_center_array(center, ds=ds)
    points, shape = read_points(ds, settings, center, "center")
    if shape:
        raise ValueError(f"center must be one point, not {len(points)}.")
    if is_plain(ds, center):
        warn_of_outer_centre(ds, settings, points[0])
    return points[0]


def _midplane_height(results: ResultStore, center: Centre | None) -> float:
    """Return the z of a curved mesh's midplane."""
    problem = results.settings.one_cell_problem
    mesh = problem.mesh
    if center is not None:
        if (
            mesh.geometry.is_spherical
            or (point := read_centre(results.dataset.ds, results.settings, center))[0]
        ):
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


def _mean_radial_acceleration(body: Body, plane: Midplane, radii: Floats) -> Floats:
    """Return the radial acceleration in the midplane, averaged round each circle."""
    geometry, body = body.mesh.geometry, body.at_heights()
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
    if thickness := body.problem.kernel.thickness:
        steps[thickness.at(body.mesh, points) > _SMOOTHING_THICKNESS * steps] = 0
    values = np.zeros(len(points))
    is_exact, is_mean = (steps == 0) & (radius > 0), steps > 0
    vectors = body.at(points[is_exact], ACCELERATION)
    values[is_exact] = (vectors.T * outward[is_exact]).sum(axis=1)
    halves = (steps[:, None] / 2 * outward)[is_mean]
    ends = np.vstack([points[is_mean] - halves, points[is_mean] + halves])
    inner, outer = body.variant(method="exact").at(ends, POTENTIAL).reshape(2, -1)
    values[is_mean] = (inner - outer) / (steps[is_mean] * body.settings.centimetres)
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
    at = locator.in_steps(list(points.T[columns]))
    at = locator.wrapped(at, body.problem.wraps, body.problem.shear_offset)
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


def _radii_of(body: Body, plane: Midplane, positions: Floats) -> Floats:
    """Return the radii of Cartesian positions: from the axis, or on a spherical mesh the origin."""
    offsets = plane.offsets(positions, periods_of(body.problem))
    return np.linalg.norm(offsets[:, : 3 if body.mesh.geometry.is_spherical else 2], axis=1)


def _volume_bounds(body: Body, plane: Midplane, radii: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the radii, and each cell's inner and outer one, in a measure that is even in mass."""
    mesh, geometry = body.mesh, body.mesh.geometry
    centres, widths = mesh.tabulate(lambda a: a.centres), mesh.tabulate(lambda a: a.widths)
    if geometry.is_curved:
        radius, width = centres[:, 0], widths[:, 0]
    else:
        across = plane.offsets(centres, periods_of(body.problem))[:, :2] @ plane.axes[:2]
        radius = np.linalg.norm(across, axis=1)
        # A range of this width has the variance of the cell itself along the radius.
        width = np.linalg.norm(widths * across, axis=1) / np.where(radius > 0, radius, 1)
        width = np.where(radius > 0, width, widths.max(axis=1))
    low, high = np.maximum(radius - width / 2, 0), radius + width / 2
    if not geometry.is_curved:
        return radii, low, high
    # Within a curved cell, mass is spread evenly in r² or r³.
    measure_of = partial(geometry.volume_coordinate, "r")
    return measure_of(radii), measure_of(low), measure_of(high)


def _torques(results: ResultStore, plane: Midplane, radii: Floats) -> tuple[Floats, Floats]:
    """Return the torque on the mass within each radius, and the slope of that on the cells."""
    body = results.body()
    geometry, source = body.mesh.geometry, body.point_source
    torque, slope = spread_within(
        *_volume_bounds(body, plane, radii), torques_on_cells(results, plane)
    )
    if geometry.is_curved:
        slope *= (3 if geometry.is_spherical else 2) * geometry.volume_factor("r", radii)
    if source is not None:
        torque += torque_on_masses_within(body, plane, radii, geometry.is_spherical)
    return torque, slope


def torque_on_masses_within(
    body: Body, plane: Midplane, radii: Floats, in_spheres: bool = False
) -> Floats:
    """Return the torque on the point masses within each radius, or on the mesh's share of them.

    A softened mass has the field of a cloud. The cells' torque on that cloud is the reverse of its
    own on them, and not that at its centre.
    """
    source, mesh, normal = body.point_source, body.mesh, plane.axes[2]
    assert source is not None
    positions, periods = source.masses.positions, periods_of(body.problem)
    distances = np.linalg.norm(plane.offsets(positions, periods)[:, : 2 + in_spheres], axis=1)
    rings = np.searchsorted(np.sort(radii), distances)
    is_round = mesh.geometry.is_curved and mesh.geometry.azimuth not in mesh.names
    is_cloud = (source.masses.softenings > 0) & (rings < len(radii))
    is_cloud &= body.averages.any() and not is_round
    has_images = np.array(periods) > 0
    has_images[list(mirror_planes(body.problem))] = True
    if is_cloud.any() and has_images[np.abs(normal) < 1].any():
        ytLogger.warning(
            "With periodic faces or mirrors beside the disc, the cells' torque on a softened point "
            "mass is taken at its centre, and not over its softening length."
        )
        is_cloud[:] = False
    pulls = binding.at_point_masses(body, ACCELERATION)
    if is_cloud.any():
        pulls = np.where(is_cloud, source.at_masses(ACCELERATION), pulls)
    moments = np.cross(nearest_offsets(positions - plane.centre, periods), pulls.T) @ normal
    torques = moments * (shared_grams(source) * body.settings.centimetres)
    for ring in np.unique(rings[is_cloud]):
        own = np.flatnonzero(is_cloud & (rings == ring))
        part = PointSource(body.problem, body.execution, source.masses.subset(own), source.scale)
        pivots = np.tile(plane.centre, (mesh.size, 1))
        torques[own[0]] -= body.masses().ravel() @ part.mean_torques(pivots, normal)
    return sum_within(radii, distances, torques)


def _warn_of_masses_on_edges(body: Body, masses: Masses, plane: Midplane) -> None:
    """Warn of an unsoftened mass on an edge in a sheet, whose torque on the cells diverges."""
    if not body.problem.is_razor_thin:
        return
    mesh, locator = body.mesh, Locator(body.mesh)
    offsets = plane.offsets(masses.positions, periods_of(body.problem))
    is_sharp = (masses.softenings == 0) & (offsets[:, 2] == 0) & offsets.any(axis=1)
    points = mesh.geometry.from_cartesian(masses.positions[is_sharp])
    at = locator.in_steps([points[:, mesh.geometry.axes.index(name)] for name in mesh.names])
    at = locator.wrapped(at, body.problem.wraps, body.problem.shear_offset)
    hosts = locator.find(at)
    at, (low, high) = at[:, hosts >= 0], locator.bounds(hosts[hosts >= 0])
    if (np.minimum(at - low, high - at) < _ON_EDGE * (high - low)).any():
        ytLogger.warning(
            "An unsoftened point mass lies on a cell edge of the sheet, where its torque on the "
            "cells beside it is infinite. The torques depend on a cut-off; pass softening=."
        )


def torques_on_cells(results: ResultStore, plane: Midplane) -> Floats:
    """Return the torque on each cell, from the cells and from the point masses."""
    body = results.body()
    mesh = body.mesh
    pivots: Floats = np.zeros((mesh.size, 3))
    if mesh.geometry.is_curved:
        if mesh.geometry.azimuth not in mesh.names:
            return np.zeros(mesh.size)
        terms = [Term(None, 1.0)]
    else:
        centres = mesh.tabulate(lambda axis: axis.centres)
        arms = nearest_offsets(centres - plane.centre, periods_of(body.problem))
        terms, pivots = cartesian_terms(mesh, arms, plane.axes[2]), centres - arms
    torques = results.torques(terms)
    if body.point_source is not None and body.averages.any():
        _warn_of_masses_on_edges(body, body.point_source.masses, plane)
        torques += body.masses().ravel() * body.point_source.mean_torques(pivots, plane.axes[2])
    return torques
