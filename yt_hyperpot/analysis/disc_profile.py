"""A disc's means round cylinders: its surface density, rotation, heat, stability and stress."""

import math
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike
from yt.utilities.logger import ytLogger

from .._typing import Bools, Floats
from ..core.units import G_CGS
from ..datasets.points import as_points
from ..datasets.readers.gas import Gas
from ..datasets.regions import Region
from ..datasets.results import ResultStore
from ..engines.masses_on_meshes.images import mirror_planes, periods_of
from .disc_cells import DiscCells, images_of
from .disc_stress import stress_across_box, stress_round_cylinders
from .discs import Centre, Normal, read_plane, read_radii
from .rings import interpolated, ring_edges
from .rotation_table import Midplane

# Single precision leaves this much of a mesh's edges, and of velocities that should cancel.
_ROUNDING = 1e-6
# A |d ln Ω/d ln R| below this is the rounding of a solid body's rotation.
_LEAST_SHEAR = 1e-4
# Rotation at this fraction of the sound speed makes no disc.
_SLOW = 0.01
# A column of a spherical mesh gets a warning if it seems to lack this much of its mass.
_NOTABLE_SHARE = 0.01


class _Means(NamedTuple):
    """The gas's means at some radii, in cgs."""

    surface_density: Floats
    squared_speed: Floats
    """The square of the sound speed."""
    omega: Floats
    omega_slope: Floats
    """dΩ/d ln R."""


def disc_profile(
    results: ResultStore, radii: ArrayLike, center: Centre | None, normal: Normal | None
) -> QTable:
    """Return the table that `Gravity.disc_profile` describes."""
    settings = results.settings
    is_box = settings.shearing.is_box
    radii = read_radii(results.dataset.ds, settings, radii, is_signed=is_box)
    plane = _read_disc(results, center, normal)
    ends = _radial_ends(results, plane)
    slack = _ROUNDING * np.abs(ends)
    on_mesh = (ends[0] - slack[0] <= radii) & (radii <= ends[1] + slack[1])
    _warn_at(
        radii,
        ~on_mesh,
        f"the {'plane' if is_box else 'circle'} is not wholly on the mesh, whose radii run from "
        f"{ends[0]:g} to {ends[1]:g}. The gas's columns are NaN",
    )
    means = np.full((4, len(radii)), np.nan)
    if on_mesh.any():
        means[:, on_mesh] = _gas_means(results, plane, ends, np.clip(radii[on_mesh], *ends))
    sigma, squared_speed, omega, slope = means
    stress = _stress(results, plane, radii, on_mesh)

    squared_kappa = 2 * omega * (2 * omega + slope) + 0.0
    _warn_at(
        radii,
        squared_kappa < 0,
        "κ² is negative, as the angular momentum falls outward (Rayleigh's instability). "
        "epicyclic_frequency and toomre_q are NaN",
    )
    _warn_at(
        radii,
        squared_speed < 0,
        "the pressure is negative. sound_speed, toomre_q and alpha are NaN",
    )
    is_rigid = np.abs(slope) <= _LEAST_SHEAR * np.abs(omega)
    _warn_at(radii, omega == 0, "the gas does not rotate, so Ω, κ and Q are 0 and alpha is NaN")
    _warn_at(radii, is_rigid & (omega != 0), "the rotation has no shear, so alpha is NaN")
    speeds = omega * radii * settings.centimetres
    _warn_at(
        radii,
        (not is_box) & (omega != 0) & (speeds**2 < _SLOW**2 * squared_speed),
        f"the gas hardly rotates, at under {_SLOW:.0%} of its sound speed, so κ, Q and alpha mean "
        "little. Check the axis, and that the stored velocities include the orbital motion",
    )
    _warn_at(radii, squared_speed == 0, "the gas has no pressure, so alpha is NaN")
    g, infinite = float(settings.G.value.to(G_CGS)), _is_endless(results, plane)
    with np.errstate(all="ignore"):
        kappa, speed = np.sqrt(squared_kappa), np.sqrt(squared_speed)
        toomre_q = speed * kappa / (math.pi * g * sigma)
        alpha = stress / (sigma * speed**2 * np.abs(slope / omega))
    alpha[is_rigid | (omega == 0) | ~np.isfinite(alpha)] = np.nan
    if infinite:
        toomre_q[:] = np.nan
        ytLogger.warning(
            "The disc goes on for ever along its axis. surface_density and gravitational_stress "
            "are per unit of height, and toomre_q is NaN."
        )
    if _circle_share(results) < 1:
        alpha[:] = np.nan
        ytLogger.warning(
            "The mesh covers part of the circle, and is not repeated round it. The gas's means are "
            "over that part, but the stress is over the whole circle, so alpha is NaN. For a wedge "
            "of a whole disc, make its azimuth periodic in boundary=."
        )

    per_height = u.cm**-infinite
    columns = {
        "radius": radii * settings.centimetres * u.cm,
        "surface_density": sigma * u.g / u.cm**2 * per_height,
        "angular_velocity": omega / u.s,
        "epicyclic_frequency": kappa / u.s,
        "sound_speed": speed * u.cm / u.s,
        "toomre_q": toomre_q * u.one,
        "gravitational_stress": stress * u.erg / u.cm**2 * per_height,
        "alpha": alpha * u.one,
    }
    meta: dict[str, object] = {"share_of_body": 1.0}
    if plane is not None:
        centre = plane.centre * settings.centimetres * u.cm
        meta |= {"center": centre, "normal": plane.axes[2].tolist()}
    return QTable(columns, meta=meta)


