"""Build a mesh from a list of leaf cells, and refuse one that is not a mesh."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .._typing import Ints
from ..team import ALONE, Team
from .axis import Axis
from .geometry import Geometry
from .mesh import Layer, Mesh
from .nesting import MisfitError, nested_axis
from .rows import RowTable


class NotAMeshError(ValueError):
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
        table = RowTable([np.asarray(row, float).view(np.int64) for row in (centres, widths)])
        distinct = np.ascontiguousarray(table.columns).view(float)
        return cls(distinct[0].astype(centres.dtype), distinct[1], table.labels)


def leaf_mesh(geometry: Geometry, intervals: dict[str, Intervals], team: Team = ALONE) -> Mesh:
    """A team's ranks have the same centres and widths, and each indexes its own cells."""
    axes = []
    cells = np.empty((len(intervals), len(next(iter(intervals.values())).index)), np.intc)
    for row, (name, along) in zip(cells, intervals.items(), strict=True):
        is_used = np.zeros(len(along.centres), bool)
        is_used[along.index] = True
        used = np.flatnonzero(team.sum(is_used))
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
        row[:] = renumber[along.index]
        axes.append(axis if along.ends is None else _widened(axis, along.ends))

    mesh = Mesh(geometry, tuple(axes), cells)
    if pair := _overlapping_pair(mesh):
        raise NotAMeshError(
            f"Cells overlap: {_describe(intervals, pair[0])} and {_describe(intervals, pair[1])}.",
            "Pass each leaf cell once, and none of the coarse cells that finer ones cover.",
        )
    return mesh


def fills_its_span(mesh: Mesh, team: Team) -> bool:
    """Whether all ranks' cells add up to the domain, which is how overlaps between ranks show."""
    spans = math.prod(Fraction(float(axis.span[1] - axis.span[0])) for axis in mesh.axes)
    if all(axis.is_lattice for axis in mesh.axes):
        own = sum(Fraction(len(layer.members), 2 ** sum(layer.depths)) for layer in mesh.layers)
        return bool(team.total(own) == spans)
    sizes = np.ones(mesh.size)
    for axis in mesh.axes:
        sizes *= mesh.per_cell(axis.name, axis.high - axis.low)
    return math.isclose(team.total(sizes.sum()), spans, rel_tol=1e-13)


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


def _overlapping_pair(mesh: Mesh) -> tuple[int, int] | None:
    """Two cells overlap if, along every axis, the interval of one holds that of the other."""
    cells = mesh.intervals()
    # Each layer's cells, thinned to one per ancestor as coarser layers are reached.
    finer: list[tuple[Layer, Layer]] = []
    for layer in reversed(mesh.layers):
        table = RowTable(cells[:, layer.members])
        if len(table) < len(layer.members):
            repeat = np.argmax(table.labels != np.arange(len(layer.members)))
            return layer.members[table.labels[repeat]], layer.members[repeat]
        for number, (whole, thinned) in enumerate(finer):
            depths = tuple(map(min, layer.depths, whole.depths))
            can_reuse = all(map(int.__le__, depths, thinned.depths))
            others, other_table = _thin(mesh, thinned if can_reuse else whole, depths)
            finer[number] = whole, others
            own, own_table = (
                (layer, table) if depths == layer.depths else _thin(mesh, layer, depths)
            )
            found = own_table.find(other_table.columns)
            if (found >= 0).any():
                return own.members[found.max()], others.members[found.argmax()]
        finer.append((layer, layer))
    return None


def _thin(mesh: Mesh, layer: Layer, depths: tuple[int, ...]) -> tuple[Layer, RowTable]:
    """One of a layer's cells for each of their ancestors at `depths`, and those ancestors."""
    rows = zip(mesh.axes, depths, mesh.intervals(), strict=True)
    table = RowTable([axis.ancestors(depth)[row[layer.members]] for axis, depth, row in rows])
    return Layer(depths, layer.members[table.examples()]), table
