"""Sets of point masses that are hard for a tree, each in its own way."""

import numpy as np


def directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


def plummer(rng, count):
    radii = (rng.random(count) ** (-2 / 3) - 1) ** -0.5
    return radii[:, None] * directions(rng, count), np.full(count, 1 / count)


def cube(rng, count):
    return rng.random((count, 3)), rng.random(count)


def eight_decades(rng, count):
    """Cusps in which each decade of radius has as many masses, far from the origin."""
    centres = 3 + rng.random((3, 3))[rng.integers(3, size=count)]
    radii = 10 ** rng.uniform(-8, 0, count)
    return centres + radii[:, None] * directions(rng, count), rng.random(count)


def clumps(rng, count):
    """Tight clumps of many sizes, with a few stray masses between them."""
    which = rng.integers(12, size=count)
    sizes = np.where(rng.random(count) < 0.01, 1, 10 ** rng.uniform(-7, -1, 12)[which])
    positions = rng.random((12, 3))[which] + sizes[:, None] * rng.normal(size=(count, 3))
    return positions, rng.random(count)


def line(rng, count):
    """Collinear masses, whose errors all have one sign and reach their bounds."""
    return np.outer(rng.random(count) ** 2, [0.6, 0.0, 0.8]), np.ones(count)


def axis(rng, count):
    """Masses at even steps along z, about which a turn has no azimuth."""
    return np.outer(rng.permutation(count), [0.0, 0.0, 1.0]), np.ones(count)


def lattice(rng, count):
    side = 2 * round(count ** (1 / 3) / 2)
    return np.indices((side,) * 3).reshape(3, -1).T / side, np.ones(side**3)


def star_and_dust(rng, count):
    """One mass that gives all the field, except at itself."""
    positions, masses = cube(rng, count)
    masses[0] = 1e12
    return positions, masses


def stars_on_a_line(rng, count):
    """A few masses give all the field, and some lie at the very ends of their cells."""
    return line(rng, count)[0], rng.random(count) ** -4


def stars_and_knots(rng, count):
    """Knots along a line, so that whole groups of targets lie at the very ends of their cells."""
    x = rng.random(6)[rng.integers(6, size=count)]
    x += 0.02 * rng.choice([-1, 1], count) * (1 + 1e-3 * rng.random(count))
    return np.outer(x, [1.0, 0, 0]), np.where(np.arange(count) < 2, 1e12, 1)


def spectrum(rng, count):
    """A thin disc, with masses over ten decades."""
    return rng.normal(size=(count, 3)) * [1, 1, 1e-3], rng.random(count) ** -2.5


def binaries(rng, count):
    """Pairs that are too close for single precision."""
    centres = rng.random((count // 2, 3))
    gaps = 10 ** rng.uniform(-12, -3, (count // 2, 1)) * directions(rng, count // 2)
    return np.r_[centres, centres + gaps], np.ones(count // 2 * 2)


def hollow(rng, count):
    """Light masses inside an even shell, where the pulls nearly cancel."""
    half = count // 2
    z, azimuth = (2 * np.arange(half) + 1) / half - 1, np.pi * (1 + 5**0.5) * np.arange(half)
    shell = np.c_[np.sqrt(1 - z * z) * np.cos(azimuth), np.sqrt(1 - z * z) * np.sin(azimuth), z]
    return np.r_[shell, rng.uniform(-0.4, 0.4, (half, 3))], np.repeat([1, 1e-4], half)


SETS = [plummer, cube, eight_decades, clumps, line, axis, lattice, star_and_dust, spectrum]
SETS += [stars_on_a_line, stars_and_knots, binaries, hollow]
