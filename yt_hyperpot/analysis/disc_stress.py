"""The gravitational stress S = ∫ g_R g_φ/4πG dz, averaged round a cylinder, in cgs.

The divergence of the stress tensor is the force on the mass (Lynden-Bell & Kalnajs 1972). So
−2πR²S is the torque on all that lies inside the cylinder, which takes one solve for all radii and
holds the field at every height. In a shearing box, −dS/dx is the force along y on a unit area,
and only one plane needs a quadrature. A softened kernel obeys no such law: each radius needs one.
"""

import math

import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..core.quantities import ACCELERATION
from ..core.units import G_CGS
from ..datasets.body import Body
from ..datasets.held_masses import shared_grams
from ..datasets.results import ResultStore
from ..engines.masses_on_meshes.images import nearest_offsets, periods_of
from ..engines.numerics.cell_averages import Readings
from ..engines.torques import Term
from ..mesh import Mesh
from ..point_source import PointSource
from .disc_cells import DiscCells, images_of
from .discs import torques_on_cells, torques_on_point_masses
from .rotation_table import Midplane, sum_within

# Beyond the mesh z = a sinh u, and u takes even steps. They leave about 1e-5 of the integral.
_STEP = 0.4
_GAUSS_NODES = 3
# The nearest heights to a face, as a fraction of the narrowest cell.
_NEAREST = 1 / 30
# At so many times the size of the mass, or so many periods along y, nothing is left of the stress.
_FAR, _PERIODS = 20, 2
_FEWEST_AZIMUTHS, _MOST_AZIMUTHS = 64, 8192


def stress_round_cylinders(results: ResultStore, plane: Midplane, radii: Floats) -> Floats:
    """Return the whole disc's stress at some radii, which are positive and in code units."""
    body = results.body()
    geometry = body.mesh.geometry
    if not len(radii) or (geometry.is_curved and geometry.azimuth not in body.mesh.names):
        return np.zeros(len(radii))
    if _is_softened(body):
        return np.array([_round_softened_sheet(body, plane, radius) for radius in radii])
    torque = np.zeros(len(radii))
    for own, _, turns in images_of(body.problem, plane):
        if turns:
            torque += turns * _cells_of(body, own).within(radii, torques_on_cells(results, own))
        if turns and body.point_source is not None:
            torque += turns * _on_masses_within(body, own, radii)
    return -torque / (math.tau * (radii * body.settings.centimetres) ** 2) + 0.0


def _on_masses_within(body: Body, plane: Midplane, radii: Floats) -> Floats:
    """Return the torque on the point masses within each radius.

    A softened mass has the field of a cloud, but feels the cells at its centre alone. The stress
    needs the torque on that cloud, which is the reverse of its own on the cells.
    """
    source, periods = body.point_source, periods_of(body.problem)
    assert source is not None
    offsets = plane.offsets(source.masses.positions, periods)
    distances, torques = (
        np.linalg.norm(offsets[:, :2], axis=1),
        torques_on_point_masses(body, plane),
    )
    if not (is_soft := source.masses.softenings > 0).any():
        return sum_within(radii, distances, torques)
    if np.array(periods)[np.abs(plane.axes[2]) < 1].any() or body.problem.boundary.side_mirrors:
        ytLogger.warning(
            "With periodic faces or mirrors beside the disc, the stress takes the cells' torque on "
            "a softened point mass at its centre, and not over its softening length."
        )
        return sum_within(radii, distances, torques)
    mutual = np.cross(offsets, (plane.axes @ source.at_masses(ACCELERATION)).T)[:, 2]
    torques[is_soft] = (mutual * shared_grams(source))[is_soft] * body.settings.centimetres
    rings, pivots = (
        np.searchsorted(np.sort(radii), distances),
        np.tile(plane.centre, (body.mesh.size, 1)),
    )
    for ring in np.unique(rings[is_soft & (rings < len(radii))]):
        own = np.flatnonzero(is_soft & (rings == ring))
        part = PointSource(body.problem, body.execution, source.masses.subset(own), source.scale)
        torques[own[0]] -= body.masses().ravel() @ part.mean_torques(pivots, plane.axes[2])
    return sum_within(radii, distances, torques)


