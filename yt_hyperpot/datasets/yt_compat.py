"""Every use of yt's private names, and every change to yt's own objects.

Each function says why no public route serves, and cites the place in yt 4.4.3 that it relies on.
Each has a test in tests/datasets/test_yt_compat.py, which fails if yt changes there.
Only `use_linear_profile_axes` changes yt for the whole process.
"""

import functools
import inspect
import math
import threading
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch
from yt.data_objects.index_subobjects.octree_subset import OctreeSubset
from yt.data_objects.selection_objects.cut_region import YTCutRegion
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.selection_objects.region import YTRegion
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField
from yt.funcs import iter_fields
from yt.utilities.exceptions import GenerationInProgress
from yt.utilities.parallel_tools.parallel_analysis_interface import (
    Communicator,
    communication_system,
)
from yt.visualization.profile_plotter import ProfilePlot

from .._typing import Floats, Ints
from ._types import FieldFunction, FieldName

_T = TypeVar("_T")

# Datasets


def kept_on(ds: Dataset, name: str, make: Callable[[], _T]) -> _T:
    """Return the object that this package keeps on a dataset under a name, made on first use.

    yt has no place for an extension's state. A table of weak keys would never free it, as our
    results refer to their dataset, and containers hold only a proxy of it
    (data_objects/static_output.py, `_add_object_class`).
    """
    state = ds.__dict__.setdefault("_hyperpot_state", {})
    return state[name] if name in state else state.setdefault(name, make())


def hdf5_attributes(ds: Dataset, group: str = "/") -> Mapping[str, Any]:
    """Return the attributes of a group in a dataset's HDF5 file, or none if it has no such file.

    yt copies only some of them to `ds.parameters`, and keeps the open file in `_handle`
    (data_structures.py of frontends/athena_pp, parthenon and chombo).
    """
    return ds._handle[group].attrs if hasattr(ds, "_handle") else {}


def magnetic_normalization(ds: Dataset) -> float:
    """Return f in the energy density B²/2f: 4π, or 1 in Lorentz-Heaviside units.

    `yt.load` takes it as an option but has no attribute for it. yt's own fields read it in the
    same way (fields/magnetic_field.py, `mag_factors`).
    """
    return getattr(ds, "_magnetic_factor", 4 * math.pi)


def has_replaced_gamma(ds: Dataset, default: float) -> bool:
    """Return whether `ds.gamma` is no longer the default that the frontend gave it.

    A user may assign the same value, and so confirm it. Then only the object's identity tells it
    from the constant in `_parse_parameter_file` (as in frontends/athena_pp/data_structures.py).
    """
    constants = ds.__class__._parse_parameter_file.__code__.co_consts
    own = [value for value in constants if isinstance(value, float) and value == default]
    return bool(own) and all(getattr(ds, "gamma", None) is not value for value in own)


def sph_type(ds: Dataset) -> str | None:
    """Return the particle type that yt smooths with a kernel, whether or not there are any.

    It has no public name. yt's own plots take "gas" to mean the first of `_sph_ptypes`
    (geometry/coordinates/cartesian_coordinates.py, `_ortho_pixelize`).
    """
    return next(iter(getattr(ds, "_sph_ptypes", ())), None)


def idefix_inifile(ds: Dataset) -> str | None:
    """Return the .ini file that yt_idefix read: "" if it found none, and None for another reader.

    `yt.load` takes the path as an option but has no attribute for it (yt_idefix 2.4.3,
    data_structures.py, `_get_meta_file`).
    """
    return getattr(ds, "_inifile", None)


def idefix_definitions_header(ds: Dataset) -> str:
    """Return the definitions header that yt_idefix read, or "". It is kept as the .ini file is."""
    return getattr(ds, "_definitions_header", "")


# Fields


