"""A yt frontend that reloads the list of cells that `yt-hyperpot solve` wrote as a mesh.

yt finds it by the entry point "yt.frontends", and prefers it to its own reader of such files since
it is a subclass of that (loaders.py, `load`). As in Athena++'s outputs, the grids hold only leaves.
"""

import weakref
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import h5py
import numpy as np
from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch
from yt.data_objects.index_subobjects.stretched_grid import StretchedGrid
from yt.data_objects.static_output import Dataset
from yt.fields.field_info_container import FieldInfoContainer
from yt.frontends.ytdata.data_structures import YTDataContainerDataset
from yt.geometry.grid_geometry_handler import GridIndex
from yt.utilities.io_handler import BaseIOHandler

from .._typing import Floats, Ints
from ._types import FieldName
from .domain import code_values
from .listed_order import ROW_FIELD, InListedOrder

LEVEL_FIELD, INDEX_FIELDS = "mesh_level", ("mesh_i", "mesh_j", "mesh_k")
_DATASET_TYPE = "yt_hyperpot_mesh"


class Boxes(NamedTuple):
    """Boxes that some cells fill exactly. Indices are on the lattice of each box's level."""

    levels: Ints
    low: Ints
    high: Ints
    order: Ints
    """The cells, box by box and in C order within each."""

    @classmethod
    def filled_by(cls, levels: Ints, indices: Ints) -> "Boxes":
        """Join cells into rows, equal rows into planes, and equal planes into boxes."""
        low, high, owners = indices, indices + 1, np.arange(len(levels))
        for axis in (2, 1, 0):
            alike = np.vstack([np.delete(low, axis, 0), np.delete(high, axis, 0), levels])
            order = np.lexsort((low[axis], *alike))
            alike, low, high = alike[:, order], low[:, order], high[:, order]
            is_new = np.diff(alike).any(axis=0) | (low[axis, 1:] != high[axis, :-1])
            is_first, is_last = np.append(True, is_new), np.append(is_new, True)
            joined = np.empty(len(order), np.int64)
            joined[order] = np.cumsum(is_first) - 1
            levels, low, high = alike[-1, is_first], low[:, is_first], high[:, is_last]
            owners = joined[owners]
        return cls(levels, low, high, np.lexsort((*indices[::-1], owners)))


class _Grid(AMRGridPatch):
    _id_offset = 0

    def place(self, level: int, start: Ints) -> None:
        self.Parent, self.Children, self.Level, self.start_index = None, list[_Grid](), level, start
        self._prepare_grid()
        self._setup_dx()


class _StretchedGrid(StretchedGrid, _Grid):
    _id_offset = 0


class SavedMeshIndex(GridIndex):
    """The boxes of a saved mesh."""

    grid = _Grid

    def __init__(self, ds: Dataset, dataset_type: str = _DATASET_TYPE) -> None:
        self.dataset_type, self.dataset, self.float_type = (
            dataset_type,
            weakref.proxy(ds),
            "float64",
        )
        self.directory = ds.directory
        self._is_stretched = bool(ds.parameters["yt_hyperpot_mesh_stretched"])
        with h5py.File(ds.parameter_filename, "r") as file:
            group = file["grid"]
            levels, indices = group[LEVEL_FIELD][()], np.array([group[n][()] for n in INDEX_FIELDS])
            self._units = {("grid", name): group[name].attrs["units"] for name in group}
            self._units[ROW_FIELD] = ""
            self._faces = [self._known_faces(ds, group, a, levels, indices[a]) for a in range(3)]
        self.boxes = Boxes.filled_by(levels, indices)
        self.starts = np.cumsum([0, *(self.boxes.high - self.boxes.low).prod(axis=0)])
        super().__init__(ds, dataset_type)

    def _known_faces(
        self, ds: Dataset, group: h5py.Group, axis: int, levels: Ints, indices: Ints
    ) -> tuple[Floats, Floats]:
        """Return some faces' places in root cells, and their coordinates. The rest are even."""
        left, right = (
            edge.to_value("code_length") for edge in (ds.domain_left_edge, ds.domain_right_edge)
        )
        count, name = ds.domain_dimensions[axis], ds.coordinates.axis_order[axis]
        if not (self._is_stretched and axis < ds.dimensionality):
            return np.array([0.0, count]), np.array([left[axis], right[axis]])
        centres, widths = (
            code_values(ds.arr(group[own][()], group[own].attrs["units"]), "code_length")
            for own in (name, f"d{name}")
        )
        places, first = np.unique(indices / 2.0**levels, return_index=True)
        inner = (centres - widths / 2)[first[1:]]
        return np.append(places, count), np.concatenate([[left[axis]], inner, [right[axis]]])

    def _face(self, axis: int, indices: Ints, levels: Ints) -> Floats:
        scale = 2.0**levels if axis < self.ds.dimensionality else 1.0
        return np.interp(indices / scale, *self._faces[axis])

    def _count_grids(self) -> None:
        self.num_grids = len(self.boxes.levels)

    def _parse_index(self) -> None:
        levels, low, high, _ = self.boxes
        self.grid_levels[:, 0], self.grid_dimensions[:] = levels, (high - low).T
        for edges, indices in ((self.grid_left_edge, low), (self.grid_right_edge, high)):
            edges.d[:] = np.transpose([self._face(a, indices[a], levels) for a in range(3)])
        self.max_level, self.grids = int(levels.max()), np.empty(self.num_grids, object)
        for n, level in enumerate(levels):
            if self._is_stretched:
                lines = (np.arange(low[a, n], high[a, n] + 1) for a in range(3))
                widths = [np.diff(self._face(a, line, level)) for a, line in enumerate(lines)]
                self.grids[n] = _StretchedGrid(n, widths, index=self)
            else:
                self.grids[n] = _Grid(n, index=self)

    def _populate_grid_objects(self) -> None:
        for grid, level, start in zip(self.grids, self.boxes.levels, self.boxes.low.T, strict=True):
            grid.place(int(level), start.copy())

    def _detect_output_fields(self) -> None:
        self.field_list = list(self._units)
        self.ds.field_units.update(self._units)

    def _icoords_to_fcoords(
        self, icoords: Ints, ires: Ints, axes: Sequence[int] | None = None
    ) -> tuple[Floats, Floats]:
        """Return the centres and widths of a projection's pixels, which may be stretched."""
        low, high = (
            np.transpose(
                [self._face(a, icoords[:, n] + side, ires) for n, a in enumerate(axes or range(3))]
            )
            for side in (0, 1)
        )
        return (low + high) / 2, high - low


