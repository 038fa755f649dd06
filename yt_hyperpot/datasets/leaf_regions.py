"""Many regions of one dataset, each as indices into arrays that are read once."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy  # its spatial is large, and loads on first use
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer

from .._typing import Bools, Floats, Ints
from ..mesh.tuple_index import ranges
from .balls import Ball
from .caveats import warn_once
from .compounds import is_compound
from .containers import is_cut_region, selects_by_position, uncut
from .leaf_containers import LeafContainer, LeafContainers
from .leaf_gas import LeafGas
from .member_containers import MemberContainer
from .readers.attracting import whole_velocities
from .readers.particles import Particles
from .readers.point_masses import select_points
from .regions import Region, host_cells
from .selections import Masks, as_container
from .shapes import LatticeShapes, corners_of
from .whole_dataset import WholeDataset

# After so many passes over all the particles, a tree of them pays.
_PASSES_BEFORE_A_TREE = 16


class Members(NamedTuple):
    """What one region holds."""

    leaves: Ints
    particles: Ints
    """Rows of `Contents.particles`, in rising order."""
    point_rows: Ints
    """Rows of the dataset's point masses, in rising order."""
    shape: YTSelectionContainer | None = None
    """The region's container, if that may reach across a face and so decide where it is joined."""


class Contents:
    """A dataset's particles and point masses, read once, and the search for regions' members."""

    def __init__(self, dataset: WholeDataset) -> None:
        self.dataset, self._domain = dataset, dataset.settings.domain
        self.everything = everything = dataset.ds.all_data()
        self.parts = dataset.to_deposit(lambda: [everything], dataset.settings.particles)
        self.particles = Particles.joined("", self.parts, self._domain)
        table = dataset.point_masses
        points = self.particles.positions[:, :0] if table is None else table.coordinates
        self._places = _Places(dataset, self.particles.positions), _Places(dataset, points)
        self._masks, self._shapes = Masks(dataset), LatticeShapes(dataset)

    @cached_property
    def particle_velocities(self) -> Floats:
        """The whole velocities of `particles`, as rows along the geometry's axes, or else NaN."""
        settings = self.dataset.settings
        velocities = [
            self._or_nan(partial(whole_velocities, own, settings), len(own)) for own in self.parts
        ]
        return np.hstack([np.empty((3, 0)), *velocities])

    @cached_property
    def point_velocities(self) -> Floats:
        """The same of the point masses."""
        table = self.dataset.point_masses
        if table is None:
            return np.empty((3, 0))
        return self._or_nan(lambda: table.velocities().T, len(table))

    @property
    def has_velocity(self) -> bool:
        """Whether every particle and point mass has one."""
        return not any(
            np.isnan(own).any() for own in (self.particle_velocities, self.point_velocities)
        )

    def _or_nan(self, read: Callable[[], Floats], count: int) -> Floats:
        try:
            return read()
        except ValueError as error:
            warn_once(self.dataset.ds, f"Kinetic terms are NaN where they need this: {error}")
            return np.full((3, count), np.nan)

    def members_of(self, regions: Iterable[object]) -> list[Members | YTSelectionContainer]:
        """Return each region's members, or its container if only yt can tell what that holds."""
        if (
            isinstance(regions, LeafContainers)
            and regions.dataset.ds.index is self.dataset.ds.index
        ):
            return [self._in_leaves(regions.leaves_of(n)) for n in range(len(regions))]
        return [self._members(region, f"regions[{n}]") for n, region in enumerate(regions)]

    def _members(self, region: object, what: str) -> Members | YTSelectionContainer:
        dataset = self.dataset
        if isinstance(region, np.ndarray):
            return self._in_leaves(self._masks.leaves(region, what))
        container = as_container(dataset, region, what)
        if isinstance(container, LeafContainer):
            return self._in_leaves(container.leaves)
        if isinstance(container, MemberContainer):
            return container
        shape = container if isinstance(container, Ball) else uncut(container)
        is_known = isinstance(shape, Ball) or selects_by_position(shape)
        # yt also selects particles along the axes that the mesh lacks.
        is_known &= len(self._domain.axes) == 3 and not is_compound(container)
        if dataset.is_all(container) or (any(self._places) and not is_known):
            return container
        corners = corners_of(uncut(container))
        leaves = None if is_cut_region(container) else self._shapes.leaves(container, corners)
        if leaves is None:
            leaves = Region(dataset, container, (), has_point_masses=False).places
        rows = [own.in_shape(shape, corners) for own in self._places]
        if shape is not container:
            pairs = zip(self._places, rows, strict=True)
            rows = [
                own[np.isin(places.hosts[own], leaves)] if own.size else own
                for places, own in pairs
            ]
        is_inside = corners is not None and (
            (corners[0] >= self._domain.left).all() and (corners[1] <= self._domain.right).all()
        )
        return Members(leaves, rows[0], rows[1], None if is_inside else container)

    def _in_leaves(self, leaves: Ints) -> Members | YTSelectionContainer:
        if len(leaves) == self.dataset.problem.mesh.size:
            return self.dataset.ds.all_data()
        return Members(leaves, self._places[0].in_leaves(leaves), self._places[1].in_leaves(leaves))


