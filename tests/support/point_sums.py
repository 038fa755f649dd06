"""Direct and Ewald sums over point masses, which share no code with the package."""

import itertools

import numpy as np
from scipy.special import erf, erfc, erfcx, exp1


def softened(d, h):
    """Return Φ and Φ'/d of a unit mass, from the spline's usual polynomials; 0 where d = h = 0."""
    with np.errstate(all="ignore"):
        u = d / h
        inner = (16 / 3 * u**2 - 48 / 5 * u**4 + 32 / 5 * u**5 - 14 / 5) / h
        outer = 1 / (15 * u) + 32 / 3 * u**2 - 16 * u**3 + 48 / 5 * u**4 - 32 / 15 * u**5 - 16 / 5
        inner_slope = (32 / 3 - 192 / 5 * u**2 + 32 * u**3) / h**3
        outer_slope = 64 / 3 - 48 * u + 192 / 5 * u**2 - 32 / 3 * u**3 - 1 / (15 * u**3)
        cases = [u < 0.5, u < 1, d > 0]
        return (
            np.select(cases, [inner, outer / h, -1 / d]),
            np.select(cases, [inner_slope, outer_slope / h**3, d**-3.0]),
        )


def _pairs(positions, softenings, points, point_softenings):
    softenings = np.broadcast_to(softenings, len(positions))
    h = np.maximum(softenings, np.broadcast_to(point_softenings, len(points))[:, None])
    return points[:, None] - positions, h


def direct_sum(positions, masses, softenings, points, point_softenings=0.0, own=None):
    """Return ψ (m,) and g (3, m) in open space. Point i leaves out the mass own[i]."""
    offsets, h = _pairs(positions, softenings, points, point_softenings)
    d = np.sqrt(np.einsum("pna,pna->pn", offsets, offsets))
    value = np.divide(-1, d, out=np.zeros_like(d), where=d > 0)
    slope = -value * value * value
    value[d < h], slope[d < h] = softened(d[d < h], h[d < h])
    if own is not None:
        value[np.arange(len(own)), own] = 0
    return value @ masses, -np.einsum("pn,pna->ap", slope * masses, offsets)


def ewald_sum(positions, masses, softenings, periods, points, point_softenings=0.0, own=None):
    """Return ψ (m,) and g (3, m) with periodic images. A period of 0 is an open axis."""
    periods = np.array(periods, float)
    is_periodic = periods > 0
    offsets, h = _pairs(positions, softenings, points, point_softenings)
    offsets -= periods * np.round(offsets / np.where(is_periodic, periods, np.inf))
    alpha = (1.8 if is_periodic.sum() > 1 else 0.5) / np.exp(np.log(periods[is_periodic]).mean())
    value, gradient = np.zeros(h.shape), np.zeros(offsets.shape)

    reach = max(6 / alpha, h.max())
    counts = [int(reach / period + 0.5) if period else 0 for period in periods]
    for image in itertools.product(*(range(-count, count + 1) for count in counts)):
        if np.linalg.norm(np.maximum(np.abs(image) - 0.5, 0) * periods) > reach:
            continue
        r = offsets + periods * image
        d = np.sqrt(np.einsum("pna,pna->pn", r, r))
        safe = np.where(d > 0, d, 1)
        bell = 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * d) ** 2))
        near = -erfc(alpha * d) / safe
        slope = (bell - near) / safe**2
        # Within the softening, and at the mass itself, the smooth part is taken off the spline.
        inside = (d < h) | (d == 0)
        spline, spline_slope = softened(d[inside], h[inside])
        smooth = np.where(d > 0, erf(alpha * d) / safe, bell)[inside]
        near[inside] = spline + smooth
        slope[inside] = spline_slope + (bell[inside] - smooth) / safe[inside] ** 2
        if own is not None and not any(image):
            near[np.arange(len(own)), own] = 2 * alpha / np.sqrt(np.pi)
        value += near
        gradient += slope[..., None] * r

    smooth_part = {3: _waves_in_a_box, 2: _waves_in_a_slab, 1: _waves_along_a_line}
    smooth, smooth_gradient = smooth_part[is_periodic.sum()](offsets, periods, alpha)
    return (value - smooth) @ masses, np.einsum("n,pna->ap", masses, smooth_gradient - gradient)