def _warn_at(radii: Floats, where: Bools, text: str) -> None:
    if where.any():
        low, high = radii[where].min(), radii[where].max()
        some = f"{where.sum()} radii from {low:g} to" if low < high else "the radius"
        ytLogger.warning("At %s %g in code units, %s.", some, high, text)


def _read_disc(
    results: ResultStore, center: Centre | None, normal: Normal | None
) -> Midplane | None:
    """Return the disc's midplane, or None in a shearing box."""
    settings = results.settings
    problem = settings.one_cell_problem
    if problem.mesh.is_shells:
        raise ValueError("The cells of this mesh are whole spherical shells, so it has no disc.")
    if not settings.shearing.is_box:
        if problem.mesh.geometry.is_curved and center is None and normal is None:
            return Midplane(np.zeros(3), np.eye(3))  # No mean depends on the midplane's height.
        return read_plane(results, center, normal)
    if center is not None or normal is not None:
        raise ValueError("In a shearing box, radii are values of x; leave out center and normal.")
    if problem.thin and problem.thin_axis != 2:
        raise ValueError(
            "A shearing box without y is axisymmetric, and no sheet. Pass missing_axis='infinite'."
        )
    settings.shearing.require("A disc's profile", "q", "omega")
    return None


def _is_endless(results: ResultStore, plane: Midplane | None) -> bool:
    """Return whether the mass is infinite along the disc's axis."""
    problem = results.settings.one_cell_problem
    if plane is None:
        return "z" not in problem.mesh.names and not problem.thin
    return bool(problem.kernel.infinite)


def _circle_share(results: ResultStore) -> float:
    """Return the share of the azimuth that the mesh and its wedge images cover."""
    problem = results.settings.one_cell_problem
    mesh, azimuth = problem.mesh, problem.mesh.geometry.azimuth
    if azimuth not in mesh.names or problem.wraps[mesh.names.index(azimuth)]:
        return 1.0
    return mesh.axis(azimuth).extent / math.tau


def _radial_ends(results: ResultStore, plane: Midplane | None) -> tuple[float, float]:
    """Return the least and the greatest radius whose circle lies on the mesh or its images."""
    problem = results.settings.one_cell_problem
    mesh = problem.mesh
    if plane is None or mesh.geometry.is_curved:
        low, high = mesh.axes[0].ends
        if mesh.geometry.is_spherical:
            high *= math.sin(np.clip(math.pi / 2, *mesh.axis("theta").ends))
        return low, high
    mirrors, rooms = mirror_planes(problem), []
    for axis in mesh.axes:
        column = "xyz".index(axis.name)
        ends = [*axis.ends, *(2 * mirrors[column] - end for end in axis.ends if column in mirrors)]
        room = min(plane.centre[column] - min(ends), max(ends) - plane.centre[column])
        if axis.name in problem.boundary.periodic or axis.name in results.body().windows:
            room = axis.extent / 2
        if (sine := math.sqrt(max(1 - plane.axes[2, column] ** 2, 0))) > 0:
            rooms.append(room / sine)
    return 0.0, max(min(rooms), 0.0)