class _Places:
    """Finds which of some points lie in cells or in a shape. They have a row for each mesh axis."""

    def __init__(self, dataset: WholeDataset, coordinates: Floats) -> None:
        self._dataset, self._coordinates, self._passes = dataset, coordinates, 0
        self._domain, self._none = dataset.settings.domain, np.empty(0, int)

    def __len__(self) -> int:
        return self._coordinates.shape[1]

    @cached_property
    def hosts(self) -> Ints:
        return host_cells(self._dataset.locator, self._coordinates)

    def in_leaves(self, leaves: Ints) -> Ints:
        if not len(self):
            return self._none
        order, starts = self._by_host
        held = leaves[starts[leaves + 1] > starts[leaves]]
        return np.sort(order[ranges(starts[held], starts[held + 1])[1]])

    def in_shape(self, shape: YTSelectionContainer, corners: Floats | None) -> Ints:
        if not len(self):
            return self._none
        self._passes += 1
        if corners is None or self._passes <= _PASSES_BEFORE_A_TREE:
            return np.flatnonzero(self._holds(shape, self._coordinates))
        low, high = self._in_unit_box(corners)
        reach = (high - low).max() / 2 + 1e-9
        near = self._tree.query_ball_point((low + high) / 2, reach, np.inf, return_sorted=True)
        rows = np.array(near, int)
        return rows[self._holds(shape, self._coordinates[:, rows])]

    def _holds(self, shape: YTSelectionContainer, coordinates: Floats) -> Bools:
        if isinstance(shape, Ball):
            return shape.outline.holds(list(coordinates))
        return select_points(shape, self._domain, coordinates)

    @cached_property
    def _by_host(self) -> tuple[Ints, Ints]:
        """The points in the order of their cells, and where each cell's start."""
        counts = np.bincount(self.hosts + 1, minlength=self._dataset.problem.mesh.size + 1)
        return np.argsort(self.hosts), np.cumsum(counts)

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        # A tiny negative number would wrap to exactly 1.
        points = self._in_unit_box(self._coordinates.T) % 1 % 1
        return scipy.spatial.KDTree(points, 32, False, balanced_tree=False, boxsize=1)

    def _in_unit_box(self, points: Floats) -> Floats:
        return (points - self._domain.left) / (self._domain.right - self._domain.left)


class LeafRegion(Region):
    """The `Region` of some `Members`, which asks yt for nothing."""

    def __init__(self, contents: Contents, gas: LeafGas, members: Members) -> None:
        self._contents, self._gas, self._members = contents, gas, members
        self._start(
            contents.dataset, contents.everything if members.shape is None else members.shape
        )
        self._places, self.count = members.leaves, len(members.leaves)
        self.centres, self.widths = self._cells_at(members.leaves)
        self._table, self.point_rows = self.dataset.point_masses, members.point_rows
        self._hold(_of_each_kind(contents.parts, members.particles), self.settings.particles)

    @property
    def is_all(self) -> bool:
        return False

    def gas(self, term: str) -> Floats | None:
        return self._gas.at(term, self._members.leaves)

    def particle_velocities(self) -> Floats:
        return self._contents.particle_velocities[:, self._members.particles]

    def point_velocities(self) -> Floats:
        return self._contents.point_velocities[:, self.point_rows]


def _of_each_kind(parts: Sequence[Particles], rows: Ints) -> list[Particles]:
    """Return some rows of all the parts together, as subsets of the parts."""
    starts = np.cumsum([0, *map(len, parts)])
    pieces = np.split(rows, np.searchsorted(rows, starts[1:]))
    return [
        part.subset(own - start) for part, own, start in zip(parts, pieces, starts, strict=False)
    ]
