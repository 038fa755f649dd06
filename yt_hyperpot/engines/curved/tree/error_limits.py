"""The errors that pairs may make, given the density and the size of the result.

The contract is relative to the largest value, so a source that gives little of it needs few digits.
"""

from typing import NamedTuple

import numpy as np

from ...._typing import Floats, Ints
from ....mesh.geometry import Geometry
from ....runtime.communicator import Communicator
from ... import error_budget
from .boxes import CurvedBoxes, gap
from .clusters import Clusters

_PROBES = 12


class ErrorLimits(NamedTuple):
    """The absolute error allowed at each target box, and the source masses that spend it."""

    masses: Floats
    """The integral of |density| over each source box."""
    errors: Floats
    """The error allowed in each target box, from all sources together; 0 to go by the tolerance."""
    closest: float = 0
    """The further part of that which a solid cell may have, at the target. It falls as the cell's
    volume over the cube of its distance, so the sum over all cells is some tens of times this."""

    @classmethod
    def none(cls, targets: Clusters, sources: Clusters) -> "ErrorLimits":
        """Return limits that allow nothing beyond the tolerance."""
        return cls(np.zeros(len(sources.members)), np.zeros(len(targets.members)))

    @property
    def per_far_pair(self) -> Floats:
        """The error that one far pair may make, for each target box."""
        return error_budget.TREE_EACH_FAR_PAIR * self.errors

    def per_near_cell(self, near: Ints, sources: Clusters) -> Floats:
        """Return each target box's two allowances, as `Interactions.add_near_cells` takes them."""
        cells = np.bincount(near[:, 0], sources.counts[near[:, 1]], len(self.errors))
        each = error_budget.TREE_ALL_NEAR_CELLS * self.errors / np.maximum(cells, 1)
        return np.column_stack([each, self.closest * self.errors])

    def per_near_source(self, near: Ints, sources: Clusters, comm: Communicator) -> Floats:
        """Return for each source box the least allowances of its near targets, on any rank."""
        least = np.full((len(self.masses), 2), np.inf)
        for own, allowed in zip(least.T, self.per_near_cell(near, sources).T, strict=True):
            np.minimum.at(own, near[:, 1], allowed[near[:, 0]])
        return np.minimum.reduce(comm.gather(least))


def absolute_masses(sources: Clusters, density: Floats) -> Floats:
    """Integrate |density|, given for the sorted cells, over each box."""
    masses, geometry = np.abs(density), sources.geometry
    # A cell with no width in z is a sheet, and one with none in azimuth is a whole ring.
    for axis, low, width in zip(geometry.axes, sources.lows.T, sources.widths.T, strict=True):
        whole = 2 * np.pi if axis == geometry.azimuth else 1
        masses = masses * np.where(width > 0, geometry.volume_integral(axis, low, width), whole)
    # Differences of a running sum would lose the light boxes.
    totals, leaves = np.empty(len(sources.members)), sources.last_with_nodes
    leaves = leaves[np.argsort(sources.members[leaves, 0])]
    totals[leaves] = np.add.reduceat(masses, sources.members[leaves, 0])
    for level in reversed(sources.levels[1:]):
        totals[sources.parent[level[::2]]] = totals[level[::2]] + totals[level[1::2]]
    return totals


def probes(targets: Clusters, sources: Clusters, masses: Floats) -> Floats:
    """Pick a few of the points: some from all over, and some where the result is likely largest."""
    spread = np.linspace(0, len(targets.order) - 1, _PROBES).astype(int)
    sizes = CurvedBoxes.within(sources.cell_bounds, sources.geometry).lengths.max(axis=1)
    leaves = np.flatnonzero(targets.first_child < 0)
    boxes, nearest = CurvedBoxes.within(targets.centre_bounds[leaves], targets.geometry), []
    strengths = masses / sizes, masses / sizes**2
    # Rounding must not choose among equal boxes.
    for box in {(values >= (1 - 1e-9) * values.max()).argmax() for values in strengths}:
        heavy = CurvedBoxes.within(sources.cell_bounds[[box]], sources.geometry)
        start, stop = targets.members[leaves[gap(boxes, heavy, sources.geometry).argmin()]]
        points = np.stack([targets.centres[start:stop]] * 2, axis=1)
        gaps = gap(CurvedBoxes.within(points, targets.geometry), heavy, sources.geometry)
        nearest.append(start + gaps.argmin())
    return targets.centres[np.unique([*spread, *nearest])]


def scales(
    targets: Clusters, sources: Clusters, mass: float, largest: float, derivatives: int
) -> Floats:
    """Return the size of the result in each target box: `largest`, or less far from the mass."""
    boxes = CurvedBoxes.within(targets.centre_bounds, targets.geometry)
    whole = CurvedBoxes.within(sources.cell_bounds[:1], sources.geometry)
    reach = gap(boxes, whole, sources.geometry) + 2 * boxes.lengths.sum(axis=1)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.nan_to_num(np.minimum(largest, mass / reach ** (1 + derivatives)), posinf=0)


def local_fields(targets: Clusters, sources: Clusters, masses: Floats, derivatives: int) -> Floats:
    """Return each target box's lower bound on Σ |m| / d or Σ |m| / d², the local scale of ψ or g.

    No distance exceeds the sum of two distances from the origin, by which the mass is binned.
    """
    leaves = sources.last_with_nodes
    octaves = np.ceil(np.log2(_farthest(sources.cell_bounds[leaves], sources.geometry)))
    distinct, which = np.unique(octaves, return_inverse=True)
    radii = _farthest(targets.centre_bounds, targets.geometry)
    fields = np.zeros(len(radii))
    for mass, radius in zip(np.bincount(which, masses[leaves]), 2**distinct, strict=True):
        fields += mass / (radius + radii) ** (1 + derivatives)
    return fields


def _farthest(bounds: Floats, geometry: Geometry) -> Floats:
    """Each box's greatest distance from the origin."""
    return geometry.distance_from_origin(np.abs(bounds).max(axis=1))
