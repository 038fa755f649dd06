"""Cores and their bound parts, straight from their definitions. Only for small meshes."""

import itertools

import numpy as np


def neighbours(centres, widths, periods, shear_offset=0.0):
    """Each cell's set of neighbours, by comparing every pair. Rows are cells; a period may be 0."""
    found = [set() for _ in centres]
    reach = (widths[:, None] + widths) / 2
    slack = 1e-4 * np.minimum(widths[:, None], widths)
    for turns in itertools.product(*([-1, 0, 1] if period else [0] for period in periods)):
        shift = np.multiply(turns, periods, dtype=float)
        if shear_offset:
            shift[1] += turns[0] * (shear_offset - periods[1] * round(shear_offset / periods[1]))
        gaps = np.abs(centres[:, None] - centres - shift) - reach
        overlaps = (gaps < -slack).sum(axis=2) == len(periods) - 1
        for cell, other in np.argwhere(overlaps & (gaps < slack).all(axis=2)):
            found[cell].add(other)
    return found


def cores(values, neighbours, min_cells):
    """The sorted cells of each core. The level rises past all the cells of one value at once."""
    groups, found = [], []  # each group has its cells, and whether it holds several cores
    for level in np.unique(values):
        pools = [(cells, [(cells, is_branch)]) for cells, is_branch in groups]
        for cell in np.flatnonzero(values == level):
            met = [pool for pool in pools if not pool[0].isdisjoint(neighbours[cell])]
            pools = [pool for pool in pools if all(pool is not other for other in met)]
            parts = [part for pool in met for part in pool[1]]
            pools.append(({cell}.union(*(pool[0] for pool in met)), parts))
        groups = []
        for cells, parts in pools:
            large = [part for part in parts if len(part[0]) >= min_cells]
            if len(large) > 1:
                found += [own for own, is_branch in large if not is_branch]
            groups.append((cells, len(large) > 1 or any(is_branch for _, is_branch in large)))
    for cells, is_branch in groups:
        if not is_branch and len(cells) >= min_cells and np.ptp(values[list(cells)]):
            found.append(cells)
    return sorted(sorted(cells) for cells in found)


def bound_items(levels, psi, masses, velocities, energies, is_free=True):
    """Which of one core's cells and particles are bound. `velocities` has a row for each."""
    for level in np.unique(levels)[::-1]:
        own = levels <= level
        bulk = is_free * np.average(velocities[own], axis=0, weights=masses[own])
        specific = ((velocities - bulk) ** 2).sum(axis=1) / 2 + psi - psi.max()
        if (masses * specific + energies)[own].sum() < 0:
            return own
    return np.zeros(len(levels), bool)
