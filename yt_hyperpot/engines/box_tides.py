"""The tidal tensor of single Cartesian cells of unit density, in closed form, for G = 1.

With x, y and z from the point to a corner, d its distance, and Δ the signed sum over the corners:

    solid                     T_xx = −Δ atan(yz/xd)     T_xy = Δ asinh(z/√(x² + y²))
    infinite along z          T_xx = −2Δ atan(y/x)      T_xy = −Δ ln(x² + y²)
    infinite along y and z    T_xx = −2πΔ sign(x)
    sheet, in its plane       T_xx = −Δ y/xd            T_xy = Δ 1/d
    sheet infinite along y    T_xx = −2Δ 1/x

Across a sheet, T is what makes the trace zero. Exactly on a face, the values are merely finite.
"""

import itertools
import math

import numpy as np

from .._typing import Floats
from ..core.problem import Problem


def box_tides(problem: Problem, offsets: Floats, halves: Floats) -> Floats:
    """Return T as [component, point], of cells at `offsets ± halves` as [mesh axis, point]."""
    mesh, tensor = problem.mesh, np.zeros((3, 3, offsets.shape[1]))
    columns = [mesh.geometry.axes.index(name) for name in mesh.names]
    least = 1e-30 * halves.min(axis=0)
    for sides in itertools.product((-1, 1), repeat=len(columns)):
        corner = offsets + np.array(sides)[:, None] * halves
        distance = np.maximum(np.linalg.norm(corner, axis=0), least)
        for a, b in itertools.combinations_with_replacement(range(len(columns)), 2):
            own, others = corner[[a, b]], np.delete(corner, [a, b], axis=0)
            if a == b:
                term = _along(own[0], others, distance, least, bool(problem.thin))
            elif len(others):
                term = np.arcsinh(others[0] / np.maximum(np.hypot(*own), least))
            else:
                term = 1 / distance if problem.thin else -2 * np.log(distance)
            tensor[min(columns[a], columns[b]), max(columns[a], columns[b])] += (
                math.prod(sides) * term
            )
    if problem.thin:
        tensor[problem.thin_axis, problem.thin_axis] = -np.trace(tensor)
    return tensor[np.triu_indices(3)]


def _along(x: Floats, others: Floats, distance: Floats, least: Floats, is_thin: bool) -> Floats:
    """Return one corner's term of T_xx."""
    sign, size = np.sign(x), np.maximum(np.abs(x), least)
    if len(others) == 2:
        return -sign * np.arctan2(others[0] * others[1], size * distance)
    if not len(others):
        return -2 * sign * (1 / size if is_thin else math.pi)
    if not is_thin:
        return -2 * sign * np.arctan2(others[0], size)
    # y/d is sign(y) less a part that is small beside the line of an edge, and would round away.
    return sign * np.sign(others[0]) * (size / (distance * (distance + abs(others[0]))) - 1 / size)
