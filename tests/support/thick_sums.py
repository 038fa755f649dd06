"""The field of thick cells by plain quadrature, which shares nothing with the package's engines.

A Gaussian layer is a stack of razor-thin sheets. A thin rectangle's field is the closed form of
its corners, and that of a thin polar cell is a closed form along each ray from the axis.
"""

import itertools

import numpy as np
from numpy.polynomial.legendre import leggauss

PAIRS = list(itertools.combinations_with_replacement(range(3), 2))


def panels(edges, order=10):
    """The nodes and weights of a Gauss rule on each interval between some edges."""
    nodes, weights = leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def graded(start, stop, finest, coarsest, order=10):
    """A rule from `start` to `stop`, whose panels shrink towards 0."""
    steps = finest * 2.5 ** np.arange(np.log(coarsest / finest) / np.log(2.5))
    even = np.linspace(start, stop, 2 + int((stop - start) / coarsest))
    return panels(np.unique(np.clip(np.r_[even, -steps, 0, steps], start, stop)), order)


def stack(z, spread, finest):
    """The heights of a target above the sheets of a Gaussian layer, and the sheets' shares."""
    if spread == 0:
        return np.array([float(z)]), np.ones(1)
    heights, weights = graded(z - 8 * spread, z + 8 * spread, min(finest, spread), 2 * spread)
    return heights, weights * np.exp(-(((heights - z) / spread) ** 2) / 2) / (
        np.sqrt(2 * np.pi) * spread
    )


def thin_rectangle(xs, ys, z):
    """ψ, g and T of a unit sheet with these edges about the target, as [10, height]."""
    total = np.zeros((10, *np.shape(z)))
    for (i, x), (j, y) in itertools.product(enumerate(xs), enumerate(ys)):
        d = np.sqrt(x * x + y * y + z * z)
        along_y, along_x = np.arcsinh(y / np.hypot(x, z)), np.arcsinh(x / np.hypot(y, z))
        angle = np.sign(z) * np.arctan2(x * y, np.abs(z) * d)
        of_x, of_y = y / ((x * x + z * z) * d), x / ((y * y + z * z) * d)
        tensor = [-x * of_x, 1 / d, z * of_x, -y * of_y, z * of_y, x * of_x + y * of_y]
        psi = z * angle - x * along_y - y * along_x
        total += (-1) ** (i + j) * np.array([psi, -along_y, -along_x, -angle, *tensor])
    return total


def thin_sector(radii, angles, radius, z, finest):
    """The same for a polar cell, along the radius, azimuth and z of a target at azimuth 0."""
    middle = 2 * np.pi * np.rint(sum(angles) / (4 * np.pi))
    start, stop = (-np.pi, np.pi) if np.ptp(angles) > 6.28 else np.subtract(angles, middle)
    phi, weights = graded(start, stop, finest, 0.5)
    z, foot, aside = np.asarray(z)[:, None], radius * np.cos(phi), radius * np.sin(phi)
    square, total = aside**2 + z**2, 0
    for sign, end in zip((-1, 1), radii, strict=True):
        # The integrals of lⁿ/dᵐ along a ray, with l counted from the target's foot on it.
        length = end - foot
        d, log = np.sqrt(length**2 + square), np.arcsinh(length / np.sqrt(square))
        side = np.sign(length) * (np.sign(radii[0] - foot) != np.sign(radii[1] - foot))
        # length / (d square), less a constant that is the same at both ends and may be huge.
        rest = -np.sign(length) / (d * (d + np.abs(length)))
        cubic = [side / square + rest, -1 / d, log - length / d]
        flat = 2 * side / (3 * square**2) - np.sign(length) * (2 * d + np.abs(length)) / (
            3 * d**3 * (d + np.abs(length)) ** 2
        )
        fifth = [flat, -1 / (3 * d**3), cubic[0] - square * flat, -1 / d + square / (3 * d**3)]
        # Times the area element r = l + foot.
        cubic, fifth = ([a + foot * b for b, a in itertools.pairwise(s)] for s in (cubic, fifth))
        ray = [np.cos(phi), np.sin(phi), 0]
        rise = [-aside * np.sin(phi), aside * np.cos(phi), -z]
        pull = [ray[a] * cubic[1] + rise[a] * cubic[0] for a in range(3)]
        tensor = [
            3 * ray[a] * ray[b] * fifth[2]
            + 3 * (ray[a] * rise[b] + rise[a] * ray[b]) * fifth[1]
            + 3 * rise[a] * rise[b] * fifth[0]
            - (a == b) * cubic[0]
            for a, b in PAIRS
        ]
        total = total + sign * np.array([-d - foot * log, *pull, *tensor]) @ weights
    return total


