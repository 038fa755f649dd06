"""Independent sums for cylindrical meshes that repeat along z. Points are rows of r, z, azimuth."""

import numpy as np
from scipy import special

from yt_hyperpot.core.quantities import POTENTIAL
from yt_hyperpot.engines.plans import solve_at

from below_solver import ONE_THREAD


def by_images(problem, density, points, quantity):
    """The open mesh's field at n images of the points each way, extrapolated in 1 / n²."""
    mesh, period = problem.mesh, problem.mesh.axis("z").extent
    alone = problem.changed(periodic=frozenset(), tolerance=1e-10)
    first = int(np.ceil(1.5 * (mesh.axis("r").ends[1] + points[:, 0].max()) / period)) + 3
    shifts = np.outer(np.arange(-5 * first, 5 * first + 1), [0, period, 0])
    places = (points + shifts[:, None]).reshape(-1, 3)
    batches = np.array_split(places, 1 + len(places) // 64)
    values = np.hstack([solve_at(alone, ONE_THREAD, density, own, quantity) for own in batches])
    values = np.moveaxis(values.reshape(*values.shape[:-1], len(shifts), len(points)), -2, 0)
    counts = first * np.arange(1, 6)
    sums = np.array([values[5 * first - n : 5 * first + n + 1].sum(axis=0) for n in counts])
    if quantity == POTENTIAL:
        turns = problem.boundary.wedges if "theta" in mesh.names else 2 * np.pi
        line_density = turns * (density * mesh.volumes()).sum() / period
        sums += 2 * line_density * np.log((2 * counts[:, None] + 1) * period)
    fit = np.polynomial.polynomial.polyfit((first / (counts + 0.5)) ** 2, sums.reshape(5, -1), 4)
    return fit[0].reshape(sums.shape[1:])


def fourier_bessel(radii, heights, density, points, modes=2000):
    """ψ, g_R and T_Rz of rings with these edges and a density[r, z], off their radial faces.

    A mode exp(ikz) of the density has the Green function −4π I₀(kR<) K₀(kR>), and the mean
    4π ln R>. Across a ring, R I₀ and R K₀ integrate to R I₁ / k and −R K₁ / k.
    """
    period = np.ptp(heights)
    k = 2 * np.pi / period * np.arange(1, modes + 1)[:, None]
    waves = np.diff(np.exp(-1j * k * heights), axis=1) / (-1j * k * period)
    # The density is a sum of solid cylinders, one out to each radial face but the axis.
    steps = -np.diff(np.pad(density, ((1, 1), (0, 0))), axis=0)[radii > 0]
    a, means, amplitudes = radii[radii > 0], steps @ np.diff(heights) / period, waves @ steps.T
    result = []
    for r, z, _ in points:
        inside, decay = r < a, k * a * np.exp(-k * abs(r - a))
        within, beyond = -special.kve(1, k * a) * decay, special.ive(1, k * a) * decay
        psi = np.where(inside, 1 + within * special.ive(0, k * r), beyond * special.kve(0, k * r))
        slope = np.where(inside, within * special.ive(1, k * r), -beyond * special.kve(1, k * r))
        terms = 8 * np.pi * amplitudes * np.exp(1j * k * z)
        rods = np.pi * np.where(inside, r**2 - a**2 + 2 * a**2 * np.log(a), 2 * a**2 * np.log(r))
        pulls = -2 * np.pi * np.where(inside, r, a**2 / r)
        result.append(
            [
                rods @ means - (terms * psi / k**2).real.sum(),
                pulls @ means + (terms * slope / k).real.sum(),
                (1j * terms * slope).real.sum(),
            ]
        )
    return np.transpose(result)
