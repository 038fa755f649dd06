"""The mean round a ring of a mass that repeats along z, with the zero point of meshes."""

import math

import numpy as np

from ..._typing import Floats
from ...core.problem import Problem
from ...core.quantities import Quantity
from ..curved.periodic.image_rule import ImageRule
from .images import periods_of
from .pair_kernels import round_ring


def round_periodic_ring(
    problem: Problem, targets: Floats, sources: Floats, softenings: Floats, quantity: Quantity
) -> Floats:
    """Return `round_ring` for targets on the mesh, with all the sources' images along z."""
    period, values = periods_of(problem)[2], np.zeros((quantity.components, len(targets)))
    heights = sources[:, 2] - targets[:, 2]
    heights -= period * np.rint(heights / period)

    def of_image(height: Floats | float) -> Floats:
        images = np.column_stack([sources[:, :2], np.broadcast_to(height, len(sources))])
        return round_ring(targets * [1, 1, 0], images, softenings, quantity)

    # The images from this one on are beyond all softening, and so are a smooth row.
    first = 2 + math.floor(softenings.max() / period)
    for number in range(1 - first, first):
        values += of_image(heights + number * period)
    rule = ImageRule(problem, (first - 0.5) * period, 0, sources[:, 0].max())
    distinct, labels = np.unique(heights, return_inverse=True)
    for side in (-1, 1):
        weights = rule.weights(first * period + side * distinct)
        for distance, own in zip(rule.distances, weights.T, strict=True):
            values += own[labels] * of_image(side * distance)
    return values
