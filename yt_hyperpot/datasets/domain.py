"""A dataset's geometry and axes, and the refusal of meshes and catalogues that cannot serve."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from unyt import Unit, unyt_array
from yt.data_objects.static_output import Dataset
from yt.geometry.grid_geometry_handler import GridIndex
from yt.geometry.oct_geometry_handler import OctreeIndex
from yt.geometry.particle_geometry_handler import ParticleIndex
from yt.geometry.unstructured_mesh_handler import UnstructuredIndex

from .._typing import Floats, Ints
from ..mesh import Axis, Mesh
from ..mesh.geometry import Geometry, geometry_named

COVERED_SOURCE = "The container holds cells that are not leaves; unset its max_level."
_FROM_CELLS = "pass its cells' centres, widths and densities to hp.Solver.from_cells."
# By the name of yt's class, or of its nearest base.
_REFUSED_CLASSES = {
    "ARTIODataset": (
        "is an octree, but yt's ARTIO frontend has an index of its own, on which the gravity "
        f"fields cannot be served. Read ds.all_data(), and {_FROM_CELLS}"
    ),
    "YTDataLightRayDataset": (
        "is a saved ray, which has no volume. Add the gravity fields to the original dataset."
    ),
    "YTSpatialPlotDataset": (
        "is a saved slice or projection, which yt reloads as a list of pixels with no mesh. Add "
        "the gravity fields to the original dataset, or call hp.potential on a surface density."
    ),
    "SavedMeshDataset": (
        "is a saved data container from yt-hyperpot solve, whose potential is a field already. For "
        f"the others, add the gravity fields to the original dataset, or {_FROM_CELLS}"
    ),
    "YTDataContainerDataset": (
        "is a saved data container, which yt reloads as a list of cells or particles with no mesh. "
        f"Add the gravity fields to the original dataset, save a covering grid, or {_FROM_CELLS}"
    ),
    "YTNonspatialDataset": (
        "holds saved arrays, a profile or a clump tree, with no mesh. Add the gravity fields to "
        "the original dataset, or call hp.potential on an array and its cell edges."
    ),
}
_AS_SPHERICAL = "Load the data with geometry='spherical', as radius, colatitude and azimuth."
_REFUSED_GEOMETRIES = {
    "geographic": f"its axes are latitude, longitude and height above a surface. {_AS_SPHERICAL}",
    "internal_geographic": f"its axes are latitude, longitude and depth. {_AS_SPHERICAL}",
    "spectral_cube": (
        "its third axis is a frequency or a velocity, not a distance. Integrate along it, and "
        "call hp.potential on the surface density."
    ),
}


class Domain(NamedTuple):
    """A dataset's geometry, extent and root cells. Arrays are in yt's axis order and code units."""

    geometry: Geometry
    axes: dict[str, int]
    """The axes along which the mesh has cells, and yt's number for each."""
    left: Floats
    right: Floats
    root_cells: Ints

    @classmethod
    def of(cls, ds: Dataset, lacks_axis: bool) -> "Domain":
        """Return the dataset's domain. `lacks_axis` makes a dummy of any axis that has one cell."""
        _require_cells(ds)
        geometry = _geometry_of(ds)
        root_cells = np.array(ds.domain_dimensions, dtype=np.int64)
        left, right = (
            np.array(edge.to_value("code_length"), dtype=float)
            for edge in (ds.domain_left_edge, ds.domain_right_edge)
        )
        axes = _active_axes(ds, geometry, root_cells, lacks_axis)
        return cls(geometry, axes, left, right, root_cells)

    def component(self, axes: Sequence[str]) -> int:
        """Return the place among `Quantity.indices` of the component along some named axes."""
        stored = itertools.combinations_with_replacement(range(3), len(axes))
        return list(stored).index(tuple(sorted(map(self.geometry.axes.index, axes))))

    def components(self, derivatives: int) -> list[int]:
        """Return the numbers of the components that do not vanish at the cells by symmetry.

        A reflection along an axis that the mesh lacks changes nothing, so those name it in pairs.
        """
        return [
            self.component(axes)
            for axes in itertools.combinations_with_replacement(self.geometry.axes, derivatives)
            if all(name in self.axes or axes.count(name) % 2 == 0 for name in axes)
        ]

    @property
    def missing_angles(self) -> list[str]:
        """The angles that the mesh lacks, as its cells are rings or shells."""
        return [n for n in self.geometry.axes if self.geometry.is_angle(n) and n not in self.axes]

    def cartesian_positions(self, coordinates: Iterable[Floats]) -> Floats:
        """Return rows of x, y and z, from a row for each of the mesh's axes."""
        return _components_first(self.geometry.to_cartesian(self._points(coordinates)))

    def cartesian_vectors(self, vectors: Floats, coordinates: Iterable[Floats]) -> Floats:
        """Return rows of x, y and z, from rows along the geometry's three axes at some places."""
        if not self.geometry.is_curved:
            return vectors
        rows, points = np.moveaxis(vectors, 0, -1), self._points(coordinates)
        return _components_first(self.geometry.vectors_to_cartesian(rows, points))

    def _points(self, coordinates: Iterable[Floats]) -> Floats:
        """Return points of shape (..., 3). If the mesh lacks an angle, they lie on the x axis."""
        given, geometry = dict(zip(self.axes, coordinates, strict=True)), self.geometry
        columns = [
            given.get(name, math.pi / 2 if name == geometry.colatitude else 0.0)
            for name in geometry.axes
        ]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def as_one_cell(self) -> Mesh:
        """Return the domain as a single cell."""
        axes = (Axis.stretched(name, np.array(self.ends(axis))) for name, axis in self.axes.items())
        return Mesh(self.geometry, tuple(axes)).checked(rounded=self.axes)

    def ends(self, axis: int) -> tuple[float, float]:
        """Return the lower and upper faces along one of yt's axes."""
        return self.left[axis], self.right[axis]

    def cell_width(self, axis: int, refinement: float | Floats | Ints) -> Floats:
        """Return the width along an axis of cells that are so many times finer than the root's."""
        return (self.right[axis] - self.left[axis]) / (self.root_cells[axis] * refinement)