def stress_across_box(results: ResultStore, places: Floats) -> Floats:
    """Return a shearing box's ∫ g_x g_y/4πG dz, averaged along y, at some x in code units."""
    body = results.body()
    mesh, domain = body.mesh, body.settings.one_cell_problem.mesh
    if not len(places) or "y" not in mesh.names:
        return np.zeros(len(places))
    if (
        _is_softened(body)
        or body.point_source is not None
        or "y" not in body.problem.boundary.periodic
    ):
        _warn_of_near_masses(body, places)
        return np.array([_on_plane(body, x) for x in places])
    readings: Readings = tuple("mean_slope" if name == "y" else "mean" for name in mesh.names)
    # With an arm of one code length, the torque on a cell is its force along y.
    forces = results.torques([Term(readings, -1.0)]) * 2 ** len(body.problem.mirrors)
    start = _quietest_face(mesh)
    pushed = _cells_of(body, None).within(np.append(places, start), forces)
    area = domain.axis("y").extent * body.settings.centimetres**2
    return _on_plane(body, start) - (pushed[:-1] - pushed[-1]) / area


def _is_softened(body: Body) -> bool:
    thickness = body.problem.kernel.thickness
    return thickness is not None and not thickness.is_gaussian


def _cells_of(body: Body, plane: Midplane | None) -> DiscCells:
    centres, widths = (body.mesh.tabulate(f) for f in (lambda a: a.centres, lambda a: a.widths))
    return DiscCells(body.problem, plane, centres, widths)


def _quietest_face(mesh: Mesh) -> float:
    """Return the x of a face that few cells touch, near the middle and so away from the shear."""
    axis = mesh.axis("x")
    faces, labels = np.unique([axis.low, axis.high], return_inverse=True)
    low, high = labels.reshape(2, -1)
    cells = np.bincount(mesh.intervals()[mesh.names.index("x")], minlength=len(axis))
    changes = np.bincount(low, cells, len(faces) + 1) - np.bincount(high + 1, cells, len(faces) + 1)
    touching, middle = np.cumsum(changes)[:-1], faces.mean()
    inner = slice(1, -1) if len(faces) > 2 else slice(None)
    best = np.lexsort([np.abs(faces - middle)[inner], touching[inner]])[0]
    return float(axis.origin + axis.step * faces[inner][best])


def _on_plane(body: Body, x: float) -> float:
    """Return the stress at one x, by Gauss's rule between the faces of the cells there."""
    problem, mesh = body.problem, body.mesh
    domain, periodic = body.settings.one_cell_problem.mesh, problem.boundary.periodic
    along = mesh.axis("x")
    is_near = np.abs(along.centres - x) <= 0.51 * along.widths
    rows = mesh.intervals()
    touching = rows[:, is_near[rows[mesh.names.index("x")]]]

    def faces_along(name: str) -> Floats:
        axis, own = mesh.axis(name), np.unique(touching[mesh.names.index(name)])
        low, high = domain.axis(name).ends
        faces = np.concatenate([axis.lower[own], axis.upper[own], [low, high]])
        if name in periodic or name == "y":
            faces = np.where(
                (faces < low) | (faces > high), low + (faces - low) % (high - low), faces
            )
        return np.unique(faces)

    ys, shares = _gauss_rule(faces_along("y"), mesh.axis("y").widths.max())
    width = domain.axis("y").extent
    far = _PERIODS * width if "y" in periodic else _FAR * max(a.extent for a in domain.axes)
    nearest = _NEAREST * min(axis.widths.min() for axis in mesh.axes)
    if "z" in mesh.names:
        faces, mirror = faces_along("z"), problem.boundary.mirror
        zs, weights = _gauss_rule(faces, mesh.axis("z").widths.max())
        heights, tail = _tail_rule(nearest, far)
        for end, side in ((faces[0], -1), (faces[-1], 1)):
            if "z" not in periodic and not (mirror is not None and abs(end - mirror) < nearest):
                zs, weights = np.append(zs, end + side * heights), np.append(weights, tail)
        weights = weights * (1 if mirror is None else 2)
    elif problem.thin:
        if (thickness := problem.kernel.thickness) is not None:
            sizes = thickness.on_cells(mesh)
            nearest, far = max(nearest, sizes.min() / 2), far + 6 * sizes.max()
        zs, weights = _tail_rule(nearest, far)
        weights = 2 * weights
    else:
        zs, weights = np.zeros(1), np.array([1 / body.settings.centimetres])

    points = np.stack(np.broadcast_arrays(x, ys, zs[:, None]), axis=-1)
    outward, around, _ = _pulls(body, points)
    shares = shares / width
    if "y" in periodic:
        # The mean of g_y is zero, so that of g_x adds only the rule's error.
        outward = outward - (outward @ shares)[:, None]
    return _stress(body, (outward * around) @ shares, weights)


