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


def refined(edges, choose, levels, ratio=2):
    """Leaves of a tensor mesh whose cells are split where `choose(centres, widths, level)` says.

    `ratio` is one number, or one for each axis. Rows are as in `cells_of`, and shuffled.
    """
    centres, widths = cells_of(edges)
    ratios = np.ones(3, int)
    ratios[: len(edges)] = ratio
    shifts = (np.indices(ratios).reshape(3, -1).T + 0.5) / ratios - 0.5
    leaves = []
    for level in range(levels + 1):
        split = choose(centres, widths, level) & (level < levels)
        leaves.append(np.hstack([centres[~split], widths[~split]]))
        centres = (centres[split, None] + widths[split, None] * shifts).reshape(-1, 3)
        widths = np.repeat(widths[split] / ratios, len(shifts), axis=0)
    rows = np.random.default_rng(0).permutation(np.vstack(leaves))
    return rows[:, :3], rows[:, 3:]


def around(point, cells):
    """Refine within so many cell widths of a point."""
    return lambda centres, widths, level: (np.abs(centres - point) <= cells * widths)[
        :, widths.any(axis=0)
    ].all(axis=1)


def at_random(*fractions):
    """Refine a given fraction of each level, whatever the neighbours do."""
    return lambda centres, widths, level: (
        np.random.default_rng(level).random(len(centres)) < fractions[level % len(fractions)]
    )


def by_name(rows, names):
    return dict(zip(names, rows.T, strict=False))


def stretched_edges(shape, ratios=(1.08, 0.9, 1.03)):
    edges = even_edges(shape)
    for (name, even), ratio in zip(edges.items(), ratios, strict=False):
        faces = np.append(0, np.cumsum(ratio ** np.arange(len(even) - 1)))
        edges[name] = even[0] + np.ptp(even) * faces / faces[-1]
    return edges


SPOT = np.array([0.13, 2.52, 0.71])
REFINED = {
    "nested": lambda: refined(even_edges((22, 14, 18)), around(SPOT, 4), 3),
    "ragged": lambda: refined(even_edges((13, 10, 11)), at_random(0.2, 0.15, 0.1), 3),
    "jumps": lambda: refined(even_edges((19, 12, 15)), at_random(0.001, 1, 1, 0.5), 4),
    "ratio 4": lambda: refined(even_edges((16, 16, 16), (1, 1, 1)), around(SPOT, 2), 3, 4),
    "ratio 3": lambda: refined(even_edges((15, 9, 12)), around(SPOT, 2.5), 3, 3),
    "not along z": lambda: refined(even_edges((17, 12, 9)), around(SPOT, 3), 3, (2, 2, 1)),
    "24 levels": lambda: refined(even_edges((12, 8, 8)), around(SPOT, 2), 24),
    "flat cells": lambda: refined(even_edges((14, 12, 40), (9, 7, 0.5)), around(SPOT, 4), 2),
    "one cell thick": lambda: refined(even_edges((30, 21, 1)), around(SPOT, 5), 3, (2, 2, 1)),
    "stretched": lambda: tuple(cells_of(stretched_edges((37, 26, 22)))),
    "stretched and refined": lambda: refined(stretched_edges((20, 14, 16)), around(SPOT, 3), 3),
}
REFINED_2D = {
    "nested": lambda: refined(even_edges((70, 44)), around(SPOT, 12), 5),
    "ragged": lambda: refined(even_edges((31, 23)), at_random(0.3, 0.5), 5),
    "stretched": lambda: tuple(cells_of(stretched_edges((90, 61)))),
}


def hard_densities(centres, widths):
    """Densities that would show an error in each part of a fast sum."""
    random = np.random.default_rng(3)
    sizes = np.where(widths > 0, widths, 1).prod(axis=1)
    # The coarse cell that is nearest the finest level.
    coarse = np.flatnonzero(sizes > 0.5 * sizes.max())
    beside_jump = coarse[np.linalg.norm(centres[coarse] - centres[sizes.argmin()], axis=1).argmin()]
    index = np.rint(((centres - centres[0]) / np.where(widths > 0, widths, 1)).sum(axis=1))
    return {
        "equal masses": random.lognormal(0, 1, len(sizes)) / sizes,
        "contrast of 1e12": 10 ** random.uniform(0, 12, len(sizes)),
        "heavy cell beside a jump": 1 + 1e12 * (np.arange(len(sizes)) == beside_jump),
        "mixed signs": random.normal(size=len(sizes)),
        "checkerboard": (-1.0) ** index,
        "ripple": 5 + np.sin(centres @ [9, 20, 14]),
    }


def growing(start, stop, count, ratio):
    faces = np.append(0, np.cumsum(ratio ** np.arange(count)))
    return start + (stop - start) * faces / faces[-1]


def _turn(count, fraction=1.0, start=0.3):
    return np.linspace(start, start + 2 * np.pi * fraction, count + 1)


