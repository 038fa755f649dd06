"""Binary trees of curved cells, in which each box keeps its mass at Gauss nodes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from ...._compiled.curved.field_walk import MOST_DEPTH
from ...._compiled.curved.mass_boxes import MassGatherer, cut_boxes
from ...._typing import Floats, Ints
from ....core.problem import Problem
from ....runtime.threads import Pool, by_cost, slices
from .intervals import Intervals

_CELLS_PER_TASK = 2**17
# Below this the counts of intervals are halved, which ends within 3 × 31 more levels.
_DEPTH_CUT_BY_LENGTH = MOST_DEPTH - 100
# The columns of a `MassBox`, in mass_boxes.h, that come before what its nodes miss.
_LOW, _HIGH, _MASS, _MISSED = slice(0, 3), slice(3, 6), 8, 9


class Layout(NamedTuple):
    """How many nodes a box has along each of the geometry's axes, and the most cells in a leaf."""

    counts: tuple[int, ...]
    leaf_size: int

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        """Return the layout that is quickest to walk, at a problem's tolerance."""
        mesh, digits = problem.mesh, -math.log10(problem.tolerance)
        # Circles fill the lanes in fours, which rules out six nodes on a sheet.
        count = 4 if digits < 4.5 else 6 if digits < 9.5 and len(mesh.axes) == 3 else 8
        counts = tuple(count if name in mesh.names else 1 for name in mesh.geometry.axes)
        return cls(counts, max(math.prod(counts) * 2 // 3, 8))

    @property
    def box_columns(self) -> int:
        return _MISSED + 3 * self.counts[0]

    @property
    def node_columns(self) -> int:
        circles, azimuths = self.counts[0] * self.counts[1], self.counts[2]
        return 2 * (circles + azimuths) + circles * azimuths

    @property
    def bytes_per_cell(self) -> float:
        """The peak while the trees are built. Leaves are about half full, or more."""
        return 70 + 4 * 8 * (self.box_columns + self.node_columns + 3) / self.leaf_size


class MassBoxes(NamedTuple):
    """The arrays of some trees, as `TreeWalker` takes them. The first boxes are the roots."""

    cells: Ints
    """Each cell's three intervals and its flat index, sorted so that a box holds a run of them."""
    density: Floats
    links: Ints
    """The start and the stop of each box's run, and its first child or −1."""
    boxes: Floats
    nodes: Floats

    @classmethod
    def build(
        cls,
        intervals: Intervals,
        cells: Ints,
        counts: Ints,
        density: Floats,
        layout: Layout,
        is_spherical: bool,
        pool: Pool,
    ) -> "MassBoxes":
        """Make a tree of each run of so many `cells`, which are sorted in place."""
        links, depths = _divided(intervals, cells, counts, layout.leaf_size, is_spherical, pool)
        trees = cls(
            cells,
            density[cells[:, 3]],
            links,
            np.empty((len(links), layout.box_columns)),
            np.empty((len(links), layout.node_columns)),
        )
        gatherer = MassGatherer(
            is_spherical=is_spherical,
            intervals=intervals.table,
            own_moments=intervals.moments(2 * layout.counts[0]),
            to_nodes=_to_nodes(layout.counts[0]),
            counts=layout.counts,
            **trees._asdict(),
        )
        for level in reversed(depths):
            parts = slices(len(level), _CELLS_PER_TASK // layout.leaf_size)
            pool.run(gatherer.bound, [level[part] for part in parts])
        _gather(gatherer, links, depths, pool)
        return trees

    def telling_cells(self, is_spherical: bool) -> Ints:
        """Pick a few cells: some from all over, and some where the field is likely largest."""
        sides = self.boxes[:, _HIGH] - self.boxes[:, _LOW]
        sides[:, 2 - is_spherical :] *= self.boxes[:, _HIGH][:, :1]
        sizes, masses = sides.max(axis=1), self.boxes[:, _MASS]
        start, stop, _ = self.links[[(masses / sizes**power).argmax() for power in (1, 2, 3)]].T
        spread = np.linspace(0, len(self.cells) - 1, 6).astype(int)
        densest = self.density.argmax(), self.density.argmin()
        return np.unique([*spread, *densest, *start, *(start + stop) // 2, *stop - 1])


def _divided(
    intervals: Intervals, cells: Ints, counts: Ints, leaf_size: int, is_spherical: bool, pool: Pool
) -> tuple[Ints, list[Ints]]:
    """Halve runs of cells down to leaves. Return the boxes' links, and their numbers by depth."""
    members = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts)]).astype(np.intc)
    links, depths, total = [], [], 0
    while len(members):
        is_split = np.diff(members)[:, 0] > leaf_size
        depths.append(np.arange(total, total := total + len(members), dtype=np.intc))
        first_children = np.where(is_split, total + 2 * np.cumsum(is_split) - 2, -1)
        links.append(np.column_stack([members, first_children]))
        members = members[is_split]
        if len(members):
            by_count = len(depths) > _DEPTH_CUT_BY_LENGTH
            cuts = _cut(intervals, cells, members, is_spherical, by_count, pool)
            members = np.column_stack([members[:, 0], cuts, cuts, members[:, 1]]).reshape(-1, 2)
    return np.concatenate(links).astype(np.intc), depths


def _cut(
    intervals: Intervals, cells: Ints, members: Ints, is_spherical: bool, by_count: bool, pool: Pool
) -> Ints:
    cuts = np.empty(len(members), np.intc)
    pool.run(
        lambda own: cut_boxes(
            is_spherical, by_count, intervals.table, cells, members[own], cuts[own]
        ),
        by_cost(np.diff(members)[:, 0], 4 * _CELLS_PER_TASK),
    )
    return cuts


def _gather(gatherer: MassGatherer, links: Ints, depths: list[Ints], pool: Pool) -> None:
    """Fill every box's nodes: first in branches that are each one task, and then above them."""
    is_large = links[:, 1] - links[:, 0] > _CELLS_PER_TASK
    roots, first_children = depths[0], links[is_large, 2]
    tops = np.concatenate([roots, first_children, first_children + 1])
    slots, known = np.full(len(links), -1, np.intc), np.empty((len(tops), gatherer.terms))
    slots[tops] = np.arange(len(tops))

    def gather(box: int) -> None:
        gatherer.gather(box, len(depths), slots, known, known[slots[box]])

    pool.run(gather, tops[~is_large[tops]])
    for box in np.flatnonzero(is_large)[::-1]:
        gather(box)


def _to_nodes(count: int) -> Floats:
    """Return the matrix from ∫ x^k dm to the masses of Gauss nodes, and to what those miss.

    They miss a part of each Legendre moment from degree `count` up. The term of degree k in the
    series of 1 / d is about √(πk) q^k, and the rows include that root.
    """
    nodes = legendre.leggauss(count)[0]
    matrix = np.zeros((2 * count, 2 * count))
    matrix[:count, :count] = np.linalg.inv(np.vander(nodes, increasing=True)).T
    for degree in range(count, 2 * count):
        polynomial = math.sqrt(math.pi * degree) * Legendre.basis(degree)
        matrix[degree, : degree + 1] = polynomial.convert(kind=Polynomial).coef
        matrix[degree] -= polynomial(nodes) @ matrix[:count]
    return matrix
