"""A dataset's geometry and axes, and the refusal of those that have no mesh."""

import math
from typing import Any, NamedTuple

import numpy as np
from yt.geometry.grid_geometry_handler import GridIndex
from yt.geometry.oct_geometry_handler import OctreeIndex

from .._typing import Floats, Ints
from ..mesh import Axis, Mesh
from ..mesh.geometry import Geometry, geometry_named

COVERED_SOURCE = "The container holds cells that are not leaves; unset its max_level."


class Domain(NamedTuple):
    geometry: Geometry
    axes: dict[str, int]
    """The axes along which the mesh has cells, and yt's number for each."""
    left: Floats
    right: Floats
    root_cells: Ints

    @classmethod
    def of(cls, ds: Any, lacks_axis: bool) -> "Domain":
        if not isinstance(ds.index, GridIndex | OctreeIndex):
            holds = "an unstructured mesh" if hasattr(ds.index, "meshes") else "particles, no mesh"
            raise ValueError(
                f"{ds} holds {holds}; self-gravity needs a grid or an octree. Deposit the density "
                "on one, with ds.arbitrary_grid for example, and call hp.potential on it."
            )
        if isinstance(ds.index, OctreeIndex) and np.max(getattr(ds, "num_zones", 2)) > 2:
            raise ValueError(
                "yt puts a derived field's values in the wrong cells of an octree with num_zones "
                "above 2. Pass the cells of ds.all_data() to hp.Solver.from_cells."
            )
        geometry = geometry_named(str(ds.geometry))
        root_cells = np.array(ds.domain_dimensions, dtype=np.int64)
        active = np.flatnonzero(root_cells > 1).tolist()
        # yt takes (n, 1, m) for 3-D, but the caller may say that the single cell is a dummy.
        if len(active) != ds.dimensionality and not (
            lacks_axis and ds.dimensionality == 3 and active
        ):
            active = list(range(max(ds.dimensionality, 1)))
        names = ds.coordinates.axis_order
        left, right = (
            np.array(edge.to_value("code_length"), dtype=float)
            for edge in (ds.domain_left_edge, ds.domain_right_edge)
        )
        return cls(geometry, {names[axis]: axis for axis in active}, left, right, root_cells)

    @property
    def components(self) -> list[int]:
        """Where the mesh's axes come among the geometry's three."""
        return [self.geometry.axes.index(name) for name in self.axes]

    def outline(self) -> Mesh:
        """The domain as a single cell."""
        axes = (Axis.stretched(name, np.array(self.ends(axis))) for name, axis in self.axes.items())
        return Mesh(self.geometry, tuple(axes)).checked(rounded=self.axes)

    def ends(self, axis: int) -> tuple[float, float]:
        return self.left[axis], self.right[axis]

    def cell_width(self, axis: int, refinement: Any) -> Any:
        return (self.right[axis] - self.left[axis]) / (self.root_cells[axis] * refinement)


def plain_values(values: Any, units: Any) -> Floats:
    """A field's numbers in `units`, not copied if they are in them already."""
    return (values if values.units == units else values.to(units)).view(np.ndarray)


def code_values(values: Any, code_unit: str) -> Floats:
    """A field that a frontend gives no units is in code units, or is an angle."""
    is_bare = values.units.is_dimensionless or str(values.units.dimensions) == "(angle)"
    return np.asarray(values.d if is_bare else values.to_value(code_unit), float)


def missing_angle(mesh: Mesh) -> float:
    """What turns `Mesh.volumes` into those of whole rings or shells."""
    sizes = {mesh.geometry.azimuth: math.tau, mesh.geometry.colatitude: 2}
    return math.prod(size for name, size in sizes.items() if name not in (None, *mesh.names))