def _wavevectors(periods, alpha):
    """Return one of each pair ±k that matters."""
    ranges = [np.arange(-(n := int(2 * alpha * p)), n + 1) * 2 * np.pi / (p or 1) for p in periods]
    k = np.array(list(itertools.product(*ranges)))
    k = k[len(k) // 2 + 1 :]
    return k[np.linalg.norm(k, axis=1) < 12 * alpha]


def _waves_in_a_box(offsets, periods, alpha):
    k = _wavevectors(periods, alpha)
    squared = (k * k).sum(axis=1)
    weights = 8 * np.pi / periods.prod() * np.exp(-squared / (4 * alpha**2)) / squared
    phases = offsets @ k.T
    value = np.cos(phases) @ weights - np.pi / (alpha**2 * periods.prod())
    return value, -(np.sin(phases) * weights) @ k


def _waves_in_a_slab(offsets, periods, alpha):
    """Parry's (1975) sum, whose mean tends to −2π|z|/A."""
    axis, area = int(np.argmin(periods)), periods[periods > 0].prod()
    z = np.abs(offsets[..., axis])
    value = -2 * np.pi * z * erf(alpha * z) - 2 * np.sqrt(np.pi) / alpha * np.exp(
        -((alpha * z) ** 2)
    )
    gradient, across = np.zeros(offsets.shape), -2 * np.pi * erf(alpha * z)
    for k in _wavevectors(periods, alpha):
        size = np.linalg.norm(k)
        a = size / (2 * alpha)
        rising = erfcx(a + alpha * z) * np.exp(-(a**2) - (alpha * z) ** 2)
        falling = np.exp(-size * z) * erfc(a - alpha * z)
        phase = offsets @ k
        value += 2 * np.pi / size * np.cos(phase) * (rising + falling)
        gradient -= (2 * np.pi / size * np.sin(phase) * (rising + falling))[..., None] * k
        across += 2 * np.pi * np.cos(phase) * (rising - falling)
    gradient[..., axis] = across * np.sign(offsets[..., axis])
    return value / area, gradient / area


def _waves_along_a_line(offsets, periods, alpha):
    """The mean alone, which tends to −2 ln(R)/L: α is too small for any wave to matter."""
    across = offsets * (periods == 0)
    squared = (across * across).sum(axis=-1)
    safe = np.where(squared > 0, squared, 1)
    on_axis = np.euler_gamma + 2 * np.log(alpha)
    value = np.where(squared > 0, -np.log(safe) - exp1(alpha**2 * safe), on_axis)
    gradient = (2 * np.expm1(-(alpha**2) * squared) / safe)[..., None] * across
    return value / periods.max(), gradient / periods.max()


def direct_tides(positions, masses, softenings, points, point_softenings=0.0, own=None):
    """Return T (6, m) in open space, from Poisson's equation and the spline's density."""
    offsets, h = _pairs(positions, softenings, points, point_softenings)
    d = np.sqrt(np.einsum("pna,pna->pn", offsets, offsets))
    across, inside = -np.divide(1, d**3, out=np.zeros_like(d), where=d > 0), d < h
    across[inside], u = -softened(d[inside], h[inside])[1], d[inside] / h[inside]
    trace = np.zeros_like(d)
    trace[inside] = -32 * np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)
    trace[inside] /= h[inside] ** 3
    if own is not None:
        across[np.arange(len(own)), own] = trace[np.arange(len(own)), own] = 0
    units = offsets / np.where(d > 0, d, 1)[..., None]
    tensors = np.einsum("pn,pna,pnb->abp", (trace - 3 * across) * masses, units, units)
    return (tensors + np.eye(3)[..., None] * (across @ masses))[np.triu_indices(3)]


def ewald_tides(positions, masses, softenings, periods, points, point_softenings=0.0, own=None):
    """Return T (6, m) with periodic images.

    The nearest image of each mass is summed directly. The others are differences of Ewald's g, for
    which the nearest is softened, so that they are smooth.
    """
    periods, shifts = np.array(periods, float), np.array([-2, -1, 1, 2])
    shortest, result = periods[periods > 0].min(), []
    steps = (1e-4 * shortest * shifts[:, None, None] * np.eye(3)).reshape(-1, 3)
    for n, (point, h) in enumerate(
        zip(points, np.broadcast_to(point_softenings, len(points)), strict=True)
    ):
        turns = np.round((positions - point) / np.where(periods > 0, periods, np.inf))
        nearest, blur = (positions - point - periods * turns, masses, softenings), 0.45 * shortest
        pulls = ewald_sum(*nearest, periods, steps, max(h, blur))[1]
        pulls -= direct_sum(*nearest, steps, max(h, blur))[1]
        far = np.einsum("asb,s->ab", pulls.reshape(3, 4, 3), [1, -8, 8, -1]) / (12e-4 * shortest)
        near = direct_tides(*nearest, np.zeros((1, 3)), h, None if own is None else own[[n]])
        result.append(far[np.triu_indices(3)] + near[:, 0])
    return np.transpose(result)
