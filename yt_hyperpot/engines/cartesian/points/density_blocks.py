"""A mesh's layers as dense blocks of density. Lengths count from each axis's origin."""

import copy
import math
from collections.abc import Callable

import numpy as np

from ...._compiled.cartesian.points import DensityLayer
from ...._typing import Floats, Ints
from ....core.execution import Execution
from ....core.problem import Problem
from ....mesh import Axis
from ....mesh.tuple_index import TupleIndex, ranges
from ....runtime.memory import aligned, require_memory
from ....runtime.threads import Pool, slices
from ...mean_density import inert_density
from ...numerics.chebyshev import node_fractions
from ...numerics.kronecker import Blocks, Factor
from ...rounding import require_few_images

# Slots are counted through all the images of a period, in 64 bits.
_MOST_IMAGES = 1e9
SPARE = 8
"""How many zeros follow an array that the compiled loops read in whole vectors."""

Means = Callable[[Floats, Floats], Floats]
"""Averages each term of a kernel over intervals, given their offsets and half-widths."""


class Slots:
    """The slots of one axis: a layer's intervals and the gaps between, in groups of `side`."""

    def __init__(self, axis: Axis, used: Ints, periodic: bool, side: int) -> None:
        low, high = axis.low[used], axis.high[used]
        faces = np.unique(np.concatenate([low, high, axis.span if periodic else []]))
        self.of_interval = np.zeros(len(axis), np.intc)
        self.of_interval[used] = self._real = np.searchsorted(faces, low)
        self.faces = axis.step * faces
        self.count = len(faces) - 1
        self.side = min(side, self.count)
        self.groups = -(-self.count // self.side)
        self.period = axis.extent if periodic else 0.0
        self.typical_width = axis.step * float(np.median(high - low))

        lows, self._widths = np.zeros((2, self.groups, self.side))
        lows.flat[: self.count] = faces[:-1]
        self._widths.flat[self._real] = axis.step * (high - low)
        self._starts = axis.step * lows[:, 0]
        self._offsets = (axis.step * (lows - lows[:, :1]) + self._widths / 2) * (self._widths > 0)
        self._pattern = TupleIndex(np.hstack([self._offsets, self._widths]).T.view(np.int64)).labels

    def within(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """Return the first slot and the stop of those that meet each range, images included."""
        bounds = []
        for at, is_stop in ((low, False), (high, True)):
            turns = np.floor((at - self.faces[0]) / self.period) if self.period else 0 * at
            own = np.searchsorted(self.faces[self._real + (not is_stop)], at - turns * self.period)
            more, own = np.divmod(own - is_stop, len(self._real))
            bounds.append(self._real[own] + is_stop + self.count * (turns.astype(np.int64) + more))
        return bounds[0], np.maximum(*bounds)

    def links(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """Pair each range with every group that it meets, once."""
        first, stop = self.within(low, high)
        start, end = (
            slot // self.count * self.groups + slot % self.count // self.side
            for slot in (first, stop - 1)
        )
        box, group = ranges(
            start, np.where(stop > first, np.minimum(end + 1, start + self.groups), start)
        )
        return box, group % self.groups

    def to_nodes(
        self, corners: Floats, width: float, count: int, means_over: Means, radii: Floats
    ) -> tuple[Factor, Floats]:
        """Return the matrices from the groups to some boxes' nodes, each term cut at its radius."""
        box, group = self.links(corners - radii.max(), corners + width + radii.max())
        distance = self._starts[group] - corners[box]
        # On a lattice, most pairs are translations of a few.
        rounded = np.rint(distance / width * 2.0**46) + 0.0
        distinct = TupleIndex([self._pattern[group], rounded.view(np.int64)])
        example = distinct.examples()
        centres = distance[example, None] + self._offsets[group[example]]
        widths = self._widths[group[example]]
        offsets = centres[..., None] - width * node_fractions(count)
        means = means_over(offsets, widths[..., None] / 2)
        apart = centres - width / 2
        if self.period:
            apart -= self.period * np.rint(apart / self.period)
        # Exact zeros let the sweeps skip what a Gaussian does not reach.
        is_reached = np.abs(apart) - (width + widths) / 2 < radii[:, None, None]
        means *= (widths * is_reached)[..., None]
        return Factor(box, group, distinct.labels), means.swapaxes(0, 1)

    def moments(self, start: float, width: float, count: int) -> Floats:
        """Integrate a range's Chebyshev polynomials over each slot, as [group, slot, degree]."""
        centres = 2 * (self._starts[:, None] + self._offsets - start) / width - 1
        # With x = cos θ, the integrals are sums of sines. They keep their digits near θ = 0.
        ends = np.abs(centres) + np.multiply.outer([-1, 1], self._widths / width)
        far, near = np.arccos(np.clip(ends, -1, 1))[..., None]
        angle, half, orders = (
            np.maximum(far + near, 1e-30) / 2,
            (far - near) / 2,
            np.arange(-1, count + 1),
        )
        sines = np.sin(orders * angle) * np.sinc(orders * half / math.pi)
        means = (sines[..., 2:] - sines[..., :-2]) / (2 * sines[..., 2:3])
        means[centres < 0, 1::2] *= -1
        return self._widths[..., None] * means


class DensityBlocks:
    """The density of one layer of cells, in dense blocks that are zero in its gaps.

    `values` holds the blocks end to end, by rising key, and then `SPARE` zeros.
    """

    def __init__(self, slots: list[Slots], keys: Ints, values: Floats) -> None:
        self.slots, self.keys, self.values = slots, keys, values
        rows = _rows(values, len(keys))
        self.cell_size = max(along.typical_width for along in slots)
        groups = np.array(np.unravel_index(keys, [along.groups for along in slots]), np.intc)
        sizes = [np.full(along.groups, along.side) for along in slots]
        self.blocks = Blocks(groups, rows.shape[1] * np.arange(len(keys)), sizes)
        self.arrays = [own.faces for own in slots], [own.side for own in slots], keys, values
        """The layer as the compiled loops take it."""
        self.compiled = DensityLayer(*self.arrays[:3], rows)

    def __reduce__(self) -> tuple[type["DensityBlocks"], tuple[list[Slots], Ints, Floats]]:
        return DensityBlocks, (self.slots, self.keys, self.values)

    def opened(self, axis: int) -> "DensityBlocks":
        """Return these cells without their images along one axis."""
        opened = object.__new__(DensityBlocks)
        vars(opened).update(vars(self), slots=[copy.copy(along) for along in self.slots])
        opened.slots[axis].period = 0.0
        return opened

    def dense(self) -> Floats:
        """Return the slots as one array, for a layer that has all its blocks."""
        count = len(self.slots)
        groups, sides = np.transpose([(along.groups, along.side) for along in self.slots])
        by_axis = np.arange(2 * count).reshape(2, count).T.ravel()
        padded = self.values[:-SPARE].reshape(*groups, *sides).transpose(by_axis)
        return padded.reshape(groups * sides)[tuple(slice(along.count) for along in self.slots)]

    def windows(self, corners: Floats, width: float, radius: float) -> Ints:
        """Return the slots within `radius` of each box, as [box, first or stop, axis]."""
        bounds = [
            along.within(own - radius, own + width + radius)
            for along, own in zip(self.slots, corners.T, strict=False)
        ]
        return np.ascontiguousarray(np.transpose(bounds), np.int64)


def ends_of(problem: Problem, coordinates: int) -> Floats:
    """Return the mesh's lower and upper corner. A coordinate beyond its axes is a height of 0."""
    ends, axes = np.zeros((2, coordinates)), problem.mesh.axes
    ends[:, : len(axes)] = np.transpose([np.multiply(axis.step, axis.span) for axis in axes])
    return ends


def blocks_of(problem: Problem, execution: Execution, density: np.ndarray) -> list[DensityBlocks]:
    """Copy a density into blocks, for each layer of the mesh."""
    require_few_images(problem.mesh.axes, problem.periods, _MOST_IMAGES)
    mesh, inert = problem.mesh, inert_density(problem, execution, density)
    side = 8 if len(mesh.axes) == 3 else 16
    if mesh.cells is None:
        slots = [
            Slots(axis, np.arange(len(axis)), periodic, side)
            for axis, periodic in zip(mesh.axes, problem.periodic, strict=True)
        ]
        # One rank's slab leaves gaps in a period, or between itself and its mirror image.
        if all(along.count == len(axis) for along, axis in zip(slots, mesh.axes, strict=True)):
            return [_of_tensor(execution.pool, slots, density, inert)]
    cells, density = mesh.intervals(), density.reshape(-1)

    def arrange(members: Ints) -> DensityBlocks:
        rows = cells[:, members]
        slots = [
            Slots(axis, np.flatnonzero(np.bincount(row)), periodic, side)
            for axis, row, periodic in zip(mesh.axes, rows, problem.periodic, strict=True)
        ]
        key, place = np.zeros(len(members), np.int64), np.zeros(len(members), np.intc)
        for along, row in zip(slots, rows, strict=True):
            group, within = np.divmod(along.of_interval, along.side)
            key, place = key * along.groups + group[row], place * along.side + within[row]
        table = TupleIndex([key])
        order = np.argsort(table.columns[0])
        values = _empty_blocks(len(table), slots)
        _rows(values, len(table))[np.argsort(order)[table.labels], place] = np.subtract(
            density[members], inert, dtype=float
        )
        return DensityBlocks(slots, table.columns[0][order], values)

    return execution.pool.map(arrange, [layer.members for layer in mesh.layers])


def _empty_blocks(count: int, slots: list[Slots]) -> Floats:
    size = math.prod(along.side for along in slots)
    require_memory(8.0 * count * size, "The field at these points")
    # A row of a block is then one line of the cache.
    values = aligned(count * size + SPARE)
    values.fill(0)
    return values


def _rows(values: Floats, count: int) -> Floats:
    return values[:-SPARE].reshape(count, -1)


def _of_tensor(pool: Pool, slots: list[Slots], density: np.ndarray, inert: float) -> DensityBlocks:
    count, first, others = math.prod(along.groups for along in slots), slots[0], slots[1:]
    values = _empty_blocks(count, slots)
    planes = _rows(values, first.groups)

    def fill(part: slice) -> None:
        own = density[part.start * first.side : part.stop * first.side]
        shape = [
            part.stop - part.start,
            first.side,
            *(n for s in others for n in (s.groups, s.side)),
        ]
        padded = np.zeros(np.multiply(shape[::2], shape[1::2]))
        np.subtract(own, inert, out=padded[tuple(map(slice, own.shape))], dtype=float)
        by_block = padded.reshape(shape).transpose(
            *range(0, len(shape), 2), *range(1, len(shape), 2)
        )
        planes[part].reshape(by_block.shape)[...] = by_block

    pool.run(fill, slices(len(planes), 2**18 // planes.shape[1]))
    return DensityBlocks(slots, np.arange(count), values)