def field_info(ds: Dataset, field: object) -> DerivedField:
    """Return the field that yt takes a name to mean, or raise yt's own error.

    `ds.field_info` needs the full name, but users may leave out the type, or pass an item of
    `ds.fields` (data_objects/static_output.py, `_get_field_info`).
    """
    return ds._get_field_info(field)


def function_of(field: DerivedField) -> FieldFunction:
    """Return the function that defines a field.

    yt offers only the function's source text (fields/derived_field.py, `get_source`).
    """
    return field._function


def prefer_gas_fields(ds: Dataset, names: Collection[str]) -> None:
    """Make these names, when they come without a type, mean the gas's fields on one dataset.

    yt refuses such a name once particles share it. If the fields are aliases it picks the
    particles' (data_objects/static_output.py, `_get_field_info` and its helper).
    """
    look_up = ds._get_field_info

    def prefer_gas(field: object, /) -> DerivedField:
        name = field
        if isinstance(field, tuple) and len(field) == 2 and field[0] == "unknown":
            name = field[1]
        return look_up(("gas", name) if isinstance(name, str) and name in names else field)

    ds._get_field_info = prefer_gas


@functools.cache
def use_linear_profile_axes(is_linear: Callable[[DerivedField], bool]) -> None:
    """Make linear axes ProfilePlot's default for some fields, in the whole process.

    yt's other plots follow a field's `take_log`. This one has `x_log=True` and `y_log=True` in its
    signature, and so draws a negative field as a blank (visualization/profile_plotter.py).
    """
    original = ProfilePlot.__init__
    signature = inspect.signature(original)
    if not {"data_source", "x_field", "y_fields", "x_log", "y_log"} <= set(signature.parameters):
        return

    def is_log(ds: Dataset, field: object) -> bool:
        try:
            info = field_info(ds, field)
        except Exception:  # yt reports it next, in its own words
            return True
        return not is_linear(info)

    @functools.wraps(original)
    def initialise(*args: object, **kwargs: object) -> None:
        call = signature.bind(*args, **kwargs)
        given = call.arguments
        ds = getattr(given["data_source"], "ds", given["data_source"])
        if not is_log(ds, given["x_field"]):
            given.setdefault("x_log", False)
        given["y_fields"] = list(iter_fields(given["y_fields"]))
        y_log = {field: is_log(ds, field) for field in given["y_fields"]}
        if not all(y_log.values()):
            given.setdefault("y_log", y_log)
        original(*call.args, **call.kwargs)

    ProfilePlot.__init__ = initialise


# Containers. Their private state is in data_objects/selection_objects/data_selection_objects.py.


def chunk_style(container: YTSelectionContainer) -> str | None:
    """Return which cells a container stands for now: "all", "io", "spatial", or None if unread.

    While yt steps through chunks, it hands a field's function the container itself with another
    `_current_chunk` (`_chunked_read`).
    """
    return getattr(container._current_chunk, "chunk_type", None)


def grids_in_chunk(container: YTSelectionContainer) -> Sequence[AMRGridPatch]:
    """Return the grids of a container's present chunk, in the order of its cells.

    The public `blocks` builds a chunk and a mask for every grid (data_objects/data_containers.py).
    """
    return container._current_chunk.objs


def restrict_to_grids(container: YTSelectionContainer, grids: Sequence[AMRGridPatch]) -> None:
    """Make an unread container select from these grids alone.

    No container selects by grid, and reading each grid by itself is slow and keeps its values.
    yt skips its search if `_grids` is set (geometry/grid_geometry_handler.py,
    `_identify_base_chunk`).
    """
    array = np.empty(len(grids), object)
    for place, grid in enumerate(grids):
        array[place] = grid
    container._grids = container._chunk_info = array


def has_max_level(container: YTSelectionContainer) -> bool:
    """Return whether a container's `max_level` was set. Unset, that property is the dataset's."""
    return getattr(container, "_max_level", None) is not None


def has_data_source(container: YTSelectionContainer) -> bool:
    """Return whether a container was narrowed with `data_source=`, which has no attribute."""
    return container._data_source is not None