def _components_first(rows: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(rows, -1, 0))


def is_cosmological(ds: Dataset) -> bool:
    """Return whether yt calls the run cosmological.

    It does not say for a plotfile without job_info.
    """
    return bool(getattr(ds, "cosmological_simulation", False))


def seconds_of(ds: Dataset) -> float:
    """Return the output's time in seconds. yt gives Cholla's as an array of one."""
    return float(np.ravel(ds.current_time.to("s").d)[0])


def code_time_of(ds: Dataset) -> float:
    """Return it in code units, which a cosmological Gadget's time does not know."""
    if str(ds.current_time.units) == "code_time":
        return float(np.ravel(ds.current_time.d)[0])
    return seconds_of(ds) / float(ds.quan(1.0, "code_time").to("s"))


def _require_cells(ds: Dataset) -> None:
    for kind in ds.__class__.__mro__:
        if kind.__name__ in _REFUSED_CLASSES:
            raise ValueError(f"{ds} {_REFUSED_CLASSES[kind.__name__]}")
    if not isinstance(ds.index, GridIndex | OctreeIndex):
        holds = f"data with an index of a kind that is not supported ({type(ds.index).__name__})"
        if isinstance(ds.index, UnstructuredIndex):
            holds = "an unstructured mesh"
        elif isinstance(ds.index, ParticleIndex):
            raise ValueError(
                f"{ds} is a catalogue, or holds particles in a format that is not supported. Pass "
                "their positions and masses to hp.PointMasses, or load them with yt.load_particles."
            )
        raise ValueError(
            f"{ds} holds {holds}; self-gravity needs a grid or an octree. Deposit the density "
            "on one, with ds.arbitrary_grid for example, and call hp.potential on it."
        )
    if isinstance(ds.index, OctreeIndex) and np.max(getattr(ds, "num_zones", 2)) > 2:
        raise ValueError(
            "yt puts a derived field's values in the wrong cells of an octree with num_zones "
            "above 2. Pass the cells of ds.all_data() to hp.Solver.from_cells."
        )


def _geometry_of(ds: Dataset) -> Geometry:
    name = str(ds.geometry)
    if name in _REFUSED_GEOMETRIES:
        raise ValueError(
            f"There is no self-gravity in geometry {name!r}: {_REFUSED_GEOMETRIES[name]}"
        )
    return geometry_named(name)


def _active_axes(
    ds: Dataset, geometry: Geometry, root_cells: Ints, lacks_axis: bool
) -> dict[str, int]:
    names = list(ds.coordinates.axis_order)
    divided = {name: axis for axis, name in enumerate(names) if root_cells[axis] > 1}
    # A saved grid is always 3-D to yt, but keeps the shape of the dataset that it came from.
    whole = np.asarray(getattr(ds, "base_domain_dimensions", (2, 2, 2)))
    if divided and whole.shape == (3,) and whole.min() == 1:
        return {name: axis for axis, name in enumerate(names) if name in divided or whole[axis] > 1}
    # yt takes (n, 1, m) for 3-D, but the caller may say that the single cell is a dummy.
    if len(divided) == ds.dimensionality or (lacks_axis and ds.dimensionality == 3 and divided):
        return divided
    axes = {name: axis for axis, name in enumerate(names[: max(ds.dimensionality, 1)])}
    if not geometry.is_curved or "r" not in axes:
        return axes
    # yt finds a dummy only at the end of the axis order. Without an azimuth, θ can be one too.
    needed = {"r", geometry.colatitude} if geometry.azimuth in divided else {"r"}
    return {name: axis for name, axis in axes.items() if name in divided or name in needed}


def plain_values(values: unyt_array, units: Unit) -> Floats:
    """Return a field's numbers in `units`, not copied if they are in them already."""
    return (values if values.units == units else values.to(units)).view(np.ndarray)


def code_values(values: unyt_array, code_unit: str) -> Floats:
    """Return a field's numbers in a code unit.

    One with no units is in it already, or is an angle.
    """
    is_bare = values.units.is_dimensionless or str(values.units.dimensions) == "(angle)"
    return np.asarray(values.d if is_bare else values.to_value(code_unit), float)
