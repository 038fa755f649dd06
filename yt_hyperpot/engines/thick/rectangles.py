"""A thick rectangle's ψ, averaged exactly over another: for energies and for torques."""

import numpy as np
from numpy.polynomial import legendre

from ..._compiled.thick import tree_sums
from ..._typing import Floats
from ...mesh.tuple_index import TupleIndex
from ..numerics.cell_averages import Readings, interval_readings
from ..numerics.gaussian_sums import nearest_for_means, summed_kernel

# Pairs whose proportions agree to this part of a width share their factors.
_ALIKE = 2.0**-40
_VECTOR = 4


def pair_readings(
    readings: Readings, sources: Floats, targets: Floats, spreads: Floats, accuracy: float
) -> Floats:
    """Return a reading of each source's ψ, for unit density, over its target's rectangle.

    Sources and targets are rows as `sheet` describes them, and `spreads` the targets' half-widths.
    """
    if not len(sources):
        return np.empty(0)
    lower, upper = sources[:, 0:4:2], sources[:, 1:4:2]
    offsets, halves = (lower + upper) / 2 - targets[:, :2], (upper - lower) / 2
    variances, softenings = sources[:, 4] + targets[:, 3], np.ascontiguousarray(targets[:, 4])
    reach = 2 * (np.abs(offsets) + halves + spreads).max()
    reach += 4 * np.sqrt(variances.max() + softenings.max())
    # A slope feels one power of the distance more of what the kernel's core lacks.
    nearest = nearest_for_means(min(halves.min(), spreads.min()), 2, accuracy)
    rates, weights = (
        np.pad(column, (0, -len(column) % _VECTOR))
        for column in summed_kernel(nearest, reach, (), 0, accuracy)
    )
    tables: list[np.ndarray] = []
    for reading, *lengths in zip(readings, offsets.T, halves.T, spreads.T, strict=True):
        offset, half, spread = lengths
        shapes = [offset / (half + spread), np.log(half), np.log(spread)]
        kinds = TupleIndex([np.rint(own / _ALIKE).astype(np.int64) for own in shapes])
        offset, half, spread = (own[kinds.examples()] for own in lengths)
        factors = 2 * half * interval_readings(reading, offset, half, spread, rates)
        tables += [np.ascontiguousarray(factors.T), kinds.labels]
    result = np.empty(len(sources))
    first, first_rows, second, second_rows = tables
    tree_sums.separable_sums(
        rates**2, -weights, first, first_rows, second, second_rows, variances, softenings, result
    )
    return result


def gauss_rules(readings: Readings, count: int) -> Floats:
    """Return rules for the readings of a smooth field, as [axis, node or weight, n].

    Nodes are in half-widths, and `rule_scales` has the power of those that the weights lack.
    """
    nodes, weights = legendre.leggauss(count)
    faces = np.pad([[-1, 1], [-0.5, 0.5]], ((0, 0), (0, count - 2)))
    rules = {
        "mean": np.array([nodes, weights / 2]),
        "moment": np.array([nodes, nodes * weights / 2]),
        "mean_slope": faces,
    }
    return np.array([rules[reading] for reading in readings])


def rule_scales(readings: Readings, spreads: Floats) -> Floats:
    """Return what multiplies the sum by `gauss_rules`, for each row of half-widths."""
    powers = [{"mean": 0.0, "moment": 1.0, "mean_slope": -1.0}[reading] for reading in readings]
    return (spreads**powers).prod(axis=1)