def _stress(results: ResultStore, plane: Midplane | None, radii: Floats, on_mesh: Bools) -> Floats:
    """Return the stress, which an isolated disc has off the mesh too."""
    stress = np.full(len(radii), np.nan)
    if plane is None:
        stress[on_mesh] = stress_across_box(results, radii[on_mesh])
        return stress
    periods, normal = np.array(periods_of(results.settings.one_cell_problem)), plane.axes[2]
    is_known = (radii > 0) & (on_mesh | ~periods[np.abs(normal) < 1].any())
    if periods[(normal != 0) & (np.abs(normal) < 1)].any():
        ytLogger.warning(
            "A tilted cylinder runs on for ever through the periodic images. The profile is that "
            "of one period about the centre, and its stress is −1/2πR² times the torque there."
        )
    stress[is_known] = stress_round_cylinders(results, plane, radii[is_known])
    return stress


def _gas_means(
    results: ResultStore, plane: Midplane | None, ends: tuple[float, float], radii: Floats
) -> _Means:
    """Return the means of rings about one cell wide, interpolated to some radii on the mesh."""
    settings, missing = results.settings, np.full(len(radii), np.nan)
    container = results.dataset.ds.all_data() if results.source is None else results.source
    region = Region(results.dataset, container, (), has_point_masses=False)
    if settings.density is None or not len(region) or not ends[0] < ends[1]:
        ytLogger.warning("No gas attracts at these radii, so the gas's columns are NaN.")
        return _Means(missing, missing, missing, missing)
    edges, (mass, moment, gas_mass, stiffness, spin, speeds) = _ring_sums(
        results, region, plane, ends
    )

    # Each mean belongs to the mean radius of its cells, which need not lie evenly in the ring.
    low, high, has_mass = edges[:-1], edges[1:], (mass != 0) & (gas_mass != 0)
    weights = np.where(has_mass, mass, np.nan)
    places = np.where(has_mass, moment / weights, (low + high) / 2)
    places = np.clip(places, low + (high - low) / 8, high - (high - low) / 8)
    if plane is None:
        domain = settings.one_cell_problem.mesh
        breadth = domain.axis("y").extent * settings.centimetres if "y" in domain.names else 1
        areas, at = (high - low) * settings.centimetres * breadth, radii
        is_resolved = np.ones(len(radii), bool)
    else:
        areas = math.pi * _circle_share(results) * (high**2 - low**2) * settings.centimetres**2
        # A ring that reaches the axis, or nearly, says nothing of the radii within its middle.
        least = edges[0] if edges[0] > places[0] / 1.6 else places[0]
        is_resolved = radii >= (1 - _ROUNDING) * least
        _warn_at(
            radii, ~is_resolved, "the cells do not resolve the axis. The gas's columns are NaN"
        )
        places, at = np.log(places), np.log(np.where(is_resolved, radii, edges[-1]))

    is_empty = ~has_mass[np.searchsorted((places[:-1] + places[1:]) / 2, at)]
    sigma = np.where(is_empty, 0, interpolated(places, mass / areas, at)[0])
    _warn_at(radii, is_empty & is_resolved, "there is no gas. Only Σ and the stress are given")
    squared_speed = interpolated(places, stiffness / np.where(has_mass, gas_mass, np.nan), at)[0]
    if plane is None:
        shearing = settings.shearing
        assert shearing.q is not None
        assert shearing.omega is not None
        rate = shearing.omega / float(results.dataset.ds.quan(1.0, "code_time").to("s"))
        omega, slope = np.full(len(at), rate), np.full(len(at), -shearing.q * rate)
    else:
        spin[np.abs(spin) <= _ROUNDING * speeds] = 0
        omega, slope = interpolated(places, spin / weights, at)
        is_alone = np.isnan(slope) & np.isfinite(omega) & is_resolved
        _warn_at(radii, is_alone, "the gas is only one cell wide, so κ, Q and alpha are NaN")
        if settings.domain.geometry.is_spherical:
            _warn_of_cut_columns(results, region, radii, sigma)
    return _Means(*np.where(is_resolved, [sigma, squared_speed, omega, slope], np.nan))


