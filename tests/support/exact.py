"""Sums over homogeneous boxes that share no code or method with the package. G = 1.

Cells are rows of `centres` and `widths`, with three columns. A width of zero is a sheet.
"""

import itertools

import numpy as np
from scipy.special import erf


def worst_error(values, exact):
    """The contract's measure: the worst error over the largest |ψ|."""
    values, exact = np.asarray(values), np.asarray(exact)
    assert values.shape == exact.shape
    return np.abs(values - exact).max() / np.abs(exact).max()


def _sizes(widths):
    return np.where(widths > 0, widths, 1).prod(axis=1)


def _gauss(function, offsets, widths, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    x, y, z = ((offsets[:, [a]] + widths[:, [a]] / 2 * nodes) ** 2 for a in range(3))
    values = function(np.sqrt(x[:, :, None, None] + y[:, None, :, None] + z[:, None, None, :]))
    return _sizes(widths) * (values @ weights @ weights @ weights) / 8


def corner_sum(offsets, widths):
    """MacMillan's (1930) antiderivative, in extended precision."""

    def log(a, b, c, d):
        # a + d cancels for negative a.
        safe = np.where(a >= 0, a + d, (b * b + c * c) / np.maximum(d + abs(a), 1e-300))
        return np.log(np.maximum(safe, 1e-300))

    def angle(a, b, c, d):
        return np.sign(a) * np.arctan2(b * c, abs(a) * d)

    offsets, widths = offsets.astype(np.longdouble), widths.astype(np.longdouble)
    total = np.zeros(len(offsets), np.longdouble)
    for signs in itertools.product((-1, 1), repeat=3):
        x, y, z = (offsets + widths / 2 * signs).T
        d = np.sqrt(x * x + y * y + z * z)
        if not widths[:, 2].any():
            term = (
                (x * log(y, x, z, d) + y * log(x, y, z, d) - z * angle(z, x, y, d)) * signs[2] / 2
            )
        else:
            term = sum(
                b * c * log(a, b, c, d) - a * a / 2 * angle(a, b, c, d)
                for a, b, c in ((x, y, z), (y, z, x), (z, x, y))
            )
        total += np.prod(signs) * term
    return total.astype(float)


def box_integrals(offsets, widths):
    """∫ dV / d over each box."""
    distance = np.linalg.norm(offsets, axis=1) / widths.max(axis=1)
    result = np.empty(len(offsets))
    near = distance < 8
    result[near] = corner_sum(offsets[near], widths[near])
    for start, stop, count in ((8, 25, 4), (25, 300, 3), (300, np.inf, 2)):
        tier = (distance >= start) & (distance < stop)
        result[tier] = _gauss(np.reciprocal, offsets[tier], widths[tier], count)
    return result


def isolated(density, centres, widths, points):
    return np.array([-density @ box_integrals(centres - point, widths) for point in points])


def _corner_pull(offsets, widths):
    """The gradient of MacMillan's antiderivative, in extended precision."""
    offsets, widths = offsets.astype(np.longdouble), widths.astype(np.longdouble)
    total = np.zeros(offsets.shape, np.longdouble)
    for signs in itertools.product((-1, 1), repeat=3):
        corner = offsets + widths / 2 * signs
        d = np.linalg.norm(corner, axis=1)
        for axis in range(3):
            a, b, c = np.roll(corner, -axis, axis=1).T
            total[:, axis] -= np.prod(signs) * (
                b * np.arcsinh(c / np.maximum(np.hypot(a, b), 1e-300))
                + c * np.arcsinh(b / np.maximum(np.hypot(a, c), 1e-300))
                - abs(a) * np.arctan2(b * c, abs(a) * d)
            )
    return total.astype(float)


def tidal_tensor(density, centres, widths, points):
    """T of isolated solid boxes, off their faces, with rows of xx, xy, xz, yy, yz and zz.

    These are the second derivatives of MacMillan's antiderivative, in extended precision.
    """
    result = np.zeros((3, 3, len(points)), np.longdouble)
    for number, point in enumerate(points):
        for signs in itertools.product((-1, 1), repeat=3):
            corner = centres.astype(np.longdouble) - point + widths / 2 * signs
            d, masses = np.linalg.norm(corner, axis=1), np.prod(signs) * np.ravel(density)
            for axis in range(3):
                a, b, c = np.roll(corner, -axis, axis=1).T
                result[axis, axis, number] -= masses @ (np.sign(a) * np.arctan2(b * c, abs(a) * d))
                pair = sorted([(axis + 1) % 3, (axis + 2) % 3])
                result[*pair, number] += masses @ np.arcsinh(a / np.maximum(np.hypot(b, c), 1e-300))
    return result[np.triu_indices(3)].astype(float)


def acceleration(density, centres, widths, points):
    """g of isolated solid boxes, with a row per axis."""
    density, result = np.ravel(density), np.zeros((3, len(points)))
    for total, point in zip(result.T, points, strict=True):
        offsets = centres - point
        distance = np.linalg.norm(offsets, axis=1) / widths.max(axis=1)
        near = distance < 6
        total += density[near] @ _corner_pull(offsets[near], widths[near])
        for start, stop, count in ((6, 25, 4), (25, np.inf, 3)):
            tier = (distance >= start) & (distance < stop)
            nodes, weights = np.polynomial.legendre.leggauss(count)
            x, y, z = offsets[tier].T[:, None] + widths[tier].T[:, None] / 2 * nodes[:, None]
            masses = density[tier] * _sizes(widths[tier]) / 8
            for i, j, k in itertools.product(range(count), repeat=3):
                squares = x[i] ** 2 + y[j] ** 2 + z[k] ** 2
                pulls = weights[[i, j, k]].prod() * masses / (squares * np.sqrt(squares))
                total += [x[i] @ pulls, y[j] @ pulls, z[k] @ pulls]
    return result


def ewald(density, centres, widths, points, periods):
    """Periodic along all three axes, with a mean of zero."""
    periods = np.asarray(periods, float)
    alpha = min(10 / periods.prod() ** (1 / 3), 1.2 / widths.max())
    mass, volume = density * _sizes(widths), periods.prod()
    counts = np.ceil(10.5 * alpha * periods / (2 * np.pi))
    k = [
        2 * np.pi * np.arange(-n, n + 1) / period for n, period in zip(counts, periods, strict=True)
    ]
    fx, fy, fz = (
        np.exp(-1j * centres[:, [a]] * k[a]) * np.sinc(widths[:, [a]] * k[a] / (2 * np.pi))
        for a in range(3)
    )
    structure = np.array([(fy * (mass * column)[:, None]).T @ fz for column in fx.T])
    k2 = k[0][:, None, None] ** 2 + k[1][:, None] ** 2 + k[2] ** 2
    k2[k2 == 0] = np.inf
    modes = 4 * np.pi / volume * structure * np.exp(-k2 / (4 * alpha**2)) / k2

    def smooth(r):
        return erf(alpha * np.maximum(r, 1e-200)) / np.maximum(r, 1e-200)

    reach = 5.2 / alpha
    images = [range(-n, n + 1) for n in np.ceil((reach + widths.max()) / periods).astype(int)]
    result = []
    for point in points:
        px, py, pz = (np.exp(1j * k[a] * point[a]) for a in range(3))
        total = (modes @ pz @ py @ px).real - np.pi * mass.sum() / (alpha**2 * volume)
        nearest = centres - point - periods * np.rint((centres - point) / periods)
        for image in itertools.product(*images):
            offsets = nearest + periods * image
            near = (np.maximum(abs(offsets) - widths / 2, 0) ** 2).sum(axis=1) < reach**2
            if near.any():
                cells = offsets[near], widths[near]
                count = 4 if alpha * widths.max() < 0.3 else 5 if alpha * widths.max() < 0.7 else 7
                total += density[near] @ (box_integrals(*cells) - _gauss(smooth, *cells, count))
        result.append(-total)
    return np.array(result)


def _two_periods(density, centres, widths, points, periods):
    """Ewald's sum with a wide gap, less the background's parabola (Yeh & Berkowitz 1999)."""
    free = int(np.argmin(periods))
    area = np.prod(np.delete(periods, free))
    periods = np.array(periods, float)
    depth = np.ptp(np.append(centres[:, free], points[:, free])) + widths[:, free].max()
    periods[free] = height = depth + 4.5 * periods.max()
    squares = (points[:, [free]] - centres[:, free]) ** 2 + widths[:, free] ** 2 / 12
    parabola = (2 * np.pi * squares / height + np.pi * height / 3) @ (density * _sizes(widths))
    return ewald(density, centres, widths, points, periods) + parabola / area


def _one_period(density, centres, widths, points, periods):
    """Images out to n, less the logarithm that grows with n, extrapolated in 1/n²."""
    period, mass = max(periods), density @ _sizes(widths)
    first = int(np.ceil(2 * np.ptp(np.vstack([centres, points]), axis=0).max() / period)) + 2
    sums, reaches, total = [], [], isolated(density, centres, widths, points)
    for n in range(1, 6 * first + 1):
        for sign in (-1, 1):
            total = total + isolated(
                density, centres + sign * n * np.array(periods), widths, points
            )
        if n % first == 0:
            reaches.append(n + 0.5)
            sums.append(total + 2 * mass / period * np.log((2 * n + 1) * period))
    return np.polynomial.polynomial.polyfit((first / np.array(reaches)) ** 2, sums, 5)[0]


def potential(density, centres, widths, points, periods=(0, 0, 0)):
    """With a period of 0 along each isolated axis."""
    density, count = np.ravel(density).astype(float), np.count_nonzero(periods)
    if count == 0:
        return isolated(density, centres, widths, points)
    return (_one_period, _two_periods, ewald)[count - 1](density, centres, widths, points, periods)


def infinite_prisms(density, centres, widths, points):
    """2 ∫ ρ ln(distance) dx dy."""
    total = 0
    for signs in itertools.product((-1, 1), repeat=2):
        corners = (centres[:, :2] + widths[:, :2] / 2 * signs).astype(np.longdouble)
        x, y = (corners - points[:, None, :2]).transpose(2, 0, 1)
        logarithm = np.log(np.maximum(x * x + y * y, 1e-300))
        angles = x * abs(x) * np.arctan2(y, abs(x)) + y * abs(y) * np.arctan2(x, abs(y))
        total = total + np.prod(signs) * (x * y * (logarithm - 3) + angles)
    return (total @ np.ravel(density)).astype(float)


def slabs(density, centres, widths, points):
    """2π ∫ ρ |x − x′| dx′."""
    upper, lower = (centres[:, 0] + s * widths[:, 0] / 2 - points[:, [0]] for s in (1, -1))
    return np.pi * (upper * abs(upper) - lower * abs(lower)) @ np.ravel(density)


def strips(density, centres, widths, points):
    """2 ∫ Σ ln|x − x′| dx′."""
    upper, lower = (centres[:, 0] + s * widths[:, 0] / 2 - points[:, [0]] for s in (1, -1))
    return 2 * (upper * np.log(abs(upper)) - lower * np.log(abs(lower)) - widths[:, 0]) @ density


def cartesian(geometry, point):
    """x, y, z along a new last axis, from a dict of a geometry's coordinates."""
    if geometry == "cartesian":
        xyz = [point.get(name, 0) for name in "xyz"]
    else:
        r, azimuth, z = point["r"], point.get("theta", 0), point.get("z", 0)
        if geometry == "spherical":
            r, azimuth, z = r * np.sin(azimuth), point.get("phi", 0), r * np.cos(azimuth)
        xyz = r * np.cos(azimuth), r * np.sin(azimuth), z
    return np.stack(np.broadcast_arrays(*xyz), axis=-1)


def polytrope(r):
    """The density and potential of the Lane-Emden sphere of index 1 and unit radius."""
    inside = r <= 1
    return np.sinc(r) * inside, -4 / np.pi * np.where(inside, 1 + np.sinc(r), 1 / np.maximum(r, 1))


def gradient(function, points, step):
    """∇function by sixth-order differences, with a row per axis. `step` is one per point."""
    step = np.broadcast_to(step, len(points))
    return np.array(
        [
            sum(
                weight * (function(points + shift) - function(points - shift))
                for n, weight in enumerate((3 / 4, -3 / 20, 1 / 60), 1)
                for shift in [n * step[:, None] * direction]
            )
            / step
            for direction in np.eye(3)
        ]
    )