def cell_field(first, second, point, spread, softening, is_polar):
    """ψ, g and T of one cell of unit surface density, as ten numbers.

    `first` and `second` are its ends in r and azimuth, or x and y, and `point` has those and z.
    """
    xs, ys, z = np.subtract(first, point[0]), np.subtract(second, point[1]), point[2]
    scale = 1.0
    if is_polar:
        ys, scale = ys - 2 * np.pi * np.rint(ys.mean() / (2 * np.pi)), max(point[0], first[1] / 9)
    is_ring = is_polar and np.ptp(second) > 6.28
    is_inside = xs[0] < 0 < xs[1] and (is_ring or ys[0] < 0 < ys[1])
    gaps = np.abs(xs).min(), np.inf if is_ring else scale * np.abs(ys).min()
    finest = min(gaps) if is_inside or min(gaps) > 0 else max(gaps)
    heights, shares = stack(np.hypot(z, softening) if softening else z, spread, finest / 2)
    if is_polar:
        # Straight above the sheet, the integrand has a spike as narrow as the height.
        narrowest = max(np.abs(heights).min(), 1e-9 * finest) if is_inside else finest
        values = thin_sector(first, ys, point[0], heights, min(narrowest / scale, 0.4) / 2) @ shares
    else:
        values = thin_rectangle(xs, ys, heights) @ shares
    if softening:
        slope = z / heights[0]
        values[9] = values[9] * slope**2 + values[3] * (1 - slope**2) / heights[0]
        values[[3, 6, 8]] *= slope
    elif spread and is_inside:
        values[9] -= np.sqrt(8 * np.pi) / spread * np.exp(-((z / spread) ** 2) / 2)
    return values


def field(cells, density, point, law, profile="gaussian", own=None):
    """ψ, g and T of many cells at a point, as ten numbers along its own two axes and z.

    `cells` is what `cells_of` gives, and `law` the thickness by radius. A point of two coordinates
    gets the vertical mean, with the thickness at its radius unless that is given as `own`.
    """
    firsts, seconds, is_polar = cells
    own = law(point[0] if is_polar else np.hypot(*point[:2])) if own is None else own
    total, place = np.zeros(10), (*point, 0.0)[:3]
    for first, second, value in zip(firsts, seconds, np.ravel(density), strict=True):
        other = law(first.mean() if is_polar else np.hypot(first.mean(), second.mean()))
        spread = np.hypot(other, own * (len(point) == 2))
        spread, softening = (spread, 0) if profile == "gaussian" else (0, own)
        if value:
            total += value * cell_field(first, second, place, spread, softening, is_polar)
    return total


def cells_of(mesh):
    """Each cell's ends in r and azimuth or in the two Cartesian axes, and whether it is polar."""
    ends = np.stack([mesh.tabulate(lambda a: a.lower), mesh.tabulate(lambda a: a.upper)], axis=-1)
    if not mesh.geometry.is_curved:
        return *(ends[:, "xyz".index(name)] for name in sorted(mesh.names)), False
    whole = np.tile([-np.pi, np.pi], (mesh.size, 1))
    return ends[:, 0], ends[:, 2] if "theta" in mesh.names else whole, True


def by_thin_sheets(thin, density, thickness, point, own, profile="gaussian"):
    """The same ten numbers for any boundary, from a `Solver` of the razor-thin sheet in x and y.

    `thickness` is each cell's H, and `own` the point's. It gets the mean unless it has a height.
    """
    total, z = np.zeros(10), (*point, 0.0)[2]
    for other in np.unique(thickness):
        spread = np.hypot(other, own * (len(point) == 2)) if profile == "gaussian" else 0
        heights, shares = stack(z if spread else np.hypot(z, own), spread, 0.02)
        part = np.where(thickness == other, density, 0)
        at = {"x": point[0], "y": point[1], "z": heights}
        g, tides = thin.acceleration(part, at), thin.tidal_tensor(part, at)
        rows = [*(g[a] for a in "xyz"), *(tides["xyz"[a], "xyz"[b]] for a, b in PAIRS)]
        total += np.array([thin.potential(part, at), *rows]) @ shares
    if profile == "softened":
        total[[3, 6, 8]] *= z / np.hypot(z, own)
    return total


def ten_numbers(solver, density, at=None, axes=None):
    """What a `Solver` gives, in the order of `field`. A component that it leaves out is 0."""
    axes = axes or (("r", "theta", "z") if solver.problem.mesh.geometry.is_curved else "xyz")
    psi, g = solver.potential(density, at), solver.acceleration(density, at)
    tides = solver.tidal_tensor(density, at)
    pulls = [g.get(name, 0 * psi) for name in axes]
    return np.array([psi, *pulls, *(tides[axes[a], axes[b]] for a, b in PAIRS)])


def errors(found, expected, scale=None):
    """The worst errors of ψ, g and T over their largest values and the contract's factors."""
    scale = expected if scale is None else scale
    return np.array(
        [
            np.abs(found[rows] - expected[rows]).max() / (factor * np.abs(scale[rows]).max())
            for rows, factor in ((slice(0, 1), 1), (slice(1, 4), 10), (slice(4, 10), 100))
        ]
    )