class _Reader(BaseIOHandler):
    _dataset_type = _DATASET_TYPE

    def __init__(self, ds: Dataset) -> None:
        super().__init__(ds)
        self._columns: dict[str, Floats] = {}

    def _read_fluid_selection(
        self, chunks: Iterable[Any], selector: object, fields: Sequence[FieldName], size: int
    ) -> dict[FieldName, Floats]:
        grids, index = [grid for chunk in chunks for grid in chunk.objs], self.ds.index
        values: dict[FieldName, Floats] = {field: np.empty(size) for field in fields}
        for (_, name), selected in values.items():
            if name == ROW_FIELD[1] and name not in self._columns:
                self._columns[name] = index.boxes.order.astype(float)
            elif name not in self._columns:
                with h5py.File(self.ds.parameter_filename, "r") as file:
                    self._columns[name] = file["grid"][name][()].astype(float)[index.boxes.order]
            start = 0
            for grid in grids:
                block = self._columns[name][index.starts[grid.id] : index.starts[grid.id + 1]]
                start += grid.select(
                    selector, block.reshape(grid.ActiveDimensions), selected, start
                )
        return values


class _Fields(FieldInfoContainer):
    def setup_fluid_fields(self) -> None:
        """Offer the saved fields as the gas's. yt has its own of the coordinates."""
        axes = self.ds.coordinates.axis_order
        skipped = {*axes, *(f"d{axis}" for axis in axes), LEVEL_FIELD, *INDEX_FIELDS, ROW_FIELD[1]}
        for field in self.field_list:
            self[field].take_log = not field[1].endswith("_potential")
            if field[1] not in skipped:
                self.alias(("gas", field[1]), field)
            # yt's own reader of these files has the cells as particles, and so the type "all".
            self.alias(("all", field[1]), field)
        self.alias(("grid", "cell_volume"), ("index", "cell_volume"))


class SavedMeshDataset(YTDataContainerDataset):
    """A file of `yt-hyperpot solve` that has its cells' levels and indices."""

    _index_class, _field_info_class = SavedMeshIndex, _Fields
    create_field_info = Dataset.create_field_info
    fluid_types = (*YTDataContainerDataset.fluid_types, "all")

    def __init__(
        self, filename: str, units_override: object = None, unit_system: str = "cgs"
    ) -> None:
        with h5py.File(filename, "r") as file:
            axes = tuple(file.attrs["yt_hyperpot_mesh_axes"].split(","))
        Dataset.__init__(
            self,
            filename,
            _DATASET_TYPE,
            units_override=units_override,
            unit_system=unit_system,
            axis_order=axes,
        )

    def all_data(self, find_max: bool = False, **keywords: Any) -> Any:
        """Return the whole domain, with its cells in the file's order."""
        whole = super().all_data(find_max, **keywords)
        return InListedOrder(
            whole.center, whole.left_edge, whole.right_edge, ds=whole.ds, **keywords
        )

    @cached_property
    def data(self) -> Any:
        """The container that was saved, which is the whole domain."""
        return self.all_data()

    def _parse_parameter_file(self) -> None:
        super()._parse_parameter_file()
        self.particle_types = self.particle_types_raw = ()
        self.domain_dimensions = np.array(self.parameters["domain_dimensions"])
        self.dimensionality = int(self.parameters["yt_hyperpot_mesh_dimensionality"])

    @classmethod
    def _is_valid(cls, filename: str, *args: object, **kwargs: object) -> bool:
        if not (filename.endswith(".h5") and h5py.is_hdf5(filename)):
            return False
        with h5py.File(filename, "r") as file:
            # What is saved from this dataset in turn has its attributes, but not the indices.
            has_mesh = "yt_hyperpot_mesh_axes" in file.attrs
            return has_mesh and all(f"grid/{name}" in file for name in (LEVEL_FIELD, *INDEX_FIELDS))