def data_source(container: YTSelectionContainer) -> YTSelectionContainer | None:
    """Return the container that `has_data_source` asks about."""
    return container._data_source


def is_narrowed_grid(grid: YTSelectionContainer) -> bool:
    """Return whether a covering grid was given a `data_source`, which has no attribute.

    It keeps its own box there, or else that box's intersection with what was given
    (data_objects/construction_data_containers.py, `_setup_data_source`).
    """
    return hasattr(grid._data_source, "data_objects")


def unread_copy(container: YTSelectionContainer) -> YTSelectionContainer:
    """Return the same selection, readable whole while yt steps through the original's chunks.

    The public `clone` keeps only the arguments in `_con_args`, and so loses a `data_source`, the
    level limits and a cut's `locals` (data_objects/data_containers.py, `__reduce__`).
    """
    twin = object.__new__(type(container))
    twin.__dict__.update(container.__dict__)
    twin.field_data, twin._current_chunk, twin._locked = type(container.field_data)(), None, False
    if isinstance(container, YTCutRegion):
        twin.__dict__.pop("get_data", None)  # `evaluate_on_cut_region` bound it to the original
        twin.base_object = unread_copy(container.base_object)
    return twin


class UnlistedCutRegion(YTCutRegion):
    """A base for our own cut regions, which yt does not take for `ds.cut_region`.

    yt registers each subclass under its `_type_name`, in place of the one that had it, unless
    `_skip_add` is set (data_objects/data_containers.py, `__init_subclass__`).
    """

    _skip_add = True


class UnlistedRegion(YTRegion):
    """The same for our own boxes, which yt does not take for `ds.region`."""

    _skip_add = True


def union_of(ds: Dataset, boxes: Sequence[YTRegion]) -> YTSelectionContainer:
    """Return a union that yt 4.4.0 can read from a RAMSES output too.

    That version converts a union's bounds in place, and they are the dataset's own read-only edges
    (data_objects/selection_objects/data_selection_objects.py, `get_bbox`).
    """
    union, edges = ds.union(boxes), (ds.domain_left_edge, ds.domain_right_edge)
    union._get_bbox = lambda: [edge.copy() for edge in edges]
    return union


def evaluate_on_cut_region(region: YTCutRegion, is_direct: Callable[[DerivedField], bool]) -> None:
    """Make one cut region call some fields' functions on itself.

    yt evaluates every field on the whole base object and then cuts it, whatever its validators
    (data_objects/selection_objects/cut_region.py, `get_data`). A small source's own potential
    would then need a solve on the whole mesh.
    """
    read = region.get_data

    def get_data(fields: FieldName | Sequence[FieldName] | None = None) -> None:
        names = region._determine_fields([] if fields is None else fields)
        infos = [] if _is_in_part(region) else [region.ds.field_info[name] for name in names]
        direct = {info.name: info for info in infos if is_direct(info)}
        for name, info in direct.items():
            region.field_data[name] = function_of(info)(info, region).to(info.units)
        if not direct or len(names) > len(direct):
            read([name for name in names if name not in direct])

    region.get_data = get_data


class _Resampling(threading.local):
    """The containers that have asked, on this thread, for a field that yt must resample."""

    def __init__(self) -> None:
        self.containers: weakref.WeakSet[YTDataContainer] = weakref.WeakSet()


_RESAMPLING = _Resampling()


def note_resampling(container: YTDataContainer) -> None:
    """Tell `containers_restored_on_error` that yt will fill a container from the real cells.

    A grid with ghost zones is such a container, and a field's function never sees it.
    """
    if getattr(container, "_num_ghost_zones", 0):
        _RESAMPLING.containers.add(container)


