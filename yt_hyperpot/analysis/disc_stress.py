"""The gravitational stress S = ∫ g_R g_φ/4πG dz, averaged round a cylinder, in cgs.

The divergence of the stress tensor is the force on the mass (Lynden-Bell & Kalnajs 1972). So
−2πR²S is the torque on all that lies inside the cylinder, which takes one solve for all radii and
holds the field at every height. In a shearing box, −dS/dx is the force along y on a unit area,
and only one plane needs a quadrature.

A sheet that is softened by H pulls as a razor-thin one does from the distance H. Its stress is that
between two such sheets, ∫ g_R(z) g_φ(z + H)/4πG dz, which obeys the same laws if H is constant.
"""

import math

import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..core.quantities import ACCELERATION
from ..core.units import G_CGS
from ..datasets.body import Body
from ..datasets.results import ResultStore
from ..engines.masses_on_meshes.images import nearest_offsets, periods_of
from ..engines.numerics.cell_averages import Readings
from ..engines.torques import Term
from ..mesh import Mesh
from .disc_cells import DiscCells, images_of
from .discs import torque_on_masses_within, torques_on_cells
from .rotation_table import Midplane

# Beyond the mesh z = a sinh u, and u takes even steps. They leave about 1e-5 of the integral.
_STEP = 0.4
_GAUSS_NODES = 3
# The nearest heights to a face, as a fraction of the narrowest cell.
_NEAREST = 1 / 30
# At so many times the size of the mass, or so many periods along y, nothing is left of the stress.
_FAR, _PERIODS = 20, 2
# A net torque gets a warning from this share of the largest enclosed one, unless it is the rounding
# of GM²/R.
_NOTABLE_SHARE, _ROUNDING = 0.01, 1e-10


def stress_round_cylinders(results: ResultStore, plane: Midplane, radii: Floats) -> Floats:
    """Return the whole disc's stress at some radii, which are positive and in code units."""
    body = results.body()
    geometry = body.mesh.geometry
    if not len(radii) or (geometry.is_curved and geometry.azimuth not in body.mesh.names):
        return np.zeros(len(radii))
    torque, net = np.zeros(len(radii)), 0.0
    for own, _, turns in images_of(body.problem, plane):
        if not turns:
            continue
        on_cells = torques_on_cells(results, own)
        torque += turns * _cells_of(body, own).within(radii, on_cells)
        net += turns * on_cells.sum()
        if body.point_source is not None:
            # The last radius holds them all, and is only needed for the net torque.
            reach = np.append(radii, [np.inf] * _is_lopsided(body))
            on_masses = turns * torque_on_masses_within(body, own, reach)
            torque, net = torque + on_masses[: len(radii)], net + on_masses[-1]
    if _is_lopsided(body):
        _warn_of_net_torque(body, net, float(np.abs(torque).max()))
    return -torque / (math.tau * (radii * body.settings.centimetres) ** 2) + 0.0


def _warn_of_net_torque(body: Body, net: float, largest: float) -> None:
    settings = body.settings
    grams, size = np.abs(body.masses()).sum(), body.mesh.axes[0].extent * settings.centimetres
    rounding = _ROUNDING * float(settings.G.value.to(G_CGS)) * grams**2 / size
    if abs(net) > max(_NOTABLE_SHARE * largest, rounding):
        ytLogger.warning(
            "With a softening length that varies, gravity does not conserve angular momentum: the "
            "disc puts a net torque of %.3g erg on itself, beside at most %.3g within these radii. "
            "The stress is −1/2πR² times the torque within R, so it and alpha are in doubt by "
            "that much. profile='gaussian' has no net torque.",
            net,
            largest,
        )


def stress_across_box(results: ResultStore, places: Floats) -> Floats:
    """Return a shearing box's ∫ g_x g_y/4πG dz, averaged along y, at some x in code units."""
    body = results.body()
    mesh, domain = body.mesh, body.settings.one_cell_problem.mesh
    if not len(places) or "y" not in mesh.names:
        return np.zeros(len(places))
    if _softenings(body) is not None and (_is_lopsided(body) or body.point_source is not None):
        ytLogger.warning(
            "The softened kernel has an exact stress in a shearing box only with a constant length "
            "and no point masses. The stress and alpha take a plane's mean length for every pair "
            "of masses across it. profile='gaussian' needs no such assumption."
        )
    if body.point_source is not None or "y" not in body.problem.boundary.periodic:
        _warn_of_near_masses(body, places)
        return np.array([_on_plane(body, x) for x in places])
    readings: Readings = tuple("mean_slope" if name == "y" else "mean" for name in mesh.names)
    # With an arm of one code length, the torque on a cell is its force along y.
    forces = results.torques([Term(readings, -1.0)]) * 2 ** len(body.problem.mirrors)
    start = _quietest_face(mesh)
    pushed = _cells_of(body, None).within(np.append(places, start), forces)
    area = domain.axis("y").extent * body.settings.centimetres**2
    return _on_plane(body, start) - (pushed[:-1] - pushed[-1]) / area