# Geometry, edges, and the engine that must take them.
CURVED = {
    "r z": ("cylindrical", {"r": growing(0, 2, 50, 1.03), "z": growing(-1, 0.7, 61, 0.98)}, "Tree"),
    "theta r, from the origin": (
        "spherical",
        {"theta": growing(0, np.pi, 45, 1.01), "r": np.linspace(0, 2, 53)},
        "Tree",
    ),
    "r theta, six decades": (
        "spherical",
        {"r": np.geomspace(1e-6, 1, 120), "theta": np.linspace(0.2, 2.5, 25)},
        "Tree",
    ),
    "annuli": (
        "polar",
        {"r": np.append(np.linspace(0, 1, 150), np.geomspace(1.01, 40, 200))},
        "Tree",
    ),
    "shells": ("spherical", {"r": growing(0, 3, 200, 1.02)}, "Shell"),
    "logarithmic sheet": ("polar", {"r": np.geomspace(0.01, 3, 70), "theta": _turn(45)}, "Shift"),
    "sheet from the axis": (
        "polar",
        {"theta": _turn(37), "r": np.linspace(0, 3, 90)},
        "AzimuthalTree",
    ),
    "sheet, stretched azimuth": (
        "polar",
        {"r": np.linspace(0, 3, 40), "theta": growing(0, 2 * np.pi, 70, 1.02)},
        "Tree",
    ),
    "cylinder": (
        "cylindrical",
        {"r": growing(0, 2, 13, 1.1), "theta": _turn(22), "z": np.linspace(-1, 0.5, 12)},
        "Shift",
    ),
    "open wedge": (
        "cylindrical",
        {"z": np.linspace(-1, 0.5, 10), "r": np.linspace(1, 2, 12), "theta": _turn(19, 0.83)},
        "Shift",
    ),
    "cylinder, stretched z": (
        "cylindrical",
        {"r": np.linspace(0, 2, 21), "z": growing(-1, 1, 22, 1.07), "theta": _turn(15)},
        "AzimuthalTree",
    ),
    "logarithmic sphere": (
        "spherical",
        {"r": np.geomspace(0.1, 3, 15), "theta": growing(0, np.pi, 11, 1.1), "phi": _turn(16)},
        "Shift",
    ),
    "sphere from the origin": (
        "spherical",
        {"phi": _turn(14), "r": np.linspace(0, 2, 23), "theta": np.linspace(0, np.pi, 21)},
        "AzimuthalTree",
    ),
    "thin wedge": (
        "spherical",
        {"r": growing(1, 2, 30, 1.03), "theta": np.linspace(1.5, 1.66, 17), "phi": _turn(9, 0.29)},
        "AzimuthalTree",
    ),
    "sphere, stretched azimuth": (
        "spherical",
        {
            "r": np.linspace(0.2, 2, 19),
            "theta": np.linspace(0, np.pi, 17),
            "phi": growing(0, 2 * np.pi, 26, 1.04),
        },
        "Tree",
    ),
    "one cell round": (
        "spherical",
        {"r": np.geomspace(0.1, 3, 30), "theta": np.linspace(0, 2, 21), "phi": _turn(1)},
        "Tree",
    ),
}
_DISC = {"r": np.geomspace(0.5, 2, 17), "theta": np.linspace(1.1, 2, 9), "phi": _turn(24)}
_NEAR_PLANET = np.array([1.1, 1.52, 0.5])
# Geometry, axes, leaves, and the engine.
REFINED_CURVED = {
    "r z": (
        "cylindrical",
        ("r", "z"),
        lambda: refined(even_edges((24, 30), starts=(0, -0.3)), around([0.02, 0.1, 0], 5), 8),
        "Tree",
    ),
    "ragged r z": (
        "cylindrical",
        ("r", "z"),
        lambda: refined(even_edges((14, 17), starts=(0, -0.3)), at_random(0.3, 0.6), 4),
        "Tree",
    ),
    "sheet": (
        "polar",
        ("r", "theta"),
        lambda: refined({"r": _DISC["r"], "theta": _turn(40)}, around([1.1, 0.5, 0], 4), 7),
        "Tree",
    ),
    "refined rings": (
        "spherical",
        tuple(_DISC),
        lambda: refined(
            _DISC, lambda c, w, _: abs(c[:, :2] - _NEAR_PLANET[:2]).max(axis=1) < 1.3 * w[:, 1], 2
        ),
        "AzimuthalTree",
    ),
    "refined patch": (
        "spherical",
        tuple(_DISC),
        lambda: refined(_DISC, around(_NEAR_PLANET, 3), 1),
        "AzimuthalTree",
    ),
    "deep patch": (
        "spherical",
        tuple(_DISC),
        lambda: refined(_DISC, around(_NEAR_PLANET, 2), 6),
        "Tree",
    ),
}