@contextmanager
def containers_restored_on_error(data: YTSelectionContainer) -> Iterator[None]:
    """Undo what yt leaves behind if a field's function raises on `data`, as on Ctrl-C.

    `_field_lock` and `_chunked_read` have no `finally`. So the containers that were asking stay
    locked, or go on to serve one chunk as if it were all of their cells.
    """
    try:
        yield
    except GenerationInProgress:  # yt's own way to fetch a field that another needs
        raise
    except BaseException:
        _restore_containers(data)
        raise


def _restore_containers(data: YTSelectionContainer) -> None:
    """Reset the containers whose read led to `data`, but none in another loop over chunks."""
    containers = [data]
    for container in (*data.ds.objects, *getattr(data.ds.index, "grids", ())):
        with suppress(ReferenceError):  # ds.objects holds weak proxies
            if isinstance(container, YTSelectionContainer):
                # A bound method holds the object behind a proxy.
                containers.append(container.keys.__self__)
    chunks = [c._current_chunk for c in containers if _is_in_part(c) and _was_asking(c, data)]
    for container in containers:
        # A cut region shares the chunk of its base object.
        if any(container._current_chunk is chunk for chunk in chunks):
            container._current_chunk = None
            container.field_data.clear()
        if not _is_in_part(container):
            container._locked = False


def _was_asking(container: YTSelectionContainer, data: YTSelectionContainer) -> bool:
    """Return whether a container, which is at one of its chunks, is waiting for `data`."""
    # A container is locked while a field is computed for it, which may be on another thread.
    if container is data or (container._locked and threading.active_count() == 1):
        return True
    if chunk_style(container) != "spatial":
        return False
    block = container._current_chunk.objs[0]
    if block is data:
        return container._locked or data._num_ghost_zones > 0
    return any(block is resampled for resampled in _RESAMPLING.containers)


def _is_in_part(container: YTSelectionContainer) -> bool:
    """Return whether a container stands for just one of its chunks."""
    return chunk_style(container) not in (None, "all")


# Octrees


def oct_zones(data: YTSelectionContainer) -> tuple[Ints, int]:
    """Return an oct's cells along each axis, and the layers of ghost cells round it.

    The public `nz` is only their sum (data_objects/index_subobjects/octree_subset.py).
    """
    # The number of zones may be one for all axes, or one for each.
    return np.broadcast_to(getattr(data, "_num_zones", 2), 3), data._num_ghost_zones


def shaped_like_octs(data: YTSelectionContainer | OctreeSubset, values: Floats) -> Floats:
    """Return a flat list of cells' values in the shape that yt expects of a field on `data`.

    On octs that has four axes, in an order that only `_reshape_vals` states
    (data_objects/index_subobjects/octree_subset.py). On other containers it stays flat.
    """
    return data._reshape_vals(values)


def select_files_alike(ds: Dataset) -> None:
    """Make each MPI rank choose a container's RAMSES files alone, and all come to the same list.

    yt drops a file that misses the container only if the rank has read that file's octs
    (frontends/ramses/data_structures.py, `_identify_base_chunk`). Our ranks read different files,
    so yt's reductions would share out different lists, and count some cells twice. After 4.4, yt
    intersects the ranks' lists instead. That hangs if one rank reads alone, and loses files if the
    ranks read different containers. The only public cure is for every rank to read every file.
    """
    index = ds.index
    is_parallel = any(each.size > 1 for each in communication_system.communicators)
    files = [f for f in getattr(index, "domains", ()) if hasattr(f, "_oct_handler_initialized")]
    if not (is_parallel and files) or "_identify_base_chunk" in vars(index):
        return
    identify = index._identify_base_chunk

    def identify_alone(container: YTSelectionContainer) -> None:
        already_read = [file for file in files if file._oct_handler_initialized]
        shared, index.comm = index.comm, Communicator(None)
        for file in already_read:
            file._oct_handler_initialized = False
        try:
            identify(container)
        finally:
            index.comm = shared
            for file in already_read:
                file._oct_handler_initialized = True

    index._identify_base_chunk = identify_alone