def _round_softened_sheet(body: Body, plane: Midplane, radius: float) -> float:
    """Return the stress at one radius, from a field that is smooth on the scale of H."""
    mesh, thickness = body.mesh, body.problem.kernel.thickness
    assert thickness is not None
    lengths = [axis for axis in mesh.axes if not mesh.geometry.is_angle(axis.name)]
    finest = min(axis.widths.min() for axis in lengths)
    ring = plane.centre + radius * plane.axes[0]
    size = max(float(thickness.at(mesh, mesh.geometry.from_cartesian(ring[None]))[0]), finest / 4)
    wedges = body.problem.boundary.wedges
    count = (
        int(np.clip(2 * math.tau * radius / size, _FEWEST_AZIMUTHS, _MOST_AZIMUTHS) // wedges) + 1
    )
    angles = math.tau / wedges * (np.arange(count) + 0.5) / count
    cosine, sine = np.cos(angles)[:, None], np.sin(angles)[:, None]
    first, second, normal = plane.axes
    outward, around = cosine * first + sine * second, cosine * second - sine * first
    # The field depends on z through √(z² + H²) alone, which is H cosh u. Longer steps then do.
    heights, weights = _tail_rule(size, _FAR * (radius + size + lengths[0].extent), 1.5 * _STEP)
    foot = plane.centre - normal * (plane.centre @ normal)
    positions = foot + radius * outward + heights[:, None, None] * normal
    points = mesh.geometry.from_cartesian(positions)
    pulls = mesh.geometry.vectors_to_cartesian(np.moveaxis(_pulls(body, points), 0, -1), points)
    radial, azimuthal = (pulls * outward).sum(axis=-1), (pulls * around).sum(axis=-1)
    radial -= radial.mean(axis=1, keepdims=True)
    return _stress(body, (radial * azimuthal).mean(axis=1), 2 * weights)


def _pulls(body: Body, points: Floats) -> Floats:
    """Return g as [component, ...], at points of shape (..., 3) that name their heights."""
    exact = body.at_heights().variant(method="exact")
    return exact.at(points.reshape(-1, 3), ACCELERATION).reshape(3, *points.shape[:-1])


def _stress(body: Body, products: Floats, weights: Floats) -> float:
    g = float(body.settings.G.value.to(G_CGS))
    return float(products @ weights) * body.settings.centimetres / (4 * math.pi * g) if g else 0.0


def _gauss_rule(faces: Floats, longest: float) -> tuple[Floats, Floats]:
    """Return nodes and weights between some faces, with any longer gap divided evenly."""
    faces = faces[np.append(True, np.diff(faces) > 1e-9 * longest)]
    counts = np.append(0, np.cumsum(np.ceil(np.diff(faces) / longest * (1 - 1e-6))))
    faces = np.interp(np.arange(counts[-1] + 1), counts, faces)
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
    halves = np.diff(faces)[:, None] / 2
    return (faces[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def _tail_rule(scale: float, far: float, step: float = _STEP) -> tuple[Floats, Floats]:
    """Return heights from 0 to `far`, evenly spaced below `scale` and geometrically above it."""
    u = np.arange(step / 2, math.asinh(far / scale) + step, step)
    return scale * np.sinh(u), scale * np.cosh(u) * step


def _warn_of_near_masses(body: Body, places: Floats) -> None:
    if body.point_source is None:
        return
    masses, width = body.point_source.masses, body.mesh.axis("y").widths.max()
    sharp = masses.positions[masses.softenings < 2 * width, 0]
    gaps = (places[:, None] - sharp).reshape(-1, 1) * [1.0, 0, 0]
    if (np.abs(nearest_offsets(gaps, periods_of(body.problem))[:, 0]) < width).any():
        ytLogger.warning(
            "A point mass lies within a cell's width of some of the radii. The stress there does "
            "not resolve its field; pass a softening= of two cells or more."
        )
