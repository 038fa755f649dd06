"""Build a mesh from a list of leaf cells, and refuse one that is not a mesh."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._compiled.common.cell_lists import CellSet
from .._typing import Ints
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.threads import ONE_THREAD, Pool, slices
from .axis import Axis
from .geometry import Geometry
from .mesh import Layer, Mesh, maps
from .nesting import MisfitError, nested_axis
from .tuple_index import TupleIndex

_CELLS_PER_TASK = 2**16


class NotAMeshError(ValueError):
    """The cells overlap, or fit no hierarchy of refinement. `fault` says which cells."""

    def __init__(self, fault: str, advice: str = "") -> None:
        super().__init__(f"{fault} {advice}")
        self.fault = fault


@dataclass(frozen=True)
class Intervals:
    """The cells along one axis: cell n has `centres[index[n]]` and `widths[index[n]]`."""

    centres: np.ndarray
    widths: np.ndarray
    index: Ints
    ends: tuple[float, float] | None = None
    """The domain, if it may reach beyond the cells."""

    @classmethod
    def of_cells(cls, centres: np.ndarray, widths: np.ndarray) -> "Intervals":
        table = TupleIndex([np.asarray(row, float).view(np.int64) for row in (centres, widths)])
        distinct = np.ascontiguousarray(table.columns).view(float)
        return cls(distinct[0].astype(centres.dtype), distinct[1], table.labels)


def leaf_mesh(
    geometry: Geometry,
    intervals: dict[str, Intervals],
    comm: Communicator = SERIAL,
    pool: Pool = ONE_THREAD,
) -> Mesh:
    """Build a mesh from its leaf cells' intervals along each axis, or raise `NotAMeshError`.

    All MPI ranks pass the same centres and widths, and each indexes its own cells.
    """
    count = len(next(iter(intervals.values())).index)
    axes, numbers, cells = [], [], np.empty((len(intervals), count), np.intc)
    for (name, along), is_used in zip(
        intervals.items(), pool.map(_used, intervals.values()), strict=True
    ):
        used = np.flatnonzero(comm.sum(is_used))
        if (bad := used[along.widths[used] <= 0]).size:
            raise ValueError(
                f"Widths must be positive, but along {name} that of "
                f"{_first_cell(intervals, name, bad[0])} is not."
            )
        try:
            axis, labels = nested_axis(name, along.centres[used], along.widths[used])
        except MisfitError as misfit:
            raise NotAMeshError(
                f"The cells overlap or fit no common hierarchy: along {name}, "
                f"{_first_cell(intervals, name, used[misfit.interval])} neither lies beside the "
                "others nor subdivides one of them.",
                "Pass the centres and full widths of one mesh's leaves, with all their digits.",
            ) from None
        renumber = np.zeros(len(is_used), np.intc)
        renumber[used] = labels
        numbers.append((renumber, along.index))
        axes.append(axis if along.ends is None else _widened(axis, along.ends))

    def fill(part: slice) -> None:
        for row, (renumber, index) in zip(cells, numbers, strict=True):
            np.take(renumber, index[part], out=row[part], mode="clip")

    pool.run(fill, slices(count, _CELLS_PER_TASK))
    mesh = Mesh(geometry, tuple(axes), cells)
    if pair := _overlapping_pair(mesh, pool):
        raise NotAMeshError(
            f"Cells overlap: {_describe(intervals, pair[0])} and {_describe(intervals, pair[1])}.",
            "Pass each leaf cell once, and none of the coarse cells that finer ones cover.",
        )
    return mesh


def _used(along: Intervals) -> np.ndarray:
    is_used = np.zeros(len(along.centres), bool)
    for part in slices(len(along.index), _CELLS_PER_TASK):
        is_used[along.index[part].astype(np.intp)] = True
    return is_used


def _first_cell(intervals: dict[str, Intervals], name: str, interval: int) -> str:
    cells = np.flatnonzero(intervals[name].index == interval)
    return _describe(intervals, int(cells[0])) if cells.size else "another rank's cell"


def _describe(intervals: dict[str, Intervals], cell: int) -> str:
    centre = ", ".join(f"{n} = {a.centres[a.index[cell]]:.9g}" for n, a in intervals.items())
    widths = " × ".join(f"{a.widths[a.index[cell]]:.6g}" for a in intervals.values())
    return f"cell {cell} (at {centre}, of size {widths})"


def _widened(axis: Axis, ends: tuple[float, float]) -> Axis:
    """Stretch the span over any empty part of the domain."""
    slack = (axis.high - axis.low).min() / 2
    start, stop = ((end - axis.origin) / axis.step for end in ends)
    if axis.is_lattice:
        start, stop = (round(end) if abs(end - round(end)) < 1e-6 else end for end in (start, stop))
    start = start if start < axis.span[0] - slack else axis.span[0]
    stop = stop if stop > axis.span[1] + slack else axis.span[1]
    return replace(axis, span=(start, stop))


def _overlapping_pair(mesh: Mesh, pool: Pool) -> tuple[int, int] | None:
    """Find two cells that overlap, if any do.

    They do if, along every axis, the interval of one holds that of the other.
    """
    cells, layers = mesh.intervals(), mesh.layers

    @functools.cache
    def ancestors(depths: tuple[int, ...]) -> Ints:
        return maps([axis.ancestors(depth) for axis, depth in zip(mesh.axes, depths, strict=True)])

    def gathered(members: Ints, depths: tuple[int, ...]) -> tuple[CellSet, Ints]:
        """Return the set of the members' ancestors at `depths`, and one member for each."""
        held = CellSet()
        return held, held.add(cells, members, ancestors(depths))

    def with_twin(layer: Layer, cell: int, depths: tuple[int, ...]) -> tuple[int, int]:
        keys = np.take_along_axis(ancestors(depths), cells[:, np.append(layer.members, cell)], 1)
        return layer.members[(keys == keys[:, -1:]).all(axis=0).argmax()], cell

    def own_set(layer: Layer) -> CellSet | tuple[int, int]:
        held, distinct = gathered(layer.members, layer.depths)
        if len(distinct) == len(layer.members):
            return held
        return with_twin(layer, np.setdiff1d(layer.members, distinct)[0], layer.depths)

    def against_coarser(number: int) -> tuple[int, int] | None:
        """Check a layer against the coarser ones, keeping one cell per ancestor on the way."""
        whole = thinned = layers[number]
        for layer, held in reversed(list(zip(layers, sets[:number], strict=False))):
            depths = tuple(map(min, layer.depths, whole.depths))
            can_reuse = all(map(int.__le__, depths, thinned.depths))
            thinned = Layer(depths, gathered((thinned if can_reuse else whole).members, depths)[1])
            if depths != layer.depths:
                held = gathered(layer.members, depths)[0]
            if (cell := held.first_held(cells, thinned.members, ancestors(depths))) >= 0:
                return with_twin(layer, cell, depths)
        return None

    sets: list[Any] = pool.map(own_set, layers)
    repeats = [found for found in sets if isinstance(found, tuple)]
    if repeats:
        return repeats[-1]
    pairs = pool.map(against_coarser, range(len(layers)))
    return next(filter(None, reversed(pairs)), None)
