"""One table of the intervals along all three axes, so that a cell is just three row numbers."""

import math

import numpy as np
from numpy.polynomial import legendre

from ...._compiled.curved.field_walk import MOST_PAIRS
from ...._typing import Floats, Ints
from ....mesh import Mesh

# Enough for the highest power of a coordinate, times the sine of a whole colatitude.
_POINTS_FOR_MOMENTS = 16
_RULES = [legendre.leggauss(2 * pairs) for pairs in range(1, MOST_PAIRS + 1)]
_NODES, _WEIGHTS = (np.concatenate(parts) for parts in zip(*_RULES, strict=True))

BYTES_PER_INTERVAL = 8 * 10 * len(_NODES)
"""The peak, while the rules are worked out."""


class Intervals:
    """A mesh's intervals, sorted by axis and then by centre, with lengths in units of `unit`.

    An axis that the mesh lacks has one interval of no width, at 0.
    """

    def __init__(self, mesh: Mesh, unit: float) -> None:
        self._mesh = mesh
        self._rows: dict[str, np.ndarray] = {}
        self._sides: list[tuple[str, Floats, Floats]] = []
        start = 0
        for name in mesh.geometry.axes:
            low: Floats = np.zeros(1)
            width, order = low, np.zeros(1, int)
            if name in mesh.names:
                axis, scale = mesh.axis(name), 1 if mesh.geometry.is_angle(name) else unit
                order = np.argsort(axis.centres, kind="stable")
                low, width = axis.lower[order] / scale, axis.widths[order] / scale
            self._rows[name] = start + np.argsort(order).astype(np.intc)
            self._sides.append((name, low, width))
            start += len(low)
        self.table = np.concatenate([self._described(*side) for side in self._sides])
        """A row for each `Interval` of mass_boxes.h."""

    def cells(self) -> Ints:
        """Return each cell's three rows and its flat index. The azimuth runs fastest, if it can."""
        mesh = self._mesh
        cells = np.empty((*mesh.shape, 4), np.intc)
        for column, (name, rows) in enumerate(self._rows.items()):
            cells[..., column] = mesh.per_cell(name, rows) if name in mesh.names else rows
        cells[..., 3] = np.arange(mesh.size, dtype=np.intc).reshape(mesh.shape)
        if mesh.cells is None:
            order = np.argsort([mesh.geometry.axes.index(name) for name in mesh.names])
            cells = cells.transpose(*order, -1)
        return np.ascontiguousarray(cells).reshape(-1, 4)

    def moments(self, count: int) -> Floats:
        """Return each interval's ∫ x^k dV for k below `count`, where x runs from −1 to 1."""
        nodes, weights = legendre.leggauss(_POINTS_FOR_MOMENTS)
        volumes = [self._rule(*side, nodes, weights)[1] for side in self._sides]
        return np.concatenate(volumes) @ np.vander(nodes, count, increasing=True)

    def rules(self) -> Floats:
        """Return a row for each interval, of its Gauss rules as `NodePair`s of node_sums.h."""
        geometry, parts = self._mesh.geometry, []
        for name, low, width in self._sides:
            at, volumes = self._rule(name, low, width, _NODES, _WEIGHTS)
            if name == geometry.azimuth:
                outward, upward = np.cos(at), np.sin(at)
            elif name == "r":
                outward, upward = at, at if geometry.is_spherical else np.ones_like(at)
            else:
                outward, upward = geometry.to_meridional(np.ones_like(at), at)
            pairs = [values.reshape(len(low), -1, 2) for values in (outward, upward, volumes)]
            parts.append(np.stack(pairs, axis=2).reshape(len(low), -1))
        return np.concatenate(parts)

    def _rule(
        self, name: str, low: Floats, width: Floats, nodes: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return the coordinates and the volumes of a rule on [−1, 1], as [interval, node]."""
        at = low[:, None] + width[:, None] * (1 + nodes) / 2
        lengths = np.where(width > 0, width, 1)[:, None] * weights / 2
        return at, lengths * self._mesh.geometry.volume_factor(name, at)

    def _described(self, name: str, low: Floats, width: Floats) -> Floats:
        geometry, high = self._mesh.geometry, low + width
        measure = np.where(width > 0, geometry.volume_integral(name, low, width), 1)
        least, most, slope = np.ones(len(low)), np.ones(len(low)), np.zeros(len(low))
        if name == "r":
            slope = width / (low + high)
        elif name == geometry.colatitude:
            least = np.abs(np.sin([low, high])).min(axis=0)
            most = np.sin(np.clip(math.pi / 2, low, high))
            slope = np.abs(np.sin(high) - np.sin(low)) * width / (2 * measure)
        return np.column_stack([low, high, width, measure, least, most, slope])