def _softenings(body: Body) -> Floats | None:
    """Return the cells' softening lengths, or None if the kernel is not softened."""
    thickness = body.problem.kernel.thickness
    return None if thickness is None or thickness.is_gaussian else thickness.on_cells(body.mesh)


def _is_lopsided(body: Body) -> bool:
    """Return whether two cells may pull on each other with unequal forces."""
    return (lengths := _softenings(body)) is not None and bool(np.ptp(lengths))


def _cells_of(body: Body, plane: Midplane | None) -> DiscCells:
    centres, widths = (body.mesh.tabulate(f) for f in (lambda a: a.centres, lambda a: a.widths))
    return DiscCells(body.problem, plane, centres, widths)


def _quietest_face(mesh: Mesh) -> float:
    """Return the x of a face that few cells touch, near the middle and so away from the shear.

    It cuts no cell if that can be, since the force on a part of one is only of second order.
    """
    axis = mesh.axis("x")
    faces, labels = np.unique([axis.low, axis.high], return_inverse=True)
    low, high = labels.reshape(2, -1)
    cells = np.bincount(mesh.intervals()[mesh.names.index("x")], minlength=len(axis))
    changes = np.bincount(low, cells, len(faces) + 1) - np.bincount(high + 1, cells, len(faces) + 1)
    touching, middle = np.cumsum(changes)[:-1], faces.mean()
    cut = touching - np.bincount(low, cells, len(faces)) - np.bincount(high, cells, len(faces))
    inner = slice(1, -1) if len(faces) > 2 else slice(None)
    best = np.lexsort([np.abs(faces - middle)[inner], touching[inner], cut[inner]])[0]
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
    others = None
    if "z" in mesh.names:
        faces, mirror = faces_along("z"), problem.boundary.mirror
        zs, weights = _gauss_rule(faces, mesh.axis("z").widths.max())
        heights, tail = _tail_rule(nearest, far)
        for end, side in ((faces[0], -1), (faces[-1], 1)):
            if "z" not in periodic and not (mirror is not None and abs(end - mirror) < nearest):
                zs, weights = np.append(zs, end + side * heights), np.append(weights, tail)
        weights = weights * (1 if mirror is None else 2)
    elif (thickness := problem.kernel.thickness) is not None and not thickness.is_gaussian:
        line = np.stack(np.broadcast_arrays(x, ys, 0.0), axis=-1)
        apart = float(thickness.at(mesh, line) @ shares) / width
        body, (zs, others, weights) = body.variant(thickness=None), _pair_rule(nearest, far, apart)
    elif problem.thin:
        if thickness is not None:
            sizes = thickness.on_cells(mesh)
            nearest, far = max(nearest, sizes.min() / 2), far + 6 * sizes.max()
        zs, weights = _tail_rule(nearest, far)
        weights = 2 * weights
    else:
        zs, weights = np.zeros(1), np.array([1 / body.settings.centimetres])

    shares = shares / width

    def pulls_at(heights: Floats) -> tuple[Floats, Floats]:
        points = np.stack(np.broadcast_arrays(x, ys, heights[:, None]), axis=-1)
        outward, around, _ = _pulls(body, points)
        # Over a period the mean of g_y is zero, so that of g_x adds only the rule's error.
        return outward - ("y" in periodic) * (outward @ shares)[:, None], around

    first = pulls_at(zs)
    second = first if others is None else pulls_at(others)
    return _stress(body, (first[0] * second[1] + second[0] * first[1]) @ shares / 2, weights)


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


def _tail_rule(scale: float, far: float) -> tuple[Floats, Floats]:
    """Return heights from 0 to `far`, evenly spaced below `scale` and geometrically above it."""
    u = np.arange(_STEP / 2, math.asinh(far / scale) + _STEP, _STEP)
    return scale * np.sinh(u), scale * np.cosh(u) * _STEP


def _pair_rule(scale: float, far: float, apart: float) -> tuple[Floats, Floats, Floats]:
    """Return the distances from two parallel sheets, and the weights, of a rule over all z."""
    heights, weights = _tail_rule(scale, far)
    if not apart:
        return heights, heights, 2 * weights
    thirdings = np.arange(max(math.ceil(math.log(apart / scale, 3)), 0), -1, -1)
    between, more = _gauss_rule(np.append(0, apart / 2 / 3.0**thirdings), apart)
    others = np.append(heights + apart, apart - between)
    return np.append(heights, between), others, 2 * np.append(weights, more)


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
