"""Lumpy, off-centre test meshes and densities."""

import numpy as np


def even_edges(shape, sizes=(1.3, 0.7, 1.0), starts=(-0.4, 2.1, 0.3), names="xyz"):
    return {
        name: np.linspace(start, start + size, count + 1)
        for name, count, size, start in zip(names, shape, sizes, starts, strict=False)
    }


def lumpy(shape, seed=0):
    return np.random.default_rng(seed).lognormal(0, 1.5, shape)


def cells_of(edges):
    """Centres and widths, a row per cell in C order. Columns follow `edges`, padded to three."""
    along = [np.asarray(values, float) for values in edges.values()]
    along += [np.zeros(2)] * (3 - len(along))
    return (
        np.stack(np.meshgrid(*parts, indexing="ij"), axis=-1).reshape(-1, 3)
        for parts in ([(e[1:] + e[:-1]) / 2 for e in along], [np.diff(e) for e in along])
    )


def sample(density, count=12, seed=1):
    """Flat indices of the heaviest cell, the first, the last and some others."""
    density = np.ravel(density)
    others = np.random.default_rng(seed).choice(density.size, min(count, density.size), False)
    return np.unique([np.abs(density).argmax(), 0, density.size - 1, *others])


def periods_of(boundary, centres, widths):
    """Three periods, 0 where isolated, from a string such as "ppi"."""
    extent = (centres + widths / 2).max(axis=0) - (centres - widths / 2).min(axis=0)
    return extent * [letter == "p" for letter in boundary.ljust(3, "i")]


def spelled(boundary):
    return tuple({"p": "periodic", "i": "isolated"}[letter] for letter in boundary)