def _ring_sums(
    results: ResultStore, region: Region, plane: Midplane | None, ends: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return the rings' edges, and the whole disc's sums over each, in cgs but for R.

    The rows are the mass that attracts, that times R, the gas's own mass, the integral of γP, and
    the first mass times v_φ/R and times a bound on the rounding of that.
    """
    settings, container = results.settings, region.container
    problem, gas = settings.one_cell_problem, Gas(results.dataset.ds, settings)
    windows = {} if plane is None or results.source is None else dict(results.body().windows)
    centres = as_points(settings.domain, region.unwrapped(windows, region.centres))
    widths = np.zeros_like(centres)
    widths[:, [problem.mesh.geometry.axes.index(name) for name in region.names]] = region.widths.T
    volumes = region.volumes * (settings.grams / settings.per_volume)
    masses = region.gas_density * settings.per_volume * volumes
    stiffness = gas.bulk_modulus(container)
    heat = (
        np.array([gas.density(container), 0 * masses if stiffness is None else stiffness]) * volumes
    )

    images = images_of(problem, plane)
    views = [DiscCells(problem, plane and image.plane, centres, widths) for image in images]
    faces = None
    if plane is None or problem.mesh.geometry.is_curved:
        axis = results.dataset.problem.mesh.axes[0]
        faces = axis.origin + axis.step * np.unique([axis.low, axis.high])
    # On a spherical mesh, the rings follow the cells of the midplane.
    own_radii = views[0].radii if faces is None else centres[:, 0]
    edges = ring_edges(own_radii, views[0].radial_widths, masses, ends[1], faces)

    sums, lacking = np.zeros((6, len(edges) - 1)), set()
    for cells, (_, count, turns) in zip(views, images, strict=True):
        spin = np.zeros((2, len(masses)))
        for name, factors in ({} if plane is None else cells.spin_weights()).items():
            if (velocity := gas.velocity_along(container, name)) is None:
                lacking.add(name)
            else:
                term = masses * factors * velocity / settings.centimetres
                spin += term, np.abs(term)
        amounts = np.vstack([masses, masses * cells.radii, heat, spin])
        sums += cells.shared(edges, amounts)[:, 1:-1] * np.c_[[count] * 4 + [turns, count]]
    if stiffness is None:
        sums[3] = np.nan
    if lacking:
        sums[4] = np.nan
        ytLogger.warning(
            "The gas has no velocity along %s, so Ω, κ, toomre_q and alpha are NaN. Add %s.",
            " or ".join(sorted(lacking)),
            " and ".join(f"('gas', 'velocity_{name}')" for name in sorted(lacking)),
        )
    elif plane is not None and (doubt := gas.frame_doubt()):
        ytLogger.warning(
            "Ω, κ, toomre_q and alpha are those of the stored velocities, with no rotation of the "
            "frame added. %s Define the velocity's fields to correct them.",
            doubt,
        )
    return edges, sums


def _warn_of_cut_columns(
    results: ResultStore, region: Region, radii: Floats, sigma: Floats
) -> None:
    """Warn where cylinders leave a spherical mesh through gas at its outer edge."""
    settings, (r, theta), widths = results.settings, region.centres[:2], region.widths[0]
    outer = settings.one_cell_problem.mesh.axis("r").ends[1]
    is_last = r + widths > outer
    # The column that the last shell would have, at greater heights than the cylinder's end.
    columns = region.gas_density * region.volumes * settings.grams * settings.copies
    columns = (columns / (math.tau * r * widths * settings.centimetres**2))[is_last]
    distances = outer * np.sin(theta[is_last])
    order = np.argsort(distances)
    lost = np.append(0, np.cumsum(columns[order]))[np.searchsorted(distances[order], radii)]
    _warn_at(
        radii,
        (lost > _NOTABLE_SHARE * sigma) & (sigma > 0),
        "the mesh's outer sphere cuts the disc's height short. The means are those of the gas "
        "within it, so for a disc that goes on, Σ is too small and κ is in doubt",
    )
